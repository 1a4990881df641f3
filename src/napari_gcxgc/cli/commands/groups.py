"""gcxgc groups"""

import sys
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_gcxgc.cli.commands.study import Weighting
from napari_gcxgc.cli.options import ALIGNMENT, method_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import require_distinct
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.method import Method

if TYPE_CHECKING:
    from napari_gcxgc.model.template import Template


@method_options("read", "fold", "baseline", "peaks", *ALIGNMENT, "study.correct_drift")
def groups(
    files: Annotated[list[Path], typer.Argument(help="The runs, or folders of runs.")],
    template: Annotated[Path, typer.Option(help="The template, a .toml file from the viewer.")],
    method: Method,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The groups as .csv, or all tables as .xlsx. Default: print."
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="RUN", help="The run on which a template without anchors was drawn."),
    ] = None,
    blank: Annotated[
        Path | None, typer.Option(help="A blank run to subtract from the groups.")
    ] = None,
    classes: Annotated[
        Path | None, typer.Option(help="The class × carbon-number tables, .csv or .xlsx.")
    ] = None,
    chart: Annotated[
        Path | None, typer.Option(help="Their bar charts, .png, .svg or .pdf.")
    ] = None,
    targets: Annotated[
        Path | None, typer.Option(help="The named peaks and targets, .csv or .xlsx.")
    ] = None,
    design: Annotated[
        Path | None, typer.Option(help="A design table whose standards calibrate the targets.")
    ] = None,
    weighting: Annotated[
        Weighting, typer.Option(help="The weight of a standard at concentration x.")
    ] = Weighting.none,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="How many runs are processed at once. Default: one a core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, as tcp://host:8786."),
    ] = None,
) -> None:
    """Warp a template onto each run, and sum its groups and targets."""
    from napari_gcxgc.io.atomic import all_or_nothing
    from napari_gcxgc.io.stored.template_file import read_template
    from napari_gcxgc.io.tables.design import read_design
    from napari_gcxgc.io.tables.writing import csv_text, require_table_name, write_table
    from napari_gcxgc.study.batch.naming import run_paths
    from napari_gcxgc.study.groups.batch import analyse_groups
    from napari_gcxgc.study.groups.results import require_few_charts

    # A pattern such as *.csv also catches the design.
    paths = run_paths(p for p in run_paths(files) if not design or p.resolve() != design.resolve())
    inputs = [*paths, template, blank, design, Path(reference) if reference else None]
    require_distinct(inputs, [output, classes, chart, targets])
    for table in filter(None, (output, classes, targets)):
        require_table_name(table)
    if chart:
        from napari_gcxgc.figures.saving import require_figure_name

        require_figure_name(chart)
        require_few_charts(len(paths))
    loaded = read_template(template)
    _require_content(
        loaded, wants_groups=bool(classes or chart), wants_peaks=bool(targets or design)
    )
    with progress_bar() as progress, warnings.catch_warnings():
        # What goes wrong in a run is in the notes and failures, with the run's name.
        warnings.filterwarnings("ignore", "Left out", GcxgcWarning)
        _mute_worker_threads()
        results = analyse_groups(
            paths,
            loaded,
            method,
            reference=reference,
            blank=blank,
            design=read_design(design) if design else None,
            weighting=weighting.value,
            workers=workers,
            processes=True,
            scheduler=scheduler,
            progress=progress,
        )
    for message in results.failures.values():
        say(f"Error: {message}")
    with all_or_nothing():
        if output:
            results.write(output)
        if classes:
            write_table(results.class_table(), classes)
        if targets:
            write_table(results.targets, targets)
        if chart:
            results.save_chart(chart)
    if output:
        say(f"Wrote {output}: {len(paths) - len(results.failures)} of {len(paths)} runs.")
    else:
        sys.stdout.write(csv_text(results.main_table))
    is_workbook = output and output.suffix.lower() == ".xlsx"
    if loaded.groups and any(p.target for p in loaded.peaks) and not (targets or is_workbook):
        say("The template has targets. To get them, give --targets or write to .xlsx.")
    if results.failures:
        raise typer.Exit(1)


def _mute_worker_threads() -> None:
    """Show only this thread's warnings, until the enclosing `catch_warnings` ends."""
    show, own = warnings.showwarning, threading.current_thread()

    def show_own(*warning: Any, **where: Any) -> None:
        if threading.current_thread() is own:
            show(*warning, **where)

    warnings.showwarning = show_own


def _require_content(template: "Template", *, wants_groups: bool, wants_peaks: bool) -> None:
    if not template.groups and (wants_groups or not template.peaks):
        raise GcxgcError(f"{template.name}: has no groups to sum.")
    if wants_peaks and not template.peaks:
        raise GcxgcError(f"{template.name}: has no named peaks, so there are no targets.")
