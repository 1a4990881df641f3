"""Applying one template to many runs, a few at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.template import Blank, Template
from napari_gcxgc.quantify.calibration import Weighting
from napari_gcxgc.quantify.groups import group_notes
from napari_gcxgc.study.batch.naming import run_names, run_paths
from napari_gcxgc.study.batch.pool import cluster_pool, local_pool, usable_cores
from napari_gcxgc.study.batch.processing import failure_of
from napari_gcxgc.study.groups.concentrations import check_design, with_concentrations
from napari_gcxgc.study.groups.opening import analysis_for, load_template
from napari_gcxgc.study.groups.results import GroupResults
from napari_gcxgc.workflow.targets import target_notes
from napari_gcxgc.workflow.templates import accepted, fit_template, read_blank


@dataclass(frozen=True, eq=False)
class _Outcome:
    """All that is kept of one run: a few rows, so that memory does not grow with the batch."""

    groups: pd.DataFrame
    targets: pd.DataFrame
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
        If it lists standards, the targets get concentrations.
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
    standards = design and check_design(design.matched(named, warn=False), template)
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
    results = _gathered({n: outcomes[n] for n in named if n in outcomes}, failures, named)
    for message in (*results.notes, *(f"Left out: {cause}" for cause in failures.values())):
        warned(message)
    if design is None or standards is None:
        return results
    # Only now is it known which runs failed, and so need no row.
    unlisted = design.matched([name for name in named if name in outcomes], failures).notes
    return with_concentrations(
        results,
        replace(standards, notes=tuple(dict.fromkeys([*standards.notes, *unlisted]))),
        weighting,
    )


def _apply(path: str, template: Template, method: Method, blank: Blank | None) -> _Outcome:
    analysis = analysis_for(template, path, method)
    fit = fit_template(replace(analysis, project=replace(analysis.project, blank=blank)), template)
    done = accepted(fit)
    groups, targets = done.group_table(), done.target_table()
    notes = [
        *done.chrom.run.notes,
        *fit.notes,
        *group_notes(groups, done.project, done.chrom),
        *target_notes(targets),
    ]
    aligned = fit.placement.aligned.value
    facts = {
        "alignment": aligned,
        "matched_anchors": len(fit.matched),
        "shift1_s": fit.shift_s[0],
        "shift2_s": fit.shift_s[1],
        "note": " ".join(notes),
    }
    # The rows keep the template's order, whichever peaks were found.
    place = {peak.name: number for number, peak in enumerate(template.peaks)}
    targets = targets.sort_values("name", key=lambda names: names.map(place), kind="stable")
    return _Outcome(
        groups.assign(note=facts["note"]), targets.assign(alignment=aligned), facts, notes
    )


def _gathered(
    outcomes: dict[str, _Outcome], failures: dict[str, str], paths: dict[str, Path]
) -> GroupResults:
    def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["run"]).reset_index("run").reset_index(drop=True)

    runs = [
        {"run": name, "file": str(path), "error": failures.get(name, "")}
        | (outcomes[name].facts if name in outcomes else {})
        for name, path in paths.items()
    ]
    runs_of_note: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        for note in outcome.notes:
            runs_of_note.setdefault(note, []).append(name)
    notes = [
        f"{'All runs' if len(names) == len(outcomes) > 1 else listed(names)}: {note}"
        for note, names in runs_of_note.items()
    ]
    return GroupResults(
        groups=stacked({name: outcome.groups for name, outcome in outcomes.items()}),
        targets=stacked({name: outcome.targets for name, outcome in outcomes.items()}),
        runs=pd.DataFrame(runs),
        failures=failures,
        notes=tuple(notes),
    )
