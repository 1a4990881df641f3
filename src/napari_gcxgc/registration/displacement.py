"""Compounds that do not follow the warp, found by their spectra.

A warp gives each place on the map one shift. But a compound that has wrapped round spent a whole
period longer on the second column than its neighbours on the map, so a change of flow or
temperature moves it further. Ageing of the column does the same to a polar compound. Such compounds
keep their first-dimension place, and are looked for round the whole turn. A like spectrum alone
could be an isomer's, so a distant match counts only if something else predicts its displacement.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.registration.peak_list import PeakList, cosines, unit_spectra
from napari_gcxgc.registration.warp import retention_offsets, wrapped

# A peak is looked for within the larger of these many scatters, and these many of its own σ.
_REACH_SCATTERS = 4.0
_REACH_SIGMAS = (1.7, 2.2)
_LEAST_REACH_MODULATIONS = 1.3
FAR_REACHES = 2.0
"""How far a displaced compound is looked for in the first dimension, in usual reaches."""
# Costs are squared distances in reaches, so a peak at the edge of the reach costs 1.
CLEAR_MARGIN = 0.3
COST_OF_UNLIKE_SPECTRUM = 10.0
_COST_OF_DISPLACEMENT = 1.5
# Amounts differ between samples, so the height can confirm the nearer peak, but not overrule it.
_MOST_COST_OF_HEIGHT = CLEAR_MARGIN
# A peak that is broader in the run, as when it tails, widens the reach up to so many times.
_MOST_WIDENING = 2.5
# Spectra that may be one compound's, and those of compounds that are taken to behave alike.
_LIKE_COSINE, _KINDRED_COSINE = 0.9, 0.8
# A displacement changes slowly along the run, and by a share of itself between compounds.
_NEIGHBOURHOOD_MODULATIONS = 50
_DISPLACEMENT_SCATTER = 0.25
# Chance matches scatter round the turn, so that fewer than this share of them agree.
_LEAST_AGREEING_SHARE = 1 / 3
_WRAPS = np.array([1, 2])
# A prediction from the slope counts like that of a neighbour this far out in the neighbourhood.
_WRAPPING_REMOTENESS = 0.7
# In periods: long enough to show a slope, and seldom across the dead time.
_SLOPE_BASE = (0.05, 0.3)
_LEAST_SLOPES = 10


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of peaks, as rows of the reference's list and of the run's.

    Attributes
    ----------
    offset_s, reach_s
        Pairs × dimensions: how much later than the warp says the run's peak is, and how much
        would be usual.
    """

    ours: Ints
    theirs: Ints
    offset_s: Floats
    reach_s: Floats
    cosine: Floats

    def take(self, which: Bools | Ints) -> "Matches":
        return Matches(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def is_displaced(self) -> Bools:
        return np.sum((self.offset_s / self.reach_s) ** 2, axis=1) > 1


def reach_s(
    sigmas_s: Floats, run: PeakList | None, scatter_s: tuple[float, float], period_s: float
) -> Floats:
    """Return how far peaks of some widths may lie from their places, in each dimension.

    With a `run`, none counts as narrower than its typical peak.
    """
    if run is not None:
        typical_s = np.median([run.sigma1_s, run.sigma2_s], axis=1) if len(run) else np.ones(2)
        sigmas_s = np.maximum(typical_s, sigmas_s)
    least_s = np.multiply(scatter_s, _REACH_SCATTERS).clip((_LEAST_REACH_MODULATIONS * period_s, 0))
    return np.maximum(sigmas_s * _REACH_SIGMAS, least_s)


def match_by_spectra(
    reference: PeakList,
    moved: PeakList,
    run: PeakList,
    scatter_s: tuple[float, float],
    period_s: float,
    least_cosine: float,
) -> Matches:
    """Return the sure matches, displaced or not. `moved` is the reference after the warp.

    Without spectra, or if `least_cosine` is 0, there are none.
    """
    has_spectra = moved.has_spectra and run.has_spectra and least_cosine > 0
    pairs = _candidates(moved, run, scatter_s, period_s, has_spectra)
    like = max(least_cosine, _LIKE_COSINE)
    pairs = pairs.take(pairs.cosine >= np.where(pairs.is_displaced, like, least_cosine))
    if not pairs.ours.size:
        return pairs
    z = pairs.offset_s / pairs.reach_s
    is_far = pairs.is_displaced
    cost = z[:, 0] ** 2 + np.where(is_far, _COST_OF_DISPLACEMENT, z[:, 1] ** 2)
    cost += COST_OF_UNLIKE_SPECTRUM * (1 - pairs.cosine)
    log_ratio = np.log(run.height[pairs.theirs].clip(1e-30) / moved.height[pairs.ours].clip(1e-30))
    log_ratio -= np.median(log_ratio[is_far == is_far.all()])
    cost += _MOST_COST_OF_HEIGHT * log_ratio**2 / (1 + log_ratio**2)

    first = pairs.take(_clear_winners(pairs, cost))
    near = first.take(~first.is_displaced)
    is_allowed = ~is_far | (
        _has_best_spectrum(pairs) & ~_is_beside_its_like(pairs, near, moved, run)
    )
    first = pairs.take(is_allowed).take(_clear_winners(pairs.take(is_allowed), cost[is_allowed]))
    far = np.flatnonzero(is_far & is_allowed)
    wrap_s = _shift_per_wrap_s(reference, moved, near, pairs.ours[far], period_s)
    sure = _by_usual_reach(first, run, scatter_s, period_s)
    extra = _prediction_cost(pairs.take(far), sure, moved, wrap_s, period_s)
    cost[far] += extra
    is_allowed[far] = np.isfinite(extra)
    return pairs.take(is_allowed).take(_clear_winners(pairs.take(is_allowed), cost[is_allowed]))


def displacements_s(
    reference: PeakList, run: PeakList, alignment: Alignment, least_cosine: float
) -> Floats:
    """Return a run's peaks × dimensions: how far each is displaced, which for most is 0."""
    offsets_s, warp = np.zeros((len(run), 2)), alignment.warp
    if alignment.matched:
        time_s, slice_s = warp.forward(reference.time_s, reference.slice_s)
        moved = replace(reference, time_s=time_s, slice_s=slice_s)
        found = match_by_spectra(
            reference, moved, run, alignment.scatter_s, warp.period_s, least_cosine
        )
        # Grouping gives a peak that is broad in only one of the runs less room.
        found = _by_usual_reach(found, run, alignment.scatter_s, warp.period_s)
        offsets_s[found.theirs] = found.offset_s * found.is_displaced[:, None]
    return offsets_s


def likely_offsets_s(matches: Matches, moved: PeakList, period_s: float) -> list[Floats]:
    """Return for each peak of the reference its possible offsets, as rows, the likeliest first.

    A sure match has its own. Any other peak takes that of the nearest compound with a like
    spectrum, or else none, and then those of the displaced compounds near it.
    """
    offsets_s = matches.offset_s * matches.is_displaced[:, None]
    is_like = _likeness(moved, np.arange(len(moved)), matches.ours) >= _KINDRED_COSINE
    likely_s = []
    for row, time_s in enumerate(moved.time_s):
        if (own := matches.ours == row).any():
            likely_s.append(matches.offset_s[own])
            continue
        apart_s = np.abs(moved.time_s[matches.ours] - time_s)
        order = np.argsort(apart_s, kind="stable")
        order = order[apart_s[order] <= _NEIGHBOURHOOD_MODULATIONS * period_s]
        like_s = offsets_s[order[is_like[row, order]][:1]]
        kept_s = [*like_s[like_s.any(axis=1)], np.zeros(2)]
        for other in order[offsets_s[order].any(axis=1)]:
            if (np.abs(kept_s - offsets_s[other]) > matches.reach_s[other]).any(axis=1).all():
                kept_s.append(offsets_s[other])
        likely_s.append(np.array(kept_s))
    return likely_s


def _candidates(
    moved: PeakList,
    run: PeakList,
    scatter_s: tuple[float, float],
    period_s: float,
    has_spectra: bool,
) -> Matches:
    own_s, other_s = (
        reach_s(np.column_stack([peaks.sigma1_s, peaks.sigma2_s]), run, scatter_s, period_s)
        for peaks in (moved, run)
    )
    order = np.argsort(run.time_s, kind="stable")[: len(run) if has_spectra else 0]
    window_s = FAR_REACHES * _MOST_WIDENING * own_s[:, 0] + period_s / 2
    limits = np.searchsorted(run.time_s[order], [moved.time_s - window_s, moved.time_s + window_s])
    theirs, ours = expand_ranges(*limits)
    theirs = order[theirs]
    later_s = run.time_s[theirs] - moved.time_s[ours], run.slice_s[theirs] - moved.slice_s[ours]
    offset_s = np.column_stack(retention_offsets(*later_s, period_s))
    reaches_s = other_s[theirs].clip(own_s[ours], _MOST_WIDENING * own_s[ours])
    pairs = Matches(ours, theirs, offset_s, reaches_s, np.zeros(ours.size))
    pairs = pairs.take(np.abs(offset_s[:, 0]) <= FAR_REACHES * pairs.reach_s[:, 0])
    first, second = (unit_spectra(peaks.mz, peaks.intensity) for peaks in (moved, run))
    return replace(pairs, cosine=cosines(first[pairs.ours], second[pairs.theirs]))


def _by_usual_reach(
    matches: Matches, run: PeakList, scatter_s: tuple[float, float], period_s: float
) -> Matches:
    """Return matches that count as displaced if they would for a peak of typical width."""
    usual_s = reach_s(np.zeros(2), run, scatter_s, period_s)
    return replace(matches, reach_s=np.broadcast_to(usual_s, matches.reach_s.shape))


def _likeness(peaks: PeakList, rows: Ints, others: Ints) -> Floats:
    first, second = (unit_spectra(peaks.mz[r], peaks.intensity[r]) for r in (rows, others))
    return np.asarray((first @ second.T).toarray(), dtype=np.float64)


def _clear_winners(pairs: Matches, cost: Floats) -> Ints:
    """Pair peaks off from the cheapest on, and return the pairs that had no close rival."""
    is_open = np.ones(cost.size, dtype=bool)
    winners = []
    while is_open.any():
        rows = np.flatnonzero(is_open)
        rows = rows[np.argsort(cost[rows], kind="stable")]
        sides = pairs.ours[rows], pairs.theirs[rows]
        firsts = [np.unique(side, return_index=True)[1] for side in sides]
        best = np.intersect1d(firsts[0], firsts[1])
        is_clear = np.ones(best.size, dtype=bool)
        for side in sides:
            runner_up = np.full(side.max() + 1, np.inf)
            np.minimum.at(runner_up, np.delete(side, best), np.delete(cost[rows], best))
            is_clear &= runner_up[side[best]] >= cost[rows[best]] + CLEAR_MARGIN
            is_open[rows[np.isin(side, side[best])]] = False
        winners.append(rows[best[is_clear]])
    return np.concatenate([np.empty(0, dtype=np.intp), *winners])


def _has_best_spectrum(pairs: Matches) -> Bools:
    """Tell in which pairs neither peak has another candidate with a clearly better spectrum."""
    is_best = np.ones(pairs.ours.size, dtype=bool)
    for side in (pairs.ours, pairs.theirs):
        best = np.zeros(side.max() + 1)
        np.maximum.at(best, side, pairs.cosine)
        is_best &= COST_OF_UNLIKE_SPECTRUM * (best[side] - pairs.cosine) < CLEAR_MARGIN
    return is_best


def _is_beside_its_like(pairs: Matches, near: Matches, moved: PeakList, run: PeakList) -> Bools:
    """Tell which pairs lie beside a higher peak with their spectrum that did follow the warp.

    They are then pieces of its tail, or its isomers, and would have followed the warp too.
    """
    is_beside = np.zeros(pairs.ours.size, dtype=bool)
    is_like = pairs.cosine >= _LIKE_COSINE
    for own, other, settled, partner, peaks in (
        (pairs.ours, pairs.theirs, near.theirs, near.ours, moved),
        (pairs.theirs, pairs.ours, near.ours, near.theirs, run),
    ):
        heights = np.zeros(other.max() + 1)
        heights[settled] = peaks.height[partner]
        is_beside |= np.isin(own, own[is_like & (heights[other] > peaks.height[own])])
    return is_beside


def _shift_per_wrap_s(
    reference: PeakList, moved: PeakList, near: Matches, rows: Ints, period_s: float
) -> Floats:
    """Return the shift that one more turn on the second column would add, at some peaks.

    It is the period times the slope of the second-dimension shift against the second-dimension
    time, taken as the median over pairs of matched peaks (Theil and Sen's estimator).
    """
    time_s, turn_s = reference.time_s[near.ours], reference.slice_s[near.ours]
    shift_s = moved.slice_s[near.ours] + near.offset_s[:, 1] - turn_s
    order = np.argsort(time_s, kind="stable")
    # Peaks that follow each other in time, since the shift also changes along the run.
    second, first = expand_ranges(
        np.arange(order.size), (np.arange(order.size) + _LEAST_SLOPES).clip(max=order.size)
    )
    first, second = order[first], order[second]
    base_s, rise_s = (wrapped(v[second] - v[first], period_s) for v in (turn_s, shift_s))
    used = (np.abs(base_s) > _SLOPE_BASE[0] * period_s) & (
        np.abs(base_s) < _SLOPE_BASE[1] * period_s
    )
    slopes, at_s = rise_s[used] / base_s[used], time_s[first[used]]
    if slopes.size < _LEAST_SLOPES:
        return np.zeros(rows.size)
    wanted, back = np.unique(rows, return_inverse=True)
    medians = []
    for wanted_s in reference.time_s[wanted]:
        apart_s = np.abs(at_s - wanted_s)
        enough_s = np.partition(apart_s, _LEAST_SLOPES - 1)[_LEAST_SLOPES - 1]
        local = apart_s <= max(enough_s, _NEIGHBOURHOOD_MODULATIONS * period_s)
        medians.append(np.median(slopes[local]))
    return period_s * np.array(medians)[back]


def _prediction_cost(
    far: Matches, sure: Matches, moved: PeakList, wrap_s: Floats, period_s: float
) -> Floats:
    """Return each distant pair's cost under the best prediction, infinite if none is in reach.

    A displacement is predicted by wrapping, by a neighbour with a like spectrum, or by a good
    share of the displaced neighbours.
    """

    def squared(predicted_s: Floats) -> Floats:
        room_s = np.maximum(far.reach_s[:, None], _DISPLACEMENT_SCATTER * np.abs(predicted_s))
        squares = np.sum(((far.offset_s[:, None] - predicted_s) / room_s) ** 2, axis=2)
        return np.where(squares <= 1, squares, np.inf)

    by_wrapping = squared(np.multiply.outer(np.outer(wrap_s, _WRAPS), [0, 1])).min(axis=1)
    by_wrapping += _WRAPPING_REMOTENESS**2
    apart_s = np.abs(moved.time_s[far.ours, None] - moved.time_s[sure.ours])
    remoteness = apart_s / (_NEIGHBOURHOOD_MODULATIONS * period_s)
    is_neighbour = remoteness <= 1
    is_neighbour &= (far.ours[:, None] != sure.ours) & (far.theirs[:, None] != sure.theirs)
    by_others = np.where(is_neighbour, squared(sure.offset_s) + remoteness**2, np.inf)
    displaced = is_neighbour & sure.is_displaced
    agreeing = np.sum(displaced & np.isfinite(by_others), axis=1)
    counts = displaced & (agreeing >= _LEAST_AGREEING_SHARE * displaced.sum(axis=1))[:, None]
    counts |= _likeness(moved, far.ours, sure.ours) >= _KINDRED_COSINE
    return np.minimum(by_wrapping, np.min(by_others, axis=1, where=counts, initial=np.inf))
