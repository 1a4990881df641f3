"""The colours of the map, with the signal that each stands for, and the contrast slider."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from magicgui.widgets import Slider
from qtpy.QtCore import QPointF, QRectF, QSize, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent, QPalette
from qtpy.QtWidgets import QSizePolicy, QSlider, QWidget

from napari_gcxgc.figures.colour_scale import ColourScale, tick_text
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.widgets.controls import set_quietly, tip
from napari_gcxgc.model.arrays import Floats

CONTRAST_TIP = "Right brings out small peaks, left the tops of large ones."

_STEPS_A_DECADE = 40
_BAR_PX = 9
_PX_A_TICK = 48


class FactorSlider(Slider):
    """A slider for a factor, with 1 in the middle."""

    def __init__(self, tooltip: str, decades: float, slot: Callable[[float], object]) -> None:
        steps = round(decades * _STEPS_A_DECADE)
        super().__init__(value=0, min=-steps, max=steps, readout=False, tooltip=tip(tooltip))
        self.min_width, self.max_width = 60, 130
        # A hand moves faster than a map is drawn; only the latest place counts.
        applying = deferred(self.native, lambda: slot(self.factor))
        self.changed.connect(lambda: applying.start())

    @property
    def factor(self) -> float:
        return float(10 ** (self.value / _STEPS_A_DECADE))

    def show_factor(self, factor: float) -> None:
        if not self.native.findChild(QSlider).isSliderDown():
            steps = round(math.log10(factor) * _STEPS_A_DECADE)
            set_quietly(self, min(max(steps, self.min), self.max))


class ColourBar(QWidget):
    """One strip for each picture on show. Several ions have a scale each, given in the tooltip."""

    def __init__(self) -> None:
        super().__init__()
        self._strips: Sequence[tuple[ColourScale, Floats]] = ()
        self.setStyleSheet("font-size: 10px;")
        self.setFixedHeight(_BAR_PX + 15)
        self.setMinimumWidth(110)
        self.setMaximumWidth(330)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(300, self.height())

    def labelled_ticks(self) -> list[tuple[float, str]]:
        """Return the place, from 0 to 1, and the text of each tick."""
        scales = [scale for scale, _ in self._strips]
        if len(set(scales)) != 1:
            return [(0.5, "each ion to its own scale")] if scales else []
        ticks = scales[0].ticks(max(self.width() // _PX_A_TICK, 3))
        return list(zip(scales[0].fraction(ticks).tolist(), map(tick_text, ticks), strict=True))

    def show_scales(self, strips: Sequence[tuple[ColourScale, Floats]]) -> None:
        """Take each scale with its colours."""
        self._strips = strips
        self.setToolTip("\n".join(f"{s.low:.5g} to {s.high:.5g}, {s.kind}" for s, _ in strips))
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, width = QPainter(self), self.width() - 1
        for number, (_, table) in enumerate(self._strips):
            gradient, colours = QLinearGradient(0, 0, width, 0), table[::5]
            for place, rgba in zip(np.linspace(0, 1, len(colours)), colours.tolist(), strict=True):
                gradient.setColorAt(place, QColor.fromRgbF(*rgba[:3]))
            strip_px = _BAR_PX / len(self._strips)
            painter.fillRect(QRectF(0, number * strip_px, width, strip_px), gradient)
        painter.setPen(self.palette().color(QPalette.ColorRole.WindowText))
        for place, text in self.labelled_ticks():
            x, text_px = place * width, self.fontMetrics().horizontalAdvance(text) + 2
            painter.drawLine(QPointF(x, _BAR_PX), QPointF(x, _BAR_PX + 2))
            box = QRectF(min(max(x - text_px / 2, 0), width - text_px), _BAR_PX + 2, text_px, 13)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        painter.end()
