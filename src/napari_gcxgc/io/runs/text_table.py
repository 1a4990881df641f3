"""Finding the table of numbers in a text export, among its titles and footers."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import pairwise
from unicodedata import normalize

import numpy as np
import pandas as pd

from napari_gcxgc.io.runs.recording import MAX_CHANNELS, Recording
from napari_gcxgc.io.runs.tables import Table
from napari_gcxgc.io.runs.text_numbers import (
    GROUPING,
    MISSING_WORDS,
    decimal_mark,
    looks_numeric,
    parse_cells,
)
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError

MAX_CELLS = 100_000_000

_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 200_000
_MAX_TEXT_LINES = 10_000
_CHECKED_COLUMNS = 3
_LEAST_BLOCK_ROWS = 5
_SPACES = " "
_NO_SEPARATOR = "\x1f"
_ONE_NUMBER_WITH_COMMAS = re.compile(
    r"[-+]?(?:[0-9.]+(?:,[0-9]+)?|[0-9]{1,3}(?:,[0-9]{3}){1,3}(?:\.[0-9]+)?)(?:[eE][-+]?[0-9]+)?"
)
_OTHER_TABLE_NAME = re.compile(r"axis-\d|rt_?2|2nd dim|\barea\b|\bvolume\b", re.I)
_WIDE_OR_MINUS = re.compile("[\\uff0b-\\uff19−]")
_NO_TABLE = "holds no table of numbers, so it is not a run in any format that can be read."


def parse_table(text: str, recording: Recording) -> Table:
    """Return the one long table of numbers in a text."""
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise GcxgcError("is not text, nor a run in any other format that can be read.")
    if not text.isascii():
        text = _WIDE_OR_MINUS.sub(lambda found: normalize("NFKC", found[0]).replace("−", "-"), text)
    lines = _sample_lines(text)
    separator = _separator(lines, text, recording.settings.decimal_mark)
    rows = [_split(line, separator) for line in lines]
    ((width, _),) = Counter(map(len, rows)).most_common(1)
    sampled, has_text_columns = _numeric_columns(rows, width)
    places = sorted(sampled)
    start, stop = _find_block(text, separator, places, recording)
    body, titles = text[start:stop], [line for line in text[:start].split("\n") if line.strip()]
    if (body.count("\n") + 1) * len(places) > MAX_CELLS:
        raise GcxgcError(f"has more than {MAX_CELLS:,} numbers, the limit for text.")

    names = _headings(titles, separator, places)
    if other := next(filter(_OTHER_TABLE_NAME.search, names), None):
        raise GcxgcError(f"is a table of peaks or points (it has a column {other!r}), not a run.")
    columns = [sampled[place] for place in places]
    mark = _decimal_mark(body, columns, separator, has_text_columns, recording)
    values = _parse_body(body, separator, mark, places)
    if number := _overlong_line(text, start, stop, separator, width):
        recording.notes.append(
            f"Its line {number} has more numbers than the others, and only the first are read. "
            "Is one of them split by a separator?"
        )
    if len(places) > 1:
        values = values[~np.isnan(values).all(axis=1)]
    elif 0 < len(re.findall(r"\n[ \t,;]*(?=\n)", body.strip())) < len(values) - 1:
        recording.notes.append(
            "It has empty lines among its values. They are skipped: if they stand for lost "
            "points, later times are too early."
        )
    if not values.size:
        raise GcxgcError(_NO_TABLE)
    return Table(values, names, [place + 1 for place in places], titles, has_text_columns)


def _sample_lines(text: str) -> list[str]:
    """Return lines with a digit from all over the text, in order."""
    starts = {
        text.rfind("\n", 0, len(text) * step // _SAMPLED_LINES) + 1
        for step in range(_SAMPLED_LINES)
    }
    lines = [text[a : end if (end := text.find("\n", a)) >= 0 else None] for a in sorted(starts)]
    lines = [line for line in lines if re.search("[0-9]", line)]
    # Titles are long, and would outweigh the rows of a short table.
    lines = [line for line in lines if not re.match(r"\W*+[^\W\d]{2}", line)] or lines
    if not lines:
        raise GcxgcError(_NO_TABLE)
    return lines[:: max(1, min(sum(map(len, lines)) // _SAMPLED_CHARACTERS, len(lines) // 8))]


def _separator(lines: list[str], text: str, stated_mark: str | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in bare) > len(bare)

    for separator in "\t;|":
        if mostly(re.escape(separator)):
            return separator
    if mostly("[0-9.] +[-+.0-9]") and not mostly(r", |,.*:|,[^-+.0-9]"):
        is_grouped = all(re.fullmatch(r"-?\d{1,3}( \d{3})*([.,]\d+)?", line) for line in bare)
        return _NO_SEPARATOR if is_grouped and not _count_up(bare) else _SPACES
    if not mostly(","):
        return _NO_SEPARATOR
    # "12,5" is one number, unless what stands before the commas counts up as time does.
    numbers = [line for line in bare if _ONE_NUMBER_WITH_COMMAS.fullmatch(line)]
    is_one = len(numbers) > 0.9 * len(bare) and not any('"' in line for line in lines[1:])
    if not is_one:
        return ","
    # A drifting signal counts up over the run too, but not from each line to the next.
    neighbours = text[len(text) // 2 :][:20_000].split("\n")[1:-1]
    steps = _leading_steps(list(filter(_ONE_NUMBER_WITH_COMMAS.fullmatch, neighbours)))
    is_time = _count_up(numbers) and (steps < 0).sum() <= 2
    return "," if is_time and stated_mark != "comma" else _NO_SEPARATOR


def _count_up(lines: list[str]) -> bool:
    steps = _leading_steps(lines)
    return bool((steps > 0).sum() > 10 * (steps < 0).sum())


def _leading_steps(lines: list[str]) -> Floats:
    try:
        return np.diff([float(re.split("[, ]", line)[0]) for line in lines])
    except ValueError:
        return np.empty(0)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == _SPACES else separator)
    else:
        try:
            line = line.strip() if separator == _SPACES else line
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _numeric_columns(rows: list[list[str]], width: int) -> tuple[dict[int, list[str]], bool]:
    """Return the sampled numbers of each column that holds numbers, and whether any holds text."""
    if width > MAX_CHANNELS:
        raise GcxgcError(
            f"has {width:,} columns; the limit is {MAX_CHANNELS:,}. "
            "A signal must be written as a column, not as a row."
        )
    numeric, has_text = {}, False
    for place, cells in enumerate(zip(*(row for row in rows if len(row) == width), strict=True)):
        filled = [cell for cell in cells if cell and cell not in MISSING_WORDS]
        numbers = [cell for cell in filled if looks_numeric(cell)]
        if 2 * len(numbers) > len(filled) and 10 * len(numbers) > len(cells):
            numeric[place] = numbers
        elif 2 * len(filled) > len(cells):
            has_text = True
    if not numeric:
        raise GcxgcError(_NO_TABLE)
    return numeric, has_text


def _row_pattern(separator: str, places: list[int]) -> str:
    """Return a regular expression for the start of a row of the table."""
    is_spaced = separator == _SPACES
    between = r"[ \t]++" if is_spaced else re.escape(separator)
    within = "".join(c for c in ".," + GROUPING if c != separator)
    exponent = r"(?:[eE][-+]?[0-9]++)?"
    missing = "|".join(map(re.escape, MISSING_WORDS))
    number = (
        rf"(?:[-+]?[.0-9{'' if separator == ',' else ','}][0-9{within}]*+{exponent}"
        rf'|"[-+0-9.,eE{GROUPING}]*+"|"?(?:{missing})"?)'
    )
    padded = number if is_spaced else f" *+{number}? *+"
    anything = rf'(?:"[^"\n]*+"|[^{re.escape(separator)}\n]*+)'
    checked = places[:_CHECKED_COLUMNS]
    cells = [padded if place in checked else anything for place in range(checked[-1] + 1)]
    return (r"[ \t]*+" if is_spaced else "") + between.join(cells) + rf"(?:{between}|[ \t]*+$)"


def _find_block(
    text: str, separator: str, places: list[int], recording: Recording
) -> tuple[int, int]:
    if places[:_CHECKED_COLUMNS][-1] > 100:
        raise GcxgcError(_NO_TABLE)
    other_line = re.compile(rf"^(?!{_row_pattern(separator, places)}|[ \t,;]*+$).++", re.MULTILINE)
    breaks = [(0, 0)]
    for line in other_line.finditer(text):
        breaks.append(line.span())
        if len(breaks) > _MAX_TEXT_LINES:
            raise GcxgcError(_NO_TABLE)
    breaks.append((len(text), len(text)))
    blocks = [(start, stop) for (_, start), (stop, _) in pairwise(breaks)]
    start, stop = max(blocks, key=lambda block: block[1] - block[0])
    if not re.search("[0-9]", text[start:stop]):
        raise GcxgcError(_NO_TABLE)

    width = _width(text[start:stop].strip("\n").split("\n", 1)[0], separator)
    for block in blocks:
        rows = [] if block[0] == start else text[block[0] : block[1]].split("\n", 100)[:100]
        # The peak tables that vendors put above the signal have other columns.
        alike = sum(_width(row, separator) == width > 0 for row in rows)
        if not alike:
            continue
        at = text.rfind("\n", 0, start) + 1 if block[0] < start else stop
        number, content = text.count("\n", 0, at) + 1, text[at : at + 40].split("\n")[0]
        where = f"line {number} ({content!r}) is not a row of numbers"
        if alike >= _LEAST_BLOCK_ROWS:
            raise GcxgcError(f"{where}, but rows go on. Mend it, or keep one table in the file.")
        recording.notes.append(f"Its {where}, and the few numbers beyond it are left out.")
        break
    return start, stop


def _overlong_line(text: str, start: int, stop: int, separator: str, width: int) -> int | None:
    if separator == _SPACES:
        cell = r"[ \t]*+[^ \t\n]++[ \t]++"
    else:
        between = re.escape(separator)
        cell = rf' *+(?>"[^"\n]*+"|[^{between}\n]*+){between}'
    found = re.compile(rf"^(?:{cell}){{{width}}}[-+]?[0-9]", re.MULTILINE).search(text, start, stop)
    return text.count("\n", 0, found.start()) + 1 if found else None


def _width(line: str, separator: str) -> int:
    return sum(map(bool, _split(line, separator)))


def _decimal_mark(
    body: str, columns: list[list[str]], separator: str, has_text: bool, recording: Recording
) -> str:
    if has_text:
        body = " ".join(" ".join(column) for column in columns)
    elif separator == ",":
        if '"' not in body:
            return "."
        body = " ".join(re.findall(r'"([^"\n]*)"', body)) + body.replace(",", " ")
    if stated := recording.settings.decimal_mark:
        return "." if stated == "point" else ","
    mark = decimal_mark(body, columns, separator)
    if mark is None and (example := re.search(r"[0-9]{1,3}[.,][0-9]{3}", body)):
        recording.require(f"has numbers such as {example[0]} that read two ways", "decimal_mark")
    return mark or "."


def _parse_body(body: str, separator: str, mark: str, places: list[int]) -> Floats:
    def frame(columns: list[int], **options: object) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if separator == _SPACES else separator,
                header=0,
                usecols=columns,
                index_col=False,
                skipinitialspace=True,
                **options,
            )
        except ValueError as error:
            raise GcxgcError(f"is not a regular table ({str(error).strip()}).") from error

    # A heading of our own tells pandas the width, whatever the first row looks like.
    heading = separator.join(f"c{place}" for place in range(places[-1] + 1))
    content = f"{heading}\n{body}".encode(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        table = frame(places, decimal=mark if mark != separator else ".", na_values=MISSING_WORDS)
    values = np.empty(table.shape)
    is_read = [dtype.kind in "iuf" for dtype in table.dtypes]
    values[:, is_read] = table.loc[:, is_read].to_numpy(dtype=np.float64)
    awkward = [column for column, done in enumerate(is_read) if not done]
    if mark == separator:
        awkward = list(range(len(places)))
    if awkward:
        cells = frame([places[column] for column in awkward], dtype=str, keep_default_na=False)
        for column, (_, series) in zip(awkward, cells.fillna("").items(), strict=True):
            values[:, column], bad = parse_cells(series.tolist(), mark)
            if bad is not None:
                raise GcxgcError(
                    f"{series.iloc[bad][:40]!r}, in row {bad + 1} and column {places[column] + 1} "
                    f"of its table, is not a number with {mark!r} as the decimal mark."
                )
    return values


def _headings(titles: list[str], separator: str, places: list[int]) -> list[str]:
    """Return each column's heading, with the unit if that has a row of its own."""
    rows: list[list[str]] = []
    for line in reversed(titles[-2:]):
        if separator == _SPACES:
            line = re.sub(r" +(?=[(\[/])|(?<=/) +", "", line.lstrip("#% "))
        cells = _split(line, separator)
        fits = len(cells) == places[-1] + 1 if separator == _SPACES else len(cells) > places[-1]
        names = [cells[place].lstrip("# ") for place in places] if fits else []
        if not names or not all(names[1:]) or (rows and not _are_units(rows[0])):
            break
        rows.append(names)
    if len(rows) == 2:
        return [f"{name} ({unit.strip('()[]')})" for unit, name in zip(*rows, strict=True)]
    return rows[0] if rows else [""] * len(places)


def _are_units(names: list[str]) -> bool:
    return re.fullmatch(r"[(\[]?(ms|s|sec|seconds|min|minutes)[)\]]?", names[0], re.I) is not None
