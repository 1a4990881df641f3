"""The runs of a study: their warps, their peaks and their signal on the reference's axes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram, retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.run import Run
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.registration.warp import Warp
from napari_gcxgc.study.batch.store import Failure, RawFile, load_peaks
from napari_gcxgc.study.features.footprints import is_poorly_aligned
from napari_gcxgc.study.features.grouping import Tolerance
from napari_gcxgc.study.features.table import (
    DETECTED,
    FILLED,
    OVERLAPPED,
    SHARED,
    FeatureTable,
)
from napari_gcxgc.workflow.pipeline import read_run

# Below this share of the features, an unaligned run does the table little harm.
_STRAY_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class StudyRun:
    """One run of a study.

    Attributes
    ----------
    measurement
        The name of the file in the study's folder that holds its peaks.
    was_reused
        Whether that file was there from an earlier time.
    correlation
        Of its baseline-corrected signal with the reference's, before and after alignment.
    other_files
        Where its peaks are compounds: the files of its detected peaks, and of its last fit.
    """

    name: str
    raw: RawFile
    measurement: str
    was_reused: bool
    n_peaks: int
    alignment: Alignment
    correlation: tuple[float, float]
    notes: tuple[str, ...]
    other_files: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return Path(self.raw.path)

    @property
    def warp(self) -> Warp:
        return self.alignment.warp


@dataclass(frozen=True, eq=False)
class AlignedRuns:
    """The part of a `Study` that no design or name changes. `Study` describes its attributes."""

    location: str
    method: Method
    period_s: float
    reference: str
    runs: tuple[StudyRun, ...]
    failures: Mapping[str, Failure]
    table: FeatureTable
    tolerance: Tolerance

    @property
    def folder(self) -> Path:
        return Path(self.location)

    @property
    def phase_s(self) -> float:
        return self.method.fold.phase_s

    @cached_property
    def run_names(self) -> list[str]:
        return [run.name for run in self.runs]

    def run(self, name: str) -> StudyRun:
        """Return what is known of one run.

        Parameters
        ----------
        name : str
            One of `run_names`.

        Returns
        -------
        StudyRun
            Its `path` and its `warp`. ``warp.to_run(rt1_min, rt2_s)`` gives the run's own
            retention times for a point of the reference.

        Examples
        --------
        >>> study.run("simulated_ms").path.name
        'simulated_ms.cdf'
        """
        if name not in self.run_names:
            raise GcxgcError(f"The study has no run {name!r}, only {listed(self.run_names)}.")
        return self.runs[self.run_names.index(name)]

    def peaks(self, name: str) -> pd.DataFrame:
        """Return a run's peaks at their own retention times, with the id of their feature."""
        run = self.run(name)
        peaks, _, _ = load_peaks(self.folder, run.measurement)
        peak_ids = self.table.peak_ids[:, self.run_names.index(name)]
        features = {peak_id: row + 1 for row, peak_id in enumerate(peak_ids.tolist())}
        rt1_min, rt2_s = retention_times(peaks.apex_s, self.period_s, self.phase_s)
        columns = {"id": peaks.ids, "rt1_min": rt1_min, "rt2_s": rt2_s, "height": peaks.height}
        feature = pd.array([features.get(i) for i in peaks.ids.tolist()], dtype="Int64")
        return pd.DataFrame(
            columns | {"volume": peaks.volume, "snr": peaks.snr, "feature": feature}
        )

    def chromatogram(self, name: str, progress: Progress = no_progress) -> Chromatogram:
        """Open a run's raw file, folded at the study's period and phase and not warped."""
        run = self.run(name)
        run.raw.require_unchanged()
        raw = read_run(run.path, self.method, progress)
        return fold(raw, self.period_s, self.phase_s, self.method.fold.exclude)

    def corrected(self, name: str) -> Chromatogram:
        """Return a run's baseline-corrected signal, not warped. It needs no raw file."""
        _, signal, _ = load_peaks(self.folder, self.run(name).measurement)
        return Chromatogram(Run(signal.times_s, signal.corrected), self.period_s, self.phase_s)

    @cached_property
    def reference_map(self) -> Chromatogram:
        """The reference's corrected signal, whose axes are those of every aligned image."""
        return self.corrected(self.reference)

    def aligned_image(self, name: str, *, warped: bool = True) -> Floats:
        """Return a run's baseline-corrected map.

        Parameters
        ----------
        name : str
            One of `run_names`.
        warped : bool, default True
            False gives the map as it was before alignment.

        Returns
        -------
        ndarray of shape (rows, columns)
            The signal on the axes of `reference_map`.

        Examples
        --------
        >>> study.aligned_image("simulated_ms").shape == study.reference_map.image.shape
        True
        """
        run, axes = self.corrected(name).run, self.reference_map
        warp = self.run(name).warp if warped else Warp.identity(self.period_s)
        return warp.resample(run.times, run.signal, axes.rt1_min * 60 + axes.rt2_s[:, None])

    def region_in(self, name: str, region: Region) -> Region:
        """Return a region of the reference in a run's own retention times.

        It keeps its shape and size and moves as its centre does, so that it holds as many
        modulations in every run.
        """
        corners = np.array(region.at_phase(self.phase_s).vertices)
        centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
        shift = np.array(self.run(name).warp.to_run(*centre)) - centre
        shift[0] = np.rint(shift[0] * 60 / self.period_s) * self.period_s / 60
        return Region(tuple(map(tuple, corners + shift)), region.kind, self.phase_s)

    def _stray_among(self, runs: Iterable[StudyRun]) -> list[str]:
        """Return those of the runs that are badly aligned and supply many features alone."""
        names = [run.name for run in runs if is_poorly_aligned(run.alignment)]
        if self._n_stray(names) <= _STRAY_SHARE * len(self.table):
            return []
        return [name for name in names if self._n_stray(names) > self._n_stray({*names} - {name})]

    def _n_stray(self, names: Collection[str]) -> int:
        others = [name not in names for name in self.run_names]
        is_detected = self.table.is_detected
        return int(np.sum(is_detected.any(axis=1) & ~is_detected[:, others].any(axis=1)))

    def _run_row(self, run: StudyRun, marks: np.ndarray) -> dict[str, Any]:
        found = run.alignment
        status = "aligned" if found.matched else "not aligned"
        first_s, second_s = found.warp.shifts_s(self.table.time_s, self.table.turn_s)
        return {
            "run": run.name,
            "file": run.raw.path,
            "status": "reference" if run.name == self.reference else status,
            "n_peaks": run.n_peaks,
            "n_detected": np.sum(np.isin(marks, (DETECTED, SHARED))),
            "n_filled": np.sum(np.isin(marks, (FILLED, OVERLAPPED))),
            "n_matched": found.matched,
            "largest_shift1_s": max(first_s, key=abs, default=0.0),
            "largest_shift2_s": max(second_s, key=abs, default=0.0),
            "scatter1_s": found.scatter_s[0],
            "scatter2_s": found.scatter_s[1],
            "segment_s": found.segment_s,
            "slack": found.slack,
            "correlation_before": run.correlation[0],
            "correlation_after": run.correlation[1],
        }
