import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_gcxgc.figures.marks import cut_at_fold
from napari_gcxgc.gui.map.rulers import ticks


@given(st.floats(-3, 3), st.floats(0.01, 3.9))
def test_a_line_over_the_edge_keeps_its_length(start_s, length_s):
    pieces, _ = cut_at_fold(np.array([[(10.0, start_s), (10.0, start_s + length_s)]]), 4.0)
    assert pieces[..., 1].min() >= 0 and pieces[..., 1].max() <= 4
    assert np.ptp(pieces[..., 1], axis=1).sum() == pytest.approx(length_s)
    times_s = pieces[..., 0] * 60 + pieces[..., 1]
    assert times_s.min() == pytest.approx(600 + start_s)


@given(st.floats(-100, 100), st.floats(1e-3, 500))
def test_ticks_are_labelled_with_their_values(low, span):
    found = ticks(low, low + span, 8)
    assert 3 <= len(found) <= 9
    assert [float(text) for text in found.values()] == pytest.approx(list(found), abs=1e-9)
