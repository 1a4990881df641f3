"""The review of a study's targets: their traces, the user's corrections, and the lines."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.review import Integration, Review, Traces
from napari_gcxgc.model.stored import StoredTable
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify.areas import flags_of_words
from napari_gcxgc.quantify.targets import BELOW_LOD, ion_cells
from napari_gcxgc.study.batch.applying import TemplateRows, stacked
from napari_gcxgc.study.batch.store import load_measurement
from napari_gcxgc.study.result import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A column of plain concentrations calibrates every feature, and there may be thousands.
MOST_LINES = 200
# Limits that the user has set settle these doubts, and none of the others.
_SETTLED = Flag.OVERLAPPED | Flag.ON_BACKGROUND | Flag.FAILED_RATIO | Flag.PEAK_NEARBY


def rows_of(study: Study, run: str) -> TemplateRows:
    """Return what the template gave for a run before any correction, with the targets' traces."""
    own = study.run(run)
    # In a study of compounds, the template was applied in the first pass, to the detected peaks.
    rows = load_measurement(study.folder, (*own.other_files, own.measurement)[0]).template_rows
    if rows is None:
        raise GcxgcError(
            f"{run}: an earlier release measured it. Recompute the study to review it."
        )
    return rows


def with_review(study: Study, review: Review) -> Study:
    """Return a study under another review, with its targets' results renewed."""
    return _corrected_study(study, review).with_design(study.design)


def replayed(earlier: Study, study: Study) -> Study:
    """Return a study that was just measured under the review of the earlier one in its folder."""
    files = {(run.name, run.raw.fingerprint) for run in earlier.runs}
    same = {run.name for run in study.runs if (run.name, run.raw.fingerprint) in files}
    left_out = {
        name: tuple(r for r in runs if r in same) for name, runs in earlier.review.left_out.items()
    }
    review = replace(earlier.review, left_out={n: runs for n, runs in left_out.items() if runs})
    return _corrected_study(replace(study, review=Review()), review, same)


def _corrected_study(study: Study, review: Review, runs: Collection[str] | None = None) -> Study:
    """A correction that finds none of the `runs`, or not its target or place, is dropped."""
    if study.measured_targets is None:
        return replace(study, review=review)
    by_run = study.measured_targets.to_frame().groupby("run", sort=False)
    tables = {run: StoredTable.of(own.drop(columns="run")) for run, own in by_run}
    lost: list[Integration] = []
    for run in sorted({each.run for each in {*review.corrections} ^ {*study.review.corrections}}):
        failed = [each for each in review.corrections if each.run == run]
        if run in (tables if runs is None else runs):
            corrected, failed = _corrected(study, rows_of(study, run), failed)
            tables[run] = StoredTable.of(corrected)
        lost += failed
    notes = [f"{each.run}: The correction of {each.name!r} no longer applies." for each in lost]
    return replace(
        study,
        review=replace(review, corrections=tuple(c for c in review.corrections if c not in lost)),
        measured_targets=StoredTable.of(stacked(tables)),
        template_notes=(*study.template_notes, *notes),
    )


def line_figures(study: Study) -> Iterator["Figure"]:
    """Draw the lines of the analytes, targets first, and of the features that follow standards."""
    from napari_gcxgc.figures.calibration import calibration_figure

    found = study.treatment.calibration
    if found is None:
        return
    targets = set(study.treatment.measured_targets.get("name", ()))
    lines, read = found.lines.dropna(subset="slope"), found.concentrations
    calibrated = read["id"][(read["analyte"] == "") & read["concentration"].notna()]
    lines = lines[(lines["analyte"] != "") | lines["id"].isin(calibrated)]
    is_feature = ~lines["analyte"].isin(targets)
    for line in lines.iloc[np.argsort(is_feature, kind="stable")[:MOST_LINES]].to_dict("records"):
        name = line["analyte"] or study.names.get(line["id"]) or f"feature {line['id']}"
        own = read[read["analyte"] == line["analyte"]]
        is_own = own["id"].isna() if pd.isna(line["id"]) else own["id"].isin([line["id"]])
        yield calibration_figure(name, line, own[is_own])


def _corrected(
    study: Study, rows: TemplateRows, corrections: list[Integration]
) -> tuple[pd.DataFrame, list[Integration]]:
    """Return one run's target table with some corrections, and those that could not be made."""
    table, failed = rows.targets.to_frame(), []
    targets = {peak.name: peak.target for peak in study.template.peaks} if study.template else {}
    for each in corrections:
        traces, is_own = rows.traces.get(each.name), table["name"] == each.name
        if traces is None or (each.limits and not traces.holds(each.limits)):
            failed.append(each)
            continue
        flags = int(flags_of_words(table["flags"][is_own])[0]) & ~int(_SETTLED)
        cells = _cells(each, traces, targets.get(each.name) or Target(), flags)
        for title, value in cells.items():
            table.loc[is_own, title] = value
    return table, failed


def _cells(
    correction: Integration, traces: Traces, target: Target, flags: int
) -> dict[str, float | str]:
    limits = correction.limits
    inside = 0.0 if limits is None else traces.inside(traces.spans(limits))
    sums = np.sum(traces.signal * inside, axis=(1, 2)) * traces.step_s
    by_mz = dict(zip(traces.mz, sums, strict=False))
    volumes = np.array([by_mz.get(mz, np.nan) for mz in target.ions]) if target.ions else sums
    cells = ion_cells(target, volumes, flags, is_found=limits is not None)
    if not target.ions:
        cells["volume"] = cells.pop("quantifier_volume")
    status = Found.NO if limits is None else Found.YES
    note = "Integrated by hand." if limits else f"Declared absent by hand, so {BELOW_LOD}."
    return cells | {"status": status.value, "note": note, "quantifier_sd": np.nan}
