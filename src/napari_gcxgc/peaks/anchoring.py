"""Finding a peak again after a new detection."""

import numpy as np

from napari_gcxgc.model.edits import Anchor
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import DetectionTrace, Peaks
from napari_gcxgc.model.spectrum import Spectrum

_ANCHOR_IONS = 10
_SAME_SPECTRUM_COSINE = 0.85
# Two modulations of nearly equal height can swap the apex; a lower one is another peak's flank.
_LEAST_SHARE_OF_APEX = 0.6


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
    return Anchor(float(peaks.members.apex_s[member]), float(peaks.members.height[member]), ions)


def apex_tolerance_s(trace: DetectionTrace) -> float:
    """Return how far other settings may move an apex."""
    return 1.5 * max(trace.sigma2_s, trace.interval_s)


def locate(peaks: Peaks, anchor: Anchor, *, any_member: bool = False) -> int | None:
    """Return the id of the anchored peak, or None where it is gone or in doubt.

    With `any_member`, a peak is also found where the anchor lies on its flank.
    """
    members = peaks.members
    tolerance_s = apex_tolerance_s(peaks.trace)
    near = np.arange(
        *np.searchsorted(members.apex_s, anchor.apex_s + np.array([-1, 1]) * tolerance_s)
    )
    distance_s = np.abs(members.apex_s[near] - anchor.apex_s)
    near = near[np.lexsort((np.abs(members.height[near] - anchor.height), distance_s))]
    if not near.size:
        return None
    nearest = near[0]
    is_unchanged = (members.apex_s[nearest], members.height[nearest]) == (
        anchor.apex_s,
        anchor.height,
    )
    if not is_unchanged:
        near = near[[_is_same_kind(peaks, int(members.peak_id[i]), anchor) for i in near]]
        compounds = {int(i) for i in members.peak_id[near] if i in peaks.deconvolved}
        if not near.size or (len(compounds) > 1 and not anchor.ions):
            return None
    peak_id = int(members.peak_id[near[0]])
    apex_height = members.height[tallest_member(peaks, peak_id)]
    is_apex = members.height[near[0]] >= _LEAST_SHARE_OF_APEX * apex_height
    return peak_id if is_apex or any_member else None


def _is_same_kind(peaks: Peaks, peak_id: int, anchor: Anchor) -> bool:
    if not anchor.ions:
        return True
    if peak_id not in peaks.deconvolved:
        return False
    before, now = dict(anchor.ions), dict(_strongest_ions(peaks.deconvolved[peak_id]))
    shared = sum(intensity * now.get(mz, 0.0) for mz, intensity in before.items())
    lengths = np.linalg.norm([*before.values()]) * np.linalg.norm([*now.values()])
    return bool(shared > _SAME_SPECTRUM_COSINE * lengths)


def _strongest_ions(spectrum: Spectrum) -> tuple[tuple[float, float], ...]:
    strongest = np.argsort(-spectrum.intensity, kind="stable")[:_ANCHOR_IONS]
    return tuple((float(spectrum.mz[i]), float(spectrum.intensity[i])) for i in strongest)
