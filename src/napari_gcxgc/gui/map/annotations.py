"""Names, group outlines and an imported table on the map, whichever docks are open."""

import numpy as np

from napari_gcxgc.figures.marks import (
    Label,
    Lines,
    Markers,
    Marks,
    captioned,
    label_place,
    outline,
    peak_labels,
)
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.maps import Maps
from napari_gcxgc.gui.map.overlays import Level, Overlays
from napari_gcxgc.gui.map.peak_marks import PeakMarks
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.identify.overlay import overlay_times_s
from napari_gcxgc.model.chromatogram import Chromatogram

NAMES, GROUPS, IMPORTED = "Names", "Groups", "Imported peaks"
GROUP_COLOR, IMPORTED_COLOR = "#ffb454", "#ff6b6b"


class Annotations:
    """Shows as many names as fit without touching: the selected first, then the largest."""

    def __init__(
        self, session: Session, view: View, maps: Maps, overlays: Overlays, marks: PeakMarks
    ) -> None:
        self._session, self._view, self._maps, self._overlays = session, view, maps, overlays
        self.shows_names = self.shows_groups = True
        self._marks = marks
        self._drawing = deferred(session.window, self._draw)
        for signal in (session.changed, maps.changed):
            signal.connect(self._draw_soon)

    def show_names(self, are_shown: bool) -> None:
        self.shows_names = are_shown
        self._draw_soon()

    def show_groups(self, are_shown: bool) -> None:
        self.shows_groups = are_shown
        self._draw_soon()

    def _draw_soon(self) -> None:
        self._drawing.start()

    def _draw(self) -> None:
        document, overlays = self._session.active, self._overlays
        if self._session.is_closed:
            return
        if not document or not document.chrom or self._maps.is_covered:
            overlays.remove(NAMES, GROUPS, IMPORTED)
            return
        chrom, least = document.chrom, self._marks.min_volume
        overlays.put(GROUPS, _groups(document, chrom) if self.shows_groups else ())
        shows_names = self.shows_names and not self._marks.is_dimmed
        overlays.put(NAMES, _peak_labels(document, least) if shows_names else (), Level.RUN)
        overlays.put(IMPORTED, _imported(document, chrom))


def _groups(document: Document, chrom: Chromatogram) -> list[Marks]:
    shapes = captioned(document.project.groups)
    if not shapes:
        return []
    sides = np.concatenate([outline(region, chrom.phase_s) for _, region in shapes])
    labels = [Label(text, *label_place(chrom, shape), GROUP_COLOR, True) for text, shape in shapes]
    return [Lines(sides, GROUP_COLOR), *labels]


def _imported(document: Document, chrom: Chromatogram) -> list[Marks]:
    if not (table := document.project.overlay):
        return []
    points = np.column_stack(chrom.retention_times(overlay_times_s(table, chrom.period_s)))
    return [Markers(points, IMPORTED_COLOR, 12, "diamond", hollow=True)]


def _peak_labels(document: Document, min_volume: float) -> list[Label]:
    if document.curated is None:
        return []
    table = document.curated.table
    is_selected = table["id"].isin(document.selection)
    selected_first = (table[is_selected], table[~is_selected])
    return [label for part in selected_first for label in peak_labels(part, min_volume)]
