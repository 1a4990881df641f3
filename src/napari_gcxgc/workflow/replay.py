"""Replaying a project's edits and accepted deconvolutions over detected peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from napari_gcxgc.deconvolution.accept import replace_peaks
from napari_gcxgc.model.edits import Add, Anchor, Delete, Edit, Merge, Split
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project
from napari_gcxgc.peaks import editing
from napari_gcxgc.peaks.anchoring import apex_tolerance_s, locate


@dataclass(frozen=True)
class Lost:
    """An edit or annotation that finds no peak. It stays in the project and may find one again.

    `index` is its place in `Project.edits` or `Project.annotations`.
    """

    kind: Literal["edit", "annotation"]
    index: int
    time_s: float
    what: str
    cause: str


@dataclass
class Replay:
    """Peaks part of the way through a project's edits, with what was done to which."""

    peaks: Peaks
    next_id: int
    origins: dict[int, str] = field(default_factory=dict)
    lost: list[Lost] = field(default_factory=list)

    def copy(self) -> "Replay":
        return Replay(self.peaks, self.next_id, dict(self.origins), list(self.lost))

    def find(self, anchor: Anchor, *, through_merges: bool = False) -> int | None:
        """Return the id of an anchored peak. A name follows its peak into the user's merges."""
        peak_id = locate(self.peaks, anchor, any_member=through_merges)
        if through_merges and peak_id is not None and peak_id not in self.origins:
            return locate(self.peaks, anchor)
        return peak_id

    def apply(self, edit: Edit, index: int) -> None:
        """Apply an edit, or list it as lost."""
        try:
            match edit:
                case Merge():
                    self._merge(edit)
                case Split():
                    self._split(edit)
                case Add():
                    self._add(edit)
                case Delete():
                    self._delete(edit)
        except GcxgcError as error:
            time_s = edit.at_s if isinstance(edit, Add | Split) else edit.anchors[0].apex_s
            self.lost.append(Lost("edit", index, time_s, type(edit).__name__, str(error)))

    def _found(self, anchors: Sequence[Anchor], *, any_member: bool = False) -> list[int]:
        ids = [locate(self.peaks, anchor, any_member=any_member) for anchor in anchors]
        return [peak_id for peak_id in ids if peak_id is not None]

    def _merge(self, edit: Merge) -> None:
        ids = self._found(edit.anchors)
        if len(set(ids)) > 1:
            self.peaks, kept_id = editing.merge_peaks(self.peaks, ids)
            # A deconvolution may give the ids that are now free to its compounds.
            self.origins = {key: origin for key, origin in self.origins.items() if key not in ids}
            self.origins[kept_id] = "merged"
        # A new detection may have made the same merge by itself.
        joined = self._found(edit.anchors, any_member=True)
        if ids and len(joined) == len(edit.anchors) and len(set(joined)) == 1:
            self.origins[joined[0]] = "merged"
        else:
            _require_all(ids, edit.anchors)

    def _split(self, edit: Split) -> None:
        ids = self._found([edit.anchor])
        _require_all(ids, [edit.anchor])
        self.peaks = editing.split_peak(self.peaks, ids[0], edit.at_s, edit.dimension, self.next_id)
        self.origins[ids[0]] = "split"
        self._take_id("split")

    def _add(self, edit: Add) -> None:
        distance_s = np.abs(self.peaks.members.apex_s - edit.at_s)
        # A new detection may have found the peak by itself.
        if not (distance_s <= apex_tolerance_s(self.peaks.trace)).any():
            self.peaks = editing.add_peak(self.peaks, edit.at_s, self.next_id)
            self._take_id("added")

    def _delete(self, edit: Delete) -> None:
        ids = self._found(edit.anchors)
        self.peaks = editing.delete_peaks(self.peaks, ids)
        for peak_id in ids:
            self.origins.pop(peak_id, None)
        _require_all(ids, edit.anchors)

    def _take_id(self, origin: str) -> None:
        self.origins[self.next_id] = origin
        self.next_id += 1


def _require_all(ids: Sequence[int], anchors: Sequence[Anchor]) -> None:
    if len(anchors) == 1 and not ids:
        raise GcxgcError("Its peak is not there.")
    if len(ids) < len(anchors):
        raise GcxgcError(f"Found only {len(ids)} of its {len(anchors)} peaks.")


def replay(detected: Peaks, project: Project) -> Replay:
    """Apply the edits and the accepted regions in the order in which the user made them."""
    state = Replay(detected, _free_id(detected))
    for index in range(len(project.edits) + 1):
        results = [k.result for k in project.regions if k.edits_before == index and k.result]
        if results:
            state.peaks = replace_peaks(state.peaks, results)
            state.next_id = max(state.next_id, _free_id(state.peaks))
            left = set(state.peaks.ids.tolist())
            state.origins = {key: origin for key, origin in state.origins.items() if key in left}
        if index < len(project.edits):
            state.apply(project.edits[index], index)
    return state


def _free_id(peaks: Peaks) -> int:
    return int(peaks.members.peak_id.max(initial=0)) + 1
