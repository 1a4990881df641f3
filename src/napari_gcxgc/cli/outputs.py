"""Checks on the files that a command is asked to write."""

from collections.abc import Iterable
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError


def require_distinct(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, outputs that would replace an input or each other."""
    taken = {path.resolve(): "an input" for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise GcxgcError(f"{path}: is also {taken[path.resolve()]}; choose another name.")
        if not path.parent.is_dir():
            raise GcxgcError(f"{path}: the folder {path.parent} does not exist.")
        taken[path.resolve()] = "another output"
