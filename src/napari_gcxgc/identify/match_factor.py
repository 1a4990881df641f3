"""The match factors of NIST's Identity search (Samokhin 2024, doi 10.1021/jasms.4c00350).

With u the unknown and l the library spectrum, at unit mass m and scaled to 999:

    F1 = (Σ m·√(u·l))² / (Σ m·u · Σ m·l)                         on n1 shared masses
    F2 = Σ m·min(r, 1/r) / Σ m,  r = √(u_m·l_p / (u_p·l_m))      on n2 shared neighbours p < m
    factor = 1000 · (n1·F1 + n2·F2) / (n1 + n2)

The reverse factor takes Σ m·u over the shared masses only.
"""

import math

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.numerics.compiling import kernel

HIGHEST_MZ = 10**5
# NIST counts m/z up to 57.649 as 57.
_MASS_BOUNDARY = 0.649


def nist_factors(
    unknown: Spectrum, record: Spectrum, low: int = 0, high: int = HIGHEST_MZ
) -> tuple[int, int]:
    """Return the forward and the reverse factor, on the unit masses from `low` to `high`.

    Without `low`, NIST starts at the higher of the two spectra's lowest masses.
    """
    arrays = (unknown.mz, unknown.intensity, record.mz, record.intensity)
    mz_u, intensity_u, mz_l, intensity_l = (np.array(a, dtype=np.float64) for a in arrays)
    highest = min(max(mz_u.max(initial=0), mz_l.max(initial=0)), HIGHEST_MZ)
    u, v = np.zeros((2, int(highest) + 2))
    lowest = max(_scale(mz_u, intensity_u, u), _scale(mz_l, intensity_l, v))
    return _compare(u, v, int(low or lowest), int(high))


@kernel
def _scale(mz: Floats, intensity: Floats, out: Floats) -> int:
    """Fill in a spectrum in whole numbers up to 999, and return its lowest mass."""
    base = 0.0
    for pair in range(mz.size):
        m = math.ceil(mz[pair] - _MASS_BOUNDARY)
        if intensity[pair] > 0 and 0 < m < out.size:
            out[m] += intensity[pair]
            base = max(base, out[m])
    lowest = out.size
    for m in range(out.size):
        if out[m] > 0:
            out[m] = math.floor(999 * out[m] / base + 0.5)
            if out[m] > 0:
                lowest = min(lowest, m)
    return lowest


@kernel
def _compare(u: Floats, v: Floats, low: int, high: int) -> tuple[int, int]:
    n1 = n2 = 0
    product = all_u = shared_u = all_v = ratios = ratio_weights = previous_ratio = 0.0
    for m in range(low, min(high + 1, u.size)):
        if u[m] <= 1 and v[m] <= 1:
            continue
        all_u += m * u[m]
        all_v += m * v[m]
        if u[m] == 0 or v[m] == 0:
            previous_ratio = 0.0
            continue
        n1 += 1
        product += m * math.sqrt(u[m] * v[m])
        shared_u += m * u[m]
        ratio = u[m] / v[m]
        if previous_ratio:
            n2 += 1
            ratios += m * math.sqrt(min(ratio / previous_ratio, previous_ratio / ratio))
            ratio_weights += m
        previous_ratio = ratio
    if not n1:
        return 0, 0
    first, second = n1 * product**2 / all_v, n2 * ratios / max(ratio_weights, 1.0)
    forward, reverse = first / all_u + second, first / shared_u + second
    return min(999, int(1000 * forward / (n1 + n2))), min(999, int(1000 * reverse / (n1 + n2)))
