"""Drawing, cutting and numbering groups."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCompleter

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.group_tables import EDITABLE, GroupTable
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.file_bar import analysis_of
from napari_gcxgc.gui.map.annotations import GROUP_COLOR
from napari_gcxgc.gui.map.drawing import RegionDrawing
from napari_gcxgc.gui.map.gestures import Shape, Tool
from napari_gcxgc.gui.map.handles import Handles
from napari_gcxgc.gui.widgets.controls import (
    Choice,
    Entries,
    Folded,
    Note,
    button,
    check,
    entry,
    menu_button,
    row,
)
from napari_gcxgc.gui.widgets.forms import parse_number
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.group import UNGROUPED, Group, require_consistent
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.quantify import tiles
from napari_gcxgc.quantify.groups import group_notes
from napari_gcxgc.workflow.curation import CuratedPeaks
from napari_gcxgc.workflow.templates import read_blank

Groups = tuple[Group, ...]

_SNAP_PX = 7
_SERIES = ("CnH2n+2", "CnH2n", "CnH2n-2", "CnH2n-4", "CnH2n-6", "CnH2n-8", "CnH2n-12", "CnH2n-18")
_CUT_HINT = "Drag a line right across a shape to cut it, as often as you like."


class GroupsPanel(Panel):
    """The tools and sums of groups."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.next_name = entry(
            "The name of the next shape. Shapes of one name make one group.",
            hint="e.g. monoaromatics",
        )
        self.drawing = RegionDrawing(self.session, "Groups", GROUP_COLOR)
        self.drawing.drawn.connect(self._add)
        self.drawing.edited.connect(self._reshape)
        self.drawing.deleted.connect(self._delete_shapes)
        self.handles = Handles(self.session, "Corners", GROUP_COLOR, self._move_corner)
        self._knife = Tool(Shape.LINE, self._cut)
        self.cut = button(
            "Cut", f"{_CUT_HINT} Choose groups to cut just their class.", self._start_cut
        )
        self.corners = check(
            "Corners", "Drag a corner to move it in all shapes that share it.", self._on_corners
        )
        self.tile_class = Choice({}, "The class whose tiles are numbered from left to right.")
        self.first_carbon = SpinBox(value=8, min=1, max=150, tooltip="The first tile's carbons.")
        self.formula = entry("The series, for FID response factors. Optional.", hint="e.g. CnH2n+2")
        self.formula.native.setCompleter(QCompleter(_SERIES, self.formula.native))
        self.formula.native.textEdited.connect(self._on_formula)
        self.number = button("Number", "Name and number the tiles of this class.", self._number)
        self.numbering = Folded(
            "Number carbons",
            row("Class", self.tile_class, "from C", self.first_carbon, grow=self.tile_class),
            row("Formula", self.formula, self.number),
        )
        self.table = GroupTable()
        self.table.edited.connect(self._edit)
        self.summary, self.note = Note(), Note()
        self.delete = button("Remove", "Remove the groups chosen in the table.", self._remove)
        self.blank = menu_button(
            "Blank", "Subtract a blank run, such as one with the same bleed.", self._blank_entries
        )
        self.pack(row("Name", self.next_name), self.drawing.buttons())
        self.pack(row(self.cut, self.corners, None, self.blank, self.delete), self.numbering)
        self.pack(self.table, stretch=1)
        self.pack(self.summary, self.note)

    @property
    def _groups(self) -> Groups:
        return self.dock.document.project.groups if self.dock.document else ()

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        groups, project = self._groups, document.project
        self.drawing.show([group.region for group in groups])
        if not self.has_changed(curated.groups, self.corners.value):
            return
        if self.corners.value and groups:
            outlines = [group.region.at_phase(curated.peaks.phase_s).vertices for group in groups]
            self.handles.show(np.unique(np.vstack(outlines), axis=0))
        else:
            self.handles.remove()
        self.table.show_groups(curated.groups, self._groups)
        classes = dict.fromkeys(tiles.class_of(group) for group in groups)
        self.tile_class.offer([(name, name) for name in classes], self.tile_class.value)
        for control in (self.delete, self.cut, self.corners, self.number, self.blank):
            control.enabled = bool(groups)
        self.summary.say(_summary(curated) if groups else "Type a name, then draw round the group.")
        notes = group_notes(curated.groups, project, document.chrom) if document.chrom else []
        self.note.say(" ".join(notes) if groups else "", is_problem=True)

    def left(self) -> None:
        self.has_changed()
        self.drawing.remove()
        self.handles.remove()
        if self.session.gestures.tool is self._knife:
            self.session.gestures.cancel()

    def _change(self, label: str, change: Callable[[Groups, float], Iterable[Group]]) -> bool:
        """Commit what `change` makes of the groups, given them and the map's phase."""

        def changed(curated: CuratedPeaks) -> Project:
            project = curated.project
            groups = tuple(change(project.groups, curated.peaks.phase_s))
            require_consistent(groups)
            # What was said of a template's alignment does not hold for groups drawn afresh.
            is_void = not (groups or (project.applied and project.applied.missing))
            return replace(project, groups=groups, applied=None if is_void else project.applied)

        return self.commit(label, changed)

    def _add(self, region: Region) -> None:
        known = {group.name: group for group in self._groups}
        spare = next(name for number in count(1) if (name := f"Group {number}") not in known)
        name, view = self.next_name.value.strip() or spare, self.session.view
        per_px = 1 / np.abs(view.to_canvas(1.0, 1.0) - view.to_canvas(0.0, 0.0))
        reach = (_SNAP_PX * per_px[1], _SNAP_PX * per_px[0])

        def added(groups: Groups, phase_s: float) -> Groups:
            own = tiles.snapped(region, groups, reach, phase_s)
            return (*groups, replace(known.get(name, Group(name, own)), region=own))

        if self._change("Draw a group", added):
            self.next_name.value = ""
            self._choose_class(name)

    def _reshape(self, index: int, region: Region) -> None:
        self._change(
            "Reshape a group", lambda gs, phase_s: tiles.reshape(gs, index, region, phase_s)
        )

    def _on_corners(self, _: bool) -> None:
        self.drawing.stop()
        self.dock.refresh_soon()

    def _move_corner(self, number: int, end: Floats) -> None:
        start = self.handles.points[number]
        self._change(
            "Move a corner", lambda gs, phase_s: tiles.move_corner(gs, start, end, phase_s)
        )

    def _start_cut(self) -> None:
        self.drawing.stop()
        self.session.surface.set_on(False)
        self.session.gestures.start(self._knife, _CUT_HINT)
        self.numbering.unfold()

    def _cut(self, ends: Floats) -> None:
        chosen = self.table.selected_keys
        only = {tiles.class_of(group) for group in self._groups if group.name in chosen}
        line = [(rt1_min, rt2_s) for rt1_min, rt2_s in ends.tolist()]
        self._change("Cut a group", lambda groups, phase_s: tiles.cut(groups, line, phase_s, only))
        self._start_cut()

    def _choose_class(self, name: str) -> None:
        classes = dict.fromkeys(tiles.class_of(group) for group in self._groups)
        self.tile_class.offer([(each, each) for each in classes], name)

    def _on_formula(self, text: str) -> None:
        if text in _SERIES:
            # The suggestions, which open after this, would swallow the click on Number.
            QTimer.singleShot(0, self.formula.native.completer().popup().hide)

    def _number(self) -> None:
        given = (self.tile_class.value, self.first_carbon.value, self.formula.value.strip())
        self._change("Number carbons", lambda groups, _: tiles.number_carbons(groups, *given))

    def _delete_shapes(self, indices: list[int]) -> None:
        self._change(
            "Remove a group", lambda gs, _: (g for i, g in enumerate(gs) if i not in indices)
        )

    def _remove(self) -> None:
        names = self.table.selected_keys
        if indices := [i for i, group in enumerate(self._groups) if group.name in names]:
            self._delete_shapes(indices)
        else:
            self.dock.complain("Choose a group in the table first.")

    def _edit(self, name: str, column: str, text: str) -> None:
        def edited(groups: Groups, _: float) -> Iterable[Group]:
            change = {EDITABLE[column]: _value(column, text.strip())}
            return (replace(group, **change) if group.name == name else group for group in groups)

        if name != UNGROUPED and (text.strip() or column != "group"):
            self._change("Rename a group" if column == "group" else "Change a group", edited)

    def _blank_entries(self) -> Entries:
        has_blank = self.dock.document is not None and self.dock.document.project.blank is not None
        return {
            "Subtract a blank run…": self._choose_blank,
            "Stop subtracting": self._forget_blank if has_blank else None,
        }

    def _choose_blank(self) -> None:
        document = self.dock.document
        if (path := self.ask_for_file("Subtract a blank run", "Runs (*.*)")) and document:
            period_s, method = analysis_of(document).chrom.period_s, document.method
            self.dock.run(
                f"Reading {path.name}",
                lambda _: read_blank(path, period_s, method),
                lambda blank: document.commit(
                    replace(document.project, blank=blank), "Subtract a blank"
                ),
            )

    def _forget_blank(self) -> None:
        self.put("Stop subtracting the blank", blank=None)


def _summary(curated: CuratedPeaks) -> str:
    blank = curated.project.blank
    less = f", with the blank {blank.name} subtracted" if blank else ""
    return f"{curated.groups['signal_percent'].iloc[-1]:.2f} % of the signal is in no group{less}."


def _value(column: str, text: str) -> Any:
    if column in ("group", "class", "formula", "rule"):
        return text
    if not text:
        return None
    number = parse_number(text, column.replace("_", " ").capitalize())
    if column == "carbon_number" and not number.is_integer():
        raise GcxgcError(f"A carbon number is a whole number, not {text!r}.")
    return int(number) if column == "carbon_number" else number
