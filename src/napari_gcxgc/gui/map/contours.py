"""Contour lines of the signal on screen."""

from napari_gcxgc.figures.marks import contour_lines, window_of
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.colours import scale_of
from napari_gcxgc.gui.map.maps import Maps
from napari_gcxgc.gui.map.overlays import Level, Overlays
from napari_gcxgc.gui.map.view import View

CONTOURS = "Contours"


class Contours:
    """Keeps contour lines on the visible part of the map while they are switched on."""

    def __init__(self, session: Session, view: View, maps: Maps, overlays: Overlays) -> None:
        self._session, self._view, self._maps, self._overlays = session, view, maps, overlays
        self.is_on = False
        self._tracing = deferred(session.window, self._trace, 60)
        view.settled.connect(self._trace)
        maps.changed.connect(self._start_again)
        maps.colours.changed.connect(self._start_again)

    def set_on(self, is_on: bool) -> None:
        self.is_on = is_on
        self._start_again()

    def _start_again(self) -> None:
        self._session.jobs.drop(CONTOURS)
        self._overlays.remove(CONTOURS)
        if self.is_on:
            self._tracing.start()

    def _trace(self) -> None:
        chrom = self._view.chrom
        if not self.is_on or chrom is None or not self._view.shows_map:
            return
        window = window_of(chrom, *self._view.visible())
        layers = [] if self._maps.is_covered else self._maps.shown_layers
        signals = [(self._maps.image_of(each), scale_of(each).contour_levels()) for each in layers]
        self._session.jobs.start(
            CONTOURS,
            lambda _: [contour_lines(chrom, image, window, levels) for image, levels in signals],
            lambda found: self._overlays.put(CONTOURS, found, Level.RUN),
            quiet=True,
        )
