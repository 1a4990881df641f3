"""A compound as its best ions show it: their map, and their traces over the fit."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.widgets.controls import Box, tip
from napari_gcxgc.gui.widgets.plots import COLORS, Plot
from napari_gcxgc.identify.ion_traces import IonTraces
from napari_gcxgc.model.ions import IonRange, mz_text

_FILL_ALPHA = 80
# A slice takes this share of the width of its modulation.
_SLICE_MODULATIONS = 0.92
# The legend lies above the traces.
_HEADROOM = 1.6


class CompoundPlots(Box):
    """Two small plots side by side. A click on the map shows its ions over the whole run."""

    def __init__(self, dock: Dock) -> None:
        super().__init__("horizontal", 2)
        self._maps = dock.session.maps
        self.ions: IonTraces | None = None
        self.map, self.traces = Plot(title="ion map"), Plot(title="ion traces")
        self.map.setToolTip(
            tip("Its clearest ions round its apex. Click to see them over the whole run.")
        )
        # There is no room for the map's axes, and the whole map shows the place.
        for side in ("left", "bottom"):
            self.map.hideAxis(side)
        self.map.setMouseEnabled(False, False)
        self.map.scene().sigMouseClicked.connect(self._show_on_map)
        self.traces.describe(
            "First dimension (min)", "Signal",
            "The clearest ions above their background, slice beside slice. Lines are measured, "
            "and the fill is this compound's part by the fit.",
        )  # fmt: skip
        for plot, stretch in ((self.map, 1), (self.traces, 2)):
            plot.setMinimumSize(100, 120)
            self.pack(plot, stretch=stretch)

    def clear_plots(self) -> None:
        self.ions = None
        self.map.clear()
        self.traces.clear()

    def draw(self, ions: IonTraces) -> None:
        self.clear_plots()
        self.ions = ions
        own = ions.fitted.sum(axis=0)
        self.map.image(ions.measured.sum(axis=0).T, ions.rt1_min, ions.rt2_s, own.max(), "viridis")
        column, scan = np.unravel_index(own.argmax(), own.shape)
        self.map.dots(ions.rt1_min[column], ions.rt2_s[scan], COLORS[3], size_px=5)
        measured, fitted = (each[:, *ions.core] for each in (ions.measured, ions.fitted))
        across = np.linspace(-0.5, 0.5, fitted.shape[2] + 1) * _SLICE_MODULATIONS
        step_min = ions.rt1_min[1] - ions.rt1_min[0]
        rt1_min = (ions.rt1_min[ions.core[0], None] + across * step_min).ravel()
        gap = ((0, 0), (0, 1))
        for channel, trace, fit, colour in zip(
            ions.channels, measured, fitted, COLORS, strict=False
        ):
            fill = QColor(colour)
            fill.setAlpha(_FILL_ALPHA)
            self.traces.area(rt1_min, 0 * rt1_min, np.pad(fit, gap).ravel(), fill)
            line = np.pad(trace, gap, constant_values=np.nan).ravel()
            self.traces.line(rt1_min, line, colour, name=mz_text(channel))
        self.traces.plotItem.legend.setColumnCount(ions.channels.size)
        self.traces.setYRange(-0.1 * fitted.max(), _HEADROOM * fitted.max())

    def _show_on_map(self, click: Any) -> None:
        if self.ions is not None and click.button() == Qt.MouseButton.LeftButton:
            self._maps.pick_ions(tuple(IonRange(mz, mz) for mz in self.ions.channels.tolist()))
