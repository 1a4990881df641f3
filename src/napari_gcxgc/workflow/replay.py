"""Replaying a project's edits and accepted deconvolutions over detected peaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_gcxgc.deconvolution.accept import replace_peaks
from napari_gcxgc.model.chromatogram import times_at
from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.model.edits import (
    Add,
    Anchor,
    Correction,
    Cut,
    Delete,
    Draw,
    Edit,
    Merge,
    OnCompounds,
    Split,
)
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks, Peaks1D
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.peaks import compound_editing as compounds
from napari_gcxgc.peaks import drawing, editing
from napari_gcxgc.peaks.anchoring import apex_tolerance_s, locate
from napari_gcxgc.peaks.compound_editing import Compound, exchanged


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
    """Peaks part of the way through a project's edits, with what was done to which.

    `released` are the slices of deleted peaks, under the negative of their ids.
    """

    peaks: Peaks
    next_id: int
    released: Peaks1D
    origins: dict[int, str] = field(default_factory=dict)
    lost: list[Lost] = field(default_factory=list)

    def copy(self) -> "Replay":
        return replace(self, origins=dict(self.origins), lost=list(self.lost))

    def find(self, anchor: Anchor, *, through_merges: bool = False) -> int | None:
        """Return the id of an anchored peak. A name follows its peak into the user's merges."""
        peak_id = locate(self.peaks, anchor, any_member=through_merges)
        if through_merges and peak_id is not None and peak_id not in self.origins:
            return locate(self.peaks, anchor)
        return peak_id

    def apply(self, edit: Edit, index: int) -> None:
        """Apply an edit, or list it as lost."""
        is_on_compounds = isinstance(edit, OnCompounds)
        edit = edit.correction if isinstance(edit, OnCompounds) else edit
        try:
            if is_on_compounds != self.peaks.are_compounds:
                other = "compounds" if is_on_compounds else "peaks"
                raise GcxgcError(f"It was made on the table of {other}.")
            match edit:
                case Merge():
                    self._merge(edit)
                case Split() | Cut():
                    self._split(edit)
                case Add():
                    self._add(edit)
                case Delete():
                    self._delete(edit)
                case Draw():
                    self._draw(edit)
        except GcxgcError as error:
            time_s = self._time_of(edit)
            self.lost.append(Lost("edit", index, time_s, type(edit).__name__, str(error)))

    def accept(self, results: Sequence[Deconvolution]) -> None:
        """Put the compounds of some regions into the table."""
        self.peaks = replace_peaks(self.peaks, results)
        self.released = self.released.take(np.empty(0, dtype=np.intp))
        self.settle()

    def _time_of(self, edit: Correction) -> float:
        match edit:
            case Add() | Split():
                return edit.at_s
            case Cut():
                return edit.anchor.apex_s
            case Draw():
                period_s, phase_s = self.peaks.period_s, self.peaks.phase_s
                rt1_min, rt2_s = np.mean(edit.region.at_phase(phase_s).vertices, axis=0)
                return float(times_at(rt1_min, rt2_s, period_s, phase_s))
        return edit.anchors[0].apex_s

    def _found(self, anchors: Sequence[Anchor], *, any_member: bool = False) -> list[int]:
        ids = [locate(self.peaks, anchor, any_member=any_member) for anchor in anchors]
        return [peak_id for peak_id in ids if peak_id is not None]

    def _merge(self, edit: Merge) -> None:
        ids = self._found(edit.anchors)
        if len(set(ids)) > 1:
            kept_id = self._join(ids)
            # A deconvolution may give the ids that are now free to its compounds.
            self.origins = {key: origin for key, origin in self.origins.items() if key not in ids}
            self.origins[kept_id] = "merged"
        # A new detection may have made the same merge by itself.
        joined = self._found(edit.anchors, any_member=True)
        if ids and len(joined) == len(edit.anchors) and len(set(joined)) == 1:
            self.origins[joined[0]] = "merged"
        else:
            _require_all(ids, edit.anchors)

    def _join(self, ids: Sequence[int]) -> int:
        self.peaks, kept_id = editing.merge_peaks(self.peaks, ids)
        return kept_id

    def _split(self, edit: Split | Cut) -> None:
        ids = self._found([edit.anchor])
        _require_all(ids, [edit.anchor])
        self.peaks = self._divided(ids[0], edit)
        self.origins[ids[0]] = "split"
        self._take_id("split")

    def _divided(self, peak_id: int, edit: Split | Cut) -> Peaks:
        if isinstance(edit, Cut):
            return drawing.cut_peak(self.peaks, peak_id, edit.line, self.next_id)
        return editing.split_peak(self.peaks, peak_id, edit.at_s, edit.dimension, self.next_id)

    def _has_apex(self, at_s: float) -> bool:
        apex_s = self.peaks.members.apex_s[self.peaks.is_ridge]
        return bool((np.abs(apex_s - at_s) <= apex_tolerance_s(self.peaks.trace)).any())

    def _add(self, edit: Add) -> None:
        members, released = self.peaks.members, self.released
        under = np.flatnonzero((released.start_s < edit.at_s) & (edit.at_s < released.end_s))
        if edit.restores and under.size:
            is_own = released.peak_id == released.peak_id[under[released.height[under].argmax()]]
            own = replace(released.take(is_own), peak_id=np.full(is_own.sum(), self.next_id))
            self.peaks = replace(self.peaks, members=members.joined(own))
            self.released = released.take(~is_own)
        elif self._has_apex(edit.at_s):
            # A new detection has found the peak by itself.
            return
        else:
            self.peaks = editing.add_peak(self.peaks, edit.at_s, self.next_id)
            own = self.peaks.members.take(self.peaks.members.peak_id == self.next_id)
            meets = (released.start_s[:, None] < own.end_s) & (
                own.start_s < released.end_s[:, None]
            )
            self.released = released.take(meets.sum(axis=1) == 0)
        self._take_id("added")

    def _draw(self, edit: Draw) -> None:
        drawn = drawing.draw_peak(self.peaks, self.released, edit.region, self.next_id)
        self.peaks, self.released = drawn.peaks, drawn.released
        self.settle()
        self.origins = dict.fromkeys(drawn.trimmed, "trimmed") | self.origins
        self.origins[drawn.peak_id] = "drawn"

    def settle(self) -> None:
        """Forget the origins of peaks that are gone, and keep new ids from being given again."""
        self.next_id = max(self.next_id, _free_id(self.peaks))
        left = set(self.peaks.ids.tolist())
        self.origins = {key: origin for key, origin in self.origins.items() if key in left}

    def _delete(self, edit: Delete) -> None:
        ids = self._found(edit.anchors)
        self._release(ids)
        for peak_id in ids:
            self.origins.pop(peak_id, None)
        _require_all(ids, edit.anchors)

    def _release(self, ids: Sequence[int]) -> None:
        gone = self.peaks.members.take(np.isin(self.peaks.members.peak_id, ids))
        self.released = self.released.joined(replace(gone, peak_id=-gone.peak_id))
        self.peaks = editing.delete_peaks(self.peaks, ids)

    def _take_id(self, origin: str) -> None:
        self.origins[self.next_id] = origin
        self.next_id += 1


@dataclass
class CompoundReplay(Replay):
    """The same for a table of compounds, whose corrections work on profiles.

    Attributes
    ----------
    deleted
        The compounds that adding a peak can bring back.
    absorbed
        The compounds that went into others, as they were, each group with the id that it got.
    """

    deleted: tuple[Compound, ...] = ()
    absorbed: tuple[tuple[Peaks, int], ...] = ()

    def find(self, anchor: Anchor, *, through_merges: bool = False) -> int | None:
        # A merge changes the spectrum and the apex by which its parts were known.
        for parts, heir in self.absorbed if through_merges else ():
            if heir in self.origins and locate(parts, anchor) is not None:
                return heir
        return super().find(anchor, through_merges=through_merges)

    def accept(self, results: Sequence[Deconvolution]) -> None:
        super().accept(results)
        for result in results:
            self._forget_deleted(result.region)

    def _join(self, ids: Sequence[int]) -> int:
        return self._absorb({i: Compound.of(self.peaks, i) for i in ids})

    def _absorb(self, parts: Mapping[int, Compound]) -> int:
        """Make one compound of these parts of some, under the id of the tallest."""
        peaks, heir = self.peaks, max(parts, key=lambda peak_id: parts[peak_id].height)
        own = peaks.members.take(np.isin(peaks.members.peak_id, list(parts)))
        earlier = ((each, heir if old in parts else old) for each, old in self.absorbed)
        self.absorbed = (*earlier, (replace(peaks, members=own, measures=None), heir))
        self.peaks = exchanged(peaks, parts, {heir: compounds.summed(peaks, [*parts.values()])})
        return heir

    def _divided(self, peak_id: int, edit: Split | Cut) -> Peaks:
        peaks, profile = self.peaks, Compound.of(self.peaks, peak_id).profile
        if isinstance(edit, Cut):
            beyond_s = compounds.beyond_line_s(peaks, profile, edit.line)
        else:
            beyond_s = compounds.beyond_point_s(peaks, profile, edit.at_s, edit.dimension)
        return compounds.divided(peaks, peak_id, beyond_s, self.next_id)

    def _release(self, ids: Sequence[int]) -> None:
        self.deleted += tuple(Compound.of(self.peaks, i) for i in dict.fromkeys(ids))
        self.peaks = exchanged(self.peaks, ids, {})

    def _add(self, edit: Add) -> None:
        peaks, at_s = self.peaks, edit.at_s
        if under := [each for each in self.deleted if each.holds(at_s)]:
            new = min(under, key=lambda each: abs(each.apex_s - at_s))
            self.deleted = tuple(each for each in self.deleted if each is not new)
        elif self._has_apex(at_s):
            return
        else:
            found = editing.add_peak(compounds.unexplained(peaks), at_s, self.next_id)
            new = compounds.integrated(peaks, found)
            self.deleted = tuple(each for each in self.deleted if not new.holds(each.apex_s))
        self.peaks = exchanged(peaks, (), {self.next_id: new})
        self._take_id("added")

    def _draw(self, edit: Draw) -> None:
        peaks, region = self.peaks, edit.region
        ids = peaks.ids[region.contains(peaks.apex_s, peaks.period_s, peaks.phase_s)].tolist()
        if not ids:
            rest = compounds.unexplained(peaks)
            found = drawing.draw_peak(rest, rest.members, region, self.next_id).peaks
            self.peaks = exchanged(peaks, (), {self.next_id: compounds.integrated(peaks, found)})
            self._forget_deleted(region)
            self._take_id("drawn")
            return
        sides = {i: compounds.sides_of(peaks, Compound.of(peaks, i), region) for i in ids}
        drawn_id = self._absorb({i: inside for i, (inside, _) in sides.items()})
        self.settle()
        self.origins[drawn_id] = "drawn"
        for _, outside in sides.values():
            if outside is not None:
                self.peaks = exchanged(self.peaks, (), {self.next_id: outside})
                self._take_id("trimmed")

    def _forget_deleted(self, region: Region) -> None:
        """Their signal has been counted anew, and would count twice if they came back."""
        frame = self.peaks.period_s, self.peaks.phase_s
        self.deleted = tuple(c for c in self.deleted if not region.contains(c.apex_s, *frame))


def _require_all(ids: Sequence[int], anchors: Sequence[Anchor]) -> None:
    if len(anchors) == 1 and not ids:
        raise GcxgcError("Its peak is not there.")
    if len(ids) < len(anchors):
        raise GcxgcError(f"Found only {len(ids)} of its {len(anchors)} peaks.")


def replay(detected: Peaks, project: Project) -> Replay:
    """Apply the edits and the accepted regions in the order in which the user made them."""
    no_slices = detected.members.take(np.empty(0, dtype=np.intp))
    kind = CompoundReplay if detected.are_compounds else Replay
    state = kind(detected, _free_id(detected), no_slices)
    for index in range(len(project.edits) + 1):
        results = [k.result for k in project.regions if k.edits_before == index and k.result]
        if results:
            state.accept(results)
        if index < len(project.edits):
            state.apply(project.edits[index], index)
    return state


def _free_id(peaks: Peaks) -> int:
    return int(peaks.members.peak_id.max(initial=0)) + 1
