"""What differs between PyQt6, PySide6 and PyQt5. Choose one with QT_API."""

from helpers import gui
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_gcxgc.gui.map.maps import Mode


def test_every_view_the_mouse_and_the_keys_work(session, detected, settle, click, monkeypatch):
    bar, saved = session.frame.bar, []
    for index in reversed(range(len(Mode))):
        bar.signal.native.setCurrentIndex(index)
        settle()
        assert session.maps.mode is Mode(bar.signal.value)
        assert bool(session.maps.captions) == bool(index)

    count = len(detected.peaks)
    gui.hover(session, 6.0, 2.8)
    click(6.0, 2.8)
    QTest.keyClick(session.canvas, Qt.Key.Key_Delete)
    monkeypatch.setattr(session.autosaver, "save", saved.append)
    QTest.keyClick(session.canvas, Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    settle()
    assert len(detected.peaks) == count - 1 and saved == [detected]

    bar.compare.native.click()
    settle()
    assert len(session.side_by_side.panes) == 2
    QTest.keyClick(session.side_by_side, Qt.Key.Key_Escape)
    assert not session.side_by_side.isVisible()
