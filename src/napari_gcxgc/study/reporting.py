"""A whole study as tables, as one workbook and as one report."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from napari_gcxgc import __version__
from napari_gcxgc.figures.report import Report, Section, settings_sections
from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.study.evidence import MOST_DRAWN, discovery_figures
from napari_gcxgc.study.exchange import BY_SUFFIX, export_for
from napari_gcxgc.study.result import Study
from napari_gcxgc.study.review import MOST_LINES, line_figures
from napari_gcxgc.study.screening.pca import pca
from napari_gcxgc.study.screening.ranking import screen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECTIONS = ("read", "fold", "baseline", "peaks", "study", "library", "screen")
_MOST_RANKED, _MOST_CONCENTRATIONS = 100, 2000
_RUN_COLUMNS = (
    "run", "status", "role", "group", "batch", "order", "dilution", "amount", "n_peaks",
    "n_detected", "n_filled", "correlation_after", "divisor", "notes",
)  # fmt: skip
_FEATURE_COLUMNS = (
    "id", "name", "rt1_min", "rt2_s", "mean", "flags", "n_detected", "cas", "match", "ri",
    "ri_scale", "quantifier_mz", "blank_ratio", "qc_rsd_percent", "filtered_by",
)  # fmt: skip
_CONCENTRATION_COLUMNS = (
    "id", "name", "run", "concentration", "standard_error", "unit", "nominal", "factor", "range",
    "flags", "calibration_note",
)  # fmt: skip
_CAPTIONS = {
    "Runs": "Correlation is that of the aligned signal with the reference's.",
    "Discoveries": f"The best discoveries, {MOST_DRAWN} at most. The maps show each group's "
    "median run, aligned, on one scale and not normalised, with the feature outlined and its "
    "neighbours' ids. Values are those of features.csv, and orange if flagged.",
    "Ranking": f"The first {_MOST_RANKED} features by one-way ANOVA over the samples' groups. FDR "
    "is the expected share of chance findings down to that row.",
    "Features": "Retention times are those of the reference. The mean is over all runs, "
    "normalised as in features.csv. Flags are those of any sample. The workbook has every run's "
    "values and flags.",
    "Calibration": f"Response = intercept + slope × concentration. Up to {MOST_LINES} lines are "
    "drawn, those of targets first, and none for the features that do not follow the standards.",
    "Concentrations": "The runs that are not in the line, each multiplied by its factor: dilution "
    f"over amount. Beyond {_MOST_CONCENTRATIONS} rows, see the workbook.",
}


def study_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Return the tables of a study by the stems of their files."""
    by_id = {"features": study.responses(), "feature_details": study.details}
    by_id |= {"volumes": study.volumes, "heights": study.heights, "marks": study.marks}
    by_id |= {"detected_volumes": study.detected_volumes, "ion_volumes": study.ion_volumes}
    tables = {name: study.with_positions(t) for name, t in by_id.items() if t is not None}
    tables["runs"] = study.run_table
    if found := study.treatment.calibration:
        for name, own in (("calibration", found.lines), ("concentrations", found.concentrations)):
            tables[name] = own[~own["id"].isin(study.edits.removed)]
    tables |= {name: table.to_frame() for name, table in study.attached.items()}
    # Without flags of its own, an earlier format would seem to have been found clean.
    return tables | ({} if study.is_outdated else {"flags": study.with_positions(study.flags)})


def export_study(study: Study, path: str | Path) -> None:
    """Write a whole study as one workbook or report, or for another program.

    Parameters
    ----------
    study : Study
        A study from `run_study` or `open_study`.
    path : str or Path
        A name that ends in .xlsx gives a workbook with a sheet for each of the study's tables,
        the ranking by groups, the notes and the settings. One in .html gives the report, .csv
        the features, .msp their spectra, .mztab mzTab-M, and .mgf GNPS's spectra with their table.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path("simulated_fid.cdf")], "exported")
    >>> gc.export_study(study, "exported.xlsx")
    """
    file = Path(path)
    require_not_input([run.path for run in study.runs], [file])
    if file.suffix.lower() == ".xlsx":
        study_report(study).write_workbook(file)
    elif file.suffix.lower() == ".html":
        study_report(study).write_page(file)
    elif file.suffix.lower() == ".csv":
        write_table(study.features, file)
    elif file.suffix.lower() in BY_SUFFIX:
        export_for(study, file, BY_SUFFIX[file.suffix.lower()])
    else:
        raise GcxgcError(
            f"{file.name}: a study is exported as .xlsx or as .html, or as .csv, .msp, .mztab or "
            ".mgf for other programs."
        )


def study_report(study: Study) -> Report:
    """Return a study's workbook and page."""
    tables, facts = study_tables(study), _facts(study)
    ranked, on_ranking = _ranked(study)
    notes = list(dict.fromkeys([*study.cautions, *on_ranking]))
    about = [*facts.items(), *(("Note", note) for note in notes)]
    sheets = {"about": pd.DataFrame(about, columns=["item", "comment"])}
    sheets |= tables | {"features": study.named_features} | dict(_further_sheets(study, ranked))
    sections = [Section(_title(name), table, only="workbook") for name, table in sheets.items()]

    details = tables["feature_details"].assign(mean=study.responses().mean(axis=1).to_numpy())
    sections.append(Section("", figures=partial(_overview, study, details, ranked)))
    if ranked is not None and ranked["discovery"].any():
        drawn = partial(discovery_figures, study, ranked)
        sections.append(Section("Discoveries", None, _CAPTIONS["Discoveries"], drawn, "page"))
    shown = {"runs": tables["runs"].filter(_RUN_COLUMNS).convert_dtypes()}
    if ranked is not None:
        shown["ranking"] = ranked.head(_MOST_RANKED).drop(columns=["n_missing", "log2_fold_change"])
    shown["features"] = details.filter(_FEATURE_COLUMNS)
    if "calibration" in tables:
        found = tables["concentrations"].query("not in_line").dropna(subset="concentration")
        names = found["analyte"].where(found["analyte"] != "", found["id"].map(study.names))
        found = found.assign(name=names).filter(_CONCENTRATION_COLUMNS)[:_MOST_CONCENTRATIONS]
        shown |= {"calibration": tables["calibration"], "concentrations": found}
    shown |= {name: tables[name] for name in study.attached if name != "target_calibration"}
    for title, table in zip(map(_title, shown), shown.values(), strict=True):
        figures = partial(line_figures, study) if title == "Calibration" else tuple
        sections.append(Section(title, table, _CAPTIONS.get(title, ""), figures, "page"))
    sections += settings_sections(study.method, _SECTIONS, "name")
    return Report(f"Study {study.folder.name}", facts, notes, sections)


def _title(stem: str) -> str:
    return stem.replace("_", " ").capitalize()


def _further_sheets(
    study: Study, ranked: pd.DataFrame | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    if study.design is not None:
        amounts = study.design.concentrations.rename(columns=lambda c: f"concentration {c}".strip())
        yield "design", study.design.table.join(amounts).reset_index()
    if ranked is not None:
        yield "ranking", ranked
    if spectra := {i: own for i in study.positions.index if (own := study.spectrum(i))}:
        pairs = [
            " ".join(
                f"{mz:g}:{999 * intensity / own.intensity.max():.0f}"
                for mz, intensity in zip(own.mz, own.intensity, strict=True)
            )
            for own in spectra.values()
        ]
        yield "spectra", pd.DataFrame({"id": list(spectra), "spectrum": pairs})


def _facts(study: Study) -> dict[str, str]:
    facts = {
        "Runs": str(len(study.runs)),
        "Features": str(len(study.names)),
        "Edits": study.edits.text,
        "Reference": study.reference,
        "Period": f"{study.period_s:.6g} s",
        "Values": study.treatment.description,
        "Design": study.design.name if study.design else "",
        "Filters": study.treatment.filter_text,
        "Libraries": ", ".join(Path(library).name for library in study.naming.libraries),
        "Written by": f"napari-gcxgc {__version__}",
    }
    return {name: text for name, text in facts.items() if text}


def _ranked(study: Study) -> tuple[pd.DataFrame | None, tuple[str, ...]]:
    """Return the ranking by groups and its notes, or why a design with groups gives none."""
    design = study.design
    if design is None or not design.table.get("group", pd.Series()).any():
        return None, ()
    try:
        found = screen(study.named_features, design, "fisher", study.method.screen)
    except GcxgcError as error:
        return None, (f"There is no ranking. {error}",)
    return found.table, found.notes


def _overview(study: Study, details: pd.DataFrame, ranked: pd.DataFrame | None) -> list["Figure"]:
    from napari_gcxgc.figures.study import overview_figure

    components, why_not = None, ""
    try:
        components = pca(study.named_features, study.design, study.method.screen)
    except GcxgcError as error:
        why_not = f"There is no PCA. {error}"
    figure = overview_figure(study.reference_map, details, components, ranked)
    figure.set_label(why_not)
    return [figure]
