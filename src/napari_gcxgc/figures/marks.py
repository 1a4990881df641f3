"""What is drawn on a map, in retention times and screen pixels. Screen and figure share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, fold_offset
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.zones import Zone

Range = tuple[float, float]

ZONE_COLOUR = "#ff9d9d"
SELECTED_COLOUR = "#ff5cf0"
"""None of the offered colour maps has it."""
RIM_COLOUR = "#000000b0"

_MOST_CONTOUR_SEGMENTS = 60_000
# A map has room for one marker in this area, and two that are closer than this would touch.
_ROOM_A_MARKER_PX2, _LEAST_APART_PX = 2000, 7


class Label(NamedTuple):
    """A text that points to a place or, if it `is_centred`, lies on it. It shows if it fits."""

    text: str
    rt1_min: float
    rt2_s: float
    colour: str = "white"
    is_centred: bool = False


@dataclass(frozen=True, eq=False)
class Markers:
    """Points × (rt1_min, rt2_s). `colour` and `size_px` are one value, or one for each point.

    Markers with `weights` thin out where they would hide the map, and the heaviest stay.
    """

    points: Floats
    colour: Any = "white"
    size_px: Any = 7.0
    symbol: str = "disc"
    hollow: bool = False
    weights: Floats | None = None

    def inside(self, part: tuple[Range, Range]) -> Ints:
        """Return the numbers of the points in a part of the map."""
        low, high = np.transpose(part)
        return np.flatnonzero(((self.points >= low) & (self.points <= high)).all(axis=1))

    def drawn(self, part: tuple[Range, Range], width_px: float, height_px: float) -> Ints:
        """Return the numbers of the points to draw on a picture of a part of the map."""
        inside = self.inside(part)
        if self.weights is None or not inside.size:
            return inside
        from scipy.spatial import KDTree

        most = int(width_px * height_px / _ROOM_A_MARKER_PX2)
        ranked = inside[np.argsort(-self.weights[inside], kind="stable")][:most]
        places_px = self.points[ranked] * (width_px, height_px) / np.ptp(part, axis=1)
        touching = KDTree(places_px).query_pairs(_LEAST_APART_PX, output_type="ndarray")
        return np.delete(ranked, touching.max(axis=1))


@dataclass(frozen=True, eq=False)
class Lines:
    """Segments × 2 ends × (rt1_min, rt2_s). `colour` is one value, or one for each segment.

    Lines that would hide small peaks on a whole map are marked `fades`: the screen draws them
    fainter the further it is zoomed out. A dark rim sets a line off against any colour.
    """

    segments: Floats
    colour: Any = "white"
    width_px: float = 1.2
    fades: bool = False
    has_rim: bool = False


@dataclass(frozen=True, eq=False)
class Areas:
    """Filled polygons, each corners × (rt1_min, rt2_s)."""

    polygons: Sequence[Floats]
    colour: str


Marks = Markers | Lines | Areas | Label


def extent(chrom: Chromatogram) -> tuple[Range, Range]:
    """Return the retention times of the map's outer edges."""
    half_min, half_s = chrom.period_s / 120, chrom.period_s / chrom.rt2_s.size / 2
    return (
        (float(chrom.rt1_min[0] - half_min), float(chrom.rt1_min[-1] + half_min)),
        (-half_s, chrom.period_s - half_s),
    )


def window_of(chrom: Chromatogram, rt1_min: Range, rt2_s: Range) -> tuple[slice, slice]:
    """Return the rows and columns of `chrom.image` that cover a part of the map."""
    (top, bottom), (left, right) = (
        chrom.rt2_s.searchsorted(rt2_s),
        chrom.rt1_min.searchsorted(rt1_min),
    )
    return slice(max(top - 1, 0), bottom + 1), slice(max(left - 1, 0), right + 1)


def path_segments(corners: ArrayLike) -> Floats:
    """Return the segments of paths given as (..., corners, 2)."""
    points = np.asarray(corners, dtype=np.float64)
    return np.stack([points[..., :-1, :], points[..., 1:, :]], axis=-2).reshape(-1, 2, 2)


def outline(region: Region, phase_s: float) -> Floats:
    """Return the segments round a region, on a map of that phase."""
    corners = region.at_phase(phase_s).vertices
    return path_segments([*corners, corners[0]])


def captioned(groups: Sequence[Group]) -> list[tuple[str, Region]]:
    """Return the shapes of groups with their labels. Only a class's first tile says the class."""
    seen, shapes = set(), []
    for group in groups:
        is_tile = group.name == f"{group.compound_class} C{group.carbon_number}"
        is_short = is_tile and group.compound_class in seen
        shapes.append((f"C{group.carbon_number}" if is_short else group.name, group.region))
        seen.add(group.compound_class)
    return shapes


def label_place(chrom: Chromatogram, region: Region) -> tuple[float, float]:
    """Return a point inside a region, halfway up its middle modulation."""
    windows_s = region.windows_s(chrom.period_s, chrom.phase_s)
    if not len(windows_s):
        return region.at_phase(chrom.phase_s).vertices[0]
    rt1_min, rt2_s = chrom.retention_times(windows_s[len(windows_s) // 2].mean())
    return float(rt1_min), float(rt2_s)


def joining(chrom: Chromatogram, from_s: ArrayLike, to_s: ArrayLike) -> Floats:
    """Return the shortest segments between times since injection. They may leave the map."""
    rt1_min, rt2_s = chrom.retention_times(from_s)
    modulations, rise_s = fold_offset(np.subtract(to_s, from_s), chrom.period_s)
    start = np.stack([rt1_min, rt2_s], axis=-1)
    step = np.stack([modulations * chrom.period_s / 60, rise_s], axis=-1)
    return np.stack([start, start + step], axis=-2).reshape(-1, 2, 2)


def turns(period_s: float) -> Floats:
    """Return the three shifts of (rt1_min, rt2_s) that lead to the same time since injection."""
    return np.outer([0, -1, 1], [period_s / 60, -period_s])


def cut_at_fold(segments: Floats, period_s: float) -> tuple[Floats, Ints]:
    """Cut segments at the fold's edge and continue them on the other side.

    Also returns the index of the segment that each piece came from.
    """
    pieces, sources = [], []
    for turn in turns(period_s):
        moved = segments + turn
        ends_s = moved[:, :, 1]
        source = np.flatnonzero((ends_s.max(axis=1) >= 0) & (ends_s.min(axis=1) < period_s))
        piece = moved[source]
        step = piece[:, 1] - piece[:, 0]
        slope = np.divide(step[:, 0], step[:, 1], out=np.zeros(len(step)), where=step[:, 1] != 0)
        inside_s = piece[:, :, 1].clip(0, period_s)
        piece[:, :, 0] += (inside_s - piece[:, :, 1]) * slope[:, None]
        piece[:, :, 1] = inside_s
        is_drawn = (piece[:, 0] != piece[:, 1]).any(axis=1)
        pieces.append(piece[is_drawn])
        sources.append(source[is_drawn])
    return np.concatenate(pieces), np.concatenate(sources)


def zone_region(chrom: Chromatogram, zone: Zone) -> Region:
    """Return the rectangle of an exclusion zone, as far as it lies on the map."""
    rt1_min = np.clip(zone.rt1_min, *extent(chrom)[0])
    rt2_s = zone.rt2_s or (0.0, chrom.period_s * (1 - 1e-9))
    return Region.rectangle((rt1_min[0], rt1_min[1]), rt2_s, chrom.phase_s)


def zone_marks(chrom: Chromatogram, zones: Sequence[Zone]) -> tuple[Areas, Lines]:
    """Return exclusion zones as a veil with a border."""
    regions = [zone_region(chrom, zone) for zone in zones]
    borders = [outline(region, chrom.phase_s) for region in regions]
    return (
        Areas([np.array(region.vertices) for region in regions], "#505050b0"),
        Lines(np.concatenate([np.empty((0, 2, 2)), *borders]), ZONE_COLOUR),
    )


def contour_lines(
    chrom: Chromatogram, image: Floats, window: tuple[slice, slice], levels: Floats
) -> Lines:
    """Return lines of equal signal, without the lowest levels if there are too many segments."""
    from skimage.measure import find_contours

    part, room = image[window], _MOST_CONTOUR_SEGMENTS
    found: list[Floats] = [np.empty((0, 2, 2))]
    for level in levels[::-1] if min(part.shape) >= 2 else ():
        room -= sum(int(np.diff(part > level, axis=axis).sum()) for axis in (0, 1))
        if room < 0:
            break
        found += map(path_segments, find_contours(part, level))
    steps = np.array([chrom.period_s / 60, chrom.period_s / chrom.rt2_s.size])
    corner = np.array([*chrom.rt1_min[window[1]][:1], *chrom.rt2_s[window[0]][:1]])
    return Lines(corner + np.concatenate(found)[..., ::-1] * steps, "#00000090", 0.8)


def peak_labels(table: pd.DataFrame, min_volume: float) -> list[Label]:
    """Return the names in a peak table with their places, the largest peak first."""
    if "name" not in table:
        return []
    named = table[(table["name"].fillna("") != "") & (table["volume"] >= min_volume)]
    largest_first = named.sort_values("volume", ascending=False, kind="stable")
    return list(map(Label, *(largest_first[key] for key in ("name", "rt1_min", "rt2_s"))))
