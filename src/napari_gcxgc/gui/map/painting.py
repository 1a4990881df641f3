"""Painting marks with Qt: the one renderer of the screen.

napari would turn 100,000 sides into triangles anew in each frame, takes a tenth of a second to add
a layer, and has text that cannot be measured and so cannot be kept from overlapping.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFontMetrics, QImage, QPainter, QPainterPath, QPen, QPolygonF

from napari_gcxgc.figures.label_layout import MOST_TRIED, PADDING_PX, on_canvas, place_labels
from napari_gcxgc.figures.marks import (
    RIM_COLOUR,
    Areas,
    Label,
    Lines,
    Markers,
    Marks,
    Range,
    extent,
    turns,
)
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram

Plate = tuple[Label, QRectF]
"""A label, and its box relative to its point."""

# Qt has a quick way only for lines that are one pixel of the screen wide.
_MOST_WIDE_SEGMENTS = 4000
_UNFADED_MODULATION_PX = 6
_RINGS_A_PATH = 100
_RIM_PX = 0.8
_WIDEST_LABEL_PX = 190
_CROSS = np.array([(1, 1), (1, 4), (-1, 4), (-1, 1), (-4, 1), (-4, -1)]) / 4
_CORNERS = {
    "diamond": np.array([(1, 0), (0, 1)]),
    "square": np.array([(1, 1), (-1, 1)]) * 0.85,
    "cross": _CROSS,
    "x": _CROSS @ np.array([(1, 1), (-1, 1)]) / np.sqrt(2),
}
"""Half the corners of each symbol of radius 1. The others lie opposite."""


class Viewport(Protocol):
    """A part of a map on some pixels."""

    @property
    def chrom(self) -> Chromatogram | None: ...
    @property
    def shows_map(self) -> bool: ...
    def visible(self) -> tuple[Range, Range]: ...
    def to_canvas(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> Floats: ...


def box_of(view: Viewport, rt1_min: Range, rt2_s: Range) -> QRectF:
    (bottom, left), (top, right) = view.to_canvas(rt1_min, rt2_s).tolist()
    return QRectF(QPointF(left, top), QPointF(right, bottom)).normalized()


def drawn_markers(view: Viewport, markers: Markers) -> Ints:
    """Return the numbers of the markers that are drawn."""
    box = box_of(view, *view.visible())
    return markers.drawn(view.visible(), box.width(), box.height())


def paint_marks(painter: QPainter, view: Viewport, marks: Sequence[Marks]) -> None:
    """Paint areas, lines over them and markers on top. Labels must be placed first."""
    assert view.chrom is not None
    painter.setRenderHints(QPainter.RenderHint.Antialiasing)
    painter.setClipRect(box_of(view, *extent(view.chrom)))
    for areas in (each for each in marks if isinstance(each, Areas)):
        _paint_areas(painter, view, areas)
    for lines in (each for each in marks if isinstance(each, Lines)):
        _paint_lines(painter, view, lines)
    painter.setClipping(False)
    for markers in (each for each in marks if isinstance(each, Markers)):
        _paint_markers(painter, view, markers)


def place_plates(view: Viewport, marks: Sequence[Marks], metrics: QFontMetrics) -> list[Plate]:
    """Return as many labels as can be read beside the markers, the first ones first."""
    labels = [each for each in marks if isinstance(each, Label)]
    if not labels:
        return []
    box, points_px = box_of(view, *view.visible()), _points_px(view, labels)
    canvas_px = round(box.height()), round(box.width())
    seen = np.flatnonzero(on_canvas(points_px, canvas_px))[:MOST_TRIED]
    lines = (" ".join(labels[index].text.split()) for index in seen)
    texts = [metrics.elidedText(t, Qt.TextElideMode.ElideMiddle, _WIDEST_LABEL_PX) for t in lines]
    sizes = [(metrics.height() + 1, metrics.horizontalAdvance(t) + 2 * PADDING_PX) for t in texts]
    centred = {i for i, index in enumerate(seen) if labels[index].is_centred}
    marked = [each.points[drawn_markers(view, each)] for each in marks if isinstance(each, Markers)]
    marked_px = view.to_canvas(*np.concatenate([np.empty((0, 2)), *marked]).T)
    placed = place_labels(points_px[seen], np.array(sizes), marked_px, canvas_px, centred)
    return [
        (labels[seen[i]]._replace(text=texts[i]), QRectF(left, top, *sizes[i][::-1]))
        for i, (top, left) in placed.items()
    ]


def paint_plates(painter: QPainter, view: Viewport, plates: Sequence[Plate]) -> None:
    """Paint labels on dark plates, each with a line to its point."""
    points_px = _points_px(view, [label for label, _ in plates]).tolist()
    painter.setPen(QColor(255, 255, 255, 210))
    for (_, plate), (y, x) in zip(plates, points_px, strict=True):
        end = np.clip(0, (plate.left(), plate.top()), (plate.right(), plate.bottom()))
        painter.drawLine(QPointF(x, y), QPointF(x + end[0], y + end[1]))
    for (label, plate), (y, x) in zip(plates, points_px, strict=True):
        box = plate.translated(x, y)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(10, 12, 18, 205))
        painter.drawRoundedRect(box, 3, 3)
        painter.setPen(QColor(label.colour))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, label.text)


def _points_px(view: Viewport, labels: Sequence[Label]) -> Floats:
    return view.to_canvas([each.rt1_min for each in labels], [each.rt2_s for each in labels])


def _rgba(colour: Any, count: int) -> Ints:
    """Return one colour, or one for each item, as the numbers that Qt takes."""
    if not isinstance(colour, str) and isinstance(colour[0], str):
        # napari takes a long while over a long list of names.
        names, which = np.unique(np.asarray(colour, dtype=str), return_inverse=True)
        return _rgba(transform_color(names.tolist()), names.size)[which]
    levels = np.rint(255 * transform_color(colour)).astype(np.int64)
    return np.broadcast_to(levels @ (1 << 16, 1 << 8, 1, 1 << 24), count)


def _colour(text: str) -> QColor:
    return QColor.fromRgba(int(_rgba(text, 1)[0]))


def _path(points_px: Floats, connect: Any) -> QPainterPath:
    from pyqtgraph import arrayToQPath

    return arrayToQPath(points_px[:, 1], points_px[:, 0], connect, finiteCheck=False)


def _seen(view: Viewport, lows: Floats, highs: Floats) -> Iterator[tuple[Floats, Ints]]:
    """Yield each shift across the fold's edge, and which boxes it brings into view."""
    assert view.chrom is not None
    (left, right), (bottom, top) = view.visible()
    bottom, top = max(bottom, 0), min(top, view.chrom.period_s)
    for turn in turns(view.chrom.period_s):
        is_seen = (highs[:, 1] >= bottom - turn[1]) & (lows[:, 1] <= top - turn[1])
        is_seen &= (highs[:, 0] >= left - turn[0]) & (lows[:, 0] <= right - turn[0])
        yield turn, np.flatnonzero(is_seen)


def _paint_lines(painter: QPainter, view: Viewport, lines: Lines) -> None:
    assert view.chrom is not None
    if not len(lines.segments):
        return
    first, last = lines.segments[:, 0], lines.segments[:, 1]
    seen = list(_seen(view, np.minimum(first, last), np.maximum(first, last)))
    ends = np.concatenate([lines.segments[which] + turn for turn, which in seen])
    ends_px = view.to_canvas(ends[..., 0], ends[..., 1])
    colours = _rgba(lines.colour, len(first))[np.concatenate([which for _, which in seen])]
    modulation_px = view.chrom.period_s / 60 * box_of(view, (0, 1), (0, 1)).width()
    strength = np.clip(modulation_px / _UNFADED_MODULATION_PX, 0.6, 1) if lines.fades else 1
    is_wide = len(ends) <= _MOST_WIDE_SEGMENTS and strength == 1

    def stroke(which: Any, colour: QColor, width_px: float) -> None:
        pen = QPen(colour, width_px)
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
        painter.strokePath(_path(ends_px[which].reshape(-1, 2), "pairs"), pen)

    if lines.has_rim and is_wide:
        stroke(slice(None), _colour(RIM_COLOUR), lines.width_px + 2 * _RIM_PX)
    for rgba in dict.fromkeys(colours.tolist()):
        colour = QColor.fromRgba(rgba)
        colour.setAlphaF(strength * colour.alphaF())
        stroke(colours == rgba, colour, lines.width_px if is_wide else 0)


def _paint_areas(painter: QPainter, view: Viewport, areas: Areas) -> None:
    if not len(areas.polygons):
        return
    corners = np.concatenate(areas.polygons)
    starts = np.cumsum([0, *map(len, areas.polygons)])[:-1]
    boxes = np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)
    for turn, which in _seen(view, *boxes):
        # Filling a path takes Qt more than twice as long for twice as many rings.
        for first in range(0, which.size, _RINGS_A_PATH):
            rings = [areas.polygons[index] for index in which[first : first + _RINGS_A_PATH]]
            goes_on = np.ones(sum(map(len, rings)), dtype=np.int32)
            goes_on[np.cumsum(list(map(len, rings))) - 1] = 0
            path = _path(view.to_canvas(*(np.concatenate(rings) + turn).T), goes_on)
            path.setFillRule(Qt.FillRule.WindingFill)
            painter.fillPath(path, _colour(areas.colour))


def _paint_markers(painter: QPainter, view: Viewport, markers: Markers) -> None:
    drawn, count = drawn_markers(view, markers), len(markers.points)
    if not drawn.size:
        return
    ratio = painter.device().devicePixelRatioF()
    sizes_px = (np.rint(2 * np.broadcast_to(markers.size_px, count)[drawn]) / 2).tolist()
    colours = _rgba(markers.colour, count)[drawn].tolist()
    places_px = view.to_canvas(*markers.points[drawn].T).tolist()
    for (y, x), size_px, rgba in zip(places_px, sizes_px, colours, strict=True):
        stamp = _stamp(markers.symbol, markers.hollow, size_px, rgba, ratio)
        half_px = stamp.width() / ratio / 2
        painter.drawImage(QPointF(x - half_px, y - half_px), stamp)


@lru_cache(maxsize=1024)
def _stamp(symbol: str, is_hollow: bool, size_px: float, rgba: int, ratio: float) -> QImage:
    """Return a picture of one marker. Copying it is many times quicker than drawing it again."""
    side = round(ratio * (size_px + 4)) | 1
    stamp = QImage(side, side, QImage.Format.Format_ARGB32_Premultiplied)
    stamp.setDevicePixelRatio(ratio)
    stamp.fill(Qt.GlobalColor.transparent)
    shape, radius_px = QPainterPath(), size_px / 2 - _RIM_PX / 2
    if symbol == "disc":
        shape.addEllipse(QPointF(0, 0), radius_px, radius_px)
    else:
        corners = radius_px * np.concatenate([_CORNERS[symbol], -_CORNERS[symbol]])
        shape.addPolygon(QPolygonF([QPointF(x, y) for x, y in corners.tolist()]))
        shape.closeSubpath()
    painter, colour, line_px = QPainter(stamp), QColor.fromRgba(rgba), 1.5 * is_hollow
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.translate(side / ratio / 2, side / ratio / 2)
    rim = _colour(RIM_COLOUR)
    rim.setAlphaF(rim.alphaF() * colour.alphaF())
    painter.strokePath(shape, QPen(rim, line_px + 2 * _RIM_PX))
    if is_hollow:
        painter.strokePath(shape, QPen(colour, line_px))
    else:
        painter.fillPath(shape, colour)
    painter.end()
    return stamp
