"""Putting deconvolved compounds into the peak table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, expand_ranges
from napari_gcxgc.model.deconvolution import Component, Deconvolution
from napari_gcxgc.model.flags import FitQuality
from napari_gcxgc.model.peaks import DetectionTrace, Peaks, Peaks1D
from napari_gcxgc.model.profile import Profile
from napari_gcxgc.model.spectrum import Spectrum, spectral_cosine
from napari_gcxgc.peaks.compound_editing import Compound, exchanged

# A compound replaces an earlier one at its place if the cosine of their spectra is above this.
_SAME_SPECTRUM_COSINE = 0.9
# A compound's core is where it has this share of its height.
_CORE_OF_HEIGHT = 0.3
# A profile is interpolated over a gap of up to this length: lost scans, or a slower rate.
_BRIDGED_SCANS = 4.5


def replace_peaks(peaks: Peaks, results: Sequence[Deconvolution]) -> Peaks:
    """Return the peaks with each result's compounds in place of the peaks they explain.

    A peak that stays gives up the area that the compounds claim of it. Where results overlap,
    the later one wins.
    """
    for result in results:
        if peaks.are_compounds:
            peaks = _among_compounds(peaks, result)
        elif compounds := _worth_taking(peaks, result.compounds):
            peaks = _with_compounds(peaks, replace(result, compounds=compounds))
    return peaks


def compound_table(peaks: Peaks, compounds: Sequence[Component]) -> Peaks:
    """Return a table of compounds alone, numbered from 1, on the trace of some peaks."""
    rows = {number: _row(each, peaks.trace) for number, each in enumerate(compounds, 1)}
    return replace(exchanged(peaks, peaks.ids.tolist(), rows), measures=None)


def profile_of(compound: Component, trace: DetectionTrace) -> Profile:
    """Return a compound's signal on the even grid of a trace, where it adds up to its volume."""
    times_s, interval_s = compound.times_s, trace.interval_s
    is_first = np.diff(times_s, prepend=-np.inf) > _BRIDGED_SCANS * interval_s
    ends_s = [times_s[is_first] - interval_s / 2, times_s[np.roll(is_first, -1)] + interval_s / 2]
    scans = expand_ranges(*trace.times_s.searchsorted(ends_s))[0].astype(np.int32)
    values = np.interp(trace.times_s[scans], times_s, compound.profile)
    scans, values = scans[values > 0], values[values > 0]
    values *= compound.volume / (values.sum() * interval_s)
    noise = compound.height / compound.snr
    return Profile(
        scans, values, noise, compound.selective_ion, compound.selectivity, compound.note
    )


def _row(compound: Component, trace: DetectionTrace) -> Compound:
    fit = None if compound.relative_sd is None else FitQuality(compound.relative_sd, compound.flags)
    return Compound(compound.members, profile_of(compound, trace), compound.spectrum, fit)


def _among_compounds(peaks: Peaks, result: Deconvolution) -> Peaks:
    """Replace the compounds that a result holds or has found again, except by a cut one."""
    apex_s, ids = peaks.apex_s, peaks.ids
    is_inside = result.region.contains(apex_s, result.period_s, result.phase_s)
    gone, whole, taken = set(ids[is_inside].tolist()), set(), []
    # A count that the data do not support leaves compounds without any signal.
    for compound in (each for each in result.compounds if each.volume > 0):
        is_near = (compound.times_s[0] <= apex_s) & (apex_s <= compound.times_s[-1])
        twins = {
            int(ids[row])
            for row in np.flatnonzero(is_near & (compound.is_cut | ~is_inside))
            if (spectrum := peaks.deconvolved.get(int(ids[row])))
            and _is_same(compound, spectrum, apex_s[row])
        }
        if compound.is_cut and twins:
            whole |= twins
        else:
            gone |= twins
            taken.append(_row(compound, peaks.trace))
    first_id = int(ids.max(initial=0)) + 1
    return exchanged(peaks, gone - whole, dict(enumerate(taken, first_id))) if taken else peaks


def _worth_taking(peaks: Peaks, compounds: tuple[Component, ...]) -> tuple[Component, ...]:
    """Leave out a cut compound that is a peak by itself: that peak has its whole volume."""
    members = peaks.ridges.members

    def peaks_under(compound: Component) -> set[int]:
        holds = (members.start_s <= compound.apex_s) & (compound.apex_s <= members.end_s)
        return set(members.peak_id[holds].tolist())

    under = [peaks_under(compound) for compound in compounds]
    claims = Counter(peak_id for ids in under for peak_id in ids)
    return tuple(
        compound
        for compound, ids in zip(compounds, under, strict=True)
        if not (compound.is_cut and any(claims[peak_id] == 1 for peak_id in ids))
    )


def _with_compounds(peaks: Peaks, result: Deconvolution) -> Peaks:
    members, rows = peaks.members, peaks.member_rows
    claimed = np.zeros(len(members))
    in_core = np.zeros(len(members), dtype=bool)
    for compound in result.compounds:
        _claim(compound, members, claimed, in_core, peaks.trace.interval_s)
    share = np.bincount(rows, np.minimum(claimed, members.area), len(peaks))
    mostly_claimed = share > 0.5 * peaks.volumes
    is_inside = result.region.contains(peaks.apex_s, result.period_s, result.phase_s)
    tallest = peaks.tallest_members
    apex_claimed = in_core[tallest] | (claimed[tallest] > 0.5 * members.area[tallest])
    goes = mostly_claimed | (is_inside & apex_claimed)

    # Compounds of an earlier result overlap others by nature, so area says nothing of them.
    was_deconvolved = np.isin(peaks.ids, list(peaks.deconvolved))
    for row in np.flatnonzero(was_deconvolved):
        spectrum, apex_s = peaks.deconvolved[int(peaks.ids[row])], peaks.apex_s[row]
        goes[row] = is_inside[row] or any(_is_same(c, spectrum, apex_s) for c in result.compounds)
    claimed[was_deconvolved[rows]] = 0.0

    left = members.area - claimed
    stays = ~goes[rows] & ((left > 0) | (claimed == 0))
    first_id = int(members.peak_id.max(initial=0)) + 1
    numbered = dict(enumerate(result.compounds, first_id))
    added = [replace(c.members, peak_id=np.full(len(c.members), i)) for i, c in numbered.items()]
    kept = replace(members, area=left).take(stays)
    kept_ids = set(kept.peak_id.tolist())
    spectra = {key: value for key, value in peaks.deconvolved.items() if key in kept_ids}
    spectra |= {key: compound.spectrum for key, compound in numbered.items()}
    fitted = {key: value for key, value in peaks.fitted.items() if key in kept_ids}
    fitted |= {
        key: FitQuality(compound.relative_sd, compound.flags)
        for key, compound in numbered.items()
        if compound.relative_sd is not None
    }
    return replace(peaks, members=kept.joined(*added), deconvolved=spectra, fitted=fitted)


def _claim(
    compound: Component, members: Peaks1D, claimed: Floats, in_core: Bools, interval_s: float
) -> None:
    """Add the compound's area to the 1D peaks that it lies in, and mark those near its top."""
    times_s = compound.times_s
    near = np.flatnonzero((members.end_s >= times_s[0]) & (members.start_s <= times_s[-1]))
    running = np.concatenate([[0.0], np.cumsum(compound.profile)]) * interval_s
    first = np.searchsorted(times_s, members.start_s[near])
    last = np.searchsorted(times_s, members.end_s[near])
    claimed[near] += running[last] - running[first]
    core_s = times_s[compound.profile >= _CORE_OF_HEIGHT * compound.profile.max()]
    in_core[near] |= (np.abs(members.apex_s[near, None] - core_s) <= interval_s).any(axis=1)


def _is_same(compound: Component, spectrum: Spectrum, apex_s: float) -> bool:
    members = compound.members
    tall = members.height >= _CORE_OF_HEIGHT * compound.height
    half_width_s = members.area[tall] / members.height[tall] / 2
    if not (np.abs(members.apex_s[tall] - apex_s) <= half_width_s).any():
        return False
    return spectral_cosine(compound.spectrum, spectrum) > _SAME_SPECTRUM_COSINE
