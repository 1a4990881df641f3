"""Reading the list of compounds that control samples were spiked with."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.io.sheets import read_sheet, text_of
from napari_gcxgc.model.errors import GcxgcError


def read_spikes(path: str | Path) -> pd.DataFrame:
    """Read `rt1_min`, `rt2_s` and, if given, `ions`: each spike's main m/z, between spaces."""
    sheet = read_sheet(path, lambda title: title.casefold() == "rt1_min", "rt1_min")
    titles = [title.casefold() for title in sheet.header]
    if "rt2_s" not in titles:
        raise GcxgcError(f"{sheet.name}: has no column 'rt2_s'.")
    spikes = []
    for line, row in sheet.rows:
        cells = dict(zip(titles, row, strict=True))
        times = [sheet.number(cells[title], line, title) for title in ("rt1_min", "rt2_s")]
        if np.isnan(times).any():
            raise GcxgcError(f"{sheet.name}, line {line}: a retention time is missing.")
        words = filter(None, re.split(r"[,;]? |;", text_of(cells.get("ions", ""))))
        spikes.append((*times, tuple(sheet.number(word, line, "ions") for word in words)))
    if not spikes:
        raise GcxgcError(f"{sheet.name}: lists no spikes.")
    return pd.DataFrame(spikes, columns=["rt1_min", "rt2_s", "ions"])
