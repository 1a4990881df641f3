"""Savitzky-Golay filters, and values between scans."""

import math

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.numerics.compiling import kernel

# So many sums stay in the fastest cache while each weight is added to them.
_CHUNK_SCANS = 1024
# Half the window, in σ, for finding peaks and for reading their heights.
_FINDING_SIGMAS, _GENTLE_SIGMAS = 1.4, 0.45


def half_window(sigma_scans: float) -> float:
    """Return the half width that finds faint peaks best. It lowers an apex by a few %."""
    return max(1.0, _FINDING_SIGMAS * sigma_scans)


def gentle_half_window(sigma_scans: float) -> float:
    """Return the half width for reading heights and valleys, which it changes by under 0.5 %."""
    return max(1.0, _GENTLE_SIGMAS * sigma_scans)


def coefficients(half: float, derivative: int = 0) -> Floats:
    """Return the weights of a quadratic fit over 2 × half + 1 scans.

    A fraction of a scan counts in part, so that the filter changes smoothly with the peak width.
    """
    offsets = np.arange(-math.ceil(half), math.ceil(half) + 1.0)
    root = np.sqrt(np.minimum(half + 1 - np.abs(offsets), 1))
    fit = np.linalg.pinv(root[:, None] * np.vander(offsets, 3, increasing=True)) * root
    return fit[derivative] * math.factorial(derivative)


def between_scans(values: Floats, position: Floats) -> Floats:
    """Interpolate a trace at positions in scans. Unlike np.interp, it reads only those scans."""
    position = position.clip(0, values.size - 1)
    scan = np.minimum(position.astype(int), values.size - 2)
    return values[scan] + (position - scan) * (values[scan + 1] - values[scan])


def savitzky_golay(signal: Floats, half_width: float, derivative: int = 0) -> Floats:
    """Return the smoothed signal, or its derivative per scan."""
    weights = coefficients(half_width, derivative)
    half = weights.size // 2
    out = np.empty(signal.size)
    _correlate(signal, weights, out[half:-half])
    out[:half] = ndimage.correlate1d(signal[: 2 * half], weights, mode="nearest")[:half]
    out[-half:] = ndimage.correlate1d(signal[-2 * half :], weights, mode="nearest")[-half:]
    return out


@kernel
def _correlate(signal: Floats, weights: Floats, out: Floats) -> None:
    """Fill `out` for the scans that have a whole window. There is an odd number of weights."""
    for start in range(0, out.size, _CHUNK_SCANS):
        sums, weight, shifted = out[start : start + _CHUNK_SCANS], weights[0], signal[start:]
        for i in range(sums.size):
            sums[i] = weight * shifted[i]
        for k in range(1, weights.size, 2):
            weight, next_weight, shifted = weights[k], weights[k + 1], signal[start + k :]
            for i in range(sums.size):
                sums[i] += weight * shifted[i] + next_weight * shifted[i + 1]


@kernel
def blur_pair(one: Floats, other: Floats, sigma: float) -> None:
    """Smooth two series in place, by two exponential filters each way: nearly a Gaussian."""
    # Each of the four passes adds the variance (1 − gain) / gain².
    gain = (np.sqrt(1 + sigma * sigma) - 1) * 2 / (sigma * sigma)
    for turn in range(2):
        a = b = c = d = 0.0
        for step in range(one.size):
            part = one.size - 1 - step if turn else step
            a, c = a + gain * (one[part] - a), c + gain * (other[part] - c)
            b, d = b + gain * (a - b), d + gain * (c - d)
            one[part], other[part] = b, d
