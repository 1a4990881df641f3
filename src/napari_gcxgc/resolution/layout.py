"""Peaks as flat arrays for the vicinity search, with all positions in scans."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.processing.smoothing import between_scans, gentle_half_window, savitzky_golay

_SIGMAS_PER_WIDTH = 4
# A peak within one modulation is still as wide as that modulation.
_LEAST_SIGMA1_MODULATIONS = 0.3


class Layout(NamedTuple):
    """A 2D peak is its row in the peak table. A point of the map is a position in the trace.

    One period further along the trace is the next modulation at the same second-dimension
    time, so the map is a cylinder and has no edge.
    """

    surface: Floats
    period: float
    # 2D peaks
    top: Floats
    top_height: Floats
    width1_modulations: Floats
    width2: Floats
    # 1D peaks, grouped by 2D peak: those of row r are first_member[r]:first_member[r + 1]
    first_member: Ints
    member_apex: Floats
    member_column: Ints  # modulations from the 2D peak's top
    # 1D apexes by position
    apex: Floats
    apex_row: Ints
    # 1D regions by start
    start: Floats
    end: Floats
    furthest_end: Floats
    region_row: Ints
    # Merging lines, cut into pieces from one modulation to the next, by position
    line_from: Floats
    line_step: Floats
    line_heights: Floats
    line_row: Ints
    longest_step: float


def lay_out(peaks: Peaks) -> Layout:
    """Arrange peaks for the search."""
    trace = peaks.trace
    period = peaks.period_s / trace.interval_s
    # A hidden compound can be fainter than the noise of the total signal, but not of the fit.
    signal = peaks.parts.peaks if peaks.are_compounds else trace.corrected
    surface = savitzky_golay(signal, gentle_half_window(trace.sigma2_s / trace.interval_s))
    peaks = _without_buried_slices(peaks.ridges, surface)
    members, row = peaks.members, peaks.member_rows
    apex, start, end = (
        (times_s - trace.times_s[0]) / trace.interval_s
        for times_s in (members.apex_s, members.start_s, members.end_s)
    )
    # A deconvolved compound is lower than the surface, which holds its neighbours too.
    height = np.maximum(members.height, between_scans(surface, apex))
    tallest = peaks.tallest_members
    column = np.rint((apex - apex[tallest][row]) / period).astype(np.int64)

    weight = np.maximum(members.area, 1e-300)
    total = np.bincount(row, weight, len(peaks))
    mean = np.bincount(row, weight * column, len(peaks)) / total
    sigma1 = np.sqrt(np.bincount(row, weight * (column - mean[row]) ** 2, len(peaks)) / total)
    sigma2_s = weight[tallest] / np.maximum(members.height[tallest], 1e-300) / np.sqrt(2 * np.pi)

    grouped = np.lexsort((apex, row))
    by_apex, by_start = np.argsort(apex, kind="stable"), np.argsort(start, kind="stable")
    lines = _lines(row[grouped], column[grouped], apex[grouped], height[grouped], period)
    return Layout(
        surface,
        period,
        apex[tallest],
        height[tallest],
        _SIGMAS_PER_WIDTH * np.maximum(sigma1, _LEAST_SIGMA1_MODULATIONS),
        _SIGMAS_PER_WIDTH * np.clip(sigma2_s / trace.interval_s, 0.5, period),
        np.searchsorted(row[grouped], np.arange(len(peaks) + 1)),
        apex[grouped],
        column[grouped],
        apex[by_apex],
        row[by_apex],
        start[by_start],
        end[by_start],
        np.maximum.accumulate(end[by_start]),
        row[by_start],
        *lines,
        float(np.abs(lines[1]).max(initial=0)),
    )


def _without_buried_slices(peaks: Peaks, surface: Floats) -> Peaks:
    """Keep a deconvolved compound's top, and the slices in which it is most of the signal.

    A trajectory from a slice under a neighbour starts beyond the valley, and would give V = 0.
    """
    trace, members = peaks.trace, peaks.members
    total = between_scans(surface, (members.apex_s - trace.times_s[0]) / trace.interval_s)
    is_buried = np.isin(members.peak_id, list(peaks.deconvolved)) & (members.height < total / 2)
    is_buried[peaks.tallest_members] = False
    return replace(peaks, members=members.take(~is_buried)) if is_buried.any() else peaks


def _lines(
    row: Ints, column: Ints, apex: Floats, height: Floats, period: float
) -> tuple[Floats, Floats, Floats, Ints]:
    spans = np.where(np.diff(row) == 0, np.diff(column), 0)
    a = np.repeat(np.arange(spans.size), spans)
    piece = np.arange(a.size) - np.repeat(np.cumsum(spans) - spans, spans)
    pace, rise = (np.diff(values)[a] / spans[a] for values in (apex, height))
    line_from = apex[a] + piece * pace
    heights = height[a, None] + (piece[:, None] + np.arange(2)) * rise[:, None]
    order = np.argsort(line_from, kind="stable")
    return line_from[order], (pace - period)[order], heights[order], row[a][order]
