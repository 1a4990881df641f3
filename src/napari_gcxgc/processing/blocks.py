"""Averaging a trace in blocks. It needs no numba, so the period search can use it."""

import numpy as np

from napari_gcxgc.model.arrays import Floats


def block_means(signal: Floats, block: int) -> Floats:
    """Return the mean of each whole block of scans."""
    return signal[: signal.size // block * block].reshape(-1, block) @ np.full(block, 1 / block)
