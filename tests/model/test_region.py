import shapely
from hypothesis import assume, given
from hypothesis import strategies as st

import napari_gcxgc as gc

CORNERS = st.tuples(st.integers(0, 9999), st.integers(0, 9999))


@given(st.lists(CORNERS, min_size=3, max_size=7, unique=True))
def test_crossing_edges_are_found_as_shapely_finds_them(corners):
    edges = [shapely.LineString([corners[n - 1], corners[n]]) for n in range(len(corners))]
    expected = any(a.crosses(b) for a in edges for b in edges)
    assume(shapely.MultiPoint(corners).convex_hull.area > 0)
    assert gc.Region(tuple(corners)).crosses_itself == expected


def test_a_bow_tie_crosses_and_an_ellipse_does_not():
    assert gc.Region(((5, 1), (6, 2), (6, 1), (5, 2))).crosses_itself
    assert not gc.Region.ellipse((5, 6), (1, 2)).crosses_itself
