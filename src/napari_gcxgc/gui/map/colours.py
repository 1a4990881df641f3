"""Colour scales on napari's image layers, which keep the signal itself as their data."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap, ensure_colormap
from psygnal import Signal

from napari_gcxgc.figures.colour_scale import ColourScale
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.settings.figure import FigureSettings, ScaleName

DEFAULT_COLOURS = FigureSettings.colours

_LOOK_KEY = "gcxgc_look"
# napari has no logarithmic scale. A strong gamma spreads the small signals over the colour
# table, and the table is warped to give each the colour that the scale wants.
_GAMMA = {"linear": 1.0, "sqrt": 0.5, "log": 0.25}
_STEPS = np.linspace(0, 1, 256)


@dataclass(frozen=True)
class _Look:
    """`scale` is the automatic one; the limits in force are the layer's own."""

    scale: ColourScale
    colours: str


@cache
def _colormap(colours: str, kind: ScaleName, decades: float) -> Colormap:
    plain = ensure_colormap(colours)
    if kind != "log":
        return plain
    fractions = ColourScale(0, 1, kind, decades).fraction(_STEPS ** (1 / _GAMMA[kind]))
    return Colormap(plain.map(fractions), name=f"{colours}, {decades:g} decades")


def layer_look(scale: ColourScale, colours: str = DEFAULT_COLOURS) -> dict[str, Any]:
    """Return the options that give an image layer a scale."""
    return {
        "colormap": _colormap(colours, scale.kind, scale.decades),
        "gamma": _GAMMA[scale.kind],
        "contrast_limits": (scale.low, scale.high),
    }


def scale_of(layer: Image) -> ColourScale:
    """Return the scale in force on a layer."""
    look = layer.metadata.get(_LOOK_KEY)
    plain = ColourScale(0, 1, "linear" if layer.gamma == 1 else "sqrt")
    return (look.scale if look else plain).between(*map(float, layer.contrast_limits))


def colours_of(layer: Image) -> Floats:
    """Return a layer's colours at even steps of its scale."""
    look = layer.metadata.get(_LOOK_KEY)
    return colour_table(look.colours) if look else layer.colormap.map(_STEPS)


@cache
def muted_colours() -> str:
    """Return the name of dark greys, against which white and any colour stand out."""
    return str(ensure_colormap(Colormap(["black", "#909090"], name="GC×GC muted")).name)


def colour_table(name: str) -> Floats:
    return ensure_colormap(name).map(_STEPS)


def gain_of(layer: Image) -> float:
    """Return how many times narrower a layer's limits are than the automatic ones."""
    look = layer.metadata.get(_LOOK_KEY)
    return look.scale.span / scale_of(layer).span if look else 1.0


class Colours:
    """The user's choice of scale and colour map, also if made in napari's layer controls."""

    changed = Signal()

    def __init__(self) -> None:
        self.kind: ScaleName = FigureSettings.scale
        self.name = DEFAULT_COLOURS
        self._is_setting = False

    def apply(self, layer: Image, scale: ColourScale, tint: str | None = None) -> None:
        """Give a layer an automatic scale, in the chosen colours unless it has a `tint`."""
        layer.metadata[_LOOK_KEY] = _Look(scale, tint or self.name)
        for event in (layer.events.colormap, layer.events.gamma, layer.events.contrast_limits):
            event.connect(self._on_layer)
        self._show(layer, scale)

    def set_gain(self, layer: Image, gain: float) -> None:
        """Bring out small peaks (above 1) or the tops of large ones (below 1)."""
        if look := layer.metadata.get(_LOOK_KEY):
            low = look.scale.low if look.scale.low != -look.scale.high else -look.scale.high / gain
            self._show(layer, look.scale.between(low, low + look.scale.span / gain))

    def recolour(self, layer: Image) -> None:
        """Give a layer the chosen colour map, and keep its contrast."""
        if (look := layer.metadata.get(_LOOK_KEY)) and look.colours != self.name:
            layer.metadata[_LOOK_KEY] = replace(look, colours=self.name)
            self._show(layer, scale_of(layer))

    def _show(self, layer: Image, scale: ColourScale) -> None:
        options = layer_look(scale, layer.metadata[_LOOK_KEY].colours)
        self._is_setting = True
        try:
            if layer.colormap.name != options["colormap"].name:
                layer.colormap = options["colormap"]
            if layer.gamma != options["gamma"]:
                layer.gamma = options["gamma"]
            widest = (scale.low - scale.span / 4, scale.high + 3 * scale.span)
            old = layer.contrast_limits
            layer.contrast_limits_range = (min(widest[0], old[0]), max(widest[1], old[1]))
            layer.contrast_limits = options["contrast_limits"]
        finally:
            self._is_setting = False
        self.changed.emit()

    def _on_layer(self, event: Any) -> None:
        """Follow napari's controls. Its gamma goes back, as the colour bar would belie it."""
        layer = event.source
        if self._is_setting or not (look := layer.metadata.get(_LOOK_KEY)):
            return
        if event.type == "contrast_limits":
            self.changed.emit()
            return
        chosen = layer.colormap.name.partition(", ")[0]
        if look.colours == self.name:
            self.name = chosen
        layer.metadata[_LOOK_KEY] = replace(look, colours=chosen)
        self._show(layer, scale_of(layer))
