"""A study on its way to other programs: mzTab-M, GNPS, MetaboAnalyst and MSP."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from napari_gcxgc.io.exports.gnps import gnps_table_path, write_gnps
from napari_gcxgc.io.exports.metaboanalyst import write_metaboanalyst
from napari_gcxgc.io.exports.mztab import write_mztab
from napari_gcxgc.io.exports.table import ExportedStudy
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.model.design import NOT_SAMPLES, Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import counted, warned
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.quantify.areas import TOO_LOW
from napari_gcxgc.study.result import Study

Exchange = Literal["mztab", "gnps", "metaboanalyst", "msp"]
BY_SUFFIX: dict[str, Exchange] = {".mztab": "mztab", ".mgf": "gnps", ".msp": "msp"}

_WRITERS = {"mztab": write_mztab, "gnps": write_gnps, "metaboanalyst": write_metaboanalyst}


def named_spectra(study: Study) -> list[Spectrum]:
    """Return the features' spectra with their names and retention indices, as library records."""
    details, spectra = study.details, []
    for feature_id, row in study.positions.join(details).iterrows():
        if spectrum := study.spectrum(feature_id):
            has_index = pd.notna(row.get("ri"))
            fields = {
                "DB#": str(feature_id),
                "CAS#": row.get("cas", ""),
                "RetentionIndex": f"{row['ri']:.1f}" if has_index else "",
                "Comments": spectrum.fields["Comments"]
                + " ri_extrapolated=True" * bool(has_index and row["ri_extrapolated"])
                + (f" ri_scale={row['ri_scale']}" if "ri_scale" in row else ""),
            }
            stated = {key: text for key, text in fields.items() if text}
            spectra.append(replace(spectrum, name=row.get("name") or spectrum.name, fields=stated))
    return spectra


def export_for(study: Study, path: Path, kind: Exchange) -> tuple[str, ...]:
    """Write a study for another program, and return what that format could not hold."""
    if kind in ("gnps", "msp") and not (_has_masses(study) and len(study.table)):
        raise GcxgcError(f"{path.name}: the study has no mass spectra to write.")
    if kind == "msp":
        write_msp(named_spectra(study), path)
        return ()
    exported = _exported(study)
    _WRITERS[kind](exported, path)
    return tuple(warned(f"{path.name}: {note}") for note in _losses(study, exported, kind))


def files_of(path: Path, kind: str | None) -> list[Path]:
    """Return all the files that an export writes."""
    return [path, gnps_table_path(path)] if kind == "gnps" else [path]


def _losses(study: Study, exported: ExportedStudy, kind: Exchange) -> Iterator[str]:
    too_low = int(np.count_nonzero(study.treatment.of("volume").flags & TOO_LOW))
    missing = int(np.count_nonzero(exported.values.isna()))
    if kind == "mztab" and not exported.spectra:
        yield "the study has no m/z values, which strict readers of mzTab-M ask for."
    if kind != "mztab" and too_low:
        yield (
            "the format holds no flags, and saturation or the end of a run affects "
            f"{counted(too_low, 'value')}. See the study's flags.csv."
        )
    if kind == "gnps" and missing:
        yield f"GNPS takes no empty cells, so 0 stands for {counted(missing, 'missing value')}."
    if kind == "metaboanalyst" and len(set(exported.classes.values())) < 2:
        yield "all runs are of one class. To compare them, give the study a design with groups."


def _has_masses(study: Study) -> bool:
    """Format 1 kept no range of masses, by which later ones tell these spectra from UV spectra."""
    table = study.table
    return table.spectra is not None and bool(table.mz_range or study.measured_in_format == 1)


def _exported(study: Study) -> ExportedStudy:
    features = study.positions.join(study.details).assign(name=study.names)
    spectra = {i: s for i in features.index if _has_masses(study) and (s := study.spectrum(i))}
    # Format 1 chose no quantifier ions.
    base_mz = pd.Series({i: s.mz[s.intensity.argmax()] for i, s in spectra.items()}, dtype=float)
    features["quantifier_mz"] = features.get("quantifier_mz", base_mz) if spectra else np.nan
    design = pd.DataFrame() if study.design is None else study.design.table
    design = design.reindex(study.run_names, columns=["role", "group"]).astype(object).fillna("")
    classes = {
        run: ("QC" if role == Role.QC else role) if role in NOT_SAMPLES else group or "sample"
        for run, role, group in design.itertuples()
    }
    return ExportedStudy(
        title=study.folder.name,
        description=study.treatment.description,
        features=features,
        values=study.responses(),
        flags=study.flags,
        files={run.name: run.path for run in study.runs},
        classes=classes,
        spectra=spectra,
        libraries=tuple(map(Path, study.naming.libraries)),
    )
