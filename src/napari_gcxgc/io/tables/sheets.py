"""Tables that people type or save in a spreadsheet: .xlsx, or text with any usual separator."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from napari_gcxgc.io.decoding import Decoder
from napari_gcxgc.io.numbers import (
    MARKS,
    TWO_WAY_NUMBER,
    is_failure,
    is_missing_word,
    other_mark,
    parse_number,
    shown_marks,
    with_plain_digits,
)
from napari_gcxgc.io.tables.workbook import Formatted, require_cell_count, visible_sheets
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned

Cell = str | float
Rows = list[tuple[int, list[Cell]]]

_HEADER_WITHIN_ROWS = 30
# Columns of labels, in which 1.5 or 1,2 says nothing about the decimal mark.
_LABELS = re.compile(r"run|id|group|subject|.*name|compound|best_hit|comments?|ions", re.IGNORECASE)
_DATE = re.compile(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]{0,4}")
_LEADING_NUMBER = re.compile(r"^[-+]?([0-9.,'’]++(?:[eE][-+]?[0-9]+)?)(?![^\s\w%])", re.MULTILINE)
_ROUND_THOUSANDS = re.compile(r"^[1-9][0-9]{0,2}[.,][0-9]{2}0$", re.MULTILINE)
_WHOLE_NUMBER = re.compile(r"^[1-9][0-9]{0,2}$", re.MULTILINE)
_SUMMARY = re.compile(r"((grand |sub ?)?totals?|sum|summe|gesamt|mean|average) ?:?", re.IGNORECASE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"))


@dataclass(frozen=True, eq=False)
class Sheet:
    """The header and the rows below it, each with its line number and as long as the header.

    `notes` gathers the warnings that reading it gave.
    """

    name: str
    header: list[str]
    rows: Rows
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    _warned: set[str] = field(default_factory=set)

    def number(self, cell: Cell, line: int, column: str) -> float:
        """Return a cell's number, NaN for a missing one, or raise an error that points at it."""
        if not isinstance(cell, str):
            return float(cell)
        text = with_plain_digits(cell)
        where = f"{self.name}, line {line}: {cell!r} under {column!r}"
        if is_failure(text):
            self._warn_once("failure", f"{where} counts as missing, as do other such errors.")
        marks = self._mark_of(text, where) if TWO_WAY_NUMBER.fullmatch(text) else MARKS
        for mark in marks:
            if (value := parse_number(text, mark)) is not None and not math.isinf(value):
                return value
        raise GcxgcError(f"{where} is not a number.")

    def warn(self, message: str) -> None:
        """Warn of something about this table, and keep it in `notes`."""
        self.notes.append(warned(f"{self.name}: {message}"))

    def without_summaries(self, key_column: int = 0) -> "Sheet":
        """Return the sheet without its rows of totals or means."""
        rows = [row for row in self.rows if not is_summary_row(row[1], key_column)]
        return replace(self, rows=rows)

    @cached_property
    def has_plain_numbers(self) -> bool:
        """Whether a point is the decimal mark wherever it stands, so that `float` is right."""
        return self._usual_marks == {"."} and not self._seeming_thousands

    def _mark_of(self, text: str, where: str) -> str:
        """Return the decimal mark of a number such as 1.000, if the table settles it."""
        mark, whole = text[-4], text[:-4] + text[-3:]
        if self._marks == {other_mark(mark)}:
            reason = f"other numbers show that {other_mark(mark)!r} is the decimal mark"
            self._warn_once("thousands", f"{where} is read as {whole}, since {reason}.")
            return other_mark(mark)
        if self._usual_marks == {mark} and text not in self._seeming_thousands:
            return mark
        raise GcxgcError(
            f"{where} could be {text.replace(',', '.')} or {whole}. Write {whole} without a "
            f"thousands separator, or add a fourth decimal, as in {text}0."
        )

    @cached_property
    def _columns_of_numbers(self) -> list[str]:
        """The numbers that are written as text, without their units, one a line."""
        columns = []
        for place, title in enumerate(self.header):
            if not _LABELS.fullmatch(title):
                cells = [cell for _, row in self.rows if isinstance(cell := row[place], str)]
                found = _LEADING_NUMBER.findall(with_plain_digits("\n".join(cells)))
                columns.append("\n".join(n for n in found if not _DATE.fullmatch(n)))
        return columns

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table shows."""
        return {mark for column in self._columns_of_numbers for mark in shown_marks(column)}

    @property
    def _usual_marks(self) -> set[str]:
        """The same, but a point where nothing shows and commas stand between the cells."""
        return self._marks or ({"."} if self.separator == "," else set())

    @cached_property
    def _seeming_thousands(self) -> set[str]:
        """Numbers as in 100, 500, 1.000: no program writes these zeros for some values only."""
        return {
            number
            for column in self._columns_of_numbers
            if _WHOLE_NUMBER.search(column) and not shown_marks(column)
            for number in _ROUND_THOUSANDS.findall(column)
        }

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self.notes.append(warned(message))


def read_sheet(path: str | Path, is_key: Callable[[str], bool], key: str) -> Sheet:
    """Read the table whose header has a title that `is_key` accepts; `key` names it in errors."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror}).") from error
    if start == b"\xd0\xcf\x11\xe0":
        raise GcxgcError(f"{file.name}: is an old or protected Excel file; save it as .xlsx.")
    sheet = (_from_workbook if start == b"PK\x03\x04" else _from_text)(file, is_key)
    if sheet is None:
        raise GcxgcError(f"{file.name}: has no column {key!r}.")
    return sheet


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell is empty, or says so."""
    return isinstance(cell, str) and is_missing_word(cell)


def is_summary(cell: Cell) -> bool:
    """Tell whether a cell is a label such as "Total"."""
    return _SUMMARY.fullmatch(text_of(cell)) is not None


def is_summary_row(cells: list[Cell], key_column: int) -> bool:
    """Tell whether a row starts with such a label, and has no other entry in the key column."""
    first = next(cell for cell in cells if cell != "")
    return is_summary(first) and cells[key_column] in (first, "")


def text_of(cell: Cell) -> str:
    """Return a cell as a spreadsheet shows it."""
    if isinstance(cell, Formatted):
        return cell.text
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _below(name: str, rows: Rows, separator: str) -> Sheet:
    header = [text_of(cell) for cell in rows[0][1]]
    while not header[-1]:
        header.pop()
    body: Rows = []
    for line, cells in rows[1:]:
        if separator and any(cell != "" for cell in cells[len(header) :]):
            hint = " A decimal comma needs semicolons between cells." if separator == "," else ""
            raise GcxgcError(f"{name}, line {line}: has more cells than the header.{hint}")
        row = [*cells, *[""] * (len(header) - len(cells))][: len(header)]
        if any(cell != "" for cell in row) and row != header:
            body.append((line, row))
    return Sheet(name, header, body, separator)


def _header_position(rows: Iterable[Iterable[Cell]], is_key: Callable[[str], bool]) -> int | None:
    near = enumerate(islice(rows, _HEADER_WITHIN_ROWS))
    return next((n for n, cells in near if any(is_key(text_of(cell)) for cell in cells)), None)


def _from_text(file: Path, is_key: Callable[[str], bool]) -> Sheet | None:
    text = _CODE_FENCE.sub("", (decoder := Decoder()).read(file).translate(_INVISIBLE))

    def titles(separator: str) -> int:
        for line in text.split("\n", _HEADER_WITHIN_ROWS)[:_HEADER_WITHIN_ROWS]:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if any(is_key(_tidy(cell)) for cell in cells):
                return len(cells)
        return 0

    try:
        separator = max(",;\t|", key=titles)
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows: Rows = [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise GcxgcError(f"{file.name}: is not a table ({error}).") from error
    if (position := _header_position((cells for _, cells in rows), is_key)) is None:
        return None
    sheet = _below(file.name, rows[position:], separator)
    if decoder.warning:
        sheet.warn(decoder.warning)
    return sheet


def _from_workbook(file: Path, is_key: Callable[[str], bool]) -> Sheet | None:
    def tidied(cell: Cell) -> Cell:
        return _tidy(cell.translate(_INVISIBLE)) if isinstance(cell, str) else cell

    found = []
    for each in visible_sheets(file):
        position = _header_position(
            (map(tidied, row.values()) for row in each.rows.values()), is_key
        )
        if position is not None:
            found.append((each, list(each.rows)[position:]))
    if not found:
        return None
    worksheet, (first, *lines) = found[0]
    headed = worksheet.rows[first].keys()
    # The first column may have no heading and still label a row of totals.
    columns = sorted({1, *headed} - worksheet.hidden_columns)
    shown = [first, *(line for line in lines if line not in worksheet.hidden_rows)]
    require_cell_count(len(shown) * len(columns), file.name)
    rows = [(n, [tidied(worksheet.rows[n].get(column, "")) for column in columns]) for n in shown]
    if _header_position([rows[0][1]], is_key) is None:
        return None
    sheet = _below(file.name, rows, "")
    if others := [each.title for each, _ in found[1:]]:
        sheet.warn(f"Its sheet {worksheet.title!r} is read, and not {listed(others)}.")
    if hidden := [line for line in lines if line in worksheet.hidden_rows]:
        sheet.warn(f"Its hidden or filtered rows are left out: {listed(hidden)}.")
    if titles := [worksheet.rows[first][column] for column in headed & worksheet.hidden_columns]:
        sheet.warn(f"Its hidden columns are left out: {listed(titles)}.")
    return sheet


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(cell.split()))
    # The apostrophe with which our own tables keep a name from being run as a formula.
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text
