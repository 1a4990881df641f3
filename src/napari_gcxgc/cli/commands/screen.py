"""gcxgc screen"""

import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import method_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import require_distinct
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method


class By(StrEnum):
    fisher = "fisher"
    trend = "trend"
    kinetic = "kinetic"
    dose = "dose"


@method_options("screen")
def screen(
    features: Annotated[Path, typer.Argument(help="features.csv, or the study's folder.")],
    design: Annotated[Path, typer.Option(help="The design table, as .csv or .xlsx.")],
    method: Method,
    by: Annotated[
        By,
        typer.Option(
            case_sensitive=False,
            help="fisher: differs between groups. trend: changes smoothly over time. "
            "kinetic: rises and falls after a dose. dose: one smooth course at all doses.",
        ),
    ] = By.fisher,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The ranked table. Default: standard output."),
    ] = None,
    volcano: Annotated[
        Path | None,
        typer.Option(help="Also draw the p-values against the fold changes: .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Rank the features of a study, best first, with false discovery rates."""
    from napari_gcxgc.io.atomic import all_or_nothing
    from napari_gcxgc.io.tables.design import read_design
    from napari_gcxgc.io.tables.features import features_path
    from napari_gcxgc.io.tables.writing import csv_text, write_table
    from napari_gcxgc.study.folder import open_study, without_failures
    from napari_gcxgc.study.screening import ranking
    from napari_gcxgc.study.screening.data import read_named_features

    if volcano and by != By.fisher:
        raise GcxgcError(
            "A volcano plot shows fold changes between groups, so it needs --by fisher."
        )
    source = features_path(features)
    require_distinct([source, source.with_name("feature_details.csv"), design], [output, volcano])
    plan, table = read_design(design), read_named_features(features)
    with suppress(GcxgcError):  # A table may lie outside any study.
        study = open_study(source.parent)
        for mismatch in study.mismatches:
            say(f"Warning: {mismatch}")
        plan = without_failures(plan, study)
    with progress_bar() as progress:
        result = ranking.screen(table, plan, by.value, method.screen, progress=progress)
    with all_or_nothing():
        if volcano:
            from napari_gcxgc.figures.saving import save_figure
            from napari_gcxgc.figures.study import volcano_figure

            save_figure(volcano_figure(result.table), volcano)
        if output:
            write_table(result.table, output)
    if output is None:
        sys.stdout.write(csv_text(result.table))
    say(result.summary)
