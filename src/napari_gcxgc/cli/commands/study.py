"""gcxgc study"""

import warnings
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from napari_gcxgc.cli.options import NistProgram, method_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import reading
from napari_gcxgc.model.errors import GcxgcWarning
from napari_gcxgc.model.method import Method

if TYPE_CHECKING:
    from napari_gcxgc.study.result import Study

_MOST_NOTES = 20
_INTERRUPTED = 130


class Response(StrEnum):
    volume = "volume"
    height = "height"
    ion = "ion"


class Weighting(StrEnum):
    none = "none"
    inverse = "1/x"
    inverse_square = "1/x2"


@method_options("read", "fold", "baseline", "peaks", "study", "library")
def study(
    files: Annotated[list[Path], typer.Argument(help="The runs, or folders of runs.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The study's folder.")],
    method: Method,
    design_file: Annotated[
        Path | None,
        typer.Option("--design", help="A design table with groups, blanks, QCs or standards."),
    ] = None,
    library: Annotated[
        list[Path] | None,
        typer.Option(help="Name the features from this MSP file or NIST folder. Repeatable."),
    ] = None,
    ladder: Annotated[
        Path | None,
        typer.Option(help="Add retention indices from this table of alkanes in the reference run."),
    ] = None,
    template: Annotated[
        Path | None,
        typer.Option(help="Name the features from this template, and sum its groups and targets."),
    ] = None,
    calibrate_on: Annotated[
        Response,
        typer.Option(help="The response that is calibrated. ion is the quantifier ion's volume."),
    ] = Response.volume,
    weighting: Annotated[
        Weighting, typer.Option(help="The weight of a standard at concentration x.")
    ] = Weighting.none,
    report: Annotated[bool, typer.Option(help="Write study.xlsx and report.html.")] = True,
    recompute: Annotated[
        bool,
        typer.Option("--recompute", help="Replace the numbers of an earlier release."),
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="How many runs are processed at once. Default: one a core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, as tcp://host:8786."),
    ] = None,
    nist_program: NistProgram = None,
) -> None:
    """Find the compounds or peaks of many runs, align them and write one table, features.csv.

    Run it again to resume: only runs whose file or method changed are read again.
    """
    from napari_gcxgc.io.stored.template_file import read_template
    from napari_gcxgc.io.tables.design import read_design
    from napari_gcxgc.io.tables.ladder import read_ladder
    from napari_gcxgc.study.batch.naming import run_paths
    from napari_gcxgc.study.groups.opening import load_template
    from napari_gcxgc.study.running import run_study

    # A pattern such as *.csv also catches the design and the ladder.
    tables = {table.resolve() for table in (design_file, ladder, template) if table}
    paths = run_paths(path for path in run_paths(files) if path.resolve() not in tables)
    standards = read_ladder(ladder, method.fold.phase_s) if ladder else None
    loaded = None
    if template:
        loaded = read_template(template)
        drawn_on = None if loaded.anchors else method.study.reference
        loaded = load_template(loaded, drawn_on, method, paths)
    try:
        with progress_bar() as progress, reading(tables), warnings.catch_warnings():
            warnings.simplefilter("ignore", GcxgcWarning)  # The result carries them all.
            result = run_study(
                paths,
                output,
                method,
                design=read_design(design_file) if design_file else None,
                libraries=library or (),
                nist_program=nist_program,
                ladder=standards,
                template=loaded,
                calibrate_on=calibrate_on.value,
                weighting=weighting.value,
                report=report,
                recompute=recompute,
                workers=workers,
                processes=workers != 1,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        say("Interrupted. The same command resumes the study.")
        raise typer.Exit(_INTERRUPTED) from None
    _report(result, output)
    if result.treatment.calibration:
        say(f"Wrote {output / 'calibration.csv'} and concentrations.csv.")
    elif "calibration.csv" in result.files:
        say(
            "Warning: calibration.csv and concentrations.csv are older, and their ids may not hold."
        )
    if result.failures:
        raise typer.Exit(1)


def _report(result: "Study", output: Path) -> None:
    from napari_gcxgc.study.batch.naming import notes_by_run

    notes = [*result.cautions, *notes_by_run({run.name: run.notes for run in result.runs})]
    for note in notes[:_MOST_NOTES]:
        say(f"Warning: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"Warning: {len(notes) - _MOST_NOTES} more notes are in the report and in runs.csv.")
    for name, failure in result.failures.items():
        which = "" if name == Path(failure.path).stem else f" ({name})"
        say(f"Error: {failure.message}{which}")
    say(f"Wrote {output / 'features.csv'}: {result.summary}")
