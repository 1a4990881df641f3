"""Driving a real viewer: waiting for it, and using its mouse."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from napari_gcxgc.figures.marks import Markers

NO_KEYS = Qt.KeyboardModifier.NoModifier


def settle(session, timeout_s=600):
    """Run the event loop until no job or redraw is pending. A first run compiles, so be patient."""
    deadline, quiet_turns = time.monotonic() + timeout_s, 0
    while quiet_turns < 3:
        assert time.monotonic() < deadline, "the viewer did not come to rest"
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        quiet_turns = quiet_turns + 1 if session.is_idle else 0
        time.sleep(0.002)


def mouse(session, kind, point, *, held=False, keys=NO_KEYS, left=Qt.MouseButton.LeftButton):
    """Send one mouse event to the map, or the first of several, at (rt1_min, rt2_s)."""
    panes = session.side_by_side.panes
    view, canvas = (panes[0], panes[0]) if panes else (session.view, session.canvas)
    y, x = view.to_canvas(*point)
    place, none = QPointF(x, y), Qt.MouseButton.NoButton
    button = none if kind == QEvent.Type.MouseMove else left
    on_screen = QPointF(canvas.mapToGlobal(place.toPoint()))
    event = QMouseEvent(kind, place, on_screen, button, left if held else none, keys)
    QApplication.sendEvent(canvas, event)
    QApplication.processEvents()


def click(session, rt1_min, rt2_s, keys=NO_KEYS):
    mouse(session, QEvent.Type.MouseButtonPress, (rt1_min, rt2_s), held=True, keys=keys)
    mouse(session, QEvent.Type.MouseButtonRelease, (rt1_min, rt2_s), keys=keys)
    settle(session)


def choose_from_menu(session, point, text):
    """Right-click the map, and take the entry that starts with a text."""
    # Without a window manager, a late change of focus can close the menu as soon as it opens.
    opened = []
    session.menu.aboutToShow.connect(lambda: opened.append(True))
    for kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonRelease):
        mouse(session, kind, point, left=Qt.MouseButton.RightButton)
    assert opened == [True]
    session.menu.close()
    next(action for action in session.menu.actions() if action.text().startswith(text)).trigger()
    settle(session)


def pick(button, text):
    """Open a button's menu, and take the entry that starts with a text."""
    menu = button.native.menu()
    menu.aboutToShow.emit()
    action = next(action for action in menu.actions() if action.text().startswith(text))
    assert action.isEnabled()
    action.trigger()


def lasso(session, *points, keys=NO_KEYS):
    mouse(session, QEvent.Type.MouseButtonPress, points[0], held=True, keys=keys)
    for point in points[1:]:
        mouse(session, QEvent.Type.MouseMove, point, held=True, keys=keys)
    mouse(session, QEvent.Type.MouseButtonRelease, points[-1], keys=keys)
    settle(session)


def drag(session, start, end, button=Qt.MouseButton.LeftButton):
    mouse(session, QEvent.Type.MouseButtonPress, start, held=True, left=button)
    for share in (0.3, 0.7, 1.0, 1.0):
        # napari drops moves that follow each other closely.
        time.sleep(0.03)
        point = [a + share * (b - a) for a, b in zip(start, end, strict=True)]
        mouse(session, QEvent.Type.MouseMove, point, held=True, left=button)
    mouse(session, QEvent.Type.MouseButtonRelease, end, left=button)
    settle(session)


def hover(session, rt1_min, rt2_s):
    mouse(session, QEvent.Type.MouseMove, (rt1_min, rt2_s))
    settle(session)


def type_into(field, text):
    """Replace the text of a line edit, or of a form's field, and press Enter."""
    from qtpy.QtTest import QTest

    entry = getattr(field, "native", field)
    entry.setText(text)
    QTest.keyClick(entry, Qt.Key.Key_Return)


def marked(session, name):
    """Return rows of (rt1_min, rt2_s): the markers of that name on the map."""
    found = [each.points for each in session.overlays.shown(name) if isinstance(each, Markers)]
    return np.concatenate([np.empty((0, 2)), *found])


def labels_on_map(session):
    return [label.text for label, _ in session.overlays.plates]


def scan_at(run, time_s):
    return np.abs(run.times - time_s).argmin()


def value_at(session, layer, rt1_min, rt2_s):
    """Ask napari, not the plugin, what a layer holds at a retention time."""
    point = session.viewer.dims.point
    return layer.get_value((*point[:-2], *session.view.scale.to_world(rt1_min, rt2_s)), world=True)
