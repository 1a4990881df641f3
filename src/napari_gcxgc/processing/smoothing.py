"""Savitzky-Golay filters."""

import math

import numpy as np
from numba import njit

from napari_gcxgc.model.arrays import Floats


def half_window(sigma_scans: float) -> int:
    """Return the half width that finds faint peaks best. It lowers an apex by a few %."""
    return max(1, round(1.4 * sigma_scans))


def gentle_half_window(sigma_scans: float) -> int:
    """Return the half width for reading heights and valleys, which it changes by under 0.5 %."""
    return max(1, round(0.45 * sigma_scans))


def coefficients(half: int, derivative: int = 0) -> Floats:
    """Return the weights of a quadratic fit over 2 × half + 1 scans."""
    offsets = np.arange(-half, half + 1.0)
    fit = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
    return fit[derivative] * math.factorial(derivative)


def savitzky_golay(signal: Floats, half: int, derivative: int = 0) -> Floats:
    """Return the smoothed signal, or its derivative per scan."""
    return _correlate(signal, coefficients(half, derivative))


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(signal: Floats, weights: Floats) -> Floats:
    half, last = weights.size // 2, signal.size - 1
    out = np.empty(signal.size)
    for i in range(signal.size):
        total = 0.0
        if half <= i <= last - half:
            window = signal[i - half : i + half + 1]
            for k in range(weights.size):
                total += weights[k] * window[k]
        else:
            for k in range(weights.size):
                total += weights[k] * signal[min(max(i + k - half, 0), last)]
        out[i] = total
    return out
