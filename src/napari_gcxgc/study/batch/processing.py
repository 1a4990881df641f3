"""One method over many files, at one period, reusing what the study's folder already holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from napari_gcxgc.model.arrays import Ints
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.template import Template
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.study.batch.acquisition import Acquisition, mismatches, shared_mz_range
from napari_gcxgc.study.batch.applying import TemplateRows, could_be_period
from napari_gcxgc.study.batch.measuring import Measurement, deconvolving, measure, measurement_name
from napari_gcxgc.study.batch.pool import Job, Pool, WorkerDied
from napari_gcxgc.study.batch.store import (
    Failure,
    RawFile,
    fit_name,
    load_measurement,
    save_measurement,
)
from napari_gcxgc.workflow.template_fit import SAME_PERIOD

OTHER_PERIOD = "has a period of"


@dataclass(frozen=True, eq=False)
class Measured:
    """What stays in memory of a measurement: no signal and no full spectra.

    Where `peaks` are compounds, `other_files` names what else the folder keeps of the run.
    """

    raw: RawFile
    measurement: str
    was_reused: bool
    period_s: float | None
    period_is_weak: bool
    peaks: PeakList | None
    notes: tuple[str, ...]
    flags: Ints | None
    acquisition: Acquisition | None
    template_rows: TemplateRows | None
    other_files: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Batch:
    """The runs that worked and those that did not, by name and in the order given.

    `shared_mz` is the m/z range that all were cut to, if any, and `mismatches` says how their
    acquisition differs.
    """

    period_s: float
    runs: dict[str, Measured]
    failures: dict[str, Failure]
    notes: tuple[str, ...]
    shared_mz: tuple[float, ...] = ()
    mismatches: tuple[str, ...] = ()
    are_compounds: bool = False


def failure_of(path: Path, error: BaseException) -> Failure:
    """Describe whatever went wrong with one run, naming its file."""
    if isinstance(error, GcxgcError):
        return Failure(str(path), str(error))
    cause = error if isinstance(error, WorkerDied) else f"failed ({type(error).__name__}: {error})"
    return Failure(str(path), f"{path.name}: {cause}.")


def results_of(
    batch: Batch,
    pool: Pool,
    function: Callable[..., Any],
    jobs: Iterable[Job],
    progress: Progress,
    step: str,
) -> Iterator[tuple[str, Any]]:
    """Yield each run's name and result, from a step that no run may fail."""
    done: list[str] = []

    def report(obstacle: str) -> None:
        progress(len(done) / len(batch.runs), obstacle or step)

    for name, result in pool.run(function, jobs, report):
        if isinstance(result, BaseException):
            message = failure_of(Path(batch.runs[name].raw.path), result).message
            raise GcxgcError(f"{step}: {message}") from result
        done.append(name)
        yield name, result


def measure_runs(
    paths: Mapping[str, Path],
    folder: Path,
    method: Method,
    template: Template | None,
    known: Mapping[str, RawFile],
    pool: Pool,
    progress: Progress,
) -> Batch:
    """Measure every run on what all share. `known` describes, by path, files seen before."""
    batch = _at_one_period(paths, folder, method, template, known, pool, progress)
    notes = []
    if not method.peaks.ions and (shared := shared_mz_range(_acquisitions(batch))):
        method = method.updated({"read": {"mz_range": shared}})
        seen = {run.raw.path: run.raw for run in batch.runs.values()}
        batch = _at_one_period(paths, folder, method, template, seen, pool, progress)
        batch = replace(batch, shared_mz=shared)
        notes.append(
            "The runs were scanned over different m/z ranges, so all are measured on the range "
            f"that they have in common, m/z {shared[0]:g} to {shared[1]:g}."
        )
    runs = _acquisitions(batch)
    return replace(batch, mismatches=(*notes, *(mismatches(runs, batch.period_s) if runs else ())))


def with_compounds(
    batch: Batch, folder: Path, method: Method, pool: Pool, progress: Progress
) -> Batch:
    """Deconvolve the runs. This is slow, so it waits until their period and m/z range are sure."""
    paths = {name: Path(run.raw.path) for name, run in batch.runs.items()}
    methods = {name: deconvolving(method, run.period_s) for name, run in batch.runs.items()}
    seen = {run.raw.path: run.raw for run in batch.runs.values()}
    found = _measure(paths, folder, methods, None, seen, pool, progress)
    runs, failures = {}, dict(batch.failures)
    for name, run in found.items():
        if isinstance(run, Failure):
            failures[name] = run
            continue
        detected = batch.runs[name]
        runs[name] = replace(
            run,
            notes=tuple(dict.fromkeys([*detected.notes, *run.notes])),
            template_rows=detected.template_rows,
            other_files=(detected.measurement, fit_name(run.measurement)),
        )
    if not runs:
        raise _nothing_to_study(list(found.values()))
    return replace(batch, runs=runs, failures=failures, are_compounds=True)


def _acquisitions(batch: Batch) -> dict[str, Acquisition]:
    return {name: run.acquisition for name, run in batch.runs.items() if run.acquisition}


def _at_one_period(
    paths: Mapping[str, Path],
    folder: Path,
    method: Method,
    template: Template | None,
    known: Mapping[str, RawFile],
    pool: Pool,
    progress: Progress,
) -> Batch:
    methods = dict.fromkeys(paths, method)
    found = _measure(paths, folder, methods, template, known, pool, part_of(progress, 0, 0.95))
    period_s, notes = _common_period([run for run in found.values() if isinstance(run, Measured)])
    if period_s is None:
        raise _nothing_to_study(list(found.values()))

    again = {}
    for name, run in found.items():
        if isinstance(run, Failure) or abs((run.period_s or 0) / period_s - 1) <= SAME_PERIOD:
            continue
        if run.period_s is None or run.period_is_weak or could_be_period(run.period_s, period_s):
            again[name] = run
        else:
            found[name] = Failure(
                run.raw.path,
                f"{paths[name].name}: {OTHER_PERIOD} {run.period_s:.6g} s, and the study one of "
                f"{period_s:.6g} s. If that is wrong, give the period.",
            )
    fixed = dict.fromkeys(again, replace(method, fold=replace(method.fold, period_s=period_s)))
    seen = {run.raw.path: run.raw for run in again.values()}
    step = part_of(progress, 0.95, 1)
    for name, run in _measure(
        {n: paths[n] for n in again}, folder, fixed, template, seen, pool, step
    ).items():
        own_s = again[name].period_s
        cause = "No period was found" if own_s is None else f"Its period seemed {own_s:.6g} s"
        note = f"{cause}, so the study's {period_s:.6g} s was used."
        found[name] = run if isinstance(run, Failure) else replace(run, notes=(*run.notes, note))
    runs = {name: run for name, run in found.items() if isinstance(run, Measured)}
    failures = {name: run for name, run in found.items() if isinstance(run, Failure)}
    return Batch(period_s, runs, failures, notes)


def _measure(
    paths: Mapping[str, Path],
    folder: Path,
    methods: Mapping[str, Method],
    template: Template | None,
    known: Mapping[str, RawFile],
    pool: Pool,
    progress: Progress,
) -> dict[str, Measured | Failure]:
    found: dict[str, Measured | Failure] = {}
    started: dict[str, tuple[RawFile, str]] = {}
    is_fitting = any(method.peaks.compounds for method in methods.values())

    def report(obstacle: str = "") -> None:
        work = "Finding compounds" if is_fitting else "Detecting peaks"
        step = obstacle or f"{work}, {len(found)} of {len(paths)} runs done"
        progress(len(found) / max(len(paths), 1), step)

    def keep(name: str, result: Measurement, *, was_reused: bool) -> None:
        # A copy, since stored arrays may share their memory with the signal.
        peaks = None if result.peaks is None else result.peaks.copy()
        period = result.period_s, result.period_is_weak
        raw, stored_as = started[name]
        rows = result.template_rows and replace(result.template_rows, traces={})
        flags, rows = deepcopy((result.flags, rows))
        found[name] = Measured(
            raw,
            stored_as,
            was_reused,
            *period,
            peaks,
            result.notes,
            flags,
            result.acquisition(),
            rows,
        )

    def jobs() -> Iterator[Job]:
        for name, path in paths.items():
            report()
            try:
                raw = RawFile.of(path, known.get(str(path)))
            except (GcxgcError, OSError) as error:
                found[name] = failure_of(path, error)
                continue
            started[name] = raw, measurement_name(path, raw.fingerprint, methods[name], template)
            with suppress(GcxgcError):  # A missing or damaged measurement is made again.
                keep(name, load_measurement(folder, started[name][1]), was_reused=True)
            if name not in found:
                # A plain string, as a Linux worker cannot unpack the Path of a Windows client.
                yield name, (path.as_posix(), methods[name], template)

    for name, result in pool.run(measure, jobs(), report):
        raw, stored_as = started[name]
        if isinstance(result, BaseException):
            found[name] = failure_of(paths[name], result)
        elif not (paths[name].exists() and raw.is_unchanged()):
            found[name] = Failure(raw.path, f"{paths[name].name}: changed while it was read.")
        else:
            save_measurement(folder, stored_as, result)
            keep(name, result, was_reused=False)
    return {name: found[name] for name in paths}


def _common_period(runs: Sequence[Measured]) -> tuple[float | None, tuple[str, ...]]:
    """Return the period that most runs agree on, going by the sure estimates if there are any."""
    sure_s = [run.period_s for run in runs if run.period_s and not run.period_is_weak]
    periods_s = np.array(sure_s or [run.period_s for run in runs if run.period_s])
    if periods_s.size == 0:
        return None, ()
    agreeing = (periods_s[np.abs(periods_s / own_s - 1) <= SAME_PERIOD] for own_s in periods_s)
    period_s = float(median_low(max(agreeing, key=lambda same_s: same_s.size).tolist()))
    warning = f"The period of {period_s:.6g} s is a weak estimate. Give it if you know it."
    return period_s, () if sure_s else (warning,)


def _nothing_to_study(found: Sequence[Measured | Failure]) -> GcxgcError:
    messages = [run.message for run in found if isinstance(run, Failure)]
    if len(messages) < len(found):
        first = next(Path(run.raw.path).name for run in found if isinstance(run, Measured))
        others = " or any other run" if len(found) > 1 else ""
        return GcxgcError(f"No modulation period was found in {first}{others}. Give the period.")
    if len(messages) == 1:
        return GcxgcError(messages[0])
    rest = f" {len(messages) - 1} more failed."
    return GcxgcError(f"No run could be processed. {messages[0]}{rest}")
