"""Saving what an earlier study's tables hold before a new run replaces them."""

import shutil
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path

from napari_gcxgc.io.tables.sheets import read_sheet, text_of
from napari_gcxgc.model.chromatogram import times_at
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.study.features.names import NameSource, TypedName, placed
from napari_gcxgc.study.result import Study

_PUBLISHED = ("features", "concentrations", "targets", "groups")


def keep_outdated(earlier: Study, version: int) -> str:
    """Copy the published tables to names with their format, and return a sentence on that."""
    copies = []
    for stem in (s for s in _PUBLISHED if f"{s}.csv" in (earlier.files or ["features.csv"])):
        copy = earlier.folder / f"{stem}_version_{version}.csv"
        with suppress(OSError):
            if not copy.exists():
                shutil.copyfile(earlier.folder / f"{stem}.csv", copy)
            copies.append(copy.name)
    return f" The old numbers are in {', '.join(copies)}." * bool(copies)


def keep_damaged(folder: Path, names: Collection[str]) -> Path:
    """Copy the files of a study that cannot be opened into a new folder inside its own."""
    places = (folder / ("before_rebuild" + f"_{n}" * (n > 1)) for n in count(1))
    place = next(place for place in places if not place.exists())
    try:
        place.mkdir()
        for path in folder.iterdir():
            if path.name in names:
                shutil.copyfile(path, place / path.name)
    except OSError as error:
        raise GcxgcError(f"{place}: the old tables cannot be kept ({error.strerror}).") from error
    return place


def names_in_tables(study: Study) -> tuple[TypedName, ...]:
    """Return the typed names in the old feature_details.csv, on the features that lie there."""
    names = []
    with suppress(GcxgcError, KeyError):
        sheet = read_sheet(study.folder / "feature_details.csv", lambda title: title == "id", "id")
        for line, row in sheet.rows:
            cells = dict(zip(sheet.header, row, strict=True))
            if cells["name_source"] == NameSource.TYPED:
                rt1_min, rt2_s = (sheet.number(cells[c], line, c) for c in ("rt1_min", "rt2_s"))
                time_s = float(times_at(rt1_min, rt2_s, study.period_s, study.phase_s))
                names.append(TypedName(text_of(cells["name"]), time_s, time_s, None, None))
    return placed(names, study.table, study.tolerance, study.period_s)
