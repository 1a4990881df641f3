"""From 1D peaks and their 2D peaks to areas."""

from typing import NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.peaks.one_dimensional import ScanPeaks
from napari_gcxgc.peaks.prominence import tallest_of
from napari_gcxgc.peaks.soft_watershed import Memberships
from napari_gcxgc.processing.baseline.correction import CorrectedSignal

_MOST_PEAKS_A_STRETCH = 6
# A slice's region is where its peak holds this share.
_REGION_SHARE = 0.4
# A slice under this many deviations of the smoothed noise is a crumb.
_LEAST_SLICE_DEVIATIONS = 2.5


class Slices(NamedTuple):
    """What 2D peaks hold of the trace, in scans and in order of time. `peak` counts from 0."""

    apex: Floats
    start: Ints
    end: Ints
    height: Floats
    area: Floats
    peak: Ints

    @property
    def tops(self) -> Ints:
        """For each 2D peak, its tallest slice."""
        return tallest_of(self.peak, self.height)

    def take(self, which: Bools | Ints) -> "Slices":
        return Slices._make(column[which] for column in self)


def whole_slices(
    peaks: ScanPeaks, top: Ints, signal: CorrectedSignal, *, valley_to_valley: bool
) -> Slices:
    """Integrate each 1D peak over its region by trapezoids, and give it whole to its `top`.

    This is the integration of Peters et al. (2007a).
    """
    start, end, values = peaks.start, peaks.end, signal.corrected
    before_end = np.add.reduceat(values, np.column_stack([start, end]).ravel())[::2]
    area = before_end + (values[end] - values[start]) / 2
    if valley_to_valley:
        valleys = np.maximum(signal.smoothed[start], 0) + np.maximum(signal.smoothed[end], 0)
        area -= valleys * (end - start) / 2
    kept = (top >= 0) & (end > start) & (area > 0)
    return Slices(peaks.apex, start, end, peaks.height, area, top).take(kept)


def watershed_slices(
    peaks: ScanPeaks, tops: Ints, signal: CorrectedSignal, shared: Memberships
) -> Slices:
    """Sum each 2D peak's shares of the scans, from one valley of the trace to the next.

    A slice's region leaves out the ends at which its peak's share has faded, or is in the noise.
    """
    counts = shared.counted > 0
    is_edge = np.diff(counts, prepend=False, append=False)
    valleys = (peaks.end[:-1] + peaks.start[1:]) // 2
    is_edge[((valleys + shared.lead) // shared.scans).clip(0, counts.size)] = True
    edges = np.flatnonzero(is_edge)
    stretches = np.column_stack([edges[:-1], edges[1:]])[counts[edges[:-1]]]
    places = np.empty((len(stretches) * _MOST_PEAKS_A_STRETCH, 4), dtype=np.int64)
    sums = np.zeros((len(places), 3))
    level, smoothed_share = signal.noise.level, signal.noise.smoothed_share
    count = _sum_memberships(
        stretches, signal.corrected, signal.smoothed, level, smoothed_share, *shared, places, sums
    )
    (peak, scan, start, end), (area, height, _) = places[:count].T, sums[:count].T

    # Where a slice's highest scan is a 1D peak's, that has the finer apex and height.
    nearest = np.searchsorted((peaks.apex[:-1] + peaks.apex[1:]) / 2, scan)
    top_scan = peaks.apex[tops][peak]
    is_top = (start - shared.scans <= top_scan) & (top_scan <= end + shared.scans)
    nearest[is_top] = tops[peak[is_top]]
    is_apex = is_top | (np.abs(peaks.apex[nearest] - scan) <= 1)
    apex = np.where(is_apex, peaks.apex[nearest], scan).clip(start, end)
    height = height * np.where(is_apex, (peaks.height / peaks.smoothed_height)[nearest], 1)
    tallest = peaks.height[tops][peak]
    height = np.where(is_top, tallest, np.minimum(height, tallest * (1 - 1e-6)))

    # Crumbs in the noise would only fray the outlines. Their area goes to the peak's other slices.
    noise = signal.noise.smoothed_share * signal.noise.level[scan]
    is_kept = (area > 0) & (is_top | (height > _LEAST_SLICE_DEVIATIONS * noise))
    whole, held = (np.bincount(peak, area * counts) for counts in (area > 0, is_kept))
    area = area * (whole / np.maximum(held, 1e-300))[peak].clip(0, 1e6)
    kept = np.flatnonzero(is_kept & (np.bincount(peak, is_top & is_kept) > 0)[peak])
    kept = kept[np.argsort(apex[kept], kind="stable")]
    return Slices(apex, start, end, height, area, peak).take(kept)


@kernel
def _sum_memberships(
    stretches: Ints,
    corrected: Floats,
    smoothed: Floats,
    level: Floats,
    smoothed_share: float,
    scans: int,
    lead: int,
    first: Ints,
    second: Ints,
    share: Floats,
    counted: Floats,
    places: Ints,
    sums: Floats,
) -> int:
    """Fill a row for each peak in each stretch of cells, and return how many there are.

    `places` gets the peak, its highest scan and its region; `sums` its area, height and share.
    """
    count, last = 0, corrected.size - 1
    for stretch in range(len(stretches)):
        row = first_row = count
        for cell in range(stretches[stretch, 0], stretches[stretch, 1]):
            start, stop = max(cell * scans - lead, 0), min((cell + 1) * scans - lead, last + 1)
            for turn in range(2 if share[cell] < 1 else 1):
                peak = second[cell] if turn else first[cell]
                part = counted[cell] * (1 - share[cell] if turn else share[cell])
                row = first_row
                while row < count and places[row, 0] != peak:
                    row += 1
                if row == len(places):
                    continue
                if row == count:
                    places[row, 0], places[row, 1], count = peak, start, count + 1
                shown = part * (
                    max(smoothed[start] / smoothed_share, corrected[start] / 6) > level[start] / 2
                )
                if shown >= sums[row, 2] and sums[row, 2] < _REGION_SHARE:
                    places[row, 2], sums[row, 2] = start, shown
                if shown >= min(sums[row, 2], _REGION_SHARE):
                    places[row, 3] = min(stop, last)
                for scan in range(start, stop):
                    sums[row, 0] += part * corrected[scan]
                    if part * smoothed[scan] > sums[row, 1]:
                        sums[row, 1], places[row, 1] = part * smoothed[scan], scan
    return count
