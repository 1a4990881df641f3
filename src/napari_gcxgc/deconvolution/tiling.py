"""How wide a run's peaks are, and regions that hold chosen ones."""

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.region import Region

# Widths are measured on the peaks above this signal-to-noise ratio, if there are so many.
_MEASURED_ABOVE_SNR, _LEAST_MEASURED = 20, 3
# The usual and the least σ1, in modulations, and the least σ2, in scans.
_USUAL_SIGMA1, _LEAST_SIGMA1, _LEAST_SIGMA2 = 0.9, 0.6, 1.5
# A region round a peak holds its slices down to this share of its height.
_HELD_ABOVE_SHARE = 0.05
# It reaches so many σ to either side, at most so many typical σ, and so many below and above.
_REACH_SIGMAS, _MOST_REACH_SIGMAS, _BELOW_SIGMAS, _ABOVE_SIGMAS = 3.2, 12.8, 5.0, 6.0


def _sigmas(peaks: Peaks) -> tuple[Floats, Floats]:
    """Return each peak's σ in modulations and in seconds, from its areas and heights."""
    members, tallest = peaks.members, peaks.tallest_members
    root = np.sqrt(2 * np.pi)
    area = np.maximum(members.area[tallest], np.finfo(float).tiny)
    return peaks.volumes / area / root, area / members.height[tallest] / root


def typical_widths(peaks: Peaks) -> tuple[float, float]:
    """Return the σ of a run's clear peaks, in modulations and in seconds."""
    is_clear = peaks.to_frame()["snr"].to_numpy() > _MEASURED_ABOVE_SNR
    if is_clear.sum() < _LEAST_MEASURED:
        return _USUAL_SIGMA1, peaks.trace.sigma2_s
    first, second = (float(np.median(sigmas[is_clear])) for sigmas in _sigmas(peaks))
    return max(first, _LEAST_SIGMA1), max(second, _LEAST_SIGMA2 * peaks.trace.interval_s)


def region_around(peaks: Peaks, ids: list[int]) -> Region:
    """Return a rectangle that holds some peaks whole, across the fold's edge if need be."""
    rows = peaks.ids.searchsorted(ids)
    period_s, apex_s = peaks.period_s, peaks.apex_s[rows]
    first_start_s = apex_s[0] - (apex_s[0] - peaks.phase_s) % period_s
    modulation = np.rint((apex_s - apex_s[0]) / period_s)
    rt2_s = apex_s - first_start_s - modulation * period_s
    typical = typical_widths(peaks)
    first, second = (np.maximum(s[rows], t) for s, t in zip(_sigmas(peaks), typical, strict=True))
    most_reach = _MOST_REACH_SIGMAS * typical[0]
    reach = np.ceil(np.minimum(_REACH_SIGMAS * first, most_reach))
    places = [modulation - reach, modulation + reach]
    lows_s, highs_s = [rt2_s - _BELOW_SIGMAS * second], [rt2_s + _ABOVE_SIGMAS * second]
    # A peak that tails in the first dimension reaches further than its σ says.
    members = peaks.ridges.members
    for row, centre, sigma2_s in zip(rows, modulation, second, strict=True):
        own = np.flatnonzero(members.peak_id == peaks.ids[row])
        own = own[members.height[own] >= _HELD_ABOVE_SHARE * members.height[own].max()]
        steps = np.rint((members.apex_s[own] - peaks.apex_s[row]) / period_s)
        is_near = np.abs(steps) < most_reach
        slices = centre + steps[is_near]
        slices_s = members.apex_s[own[is_near]] - first_start_s - slices * period_s
        places += [slices - 1, slices + 1]
        lows_s.append(slices_s - _REACH_SIGMAS * sigma2_s)
        highs_s.append(slices_s + _REACH_SIGMAS * sigma2_s)
    ends = np.array([np.concatenate(places).min() - 0.5, np.concatenate(places).max() + 0.5])
    low_s, high_s = np.concatenate(lows_s).min(), np.concatenate(highs_s).max()
    excess_s = max(high_s - low_s - period_s, 0.0) / 2
    left, right = (first_start_s + ends * period_s) / 60
    return Region.rectangle((left, right), (low_s + excess_s, high_s - excess_s), peaks.phase_s)
