"""Grouping the aligned peaks of many runs into features, at most one peak of a run in each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.registration.peak_list import MATCHED_IONS, PeakList, cosines, unit_spectra
from napari_gcxgc.registration.warp import retention_offsets, wrapped

_PASSES = 3
_SCATTERS = 4.0
_MOST_WIDENING = 2.5
CLEAN_SPECTRUM_SNR = 30.0
# Costs are minus log likelihoods, with the tolerance at three standard deviations.
_AT_TOLERANCE_COST = 4.5
_MOST_AMOUNT_COST = 1.5
_UNLIKE_COST = 6.0
_MOST_CROWD_BONUS = 2.0
_ALONE_COST = 6.5


@dataclass(frozen=True)
class Tolerance:
    """How far a peak may lie from its feature, in each dimension.

    Where `typical_sigma_s` is not 0, broader peaks than that get more room.
    """

    reach_s: tuple[float, float]
    typical_sigma_s: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Groups:
    """The features' places in the reference, and for each run the feature of each peak."""

    time_s: Floats
    turn_s: Floats
    of_peaks: list[Ints]


def choose_tolerance(
    runs: Sequence[PeakList], alignments: Sequence[Alignment], settings: StudySettings
) -> Tolerance:
    """Allow for the peaks' width and the scatter that alignment left, unless the user decides."""
    period_s = alignments[0].warp.period_s
    widths_s = [
        np.median([run.sigma1_s, run.sigma2_s], axis=1).tolist() for run in runs if len(run)
    ]
    sigma1_s, sigma2_s = np.median(widths_s or [(period_s, period_s / 100)], axis=0).tolist()
    scatters_s = [alignment.scatter_s for alignment in alignments if alignment.matched]
    scatter1_s, scatter2_s = np.median(scatters_s or [(0.0, 0.0)], axis=0).tolist()
    first_s, second_s = settings.tolerance1_s, settings.tolerance2_s
    return Tolerance(
        (
            first_s or max(1.3 * period_s, 1.7 * sigma1_s, _SCATTERS * scatter1_s),
            second_s or max(2.2 * sigma2_s, _SCATTERS * scatter2_s),
        ),
        (0.0 if first_s else sigma1_s, 0.0 if second_s else sigma2_s),
    )


def group_peaks(
    runs: Sequence[PeakList],
    alignments: Sequence[Alignment],
    tolerance: Tolerance,
    min_match: float,
    progress: Progress = no_progress,
) -> Groups:
    """Assign each run's peaks to the features that the other runs make up.

    The first pass builds features up in the order given. Later passes take each run out and
    assign it again, so that an early run is judged by the late ones too.
    """
    period_s = alignments[0].warp.period_s
    places = [
        alignment.warp.backward(run.time_s, run.slice_s % period_s)
        for run, alignment in zip(runs, alignments, strict=True)
    ]
    features = _Features(period_s, tolerance, min_match)
    of_peaks: list[Ints] = [np.zeros(0, dtype=np.intp)] * len(runs)
    for step in range(_PASSES * len(runs)):
        progress(step / (_PASSES * len(runs)), "Grouping peaks")
        index = step % len(runs)
        if step >= len(runs):
            features.remove(runs[index], places[index], of_peaks[index])
        of_peaks[index] = features.add(runs[index], places[index])
    used = np.flatnonzero(features.count)
    time_s, turn_s, _ = features.means(used)
    return Groups(time_s, turn_s % period_s, [np.searchsorted(used, own) for own in of_peaks])


class _Features:
    """Running sums of each feature's peaks, and the shape and spectrum of its clearest one."""

    def __init__(self, period_s: float, tolerance: Tolerance, min_match: float) -> None:
        self._period_s, self._tolerance, self._min_match = period_s, tolerance, min_match
        self.count = np.zeros(0, dtype=np.intp)
        self._first_turn_s, self._snr = np.zeros(0), np.zeros(0)
        self._sums, self._sigmas_s = np.zeros((0, 3)), np.zeros((0, 2))
        self._mz = np.zeros((0, MATCHED_IONS), dtype=np.float32)
        self._intensity = self._mz.copy()

    def means(self, which: Ints) -> Floats:
        """Return three rows: the time, the turn and the logarithm of the volume."""
        return (self._sums[which] / self.count[which, None]).T

    def remove(self, run: PeakList, place: tuple[Floats, Floats], features: Ints) -> None:
        self._sums[features] -= self._terms(run, place, features)
        self.count[features] -= 1

    def add(self, run: PeakList, place: tuple[Floats, Floats]) -> Ints:
        """Put each peak into a feature, a new one if need be, and return which."""
        features = self._assign(run, place)
        alone = features < 0
        features[alone] = self._vacant(int(alone.sum()))
        new = features[alone]
        self._first_turn_s[new], self._sums[new], self._snr[new] = place[1][alone], 0.0, -np.inf
        self._intensity[new] = 0.0
        self._sums[features] += self._terms(run, place, features)
        self.count[features] += 1
        clearer = run.snr > self._snr[features]
        better = features[clearer]
        self._snr[better] = run.snr[clearer]
        self._sigmas_s[better] = np.column_stack([run.sigma1_s, run.sigma2_s])[clearer]
        if run.has_spectra:
            self._mz[better], self._intensity[better] = run.mz[clearer], run.intensity[clearer]
        return features

    def _terms(self, run: PeakList, place: tuple[Floats, Floats], features: Ints) -> Floats:
        first_s = self._first_turn_s[features]
        turn_s = first_s + wrapped(place[1] - first_s, self._period_s)
        return np.column_stack([place[0], turn_s, _log_volume(run)])

    def _vacant(self, count: int) -> Ints:
        if (lacking := count - np.count_nonzero(self.count == 0)) > 0:
            for name, array in list(vars(self).items()):
                if isinstance(array, np.ndarray):
                    more = np.zeros((lacking, *array.shape[1:]), dtype=array.dtype)
                    setattr(self, name, np.concatenate([array, more]))
        return np.flatnonzero(self.count == 0)[:count]

    def _assign(self, run: PeakList, place: tuple[Floats, Floats]) -> Ints:
        """Return the cheapest one-to-one assignment, with -1 for a peak that stays alone."""
        count, size = len(run), self.count.size
        if count == 0 or not self.count.any():
            return np.full(count, -1)
        peaks, features, cost = self._candidates(run, place)
        own = np.arange(count)
        # The solver takes a zero for a missing edge, so all costs are lifted above it.
        costs = np.append(cost, np.full(count, _ALONE_COST)) + _MOST_CROWD_BONUS + 1
        edges = (
            np.append(peaks, own).astype(np.int32),
            np.append(features, size + own).astype(np.int32),
        )
        graph = sparse.csr_array((costs, edges), shape=(count, size + count))
        _, chosen = min_weight_full_bipartite_matching(graph)
        return np.where(chosen < size, chosen, -1).astype(np.intp)

    def _candidates(self, run: PeakList, place: tuple[Floats, Floats]) -> tuple[Ints, Ints, Floats]:
        period_s, reach_s = self._period_s, np.array(self._tolerance.reach_s)
        used = np.flatnonzero(self.count)
        time_s, turn_s, log_volume = self.means(used)
        # One turn spans the second axis, and the first does not wrap.
        box = np.array([0.0, period_s / reach_s[1]])
        ours, theirs = (
            KDTree(np.column_stack([t / reach_s[0], v / reach_s[1] % box[1] % box[1]]), boxsize=box)
            for t, v in (place, (time_s, turn_s))
        )
        near = ours.sparse_distance_matrix(theirs, _MOST_WIDENING, output_type="ndarray")
        peaks, others = near["i"], near["j"]
        features = used[others]
        later_s = place[0][peaks] - time_s[others], place[1][peaks] - turn_s[others]
        apart_s = np.column_stack(retention_offsets(*later_s, period_s))
        typical_s = np.array(self._tolerance.typical_sigma_s)
        own_s = np.column_stack([run.sigma1_s, run.sigma2_s])[peaks]
        widening = np.sqrt(own_s * self._sigmas_s[features]) / np.where(
            typical_s, typical_s, np.inf
        )
        squared = np.sum((apart_s / reach_s / widening.clip(1, _MOST_WIDENING)) ** 2, axis=1)
        amount = np.minimum(
            (_log_volume(run)[peaks] - log_volume[others]) ** 2 / 4, _MOST_AMOUNT_COST
        )
        cost = _AT_TOLERANCE_COST * squared + amount
        cost -= np.minimum(np.log(self.count[features]), _MOST_CROWD_BONUS)
        within = squared <= 1
        peaks, features, cost = peaks[within], features[within], cost[within]
        if not run.has_spectra or self._min_match == 0:
            return peaks, features, cost
        known = unit_spectra(self._mz[features], self._intensity[features])
        alike = cosines(unit_spectra(run.mz[peaks], run.intensity[peaks]), known)
        # Noise hides the small ions of a weak peak, so less is asked of it.
        trust = np.sqrt(np.minimum(run.snr[peaks], self._snr[features]) / CLEAN_SPECTRUM_SNR)
        has_ions = run.intensity[peaks].any(axis=1) & self._intensity[features].any(axis=1)
        trust = np.where(has_ions, trust.clip(0, 1), 0.0)
        agree = alike >= self._min_match * trust
        return peaks[agree], features[agree], (cost + _UNLIKE_COST * trust * (1 - alike))[agree]


def _log_volume(run: PeakList) -> Floats:
    return np.log(np.maximum(run.volume, 1e-30))
