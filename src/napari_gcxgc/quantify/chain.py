"""The one way from an area to a published number.

area → internal standard → drift → normalising or calibration → dilution and amount
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.design import NOT_SAMPLES, Design, Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.messages import counted, listed
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.quantify.areas import TOO_LOW, UNRELIABLE, Areas
from napari_gcxgc.quantify.calibration import (
    Calibration,
    LeftOut,
    Weighting,
    calibrate_areas,
    has_standards,
)
from napari_gcxgc.quantify.controls import blank_ratios, medians, outliers, quotients
from napari_gcxgc.quantify.drift import FEWEST_QCS, check_drift_design, drift_factors

# Environmental methods accept an internal standard from half to twice its usual area.
_STANDARD_FACTOR = 2.0
# Samples differ by nature, so a whole run is named only when it is off by this factor.
_RUN_FACTOR = 3.0
# Fewer compounds than these say more about themselves than about the injection.
_FEWEST_FOR_LEVEL = 5
# A run that holds nothing still needs a level with a logarithm.
_LOWEST_LEVEL = 1e-6
# Saturated peaks that make up more than this share of a total put it in doubt.
_SHARE_OF_TOTAL = 0.01


@dataclass(frozen=True, eq=False)
class Chain:
    """Areas under a design. Each step is computed when it is asked for, and hands its flags on.

    Attributes
    ----------
    areas
        Of features, of targets or of the compounds of a joint fit.
    settings
        Whether to correct drift, and how to normalise.
    standards
        The internal standard of each row of `areas`, or one row for all. Its ids name it.
    names, weighting, left_out
        For `calibration`, as in `calibrate`.
    reads_any_line
        As in `calibrate_areas`.
    """

    areas: Areas
    design: Design | None = None
    settings: StudySettings = field(default_factory=StudySettings)
    standards: Areas | None = None
    names: Mapping[Any, str] = field(default_factory=dict)
    weighting: Weighting = "none"
    left_out: LeftOut = field(default_factory=dict)
    reads_any_line: bool = False

    @cached_property
    def ratios(self) -> Areas:
        """The areas over those of their internal standards."""
        if (standards := self.standards) is None:
            return self.areas
        levels = self._standard_levels
        is_unusual = (levels > _STANDARD_FACTOR) | (levels < 1 / _STANDARD_FACTOR)
        flags = standards.flags & UNRELIABLE | is_unusual * int(Flag.UNUSUAL_INTERNAL_STANDARD)
        # A standard that was not detected is noise, and would give ratios of any size.
        return self.areas.divided(np.where(standards.is_detected, standards.values, np.nan), flags)

    @cached_property
    def responses(self) -> Areas:
        """The ratios, corrected for drift. These are calibrated."""
        if self._drift is None:
            return self.ratios
        is_unknown = np.isnan(self._drift)
        flags = is_unknown * int(Flag.UNCORRECTED_DRIFT)
        return self.ratios.divided(np.where(is_unknown, 1.0, self._drift), flags)

    @cached_property
    def normalised(self) -> Areas:
        """The values by which runs are compared. A total or a quotient cancels any dilution."""
        if self._is_relative:
            return self._plain.responses.divided(*self._plain._normaliser)
        return self.responses.divided(1 / self._sample_factors)

    @property
    def divisors(self) -> Floats:
        """What each run is divided by in `normalised`, apart from drift and dilution."""
        if self._is_relative:
            return self._plain._normaliser[0]
        if self.standards is None:
            return np.ones(len(self.areas.runs))
        return np.where(self.standards.is_detected, self.standards.values, np.nan)[0]

    @cached_property
    def calibration(self) -> Calibration | None:
        """The lines and the concentrations, if the design has standards."""
        design = self.design
        if design is None or not has_standards(design) or design.concentrations.columns.empty:
            return None
        given = self.responses, design, self.names, self.weighting, self.left_out
        return calibrate_areas(*given, reads_any_line=self.reads_any_line)

    @cached_property
    def blank_ratios(self) -> Floats | None:
        """From the areas as measured, since a blank has no total or standard to speak of."""
        is_blank = self.has_role(Role.BLANK)
        if not (self.is_sample.any() and is_blank.any()):
            return None
        # Unless their groups tell kinds of blank apart, each may be a kind of its own.
        groups, names = self._column("group", ""), pd.Series(self.areas.runs, self.areas.runs)
        has_kinds = (groups != "") & (groups[is_blank].nunique() > 1)
        kinds = ("group " + groups).where(has_kinds, "run " + names)
        return blank_ratios(self.areas.values, self.is_sample, is_blank, kinds)

    @cached_property
    def is_good_qc(self) -> Bools:
        """Which runs are QCs that agree with the others."""
        is_qc = self.has_role(Role.QC)
        return is_qc & ~self._is_far(is_qc, self._column("order", np.nan).to_numpy(np.float64))

    @property
    def is_sample(self) -> Bools:
        return ~self.has_role(*NOT_SAMPLES)

    def has_role(self, *roles: Role) -> Bools:
        """Tell which runs have one of some roles."""
        given = self.design.implied_roles if self.design else pd.Series(dtype=str)
        return given.reindex(self.areas.runs).isin(roles).to_numpy(dtype=bool)

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of `responses` and `calibration` must know."""
        is_qc = self.has_role(Role.QC)
        return [
            *self._notes_on_standards(),
            *self._notes_on_runs(
                is_qc, is_qc & ~self.is_good_qc, "the other QCs', so it is not used"
            ),
            *self._notes_on_drift(),
            *(self.calibration.notes if self.calibration else ()),
        ]

    @cached_property
    def normalising_notes(self) -> list[str]:
        """What a reader of `normalised` must know besides."""
        is_far = self._plain._is_far(self.is_sample)
        notes = list(self._plain._notes_on_runs(self.is_sample, is_far, "the other samples'"))
        how = {"total": "the total", "pqn": "PQN"}.get(self.settings.divisor)
        if how is None:
            if lacking := self._named(np.isnan(self._sample_factors)):
                notes.append(f"Left empty, as the other samples have an amount: {lacking}.")
            return notes
        if lacking := self._named(np.isnan(self.divisors)):
            notes.append(f"Left empty, with no detected feature that {how} can use: {lacking}.")
        if (self._sample_factors != 1).any():
            notes.append(f"Normalising by {how} takes the place of the dilution and the amount.")
        if self.settings.divisor == "total" and (outside := int((~self._is_covered).sum())):
            notes.append(f"The total leaves out {counted(outside, 'feature')} beyond some runs.")
        return notes

    def _column(self, title: str, empty: Any) -> pd.Series:
        given = self.design.table.get(title) if self.design else None
        if given is None:
            return pd.Series(empty, self.areas.runs)
        return given.reindex(self.areas.runs).fillna(empty)

    def _named(self, which: Bools) -> str:
        return listed(np.array(self.areas.runs, dtype=object)[which])

    @cached_property
    def _batches(self) -> Ints:
        return pd.factorize(self._column("batch", ""))[0]

    @cached_property
    def _standard_levels(self) -> Floats:
        """Each internal standard over its median in the batch, or in all if the batch is small."""
        assert self.standards is not None
        found = np.where(self.standards.is_detected, self.standards.values, np.nan)
        usual = np.repeat(medians(found)[:, None], found.shape[1], axis=1)
        for own in (self._batches == batch for batch in np.unique(self._batches)):
            if own.sum() >= FEWEST_QCS:
                usual[:, own] = medians(found[:, own])[:, None]
        return found / np.where(usual > 0, usual, np.nan)

    def _levels(self, among: Bools) -> Floats:
        """Return how much of everything some runs hold, relative to each other."""
        values = self.ratios.values * self._sample_factors
        each = quotients(values, self.areas.is_detected, among)
        is_known = among & (np.isfinite(each).sum(axis=0) >= _FEWEST_FOR_LEVEL)
        return np.where(is_known, medians(each, axis=0).clip(_LOWEST_LEVEL), np.nan)

    def _is_far(self, among: Bools, order: Floats | None = None) -> Bools:
        """Tell which of some runs are far from the others. QCs come with their order."""
        logs, is_far = np.log(self._levels(among))[None], np.zeros(among.size, dtype=bool)
        for own in (among & (self._batches == batch) for batch in np.unique(self._batches)):
            if own.sum() < FEWEST_QCS:
                is_far[own] = outliers(logs, None, _RUN_FACTOR)[0, own]
            elif order is None:
                is_far[own] = outliers(logs[:, own], None, _RUN_FACTOR)[0]
            else:
                is_far[own] = outliers(logs[:, own], order[own])[0]
        return is_far

    @cached_property
    def _drift_obstacle(self) -> str:
        try:
            check_drift_design(self.design, self.areas.runs)
        except GcxgcError as error:
            return str(error)
        return ""

    @cached_property
    def _drift(self) -> Floats | None:
        if not self.settings.correct_drift:
            return None
        ratios, order = self.ratios, self._column("order", np.nan).to_numpy(np.float64)
        if self._drift_obstacle:
            return np.full(ratios.values.shape, np.nan)
        usable = ratios.is_detected & (ratios.values > 0) & (ratios.flags & TOO_LOW == 0)
        # A QC that was diluted or weighed in differently says nothing of the detector by that.
        values = ratios.values * self._sample_factors
        logs = np.log(np.where(usable, values, np.nan))
        for qcs in (self.is_good_qc & (self._batches == b) for b in np.unique(self._batches)):
            # A compound that most QCs miss is at its detection limit, where only noise varies.
            is_common = 2 * usable[:, qcs].sum(axis=1, keepdims=True) >= qcs.sum()
            usable[:, qcs] &= is_common & ~outliers(logs[:, qcs], order[qcs])
        return drift_factors(values, order, self.is_good_qc, self._batches, usable)

    @property
    def _is_relative(self) -> bool:
        return self.settings.divisor in ("total", "pqn")

    @cached_property
    def _plain(self) -> "Chain":
        """The chain without internal standards, which a total or a quotient would cancel."""
        return self if self.standards is None else replace(self, standards=None)

    @property
    def _is_covered(self) -> Bools:
        """Which compounds lie inside every run. A blank is often stopped early, and has no say."""
        flags = self.areas.flags[:, ~self.has_role(Role.BLANK)]
        return np.all(flags & Flag.OUTSIDE_THE_RUN == 0, axis=1)

    @cached_property
    def _normaliser(self) -> tuple[Floats, Ints | int]:
        """Each run's total or probabilistic quotient, and its flags."""
        found = self.responses
        if self.settings.divisor == "total":
            values = found.values[self._is_covered]
            is_saturated = found.flags[self._is_covered] & Flag.SATURATED > 0
            total = np.nansum(values, axis=0) * found.is_detected.any(axis=0)
            is_flagged = np.nansum(values * is_saturated, axis=0) > _SHARE_OF_TOTAL * total
            return np.where(total > 0, total, np.nan), is_flagged * int(Flag.SATURATED)
        # After Dieterle et al., Anal. Chem. 78 (2006) 4281. What comes from the blank does not
        # follow the dilution, and nor do blanks and standards.
        usable = found.is_detected & (found.values > 0) & (found.flags & TOO_LOW == 0)
        if self.blank_ratios is not None:
            usable &= ~(self.blank_ratios < self.settings.min_blank_ratio)[:, None]
        each = quotients(
            found.values, usable, self.is_good_qc if self.is_good_qc.any() else self.is_sample
        )
        dilutions = medians(np.where(usable, each, np.nan), axis=0)
        return np.where(self.has_role(Role.BLANK, Role.STANDARD), 1.0, dilutions), 0

    @cached_property
    def _sample_factors(self) -> Floats:
        """Dilution over amount. A sample without the others' amount cannot be compared."""
        if self.design is None:
            return np.ones(len(self.areas.runs))
        dilution, amount = self.design.preparation(self.areas.runs)
        lacks_amount = self.is_sample & np.isnan(amount) & np.isfinite(amount[self.is_sample]).any()
        return np.where(lacks_amount, np.nan, dilution / np.nan_to_num(amount, nan=1.0))

    def _notes_on_standards(self) -> Iterator[str]:
        if self.standards is None:
            return
        levels = dict(zip(self.standards.ids, self._standard_levels, strict=True))
        for name, own in levels.items():
            for run in np.flatnonzero((own > _STANDARD_FACTOR) | (own < 1 / _STANDARD_FACTOR)):
                yield (
                    f"{self.areas.runs[run]}: The internal standard ({name}) is "
                    f"{_percent(own[run])} of the usual. All that is divided by it is flagged."
                )

    def _notes_on_runs(self, among: Bools, is_far: Bools, others: str) -> Iterator[str]:
        levels = self._levels(among)
        for run in np.flatnonzero(is_far):
            yield f"{self.areas.runs[run]}: Its signals are {_percent(levels[run])} of {others}."

    def _notes_on_drift(self) -> Iterator[str]:
        if self._drift is None:
            if count := self._batches.max(initial=0):
                yield f"The {count + 1} batches are taken as one, since drift is not corrected."
            return
        if self._drift_obstacle:
            yield f"Drift is not corrected. {self._drift_obstacle}"
            return
        order, labels = self._column("order", np.nan).to_numpy(), self._column("batch", "")
        is_outside, is_unknown = np.zeros(order.size, dtype=bool), np.isnan(self._drift)
        for batch, label in enumerate(labels.unique()):
            own = self._batches == batch
            places = order[own & self.is_good_qc]
            if places.size < FEWEST_QCS:
                outcome = ("it is not corrected", "only its level is corrected")
                yield (
                    f"{f'Batch {label!r}' if label else 'The sequence'} has "
                    f"{counted(places.size, 'usable QC')}, so "
                    f"{(*outcome, 'its drift is taken as straight')[places.size]}."
                )
            if places.size:
                is_outside |= own & ((order < places.min()) | (order > places.max()))
            else:
                is_unknown[:, own] = False
        if names := self._named(is_outside & (self.is_sample | self.has_role(Role.STANDARD))):
            yield f"{names} came before the first QC or after the last, where the drift is unknown."
        is_left = np.any(is_unknown & np.isfinite(self.areas.values), axis=1)
        if ids := [self.names.get(i) or i for i in self.areas.ids[is_left]]:
            yield f"Not corrected for drift, as too few QCs have them: {listed(ids)}."


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"
