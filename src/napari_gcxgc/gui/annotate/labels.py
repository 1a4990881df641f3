"""Names on dark plates over the map.

napari's own text has no background, so it cannot be read on a bright peak, and it cannot be
measured, so it cannot be kept from overlapping. Hence a transparent widget over the canvas.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_gcxgc.model.arrays import Bools, Floats

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session

_CELL_PX = 3
_APEX_PX = 5
_PADDING_PX = 3
_GAPS_PX = (9, 22, 36)
_WIDEST_PX = 190
_MOST_TRIED = 250
_MOST_OF_CANVAS = 0.13
# On a crowded map there is no room between the apexes, so the first few labels may cover some.
_ALWAYS_PLACED = 12


class Label(NamedTuple):
    text: str
    rt1_min: float
    rt2_s: float
    color: str = "white"


def place_labels(
    points_px: Floats, sizes_px: Floats, apexes_px: Floats, canvas_px: Sequence[int]
) -> dict[int, Floats]:
    """Return, for the labels that fit, the top left corner relative to their point.

    All is in (y, x). Earlier labels choose first. None touches another or leaves the canvas.
    """
    shape = tuple(np.array(canvas_px) // _CELL_PX + 1)
    labelled, marked = np.zeros((2, *shape), dtype=bool)
    reach = np.arange(-_APEX_PX, _APEX_PX + 1, _CELL_PX)
    y, x = apexes_px[_on_canvas(apexes_px, canvas_px)].T
    rows = ((y[:, None] + reach) // _CELL_PX).astype(int).clip(0, shape[0] - 1)
    columns = ((x[:, None] + reach) // _CELL_PX).astype(int).clip(0, shape[1] - 1)
    marked[rows[:, :, None], columns[:, None, :]] = True
    placed: dict[int, Floats] = {}
    room_px2 = _MOST_OF_CANVAS * canvas_px[0] * canvas_px[1]
    for index in np.flatnonzero(_on_canvas(points_px, canvas_px))[:_MOST_TRIED]:
        point, size = points_px[index], sizes_px[index]
        corners = np.clip(point + _offsets(*size), 0, np.maximum(canvas_px - size, 0))
        ends = np.clip(point, corners, corners + size)
        cells = _cells(corners, corners + size)
        leaders = _cells(np.minimum(point, ends), np.maximum(point, ends))
        # A line that passed under another label would seem to end there.
        free = [
            i
            for i, (box, leader) in enumerate(zip(cells, leaders, strict=True))
            if not (labelled[box].any() or labelled[leader].any())
        ]
        fallback = free[0] if free and len(placed) < _ALWAYS_PLACED else None
        chosen = next((i for i in free if not marked[cells[i]].any()), fallback)
        if chosen is not None:
            labelled[cells[chosen]] = labelled[leaders[chosen]] = True
            placed[int(index)] = corners[chosen] - point
            if (room_px2 := room_px2 - size.prod()) < 0:
                break
    return placed


def _cells(lows_px: Floats, highs_px: Floats) -> list[tuple[slice, slice]]:
    firsts, lasts = (np.floor_divide(px, _CELL_PX).astype(int) for px in (lows_px, highs_px))
    return [np.s_[a : c + 1, b : d + 1] for a, b, c, d in np.hstack([firsts, lasts]).tolist()]


def _on_canvas(points_px: Floats, canvas_px: Sequence[int]) -> Bools:
    return np.asarray(((points_px >= 0) & (points_px <= canvas_px)).all(axis=1))


def _offsets(height: float, width: float) -> Floats:
    """Above and below, centred or to either side, ever further away; then right and left."""
    offsets = [
        (top, left)
        for gap in _GAPS_PX
        for left in (-width / 2, -_PADDING_PX, _PADDING_PX - width)
        for top in (-gap - height, gap)
    ]
    return np.array([*offsets, (-height / 2, _GAPS_PX[0]), (-height / 2, -_GAPS_PX[0] - width)])


class LabelSheet(QWidget):
    """Paints labels where their points are, through every pan and zoom."""

    def __init__(self, session: "Session") -> None:
        super().__init__(session.canvas)
        self._session = session
        self.shown: list[tuple[Label, QRectF]] = []
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent; font-size: 11px;")
        self.hide()
        self.lower()
        session.view.moved.connect(self._follow)

    def show_labels(self, labels: Sequence[Label], apexes_px: Floats) -> None:
        """Show as many as can be read, the first ones first."""
        self.shown = []
        if labels:
            self.ensurePolished()
            canvas, metrics = self._session.canvas, self.fontMetrics()
            canvas_px, points_px = (canvas.height(), canvas.width()), self._points(labels)
            seen = np.flatnonzero(_on_canvas(points_px, canvas_px))[:_MOST_TRIED]
            lines = (" ".join(labels[index].text.split()) for index in seen)
            texts = [metrics.elidedText(t, Qt.TextElideMode.ElideMiddle, _WIDEST_PX) for t in lines]
            sizes = [
                (metrics.height() + 1, metrics.horizontalAdvance(t) + 2 * _PADDING_PX)
                for t in texts
            ]
            placed = place_labels(points_px[seen], np.array(sizes), apexes_px, canvas_px)
            self.shown = [
                (labels[seen[i]]._replace(text=texts[i]), QRectF(left, top, *sizes[i][::-1]))
                for i, (top, left) in placed.items()
            ]
        self.setVisible(bool(self.shown))
        self._follow()

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self.shown or self._session.is_closed:
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        points_px = self._points([label for label, _ in self.shown]).tolist()
        for (_, plate), (y, x) in zip(self.shown, points_px, strict=True):
            end = np.clip(0, (plate.left(), plate.top()), (plate.right(), plate.bottom()))
            painter.setPen(QColor(255, 255, 255, 210))
            painter.drawLine(QPointF(x, y), QPointF(x + end[0], y + end[1]))
        for (label, plate), (y, x) in zip(self.shown, points_px, strict=True):
            box = plate.translated(x, y)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(10, 12, 18, 205))
            painter.drawRoundedRect(box, 3, 3)
            painter.setPen(QColor(label.color))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, label.text)
        painter.end()

    def _points(self, labels: Sequence[Label]) -> Floats:
        rt1_min, rt2_s = [label.rt1_min for label in labels], [label.rt2_s for label in labels]
        return self._session.view.to_canvas(rt1_min, rt2_s)

    def _follow(self) -> None:
        if self.shown:
            self.setGeometry(self._session.canvas.rect())
            self.update()
