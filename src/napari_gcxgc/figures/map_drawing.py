"""Drawing a map with axes, a colour bar and marks, as a figure for print."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from numpy.typing import ArrayLike

from napari_gcxgc.figures.colour_scale import tick_text
from napari_gcxgc.figures.label_layout import MOST_TRIED, PADDING_PX, place_labels
from napari_gcxgc.figures.marks import (
    RIM_COLOUR,
    Areas,
    Label,
    Lines,
    Markers,
    Marks,
    Range,
    cut_at_fold,
    extent,
    turns,
)
from napari_gcxgc.figures.pictures import Panel, Picture, joint_extent, panel_scales, resampled
from napari_gcxgc.figures.saving import FONT_PT, new_figure
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.figure import FigureSettings

_MOST_PIXELS_A_SIDE = 3000
_SYMBOLS = {"disc": "o", "diamond": "D", "cross": "P", "x": "X", "square": "s"}
# A stroke round the letters would turn them into paths.
_PLATE = {"facecolor": "#000000a0", "edgecolor": "none", "pad": 1}


def shown_part(chrom: Chromatogram, settings: FigureSettings) -> tuple[Range, Range]:
    """Return the part of the map that the settings ask for, as far as there is a map."""
    parts = []
    asked = (settings.rt1_min, settings.rt2_s)
    for wanted, (first, last), unit in zip(asked, extent(chrom), ("min", "s"), strict=True):
        low, high = np.clip(wanted or (first, last), first, last).tolist()
        if low >= high:
            raise GcxgcError(
                f"{chrom.run.name}: {wanted[0]:g} to {wanted[1]:g} {unit} is outside the map, "
                f"which reaches from {max(first, 0):.4g} to {last:.4g} {unit}."
            )
        parts.append((low, high))
    return parts[0], parts[1]


def draw_map(
    chrom: Chromatogram,
    pictures: Sequence[Picture],
    marks: Sequence[Marks],
    settings: FigureSettings,
) -> Figure:
    """Draw pictures under marks. Of the settings, only the part, size and title are used."""
    figure = new_figure(settings.width_cm, settings.height_cm)
    axes = figure.add_subplot()
    _draw_pictures(axes, chrom, pictures, shown_part(chrom, settings), settings)
    title = f"{chrom.run.name}, period {chrom.period_s:.6g} s"
    title = title if settings.title is None else settings.title
    if title not in ("", "-"):
        axes.set_title(title, parse_math=False, fontsize=FONT_PT, loc="left")
    for picture in reversed(pictures):
        _draw_colour_bar(figure, [axes], picture, chrom.run.signal_unit, settings.height_cm)
    _fix_layout(figure)
    _draw_marks(axes, marks, chrom.period_s, settings)
    return figure


def draw_panels(
    panels: Sequence[Panel],
    settings: FigureSettings,
    is_shared: bool = True,
    pictures: Sequence[Picture] = (),
    plots: Sequence[Callable[[Axes], object]] = (),
) -> Figure:
    """Draw the same part of several maps in a row, on one colour scale if it `is_shared`.

    `pictures`, one for each panel, take the place of the settings' colours and scale. Each of
    `plots` draws on further axes at the end of the row.
    """
    whole = joint_extent(panels)
    part: Any = (settings.rt1_min or whole[0], settings.rt2_s or whole[1])
    pictures = pictures or [
        Picture(panel.image, scale, settings.colours, "Signal")
        for panel, scale in zip(
            panels, panel_scales(panels, part, settings.scale, is_shared), strict=True
        )
    ]
    figure = new_figure(settings.width_cm, settings.height_cm)
    row = list(figure.subplots(1, len(panels) + len(plots), squeeze=False)[0])
    for plot in plots:
        plot(row.pop(len(panels)))
    if settings.title not in (None, "", "-"):
        figure.suptitle(str(settings.title), parse_math=False, fontsize=FONT_PT)
    for axes, panel, picture in zip(row, panels, pictures, strict=True):
        _draw_pictures(axes, panel.chrom, [picture], part, settings)
        axes.set_title(panel.title, parse_math=False, fontsize=FONT_PT, loc="left")
        axes.label_outer()
        if not is_shared or axes is row[-1]:
            beside, unit = row if is_shared else [axes], panel.chrom.run.signal_unit
            _draw_colour_bar(figure, beside, picture, unit, settings.height_cm)
    _fix_layout(figure)
    for axes, panel in zip(row, panels, strict=True):
        _draw_marks(axes, panel.marks, panel.chrom.period_s, settings)
    return figure


def colour_map(colours: Any) -> Colormap:
    """Return a matplotlib colour map by its name, or one through some colours."""
    if not isinstance(colours, str):
        return LinearSegmentedColormap.from_list("map", colours)
    if colours not in matplotlib.colormaps:
        raise GcxgcError(f"{colours!r} is no colour map. Try turbo, viridis, magma or gray_r.")
    return matplotlib.colormaps[colours]


def _draw_pictures(
    axes: Axes,
    chrom: Chromatogram,
    pictures: Sequence[Picture],
    part: tuple[Range, Range],
    settings: FigureSettings,
) -> None:
    """Interpolate the signal first and colour it afterwards, as the screen does."""
    width_px, height_px = (
        min(round(size_cm / 2.54 * settings.dpi), _MOST_PIXELS_A_SIDE)
        for size_cm in (settings.width_cm, settings.height_cm)
    )
    rgba = np.zeros((height_px, width_px, 4), dtype=np.uint16)
    for picture in pictures:
        values = resampled(chrom, picture.image, part, width_px, height_px)
        rgba += colour_map(picture.colours)(picture.scale.fraction(values), bytes=True)
    shown = rgba.clip(0, 255).astype(np.uint8)
    axes.imshow(shown, origin="lower", aspect="auto", extent=(*part[0], *part[1]))
    axes.set(xlim=part[0], ylim=part[1], autoscale_on=False)
    axes.set_xlabel("First dimension (min)", fontsize=FONT_PT)
    axes.set_ylabel("Second dimension (s)", fontsize=FONT_PT)
    axes.tick_params(labelsize=FONT_PT)
    axes.ticklabel_format(useOffset=False)


def _fix_layout(figure: Figure) -> None:
    """Which markers and labels fit depends on the size that the axes end up with."""
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.set_layout_engine("none")


def _draw_marks(
    axes: Axes, marks: Sequence[Marks], period_s: float, settings: FigureSettings
) -> None:
    # Marks shrink with the figure, as on a smaller screen, but stay large enough to print.
    pt_per_px = 0.65 * float(np.clip(settings.width_cm / 24, 0.65, 1.5))
    part = (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width_px, height_px = np.multiply(axes.bbox.size, 72 / axes.figure.dpi / pt_per_px)
    apexes: list[Floats] = [np.empty((0, 2))]
    labels = []
    for each in marks:
        if isinstance(each, Markers):
            drawn, count = each.drawn(part, width_px, height_px), each.inside(part).size
            _draw_markers(axes, each, drawn, pt_per_px)
            apexes.append(each.points[drawn])
            if drawn.size < count and settings.title not in ("", "-"):
                _note(axes, f"{drawn.size:,} of {count:,} marked")
        elif isinstance(each, Lines):
            _draw_lines(axes, each, period_s, pt_per_px)
        elif isinstance(each, Areas):
            _draw_areas(axes, each, period_s)
        elif left <= each.rt1_min <= right and bottom <= each.rt2_s <= top:
            labels.append(each)
    if labels:
        _draw_labels(axes, labels[:MOST_TRIED], np.concatenate(apexes))


def _note(axes: Axes, text: str) -> None:
    """Write at the right end of the title's line or, if the title is in the way, on the map."""
    note = axes.set_title(text, fontsize=FONT_PT - 1, loc="right", color="#555555")
    titles = (each for each in axes.get_children() if isinstance(each, Text) and each is not note)
    box = note.get_window_extent()
    if any(each.get_text() and each.get_window_extent().overlaps(box) for each in titles):
        note.set_text("")
        look: dict[str, Any] = {"color": "white", "fontsize": FONT_PT - 2, "bbox": _PLATE}
        axes.text(0.99, 0.985, text, transform=axes.transAxes, ha="right", va="top", **look)


def _draw_colour_bar(
    figure: Figure, axes: list[Axes], picture: Picture, unit: str, height_cm: float
) -> None:
    colours = ScalarMappable(Normalize(0, 1), colour_map(picture.colours))
    bar = figure.colorbar(colours, ax=axes, pad=0.015, aspect=30)
    ticks = picture.scale.ticks(7 if height_cm > 7 else 5)
    bar.set_ticks(picture.scale.fraction(ticks).tolist(), labels=list(map(tick_text, ticks)))
    bar.ax.tick_params(labelsize=FONT_PT)
    label = f"{picture.caption} ({unit})" if unit else picture.caption
    bar.set_label(label, parse_math=False, fontsize=FONT_PT)


def _draw_markers(axes: Axes, markers: Markers, drawn: Ints, pt_per_px: float) -> None:
    if drawn.size:
        count = len(markers.points)
        colours: Any = np.broadcast_to(to_rgba_array(markers.colour), (count, 4))[drawn]
        axes.scatter(
            markers.points[drawn, 0],
            markers.points[drawn, 1],
            s=np.square(np.broadcast_to(markers.size_px, count)[drawn] * 0.85 * pt_per_px),
            marker=_SYMBOLS[markers.symbol],
            facecolors="none" if markers.hollow else colours,
            edgecolors=colours if markers.hollow else RIM_COLOUR,
            linewidths=pt_per_px * (1.2 if markers.hollow else 0.5),
            zorder=2,
        )


def _draw_lines(axes: Axes, lines: Lines, period_s: float, pt_per_px: float) -> None:
    """One path for each colour, with segments joined, keeps an SVG small and easy to edit."""
    segments, source = cut_at_fold(lines.segments, period_s)
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    is_seen = ((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1)
    if not is_seen.any():
        return
    rgba = np.broadcast_to(to_rgba_array(lines.colour), (len(lines.segments), 4))
    colours, which = np.unique(rgba[source[is_seen]], axis=0, return_inverse=True)
    for number, colour in enumerate(colours):
        own = segments[is_seen][which.ravel() == number]
        is_kept = np.ones((len(own), 2), dtype=bool)
        is_kept[1:, 0] = (own[1:, 0] != own[:-1, 1]).any(axis=1)
        codes = np.tile([Path.MOVETO, Path.LINETO], (len(own), 1))
        path, width_pt = Path(own[is_kept], codes[is_kept]), lines.width_px * pt_per_px
        patch = PathPatch(path, fill=False, ec=colour, lw=width_pt, joinstyle="round")
        if lines.has_rim:
            rim = withStroke(linewidth=width_pt + 1.5 * pt_per_px, foreground=RIM_COLOUR)
            patch.set_path_effects([rim])
        axes.add_artist(patch)


def _draw_areas(axes: Axes, areas: Areas, period_s: float) -> None:
    polygons = [corners + turn for corners in areas.polygons for turn in turns(period_s)]
    axes.add_collection(PolyCollection(polygons, facecolors=areas.colour), autolim=False)


def _draw_labels(axes: Axes, labels: Sequence[Label], apexes: Floats) -> None:
    """Draw the labels that fit, each with a line to its point."""
    figure, frame = axes.figure, axes.get_window_extent()

    def to_px(points: ArrayLike) -> Floats:
        x, y = axes.transData.transform(np.reshape(points, (-1, 2))).T
        return np.column_stack([frame.y1 - y, x - frame.x0])

    texts = [
        axes.annotate(
            label.text,
            (label.rt1_min, label.rt2_s),
            (0, 0),
            textcoords="offset points",
            va="top",
            color="white",
            fontsize=FONT_PT - 1,
            parse_math=False,
            bbox=_PLATE,
        )
        for label in labels
    ]
    sizes_px = np.array([text.get_window_extent().size[::-1] for text in texts]) + PADDING_PX
    points_px, canvas_px = to_px([t.xy for t in texts]), (int(frame.height), int(frame.width))
    centred = {number for number, label in enumerate(labels) if label.is_centred}
    corners = place_labels(points_px, sizes_px, to_px(apexes), canvas_px, centred)
    for number, text in enumerate(texts):
        if number not in corners:
            text.remove()
            continue
        down, right = corners[number] * 72 / figure.dpi
        text.set_position((right, -down))
        nearest = np.clip(0, corners[number], corners[number] + sizes_px[number])
        y, x = points_px[number] + nearest
        end = axes.transData.inverted().transform((frame.x0 + x, frame.y1 - y))
        axes.plot(*zip(text.xy, end, strict=True), color="white", linewidth=0.5, zorder=2.5)
