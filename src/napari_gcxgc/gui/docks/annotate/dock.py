"""The docks that work on detected peaks: Annotate names them, and Quantify sums them."""

from typing import Any

from napari_gcxgc.gui.docks.annotate.edit import EditPanel
from napari_gcxgc.gui.docks.annotate.group_tables import ClassesPanel
from napari_gcxgc.gui.docks.annotate.groups import GroupsPanel
from napari_gcxgc.gui.docks.annotate.imported import ImportPanel
from napari_gcxgc.gui.docks.annotate.ladder import LadderPanel
from napari_gcxgc.gui.docks.annotate.library import LibraryPanel
from napari_gcxgc.gui.docks.annotate.lost import LostPanel
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.annotate.targets import TargetsPanel
from napari_gcxgc.gui.docks.annotate.template import TemplatePanel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.widgets.controls import Note, Tabs, button, column, row


class _PanelDock(Dock):
    """Panels under a row of titles, or a button to detect the peaks that they need."""

    def _build(self, *pages: tuple[Panel, str, str]) -> None:
        self.detect = button(
            "Detect peaks", "With the settings of the Peaks tab.", self._detect, True
        )
        self._waiting_note = Note()
        self._waiting = column(self._waiting_note, row(self.detect, None), None)
        self.tabs = Tabs(*pages)
        self.tabs.currentChanged.connect(self._on_tab)
        self._front: Panel | None = None
        self.body.pack(self._waiting, self.tabs, stretch=1)

    def refresh(self) -> None:
        document = self.document
        assert document is not None
        curated = document.curated
        self.tabs.setVisible(curated is not None)
        self._waiting.visible = curated is None
        self.detect.enabled = not document.wants_peaks
        self._waiting_note.say(
            "Detecting peaks…" if document.wants_peaks else "Detect the peaks first."
        )
        if curated is None:
            self.left()
            return
        if self._front is not self.tabs.current:
            self.left()
            self._front = self.tabs.current
        assert self._front is not None
        self._front.refresh(document, curated)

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


class AnnotateDock(_PanelDock):
    """Correct and name the active run's peaks."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.edit, self.library = EditPanel(self), LibraryPanel(self)
        self.ladder, self.imported = LadderPanel(self), ImportPanel(self)
        self.lost = LostPanel(self)
        self._build(
            (self.edit, "Edit", "Draw, split, merge, delete and name peaks."),
            (self.library, "Library", "Search spectra in your libraries."),
            (self.ladder, "RI", "Retention indices from an alkane ladder."),
            (self.imported, "Import", "Compare with a ChromaTOF or GC Image table."),
            (self.lost, "Lost", "Edits and names that find no peak."),
        )

    def refresh(self) -> None:
        if self.document is not None and (curated := self.document.curated) is not None:
            place = self.tabs.indexOf(self.lost.native)
            self.tabs.setTabText(place, f"Lost ({len(curated.lost)})")
            self.tabs.setTabVisible(place, bool(curated.lost))
        super().refresh()

    def start_naming(self) -> None:
        """Put the cursor where the selected peaks' name is typed."""
        self.tabs.current = self.edit
        self.refresh()
        self.edit.entries["name"].native.setFocus()
        self.edit.entries["name"].native.selectAll()


class QuantifyDock(_PanelDock):
    """Sum groups, measure targets, and carry both to other runs."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.groups, self.classes = GroupsPanel(self), ClassesPanel(self)
        self.targets, self.template = TargetsPanel(self), TemplatePanel(self)
        self._build(
            (self.groups, "Groups", "Draw round compound classes, and sum them."),
            (self.classes, "Classes", "The groups by class and carbon number."),
            (self.targets, "Targets", "Quantify named peaks by their ions."),
            (self.template, "Template", "Carry groups, names and targets to other runs."),
        )
