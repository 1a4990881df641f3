"""One of the maps side by side, with the mouse on it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from psygnal import Signal
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_gcxgc.figures.marks import Range
from napari_gcxgc.figures.pictures import Panel, Picture, resampled
from napari_gcxgc.gui.map.painting import box_of, paint_marks, paint_plates, place_plates
from napari_gcxgc.gui.map.view import CLICK_SLACK_PX
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram

_ZOOM_A_NOTCH = 1.25
_NOTCH_EIGHTHS_OF_A_DEGREE = 120


class Pane(QWidget):
    """Shows what it is given, and says which part the mouse asks for, as axes × (low, high)."""

    asked = Signal(object)
    pointed = Signal(object)
    clicked = Signal(object)

    shows_map = True

    def __init__(self, panel: Panel, picture: Picture, part: tuple[Range, Range]) -> None:
        super().__init__()
        self._pressed_at: Floats | None = None
        self._pressed_px = QPointF()
        self._crosshair: Floats | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(60, 60)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setStyleSheet("font-size: 11px;")
        self.show_map(panel, picture, part)

    @property
    def chrom(self) -> Chromatogram:
        return self.panel.chrom

    def show_map(self, panel: Panel, picture: Picture, part: tuple[Range, Range]) -> None:
        self.panel, self.picture, self._part = panel, picture, part
        self._painted: QImage | None = None
        self.update()

    def show_crosshair(self, point: Floats | None) -> None:
        self._crosshair = point
        self.update()

    def visible(self) -> tuple[Range, Range]:
        return self._part

    def to_canvas(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> Floats:
        """Return pixels, with (y, x) along the last axis."""
        (left, right), (bottom, top) = self._part
        y = np.subtract(top, rt2_s) / (top - bottom) * self.height()
        x = np.subtract(rt1_min, left) / (right - left) * self.width()
        return np.stack(np.broadcast_arrays(y, x), axis=-1)

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._painted is None:
            self._painted = self._paint()
        painter = QPainter(self)
        painter.drawImage(0, 0, self._painted)
        if self._crosshair is not None:
            painter.setPen(QPen(QColor(255, 255, 255, 150), 1))
            y, x = self.to_canvas(*self._crosshair).tolist()
            if self._pressed_at is None:
                painter.drawLine(QPointF(x, 0), QPointF(x, self.height()))
                painter.drawLine(QPointF(0, y), QPointF(self.width(), y))
            else:
                painter.drawRect(box_of(self, *np.transpose([self._pressed_at, self._crosshair])))
        painter.end()

    def resizeEvent(self, event: Any) -> None:
        self._painted = None

    def leaveEvent(self, event: Any) -> None:
        self.pointed.emit(None)

    def wheelEvent(self, event: Any) -> None:
        factor = _ZOOM_A_NOTCH ** (-event.angleDelta().y() / _NOTCH_EIGHTHS_OF_A_DEGREE)
        point = self._point(event)[:, None]
        self.asked.emit(point + (self._part - point) * factor)

    def mousePressEvent(self, event: Any) -> None:
        self._pressed_at, self._pressed_px = self._point(event), QPointF(event.position())

    def mouseMoveEvent(self, event: Any) -> None:
        if self._pressed_at is not None and event.buttons() & Qt.MouseButton.LeftButton:
            self.asked.emit(self._part + (self._pressed_at - self._point(event))[:, None])
            self.pointed.emit(None)
        else:
            self.pointed.emit(self._point(event))

    def mouseReleaseEvent(self, event: Any) -> None:
        start, self._pressed_at = self._pressed_at, None
        if start is not None and event.button() == Qt.MouseButton.RightButton:
            part = np.sort(np.transpose([start, self._point(event)]))
            if np.ptp(self.to_canvas(*part), axis=0).min() > CLICK_SLACK_PX:
                self.asked.emit(part)
        elif (event.position() - self._pressed_px).manhattanLength() <= CLICK_SLACK_PX:
            self.clicked.emit(self._point(event))

    def _point(self, event: Any) -> Floats:
        (left, right), (bottom, top), place = *self._part, event.position()
        across, down = place.x() / self.width(), place.y() / self.height()
        return np.array([left + across * (right - left), top - down * (top - bottom)])

    def _paint(self) -> QImage:
        ratio, picture = self.devicePixelRatioF(), self.picture
        width, height = round(ratio * self.width()), round(ratio * self.height())
        values = resampled(self.chrom, picture.image, self._part, width, height)[::-1]
        table = np.vstack([255 * picture.colours, (0, 0, 0, 255)]).astype(np.uint8)
        steps = np.nan_to_num(picture.scale.fraction(values) * (len(table) - 2), nan=-1)
        rgba = table[steps.astype(np.intp)].tobytes()
        image = QImage(rgba, width, height, QImage.Format.Format_RGBA8888).copy()
        image.setDevicePixelRatio(ratio)
        painter, marks = QPainter(image), self.panel.marks
        painter.setFont(self.font())
        paint_marks(painter, self, marks)
        paint_plates(painter, self, place_plates(self, marks, self.fontMetrics()))
        painter.end()
        return image
