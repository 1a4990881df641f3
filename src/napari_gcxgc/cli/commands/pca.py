"""gcxgc pca"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import method_options
from napari_gcxgc.cli.terminal import say
from napari_gcxgc.io.outputs import output_folder, require_not_input, require_own_files
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method


@method_options("screen")
def pca(
    features: Annotated[Path, typer.Argument(help="features.csv, or the study's folder.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")],
    method: Method,
    design: Annotated[
        Path | None, typer.Option(help="The samples and their groups. Default: the study's.")
    ] = None,
) -> None:
    """Write the principal components of a study's runs: scores.csv, loadings.csv and pca.png."""
    from napari_gcxgc.figures.saving import save_figure
    from napari_gcxgc.figures.study import pca_figure
    from napari_gcxgc.io.tables.design import read_design
    from napari_gcxgc.io.tables.features import features_path
    from napari_gcxgc.io.tables.writing import write_table
    from napari_gcxgc.study.folder import open_study, without_failures
    from napari_gcxgc.study.screening import pca as components
    from napari_gcxgc.study.screening.data import read_named_features

    scores, loadings, figure = (output / name for name in ("scores.csv", "loadings.csv", "pca.png"))
    require_not_input([features_path(features), design], [scores, loadings, figure])
    require_own_files(output, [scores.name, loadings.name, figure.name])
    plan = read_design(design) if design else None
    reference = None
    with suppress(GcxgcError):  # A table outside a study's folder has no map to draw on.
        study = open_study(features_path(features).parent)
        if plan is None and features_path(features).name == "features.csv":
            plan = study.design
        reference = study.reference_map
        plan = plan and without_failures(plan, study)
    result = components.pca(read_named_features(features), plan, method.screen)
    with output_folder(output):
        write_table(result.scores, scores)
        write_table(result.loadings, loadings)
        save_figure(pca_figure(result, reference), figure)
    shares = ", ".join(map(result.axis_title, range(1, result.explained.size + 1)))
    say(f"Wrote scores.csv, loadings.csv and pca.png in {output}: {shares}.")
