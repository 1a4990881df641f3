"""The map as a figure for print."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from napari_gcxgc.io.atomic import atomic_path
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.region import Region

_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_LABELS = 300
_LABEL_PLACES = (
    (4, 3, "left", "bottom"),
    (4, -3, "left", "top"),
    (-4, 3, "right", "bottom"),
    (-4, -3, "right", "top"),
)


def save_map(
    chrom: Chromatogram,
    path: str | Path,
    table: pd.DataFrame | None = None,
    outlines: Sequence[tuple[str, Region]] = (),
) -> None:
    """Save the map as PNG, SVG or PDF. See `map_figure`."""
    save_figure(map_figure(chrom, table, outlines), path)


def save_figure(figure: Figure, path: str | Path) -> None:
    """Save a figure atomically, in the format that the suffix names."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise GcxgcError(f"{path}: a figure's name must end in .png, .svg or .pdf.")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=170)


def map_figure(
    chrom: Chromatogram,
    table: pd.DataFrame | None = None,
    outlines: Sequence[tuple[str, Region]] = (),
) -> Figure:
    """Draw the map with a table's peaks, labelled by its `name` column, and named outlines."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    low, typical, high = np.nanpercentile(chrom.image, [10, 75, 99.95])
    span = (high - low) or 1.0
    half_column_min, half_row_s = chrom.period_s / 120, chrom.rt2_s[1] / 2
    picture = axes.imshow(
        chrom.image - low,
        origin="lower",
        aspect="auto",
        cmap="viridis",
        interpolation_stage="data",
        norm=AsinhNorm(float(np.clip(1.5 * (typical - low), span / 3000, span)), 0, span),
        extent=(
            chrom.rt1_min[0] - half_column_min,
            chrom.rt1_min[-1] + half_column_min,
            -half_row_s,
            chrom.period_s - half_row_s,
        ),
    )
    axes.set(xlabel="First dimension (min)", ylabel="Second dimension (s)", autoscale_on=False)
    title = f"{chrom.run.name}, period {chrom.period_s:.6g} s"
    axes.set_title(title, parse_math=False, fontsize=10, loc="left")
    unit = f" ({chrom.run.signal_unit})" if chrom.run.signal_unit else ""
    bar = figure.colorbar(picture, pad=0.01, extend="max", format="%g")
    bar.set_label(f"Signal above the 10th percentile{unit}", parse_math=False)

    labels = []
    for name, region in outlines:
        corners = np.array(region.at_phase(chrom.phase_s).vertices)
        for wrap_s in (-chrom.period_s, 0, chrom.period_s):
            shifted = corners + np.array([wrap_s / 60, -wrap_s])
            axes.fill(*shifted.T, fill=False, edgecolor="white", linewidth=0.8)
        labels.append((name, *corners[corners[:, 1].argmax()]))
    if table is not None:
        axes.scatter(table["rt1_min"], table["rt2_s"], 9, "red", edgecolors="white", linewidths=0.3)
        if "name" in table:
            named = table[table["name"].fillna("") != ""]
            largest_first = named.sort_values("volume", ascending=False)
            labels += largest_first[["name", "rt1_min", "rt2_s"]].to_numpy().tolist()
    _place_labels(figure, axes, labels[:_MOST_LABELS])
    return figure


def _place_labels(figure: Figure, axes: Axes, labels: list[tuple[str, float, float]]) -> None:
    """Put each label in the first free corner of its point, or leave it out."""
    if labels:
        figure.draw_without_rendering()
    frame = axes.get_window_extent()
    taken: list[Bbox] = []
    for name, rt1_min, rt2_s in labels:
        for right, up, horizontal, vertical in _LABEL_PLACES:
            text = axes.annotate(
                name,
                (rt1_min, rt2_s),
                (right, up),
                textcoords="offset points",
                ha=horizontal,
                va=vertical,
                color="white",
                fontsize=7,
                parse_math=False,
                path_effects=[patheffects.withStroke(linewidth=1.5, foreground="black")],
            )
            box = text.get_window_extent()
            if (
                frame.contains(*box.min)
                and frame.contains(*box.max)
                and not box.count_overlaps(taken)
            ):
                taken.append(box)
                break
            text.remove()
