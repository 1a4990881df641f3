"""Retention axes along the edges of the canvas."""

import math

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QPainter, QPaintEvent, QPalette
from qtpy.QtWidgets import QWidget

from napari_gcxgc.figures.marks import extent
from napari_gcxgc.gui.map.painting import Viewport

_TICK_PX = 5
_Align = Qt.AlignmentFlag


def ticks(low: float, high: float, most: float) -> dict[float, str]:
    """Return at most about so many round values from `low` to `high`, with their labels."""
    if not high > low:
        return {}
    least_step = (high - low) / max(most, 1)
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(decade * m for m in (1, 2, 5, 10) if decade * m >= least_step * 0.999)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return {count * step: f"{count * step:.{decimals}f}" for count in counts}


class Ruler(QWidget):
    """The first dimension's axis, below the canvas, or the second's, to its left."""

    def __init__(self, view: Viewport, dimension: int, parent: QWidget) -> None:
        super().__init__(parent)
        self._view = view
        self._is_first = dimension == 1
        self.title = "First dimension (min)" if self._is_first else "Second dimension (s)"
        line_px = self.fontMetrics().height()
        self.thickness_px = 2 * line_px + 7 if self._is_first else 3 * line_px + 8

    def labelled_ticks(self) -> list[tuple[float, str]]:
        """Return the pixel along the ruler and the text of each tick."""
        values = self._ticks(self.width() / 75 if self._is_first else self.height() / 50)
        return list(zip(self._pixels(list(values)), values.values(), strict=True))

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._view.shows_map:
            return
        painter = QPainter(self)
        painter.setPen(self.palette().color(QPalette.ColorRole.WindowText))
        line_px, width, height = self.fontMetrics().height(), self.width(), self.height()
        labelled = self.labelled_ticks()
        for pixel, text in labelled:
            self._draw_tick(painter, pixel, _TICK_PX)
            if self._is_first:
                half = self.fontMetrics().horizontalAdvance(text) / 2 + 1
                left = min(max(pixel - half, 0), width - 2 * half)
                painter.drawText(
                    QRectF(left, _TICK_PX, 2 * half, line_px), _Align.AlignCenter, text
                )
            else:
                top = min(max(pixel - line_px / 2, 0), height - line_px)
                box = QRectF(0, top, width - _TICK_PX - 3, line_px)
                painter.drawText(box, _Align.AlignRight | _Align.AlignVCenter, text)
        if len(labelled) > 1:
            first, step = labelled[0][0], (labelled[1][0] - labelled[0][0]) / 5
            low, high = sorted(self._pixels(list(self._span())))
            for pixel in first + step * np.arange(-4, 5 * len(labelled)):
                if low <= pixel <= high:
                    self._draw_tick(painter, pixel, 2)
        if self._is_first:
            box = QRectF(0, height - line_px - 1, width, line_px)
        else:
            painter.rotate(-90)
            box = QRectF(-height, 0, height, line_px)
        painter.drawText(box, _Align.AlignCenter, self.title)
        painter.end()

    def _span(self) -> tuple[float, float]:
        """Return the times that are both on screen and on the map."""
        assert self._view.chrom is not None
        axis = 0 if self._is_first else 1
        (low, high), (start, end) = self._view.visible()[axis], extent(self._view.chrom)[axis]
        return max(low, start), min(high, end + (end - start) * 0.003)

    def _ticks(self, most: float) -> dict[float, str]:
        low, high = self._span()
        visible = self._view.visible()[0 if self._is_first else 1]
        return ticks(low, high, most * (high - low) / (visible[1] - visible[0]))

    def _pixels(self, values: list[float]) -> list[float]:
        if self._is_first:
            return self._view.to_canvas(values, 0.0)[:, 1].tolist()
        return self._view.to_canvas(0.0, values)[:, 0].tolist()

    def _draw_tick(self, painter: QPainter, pixel: float, length_px: int) -> None:
        if self._is_first:
            painter.drawLine(QPointF(pixel, 0), QPointF(pixel, length_px))
        else:
            painter.drawLine(QPointF(self.width() - length_px, pixel), QPointF(self.width(), pixel))
