import time
from dataclasses import replace

from magicgui.widgets import Container
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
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

CONTROLS = (
    QPushButton, QCheckBox, QRadioButton, QComboBox, QLineEdit, QAbstractSpinBox, QAbstractSlider
)  # fmt: skip


def has_tooltip(widget):
    """Qt shows that of the nearest parent, which is how a part of a composite control gets one."""
    return widget is not None and (bool(widget.toolTip()) or has_tooltip(widget.parentWidget()))


def test_every_control_of_every_dock_has_a_tooltip(session, detected, settle):
    lacking = []
    for title in session.docks.titles:
        dock = session.show_dock(title)
        settle()
        controls = [
            widget
            for widget in dock.native.findChildren(QWidget)
            if isinstance(widget, CONTROLS) and not isinstance(widget, QScrollBar)
        ]
        assert controls and not has_tooltip(dock.native)
        lacking += [
            (title, type(control).__name__, control.property("text"))
            for control in controls
            if not has_tooltip(control)
        ]
        lacking += [
            (title, "tab", tabs.tabText(index))
            for tabs in dock.native.findChildren(QTabWidget)
            for index in range(tabs.count())
            if not tabs.tabToolTip(index)
        ]
    assert lacking == []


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


def test_a_reopened_tab_returns_to_its_place(viewer, session, settle):
    for title in session.docks.titles:
        session.show_dock(title)
        settle()
    viewer.window.remove_dock_widget(session.show_dock("Peaks").native)
    settle()
    dock = session.show_dock("Peaks")
    settle()
    (tabs,) = [b for b in session.window.findChildren(QTabBar) if b.isVisible() and b.count() == 7]
    assert [tabs.tabText(index) for index in range(7)] == session.docks.titles and dock.is_in_front


def test_each_dock_is_a_magicgui_container_that_opens_from_the_menu(viewer, session, settle):
    for title in session.docks.titles:
        _, dock = viewer.window.add_plugin_dock_widget("napari-gcxgc", title)
        settle()
        assert isinstance(dock, Container) and dock.is_in_front
        assert title == "Study" or "Drop a GC×GC run" in dock.placeholder.value
    assert len(session.window.tabifiedDockWidgets(dock.native.parent())) == 6
