"""A study's statistics as figures for print."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gcxgc.figures.colour_scale import automatic_scale
from napari_gcxgc.figures.saving import new_figure
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.screening import Pca

_PLAIN, _FILTERED, _UP, _DOWN = "#868e96", "#f08c00", "#e03131", "#1971c2"
_MOST_NAMES = 8


def pca_figure(result: Pca, chrom: Chromatogram | None = None) -> Figure:
    """Draw the scores by group, and the first two loadings on a run's map if one is given."""
    figure = new_figure(30, 14)
    panels = figure.subplot_mosaic([["scores", "PC1"], ["scores", "PC2"]], width_ratios=[2, 3])
    _draw_scores(panels["scores"], result)
    for title in ("PC1", "PC2") if {"rt1_min", "rt2_s"} <= set(result.loadings) else ():
        axes, table = panels[title], result.loadings.sort_values(title, key=np.abs)
        _draw_map(axes, chrom)
        limit = table[title].abs().max()
        sizes = 3 + 50 * (table[title] / limit) ** 2
        marks = axes.scatter(table["rt1_min"], table["rt2_s"], sizes, table[title], cmap="coolwarm")
        marks.set_clim(-limit, limit)
        figure.colorbar(marks, label=f"Loading on {title}", pad=0.01)
        _draw_names(axes, table[::-1], table["rt1_min"], table["rt2_s"])
    return figure


def volcano_figure(ranked: pd.DataFrame) -> Figure:
    """Draw the p-values of a ranking by groups against its fold changes."""
    figure = new_figure(17, 14)
    _draw_volcano(figure.add_subplot(), ranked)
    return figure


def overview_figure(
    chrom: Chromatogram,
    details: pd.DataFrame,
    components: Pca | None,
    ranked: pd.DataFrame | None,
) -> Figure:
    """Draw the features on the reference's map and, below it, those plots that the study has.

    `details` is the table of feature_details.csv with each feature's `mean`.
    """
    lower = {"scores": components, "volcano": ranked, "rsd": details.get("qc_rsd_percent")}
    shown = [name for name, content in lower.items() if content is not None]
    figure = new_figure(30, 23 if shown else 13)
    rows = [["map"] * len(shown), shown] if shown else [["map"]]
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    axes, largest_first = panels["map"], details.sort_values("mean", ascending=False)
    _draw_map(axes, chrom)
    is_filtered = _is_filtered(details)
    for rows_of, color, label in (
        (~is_filtered, _DOWN, "feature"),
        (is_filtered, _FILTERED, "filtered"),
    ):
        if rows_of.any():
            axes.scatter("rt1_min", "rt2_s", 6, color, label=label, data=details[rows_of])
            axes.legend(loc="upper right")
    axes.set_title("Features on the reference run")
    _draw_names(axes, largest_first, details["rt1_min"], details["rt2_s"])
    if components is not None:
        _draw_scores(panels["scores"], components)
    if ranked is not None:
        _draw_volcano(panels["volcano"], ranked)
    if "rsd" in panels:
        rsd = details["qc_rsd_percent"].dropna().clip(upper=100)
        panels["rsd"].hist(rsd, np.arange(0, 102, 2).tolist(), color=_DOWN)
        panels["rsd"].set(xlabel="RSD in the QCs (%)", ylabel="Features", title="Repeatability")
    return figure


def _is_filtered(table: pd.DataFrame) -> pd.Series:
    return table.get("filtered_by", pd.Series("", table.index)).fillna("") != ""


def _draw_map(axes: Axes, chrom: Chromatogram | None) -> None:
    if chrom is not None:
        shades = automatic_scale(chrom, chrom.image).fraction(chrom.image)
        half_min = chrom.period_s / 120
        extent = (chrom.rt1_min[0] - half_min, chrom.rt1_min[-1] + half_min, 0, chrom.period_s)
        axes.imshow(shades, "Greys", vmin=0, vmax=1.6, origin="lower", aspect="auto", extent=extent)
    axes.set(xlabel="First dimension (min)", ylabel="Second dimension (s)")


def _draw_scores(axes: Axes, result: Pca) -> None:
    groups = dict(list(result.scores.groupby(result.labels, sort=False)))
    dots = [axes.scatter(runs["PC1"], runs["PC2"]) for runs in groups.values()]
    for text in axes.legend(dots, list(groups)).get_texts():
        text.set_parse_math(False)
    axes.set(xlabel=result.axis_title(1), ylabel=result.axis_title(2), title="PCA scores")


def _draw_volcano(axes: Axes, ranked: pd.DataFrame) -> None:
    table = ranked.dropna(subset=["p", "log2_fold_change"])
    x, y = table["log2_fold_change"], -np.log10(table["p"].clip(lower=1e-300))
    is_filtered = _is_filtered(table)
    is_found = table["discovery"] & ~is_filtered
    for rows, color, label in (
        (~is_found & ~is_filtered, _PLAIN, "no discovery"),
        (is_filtered, _FILTERED, "filtered"),
        (is_found & (x < 0), _DOWN, "lower"),
        (is_found & (x >= 0), _UP, "higher"),
    ):
        if rows.any():
            axes.scatter(x[rows], y[rows], 10, color, label=label)
            axes.legend(fontsize=8)
    axes.axvline(0, color=_PLAIN, linewidth=0.5)
    compared = table["fold_change_of"].unique()
    what = compared[0] if len(compared) == 1 else "the most changed group / the control"
    axes.set_xlabel(f"log₂ fold change, {what}", parse_math=False)
    axes.set(ylabel="−log₁₀ p", title="Volcano plot")
    found = table[is_found]
    names = found.get("name", pd.Series("", found.index)).fillna("")
    numbers = "feature " + found["id"].astype(str)
    _draw_names(axes, found.assign(name=names.where(names != "", numbers)), x, y)


def _draw_names(axes: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    """Label the first named rows of a table, leaving out those that would cover another."""
    names = table.get("name", pd.Series(dtype=str)).fillna("")
    to_axes = axes.transLimits.transform
    axes.autoscale_view()
    taken: list[np.ndarray] = []
    for row, name in names[names != ""].items():
        place = to_axes((x[row], y[row]))
        if all(
            abs(place[1] - other[1]) > 0.05 or abs(place[0] - other[0]) > 0.3 for other in taken
        ):
            side = "right" if place[0] > 0.6 else "left"
            look = {"fontsize": 7, "parse_math": False, "ha": side, "in_layout": False}
            axes.annotate(name[:32], (x[row], y[row]), (0, 3), textcoords="offset points", **look)  # type: ignore[arg-type]
            taken.append(place)
        if len(taken) == _MOST_NAMES:
            break
