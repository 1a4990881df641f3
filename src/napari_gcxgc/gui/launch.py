"""Starting napari as a GC×GC application."""

from collections.abc import Sequence
from pathlib import Path

import napari
from qtpy.QtCore import QTimer

from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.model.method import Method

_LARGEST_SIZE_PX = (1920, 1080)


def launch(paths: Sequence[str | Path], method: Method | None = None) -> None:
    """Open runs or projects in a new window, and return when it is closed."""
    viewer = open_window([])
    # Once the event loop runs, the window is drawn and napari shows warnings in it.
    QTimer.singleShot(0, lambda: _open_all(viewer, paths, method))
    napari.run()


def open_window(paths: Sequence[str | Path], method: Method | None = None) -> napari.Viewer:
    """Return a viewer that fills the screen, most of it with the map."""
    viewer = napari.Viewer(title="GC×GC", show=False)
    session = session_for(viewer)
    screen = session.window.screen().availableGeometry()
    session.frame.bar.show_panels(False)
    viewer.show()
    if screen.width() > _LARGEST_SIZE_PX[0]:
        viewer.window.resize(_LARGEST_SIZE_PX[0], min(_LARGEST_SIZE_PX[1], screen.height() - 60))
    else:
        session.window.setGeometry(screen)
        session.window.showMaximized()
    _open_all(viewer, paths, method)
    return viewer


def _open_all(viewer: napari.Viewer, paths: Sequence[str | Path], method: Method | None) -> None:
    session = session_for(viewer)
    for path in paths:
        if not session.is_closed:
            session.open(path, method)
