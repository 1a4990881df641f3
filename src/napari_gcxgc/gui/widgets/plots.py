"""pyqtgraph plots in the colours of napari's theme."""

from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from qtpy.QtCore import QEvent, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPalette
from qtpy.QtWidgets import QMenu, QSizePolicy

from napari_gcxgc.gui.widgets.controls import tip
from napari_gcxgc.gui.widgets.dialogs import suggested_path
from napari_gcxgc.gui.widgets.figure_export import Drawing, copy_drawing, save_drawing
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.ions import labelled_ions, mz_text, visible_range
from napari_gcxgc.model.spectrum import Spectrum

COLORS = ("#3d9be9", "#f08c1a", "#2fb170", "#e5566d", "#a07be0", "#1fb5b8", "#c9a400", "#8a94a0")
"""Line colours that read on a dark and on a light background."""

GREY = COLORS[-1]

_STICK_REACH_PX = 6
_SAVED_DPI = 300
_ROOM_FOR_LABELS = 1.3
_DOWNSAMPLE_ABOVE = 5000
_HELP = "Drag to pan, scroll to zoom, double-click to see all, right-click to save."
_COUNTED = ("Run", "Components")


class _Axis(pg.AxisItem):
    is_count = False

    def tickValues(self, minVal: float, maxVal: float, size: float) -> list[Any]:
        levels = super().tickValues(minVal, maxVal, size)
        if not self.is_count:
            return list(levels)
        whole = [(step, [v for v in values if np.isclose(v, round(v))]) for step, values in levels]
        return [(max(step, 1), values) for step, values in whole]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        largest = max(map(abs, values), default=0.0)
        if self.logMode or largest < 1e4 or spacing < largest / 500:
            return super().tickStrings(values, scale, spacing)
        factor, prefix = (
            (1e9, "G") if largest >= 1e9 else (1e6, "M") if largest >= 1e6 else (1e3, "k")
        )
        return [f"{value / factor:g}{prefix}" if value else "0" for value in values]


class Plot(pg.PlotWidget):
    """A plot for a dock. Drag pans, the wheel zooms, and a double click shows all again.

    A right click saves it as a figure, in a file named after `title`.
    """

    ion_clicked = Signal(float)

    def __init__(self, x_label: str = "", y_label: str = "", *, title: str = "plot") -> None:
        axes = {side: _Axis(side) for side in ("left", "bottom")}
        super().__init__(background=None, axisItems=axes, enableMenu=False)
        # PlotWidget copies this method of its PlotItem onto the instance, over ours.
        del self.clear
        self._axes = axes
        self._texts: list[pg.TextItem] = []
        self._spectra: list[tuple[Floats, Floats]] = []
        self._ion_labels: list[pg.TextItem] = []
        self._series: list[dict[str, Any]] = []
        self._labels, self._title = (x_label, y_label), title
        self.menu = QMenu(self)
        self.menu.addAction("Save as a figure…", self._save)
        self.menu.addAction("Copy", lambda: copy_drawing(self, self._drawing(), _SAVED_DPI))
        self.scene().sigMouseClicked.connect(self._on_click)
        self._ink = QColor(GREY)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumHeight(110)
        self.setToolTip(tip(_HELP))
        self.plotItem.hideButtons()
        self.plotItem.vb.sigRangeChangedManually.connect(self._fit_visible_ions)
        self.plotItem.layout.setContentsMargins(0, 4, 8, 6)
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=1, maxTextLevel=1, tickLength=4)
        # The axis grows with its numbers, as pyqtgraph leaves out those that do not fit.
        axes["left"].setStyle(autoReduceTextSpace=False, tickTextWidth=34)
        self.set_labels(x_label, y_label)

    def sizeHint(self) -> QSize:
        return QSize(300, 130)

    def set_labels(self, x_label: str, y_label: str = "") -> None:
        self._labels = (x_label, y_label or self._labels[1])
        self._axes["bottom"].is_count = x_label in _COUNTED
        for side, text in (("bottom", x_label), ("left", y_label)):
            if text:
                self._axes[side].setLabel(escape(text), color=self._ink.name())
                # pyqtgraph centres a label only when its axis is resized.
                self._axes[side].resizeEvent()

    def describe(self, x_label: str, y_label: str, tooltip: str) -> None:
        """Give labels to the saved figure alone, for a plot that has no room for them."""
        self._labels = (x_label, y_label)
        self.setToolTip(tip(f"{tooltip} {_HELP}"))

    def clear(self) -> None:
        gone = list(self.plotItem.items)
        self.plotItem.clear()
        for item in gone:
            # Or Python's collector would delete it, on whichever thread it happens to run.
            item.deleteLater()
        self._texts.clear()
        self._spectra.clear()
        self._series.clear()
        self._ion_labels.clear()
        # Or an empty plot, or a flat line, would keep the scale of what was there before.
        self.plotItem.vb.setRange(xRange=(0, 1), yRange=(0, 1))
        self.plotItem.enableAutoRange()

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        color: Any = COLORS[0],
        dashed: bool = False,
        name: str | None = None,
    ) -> pg.PlotDataItem:
        """Draw a line. One with a name is listed in a legend."""
        self._note(x, y, "dashed" if dashed else "line", color, name)
        is_long = np.size(x) > _DOWNSAMPLE_ABOVE
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        item = self.plotItem.plot(
            np.asarray(x, dtype=float),
            np.asarray(y, dtype=float),
            pen=pg.mkPen(color, width=1, style=style),
            antialias=not is_long,
            connect="finite",
            name=self._listed(name),
        )
        if is_long:
            item.setDownsampling(auto=True, method="peak")
        return item

    def dots(
        self,
        x: ArrayLike,
        y: ArrayLike,
        color: Any = COLORS[0],
        name: str | None = None,
        size_px: float = 6,
    ) -> pg.PlotDataItem:
        self._note(x, y, "dots", color, name)
        return self.plotItem.plot(
            np.atleast_1d(np.asarray(x, dtype=float)),
            np.atleast_1d(np.asarray(y, dtype=float)),
            pen=None,
            symbol="o",
            symbolSize=size_px,
            symbolPen=None,
            symbolBrush=color,
            name=self._listed(name),
        )

    def area(self, x: Floats, base: Floats, y: Floats, color: Any) -> None:
        """Fill the space between two curves."""
        self._note(x, y, "area", color, base=base)
        ring = np.concatenate([x, x[::-1]]), np.concatenate([y, base[::-1]])
        self.plotItem.addItem(
            pg.PlotCurveItem(*ring, pen=None, brush=QColor(color), fillLevel="enclosed")
        )

    def image(self, values: Floats, x: Floats, y: Floats, top: float, colours: str) -> None:
        """Draw rows × columns at even coordinates, coloured from 0 to `top`."""
        item = pg.ImageItem(values, axisOrder="row-major", levels=(0, top))
        item.setColorMap(pg.colormap.get(colours))
        across, up = (np.ptp(each) / max(each.size - 1, 1) or 1.0 for each in (x, y))
        item.setRect(QRectF(x[0] - across / 2, y[0] - up / 2, x.size * across, y.size * up))
        self.plotItem.addItem(item)

    def spectra(self, spectrum: Spectrum, reference: Spectrum | None, unit: str = "m/z") -> None:
        """Draw a spectrum in percent of its largest value, mirrored by a reference if given."""
        self.clear()
        for each, down in ((spectrum, False), (reference, True)):
            if each is not None and each.intensity.any():
                percent = 100 * each.intensity / each.intensity.max()
                if unit != "m/z":
                    self.line(each.mz, percent)
                else:
                    self.sticks(each.mz, percent, COLORS[down], down, name=each.name)
        self._labels = (unit, "Relative intensity (%)")

    def sticks(
        self,
        mz: ArrayLike,
        intensity: ArrayLike,
        color: Any = COLORS[0],
        down: bool = False,
        name: str = "",
    ) -> None:
        """Draw a mass spectrum with its main ions labelled; `down` mirrors it."""
        x, height = np.asarray(mz, dtype=float), np.asarray(intensity, dtype=float)
        x, height = x[height > 0], height[height > 0]
        if not x.size:
            return
        y = -height if down else height
        ends = np.column_stack([np.zeros_like(y), y]).ravel()
        self.plotItem.plot(np.repeat(x, 2), ends, connect="pairs", pen=pg.mkPen(color, width=1))
        self._spectra.append((x, y))
        self._note(x, y, "sticks", color, name)
        self._show_all()

    def mark(self, x: float | None = None, y: float | None = None, color: Any = GREY) -> None:
        """Draw a dashed line across the plot, at an x or at a y."""
        pen = pg.mkPen(color, style=Qt.PenStyle.DashLine)
        line = pg.InfiniteLine(y if x is None else x, angle=0 if x is None else 90, pen=pen)
        self.plotItem.addItem(line, ignoreBounds=True)

    def label(
        self, text: str, x: float, y: float, anchor: tuple[float, float] = (0.5, 1.0)
    ) -> pg.TextItem:
        """Write plain text at a point. `anchor` is the place in the text that lies there."""
        self._note(x, y, "text", GREY, text)
        return self._write(text, x, y, anchor)

    def _write(self, text: str, x: float, y: float, anchor: tuple[float, float]) -> pg.TextItem:
        item = pg.TextItem(text, color=self._ink, anchor=anchor)
        item.setPos(x, y)
        self.plotItem.addItem(item, ignoreBounds=True)
        self._texts.append(item)
        return item

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self._show_all()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange and "_ink" in vars(self):
            self._follow_theme()

    def _note(
        self,
        x: ArrayLike,
        y: ArrayLike,
        style: str,
        color: Any,
        name: str | None = None,
        **more: Any,
    ) -> None:
        """Keep what a saved figure needs to draw the same."""
        x, y = (np.atleast_1d(np.asarray(each, dtype=float)) for each in (x, y))
        colour = (QColor(color) if style == "area" else pg.mkColor(color)).getRgbF()
        self._series.append(dict(x=x, y=y, style=style, colour=colour, name=name or "", **more))

    def _drawing(self) -> Drawing:
        noted, labels, (x_range, y_range) = list(self._series), self._labels, self.viewRange()
        is_log = bool(self._axes["left"].logMode)
        y_range = np.power(10, y_range) if is_log else y_range

        def draw() -> Any:
            from napari_gcxgc.figures.plots import Series, plot_figure

            series = [Series(**each) for each in noted]
            return plot_figure(series, *labels, x_range=x_range, y_range=y_range, is_log=is_log)

        return draw

    def _save(self) -> None:
        save_drawing(self, self._drawing(), suggested_path(None) / f"{self._title}.png", _SAVED_DPI)

    def _on_click(self, click: Any) -> None:
        if click.button() == Qt.MouseButton.RightButton and self._series:
            self.menu.popup(click.screenPos().toQPoint())
        elif self._spectra and not click.double():
            view = self.plotItem.vb
            mz, tips = (np.concatenate(each) for each in zip(*self._spectra, strict=True))
            away_px = (
                np.abs(mz - view.mapSceneToView(click.scenePos()).x()) / view.viewPixelSize()[0]
            )
            # Of sticks that are too close to aim at, the tallest is meant.
            worth = np.abs(tips) * (away_px <= _STICK_REACH_PX) / (1 + away_px) ** 2
            if worth.any():
                self.ion_clicked.emit(float(mz[worth.argmax()]))

    def _show_all(self) -> None:
        if not self._spectra:
            self.plotItem.enableAutoRange()
            return
        mz, tips = (np.concatenate(each) for each in zip(*self._spectra, strict=True))
        self.plotItem.vb.setXRange(*visible_range(mz, np.abs(tips)), padding=0)
        self._fit_visible_ions()

    def _fit_visible_ions(self, _: object = None) -> None:
        """A spectrum zooms in m/z only; its heights and labels follow the ions in view."""
        if not self._spectra:
            return
        view = self.plotItem.vb
        left, right = view.viewRange()[0]
        tips = np.concatenate([y[(left <= mz) & (mz <= right)] for mz, y in self._spectra])
        tips = _ROOM_FOR_LABELS * (tips if tips.size else np.ones(1))
        view.setYRange(tips.min(initial=0), tips.max(initial=0))
        self._label_ions((left, right))

    def _label_ions(self, range_mz: tuple[float, float]) -> None:
        while self._ion_labels:
            self._texts.remove(label := self._ion_labels.pop())
            self.plotItem.removeItem(label)
            label.deleteLater()
        for mz, y in self._spectra:
            characters = max(self.width() - 60, 200) / self.fontMetrics().horizontalAdvance("0")
            for index in labelled_ions(mz, np.abs(y), range_mz, characters):
                anchor = (0.5, 0.15 if y[index] < 0 else 0.85)
                self._ion_labels.append(
                    self._write(mz_text(mz[index]), mz[index], y[index], anchor)
                )

    def _follow_theme(self) -> None:
        self._ink = self.palette().color(QPalette.ColorRole.Text)
        for axis in self._axes.values():
            axis.setPen(GREY)
            axis.setTextPen(self._ink)
        for text in self._texts:
            text.setColor(self._ink)
        if legend := self.plotItem.legend:
            legend.setLabelTextColor(self._ink)
            for _, label in legend.items:
                label.setText(label.text)

    def _listed(self, name: str | None) -> str | None:
        if name and self.plotItem.legend is None:
            self.plotItem.addLegend(offset=(-1, 1), labelTextColor=self._ink, verSpacing=-7)
        return escape(name) if name else None
