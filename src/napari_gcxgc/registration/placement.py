"""Where the points of a template lie on a run: by alignment, and by pins that the user sets.

Points are rows of (rt1_min, rt2_s) on the map of the template's phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.template import Aligned, Ions, Landmark, Template
from napari_gcxgc.registration.alignment import LANDMARKS, align, meets_peak_for_peak
from napari_gcxgc.registration.displacement import likely_offsets_s, match_by_spectra, reach_s
from napari_gcxgc.registration.peak_list import MATCHED_IONS, PeakList
from napari_gcxgc.registration.warp import Warp, retention_offsets, wrapped

# In modulations and as shares of the period.
_PIN_REACH = (40.0, 0.15)
_PIN_ERROR = (3.0, 0.03)
_PIN_REACH_SHARES = (1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
# An alignment a carbon number off loses only the ends of each series, so the right one need not
# match more anchors.
_ABOUT_AS_MANY = 0.9
_PATTERN_ERROR = (4.0, 0.06)
_LEAST_PATTERN_CORRELATION = 0.25
_PATTERN_BLUR = (2.0, 0.02)
_PATTERN_MODULATIONS, _PATTERN_TURN_BINS = 15, 100


@dataclass(frozen=True, eq=False)
class Placement:
    """A chain of warps, and a local correction that takes each pin exactly to its place.

    Attributes
    ----------
    scatter_s
        What is left between matched peaks, in each dimension.
    pins
        Pins × (on the template, on the run) × (rt1_min, rt2_s).
    pin_share
        The share of their greatest reach over which the pins act.
    """

    aligned: Aligned
    warps: tuple[Warp, ...] = ()
    scatter_s: tuple[float, float] = (0.0, 0.0)
    pins: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    pin_share: float = 1.0

    def move(self, rt1_min: Floats, rt2_s: Floats) -> tuple[Floats, Floats]:
        """Return the run's retention times for those of the template."""
        points = np.column_stack([rt1_min, rt2_s])
        moved = self.warped(points)
        if len(self.pins):
            # Interpolation by Gaussian radial basis functions, which fades away from the pins.
            starts, ends = self.pins[:, 0], self.pins[:, 1]
            misses, period_s = ends - self.warped(starts), self.warps[0].period_s
            # A reach no shorter than the pull keeps the map from folding over.
            reach = self.pin_share * np.multiply(_PIN_REACH, [period_s / 60, period_s])
            reach = np.maximum(reach, np.abs(misses).max(axis=0))

            def kernel(places: Floats) -> Floats:
                return np.exp(-0.5 * (((places[:, None] - starts) / reach) ** 2).sum(axis=2))

            gram = kernel(starts) + 1e-4 * np.eye(len(starts))
            moved = moved + kernel(points) @ np.linalg.solve(gram, misses)
        return moved[:, 0], moved[:, 1]

    def warped(self, points: Floats) -> Floats:
        """Return where points lie on the run, without the pins."""
        for warp in self.warps:
            points = np.column_stack(warp.to_run(*points.T))
        return points


def centres(peaks: PeakList, period_s: float, phase_s: float) -> Floats:
    """Return the centres of peaks as points. `rt1_min` may lie between two modulations."""
    rt2_s = (peaks.slice_s - phase_s) % period_s
    return np.column_stack([(peaks.time_s - rt2_s) / 60, rt2_s])


def offsets_s(points: Floats, peaks: PeakList, period_s: float, phase_s: float) -> Floats:
    """Return dimensions × points × peaks: how much later each peak is, the short way round."""
    later_s = peaks.time_s - (60 * points[:, :1] + points[:, 1:])
    return np.array(retention_offsets(later_s, peaks.slice_s - phase_s - points[:, 1:], period_s))


def rounded_ions(mz: Floats, intensity: Floats) -> Ions:
    """Return a spectrum's strongest ions in order of m/z, with the base ion at 999."""
    scaled = np.rint(999 * intensity / max(float(intensity.max(initial=0.0)), 1e-30))
    kept = np.argsort(-scaled, kind="stable")[:MATCHED_IONS]
    return tuple(sorted((round(float(mz[i]), 4), float(scaled[i])) for i in kept if scaled[i] > 0))


def landmarks(peaks: PeakList, period_s: float, phase_s: float) -> tuple[Landmark, ...]:
    """Return the peaks that alignment uses, rounded for a file."""
    kept = peaks.strongest(LANDMARKS)
    anchors = []
    for row, (rt1_min, rt2_s) in enumerate(centres(kept, period_s, phase_s).round(4).tolist()):
        sizes = (kept.height[row], kept.sigma1_s[row], kept.sigma2_s[row])
        height, sigma1_s, sigma2_s = (float(f"{max(size, 1e-30):.4g}") for size in sizes)
        ions = rounded_ions(kept.mz[row], kept.intensity[row])
        anchors.append(Landmark(rt1_min, rt2_s, height, sigma1_s, sigma2_s, ions))
    return tuple(anchors)


def place(
    anchors: Sequence[Landmark],
    run: PeakList,
    period_s: float,
    phase_s: float,
    settings: StudySettings,
    pins: Floats | None = None,
) -> Placement:
    """Align a template's anchors with a run's peaks.

    Pins correct their own surroundings, as far as that costs no matches. The template is also
    aligned again close to where they put it, which rescues an alignment that failed or that came
    out a carbon number off.
    """
    can_align = bool(anchors) and settings.alignment != "none"

    def aligned_after(guide: Warp, limits: StudySettings) -> Placement | None:
        if not can_align:
            return None
        found = align(_as_peaks(anchors, (guide,)), run, period_s, phase_s, limits)
        if not found.is_found:
            return None
        warps = (guide, found.warp)
        moved = _as_peaks(anchors, warps)
        # Some shift unites any one peak with any other, so only its spectrum can vouch for it.
        has_evidence = found.matched > 1 or (moved.has_spectra and run.has_spectra)
        is_sure = has_evidence and meets_peak_for_peak(moved, run, period_s)
        return Placement(Aligned.YES if is_sure else Aligned.DOUBTFUL, warps, found.scatter_s)

    def aligned_near(guide: Warp, error: tuple[float, float]) -> Placement | None:
        most1_s, most2_s = np.multiply(error, period_s)
        return aligned_after(guide, replace(settings, max_shift1_s=most1_s, max_shift2_s=most2_s))

    identity = Warp.identity(period_s, phase_s)
    free = aligned_after(identity, settings)
    sure = free if free and free.aligned is Aligned.YES else None
    if pins is None or not len(pins):
        if sure or not can_align:
            return sure or Placement(Aligned.NOT_TRIED)
        # Without matching peaks, a warp can land a band or a carbon number off. So start from
        # the pattern as a whole, unless the user has limited the shift.
        if settings.max_shift1_s is None and settings.max_shift2_s is None:
            shift = _pattern_shift(_as_peaks(anchors, (identity,)), run, period_s, phase_s)
            free = aligned_near(shift, _PATTERN_ERROR) if shift else None
        return free or Placement(Aligned.FAILED)
    guide = _through(pins, period_s, phase_s)
    near = aligned_near(guide, _PIN_ERROR)
    points = np.reshape([(a.rt1_min, a.rt2_s) for a in anchors], (-1, 2))

    def count(placement: Placement) -> int:
        moved = np.column_stack(placement.move(*points.T))
        return matches(moved, run, placement.scatter_s, period_s, phase_s)[0].size

    def pull(placement: Placement) -> float:
        misses = pins[:, 1] - np.column_stack(placement.move(*pins[:, 0].T))
        return float(np.abs(misses * [60, 1] / np.multiply(_PIN_ERROR, period_s)).max())

    base = sure or near or Placement(Aligned.BY_HAND, (guide,))
    if sure and near and near.aligned is Aligned.YES and pull(near) < pull(sure) / 2:
        base = near if count(near) >= _ABOUT_AS_MANY * count(sure) else sure
    shares = _PIN_REACH_SHARES if base.aligned is Aligned.YES else (1.0,)
    options = (replace(base, aligned=Aligned.BY_HAND, pins=pins, pin_share=s) for s in shares)
    return max(options, key=count)


def locate(
    template: Template, placement: Placement, run: PeakList, period_s: float, least_cosine: float
) -> tuple[list[Floats], list[Floats]]:
    """Return for each anchor, and each named peak, the points where it may lie, likeliest first.

    With spectra, a compound that does not follow the warp is expected where it was surely found,
    or where its like are. Anchors and names are located together, so that no name takes the peak
    of an unnamed isomer.
    """
    count = len(template.anchors)
    lowest = min((anchor.height for anchor in template.anchors), default=1.0)
    wanted, rows = list(template.anchors), []
    points = np.reshape([(a.rt1_min, a.rt2_s) for a in wanted], (-1, 2))
    same_s = reach_s(np.zeros(2), run, (0.0, 0.0), period_s) / 2
    for peak in template.peaks:
        is_here = (np.abs(points - (peak.rt1_min, peak.rt2_s)) * [60, 1] < same_s).all(axis=1)
        same = [
            i for i in np.flatnonzero(is_here) if _may_be_one(peak.spectrum, wanted[i].spectrum)
        ]
        rows.append(same[0] if same else len(wanted))
        if not same:
            widths_s = peak.sigma1_s or 0.0, peak.sigma2_s or 0.0
            wanted.append(Landmark(peak.rt1_min, peak.rt2_s, lowest, *widths_s, peak.spectrum))
    found = _located(wanted, placement, run, period_s, least_cosine)
    return found[:count], [
        found[row]
        + np.subtract((peak.rt1_min, peak.rt2_s), (wanted[row].rt1_min, wanted[row].rt2_s))
        for peak, row in zip(template.peaks, rows, strict=True)
    ]


def _may_be_one(named: Ions, anchor: Ions) -> bool:
    """Tell whether a named peak has no spectrum, or shares its base ion with an anchor."""
    bases = [round(max(ions, key=lambda ion: ion[1])[0]) for ions in (named, anchor) if ions]
    return len(set(bases)) < 2


def _located(
    wanted: Sequence[Landmark],
    placement: Placement,
    run: PeakList,
    period_s: float,
    least_cosine: float,
) -> list[Floats]:
    """A pin does not move a sure match, unless it is set on that very peak."""
    points = np.reshape([(peak.rt1_min, peak.rt2_s) for peak in wanted], (-1, 2))
    placed = np.column_stack(placement.move(*points.T))
    if not (wanted and placement.warps) or placement.aligned is Aligned.DOUBTFUL:
        return list(placed[:, None])
    unmoved = _as_peaks(wanted, [Warp.identity(period_s, placement.warps[0].phase_s)])
    moved = _as_peaks(wanted, placement.warps)
    found = match_by_spectra(unmoved, moved, run, placement.scatter_s, period_s, least_cosine)
    apart_s = (points[found.ours, None] - placement.pins[:, 0]) * [60, 1]
    is_pinned = (np.abs(apart_s) < found.reach_s[:, None] / 2).all(axis=2).any(axis=1)
    pinned, held = found.ours[is_pinned], found.ours[~is_pinned]
    placed[held] = placement.warped(points[held])
    likely_s = likely_offsets_s(found.take(~is_pinned), moved, period_s)
    return [
        point[None] if row in pinned else point + likely_s[row] / [60, 1]
        for row, point in enumerate(placed)
    ]


def matches(
    points: Floats, run: PeakList, scatter_s: tuple[float, float], period_s: float, phase_s: float
) -> tuple[Ints, Ints]:
    """Return the points and peaks that are each other's nearest, and close."""
    if not len(points) or not len(run):
        return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    # At the full reach, most would meet a peak by chance in a fuel.
    close_s = reach_s(np.zeros(2), run, scatter_s, period_s) / 2
    distance = np.hypot(*offsets_s(points, run, period_s, phase_s) / close_s[:, None, None])
    rows, nearest = np.arange(len(points)), distance.argmin(axis=1)
    is_match = (distance.argmin(axis=0)[nearest] == rows) & (distance[rows, nearest] <= 1)
    return rows[is_match], nearest[is_match]


def _pattern_shift(
    anchors: PeakList, run: PeakList, period_s: float, phase_s: float
) -> Warp | None:
    """Return the small shift at which two blurred maps of peaks correlate best, if they do well."""
    edges = (
        np.arange(-_PATTERN_MODULATIONS - 0.5, _PATTERN_MODULATIONS + 1),
        np.linspace(-0.5, 0.5, _PATTERN_TURN_BINS + 1),
    )
    blur = np.multiply(_PATTERN_BLUR, (1, _PATTERN_TURN_BINS))

    def covariance(first: PeakList, second: PeakList) -> Floats:
        offsets = offsets_s(centres(first, period_s, phase_s), second, period_s, phase_s)
        counts, _ = np.histogramdd(offsets.reshape(2, -1).T / period_s, edges)
        return ndimage.gaussian_filter(counts - counts.mean(), blur, mode=("constant", "wrap"))

    shared = covariance(anchors, run)
    variances = covariance(anchors, anchors).max() * covariance(run, run).max()
    if not shared.max() > _LEAST_PATTERN_CORRELATION * np.sqrt(variances):
        return None
    best = np.unravel_index(shared.argmax(), shared.shape)
    first_s, second_s = (period_s * e[i : i + 2].mean() for e, i in zip(edges, best, strict=True))
    nodes_s = np.array([0.0, 1.0])
    return Warp(period_s, phase_s, nodes_s, np.full(2, first_s), np.full((2, 1), second_s))


def _through(pins: Floats, period_s: float, phase_s: float) -> Warp:
    """Return a shift that changes linearly along the run, fitted to pins."""
    times_s, shifts_s = pins[:, 0] @ [60, 1], (pins[:, 1] - pins[:, 0]) * [60, 1]
    nodes_s = np.array([times_s.min() - period_s, times_s.max() + period_s])
    later_s = times_s - times_s.mean()
    # Pins that are close together say little about a slope.
    slopes = later_s @ shifts_s / (later_s @ later_s + (5 * period_s) ** 2)
    at_nodes_s = shifts_s.mean(axis=0) + np.outer(nodes_s - times_s.mean(), slopes)
    return Warp(period_s, phase_s, nodes_s, at_nodes_s[:, 0], at_nodes_s[:, 1:])


def _as_peaks(anchors: Sequence[Landmark], warps: Sequence[Warp]) -> PeakList:
    numbers = [(a.rt1_min, a.rt2_s, a.height, a.sigma1_s, a.sigma2_s) for a in anchors]
    rt1_min, rt2_s, height, sigma1_s, sigma2_s = np.array(numbers).T
    for warp in warps:
        rt1_min, rt2_s = warp.to_run(rt1_min, rt2_s)
    time_s = 60 * rt1_min + rt2_s
    slice_s = time_s - wrapped(60 * rt1_min - warps[0].phase_s, warps[0].period_s)
    ions = np.zeros((len(anchors), max(len(a.spectrum) for a in anchors), 2))
    for row, anchor in enumerate(anchors):
        ions[row, : len(anchor.spectrum)] = np.reshape(anchor.spectrum, (-1, 2))
    ids = np.arange(len(anchors))
    # Alignment reads neither the volume nor the S/N, so the height stands in for both.
    sizes = (height, height, height, sigma1_s, sigma2_s)
    return PeakList(ids, slice_s, time_s, slice_s, *sizes, ions[:, :, 0], ions[:, :, 1])
