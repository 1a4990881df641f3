"""Regions as shapes that the user can draw, move and delete."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from psygnal import Signal

from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.map.gestures import Shape, Tool, region_from
from napari_gcxgc.gui.map.pictures import DOCUMENT_KEY
from napari_gcxgc.gui.map.scale import MapScale
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.widgets.controls import Box, button, row
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.region import ELLIPSE_CORNERS, Region

_HINTS = {
    "rectangle": "Drag a rectangle on the map.",
    "ellipse": "Drag an ellipse on the map.",
    "polygon": "Click the corners and double-click the last, or drag round.",
}
_ADJUST_HINT = "Click a shape, then drag it or its handles. The Delete key removes it."
_OUTLINE_PX = 1.6
_SMALLEST_PX = 4


def region_of(shape: Floats, kind: str, scale: MapScale, phase_s: float) -> Region:
    """Return the region of a napari shape."""
    corners = np.asarray(shape, dtype=np.float64)[:, -2:]
    if kind == "ellipse":
        # napari holds the box round an ellipse, which may be turned.
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_CORNERS, endpoint=False)[:, None]
        first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
        corners = corners.mean(axis=0) + first * np.cos(angle) + second * np.sin(angle)
    known: Any = kind if kind in ("rectangle", "ellipse") else "polygon"
    return Region(tuple(zip(*scale.to_retention(corners), strict=True)), known, phase_s)


def shape_of(region: Region, scale: MapScale, phase_s: float) -> tuple[Floats, str]:
    """Return the data and type of the napari shape for a region."""
    corners = scale.to_world(*np.transpose(region.at_phase(phase_s).vertices))
    if region.kind == "ellipse" and len(corners) % 4 == 0:
        middle = corners.mean(axis=0)
        first, second = corners[0] - middle, corners[len(corners) // 4] - middle
        signs = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        return middle + signs @ np.array([first, second]), "ellipse"
    return corners, "rectangle" if region.kind == "rectangle" and len(corners) == 4 else "polygon"


def _warm_up(progress: object) -> None:
    """The first shapes make napari compile some of its geometry, which takes seconds."""
    box = np.array([(0, 0), (0, 9), (9, 9), (9, 0)], dtype=float)
    concave = np.array([(0, 0), (0, 9), (3, 3), (9, 0), (4, -2)], dtype=float)
    # A polygon is a path until it has three corners.
    Shapes([box, box, concave, box[:2]], shape_type=["rectangle", "ellipse", "polygon", "path"])
    Shapes(ndim=2)


class RegionDrawing:
    """A shapes layer that shows the regions given to `show`, and reports the user's changes.

    The owner keeps the regions, so deleting the layer deletes none.
    """

    drawn = Signal(object)
    edited = Signal(int, object)
    deleted = Signal(list)
    started = Signal()

    _is_warm = False

    def __init__(self, session: MapSession, layer_name: str, color: str = "white") -> None:
        self._session = session
        self._name, self._color = layer_name, color
        self._layer: Shapes | None = None
        self._regions: tuple[Region, ...] = ()
        self._shapes: list[Floats] = []
        self._shown: tuple[object, ...] = ()
        self._document: object = None
        self._mode: str | None = None
        self._tool: Tool | None = None
        self._is_writing = False
        self._reading = deferred(session.window, self._read)
        session.view.rescaled.connect(self._follow_map)
        session.changed.connect(self._follow_map)
        session.maps.changed.connect(self._follow_map)
        session.view.settled.connect(self._set_width)

    @property
    def layer(self) -> Shapes | None:
        is_there = self._layer is not None and self._layer in self._session.viewer.layers
        return self._layer if is_there else None

    def buttons(self) -> Box:
        """Return a row of tools."""
        tools = [button(k.title(), hint, partial(self.start, k)) for k, hint in _HINTS.items()]
        return row(*tools, button("Adjust", _ADJUST_HINT, self.edit))

    def show(self, regions: Sequence[Region]) -> None:
        self._regions, self._document = tuple(regions), self._session.active
        self._write()

    def start(self, kind: str) -> None:
        """Let the user draw one rectangle, ellipse or polygon."""
        session, shape = self._session, Shape(kind)

        def done(points: Floats) -> None:
            if (chrom := session.view.chrom) is not None:
                self.drawn.emit(region_from(shape, points, chrom.phase_s))

        self.stop()
        self._use(None)
        self._tool = Tool(shape, done)
        session.gestures.start(self._tool, _HINTS[kind])

    def edit(self) -> None:
        """Let the user move, resize and delete shapes."""
        if self._regions:
            self._use("select")
        self._session.say(_ADJUST_HINT if self._regions else "Draw a shape first.")

    def stop(self) -> None:
        """Give the mouse back to the map."""
        self._mode = None
        self._put_down_tool()
        if self.layer is not None:
            self.layer.mode = "pan_zoom"
            if self.layer is self._session.viewer.layers.selection.active:
                self._session.maps.select_layer()

    def remove(self) -> None:
        self._regions, self._mode = (), None
        self._put_down_tool()
        layer, self._layer = self.layer, None
        if layer is not None:
            self._session.layers.discard(layer)

    def _put_down_tool(self) -> None:
        if self._tool is not None and self._session.gestures.tool is self._tool:
            self._session.gestures.cancel()

    def _use(self, mode: str | None) -> None:
        self._put_down_tool()
        self.started.emit()
        self._session.surface.set_on(False)
        self._mode = mode
        self._write()

    def _follow_map(self) -> None:
        if self._document is not self._session.active:
            self._regions, self._document = (), self._session.active
        if self.layer is not None:
            self._write()

    def _on_warm(self, _: object) -> None:
        RegionDrawing._is_warm = True
        self._write()

    def _write(self) -> None:
        session, chrom = self._session, self._session.view.chrom
        if chrom is None or not session.maps.is_shown:
            self.remove()
            return
        if not RegionDrawing._is_warm:
            if self._regions and not session.jobs.is_running(self):
                session.jobs.start("Preparing the shapes", _warm_up, self._on_warm, key=self)
            return
        if self.layer is None:
            if self._regions or self._mode:
                session.pacer.add(self._add_layer, key=self)
            return
        layer: Any = self._layer
        state = (self._regions, session.view.scale, chrom.phase_s)
        if state != self._shown:
            self._shown = state
            shapes = [shape_of(region, *state[1:]) for region in self._regions]
            self._is_writing = True
            layer.selected_data = set()
            layer.data = []
            if shapes:
                data, kinds = map(list, zip(*shapes, strict=True))
                layer.add(data, shape_type=kinds, edge_width=self._width())
            self._is_writing = False
            self._shapes = [shape.copy() for shape in layer.data]
            layer.metadata[DOCUMENT_KEY] = session.active
        if self._mode is not None:
            session.viewer.layers.selection.active = layer
            layer.visible = True
            layer.mode, self._mode = self._mode, None
            session.canvas.setFocus()

    def _add_layer(self) -> None:
        session = self._session
        if self.layer is not None or not (self._regions or self._mode):
            return
        self._layer = layer = Shapes(
            ndim=2, name=self._name, opacity=1.0, blending="translucent_no_depth"
        )
        layer.text.visible = False
        layer.current_edge_color, layer.current_face_color = self._color, "#ffffff14"
        layer.current_edge_width = self._width()
        layer.events.data.connect(self._on_data)
        self._shown = ()
        session.layers.insert(layer, on_top=True)
        # Adding and filling the layer in one turn would freeze the window.
        session.pacer.add(self._write)

    def _width(self) -> float:
        return _OUTLINE_PX * self._session.view.world_per_px

    def _set_width(self) -> None:
        layer, width = self.layer, self._width()
        if layer is not None and not np.isclose(layer.current_edge_width, width, rtol=0.1):
            layer.current_edge_width = width
            layer.edge_width = [width] * layer.nshapes

    def _on_data(self, event: Any) -> None:
        if not self._is_writing and str(event.action) in ("added", "changed", "removed"):
            self._reading.start()

    def _read(self) -> None:
        """Compare the layer with what was written to it, and report the difference."""
        layer, view = self.layer, self._session.view
        if layer is None or view.chrom is None or self._session.is_closed:
            return
        old, new, kinds = self._shapes, list(layer.data), list(layer.shape_type)
        changed = [i for i, shape in enumerate(new) if i >= len(old) or not _same(shape, old[i])]
        regions = {
            i: region_of(new[i], kinds[i], view.scale, view.chrom.phase_s)
            for i in changed
            if len(new[i]) > 2 and np.ptp(new[i], axis=0).min() > _SMALLEST_PX * view.world_per_px
        }
        if len(new) < len(old):
            self.deleted.emit(_missing(old, new))
        elif len(new) > len(old):
            if regions:
                self.stop()
                self._session.say("")
            for index in sorted(regions.keys() - set(range(len(old)))):
                self.drawn.emit(regions[index])
        else:
            for index, region in regions.items():
                self.edited.emit(index, region)
        if changed or len(new) != len(old):
            # The owner may refuse a change, so its regions have the last word.
            self._shown = ()
            self._write()


def _same(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=1e-6, atol=0))


def _missing(old: list[Floats], new: list[Floats]) -> list[int]:
    left, gone = list(new), []
    for index, shape in enumerate(old):
        if left and _same(shape, left[0]):
            left.pop(0)
        else:
            gone.append(index)
    return gone
