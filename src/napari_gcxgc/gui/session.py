"""The runs that are open in one viewer, and the parts that show them."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QEvent, QObject
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication

from napari_gcxgc.gui.controls import drop_deferred_calls, has_deferred_calls
from napari_gcxgc.gui.docks import Docks
from napari_gcxgc.gui.document import Document
from napari_gcxgc.gui.dropping import DropWatcher
from napari_gcxgc.gui.map.contours import Contours
from napari_gcxgc.gui.map.frame import Frame, find_canvas
from napari_gcxgc.gui.map.layers import Maps
from napari_gcxgc.gui.map.overlays import Overlays
from napari_gcxgc.gui.map.peak_marks import PeakMarks
from napari_gcxgc.gui.map.surface import Surface
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.gui.pacing import Pacer
from napari_gcxgc.gui.upkeep import Upkeep
from napari_gcxgc.gui.workers import Jobs
from napari_gcxgc.model.method import Method

_sessions: dict[int, "Session"] = {}


def session_for(viewer: Any) -> "Session":
    """Return the session of a viewer with a window, starting it on first use."""
    # napari hands widgets a new proxy of the viewer each time.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if id(viewer) not in _sessions:
        _sessions[id(viewer)] = session = Session(viewer)
        import_module("napari_gcxgc.gui.annotate.hooks").attach(session)
        session.maps.adopt_layers()
    return _sessions[id(viewer)]


class Session:
    """Knows the open documents and the active one, which the map and all docks show."""

    opened = Signal(object)
    closed = Signal(object)
    activated = Signal()
    changed = Signal()
    ended = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.window: Any = viewer.window.main_menu.parentWidget()
        self.canvas: Any = find_canvas(self.window)
        self.documents: list[Document] = []
        self.active: Document | None = None
        self.close_guards: list[Callable[[Sequence[Document]], bool]] = []
        self.is_closed = False
        self._watcher = _CloseWatcher(self)
        self._drops = DropWatcher(self)
        self.pacer = Pacer(self.window)
        self.jobs = Jobs(self.window, self.complain)
        self._upkeep = Upkeep(self)
        self.view = View(self)
        self.maps = Maps(self)
        self.overlays = Overlays(self)
        self.marks = PeakMarks(self)
        self.contours = Contours(self)
        self.surface = Surface(self)
        self.docks = Docks(self)
        self.frame = Frame(self)

    @property
    def is_idle(self) -> bool:
        """Whether all is computed and drawn, as a script must know before a screenshot."""
        return self.is_closed or not (self.jobs.is_busy or has_deferred_calls(self.window))

    def add(self, document: Document) -> None:
        """Show a document and make it the active one."""
        is_new = document not in self.documents
        if is_new:
            self.documents.append(document)
            self._upkeep.watch(document)
            document.changed.connect(self._pass_on_change)
            self.docks.open_all()
        self.activate(document)
        self.maps.show(document)
        if is_new:
            self.frame.banner.add("\n".join(document.run.notes))
            self.opened.emit(document)

    def open(self, path: str | Path, method: Method | None = None) -> Document | None:
        """Open a run or a project. The window stays alive meanwhile, and shows any refusal."""
        from napari_gcxgc.gui.reader import open_in

        return open_in(self, Path(path), method)

    def activate(self, document: Document | None) -> None:
        if document is not self.active and not self.is_closed:
            self.active = document
            self.activated.emit()
            self.changed.emit()

    def close(self, document: Document) -> None:
        """Close a document, unless a guard objects."""
        if document not in self.documents or not self.may_close([document]):
            return
        self.documents.remove(document)
        document.changed.disconnect(self._pass_on_change)
        if document is self.active:
            self.activate(self.documents[-1] if self.documents else None)
        self.closed.emit(document)
        self.changed.emit()

    def may_close(self, documents: Sequence[Document]) -> bool:
        return all(guard(documents) for guard in self.close_guards)

    def show_dock(self, title: str) -> Any:
        """Bring a dock to the front, opening it if need be."""
        return self.docks.show(title)

    def say(self, text: str) -> None:
        """Show a message over the map for a while."""
        if not self.is_closed:
            self.frame.banner.say(text, is_problem=False)

    def complain(self, text: str) -> None:
        """Show a problem over the map until it is clicked away."""
        if not self.is_closed:
            self.frame.banner.say(text, is_problem=True)

    def end(self) -> None:
        """Stop all work, as the window is gone."""
        if not self.is_closed:
            self.is_closed = True
            self.jobs.close()
            self.pacer.close()
            _sessions.pop(id(self.viewer), None)
            self.ended.emit()
            drop_deferred_calls(self.window)
            # Whatever still holds the session must not keep napari's widgets alive.
            self.window = self.canvas = None

    def _pass_on_change(self) -> None:
        if not self.is_closed:
            self.changed.emit()


class _CloseWatcher(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session.window)
        self._session = session
        session.window.installEventFilter(self)
        QApplication.instance().aboutToQuit.connect(self._end)

    def _end(self) -> None:
        self._session.end()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close or "_session" not in vars(self):
            return False
        session = self._session
        # A script's viewer.close() has emptied the viewer already, and must not be asked.
        is_by_user = event.spontaneous() or len(session.viewer.layers) > 0
        has_asked = is_by_user and any(document.is_dirty for document in session.documents)
        if is_by_user and not session.is_closed and not session.may_close(session.documents):
            event.ignore()
            return True
        # Only after napari has asked its own question is it known whether the window closes.
        # It asks none about an event that does not come from the system, and one is enough.
        passed_on = QCloseEvent() if has_asked else event
        watched.event(passed_on)
        event.setAccepted(passed_on.isAccepted())
        if event.isAccepted():
            session.end()
        return True
