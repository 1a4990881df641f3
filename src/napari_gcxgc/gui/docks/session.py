"""The whole plugin in one viewer: the map, its frame, the docks and the files."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_gcxgc import precompiling
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.docks.map_menu import MapMenu
from napari_gcxgc.gui.docks.tabs import DockTabs
from napari_gcxgc.gui.files.autosave import Autosaver
from napari_gcxgc.gui.files.dropping import DropWatcher
from napari_gcxgc.gui.files.opening import load_project, load_run
from napari_gcxgc.gui.files.recognising import is_project, study_folder
from napari_gcxgc.gui.map.frame import Frame
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.method import Method

if TYPE_CHECKING:
    from napari_gcxgc.gui.docks.libraries import Libraries


class ViewerSession(MapSession):
    """What a dock, a script or a test works with."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.frame = Frame(self)
        self.docks = DockTabs(self)
        self.autosaver = Autosaver(self)
        self.menu = MapMenu(self, self.show_dock)
        self.layers.override_key("Ctrl+S", lambda: self.active and self.autosaver.save(self.active))
        self._drops = DropWatcher(self, self.open)
        self._compiling = precompiling.start()

    @cached_property
    def libraries(self) -> "Libraries":
        # Imported here so that the first map does not wait for it.
        from napari_gcxgc.gui.docks.libraries import Libraries

        return Libraries()

    def open(self, path: str | Path, method: Method | None = None) -> Document | None:
        """Open a run, a project or a study. The window stays alive, and shows any refusal."""
        document = self.load(Path(path), method)
        if document is not None and not self.is_closed:
            self.add(document)
        return document

    def load(self, path: Path, method: Method | None = None) -> Document | None:
        """Return a file's document, not yet added. None for a study, or if there was a refusal."""
        try:
            if folder := study_folder(path):
                self.show_dock("Study").open(folder)
            elif is_project(path):
                return load_project(path, self.window)
            else:
                return load_run(path, method or Method(), self.window)
        except Cancelled:
            pass
        except (GcxgcError, OSError, MemoryError) as error:
            self.complain(plain_message(error))
        return None

    def show_dock(self, title: str) -> Any:
        """Bring a dock to the front, opening it if need be."""
        return self.docks.show(title)

    def end(self) -> None:
        super().end()
        if self._compiling is not None:
            # What it has compiled so far is kept, and the next window goes on from there.
            self._compiling.kill()
            self._compiling.wait()


_sessions: dict[int, ViewerSession] = {}


def session_for(viewer: Any) -> ViewerSession:
    """Return the session of a viewer with a window, starting it on first use."""
    # napari hands widgets a new proxy of the viewer each time.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if (key := id(viewer)) not in _sessions:
        _sessions[key] = session = ViewerSession(viewer)
        session.ended.connect(lambda: _sessions.pop(key))
        session.maps.adopt_layers()
    return _sessions[key]
