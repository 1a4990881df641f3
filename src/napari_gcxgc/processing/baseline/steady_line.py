"""A straight line through the steady, lowest part of each of many series, under their peaks."""

import numpy as np
from scipy.special import ndtri

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.numerics.compiling import unchecked_kernel
from napari_gcxgc.processing.baseline.streak_slopes import ABSENT

_ITERATIONS = 3
# The fit starts at the middle one of these quantiles. The others give the scatter.
_QUANTILES = (0.1, 0.25, 0.35)
# Tukey's biweight reaches 0 this many deviations above and below the line.
_DEVIATIONS_ABOVE, _DEVIATIONS_BELOW = 3.0, 3.9
# The weighted mean square of the negative errors is this share of a normal variance.
_SHARE_BELOW = 0.36
# Behind a peak, its tail may hide in the noise. Distrust fades by this factor a modulation.
_TAIL_DECAY, _MOST_DISTRUST = 0.8, 8.0
# A level line starts with this weight for its slope, in modulations², and this for its height.
_TREND_PRIOR, _LEVEL_PRIOR = 40.0, 1e-3
# The weights fall as a parabola, to 0 this many samples beyond the ends.
_TAPER_SAMPLES = 4
# Residual drift adds to the noise from one modulation to the next.
_LEAST_SCATTER = 1.25


def fit_steady_lines(samples: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the level at the middle of each column, and the scatter about its line.

    The fit starts at the lower quartile, and is refined by iteratively reweighted least squares
    with Tukey's biweight (Beaton and Tukey 1974). Peaks only add, so the scatter is measured on
    what lies below the line. Samples of the value `ABSENT` do not count.
    """
    level, scatter = np.empty((2, samples.shape[1]), dtype=np.float32)
    work = np.empty((max(int(_QUANTILES[-1] * len(samples)) + 3, 9), level.size), dtype=np.float32)
    least = np.float32(_LEAST_SCATTER * noise)
    deviations = float(ndtri(_QUANTILES[-1]) - ndtri(_QUANTILES[0]))
    _start(samples, *_QUANTILES, deviations, least, work, level, scatter)
    _refine(samples, least, work, level, scatter)
    return level, scatter


@unchecked_kernel
def _start(
    samples: Floats,
    low: float,
    middle: float,
    high: float,
    deviations: float,
    least: np.float32,
    work: Floats,
    level: Floats,
    scatter: Floats,
) -> None:
    """Sort the lowest samples of all columns at once, and read quantiles from them.

    In normal noise, the quantiles `low` and `high` are so many `deviations` apart.
    """
    rows, kept = level.size, int(high * len(samples)) + 1
    count, carried = work[kept], work[kept + 1]
    for rank in range(kept + 1):
        for r in range(rows):
            work[rank, r] = ABSENT if rank < kept else 0
    for m in range(len(samples)):
        line = samples[m]
        for r in range(rows):
            carried[r] = line[r]
            count[r] += np.float32(line[r] < ABSENT)
        for rank in range(min(kept, m + 1)):
            held = work[rank]
            for r in range(rows):
                a, b = held[r], carried[r]
                held[r], carried[r] = min(a, b), max(a, b)
    for r in range(rows):
        level[r], scatter[r] = 0, least
        if count[r] > 0:
            level[r] = work[int(middle * count[r]), r]
            spread = work[int(high * count[r]), r] - work[int(low * count[r]), r]
            scatter[r] = max(spread / deviations, least)


@unchecked_kernel
def _refine(
    samples: Floats, least: np.float32, work: Floats, level: Floats, scatter: Floats
) -> None:
    """Refit level + trend × m. The sums are of the weight w, the place m and the error e."""
    reach, rows = len(samples) // 2, level.size
    sw, swm, swmm, swe, swme = work[0], work[1], work[2], work[3], work[4]
    trend, below, inverse, distrust = work[5], work[6], work[7], work[8]
    zero, one, lower = (
        np.float32(0),
        np.float32(1),
        np.float32(_DEVIATIONS_ABOVE / _DEVIATIONS_BELOW),
    )
    decay, most = np.float32(_TAIL_DECAY), np.float32(_MOST_DISTRUST)
    for r in range(rows):
        trend[r] = 0
    for _ in range(_ITERATIONS):
        for r in range(rows):
            sw[r], swm[r], swmm[r], swe[r], swme[r] = _LEVEL_PRIOR, 0, _TREND_PRIOR, 0, 0
            below[r] = distrust[r] = 0
            around = (scatter[r - 1] + 2 * scatter[r] + scatter[(r + 1) % rows]) / 4
            inverse[r] = 1 / (_DEVIATIONS_ABOVE * around)
        for index in range(len(samples)):
            line, m = samples[index], np.float32(index - reach)
            taper = np.float32(1 - (m / (reach + _TAPER_SAMPLES)) ** 2)
            for r in range(rows):
                error = line[r] - level[r] - trend[r] * m
                z = error * inverse[r]
                cut = min(max(z, -z * lower), one)
                root = one - cut * cut
                weight = taper * root * root / (one + distrust[r] * distrust[r])
                rise = min(z - one, most) if line[r] < ABSENT else zero
                distrust[r] = max(distrust[r] * decay, rise)
                pull = weight * error
                sw[r] += weight
                swm[r] += weight * m
                swmm[r] += weight * m * m
                swe[r] += pull
                swme[r] += pull * m
                below[r] += pull * min(error, zero)
        for r in range(rows):
            rise = (sw[r] * swme[r] - swm[r] * swe[r]) / (sw[r] * swmm[r] - swm[r] * swm[r])
            level[r] += (swe[r] - rise * swm[r]) / sw[r]
            trend[r] += rise
            scatter[r] = max(np.sqrt(below[r] / sw[r] / np.float32(_SHARE_BELOW)), least)
