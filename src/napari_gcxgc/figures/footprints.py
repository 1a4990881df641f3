"""Peaks on a map: markers, smooth outlines, what was integrated, and the 1D peaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.figures.marks import Lines, Markers, joining, path_segments
from napari_gcxgc.figures.peak_contours import peak_contours
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, fold_offset, retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.region import Region
from napari_gcxgc.peaks.outlines import Outlines, outlines_of

QUIET_COLOUR = "#ffffffb0"

_MARKER_PX = (3.8, 5.8)
# An outline ends this far beyond its outermost modulations, narrowed by this share on each side.
_CAP_MODULATIONS, _CAP_TAPER = 0.47, 0.15
_BOX_HALF_WIDTH = 0.42


@dataclass(frozen=True, eq=False)
class Footprints:
    """What was integrated for each peak. An area in several parts has several rings.

    A ring passes through the start and the end of each stretch, in the middle of its modulation.
    So, drawn as a `Region`, it holds exactly the stretches of the peak's outline.

    Attributes
    ----------
    corners
        Corners × (rt1_min, rt2_s), ring after ring. `rt2_s` goes on across the fold's edge.
    offsets
        Ring i has the corners `offsets[i]:offsets[i + 1]`.
    rows
        For each ring, the position of its peak in `peaks.ids`.
    """

    peaks: Peaks
    corners: Floats
    offsets: Ints
    rows: Ints
    stretches: Outlines

    def peak_at(self, time_s: float) -> int | None:
        """Return the id of the peak whose outline holds a time since injection."""
        rows, start_s, end_s, _ = self.stretches
        holding = np.flatnonzero((start_s <= time_s) & (time_s <= end_s))
        # The outlines of compounds overlap, and a far tail must not win over an apex.
        modulations, _ = fold_offset(self.peaks.apex_s[rows[holding]] - time_s, self.peaks.period_s)
        off_s = np.abs((start_s + end_s)[holding] / 2 - time_s)
        nearest = holding[np.lexsort((off_s, np.abs(modulations)))]
        return int(self.peaks.ids[rows[nearest[0]]]) if nearest.size else None

    def rings(self, ids: Sequence[int]) -> list[Floats]:
        """Return the corners of each ring of some peaks."""
        chosen = np.flatnonzero(np.isin(self.peaks.ids[self.rows], ids))
        return [self.corners[self.offsets[ring] : self.offsets[ring + 1]] for ring in chosen]

    def region(self, peak_id: int) -> Region:
        """Return a peak's outline as one polygon. Bridges without width join several rings."""
        if not (rings := self.rings([peak_id])):
            raise GcxgcError(f"There is no peak {peak_id}.")
        home = rings[0][:1]
        tours = [rings[0], *(np.concatenate([home, ring, ring[:1]]) for ring in rings[1:])]
        return Region(tuple(map(tuple, np.concatenate(tours))), phase_s=self.peaks.phase_s)

    def contours(self, ids: ArrayLike) -> Floats:
        """Return the smooth outlines of some peaks, as peaks × corners × (rt1_min, rt2_s)."""
        return peak_contours(self.peaks, self.stretches, np.isin(self.peaks.ids, ids))

    def outlines(self, ids: ArrayLike, colour: str = QUIET_COLOUR) -> Lines:
        return Lines(path_segments(self.contours(ids)), colour, 1.0, fades=True)


def footprints(peaks: Peaks) -> Footprints:
    """Return the outlines of all peaks, on a map of their phase."""
    period_s = peaks.period_s
    rows, start_s, end_s, step = stretches = outlines_of(peaks)
    first = np.flatnonzero(step == 0)
    lengths = np.diff(first, append=step.size)
    ring = np.repeat(np.arange(first.size), lengths)
    first_min, _ = retention_times((start_s + end_s)[first] / 2, period_s, peaks.phase_s)
    rt1_min = first_min[ring] + step * period_s / 60
    low_s, high_s = start_s - 60 * rt1_min, end_s - 60 * rt1_min

    # Each ring: the starts from left to right, a cap, the ends from right to left, and a cap.
    offsets = np.concatenate([[0], np.cumsum(2 * lengths + 4)])
    corners = np.empty((offsets[-1], 2))
    corners[offsets[ring] + 1 + step] = np.column_stack([rt1_min, low_s])
    corners[offsets[ring + 1] - 2 - step] = np.column_stack([rt1_min, high_s])
    taper_s, cap_min = _CAP_TAPER * (high_s - low_s), _CAP_MODULATIONS * period_s / 60
    left, right = first, first + lengths - 1
    for place, end, side, rt2_s in (
        (offsets[:-1], left, -1, low_s + taper_s),
        (offsets[:-1] + lengths + 1, right, 1, low_s + taper_s),
        (offsets[:-1] + lengths + 2, right, 1, high_s - taper_s),
        (offsets[1:] - 1, left, -1, high_s - taper_s),
    ):
        corners[place] = np.column_stack([rt1_min[end] + side * cap_min, rt2_s[end]])
    return Footprints(peaks, corners, offsets, rows[first], stretches)


def apex_markers(points: Floats, volumes: Floats, shown: Bools) -> Markers:
    """Return markers that thin out, and whose diameter grows with the logarithm of the volume."""
    size = np.log(np.maximum(volumes, 1e-300))
    low, high = np.percentile(size, [10, 99.5]) if size.size else (0.0, 0.0)
    share = np.clip((size - low) / (high - low), 0, 1) if high > low else np.full(size.size, 0.5)
    size_px = np.interp(share, (0, 1), _MARKER_PX)
    return Markers(points[shown], size_px=size_px[shown], weights=volumes[shown])


def slice_boxes(chrom: Chromatogram, peaks: Peaks, shown: Bools) -> Lines:
    """Return a box round each 1D peak, nearly one modulation wide, with a bar at its apex."""
    members = peaks.members.take(shown[peaks.member_rows] & peaks.is_ridge)
    rt1_min, rt2_s = chrom.retention_times(members.apex_s)
    low, high = rt2_s + members.start_s - members.apex_s, rt2_s + members.end_s - members.apex_s
    across = np.array([1, -1, -1, 1, 1, -1, -1]) * _BOX_HALF_WIDTH * chrom.period_s / 60
    up = np.column_stack([rt2_s, rt2_s, low, low, high, high, rt2_s])
    return Lines(path_segments(np.stack([rt1_min[:, None] + across, up], axis=-1)), "#ffffffa0", 1)


def merging_lines(chrom: Chromatogram, peaks: Peaks, shown: Bools) -> Lines:
    """Return the lines that join the 1D apexes of each 2D peak."""
    members = peaks.members.take(shown[peaks.member_rows] & peaks.is_ridge)
    order = np.argsort(members.peak_id, kind="stable")
    apex_s, joined = members.apex_s[order], np.diff(members.peak_id[order]) == 0
    return Lines(joining(chrom, apex_s[:-1][joined], apex_s[1:][joined]), "white", 1.4)
