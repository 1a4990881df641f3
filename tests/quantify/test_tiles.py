from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.region import Region
from napari_gcxgc.quantify import tiles

LOWER = Group("lower", Region(((10, 1), (20, 1.2), (20, 2.3), (10, 2)), phase_s=0.0))
UPPER = Group("upper", Region(((10, 2), (20, 2.3), (20, 3), (10, 3)), phase_s=0.0))


def shapes(groups):
    return [shapely.Polygon(group.region.vertices) for group in groups]


def assert_flush(groups):
    union = shapely.union_all(shapes(groups), grid_size=1e-9)
    assert union.geom_type == "Polygon"
    assert shapely.Polygon(union.exterior).area == pytest.approx(
        sum(s.area for s in shapes(groups)), 1e-7
    )


def tiled(cuts=(17, 13)):
    groups = (LOWER, UPPER)
    for rt1_min in cuts:
        groups = tiles.cut(groups, [(rt1_min - 0.5, 0.5), (rt1_min + 0.5, 2.7)], 0.0, ["lower"])
    return groups


def test_a_band_is_cut_and_numbered_from_left_to_right():
    groups = tiled()
    assert_flush(groups)
    names = [group.name for group in groups[:3]]
    assert len(set(names)) == 3
    numbered = tiles.number_carbons(groups, "lower", 7, "CnH2n-6")
    assert [g.name for g in numbered] == ["lower C7", "lower C8", "lower C9", "upper"]
    assert [s.centroid.x for s in shapes(numbered[:3])] == pytest.approx([11.5, 15, 18.5], abs=0.2)
    assert numbered[0].factor == pytest.approx(0.920, abs=5e-4)
    with pytest.raises(GcxgcError, match="'lower C10' already"):
        tiles.number_carbons([*numbered[:3], replace(UPPER, name="lower C10")], "lower", 8)


def test_a_line_that_ends_inside_cuts_nothing():
    with pytest.raises(GcxgcError, match="cuts no shape"):
        tiles.cut([LOWER], [(15, 0), (15, 1.5)], 0.0)


def test_moving_a_shared_corner_moves_the_tile_beside_it_and_the_band_above():
    groups = tiled()
    corners = np.array(groups[1].region.vertices)
    corners[corners.sum(axis=1).argmax()] = (16.0, 2.6)
    moved = tiles.reshape(groups, 1, Region(tuple(corners), phase_s=0.0), 0.0)
    assert [(16.0, 2.6) in group.region.vertices for group in moved] == [False, True, True, True]
    assert_flush(moved)


def test_dragging_a_whole_shape_leaves_its_neighbours():
    away = Region(tuple(np.add(LOWER.region.vertices, (1, 0))), phase_s=0.0)
    assert tiles.reshape((LOWER, UPPER), 0, away, 0.0) == (replace(LOWER, region=away), UPPER)


def test_new_corners_snap_to_corners_before_edges():
    drawn = Region(((10.05, 2.01), (15, 2.17), (15, 3)), phase_s=0.0)
    corner, on_edge, free = tiles.snapped(drawn, [LOWER], (0.1, 0.05), 0.0).vertices
    assert (*corner, *free) == pytest.approx((10, 2, 15, 3))
    assert on_edge[1] == pytest.approx(2 + 0.03 * (on_edge[0] - 10))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(110, 190), min_size=1, max_size=4, unique=True), st.floats(0.5, 3))
def test_warped_neighbours_stay_flush_and_follow_the_bends(cuts, wavelength):
    def move(rt1_min, rt2_s):
        return rt1_min + 0.1 * rt2_s**2, rt2_s + 0.2 * np.sin(rt1_min / wavelength)

    moved = tiles.warped(tiled([cut / 10 for cut in cuts]), move, 6.0, 0.0)
    assert_flush(moved)
    top = shapely.points(*move(np.linspace(10, 20, 50), np.full(50, 3.0)))
    assert shapes(moved)[-1].exterior.distance(top).max() < 0.012
