import numpy as np
import pytest
from helpers import gui
from qtpy.QtCore import Qt

from napari_gcxgc.figures.pictures import Panel
from napari_gcxgc.gui.docks.map_export import screen_drawing
from napari_gcxgc.model.settings.figure import FigureSettings


def is_red(pane, rt1_min, rt2_s):
    y, x = pane.to_canvas(rt1_min, rt2_s).astype(int).tolist()
    colour = pane.grab().toImage().pixelColor(x, y)
    return colour.red() > 2 * colour.blue()


def test_two_ions_and_two_runs_move_together(session, document, run_path, settle):
    bar, view = session.frame.bar, session.side_by_side
    bar.compare.native.click()
    settle()
    for line, ions in zip(bar.comparison.ions, ("57", "91"), strict=True):
        gui.type_into(line, ions)
    settle()
    assert [is_red(pane, 328 / 60, 1.0) for pane in view.panes] == [True, False]
    assert [is_red(pane, 6.0, 2.8) for pane in view.panes] == [False, True]
    assert not view.shared.value
    gui.drag(session, (5.8, 2.5), (6.2, 3.1), Qt.MouseButton.RightButton)
    assert np.allclose(view.panes[1].visible(), [(5.8, 6.2), (2.5, 3.1)])
    gui.hover(session, 6.0, 2.8)
    assert f"{document.chrom.ion(91)[140, 15]:,.0f}" in session.frame.status.readout.text()
    figure = screen_drawing(session, FigureSettings())()
    assert figure.axes[1].get_title("left") == "small.cdf, m/z 91"
    assert figure.axes[1].get_xlim() == pytest.approx((5.8, 6.2))
    gui.type_into(bar.comparison.ions[0], "999")
    settle()
    assert session.frame.banner.isVisible() and "999" in session.frame.banner.text()
    view.back.native.click()

    second = session.open(run_path)
    settle()
    bar.compare.native.click()
    settle()
    assert [pane.chrom for pane in view.panes] == [second.chrom, document.chrom]
    assert view.shared.value
    session.close(document)
    settle()
    assert not view.isVisible()


def test_a_shared_scale_shows_which_map_has_more(session, document, settle):
    chrom, view = document.chrom, session.side_by_side
    panels = [Panel(chrom, share * chrom.ion(91), "<b>x</b>") for share in (0.01, 1, 0)]
    view.show_panels(panels, ((5.8, 6.2), (2.5, 3.1)))
    settle()
    assert [is_red(pane, 6.0, 2.8) for pane in view.panes] == [False, True, False]
    view.shared.native.click()
    assert [is_red(pane, 6.0, 2.8) for pane in view.panes] == [True, True, False]
    session.editing.start_drawing()
    assert not view.isVisible()
