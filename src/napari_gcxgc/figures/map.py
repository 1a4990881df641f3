"""The map that figure settings describe."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from napari_gcxgc.figures.colour_scale import automatic_scale
from napari_gcxgc.figures.footprints import apex_markers, footprints, merging_lines, slice_boxes
from napari_gcxgc.figures.map_drawing import draw_map, shown_part
from napari_gcxgc.figures.marks import (
    Label,
    Lines,
    Marks,
    contour_lines,
    label_place,
    outline,
    peak_labels,
    window_of,
    zone_marks,
)
from napari_gcxgc.figures.pictures import (
    ION_COLOURS,
    PART_CAPTIONS,
    Picture,
    ion_groups,
    part_trace,
    total_caption,
)
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import ions_caption, parse_ions, summed_ions
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.figure import FigureSettings


def map_figure(
    chrom: Chromatogram,
    table: pd.DataFrame | None = None,
    regions: Sequence[tuple[str, Region]] = (),
    peaks: Peaks | None = None,
    settings: FigureSettings | None = None,
) -> Figure:
    """Draw the map with a table's peaks, labelled by its `name` column, and named regions.

    Outlines, slices, links and the parts of the signal need `peaks`.
    """
    settings = settings or FigureSettings()
    window, wanted = window_of(chrom, *shown_part(chrom, settings)), settings.overlays
    pictures = []
    for image, colours, caption in _signals(chrom, peaks, settings):
        scale = automatic_scale(chrom, image, settings.scale, window)
        scale = scale.between(*settings.contrast) if settings.contrast else scale
        pictures.append(Picture(image, scale, colours, caption))
    marks: list[Marks] = []
    for picture in pictures if settings.contours else ():
        levels = picture.scale.contour_levels()
        marks.append(contour_lines(chrom, picture.image, window, levels))
    if "zones" in wanted:
        marks += zone_marks(chrom, chrom.exclusions)
    for name, region in regions if "groups" in wanted else ():
        marks.append(Lines(outline(region, chrom.phase_s)))
        marks.append(Label(name, *label_place(chrom, region), is_centred=True))
    if peaks is not None:
        shown = peaks.volumes >= settings.min_volume
        if "outlines" in wanted:
            marks.append(footprints(peaks).outlines(peaks.ids[shown]))
        for name, lines in (("slices", slice_boxes), ("links", merging_lines)):
            marks += [lines(chrom, peaks, shown)] if name in wanted else []
    if table is not None:
        points, volumes = table[["rt1_min", "rt2_s"]].to_numpy(float), table["volume"].to_numpy()
        if "markers" in wanted:
            markers = apex_markers(points, volumes, volumes >= settings.min_volume)
            # Whoever names a least volume has chosen the markers.
            marks.append(replace(markers, weights=None) if settings.min_volume else markers)
        if "names" in wanted:
            marks += peak_labels(table, settings.min_volume)
    return draw_map(chrom, pictures, marks, settings)


def _signals(
    chrom: Chromatogram, peaks: Peaks | None, settings: FigureSettings
) -> list[tuple[Floats, object, str]]:
    """Return the image, colours and caption of each picture."""
    run, tolerance, part = chrom.run, settings.ion_tolerance, settings.signal
    if ions := parse_ions(settings.ions):
        return [
            (
                chrom.fold_trace(summed_ions(run, group, tolerance)),
                ["black", colour] if settings.ions_as_colours else settings.colours,
                ions_caption(run, group, tolerance),
            )
            for group, colour in zip(
                ion_groups(ions, settings.ions_as_colours), ION_COLOURS.values(), strict=False
            )
        ]
    if part == "total":
        return [(chrom.image, settings.colours, total_caption(run))]
    if peaks is None:
        raise GcxgcError(f"{run.name}: detect its peaks before showing the {part} signal.")
    return [(chrom.fold_trace(part_trace(peaks, part)), settings.colours, PART_CAPTIONS[part])]
