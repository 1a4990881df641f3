"""What a user does to peaks, by their ids. Each returns the project that holds the change."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.model.annotations import MATCH_FIELDS, TEXT_FIELDS, Annotation
from napari_gcxgc.model.edits import (
    Add,
    Anchor,
    Correction,
    Cut,
    Delete,
    Draw,
    Line,
    Merge,
    OnCompounds,
    Split,
)
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.peaks.anchoring import anchor_of
from napari_gcxgc.peaks.compound_editing import compound_under
from napari_gcxgc.peaks.drawing import peak_under
from napari_gcxgc.workflow.curation import CuratedPeaks
from napari_gcxgc.workflow.replay import Lost


def merge(curated: CuratedPeaks, ids: Iterable[int]) -> Project:
    """Make one peak of several. It keeps the id of the tallest."""
    anchors = _anchors(curated, ids)
    if len(anchors) < 2:
        raise GcxgcError("Select at least two peaks to merge.")
    return _tried(curated, Merge(anchors))


def split(curated: CuratedPeaks, peak_id: int, at_s: float, dimension: Literal[1, 2]) -> Project:
    """Cut a peak at a point in seconds since injection; see `Chromatogram.time_at`.

    Dimension 1 cuts after the point's modulation, dimension 2 at its second-dimension time.
    """
    if dimension not in (1, 2):
        raise GcxgcError(f"A peak is split in dimension 1 or 2, not {dimension!r}.")
    return _tried(curated, Split(anchor_of(curated.peaks, peak_id), float(at_s), dimension))


def cut(curated: CuratedPeaks, ends: ArrayLike, preferred: Iterable[int] = ()) -> Project:
    """Cut the peak that a line crosses. `ends` are two points as (rt1_min, rt2_s).

    Of several peaks it takes a preferred one, or else that with the most signal on the line.
    """
    line = line_between(ends, curated.peaks.phase_s)
    under = compound_under if curated.peaks.are_compounds else peak_under
    return cut_along(curated, under(curated.peaks, line, tuple(preferred)), line)


def line_between(ends: ArrayLike, phase_s: float) -> Line:
    points = np.asarray(ends, dtype=np.float64)
    if points.shape != (2, 2) or not np.isfinite(points).all() or (points[0] == points[1]).all():
        raise GcxgcError("A line needs two different points, each as (rt1_min, rt2_s).")
    (a, b), (c, d) = points.tolist()
    return Line(((a, b), (c, d)), phase_s)


def cut_along(curated: CuratedPeaks, peak_id: int, line: Line) -> Project:
    """Cut one peak along a line."""
    return _tried(curated, Cut(anchor_of(curated.peaks, peak_id), line))


def draw(curated: CuratedPeaks, region: Region) -> Project:
    """Make one peak of the signal inside a region."""
    return _tried(curated, Draw(region.at_phase(curated.peaks.phase_s)))


def add(curated: CuratedPeaks, at_s: float) -> Project:
    """Add the peak near a point in seconds since injection."""
    return _tried(curated, Add(float(at_s), restores=True))


def delete(curated: CuratedPeaks, ids: Iterable[int]) -> Project:
    """Remove peaks. Their annotations are listed as lost."""
    anchors = _anchors(curated, ids)
    if not anchors:
        raise GcxgcError("Select the peaks to delete.")
    return _tried(curated, Delete(anchors))


def annotate(curated: CuratedPeaks, changes: Mapping[int, Mapping[str, Any]]) -> Project:
    """Set fields of `Annotation` by peak id, as in `{7: {"name": "toluene"}}`."""
    notes: list[Annotation | None] = list(curated.project.annotations)
    for peak_id, fields in changes.items():
        old = curated.annotation(peak_id) or Annotation(anchor_of(curated.peaks, peak_id))
        is_renamed = fields.get("name", old.name) != old.name
        # A library's match says nothing about a name that replaces its own.
        unmatched: dict[str, Any] = dict.fromkeys(MATCH_FIELDS) if is_renamed else {}
        new = replace(old, **{**unmatched, **fields})
        if is_renamed and "target" not in fields:
            # A name that a template's target has brings that target's ions.
            applied, name = curated.project.applied, new.name.casefold()
            for item in applied.missing if applied else ():
                if item.peak.target and item.peak.name.casefold() == name:
                    new = replace(new, name=item.peak.name, target=item.peak.target)
        kept = new if any(getattr(new, name) for name in TEXT_FIELDS) else None
        if peak_id in curated.annotation_index:
            notes[curated.annotation_index[peak_id]] = kept
        else:
            notes.append(kept)
    return replace(curated.project, annotations=tuple(note for note in notes if note))


def forget(project: Project, lost: Iterable[Lost]) -> Project:
    """Remove edits and annotations that find no peak."""
    listed = list(lost)
    for index in sorted({item.index for item in listed if item.kind == "edit"}, reverse=True):
        project = project.without_edit(index)
    gone = {item.index for item in listed if item.kind == "annotation"}
    notes = tuple(note for index, note in enumerate(project.annotations) if index not in gone)
    return replace(project, annotations=notes)


def reattach(curated: CuratedPeaks, lost: Lost, peak_id: int) -> Project:
    """Move a lost annotation to a peak that has none."""
    if lost.kind != "annotation":
        raise GcxgcError("Only a name can be moved to another peak; make the edit again instead.")
    if curated.annotation(peak_id):
        raise GcxgcError(f"Peak {peak_id} is annotated already. Clear its fields first.")
    notes = list(curated.project.annotations)
    anchor = anchor_of(curated.peaks, peak_id)
    notes[lost.index] = replace(notes[lost.index], anchor=anchor, match=None, reverse_match=None)
    return replace(curated.project, annotations=tuple(notes))


def _anchors(curated: CuratedPeaks, ids: Iterable[int]) -> tuple[Anchor, ...]:
    return tuple(anchor_of(curated.peaks, peak_id) for peak_id in dict.fromkeys(ids))


def _tried(curated: CuratedPeaks, correction: Correction) -> Project:
    """Return the project with the edit, unless the edit would do nothing."""
    edit = OnCompounds(correction) if curated.peaks.are_compounds else correction
    trial = curated.replayed.copy()
    trial.apply(edit, len(curated.project.edits))
    if len(trial.lost) > len(curated.replayed.lost):
        raise GcxgcError(trial.lost[-1].cause)
    if trial.peaks is curated.peaks:
        raise GcxgcError("There is a peak at that point already.")
    return curated.project.with_edit(edit)
