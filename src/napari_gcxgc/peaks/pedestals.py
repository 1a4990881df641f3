"""Taking off a peak the ridge that it stands on, where that was too short or uneven to subtract.

The soft watershed gives a peak all that lies downhill of it, and so a stretch of such a ridge. But
a compound rises steeply from nothing. Where the signal is nearly level before and behind a peak,
a straight line joins the two sides in every row, as in a tangent skim. The flanks of compounds in
a dense band are not level, so such a band stays in its peaks.
"""

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints, expand_ranges
from napari_gcxgc.peaks.integration import Slices
from napari_gcxgc.processing.baseline.correction import CorrectedSignal
from napari_gcxgc.processing.smoothing import between_scans

# The line may begin and end so many modulations from the apex. The nearest that is level counts.
_REACHES_MODULATIONS = (2, 3, 4, 6, 9)
# Beyond each end, this many steps are looked at, or as many as the reach has.
_SIDE_STEPS = 4
# The sides count whole up to the first of these, and not from the second: the root mean square of
# their logarithm's steps, and that as a share of its mean step from the front up to the apex.
_LEVEL_STEPS, _SHARES_OF_RISE = (0.15, 0.3), (0.4, 0.8)
# A side that is over this many times as high as the other also holds the peak's own tail.
_MOST_SIDE_RATIO = 1.5
# A slice that is pedestal by more than this share is dropped. The apex's slice stays.
_MOST_SHARE = 0.95
# The standard deviation of a pedestal, as a share of it.
_SD_SHARE = 0.15


def without_pedestals(slices: Slices, signal: CorrectedSignal, period_scans: float) -> Slices:
    """Return the slices without their pedestals, and add the error of those to `baseline_sd`."""
    top, shares = slices.tops, np.zeros(slices.peak.size)
    apex, undecided = slices.apex[top], np.ones(top.size)
    noise = between_scans(signal.noise.level, apex)
    for reach in _REACHES_MODULATIONS:
        # Most peaks have only noise before them, which is never level.
        weight = undecided * (between_scans(signal.smoothed, apex - reach * period_scans) > noise)
        weight[weight > 0] *= _levelness(signal.smoothed, apex[weight > 0], reach, period_scans)
        undecided -= weight
        own = np.flatnonzero(weight[slices.peak])
        peak = slices.peak[own]
        shares[own] += weight[peak] * _shares_under_line(
            slices.take(own), apex[peak], reach, signal, period_scans
        )
    is_top = np.zeros(shares.size, dtype=bool)
    is_top[top] = True
    shares[is_top] = shares[is_top].clip(0, _MOST_SHARE)
    scans, which = expand_ranges(slices.start, np.where(shares > 0, slices.end, slices.start))
    signal.baseline_sd[scans] += _SD_SHARE * shares[which] * signal.corrected[scans].clip(0)
    height = slices.height * np.where(is_top, 1, 1 - shares)
    return slices._replace(area=slices.area * (1 - shares), height=height).take(
        shares <= _MOST_SHARE
    )


def _levelness(smoothed: Floats, apex: Floats, reach: int, period_scans: float) -> Floats:
    """Tell from 0 to 1 how level the signal is beyond `reach` modulations from each apex."""
    outward = reach + np.arange(max(_SIDE_STEPS, reach) + 1)
    heights = between_scans(
        smoothed, apex + np.array([-outward, outward])[..., None] * period_scans
    )
    logs = np.log(heights.clip(1e-300))
    uneven = np.sqrt(np.mean(np.diff(logs, axis=1) ** 2, axis=(0, 1)))
    rise = (np.log(between_scans(smoothed, apex).clip(1e-300)) - logs[0, 0]) / reach
    weight = np.interp(uneven, _LEVEL_STEPS, (1, 0)) * (heights.min(axis=(0, 1)) > 0) * (rise > 0)
    return weight * np.interp(uneven / rise.clip(1e-9), _SHARES_OF_RISE, (1, 0))


def _shares_under_line(
    slices: Slices, apex: Floats, reach: int, signal: CorrectedSignal, period_scans: float
) -> Floats:
    """Return the share of each slice that lies under the line. `apex` is that of its 2D peak."""
    after: Ints = np.rint((slices.apex - apex) / period_scans).astype(np.int64)
    scans, which = expand_ranges(slices.start, np.maximum(slices.end, slices.start + 1))
    whole = np.bincount(which, signal.corrected[scans], after.size).clip(1e-300)
    sides = np.array([[-reach], [reach]])
    heights = between_scans(signal.smoothed, apex + sides * period_scans).clip(1e-300)
    of_ridge = np.minimum(_MOST_SIDE_RATIO * heights[::-1], heights) / heights
    in_rows = between_scans(signal.smoothed, scans + (sides - after[which]) * period_scans)
    ends = of_ridge * [np.bincount(which, side, after.size).clip(0) for side in in_rows] / whole
    # Beyond the line's ends, the ridge has at least the share that it has there.
    ends = np.where(np.abs(after) < reach, ends, np.maximum(ends, of_ridge))
    along = ((after / reach + 1) / 2).clip(0, 1)
    above = 1 - (ends[0] + along * (ends[1] - ends[0])).clip(0, 1)
    # What a slice has already given to its neighbours is taken from the pedestal first.
    return 1 - np.minimum(np.maximum(whole / slices.area, 1) * above, 1)
