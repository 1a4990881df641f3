from qtpy.QtCore import Qt
from qtpy.QtTest import QTest


def test_typing_after_choosing_ions_replaces_those_from_last_time(session, document, settle):
    bar = session.frame.bar
    session.maps.pick_ions([57, 91])
    session.maps.set_mode("slider")
    settle()
    QTest.keyClick(bar.signal, Qt.Key.Key_Down)
    settle()
    assert bar.window().focusWidget() is bar.ions and bar.ions.selectedText() == "57, 91"
