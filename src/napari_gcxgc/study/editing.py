"""Merging, splitting and striking out a study's features, and doing it again after a new run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import apex_times_s
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.stored import StoredTable
from napari_gcxgc.registration.warp import wrapped
from napari_gcxgc.study.combining import with_standard
from napari_gcxgc.study.evidence import aligned_ion, aligned_total, nearest_ids, times_around
from napari_gcxgc.study.features.edits import Division, Edit, Edits, is_in_part, sigmas_from
from napari_gcxgc.study.features.names import TypedName, placed
from napari_gcxgc.study.features.table import FeatureTable
from napari_gcxgc.study.result import Study
from napari_gcxgc.study.resuming import carried_names, shares_runs

Action = Literal["merge", "split", "strike", "undo"]

_TAKES = {"merge": "two or more ids", "split": "one id and `at`", "strike": "ids", "undo": "no ids"}
_KEPT_NEIGHBOURS = 6
# A compound has no footprint. Its signal is taken to end this many standard deviations out.
_REACH_SIGMAS = 4.0
# The centre of what a split leaves behind settles within a few rounds.
_CENTRING_ROUNDS = 10


def edit_features(
    study: Study,
    action: Action,
    ids: Sequence[int] = (),
    *,
    at: tuple[float, float] | None = None,
    progress: Progress = no_progress,
) -> Study:
    """Correct a study's features for all runs. The edit is kept when the study is run again.

    Parameters
    ----------
    study : Study
        A study from `run_study` or `open_study`.
    action : {"merge", "split", "strike", "undo"}
        "merge" adds features up, "split" makes a new feature of a part of one, "strike" takes
        features out, and "undo" takes the last edit back. No other feature's id changes.
    ids : sequence of int, default ()
        The features.
    at : tuple of two floats, optional
        For a split, `rt1_min` and `rt2_s` of the part's apex in the reference run.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Study
        A new study, which `save_study` writes.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path("simulated_fid.cdf")], "edited")
    >>> gc.edit_features(study, "strike", [2]).features["id"].tolist()[:2]
    [1, 3]
    """
    ids, steps = list(dict.fromkeys(ids)), study.edits.steps
    if action not in _TAKES:
        raise GcxgcError(f"action must be one of {', '.join(_TAKES)}, not {action!r}.")
    fits = {"merge": len(ids) > 1, "split": len(ids) == 1, "strike": bool(ids), "undo": not ids}
    if not fits[action] or (at is None) == (action == "split"):
        raise GcxgcError(f"{action} takes {_TAKES[action]}, and nothing else.")
    if action == "undo":
        if not steps:
            raise GcxgcError("The study has no edit to undo.")
        return _renewed(_with_steps(study, steps[:-1]))
    for feature_id in ids:
        if feature_id not in study.positions.index:
            raise GcxgcError(f"There is no feature {feature_id}.")
    ids.sort(key=lambda feature_id: _standing(study, feature_id), reverse=True)
    near = {int(n) for own in ids for n in nearest_ids(study, own, _KEPT_NEIGHBOURS)} - {*ids}
    edit = Edit(action, _held(study.table, ids), _held(study.table, sorted(near)))
    if at is not None:
        place = {"time_s": 60.0 * at[0] + at[1], "turn_s": study.phase_s + at[1]}
        edit = replace(edit, part=replace(edit.features[0], **place))  # type: ignore[arg-type]
    return _renewed(_with_step(study, _measured(study, edit, progress)))


def unedited(study: Study) -> Study:
    """Return the study as it was before any edit."""
    return _with_steps(study, ()) if study.edits.steps else study


def edited_like(earlier: Study, study: Study, progress: Progress) -> Study:
    """Return a new study with the earlier one's edits, and the names typed on their results."""
    if not (earlier.edits.steps and shares_runs(earlier, [run.raw for run in study.runs])):
        return study
    is_same = study.table is earlier.edits.original
    if not is_same:
        # No strike may fall on the standard. It is not found if it has yet to be split off.
        with suppress(GcxgcError):
            study = with_standard(study)
    for step in earlier.edits.steps:
        if not is_same:
            step = _found_again(earlier, study, step, progress)
        study = _with_step(study, step)
    typed = earlier.naming.typed if is_same else carried_names(earlier, study)
    return replace(study, naming=replace(study.naming, typed=typed))


def _renewed(study: Study) -> Study:
    """Find the internal standard among the edited features, and renew what is divided by it."""
    return (with_standard(study) if study.standard_id else study).with_design(study.design)


def _found_again(earlier: Study, study: Study, step: Edit, progress: Progress) -> Edit:
    count, parts = len(step.features), [step.part] if step.part else []
    moved = carried_names(earlier, study, (*step.features, *step.neighbours))
    if moved:
        part = next(iter(carried_names(earlier, study, tuple(parts))), None)
        step = Edit(step.action, moved[:count], moved[count:], part)
        if len(step.ids) == count and not {*step.ids} & {*study.edits.removed}:
            try:
                return _measured(study, step, progress)
            except Cancelled:
                raise
            except GcxgcError:  # It waits, and the study's cautions say so.
                pass
    lost = tuple(replace(own, feature_id=None) for own in step.features)
    return replace(step, features=lost, division=None)


def _standing(study: Study, feature_id: int) -> tuple[bool, bool, float]:
    """Of merged features, that one stays which others rely on, or else the largest."""
    is_named = feature_id in study.naming.from_template or any(
        own.feature_id == feature_id for own in study.naming.typed
    )
    volume = float(np.nansum(study.table.volumes[feature_id - 1]))
    return feature_id == study.standard_id, is_named, volume


def _held(table: FeatureTable, ids: Sequence[int]) -> tuple[TypedName, ...]:
    spectra = table.spectra
    return tuple(
        TypedName(
            "",
            table.time_s[i - 1],
            table.turn_s[i - 1],
            spectra[i - 1] if spectra else None,
            int(i),
        )
        for i in ids
    )


def _measured(study: Study, edit: Edit, progress: Progress) -> Edit:
    """Return an edit that is ready for a study's table, or say why it cannot be made."""
    if edit.action == "strike" and study.standard_id in edit.ids:
        raise GcxgcError(f"Feature {study.standard_id} is the internal standard, and must stay.")
    if len(edit.removed) == len(study.positions):
        raise GcxgcError("That would leave the study without a feature.")
    if edit.part is None:
        return edit
    division = _division(study, edit.ids[0], edit.part, progress)
    return replace(
        edit, part=replace(edit.part, feature_id=len(study.table) + 1), division=division
    )


def _with_steps(study: Study, steps: Sequence[Edit]) -> Study:
    original = study.edits.original
    assert original is not None
    size = len(original) + sum(step.division is not None for step in steps)
    typed = [own for own in study.naming.typed if (own.feature_id or 0) <= size]
    study = replace(study, table=original, edits=Edits())
    for step in steps:
        study = _with_step(study, step)
    return _named(replace(study, naming=replace(study.naming, typed=tuple(typed))))


def _with_step(study: Study, step: Edit) -> Study:
    original = study.edits.original if study.edits.steps else study.table
    edits = Edits((*study.edits.steps, step), original)
    return _named(replace(study, table=step.applied(study.table, study.period_s), edits=edits))


def _named(study: Study) -> Study:
    """Let the names follow a split: typed ones move with their feature, and a part has no hit."""
    naming, size = study.naming, len(study.table)
    typed = {t.feature_id: t.name for t in naming.typed if t.feature_id and t.feature_id <= size}
    if hits := naming.hits:
        texts = {title: (*own, *[""] * size)[:size] for title, own in hits.texts.items()}
        numbers = {title: np.pad(own, (0, size))[:size] for title, own in hits.numbers.items()}
        naming = replace(naming, hits=StoredTable(hits.titles, texts, numbers))
    return replace(study, naming=naming.with_typed(study.table, typed))


def _division(study: Study, feature_id: int, part: TypedName, progress: Progress) -> Division:
    """Divide a feature's signal in each run along one line, midway between two centres.

    One centre is where the user pointed. The other is the centroid of the rest over all runs.
    """
    table, row, period_s = study.table, feature_id - 1, study.period_s
    times_s = times_around(study, feature_id)
    centres_s = np.array([[table.time_s[row], table.turn_s[row]], [part.time_s, part.turn_s]])
    apex_s = apex_times_s(centres_s[1, :1], centres_s[1, 1:], period_s)
    (nearest,) = placed([part], table, study.tolerance, period_s) if table.are_compounds else [None]
    is_taken = nearest and nearest.feature_id not in (None, feature_id, *study.edits.removed)
    if is_taken or not _is_inside(study, row, apex_s)[0]:
        raise GcxgcError(f"That place is not a part of feature {feature_id}. Nothing was split.")
    is_inside = _is_inside(study, row, times_s)
    signals = np.empty((len(study.runs), is_inside.sum()))
    for column, name in enumerate(study.run_names):
        progress(column / len(study.runs), "Splitting the feature")
        if table.are_compounds and table.quantifier_mz is not None:
            run = study.chromatogram(name).run
            signal = aligned_ion(study, name, run, table.quantifier_mz[row], times_s)
        else:
            signal = aligned_total(study, name, times_s)
        signals[column] = np.nan_to_num(signal[is_inside])
    times_s, pooled = times_s[is_inside], signals.sum(axis=0).clip(0)
    second_s = wrapped(times_s - table.turn_s[row], period_s)
    places_s = np.column_stack([times_s, table.turn_s[row] + second_s])
    for _ in range(_CENTRING_ROUNDS):
        is_part = is_in_part(centres_s, times_s, table, row, period_s)
        with suppress(ZeroDivisionError):
            centres_s[0] = np.average(places_s, 0, pooled * ~is_part)
    is_part = is_in_part(centres_s, times_s, table, row, period_s)
    if not (pooled[is_part].any() and pooled[~is_part].any()):
        raise GcxgcError(f"Feature {feature_id} has no signal to divide there. Nothing was split.")
    sides = [signals[:, side] for side in (~is_part, is_part)]
    # Without any signal, a value near zero is simply halved.
    tiny = np.finfo(float).tiny
    volumes = np.array([side.sum(axis=1) for side in sides]).clip(tiny)
    heights = np.array([side.max(axis=1) for side in sides]).clip(tiny)
    return Division(centres_s, volumes / volumes.sum(axis=0), heights / heights.max(axis=0))


def _is_inside(study: Study, row: int, times_s: Floats) -> Bools:
    table, footprints = study.table, study.table.footprints
    if footprints is None:
        centre_s = np.array([table.time_s[row], table.turn_s[row]])
        return sigmas_from(centre_s, times_s, table, row, study.period_s) <= _REACH_SIGMAS
    scans = np.rint((times_s - footprints.start_s) / footprints.interval_s).astype(np.intp)
    return footprints.owner.take(scans, mode="clip") == footprints.host[row]
