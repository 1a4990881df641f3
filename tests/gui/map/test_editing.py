import numpy as np
import pandas as pd
import pytest
from helpers import gui
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.stored.project_file import read_project
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.run import Run

CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
FIRST, SECOND = (328 / 60, 1.0), (6.0, 2.8)
LOWER, UPPER = (400 / 60, 1.5), (400 / 60, 1.72)


def peak_at(document, rt1_min, rt2_s):
    table = document.curated.table
    return table.loc[np.hypot(table.rt1_min - rt1_min, table.rt2_s - rt2_s).idxmin()]


def test_correcting_by_mouse_keys_and_menu(
    session, annotate_dock, detected, click, drag, settle, choose_file, tmp_path
):
    edit, before = annotate_dock.edit, detected.curated.table
    lower, upper, first, second = (peak_at(detected, *p) for p in (LOWER, UPPER, FIRST, SECOND))
    view = session.view.visible()
    gui.lasso(session, (6.4, 1.2), (6.9, 1.2), (6.9, 2.0), (6.4, 2.0), keys=CTRL)
    assert detected.selection == (lower.id, upper.id) and session.view.visible() == view
    gui.choose_from_menu(session, LOWER, "Merge 2 peaks")
    assert peak_at(detected, *LOWER).volume == pytest.approx(lower.volume + upper.volume)

    edit.split.native.click()
    drag((6.5, 1.61), (6.85, 1.61))
    assert peak_at(detected, *UPPER).origin == "split"
    assert peak_at(detected, *UPPER).volume == pytest.approx(upper.volume, rel=0.03)

    gui.lasso(session, (5.2, 0.7), (6.2, 3.1), keys=SHIFT)
    click(*LOWER, keys=CTRL)
    click(*LOWER, keys=CTRL)
    assert detected.selection == (first.id, second.id)
    QTest.keyClick(session.canvas, Qt.Key.Key_Delete)
    assert len(detected.peaks) == len(before) - 2
    gui.choose_from_menu(session, SECOND, "Add a peak here")
    assert peak_at(detected, *SECOND).volume == second.volume

    # The corners follow the button at once, with no time to get ready.
    edit.draw.native.click()
    corners = [(5.1, 0.65), (5.85, 0.65), (5.85, 1.35), (5.5, 1.5), (5.1, 1.35)]
    for corner in corners:
        gui.mouse(session, QEvent.Type.MouseButtonPress, corner, held=True)
        gui.mouse(session, QEvent.Type.MouseButtonRelease, corner)
    gui.mouse(session, QEvent.Type.MouseButtonDblClick, corners[-1], held=True)
    gui.mouse(session, QEvent.Type.MouseButtonRelease, corners[-1])
    settle()
    assert np.allclose(detected.project.edits[-1].region.vertices, corners, atol=1e-3)
    drawn = peak_at(detected, *FIRST)
    assert drawn.volume == pytest.approx(first.volume, rel=0.01)
    assert detected.selection == (drawn.id,)
    assert f"Peak {drawn.id}: volume" in edit.table.inspector.about.value
    session.frame.bar.menu.ticks["Integrated area of the selection"].trigger()
    settle()
    _, filled, _ = session.overlays.shown("Selection")
    assert np.ptp(np.concatenate(filled.polygons)[:, 1]) == pytest.approx(0.85, abs=0.1)

    edit.draw.native.click()
    gui.lasso(session, (5.3, 1.05), (5.7, 1.05), (5.7, 1.3), (5.3, 1.3))
    shoulder = int(detected.peaks.ids[-1])
    assert detected.selection == (shoulder,)
    assert f"Peak {shoulder} is new.  Peak {drawn.id} changed by -" in session.frame.banner.text()

    edit.split.native.click()
    drag((7.0, 0.8), (7.2, 0.9))
    assert "crosses no peak" in session.frame.banner.text()

    path = choose_file(tmp_path / "work.gcxgc")
    QTest.keyClick(session.canvas, Qt.Key.Key_S, CTRL)
    settle()
    assert read_project(path).project.edits == detected.project.edits
    for _ in range(6):
        detected.undo()
    pd.testing.assert_frame_equal(detected.curated.table, before)


def test_a_solvent_is_offered_and_zones_are_drawn_moved_and_undone(
    session, simulation, drag, settle, tmp_path
):
    run = simulation.run
    solvent = 1e3 * run.signal.max() * np.exp(-((run.times - 303) ** 2) / 8)
    write_andi(Run(run.times, run.signal + solvent), path := tmp_path / "solvent.cdf")
    document = session.open(path, Method().updated({"fold": {"period_s": 4.0}}))
    fold = session.show_dock("Fold")
    document.request_peaks()
    settle()
    assert fold.solvent.visible
    fold.solvent.exclude.native.click()
    settle()
    (front,) = document.chrom.exclusions
    assert 306 < 60 * front.rt1_min[1] < 320 and not fold.solvent.visible

    fold.draw_zone.native.click()
    drag((5.7, 2.4), (6.3, 3.2))
    drag((6.3, 2.8), (6.4, 2.9))
    gui.choose_from_menu(session, (6.2, 3.0), "Move this zone")
    drag((6.2, 3.0), (6.2, 3.1))
    zone = document.chrom.exclusions[1]
    assert (*zone.rt1_min, *zone.rt2_s) == pytest.approx((5.7, 6.4, 2.5, 3.3), abs=0.002)
    assert len(session.overlays.shown("Exclusion zones")[0].polygons) == 2
    assert np.abs(document.peaks.apex_s - 362.8).min() > 1

    fold.phase.value = 0.5
    settle()
    assert document.chrom.exclusions[1].rt2_s == pytest.approx((2.0, 2.8), abs=0.002)
    for _ in range(5):
        document.undo()
    settle()
    assert not session.overlays.shown("Exclusion zones")
    assert np.abs(document.peaks.apex_s - 362.8).min() < 0.1
