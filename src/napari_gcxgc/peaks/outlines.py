"""Where each peak holds most of the signal: what its outline shows, and what drawing changes.

The slices of two peaks overlap wherever they share scans. Their outlines do not.
"""

from typing import NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.peaks import Peaks

_SPECK_SHARE = 0.05
_PIECES_AN_OVERLAP = 6


class Outlines(NamedTuple):
    """Stretches of time in chains, each chain through neighbouring modulations of one peak.

    `rows` is the position of a stretch's peak in `peaks.ids`, and `step` its place in its chain.
    """

    rows: Ints
    start_s: Floats
    end_s: Floats
    step: Ints


def outlines_of(peaks: Peaks) -> Outlines:
    """Return what each outline holds, without specks that hold little beside a peak's volume."""
    trace = peaks.trace
    running = np.concatenate([[0.0], np.cumsum(trace.corrected)]) * trace.interval_s
    first, stop = peaks.member_scans
    is_held = peaks.is_ridge | (2 * peaks.members.area > running[stop] - running[first])
    rows, start_s, end_s = _stretches(*_divided(peaks, is_held), peaks.period_s)
    chain, step = _chains(rows, start_s, end_s, peaks.period_s)
    before, after = running[trace.times_s.searchsorted([start_s, end_s])]
    has_apex = (start_s <= peaks.apex_s[rows]) & (peaks.apex_s[rows] <= end_s)
    in_chain = np.bincount(chain, np.where(has_apex, np.inf, after - before))[chain]
    order = np.lexsort((step, chain))
    order = order[(in_chain >= _SPECK_SHARE * peaks.volumes[rows])[order]]
    return Outlines(rows[order], start_s[order], end_s[order], step[order])


def _divided(peaks: Peaks, is_held: Bools) -> tuple[Ints, Floats, Floats]:
    """Return the row, start and end of the pieces that slices keep where they overlap.

    A piece goes to the slice with the most signal there, h / (1 + z²/4)² at z standard deviations
    from its apex: a bell with long tails. Every peak keeps its own apex, and deconvolved
    compounds, which overlap by nature, are left whole.
    """
    members, rows, half_scan_s = peaks.members, peaks.member_rows, peaks.trace.interval_s / 2
    is_whole = np.isin(members.peak_id, list(peaks.deconvolved))
    slices, owner = members.take(is_held & ~is_whole), rows[is_held & ~is_whole]
    ends_s = [slices.start_s, slices.end_s]
    edges_s = np.unique(
        np.concatenate([*ends_s, peaks.apex_s - half_scan_s, peaks.apex_s + half_scan_s])
    )
    piece, _ = expand_ranges(*edges_s.searchsorted(ends_s))
    contested = np.flatnonzero(np.bincount(piece) > 1)
    inner_s = np.linspace(edges_s[contested], edges_s[contested + 1], _PIECES_AN_OVERLAP + 1)
    edges_s = np.union1d(edges_s, inner_s[1:-1])

    piece, rival = expand_ranges(*edges_s.searchsorted(ends_s))
    middle_s, height = (edges_s[piece] + edges_s[piece + 1]) / 2, slices.height[rival]
    sigma_s = np.maximum(
        slices.area[rival] / (height.clip(1e-300) * np.sqrt(2 * np.pi)), half_scan_s
    )
    signal = height / (1 + ((middle_s - slices.apex_s[rival]) / sigma_s) ** 2 / 4) ** 2
    is_apex = np.abs(middle_s - peaks.apex_s[owner[rival]]) < half_scan_s
    order = np.lexsort((-signal, ~is_apex, piece))
    won = order[np.diff(piece[order], prepend=-1) != 0]
    return (
        np.concatenate([owner[rival[won]], rows[is_whole]]),
        np.concatenate([edges_s[piece[won]], members.start_s[is_whole]]),
        np.concatenate([edges_s[piece[won] + 1], members.end_s[is_whole]]),
    )


def _stretches(
    rows: Ints, start_s: Floats, end_s: Floats, period_s: float
) -> tuple[Ints, Floats, Floats]:
    """Return each peak's stretches of time in order, with pieces that touch made one."""
    order = np.lexsort((start_s, rows))
    rows, start_s, end_s = rows[order], start_s[order], end_s[order]
    is_new = np.diff(rows, prepend=-1) != 0
    is_new[1:] |= start_s[1:] > end_s[:-1] + 1e-6
    first = np.flatnonzero(is_new)
    rows, start_s, end_s = rows[first], start_s[first], np.maximum.reduceat(end_s, first)
    # A stretch that goes on through several modulations would climb off the map.
    turn, which = expand_ranges(0 * rows, np.ceil((end_s - start_s) / period_s).astype(np.intp))
    start_s = start_s[which] + turn * period_s
    return rows[which], start_s, np.minimum(start_s + period_s, end_s[which])


def _chains(rows: Ints, start_s: Floats, end_s: Floats, period_s: float) -> tuple[Ints, Ints]:
    """Link stretches that lie side by side. Return the first of each one's chain, and its place."""
    count = rows.size
    apart_s = rows * (end_s.max(initial=0) - start_s.min(initial=0) + 3 * period_s)
    start_s, end_s = start_s + apart_s, end_s + apart_s
    after = np.searchsorted(start_s + end_s, start_s + end_s - 2 * period_s)
    near = np.clip([after - 1, after], 0, max(count - 1, 0))
    shared_s = np.minimum(end_s[near], end_s - period_s)
    shared_s -= np.maximum(start_s[near], start_s - period_s)
    shared_s[near >= np.arange(count)] = 0
    before = np.where(shared_s[0] > shared_s[1], near[0], near[1])
    shared_s = shared_s.max(axis=0)
    # Where a peak forks, the chain follows the wider branch.
    order = np.lexsort((-shared_s, before))
    linked = order[(np.diff(before[order], prepend=-1) != 0) & (shared_s[order] > 0)]
    chain, step = np.arange(count), np.zeros(count, dtype=np.intp)
    chain[linked], step[linked] = before[linked], 1
    while step[chain].any():
        step, chain = step + step[chain], chain[chain]
    return chain, step
