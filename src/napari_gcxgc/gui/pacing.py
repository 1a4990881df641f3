"""Spreading slow steps on the UI thread over turns of the event loop."""

from collections.abc import Callable, Hashable

from qtpy.QtCore import QObject

from napari_gcxgc.gui.controls import deferred

_PAUSE_MS = 8


class Pacer:
    """Runs steps in order, and lets the window draw and listen between two.

    Adding or removing one layer or dock takes napari up to 150 ms, so no two may share a turn.
    """

    def __init__(self, parent: QObject) -> None:
        self._steps: dict[Hashable, Callable[[], object]] = {}
        self._timer = deferred(parent, self._run_next, _PAUSE_MS)
        self._is_closed = False

    def add(self, step: Callable[[], object], key: Hashable = None) -> None:
        """Queue a step. It takes the place of a waiting one with the same key."""
        if not self._is_closed:
            self._steps[object() if key is None else key] = step
            if not self._timer.isActive():
                self._timer.start()

    def drop(self, key: Hashable) -> None:
        self._steps.pop(key, None)

    def close(self) -> None:
        self._is_closed = True
        self._steps.clear()

    def _run_next(self) -> None:
        try:
            if self._steps:
                self._steps.pop(next(iter(self._steps)))()
        finally:
            if self._steps:
                self._timer.start()
