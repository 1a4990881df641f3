"""Correcting peaks and writing on them."""

from dataclasses import replace
from functools import partial

from magicgui.widgets import LineEdit

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import PeakTable
from napari_gcxgc.gui.map.editing import DRAW_HINT, SPLIT_HINT
from napari_gcxgc.gui.widgets.controls import aligned, button, entry, row
from napari_gcxgc.model.annotations import is_valid_cas
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.curation import CuratedPeaks

_FIRST_COLUMNS = ("id", "name", "rt1_min", "rt2_s", "volume", "flags")
_FIELDS = {
    "name": ("Name", "The compound's name. It is shown on the map."),
    "compound_class": ("Class", "Such as alkane or ester. Set for all selected peaks."),
    "cas": ("CAS", "The CAS registry number, such as 71-43-2."),
    "comment": ("Comment", "Anything that you want to keep with the peak."),
}


class EditPanel(Panel):
    """Draw, split, merge and delete; the selected peaks' words; the peak table."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        editing = self.session.editing
        self.draw = button("Draw a peak", DRAW_HINT, editing.start_drawing)
        self.split = button("Split", SPLIT_HINT, editing.start_splitting)
        self.merge = button("Merge", "Make one peak of those selected (Ctrl+click).", editing.merge)
        self.delete = button("Delete", "Remove the selected peaks (Del).", editing.delete)
        self.table = PeakTable(dock, first=_FIRST_COLUMNS)
        self.entries: dict[str, LineEdit] = {
            field: entry(tooltip, partial(self._write, field))
            for field, (_, tooltip) in _FIELDS.items()
        }
        self._untouched = dict.fromkeys(_FIELDS, "")
        # Typing ends when the user clicks elsewhere, by which time another peak is selected.
        self._target: tuple[Document, CuratedPeaks, tuple[int, ...]] | None = None
        name, kind, cas, comment = self.entries.values()
        self.pack(
            row(self.draw, self.split, self.merge, self.delete),
            aligned(("Name", name), ("Class", row(kind, "CAS", cas)), ("Comment", comment)),
        )
        self.pack(self.table, stretch=1)

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        ids = document.selection
        self.table.refresh()
        self.merge.enabled = len(ids) > 1
        self.delete.enabled = bool(ids)
        if self._target and (self._target[0], self._target[2]) != (document, ids):
            self._finish_typing()
        self._target = (document, curated, ids)
        notes = [curated.annotation(peak_id) for peak_id in ids]
        for field, line in self.entries.items():
            hint = "click a peak to name it" if field == "name" and not ids else ""
            values = {getattr(note, field, "") for note in notes}
            line.native.setPlaceholderText("(differs)" if len(values) > 1 else hint)
            stored = values.pop() if len(values) == 1 else ""
            if line.value == self._untouched[field] != stored:
                line.value = stored
                line.native.setCursorPosition(0)
                self._untouched[field] = line.value
            line.enabled = bool(ids)

    def left(self) -> None:
        self._finish_typing()

    def _finish_typing(self) -> None:
        for field in self.entries:
            self._write(field)

    def _write(self, field: str) -> None:
        line = self.entries[field]
        if line.value == self._untouched[field] or self._target is None:
            return
        self._untouched[field] = line.value
        document, shown, ids = self._target
        # The ids are those of the peaks that were shown, even if detection has begun again.
        current = document.curated
        if current is None or current.peaks is not shown.peaks:
            current = shown
        text = line.value.strip()
        with self.dock.guarded():
            notes = corrections.annotate(current, {i: {field: text} for i in ids}).annotations
            if notes != document.project.annotations:
                step = f"Change {_FIELDS[field][0]}"
                document.commit(replace(document.project, annotations=notes), step)
        if field == "cas" and text and not is_valid_cas(text):
            self.dock.complain(f"{text} is kept, but is no CAS number or has a wrong check digit.")
