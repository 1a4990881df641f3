"""Savitzky-Golay filters."""

import math

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.processing.compiling import kernel

# So many sums stay in the fastest cache while each weight is added to them.
_CHUNK_SCANS = 1024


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
    weights = coefficients(half, derivative)
    out = np.zeros(signal.size)
    _add_products(signal, weights, out[half:-half])
    out[:half] = ndimage.correlate1d(signal[: 2 * half], weights, mode="nearest")[:half]
    out[-half:] = ndimage.correlate1d(signal[-2 * half :], weights, mode="nearest")[-half:]
    return out


@kernel
def _add_products(signal: Floats, weights: Floats, out: Floats) -> None:
    for start in range(0, out.size, _CHUNK_SCANS):
        sums = out[start : start + _CHUNK_SCANS]
        for k in range(weights.size):
            weight, shifted = weights[k], signal[start + k :]
            for i in range(sums.size):
                sums[i] += weight * shifted[i]
