"""Straight calibration lines from the standards of a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned

Weighting = Literal["none", "1/x", "1/x2"]

CALIBRATION_FILES = ("calibration.csv", "concentrations.csv")

_POWERS = {"none": 0, "1/x": 1, "1/x2": 2}
_FOLLOWS_STANDARDS_R2 = 0.98


@dataclass(frozen=True, eq=False)
class Calibration:
    """Lines of response = intercept + slope × concentration, and what they give for each run.

    Attributes
    ----------
    lines : DataFrame
        A row a line: id, analyte, slope, intercept, r2, residual_sd, n_standards, lowest,
        highest (the standards' range), unit, note, and lod and loq: the limits of detection and
        quantitation, 3.3 and 10 times the residual deviation at the lowest standard / slope.
    concentrations : DataFrame
        A row for each line and run: id, analyte, run, is_standard, response, nominal,
        concentration, standard_error, residual (of the response, where the nominal
        concentration is known) and extrapolated.
    notes : tuple of str
        What you were warned of.

    Examples
    --------
    >>> mixtures = gc.simulate_mixtures()
    >>> areas = 1000 * mixtures.truth
    >>> calibration = gc.calibrate(areas, mixtures.design)
    >>> calibration.lines.slope.round().tolist()
    [1000.0, 1000.0]
    """

    lines: pd.DataFrame
    concentrations: pd.DataFrame
    notes: tuple[str, ...] = ()

    def write(self, folder: str | Path) -> None:
        """Write calibration.csv and concentrations.csv.

        Parameters
        ----------
        folder : str or Path
            A folder that exists.

        Examples
        --------
        >>> calibration.write(".")
        """
        with all_or_nothing():
            for table, name in zip(
                (self.lines, self.concentrations), CALIBRATION_FILES, strict=True
            ):
                write_table(table, Path(folder) / name)


def has_standards(design: Design) -> bool:
    """Tell whether a design asks for a calibration."""
    return bool((design.roles == "standard").any() or _standards(design).any())


def calibrate(
    responses: pd.DataFrame,
    design: Design,
    *,
    names: Mapping[Any, str] | None = None,
    weighting: Weighting = "none",
) -> Calibration:
    """Fit a line to the standards, and read the concentration of every run from it.

    Parameters
    ----------
    responses : DataFrame
        Volumes, heights or resolved areas: a row a compound, indexed by id, and a column a run.
        Runs that the design does not list are unknowns.
    design : Design
        A plain `concentration` column calibrates every row. `concentration X` calibrates the
        row whose id or name is X or, if there is none, the rows that follow its standards.
    names : mapping of id to str, optional
        The name of each row by its id, for a design that names its analytes. None by default.
    weighting : {"none", "1/x", "1/x2"}, default "none"
        The weight of a standard at concentration x: "none" (the default), "1/x" or "1/x2".

    Returns
    -------
    Calibration
        `lines` has a row for each line, and `concentrations` one for each line and run, in the
        design's unit.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pandas as pd
    >>> _ = Path("standards.csv").write_text("run,concentration\\nlow,1\\nhigh,5")
    >>> areas = pd.DataFrame({"low": [10.0], "high": [50.0], "sample": [30.0]})
    >>> gc.calibrate(areas, gc.read_design("standards.csv")).concentrations.concentration.tolist()
    [1.0, 5.0, 3.0]
    """
    check_weighting(weighting)
    runs = [str(run) for run in responses.columns]
    design = design.matched(runs, warn=False)
    check_standards(design)
    values = responses.to_numpy(dtype=np.float64)
    lines, concentrations, notes = [], [], []
    for column, analyte in enumerate(design.concentrations):
        nominal = design.concentrations[analyte].reindex(runs).to_numpy(dtype=np.float64)
        is_standard = np.isin(runs, design.table.index[_standards(design)[:, column]])
        line, read = _fit(values, nominal, is_standard, _POWERS[weighting])
        rows, problem = _rows_of(analyte, responses.index, names or {}, line)
        if problem:
            advice = "Put its id in the column's title, as in 'concentration 2'."
            what = f"cannot tell which compound is {analyte!r}"
            notes.append(warned(f"{design.name}: {what}: {problem}. {advice}"))
        label = {"id": responses.index[rows], "analyte": analyte}
        table = pd.DataFrame(label | {key: value[rows] for key, value in line.items()})
        table.insert(table.columns.get_loc("note"), "unit", design.concentration_unit(analyte))
        lines.append(table)
        count = int(rows.sum())
        per_run = {
            "id": np.repeat(responses.index[rows], len(runs)),
            "analyte": analyte,
            "run": np.tile(runs, count),
            "is_standard": np.tile(is_standard, count),
            "response": values[rows].ravel(),
            "nominal": np.tile(nominal, count),
        }
        concentrations.append(pd.DataFrame(per_run | {k: v[rows].ravel() for k, v in read.items()}))
    all_lines, all_runs = (pd.concat(parts, ignore_index=True) for parts in (lines, concentrations))
    return Calibration(all_lines, all_runs, tuple(notes))


def check_weighting(weighting: str) -> None:
    """Raise an error if there is no such weighting."""
    if weighting not in _POWERS:
        raise GcxgcError(f"weighting must be one of {', '.join(_POWERS)}, not {weighting!r}.")


def check_standards(design: Design) -> None:
    """Raise an error if the design's standards cannot give a line."""
    if design.concentrations.shape[1] == 0:
        raise GcxgcError(f"{design.name}: has no column 'concentration' to calibrate with.")
    standards = _standards(design)
    if empty := list(design.table.index[(design.roles == "standard") & ~standards.any(axis=1)]):
        raise GcxgcError(f"{design.name}: the standard {listed(empty)} has no concentration.")
    for column, analyte in enumerate(design.concentrations):
        if design.concentrations[analyte][standards[:, column]].nunique() < 2:
            title = f"concentration {analyte}".strip()
            raise GcxgcError(f"{design.name}: {title!r} needs standards at two levels or more.")


def _standards(design: Design) -> Bools:
    """Runs × analytes. A sample's or QC's stated concentration is only compared with."""
    may_be = design.roles.isin(["standard", ""]).to_numpy(dtype=bool)
    return may_be[:, None] & design.concentrations.notna().to_numpy(dtype=bool)


def _fit(
    responses: Floats, nominal: Floats, is_standard: Bools, power: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Weighted least squares for all rows at once, each on the standards that it has."""
    x, y = nominal[is_standard], responses[:, is_standard]
    has = np.isfinite(y)
    least = x[x > 0].min()  # a standard at zero is weighted like the lowest one above
    weights, y = has * np.maximum(x, least) ** -float(power), np.where(has, y, 0.0)

    def total(terms: Any) -> Floats:
        return np.sum(weights * terms, axis=1, keepdims=True)

    lowest = np.where(has, x, np.inf).min(axis=1, keepdims=True)
    highest = np.where(has, x, -np.inf).max(axis=1, keepdims=True)
    count, has_line = has.sum(axis=1, keepdims=True), highest > lowest
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_x, mean_y = total(x) / total(1), total(y) / total(1)
        spread = total((x - mean_x) ** 2)
        slope = np.where(has_line, total((x - mean_x) * (y - mean_y)) / spread, np.nan)
        intercept = mean_y - slope * mean_x
        misfit = total((y - intercept - slope * x) ** 2)
        r2 = 1 - misfit / total((y - mean_y) ** 2)
        residual_sd = np.where(count > 2, np.sqrt(misfit / (count - 2)), np.nan)
        rises = slope * (highest - lowest) > 1e-9 * np.abs(mean_y)
        found = np.where(rises, (responses - intercept) / slope, np.nan)
        leverage = np.maximum(found, least) ** power + 1 / total(1) + (found - mean_x) ** 2 / spread
        least_sd = np.where(rises, residual_sd * least ** (power / 2) / slope, np.nan)
        slack = 1e-9 * highest
        read = {
            "concentration": found,
            "standard_error": residual_sd / slope * np.sqrt(leverage),
            "residual": responses - intercept - slope * nominal,
            "extrapolated": ((found < lowest - slack) | (found > highest + slack)) & ~is_standard,
        }
    note = np.select(
        [~has_line, ~rises, count == 2, r2 < _FOLLOWS_STANDARDS_R2],
        [
            "found at fewer than two levels",
            "the response does not rise",
            "only two standards",
            "poor fit",
        ],
        "",
    )
    line = {"slope": slope, "intercept": intercept, "r2": r2, "residual_sd": residual_sd}
    line |= {"n_standards": count, "lowest": np.where(count > 0, lowest, np.nan)}
    line |= {"highest": np.where(count > 0, highest, np.nan), "note": note}
    line |= {"lod": 3.3 * least_sd, "loq": 10 * least_sd}
    return {key: value[:, 0] for key, value in line.items()}, read


def _rows_of(
    analyte: str, ids: Sequence[Any], names: Mapping[Any, str], line: dict[str, Any]
) -> tuple[Bools, str]:
    """Return the rows that an analyte stands for, and what makes that doubtful."""
    if not analyte:
        return np.ones(len(ids), dtype=bool), ""
    wanted = analyte.casefold()
    named = np.array([wanted in (str(i), str(names.get(i, "")).casefold()) for i in ids], bool)
    if named.any():
        return named, ""
    rows = line["note"] == ""
    if not rows.any():
        r2 = np.where(line["note"] == "poor fit", line["r2"], 0.0)
        if r2.max(initial=0) < 0.5:
            return rows, "none follows three or more of its standards"
        best = int(r2.argmax())
        doubt = f"the id {ids[best]} follows its standards best, at R² {r2[best]:.2f}"
        return r2 == r2[best], doubt
    several = f"the ids {listed(np.asarray(ids)[rows])} all follow its standards"
    return rows, several if rows.sum() > 1 else ""
