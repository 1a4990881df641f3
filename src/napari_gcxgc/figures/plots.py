"""Spectra, mirror plots and profiles as figures for print."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_gcxgc.figures.colour_scale import tick_text
from napari_gcxgc.figures.marks import Range
from napari_gcxgc.figures.saving import FONT_PT, new_figure
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.ions import labelled_ions, mz_text, visible_range
from napari_gcxgc.model.spectrum import Spectrum

_CHARACTERS_PER_CM = 5.5


@dataclass(frozen=True, eq=False)
class Series:
    """One thing on a plot. An area is filled from `base` up to `y`; sticks may point down.

    A text is its `name`, at its only point.
    """

    x: Floats
    y: Floats
    style: Literal["line", "dashed", "dots", "sticks", "area", "text"] = "line"
    colour: Any = "#1f6fb5"
    name: str = ""
    base: Floats | None = None


def plot_figure(
    series: Sequence[Series],
    x_label: str,
    y_label: str = "",
    *,
    x_range: Range | None = None,
    y_range: Range | None = None,
    is_log: bool = False,
    size_cm: tuple[float, float] = (12.0, 6.0),
) -> Figure:
    """Draw series on one pair of axes, with a legend of those that have a name."""
    figure = new_figure(*size_cm)
    axes = figure.add_subplot()
    drawn = draw_series(axes, series, x_label, y_label, size_cm[0], x_range, is_log=is_log)
    axes.set_ylim(y_range)
    if named := [(artist, name[:60]) for artist, name in drawn if name]:
        look: dict[str, Any] = {"frameon": False, "fontsize": FONT_PT - 1, "borderaxespad": 0}
        longest = max(len(name) for _, name in named)
        columns = max(int(_CHARACTERS_PER_CM * size_cm[0] / (longest + 6)), 1)
        artists, names = zip(*named, strict=True)
        legend = figure.legend(artists, names, loc="outside upper right", ncols=columns, **look)
        for each_text in legend.get_texts():
            each_text.set_parse_math(False)
    return figure


def draw_series(
    axes: Axes,
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    width_cm: float,
    x_range: Range | None = None,
    *,
    is_log: bool = False,
) -> list[tuple[Any, str]]:
    """Draw series on axes of some width, and return each one's artist and its name in a legend."""
    axes.spines[["top", "right"]].set_visible(False)
    drawn = [(_draw(axes, each), "" if each.style == "text" else each.name) for each in series]
    sticks = [each for each in series if each.style == "sticks" and each.x.size]
    if sticks:
        masses, tips = (np.concatenate([getattr(each, name) for each in sticks]) for name in "xy")
        x_range = x_range or visible_range(masses, np.abs(tips))
        axes.set_ylim(1.18 * tips.min(initial=0), 1.18 * tips.max(initial=0) or 1)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        for each in sticks:
            _label_ions(axes, each, x_range, _CHARACTERS_PER_CM * width_cm)
    axes.set_yscale("log" if is_log else "linear")
    axes.set_xlim(x_range)
    axes.yaxis.set_major_formatter(lambda value, _: tick_text(abs(value) if sticks else value))
    axes.set_xlabel(x_label, parse_math=False, fontsize=FONT_PT)
    axes.set_ylabel(y_label, parse_math=False, fontsize=FONT_PT)
    axes.tick_params(labelsize=FONT_PT)
    return drawn


def spectrum_figure(spectrum: Spectrum, unit: str = "m/z") -> Figure:
    """Draw a spectrum in percent of its largest value."""
    percent = 100 * spectrum.intensity / spectrum.intensity.max(initial=1e-300)
    series = Series(spectrum.mz, percent, "sticks" if unit == "m/z" else "line")
    return plot_figure([series], unit, "Relative intensity (%)", size_cm=(8.6, 4.6))


def _draw(axes: Axes, series: Series) -> Any:
    x, y, colour = series.x, series.y, series.colour
    match series.style:
        case "sticks":
            return axes.vlines(x, 0, y, color=colour, linewidth=0.8)
        case "text":
            return axes.annotate(series.name, (x[0], y[0]), fontsize=FONT_PT, parse_math=False)
        case "area":
            base = 0 if series.base is None else series.base
            return axes.fill_between(x, base, y, color=colour, linewidth=0)
    style = {"line": "-", "dashed": "--", "dots": "o"}[series.style]
    return axes.plot(x, y, style, color=colour, linewidth=0.9, markersize=3)[0]


def _label_ions(axes: Axes, sticks: Series, x_range: Range, characters: float) -> None:
    for index in labelled_ions(sticks.x, np.abs(sticks.y), x_range, characters):
        mz, tip = sticks.x[index], sticks.y[index]
        axes.annotate(
            mz_text(mz),
            (mz, tip),
            (0, 1 if tip > 0 else -2),
            textcoords="offset points",
            ha="center",
            va="bottom" if tip > 0 else "top",
            fontsize=FONT_PT - 1,
        )
