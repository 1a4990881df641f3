"""Several maps side by side with linked axes, in place of the map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QVBoxLayout, QWidget
from superqt import QElidingLabel

from napari_gcxgc.figures.colour_scale import ColourScale
from napari_gcxgc.figures.marks import Range
from napari_gcxgc.figures.pictures import Panel, Picture, joint_extent, panel_scales
from napari_gcxgc.gui.map.colour_bar import CONTRAST_TIP, ColourBar, FactorSlider
from napari_gcxgc.gui.map.colours import Colours, colour_table
from napari_gcxgc.gui.map.pane import Pane
from napari_gcxgc.gui.map.rulers import Ruler
from napari_gcxgc.gui.map.scale import pixel_at
from napari_gcxgc.gui.map.status import signal_text
from napari_gcxgc.gui.widgets.controls import button, check, row, set_quietly
from napari_gcxgc.gui.widgets.figure_export import Drawing
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.settings.figure import FigureSettings

# Zooming stops at this share of the whole map, and at this many times its size.
_ZOOM_LIMITS = (1e-4, 2.0)


class SideBySide(QWidget):
    """Shows any panels, such as an ion in a run of each group, until `leave` is called.

    Drag pans all of them, the wheel zooms, and the right button drags a box to zoom to.
    """

    switched = Signal(bool)
    pointed = Signal(str)
    clicked = Signal(object)
    export_asked = Signal()

    def __init__(self, parent: QWidget, colours: Colours) -> None:
        super().__init__(parent)
        self._colours = colours
        self.panes: list[Pane] = []
        self.part: tuple[Range, Range] = ((0, 1), (0, 1))
        self.choosers: QWidget | None = None
        self.panels: Sequence[Panel] = ()
        self._scales: list[ColourScale] = []
        self._headings: list[tuple[QElidingLabel, ColourBar]] = []
        self._grid: QWidget | None = None
        self.contrast = FactorSlider(CONTRAST_TIP, 2, lambda _: self._draw())
        self.shared = check(
            "Same scale", "Equal colours mean equal signals in all maps.", lambda _: self._fit()
        )
        self.whole = button(
            "Whole map", "Drag to pan, and scroll or drag with the right button to zoom.",
            lambda: self._go_to(joint_extent(self.panels)),
        )  # fmt: skip
        self.back = button("Back to the map", "Esc", self.leave, primary=True)
        self._controls = row(
            "Contrast",
            self.contrast,
            button("Fit", "Spread the colours over the part that is on screen.", self._fit),
            self.shared,
            None,
            button("Export…", "Save these maps as a figure.", self.export_asked.emit),
            self.whole,
            self.back,
        )
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(6, 0, 6, 0)
        self._layout.addWidget(self._controls.native)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self.hide()
        colours.changed.connect(self._draw)

    def show_panels(
        self,
        panels: Sequence[Panel],
        part: tuple[Range, Range] | None = None,
        *,
        is_shared: bool = True,
        choosers: QWidget | None = None,
        scale: ColourScale | None = None,
    ) -> None:
        """Show a part of some maps, or all of them, with the colours fitted to that part.

        `choosers` are the caller's controls, which lie above the maps for as long as they show.
        A `scale` serves all maps until the user asks for a fit.
        """
        self.panels, self.part = panels, part or joint_extent(panels)
        self._set_choosers(choosers)
        set_quietly(self.shared, is_shared)
        self._fit(scale)
        if self.isHidden():
            self.show()
            self.raise_()
            self.setFocus()
            self.switched.emit(True)

    def update_panels(self, panels: Sequence[Panel]) -> None:
        """Show other titles and marks on the same images."""
        self.panels = panels
        self._draw()

    def leave(self) -> None:
        """Go back to the map."""
        if not self.isHidden():
            self.hide()
            self.panels, self._scales = (), []
            self._set_choosers(None)
            self._draw()
            self.switched.emit(False)

    def drawing(self, settings: FigureSettings) -> Drawing:
        """Take what is on screen now, for a worker to draw at some size."""
        panels, pictures = self.panels, [pane.picture for pane in self.panes]
        settings = replace(settings, rt1_min=self.part[0], rt2_s=self.part[1])
        is_shared = self.shared.value

        def draw() -> Any:
            from napari_gcxgc.figures.map_drawing import draw_panels

            return draw_panels(panels, settings, is_shared, pictures)

        return draw

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.leave()

    def _set_choosers(self, choosers: QWidget | None) -> None:
        if choosers is not self.choosers and self.choosers is not None:
            self.choosers.hide()
        self.choosers = choosers
        if choosers is not None and choosers.isHidden():
            self._layout.insertWidget(1, choosers)
            choosers.show()

    def _fit(self, scale: ColourScale | None = None) -> None:
        fitting = self.panels, self.part, self._colours.kind, self.shared.value
        self._scales = [scale] * len(self.panels) if scale else panel_scales(*fitting)
        self.contrast.show_factor(1)
        self._draw()

    def _go_to(self, part: Any) -> None:
        shares = np.ptp(part, axis=1) / np.ptp(joint_extent(self.panels), axis=1)
        before = np.ptp(self.part, axis=1) / np.ptp(joint_extent(self.panels), axis=1)
        if shares.min() >= _ZOOM_LIMITS[0] and shares.max() <= max(_ZOOM_LIMITS[1], *before):
            (left, right), (bottom, top) = np.asarray(part).tolist()
            self.part = (left, right), (bottom, top)
            self._draw()

    def _draw(self) -> None:
        colours, gain = colour_table(self._colours.name), self.contrast.factor
        pictures = [
            Picture(
                panel.image,
                scale.between(scale.low, scale.low + scale.span / gain),
                colours,
                "Signal",
            )
            for panel, scale in zip(self.panels, self._scales, strict=True)
        ]
        if len(self.panes) != len(pictures):
            self._arrange(pictures)
        for pane, (title, bar), panel, picture in zip(
            self.panes, self._headings, self.panels, pictures, strict=True
        ):
            pane.show_map(panel, picture, self.part)
            title.setText(panel.title)
            title.setVisible(self.choosers is None)
            bar.show_scales([(picture.scale, colours)])
        self.update()

    def _arrange(self, pictures: Sequence[Picture]) -> None:
        if self._grid is not None:
            self._grid.hide()
            self._grid.deleteLater()
        self._grid, self.panes, self._headings = QWidget(self), [], []
        self._layout.addWidget(self._grid, 1)
        grid = QGridLayout(self._grid)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        for number, (panel, picture) in enumerate(zip(self.panels, pictures, strict=True)):
            pane, title, bar = Pane(panel, picture, self.part), QElidingLabel(), ColourBar()
            title.setTextFormat(Qt.TextFormat.PlainText)
            pane.asked.connect(self._go_to)
            pane.pointed.connect(self._point_at)
            pane.clicked.connect(self.clicked.emit)
            below = Ruler(pane, 1, self._grid)
            below.setFixedHeight(below.thickness_px)
            for line, widget in enumerate((title, bar, pane, below)):
                grid.addWidget(widget, line, 2 * number + 1)
            grid.setColumnStretch(2 * number + 1, 1)
            grid.setColumnMinimumWidth(2 * number, 14)
            self.panes.append(pane)
            self._headings.append((title, bar))
        if self.panes:
            beside = Ruler(self.panes[0], 2, self._grid)
            beside.setFixedWidth(beside.thickness_px)
            grid.addWidget(beside, 2, 0)

    def _point_at(self, point: Floats | None) -> None:
        texts = [] if point is None else [f"{point[0]:.3f} min", f"{point[1]:.3f} s"]
        for pane in self.panes:
            pane.show_crosshair(point)
            if point is not None:
                pixel = pixel_at(pane.chrom, *point)
                texts.append(signal_text(pane.chrom, pane.panel.image[pixel] if pixel else np.nan))
        self.pointed.emit("    ".join(texts))
