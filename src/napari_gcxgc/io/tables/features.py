"""Reading features.csv, also after a spreadsheet has saved it."""

import re
import warnings
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.io.tables.headings import fits, words_of
from napari_gcxgc.io.tables.sheets import (
    Sheet,
    is_missing,
    read_sheet,
    text_of,
)
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed

_NUMBERS = ("rt1_min", "rt2_s")
_TEXTS = ("name", "class", "cas", "comment", "filtered_by", "flags", "upper_limit_in")
DESCRIPTIVE_COLUMNS = ("id", *_NUMBERS, *_TEXTS)
"""The columns of a feature table that are no run."""

_TIME = r"(rt ?[12]|[12]tr|retention (i|ii|time)|(1st|2nd) dimension time|rt)( (min|s|sec))?"
_DESCRIPTION = r"l?ri|retention index|m ?z|(quant )?(mass|ion)|match|[pq]( value)?|fold change|n"
_STATISTIC = re.compile(
    r"\b(totals?|sum|summe|somme|suma|gesamt|mean|average|avg|mittelwert|mw|moyenne|media|median"
    r"|promedio|min|max|minimum|maximum|r?sd|cv|std ?dev|stabw|standardabweichung|deviation"
    r"|écart type)\b"
)


def features_path(path: str | Path) -> Path:
    """Return the path itself or, for a study's folder, that of its feature table."""
    return Path(path) / "features.csv" if Path(path).is_dir() else Path(path)


def read_features(path: str | Path) -> pd.DataFrame:
    """Read a feature table: `id`, `rt1_min`, `rt2_s` and a column a run, NaN where empty.

    Columns that a spreadsheet has added, such as the runs' mean, are left out.

    Parameters
    ----------
    path : str or Path
        A study's folder, or its features.csv, also as a spreadsheet has saved it.

    Returns
    -------
    DataFrame
        A row for each feature, with its volume in each run.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("features.csv").write_text("id;rt1_min;rt2_s;a;b\\n1;5,1;1,25;10;20\\n")
    >>> gc.read_features("features.csv")["rt2_s"].tolist()
    [1.25]
    """
    sheet = read_sheet(features_path(path), lambda title: title.casefold() == "id", "id")
    titles = pd.Index(map(_title, sheet.header))
    if twice := [title for title in titles[titles.duplicated()] if title]:
        raise GcxgcError(f"{sheet.name}: has the column {listed(twice)} twice.")
    sheet = sheet.without_summaries(titles.get_loc("id"))
    if not sheet.rows:
        raise GcxgcError(f"{sheet.name}: holds no features.")
    columns: dict[str, object] = {}
    for position, title in enumerate(titles):
        if title == "id" or title in _TEXTS or (title and _is_remarks(sheet, position)):
            columns[title] = [text_of(row[position]) for _, row in sheet.rows]
        elif title:
            columns[title] = _numbers(sheet, position)
    table = pd.DataFrame(columns)
    for (line, _), is_empty in zip(sheet.rows, table["id"] == "", strict=True):
        if is_empty:
            raise GcxgcError(f"{sheet.name}, line {line}: the feature has no id.")
    if table["id"].str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        table["id"] = table["id"].astype(np.int64)
    if twice := list(table["id"][table["id"].duplicated()]):
        raise GcxgcError(f"{sheet.name}: has the id {listed(twice)} twice.")
    return table.drop(columns=_no_runs(volumes_of(table), sheet))


def volumes_of(features: pd.DataFrame) -> pd.DataFrame:
    """Return the runs' columns of a feature table, indexed by id."""
    if "id" not in features:
        raise GcxgcError("The feature table has no column 'id'.")
    runs = features.drop(columns=list(DESCRIPTIVE_COLUMNS), errors="ignore").select_dtypes("number")
    return runs.astype(np.float64).rename(columns=str).set_index(features["id"])


def describes_features(title: str) -> bool:
    """Tell whether a column of this title would not be read as a run."""
    return _title(title) in DESCRIPTIVE_COLUMNS or fits(title, _TIME)


def _title(heading: str) -> str:
    """Return the usual spelling of a column that is no run, as "rt1_min" for "RT1 (min)"."""
    words = words_of(heading).replace(" ", "_")
    return words if words in DESCRIPTIVE_COLUMNS else heading


def _no_runs(volumes: pd.DataFrame, sheet: Sheet) -> list[str]:
    """Return the columns that hold times, or a statistic of the runs, and doubt their like."""
    times = [title for title in volumes if fits(title, _TIME)]
    labelled = [title for title in volumes if _STATISTIC.search(words_of(title))]
    runs = volumes.drop(columns=[*times, *labelled])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about rows without a value
        mean, spreads = runs.mean(axis=1), [runs.std(axis=1, ddof=ddof) for ddof in (0, 1)]
        statistics = [mean, *(runs.agg(kind, axis=1) for kind in ("sum", "median", "min", "max"))]
    statistics += [scale * spread for spread in spreads for scale in (1, 1 / mean, 100 / mean)]
    # A spreadsheet saves them rounded, as it shows them.
    summaries = [
        title
        for title in labelled
        if any(np.allclose(volumes[title], s, 0.01, 0, equal_nan=True) for s in statistics)
    ]
    suspect = [title for title in volumes if title in labelled or fits(title, _DESCRIPTION)]
    if suspect := [title for title in suspect if title not in summaries]:
        sheet.warn(f"{listed(suspect)} count as runs. If they are none, remove these columns.")
    return [*times, *summaries]


def _is_remarks(sheet: Sheet, position: int) -> bool:
    """Tell a column of words, which someone added in a spreadsheet, from a run."""
    filled = (text_of(row[position]) for _, row in sheet.rows if not is_missing(row[position]))
    first = list(islice(filled, 20))
    return bool(first) and all(text[0].isalpha() for text in first)


def _numbers(sheet: Sheet, position: int) -> Floats:
    cells = [row[position] for _, row in sheet.rows]
    if sheet.has_plain_numbers:
        try:
            values = np.array([np.nan if cell == "" else float(cell) for cell in cells])
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass
    title = sheet.header[position]
    return np.array([sheet.number(row[position], line, title) for line, row in sheet.rows])
