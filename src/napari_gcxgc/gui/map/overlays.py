"""All that is drawn over the map, on one transparent widget."""

import time
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter, QPaintEvent, QPixmap
from qtpy.QtWidgets import QWidget

from napari_gcxgc.figures.marks import Label, Lines, Markers, Marks, Range
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.painting import Plate, box_of, paint_marks, paint_plates, place_plates
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.model.chromatogram import Chromatogram

_QUICK_PAINT_S = 0.02


class Level(IntEnum):
    """Higher marks lie on top, and their labels choose first."""

    RUN = 0
    DOCK = 1
    SELECTION = 2
    MOUSE = 3


class Overlays(QWidget):
    """Marks by name. They vanish with the map that they were made for.

    They are painted once into a picture, which moves with the map until there is time to paint
    it again. What follows the mouse is painted over that.
    """

    def __init__(self, session: Session, canvas: QWidget, view: View) -> None:
        super().__init__(canvas)
        self._view = view
        self._marks: dict[str, tuple[Chromatogram | None, Level, Sequence[Marks]]] = {}
        self._picture: tuple[QPixmap, tuple[Range, Range], object] | None = None
        self.plates: list[Plate] = []
        self._is_quick = True
        self._painting = deferred(self, self._paint)
        self._renewing = deferred(self, self._renew)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent; font-size: 11px;")
        self.lower()
        self.hide()
        view.moved.connect(self._follow)
        view.settled.connect(self._renew_soon)
        view.switched.connect(self._renew_soon)
        session.changed.connect(self._forget_other_maps)

    def put(self, name: str, marks: Sequence[Marks], level: Level = Level.DOCK) -> None:
        """Draw marks in place of those of that name."""
        if marks or self.shown(name):
            self._marks[name] = (self._view.chrom, level, marks)
            if level is Level.MOUSE:
                self._show()
            else:
                self._renew_soon()

    def points(
        self,
        name: str,
        rt1_min: ArrayLike,
        rt2_s: ArrayLike,
        *,
        color: Any = "white",
        labels: Sequence[str] = (),
        **look: Any,
    ) -> None:
        """Draw `Markers`, with a text beside each if there are labels."""
        points = np.column_stack([rt1_min, rt2_s]).astype(np.float64)
        texts = [Label(text.strip(), *at) for text, at in zip(labels, points, strict=False) if text]
        self.put(name, [Markers(points, color, **look), *texts])

    def lines(self, name: str, segments: ArrayLike, *, color: Any = "white", **look: Any) -> None:
        """Draw `Lines`. They continue across the fold's edge."""
        self.put(name, [Lines(np.asarray(segments, dtype=float).reshape(-1, 2, 2), color, **look)])

    def remove(self, *names: str) -> None:
        for name in names:
            self.put(name, ())

    def shown(self, name: str) -> Sequence[Marks]:
        chrom, _, marks = self._marks.get(name, (None, None, ()))
        return marks if chrom is self._view.chrom else ()

    def everything(self, up_to: Level = Level.SELECTION) -> list[Marks]:
        """Return the marks from the lowest level up, and then the labels from the highest down."""
        levels = [self._at(level) for level in Level if level <= up_to]
        return [
            *(each for marks in levels for each in marks if not isinstance(each, Label)),
            *(each for marks in levels[::-1] for each in marks if isinstance(each, Label)),
        ]

    def paintEvent(self, event: QPaintEvent) -> None:
        view = self._view
        if not view.shows_map:
            return
        painter = QPainter(self)
        is_current = self._picture is not None and self._picture[2] is view.chrom
        if self._picture is not None and is_current:
            pixmap, part, _ = self._picture
            painter.drawPixmap(box_of(view, *part), pixmap, QRectF(pixmap.rect()))
        fleeting = self._at(Level.MOUSE)
        paint_marks(painter, view, fleeting)
        plates = place_plates(view, fleeting, self.fontMetrics())
        paint_plates(painter, view, [*(self.plates if is_current else ()), *plates])
        painter.end()

    def _at(self, level: Level) -> list[Marks]:
        names = [name for name, (_, own, _) in self._marks.items() if own is level]
        return [each for name in names for each in self.shown(name)]

    def _forget_other_maps(self) -> None:
        for name in [name for name, held in self._marks.items() if held[0] is not self._view.chrom]:
            del self._marks[name]
            self._renew_soon()

    def _renew_soon(self) -> None:
        self._renewing.start()

    def _follow(self) -> None:
        self._show()
        if self._is_quick:
            self._painting.start()

    def _show(self) -> None:
        self.setGeometry(self.parentWidget().rect())
        self.setVisible(self._picture is not None or bool(self._at(Level.MOUSE)))
        self.update()

    def _renew(self) -> None:
        """Labels are placed only here, or they would jump about while the map moves."""
        self.ensurePolished()
        marks = self.everything() if self._view.shows_map else []
        self.plates = place_plates(self._view, marks, self.fontMetrics())
        self._paint()

    def _paint(self) -> None:
        view, marks, started_s = self._view, self.everything(), time.perf_counter()
        self._painting.stop()
        self._picture = None
        if marks and view.shows_map:
            ratio = self.devicePixelRatioF()
            pixmap = QPixmap(self.parentWidget().size() * ratio)
            pixmap.setDevicePixelRatio(ratio)
            pixmap.fill(Qt.GlobalColor.transparent)
            painter = QPainter(pixmap)
            paint_marks(painter, view, marks)
            painter.end()
            self._picture = (pixmap, view.visible(), view.chrom)
        self._is_quick = time.perf_counter() - started_s < _QUICK_PAINT_S
        self._show()
