"""The rules by which releases up to 0.2 made a study's numbers. Stored studies keep them.

Runs were normalised first, then corrected for drift by every QC as one batch, and then calibrated.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.design import NOT_SAMPLES, Design, Role
from napari_gcxgc.model.messages import listed
from napari_gcxgc.quantify.areas import Areas
from napari_gcxgc.quantify.calibration import Calibration
from napari_gcxgc.quantify.chain import Chain
from napari_gcxgc.quantify.controls import blank_ratios, medians, quotients
from napari_gcxgc.quantify.drift import drift_factors
from napari_gcxgc.study.features.responses import Filter, Measure, Responses

_LATER_COLUMNS = ("batch", "dilution", "amount")
# Today's rules are said to give other numbers beyond this relative difference.
_SAME = 0.005


@dataclass(frozen=True, eq=False)
class Format2Responses(Responses):
    """A feature table with the numbers that it was stored with."""

    def of(self, measure: Measure) -> Areas:
        areas = self.chain(measure).areas
        areas = areas.divided(self._divisors(areas.values))
        if not self.settings.correct_drift or self.design is None:
            return areas
        order = self.design.table["order"].reindex(self.run_names).to_numpy(dtype=np.float64)
        one_batch, usable = np.zeros(order.size, dtype=np.int64), np.isfinite(areas.values)
        factors = drift_factors(areas.values, order, self._is_qc, one_batch, usable)
        return areas.divided(np.nan_to_num(factors, nan=1.0))

    @property
    def divisors(self) -> Floats:
        return self._divisors(self.table.volumes)

    @cached_property
    def calibration(self) -> Calibration | None:
        areas, names = self.of(self.calibrate_on), self.names
        chain = Chain(
            areas, self.design, names=names, weighting=self.weighting, reads_any_line=True
        )
        return chain.calibration

    @cached_property
    def cautions(self) -> list[str]:
        today = Responses(*(getattr(self, part.name) for part in fields(self)))
        pairs: dict[str, tuple[Any, Any]] = {}
        pairs["normalised values"] = self.of("volume").values, today.of("volume").values
        if self._blank_ratios is not None and today._blank_ratios is not None:
            pairs["blank marks"] = self.failing[Filter.BLANK], today.failing[Filter.BLANK]
        if self.calibration and today.calibration:
            both = self.calibration.concentrations.merge(
                today.calibration.concentrations, on=["id", "run"]
            )
            pairs["concentrations"] = both["concentration_x"], both["concentration_y"]
        changed = [what for what, p in pairs.items() if not np.allclose(*p, _SAME, equal_nan=True)]
        warning = (
            f"Its {' and '.join(changed)} follow the rules of an earlier release, and may be "
            "wrong: today's give others. Recompute the study to get them."
        )
        return [warning] if changed else []

    def _has(self, *roles: Role) -> Bools:
        given = self.design.roles if self.design else pd.Series(dtype=str)
        return given.reindex(self.run_names).isin(roles).to_numpy(dtype=bool)

    def _divisors(self, values: Floats) -> Floats:
        is_detected = self.table.is_detected
        found: Floats = np.ones(values.shape[1])
        if self.settings.divisor == "pqn":
            usable = is_detected & (values > 0)
            if self._blank_ratios is not None:
                usable &= ~(self._blank_ratios < self.settings.min_blank_ratio)[:, None]
            is_guide = self._is_qc if self._is_qc.any() else ~self._has(*NOT_SAMPLES)
            found = medians(np.where(usable, quotients(values, usable, is_guide), np.nan), axis=0)
            found = np.where(self._has(Role.BLANK, Role.STANDARD), 1.0, found)
        elif self.settings.divisor == "total":
            found = np.nansum(values, axis=0) * is_detected.any(axis=0)
        elif self.standard_id is not None:
            found = values[self.standard_id - 1] * is_detected[self.standard_id - 1]
        return np.where(found > 0, found, np.nan)

    @cached_property
    def _blank_ratios(self) -> Floats | None:
        is_sample, is_blank = ~self._has(*NOT_SAMPLES), self._has(Role.BLANK)
        if not (is_sample.any() and is_blank.any()):
            return None
        return blank_ratios(self.table.volumes, is_sample, is_blank, pd.Series(is_blank))

    @property
    def _is_qc(self) -> Bools:
        return self._has(Role.QC)


def as_read_before(design: Design, stored: Design | None) -> Design:
    """Drop the columns that only today's reader knows, if the rest is the stored design."""
    known = stored.table.columns if stored else ()
    later = [c for c in design.table if c not in known and c in (*_LATER_COLUMNS, *design.headings)]
    if stored is None or not later:
        return design
    titles = listed(design.headings.get(column, column) for column in later)
    note = f"{design.name}: Not used until the study is recomputed: {titles}."
    then = replace(design, table=design.table.drop(columns=later), notes=(*design.notes, note))
    return then if gives_same_numbers(then, stored) else design


def gives_same_numbers(first: Design | None, second: Design | None) -> bool:
    """Tell whether two designs differ at most in what only screening looks at."""

    def entries(design: Design | None) -> dict[tuple[str, str], object]:
        if design is None:
            return {}
        table = design.table.filter(["role", "order", *_LATER_COLUMNS]).replace("", np.nan)
        both = table.join(design.concentrations.add_prefix("concentration "))
        return {(c, run): v for c, cells in both.items() for run, v in cells.dropna().items()}

    return entries(first) == entries(second)
