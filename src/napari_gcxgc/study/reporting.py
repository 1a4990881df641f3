"""A whole study as tables, as one workbook and as one report."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from napari_gcxgc import __version__
from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.tables.writing import write_workbook
from napari_gcxgc.model.design import Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.screening import Pca
from napari_gcxgc.quantify.calibration import Calibration, calibrate, has_standards
from napari_gcxgc.study.result import Study
from napari_gcxgc.study.screening.pca import pca
from napari_gcxgc.study.screening.ranking import screen

_SECTIONS = ("read", "fold", "baseline", "peaks", "study", "library", "screen")
_MOST_RANKED = 100
_RUN_COLUMNS = ("run", "status", "role", "group", "order", "n_peaks", "n_detected", "n_filled")
_CAPTIONS = {
    "Runs": "Correlation is that of the aligned signal with the reference's.",
    "Ranking": f"The first {_MOST_RANKED} features by one-way ANOVA over the groups. FDR is the "
    "expected share of chance findings down to that row.",
    "Features": "Retention times are those of the reference. The mean is over all runs, "
    "normalised as in features.csv. The workbook has every run's values.",
    "Calibration": "Response = intercept + slope × concentration.",
    "Settings": "Settings that are not listed were automatic.",
}


def study_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Return the tables of a study by the stems of their files."""
    by_id = {"features": study.responses(), "feature_details": study.details}
    by_id |= {"volumes": study.volumes, "heights": study.heights, "marks": study.marks}
    by_id |= {"detected_volumes": study.detected_volumes, "ion_volumes": study.ion_volumes}
    tables = {name: study.with_positions(t) for name, t in by_id.items() if t is not None}
    tables["runs"] = study.run_table
    if found := study_calibration(study):
        tables |= {"calibration": found.lines, "concentrations": found.concentrations}
    return tables | {name: table.to_frame() for name, table in study.attached.items()}


def study_calibration(study: Study) -> Calibration | None:
    """Return the calibration of the features by the design's standards, if it has any."""
    if study.design is None or not has_standards(study.design):
        return None
    responses, names = study.responses(study.calibrate_on), study.names.to_dict()
    return calibrate(responses, study.design, names=names, weighting=study.weighting)


def export_study(study: Study, path: str | Path) -> None:
    """Write a whole study as one workbook or as one report.

    Parameters
    ----------
    study : Study
        A study from `run_study` or `open_study`.
    path : str or Path
        A name that ends in .xlsx gives a workbook with a sheet for each of the study's tables,
        the ranking by groups, the notes and the settings. One in .html gives the report.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path("simulated_fid.cdf")], "exported")
    >>> gc.export_study(study, "exported.xlsx")
    """
    file = Path(path)
    require_not_input([run.path for run in study.runs], [file])
    if file.suffix.lower() == ".xlsx":
        _write_workbook(study, file)
    elif file.suffix.lower() == ".html":
        _write_report(study, file)
    else:
        raise GcxgcError(f"{file.name}: a study is exported as .xlsx or as .html.")


def _write_workbook(study: Study, path: Path) -> None:
    tables = study_tables(study)
    about = [*_facts(study).items(), *(("Note", note) for note in study.cautions)]
    sheets = {"About": pd.DataFrame(about, columns=["item", "comment"])}
    sheets |= {name.replace("_", " ").capitalize(): table for name, table in tables.items()}
    sheets["Features"] = study.named_features
    if study.design is not None:
        amounts = study.design.concentrations.rename(columns=lambda c: f"concentration {c}".strip())
        sheets["Design"] = study.design.table.join(amounts).reset_index()
    if (ranked := _ranked(study)) is not None:
        sheets["Ranking"] = ranked
    if spectra := {i: own for i in study.positions.index if (own := study.spectrum(i))}:
        pairs = [
            " ".join(
                f"{mz:g}:{999 * intensity / own.intensity.max():.0f}"
                for mz, intensity in zip(own.mz, own.intensity, strict=True)
            )
            for own in spectra.values()
        ]
        sheets["Spectra"] = pd.DataFrame({"id": list(spectra), "spectrum": pairs})
    write_workbook(sheets | {"Settings": _settings(study)}, path)


def _write_report(study: Study, path: Path) -> None:
    # Imported here so that a study without a report does not wait for matplotlib.
    from napari_gcxgc.figures.report import write_report
    from napari_gcxgc.figures.study import overview_figure

    tables, ranked = study_tables(study), _ranked(study)
    details = tables["feature_details"].assign(mean=study.responses().mean(axis=1).to_numpy())
    first = details.filter(["id", "name", "rt1_min", "rt2_s", "mean", "n_detected"])
    later = ["cas", "match", "ri", "quantifier_mz", "blank_ratio", "qc_rsd_percent", "filtered_by"]
    runs = tables["runs"].filter([*_RUN_COLUMNS, "correlation_after", "divisor", "notes"])
    shown = {"Runs": runs.convert_dtypes()}
    if ranked is not None:
        shown["Ranking"] = ranked.head(_MOST_RANKED).drop(columns=["n_missing", "log2_fold_change"])
    shown["Features"] = first.join(details.filter(later))
    if "calibration" in tables:
        shown["Calibration"] = tables["calibration"]
    shown |= {name.replace("_", " ").capitalize(): tables[name] for name in study.attached}
    shown["Settings"] = _settings(study)
    figure = overview_figure(study.reference_map, details, _components(study), ranked)
    title = f"Study {study.folder.name}"
    write_report(path, title, _facts(study), study.cautions, figure, shown, captions=_CAPTIONS)


def _facts(study: Study) -> dict[str, str]:
    facts = {
        "Runs": str(len(study.runs)),
        "Features": str(len(study.table)),
        "Reference": study.reference,
        "Period": f"{study.period_s:.6g} s",
        "Values": study.treatment.description,
        "Design": study.design.name if study.design else "",
        "Filters": study.treatment.filter_text,
        "Libraries": ", ".join(Path(library).name for library in study.naming.libraries),
        "Written by": f"napari-gcxgc {__version__}",
    }
    return {name: text for name, text in facts.items() if text}


def _settings(study: Study) -> pd.DataFrame:
    sections = study.method.to_dict()
    rows = [
        (section, name, ", ".join(map(str, value)) if isinstance(value, tuple) else str(value))
        for section in _SECTIONS
        for name, value in sections[section].items()
    ]
    return pd.DataFrame(rows, columns=["section", "name", "value"])


def _ranked(study: Study) -> pd.DataFrame | None:
    """The ranking by groups, where the design allows one."""
    with suppress(GcxgcError):
        if study.design is not None:
            return screen(study.named_features, study.design, "fisher", study.method.screen).table
    return None


def _components(study: Study) -> Pca | None:
    """The PCA without the blanks, which would take the first component for themselves."""
    blanks = [run for run, role in study.treatment.roles.items() if role == Role.BLANK]
    design = study.design and study.design.only([r for r in study.design.runs if r not in blanks])
    with suppress(GcxgcError):
        return pca(study.named_features.drop(columns=blanks), design, study.method.screen)
    return None
