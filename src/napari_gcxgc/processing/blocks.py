"""Means and minima over blocks of a trace. The period search needs them without numba."""

import numpy as np

from napari_gcxgc.model.arrays import Floats


def block_means(signal: Floats, block: int) -> Floats:
    """Return the mean of each whole block of scans."""
    return signal[: signal.size // block * block].reshape(-1, block) @ np.full(block, 1 / block)


def least_of_three(values: Floats) -> Floats:
    """Return the least of each value and its two neighbours, several times as fast as ndimage."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return np.minimum(np.minimum(padded[:-2], padded[2:]), values)
