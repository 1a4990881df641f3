"""Aligning one run to the reference, in both dimensions, by their strongest peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage, special

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.registration.cow import TURN_BINS, Cow, Votes, cow, interval_shifts
from napari_gcxgc.registration.peak_list import PeakList, unit_spectra
from napari_gcxgc.registration.surfaces import Levels, fit_levels
from napari_gcxgc.registration.warp import Warp, retention_offsets

LANDMARKS = 600
"""How many of a run's highest peaks it is aligned by."""

_PEAKS_PER_INTERVAL = 12
_PEAKS_PER_SEGMENT = 2
_SLACKS = (0.03, 0.1, 0.3)
_MOST_SEGMENTS = 256
_TURN_NODES = 32
# A change of flow scales the second dimension, so its shift builds up over the turn and must
# fall back steeply round the dead time.
_TURN_SLACKS = (0.0, 0.2, 2.5)
_TURN_SLOPES = (-0.8, 2.5)
# Matching starts this many times wider than it ends, so that it can follow a slow bend.
_WIDENINGS = (3.0, 3.0, 2.0, 2.0, 1.4, 1.0, 1.0)
_EASING_STEPS = 200
_MATCH_SIGMAS = 2.5
_FALSE_ALARMS = 0.01
_LEAST_COSINE = 0.6
_LEAST_CONTRAST = 3.5


@dataclass(frozen=True, eq=False)
class Alignment:
    """A warp and how well it is founded.

    Attributes
    ----------
    is_found
        False if no warp unites more peaks than chance would. The warp then moves nothing.
    matched, landmarks
        How many peaks the warp rests on, and how many it could have at most.
    scatter_s
        The robust standard deviation left between matched peaks, in each dimension.
    segment_s, slack
        What was chosen for the first dimension; 0 for a shift of the whole run.
    """

    warp: Warp
    is_found: bool = True
    matched: int = 0
    landmarks: int = 0
    scatter_s: tuple[float, float] = (0.0, 0.0)
    segment_s: float = 0.0
    slack: float = 0.0


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Peaks of the reference and of the run that might be the same compound."""

    ours: Ints
    theirs: Ints
    along: Floats
    around: Floats
    shift1_s: Floats
    shift2_s: Floats
    weight: Floats
    cosine: Floats

    def take(self, which: Bools | Ints) -> "_Pairs":
        return _Pairs(*(getattr(self, column.name)[which] for column in fields(self)))


@dataclass(frozen=True)
class _Frame:
    """The part of the reference that holds peaks, and how exactly a peak can be placed."""

    start_s: float
    span_s: float
    period_s: float
    phase_s: float
    sigma1_s: float
    sigma2_s: float
    landmarks: int


def choose_reference(runs: Sequence[PeakList], period_s: float) -> int:
    """Return the run whose blurred map of peaks has the highest mean correlation with the rest."""
    if not any(map(len, runs)):
        return 0
    start_s = min(float(run.time_s.min()) for run in runs if len(run)) - 8 * period_s
    end_s = max(float(run.time_s.max()) for run in runs if len(run)) + 8 * period_s
    bins = (min(round((end_s - start_s) / period_s), 2000), TURN_BINS)

    def unit_map(run: PeakList) -> Floats:
        peaks = run.strongest(LANDMARKS)
        places = np.column_stack([peaks.time_s, peaks.slice_s % period_s])
        limits_s = [(start_s, end_s), (0.0, period_s)]
        counts, _ = np.histogramdd(places, bins, limits_s, weights=_ranks(peaks))
        blurred = ndimage.gaussian_filter(counts, (2.0, 0.7), mode=("constant", "wrap"))
        blurred -= blurred.mean()
        return blurred / (np.linalg.norm(blurred) or 1.0)

    total = sum(map(unit_map, runs))
    scores = np.round([np.vdot(unit_map(run), total) for run in runs], 9)
    # Two runs always tie. The one with more peaks is then the better guide.
    return max(range(len(runs)), key=lambda index: (scores[index], len(runs[index])))


def align(
    reference: PeakList, run: PeakList, period_s: float, phase_s: float, settings: StudySettings
) -> Alignment:
    """Return the warp that takes the reference's retention times to those of a run."""
    unmoved = Alignment(Warp.identity(period_s, phase_s))
    if settings.alignment == "none":
        return unmoved
    ours, theirs = reference.strongest(LANDMARKS), run.strongest(LANDMARKS)
    unfound = replace(unmoved, is_found=False, landmarks=min(len(ours), len(theirs)))
    if unfound.landmarks == 0:
        return unfound
    sigma1_s, sigma2_s = _precision_s(ours, period_s)
    frame = _Frame(
        start_s=float(ours.time_s.min()) - period_s,
        span_s=float(np.ptp(ours.time_s)) + 2 * period_s,
        period_s=period_s,
        phase_s=phase_s,
        sigma1_s=sigma1_s,
        sigma2_s=sigma2_s,
        landmarks=unfound.landmarks,
    )
    pairs = _candidates(ours, theirs, frame, settings)
    if pairs.ours.size == 0:
        return unfound
    for pliable in (True, False) if settings.alignment == "warp" else (False,):
        found = _search(pairs, frame, settings, pliable)
        if found and _beats_chance(found, pairs, frame, len(ours) * len(theirs)):
            return found
    return unfound


def meets_peak_for_peak(moved: PeakList, run: PeakList, period_s: float) -> bool:
    """Tell whether warped peaks meet a run's far better than they do a few widths aside.

    Two fuels without a compound in common still share their bands, and so beat chance.
    """
    sigma1_s, sigma2_s = _precision_s(moved, period_s)
    first_s, second_s = _offsets_s(moved, run, period_s)
    z1, z2 = first_s / sigma1_s, second_s / sigma2_s
    met, *aside = (
        np.exp(-((z1 - offset) ** 2 + z2**2).min(axis=1) / 2).sum() for offset in (0, -6, -4, 4, 6)
    )
    return bool(met > _LEAST_CONTRAST * np.mean(aside))


def _precision_s(peaks: PeakList, period_s: float) -> tuple[float, float]:
    """Return how exactly a peak can be placed, in each dimension."""
    return (
        max(0.4 * period_s, 0.5 * float(np.median(peaks.sigma1_s))),
        max(period_s / 400, 0.8 * float(np.median(peaks.sigma2_s))),
    )


def _ranks(peaks: PeakList) -> Floats:
    """From 1 for the highest peak down to 0.4, so that no solvent peak decides alone."""
    return 1 - 0.6 * np.argsort(np.argsort(-peaks.height, kind="stable")) / max(len(peaks), 10)


def _candidates(ours: PeakList, theirs: PeakList, frame: _Frame, settings: StudySettings) -> _Pairs:
    period_s = frame.period_s
    limit1_s, limit2_s = settings.max_shift1_s, settings.max_shift2_s
    if limit1_s is None:
        limit1_s = max(frame.span_s / 5, 10 * period_s)
    first_s, second_s = _offsets_s(ours, theirs, period_s)
    near = np.abs(first_s) <= limit1_s + frame.sigma1_s
    if limit2_s is not None:
        near &= np.abs(second_s) <= limit2_s + frame.sigma2_s
    our, their = np.nonzero(near)
    rank, other_rank = _ranks(ours)[our], _ranks(theirs)[their]
    weight = np.minimum(rank, other_rank) ** 2 / np.maximum(rank, other_rank)
    cosine = np.ones(our.size)
    if ours.has_spectra and theirs.has_spectra and settings.min_group_match > 0:
        first, second = (unit_spectra(peaks.mz, peaks.intensity) for peaks in (ours, theirs))
        cosine = (first @ second.T).toarray()[our, their]
        weight *= 0.03 + 0.97 * cosine**4
    along = (ours.time_s[our] - frame.start_s) / frame.span_s
    around = ours.slice_s[our] / period_s % 1
    return _Pairs(our, their, along, around, first_s[near], second_s[near], weight, cosine)


def _search(
    pairs: _Pairs, frame: _Frame, settings: StudySettings, pliable: bool
) -> Alignment | None:
    period_s = frame.period_s
    count = int(np.clip(frame.landmarks // _PEAKS_PER_INTERVAL, 1, 20)) if pliable else 1
    interval = (pairs.along * count).astype(np.intp)
    jump_s = _SLACKS[-1] * frame.span_s / count
    coarse = interval_shifts(
        interval, pairs.shift1_s, pairs.shift2_s, pairs.weight, count, jump_s, period_s
    )
    middles = (np.arange(count) + 0.5) / count
    first_s: Floats = np.interp(pairs.along, middles, coarse[0])
    second_s: Floats = np.interp(pairs.along, middles, coarse[1])
    pairs = _turned_towards(pairs, second_s, period_s)
    near = np.abs(pairs.shift1_s - first_s) <= max(6 * period_s, jump_s / 2)
    near &= np.abs(pairs.shift2_s - second_s) <= period_s / 5
    pairs, first_s, second_s = pairs.take(near), first_s[near], second_s[near]
    segments, slack = 0, 0.0
    if pliable:
        fit, second_s = _warp(pairs, second_s, frame, settings)
        first_s, segments, slack = fit.at(pairs.along), fit.segments, fit.slack / frame.span_s
    else:
        first_s, second_s = _densest(pairs, first_s, second_s, frame)
    found = _polish(pairs, first_s, second_s, frame, segments, settings)
    segment_s = frame.span_s / segments if segments else 0.0
    return found and replace(found, segment_s=segment_s, slack=slack)


def _offsets_s(ours: PeakList, theirs: PeakList, period_s: float) -> tuple[Floats, Floats]:
    """Return ours × theirs: how much later each of theirs is, in each dimension."""
    later_s = theirs.time_s - ours.time_s[:, None], theirs.slice_s - ours.slice_s[:, None]
    return retention_offsets(*later_s, period_s)


def _turned_towards(pairs: _Pairs, second_s: Floats, period_s: float) -> _Pairs:
    """One turn more in the second dimension is one modulation less in the first."""
    turns_s = period_s * np.rint((pairs.shift2_s - second_s) / period_s)
    return replace(pairs, shift1_s=pairs.shift1_s + turns_s, shift2_s=pairs.shift2_s - turns_s)


def _densest(
    pairs: _Pairs, first_s: Floats, second_s: Floats, frame: _Frame
) -> tuple[Floats, Floats]:
    """Move a shift of the whole run from its coarse bin onto the pairs in it."""
    for share in (1.0, 0.7, 0.5):
        z1 = (pairs.shift1_s - first_s) / (share * 2 * frame.period_s)
        z2 = (pairs.shift2_s - second_s) / (share * frame.period_s / TURN_BINS)
        weight = pairs.weight * np.exp(-(z1 * z1 + z2 * z2) / 2)
        if weight.any():
            first_s = np.full(weight.size, np.average(pairs.shift1_s, weights=weight))
            second_s = np.full(weight.size, np.average(pairs.shift2_s, weights=weight))
    return first_s, second_s


def _warp(
    pairs: _Pairs, second_s: Floats, frame: _Frame, settings: StudySettings
) -> tuple[Cow, Floats]:
    """COW in turn: the first dimension, then the second along the run and round the turn."""
    period_s, span_s = frame.period_s, frame.span_s
    most = min(frame.landmarks / _PEAKS_PER_SEGMENT, span_s / (4 * period_s))
    counts = [count for count in (1, 2, 4, 8, 16, 32) if count <= max(most, 1)]
    first_counts = counts
    if settings.segment_s is not None:
        first_counts = [int(np.clip(round(span_s / settings.segment_s), 1, _MOST_SEGMENTS))]
    slacks_s = [span_s * s for s in (_SLACKS if settings.slack is None else [settings.slack])]

    def votes(position: Floats, shift_s: Floats, other_z: Floats, sigma_s: float) -> Votes:
        used = np.abs(other_z) < 3
        weight = (pairs.weight * np.exp(-other_z * other_z / 2))[used]
        return Votes(pairs.ours[used], position[used], shift_s[used], weight, sigma_s)

    def first_dimension(second_s: Floats, sigma2_s: float) -> Cow:
        z2 = (pairs.shift2_s - second_s) / sigma2_s
        return cow(votes(pairs.along, pairs.shift1_s, z2, frame.sigma1_s), first_counts, slacks_s)

    sigma2_s = 1.5 * frame.sigma2_s
    fit = first_dimension(second_s, max(period_s / TURN_BINS, sigma2_s))
    z1 = (pairs.shift1_s - fit.at(pairs.along)) / (1.5 * frame.sigma1_s)
    on_path = np.where(np.abs(pairs.shift2_s - second_s) < period_s / 12, z1, np.inf)
    drift = cow(votes(pairs.along, pairs.shift2_s, on_path, sigma2_s), counts[:5], [2 * period_s])
    second_s = drift.at(pairs.along)
    if frame.landmarks >= 2 * _PEAKS_PER_INTERVAL:
        rest = replace(
            votes(pairs.around, pairs.shift2_s - second_s, z1, sigma2_s), is_circular=True
        )
        turn = cow(rest, [8, _TURN_NODES], [slack * period_s for slack in _TURN_SLACKS])
        second_s = second_s + turn.at(pairs.around)
    return first_dimension(second_s, sigma2_s), second_s


def _matches(pairs: _Pairs, z1: Floats, z2: Floats) -> Ints:
    """Return the pairs within reach in which each peak is the other's best."""
    squared = z1 * z1 + z2 * z2
    within = np.flatnonzero(squared <= _MATCH_SIGMAS**2)
    order = within[np.argsort(squared[within] - 2 * np.log(pairs.weight[within]), kind="stable")]
    firsts = [np.unique(side[order], return_index=True)[1] for side in (pairs.ours, pairs.theirs)]
    return order[np.intersect1d(firsts[0], firsts[1])]


def _levels(segments: int, matched: int) -> tuple[Levels, Levels]:
    """Return the levels of each dimension's shift that this many peaks can carry."""
    along = sorted({min(1, segments), segments // 4, segments // 2, segments})
    second = [(0, 0), (1, 0), (4, 0), (16, 0), (0, 4), (0, 16), (0, 32), (2, 4), (4, 16)]
    second = (
        [size for size in second if matched > size[0] + 3 * size[1]] if segments else second[:1]
    )
    first = [(0, 0), *((count, 0) for count in along if 0 < count < matched)]
    return Levels(tuple(first)), Levels(tuple(second))


def _polish(
    pairs: _Pairs,
    first_s: Floats,
    second_s: Floats,
    frame: _Frame,
    segments: int,
    settings: StudySettings,
) -> Alignment | None:
    """Match peaks and fit smooth shifts through them, in turn."""
    if segments and settings.segment_s is None:
        segments = max(2 * segments, 16)
    rows = segments * int(np.ceil(16 / segments)) + 1 if segments else 2
    columns = _TURN_NODES if segments else 1
    along, around = np.linspace(0, 1, rows), np.arange(columns) / columns
    grids = (along, np.zeros(rows)), (np.repeat(along, columns), np.tile(around, rows))
    nodes_s = frame.start_s + along * frame.span_s
    sigmas_s = np.array([frame.sigma1_s, frame.sigma2_s])
    shifts_s = np.array([pairs.shift1_s, pairs.shift2_s])
    misses_s = shifts_s - [first_s, second_s]
    for widening in _WIDENINGS:
        z = misses_s / (sigmas_s * [np.sqrt(widening), widening])[:, None]
        matched = _matches(pairs, *z)
        if matched.size == 0:
            return None
        weight = pairs.weight[matched] / (1 + np.sum(z[:, matched] ** 2, axis=0)) ** 2
        surfaces = []
        for axis, levels in enumerate(_levels(segments, matched.size)):
            basis = levels.basis(pairs.along[matched], pairs.around[matched])
            least_s = 0.2 * sigmas_s[axis]
            fitted = fit_levels(basis, shifts_s[axis, matched], weight / weight.mean(), least_s)
            surfaces.append(np.hstack(levels.basis(*grids[axis])) @ fitted)
        warp = _limited(nodes_s, surfaces[0], surfaces[1].reshape(rows, columns), frame, settings)
        misses_s = _misses_s(pairs, warp, frame)
    scatter1_s, scatter2_s = 1.48 * np.median(np.abs(misses_s[:, matched]), axis=1)
    return Alignment(warp, True, matched.size, frame.landmarks, (scatter1_s, scatter2_s))


def _limited(
    nodes_s: Floats, first_s: Floats, second_s: Floats, frame: _Frame, settings: StudySettings
) -> Warp:
    """Keep a warp within the user's limits, and from reversing the order of elution."""
    most_s = (0.5 if settings.slack is None else settings.slack) * (nodes_s[1] - nodes_s[0])
    walked_s = np.cumsum(np.diff(first_s, prepend=first_s[0]).clip(-most_s, most_s))
    first_s = walked_s + np.median(first_s - walked_s)
    fall_s, rise_s = np.array(_TURN_SLOPES) * frame.period_s / second_s.shape[1]
    for _ in range(_EASING_STEPS):
        steps_s = np.roll(second_s, -1, axis=1) - second_s
        excess_s = steps_s - steps_s.clip(fall_s, rise_s)
        if not excess_s.any():
            break
        second_s = second_s + (excess_s - np.roll(excess_s, 1, axis=1)) / 2
    if settings.max_shift1_s is not None:
        first_s = first_s.clip(-settings.max_shift1_s, settings.max_shift1_s)
    if settings.max_shift2_s is not None:
        second_s = second_s.clip(-settings.max_shift2_s, settings.max_shift2_s)
    return Warp(frame.period_s, frame.phase_s, nodes_s, first_s, second_s)


def _misses_s(pairs: _Pairs, warp: Warp, frame: _Frame) -> Floats:
    """Return how far each pair lies off a warp, a row a dimension."""
    times_s = frame.start_s + pairs.along * frame.span_s
    first_s, second_s = warp.shifts_s(times_s, pairs.around * frame.period_s)
    turned = _turned_towards(pairs, second_s, frame.period_s)
    return np.array([turned.shift1_s - first_s, turned.shift2_s - second_s])


def _beats_chance(found: Alignment, pairs: _Pairs, frame: _Frame, all_pairs: int) -> bool:
    """Tell whether unrelated runs would hardly ever agree this well under such a warp."""
    warp, period_s = found.warp, frame.period_s
    first_s, second_s = _misses_s(pairs, warp, frame)
    z2 = second_s / frame.sigma2_s
    level = np.abs(z2) <= _MATCH_SIGMAS
    pairs, z1, z2 = pairs.take(level), first_s[level] / frame.sigma1_s, z2[level]

    # A regular pattern also meets itself one member off, where only the spectra disagree.
    cosines = pairs.cosine[_matches(pairs, z1, z2)]
    if np.count_nonzero(cosines >= _LEAST_COSINE) < cosines.size / 4:
        return False

    def united(offset: float) -> float:
        matched = _matches(pairs, z1 - offset, z2)
        return float(np.sum(np.exp(-((z1[matched] - offset) ** 2 + z2[matched] ** 2) / 2)))

    # Peaks crowd into bands, so chance is measured on the same warp moved a little aside.
    decoys = np.mean([united(offset) for offset in (-18, -14, -10, -6, 6, 10, 14, 18)])
    cell_s2 = 2 * np.pi * frame.sigma1_s * frame.sigma2_s
    chance = max(decoys, all_pairs * cell_s2 / (max(frame.span_s, 200 * period_s) * period_s))
    # The search could have tried about this many warps that are no wilder than this one.
    cells1, cells2 = warp.shift1_s / frame.sigma1_s / 2, warp.shift2_s / frame.sigma2_s / 2
    log_tries = np.log1p(2 * np.abs(cells1).min()) + np.log1p(2 * np.abs(cells2).min())
    for cells in (cells1[:, None], cells2, cells2.T):
        log_tries += np.log1p(np.abs(np.diff(cells, axis=0))).max(axis=1).sum()
    tail = special.gammainc(max(united(0), 1e-9), chance)
    return bool(np.log(max(tail, 1e-300)) + log_tries < np.log(_FALSE_ALARMS))
