"""Opening a run for a template, and the run that the template was drawn on."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from napari_gcxgc.io.stored.template_file import read_template
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.template import Template
from napari_gcxgc.study.batch.applying import open_for
from napari_gcxgc.study.batch.naming import find_run, run_names
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.pipeline import find_peaks
from napari_gcxgc.workflow.targets import has_targets
from napari_gcxgc.workflow.templates import apply_template, with_anchors


def analysis_for(
    template: Template, path: str | Path, method: Method, progress: Progress = no_progress
) -> Analysis:
    """Read, fold and detect a run that a template is to be applied to."""
    chrom = open_for(template, path, method, part_of(progress, 0.0, 0.4))
    return Analysis(chrom, find_peaks(chrom, method, part_of(progress, 0.4, 1.0)), Project(method))


def load_template(
    template: Template | str | Path,
    reference: str | Path | None,
    method: Method,
    runs: Sequence[Path] = (),
) -> Template:
    """Return a template, with the anchors of its reference run if it has none of its own.

    The reference is the name of one of the `runs`, or else a file.
    """
    loaded = template if isinstance(template, Template) else read_template(template)
    if not reference:
        if not loaded.anchors and method.study.alignment != "none":
            warned(
                f"{loaded.name}: has no anchors and is not moved. To align it, give a reference."
            )
        return loaded
    if loaded.anchors:
        warned(f"{loaded.name}: has anchors of its own, so the reference is not used.")
        return loaded
    file, names = Path(reference), run_names(runs)
    with suppress(GcxgcError):
        file = runs[names.index(find_run(str(reference), names, runs))]
    anchored = with_anchors(loaded, analysis_for(loaded, file, method))
    if not anchored.anchors:
        raise GcxgcError(f"{file.name}: has no peaks, so it cannot be the reference.")
    return anchored


def apply_to_file(
    template: Path, reference: Path | None, path: Path, method: Method, progress: Progress
) -> Analysis:
    """Return the analysis of one run with a template file applied."""
    loaded = load_template(template, reference, method)
    analysis = analysis_for(loaded, path, method, part_of(progress, 0.0, 0.6))
    return apply_template(analysis, loaded, progress=part_of(progress, 0.6, 1.0))


def with_template_columns(table: pd.DataFrame, applied: Analysis) -> pd.DataFrame:
    """Add a template's names, groups and targets to a peak table, over a library's names.

    A name that has no peak gets a row of its own, with what its ions gave.
    """
    own, table = applied.curated.table, table.copy()
    for column in own.columns.intersection(["name", "class", "cas", "group"]):
        table[column] = own[column].where(own["name"] != "", table.get(column, own[column]))
    if has_targets(applied.project):
        columns = ["quantifier_mz", "quantifier_volume", "response", "ratio_check", "status"]
        targets = applied.target_table()
        found = targets.dropna(subset="peak_id").set_index("peak_id")
        table = table.join(found[columns], on="id")
        if len(found) < len(targets):
            # Whole numbers and truth values must stay so beside the empty cells.
            kinds = {"i": "Int64", "b": "boolean"}
            table = table.astype(
                {c: kinds.get(kind.kind, kind) for c, kind in table.dtypes.items()}
            )
            missing = targets.loc[targets["peak_id"].isna(), ["name", "rt1_min", "rt2_s", *columns]]
            table = pd.concat([table, missing], ignore_index=True)
    assert applied.project.applied is not None
    return table.assign(alignment=applied.project.applied.aligned.value)
