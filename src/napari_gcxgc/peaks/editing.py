"""Merging, splitting, adding and deleting 2D peaks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks, Peaks1D
from napari_gcxgc.model.spectrum import Spectrum, mixed
from napari_gcxgc.peaks.anchoring import tallest_member

_Member = tuple[float, float, float, float, float]
"""A 1D peak: apex, start, end, height and area."""

_APEX_SEARCH_SIGMAS = 2.5
_LONGEST_SIDE_SIGMAS = 25
_MAX_MODULATIONS_A_SIDE = 30
# An added peak is followed from one modulation to the next down to this S/N.
_LEAST_FLANK_SNR = 2.0
# A slice reaches at most this share of the period to each side, so that it never meets the next.
_LONGEST_SIDE_SHARE = 0.4
# Smoothing explains at most this share of a slice's σ, which bounds the height given back.
_MOST_SMOOTHED_SHARE = 0.7


def delete_peaks(peaks: Peaks, ids: Sequence[int]) -> Peaks:
    """Return the peaks without those."""
    members = peaks.members.take(~np.isin(peaks.members.peak_id, ids))
    spectra = {key: spectrum for key, spectrum in peaks.deconvolved.items() if key not in ids}
    return _with(peaks, members, spectra)


def merge_peaks(peaks: Peaks, ids: Sequence[int]) -> tuple[Peaks, int]:
    """Return the peaks with those made one, and its id: that of the tallest."""
    members = peaks.members
    joined = np.isin(members.peak_id, ids)
    kept_id = int(members.peak_id[joined][members.height[joined].argmax()])
    spectra = {key: s for key, s in peaks.deconvolved.items() if key == kept_id or key not in ids}
    if all(peak_id in peaks.deconvolved for peak_id in ids):
        parts = [(peaks.deconvolved[i], members.area[members.peak_id == i].sum()) for i in set(ids)]
        spectra[kept_id] = mixed(parts)
    if fit := peaks.fitted.get(kept_id):
        flags = np.bitwise_or.reduce([peaks.fitted.get(i, fit).flags for i in ids])
        peaks = replace(peaks, fitted={**peaks.fitted, kept_id: replace(fit, flags=int(flags))})
    members = replace(members, peak_id=np.where(joined, kept_id, members.peak_id))
    return _with(peaks, members, spectra), kept_id


def split_peak(peaks: Peaks, peak_id: int, at_s: float, dimension: int, new_id: int) -> Peaks:
    """Cut a peak as `Split` describes. The part with the apex keeps the id."""
    own = peaks.members.take(peaks.members.peak_id == peak_id)
    modulations = np.rint((own.apex_s - at_s) / peaks.period_s)
    if dimension == 1:
        is_later = modulations > 0
    else:
        # The detector's trace says nothing on the shape of a compound inside a mixture.
        if peak_id not in peaks.deconvolved:
            own = _dropped(peaks, own, at_s + modulations * peaks.period_s)
            modulations = np.rint((own.apex_s - at_s) / peaks.period_s)
        is_later = own.apex_s > at_s + modulations * peaks.period_s
    return divide_peak(peaks, own, is_later, new_id)


def divide_peak(peaks: Peaks, own: Peaks1D, is_beyond: Bools, new_id: int) -> Peaks:
    """Replace a peak's slices by `own`, on two sides of a cut. The apex's side keeps the id."""
    members, peak_id = peaks.members, int(own.peak_id[0])
    if is_beyond.all() or not is_beyond.any():
        raise GcxgcError(f"The cut does not pass through peak {peak_id}.")
    holds_apex = own.apex_s == members.apex_s[tallest_member(peaks, peak_id)]
    stays = is_beyond == is_beyond[holds_apex][0]
    own = replace(own, peak_id=np.where(stays, peak_id, new_id))
    spectra, fitted = dict(peaks.deconvolved), dict(peaks.fitted)
    if peak_id in spectra:
        spectra[new_id] = spectra[peak_id]
    if peak_id in fitted:
        fitted[new_id] = fitted[peak_id]
    members = members.take(members.peak_id != peak_id).joined(own)
    return replace(peaks, members=members, deconvolved=spectra, fitted=fitted)


def add_peak(peaks: Peaks, at_s: float, new_id: int) -> Peaks:
    """Integrate the peak near a time, through as many modulations as it falls away in.

    Signal that belongs to another peak is never counted again.
    """
    members = peaks.members
    holding = np.flatnonzero((members.start_s < at_s) & (at_s < members.end_s))
    if holding.size:
        owner = members.peak_id[holding[0]]
        raise GcxgcError(f"That point belongs to peak {owner}. Draw round the new peak instead.")
    clicked = _free_member(peaks, at_s, least_snr=0.0)
    if clicked is None:
        raise GcxgcError("There is no free maximum above the baseline at that point.")
    found = [clicked]
    for step_s in (-peaks.period_s, peaks.period_s):
        last, has_fallen = clicked, found[-1][3] > clicked[3]
        for _ in range(_MAX_MODULATIONS_A_SIDE):
            following = _free_member(peaks, last[0] + step_s, least_snr=_LEAST_FLANK_SNR)
            if following is None or (has_fallen and following[3] > last[3]):
                break
            has_fallen = following[3] < last[3]
            found.append(last := following)
    return replace(peaks, members=members.joined(_as_members(found, new_id)))


def _with(peaks: Peaks, members: Peaks1D, spectra: dict[int, Spectrum]) -> Peaks:
    fitted = {key: quality for key, quality in peaks.fitted.items() if key in spectra}
    return replace(peaks, members=members, deconvolved=spectra, fitted=fitted)


def _as_members(found: Sequence[_Member], peak_id: int) -> Peaks1D:
    apex_s, start_s, end_s, height, area = np.array(found, dtype=np.float64).T
    return Peaks1D(apex_s, start_s, end_s, height, area, np.full(len(found), peak_id))


def _dropped(peaks: Peaks, own: Peaks1D, cuts_s: Floats) -> Peaks1D:
    """Divide each 1D peak that holds its cut by a perpendicular drop, keeping the total area."""
    trace = peaks.trace
    parts: list[_Member] = []
    columns = (own.apex_s, own.start_s, own.end_s, own.height, own.area, cuts_s)
    for apex_s, start_s, end_s, height, area, cut_s in zip(*columns, strict=True):
        sides = []
        for low_s, high_s in ((start_s, cut_s), (cut_s, end_s)):
            first = np.searchsorted(trace.times_s, low_s, side="right")
            inner_s = trace.times_s[first : np.searchsorted(trace.times_s, high_s)]
            times_s = np.concatenate([[low_s], inner_s, [high_s]])
            values = np.interp(times_s, trace.times_s, trace.corrected)
            if inner_s.size and (integral := np.trapezoid(values, times_s)) > 0:
                top = 1 + values[1:-1].argmax()
                holds_apex = (low_s < apex_s <= high_s) or apex_s == start_s == low_s
                tip = (apex_s, height) if holds_apex else (times_s[top], min(values[top], height))
                sides.append((tip[0], low_s, high_s, tip[1], integral))
        if len(sides) == 2 and start_s < cut_s < end_s and apex_s in (sides[0][0], sides[1][0]):
            scale = area / (sides[0][4] + sides[1][4])
            parts += [(*side[:4], side[4] * scale) for side in sides]
        else:
            parts.append((apex_s, start_s, end_s, height, area))
    return _as_members(parts, int(own.peak_id[0]))


def _free_member(peaks: Peaks, near_s: float, least_snr: float) -> _Member | None:
    """Return the 1D peak near a time, within the stretch that no other peak has."""
    trace, members = peaks.trace, peaks.members
    if ((members.start_s < near_s) & (near_s < members.end_s)).any():
        return None
    reach_s = min(_LONGEST_SIDE_SIGMAS * trace.sigma2_s, _LONGEST_SIDE_SHARE * peaks.period_s)
    low_s = members.end_s[members.end_s <= near_s].max(initial=near_s - reach_s)
    high_s = members.start_s[members.start_s >= near_s].min(initial=near_s + reach_s)
    free = slice(
        np.searchsorted(trace.times_s, low_s), np.searchsorted(trace.times_s, high_s, side="right")
    )
    times_s, values = trace.times_s[free], trace.corrected[free]
    if times_s.size < 3:
        return None
    width_scans = max(0.5 * trace.sigma2_s / trace.interval_s, 0.5)
    smooth = gaussian_filter1d(values, width_scans, mode="nearest")
    is_maximum = np.pad((smooth[1:-1] > smooth[:-2]) & (smooth[1:-1] >= smooth[2:]), 1)
    search_s = _APEX_SEARCH_SIGMAS * max(trace.sigma2_s, trace.interval_s)
    maxima = np.flatnonzero(is_maximum & (np.abs(times_s - near_s) <= search_s))
    if not maxima.size:
        return None
    apex = int(maxima[smooth[maxima].argmax()])
    noise = float(trace.noise[free][apex]) / np.sqrt(2 * np.sqrt(np.pi) * width_scans)
    if smooth[apex] <= least_snr * noise:
        return None
    first = apex - _side_length(smooth[apex::-1], noise)
    last = apex + _side_length(smooth[apex:], noise)
    area = float(np.trapezoid(values[first : last + 1], times_s[first : last + 1]))
    if area <= 0:
        return None
    shift, height = _top(smooth[apex - 1 : apex + 2], area / trace.interval_s, width_scans)
    return (times_s[apex] + shift * trace.interval_s, times_s[first], times_s[last], height, area)


def _top(smooth: Floats, area_scans: float, width_scans: float) -> tuple[float, float]:
    """Return the vertex of three smoothed points, at the height that it had before smoothing."""
    before, middle, after = smooth
    shift = 0.5 * (before - after) / (before - 2 * middle + after)
    height = middle - (before - after) * shift / 4
    sigma_scans = area_scans / (height * np.sqrt(2 * np.pi))
    return shift, height / np.sqrt(1 - min(width_scans / sigma_scans, _MOST_SMOOTHED_SHARE) ** 2)


def _side_length(outward: Floats, noise: float) -> int:
    """Return the steps from the apex to the baseline, or to a valley deeper than the noise."""
    ends = (outward <= 0) | (outward > np.minimum.accumulate(outward) + 3 * noise)
    stop = int(ends.argmax()) if ends.any() else outward.size - 1
    return int(outward[: stop + 1].argmin())
