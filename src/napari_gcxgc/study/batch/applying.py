"""A template applied to one run of many, and the rows that this leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.review import Traces
from napari_gcxgc.model.stored import StoredTable
from napari_gcxgc.model.template import Template
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.processing.period import period_estimate
from napari_gcxgc.quantify.groups import group_notes
from napari_gcxgc.quantify.targets import LAST_COLUMNS, target_notes, with_responses
from napari_gcxgc.workflow.pipeline import read_run
from napari_gcxgc.workflow.targets import measure_targets
from napari_gcxgc.workflow.template_fit import SAME_PERIOD, Fit, with_zones
from napari_gcxgc.workflow.templates import accepted, drawn_zones

# Drifting peaks bias an estimate by up to this much.
_BIASED_PERIOD = 0.03
_LAST_COLUMNS = (*LAST_COLUMNS, "total_flags")


@dataclass(frozen=True, eq=False)
class TemplateRows:
    """All that is kept of a template on one run, so that memory does not grow with the batch.

    The `traces` of the targets, by name, are for the review, and stay in the measurement's file.
    `notes` leaves out the faults of the targets, which a review can mend: see `target_faults`.
    """

    groups: StoredTable
    targets: StoredTable
    notes: tuple[str, ...]
    traces: Mapping[str, Traces] = field(default_factory=dict)


def could_be_period(estimate_s: float, period_s: float) -> bool:
    """Tell whether an estimate is the period itself, biased, or a multiple or fraction of it."""
    ratio = max(estimate_s / period_s, period_s / estimate_s)
    return abs(ratio / round(ratio) - 1) <= _BIASED_PERIOD


def open_for(
    template: Template, path: str | Path, method: Method, progress: Progress = no_progress
) -> Chromatogram:
    """Read a run and fold it at the method's period, or else at the template's.

    An estimate can be a little off, and a thousandth would skew every tile. So the run's own
    period serves only to refuse a run that plainly has another.
    """
    settings = method.fold
    period_s = settings.period_s or template.period_s
    run = read_run(path, replace(method, fold=replace(settings, period_s=period_s)), progress)
    if settings.period_s is None:
        zones = with_zones(method, drawn_zones(template, settings.phase_s)).fold.exclude
        own = period_estimate(run, zones)
        own_s = own.period_s if own.period_s and not own.is_weak else period_s
        if not could_be_period(own_s, period_s):
            raise GcxgcError(
                f"{run.name}: has a period of {own_s:.6g} s, and {template.name} was drawn "
                f"at {period_s:.6g} s. To apply it all the same, give the period."
            )
        if abs(own_s / period_s - 1) > SAME_PERIOD:
            note = f"Its period seemed {own_s:.6g} s, and the template's {period_s:.6g} s was used."
            run = replace(run, notes=(*run.notes, warned(note)))
    return fold(run, period_s, settings.phase_s, settings.exclude)


def template_rows(fit: Fit) -> TemplateRows:
    """Accept a fit, and tabulate its groups and targets."""
    done = accepted(fit)
    groups, (targets, traces) = done.group_table(), measure_targets(done.chrom, done.curated)
    notes = (*fit.notes, *group_notes(groups, done.project, done.chrom))
    # The rows keep the template's order, whichever peaks were found.
    place = {peak.name: number for number, peak in enumerate(fit.template.peaks)}
    targets = targets.sort_values("name", key=lambda names: names.map(place), kind="stable")
    every_note = (*done.chrom.run.notes, *done.curated.detected.notes, *notes)
    groups = groups.assign(note=" ".join([*every_note, *target_faults(targets)]))
    targets = targets.assign(alignment=fit.placement.aligned.value)
    return TemplateRows(StoredTable.of(groups), StoredTable.of(targets), notes, traces)


def target_faults(targets: pd.DataFrame) -> list[str]:
    """Return what is wrong with one run's targets as they were measured."""
    return target_notes(with_responses(targets))


def stacked(tables: Mapping[str, StoredTable]) -> pd.DataFrame:
    """Return the runs' tables one below the other, with the `run` first and the flags last."""
    frames = {name: table.to_frame() for name, table in tables.items()}
    table = pd.concat(frames, names=["run"]).reset_index("run").reset_index(drop=True)
    table = table.astype(
        {title: "Int64" for title in ("carbon_number", "peak_id") if title in table}
    )
    return table[sorted(table, key=lambda title: title in _LAST_COLUMNS)]
