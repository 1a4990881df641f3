"""A session whose runs are drawn as maps."""

from typing import Any

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.annotations import Annotations
from napari_gcxgc.gui.map.contours import Contours
from napari_gcxgc.gui.map.editing import Editing
from napari_gcxgc.gui.map.gestures import Gestures
from napari_gcxgc.gui.map.layers import OwnLayers
from napari_gcxgc.gui.map.maps import Maps
from napari_gcxgc.gui.map.overlays import Overlays
from napari_gcxgc.gui.map.peak_marks import PeakMarks
from napari_gcxgc.gui.map.side_by_side import SideBySide
from napari_gcxgc.gui.map.surface import Surface
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.gui.map.zones import Zones
from napari_gcxgc.gui.napari_compat import find_canvas


class MapSession(Session):
    """Holds the parts of the map. Each part knows only those that are made before it."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.canvas: Any = find_canvas(viewer, self.window)
        self.view: View = View(self, self.canvas, lambda: self.maps.is_shown)
        self.layers = OwnLayers(self, self.canvas, self.view)
        self.maps: Maps = Maps(self, self.view, self.layers)
        self.overlays = Overlays(self, self.canvas, self.view)
        self.gestures = Gestures(self, self.canvas, self.view, self.overlays)
        parts = (self, self.view, self.maps, self.overlays)
        self.marks = PeakMarks(*parts)
        self.gestures.enclosed.connect(self.marks.select_inside)
        self.gestures.pointed.connect(self.marks.point_at)
        self.contours = Contours(*parts)
        self.zones = Zones(self, self.view, self.overlays, self.gestures)
        self.annotations = Annotations(*parts, self.marks)
        self.side_by_side = SideBySide(self.canvas.parentWidget(), self.maps.colours)
        self.gestures.started.connect(self.side_by_side.leave)
        self.surface = Surface(self, self.view, self.layers, self.maps)
        self.editing = Editing(self, self.gestures, self.surface)

    def add(self, document: Document) -> None:
        """Make a document the active one, and bring back its map if that was deleted."""
        super().add(document)
        self.maps.show(document)

    def end(self) -> None:
        super().end()
        self.canvas = None
