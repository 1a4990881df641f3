"""Keeping Python itself from freezing the window: its lock, its collector and numba's compiler."""

import gc
import math
import sys
import threading
import time
from typing import Any

# Drawing a frame lets go of the interpreter hundreds of times, and waits this long each time.
_BUSY_SWITCH_INTERVAL_S = 5e-5
_YOUNG_OBJECTS = 10_000
_MANY_MODULES = 40
_PAUSE_BETWEEN_PASSES_S = 0.7


class _UiPriority:
    """Held by every worker while it runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._collects = True
        self._interval_s = sys.getswitchinterval()

    def __enter__(self) -> None:
        with self._lock:
            self._count += 1
            if self._count == 1:
                self._interval_s, self._collects = sys.getswitchinterval(), gc.isenabled()
                sys.setswitchinterval(_BUSY_SWITCH_INTERVAL_S)
                # A collection in a worker stops all threads, and may delete Qt objects there.
                gc.disable()

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._count -= 1
            if self._count == 0:
                sys.setswitchinterval(self._interval_s)
                if self._collects:
                    gc.enable()


class _Collector:
    """Keeps collections short. napari runs a full one whenever a layer is removed."""

    def __init__(self) -> None:
        self._modules = 0

    def tidy(self) -> None:
        """Call this on the UI thread, now and then while work runs."""
        if len(sys.modules) > self._modules + _MANY_MODULES:
            # Nearly all objects come from imports and live for good, so set them aside.
            self._modules = len(sys.modules)
            gc.freeze()
        elif not gc.isenabled() and gc.get_count()[0] > _YOUNG_OBJECTS:
            gc.collect(1)
            if compiler.is_busy:
                # So does what the compiler keeps, which would slow each later full collection.
                gc.freeze()

    def release(self) -> None:
        """Let the collector see all objects again."""
        self._modules = 0
        gc.unfreeze()


class _Compiler:
    """Tells whether numba is compiling, as opposed to loading what it compiled before."""

    def __init__(self) -> None:
        self._is_listening = False
        self._busy_until_s = 0.0

    @property
    def is_busy(self) -> bool:
        # Importing numba here would freeze the window; whoever compiles has imported it.
        events: Any = sys.modules.get("numba.core.event")
        if not self._is_listening and hasattr(events, "register"):
            self._is_listening = True
            methods = {"on_start": self._on_start, "on_end": self._on_end}
            events.register("numba:run_pass", type("Passes", (events.Listener,), methods)())
        return time.monotonic() < self._busy_until_s

    def _on_start(self, event: object) -> None:
        self._busy_until_s = math.inf

    def _on_end(self, event: object) -> None:
        self._busy_until_s = time.monotonic() + _PAUSE_BETWEEN_PASSES_S


ui_priority = _UiPriority()
collector = _Collector()
compiler = _Compiler()
