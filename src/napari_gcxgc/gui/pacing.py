"""Spreading slow steps on the UI thread over turns of the event loop."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from qtpy.QtCore import QCoreApplication, QEvent, QObject, Qt
from qtpy.QtWidgets import QWidget

from napari_gcxgc.gui.controls import deferred

_PAUSE_MS = 8
_FRAME_DELAY_MS = 3


@contextmanager
def undrawn(canvas: QWidget) -> Iterator[None]:
    """Draw once, later. Qt would draw at once for each change of the canvas's size."""
    was_enabled = canvas.updatesEnabled()
    canvas.setUpdatesEnabled(False)
    try:
        yield
    finally:
        canvas.setUpdatesEnabled(was_enabled)


class NoFlashing(QObject):
    """napari shows some controls of a new vectors layer as windows before it lays them out.

    They would flash up, take the focus, and make the whole window draw again.
    """

    def __enter__(self) -> None:
        self._hidden: list[QWidget] = []
        QCoreApplication.instance().installEventFilter(self)

    def __exit__(self, *error: object) -> None:
        QCoreApplication.instance().removeEventFilter(self)
        for widget in self._hidden:
            widget.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen, False)
            QCoreApplication.removePostedEvents(widget, QEvent.Type.UpdateRequest)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        is_shown = event.type() == QEvent.Type.Show and isinstance(watched, QWidget)
        if is_shown and watched.parent() is None:
            watched.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
            self._hidden.append(watched)
        return False


class Pacer(QObject):
    """Runs steps in order, and lets the window draw and listen between two.

    Adding or removing one layer or dock takes napari up to 150 ms, so no two may share a turn.
    """

    def __init__(self, window: QObject) -> None:
        super().__init__(window)
        self._steps: dict[Hashable, Callable[[], object]] = {}
        self._listening = deferred(self, self._run_next, _FRAME_DELAY_MS)
        # The pause may all go to a frame, so the mouse and keys get a moment after it.
        self._timer = deferred(self, self._listening.start, _PAUSE_MS)
        self._resting = deferred(self, self._resume, _FRAME_DELAY_MS)
        self._owes_frame = False
        self._is_closed = False
        window.installEventFilter(self)

    def add(self, step: Callable[[], object], key: Hashable = None) -> None:
        """Queue a step. It takes the place of a waiting one with the same key."""
        if not self._is_closed:
            self._steps[object() if key is None else key] = step
            if not any(t.isActive() for t in (self._timer, self._listening, self._resting)):
                self._timer.start()

    def drop(self, key: Hashable) -> None:
        self._steps.pop(key, None)

    def rest(self) -> None:
        """After slow work, let the mouse and keys in before the next frame and the next step.

        Qt would draw first, and a new layer's first frame takes as long as adding it.
        """
        if not self._is_closed and not self._resting.isActive():
            self._timer.stop()
            self._listening.stop()
            self._resting.start()

    def close(self) -> None:
        self._is_closed = True
        self._steps.clear()
        self.parent().removeEventFilter(self)
        self._resume()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        is_frame = event.type() == QEvent.Type.UpdateRequest and "_resting" in vars(self)
        if is_frame and (self._resting.isActive() or self._listening.isActive()):
            self._owes_frame = True
            return True
        return False

    def _resume(self) -> None:
        if self._owes_frame:
            self._owes_frame = False
            QCoreApplication.postEvent(self.parent(), QEvent(QEvent.Type.UpdateRequest))
        if self._steps:
            self._timer.start()

    def _run_next(self) -> None:
        try:
            if self._steps:
                self._steps.pop(next(iter(self._steps)))()
        finally:
            self.rest()
