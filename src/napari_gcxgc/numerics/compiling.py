"""Decorators for the loops that numba compiles, which every user waits for once.

A plain loop compiles in a fraction of a second. Each numpy function, array expression or new
array in it adds about as much again, and `a[:] = b` adds seconds. So a kernel only loops over
numbers and fills arrays that its caller has made. It is compiled anew for each set of argument
types, so the caller also sees to it that these do not vary.

Compiled kernels are kept in a folder of the user's. Left alone, numba would try the install folder,
which hangs on Windows where that is protected (numba issue 8755), and fail without a home.
"""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs
from numba import config, njit
from numba.core import cpu
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached, and lets other threads run."""
    return _compiled(function)


def unchecked_kernel(function: _Function) -> _Function:
    """Compile a `kernel` for SIMD: it fuses products with sums, and divides by 0 as numpy does."""
    return _compiled(function, error_model="numpy", fastmath={"contract"})


def summing_kernel(function: _Function) -> _Function:
    """Compile an `unchecked_kernel` that may also reorder sums, as dot products need for SIMD.

    It counts no references to its arrays, which is slow in short loops, and so can make none.
    That option is private to numba. Without it, the results are the same.
    """
    has_option = getattr(getattr(cpu, "CPUTargetOptions", None), "_nrt", None)
    uncounted = {"_nrt": False} if has_option else {}
    return _compiled(function, error_model="numpy", fastmath={"contract", "reassoc"}, **uncounted)


def inner(function: _Function) -> _Function:
    """Let the kernels of the same file call a function. Called from Python, it runs as Python.

    The cache would not notice a change to a function in another file.
    """
    return cast(_Function, register_jitable(function))


class _OptionalCache(FunctionCache):
    """A cache whose damage, or full disk, costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiled(function: _Function, **options: Any) -> _Function:
    dispatcher = njit(**_OPTIONS, **options)(function)
    if folder := _cache_folder():
        # numba has one setting for all packages, and reads it when a function's cache is made.
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            with suppress(RuntimeError):
                dispatcher._cache = _OptionalCache(function)
        finally:
            config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return cast(_Function, dispatcher)


@cache
def _cache_folder() -> Path | None:
    """Return the first folder that can be written, if any can."""
    own = platformdirs.user_cache_dir("napari-gcxgc", appauthor=False)
    for place in (os.environ.get("NUMBA_CACHE_DIR"), own, os.environ.get("GCXGC_CACHE_DIR")):
        # Without a home, "~" would become a folder of that name.
        if place and not place.startswith("~"):
            with suppress(OSError):
                (folder := Path(place, "kernels")).mkdir(parents=True, exist_ok=True)
                # Not by `tempfile`, which is what tries for ever on Windows.
                (probe := folder / uuid.uuid4().hex).touch()
                probe.unlink()
                return folder
    return None
