"""Dividing the signal of each scan among the 2D peaks around it.

A slice in the valley between two peaks holds some of each. Given whole to one, it would change
sides at the least disturbance. So the map is flooded downwards from the tops, and each scan takes
the weighted mean of the shares of its higher neighbours: the chance that a random walk uphill
ends on each top (Grady 2006).

At a peak's foot, noise and other compounds are as high as the peak itself. There a scan counts
only as far as a falling tail explains it, and the rest is unresolved.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.compiling import inner, unchecked_kernel
from napari_gcxgc.peaks.one_dimensional import ScanPeaks
from napari_gcxgc.processing.baseline.correction import CorrectedSignal
from napari_gcxgc.processing.sampling import Sampling

FOOT_SHARE = 0.04
"""A peak's foot is what lies under this share of its height, or within a few times the noise."""

_FOOT_DEVIATIONS = 3.0
# The time constants of the slowest tails.
_TAIL_MODULATIONS, _TAIL_SIGMAS = 7.0, 6.0
# Smoothing rings at the foot of a giant peak. It may lower a scan by only this many deviations.
_RINGING_DEVIATIONS = 4
# Floats of one sign sort like their bits. Without the last 15, there are 256 levels to a doubling.
_LEVEL_SHIFT = 15
# The flood sinks by 4 % for each σ that it travels, so that rivals meet inside a plateau.
_LEVELS_A_SIGMA = 16
# The surface is raised by this much of its noise, or a tail would end at its first dip. On it, a
# cell begins to count at the first of these heights, and counts whole from the second.
_RAISE, _UNSEEN, _SEEN = 0.8, 0.6, 1.27
# Wide peaks are shared in cells of several scans, each at most this many σ.
_CELL_SIGMAS = 0.75
# The weight of a step to another modulation against one of σ within it, and of a level step.
_ACROSS_WEIGHT, _LEVEL_WEIGHT = 0.3, 0.03
# The most that a Gaussian is taken to exceed a cell.
_MOST_EXCESS = 6.0
# A peak that holds this share of a cell holds all of it.
_WHOLE_SHARE = 0.999
# Half a cell of the period is rounded down, whatever the clock's last digits.
_ROUNDING_CELLS = 0.45

# All that is known of a cell lies together in memory, as the flood jumps about the whole run.
_CELL = np.dtype(
    [(name, "f4") for name in ("surface", "noise", "jitter", "explained", "share")]
    + [(name, "i4") for name in ("following", "first", "second")]
)


class Memberships(NamedTuple):
    """Who holds each cell of `scans` scans, the first of which begins `lead` before the trace.

    `share` goes to the 2D peak `first` and the rest to `second`, both of the part `counted`.
    """

    scans: int
    lead: int
    first: Ints
    second: Ints
    share: Floats
    counted: Floats


def soft_watershed(
    peaks: ScanPeaks, tops: Ints, signal: CorrectedSignal, sampling: Sampling
) -> Memberships:
    """Share the scans among the 2D peaks whose tallest 1D peaks are `tops`, numbered from 0."""
    scans = max(int(_CELL_SIGMAS * signal.widths.sigma2_scans), 1)
    lead, sigma = sampling.first_scan % scans, signal.widths.sigma2_scans / scans
    middle = slice(scans // 2 - lead + scans * (scans // 2 < lead), None, scans)
    lead -= scans * (scans // 2 < lead)
    # A power of two keeps the signal within single precision, and moves no level's bounds.
    level, unit = signal.noise.level[middle], np.exp2(np.rint(np.log2(peaks.height.min())))
    cells = np.empty(level.size, _CELL)
    surface = np.maximum(
        signal.smoothed[middle],
        signal.corrected[middle] - _RINGING_DEVIATIONS * signal.scatter[middle],
    )
    traces = surface, level * signal.noise.smoothed_share
    _fill(cells, *traces, signal.jitter[middle].astype(np.float32), 1 / unit)
    homes = np.column_stack([peaks.start, np.rint(peaks.apex), peaks.end + 1])[tops]
    homes = ((homes + lead) // scans).clip(0, cells.size - 1).astype(np.int64)
    foot = np.maximum(FOOT_SHARE * peaks.height[tops], _FOOT_DEVIATIONS * level[homes[:, 1]])
    across = math.floor(sampling.period / scans + _ROUNDING_CELLS)
    steps = np.array([-1, 1, -across, across])
    decay = np.exp(-1 / np.repeat([_TAIL_SIGMAS * sigma, _TAIL_MODULATIONS], 2))
    queue = np.full((2 ** (31 - _LEVEL_SHIFT), 2), -1, np.int32)
    bits, counted = cells["surface"].view(np.int32), np.zeros(cells.size, np.float32)
    _flood(cells, bits, homes, foot / unit, steps, decay, sigma, queue, counted)
    return Memberships(scans, lead, cells["first"], cells["second"], cells["share"], counted)


@unchecked_kernel
def _fill(cells: np.ndarray, smoothed: Floats, noise: Floats, jitter: Floats, scale: float) -> None:
    for index in range(cells.size):
        cell = cells[index]
        cell.surface = max((smoothed[index] + _RAISE * noise[index]) * scale, 1e-9)
        cell.noise, cell.jitter = noise[index] * scale, jitter[index] * scale
        cell.explained, cell.share, cell.following, cell.first, cell.second = 0, 0, 0, 0, 0


@inner
def _enqueue(cells: np.ndarray, queue: Ints, level: int, index: int) -> None:
    """`queue` holds each level's first and last cell, and `following` each cell's next plus 2."""
    cells[index].following = 1
    if queue[level, 0] < 0:
        queue[level, 0] = index
    else:
        cells[queue[level, 1]].following = index + 2
    queue[level, 1] = index


@inner
def _add(
    tally: tuple[int, float, int, float], peak: Any, gain: float
) -> tuple[int, float, int, float]:
    """Add to a peak's weight, in a tally that keeps the two largest, the larger first."""
    one, most, other, less = tally
    if peak == one:
        most += gain
    elif peak == other:
        less += gain
    elif gain > less:
        other, less = peak, gain
    return (one, most, other, less) if most >= less else (other, less, one, most)


@unchecked_kernel
def _flood(
    cells: np.ndarray,
    bits: Ints,
    homes: Ints,
    foot: Floats,
    steps: Ints,
    decay: Floats,
    sigma: float,
    queue: Ints,
    counted: Floats,
) -> None:
    """Visit the cells from the highest level down, by the hierarchical queue of Meyer (1991)."""
    size, row_cost = cells.size, max(int(_LEVELS_A_SIGMA / sigma + 0.5), 1)
    for peak in range(len(homes)):
        seed = cells[homes[peak, 1]]
        # A top's own 1D peak leans to it, the more the nearer the apex.
        for index in range(homes[peak, 0], homes[peak, 2]):
            if cells[index].following == 0:
                cells[index].first = peak
                cells[index].share = sigma * min(cells[index].surface / seed.surface, 1.0) ** 6
        if seed.following == 0:
            seed.first, seed.share, seed.explained = peak, 1e9, seed.surface
            _enqueue(cells, queue, bits[homes[peak, 1]] >> _LEVEL_SHIFT, homes[peak, 1])
    for level in range(len(queue) - 1, 0, -1):
        index = int(queue[level, 0])
        while index >= 0:
            cell = cells[index]
            here, tail = cell.surface, cell.explained + 0.0
            tally: Any = np.int64(cell.first), np.float64(cell.share), np.int64(-1), 0.0
            for side in range(4):
                beside = index + steps[side]
                if 0 <= beside < size and cells[beside].explained > 0 and cells[beside].share <= 1:
                    near = cells[beside]
                    # A streak's jitter would carry a tail on for ever.
                    lost = cell.jitter if side >= 2 else 0.0
                    tail = max(tail, near.explained * decay[side] - lost)
                    weight = max(1 - here / near.surface, 0.0) + _LEVEL_WEIGHT / sigma
                    if side < 2:
                        weight *= sigma * sigma
                    elif 0 <= beside + steps[side] < size:
                        # Along a Gaussian, h(k + 1) is in proportion to h(k)² / h(k − 1).
                        rise = near.surface / cells[beside + steps[side]].surface
                        weight *= _ACROSS_WEIGHT * min(near.surface * rise / here, _MOST_EXCESS)
                    tally = _add(tally, np.int64(near.first), weight * near.share)
                    if near.share < 1:
                        tally = _add(tally, np.int64(near.second), weight * (1 - near.share))
            share = tally[1] / (tally[1] + tally[3])
            share = 1.0 if share > _WHOLE_SHARE else share
            cell.first, cell.second, cell.share = tally[0], max(tally[2], 0), share
            low = share * foot[cell.first] + (1 - share) * foot[cell.second]
            # Well above the foot the signal may rise again, as on a shoulder.
            rise = max(tail / (low + _FOOT_DEVIATIONS * cell.jitter), 1.0)
            cell.explained = held = min(here, tail * rise * rise)
            seen = min((held / cell.noise - _UNSEEN) / (_SEEN - _UNSEEN), 1.0)
            if seen > 0:
                counted[index] = seen * min((held + cell.noise) / here, 1.0)
                for side in range(4):
                    beside = index + steps[side]
                    if 0 <= beside < size and cells[beside].following == 0:
                        cost = row_cost if side < 2 else _LEVELS_A_SIGMA
                        lower = max(min(bits[beside] >> _LEVEL_SHIFT, level - cost), 0)
                        _enqueue(cells, queue, lower, beside)
            index = cell.following - 2
