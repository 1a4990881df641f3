"""What a new run of a study takes over from the earlier one in its folder, and what it ends."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gcxgc.io.stored.schema import migrated
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.study.batch.acquisition import mismatches
from napari_gcxgc.study.batch.measuring import (
    ALIGNING,
    MEASURING_SECTIONS,
    deconvolving,
    measuring_settings,
)
from napari_gcxgc.study.batch.naming import find_run
from napari_gcxgc.study.batch.processing import OTHER_PERIOD, Batch
from napari_gcxgc.study.batch.store import Failure, RawFile, discard_measurement, load_measurement
from napari_gcxgc.study.earlier_tables import keep_outdated
from napari_gcxgc.study.features.names import TypedName, placed
from napari_gcxgc.study.result import Study
from napari_gcxgc.workflow.pipeline import read_run

_TABULATING = (*ALIGNING, "tolerance1_s", "tolerance2_s", "min_runs", "fill_gaps")


def with_kept_kind(earlier: Study | None, named: Mapping[str, Path], method: Method) -> Method:
    """Return the method, with `features` at "peaks" if that keeps an earlier study's kind."""
    if earlier is None or method.study.features != "auto" or earlier.table.spectra is None:
        return method
    is_update = any(r.name in named or r.path in named.values() for r in earlier.runs)
    is_kept = is_update and not earlier.table.are_compounds
    return method.updated({"study": {"features": "peaks"}}) if is_kept else method


def known_alignments(
    earlier: Study | None, batch: Batch, reference: str, method: Method
) -> dict[str, Alignment]:
    """Return, by run, the earlier alignments that aligning again would only repeat."""
    if (
        earlier is None
        or earlier.run(earlier.reference).measurement != batch.runs[reference].measurement
        or (earlier.period_s, earlier.phase_s) != (batch.period_s, method.fold.phase_s)
        or not _agree(earlier.method.study, method.study, ALIGNING)
    ):
        return {}
    known = {r.measurement: r.alignment for r in earlier.runs if r.name != earlier.reference}
    return {name: known[r.measurement] for name, r in batch.runs.items() if r.measurement in known}


def has_same_table(earlier: Study, batch: Batch, method: Method) -> bool:
    """Tell whether the same measurements are about to be combined in the same way."""
    measured = [(name, run.measurement) for name, run in batch.runs.items()]
    return (
        measured == [(run.name, run.measurement) for run in earlier.runs]
        and batch.period_s == earlier.period_s
        and _tabulates_alike(earlier, method)
    )


def kept_study(earlier: Study, named: Mapping[str, Path], method: Method) -> Study | None:
    """Return the earlier study with its own numbers, if its runs and settings are unchanged.

    Another release may have measured it, with another detection, so it cannot be updated in part.
    """
    if (
        set(named) != {*earlier.run_names, *earlier.failures}
        or not (earlier.is_outdated or list(named) == earlier.run_names)
        or method.study.features == ("peaks" if earlier.table.are_compounds else "compounds")
        or not _measures_alike(earlier, method)
        or not _tabulates_alike(earlier, method)
        or any(_may_work(named[name], method, why) for name, why in earlier.failures.items())
    ):
        return None
    runs, acquired = [], {}
    for run in earlier.runs:
        try:
            raw = RawFile.of(named[run.name], run.raw)
            acquisition = load_measurement(earlier.folder, run.measurement).acquisition()
        except (GcxgcError, OSError):
            return None
        if acquisition is None or raw.fingerprint != run.raw.fingerprint:
            return None
        acquired[run.name] = acquisition
        runs.append(replace(run, raw=raw, was_reused=True))
    if earlier.is_outdated:
        earlier = replace(earlier, mismatches=tuple(mismatches(acquired, earlier.period_s)))
    as_measured = {name: getattr(earlier.method, name) for name in MEASURING_SECTIONS}
    return replace(earlier, method=replace(method, **as_measured), runs=tuple(runs))


def computes_alike(earlier: Study, study: Study) -> bool:
    """Tell whether two studies' settings make the same numbers of the same volumes."""
    was, now = earlier.method.study, study.method.study
    is_same = (earlier.calibrate_on, earlier.weighting) == (study.calibrate_on, study.weighting)
    return is_same and _agree(was, now, ("divisor", "internal_standard", "correct_drift"))


def shares_runs(earlier: Study, files: Iterable[RawFile]) -> bool:
    """Tell whether any of the files, by its place or its content, is a run of a study."""
    known = {key for run in earlier.runs for key in (run.raw.path, run.raw.fingerprint)}
    return any(raw.path in known or raw.fingerprint in known for raw in files)


def carried_names(
    earlier: Study, study: Study, typed: tuple[TypedName, ...] | None = None
) -> tuple[TypedName, ...]:
    """Return the earlier study's typed names, or others, on the same compounds' features.

    The reference may have changed, so each place goes by way of a run that both studies have.
    """
    typed = earlier.naming.typed if typed is None else typed
    if study.table is earlier.table or not typed:
        return typed
    before = {run.raw.fingerprint: run for run in earlier.runs if run.alignment.is_found}
    pairs = [
        (before[run.raw.fingerprint], run)
        for run in study.runs
        if run.raw.fingerprint in before and run.alignment.is_found
    ]
    if not pairs:
        is_update = shares_runs(earlier, [run.raw for run in study.runs])
        return tuple(replace(own, feature_id=None) for own in typed if is_update)
    # Through a reference, only one of the two warps moves anything.
    old, new = min(
        pairs, key=lambda p: (p[0].name != earlier.reference, p[1].name != study.reference)
    )
    places = np.array([(own.time_s, own.turn_s) for own in typed]).T
    moved = zip(typed, *new.warp.backward(*old.warp.forward(*places)), strict=True)
    names = [replace(own, time_s=time_s, turn_s=turn_s) for own, time_s, turn_s in moved]
    return placed(names, study.table, study.tolerance, study.period_s)


def announce_changes(earlier: Study, study: Study) -> list[str]:
    """Say what becomes of an earlier study beyond an update, and keep outdated tables."""
    changes = []
    if not shares_runs(earlier, [run.raw for run in study.runs]):
        changes.append(f"This replaced a study of other runs: {listed(earlier.run_names)}.")
    elif earlier.measured_in_format < study.measured_in_format:
        changes.append(
            f"The study was of format {earlier.measured_in_format}. All runs were measured again "
            "by today's method, so its ids and volumes have changed."
            + keep_outdated(earlier, earlier.measured_in_format)
        )
    elif earlier.table.are_compounds != study.table.are_compounds:
        kind = "compounds" if study.table.are_compounds else "peaks"
        changes.append(f"The features are now {kind}, so their ids and volumes have changed.")
    elif earlier.computed_in_format < study.computed_in_format:
        changes.append(
            "The design or the settings are new, so the volumes were normalised and calibrated by "
            "today's rules." + keep_outdated(earlier, earlier.measured_in_format)
        )
    if earlier.design and not study.design:
        changes.append("No design was given this time, so the earlier one no longer applies.")
    if earlier.attached and not study.attached:
        changes.append("No template was given this time, so its tables and names were removed.")
    return changes


def discard_superseded(earlier: Study, study: Study) -> None:
    """Remove the measurements that newer ones replace. Runs merely left out are kept."""
    paths = {run.raw.path for run in study.runs}
    in_use = {name for run in study.runs for name in (run.measurement, *run.other_files)}
    for run in earlier.runs:
        for name in {run.measurement, *run.other_files} - in_use if run.raw.path in paths else ():
            with suppress(OSError, GcxgcError):
                discard_measurement(study.folder, name)


def _agree(first: StudySettings, second: StudySettings, names: Iterable[str]) -> bool:
    return all(getattr(first, name) == getattr(second, name) for name in names)


def _tabulates_alike(earlier: Study, method: Method) -> bool:
    was, wanted = earlier.method.study, method.study.reference
    is_same_reference = not wanted and not was.reference
    if wanted:
        paths = [run.path for run in earlier.runs]
        try:
            is_same_reference = find_run(wanted, earlier.run_names, paths) == earlier.reference
        except GcxgcError:
            return False
    is_same_phase = earlier.phase_s == method.fold.phase_s
    return is_same_reference and is_same_phase and _agree(was, method.study, _TABULATING)


def _measures_alike(earlier: Study, method: Method) -> bool:
    """A setting that came after the study's format has not been changed while at its default."""
    then = earlier.method
    if earlier.shared_mz and not method.read.mz_range:
        then = then.updated({"read": {"mz_range": ()}})
    for name in MEASURING_SECTIONS:
        kind = type(given := getattr(method, name))
        later = migrated(kind, {}, "study", earlier.measured_in_format)
        unset = {
            key: value for key in later if (value := getattr(given, key)) == getattr(kind, key)
        }
        then = then.updated({name: unset})
    if earlier.table.are_compounds:
        method, then = (deconvolving(each, each.fold.period_s) for each in (method, then))
    return measuring_settings(method) == measuring_settings(then)


def _may_work(path: Path, method: Method, failure: Failure) -> bool:
    """Tell whether a run that failed is worth another try."""
    try:
        read_run(path, method)
    except GcxgcError:
        return False
    return OTHER_PERIOD not in failure.message
