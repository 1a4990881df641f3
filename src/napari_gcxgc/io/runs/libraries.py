"""Calling other people's readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from napari_gcxgc.model.errors import Cancelled, GcxgcError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional part, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise GcxgcError(
            f"needs the {extra} extra, which is not installed ({error}). "
            f'Run: pip install "napari-gcxgc[{extra}]"'
        ) from error


@contextmanager
def reading_as(what: str) -> Iterator[None]:
    """Turn the many kinds of error that a library raises on a damaged file into ours."""
    try:
        yield
    except (GcxgcError, Cancelled, PermissionError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise GcxgcError(f"is truncated, damaged or not {what} ({cause}).") from error
