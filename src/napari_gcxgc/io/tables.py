"""Writing tables."""

from pathlib import Path

import pandas as pd

from napari_gcxgc.io.atomic import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV. An apostrophe keeps spreadsheets from running text as a formula."""
    safe = table.rename(columns=_defused)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].map(_defused)
    return str(safe.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table atomically."""
    text = csv_text(table)
    # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII is better without.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def _defused(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
