"""Each compound as a coloured layer in its place on the map."""

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from qtpy.QtGui import QColor

from napari_gcxgc.figures.marks import Label, Markers
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.map.pictures import DOCUMENT_KEY
from napari_gcxgc.gui.map.scale import upright
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.widgets.plots import COLORS
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Component, Deconvolution

APEXES = "Compound apexes"

# The warm colours come first, since the map is blue and green. Grey is for the background.
_COLORS = tuple(COLORS[index] for index in (1, 3, 4, 0, 2, 6, 5))
_MOST_LAYERS = 12
_BETWEEN_LAYERS_MS = 120


def compound_color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def compound_image(compound: Component, chrom: Chromatogram) -> tuple[Floats, int]:
    """Return the modulations of the map that a compound reaches, and the first one's column."""
    starts_s, times_s = chrom.rt1_min * 60, compound.times_s
    first, last = np.maximum(starts_s.searchsorted(times_s[[0, -1]], side="right") - 1, 0)
    pixels_s = starts_s[first : last + 1] + chrom.rt2_s[:, None]
    nearest = np.rint(np.interp(pixels_s, times_s, np.arange(times_s.size))).astype(int)
    is_fitted = np.abs(times_s[nearest] - pixels_s) <= chrom.run.clock.interval_s
    return np.where(is_fitted, compound.profile[nearest], 0.0), int(first)


def _colormap(color: str) -> Colormap:
    rgb = QColor(color).getRgbF()[:3]
    colors = [(*rgb, 0.0), (*rgb, 0.55), (*rgb, 0.85)]
    return Colormap(colors, controls=[0, 0.35, 1], name=f"compound {color}")


class CompoundLayers:
    """Layers are reused, and drawn one a turn, since napari takes a while for each."""

    def __init__(self, session: MapSession) -> None:
        self._session = session
        self._layers: dict[int, Image] = {}
        self._todo: list[tuple[int, Component]] = []
        self._shown: tuple[object, ...] = ()
        self._drawing = deferred(session.window, self._draw_soon, _BETWEEN_LAYERS_MS)

    def show(self, result: Deconvolution | None) -> None:
        session, chrom = self._session, self._session.view.chrom
        if result is None or chrom is None or not session.maps.is_shown:
            self.remove()
            return
        if (result, chrom, session.view.scale) == self._shown:
            return
        self._shown = (result, chrom, session.view.scale)
        compounds = result.compounds
        self._todo = [] if result.is_whole_run else list(enumerate(compounds[:_MOST_LAYERS]))
        for index in [index for index in self._layers if index >= len(self._todo)]:
            session.layers.discard(self._layers.pop(index))
        places = chrom.retention_times([compound.apex_s for compound in compounds])
        colors = [compound_color(index) for index in range(len(compounds))]
        markers = Markers(np.column_stack(places), colors, 9, "diamond")
        numbers = [Label(f"{i + 1}", places[0][i], places[1][i], colors[i]) for i, _ in self._todo]
        session.overlays.put(APEXES, [markers, *numbers])
        self._drawing.start()

    def remove(self) -> None:
        self._todo, self._shown = [], ()
        while self._layers:
            self._session.layers.discard(self._layers.popitem()[1])
        self._session.overlays.remove(APEXES)

    def _draw_soon(self) -> None:
        self._session.pacer.add(self._draw_next, key=self)

    def _draw_next(self) -> None:
        session, chrom = self._session, self._session.view.chrom
        if not self._todo or chrom is None or session.is_closed:
            return
        index, compound = self._todo.pop(0)
        image, first = compound_image(compound, chrom)
        data, scale = upright(image / (image.max() or 1.0)), session.view.scale
        placement = scale.placement(chrom)
        placement["translate"] = tuple(scale.to_world(chrom.rt1_min[first], chrom.rt2_s[-1]))
        layer = self._layers.get(index)
        if layer is not None and layer in session.viewer.layers:
            layer.data = data
            layer.scale, layer.translate = placement["scale"], placement["translate"]
        else:
            self._layers[index] = layer = Image(
                data,
                name=f"Compound {index + 1}",
                colormap=_colormap(compound_color(index)),
                contrast_limits=(0, 1),
                blending="translucent_no_depth",
                interpolation2d="linear",
                **placement,
            )
            session.layers.insert(layer)
        layer.metadata[DOCUMENT_KEY] = session.active
        self._drawing.start()
