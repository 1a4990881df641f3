"""The project file: a ZIP archive of one JSON document and NumPy arrays."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from napari_gcxgc import __version__
from napari_gcxgc.io.atomic import atomic_path
from napari_gcxgc.io.records import ArrayPool, from_record, to_record
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project

SUFFIX = ".gcxgc"
FORMAT_VERSION = 1
_DOCUMENT = "project.json"
_MAX_UNPACKED_BYTES = 2**33


@dataclass(frozen=True, eq=False)
class SavedProject:
    """What a project file holds.

    Attributes
    ----------
    raw_path
        The run. It is absolute here and relative in the file, as are the libraries' paths.
    period_s, detected
        Stored rather than found again, so that a later version gives the same tables.
    """

    raw_path: str
    fingerprint: str
    period_s: float | None
    project: Project
    detected: Peaks | None


def write_project(saved: SavedProject, path: str | Path, *, compress: bool = True) -> None:
    """Write a project atomically."""
    file = Path(path)
    folder = file.resolve().parent
    if file.resolve() == Path(saved.raw_path).resolve():
        raise GcxgcError(f"{file.name}: is the raw file; give the project another name.")
    libraries = tuple(_relative(library, folder) for library in saved.project.libraries)
    project = replace(saved.project, libraries=libraries)
    arrays = ArrayPool()
    content = to_record(
        replace(saved, raw_path=_relative(saved.raw_path, folder), project=project), arrays
    )
    document = {"format_version": FORMAT_VERSION, "written_by": __version__, "content": content}
    packing = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with (
        atomic_path(file) as temporary,
        zipfile.ZipFile(temporary, "w", packing, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, json.dumps(document))
        for name, array in arrays.rows():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)


def read_project(path: str | Path) -> SavedProject:
    """Read a project. Nothing in it is ever run."""
    file = Path(path)
    written_by = __version__
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise GcxgcError("it unpacks to over 8 GB")
            document = json.loads(archive.read(_DOCUMENT))
            version, written_by = document["format_version"], str(document["written_by"])[:20]
            is_newer = version > FORMAT_VERSION
            if not is_newer:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                rows = {name.removesuffix(".npy"): _array(archive, name) for name in names}
                saved: SavedProject = from_record(
                    document["content"], SavedProject, rows, "content"
                )
                _check_peaks(saved.detected)
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror or error}).") from error
    except _DAMAGE as error:
        other = written_by != __version__
        hint = f" Version {written_by} wrote it, and this is {__version__}." if other else ""
        cause = f"is no napari-gcxgc project, or is damaged ({str(error).rstrip('.')})"
        raise GcxgcError(f"{file.name}: {cause}.{hint}") from error
    if is_newer:
        raise GcxgcError(
            f"{file.name}: was saved by a newer napari-gcxgc ({written_by}, project format "
            f"{version}). This is {__version__}; update it to open the project."
        )
    folder = file.resolve().parent
    libraries = tuple(os.path.normpath(folder / library) for library in saved.project.libraries)
    project = replace(saved.project, libraries=libraries)
    return replace(saved, raw_path=os.path.normpath(folder / saved.raw_path), project=project)


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading the entry whole checks its CRC.
    stream = io.BytesIO(archive.read(name))
    array: np.ndarray = np.lib.format.read_array(stream, allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise GcxgcError(f"{name} does not hold numbers")
    return array


def _check_peaks(peaks: Peaks | None) -> None:
    if peaks is None:
        return
    for part in (peaks.members, peaks.trace):
        values = [getattr(part, declared.name) for declared in fields(part)]
        shapes = {value.shape for value in values if isinstance(value, np.ndarray)}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise GcxgcError("the arrays of its peaks differ in length")


def _relative(path: str, folder: Path) -> str:
    target = Path(path).resolve()
    try:
        return Path(os.path.relpath(target, folder)).as_posix()
    except ValueError:  # On Windows, another drive.
        return target.as_posix()
