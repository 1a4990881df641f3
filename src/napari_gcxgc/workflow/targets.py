"""The named peaks of one run as a table of targets, and the user's changes to them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram, apex_times_s
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag, flag_words
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.review import Traces
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Aligned, Applied, Found, Missing, NamedPeak
from napari_gcxgc.quantify.areas import flags_of_words
from napari_gcxgc.quantify.ion_maps import refusal, signal_traces
from napari_gcxgc.quantify.locating import Located, Sought, locate_targets
from napari_gcxgc.quantify.targets import (
    BELOW_LOD,
    COLUMNS,
    footprint_volumes,
    ion_cells,
    with_responses,
)
from napari_gcxgc.registration.peak_list import list_peaks
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.curation import CuratedPeaks

_WORDS = ("compound_class", "cas", "comment", "rule")


@dataclass(frozen=True, eq=False)
class _Named:
    """A name with its row of the table before its ions are measured, and where it is sought."""

    row: dict[str, Any]
    sought: Sought
    is_by_ions: bool


def still_missing(project: Project) -> list[Missing]:
    """Return the names that have no peak, and that the user has not given to one since."""
    names = {note.name for note in project.annotations}
    missing = project.applied.missing if project.applied else ()
    return [item for item in missing if item.peak.name not in names]


def has_targets(project: Project) -> bool:
    """Tell whether a project's target table says more than its peak table."""
    return any(note.target for note in project.annotations) or bool(still_missing(project))


def placed(peak: NamedPeak, place_s: Floats, period_s: float) -> NamedPeak:
    """Return a named peak at a place of `Sought`, read at phase 0 so that no phase moves it."""
    rt2_s = float(place_s[1] % period_s)
    return replace(peak, rt1_min=float(place_s[0] - rt2_s) / 60, rt2_s=rt2_s)


def target_table(chrom: Chromatogram, curated: CuratedPeaks) -> pd.DataFrame:
    """Return a row for each named peak, found or not. docs/targets.md describes the columns."""
    return with_responses(_table(curated, [row for row, _, _ in _measured(chrom, curated)]))


def measure_targets(
    chrom: Chromatogram, curated: CuratedPeaks
) -> tuple[pd.DataFrame, dict[str, Traces]]:
    """Return the target table before any internal standard, and each name's traces."""
    measured = list(_measured(chrom, curated))
    names, traces = [row["name"] for row, _, _ in measured], {}
    for row, sought, found in measured:
        if not sought.target.ions and names.count(row["name"]) == 1:
            widths_s = sought.peak.sigma1_s, sought.peak.sigma2_s
            traces[row["name"]] = signal_traces(
                curated.peaks, sought.places_s[0], widths_s, row["peak_id"]
            )
        elif found and found.traces:
            traces[row["name"]] = found.traces
    return _table(curated, [row for row, _, _ in measured]), traces


def target_of(curated: CuratedPeaks, name: str, peak_id: int | None) -> Target | None:
    """Return the ions of a peak or, without one, of a name."""
    if peak_id is not None:
        note = curated.annotation(peak_id)
        return note.target if note else None
    named = (item.peak for item in still_missing(curated.project))
    return next((peak.target for peak in named if peak.name == name), None)


def with_target(
    curated: CuratedPeaks, name: str, peak_id: int | None, target: Target | None
) -> Project:
    """Set the ions of a peak, or of a name without one, which None removes."""
    if peak_id is not None:
        return corrections.annotate(curated, {peak_id: {"target": target}})
    project = curated.project
    assert project.applied is not None
    missing = [
        replace(item, peak=replace(item.peak, target=target)) if item.peak.name == name else item
        for item in project.applied.missing
        if target or item.peak.name != name
    ]
    return replace(project, applied=replace(project.applied, missing=tuple(missing)))


def assign(curated: CuratedPeaks, peak_id: int, name: str) -> Project:
    """Make a peak the target of some name, which keeps its ions and leaves its former place.

    A peak that is another target stays so, and the two share its place. The name may be new.
    """
    project, peaks = curated.project, curated.peaks
    own = curated.annotation(peak_id)
    if own and own.name == name:
        return project
    notes = [note for note in project.annotations if note.name == name]
    if len(notes) > 1:
        raise GcxgcError(f"{len(notes)} peaks are named {name!r}.")
    applied = project.applied or Applied("", Aligned.NOT_TRIED)
    peak = next((item.peak for item in applied.missing if item.peak.name == name), None)
    peak = peak or NamedPeak(name, 0.0, 0.0)
    for note in notes:
        peak = replace(peak, target=note.target, **{w: getattr(note, w) for w in _WORDS})
    if own and own.target and own.target.ions:
        sought = Sought.on_peak(list_peaks(peaks, None, None), peak_id, name, Target())
        moved = Missing(placed(peak, sought.places_s[0], peaks.period_s), Found.YES)
        others = [item for item in applied.missing if item.peak.name != name]
        project = replace(project, applied=replace(applied, missing=(*others, moved)))
    else:
        fields = {word: getattr(peak, word) for word in ("name", "target", *_WORDS)}
        project = corrections.annotate(curated, {peak_id: fields})
    kept = tuple(note for note in project.annotations if not any(note is n for n in notes))
    return replace(project, annotations=kept)


def ion_volumes(
    chrom: Chromatogram, curated: CuratedPeaks, name: str, peak_id: int | None, target: Target
) -> Floats:
    """Return the volumes that a name would have with other ions. Refuse those that it cannot."""
    for mz in target.ions:
        if why := refusal(chrom.run, target, mz):
            raise GcxgcError(why)
    named = next(
        n for n in _named(chrom, curated) if (n.row["name"], n.row["peak_id"]) == (name, peak_id)
    )
    if peak_id is not None and _is_on_footprint(curated, peak_id, target):
        return footprint_volumes(chrom.run, curated.peaks, peak_id, target.ions)
    sought = replace(named.sought, peak=replace(named.sought.peak, target=target), is_certain=True)
    (found,) = locate_targets(chrom, curated.peaks, [sought])
    return found.volumes * (found.status is Found.YES)


def _is_on_footprint(curated: CuratedPeaks, peak_id: int, target: Target) -> bool:
    """A peak that the user drew, cut or deconvolved is integrated as it is."""
    is_own = peak_id in curated.replayed.origins or peak_id in curated.peaks.deconvolved
    return (curated.project.targets_on_footprints or is_own) and not target.tolerance_text


def _named(chrom: Chromatogram, curated: CuratedPeaks) -> Iterator[_Named]:
    project, named = curated.project, curated.table[curated.table["name"] != ""]
    listed = list_peaks(curated.peaks, None, None)
    for peak, flags in zip(named.itertuples(), flags_of_words(named["flags"]), strict=True):
        note = curated.annotation(peak.id)
        target = (note and note.target) or Target()
        row = _row(peak.name, Found.YES, target, flags) | {
            "peak_id": peak.id,
            "volume": peak.volume,
        }
        yield _Named(
            row | {"rt1_min": peak.rt1_min, "rt2_s": peak.rt2_s},
            Sought.on_peak(listed, peak.id, peak.name, target),
            bool(target.ions) and not _is_on_footprint(curated, peak.id, target),
        )
    first_s, last_s = chrom.run.times[[0, -1]]
    for item in still_missing(project):
        peak, time_s = item.peak, 60 * item.peak.rt1_min + item.peak.rt2_s
        flags = (not first_s <= time_s <= last_s) * Flag.OUTSIDE_THE_RUN
        sought = Sought(peak, np.array([[time_s, peak.rt2_s]]), is_certain=item.cause is Found.YES)
        is_by_ions = bool(sought.target.ions) and not (project.targets_on_footprints or peak.rule)
        cause = Found.NO if item.cause is Found.YES else item.cause
        yield _Named(_row(peak.name, cause, sought.target, flags), sought, is_by_ions)


def _measured(
    chrom: Chromatogram, curated: CuratedPeaks
) -> Iterator[tuple[dict[str, Any], Sought, Located | None]]:
    every = list(_named(chrom, curated))
    by_ions = [named for named in every if named.is_by_ions]
    found = locate_targets(chrom, curated.peaks, [named.sought for named in by_ions])
    located = dict(zip(by_ions, found, strict=True))
    for named in every:
        row, target = named.row, named.sought.target
        if named in located:
            row = row | _located_cells(chrom, curated, named, located[named])
        elif target.ions and row["peak_id"] is not None:
            row = row | _footprint_cells(chrom, curated, row, target)
        yield row, named.sought, located.get(named)


def _located_cells(
    chrom: Chromatogram, curated: CuratedPeaks, named: _Named, found: Located
) -> dict[str, Any]:
    row, is_found, notes = named.row, found.status is Found.YES, list(found.notes)
    cells = ion_cells(named.sought.target, found.volumes, found.flags, is_found=is_found)
    is_unsure = row["status"] == Found.NOT_ALIGNED and found.status is Found.NO
    cells["status"] = row["status"] if is_unsure else found.status.value
    if is_found and row["peak_id"] is None:
        centre_s = apex_times_s(found.place_s[0], found.place_s[1], chrom.period_s)
        cells["rt1_min"], cells["rt2_s"] = map(float, chrom.retention_times(centre_s))
    elif not is_found and found.traces:
        notes.insert(0, f"It is {BELOW_LOD}.")
    if row["peak_id"] in curated.replayed.origins:
        notes.append("With a mass tolerance it is measured by its ions, and not as it was edited.")
    return cells | {"quantifier_sd": found.volume_sd, "note": " ".join(notes)}


def _footprint_cells(
    chrom: Chromatogram, curated: CuratedPeaks, row: dict[str, Any], target: Target
) -> dict[str, Any]:
    volumes = footprint_volumes(chrom.run, curated.peaks, row["peak_id"], target.ions)
    refused = [refusal(chrom.run, target, mz) for mz in target.ions]
    if not curated.project.targets_on_footprints:
        volumes[np.array(refused) != ""] = np.nan
    flags = int(flags_of_words(pd.Series([row["flags"]]))[0])
    cells = ion_cells(target, volumes, flags, is_found=True)
    return cells | {"note": " ".join(filter(None, refused))}


def _table(curated: CuratedPeaks, rows: list[dict[str, Any]]) -> pd.DataFrame:
    notes = curated.project.annotations
    lost = [notes[item.index] for item in curated.lost if item.kind == "annotation"]
    rows += [_row(note.name, Found.NO, note.target or Target()) for note in lost if note.name]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"peak_id": "Int64"})


def _row(name: str, status: Found, target: Target, flags: int = 0) -> dict[str, Any]:
    return COLUMNS | {
        "name": name,
        "status": status.value,
        "internal_standard": target.internal_standard,
        "quantifier_mz": target.quantifier_mz or np.nan,
        "flags": flag_words(flags),
        "mz_tolerance": target.tolerance_text,
    }
