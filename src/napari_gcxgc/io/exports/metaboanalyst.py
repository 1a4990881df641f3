"""MetaboAnalyst's table of peak intensities, with the samples in rows."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.exports.table import ExportedStudy
from napari_gcxgc.io.tables.writing import csv_text
from napari_gcxgc.model.errors import GcxgcError

# Greek letters tell isomers apart, and a plus sign a treated group.
_SPELLED = {ord(letter): unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεω"}
_SPELLED |= str.maketrans({"μ": "u", "ß": "ss", "+": "_plus_"})


def write_metaboanalyst(study: ExportedStudy, path: Path) -> None:
    """Write a row a run: its name, its class and its values. Only positive ones are allowed."""
    if path.suffix.lower() != ".csv":
        raise GcxgcError(f"{path.name}: MetaboAnalyst's table is written as .csv.")
    table = study.values.where(study.values > 0).T
    table.columns = [*_plain(f"F{i} {name}" for i, name in study.features["name"].items()).values()]
    labels = _plain(study.classes.values())
    table.insert(0, "Class", [labels[study.classes[run]] for run in table.index])
    table.insert(0, "Sample", [*_plain(table.index).values()])
    write_text(path, csv_text(table))


def _plain(names: Iterable[str]) -> dict[str, str]:
    """Spell each name with English letters, digits and underscores, and no two alike."""
    spelled: dict[str, str] = {}
    taken = {"NA"}  # R reads this as missing.
    for name in dict.fromkeys(names):
        letters = unicodedata.normalize("NFKD", name).translate(_SPELLED)
        letters = "".join(each for each in letters if not unicodedata.combining(each))
        plain = stem = re.sub("[^A-Za-z0-9]+", "_", letters).strip("_") or "unnamed"
        number = 1
        while plain in taken:
            number += 1
            plain = f"{stem}_{number}"
        spelled[name] = plain
        taken.add(plain)
    return spelled
