import numpy as np
import pytest
from helpers import gui
from helpers.markers import id_of, write_run
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QPushButton

import napari_gcxgc as gc

LEFT = Qt.MouseButton.LeftButton
HIDDEN = {"c1": 1.0, "c2": 1.1, "c3": 0.9, "t1": 3.0, "t2": 3.2, "t3": 2.9}


def press(widget, text):
    (found,) = (b for b in widget.findChildren(QPushButton) if b.text() == text and b.isVisible())
    QTest.mouseClick(found, LEFT)


def click_cell(table, row, column, keys=gui.NO_KEYS):
    place = table.visualRect(table.model().index(row, column)).center()
    QTest.mouseClick(table.viewport(), LEFT, keys, place)


def click_tab(tabs, page):
    QTest.mouseClick(
        tabs.tabBar(), LEFT, pos=tabs.tabBar().tabRect(tabs.pages.index(page)).center()
    )


def choose(menu, text):
    """A click on the button would wait until the menu has closed."""
    menu.popup(menu.pos())
    action = next(action for action in menu.actions() if action.text().startswith(text))
    QTest.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())


def test_a_hidden_marker_is_found_checked_edited_and_reported(
    session, settle, click, tmp_path, monkeypatch
):
    paths = [
        str(
            write_run(tmp_path / f"{name}.cdf", seed, {"hidden": amount}, (0.6 * seed, 0.02 * seed))
        )
        for seed, (name, amount) in enumerate(HIDDEN.items())
    ]
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (paths, ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "study"))
    dock, view = session.show_dock("Study"), session.side_by_side
    host, panel, runs = dock.host, dock.screening, dock.setup.runs.table
    dock.setup._set_method(gc.Method(fold=gc.FoldSettings(period_s=3.0)), "")
    settle()
    press(dock.native, "Add runs…")
    settle()
    for first, group in ((0, "control"), (3, "treated")):
        click_cell(runs, first, 1)
        click_cell(runs, first + 2, 1, Qt.KeyboardModifier.ShiftModifier)
        QTest.keyClick(runs, group[0])
        editor = runs.indexWidget(runs.currentIndex())
        QTest.keyClicks(editor, group[1:])
        QTest.keyClick(editor, Qt.Key.Key_Return)
        settle()
    press(dock.native, "Run study")
    settle()
    click_tab(dock.tabs, panel)
    settle()
    press(dock.native, "Screen")
    settle()
    hidden, large = id_of(host.study, "hidden"), id_of(host.study, "large")
    assert view.isHidden()
    click_cell(panel.table, 0, 1)
    settle()
    assert host.feature_id == hidden
    assert [p.title for p in view.panels] == ["control: c1, m/z 101", "treated: t1, m/z 101"]
    low, high = (np.nansum(p.image) for p in view.panels)
    assert high / low == pytest.approx(3, 0.3)
    assert panel.spectrum.isVisible()
    assert panel.verdict.value.startswith(f"Feature {hidden}: ")
    page = (tmp_path / "study" / "report.html").read_text(encoding="utf-8")
    assert f"1. Feature {hidden}: treated / control = " in page
    assert "min_snr" not in page

    count = len(host.study.features)
    choose(panel.check.menu, "Split off")
    settle()
    click(*(host.study.positions.loc[hidden] + np.array([0, 0.07])))
    assert count + 1 in panel.table.shown_keys
    choose(panel.check.menu, "Undo")
    settle()
    choose(panel.check.menu, f"Merge with {large} ")
    settle()
    assert (host.feature_id, len(panel.table.shown_keys)) == (large, count - 1)
    assert view.panels[0].title.endswith("m/z 85")
    click_tab(dock.tabs, dock.features)
    settle()
    assert view.isHidden()
    choose(dock.features.check.menu, "Strike out")
    settle()
    assert gc.open_study(tmp_path / "study").edits.removed == [hidden, large]
    click(*host.study.positions.iloc[-1])
    assert host.feature_id == count

    other = next(name for name in HIDDEN if name != host.study.reference)
    host.show_run(other)
    session.show_dock("Peaks")
    settle()
    assert session.active.run.path.stem == other
    session.show_dock("Study")
    settle()
    assert host.is_on_map
    assert (host.run_name, len(session.documents)) == (other, 1)
