"""The part of the map that is on screen, in retention times, and clicks on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from psygnal import Signal
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QWidget

from napari_gcxgc.figures.marks import Range, extent
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.pictures import is_foreign_selected
from napari_gcxgc.gui.map.scale import MapScale
from napari_gcxgc.gui.napari_compat import EventWatcher
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram

_MARGIN = 0.004
CLICK_SLACK_PX = 4
_SETTLE_MS = 80


class View:
    """Moves napari's camera, and says when it has moved.

    `moved` comes with every change, `settled` once the movement has stopped, `rescaled`
    when layers must be placed anew, and `switched` between 2D and 3D.
    """

    moved = Signal()
    settled = Signal()
    rescaled = Signal()
    clicked = Signal(float, float, bool)
    switched = Signal()

    def __init__(self, session: Session, canvas: QWidget, has_map: Callable[[], bool]) -> None:
        self._session, self._canvas, self._has_map = session, canvas, has_map
        self._viewer = viewer = session.viewer
        self._camera = viewer.scene.camera
        self.scale = MapScale()
        self.has_surface = False
        """True from the switch to 3D until the flat map is fully back."""
        self._fitted: tuple[Range, Range] | None = None
        self._is_whole = False
        self._settling = deferred(canvas, self._settle, _SETTLE_MS)
        self._refitting = deferred(canvas, self.fit)
        self._camera.events.zoom.connect(self._on_camera)
        self._camera.events.center.connect(self._on_camera)
        viewer.canvas.grid.events.enabled.connect(self._on_camera)
        viewer.dims.events.order.connect(self._on_camera)
        viewer.events.reset_view.connect(self._on_reset)
        viewer.mouse_drag_callbacks.append(self._on_press)
        EventWatcher(canvas, self._on_canvas_event).watch(canvas)
        session.changed.connect(self._follow_extent)

    @property
    def chrom(self) -> Chromatogram | None:
        """The active run, if it is folded."""
        return self._session.active.chrom if self._session.active else None

    @property
    def is_flat(self) -> bool:
        return bool(self._viewer.dims.ndisplay == 2)

    @property
    def shows_map(self) -> bool:
        """Whether canvas pixels stand for retention times."""
        dims = self._viewer.dims
        is_upright = tuple(dims.displayed) == (dims.ndim - 2, dims.ndim - 1)
        is_single = is_upright and not self._viewer.canvas.grid.enabled
        return is_single and not self._session.is_closed and self._has_map()

    @property
    def is_under_mouse(self) -> bool:
        return bool(self._canvas.underMouse())

    @property
    def world_per_px(self) -> float:
        return float(1 / self._camera.zoom)

    @property
    def stretch(self) -> float:
        """How much taller the map is drawn than when it fills the canvas."""
        if self.chrom is None:
            return 1.0
        return self.scale.world_per_s / self._filling(extent(self.chrom)).world_per_s

    def scale_for(self, chrom: Chromatogram) -> MapScale:
        """Return the scale for a new run's layer: that of the others, if there are any."""
        return self.scale if self._session.documents else self._filling(extent(chrom))

    def to_canvas(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> Floats:
        """Return canvas pixels, with (y, x) along the last axis."""
        offset = self.scale.to_world(rt1_min, rt2_s) - self._camera.center[-2:]
        return self._size_px() / 2 + offset * self._camera.zoom * self._directions()

    def from_canvas(self, y_px: float, x_px: float) -> Floats:
        """Return the (rt1_min, rt2_s) of a canvas pixel."""
        offset = (np.array([y_px, x_px]) - self._size_px() / 2) * self._directions()
        return np.array(
            self.scale.to_retention(self._camera.center[-2:] + offset / self._camera.zoom)
        )

    def visible(self) -> tuple[Range, Range]:
        """Return the first- and second-dimension times at the edges of the canvas."""
        half = self._size_px() / 2 / self._camera.zoom
        rt1_min, rt2_s = self.scale.to_retention(self._camera.center[-2:] + np.array([-half, half]))
        return (float(rt1_min[0]), float(rt1_min[1])), (float(rt2_s[1]), float(rt2_s[0]))

    def fit(self) -> None:
        """Fill the canvas with the whole map."""
        chrom = self.chrom
        if chrom is not None and self.is_flat and not self._session.is_closed:
            self._fitted = extent(chrom)
            self.zoom_to(*self._fitted)
            self._is_whole = True

    def show(self, rt1_min: Range, rt2_s: Range) -> None:
        """Zoom so that a part of the map just fits."""
        self._leave_whole()
        corners = self.scale.to_world(rt1_min, rt2_s)
        size = np.maximum(np.ptp(corners, axis=0), 1e-6)
        self._camera.center = (0.0, *corners.mean(axis=0))
        self._camera.zoom = float((self._size_px() / size).min() * (1 - 2 * _MARGIN))

    def zoom_to(self, rt1_min: Range, rt2_s: Range) -> None:
        """Fill the canvas with a part of the map, stretching it as needed."""
        if self.is_flat:
            self._rescale(self._filling((rt1_min, rt2_s)))
            self.show(rt1_min, rt2_s)

    def reveal(self, rt1_min: float, rt2_s: float) -> None:
        """Pan to a point, unless it is on screen."""
        place = self.to_canvas(rt1_min, rt2_s)
        if self.is_flat and ((place < 0) | (place > self._size_px())).any():
            self._leave_whole()
            self._camera.center = (0.0, *self.scale.to_world(rt1_min, rt2_s))

    def set_stretch(self, stretch: float) -> None:
        """Draw the second dimension taller or flatter, about the middle of the canvas."""
        if self.chrom is not None and self.is_flat:
            self._leave_whole()
            middle = self.scale.to_retention(self._camera.center)
            self._rescale(MapScale(stretch * self._filling(extent(self.chrom)).world_per_s))
            self._camera.center = (0.0, *self.scale.to_world(*middle))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Undo the reset that napari makes when a layer brings or takes away a dimension."""
        center, zoom, was_due = self._camera.center, self._camera.zoom, self._refitting.isActive()
        yield
        if self.shows_map:
            self._camera.center, self._camera.zoom = center, zoom
            if not (was_due or self._is_whole):
                self._refitting.stop()

    def _on_canvas_event(self, canvas: QWidget, event: QEvent) -> None:
        kind = event.type()
        if kind == QEvent.Type.Resize:
            if self._is_whole:
                self._refitting.start()
            self._on_camera()
        elif kind == QEvent.Type.Wheel:
            self._leave_whole()

    def _leave_whole(self) -> None:
        self._is_whole = False
        self._refitting.stop()

    def _size_px(self) -> Floats:
        return np.maximum([self._canvas.height(), self._canvas.width()], 1.0)

    def _directions(self) -> Floats:
        vertical, horizontal = self._camera.orientation2d
        return np.array(
            [1.0 if vertical == "down" else -1.0, 1.0 if horizontal == "right" else -1.0]
        )

    def _filling(self, part: tuple[Range, Range]) -> MapScale:
        height_px, width_px = self._size_px()
        return MapScale.filling(part, height_px / width_px)

    def _rescale(self, scale: MapScale) -> None:
        if not np.isclose(scale.world_per_s, self.scale.world_per_s, rtol=1e-3):
            self.scale = scale
            self.rescaled.emit()
            self._on_camera()

    def _follow_extent(self) -> None:
        """Keep the view across runs and phases that look alike, so that they can be compared."""
        if self.chrom is None:
            self._fitted = None
            return
        edges = np.array(extent(self.chrom))
        slack = 0.02 * np.ptp(edges, axis=1, keepdims=True)
        if self._fitted is None or (np.abs(edges - self._fitted) > slack).any():
            self.fit()

    def _on_camera(self, event: object = None) -> None:
        if not self._session.is_closed:
            self.moved.emit()
            self._settling.start()

    def _settle(self) -> None:
        if not self._session.is_closed:
            self.settled.emit()

    def _on_reset(self, event: object) -> None:
        if self._has_map() and not is_foreign_selected(self._viewer):
            self._refitting.start()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        layer = viewer.layers.selection.active
        is_free = event.button == 1 and (layer is None or layer.mode == "pan_zoom")
        start_px, world = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            if np.abs(np.array(event.pos) - start_px).max() > CLICK_SLACK_PX:
                if is_free:
                    self._leave_whole()
                return
            yield
        if not (is_free and self.shows_map):
            return
        self.clicked.emit(*map(float, self.scale.to_retention(world)), False)
