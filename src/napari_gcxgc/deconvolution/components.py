"""From a fitted profile and spectrum to a component with times, areas and a selective ion."""

import numpy as np

from napari_gcxgc.deconvolution.classification import signal_to_noise
from napari_gcxgc.deconvolution.flags import Verdict
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.parts import Part
from napari_gcxgc.deconvolution.scans import Scans
from napari_gcxgc.deconvolution.solving import Solution
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.deconvolution import Component
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.peaks import Peaks1D
from napari_gcxgc.model.spectrum import Spectrum

# A selective ion has this share of the base peak, which may be this much less selective and win.
_LEAST_ION_SHARE, _SIZE_BONUS = 0.05, 0.03
# A slice is listed from this height over the noise, and from this share of the tallest.
_SLICE_SNR, _SLICE_SHARE = 2.0, 0.002
# A slice starts and ends at this share of its height.
_PEAK_ENDS_AT_SHARE = 0.01


def component_of(part: Part, solution: Solution, scans: Scans, verdict: Verdict) -> Component:
    snr = signal_to_noise(part, solution.data)
    ion, selectivity = _selective_ion(part, solution.parts)
    is_there = part.spectrum != 0
    spectrum = Spectrum(scans.channels[is_there], part.spectrum[is_there])
    members = members_of(part.profile, scans.times_s, scans.durations_s, scans.layout, snr)
    return Component(
        scans.times_s,
        part.profile,
        spectrum,
        members,
        snr,
        float(scans.channels[ion]),
        selectivity,
        verdict.note,
        Flag.CUT in verdict.flags,
        part.relative_sd if part.is_compound else None,
        int(verdict.flags),
    )


def _selective_ion(part: Part, parts: list[Part]) -> tuple[int, float]:
    weight = np.abs(part.profile)
    own = weight @ weight * np.abs(part.spectrum)
    everything = sum(weight @ np.abs(other.profile) * np.abs(other.spectrum) for other in parts)
    return selective_ion(part.spectrum, own / np.maximum(everything, np.finfo(float).tiny))


def selective_ion(spectrum: Floats, share: Floats) -> tuple[int, float]:
    """Of the sizeable ions, take the one least shared under the peak; of equals, the largest."""
    size = np.abs(spectrum) / (np.abs(spectrum).max() or 1.0)
    ion = int(np.where(size >= _LEAST_ION_SHARE, share + _SIZE_BONUS * size, -1).argmax())
    return ion, float(share[ion])


def members_of(
    profile: Floats, times_s: Floats, durations_s: Floats, layout: Layout, snr: float
) -> Peaks1D:
    """Return a 1D peak for each modulation that stands out; the faint ones add to the nearest."""
    least_share = max(_SLICE_SNR / max(snr, 2 * _SLICE_SNR), _SLICE_SHARE)
    cuts = np.split(np.arange(profile.size), np.flatnonzero(np.diff(layout.modulation)) + 1)
    heights = np.array([profile[cut].max() for cut in cuts])
    kept = np.flatnonzero(heights >= min(least_share * heights.max(), heights.max()))
    nearest = np.abs(np.arange(len(cuts))[:, None] - kept).argmin(axis=1)
    areas = np.bincount(nearest, [profile[cut] @ durations_s[cut] for cut in cuts])
    apex_s, start_s, end_s, height = np.array(
        [_outline(times_s[cuts[index]], profile[cuts[index]]) for index in kept]
    ).T
    return Peaks1D(
        apex_s, start_s, end_s, height, areas.astype(float), np.zeros(kept.size, dtype=np.int64)
    )


def _outline(times_s: Floats, values: Floats) -> tuple[float, float, float, float]:
    """Return the apex, start, end and height of one 1D peak."""
    top = int(values.argmax())
    apex_s, height = times_s[top], values[top]
    if 0 < top < values.size - 1:
        before, after = values[top - 1], values[top + 1]
        if (bend := 2 * height - before - after) > 0:
            shift = (after - before) / (2 * bend)
            apex_s += shift * (times_s[top + 1] - times_s[top - 1]) / 2
            height += shift * (after - before) / 4
    low = np.flatnonzero(values <= _PEAK_ENDS_AT_SHARE * height)
    start, end = low[low < top].max(initial=0), low[low > top].min(initial=values.size - 1)
    return apex_s, times_s[start], times_s[end], height
