"""The numbers of a study: one row a feature, one column a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import apex_times_s, retention_times
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.registration.warp import retention_offsets
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.features.footprints import Footprints
from napari_gcxgc.study.features.grouping import Groups, Tolerance

MARKS = ("detected", "filled", "overlapped", "missing", "shared")
DETECTED, FILLED, OVERLAPPED, MISSING, SHARED = range(len(MARKS))

LEAST_RECORDED = 0.9
"""With less of its profile in a run, a feature has no value there."""

_COMMON_SHARE = 0.1
_SURE_THRESHOLDS = 2.0
# This ellipse holds 95 % of a Gaussian peak.
_OUTLINE_SIGMAS = 2.45


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """Features in order of time; a feature's id is its row number plus one.

    Attributes
    ----------
    time_s, turn_s
        The mean place of its peaks in the reference. See `registration.warp`.
    sigma1_s, sigma2_s, height_per_volume
        The mean shape of its peaks, in which the clear ones count most.
    snr, best_run
        The highest S/N, and the column that has it.
    peak_ids
        The id of its peak in each run, 0 where none was detected.
    marks
        Positions in `MARKS`.
    volumes, ion_volumes
        The total signal and the quantifier ion over the feature's footprint.
    detected_volumes
        The volumes of the peaks that `peak_ids` names.
    mz_range
        The lowest and highest m/z that the runs recorded.
    flags
        Sums of `Flag` for each value. Formats 1 and 2 have none.
    are_compounds
        Whether the peaks are deconvolved compounds. Volumes then come from a fit and not from
        footprints, and that fit may detect a compound in a run that has no peak for it.

    Format 1 has none of the fields after `spectra`, and its volumes are those of the peaks.
    """

    time_s: Floats
    turn_s: Floats
    sigma1_s: Floats
    sigma2_s: Floats
    height_per_volume: Floats
    snr: Floats
    best_run: Ints
    peak_ids: Ints
    volumes: Floats
    heights: Floats
    marks: Ints
    spectra: PackedSpectra | None = None
    mz_range: tuple[float, float] | None = None
    detected_volumes: Floats | None = None
    quantifier_mz: Floats | None = None
    ion_volumes: Floats | None = None
    footprints: Footprints | None = None
    flags: Ints | None = None
    are_compounds: bool = False

    def __len__(self) -> int:
        return self.time_s.size

    @property
    def is_detected(self) -> Bools:
        return (self.peak_ids > 0) | (self.marks == DETECTED)

    def retention_times(self, period_s: float, phase_s: float) -> tuple[Floats, Floats]:
        """Return `rt1_min` and `rt2_s`, in the modulation nearest to each feature's centre."""
        return retention_times(apex_times_s(self.time_s, self.turn_s, period_s), period_s, phase_s)

    def ellipse(self, row: int, period_s: float, phase_s: float) -> Floats:
        """Return a feature's outline by its widths, as segments × 2 ends × (rt1_min, rt2_s)."""
        rt2_s = self.retention_times(period_s, phase_s)[1][row]
        angles = np.linspace(0, 2 * np.pi, 33)
        first_s = self.time_s[row] - rt2_s + _OUTLINE_SIGMAS * self.sigma1_s[row] * np.cos(angles)
        second_s = rt2_s + _OUTLINE_SIGMAS * self.sigma2_s[row] * np.sin(angles)
        points = np.column_stack([first_s / 60, second_s])
        return np.stack([points[:-1], points[1:]], axis=1)

    def rows_of(self, peak_ids: Ints, column: int) -> Ints:
        """Return the row that holds each of a run's peaks, or -1."""
        rows = np.full(peak_ids.max(initial=0) + 1, -1)
        rows[self.peak_ids[:, column]] = np.arange(len(self))
        return rows[peak_ids]

    def take(self, rows: Ints) -> "FeatureTable":
        """Return some rows of a table that has no footprints."""
        parts: dict[str, Any] = {
            name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        return replace(self, **parts, spectra=self.spectra and self.spectra.take(rows))

    def united(self, parents: Ints, footprints: Footprints | None) -> "FeatureTable":
        """Return the table in which each row has gone into its parent.

        A parent keeps its place and its shape. In each run it takes the largest of the peaks.
        """
        kept, rows = np.unique(parents, return_inverse=True)

        def largest(values: Floats) -> Ints:
            order = np.lexsort((-np.nan_to_num(values, nan=-np.inf), rows))
            return order[np.searchsorted(rows[order], np.arange(kept.size))]

        chosen, clearest = np.column_stack([*map(largest, self.volumes.T)]), largest(self.snr)
        by_run = ("peak_ids", "volumes", "heights", "marks", "detected_volumes")
        own = ("time_s", "turn_s", "sigma1_s", "sigma2_s", "height_per_volume")
        parts: dict[str, Any] = {name: getattr(self, name)[kept] for name in own}
        parts |= {name: np.take_along_axis(getattr(self, name), chosen, 0) for name in by_run}
        return replace(
            self,
            **parts,
            snr=self.snr[clearest],
            best_run=self.best_run[clearest],
            spectra=None,
            footprints=footprints,
        )

    def distances(
        self, time_s: float, turn_s: float, tolerance: Tolerance, period_s: float
    ) -> Floats:
        """Return how far each feature lies from a place, in units of the tolerance."""
        first_s, second_s = retention_offsets(self.time_s - time_s, self.turn_s - turn_s, period_s)
        return np.hypot(first_s / tolerance.reach_s[0], second_s / tolerance.reach_s[1])


def tabulate(
    runs: Sequence[PeakList], groups: Groups, period_s: float, min_runs: int | None, min_snr: float
) -> FeatureTable:
    """Return the table of the groups that are worth a row, with its gaps still open.

    Every run adds a few peaks of noise at the threshold. Left in, they would outnumber the
    compounds of a large study.
    """
    size = groups.time_s.size
    count, snr, best_run = np.zeros(size, int), np.full(size, -np.inf), np.zeros(size, int)
    shapes = np.zeros((4, size))
    for column, (run, rows) in enumerate(zip(runs, groups.of_peaks, strict=True)):
        count[rows] += 1
        best_run[rows[run.snr > snr[rows]]] = column
        snr[rows] = np.maximum(snr[rows], run.snr)
        ratio = run.height / np.maximum(run.volume, 1e-300)
        terms = np.array([np.ones(len(run)), run.sigma1_s, run.sigma2_s, ratio])
        shapes[:, rows] += terms * np.where(run.volume > 0, run.snr.clip(1, 100) ** 2, 1e-300)
    if min_runs is None:
        common = min(max(2, _COMMON_SHARE * len(runs)), len(runs))
        kept = np.flatnonzero((count >= common) | (snr >= _SURE_THRESHOLDS * min_snr))
    else:
        kept = np.flatnonzero(count >= min_runs)
    kept = kept[
        np.argsort(apex_times_s(groups.time_s, groups.turn_s, period_s)[kept], kind="stable")
    ]

    row_of = np.full(size, -1)
    row_of[kept] = np.arange(kept.size)
    peak_ids = np.zeros((kept.size, len(runs)), dtype=np.int32)
    volumes, heights = np.full((2, *peak_ids.shape), np.nan)
    for column, (run, rows) in enumerate(zip(runs, groups.of_peaks, strict=True)):
        held = row_of[rows] >= 0
        cells = row_of[rows[held]], column
        peak_ids[cells], volumes[cells] = run.ids[held], run.volume[held]
        heights[cells] = run.height[held]
    sigma1_s, sigma2_s, height_per_volume = shapes[1:, kept] / shapes[0, kept]
    return FeatureTable(
        time_s=groups.time_s[kept],
        turn_s=groups.turn_s[kept],
        sigma1_s=sigma1_s,
        sigma2_s=sigma2_s,
        height_per_volume=height_per_volume,
        snr=snr[kept],
        best_run=best_run[kept],
        peak_ids=peak_ids,
        volumes=volumes,
        heights=heights,
        detected_volumes=volumes.copy(),
        marks=np.where(peak_ids > 0, DETECTED, MISSING).astype(np.int8),
    )
