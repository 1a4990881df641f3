"""A table whose cells are chosen, a target's traces with their limits, and a calibration line."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from psygnal import Signal
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtCore import Signal as QtSignal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QStyle, QStyledItemDelegate, QTableView

from napari_gcxgc.figures.calibration import LinePlot
from napari_gcxgc.gui.widgets.controls import ACCENT, PROBLEM, Box, tip
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.review import Integration, Traces

_Role = Qt.ItemDataRole
_CELL_PX, _WIDEST_TITLE_PX, _CELL_OPACITY = 48, 130, 130
_DOT_REACH_PX, _LEAST_PLOT_PX = 10, 96
# The automatic limits are shown where this share of the integrated signal lies beyond each.
_BEYOND_SHARE = 0.003
_FILL = "#603d9be9"
_QUALIFIER_COLOURS = COLORS[2], COLORS[4], COLORS[6], COLORS[5]
_TRACES = (
    "The quantifier above its background, filled where it was integrated. Each qualifier is "
    "divided by its expected ratio, so it should lie on it. Drag a limit to integrate by hand."
)


class Cell(NamedTuple):
    text: str = ""
    colour: str = ""
    tooltip: str = ""


class _CellModel(QAbstractTableModel):
    titles: tuple[Sequence[str], Sequence[str]] = ((), ())
    cells: Mapping[tuple[str, str], Cell] = {}

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.titles[0])

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.titles[1])

    def key(self, index: QModelIndex) -> tuple[str, str]:
        return self.titles[0][index.row()], self.titles[1][index.column()]

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> Any:
        cell = self.cells.get(self.key(index), Cell())
        shown = {_Role.DisplayRole: cell.text, _Role.UserRole: cell.colour}
        return tip(cell.tooltip) if role == _Role.ToolTipRole else shown.get(role)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        titles = self.titles[orientation == Qt.Orientation.Horizontal]
        title = titles[section] if section < len(titles) else ""
        return {_Role.DisplayRole: title, _Role.ToolTipRole: tip(title)}.get(role)


class _CellPainter(QStyledItemDelegate):
    """Frames the chosen cell, as the usual highlight would hide its colour."""

    def paint(self, painter: Any, option: Any, index: QModelIndex) -> None:
        painter.save()
        if colour := index.data(_Role.UserRole):
            painter.fillRect(option.rect, QColor(*QColor(colour).getRgb()[:3], _CELL_OPACITY))
        painter.setPen(option.palette.text().color())
        painter.drawText(option.rect, Qt.AlignmentFlag.AlignCenter, index.data())
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(pg.mkPen(option.palette.text().color(), width=2))
            painter.drawRect(option.rect.adjusted(1, 1, -1, -1))
        painter.restore()


class CellTable(QTableView):
    """Coloured cells under titled rows and columns, of which one is always chosen."""

    chosen = Signal()

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._model = _CellModel(self)
        self.setModel(self._model)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setToolTip(tip(tooltip))
        self.setMinimumHeight(70)
        self.setItemDelegate(_CellPainter(self))
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setMinimumSectionSize(10)
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        rows.setMaximumWidth(_WIDEST_TITLE_PX)
        columns.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.selectionModel().currentChanged.connect(lambda *_: self.chosen.emit())

    def sizeHint(self) -> QSize:
        return QSize(300, 90)

    @property
    def current(self) -> tuple[str, str]:
        """The titles of the chosen cell's row and column."""
        index = self.currentIndex()
        return self._model.key(index) if index.isValid() else ("", "")

    def set_cells(
        self, rows: Sequence[str], columns: Sequence[str], cells: Mapping[tuple[str, str], Cell]
    ) -> None:
        model = self._model
        model.cells = cells
        if (rows, columns) != model.titles:
            model.beginResetModel()
            model.titles = rows, columns
            model.endResetModel()
            for number, title in enumerate(columns):
                width_px = self.fontMetrics().horizontalAdvance(title) + 10
                self.setColumnWidth(number, min(max(width_px, _CELL_PX), _WIDEST_TITLE_PX))
            with self.chosen.blocked():
                self.choose(rows[0], columns[0])
        self.viewport().update()

    def choose(self, row: str, column: str) -> None:
        rows, columns = self._model.titles
        self.setCurrentIndex(self._model.index(rows.index(row), columns.index(column)))


class TracePlots(Box):
    """A target's ions along each dimension, summed between the limits of the other."""

    dragged = Signal(object)
    """Gives the new `Limits`."""

    def __init__(self) -> None:
        super().__init__("horizontal", 0)
        self.plots = (
            Plot("¹t (min)", title="first dimension"),
            Plot("²t (s)", title="second dimension"),
        )
        self.limits: list[pg.LinearRegionItem] = []
        self._traces: Traces | None = None
        self._scales: list[tuple[float, float]] = []
        for plot, label in zip(
            self.plots, ("First dimension (min)", "Second dimension (s)"), strict=True
        ):
            plot.describe(label, "Signal", _TRACES)
            plot.setMinimumHeight(_LEAST_PLOT_PX)
            plot.plotItem.hideAxis("left")
            self.pack(plot, stretch=1)

    def show_traces(
        self, traces: Traces | None, correction: Integration | None, phase_s: float
    ) -> None:
        self._traces, self.limits = traces, []
        for plot in self.plots:
            plot.clear()
        if traces is None:
            return
        counted, spans = traces.integrated * (correction is None), _usual_spans(traces)
        if correction and correction.limits:
            spans = traces.spans(correction.limits)
            counted = traces.signal[0] * (traces.inside(spans) > 0)
        half_s = traces.step_s * traces.integrated.shape[1] / 2
        rt1_min, rt2_s = retention_times(traces.start_s + half_s, traces.period_s, phase_s)
        self._scales = [
            (float(rt1_min), traces.period_s / 60),
            (float(rt2_s) - half_s, traces.step_s),
        ]
        for axis, (plot, (start, step)) in enumerate(zip(self.plots, self._scales, strict=True)):
            x, other = start + step * np.arange(counted.shape[axis]), 1 - axis
            whole = spans.copy()
            whole[axis] = -np.inf, np.inf
            inside = traces.inside(whole) * (traces.step_s if axis == 0 else 1.0)
            plot.area(x, 0 * x, (counted * inside).sum(other), _FILL)
            for ion, signal in enumerate(traces.signal):
                colour = _QUALIFIER_COLOURS[(ion - 1) % 4] if ion else COLORS[0]
                name = f"{traces.mz[ion]:.10g}" if traces.mz and axis else None
                ratio = traces.ratios[ion] if traces.ratios else 1.0
                plot.line(x, (signal * inside).sum(other) / ratio, colour, bool(ion), name)
            bounds = start + step * np.array([-0.5, x.size - 0.5])
            limits = pg.LinearRegionItem(
                start + step * spans[axis],
                brush=pg.mkBrush(None),
                pen=pg.mkPen(GREY, width=2),
                bounds=bounds,
            )
            limits.sigRegionChangeFinished.connect(self._report)
            plot.plotItem.addItem(limits)
            self.limits.append(limits)

    def _report(self) -> None:
        assert self._traces is not None
        pairs = zip(self.limits, self._scales, strict=True)
        spans = [(np.array(limits.getRegion()) - start) / step for limits, (start, step) in pairs]
        self.dragged.emit(self._traces.limits(np.array(spans)))


class CalibrationPlot(Plot):
    """A line with its standards. A click on a point names its run."""

    run_clicked = QtSignal(str)

    def __init__(self) -> None:
        super().__init__("Concentration", "Response", title="calibration")
        self._shown: LinePlot | None = None
        self.setMinimumHeight(_LEAST_PLOT_PX)
        self.scene().sigMouseClicked.connect(self._pick)

    def show_line(self, plot: LinePlot, run: str) -> None:
        self._shown = plot
        self.clear()
        self.set_labels(plot.x_label)
        draw_line(self, plot, COLORS[0])
        own = plot.points[plot.points["run"] == run]
        ring = {"size": 15, "pen": pg.mkPen(ACCENT, width=2), "brush": None}
        self.plotItem.addItem(
            pg.ScatterPlotItem(own["x"].to_numpy(), own["response"].to_numpy(), **ring)
        )
        if len(plot.points):
            self.label(
                plot.equation, plot.points["x"].min(), plot.points["response"].max(), (0, 0.2)
            )

    def _pick(self, click: Any) -> None:
        if self._shown is not None and len(points := self._shown.points):
            view = self.plotItem.vb
            at, sizes = view.mapSceneToView(click.scenePos()), view.viewPixelSize()
            away_px = np.hypot(
                (points["x"] - at.x()) / sizes[0], (points["response"] - at.y()) / sizes[1]
            )
            if away_px.min() <= _DOT_REACH_PX:
                self.run_clicked.emit(points["run"].iloc[away_px.argmin()])


def draw_line(plot: Plot, line: LinePlot, colour: str) -> None:
    """Draw a line and its standards in a colour, the samples grey, and those left out orange."""
    plot.line(line.x, line.y, colour)
    for kind, look in {"sample": GREY, "standard": colour, "left out": PROBLEM}.items():
        own = line.points[line.points["kind"] == kind]
        plot.dots(own["x"], own["response"], look, size_px=6 if kind == "sample" else 8)


def _usual_spans(traces: Traces) -> Floats:
    """Return the edges of what was integrated, or of the middle third if nothing was."""
    spans, amounts = [], np.abs(traces.integrated)
    for own in (amounts.sum(axis=1), amounts.sum(axis=0)):
        ends = np.array([own.size // 3, own.size - 1 - own.size // 3])
        if own.any():
            ends = np.searchsorted(own.cumsum() / own.sum(), [_BEYOND_SHARE, 1 - _BEYOND_SHARE])
        spans.append(ends + np.array([-0.5, 0.5]))
    return np.array(spans)
