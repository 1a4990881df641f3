"""The project file."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.stored.archive import read_archive, relative_path, write_archive
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project

SUFFIX = ".gcxgc"
READING_VERSION = 2
"""It rises whenever some files are read differently: see `Run.revised`."""


@dataclass(frozen=True, eq=False)
class SavedProject:
    """What a project file holds.

    Attributes
    ----------
    raw_path
        The run. It is absolute here and relative in the file, as are the libraries' paths.
    period_s, detected
        Stored rather than found again, so that a later version gives the same tables.
    reading_version
        The `READING_VERSION` that its numbers rest on. Writing sets it.
    """

    raw_path: str
    fingerprint: str
    period_s: float | None
    project: Project
    detected: Peaks | None
    reading_version: int = 1

    def __post_init__(self) -> None:
        for part in () if self.detected is None else (self.detected.members, self.detected.trace):
            values = [getattr(part, declared.name) for declared in fields(part)]
            shapes = {value.shape for value in values if isinstance(value, np.ndarray)}
            if len(shapes) != 1 or len(shapes.pop()) != 1:
                raise GcxgcError("the arrays of its peaks differ in length")


def write_project(saved: SavedProject, path: str | Path, *, compress: bool = True) -> None:
    """Write a project atomically."""
    file = Path(path)
    require_not_input([saved.raw_path], [file], "the raw file")
    portable = _with_paths(saved, lambda known: relative_path(known, file.resolve().parent))
    portable = replace(portable, reading_version=READING_VERSION)
    write_archive(portable, file, "project", compress=compress)


def read_project(path: str | Path) -> SavedProject:
    """Read a project. Nothing in it is ever run."""
    file = Path(path)
    saved = read_archive(file, SavedProject, "project")
    return _with_paths(saved, lambda stored: os.path.normpath(file.resolve().parent / stored))


def _with_paths(saved: SavedProject, change: Callable[[str], str]) -> SavedProject:
    project = replace(saved.project, libraries=tuple(map(change, saved.project.libraries)))
    return replace(saved, raw_path=change(saved.raw_path), project=project)
