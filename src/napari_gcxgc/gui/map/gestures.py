"""Drawing on the map with the mouse. It needs no layer, so it is ready at the first click."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QWidget

from napari_gcxgc.figures.marks import Lines, path_segments
from napari_gcxgc.gui.app.session import Session, Tone
from napari_gcxgc.gui.map.overlays import Level, Overlays
from napari_gcxgc.gui.map.pictures import is_foreign_selected
from napari_gcxgc.gui.map.view import CLICK_SLACK_PX, View
from napari_gcxgc.gui.napari_compat import EventWatcher
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.region import Region

_SKETCH = "Sketch"
_LEAST_LOOP_PX = 14
_Event, _Key, _Button, _Modifier = QEvent.Type, Qt.Key, Qt.MouseButton, Qt.KeyboardModifier


class Shape(StrEnum):
    """What is drawn. All but a polygon are dragged, or clicked at both ends."""

    RECTANGLE = "rectangle"
    ELLIPSE = "ellipse"
    POLYGON = "polygon"
    LINE = "line"


@dataclass(frozen=True)
class Tool:
    """`done` gets the mouse's points as (rt1_min, rt2_s); `preview` turns them into a path."""

    shape: Shape
    done: Callable[[Floats], object]
    preview: Callable[[Floats], Floats] | None = None
    cursor: Qt.CursorShape = Qt.CursorShape.CrossCursor


def region_from(shape: Shape, points: Floats, phase_s: float | None = None) -> Region:
    if shape is Shape.POLYGON:
        return Region(tuple(map(tuple, points)), phase_s=phase_s)
    make = Region.ellipse if shape is Shape.ELLIPSE else Region.rectangle
    (left, low), (right, high) = points.tolist()
    return make((left, right), (low, high), phase_s)


def _ring(shape: Shape, points: Floats) -> Floats:
    """Return the closed path of a shape that is being drawn."""
    if shape in (Shape.RECTANGLE, Shape.ELLIPSE):
        points = np.array(region_from(shape, points[[0, -1]]).vertices)
    return np.concatenate([points, points[:1]])


class Gestures:
    """Takes the left button from napari while a tool is in hand, or a modifier key is held.

    Each of `grips` returns the tool for dragging what lies at a point, if anything does. The
    right button drags a box to zoom to. `pointed` gives where the idle mouse is, or None.
    """

    started = Signal()
    pointed = Signal(object)
    enclosed = Signal(object)
    right_clicked = Signal(float, float, object)
    delete_pressed = Signal()

    def __init__(self, session: Session, canvas: QWidget, view: View, overlays: Overlays) -> None:
        self._session, self._canvas, self._view, self._overlays = session, canvas, view, overlays
        self.tool: Tool | None = None
        self.grips: list[Callable[[float, float], Tool | None]] = []
        self._points: list[Floats] = []
        self._is_down = self._has_prompt = self._starts_afresh = False
        self._clicked: Callable[[], object] | None = None
        self._right_at: Floats | None = None
        self._chrom: object = None
        EventWatcher(canvas, self._on_event).watch(canvas)
        session.changed.connect(self._follow_map)
        view.switched.connect(self._leave_in_3d)

    def start(self, tool: Tool, hint: str) -> None:
        """Hand the mouse to a tool, for one shape."""
        self.started.emit()
        self._take(tool)
        self._has_prompt = True
        self._session.say(f"{hint}  (Esc stops)", Tone.PROMPT)
        self._canvas.setFocus()

    def start_zooming(self) -> None:
        tool = Tool(Shape.RECTANGLE, self._zoom)
        self.start(tool, "Drag a box to zoom to. The right mouse button does that at any time.")

    def _zoom(self, corners: Floats) -> None:
        if np.ptp(self._view.to_canvas(*corners.T), axis=0).min() > CLICK_SLACK_PX:
            self._view.zoom_to(*np.sort(corners.T).tolist())

    def cancel(self) -> None:
        self._take(None)

    def _take(self, tool: Tool | None) -> None:
        self.tool, self._points, self._clicked, self._chrom = tool, [], None, self._view.chrom
        self._sketch(None)
        self.pointed.emit(None)
        self._set_cursor(tool)
        if self._has_prompt:
            self._has_prompt = False
            self._session.say("")

    def _set_cursor(self, tool: Tool | None) -> None:
        self._canvas.setCursor(tool.cursor if tool else Qt.CursorShape.ArrowCursor)

    def _follow_map(self) -> None:
        if self.tool is not None and self._chrom is not self._view.chrom:
            self.cancel()

    def _leave_in_3d(self) -> None:
        if not self._view.is_flat:
            self.cancel()

    @property
    def _is_free(self) -> bool:
        """Whether no tool of napari's, and no layer of others, has the mouse."""
        layer = self._session.viewer.layers.selection.active
        is_panning = layer is None or layer.mode == "pan_zoom"
        return is_panning and not is_foreign_selected(self._session.viewer)

    def _on_event(self, canvas: QWidget, event: Any) -> bool:
        kind = event.type()
        if kind == _Event.KeyPress:
            return self._view.shows_map and self._on_key(event.key())
        if kind in (_Event.Leave, _Event.Wheel):
            self.pointed.emit(None)
        handle = {
            _Event.MouseButtonPress: self._on_press,
            _Event.MouseButtonDblClick: self._on_double_click,
            _Event.MouseMove: self._on_move,
            _Event.MouseButtonRelease: self._on_release,
        }.get(kind)
        if handle is None or not self._view.shows_map:
            return False
        return handle(event, self._view.from_canvas(event.position().y(), event.position().x()))

    def _on_key(self, key: int) -> bool:
        erases = key in (_Key.Key_Delete, _Key.Key_Backspace)
        if self.tool is None:
            if erases and self._is_free:
                self.delete_pressed.emit()
            return erases and self._is_free
        if key == _Key.Key_Escape:
            self.cancel()
        elif key in (_Key.Key_Return, _Key.Key_Enter) and len(self._points) > 2:
            self._finish()
        elif erases:
            del self._points[-1:]
            self._show([])
        return True

    def _on_press(self, event: Any, point: Floats) -> bool:
        if event.button() == _Button.RightButton:
            self._right_at = point if self._is_free or self.tool else None
            return self._right_at is not None
        if event.button() != _Button.LeftButton:
            return False
        if self.tool is None and self._is_free:
            self._take_up(event.modifiers(), point)
        if self.tool is None:
            return False
        self._is_down = True
        if len(self._points) > 2 and self._apart_px(point, self._points[0]) <= 2 * CLICK_SLACK_PX:
            self._finish()
        elif not self._points or self._apart_px(point, self._points[-1]) > 1:
            self._points.append(point)
        self._starts_afresh = len(self._points) == 1
        return True

    def _take_up(self, keys: Any, point: Floats) -> None:
        """Shift draws a box and Ctrl a lasso. Without a drag, either adds to the selection."""
        adds = bool(keys & (_Modifier.ShiftModifier | _Modifier.ControlModifier))
        shape = Shape.RECTANGLE if keys & _Modifier.ShiftModifier else Shape.POLYGON
        if tool := self.selecting(shape) if adds else self._gripped(point):
            self._take(tool)
            self._clicked = partial(self._view.clicked.emit, *point.tolist(), adds)

    def _gripped(self, point: Floats) -> Tool | None:
        return next(filter(None, (grip(*point) for grip in self.grips)), None)

    def selecting(self, shape: Shape) -> Tool:
        """Return the tool that emits `enclosed` with its region."""
        return Tool(shape, lambda points: self.enclosed.emit(region_from(shape, points)))

    def _on_double_click(self, event: Any, point: Floats) -> bool:
        if self.tool is not None and len(self._points) > 2:
            self._is_down = True
            self._finish()
            return True
        return self._on_press(event, point)

    def _on_move(self, event: Any, point: Floats) -> bool:
        if self._right_at is not None and self.tool is None:
            self._sketch(_ring(Shape.RECTANGLE, np.array([self._right_at, point])))
        elif self.tool is None:
            if event.buttons() == _Button.NoButton and self._is_free:
                self._set_cursor(self._gripped(point))
                self.pointed.emit(point)
        elif self._points:
            is_tracing = self._is_down and self.tool.shape is Shape.POLYGON
            if is_tracing and self._apart_px(point, self._points[-1]) > CLICK_SLACK_PX:
                self._points.append(point)
            self._show([point])
        # napari reads out the position, and pans only if it has seen the press.
        return False

    def _on_release(self, event: Any, point: Floats) -> bool:
        if event.button() == _Button.RightButton and self._right_at is not None:
            start, self._right_at, had_tool = self._right_at, None, self.tool is not None
            self.cancel()
            if not had_tool and self._apart_px(start, point) > 2 * CLICK_SLACK_PX:
                self._zoom(np.array([start, point]))
            elif not had_tool:
                place = self._canvas.mapToGlobal(event.position().toPoint())
                self.right_clicked.emit(*point.tolist(), place)
            return True
        if event.button() != _Button.LeftButton or not self._is_down:
            return False
        self._is_down = False
        if self.tool is None or not self._points:
            return True
        size_px = np.ptp(self._view.to_canvas(*np.transpose([*self._points, point])), axis=0).max()
        if self.tool.shape is not Shape.POLYGON and size_px > CLICK_SLACK_PX:
            self._points = [self._points[0], point]
            self._finish()
        elif self._starts_afresh and len(self._points) > 2 and size_px > _LEAST_LOOP_PX:
            self._finish()
        elif clicked := self._clicked:
            self.cancel()
            clicked()
        return True

    def _apart_px(self, first: Floats, second: Floats) -> float:
        return float(np.hypot(*(self._view.to_canvas(*first) - self._view.to_canvas(*second))))

    def _show(self, hovered: list[Floats]) -> None:
        assert self.tool is not None
        shape, points = self.tool.shape, np.array([*self._points, *hovered]).reshape(-1, 2)
        if len(points) < 2:
            self._sketch(None)
        elif self.tool.preview:
            self._sketch(self.tool.preview(points[[0, -1]]))
        else:
            self._sketch(_ring(shape, points))

    def _sketch(self, path: Floats | None) -> None:
        marks = [] if path is None else [Lines(path_segments(path), width_px=1.5, has_rim=True)]
        self._overlays.put(_SKETCH, marks, Level.MOUSE)

    def _finish(self) -> None:
        assert self.tool is not None
        done, points = self.tool.done, np.array(self._points)
        self.cancel()
        done(points)
