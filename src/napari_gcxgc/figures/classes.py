"""The class × carbon-number table as a bar chart."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gcxgc.figures.class_bars import CLASS_COLORS, MEASURES, bars
from napari_gcxgc.figures.saving import new_figure
from napari_gcxgc.quantify.groups import class_measure

_MOST_COLUMNS = 3


def class_figure(groups_by_run: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw stacked bars by carbon number, a panel for each run's group table."""
    count = len(groups_by_run)
    columns = min(int(np.ceil(np.sqrt(count / 2))), _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = new_figure(23 * columns, 10 * rows)
    for number, (run, groups) in enumerate(groups_by_run.items(), start=1):
        _draw(figure.add_subplot(rows, columns, number), run, groups)
    return figure


def _draw(axes: Axes, title: str, groups: pd.DataFrame) -> None:
    labels, parts = bars(groups)
    bottom = np.zeros(len(labels))
    for number, heights in enumerate(parts.values()):
        color = CLASS_COLORS[number % len(CLASS_COLORS)]
        axes.bar(labels, heights, bottom=bottom, color=color)
        bottom += heights
    axes.set(xlabel="Carbon number", ylabel=MEASURES[class_measure(groups)])
    axes.set_title(title, parse_math=False, fontsize=10, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    shown = list(parts)[: len(CLASS_COLORS)][::-1]
    handles = axes.containers[: len(shown)][::-1]
    legend = axes.legend(handles, shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=9)
