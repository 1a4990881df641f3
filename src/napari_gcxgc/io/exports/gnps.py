"""The spectra and the quantification table that GNPS's workflows for GC take."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.io.atomic import all_or_nothing, write_text
from napari_gcxgc.io.exports.table import ExportedStudy, one_line
from napari_gcxgc.io.tables.writing import csv_text


def gnps_table_path(path: Path) -> Path:
    """Return where the table of an MGF file goes."""
    return path.with_name(f"{path.stem}_quant.csv")


def write_gnps(study: ExportedStudy, path: Path) -> None:
    """Write an MGF file, and beside it the table of the features that have a spectrum."""
    features, retention_s = study.features.loc[list(study.spectra)], study.retention_s
    lines = []
    for feature_id, spectrum in study.spectra.items():
        name, mz = features.loc[feature_id, ["name", "quantifier_mz"]]
        lines += [
            "BEGIN IONS",
            f"FEATURE_ID={feature_id}",
            f"PEPMASS={mz:.8g}",
            f"RTINSECONDS={retention_s[feature_id]:.3f}",
            f"SCANS={feature_id}",
            "CHARGE=1+",
            # GNPS passes over spectra of level 1, though electron ionisation gives no others.
            "MSLEVEL=2",
            *([f"NAME={one_line(name)}"] if name else []),
            *(f"{spectrum.mz[i]:.8g} {spectrum.intensity[i]:.6g}" for i in np.argsort(spectrum.mz)),
            "END IONS",
            "",
        ]
    table = {
        "row ID": features.index,
        "row m/z": features["quantifier_mz"],
        "row retention time": retention_s / 60,
    }
    counts = Counter(file.name for file in study.files.values())
    for run, file in study.files.items():
        name = file.name if counts[file.name] == 1 else run.replace("/", "_") + file.suffix
        table[f"{name} Peak area"] = study.values[run].fillna(0.0)
    with all_or_nothing():
        write_text(path, "\n".join(lines))
        write_text(gnps_table_path(path), csv_text(pd.DataFrame(table, features.index)))
