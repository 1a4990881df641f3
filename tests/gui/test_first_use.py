"""What a new user meets: tooltips, labels on the map, and second thoughts."""

import shutil
import time
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numba.core import event as numba_events
from pyqtgraph import TextItem
from qtpy.QtCore import QEvent, QMimeData, QObject, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QLineEdit,
    QPushButton,
    QRadioButton,
    QScrollBar,
    QTabBar,
    QTabWidget,
    QWidget,
)

import napari_gcxgc as gc
from napari_gcxgc.gui.annotate.dialogs import suggested_path
from napari_gcxgc.gui.annotate.marks import marks_of
from napari_gcxgc.gui.docks import DOCKS
from napari_gcxgc.gui.document import load_document
from napari_gcxgc.gui.map.empty_text import texts_of
from napari_gcxgc.gui.plots import Plot

CONTROLS = (
    QPushButton, QCheckBox, QRadioButton, QComboBox, QLineEdit, QAbstractSpinBox, QAbstractSlider
)  # fmt: skip


def has_tooltip(widget):
    """Qt shows that of the nearest parent, which is how a part of a composite control gets one."""
    return widget is not None and (bool(widget.toolTip()) or has_tooltip(widget.parentWidget()))


def labels_on_map(session):
    return [label.text for label, _ in marks_of(session).labels.shown]


def test_every_control_of_every_dock_has_a_tooltip(session, detected, settle):
    lacking = []
    for title in DOCKS:
        dock = session.show_dock(title)
        settle()
        controls = [
            widget
            for widget in dock.findChildren(QWidget)
            if isinstance(widget, CONTROLS) and not isinstance(widget, QScrollBar)
        ]
        assert controls and not has_tooltip(dock)
        lacking += [
            (title, type(control).__name__, control.property("text"))
            for control in controls
            if not has_tooltip(control)
        ]
        lacking += [
            (title, "tab", tabs.tabText(index))
            for tabs in dock.findChildren(QTabWidget)
            for index in range(tabs.count())
            if not tabs.tabToolTip(index)
        ]
    assert lacking == []


def test_v_is_written_on_the_map_while_its_tab_is_in_front(session, detected, settle):
    dock = session.show_dock("Resolution")
    settle()
    dock.table.selectRow(0)
    settle()
    assert labels_on_map(session) == [f"V = {detected.resolution.summary.min_v:.2f}"]
    session.show_dock("Fold")
    settle()
    assert labels_on_map(session) == []


def test_the_phase_in_use_is_the_one_shown(session, document, settle):
    dock = session.show_dock("Fold")
    settle()
    dock.phase.value = 0.363636
    settle()
    assert document.chrom.phase_s == 0.36


def test_long_work_stops_when_the_period_changes(session, document, settle):
    finished = []

    def work(progress):
        for step in range(3000):
            progress(step / 3000, "")
            time.sleep(0.01)
        finished.append("work")

    session.show_dock("Deconvolve").run("Working", work, finished.append, is_long=True)
    document.change_method("Period", fold=replace(document.method.fold, period_s=8.0))
    settle()
    assert finished == [] and "Working: dropped" in session.frame.banner.text()


def test_a_flat_line_does_not_keep_the_scale_of_the_last_plot(qtbot):
    qtbot.addWidget(plot := Plot("x"))
    for heights in ([0, 1e7], [0, 0]):
        plot.clear()
        plot.line([0, 1], heights)
        plot.plotItem.vb.updateAutoRange()
    assert plot.viewRange()[1] == pytest.approx([0, 0], abs=1)


def test_there_is_no_run_one_and_a_half(qtbot):
    qtbot.addWidget(plot := Plot("Run"))
    levels = plot.getAxis("bottom").tickValues(0.5, 2.5, 300)
    assert sorted(value for _, values in levels for value in values) == [1, 2]


def test_work_on_the_sample_is_not_saved_inside_the_package(run_path):
    sample, own = load_document(gc.sample_path()), load_document(run_path)
    assert suggested_path(sample, ".gcxgc") == Path.home() / "simulated_ms.gcxgc"
    assert suggested_path(own, ".gcxgc") == run_path.with_suffix(".gcxgc")


def drop(widget, path):
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path))])
    held = Qt.DropAction.CopyAction, mime, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(widget, QDragEnterEvent(QPoint(5, 5), *held))
    QApplication.sendEvent(widget, QDropEvent(QPointF(5, 5), *held))


@pytest.mark.parametrize("target", ["canvas", "dock"])
def test_a_dropped_csv_opens_without_a_choice_of_readers(
    session, simulation, settle, tmp_path, target
):
    path, run = tmp_path / "export.csv", simulation.run
    table = np.column_stack([run.times, run.signal])
    np.savetxt(path, table, delimiter=",", header="Time (s),Signal", comments="")
    drop(session.canvas if target == "canvas" else session.show_dock("Peaks"), path)
    settle()
    assert np.allclose(session.active.run.signal, run.signal)
    assert "Alt" not in str(session.viewer.status)


def test_a_dropped_picture_is_left_to_napari(viewer, session, settle, tmp_path):
    from imageio.v3 import imwrite

    imwrite(tmp_path / "photo.png", np.zeros((8, 9), np.uint8))
    drop(session.canvas, tmp_path / "photo.png")
    settle()
    assert viewer.layers["photo"].data.shape == (8, 9) and not session.documents
    assert "transform" in viewer.help


def test_napari_offers_no_tool_that_is_switched_off(viewer, session, document):
    assert viewer.layers.selection.active is session.maps.layer and not viewer.help


def test_a_reopened_tab_returns_to_its_place(viewer, session, settle):
    for title in DOCKS:
        session.show_dock(title)
        settle()
    viewer.window.remove_dock_widget(session.show_dock("Peaks"))
    settle()
    dock = session.show_dock("Peaks")
    settle()
    (tabs,) = [b for b in session.window.findChildren(QTabBar) if b.isVisible() and b.count() == 6]
    assert [tabs.tabText(index) for index in range(6)] == list(DOCKS) and dock.is_in_front


def test_no_window_flashes_up_when_lines_are_drawn(session, document, settle):
    flashed = []

    class Watcher(QObject):
        def eventFilter(self, watched, event):
            if event.type() == QEvent.Type.Show and watched.isWindowType():
                flashed.append(watched.objectName())
            return False

    QApplication.instance().installEventFilter(watcher := Watcher())
    session.overlays.lines("Line", [[(5.5, 1), (6, 2)]])
    settle()
    QApplication.instance().removeEventFilter(watcher)
    assert len(session.overlays.layer("Line").data) == 1 and not flashed


@pytest.mark.parametrize("kind", ["ellipse", "rectangle"])
def test_nothing_is_compiled_in_the_middle_of_a_drag(session, document, settle, drag, kind):
    drawing = session.show_dock("Deconvolve").drawing
    drawing.start(kind)
    settle()
    with numba_events.install_recorder("numba:compile") as compiled:
        drag((5.8, 2.5), (6.2, 3.1))
    assert drawing.layer.nshapes == 1 and not compiled.buffer


def test_text_is_drawn_only_where_there_are_labels(session, document, settle):
    others = texts_of(session.canvas)
    for labels in (None, ["first"], None, ["second"]):
        session.overlays.points("Marks", [6.0], [2.0], labels=labels)
        settle()
        (text,) = texts_of(session.canvas) - others
        assert text.visible == bool(labels) and list(text.text) == (labels or [""])


def test_the_total_is_named_where_it_stands_in_for_ions(session, document, settle):
    session.maps.set_mode("sum")
    settle()
    assert [text for text, _ in session.maps.captions] == ["Total signal"]


def test_the_spectrum_shows_masses_as_recorded(session, run_path, settle, tmp_path):
    path = shutil.copy(run_path, tmp_path / "accurate.cdf")
    with netCDF4.Dataset(path, "a") as file:
        file["mass_values"][:] += 0.0704
    session.open(path)
    dock = session.show_dock("Fold")
    settle()
    labels = [item.toPlainText() for item in dock.spectrum.items() if isinstance(item, TextItem)]
    assert "57.0704" in labels
