"""Corrections that are drawn on the map: an outline round a peak, and a line through one."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.edits import LEAST_REMAINING_SHARE, Line
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import DetectionTrace, Peaks, Peaks1D
from napari_gcxgc.model.region import Region
from napari_gcxgc.peaks.editing import delete_peaks, divide_peak
from napari_gcxgc.peaks.outlines import outlines_of

# A piece without the apex stays under this share of its height, so that it never takes the marker.
_BELOW_APEX_SHARE = 0.999
_SLACK_S = 1e-6


@dataclass(frozen=True, eq=False)
class Drawn:
    """What drawing round something gave. `trimmed` are the peaks that gave up a part."""

    peaks: Peaks
    released: Peaks1D
    peak_id: int
    trimmed: list[int]


def draw_peak(peaks: Peaks, released: Peaks1D, region: Region, new_id: int) -> Drawn:
    """Make one peak of the signal above the baseline inside a region.

    Area is taken from the peaks that hold it, and from the `released` slices of deleted peaks,
    which have negative ids. Only what outlines hold moves: in that of a peak whose apex is
    inside, neighbours keep their shares, and it keeps its shares in theirs. So an outline that
    is drawn again gives its volume back. The new peak has the id of the tallest such peak.
    """
    trace, held = peaks.trace, replace(peaks, members=peaks.members.joined(released))
    windows_s = _disjoint(region.windows_s(peaks.period_s, peaks.phase_s), trace)
    apexes = held.members.take(held.tallest_members)
    enclosed = apexes.take(_covered(apexes.apex_s, *windows_s.T))
    homes_s = _outlined_s(held, enclosed.peak_id)
    pieces = _cut_at(trace, held.members, np.union1d(windows_s, homes_s))
    middle_s = (pieces.start_s + pieces.end_s) / 2
    is_inside, is_home = _covered(middle_s, *windows_s.T), _covered(middle_s, *homes_s.T)
    is_enclosed = np.isin(pieces.peak_id, enclosed.peak_id)
    keeps_share = is_home | np.isin(pieces.peak_id, list(peaks.deconvolved))
    is_taken = is_inside & (is_enclosed | ~keeps_share)
    is_share = is_enclosed & ~is_inside & ~is_home
    parts = pieces.take(is_taken).joined(_unheld(trace, pieces.take(is_inside), windows_s))
    own = _one_for_each_window(parts, windows_s)
    if not len(own) or parts.area.sum() <= 0:
        raise GcxgcError("There is no signal above the baseline inside that outline.")

    own, rest = own.joined(pieces.take(is_share)), pieces.take(~is_taken & ~is_share)
    listed = enclosed.take(enclosed.peak_id > 0)
    peak_id = int(listed.peak_id[listed.height.argmax()]) if len(listed) else new_id
    owners = rest.peak_id.copy()
    before = dict(zip(peaks.ids.tolist(), peaks.volumes, strict=True))
    for old_id in listed.peak_id.tolist():
        is_own = rest.peak_id == old_id
        if rest.area[is_own].sum() < LEAST_REMAINING_SHARE * max(before[old_id], own.area.sum()):
            owners[is_own] = -old_id
        elif old_id == peak_id:
            owners[is_own] = new_id
    rest = replace(rest, peak_id=owners)
    own = replace(own, peak_id=np.full(len(own), peak_id))
    members = rest.take(owners > 0).joined(own)
    givers = np.intersect1d([*pieces.peak_id[is_taken], new_id], owners[owners > 0])
    drawn = replace(delete_peaks(peaks, listed.peak_id.tolist()), members=members)
    return Drawn(drawn, rest.take(owners < 0), peak_id, givers.tolist())


def cut_peak(peaks: Peaks, peak_id: int, line: Line, new_id: int) -> Peaks:
    """Cut a peak along a line, which is extended through it. The apex's part keeps the id."""
    own = peaks.members.take(peaks.members.peak_id == peak_id)
    (rt1_min, rt2_s), (across_min, up_s) = np.mean(line.ends, axis=0), np.subtract(*line.ends)

    def modulation_start_s(times_s: Floats) -> Floats:
        """Count modulations so that the fold's edge lies half a period from the line."""
        count = np.rint((times_s - line.phase_s - rt2_s) / peaks.period_s)
        return line.phase_s + peaks.period_s * count

    # The detector's trace says nothing on the shape of a compound inside a mixture.
    if across_min and peak_id not in peaks.deconvolved:
        start_s = np.unique(modulation_start_s(own.apex_s))
        height_s = (start_s / 60 - rt1_min) * up_s / across_min
        cuts_s = (start_s + rt2_s + height_s)[np.abs(height_s) < peaks.period_s / 2]
        own = _cut_at(peaks.trace, own, cuts_s)
    at_s = own.apex_s if peak_id in peaks.deconvolved else (own.start_s + own.end_s) / 2
    start_s = modulation_start_s(at_s)
    is_left = across_min * (at_s - start_s - rt2_s) > up_s * (start_s / 60 - rt1_min)
    return divide_peak(peaks, own, is_left, new_id)


def peak_under(peaks: Peaks, line: Line, preferred: tuple[int, ...] = ()) -> int:
    """Return the id of the peak with the most signal along a line, of the preferred if any."""
    trace, times_s = peaks.trace, line.times_s(peaks.period_s)
    scans = trace.times_s.searchsorted(times_s).clip(0, trace.times_s.size - 1)
    ids = peaks.labels[scans]
    counts = np.isin(ids, preferred) if np.isin(ids, preferred).any() else ids > 0
    if not counts.any():
        raise GcxgcError("The line crosses no peak.")
    return int(np.bincount(ids[counts], np.abs(trace.corrected[scans[counts]]) + 1e-300).argmax())


def _outlined_s(peaks: Peaks, ids: Ints) -> Floats:
    """Return the stretches × (start, end) in which some peaks hold most of the signal."""
    members = peaks.members
    own = members.take(np.isin(members.peak_id, ids))
    first_s, last_s = own.start_s.min(initial=np.inf), own.end_s.max(initial=-np.inf)
    # Only the peaks around them bear on it, and a project may replay hundreds of drawings.
    around = members.peak_id[(members.end_s >= first_s) & (members.start_s <= last_s)]
    near = replace(peaks, members=members.take(np.isin(members.peak_id, around)))
    rows, start_s, end_s, _ = outlines_of(near)
    return np.column_stack([start_s, end_s])[np.isin(near.ids[rows], ids)]


def _covered(times_s: Floats, start_s: Floats, end_s: Floats) -> Bools:
    """Tell which times lie in any of the stretches."""
    opened = np.sort(start_s).searchsorted(times_s, side="right")
    return opened > np.sort(end_s).searchsorted(times_s)


def _disjoint(windows_s: Floats, trace: DetectionTrace) -> Floats:
    """Keep windows within the run, and apart: an outline can be taller than the period."""
    start_s, end_s = windows_s.clip(trace.times_s[0], trace.times_s[-1]).T
    start_s[1:] = np.maximum(start_s[1:], np.maximum.accumulate(end_s)[:-1])
    kept = end_s - start_s > _SLACK_S
    if not kept.any():
        raise GcxgcError("The outline must reach across the middle of a modulation of the run.")
    return np.column_stack([start_s, end_s])[kept]


def _measured(trace: DetectionTrace, start_s: Floats, end_s: Floats) -> tuple[Peaks1D, Floats]:
    """Return stretches of the trace as 1D peaks, and the area of their positive part."""
    apex_s, height, area, positive = np.zeros((4, start_s.size))
    first, stop = trace.times_s.searchsorted([start_s, end_s])
    for index, (low, high) in enumerate(zip(first, stop, strict=True)):
        near = slice(max(low - 1, 0), high + 1)
        times_s = np.concatenate([[start_s[index]], trace.times_s[low:high], [end_s[index]]])
        values = np.interp(times_s, trace.times_s[near], trace.corrected[near])
        apex_s[index], height[index] = times_s[values.argmax()], values.max()
        area[index], positive[index] = np.trapezoid([values, values.clip(0)], times_s)
    # An apex on the very edge would count as inside the stretch next to it as well.
    inset_s = np.minimum(trace.interval_s, end_s - start_s) / 4
    apex_s = apex_s.clip(start_s + inset_s, end_s - inset_s)
    return Peaks1D(apex_s, start_s, end_s, height, area, np.zeros(area.size, np.int64)), positive


def _cut_at(trace: DetectionTrace, slices: Peaks1D, cuts_s: Floats) -> Peaks1D:
    """Divide slices by perpendicular drops at ascending times. Their pieces keep the area."""
    first = cuts_s.searchsorted(slices.start_s + _SLACK_S)
    stop = cuts_s.searchsorted(slices.end_s - _SLACK_S)
    is_cut = stop > first
    cut, which = expand_ranges(first[is_cut], stop[is_cut] + 1)
    whole, edges_s = slices.take(is_cut).take(which), np.concatenate([[-np.inf], cuts_s, [np.inf]])
    start_s = np.where(cut == first[is_cut][which], whole.start_s, edges_s[cut])
    end_s = np.where(cut == stop[is_cut][which], whole.end_s, edges_s[cut + 1])
    pieces, weight = _measured(trace, start_s, end_s)
    weight += 1e-9 * np.abs(whole.area)
    has_apex = (start_s <= whole.apex_s) & (whole.apex_s < end_s)
    pieces = replace(
        pieces,
        apex_s=np.where(has_apex, whole.apex_s, pieces.apex_s),
        height=np.where(
            has_apex, whole.height, pieces.height.clip(0, _BELOW_APEX_SHARE * whole.height)
        ),
        area=whole.area * weight / np.maximum(np.bincount(which, weight)[which], 1e-300),
        peak_id=whole.peak_id,
    )
    return slices.take(~is_cut).joined(pieces)


def _unheld(trace: DetectionTrace, pieces: Peaks1D, windows_s: Floats) -> Peaks1D:
    """Return the stretches of the windows that none of the pieces covers."""
    edges_s = np.unique(np.concatenate([windows_s.ravel(), pieces.start_s, pieces.end_s]))
    start_s, end_s = edges_s[:-1], edges_s[1:]
    middle_s = (start_s + end_s) / 2
    is_free = _covered(middle_s, *windows_s.T) & ~_covered(middle_s, pieces.start_s, pieces.end_s)
    is_free &= end_s - start_s > _SLACK_S
    return _measured(trace, start_s[is_free], end_s[is_free])[0]


def _one_for_each_window(parts: Peaks1D, windows_s: Floats) -> Peaks1D:
    """Join the parts in each window under their tallest apex. Empty windows are left out."""
    window = windows_s[:, 0].searchsorted((parts.start_s + parts.end_s) / 2, side="right") - 1
    order = np.lexsort((-parts.height, window))
    tallest = order[np.diff(window[order], prepend=-1) != 0]
    start_s, end_s = windows_s[window[tallest]].T
    area = np.bincount(window, parts.area)[window[tallest]]
    joined = replace(parts.take(tallest), start_s=start_s, end_s=end_s, area=area)
    return joined.take((area > 0) & (joined.height > 0))
