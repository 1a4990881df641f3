"""Which peaks are neighbours, and the saddle between them (Peters et al. 2007).

A trajectory starts at a position in the trace, and goes `columns` modulations along the first
dimension and `rise` scans along the second.
"""

import numpy as np
from numba import njit

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.peaks.layout import Layout

FREE = -1
CROSSES_OWN_LINE = -2


@njit(cache=True, nogil=True)
def offset_between(layout: Layout, a: int, b: int) -> tuple[int, float]:
    """Return the columns and the rise from one top to another, the short way round."""
    columns = round((layout.top[b] - layout.top[a]) / layout.period)
    return columns, layout.top[b] - layout.top[a] - columns * layout.period


@njit(cache=True, nogil=True)
def pairs_in_reach(layout: Layout, first: int, last: int, order: Ints, reach: float) -> Ints:
    """Return the pairs within reach whose wider peak is among the rows first:last.

    `order` sorts the rows by time. Searching from the wider peak keeps the time linear.
    """
    tops, width1, width2 = layout.top[order], layout.width1_modulations, layout.width2
    pairs = []
    for a in range(first, last):
        span = (reach * width1[a] + 1) * layout.period
        low, high = np.searchsorted(tops, np.array([layout.top[a] - span, layout.top[a] + span]))
        for b in order[low:high]:
            if width1[b] > width1[a] or (width1[b] == width1[a] and b >= a):
                continue
            columns, rise = offset_between(layout, a, b)
            along, across = columns / (width1[a] + width1[b]), rise / (width2[a] + width2[b])
            if 2 * np.hypot(along, across) <= reach:
                pairs.append(min(a, b))
                pairs.append(max(a, b))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


@njit(cache=True, nogil=True)
def height_at(surface: Floats, period: float, origin: float, column: float, rise: float) -> float:
    """Interpolate the surface linearly, between scans and between modulations."""
    whole = np.floor(column)
    height = 0.0
    for side in range(2):
        position = min(max(origin + (whole + side) * period + rise, 0.0), surface.size - 1.0)
        scan = min(int(position), surface.size - 2)
        value = surface[scan] + (position - scan) * (surface[scan + 1] - surface[scan])
        height += value * (column - whole if side else 1 - column + whole)
    return height


@njit(cache=True, nogil=True)
def obstacle(layout: Layout, a: int, b: int, origin: float, columns: int, rise: float) -> int:
    """Return the row of a third peak that blocks a trajectory, else FREE or CROSSES_OWN_LINE."""
    if columns < 0:
        origin, columns, rise = origin + columns * layout.period + rise, -columns, -rise
    if columns == 0:
        for i in range(np.searchsorted(layout.apex, origin + min(rise, 0.0)), layout.apex.size):
            if layout.apex[i] >= origin + max(rise, 0.0):
                break
            if layout.apex_row[i] != a and layout.apex_row[i] != b:
                return layout.apex_row[i]
        return FREE

    verdict, step = FREE, rise / columns
    for column in range(columns):
        here = origin + column * (layout.period + step)
        if column > 0:
            i = int(np.searchsorted(layout.start, here, side="right")) - 1
            while i >= 0 and layout.furthest_end[i] >= here:
                if layout.end[i] >= here and layout.region_row[i] not in (a, b):
                    return layout.region_row[i]
                i -= 1
        slack = abs(step) + layout.longest_step
        for i in range(np.searchsorted(layout.line_from, here - slack), layout.line_from.size):
            gap = layout.line_from[i] - here
            if gap > slack:
                break
            next_gap = gap + layout.line_step[i] - step
            if gap * next_gap > 0:
                continue
            if layout.line_row[i] not in (a, b):
                return layout.line_row[i]
            # Meeting an own line at an apex is how every trajectory starts and ends.
            if min(abs(gap), abs(next_gap)) > 1e-6:
                at = gap / (gap - next_gap)
                line = (1 - at) * layout.line_heights[i, 0] + at * layout.line_heights[i, 1]
                if height_at(layout.surface, layout.period, here, at, at * step) < line:
                    verdict = CROSSES_OWN_LINE
    return verdict


@njit(cache=True, nogil=True)
def lowest_point(
    surface: Floats, period: float, origin: float, columns: int, rise: float, give_up: float
) -> tuple[float, float]:
    """Return a trajectory's minimum and how far along it lies. Stops at or below `give_up`."""
    strips = max(abs(columns), 1)
    points = strips * max(int(np.ceil(abs(rise) / strips)), 2)
    lowest, where = np.inf, 0.0
    for point in range(points + 1):
        along = point / points
        height = height_at(surface, period, origin, along * columns, along * rise)
        if height < lowest:
            lowest, where = height, along
            if lowest <= give_up:
                return lowest, where
    if columns == 0 and 0 < where < 1:
        # Between unequal peaks, V depends on where the valley is to a fraction of a scan.
        scan = min(max(round(origin + where * rise), 2), surface.size - 3)
        scan += int(surface[scan - 1 : scan + 2].argmin()) - 1
        before, middle, after = surface[scan - 1], surface[scan], surface[scan + 1]
        if middle <= min(before, after) and middle < max(before, after):
            shift = (before - after) / (2 * (before - 2 * middle + after))
            lowest = middle - (before - after) * shift / 4
            where = min(max((scan + shift - origin) / rise, 0.0), 1.0)
    return lowest, where


@njit(cache=True, nogil=True)
def _both_span(layout: Layout, a: int, b: int, i: int, j: int) -> bool:
    """Tell whether each of two peaks, topped in one modulation, is seen in those of i and j.

    The valley is then measured in these modulations. Interpolating between them could only
    blur it, by the drift from one to the next.
    """
    column, first = layout.member_column, layout.first_member
    a_spans = column[first[a]] <= column[j] <= column[first[a + 1] - 1]
    return a_spans and column[first[b]] <= column[i] <= column[first[b + 1] - 1]


@njit(cache=True, nogil=True)
def saddles(layout: Layout, pairs: Ints) -> Floats:
    """Return, for each pair, the saddle and the straight line's minimum; NaN if no neighbours.

    Each of the two is three columns: height, then modulations and scans from the first top.
    """
    found = np.full((len(pairs), 6), np.nan)
    surface, period = layout.surface, layout.period
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        top_columns, top_rise = offset_between(layout, a, b)
        # A blurred trajectory, or one across an own line, counts only if there is no other.
        best, best_is_good = -np.inf, False
        for i in range(layout.first_member[a], layout.first_member[a + 1]):
            origin = layout.member_apex[i]
            for j in range(layout.first_member[b], layout.first_member[b + 1]):
                columns = top_columns + layout.member_column[j] - layout.member_column[i]
                blurred = top_columns == 0 and columns != 0 and _both_span(layout, a, b, i, j)
                if blurred and best_is_good:
                    continue
                rise = layout.member_apex[j] - origin - columns * period
                give_up = best if best_is_good else -np.inf
                height, along = lowest_point(surface, period, origin, columns, rise, give_up)
                if height <= give_up:
                    continue
                verdict = obstacle(layout, a, b, origin, columns, rise)
                is_good = verdict == FREE and not blurred
                if is_good or (verdict < 0 and not best_is_good and height > best):
                    best, best_is_good = height, is_good
                    start_rise = origin - layout.top[a] - layout.member_column[i] * period
                    found[pair, 0] = height
                    found[pair, 1] = layout.member_column[i] + along * columns
                    found[pair, 2] = start_rise + along * rise
        if best > -np.inf:
            height, along = lowest_point(
                surface, period, layout.top[a], top_columns, top_rise, -np.inf
            )
            found[pair, 3], found[pair, 4] = height, along * top_columns
            found[pair, 5] = along * top_rise
    return found
