"""mzTab-M 2.0, the HUPO-PSI format for the results of a metabolomics study."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc import __version__
from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.exports.table import ExportedStudy, one_line

_MATCH = "[,, library match factor, ]"
_SOFTWARE = f"napari-gcxgc {__version__}"
_NO_DATABASE = ("[,, no database, null]", "null", "null")
_OPTIONAL = {
    "ri": "retention_index",
    "ri_scale": "retention_index_scale",
    "cas": "cas",
    "name_source": "name_source",
    "filtered_by": "filtered_by",
    "flags": "flags",
}
# The levels of the Metabolomics Standards Initiative: putatively annotated, and unknown.
_ANNOTATED, _UNKNOWN = 2, 4


def write_mztab(study: ExportedStudy, path: Path) -> None:
    """Write each feature as one molecule and one feature, and each library name as evidence."""
    features, runs = study.features, list(study.files)
    groups: dict[str, list[str]] = {}
    for run, name in study.classes.items():
        groups.setdefault(name, []).append(run)
    is_hit = features.get("name_source", pd.Series("", features.index)) == "library"
    hits = features[is_hit]
    ids, match = features.index.to_series(), hits.get("nist_match", hits.get("match"))
    assays = {f"abundance_assay[{n}]": study.values[run] for n, run in enumerate(runs, 1)}
    times = {
        "opt_global_retention_time_1_in_seconds": 60 * features["rt1_min"],
        "opt_global_retention_time_2_in_seconds": features["rt2_s"],
    }
    identity = dict.fromkeys(["database_identifier", "chemical_formula", "smiles", "inchi"])
    identity |= {"chemical_name": features["name"], "uri": None}

    molecules = {"SML_ID": ids, "SMF_ID_REFS": ids, **identity}
    molecules |= {
        "theoretical_neutral_mass": None,
        "adduct_ions": None,
        "reliability": np.where(features["name"] != "", _ANNOTATED, _UNKNOWN),
        "best_id_confidence_measure": is_hit.map({True: _MATCH}),
        "best_id_confidence_value": match,
        **assays,
    }
    by_group = {n: study.values[own] for n, own in enumerate(groups.values(), 1)}
    molecules |= {f"abundance_study_variable[{n}]": v.mean(axis=1) for n, v in by_group.items()}
    molecules |= {
        f"abundance_variation_study_variable[{n}]": 100 * v.std(axis=1) / v.mean(axis=1)
        for n, v in by_group.items()
    }
    molecules |= times
    molecules |= {
        f"opt_global_{to}": features[of] for of, to in _OPTIONAL.items() if of in features
    }
    if study.flags.to_numpy().any():
        molecules |= {f"opt_assay[{n}]_flags": study.flags[run] for n, run in enumerate(runs, 1)}

    signals = {
        "SMF_ID": ids,
        "SME_ID_REFS": ids[is_hit],
        **dict.fromkeys(["SME_ID_REF_ambiguity_code", "adduct_ion", "isotopomer"]),
        "exp_mass_to_charge": features["quantifier_mz"],
        "charge": 1,
        "retention_time_in_seconds": study.retention_s,
        **dict.fromkeys(["retention_time_in_seconds_start", "retention_time_in_seconds_end"]),
        **assays,
        **times,
    }
    evidence = {"SME_ID": ids, "evidence_input_id": ids, **identity}
    evidence |= {
        **dict.fromkeys(["derivatized_form", "adduct_ion"]),
        "exp_mass_to_charge": features["quantifier_mz"],
        "charge": 1,
        # The search compares unit masses, and the format allows no empty cell here.
        "theoretical_mass_to_charge": features["quantifier_mz"].round(),
        "spectra_ref": hits["best_run"].map(lambda run: f"ms_run[{runs.index(run) + 1}]"),
        "identification_method": "[MS, MS:1001031, spectral library search, ]",
        "ms_level": "[MS, MS:1000511, ms level, 1]",
        "id_confidence_measure[1]": match,
        "rank": 1,
    }
    lines = [f"MTD\t{key}\t{one_line(value)}" for key, value in _metadata(study, groups)]
    lines += _section("SMH", "SML", molecules, features.index)
    lines += _section("SFH", "SMF", signals, features.index)
    lines += _section("SEH", "SME", evidence, hits.index) if len(hits) else []
    write_text(path, "\n".join(lines) + "\n")


def _metadata(study: ExportedStudy, groups: dict[str, list[str]]) -> Iterator[tuple[str, str]]:
    runs = list(study.files)
    yield "mzTab-version", "2.0.0-M"
    yield "mzTab-ID", study.title
    yield "description", f"A study by two-dimensional chromatography. {study.description}."
    yield "software[1]", f"[MS, MS:1000799, custom unreleased software tool, {_SOFTWARE}]"
    yield "quantification_method", "[MS, MS:1002019, label-free raw feature quantitation, ]"
    for number, file in enumerate(study.files.values(), 1):
        yield f"ms_run[{number}]-location", file.absolute().as_uri()
        yield f"ms_run[{number}]-scan_polarity[1]", "[MS, MS:1000130, positive scan, ]"
    for number, run in enumerate(runs, 1):
        yield f"assay[{number}]", run
        yield f"assay[{number}]-ms_run_ref", f"ms_run[{number}]"
    for number, (name, own) in enumerate(groups.items(), 1):
        key = f"study_variable[{number}]"
        yield key, name
        yield f"{key}-assay_refs", "|".join(f"assay[{runs.index(run) + 1}]" for run in own)
        yield f"{key}-average_function", "[MS, MS:1002962, mean, ]"
        yield f"{key}-variation_function", "[MS, MS:1002963, variation coefficient, percent]"
        yield f"{key}-description", name
    yield "cv[1]-label", "MS"
    yield "cv[1]-full_name", "PSI-MS controlled vocabulary"
    yield "cv[1]-version", "4.1.258"
    yield "cv[1]-uri", "http://purl.obolibrary.org/obo/ms/psi-ms.obo"
    databases = [
        (f"[,, {_field(file.name)}, ]", f"library{number}", file.absolute().as_uri())
        for number, file in enumerate(study.libraries, 1)
    ]
    for number, (name, prefix, uri) in enumerate(databases or [_NO_DATABASE], 1):
        yield f"database[{number}]", name
        yield f"database[{number}]-prefix", prefix
        yield f"database[{number}]-version", "Unknown"
        yield f"database[{number}]-uri", uri
    unit = f"[,, {_field(study.description)}, ]"
    yield "small_molecule-quantification_unit", unit
    yield "small_molecule_feature-quantification_unit", unit
    yield "id_confidence_measure[1]", _MATCH


def _field(name: str) -> str:
    """Commas part the fields of a parameter, and not every reader heeds quotation marks."""
    return name.replace(",", ";").replace("[", "(").replace("]", ")")


def _section(header: str, prefix: str, columns: Mapping[str, Any], ids: pd.Index) -> list[str]:
    rows = pd.DataFrame(columns, ids).itertuples(index=False)
    lines = ("\t".join([prefix, *map(_cell, row)]) for row in rows)
    return ["", "\t".join([header, *columns]), *lines]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if np.isfinite(value) else "null"
    # A bar would part one name into two.
    return "null" if pd.isna(value) else one_line(value).replace("|", "/") or "null"
