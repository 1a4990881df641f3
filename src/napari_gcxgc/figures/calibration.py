"""A calibration line with its standards, for the viewer and for reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class LinePlot:
    """What is drawn of a row of `Calibration.lines`.

    `points` has a row a run: `run`, `x` as injected, `response`, and the `kind` of point.
    """

    x_label: str
    equation: str
    x: Floats
    y: Floats
    points: pd.DataFrame

    @classmethod
    def of(cls, line: Mapping[Any, Any], runs: pd.DataFrame) -> "LinePlot":
        """Take a line, and its rows of `Calibration.concentrations`."""
        kinds = np.select(
            [runs["in_line"], runs["is_standard"]], ["standard", "left out"], "sample"
        )
        x = runs["nominal"].where(runs["is_standard"], runs["concentration"]) / runs["factor"]
        points = runs.assign(x=x, kind=kinds).dropna(subset=["x", "response"])
        ends = np.array([line["lowest"], line["highest"]])
        return cls(
            f"Concentration ({line['unit']})" if line["unit"] else "Concentration",
            equation(line),
            ends,
            line["intercept"] + line["slope"] * ends,
            points,
        )


def equation(line: Mapping[Any, Any]) -> str:
    """Return a line in words, with what is wrong with it."""
    intercept = f"{'−' if line['intercept'] < 0 else '+'} {abs(line['intercept']):.3g}"
    text = f"y = {line['slope']:.4g} x {intercept}, R² {line['r2']:.4f}"
    return "; ".join(filter(None, [text if np.isfinite(line["slope"]) else "", line["note"]]))


def calibration_figure(name: str, line: Mapping[Any, Any], runs: pd.DataFrame) -> "Figure":
    """Draw a line, its standards, those that were left out, and the samples read from it."""
    from napari_gcxgc.figures.plots import Series, plot_figure

    plot = LinePlot.of(line, runs)
    colours = {"sample": "#868e96", "standard": "#1f6fb5", "left out": "#e8590c"}
    series = [Series(plot.x, plot.y)]
    for kind, colour in colours.items():
        if len(own := plot.points[plot.points["kind"] == kind]):
            series.append(
                Series(own["x"].to_numpy(), own["response"].to_numpy(), "dots", colour, kind)
            )
    figure = plot_figure(series, plot.x_label, "Response", size_cm=(8.6, 6.0))
    figure.set_label(f"{name}: {plot.equation}")
    return figure
