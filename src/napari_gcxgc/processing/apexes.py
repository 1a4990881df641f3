"""Maxima of a smoothed trace that stand out of the noise, and the stretch under each."""

import numpy as np
from numba import njit

from napari_gcxgc.model.arrays import Floats, Ints

# A dip must be this many deviations of the smoothed noise deep, and this share of the lower
# maximum, to part two peaks.
_DIP_DEVIATIONS = 4.0
_DIP_SHARE = 0.01


@njit(cache=True, nogil=True)
def find_apexes(
    smoothed: Floats, level: Floats, least_snr: float, share: float, variance_per_signal: float
) -> Ints:
    """Return rows of (start, apex, end) scans. A stretch ends at a valley or at the baseline.

    `level` is the noise before smoothing, `share` what smoothing leaves of it.
    """
    found = np.empty((smoothed.size // 2 + 1, 3), dtype=np.int64)
    count = valley = top = 0
    rising = True
    for i in range(1, smoothed.size + 1):
        at_end = i == smoothed.size
        value = -np.inf if at_end else smoothed[i]
        if rising:
            if value > smoothed[top]:
                top = i
            elif value <= 0 or smoothed[top] - value > _dip(
                smoothed[top], level[top], share, variance_per_signal
            ):
                if smoothed[top] > least_snr * level[top] and valley < top < smoothed.size - 1:
                    found[count, 0], found[count, 1], found[count, 2] = valley, top, i - at_end
                    count += 1
                    rising = False
                valley = top = i
        elif not at_end:
            if value < smoothed[valley]:
                valley = found[count - 1, 2] = i
            if smoothed[valley] <= 0 or value - smoothed[valley] > _dip(
                value, level[i], share, variance_per_signal
            ):
                rising, top = True, i
    return found[:count].copy()


@njit(cache=True, nogil=True)
def _dip(height: float, level: float, share: float, variance_per_signal: float) -> float:
    spread = np.sqrt(level * level + variance_per_signal * max(height, 0.0))
    return _DIP_DEVIATIONS * share * spread + _DIP_SHARE * height
