"""Corrections to a table of compounds.

Compounds share scans, so the total signal says nothing about any one of them. Each correction
therefore works on their profiles, and leaves all other compounds as they are.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import TypeVar

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.edits import LEAST_REMAINING_SHARE, Line
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import FitQuality
from napari_gcxgc.model.peaks import Peaks, Peaks1D
from napari_gcxgc.model.profile import Profile, vertex
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.spectrum import Spectrum, mixed

Value = TypeVar("Value")

# A slice reaches down to this share of its compound's height, and must top this much noise.
_SLICE_SHARE, _SLICE_SNR = 0.002, 2.0
# A cut that takes off less of the volume has only grazed the foot.
_LEAST_CUT_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Compound:
    """One row of the table. A peak that was integrated by hand has no spectrum and no fit."""

    members: Peaks1D
    profile: Profile
    spectrum: Spectrum | None = None
    fit: FitQuality | None = None

    @classmethod
    def of(cls, peaks: Peaks, peak_id: int) -> "Compound":
        assert peaks.profiles is not None
        members = peaks.members.take(peaks.members.peak_id == peak_id)
        known = peaks.deconvolved.get(peak_id), peaks.fitted.get(peak_id)
        return cls(members, peaks.profiles[peak_id], *known)

    @property
    def volume(self) -> float:
        return float(self.members.area.sum())

    @property
    def height(self) -> float:
        return float(self.members.height.max())

    @property
    def apex_s(self) -> float:
        return float(self.members.apex_s[self.members.height.argmax()])

    def holds(self, time_s: float) -> bool:
        return bool(((self.members.start_s <= time_s) & (time_s <= self.members.end_s)).any())


def exchanged(peaks: Peaks, gone: Collection[int], new: Mapping[int, Compound]) -> Peaks:
    """Return the table without some ids, and with other compounds under theirs."""
    dropped = {*gone, *new}

    def updated(old: Mapping[int, Value], own: Mapping[int, Value | None]) -> dict[int, Value]:
        kept = {key: value for key, value in old.items() if key not in dropped}
        return kept | {key: value for key, value in own.items() if value is not None}

    members = peaks.members.take(~np.isin(peaks.members.peak_id, list(dropped)))
    added = (replace(c.members, peak_id=np.full(len(c.members), i)) for i, c in new.items())
    return replace(
        peaks,
        members=members.joined(*added),
        profiles=updated(peaks.profiles or {}, {i: c.profile for i, c in new.items()}),
        deconvolved=updated(peaks.deconvolved, {i: c.spectrum for i, c in new.items()}),
        fitted=updated(peaks.fitted, {i: c.fit for i, c in new.items()}),
    )


def summed(peaks: Peaks, parts: Sequence[Compound]) -> Compound:
    """Return one compound with the signal of several. Their deviations add in quadrature."""
    if len(parts) == 1:
        return parts[0]
    tallest = max(parts, key=lambda part: part.height)
    scans, place = np.unique(np.concatenate([p.profile.scans for p in parts]), return_inverse=True)
    values = np.bincount(place, np.concatenate([p.profile.values for p in parts])).astype(float)
    profile = replace(tallest.profile, scans=scans, values=values, selectivity=np.nan)
    spectrum = tallest.spectrum and mixed([(p.spectrum, p.volume) for p in parts if p.spectrum])
    fit = None
    if tallest.fit is not None:
        fits = [(part.fit, part.volume) for part in parts if part.fit]
        deviation = np.linalg.norm([each.relative_sd * volume for each, volume in fits])
        flags = reduce(or_, (each.flags for each, _ in fits))
        fit = FitQuality(float(deviation) / sum(volume for _, volume in fits), flags)
    return Compound(_slices(peaks, profile), profile, spectrum, fit)


def _part(peaks: Peaks, compound: Compound, shares: Floats) -> Compound:
    """Return a share, from 0 to 1, of each of a compound's scans. It keeps the spectrum."""
    if shares.min() == 1:
        return compound
    profile = compound.profile.part(shares)
    return replace(compound, members=_slices(peaks, profile), profile=profile)


def divided(peaks: Peaks, peak_id: int, beyond_s: Floats, new_id: int) -> Peaks:
    """Cut a compound in two, given how far beyond the cut each of its scans lies.

    The part with the apex keeps the id.
    """
    compound = Compound.of(peaks, peak_id)
    values, shares = compound.profile.values, (beyond_s / peaks.trace.interval_s + 0.5).clip(0, 1)
    if not _LEAST_CUT_SHARE < shares @ values / values.sum() < 1 - _LEAST_CUT_SHARE:
        raise GcxgcError(f"The cut does not pass through peak {peak_id}.")
    stays = shares if shares[values.argmax()] > 0.5 else 1 - shares
    sides = {peak_id: stays, new_id: 1 - stays}
    return exchanged(peaks, (), {i: _part(peaks, compound, side) for i, side in sides.items()})


def beyond_point_s(peaks: Peaks, profile: Profile, at_s: float, dimension: int) -> Floats:
    """Return how far each scan lies beyond a cut as `Split` describes it."""
    times_s, period_s = peaks.trace.times_s[profile.scans], peaks.period_s
    apex_s = times_s[profile.values.argmax()]
    steps = np.rint((times_s - apex_s) / period_s) - np.rint((at_s - apex_s) / period_s)
    return period_s * (steps - 0.5) if dimension == 1 else times_s - at_s - steps * period_s


def beyond_line_s(peaks: Peaks, profile: Profile, line: Line) -> Floats:
    """Return how far each scan lies above a line, or infinity to either side of an upright one."""
    (rt1_min, rt2_s), (across_min, up_s) = np.mean(line.ends, axis=0), np.subtract(*line.ends)
    times_s, period_s = peaks.trace.times_s[profile.scans], peaks.period_s
    start_s = line.phase_s + period_s * np.rint((times_s - line.phase_s - rt2_s) / period_s)
    if not across_min:
        return np.where(start_s / 60 > rt1_min, np.inf, -np.inf)
    return np.asarray(times_s - start_s - rt2_s - (start_s / 60 - rt1_min) * up_s / across_min)


def sides_of(peaks: Peaks, compound: Compound, region: Region) -> tuple[Compound, Compound | None]:
    """Return a compound's part in a region that holds its apex, and the rest if that is sizeable.

    The foot goes with the nearest slice, so that the compound's own outline holds all of it.
    """
    values, own = compound.profile.values, compound.members
    times_s = peaks.trace.times_s[compound.profile.scans]
    ends_s = times_s[:, None].clip(own.start_s, own.end_s)
    nearest_s = ends_s[np.arange(times_s.size), np.abs(ends_s - times_s[:, None]).argmin(axis=1)]
    inside = region.contains(nearest_s, peaks.period_s, peaks.phase_s).astype(float)
    inside[values.argmax()] = 1.0
    has_rest = (1 - inside) @ values >= LEAST_REMAINING_SHARE * values.sum()
    return _part(peaks, compound, inside), _part(peaks, compound, 1 - inside) if has_rest else None


def compound_under(peaks: Peaks, line: Line, preferred: Collection[int] = ()) -> int:
    """Return the id of the compound with the most signal along a line, of the preferred if any."""
    signal = _signal_by_id(peaks, peaks.trace.times_s.searchsorted(line.times_s(peaks.period_s)))
    if not signal:
        raise GcxgcError("The line crosses no peak.")
    return max(signal, key=lambda peak_id: (peak_id in preferred, signal[peak_id]))


def unexplained(peaks: Peaks) -> Peaks:
    """Return no peaks, on a trace of what the compounds leave of the signal."""
    trace = replace(peaks.trace, corrected=peaks.trace.corrected - peaks.parts.peaks)
    return Peaks(peaks.members.take(np.empty(0, np.intp)), trace, peaks.period_s, peaks.phase_s)


def integrated(peaks: Peaks, found: Peaks) -> Compound:
    """Return as a row the one peak that was found in the `unexplained` signal.

    Under a larger compound it is refused: that is mostly misfit, and its spectrum is the other's.
    """
    values = found.parts.peaks
    scans = np.flatnonzero(values > 0)
    others = _signal_by_id(peaks, scans)
    if sum(others.values()) > values.sum():
        raise GcxgcError(
            f"The signal there belongs to peak {max(others, key=others.__getitem__)}. To look for "
            "another compound under it, deconvolve a region."
        )
    noise = float(found.trace.noise[values.argmax()])
    return Compound(found.members, Profile(scans, values[scans], noise))


def _signal_by_id(peaks: Peaks, scans: Ints) -> dict[int, float]:
    """Return the summed signal in some scans of each compound that has a slice there."""
    assert peaks.profiles is not None
    ordered, (first, stop) = np.sort(scans), peaks.member_scans
    ids = peaks.members.peak_id[ordered.searchsorted(first) < ordered.searchsorted(stop)]
    return {i: float(peaks.profiles[i].at(scans).sum()) for i in np.unique(ids).tolist()}


def _slices(peaks: Peaks, profile: Profile) -> Peaks1D:
    """Return a 1D peak for each stretch that stands out. The foot adds to the nearest."""
    trace, scans, values = peaks.trace, profile.scans, profile.values
    times_s, height = trace.times_s[scans], values.max()
    modulation = np.rint((times_s - times_s[values.argmax()]) / peaks.period_s)
    high = np.flatnonzero(values >= _SLICE_SHARE * height)
    breaks = np.flatnonzero((np.diff(scans[high]) > 1) | (np.diff(modulation[high]) != 0)) + 1
    least = min(_SLICE_SNR * profile.noise, height)
    stretches = [each for each in np.split(high, breaks) if values[each].max() >= least]
    tops = np.array([each[values[each].argmax()] for each in stretches])
    sides = profile.at(scans[tops, None] + np.arange(-1, 2))
    shift, heights = np.transpose([vertex(*np.minimum(each, each[1])) for each in sides])
    start_s, end_s = times_s[np.transpose([each[[0, -1]] for each in stretches])]
    nearest = ((end_s[:-1] + start_s[1:]) / 2).searchsorted(times_s)
    half_s = trace.interval_s / 2
    return Peaks1D(
        times_s[tops] + shift * trace.interval_s,
        start_s - half_s,
        end_s + half_s,
        heights,
        np.bincount(nearest, values).astype(float) * trace.interval_s,
        np.zeros(tops.size, dtype=np.int64),
    )
