"""Finding a peak again after a new detection."""

import numpy as np

from napari_gcxgc.model.arrays import Ints
from napari_gcxgc.model.edits import Anchor
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import DetectionTrace, Peaks
from napari_gcxgc.model.spectrum import Spectrum, spectral_cosine

_TOLERANCE_SIGMAS = 1.5
_ANCHOR_IONS = 10
_SAME_SPECTRUM_COSINE = 0.85
# Two modulations of nearly equal height can swap the apex; a lower one is another peak's flank.
_LEAST_SHARE_OF_APEX = 0.6
# Beyond the tolerance, a top is the same only if its height differs by at most this share.
_SAME_HEIGHT_SHARE = 0.3


def tallest_member(peaks: Peaks, peak_id: int) -> int:
    """Return the index of the 1D peak that holds a 2D peak's apex."""
    own = np.flatnonzero(peaks.members.peak_id == peak_id)
    if not own.size:
        raise GcxgcError(f"There is no peak {peak_id}.")
    return int(own[peaks.members.height[own].argmax()])


def anchor_of(peaks: Peaks, peak_id: int) -> Anchor:
    """Return what finds this peak again."""
    member = tallest_member(peaks, peak_id)
    spectrum = peaks.deconvolved.get(int(peak_id))
    ions = () if spectrum is None else _strongest_ions(spectrum)
    members = peaks.members
    apex_s, height = float(members.apex_s[member]), float(members.height[member])
    sigma_s = members.area[member] / (height * np.sqrt(2 * np.pi)) if height > 0 else 0.0
    return Anchor(apex_s, height, float(sigma_s), ions)


def apex_tolerance_s(trace: DetectionTrace) -> float:
    """Return how far other settings may move an apex."""
    return _TOLERANCE_SIGMAS * max(trace.sigma2_s, trace.interval_s)


def locate(peaks: Peaks, anchor: Anchor, *, any_member: bool = False) -> int | None:
    """Return the id of the anchored peak, or None where it is gone or in doubt.

    With `any_member`, a peak is also found where the anchor lies on its flank.
    """
    peaks = peaks.ridges
    members, near = peaks.members, _near(peaks, anchor)
    if not near.size:
        return None
    tip = (members.apex_s[near[0]], members.height[near[0]])
    if tip != (anchor.apex_s, anchor.height):
        near = near[[_is_same_kind(peaks, int(members.peak_id[i]), anchor) for i in near]]
        if peaks.are_compounds and not anchor.ions:
            # What was said of a peak holds for the compound that makes up most of it.
            near = near[members.height[near] >= _LEAST_SHARE_OF_APEX * anchor.height]
        compounds = {int(i) for i in members.peak_id[near] if i in peaks.deconvolved}
        if not near.size or (len(compounds) > 1 and not anchor.ions):
            return None
    peak_id = int(members.peak_id[near[0]])
    apex_height = members.height[tallest_member(peaks, peak_id)]
    is_apex = members.height[near[0]] >= _LEAST_SHARE_OF_APEX * apex_height
    return peak_id if is_apex or any_member else None


def _near(peaks: Peaks, anchor: Anchor) -> Ints:
    """Return the 1D peaks that may be the anchored apex, the nearest first."""
    members, tolerance_s = peaks.members, apex_tolerance_s(peaks.trace)
    reach_s = max(tolerance_s, min(_TOLERANCE_SIGMAS * anchor.sigma_s, peaks.period_s / 4))
    near = np.arange(
        *members.apex_s.searchsorted([anchor.apex_s - reach_s, anchor.apex_s + reach_s])
    )
    distance_s = np.abs(members.apex_s[near] - anchor.apex_s)
    rise = np.abs(members.height[near] - anchor.height)
    is_candidate = (distance_s <= tolerance_s) | (rise <= _SAME_HEIGHT_SHARE * anchor.height)
    order = np.lexsort((rise, distance_s))
    return near[order[is_candidate[order]]]


def _is_same_kind(peaks: Peaks, peak_id: int, anchor: Anchor) -> bool:
    if not anchor.ions:
        return True
    if peak_id not in peaks.deconvolved:
        return False
    before, now = (
        Spectrum(*np.reshape(sorted(ions), (-1, 2)).T)
        for ions in (anchor.ions, _strongest_ions(peaks.deconvolved[peak_id]))
    )
    return spectral_cosine(before, now) > _SAME_SPECTRUM_COSINE


def _strongest_ions(spectrum: Spectrum) -> tuple[tuple[float, float], ...]:
    strongest = np.argsort(-spectrum.intensity, kind="stable")[:_ANCHOR_IONS]
    return tuple((float(spectrum.mz[i]), float(spectrum.intensity[i])) for i in strongest)
