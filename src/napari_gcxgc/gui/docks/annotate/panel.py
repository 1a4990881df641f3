"""What the tabs of the Annotate and Quantify docks have in common."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.gui.widgets.controls import Box
from napari_gcxgc.gui.widgets.table import Column
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.project import Project
from napari_gcxgc.workflow.curation import CuratedPeaks

TIME_COLUMNS = {
    "rt1_min": Column("¹t (min)", "First-dimension time.", ".3f"),
    "rt2_s": Column("²t (s)", "Second-dimension time.", ".3f"),
}


class Panel(Box):
    """One tab. It is refreshed only while it is in front and the run has peaks."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(spacing_px=5, top_px=6)
        self.dock, self.session = dock, dock.session
        self._shown: tuple[object, ...] = ()

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        """Show the document."""

    def left(self) -> None:
        """Take from the map what belongs to this tab alone."""

    def has_changed(self, *inputs: object) -> bool:
        """Tell whether any input is another object than at the last call."""
        old, self._shown = self._shown, inputs
        return len(old) != len(inputs) or any(a is not b for a, b in zip(old, inputs, strict=True))

    def commit(self, label: str, change: Callable[[CuratedPeaks], Project]) -> bool:
        """Make one step that can be undone, or show why not. Tell whether it was made."""
        document = self.dock.document
        with self.dock.guarded():
            if document is None or document.curated is None:
                raise GcxgcError("Wait until the peaks are detected.")
            document.commit(change(document.curated), label)
            return True
        return False

    def put(self, label: str, **parts: Any) -> bool:
        """Commit new values for parts of the project."""
        return self.commit(label, lambda curated: replace(curated.project, **parts))

    @property
    def selection(self) -> tuple[int, ...]:
        return self.dock.document.selection if self.dock.document else ()

    def selected_peak(self) -> int:
        if len(self.selection) != 1:
            raise GcxgcError("Select one peak first, on the map or in the table.")
        return self.selection[0]

    def ask_for_file(self, title: str, filter: str) -> Path | None:
        return dialogs.ask_open_path(
            self, title, dialogs.suggested_path(self.dock.document), filter
        )
