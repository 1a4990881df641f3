"""The signals that a map can show, each with its colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_gcxgc.figures.colour_scale import ColourScale, automatic_scale
from napari_gcxgc.figures.marks import Marks, Range, extent, window_of
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import IonRange
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.figure import ScaleName, SignalPart

PART_CAPTIONS: dict[SignalPart, str] = {
    "corrected": "Baseline subtracted",
    "peaks": "Signal in peaks",
    "unresolved": "Unresolved signal",
    "floor": "Floor",
}
ION_COLOURS = {
    "green": "#00ff00",
    "magenta": "#ff00ff",
    "cyan": "#00ffff",
    "yellow": "#ffff00",
    "red": "#ff0000",
    "blue": "#6060ff",
}


@dataclass(frozen=True, eq=False)
class Picture:
    """A folded signal, laid out like `Chromatogram.image`. The colours of several add up.

    `colours` is the name of a matplotlib colour map, or colours at even steps of the scale.
    """

    image: Floats
    scale: ColourScale
    colours: Any
    caption: str


@dataclass(frozen=True, eq=False)
class Panel:
    """One of several maps side by side. `image` is laid out like `chrom.image`."""

    chrom: Chromatogram
    image: Floats
    title: str
    marks: Sequence[Marks] = ()


def joint_extent(panels: Sequence[Panel]) -> tuple[Range, Range]:
    """Return the retention times that hold all the maps."""
    edges = np.array([extent(panel.chrom) for panel in panels])
    (left, bottom), (right, top) = edges[..., 0].min(axis=0), edges[..., 1].max(axis=0)
    return (float(left), float(right)), (float(bottom), float(top))


def panel_scales(
    panels: Sequence[Panel], part: tuple[Range, Range], kind: ScaleName, is_shared: bool
) -> list[ColourScale]:
    """Return each map's scale for a part, or for all the one that reaches as far as any."""
    scales = [automatic_scale(p.chrom, p.image, kind, window_of(p.chrom, *part)) for p in panels]
    highest = max(scales, key=lambda scale: scale.high)
    shared = highest.between(min(scale.low for scale in scales), highest.high)
    return [shared] * len(scales) if is_shared else scales


def resampled(
    chrom: Chromatogram, image: Floats, part: tuple[Range, Range], width_px: int, height_px: int
) -> Floats:
    """Return a part of an image on even pixels, the lowest row first, and NaN beside the map.

    Where a pixel covers several points it takes the highest, so that no narrow peak is lost.
    """
    window = window_of(chrom, *part)
    values, grids = image[window].astype(np.float32), (chrom.rt2_s, chrom.rt1_min)
    if not values.size:
        return np.full((height_px, width_px), np.nan)
    for whole, cut, limits, (first, last), count in zip(
        grids, window, part[::-1], extent(chrom)[::-1], (height_px, width_px), strict=True
    ):
        grid, bounds = whole[cut], np.linspace(*limits, 2 * count + 1)
        centres = bounds[1::2]
        if grid.size > count + 2:
            values = np.fmax.reduceat(
                values, grid.searchsorted(bounds[:-1:2]).clip(0, grid.size - 1)
            )
        else:
            place = np.interp(centres, grid, np.arange(grid.size))
            before, share = place.astype(int), (place % 1).astype(np.float32)[:, None]
            values = values[before] * (1 - share) + values[np.ceil(place).astype(int)] * share
        values[(centres < first) | (centres > last)] = np.nan
        values = values.T
    return values


def total_caption(run: Run) -> str:
    return "Total ion current" if run.source and run.channel_unit == "m/z" else "Signal"


def part_trace(peaks: Peaks, part: SignalPart) -> Floats:
    """Return the corrected signal or one of its parts, on `run.clock.grid_s`."""
    return peaks.trace.corrected if part == "corrected" else getattr(peaks.parts, part)


def ion_groups(ions: tuple[IonRange, ...], as_colours: bool) -> list[tuple[IonRange, ...]]:
    """Return the ions of each picture: all in one, or each in its own."""
    if as_colours and len(ions) > len(ION_COLOURS):
        raise GcxgcError(f"At most {len(ION_COLOURS)} ions can be shown as colours.")
    return [(ion,) for ion in ions] if as_colours else [ions]
