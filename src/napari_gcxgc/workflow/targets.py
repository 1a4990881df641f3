"""The named peaks of one run as a table of targets."""

from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.flags import Flag, flag_words
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found, Missing
from napari_gcxgc.quantify.areas import flags_of_words
from napari_gcxgc.quantify.targets import COLUMNS, measured_ions, with_responses
from napari_gcxgc.quantify.targets import suggest_target as suggest_target
from napari_gcxgc.workflow.curation import CuratedPeaks


def still_missing(project: Project) -> list[Missing]:
    """Return the template's peaks that were not found, and that the user has not named since."""
    names = {note.name for note in project.annotations}
    missing = project.applied.missing if project.applied else ()
    return [item for item in missing if item.peak.name not in names]


def has_targets(project: Project) -> bool:
    """Tell whether a project's target table says more than its peak table."""
    return any(note.target for note in project.annotations) or bool(still_missing(project))


def target_table(chrom: Chromatogram, curated: CuratedPeaks) -> pd.DataFrame:
    """Return a row for each named peak, found or not. docs/targets.md describes the columns."""
    project, named = curated.project, curated.table[curated.table["name"] != ""]
    rows = []
    for peak, flags in zip(named.itertuples(), flags_of_words(named["flags"]), strict=True):
        note = curated.annotation(peak.id)
        row = _row(peak.name, Found.YES, note.target if note else None, flags)
        row |= {"peak_id": peak.id, "rt1_min": peak.rt1_min, "rt2_s": peak.rt2_s}
        if note and note.target and note.target.quantifier_mz is not None:
            row |= measured_ions(chrom, curated.peaks, peak.id, note.target, int(flags))
        rows.append(row | {"volume": peak.volume})
    lost = [project.annotations[item.index] for item in curated.lost if item.kind == "annotation"]
    rows += [_row(note.name, Found.NO, note.target) for note in lost if note.name]
    first_s, last_s = chrom.run.times[[0, -1]]
    for item in still_missing(project):
        is_outside = not first_s <= 60 * item.peak.rt1_min + item.peak.rt2_s <= last_s
        flags = is_outside * Flag.OUTSIDE_THE_RUN
        rows.append(_row(item.peak.name, item.cause, item.peak.target, flags))
    return with_responses(pd.DataFrame(rows, columns=list(COLUMNS)).astype({"peak_id": "Int64"}))


def _row(name: str, status: Found, target: Target | None, flags: int = 0) -> dict[str, Any]:
    target = target or Target()
    own = {"name": name, "status": status.value, "internal_standard": target.internal_standard}
    return (
        COLUMNS
        | own
        | {"quantifier_mz": target.quantifier_mz or np.nan, "flags": flag_words(flags)}
    )
