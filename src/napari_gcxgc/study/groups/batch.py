"""Applying one template to many runs, a few at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.template import Blank, Template
from napari_gcxgc.quantify.calibration import Weighting, check_standards, has_standards
from napari_gcxgc.quantify.drift import check_drift_design
from napari_gcxgc.quantify.targets import quantify_targets
from napari_gcxgc.study.batch.acquisition import Acquisition, mismatches
from napari_gcxgc.study.batch.applying import TemplateRows, stacked, target_faults, template_rows
from napari_gcxgc.study.batch.measuring import mz_range_of
from napari_gcxgc.study.batch.naming import notes_by_run, run_names, run_paths
from napari_gcxgc.study.batch.pool import cluster_pool, local_pool, usable_cores
from napari_gcxgc.study.batch.processing import failure_of
from napari_gcxgc.study.groups.opening import analysis_for, load_template
from napari_gcxgc.study.groups.results import GroupResults
from napari_gcxgc.workflow.templates import fit_template, read_blank


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a worker sends back of one run."""

    rows: TemplateRows
    acquisition: Acquisition
    facts: dict[str, object]
    notes: list[str]


def analyse_groups(
    paths: Iterable[str | Path] | str | Path,
    template: Template | str | Path,
    method: Method | None = None,
    *,
    reference: str | Path | None = None,
    blank: str | Path | None = None,
    design: Design | None = None,
    weighting: Weighting = "none",
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> GroupResults:
    """Apply a template to many runs, and tabulate their groups and targets.

    A run that fails gives a warning and is listed in `failures`. The others go on.

    Parameters
    ----------
    paths : str, Path or an iterable of them
        Files, or folders of runs.
    template : Template, str or Path
        The template or its file.
    method : Method, optional
        How runs are read, detected and aligned. Its period defaults to the template's.
    reference : str or Path, optional
        The run on which a template without anchors was drawn, so that it can be aligned.
    blank : str or Path, optional
        A blank run whose signal is subtracted from the groups of every run.
    design : Design, optional
        If it lists standards, the targets get concentrations. Its QCs correct their drift, if
        the method says so.
    weighting : {"none", "1/x", "1/x2"}, default "none"
        The weight of a standard at concentration x.
    workers : int, optional
        How many runs are processed at once. The default is one for each core.
    processes : bool, default False
        Use processes and not threads. They are faster and survive a crash, but a script must
        then keep its work under ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the files under the same paths.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    GroupResults
        The tables of all runs.

    Examples
    --------
    >>> run, template = (gc.sample_path(f"simulated_diesel.{end}") for end in ("cdf", "toml"))
    >>> round(float(gc.analyse_groups(run, template).groups.mass_percent.sum()))
    100
    """
    method = method or Method()
    files = run_paths([paths] if isinstance(paths, str | Path) else paths)
    named = dict(zip(run_names(files), files, strict=True))
    if workers is not None and workers < 1:
        raise GcxgcError(f"workers must be at least 1, not {workers}.")
    progress(0.0, "Reading the template")
    template = load_template(template, reference, method, files)
    design = design and design.matched(named, warn=False)
    if design is not None and has_standards(design):
        check_standards(design)
    if method.study.correct_drift:
        check_drift_design(design, list(named))
    period_s = method.fold.period_s or template.period_s
    subtracted = read_blank(blank, period_s, method) if blank else None

    outcomes: dict[str, _Outcome] = {}
    failures: dict[str, str] = {}

    def report(obstacle: str) -> None:
        done = len(outcomes) + len(failures)
        progress(done / len(files), obstacle or f"Applying the template, {done} of {len(files)}")

    jobs = ((name, (path.as_posix(), template, method, subtracted)) for name, path in named.items())
    count = min(workers or usable_cores(), len(files))
    with (
        cluster_pool(scheduler)
        if scheduler
        else local_pool(count, processes=processes and count > 1)
    ) as pool:
        for name, result in pool.run(_apply, jobs, report):
            if isinstance(result, BaseException):
                failures[name] = failure_of(named[name], result).message
            else:
                outcomes[name] = result
    failures = {name: failures[name] for name in named if name in failures}
    if not outcomes:
        first, *rest = failures.values()
        raise GcxgcError(f"{first} {len(rest)} more runs failed too." if rest else first)
    outcomes = {name: outcomes[name] for name in named if name in outcomes}
    # Only now is it known which runs failed, and so need no row.
    design = design and design.matched(outcomes, failures)
    measured = stacked({name: outcome.rows.targets for name, outcome in outcomes.items()})
    targets = quantify_targets(measured, design, method.study, weighting)
    notes = [
        *mismatches({name: outcome.acquisition for name, outcome in outcomes.items()}, period_s),
        *notes_by_run({name: outcome.notes for name, outcome in outcomes.items()}),
        *(_unused(design, template) if design else ()),
        *targets.notes,
    ]
    for message in (*notes, *(f"Left out: {cause}" for cause in failures.values())):
        warned(message)
    runs = [
        {"run": name, "file": str(path), "error": failures.get(name, "")}
        | (outcomes[name].facts if name in outcomes else {})
        for name, path in named.items()
    ]
    return GroupResults(
        groups=stacked({name: outcome.rows.groups for name, outcome in outcomes.items()}),
        targets=targets.table,
        runs=pd.DataFrame(runs),
        failures=failures,
        notes=(*notes, *(design.notes if design else ())),
        calibration=targets.lines,
    )


def _apply(path: str, template: Template, method: Method, blank: Blank | None) -> _Outcome:
    analysis = analysis_for(template, path, method)
    fit = fit_template(replace(analysis, project=replace(analysis.project, blank=blank)), template)
    rows, run = replace(template_rows(fit), traces={}), analysis.chrom.run
    notes = [*run.notes, *(analysis.detected.notes if analysis.detected else ()), *rows.notes]
    notes += target_faults(rows.targets.to_frame())
    facts: dict[str, object] = {
        "alignment": fit.placement.aligned.value,
        "matched_anchors": len(fit.matched),
        "shift1_s": fit.shift_s[0],
        "shift2_s": fit.shift_s[1],
        "note": " ".join(notes),
    }
    times_s = run.times[0], run.times[-1], run.clock.interval_s
    return _Outcome(rows, Acquisition(*times_s, mz_range_of(run), fit.listed), facts, notes)


def _unused(design: Design, template: Template) -> Iterator[str]:
    names = {"", *(peak.name.casefold() for peak in template.peaks)}
    if unknown := [title for title in design.concentrations if title.casefold() not in names]:
        yield f"{design.name}: no peak of {template.name} is named {listed(unknown)}."
    if not has_standards(design):
        yield f"{design.name}: lists no standards, so there are no concentrations."
