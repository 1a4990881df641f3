"""A sortable table of a DataFrame that stays quick with many thousands of rows."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from psygnal import Signal
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QSize,
    Qt,
)
from qtpy.QtGui import QColor, QKeyEvent, QKeySequence, QResizeEvent
from qtpy.QtWidgets import QApplication, QHeaderView, QTableView

from napari_gcxgc.gui.widgets.controls import tip
from napari_gcxgc.model.arrays import Ints

_Role = Qt.ItemDataRole
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_FLAGS = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
_WIDEST_COLUMN_PX = 170
# Text is squeezed no further than to a short word.
_NARROWEST_TEXT_PX = 72


@dataclass(frozen=True)
class Column:
    """How a column is shown. `format` is a format specification or a function of the value.

    `color` is given the cell's value, or that of the column `color_by` in its row.
    """

    title: str
    tooltip: str = ""
    format: str | Callable[[Any], str] = ""
    color: Callable[[Any], str | None] | None = None
    color_by: str = ""

    def text(self, value: Any) -> str:
        if pd.isna(value):
            return ""
        if callable(self.format):
            return self.format(value)
        if isinstance(value, bool | np.bool_):
            return "yes" if value else ""
        is_plain_float = not self.format and isinstance(value, float | np.floating)
        return format(value, ".4g" if is_plain_float else self.format.strip("{:}"))


class _FrameModel(QAbstractTableModel):
    def __init__(self, table: "Table") -> None:
        super().__init__(table)
        self.edited = table.edited
        self.editable: Collection[str] = ()
        self.names: list[str] = []
        self.columns: list[Column] = []
        self.values: list[Any] = []
        self.keys: Any = np.empty(0)
        self.order: Ints = np.empty(0, dtype=int)

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return self.order.size

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> Any:
        if role in (_Role.DisplayRole, _Role.EditRole):
            return self.text(index.row(), index.column())
        if role == _Role.ToolTipRole and self.values[index.column()].dtype.kind == "O":
            return tip(self.text(index.row(), index.column()))
        if role == _Role.TextAlignmentRole:
            return _RIGHT if self.values[index.column()].dtype.kind in "iuf" else None
        if role == _Role.ForegroundRole and (shown := self.columns[index.column()]).color:
            has_other = shown.color_by in self.names
            source = self.names.index(shown.color_by) if has_other else index.column()
            color = shown.color(self.values[source][self.order[index.row()]])
            return QColor(color) if color else None
        return None

    def text(self, row: int, column: int) -> str:
        return self.columns[column].text(self.values[column][self.order[row]])

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == _Role.TextAlignmentRole and self.values[section].dtype.kind == "O":
            return _LEFT
        if role == _Role.ToolTipRole:
            return tip(self.columns[section].tooltip)
        return self.columns[section].title if role == _Role.DisplayRole else None

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        is_editable = index.isValid() and self.names[index.column()] in self.editable
        return _FLAGS | Qt.ItemFlag.ItemIsEditable if is_editable else _FLAGS

    def setData(self, index: QModelIndex, value: Any, role: int = _Role.EditRole) -> bool:
        if str(value) != self.text(index.row(), index.column()):
            (key,) = self.keys[self.order[[index.row()]]].tolist()
            self.edited.emit(key, self.names[index.column()], str(value))
        return True


class Table(QTableView):
    """Shows a frame's rows, each known by a key. Only the user's choice emits `picked`."""

    picked = Signal(list)
    edited = Signal(object, str, str)

    def __init__(
        self, columns: Mapping[str, Column] | None = None, editable: Collection[str] = ()
    ) -> None:
        super().__init__()
        self._described = dict(columns or {})
        self._frame = pd.DataFrame()
        self._filter = ""
        self._kept_keys: Ints | None = None
        self._widths_px: list[int] = []
        self._sorted_by: tuple[str, bool] | None = None
        self._is_selecting = False
        self._model = _FrameModel(self)
        self._model.editable = editable
        self.setModel(self._model)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.setMinimumHeight(110)
        self.verticalHeader().hide()
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setMinimumSectionSize(10)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        header = self.horizontalHeader()
        # A header asks each of thousands of rows whether it is selected, unless given its own.
        header.setSelectionModel(QItemSelectionModel(self._model, header))
        header.setSectionsClickable(True)
        header.setStretchLastSection(True)
        header.setMinimumSectionSize(24)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorShown(True)
        header.sortIndicatorChanged.connect(self._sort)
        header.sectionPressed.disconnect()
        self.selectionModel().selectionChanged.connect(self._report_selection)

    def sizeHint(self) -> QSize:
        return QSize(300, 150)

    @property
    def shown_keys(self) -> list[Any]:
        """The keys of the rows that pass the filter, from the top."""
        return self._model.keys[self._model.order].tolist()

    @property
    def selected_keys(self) -> list[Any]:
        return self._model.keys[self._model.order[self._selected_rows()]].tolist()

    def describe(self, columns: Mapping[str, Column]) -> None:
        """Say how the columns of the next frame are shown."""
        self._described = dict(columns)

    def set_frame(self, frame: pd.DataFrame, key: str | None = "id") -> None:
        """Show a frame. Without that key column, a row's key is its position in the frame."""
        if frame is self._frame:
            return
        model, selected = self._model, self.selected_keys
        self._frame = frame
        model.beginResetModel()
        model.names = [str(name) for name in frame.columns]
        model.columns = [self._described.get(name, Column(name)) for name in model.names]
        model.values = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
        model.keys = frame[key].to_numpy() if key in frame.columns else np.arange(len(frame))
        self._end_reset(selected)
        self._fit_columns()

    def set_filter(self, text: str, keys: Ints | None = None) -> None:
        """Show only the rows that have every word in a column of text, or as their key.

        With `keys`, a row must also be one of those.
        """
        self._filter, self._kept_keys = text, keys
        self._rearrange()

    def select(self, keys: Iterable[Any]) -> None:
        """Select rows by key, and scroll to the first."""
        wanted = list(keys)
        if set(wanted) == set(self.selected_keys):
            return
        rows = np.flatnonzero(np.isin(self._model.keys[self._model.order], wanted))
        selection, index = QItemSelection(), self._model.index
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if rows.size else ():
            selection.select(index(int(run[0]), 0), index(int(run[-1]), len(self._model.names) - 1))
        flags = QItemSelectionModel.SelectionFlag
        self._is_selecting = True
        self.selectionModel().select(selection, flags.ClearAndSelect)
        if rows.size:
            first = index(int(rows[0]), max(self.columnAt(0), 0))
            self.selectionModel().setCurrentIndex(first, flags.NoUpdate)
            self.scrollTo(first)
        self._is_selecting = False

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Keep the chosen row in sight when text that appears beside the table takes its room."""
        row = self.currentIndex().row()
        was_in_sight = row >= 0 and 0 <= self.rowViewportPosition(row) < event.oldSize().height()
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self._set_widths()
        if was_in_sight and event.size().height() < event.oldSize().height():
            sideways = self.horizontalScrollBar().value()
            self.scrollTo(self.currentIndex())
            self.horizontalScrollBar().setValue(sideways)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            rows = self._frame.iloc[self._model.order[self._selected_rows()]]
            QApplication.clipboard().setText(rows.map(_inert).to_csv(sep="\t", index=False))
        else:
            super().keyPressEvent(event)
        # napari would take an ignored Delete as "delete the map layer".
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            event.accept()

    def _selected_rows(self) -> Ints:
        spans = [np.arange(s.top(), s.bottom() + 1) for s in self.selectionModel().selection()]
        return np.unique(np.concatenate([np.empty(0, dtype=int), *spans]))

    def _report_selection(self, *_: object) -> None:
        if not self._is_selecting:
            self.picked.emit(self.selected_keys)

    def _sort(self, section: int, order: Qt.SortOrder) -> None:
        if 0 <= section < len(self._model.names):
            self._sorted_by = self._model.names[section], order == Qt.SortOrder.AscendingOrder
            self._rearrange()

    def _rearrange(self) -> None:
        selected = self.selected_keys
        self._model.beginResetModel()
        self._end_reset(selected)

    def _end_reset(self, selected: list[Any]) -> None:
        model = self._model
        order, section = np.arange(model.keys.size), -1
        if self._sorted_by and self._sorted_by[0] in model.names:
            section = model.names.index(self._sorted_by[0])
            values = pd.Series(model.values[section])
            if model.values[section].dtype.kind not in "iufb":
                values = values.fillna("").astype(str).str.casefold().replace("", None)
            order = values.sort_values(ascending=self._sorted_by[1], kind="stable").index.to_numpy()
        model.order = order[self._passing()[order]]
        model.endResetModel()
        header = self.horizontalHeader()
        header.blockSignals(True)
        header.setSortIndicator(section, header.sortIndicatorOrder())
        header.blockSignals(False)
        self.select(selected)

    def _passing(self) -> Any:
        model = self._model
        passing = np.ones(model.keys.size, dtype=bool)
        if self._kept_keys is not None:
            passing = np.isin(model.keys, self._kept_keys)
        words = self._filter.casefold().split()
        if words and passing.size:
            columns = [values for values in model.values if values.dtype.kind == "O"]
            rows = zip(model.keys, *columns, strict=True)
            texts = [" ".join(map(str, cells[1:])).casefold() for cells in rows]
            for word in words:
                passing &= np.array([word in t for t in texts]) | (model.keys.astype(str) == word)
        return passing

    def _fit_columns(self) -> None:
        metrics, model = self.fontMetrics(), self._model
        self._widths_px = []
        for column, values in zip(model.columns, model.values, strict=True):
            sample = list(values[:: max(1, values.size // 30)])
            if values.size and values.dtype.kind == "O":
                sample.append(max(map(str, values), key=len))
            elif values.size and values.dtype.kind in "iuf":
                sample.append(np.fmax.reduce(values))
            texts = [*column.title.splitlines(), *map(column.text, sample)]
            width_px = max(map(metrics.horizontalAdvance, texts), default=0) + 16
            self._widths_px.append(min(width_px, _WIDEST_COLUMN_PX))
        self._set_widths()

    def _set_widths(self) -> None:
        """Push a column of numbers out of sight rather than cut it, as 343 would read as 3."""
        widths_px, room_px = np.array(self._widths_px, dtype=int), self.viewport().width()
        self._squeeze_text(widths_px, room_px)
        whole = int((widths_px.cumsum() <= room_px).sum())
        values = self._model.values
        if 0 < whole < min(widths_px.size, len(values)) and values[whole].dtype.kind in "iuf":
            spare_px = room_px - widths_px[:whole].sum()
            widths_px[:whole] += (spare_px + np.arange(whole)) // whole
        for section, width_px in enumerate(widths_px.tolist()):
            self.setColumnWidth(section, width_px)

    def _squeeze_text(self, widths_px: Ints, room_px: int) -> None:
        """Narrow the widest columns of text until the flags are in sight."""
        model = self._model
        if "flags" not in model.names or widths_px.size != len(model.names):
            return
        front_px = widths_px[: model.names.index("flags") + 1]
        is_text = np.array([values.dtype.kind == "O" for values in model.values[: front_px.size]])
        for most_px in range(_WIDEST_COLUMN_PX, _NARROWEST_TEXT_PX - 1, -2):
            if front_px.sum() > room_px:
                front_px[is_text] = front_px[is_text].clip(max=most_px)


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from taking pasted text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
