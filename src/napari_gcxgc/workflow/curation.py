"""From detected peaks to the peaks that the user sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from napari_gcxgc.identify.retention_index import index_columns, peak_indices
from napari_gcxgc.model.annotations import MATCH_FIELDS, Annotation
from napari_gcxgc.model.arrays import Bools
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.peaks import Peaks, measures_last
from napari_gcxgc.model.project import Project
from napari_gcxgc.peaks.measuring import measured
from napari_gcxgc.quantify.groups import group_members, group_table, net_signal
from napari_gcxgc.workflow.replay import Lost, Replay, replay

TEXT_COLUMNS = {"name": "name", "class": "compound_class", "cas": "cas", "comment": "comment"}
"""The table's columns that a user writes, and the field of `Annotation` behind each."""


@dataclass(frozen=True, eq=False)
class CuratedPeaks:
    """Peaks after a project's deconvolutions and edits, and their table with annotations.

    Attributes
    ----------
    table
        The columns of peaks.csv, then `name`, `class`, `cas`, `comment` and `origin`. Where
        the project has them, also the matches, `lead`, `ri`, `ri_extrapolated` and `group`.
    groups
        One row a group, with the sums of its peaks and of its signal.
    lost
        The edits and annotations that found no peak.
    annotation_index
        For each annotated peak's id, the place of its annotation in `project.annotations`.
    """

    peaks: Peaks
    table: pd.DataFrame
    groups: pd.DataFrame
    lost: tuple[Lost, ...]
    annotation_index: Mapping[int, int]
    project: Project
    detected: Peaks = field(repr=False)
    replayed: Replay = field(repr=False)

    def annotation(self, peak_id: int) -> Annotation | None:
        """Return a peak's annotation, if it has one."""
        index = self.annotation_index.get(peak_id)
        return None if index is None else self.project.annotations[index]


def curate(
    chrom: Chromatogram, detected: Peaks, project: Project, previous: CuratedPeaks | None = None
) -> CuratedPeaks:
    """Apply a project to detected peaks.

    `previous` only saves time. Where just names, groups or the ladder differ from it, the
    result has the very same `peaks` object, so nothing computed from that is out of date.
    """
    state = _continued(previous, detected, project, chrom.phase_s)
    if state is None:
        state = replay(detected.at_phase(chrom.phase_s), project)
    peaks = state.peaks = measured(state.peaks, chrom.run)
    index, unplaced = _place_annotations(state, project)
    lost = (*state.lost, *unplaced)
    members = group_members(peaks, project.groups, chrom)
    table = _table(state, project, index, members)
    signal = net_signal(chrom, detected, project)
    groups = group_table(peaks, project.groups, signal, project.applied, members)
    return CuratedPeaks(peaks, table, groups, lost, index, project, detected, state)


def _continued(
    previous: CuratedPeaks | None, detected: Peaks, project: Project, phase_s: float
) -> Replay | None:
    if previous is None or previous.detected is not detected or previous.peaks.phase_s != phase_s:
        return None
    done = previous.project.edits
    if project.edits[: len(done)] != done or _accepted(project) != _accepted(previous.project):
        return None
    state = previous.replayed.copy()
    for index in range(len(done), len(project.edits)):
        state.apply(project.edits[index], index)
    return state


def _accepted(project: Project) -> list[tuple[int, int | None]]:
    return [(id(kept.result), kept.edits_before) for kept in project.regions if kept.accepted]


def _place_annotations(state: Replay, project: Project) -> tuple[dict[int, int], list[Lost]]:
    """Give each peak at most one annotation: one made on its very apex comes first."""
    peaks = state.peaks
    tips = zip(peaks.apex_s, peaks.members.height[peaks.tallest_members], strict=True)
    by_tip = dict(zip(tips, peaks.ids.tolist(), strict=True))
    exact = [by_tip.get((note.anchor.apex_s, note.anchor.height)) for note in project.annotations]
    placed: dict[int, int] = {}
    lost = []
    for index in sorted(range(len(exact)), key=lambda i: (exact[i] is None, -i)):
        note, peak_id = project.annotations[index], exact[index]
        if peak_id is None:
            peak_id = state.find(note.anchor, through_merges=True)
        if peak_id is not None and peak_id not in placed:
            placed[peak_id] = index
            continue
        cause = "Its peak is not there." if peak_id is None else f"Peak {peak_id} has another."
        words = note.name or note.comment or note.compound_class or note.cas
        lost.append(Lost("annotation", index, note.anchor.apex_s, words, cause))
    return placed, sorted(lost, key=lambda item: item.time_s)


def _table(
    state: Replay, project: Project, index: Mapping[int, int], members: Mapping[str, Bools]
) -> pd.DataFrame:
    peaks = state.peaks
    table, ids = peaks.to_frame(), peaks.ids.tolist()
    notes = [project.annotations[index[i]] if i in index else None for i in ids]
    for column, attribute in TEXT_COLUMNS.items():
        table[column] = _texts([getattr(note, attribute, "") for note in notes])
    unedited = {True: "deconvolved", False: "detected"}
    table["origin"] = _texts([state.origins.get(i, unedited[i in peaks.deconvolved]) for i in ids])
    for column in MATCH_FIELDS:
        values = np.array([getattr(note, column, None) for note in notes], dtype=float)
        if not np.isnan(values).all():
            table[column] = values
    if project.ladder.is_usable:
        table = table.assign(**index_columns(peak_indices(peaks, project.ladder), project.ladder))
    if project.groups:
        inside = members.items()
        names = ["; ".join(name for name, held in inside if held[row]) for row in range(len(ids))]
        table["group"] = _texts(names)
    return measures_last(table)


def _texts(values: list[str]) -> pd.Series:
    return pd.Series(values, dtype=object)
