"""Reading design.csv, as people type it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from napari_gcxgc.io.tables.headings import fits, words_of
from napari_gcxgc.io.tables.sheets import (
    Cell,
    Sheet,
    is_missing,
    is_summary,
    is_summary_row,
    read_sheet,
    text_of,
)
from napari_gcxgc.io.tables.workbook import Formatted
from napari_gcxgc.model.design import NOT_SAMPLES, NUMBER_COLUMNS, TEXT_COLUMNS, Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned

_ROLES = {
    "standard": (
        "std",
        "cal",
        "calibration",
        "calibrant",
        "calibrator",
        "calibrationstandard",
        "stdbracket",
    ),
    "blank": ("blk", "solvent", "solventblank"),
    "sample": ("unknown", "unk"),
    "qc": ("pool", "qualitycontrol", "checkstandard", "qcstandard"),
    "spiked": ("spike",),
    "unspiked": ("nonspiked", "notspiked", "control"),
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in (role, *words)}
# Such as "method blank", "pooled QC" or "QC sample". The first that fits counts.
_KINDS = {"blank": r"\bblanks?\b", "qc": r"\bqc\b"}
# What instruments' sequence tables call the columns, as words. A column's own name comes first.
_HEADINGS = {
    "run": r"((data|raw) ?)?file( ?name)?|run (name|id)",
    "role": r"sample (type|role)|(injection |run )?type",
    "group": r"sample group|class|condition|treatment",
    "batch": r"batch (id|no|nr|number|name)",
    "order": r"inj(ection)?( (no|nr|number|index))?|(run|sequence|seq) (no|nr|number|line)",
    "dilution": r"dil(ution)?( ?factor)?|df",
    "amount": r"sample (amount|amt|weight|wt|mass|volume|vol|size)|weight",
}
_SAMPLE_NAME = r"sample( ?(name|id))?|(injection )?name"
_DILUTION = re.compile(r"(?:1\s*[:/]\s*|[x×]\s*)?(.*?)(?:\s*(?:[x×]|-?fold))?", re.IGNORECASE)
_HOURS = {"s": 1 / 3600, "sec": 1 / 3600, "min": 1 / 60, "h": 1, "hr": 1, "hour": 1, "d": 24}
_HOURS |= {"day": 24, "week": 168}
_TITLE = re.compile(r"(.*?)\s*(?:[(\[\uff08]([^()\[\]]*)[)\]\uff09])?")
_CONCENTRATION = re.compile(r"conc(?:entrations?|\.)?(?:[\s_:]+(.*))?", re.IGNORECASE)
_ORDER = re.compile(r"((injection|run)[\s_]*)?order")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][\w/ ]*|%)")


def read_design(path: str | Path) -> Design:
    """Read a study's design from .xlsx or from text with commas, semicolons or tabs.

    Parameters
    ----------
    path : str or Path
        A table with the column `run` and, as needed, `group`, `subject`, `time`, `dose`, `role`,
        `order`, `batch`, `dilution`, `amount` and `concentration`. A unit may stand in a heading
        or after each number. A warning names any other column.

    Returns
    -------
    Design
        `table` and `concentrations`, each with a row for a run, and the `units` that it states.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("design.csv").write_text("run;group\\na;control\\nb;treated\\n")
    >>> gc.read_design("design.csv").runs
    ['a', 'b']
    """
    sheet = _sheet(path)
    positions, units, headings = _columns(sheet)
    sheet = replace(sheet, rows=[row for row in sheet.rows if not _is_total(row[1], positions)])
    if not sheet.rows:
        raise GcxgcError(f"{sheet.name}: lists no runs.")
    runs = pd.Index(_runs(sheet, positions.pop("run")), name="run")
    table, concentrations = pd.DataFrame(index=runs), pd.DataFrame(index=runs)
    for column, position in positions.items():
        cells = [(line, row[position]) for line, row in sheet.rows]
        if column == "role":
            table[column] = [_role(sheet, line, text_of(cell)) for line, cell in cells]
        elif column == "dose":
            table[column] = _labels(_dose(sheet, line, cell) for line, cell in cells)
        elif column in TEXT_COLUMNS:
            table[column] = _labels(text_of(cell) for _, cell in cells)
        else:
            if column == "dilution":
                cells = [(line, _dilution(cell)) for line, cell in cells]
            values, units[column] = _quantities(sheet, cells, column, units[column])
            if column in NUMBER_COLUMNS:
                table[column] = values
            else:
                concentrations[column.removeprefix("concentration").strip()] = values
    if negative := list(runs[(concentrations < 0).any(axis=1)]):
        raise GcxgcError(f"{sheet.name}: the concentration of {listed(negative)} is negative.")
    _check_preparation(sheet, table, units)
    stated = {column: unit for column, unit in units.items() if unit}
    return Design(table, concentrations, stated, sheet.name, tuple(sheet.notes), headings)


def _sheet(path: str | Path) -> Sheet:
    """Other headings for the runs are tried last, as they also stand in lines above a table."""
    try:
        return read_sheet(path, lambda title: title.casefold() == "run", "run")
    except GcxgcError as error:
        if "has no column" not in str(error):
            raise
    return read_sheet(path, lambda title: fits(title, f"{_HEADINGS['run']}|{_SAMPLE_NAME}"), "run")


def _columns(sheet: Sheet) -> tuple[dict[str, int], dict[str, str], dict[str, str]]:
    """Return the position and the unit of each column, and the titles that are other names."""
    positions: dict[str, int] = {}
    titles = [_TITLE.fullmatch(title).groups("") for title in sheet.header]  # type: ignore[union-attr]
    for position, (title, _) in enumerate(titles):
        column = title.casefold()
        if analyte := _CONCENTRATION.fullmatch(title):
            column = f"concentration {analyte[1] or ''}".strip()
        elif _ORDER.fullmatch(column):
            column = "order"
        elif column not in ("run", *NUMBER_COLUMNS, *TEXT_COLUMNS):
            continue
        if column.casefold() in map(str.casefold, positions):
            raise GcxgcError(f"{sheet.name}: has the column {column!r} twice.")
        positions[column] = position
    headings = {}
    for column, pattern in (*_HEADINGS.items(), ("run", _SAMPLE_NAME)):
        for position, (title, _) in enumerate(titles):
            is_free = column not in positions and position not in positions.values()
            if is_free and fits(title, pattern) and _could_hold(sheet, position, column):
                positions[column], headings[column] = position, sheet.header[position]
    if "run" not in positions:
        raise GcxgcError(f"{sheet.name}: has no column 'run'.")
    if unused := [t for n, t in enumerate(sheet.header) if t and n not in positions.values()]:
        sheet.warn(f"Not used: the column{'s' * (len(unused) > 1)} {listed(unused, 50)}.")
    if fits(weight := headings.get("amount", ""), r"weight( \w+)?"):
        sheet.warn(f"{weight!r} is taken as the sample's amount. If it is not, rename it.")
    units = {column: titles[position][1].strip() for column, position in positions.items()}
    return dict(sorted(positions.items(), key=lambda item: item[1])), units, headings


def _could_hold(sheet: Sheet, position: int, column: str) -> bool:
    """A "Sample Type" may also be urine or plasma, and an "Injection" split or splitless."""
    texts = [text_of(row[position]) for _, row in sheet.rows if not is_missing(row[position])]
    if column == "role":
        return any(_known_role(text) not in (None, "unspiked") for text in texts)
    return column != "order" or all(re.fullmatch(r"\d+([.,]0*)?", text) for text in texts)


def _dilution(cell: Cell) -> Cell:
    """Return 10 for "1:10", "1/10", "10x" and "10-fold"."""
    parts = _DILUTION.fullmatch(cell) if isinstance(cell, str) else None
    return parts[1] if parts else cell


def _check_preparation(sheet: Sheet, table: pd.DataFrame, units: dict[str, str]) -> None:
    if (unit := units.get("dilution", "")).casefold() not in ("", "x", "×", "fold", "factor"):
        # Excel turns 1:10 into a time of day.
        raise GcxgcError(f"{sheet.name}: a dilution is a plain factor such as 10, not in {unit!r}.")
    for column, values in table.filter(["dilution", "amount"]).items():
        if column == "amount" and "role" in table:
            # Sequence tables give a blank or a standard the weight 0.
            table[column] = values = values.mask((values == 0) & table["role"].isin(NOT_SAMPLES))
        if runs := list(values.index[values <= 0]):
            raise GcxgcError(f"{sheet.name}: the {column} of {listed(runs)} must be above 0.")


def _is_total(cells: list[Cell], positions: dict[str, int]) -> bool:
    """Tell a row of sums from a run that is called "total", which has a group or a role."""
    labels = (text_of(cells[positions[column]]) for column in TEXT_COLUMNS if column in positions)
    has_words = any(label[:1].isalpha() and not is_summary(label) for label in labels)
    return is_summary_row(cells, positions["run"]) and not has_words


def _runs(sheet: Sheet, position: int) -> list[str]:
    first_line: dict[str, int] = {}
    for line, row in sheet.rows:
        run = text_of(row[position])
        if not run:
            raise GcxgcError(f"{sheet.name}, line {line}: the run's name is missing.")
        if run in first_line:
            raise GcxgcError(
                f"{sheet.name}: lists the run {run!r} twice (lines {first_line[run]} and {line})."
            )
        first_line[run] = line
    return list(first_line)


def _labels(texts: Iterable[str]) -> list[str]:
    """Give labels that differ only in letter case the spelling of the first."""
    spellings = {"#n/a": "", "n/a": ""}
    return [spellings.setdefault(text.casefold(), text) for text in texts]


def _word(text: str) -> str:
    return re.sub(r"[\W_]", "", normalize("NFKC", text).casefold())


def _known_role(text: str) -> str | None:
    kinds = (role for role, pattern in _KINDS.items() if re.search(pattern, words_of(text)))
    word = _word(text)
    return _ROLE_OF.get(word) or _ROLE_OF.get(word.removesuffix("s")) or next(kinds, None)


def _role(sheet: Sheet, line: int, text: str) -> str:
    if is_missing(text):
        return ""
    if role := _known_role(text):
        return role
    where = f"{sheet.name}, line {line}: {text!r} is none of the roles {', '.join(_ROLES)}."
    if close := get_close_matches(_word(text), _ROLE_OF, n=1, cutoff=0.75):
        raise GcxgcError(f"{where} Did you mean {_ROLE_OF[close[0]]!r}?")
    if not any(repr(text) in note for note in sheet.notes):
        sheet.notes.append(warned(f"{where} Such runs count as samples."))
    return "sample"


def _dose(sheet: Sheet, line: int, cell: Cell) -> str:
    """A dose is a label such as "low", but "0,5" and "0.50" are the same one."""
    if is_missing(cell):
        return ""
    amount, unit = _split_unit(cell)
    if isinstance(amount, str) and not re.fullmatch(r"[\d.,]+([eE][+-]?\d+)?", amount):
        return text_of(cell)
    return f"{text_of(sheet.number(amount, line, 'dose'))} {unit}".strip()


def _split_unit(cell: Cell) -> tuple[Cell, str]:
    if isinstance(cell, Formatted):
        return float(cell), cell.unit
    parts = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    if parts is None or re.fullmatch(r"[eE]\d+", parts[2]):
        return cell, ""
    return parts[1], parts[2]


def _quantities(
    sheet: Sheet, cells: list[tuple[int, Cell]], column: str, stated_unit: str
) -> tuple[list[float], str]:
    """Return a column's numbers in one unit. Times in several units become hours."""
    split = [(line, *_split_unit(cell)) for line, cell in cells]
    values = [sheet.number(amount, line, column) for line, amount, _ in split]
    units = [unit or stated_unit for _, _, unit in split]
    used = {unit for unit, value in zip(units, values, strict=True) if not np.isnan(value)}
    # Zero needs no unit.
    if all(unit or not abs(value) > 0 for unit, value in zip(units, values, strict=True)):
        used.discard("")
    if len(used) <= 1:
        return values, next(iter(used), stated_unit)
    hours = {u: _HOURS.get(u.casefold()) or _HOURS.get(u.casefold().rstrip("s")) for u in used}
    if column != "time" or None in hours.values():
        mixed = listed(sorted(unit or "none" for unit in used))
        raise GcxgcError(f"{sheet.name}: the column {column!r} mixes the units {mixed}.")
    return [value * (hours.get(unit) or 1) for value, unit in zip(values, units, strict=True)], "h"
