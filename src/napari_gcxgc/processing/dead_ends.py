"""The scans at the ends of a run in which the detector was off."""

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Bools, Floats

# The level before a fall is read from one period, or this many scans if that is more.
_FEWEST_SCANS = 48
# The fall takes at most this share of that time.
_FALL_SHARE = 1 / 16
# The spread of that level is from its least to this percentile. The fall is this many spreads deep,
# and what follows it keeps within this many.
_SPREAD_PERCENT, _DEPTH_SPREADS, _FLAT_SPREADS = 10, 4, 8
# A signal has stopped if it stays exactly the same this many times as long as it ever did in so
# many periods before, each of which held some signal.
_STOPPED_RATIO, _BUSY_PERIODS = 2, 20


def dead_ends(signal: Floats, period_scans: float) -> Bools:
    """Tell which scans lie beyond a sudden fall to a flat level, at either end of the run.

    No baseline can follow such a step, so its edge would become a peak.
    """
    window = max(round(period_scans), _FEWEST_SCANS)
    middle = float(np.median(signal[:: signal.size // 1000 + 1]))
    is_dead = np.zeros(signal.size, dtype=bool)
    for way in (1, -1):
        dead = (count(signal[::way], middle, window) for count in (_dead_scans, _stopped_scans))
        is_dead[::way][: max(dead)] = True
    return is_dead


def _stopped_scans(signal: Floats, middle: float, window: int) -> int:
    """Return how many scans at the start hold one low value. On a baseline of 0 nothing falls."""
    if signal[0] > middle or signal[0] != signal[_STOPPED_RATIO]:
        return 0
    stopped = int(np.argmax(signal != signal[0]))
    live = signal[stopped : stopped + _BUSY_PERIODS * window]
    longest = np.diff(np.flatnonzero(np.diff(live, prepend=np.nan, append=np.nan))).max()
    is_busy = longest < window and live.size == _BUSY_PERIODS * window
    return stopped if is_busy and stopped > _STOPPED_RATIO * longest else 0


def _dead_scans(signal: Floats, middle: float, window: int) -> int:
    """Return how many scans are dead at the start. They lie below the run's `middle` level."""
    fall, low = round(_FALL_SHARE * window), int(np.argmax(signal >= middle))
    if not 0 < low < signal.size - fall - window:
        return 0
    live = signal[fall : low + fall + window]
    least = ndimage.minimum_filter1d(live, window, origin=-(window // 2))[:low]
    depth = least - np.maximum.accumulate(signal[:low])
    last = int(depth.argmax())
    spread = np.percentile(live[last : last + window], _SPREAD_PERCENT) - least[last]
    is_flat = np.ptp(signal[: last + 1]) <= _FLAT_SPREADS * spread
    return last + fall if is_flat and depth[last] > _DEPTH_SPREADS * spread else 0
