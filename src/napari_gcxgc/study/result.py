"""A finished study: its features under a design, with their names and tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.design import Design, Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import counted, listed
from napari_gcxgc.model.peaks import measures_last
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.review import Review
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.model.stored import StoredDesign, StoredTable
from napari_gcxgc.model.template import Template
from napari_gcxgc.quantify.areas import words_of_flags
from napari_gcxgc.quantify.drift import check_drift_design
from napari_gcxgc.study.aligned_runs import AlignedRuns, StudyRun
from napari_gcxgc.study.batch.applying import target_faults
from napari_gcxgc.study.batch.measuring import FORMAT_VERSION
from napari_gcxgc.study.batch.naming import notes_by_run
from napari_gcxgc.study.batch.store import load_peaks
from napari_gcxgc.study.features.edits import Edits
from napari_gcxgc.study.features.format_2 import Format2Responses, gives_same_numbers
from napari_gcxgc.study.features.limits import with_upper_limits
from napari_gcxgc.study.features.names import Naming
from napari_gcxgc.study.features.responses import Measure, Responses
from napari_gcxgc.study.features.table import FILLED, MARKS, OVERLAPPED


@dataclass(frozen=True, eq=False)
class Study(AlignedRuns):
    """Aligned runs and their one table of features, as `run_study` gives them.

    Retention times are the reference run's, and volumes are in signal × seconds.

    Attributes
    ----------
    features : DataFrame
        The table of features.csv: `id`, `rt1_min`, `rt2_s` and a column for each run.
    named_features : DataFrame
        The same with `name`, `filtered_by`, `flags` and `upper_limit_in`, for `screen` and `pca`.
    details, run_table : DataFrame
        The tables of feature_details.csv and runs.csv.
    volumes, heights, detected_volumes, ion_volumes, marks : DataFrame of shape (features, runs)
        The values as measured, and how each came about. `ion_volumes` is None without spectra.
    flags : DataFrame of shape (features, runs)
        The flags on each value of `features`, as words.
    names : Series
        The name of each feature by its id, "" where it has none.
    run_names : list of str
        The runs, in the order of the columns.
    reference_map : Chromatogram
        The reference's corrected signal, whose axes are those of every aligned image.
    summary, cautions : str, list of str
        The result in a few sentences, and what to know before you trust it.
    notes : tuple of str
        What was noticed while the runs were combined. `cautions` has these and more.
    failures : mapping
        The runs that could not be processed, by name.
    standard_id : int or None
        The feature that the others are divided by, if any.
    measured_in_format : int
        The format of the release that measured the runs. In 1, volumes are of detected peaks.
    attached : mapping
        Further tables by the stems of their files, such as those of a template.
    changes : tuple of str
        What the last run did to an earlier study in the folder, beyond updating it. Not stored.
    files : tuple of str
        The files in the folder that are the study's own. Empty in format 1.
    computed_in_format : int
        The format by whose rules values are normalised, corrected and calibrated.
    mismatches, shared_mz : tuple
        How the runs' acquisition differs, and the m/z range that all were cut to for that.
    template, measured_targets, template_notes
        The template that was applied, its targets as each run gave them, and what was noticed.
    review
        What the user corrected in the targets, and left out of their lines.
    edits
        The features that were merged, split or struck out by `edit_features`.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path()], "results")
    >>> study.run_names
    ['simulated_ms']
    """

    standard_id: int | None
    notes: tuple[str, ...]
    measured_in_format: int = 1
    stored_design: StoredDesign | None = None
    calibrate_on: Measure = "volume"
    weighting: Literal["none", "1/x", "1/x2"] = "none"
    naming: Naming = field(default_factory=Naming)
    attached: Mapping[str, StoredTable] = field(default_factory=dict)
    changes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    computed_in_format: int = 2
    mismatches: tuple[str, ...] = ()
    shared_mz: tuple[float, ...] = ()
    template: Template | None = None
    measured_targets: StoredTable | None = None
    template_notes: tuple[str, ...] = ()
    review: Review = field(default_factory=Review)
    edits: Edits = field(default_factory=Edits)

    def __repr__(self) -> str:
        return f"<Study of {len(self.runs)} runs, {len(self.names)} features, in {self.location}>"

    @property
    def is_outdated(self) -> bool:
        """Whether the runs were measured in an earlier format."""
        return self.measured_in_format < FORMAT_VERSION

    @property
    def summary(self) -> str:
        """A few sentences on the result."""
        filled = int(np.isin(self.table.marks, (FILLED, OVERLAPPED)).sum())
        reused = sum(run.was_reused for run in self.runs)
        named = int((self.names != "").sum())
        values = self.treatment.description
        is_relative = self.method.study.divisor in ("total", "pqn")
        divided = "Calibrated responses are divided" if is_relative else "Divided"
        sentences = [
            f"{counted(len(self.names), 'feature')} in {counted(len(self.runs), 'run')},",
            f"{counted(filled, 'value')} filled.",
            "The features are deconvolved compounds." * self.table.are_compounds,
            f"Period {self.period_s:.6g} s, reference {self.reference}.",
            f"{values}." if "," in values or is_relative else "",
            f"{divided} by feature {self.standard_id}." if self.standard_id else "",
            f"{counted(named, 'feature')} named." if named else "",
            f"Edited: {self.edits.text}." if self.edits.text else "",
            self.treatment.filter_text,
            f"{counted(reused, 'run')} unchanged and reused." if reused else "",
            f"{len(self.failures)} failed." if self.failures else "",
        ]
        return " ".join(filter(None, sentences))

    @property
    def cautions(self) -> list[str]:
        """What the user should know before trusting the table, the gravest first."""
        cautions = list(self.mismatches)
        if stray := self.stray_runs:
            cautions.append(
                f"{listed(stray)} could not be aligned well, and alone supplied "
                f"{self._n_stray(stray)} of the {len(self.names)} features. Consider leaving "
                f"{'it' if len(stray) == 1 else 'them'} out."
            )
        cautions += [*self.changes, *self.notes, *(self.design.notes if self.design else ())]
        if lost := [own.name for own in self.naming.typed if own.feature_id is None]:
            cautions.append(f"No feature lies where {listed(lost)} was typed. The name is kept.")
        cautions += self.edits.cautions
        if self.is_outdated:
            cautions.append(
                f"The study keeps its numbers of format {self.measured_in_format}, from an earlier "
                "release. Recompute it for today's detection and flags."
            )
        return [*cautions, *self.treatment.cautions, *self.template_notes, *self._target_faults]

    @cached_property
    def _target_faults(self) -> list[str]:
        """What is wrong with the targets after the review."""
        if self.measured_targets is None:
            return []
        by_run = self.measured_targets.to_frame().groupby("run", sort=False)
        return notes_by_run({run: target_faults(own) for run, own in by_run})

    @property
    def stray_runs(self) -> list[str]:
        """The badly aligned runs but blanks, if they supply many features that no other has."""
        blanks = self.treatment.chain("volume").has_role(Role.BLANK)
        return self._stray_among(compress(self.runs, ~blanks))

    @cached_property
    def design(self) -> Design | None:
        """The design, with the runs that worked, in the order in which it listed them."""
        return self.stored_design.to_design() if self.stored_design else None

    @cached_property
    def treatment(self) -> Responses:
        """How the design and the method normalise, correct and filter the measured values."""
        targets = self.measured_targets or self.attached.get("targets")
        return (Responses if self.computed_in_format > 2 else Format2Responses)(
            self.table,
            self.run_names,
            self.design,
            self.method.study,
            self.standard_id,
            self.calibrate_on,
            self.weighting,
            self.names.to_dict(),
            {name: i for i, name in self.naming.from_template.items() if i in self.positions.index},
            targets.to_frame() if targets else pd.DataFrame(),
            self.review.left_out,
        )

    @cached_property
    def names(self) -> pd.Series:
        """The name of each feature by its id, "" where it has none."""
        return self._identities.get("name", pd.Series("", self.positions.index))

    def with_design(self, design: Design | None) -> "Study":
        """Put the study under another design.

        Parameters
        ----------
        design : Design or None
            From `read_design`. None removes the design.

        Returns
        -------
        Study
            A new study, which `save_study` writes.

        Examples
        --------
        >>> study.with_design(None).design is None
        True
        """
        if design is not None:
            design = design.matched(self.run_names, self.failures, warn=False, reorder=False)
        if self.method.study.correct_drift:
            check_drift_design(design, self.run_names)
        study = replace(self, stored_design=StoredDesign.of(design) if design else None)
        if not gives_same_numbers(design, self.design):
            study = replace(study, computed_in_format=FORMAT_VERSION)
        if study.computed_in_format <= 2 or "targets" not in self.attached:
            return study
        found = study.treatment.targets
        tables = {name: table for name, table in self.attached.items() if "target" not in name}
        for name, table in (("targets", found.table), ("target_calibration", found.lines)):
            tables |= {name: StoredTable.of(table)} if len(table) else {}
        return replace(study, attached=tables)

    def with_names(self, names: Mapping[int, str]) -> "Study":
        """Name features. Such a name overrules the library's, and follows its compound.

        Parameters
        ----------
        names : mapping of int to str
            The names by feature id. An empty name takes one back.

        Returns
        -------
        Study
            A new study, which `save_study` writes.

        Examples
        --------
        >>> study.with_names({1: "solvent"}).names[1]
        'solvent'
        """
        for feature_id in names:
            self._row(feature_id)
        return replace(self, naming=self.naming.with_typed(self.table, names))

    @cached_property
    def positions(self) -> pd.DataFrame:
        """`rt1_min` and `rt2_s` of each feature, indexed by id."""
        rt1_min, rt2_s = self.table.retention_times(self.period_s, self.phase_s)
        return self._by_id({"rt1_min": rt1_min, "rt2_s": rt2_s})

    @property
    def volumes(self) -> pd.DataFrame:
        """Volumes as measured, indexed by id, with a column a run."""
        return self._by_id(self.table.volumes.copy(), self.run_names)

    @property
    def detected_volumes(self) -> pd.DataFrame:
        """The volume of each run's own peak, like `volumes`, and NaN where it has none."""
        table = self.table
        own = table.volumes if table.detected_volumes is None else table.detected_volumes
        return self._by_id(np.where(table.is_detected, own, np.nan), self.run_names)

    @property
    def ion_volumes(self) -> pd.DataFrame | None:
        """The volume of each feature's quantifier ion, like `volumes`. None without spectra."""
        own = self.table.ion_volumes
        return None if own is None else self._by_id(own.copy(), self.run_names)

    @property
    def heights(self) -> pd.DataFrame:
        """Heights as measured, like `volumes`."""
        return self._by_id(self.table.heights.copy(), self.run_names)

    @property
    def marks(self) -> pd.DataFrame:
        """How each value came about: detected, shared, filled, overlapped or missing."""
        return self._by_id(np.array(MARKS, dtype=object)[self.table.marks], self.run_names)

    @property
    def flags(self) -> pd.DataFrame:
        """The flags on each value of `features`, as words."""
        return self._by_id(words_of_flags(self.treatment.of("volume").flags), self.run_names)

    def responses(self, measure: Measure = "volume") -> pd.DataFrame:
        """Return the values, corrected and normalised as the method and the design say.

        Parameters
        ----------
        measure : {"volume", "height", "ion"}, default "volume"
            "ion" is the volume of the quantifier ion.

        Returns
        -------
        DataFrame of shape (features, runs)
            The values, indexed by id.

        Examples
        --------
        >>> study.responses("ion").shape == study.volumes.shape
        True
        """
        return self._by_id(self.treatment.of(measure).values, self.run_names)

    @property
    def features(self) -> pd.DataFrame:
        """The table of features.csv."""
        return self.with_positions(self.responses())

    @property
    def named_features(self) -> pd.DataFrame:
        """`features` with `flags`, and with `name`, `filtered_by` and `upper_limit_in` if any."""
        details = self.details.drop(columns=self.run_names, errors="ignore")
        parts = details.filter(["name", "filtered_by"]), self.responses(), details.filter(["flags"])
        return with_upper_limits(self.with_positions(pd.concat(parts, axis=1)), self.marks)

    def with_positions(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table indexed by id with `id`, `rt1_min` and `rt2_s` as its first columns."""
        return pd.concat([self.positions, table], axis=1).reset_index()

    @property
    def details(self) -> pd.DataFrame:
        """The table of feature_details.csv, indexed by id and without the retention times."""
        table = self.table
        counts = {f"n_{name}": np.sum(table.marks == m, axis=1) for m, name in enumerate(MARKS)}
        counts["n_detected"] = table.is_detected.sum(axis=1)
        best = np.array(self.run_names, dtype=object)[table.best_run]
        found = self._by_id({**counts, "best_run": best, "best_snr": table.snr})
        ions = {} if table.quantifier_mz is None else {"quantifier_mz": table.quantifier_mz}
        return measures_last(
            found.join([self._identities, self._by_id(ions | self.treatment.checks)])
        )

    @property
    def run_table(self) -> pd.DataFrame:
        """The table of runs.csv: how each run fared."""
        by = self.treatment.divisors
        rows = [
            self._run_row(run, marks) | {"divisor": divisor, "notes": self._run_notes(run)}
            for run, marks, divisor in zip(self.runs, self.table.marks.T, by, strict=True)
        ]
        rows += [
            {"run": name, "file": failure.path, "status": "failed", "notes": failure.message}
            for name, failure in self.failures.items()
        ]
        table = pd.DataFrame(rows)
        if self.design is None:
            return table
        columns = ["role", "group", "order", "batch", "dilution", "amount"]
        return table.join(self.design.table.filter(columns), on="run")

    def _run_notes(self, run: StudyRun) -> str:
        start = f"{run.name}: "
        named = [c.removeprefix(start) for c in self.treatment.cautions if c.startswith(start)]
        return " ".join([*run.notes, *named])

    def spectrum(self, feature_id: int) -> Spectrum | None:
        """Return a feature's spectrum, pooled over the runs, or None if it has no ions."""
        row = self._row(feature_id)
        if self.table.spectra is None or not (own := self.table.spectra[row]).mz.size:
            return None
        rt1_min, rt2_s = self.positions.loc[feature_id]
        comment = f"rt1_min={rt1_min:.4f} rt2_s={rt2_s:.3f}"
        return replace(own, name=f"Feature {feature_id}", fields={"Comments": comment})

    def feature_images(self, feature_id: int, progress: Progress = no_progress) -> Floats:
        """Return runs × rows × columns: the aligned maps, with a feature in their middle."""
        table, row = self.table, self._row(feature_id)
        rt1_min, rt2_s = self.positions.loc[feature_id]
        reach = int(np.clip(4 * table.sigma1_s[row] / self.period_s, 4, 20))
        across_s = np.linspace(-1, 1, 49) * min(8 * table.sigma2_s[row], self.period_s / 2)
        along_s = np.arange(-reach, reach + 1) * self.period_s
        times_s = rt1_min * 60 + rt2_s + along_s + across_s[:, None]
        images = np.empty((len(self.runs), *times_s.shape), dtype=np.float32)
        for index, run in enumerate(self.runs):
            progress(index / len(self.runs), "")
            _, signal, _ = load_peaks(self.folder, run.measurement)
            images[index] = run.warp.resample(signal.times_s, signal.corrected, times_s)
        return images

    def outline(self, feature_id: int) -> Floats:
        """Return the edge of a feature's footprint, as segments × 2 ends × (rt1_min, rt2_s)."""
        row, footprints = self._row(feature_id), self.table.footprints
        if self.table.are_compounds:
            return self.table.ellipse(row, self.period_s, self.phase_s)
        if footprints is None:
            return np.zeros((0, 2, 2))
        return footprints.outline(row, self.period_s, self.phase_s)

    @cached_property
    def _identities(self) -> pd.DataFrame:
        return self.naming.columns(self.table, self.period_s).drop(self.edits.removed)

    def _row(self, feature_id: int) -> int:
        if feature_id not in self.positions.index:
            raise GcxgcError(f"There is no feature {feature_id}.")
        return feature_id - 1

    def _by_id(self, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
        table = pd.DataFrame(values, pd.RangeIndex(1, len(self.table) + 1, name="id"), columns)
        return table.drop(self.edits.removed) if self.edits.steps else table
