import numpy as np
import pytest

from napari_gcxgc.deconvolution.hard_modelling.shapes import evaluate, fit_shape
from napari_gcxgc.deconvolution.layout import Layout

LAYOUT = Layout.stacked(480, 60)
PLACES = LAYOUT.modulation, LAYOUT.position
SHAPE = np.array([9, 3.2, 0.1, 0.05, 28, 1.2, 0.2, 0.4])


@pytest.mark.parametrize("parameter", range(8))
def test_slopes_tell_how_a_shape_changes(parameter):
    values, slopes = evaluate(SHAPE, *PLACES)
    moved, _ = evaluate(SHAPE + 1e-6 * (np.arange(8) == parameter), *PLACES)
    np.testing.assert_allclose((moved - values) / 1e-6, slopes[parameter], atol=1e-4 * values.max())


def test_a_neighbours_share_in_a_profile_is_found():
    own, other = (evaluate(SHAPE + step * np.eye(8)[4], *PLACES)[0] for step in (0, 8))
    ones = np.ones(480)
    fit = fit_shape(None, own + 0.1 * other, ones, ones, other[None], np.arange(480), LAYOUT)
    assert fit.shares == pytest.approx([-0.1], abs=0.003)
    np.testing.assert_allclose(fit.shape[0], SHAPE, atol=0.03)
