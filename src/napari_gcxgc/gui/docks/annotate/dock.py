"""The Annotate dock: saving and exporting above, and a tab for each kind of work."""

from functools import partial
from typing import Any

from magicgui.widgets import PushButton

from napari_gcxgc.gui.docks.annotate.edit import EditPanel
from napari_gcxgc.gui.docks.annotate.exports import export_menu
from napari_gcxgc.gui.docks.annotate.groups import GroupsPanel
from napari_gcxgc.gui.docks.annotate.imported import ImportPanel
from napari_gcxgc.gui.docks.annotate.ladder import LadderPanel
from napari_gcxgc.gui.docks.annotate.library import LibraryPanel
from napari_gcxgc.gui.docks.annotate.lost import LostPanel
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.annotate.targets import TargetsPanel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.gui.widgets.controls import Note, Tabs, button, column, row, tip
from napari_gcxgc.io.stored.project_file import SUFFIX


class AnnotateDock(Dock):
    """Correct, name, group, save and export the active run's peaks."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.open = button("Open…", "Open a saved project.", self._open)
        self.save = button(
            "Save project", "Save the method, peaks, edits, names and regions (Ctrl+S).", self._save
        )
        self.save_as = button(
            "Save as…", "Save the project under another name.", partial(self._save, ask_where=True)
        )
        self.export = PushButton(text="Export")
        self.export.tooltip = tip("Write tables, spectra, the map, a report or the method.")
        self.export.native.setMenu(export_menu(self))
        self.detect = button(
            "Detect peaks", "With the settings of the Peaks tab.", self._detect, True
        )
        self._waiting_note = Note()
        self._waiting = column(self._waiting_note, row(self.detect, None), None)

        self.edit, self.library = EditPanel(self), LibraryPanel(self)
        self.groups, self.ladder = GroupsPanel(self), LadderPanel(self)
        self.targets = TargetsPanel(self)
        self.imported, self.lost = ImportPanel(self), LostPanel(self)
        self.tabs = Tabs(
            (self.edit, "Edit", "Draw, split, merge, delete and name peaks."),
            (self.library, "Library", "Search spectra in MSP libraries."),
            (self.groups, "Groups", "Sum compound classes, and apply templates."),
            (self.targets, "Targets", "Quantify named peaks by their ions."),
            (self.ladder, "RI", "Retention indices from an alkane ladder."),
            (self.imported, "Import", "Compare with a ChromaTOF or GC Image table."),
            (self.lost, "Lost", "Edits and names that find no peak."),
        )
        self.tabs.currentChanged.connect(self._on_tab)
        self._front: Panel | None = None
        self.body.pack(row(self.open, self.save, self.save_as, self.export))
        self.body.pack(self._waiting, self.tabs, stretch=1)

    def refresh(self) -> None:
        document = self.document
        assert document is not None
        curated = document.curated
        self.tabs.setVisible(curated is not None)
        self._waiting.visible = curated is None
        self.detect.enabled = not document.wants_peaks
        self._waiting_note.say(
            "Detecting peaks…" if document.wants_peaks else "Detect peaks to edit and name them."
        )
        if curated is None:
            self.left()
            return
        place = self.tabs.indexOf(self.lost.native)
        self.tabs.setTabText(place, f"Lost ({len(curated.lost)})")
        self.tabs.setTabVisible(place, bool(curated.lost))
        if self._front is not self.tabs.current:
            self.left()
            self._front = self.tabs.current
        assert self._front is not None
        self._front.refresh(document, curated)

    def start_naming(self) -> None:
        """Put the cursor where the selected peaks' name is typed."""
        self.tabs.current = self.edit
        self.refresh()
        self.edit.entries["name"].native.setFocus()
        self.edit.entries["name"].native.selectAll()

    def left(self) -> None:
        front, self._front = self._front, None
        if front is not None:
            front.left()

    def _on_tab(self, _: int) -> None:
        self.say("")
        self.refresh_soon()

    def _detect(self) -> None:
        if self.document is not None:
            self.document.request_peaks()

    def _save(self, *, ask_where: bool = False) -> None:
        if self.document is not None:
            self.edit.left()
            self.session.autosaver.save(self.document, ask_where=ask_where)

    def _open(self) -> None:
        folder = dialogs.suggested_path(self.document)
        if path := dialogs.ask_open_path(self, "Open a project", folder, f"Projects (*{SUFFIX})"):
            self.session.open(path)
