"""The controls above the map."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QComboBox, QDockWidget, QLineEdit, QSlider, QVBoxLayout, QWidget

from napari_gcxgc.gui.controls import button, check, choice, deferred, row, tip
from napari_gcxgc.gui.forms import parse_numbers
from napari_gcxgc.gui.workers import plain_message
from napari_gcxgc.model.errors import GcxgcError

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session

_STEPS_A_DECADE = 40
_NAPARI_PANELS = ("layer controls", "layer list")


def _factor_slider(tooltip: str, decades: float, slot: Callable[[float], object]) -> QSlider:
    """Return a slider for a factor, with 1 in the middle."""
    slider = QSlider(Qt.Orientation.Horizontal)
    steps = round(decades * _STEPS_A_DECADE)
    slider.setRange(-steps, steps)
    slider.setMinimumWidth(60)
    slider.setMaximumWidth(170)
    slider.setToolTip(tip(tooltip))
    # A hand moves faster than a map is drawn; only the latest place counts.
    applying = deferred(slider, lambda: slot(10 ** (slider.value() / _STEPS_A_DECADE)))
    slider.valueChanged.connect(lambda _: applying.start())
    return slider


class MapBar(QWidget):
    """Which run and signal the map shows, how it is drawn, and undo."""

    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self._make_run_controls()
        self._make_drawing_controls()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 4)
        layout.setSpacing(3)
        first = (self.runs, self.close_run, self.restore, self.signal, self.ions, self.tolerance)
        layout.addWidget(row(*first, None, self.undo, self.redo))
        drawing = row(
            "Contrast", self.contrast, "Stretch", self.stretch, self.contours, self.surface,
            None, self.fit, self.panels,
        )  # fmt: skip
        layout.addWidget(drawing)
        for keys, control in (
            ("Ctrl+Z", self.undo),
            ("Ctrl+Y", self.redo),
            ("Ctrl+Shift+Z", self.redo),
        ):
            QShortcut(QKeySequence(keys), self).activated.connect(control.click)
        self._pending = deferred(self, self._refresh)
        for signal in (session.changed, session.maps.changed, session.surface.changed):
            signal.connect(self._refresh_soon)
        session.view.settled.connect(self._show_stretch)

    def show_panels(self, are_shown: bool) -> None:
        """Show or hide napari's layer list and layer controls."""
        for panel in self._napari_panels():
            panel.setVisible(are_shown)

    def _make_run_controls(self) -> None:
        session = self._session
        self.runs = QComboBox()
        self.runs.setToolTip(tip("The run that the map and the docks show. • marks unsaved work."))
        self.runs.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.runs.setMaximumWidth(220)
        self.runs.setMinimumWidth(90)
        self.runs.activated.connect(lambda index: session.add(session.documents[index]))
        self.close_run = button("×", "Close this run.", self._close)
        self.close_run.setFixedWidth(22)
        self.restore = button(
            "Show map", "The map's layer was deleted. The run and your work are still here.",
            self._restore, primary=True,
        )  # fmt: skip
        self.signal = choice({}, "The signal that the map shows.", session.maps.set_mode)
        self.signal.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.signal.activated.connect(self._offer_typing)
        self.ions = self._entry("Ions to show, such as 57, 71, 85, or an exact mass.", 170)
        self.tolerance = self._entry(
            "For accurate mass: take all within this distance of each ion. Empty: its unit mass.",
            64,
        )
        self.undo = button("Undo", "Undo (Ctrl+Z)", lambda: self._step("undo"))
        self.redo = button("Redo", "Redo (Ctrl+Y)", lambda: self._step("redo"))

    def _make_drawing_controls(self) -> None:
        session = self._session
        self.contrast = _factor_slider(
            "Right brings out small peaks, left the tops of large ones.", 2, session.maps.set_gain
        )
        self.stretch = _factor_slider(
            "Draw the second dimension taller or flatter.", 1.25, session.view.set_stretch
        )
        self.contours = check(
            "Contours", "Lines of equal signal, each twice as high as the last.",
            session.contours.set_on,
        )  # fmt: skip
        self.surface = check(
            "3D", "The visible part as a surface. Drag to turn it.", session.surface.set_on
        )
        self.fit = button("Whole map", "Fill the canvas with the whole run.", self._fit)
        self.panels = button(
            "Layers", "Show or hide napari's layer list and colour controls.",
            lambda: self.show_panels(not any(p.isVisible() for p in self._napari_panels())),
        )  # fmt: skip

    def _entry(self, tooltip: str, width_px: int) -> QLineEdit:
        entry = QLineEdit()
        entry.setToolTip(tip(tooltip))
        entry.setMinimumWidth(52)
        entry.setMaximumWidth(width_px)
        entry.editingFinished.connect(self._take_ions)
        return entry

    def _napari_panels(self) -> list[QDockWidget]:
        docks = self._session.window.findChildren(QDockWidget)
        return [dock for dock in docks if dock.objectName() in _NAPARI_PANELS]

    def _fit(self) -> None:
        self._session.surface.set_on(False)
        self._session.view.fit()

    def _close(self) -> None:
        if self._session.active is not None:
            self._session.close(self._session.active)

    def _restore(self) -> None:
        if self._session.active is not None:
            self._session.add(self._session.active)

    def _step(self, direction: str) -> None:
        if self._session.active is not None:
            getattr(self._session.active, direction)()

    def _offer_typing(self, _: int) -> None:
        """What is typed next replaces the ions from last time, which may be another run's."""
        self._refresh()
        if not self.ions.isHidden():
            self.ions.setFocus()
            self.ions.selectAll()

    def _take_ions(self) -> None:
        maps = self._session.maps
        try:
            ions = parse_numbers(self.ions.text(), "Ions")
            widths = parse_numbers(
                self.tolerance.text().replace(",", ".").lstrip("± "), "Tolerance"
            )
            if len(widths) > 1 or (widths and not 0 < widths[0] < math.inf):
                raise GcxgcError("The tolerance must be one number above 0.")
        except GcxgcError as error:
            self._session.complain(plain_message(error))
            return
        tolerance = widths[0] if widths else None
        if maps.mode in ("sum", "colours") and (ions, tolerance) != (
            maps.ions.chosen,
            maps.ions.tolerance,
        ):
            self._session.say("")
            maps.pick_ions(ions, tolerance, as_colours=maps.mode == "colours")

    def _refresh_soon(self) -> None:
        self._pending.start()

    def _show_stretch(self) -> None:
        if not self.stretch.isSliderDown():
            with QSignalBlocker(self.stretch):
                self.stretch.setValue(
                    round(math.log10(self._session.view.stretch) * _STEPS_A_DECADE)
                )

    def _refresh(self) -> None:
        session, document = self._session, self._session.active
        if document is None or session.is_closed:
            return
        names = [each.name + (" •" if each.is_dirty else "") for each in session.documents]
        _fill(self.runs, [(name, None) for name in names], session.documents.index(document))
        self.restore.setVisible(document.chrom is not None and not session.maps.is_shown)
        for control, label, keys in (
            (self.undo, document.undo_label, "Ctrl+Z"),
            (self.redo, document.redo_label, "Ctrl+Y"),
        ):
            control.setEnabled(bool(label))
            control.setToolTip(tip(f"{control.text()}: {label or 'nothing'} ({keys})"))
        for drawing in (self.contrast, self.contours, self.surface, self.fit):
            drawing.setEnabled(session.maps.is_shown)
        self.stretch.setEnabled(session.view.shows_map)
        with QSignalBlocker(self.surface):
            self.surface.setChecked(not session.view.is_flat)
        self._refresh_signal(document.run.source is not None, document.run.channel_unit)

    def _refresh_signal(self, has_spectra: bool, unit: str) -> None:
        maps = self._session.maps
        total = "Total ion current" if has_spectra and unit == "m/z" else "Signal"
        modes = [(total, "total"), ("Baseline subtracted", "corrected")]
        if has_spectra:
            one, many = ("ion", "Ions") if unit == "m/z" else ("channel", "Channels")
            modes += [
                (f"One {one} (slider)", "slider"),
                (f"{many} summed", "sum"),
                (f"{many} as colours", "colours"),
            ]
        _fill(self.signal, modes, [mode for _, mode in modes].index(maps.mode))
        self.signal.setVisible(maps.is_shown)
        is_typed = maps.is_shown and maps.mode in ("sum", "colours")
        tolerance = () if maps.ions.tolerance is None else (maps.ions.tolerance,)
        for entry, values, placeholder in (
            (self.tolerance, tolerance, f"± {unit}"),
            (self.ions, maps.ions.chosen, f"{unit}, e.g. 57, 91"),
        ):
            sign = "± " if entry is self.tolerance else ""
            text = ", ".join(f"{sign}{value:.10g}" for value in values)
            if not entry.hasFocus() and text != entry.text():
                entry.setText(text)
            entry.setPlaceholderText(placeholder)
            entry.setVisible(is_typed)


def _fill(box: QComboBox, items: Sequence[tuple[str, str | None]], current: int) -> None:
    with QSignalBlocker(box):
        if [box.itemText(i) for i in range(box.count())] != [text for text, _ in items]:
            box.clear()
            for text, value in items:
                box.addItem(text, value)
        box.setCurrentIndex(current)
