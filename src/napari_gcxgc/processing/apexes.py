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
    count = scan = 0
    while scan < smoothed.size:
        if smoothed[scan] > least_snr * level[scan]:
            first = last = scan
            while first > 0 and smoothed[first] > 0:
                first -= 1
            while last < smoothed.size - 1 and smoothed[last] > 0:
                last += 1
            count = _divide(
                smoothed, level, least_snr, share, variance_per_signal, first, last, found, count
            )
            scan = last
        scan += 1
    return found[:count].copy()


@njit(cache=True, nogil=True)
def _divide(
    smoothed: Floats,
    level: Floats,
    least_snr: float,
    share: float,
    variance_per_signal: float,
    first: int,
    last: int,
    found: Ints,
    count: int,
) -> int:
    """Add the peaks of one stretch above the baseline to `found`, and return the new count."""
    valley = top = first
    rising = True
    for i in range(first + 1, last + 2):
        at_end = i > last
        value = -np.inf if at_end else smoothed[i]
        if rising:
            if value > smoothed[top]:
                top = i
            elif smoothed[top] - value > _dip(
                smoothed[top], level[top], share, variance_per_signal
            ):
                if smoothed[top] > least_snr * level[top] and valley < top < last:
                    found[count, 0], found[count, 1], found[count, 2] = valley, top, i - at_end
                    count += 1
                    rising = False
                valley = top = i
        elif not at_end:
            if value < smoothed[valley]:
                valley = found[count - 1, 2] = i
            if value - smoothed[valley] > _dip(value, level[i], share, variance_per_signal):
                rising, top = True, i
    return count


@njit(cache=True, nogil=True)
def _dip(height: float, level: float, share: float, variance_per_signal: float) -> float:
    spread = np.sqrt(level * level + variance_per_signal * max(height, 0.0))
    return _DIP_DEVIATIONS * share * spread + _DIP_SHARE * height
