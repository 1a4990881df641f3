"""Contour lines of the signal on screen."""

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_gcxgc.gui.controls import deferred
from napari_gcxgc.gui.map.overlays import MOST_LINES
from napari_gcxgc.gui.mapping import window_of
from napari_gcxgc.model.arrays import Floats

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session

CONTOURS = "Contours"

_LOWEST_SHARE = 1 / 16
_MOST_LEVELS = 12


def contour_segments(
    image: Floats, rt1_min: Floats, rt2_s: Floats, limits: tuple[float, float]
) -> Floats:
    """Return contours at heights that double, leaving out the lowest if there are too many."""
    from contourpy import contour_generator

    found = [np.empty((0, 2, 2))]
    if min(image.shape) < 2:
        return found[0]
    low, high = limits
    generator: Any = contour_generator(rt1_min, rt2_s, image, line_type="ChunkCombinedNan")
    for level in low + (high - low) * _LOWEST_SHARE * 2.0 ** np.arange(_MOST_LEVELS)[::-1]:
        ((points,),) = generator.lines(level)
        if points is not None:
            segments = np.stack([points[:-1], points[1:]], axis=1)
            segments = segments[np.isfinite(segments).all(axis=(1, 2))]
            if sum(map(len, found)) + len(segments) > MOST_LINES:
                break
            found.append(segments)
    return np.concatenate(found)


class Contours:
    """Keeps contour lines on the visible part of the map while they are switched on."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self.is_on = False
        self._tracing = deferred(session.window, self._trace, 60)
        session.view.settled.connect(self._trace)
        session.maps.changed.connect(self._on_new_image)

    def set_on(self, is_on: bool) -> None:
        self.is_on = is_on
        if is_on:
            self._trace()
        else:
            self._session.jobs.drop(CONTOURS)
            self._session.overlays.remove(CONTOURS)

    def _on_new_image(self) -> None:
        if self.is_on:
            self._session.jobs.drop(CONTOURS)
            self._session.overlays.lines(CONTOURS, [])
            self._tracing.start()

    def _trace(self) -> None:
        session = self._session
        if not self.is_on or session.is_closed or not session.view.is_flat:
            return
        chrom, image = session.view.chrom, session.maps.image
        if chrom is None or image is None:
            return
        rows, columns = window_of(chrom, *session.view.visible())
        part = (image[rows, columns], chrom.rt1_min[columns], chrom.rt2_s[rows])
        limits = tuple(session.maps.shown_layers[0].contrast_limits)
        session.jobs.start(
            CONTOURS,
            lambda progress: contour_segments(*part, limits),
            lambda found: session.overlays.lines(CONTOURS, found, color="#ffffffa0", width_px=1),
            quiet=True,
        )
