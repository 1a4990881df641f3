"""gcxgc quality"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import reading, require_not_input, require_own_files
from napari_gcxgc.model.method import Method


def quality(
    files: Annotated[list[Path], typer.Argument(help="The control runs, or folders of them.")],
    design: Annotated[
        Path, typer.Option(help="Gives each subject a run with the role spiked and one unspiked.")
    ],
    spikes: Annotated[
        Path, typer.Option(help="A table of the spikes' rt1_min and rt2_s in the reference run.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the tables and the studies.")
    ],
    method_files: Annotated[
        list[Path] | None,
        typer.Option("--method", help="A method to judge; repeat for each. Default: the defaults."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The reference run. Default: the design's first spiked run.")
    ] = None,
) -> None:
    """Compare methods by the spikes recovered and the false positives in control pairs."""
    from napari_gcxgc.io.atomic import all_or_nothing
    from napari_gcxgc.io.stored.method_file import read_method
    from napari_gcxgc.io.tables.design import read_design
    from napari_gcxgc.io.tables.spikes import read_spikes
    from napari_gcxgc.io.tables.writing import csv_text, write_table
    from napari_gcxgc.study.alignment_quality import compare_methods
    from napari_gcxgc.study.batch.naming import run_names, run_paths

    given = method_files or []
    methods = dict(zip(run_names(given), map(read_method, given), strict=True))
    by_method, by_pair = output / "quality.csv", output / "quality_by_pair.csv"
    require_not_input([design, spikes, *given, *files], [by_method, by_pair])
    require_own_files(output, [by_method.name, by_pair.name])
    tables = {design.resolve(), spikes.resolve()}
    with progress_bar() as progress, reading([design, spikes, *given]):
        result = compare_methods(
            [path for path in run_paths(files) if path.resolve() not in tables],
            methods or {"default": Method()},
            read_design(design),
            read_spikes(spikes),
            output,
            reference=reference,
            progress=progress,
        )
    with all_or_nothing():
        write_table(result.methods, by_method)
        write_table(result.pairs, by_pair)
    sys.stdout.write(csv_text(result.methods))
    say(f"Wrote quality.csv, quality_by_pair.csv and each method's study in {output}.")
