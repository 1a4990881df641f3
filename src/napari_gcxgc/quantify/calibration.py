"""Straight calibration lines from the standards of a design."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag, flag_words
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.quantify.areas import TOO_LOW, UNRELIABLE, Areas, words_of_flags

Weighting = Literal["none", "1/x", "1/x2"]
LeftOut = Mapping[Any, Collection[str]]
"""For a compound's id, the standards that the user has taken out of its line."""

CALIBRATION_FILES = ("calibration.csv", "concentrations.csv")

_POWERS = {"none": 0, "1/x": 1, "1/x2": 2}
# A fit is poor under the first R². Under the second, no row is taken for an unknown analyte.
_GOOD_R2, _LEAST_R2 = 0.98, 0.5
# The limits of detection and quantitation, in residual standard deviations.
_LOD_SDS, _LOQ_SDS = 3.3, 10.0
# No scatter of injections takes a standard under this share of a lower standard's response.
_FAILED_SHARE = 0.5
# If more of the standards seem to have failed, the response is not that of an analyte.
_MOST_FAILED_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Calibration:
    """Lines of response = intercept + slope × concentration, and what they give for each run.

    Attributes
    ----------
    lines : DataFrame
        A row a line: id, analyte, slope, intercept, r2, residual_sd, n_standards, lowest,
        highest (the standards' range), unit, note, and lod and loq: the limits of detection and
        quantitation, 3.3 and 10 times the residual deviation at the lowest standard / slope.
        `left_out` names the standards that were not used.
    concentrations : DataFrame
        A row for each line and run: id, analyte, run, is_standard, response, nominal,
        concentration, standard_error, residual (of the response, where the nominal
        concentration is known), extrapolated, unit, factor (dilution / amount, by which all
        concentrations of the row are multiplied), lod, loq, range, in_line, flags and
        calibration_note, which is the line's note.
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
    left_out: LeftOut | None = None,
) -> Calibration:
    """Fit a line to the standards, and read the concentration of every run from it.

    Each result is multiplied by the run's dilution and divided by its amount.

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
    left_out : mapping of id to collection of str, optional
        The standards to leave out of a row's line. None by default.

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
    check_standards(design.matched(map(str, responses.columns), warn=False))
    for row, runs in (left_out or {}).items():
        if row not in responses.index or set(runs) - set(map(str, responses.columns)):
            raise GcxgcError(f"left_out: the responses lack the id {row!r} or {listed(runs)}.")
    given = Areas.of(responses), design, names or {}, weighting, left_out or {}
    found = calibrate_areas(*given, reads_any_line=True)
    for note in found.notes:
        warned(note)
    return found


def calibrate_areas(
    responses: Areas,
    design: Design,
    names: Mapping[Any, str],
    weighting: Weighting,
    left_out: LeftOut,
    *,
    reads_any_line: bool = False,
) -> Calibration:
    """Do as `calibrate` does, without flagged standards. The notes are returned and not warned.

    With `reads_any_line` every rising line gives concentrations, as in `calibrate` and format 2.
    """
    check_weighting(weighting)
    runs, design = responses.runs, design.matched(responses.runs, warn=False)
    dilution, amount = design.preparation(runs)
    is_unwanted = np.array([np.isin(runs, [*left_out.get(i, ())]) for i in responses.ids], bool)
    is_unwanted = is_unwanted.reshape(responses.values.shape)
    lines, concentrations, notes = [], [], list(_too_few_levels(design))
    failed: dict[str, list[str]] = {}
    for column, analyte in enumerate(design.concentrations):
        nominal = design.concentrations[analyte].reindex(runs).to_numpy(dtype=np.float64)
        is_standard = np.isin(runs, design.table.index[_standards(design)[:, column]])
        # A standard's concentration is that of a solution, whatever was weighed in for it.
        is_weighed = np.isfinite(amount) & ~is_standard
        factor = dilution / np.where(is_weighed, amount, 1.0)
        is_offered = is_standard & np.isfinite(responses.values)
        in_line = _unflagged(is_offered & ~is_unwanted, responses.flags, nominal / factor)
        must_follow = not (analyte or reads_any_line)
        line, read = _fit(responses, nominal / factor, in_line, _POWERS[weighting], must_follow)
        if must_follow and np.isnan(read["concentration"]).all():
            notes.append(
                f"{design.name}: no compound follows the standards, so none is calibrated."
            )
        rows, guess = _rows_of(analyte, responses.ids, names, line)
        if guess:
            advice = "Name it, or put its id in the column's title, as in 'concentration 2'."
            notes.append(f"{design.name}: no compound is named {analyte!r}, {guess}. {advice}")
        own, in_line = responses.take(np.flatnonzero(rows)), in_line[rows]
        is_left = is_standard & ~in_line
        labels = [str(names.get(i) or i) for i in own.ids]
        notes += _notes_on_flags(own, labels, in_line, is_left & ~is_unwanted[rows])
        for run in _failed_standards(own, nominal / factor, in_line):
            failed.setdefault(run, []).append(analyte)
        if analyte and rows.any() and np.isnan(own.values).all():
            notes.append(f"{design.name}: {analyte!r} has no value in any run to calibrate.")

        unit, per = design.concentration_unit(analyte), design.units.get("amount", "amount")
        table = pd.DataFrame(
            {"id": own.ids, "analyte": analyte} | {k: v[rows] for k, v in line.items()}
        )
        table.insert(table.columns.get_loc("note"), "unit", unit)
        table["left_out"] = [", ".join(np.array(runs)[each]) for each in is_left]
        lines.append(table)
        found, lod, loq = (
            read["concentration"][rows],
            line["lod"][rows, None],
            line["loq"][rows, None],
        )
        verdicts = [found < lod, found < loq, read["extrapolated"][rows]]
        of_line = np.bitwise_or.reduce(own.flags * in_line & UNRELIABLE, axis=1, keepdims=True)
        per_run = {
            "id": own.ids.to_numpy()[:, None],
            "analyte": analyte,
            "run": np.array(runs, dtype=object),
            "is_standard": is_standard,
            "response": own.values,
            "nominal": nominal,
            "concentration": found * factor,
            "standard_error": read["standard_error"][rows] * factor,
            "residual": read["residual"][rows],
            "extrapolated": read["extrapolated"][rows],
            "unit": np.where(is_weighed, _unit_per(unit, per), unit),
            "factor": factor,
            "lod": lod * factor,
            "loq": loq * factor,
            "range": np.select(verdicts, ["below LOD", "below LOQ", "outside the standards"], ""),
            "in_line": in_line,
            "flags": words_of_flags(own.flags | of_line),
            "calibration_note": line["note"][rows, None],
        }
        cells = {title: np.broadcast_to(v, found.shape).ravel() for title, v in per_run.items()}
        concentrations.append(pd.DataFrame(cells))
        if diluted := listed(np.array(runs)[is_standard & (dilution != 1)]):
            notes.append(f"The stated concentration of {diluted} is taken as that before dilution.")
    for run, analytes in failed.items():
        which = f" for {listed(filter(None, analytes))}" * any(analytes)
        notes.append(
            f"{run}: It gives far less than a lower standard{which}, and is still in the line. "
            "Check its injection and its concentration."
        )
    all_lines, all_runs = (pd.concat(parts, ignore_index=True) for parts in (lines, concentrations))
    return Calibration(all_lines, all_runs, tuple(dict.fromkeys(notes)))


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
    for problem in _too_few_levels(design):
        raise GcxgcError(problem)


def _too_few_levels(design: Design) -> Iterator[str]:
    for analyte, is_standard in zip(design.concentrations, _standards(design).T, strict=True):
        if design.concentrations[analyte][is_standard].nunique() < 2:
            title = f"concentration {analyte}".strip()
            yield f"{design.name}: {title!r} needs standards at two levels or more."


def _standards(design: Design) -> Bools:
    """Runs × analytes. A sample's or QC's stated concentration is only compared with."""
    may_be = design.roles.isin(["standard", ""]).to_numpy(dtype=bool)
    return may_be[:, None] & design.concentrations.notna().to_numpy(dtype=bool)


def _unit_per(unit: str, amount_unit: str) -> str:
    """Return "ng/g", or "mg/L per g" where a second slash would mislead."""
    return (
        f"{unit}/{amount_unit}" if unit and "/" not in unit else f"{unit} per {amount_unit}".strip()
    )


def _unflagged(is_offered: Bools, flags: Ints, nominal: Floats) -> Bools:
    """Return the standards that make each row's line.

    Where those without a flag are too few, a line is better than none, and its results inherit
    the flags. An area that is certainly too low never takes part.
    """
    # Uncorrected drift is a doubt about the whole row, and so is a flag that all standards have.
    of_all = np.bitwise_and.reduce(np.where(is_offered, flags, -1), axis=1, keepdims=True)
    of_row = of_all & ~TOO_LOW | int(Flag.UNCORRECTED_DRIFT)
    is_clean = is_offered & (flags & UNRELIABLE & ~of_row == 0)
    lowest = np.where(is_clean, nominal, np.inf).min(axis=1, keepdims=True)
    has_line = (is_clean & (nominal > lowest)).any(axis=1, keepdims=True)
    return np.where(has_line, is_clean, is_offered & (flags & TOO_LOW == 0))


def _failed_standards(own: Areas, nominal: Floats, in_line: Bools) -> list[str]:
    """Name the standards that give far less than a lower one, for most of the common compounds."""
    is_seen = in_line & own.is_detected
    is_common = 2 * is_seen.sum(axis=1) >= in_line.sum(axis=1)
    standards, failed = np.flatnonzero(in_line.any(axis=0)), []
    for run in standards:
        is_lower = is_seen & (nominal < nominal[run])
        rows = is_common & in_line[:, run] & is_lower.any(axis=1)
        most = np.max(own.values, axis=1, where=is_lower, initial=0.0)
        if 2 * np.sum(rows & (own.values[:, run] < _FAILED_SHARE * most)) > rows.sum():
            failed.append(own.runs[run])
    return failed if len(failed) <= _MOST_FAILED_SHARE * standards.size else []


def _notes_on_flags(own: Areas, labels: list[str], in_line: Bools, is_left: Bools) -> Iterator[str]:
    for flag in (f for f in Flag if f & UNRELIABLE and f != Flag.UNCORRECTED_DRIFT):
        has_it = own.flags & flag > 0
        cells = [f"{own.runs[run]} for {labels[row]}" for row, run in np.argwhere(has_it & is_left)]
        if cells:
            yield f"Standards left out of the line ({flag_words(flag)}): {listed(cells)}."
        if kept := listed(np.array(labels, dtype=object)[(has_it & in_line).any(axis=1)]):
            yield f"For lack of others, flagged standards ({flag_words(flag)}) calibrate {kept}."


def _fit(
    areas: Areas, nominal: Floats, in_line: Bools, power: int, must_follow: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Weighted least squares for all rows at once, each on the standards that it has.

    Rows that nobody has called an analyte `must_follow` the standards to be read from their line.
    Such a row is detected in the highest standard, which adds more than the intercept, and its line
    explains half of the variance. The matrix is the same in all standards, or only noise in them.
    """
    responses, is_standard = areas.values, in_line.any(axis=0)
    x, y, has = nominal[is_standard], responses[:, is_standard], in_line[:, is_standard]
    # A standard at zero is weighted like the lowest one above.
    least = np.where(has & (x > 0), x, np.inf).min(axis=1, keepdims=True, initial=1e300)
    weights, y = has * np.maximum(x, least) ** -float(power), np.where(has, y, 0.0)

    def total(terms: Any) -> Floats:
        return np.sum(weights * terms, axis=1, keepdims=True)

    lowest = np.where(has, x, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    highest = np.where(has, x, -np.inf).max(axis=1, keepdims=True, initial=-np.inf)
    count, has_line = has.sum(axis=1, keepdims=True), highest > lowest
    with np.errstate(all="ignore"):
        mean_x, mean_y = total(x) / total(1), total(y) / total(1)
        spread = total((x - mean_x) ** 2)
        slope = np.where(has_line, total((x - mean_x) * (y - mean_y)) / spread, np.nan)
        intercept = mean_y - slope * mean_x
        misfit = total((y - intercept - slope * x) ** 2)
        r2 = 1 - misfit / total((y - mean_y) ** 2)
        residual_sd = np.where(count > 2, np.sqrt(misfit / (count - 2)), np.nan)
        rises = slope * (highest - lowest) > 1e-9 * np.abs(mean_y)
        follows = rises.copy()
        if must_follow:
            at_highest = areas.is_detected[:, is_standard] & has & (x == highest)
            follows &= at_highest.any(axis=1, keepdims=True) & (slope * highest > intercept)
            follows &= r2 >= _LEAST_R2
        found = np.where(follows, (responses - intercept) / slope, np.nan)
        leverage = np.maximum(found, least) ** power + 1 / total(1) + (found - mean_x) ** 2 / spread
        least_sd = np.where(follows, residual_sd * least ** (power / 2) / slope, np.nan)
        slack = 1e-9 * highest
        read = {
            "concentration": found,
            "standard_error": residual_sd / slope * np.sqrt(leverage),
            "residual": responses - intercept - slope * nominal,
            "extrapolated": ((found < lowest - slack) | (found > highest + slack)) & ~in_line,
        }
    note = np.select(
        [~has_line, ~rises, ~follows, count == 2, r2 < _GOOD_R2],
        [
            "found at fewer than two levels",
            "the response does not rise",
            "does not follow the standards",
            "only two standards",
            "poor fit",
        ],
        "",
    )
    line = {"slope": slope, "intercept": intercept, "r2": r2, "residual_sd": residual_sd}
    line |= {"n_standards": count, "lowest": np.where(count > 0, lowest, np.nan)}
    line |= {"highest": np.where(count > 0, highest, np.nan), "note": note}
    line |= {"lod": _LOD_SDS * least_sd, "loq": _LOQ_SDS * least_sd}
    return {key: value[:, 0] for key, value in line.items()}, read


def _rows_of(
    analyte: str, ids: Sequence[Any], names: Mapping[Any, str], line: dict[str, Any]
) -> tuple[Bools, str]:
    """Return the rows that an analyte stands for, and in words any guess that chose them."""
    if not analyte:
        return np.ones(len(ids), dtype=bool), ""
    wanted = analyte.casefold()
    spellings = ((str(i).casefold(), str(names.get(i, "")).casefold()) for i in ids)
    named = np.array([wanted in own for own in spellings], dtype=bool)
    if named.any():
        return named, ""
    rows = line["note"] == ""
    if not rows.any():
        r2 = np.where(line["note"] == "poor fit", line["r2"], 0.0)
        if r2.max(initial=0) < _LEAST_R2:
            return rows, "and none follows three or more of its standards"
        rows = r2 == r2.max()
    taken = [f"{ids[row]} (R² {line['r2'][row]:.3f})" for row in np.flatnonzero(rows).tolist()]
    if len(taken) == 1:
        return rows, f"so the id {taken[0]} was taken, which follows its standards best"
    return rows, f"so the ids {listed(taken)} were all taken, which follow its standards"
