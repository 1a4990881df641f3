"""The alkane ladder behind retention indices."""

from dataclasses import replace
from functools import reduce

import pandas as pd
from magicgui.widgets import SpinBox

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import TIME_COLUMNS, Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.widgets.controls import Note, button, row, tip
from napari_gcxgc.gui.widgets.dialogs import ask_save_path, suggested_path
from napari_gcxgc.gui.widgets.plots import Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.identify.retention_index import require_ladder_in, with_standard, without_standard
from napari_gcxgc.io.tables.ladder import read_ladder, write_ladder
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.project import Project
from napari_gcxgc.workflow.curation import CuratedPeaks

_COLUMNS = {"ri": Column("RI", "100 × the carbon number of an n-alkane.", ".0f"), **TIME_COLUMNS}
_MOST_CARBONS = 120
_HOW = (
    "Ctrl+click consecutive n-alkanes on the map, set the first one's carbon number, and add them."
)


class LadderPanel(Panel):
    """Pick standards on the map, or read them from a table."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.carbons = SpinBox(value=8, min=1, max=_MOST_CARBONS, step=1)
        self.carbons.tooltip = tip("The carbon number of the earliest selected n-alkane.")
        self.add = button(
            "Add selected peaks", "Take them as consecutive n-alkanes.", self._add, primary=True
        )
        self.delete = button("Remove", "Remove the standards chosen in the table.", self._remove)
        self.save = button("Save ladder…", "Keep this ladder for other runs.", self._save)
        self.read = button(
            "Read ladder…", "A table with carbon and rt1_min, or AMDIS's .cal file.", self._read
        )
        self.note = Note()
        self.table = Table(_COLUMNS)
        self.plot = Plot("First dimension (min)", "RI")
        self.pack(self.note, row("First is C", self.carbons, self.add))
        self.pack(self.table, stretch=1)
        self.pack(self.plot, stretch=1)
        self.pack(row(self.delete, None, self.save, self.read))

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        ladder = document.project.ladder
        self.add.enabled = bool(document.selection)
        self.delete.enabled = bool(ladder.indices)
        self.save.enabled = ladder.is_usable
        if ladder.is_usable:
            beyond = int(curated.table["ri_extrapolated"].sum())
            said = f"Each peak has an index. {beyond} lie beyond the ladder and are flagged."
            self.note.say(" ".join([said, *ladder.notes]), is_problem=bool(ladder.warnings))
        else:
            self.note.say(_HOW)
        if self.has_changed(ladder):
            frame = pd.DataFrame({"ri": ladder.indices, "rt1_min": ladder.rt1_min})
            self.table.set_frame(frame, key="ri")
            self.plot.clear()
            self.plot.line(ladder.rt1_min, ladder.indices)
            self.plot.dots(ladder.rt1_min, ladder.indices)

    def _add(self) -> None:
        def extended(curated: CuratedPeaks) -> Project:
            peaks, ladder = curated.peaks, curated.project.ladder
            ids = sorted(self.selection, key=lambda key: peaks.apex_s[peaks.ids.searchsorted(key)])
            indices = [100.0 * (self.carbons.value + step) for step in range(len(ids))]
            ladder = reduce(without_standard, indices, ladder)
            for peak_id, index in zip(ids, indices, strict=True):
                ladder = with_standard(ladder, peaks, peak_id, index)
            return replace(curated.project, ladder=ladder)

        if self.commit("Add standards", extended) and self.dock.document:
            self.carbons.value = min(self.carbons.value + len(self.selection), _MOST_CARBONS)
            self.dock.document.select([])

    def _remove(self) -> None:
        def shortened(curated: CuratedPeaks) -> Project:
            if not (indices := self.table.selected_keys):
                raise GcxgcError("Choose a standard in the table first.")
            ladder = reduce(without_standard, indices, curated.project.ladder)
            return replace(curated.project, ladder=ladder)

        self.commit("Remove standards", shortened)

    def _save(self) -> None:
        document = self.dock.document
        suggested = suggested_path(document, "_ladder.csv")
        path = ask_save_path(self, "Save the ladder", suggested, "CSV (*.csv)")
        if path and document:
            with self.dock.guarded():
                write_ladder(document.project.ladder, path)
                self.dock.say(f"Wrote {path.name}.")

    def _read(self) -> None:
        def read(curated: CuratedPeaks) -> Project:
            assert path is not None and self.dock.document is not None
            ladder = read_ladder(path, curated.peaks.phase_s)
            require_ladder_in(self.dock.document.run, ladder)
            return replace(curated.project, ladder=ladder)

        if path := self.ask_for_file("Read a ladder", "Tables (*.csv *.txt *.tsv *.xlsx *.cal)"):
            self.commit("Read a ladder", read)
