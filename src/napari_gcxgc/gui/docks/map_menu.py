"""The menu that a right click on the map opens."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QMenu

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.map.gestures import Shape
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.processing.solvent_front import likely_solvent_front


class MapMenu(QMenu):
    """Offers what applies to the peak or the zone under the mouse, and then to the map."""

    def __init__(self, session: MapSession, show_dock: Callable[[str], Any]) -> None:
        super().__init__(session.window)
        self._session, self._show_dock = session, show_dock
        session.gestures.right_clicked.connect(self._open)
        session.side_by_side.export_asked.connect(lambda: self.export.start())

    @cached_property
    def export(self) -> Any:
        """The dialog of Export ▸ Map."""
        from napari_gcxgc.gui.docks.map_export import MapExport

        return MapExport(self._session)

    def _add(self, text: str, slot: Callable[[], object]) -> None:
        self.addAction(text).triggered.connect(lambda *_: slot())

    def _open(self, rt1_min: float, rt2_s: float, place: QPoint) -> None:
        session, document = self._session, self._session.active
        assert document is not None and document.chrom is not None
        if session.maps.is_covered:
            return
        self.clear()
        if document.peaks is None:
            self._add("Detect peaks", document.request_peaks)
        else:
            self._add_corrections(document, rt1_min, rt2_s)
        self.addSeparator()
        if zone := session.zones.at(rt1_min, rt2_s):
            self._add("Move this zone", partial(session.zones.start_moving, zone))
            self._add("Remove this zone", partial(session.zones.remove, zone))
        elif not session.zones.all and (front := likely_solvent_front(document.chrom)):
            self._add("Exclude the solvent front", partial(session.zones.add, front))
        self._add("Exclude a zone", session.zones.start_drawing)
        self.addSeparator()
        self._add("Export the map…", lambda: self.export.start())
        self._add("Copy the map", lambda: self.export.copy_map())
        self.popup(place)

    def _add_corrections(self, document: Document, rt1_min: float, rt2_s: float) -> None:
        editing, gestures = self._session.editing, self._session.gestures
        peak_id, time_s = self._session.marks.peak_at(rt1_min, rt2_s)
        if peak_id is not None and peak_id not in document.selection:
            document.select([peak_id])
        count = 0 if peak_id is None else len(document.selection)
        noun = document.peaks.noun if document.peaks else "peak"
        what = f"{noun} {peak_id}" if count == 1 else f"{count} {noun}s"
        if count:
            self._add(f"Name {what}…", lambda: self._show_dock("Annotate").start_naming())
            if count > 1:
                self._add(f"Merge {what}", editing.merge)
            self._add(f"Delete {what}\tDel", editing.delete)
            self.addSeparator()
        elif time_s is not None:
            self._add("Add a peak here", partial(editing.add, time_s))
        self._add("Draw a peak", editing.start_drawing)
        self._add("Split along a line", editing.start_splitting)
        for text, shape in (
            ("Select in a box\tShift+drag", Shape.RECTANGLE),
            ("Select with a lasso\tCtrl+drag", Shape.POLYGON),
        ):
            self._add(text, partial(gestures.start, gestures.selecting(shape), "Drag round peaks."))
