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
    return max(1, round(0.6 * sigma_scans))


def coefficients(half: int, derivative: int = 0) -> Floats:
    """Return the weights of a quadratic fit over 2 × half + 1 scans."""
    offsets = np.arange(-half, half + 1.0)
    fit = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
    return fit[derivative] * math.factorial(derivative)


def savitzky_golay(signal: Floats, half: int, derivative: int = 0) -> Floats:
    """Return the smoothed signal, or its derivative per scan."""
    return _correlate(np.pad(signal, half, mode="edge"), coefficients(half, derivative))


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(padded: Floats, weights: Floats) -> Floats:
    out = np.zeros(padded.size - weights.size + 1)
    # Blocks that stay in the cache, with the long loop innermost, let the compiler vectorise.
    for start in range(0, out.size, 2048):
        block = out[start : start + 2048]
        for k in range(weights.size):
            source, weight = padded[start + k :], weights[k]
            for i in range(block.size):
                block[i] += weight * source[i]
    return out
