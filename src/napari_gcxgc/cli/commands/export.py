"""gcxgc export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import figure_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.outputs import require_distinct
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import part_of
from napari_gcxgc.model.settings.figure import FigureSettings

_BY_SUFFIX = (
    "A file whose suffix says what it holds: .csv the peaks, .xlsx all tables, .msp the spectra, "
    ".png .svg .pdf the map, .html the report, .toml the method. For a study: .csv the features, "
    ".xlsx, .msp, .html, .mztab for mzTab-M, and .mgf for GNPS with its table. Repeatable."
)


@figure_options
def export(
    figure_settings: FigureSettings,
    project: Annotated[
        Path, typer.Argument(help="A .gcxgc file saved in the viewer, or a study's folder.")
    ],
    output: Annotated[list[Path] | None, typer.Option("--output", "-o", help=_BY_SUFFIX)] = None,
    peaks: Annotated[Path | None, typer.Option(help="The peaks, .csv or .xlsx.")] = None,
    pairs: Annotated[Path | None, typer.Option(help="The pairs, .csv or .xlsx.")] = None,
    groups: Annotated[Path | None, typer.Option(help="The groups, .csv or .xlsx.")] = None,
    comparison: Annotated[
        Path | None, typer.Option(help="The imported table beside our peaks, .csv or .xlsx.")
    ] = None,
    spectra: Annotated[Path | None, typer.Option(help="The peaks' spectra, .msp.")] = None,
    figure: Annotated[Path | None, typer.Option(help="The map, .png, .svg or .pdf.")] = None,
    report: Annotated[Path | None, typer.Option(help="The report, .html.")] = None,
    raw: Annotated[Path | None, typer.Option(help="The raw file, if it has moved.")] = None,
    redetect: Annotated[
        bool,
        typer.Option(
            "--redetect", help="Detect again and replay the edits, even on a changed raw file."
        ),
    ] = False,
    metaboanalyst: Annotated[
        Path | None, typer.Option(help="A study's table for MetaboAnalyst, .csv.")
    ] = None,
) -> None:
    """Write tables, spectra, the map or a report from a project or a study.

    Default: print the project's peaks, or the study's features.
    """
    from napari_gcxgc.io.tables.writing import csv_text
    from napari_gcxgc.workflow.exporting import Results, export_all, kind_of
    from napari_gcxgc.workflow.projects import RawFileChanged, RawFileMissing, open_project

    named = {"peaks": peaks, "pairs": pairs, "groups": groups, "comparison": comparison}
    named |= {"spectra": spectra, "figure": figure, "report": report}
    if project.is_dir() or project.name == "study.npz":
        unused = named | {"raw": raw, "redetect": redetect, "spectra": None, "report": None}
        unused["figure"] = figure or figure_settings != FigureSettings()
        if flag := next((name for name, given in unused.items() if given), None):
            raise GcxgcError(f"{project}: is a study, and --{flag} is for a project.")
        _export_study(project, output or [], spectra, report, metaboanalyst)
        return
    if metaboanalyst:
        raise GcxgcError(f"{project}: is no study's folder, which --metaboanalyst needs.")
    require_distinct([project, raw], [*(output or []), *named.values()])
    kinds = {path: kind_of(path) for path in output or []}
    kinds |= {path: kind for kind, path in named.items() if path}
    with progress_bar() as progress:
        try:
            analysis = open_project(
                project, raw, redetect=redetect, progress=part_of(progress, 0.0, 0.3)
            )
        except RawFileMissing as error:
            raise GcxgcError(f"{error} Say where it is with --raw.") from error
        except RawFileChanged as error:
            hint = "Give the original with --raw, or use this one with --redetect."
            raise GcxgcError(f"{error}\n{hint}") from error
        export_all(analysis, kinds, figure=figure_settings, progress=part_of(progress, 0.3, 1.0))
    if kinds:
        say(f"{project.name}: wrote {', '.join(path.name for path in kinds)}.")
    else:
        sys.stdout.write(csv_text(Results(analysis).table("peaks")))


def _export_study(
    folder: Path,
    output: list[Path],
    spectra: Path | None,
    report: Path | None,
    metaboanalyst: Path | None,
) -> None:
    from napari_gcxgc.io.tables.writing import csv_text
    from napari_gcxgc.study.exchange import BY_SUFFIX, export_for, files_of
    from napari_gcxgc.study.folder import open_study
    from napari_gcxgc.study.reporting import export_study

    for path, suffix in ((spectra, ".msp"), (report, ".html")):
        if path and path.suffix.lower() != suffix:
            raise GcxgcError(f"{path.name}: the name must end in {suffix}.")
    study, paths = open_study(folder), [*output, *filter(None, (spectra, report))]
    files = [file for path in paths for file in files_of(path, BY_SUFFIX.get(path.suffix.lower()))]
    files += [metaboanalyst] if metaboanalyst else []
    require_distinct([*(run.path for run in study.runs), *map(Path, study.naming.libraries)], files)
    with all_or_nothing():
        for path in paths:
            export_study(study, path)
        if metaboanalyst:
            export_for(study, metaboanalyst, "metaboanalyst")
    if files:
        say(f"{study.folder.name}: wrote {', '.join(path.name for path in files)}.")
    else:
        sys.stdout.write(csv_text(study.features))
