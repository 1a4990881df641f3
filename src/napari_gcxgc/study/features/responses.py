"""A study's features and targets on their way through the chain, and the checks on each feature."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.quantify.areas import Areas, words_of_flags
from napari_gcxgc.quantify.calibration import Calibration, LeftOut, Weighting
from napari_gcxgc.quantify.chain import Chain
from napari_gcxgc.quantify.controls import rsd_percent
from napari_gcxgc.quantify.targets import TargetResults, quantify_targets
from napari_gcxgc.study.features.table import FeatureTable

Measure = Literal["volume", "height", "ion"]


class Filter(StrEnum):
    """Why a feature is marked in the column `filtered_by`."""

    BLANK = "blank"
    QC = "qc"


@dataclass(frozen=True, eq=False)
class Responses:
    """A feature table under a design.

    Attributes
    ----------
    names, target_ids
        The features' names by id, and the feature of each target by the target's name.
    measured_targets
        The target tables of all runs, if a template was applied.
    left_out
        By a target's name, the standards that the user took out of its line.
    """

    table: FeatureTable
    run_names: list[str]
    design: Design | None
    settings: StudySettings
    standard_id: int | None
    calibrate_on: Measure = "volume"
    weighting: Weighting = "none"
    names: Mapping[int, str] = field(default_factory=dict)
    target_ids: Mapping[str, int] = field(default_factory=dict)
    measured_targets: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: LeftOut = field(default_factory=dict)

    def chain(self, measure: Measure) -> Chain:
        """Return the chain of the volumes, the heights or the quantifier ions."""
        table = self.table
        measures = {"volume": table.volumes, "height": table.heights, "ion": table.ion_volumes}
        if measure not in measures:
            raise GcxgcError(f"A response is the volume, the height or the ion, not {measure!r}.")
        if measure not in self._chains:
            if measures[measure] is None:
                raise GcxgcError("The study has no ion volumes. They need runs with spectra.")
            ids = pd.RangeIndex(1, len(table) + 1, name="id")
            values = pd.DataFrame(measures[measure], ids, self.run_names)
            areas, standard = Areas.of(values, table.flags, table.is_detected), None
            if self.standard_id:
                label = self.names.get(self.standard_id) or f"feature {self.standard_id}"
                standard = replace(areas.take([self.standard_id - 1]), ids=pd.Index([label]))
            self._chains[measure] = Chain(
                areas, self._design, self.settings, standard, self.names, self.weighting
            )
        return self._chains[measure]

    def of(self, measure: Measure) -> Areas:
        """Return the values of features.csv, with their flags."""
        found = self.chain(measure).normalised
        if self.standard_id is None or self.settings.divisor != "standard":
            return found
        # The standard is no part of the sample, so the dilution and the amount leave it at 1.
        is_standard = (found.ids == self.standard_id)[:, None]
        return found.divided(np.where(is_standard, found.values, 1.0))

    @property
    def divisors(self) -> Floats:
        return self.chain("volume").divisors

    @cached_property
    def targets(self) -> TargetResults:
        """The targets' results. Those without an internal standard take the study's."""
        standard = self.chain("volume").standards
        return quantify_targets(
            self.measured_targets,
            self.design,
            self.settings,
            self.weighting,
            standard=standard,
            left_out=self.left_out,
        )

    @cached_property
    def calibration(self) -> Calibration | None:
        """The features' lines. A target's own result stands in for that of its feature."""
        of_features = self.chain(self.calibrate_on).calibration
        of_targets = self.targets.calibration
        if of_targets is None:
            return of_features
        tables = []
        for part in ("lines", "concentrations"):
            own = getattr(of_targets, part)
            own = own.assign(id=own["id"].map(self.target_ids).astype("Int64"))
            rest = own[:0] if of_features is None else getattr(of_features, part)
            both = pd.concat([own, rest[~rest["id"].isin(own["id"].dropna())]])
            tables.append(both.sort_values("id", kind="stable", ignore_index=True))
        return Calibration(tables[0], tables[1])

    @cached_property
    def checks(self) -> dict[str, Any]:
        """The columns of feature_details.csv that the blanks, the QCs and the flags give."""
        columns: dict[str, Any] = {}
        if self._blank_ratios is not None:
            columns["blank_ratio"] = self._blank_ratios
        if self._qc_rsd_percent is not None:
            columns["qc_rsd_percent"] = self._qc_rsd_percent
            columns["qc_rsd_raw_percent"] = rsd_percent(self.table.volumes[:, self._is_qc])
        if self.failing:
            columns["filtered_by"] = [
                ", ".join(kind for kind, marked in self.failing.items() if marked[row])
                for row in range(len(self.table))
            ]
        is_sample = self.chain("volume").is_sample
        runs = [r for r, on in zip(self.run_names, is_sample | ~is_sample.any(), strict=True) if on]
        return columns | {"flags": words_of_flags(self.of("volume").in_runs(runs).row_flags)}

    @cached_property
    def failing(self) -> dict[Filter, Bools]:
        """For each filter that can be applied, the features that it marks."""
        failing = {}
        if self._blank_ratios is not None:
            failing[Filter.BLANK] = self._blank_ratios < self.settings.min_blank_ratio
        if self._qc_rsd_percent is not None:
            # A feature that the QCs lack has not been shown to be repeatable.
            failing[Filter.QC] = ~(self._qc_rsd_percent <= self.settings.max_qc_rsd_percent)
            failing[Filter.QC] &= np.isfinite(self.table.volumes).any(axis=1)  # Not struck out.
        return failing

    @property
    def description(self) -> str:
        """What the values of features.csv are."""
        how = {
            "none": "Volumes in signal × seconds",
            "total": "Shares of each run's total volume",
            "standard": f"Ratios to the volume of feature {self.standard_id}",
            "pqn": "Volumes after probabilistic quotient normalisation",
        }
        steps = [how[self.settings.divisor], "corrected for drift" * self.settings.correct_drift]
        if self.design is not None and self.settings.divisor in ("none", "standard"):
            dilution, amount = self.design.preparation(self.run_names)
            per = self.design.units.get("amount", "amount of sample")
            steps += ["times the dilution"] * bool((dilution != 1).any())
            steps += [f"per {per}"] * bool(np.isfinite(amount).any())
        return ", ".join(filter(None, steps))

    @property
    def filter_text(self) -> str:
        """How many features the blanks and the QCs mark, or nothing if there are none of either."""
        limits = {
            Filter.BLANK: f"under {self.settings.min_blank_ratio:g} times the blanks",
            Filter.QC: f"with a QC RSD over {self.settings.max_qc_rsd_percent:g} %",
        }
        parts = [f"{marked.sum()} {limits[kind]}" for kind, marked in self.failing.items()]
        return f"Marked: {' and '.join(parts)}." if parts else ""

    @cached_property
    def cautions(self) -> list[str]:
        volumes = self.chain("volume")
        notes = [
            *self.chain(self.calibrate_on).notes,
            *volumes.normalising_notes,
            *self.targets.notes,
        ]
        is_saturated = np.any(volumes.areas.flags & Flag.SATURATED, axis=1)
        if ids := [self.names.get(i) or i for i in volumes.areas.ids[is_saturated]]:
            notes.append(
                f"Features that are saturated in some runs, and too low there: {listed(ids)}."
            )
        if self.settings.internal_standard and self.settings.divisor == "none":
            notes.append("The internal standard is not used, since normalise is none.")
        if self.calibration is None and (self.calibrate_on, self.weighting) != ("volume", "none"):
            notes.append("There are no standards, so the settings of the calibration are not used.")
        elif self.calibrate_on == "height" and self.targets.calibration:
            notes.append("The template's peaks are calibrated on volumes, and not on heights.")
        return list(dict.fromkeys(notes))

    @cached_property
    def _chains(self) -> dict[Measure, Chain]:
        return {}

    @cached_property
    def _design(self) -> Design | None:
        """The design without the analytes that are targets, so that each has one concentration."""
        if self.design is None or self.measured_targets.empty:
            return self.design
        taken = set(self.measured_targets["name"].str.casefold())
        # A target that is measured by its ions may lie under any feature, so a plain
        # `concentration` that also went to the features would give it a second, wrong one.
        if self.measured_targets["quantifier_mz"].notna().any():
            taken.add("")
        rest = [title for title in self.design.concentrations if title.casefold() not in taken]
        return self.design.with_concentrations(self.design.concentrations[rest], {})

    @property
    def _blank_ratios(self) -> Floats | None:
        return self.chain("volume").blank_ratios

    @property
    def _is_qc(self) -> Bools:
        return self.chain("volume").is_good_qc

    @cached_property
    def _qc_rsd_percent(self) -> Floats | None:
        is_qc = self._is_qc
        return rsd_percent(self.of("volume").values[:, is_qc]) if is_qc.sum() >= 2 else None
