"""The controls above the map."""

import math
from itertools import count

from magicgui.widgets import LineEdit, PushButton
from qtpy.QtWidgets import QComboBox

from napari_gcxgc.figures.pictures import PART_CAPTIONS, total_caption
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.map.colour_bar import CONTRAST_TIP, ColourBar, FactorSlider
from napari_gcxgc.gui.map.colours import colours_of, scale_of
from napari_gcxgc.gui.map.comparison import Comparison
from napari_gcxgc.gui.map.maps import Mode
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.map.view_menu import ViewMenu, show_panels
from napari_gcxgc.gui.widgets.controls import (
    Box,
    Choice,
    button,
    check,
    entry,
    row,
    set_quietly,
    tip,
)
from napari_gcxgc.gui.widgets.forms import parse_numbers
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import parse_ions
from napari_gcxgc.model.run import Run


class MapBar(Box):
    """Which run and signal the map shows, how it is drawn, and undo."""

    def __init__(self, session: MapSession) -> None:
        super().__init__(spacing_px=3)
        self.margins = (0, 0, 0, 4)
        self._session = session
        self._make_run_controls()
        self._make_drawing_controls()
        first = (self.runs, self.close_run, self.restore, self.signal, self.ions, self.tolerance)
        colours = ("Contrast", self.contrast, self.colour_bar, self.fit_contrast)
        self.pack(
            row(*first, None, self.undo, self.redo, self.show_what),
            row(*colours, None, self.surface, self.compare, self.zoom, self.fit),
        )
        for keys, control in (
            ("Ctrl+Z", self.undo),
            ("Ctrl+Y", self.redo),
            ("Ctrl+Shift+Z", self.redo),
        ):
            session.layers.bind_key(keys, control.native.click)
        self._pending = deferred(self.native, self._refresh)
        for signal in (session.changed, session.maps.changed, session.view.switched):
            signal.connect(self._refresh_soon)
        session.maps.colours.changed.connect(self._show_contrast)

    def show_panels(self, are_shown: bool) -> None:
        """Show or hide napari's layer list and layer controls."""
        show_panels(self._session.window, are_shown)

    def _make_run_controls(self) -> None:
        session = self._session
        self.runs = Choice({}, "The run that the map and the docks show. • marks unsaved work.")
        self.runs.min_width, self.runs.max_width = 90, 220
        self.runs.native.activated.connect(lambda index: session.add(session.documents[index]))
        self.close_run = button("×", "Close this run.", self._close)
        self.close_run.native.setFixedWidth(22)
        self.restore = button(
            "Show map", "The map's layer was deleted. The run and your work are still here.",
            self._restore, primary=True,
        )  # fmt: skip
        self.signal = Choice({}, "The signal that the map shows.", session.maps.set_mode)
        self.signal.native.activated.connect(self._offer_typing)
        for box in (self.runs.native, self.signal.native):
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.ions = self._entry("Ions to show, such as 57, 71, 255-258, or an exact mass.", 170)
        self.tolerance = self._entry(
            "For accurate mass: take all within this distance of each ion. Empty: its unit mass.",
            64,
        )
        self.undo = button("Undo", "Undo (Ctrl+Z)", lambda: self._step("undo"))
        self.redo = button("Redo", "Redo (Ctrl+Y)", lambda: self._step("redo"))

    def _make_drawing_controls(self) -> None:
        session = self._session
        self.contrast = FactorSlider(CONTRAST_TIP, 2, session.maps.set_gain)
        self.colour_bar = ColourBar()
        self.fit_contrast = button(
            "Fit", "Spread the colours over the part that is on screen.", session.maps.fit_contrast
        )
        self.surface = check(
            "3D", "The visible part as a surface. Drag to turn it.", session.surface.set_on
        )
        self.comparison = Comparison(session)
        self.compare = button(
            "Side by side", "Two runs or two ions, with linked axes.", self.comparison.start
        )
        self.zoom = button("Zoom", "Drag a box to zoom to.", session.gestures.start_zooming)
        self.fit = button("Whole map", "Fill the canvas with the whole run.", self._fit)
        self.show_what = PushButton(
            text="Show", tooltip=tip("What is drawn, and in which colours.")
        )
        self.menu = ViewMenu(session, self.show_what.native)
        self.show_what.native.setMenu(self.menu)

    def _entry(self, tooltip: str, width_px: int) -> LineEdit:
        line = entry(tooltip, self._take_ions)
        line.min_width, line.max_width = 52, width_px
        return line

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
            self._session.say("")
            getattr(self._session.active, direction)()

    def _offer_typing(self, _: int) -> None:
        """What is typed next replaces the ions from last time, which may be another run's."""
        self._refresh()
        if not self.ions.native.isHidden():
            self.ions.native.setFocus()
            self.ions.native.selectAll()

    def _take_ions(self) -> None:
        maps = self._session.maps
        try:
            ions = parse_ions(self.ions.value)
            widths = parse_numbers(self.tolerance.value.replace(",", ".").lstrip("± "), "Tolerance")
            if len(widths) > 1 or (widths and not 0 < widths[0] < math.inf):
                raise GcxgcError("The tolerance must be one number above 0.")
        except GcxgcError as error:
            self._session.complain(plain_message(error))
            return
        tolerance = widths[0] if widths else None
        if maps.mode in (Mode.SUM, Mode.COLOURS) and (ions, tolerance) != (
            maps.ions.chosen,
            maps.ions.tolerance,
        ):
            self._session.say("")
            maps.pick_ions(ions, tolerance, as_colours=maps.mode == Mode.COLOURS)

    def _refresh_soon(self) -> None:
        self._pending.start()

    def _show_contrast(self) -> None:
        maps = self._session.maps
        self.contrast.show_factor(maps.gain)
        self.colour_bar.show_scales([(scale_of(e), colours_of(e)) for e in maps.shown_layers])

    def _refresh(self) -> None:
        session, document = self._session, self._session.active
        if document is None or session.is_closed:
            return
        names = [each.name + (" •" if each.is_dirty else "") for each in session.documents]
        if session.maps.is_covered:
            names[session.documents.index(document)] = session.maps.shown_layers[0].name
        self.runs.offer(zip(names, count(), strict=False), session.documents.index(document))
        self.restore.visible = document.chrom is not None and not session.maps.is_shown
        for control, step, keys in (
            (self.undo, document.undo_label, "Ctrl+Z"),
            (self.redo, document.redo_label, "Ctrl+Y"),
        ):
            control.enabled = bool(step)
            control.tooltip = tip(f"{control.text}: {step or 'nothing'} ({keys})")
        for drawing in (self.contrast, self.fit_contrast, self.surface, self.fit):
            drawing.enabled = session.maps.is_shown
        self.zoom.enabled = self.compare.enabled = session.view.shows_map
        set_quietly(self.surface, not session.view.is_flat)
        self._show_contrast()
        self._refresh_signal(document.run)

    def _refresh_signal(self, run: Run) -> None:
        maps, has_spectra, unit = self._session.maps, run.source is not None, run.channel_unit
        modes = [(total_caption(run), Mode.TOTAL)]
        if has_spectra:
            one, many = ("ion", "Ions") if unit == "m/z" else ("channel", "Channels")
            modes += [
                (f"One {one} (slider)", Mode.SLIDER),
                (f"{many} summed", Mode.SUM),
                (f"{many} as colours", Mode.COLOURS),
            ]
        modes += [(caption, Mode(part)) for part, caption in PART_CAPTIONS.items()]
        self.signal.offer(modes, maps.mode)
        self.signal.visible = maps.is_shown
        is_typed = maps.is_shown and maps.mode in (Mode.SUM, Mode.COLOURS)
        tolerance = maps.ions.tolerance
        for line, text, placeholder in (
            (self.tolerance, "" if tolerance is None else f"± {tolerance:.10g}", f"± {unit}"),
            (self.ions, ", ".join(map(str, maps.ions.chosen)), f"{unit}, e.g. 57, 255-258"),
        ):
            if not line.native.hasFocus() and text != line.value:
                line.value = text
            line.native.setPlaceholderText(placeholder)
            line.visible = is_typed
