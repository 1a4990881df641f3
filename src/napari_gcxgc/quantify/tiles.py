"""Groups that share their edges: cutting, numbering and moving them so that they stay flush.

Corners are (rt1_min, rt2_s) on the map of one phase.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import shapely
from shapely import ops

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.region import Region

Point = tuple[float, float]
Move = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Gives the new `rt1_min` and `rt2_s` of points."""

# In minutes and seconds alike: far under a scan, and far over rounding.
_SAME_PLACE = 1e-6
# An edge is followed in steps of these many modulations and shares of the period ...
_STEP = (2.0, 0.02)
# ... and keeps the bends that are larger than these.
_BEND = (0.1, 0.001)
_MOST_STEPS = 2000


def class_of(group: Group) -> str:
    """Return a group's class. One without a class is a class of its own."""
    return group.compound_class or group.name


def cut(
    groups: Sequence[Group], line: Sequence[Point], phase_s: float, only: Collection[str] = ()
) -> tuple[Group, ...]:
    """Cut each shape that a line passes right through, or just those of the classes in `only`.

    The pieces are of one class. The first keeps the group's name and carbon number.
    """
    if len(set(line)) < 2:
        raise GcxgcError("A cut needs a line from one side of a shape to the other.")
    knife, taken, result = shapely.LineString(line), {group.name for group in groups}, []
    classes: dict[str, str] = {}
    for group in groups:
        shape = shapely.Polygon(group.region.at_phase(phase_s).vertices)
        is_met = (not only or class_of(group) in only) and shape.intersects(knife)
        if is_met and not shape.is_valid:
            raise GcxgcError(f"The outline of {group.name!r} crosses itself, so it cannot be cut.")
        pieces = list(ops.split(shape, knife).geoms) if is_met else []
        if len(pieces) < 2:
            result.append(group)
            continue
        group = replace(group, compound_class=class_of(group))
        classes[group.name] = group.compound_class
        for number, piece in enumerate(sorted(pieces, key=lambda piece: piece.centroid.x)):
            region = Region(tuple(piece.exterior.coords)[:-1], "polygon", phase_s)
            if number == 0:
                result.append(replace(group, region=region))
            else:
                name = _unused_name(group.compound_class, taken)
                result.append(replace(group, name=name, region=region, carbon_number=None))
    if len(result) == len(groups):
        raise GcxgcError("The line cuts no shape. Start and end it outside the shape.")
    # A group's other shapes must be of the same class.
    return tuple(
        replace(g, compound_class=classes[g.name]) if g.name in classes else g for g in result
    )


def _unused_name(name: str, taken: set[str]) -> str:
    stem, _, last = name.rpartition(" ")
    stem = stem if stem and last.isdecimal() else name
    new = next(new for n in range(2, len(taken) + 3) if (new := f"{stem} {n}") not in taken)
    taken.add(new)
    return new


def number_carbons(
    groups: Sequence[Group], compound_class: str, first: int, formula: str = ""
) -> tuple[Group, ...]:
    """Number and name the tiles of a class from left to right, starting at carbon `first`."""
    middles = {
        group.name: shapely.Polygon(group.region.at_phase(0.0).vertices).centroid.x
        for group in groups
        if class_of(group) == compound_class
    }
    carbons = {name: first + n for n, name in enumerate(sorted(middles, key=middles.__getitem__))}
    others = {group.name for group in groups} - set(carbons)
    result = []
    for group in groups:
        if (n := carbons.get(group.name)) is not None:
            if (name := f"{compound_class} C{n}") in others:
                raise GcxgcError(f"There is a group {name!r} already.")
            group = replace(
                group,
                name=name,
                compound_class=compound_class,
                carbon_number=n,
                formula=formula or group.formula,
            )
        result.append(group)
    return tuple(result)


def reshape(
    groups: Sequence[Group], index: int, region: Region, phase_s: float
) -> tuple[Group, ...]:
    """Give one shape a new outline. If just one corner moved, its neighbours follow."""
    old, new = (np.array(r.at_phase(phase_s).vertices) for r in (groups[index].region, region))
    if old.shape == new.shape:
        # A drawing layer rounds the corners that were not touched.
        moved = np.flatnonzero(np.abs(new - old).max(axis=1) > 100 * _SAME_PLACE)
        if moved.size == 1:
            return move_corner(groups, old[moved[0]], new[moved[0]], phase_s)
    return (*groups[:index], replace(groups[index], region=region), *groups[index + 1 :])


def move_corner(
    groups: Sequence[Group], start: Floats, end: Floats, phase_s: float
) -> tuple[Group, ...]:
    """Move a corner in every shape that has it, or that has an edge through it."""
    result = []
    for group, corners in zip(groups, _with_shared_corners(groups, phase_s), strict=True):
        is_it = np.abs(corners - start).max(axis=1, keepdims=True) <= 2 * _SAME_PLACE
        moved = _region(np.where(is_it, end, corners), phase_s)
        result.append(replace(group, region=moved) if is_it.any() else group)
    return tuple(result)


def snapped(region: Region, groups: Sequence[Group], reach: Point, phase_s: float) -> Region:
    """Pull each corner of a new polygon onto a corner, or else an edge, of a group within reach."""
    if not groups or region.kind != "polygon":
        return region
    rings = [np.divide(group.region.at_phase(phase_s).vertices, reach) for group in groups]
    magnets = (
        shapely.MultiPoint(np.vstack(rings)),
        shapely.GeometryCollection([shapely.LinearRing(ring) for ring in rings]),
    )
    corners = np.divide(region.at_phase(phase_s).vertices, reach)
    for row, point in enumerate(shapely.points(corners)):
        if near := [magnet for magnet in magnets if magnet.distance(point) <= 1]:
            corners[row] = ops.nearest_points(near[0], point)[0].coords[0]
    return _region(corners * reach, phase_s)


def warped(
    groups: Sequence[Group], move: Move, period_s: float, phase_s: float
) -> tuple[Group, ...]:
    """Move shapes with a warp. Edges bend with it, and shared ones bend in the very same way."""
    unit = np.array([period_s / 60, period_s])
    bent: dict[tuple[Point, Point], Floats] = {}

    def edge(start: Point, end: Point) -> Floats:
        if end < start:
            return edge(end, start)[::-1]
        if (start, end) not in bent:
            steps = np.abs(np.subtract(end, start) / unit / _STEP).max()
            points = np.linspace(start, end, min(int(steps), _MOST_STEPS) + 2)
            line = shapely.LineString(np.column_stack(move(*points.T)) / unit / _BEND)
            simple = line.simplify(1.0, preserve_topology=False)
            bent[start, end] = shapely.get_coordinates(simple) * unit * _BEND
        return bent[start, end]

    result = []
    for group, corners in zip(groups, _with_shared_corners(groups, phase_s), strict=True):
        ring = [(rt1_min, rt2_s) for rt1_min, rt2_s in corners.tolist()]
        edges = [edge(a, b)[:-1] for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]
        result.append(replace(group, region=_region(np.vstack(edges), phase_s)))
    return tuple(result)


def _region(corners: Floats, phase_s: float) -> Region:
    return Region(tuple(corners), "polygon", phase_s)


def _with_shared_corners(groups: Sequence[Group], phase_s: float) -> list[Floats]:
    """Add to each edge the corners of other shapes that lie on it, and unite equal corners."""
    outlines = [np.array(group.region.at_phase(phase_s).vertices) for group in groups]
    if not outlines:
        return []
    points = np.unique(np.vstack(outlines), axis=0)
    tree = shapely.STRtree(shapely.points(points))

    def near(shapes: object) -> Floats:
        return tree.query(shapes, "dwithin", _SAME_PLACE)

    leader = np.arange(len(points))
    np.minimum.at(leader, *near(tree.geometries))
    result = []
    for corners in outlines:
        ends = np.roll(corners, -1, axis=0)
        edge, point = near(shapely.linestrings(np.stack([corners, ends], axis=1)))
        along = np.sum((points[point] - corners[edge]) * (ends - corners)[edge], axis=1)
        ring = leader[point[np.lexsort((along, edge))]]
        ring = ring[ring != np.roll(ring, 1)]
        result.append(points[ring] if ring.size >= 3 else corners)
    return result
