"""A retention-index ladder from a table."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from napari_gcxgc.io.decoding import read_text
from napari_gcxgc.io.numbers import parse_number
from napari_gcxgc.io.tables.headings import (
    ambiguous_columns,
    find_column,
    find_columns,
    fits,
    required_number,
    words_of,
)
from napari_gcxgc.io.tables.sheets import Rows, Sheet, is_missing, read_sheet, text_of
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.errors import GcxgcError

_INDEX = r"l?ri|ki|(linear )?(retention|kovats) index|kovats"
_CARBONS = r"carbons?( number| no)?|c( number| no)?"
# These headings also stand above row numbers and names.
_LOOSE = r"index|n|num|alkane|standard|(compound|analyte|component)( name)?|name"
_MINUTES_PER_UNIT = {"min": 1.0, "minutes": 1.0, "s": 1 / 60, "sec": 1 / 60, "seconds": 1 / 60}
_UNIT = f"({'|'.join(_MINUTES_PER_UNIT)})"
_FIRST_TIME = "(rt ?1|retention i|1st dimension time)"
_ANY_TIME = "(rt|r t|time|ret time|retention time)"
_INTERPOLATED = "rt1 interpolated min"
_TIMES = (f"{_FIRST_TIME} {_UNIT}", _FIRST_TIME, f"{_ANY_TIME} {_UNIT}", _ANY_TIME, _INTERPOLATED)
_MAX_CARBONS = 120
_LEAST_INDEX = 100

_UNITS = ("", "hen", "do", "tri", "tetra", "penta", "hexa", "hepta", "octa", "nona")
_STEMS = (
    *("meth", "eth", "prop", "but", "pent", "hex", "hept", "oct", "non", "dec", "undec"),
    *(f"{unit}dec" for unit in _UNITS[2:]),
    *("icos", "henicos", *(f"{unit}cos" for unit in _UNITS[2:])),
    *(f"{unit}{tens}" for tens in ("triacont", "tetracont") for unit in _UNITS),
)
_CARBONS_OF_ALKANE = {f"{stem}ane": carbons for carbons, stem in enumerate(_STEMS, start=1)}
_CARBONS_IN_NAME = re.compile(r"(?<![a-z0-9])n?c[ -]?([0-9]{1,3})(?:h[0-9]+)?(?![a-z0-9:])")
_CARBONS_OF_ACID = {f"{stem}ano": carbons for carbons, stem in enumerate(_STEMS, start=1)} | {
    **{"butyr": 4, "valer": 5, "capro": 6, "enanth": 7, "capryl": 8, "pelargon": 9, "capr": 10},
    **{"laur": 12, "myrist": 14, "palmit": 16, "margar": 17, "stear": 18, "arachid": 20},
    **{"behen": 22, "lignocer": 24, "cerot": 26, "montan": 28, "meliss": 30},
}
_ESTER = re.compile(
    r"methyl (?:n )?([a-z]+)ate|(?:n )?([a-z]+)ic acid methyl ester|([a-z]+)ate methyl(?: ester)?"
)
_FAME_CODE = re.compile(r"\bc ?([0-9]{1,2})(?::0)?(?![\w:])")
_FAME_INDEX = "fame index"
# A line of AMDIS's calibration: minutes, index, then two scores and the name.
_AMDIS_LINE = re.compile(r"\s*([0-9.,]+)\s+([0-9.,]+)(\s.*)?")


def read_ladder(path: str | Path, phase_s: float = 0.0) -> Ladder:
    """Read a table of retention-index standards, from .xlsx or text, or AMDIS's .cal file.

    A warning names an interval so wide or narrow that a standard seems to be misnumbered.

    Parameters
    ----------
    path : str or Path
        A table with `rt1_min` or `rt1_s`, and with `carbon`, `ri` or the names of n-alkanes or
        of saturated fatty acid methyl esters.
    phase_s : float, default 0
        The phase of the map on which its times were read, in seconds.

    Returns
    -------
    Ladder
        The standards' `indices` and `rt1_min`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("alkanes.csv").write_text("name,rt1_min\\nnonane,6.2\\ndecane,7.7\\n")
    >>> gc.read_ladder("alkanes.csv").indices
    (900.0, 1000.0)
    """
    file = Path(path)
    if file.suffix.lower() == ".cal":
        sheet = _amdis_sheet(file)
    else:
        sheet = read_sheet(path, lambda title: fits(title, "|".join(_TIMES)), "rt1_min")
    sheet = sheet.without_summaries()
    time, *rivals = find_columns(sheet, *_TIMES)
    # A standard that was not found is usually left without a time.
    rows = [(line, cells) for line, cells in sheet.rows if not is_missing(cells[time])]
    if len(rows) < 2:
        raise GcxgcError(f"{sheet.name}: a ladder needs at least two standards.")
    if skipped := len(sheet.rows) - len(rows):
        sheet.warn(f"{skipped} of its standards have no time and are left out.")
    sheet = replace(sheet, rows=rows)
    on_fame_scale = _fame_indices(sheet)
    indices, times_min = on_fame_scale or _indices(sheet), _times_min(sheet, time)
    if any(not np.allclose(_times_min(sheet, rival), times_min, 0, 0.01) for rival in rivals):
        raise ambiguous_columns(sheet, [time, *rivals])
    try:
        is_interpolated = fits(sheet.header[time], _INTERPOLATED)
        scale: Literal["FAME", "alkanes"] = "FAME" if on_fame_scale else "alkanes"
        ladder = Ladder(indices, times_min, phase_s, is_interpolated, scale)
    except GcxgcError as error:
        raise GcxgcError(f"{sheet.name}: {error}") from error
    for note in ladder.notes:
        sheet.warn(note)
    return ladder


def write_ladder(ladder: Ladder, path: str | Path) -> None:
    """Write a ladder as the table that `read_ladder` reads."""
    heading = "rt1_interpolated_min" if ladder.interpolated else "rt1_min"
    index = "fame_index" if ladder.scale == "FAME" else "ri"
    write_table(pd.DataFrame({index: ladder.indices, heading: ladder.rt1_min}), path)


def _amdis_sheet(file: Path) -> Sheet:
    rows: Rows = []
    for line, text in enumerate(read_text(file).split("\n"), start=1):
        if found := _AMDIS_LINE.fullmatch(text):
            # No thousands are marked, so a comma is the decimal mark of the computer's language.
            numbers = [parse_number(found[part].replace(",", "."), ".") for part in (1, 2)]
            rows.append((line, [found[i + 1] if n is None else n for i, n in enumerate(numbers)]))
        elif text.strip(" \t\x1a") and (rows or text.lstrip()[0].isdigit()):
            raise GcxgcError(
                f"{file.name}, line {line}: does not start with minutes and an index, as a line "
                "of AMDIS's calibration does."
            )
    return Sheet(file.name, ["rt1_min", "ri"], rows)


def _fame_indices(sheet: Sheet) -> tuple[float, ...]:
    """Return the indices of a ladder of methyl esters, unless it states those of alkanes."""
    if (column := find_column(sheet, _FAME_INDEX)) is not None:
        return _stated_indices(sheet, column)
    if find_column(sheet, _INDEX) is None:
        for column in find_columns(sheet, f"{_LOOSE}|{_CARBONS}|fames?|ester"):
            is_headed = fits(sheet.header[column], "fames?|ester")
            texts = [text_of(cells[column]) for _, cells in sheet.rows]
            carbons = [_acid_carbons(text.casefold(), is_headed) for text in texts]
            if any(carbons) and (numbered := find_column(sheet, _CARBONS)) is not None:
                with suppress(GcxgcError):  # Plain carbon numbers go before the names.
                    return _from_carbons(sheet, numbered)
            if all(carbons):
                return tuple(100.0 * number for number in carbons)
            if any(carbons):
                line, text = sheet.rows[odd := carbons.index(0)][0], texts[odd]
                cause = f"{text!r} is no methyl ester of a saturated acid, as others here are."
                raise GcxgcError(f"{sheet.name}, line {line}: {cause}")
    return ()


def _acid_carbons(text: str, is_ester: bool) -> int:
    """Return the 12 of "methyl laurate", "dodecanoic acid, methyl ester" or "C12:0", or 0."""
    stated = {int(number) for number in _FAME_CODE.findall(text)}
    words = words_of(re.sub(r"\bfame\b", " ", _FAME_CODE.sub(" ", text)))
    if ester := _ESTER.fullmatch(words):
        stem = "".join(ester.groups("")).replace("eicos", "icos")
        stated.add(_CARBONS_OF_ACID.get(stem, 0))
    elif words or not (is_ester or "fame" in text or ":0" in text):
        return 0
    return stated.pop() if len(stated) == 1 else 0


def _times_min(sheet: Sheet, column: int) -> tuple[float, ...]:
    times, title = _numbers(sheet, column), sheet.header[column]
    minutes_per_unit = _MINUTES_PER_UNIT.get(words_of(title).split()[-1])
    if minutes_per_unit is None:
        raise GcxgcError(
            f"{sheet.name}: are its times, {min(times):g} to {max(times):g}, in minutes or "
            f"seconds? Head their column '{title} (min)' or '{title} (s)', for its unit."
        )
    return tuple(time * minutes_per_unit for time in times)


def _numbers(sheet: Sheet, column: int) -> tuple[float, ...]:
    return tuple(required_number(sheet, cells[column], line, column) for line, cells in sheet.rows)


def _indices(sheet: Sheet) -> tuple[float, ...]:
    if (column := find_column(sheet, _INDEX)) is not None:
        return _stated_indices(sheet, column)
    if (column := find_column(sheet, _CARBONS)) is not None:
        return _from_carbons(sheet, column)
    found, errors = {}, []
    for column in find_columns(sheet, _LOOSE):
        texts = [text_of(cells[column]) for _, cells in sheet.rows]
        if not (texts[0] in ("0", "1") and all(map(str.isdigit, texts))):
            read = _stated_indices if fits(sheet.header[column], "index") else _from_carbons
            try:
                found[column] = read(sheet, column)
            except GcxgcError as error:
                errors.append(error)
    if len(set(found.values())) > 1:
        raise ambiguous_columns(sheet, list(found))
    if not found:
        raise errors[0] if errors else GcxgcError(f"{sheet.name}: has no column 'carbon' or 'ri'.")
    return next(iter(found.values()))


def _stated_indices(sheet: Sheet, column: int) -> tuple[float, ...]:
    indices = _numbers(sheet, column)
    for (line, cells), index in zip(sheet.rows, indices, strict=True):
        if index < _LEAST_INDEX:
            raise GcxgcError(
                f"{sheet.name}, line {line}: {text_of(cells[column])!r} is no retention index. "
                "Write 1000 for decane, without a thousands separator."
            )
    return indices


def _from_carbons(sheet: Sheet, column: int) -> tuple[float, ...]:
    indices = []
    for line, cells in sheet.rows:
        text = text_of(cells[column])
        carbons = _carbons(text.casefold())
        if not (carbons and 1 <= carbons <= _MAX_CARBONS and carbons == int(carbons)):
            cause = f"{text!r} is no carbon number or n-alkane. Name a column of indices 'ri'."
            raise GcxgcError(f"{sheet.name}, line {line}: {cause}")
        indices.append(100.0 * carbons)
    return tuple(indices)


def _carbons(text: str) -> float | None:
    """Return the carbon number in "10", "n-C10", "decane" or "decane (C10)"."""
    stated = {int(number) for number in _CARBONS_IN_NAME.findall(text)}
    for word in re.findall("[a-z]+", _CARBONS_IN_NAME.sub(" ", text)):
        if word not in ("n", "alkane"):
            # Any other word, as in "2-methyldecane", makes it another compound.
            stated.add(_CARBONS_OF_ALKANE.get(word.replace("eicos", "icos"), 0))
    if not stated:
        return parse_number(text, "," if "," in text else ".")
    return stated.pop() if len(stated) == 1 else None
