"""One feature of a study as a figure: its maps, its values by group and its spectrum."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gcxgc.figures.colour_scale import ColourScale
from napari_gcxgc.figures.map_drawing import draw_panels
from napari_gcxgc.figures.marks import Range
from napari_gcxgc.figures.pictures import Panel, Picture
from napari_gcxgc.figures.plots import Series, draw_series
from napari_gcxgc.model.settings.figure import FigureSettings
from napari_gcxgc.model.spectrum import Spectrum

_AXES_CM, _HEIGHT_CM = 7.0, 5.5
# The maps take a small part of the figure, whose whole size sets their number of pixels.
_MAP_DPI = 60
_PLAIN, _FLAGGED = "#1f6fb5", "#e8590c"
_MOST_LEVEL_LABELS = 3


def discovery_figure(
    panels: Sequence[Panel],
    part: tuple[Range, Range],
    scale: ColourScale,
    runs: pd.DataFrame,
    spectrum: Spectrum | None,
    unit: str,
) -> Figure:
    """Draw all in one row. `runs` has each run's `group`, `value` and `flags`."""
    plots: list[Callable[[Axes], object]] = [partial(_draw_groups, runs)]
    if spectrum is not None:
        percent = 100 * spectrum.intensity / spectrum.intensity.max()
        series = [Series(spectrum.mz, percent, "sticks" if unit == "m/z" else "line")]
        plots.append(lambda axes: draw_series(axes, series, unit, "Intensity (%)", _AXES_CM))
    width_cm = _AXES_CM * (len(panels) + len(plots))
    settings = FigureSettings(*part, width_cm=width_cm, height_cm=_HEIGHT_CM, dpi=_MAP_DPI)
    pictures = [Picture(panel.image, scale, settings.colours, "Signal") for panel in panels]
    return draw_panels(panels, settings, pictures=pictures, plots=plots)


def _draw_groups(runs: pd.DataFrame, axes: Axes) -> None:
    groups, series = dict(list(runs.groupby("group", sort=False))), []
    for place, own in enumerate(groups.values()):
        x, y = place + np.linspace(-0.25, 0.25, len(own) + 2)[1:-1], own["value"].to_numpy()
        is_flagged = (own["flags"] != "").to_numpy()
        series += [
            Series(place + np.array([-0.3, 0.3]), np.full(2, own["value"].mean()), colour="black"),
            Series(x[~is_flagged], y[~is_flagged], "dots", _PLAIN),
            Series(x[is_flagged], y[is_flagged], "dots", _FLAGGED),
        ]
    draw_series(axes, series, "", "Value", _AXES_CM)
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    slant = 30 * (len(groups) > _MOST_LEVEL_LABELS)
    axes.set_xticks(range(len(groups)), list(groups), parse_math=False, rotation=slant)
