"""Runs that are dropped anywhere on the window.

napari takes drops on its canvas only, and for a .csv or a folder asks which reader to use.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QWidget

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session


class DropWatcher(QObject):
    """Opens runs, projects and studies. Other files, and any with Alt held, are napari's."""

    def __init__(self, session: "Session") -> None:
        super().__init__(session.window)
        self._session = session
        window = session.window
        window.setAcceptDrops(True)
        for widget in (window, *window.centralWidget().findChildren(QWidget)):
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        kind = event.type()
        if kind not in (QEvent.Type.DragEnter, QEvent.Type.Drop) or self._session.is_closed:
            return False
        urls = event.mimeData().urls()
        paths = [url.toLocalFile() for url in urls if url.isLocalFile()]
        if not paths or len(paths) < len(urls):
            return False
        is_napari_listening = watched is not self._session.window
        if kind == QEvent.Type.DragEnter:
            event.accept()
            return not is_napari_listening
        wants_choice = event.modifiers() & Qt.KeyboardModifier.AltModifier
        if is_napari_listening and (wants_choice or not _are_ours(paths)):
            return False
        event.accept()
        # napari's hint about the Alt key would stay, as it sees no drop.
        self._session.viewer.status = ""
        # Later, as the program that the files came from waits until this returns.
        QTimer.singleShot(0, partial(self._open, paths))
        return True

    def _open(self, paths: list[str]) -> None:
        for path in paths:
            if not self._session.is_closed:
                self._session.open(path)


def _are_ours(paths: list[str]) -> bool:
    from napari_gcxgc.gui.reader import get_reader

    return get_reader(paths) is not None
