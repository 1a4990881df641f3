import numpy as np
import pytest
from helpers import gui
from qtpy.QtCore import Qt

from napari_gcxgc.figures.marks import SELECTED_COLOUR


def painted(session, rt1_min, rt2_s):
    y, x = session.view.to_canvas(rt1_min, rt2_s).astype(int).tolist()
    return session.overlays.grab().toImage().pixelColor(x, y).name()


def test_detail_appears_for_what_is_pointed_at_or_selected(viewer, session, detected, click):
    assert len(gui.marked(session, "Markers")) == len(detected.peaks)
    assert not session.overlays.shown("Outlines") and len(viewer.layers) == 2
    apex = gui.marked(session, "Markers")[1]
    assert painted(session, *apex) == "#ffffff"
    gui.hover(session, 6.0, 2.8)
    outline, label = session.overlays.shown("Pointed at")
    assert outline.segments.mean(axis=(0, 1)) == pytest.approx((6.0, 2.8), abs=0.02)
    click(6.0, 2.8)
    assert label.text == f"#{detected.selection[0]}" and not session.overlays.shown("Pointed at")
    assert painted(session, *apex) == SELECTED_COLOUR
    assert np.array_equal(session.overlays.shown("Selection")[1].segments, outline.segments)


def test_a_box_fills_the_canvas(session, document, settle):
    gui.drag(session, (5.3, 0.8), (7.5, 1.2), Qt.MouseButton.RightButton)
    assert np.allclose(session.view.visible(), [(5.3, 7.5), (0.8, 1.2)], atol=0.02)
    assert not session.menu.isVisible()
    session.frame.bar.zoom.native.click()
    gui.drag(session, (5.6, 1.1), (5.4, 0.9))
    assert np.allclose(session.view.visible(), [(5.4, 5.6), (0.9, 1.1)], atol=0.01)
    top = gui.value_at(session, session.maps.layer, 328 / 60, 1.0)
    assert top == pytest.approx(document.chrom.image[50, 7])
