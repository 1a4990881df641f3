"""The Show menu: what is drawn on the map, and in which colours."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import Slider
from qtpy.QtWidgets import QMenu, QWidget, QWidgetAction

from napari_gcxgc.gui.map.colour_bar import FactorSlider
from napari_gcxgc.gui.map.contours import CONTOURS
from napari_gcxgc.gui.map.peak_marks import APEXES, AREA, LINKS, OUTLINES, SLICES
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.map.zones import ZONES
from napari_gcxgc.gui.napari_compat import layer_panels
from napari_gcxgc.gui.widgets.controls import column, label, tip

_SCALES = {"Logarithmic": "log", "Square root": "sqrt", "Linear": "linear"}
_COLOURS = {"Turbo": "turbo", "Viridis": "viridis", "Magma": "magma", "Grey on white": "gray_r"}


def show_panels(window: QWidget, are_shown: bool) -> None:
    """Show or hide napari's layer list and layer controls."""
    for panel in layer_panels(window):
        panel.setVisible(are_shown)


class ViewMenu(QMenu):
    """`ticks` has each action by its text. They are brought up to date when the menu opens."""

    def __init__(self, session: MapSession, parent: QWidget) -> None:
        super().__init__(parent)
        self._session = session
        self.ticks: dict[str, Any] = {}
        self._states: dict[str, Callable[[], bool]] = {}
        marks, notes, maps = session.marks, session.annotations, session.maps
        for name in (APEXES, OUTLINES, AREA, SLICES, LINKS):
            self._tick(self, name, partial(self._has, name), partial(marks.set_shown, name))
        self._tick(self, "Names", lambda: notes.shows_names, notes.show_names)
        self._tick(self, "Groups", lambda: notes.shows_groups, notes.show_groups)
        self._tick(self, ZONES, lambda: session.zones.are_shown, session.zones.set_shown)
        self._tick(self, CONTOURS, lambda: session.contours.is_on, session.contours.set_on)
        self.addSeparator()
        self._add_sliders()
        self.addSeparator()
        self._choices("Scale", _SCALES, lambda: maps.colours.kind, maps.set_scale)
        self._choices("Colours", _COLOURS, lambda: maps.colours.name, maps.set_colours)
        self._tick(
            self,
            "napari's layer list",
            lambda: any(panel.isVisible() for panel in layer_panels(session.window)),
            lambda is_on: show_panels(session.window, is_on),
        )
        self.aboutToShow.connect(self._refresh)
        self._refresh()

    def _has(self, name: str) -> bool:
        return name in self._session.marks.shown

    def _tick(
        self, menu: QMenu, text: str, is_on: Callable[[], bool], slot: Callable[[bool], object]
    ) -> None:
        self.ticks[text], self._states[text] = menu.addAction(text), is_on
        self.ticks[text].setCheckable(True)
        self.ticks[text].triggered.connect(lambda is_checked: slot(is_checked))

    def _choices(
        self, title: str, options: Mapping[str, str], chosen: Callable[[], str], slot: Any
    ) -> None:
        menu = self.addMenu(title)
        for text, value in options.items():
            is_on = partial(lambda value: chosen() == value, value)
            self._tick(menu, text, is_on, partial(lambda value, _: slot(value), value))

    def _add_sliders(self) -> None:
        self.stretch = FactorSlider(
            "Draw the second dimension taller or flatter.", 1.25, self._session.view.set_stretch
        )
        self.stretch.max_width = 400
        self.size_filter = Slider(value=0, min=0, max=99, readout=False)
        self.size_filter.tooltip = tip("Hidden peaks stay in the table and in every sum.")
        self.size_filter.changed.connect(self._filter)
        self._hidden = label("")
        self._filter_box = column(self._hidden, self.size_filter, "Stretch", self.stretch)
        self._filter_box.margins = (24, 2, 12, 2)
        self._filter_box.min_width = 250
        action = QWidgetAction(self)
        action.setDefaultWidget(self._filter_box.native)
        self.addAction(action)

    def _filter(self, percent: int) -> None:
        self._session.marks.hide_smallest(percent / 100)
        self._refresh()

    def _refresh(self) -> None:
        for text, is_on in self._states.items():
            self.ticks[text].setChecked(is_on())
        self.stretch.show_factor(self._session.view.stretch)
        least = self._session.marks.min_volume
        self._hidden.value = f"Hide volumes under {least:.3g}" if least > 0 else "Hide small peaks"
