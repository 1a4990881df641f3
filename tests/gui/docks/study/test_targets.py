import numpy as np
import pytest
from helpers import labelled as sim
from helpers.gui import click
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QPushButton

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi

pytestmark = pytest.mark.filterwarnings("ignore::napari_gcxgc.GcxgcWarning")

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def press(parent, tooltip):
    buttons = parent.native.findChildren(QPushButton)
    QTest.mouseClick(next(b for b in buttons if tooltip in b.toolTip()), LEFT)


def click_cell(table, row, column):
    middle = table.visualRect(table.model().index(row, column)).center()
    QTest.mouseClick(table.viewport(), LEFT, pos=middle)


def drag_on(plot, start, end):
    """Press at one point of a plot, and let go at another or at the same."""
    kinds = QEvent.Type
    path = [(kinds.MouseMove, 0, NONE, NONE), (kinds.MouseButtonPress, 0, LEFT, LEFT)]
    path += [(kinds.MouseMove, share, NONE, LEFT) for share in (0.5, 1, 1) if start != end]
    for kind, share, button, held in [*path, (kinds.MouseButtonRelease, 1, LEFT, NONE)]:
        point = QPointF(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))
        at = QPointF(plot.mapFromScene(plot.plotItem.vb.mapViewToScene(point)))
        far = plot.viewport().mapToGlobal(at)
        event = QMouseEvent(kind, at, far, button, held, Qt.KeyboardModifier.NoModifier)
        QTest.qWait(20)
        QApplication.sendEvent(plot.viewport(), event)


def run_in_the_dock(dock, folder, out, settle, monkeypatch):
    for tooltip, dialog, answer in (
        ("Add all runs", "getExistingDirectory", str(folder / "runs")),
        ("groups, roles", "getOpenFileName", (str(folder / "design.csv"), "")),
        ("Measure a template", "getOpenFileName", (str(folder / "template.toml"), "")),
        ("Detect the peaks of all", "getExistingDirectory", str(out)),
    ):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_, answer=answer, **__: answer)
        press(dock.setup, tooltip)
        settle()
    bar = dock.tabs.tabBar()
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect(dock.tabs.indexOf(dock.targets.native)).center())
    settle()
    return dock.targets


def test_a_batch_is_taken_to_concentrations_and_corrected(session, settle, tmp_path, monkeypatch):
    sim.write_sequence(tmp_path)
    dock = session.show_dock("Study")
    dock.setup.form.set_value(gc.StudySettings(features="peaks"))
    review = run_in_the_dock(dock, tmp_path, tmp_path / "out", settle, monkeypatch)
    runs = dock.host.study.run_names

    def shown(run):
        return review.table.model().index(0, runs.index(run)).data()

    assert (shown("fish"), shown("water")) == ("< LOQ", "< LOD")
    drag_on(review.line, (5, 1.4), (5, 1.4))
    settle()
    assert review.table.current == ("native", "std5") and review.in_line.value
    QTest.mouseClick(
        review.in_line.native,
        LEFT,
        pos=review.in_line.native.rect().topLeft() + QPointF(8, 8).toPoint(),
    )
    settle()
    assert float(shown("fish")) == pytest.approx(8, 0.02)

    click_cell(review.table, 0, runs.index("fish"))
    settle()
    assert review.about.value.startswith("native in fish: ")
    plot, (low, _) = review.traces.plots[1], review.traces.limits[1].getRegion()
    height = np.mean(plot.viewRange()[1])
    drag_on(plot, (low, height), (sim.PLACE[1], height))
    settle()
    assert float(shown("fish")) == pytest.approx(4, abs=0.4)
    assert gc.open_study(tmp_path / "out").review == dock.host.study.review
    press(review, "Declare that")
    assert shown("fish") == "< LOD"
    press(review, "Go back")
    settle()
    assert float(shown("fish")) == pytest.approx(8, 0.02)


def test_a_peak_is_given_a_target_and_a_second_one(session, settle, tmp_path, monkeypatch):
    write_andi(sim.run(sim.pair(800)), tmp_path / "run.cdf")
    session.open(tmp_path / "run.cdf")
    settle()
    session.active.change_method("Period", fold=gc.FoldSettings(sim.PERIOD_S))
    session.active.request_peaks()
    dock = session.show_dock("Quantify")
    panel = dock.tabs.current = dock.targets
    settle()

    def add(name):
        click(session, *sim.PLACE)
        monkeypatch.setattr(QInputDialog, "getText", lambda *_: (name, True))
        panel.identity.native.setCurrentText("a new target…")
        settle()

    def enter(field, text):
        field.native.setText(text)
        field.native.setModified(True)
        QTest.keyClick(field.native, Qt.Key.Key_Return)
        settle()

    add("labelled")
    enter(panel.qualifiers, "270")
    assert "need a quantifier" in dock.message.value
    enter(panel.quantifier, "267.75")
    assert "has decimals" in dock.message.value
    enter(panel.quantifier, "268")
    add("native")
    click_cell(panel.table, 1, 0)
    settle()
    enter(panel.quantifier, "256")
    enter(panel.qualifiers, "258")
    enter(panel.mass_tolerance, "100 ppm")
    panel.standard.native.setCurrentText("labelled")
    settle()
    assert float(panel.table.model().index(1, 2).data()) == pytest.approx(1.6, 0.04)
    (item,) = session.active.project.applied.missing
    assert item.peak.target.qualifiers == ((258, pytest.approx(0.9, 0.05)),)
    assert item.peak.target.mz_tolerance_ppm == 100

    click(session, 6.15, 2.6)
    panel.identity.native.setCurrentText("labelled")
    settle()
    (note,) = session.active.project.annotations
    assert (note.anchor.apex_s > 365, note.target) == (True, gc.Target(268))
