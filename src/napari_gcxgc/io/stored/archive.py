"""A frozen dataclass in one file: a ZIP archive of a JSON document and NumPy arrays."""

import json
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_gcxgc import __version__
from napari_gcxgc.io.atomic import atomic_path
from napari_gcxgc.io.stored.records import ArrayPool, Source, from_record, to_record
from napari_gcxgc.io.stored.schema import VERSIONS
from napari_gcxgc.model.errors import GcxgcError

Content = TypeVar("Content")

# A small file may unpack to a fixed size, and a large one to a multiple of its own. A byte of JSON
# takes up to 25 in memory, so the document has a limit of its own.
_FREE_BYTES, _MOST_RATIO, _MAX_BYTES = 256 * 10**6, 25, 8 * 10**9
_FREE_DOCUMENT_BYTES, _MOST_DOCUMENT_RATIO = 24 * 10**6, 2
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    TypeError,
    ValueError,
)


class _TooLarge(GcxgcError):
    """An archive is past a limit, which is no sign of damage."""


def write_archive(content: Any, path: str | Path, what: str, *, compress: bool = True) -> None:
    """Write atomically. `what` names the format, such as "project"."""
    arrays = ArrayPool()
    record = to_record(content, arrays)
    document = {"format_version": VERSIONS[what], "written_by": __version__, "content": record}
    with atomic_path(path) as temporary:
        # What packs too well to be opened again is stored as it is.
        for packing in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED)[not compress :]:
            with zipfile.ZipFile(temporary, "w", packing, compresslevel=1) as archive:
                archive.writestr(f"{what}.json", json.dumps(document))
                for name in arrays.names:
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                        arrays.write_row(name, stream)
            if not (excess := _excess(archive, temporary)):
                return
        raise GcxgcError(f"{Path(path).name}: cannot be saved, since it {excess}.")


def read_archive(path: str | Path, kind: type[Content], what: str) -> Content:
    """Read what `write_archive` wrote. Nothing in the file is ever run."""
    file = Path(path)
    written_by = __version__
    try:
        with zipfile.ZipFile(file) as archive:
            if excess := _excess(archive, file):
                raise _TooLarge(f"{file.name}: {excess}.")
            with archive.open(f"{what}.json") as stream:
                # Given a size, it unpacks no further than that.
                document = json.loads(stream.read(archive.getinfo(f"{what}.json").file_size))
            version, written_by = document["format_version"], str(document["written_by"])[:20]
            if version <= VERSIONS[what]:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                rows = {name.removesuffix(".npy"): _array(archive, name) for name in names}
                source = Source(what, version, rows)
                content: Content = from_record(document["content"], kind, source, "content")
                return content
    except _TooLarge:
        raise
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror or error}).") from error
    except _DAMAGE as error:
        other = written_by != __version__
        hint = f" Version {written_by} wrote it, and this is {__version__}." if other else ""
        cause = f"is no napari-gcxgc {what}, or is damaged ({str(error).rstrip('.')})"
        raise GcxgcError(f"{file.name}: {cause}.{hint}") from error
    raise GcxgcError(
        f"{file.name}: was saved by a newer napari-gcxgc ({written_by}, {what} format "
        f"{version}). This is {__version__}; update it to open the {what}."
    )


def _excess(archive: zipfile.ZipFile, file: Path) -> str:
    """Return how an archive is past its limits, or "". No entry unpacks to more than it states."""
    size, entries = file.stat().st_size, archive.infolist()
    if any(entry.compress_type > zipfile.ZIP_DEFLATED for entry in entries):
        return "is packed by another method than deflate, whose size cannot be limited"
    documents = [entry for entry in entries if entry.filename.endswith(".json")]
    for what, counted, limit in (
        ("unpacks to", entries, min(max(_FREE_BYTES, _MOST_RATIO * size), _MAX_BYTES)),
        ("has a document of", documents, max(_FREE_DOCUMENT_BYTES, _MOST_DOCUMENT_RATIO * size)),
    ):
        if (unpacked := sum(entry.file_size for entry in counted)) > limit:
            return (
                f"{what} {unpacked / 1e6:,.0f} MB, and the limit for a file of its size is "
                f"{limit / 1e6:,.0f} MB"
            )
    return ""


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as stream:
        array: np.ndarray = np.lib.format.read_array(stream, allow_pickle=False)
        # Reading the entry to its end checks its CRC.
        if stream.read(1) or array.dtype.kind not in "biuf":
            raise GcxgcError(f"{name} does not hold numbers")
    return array


def relative_path(path: str | Path, folder: Path) -> str:
    """Return a path as an archive in `folder` stores it, so that both can move together."""
    target = Path(path).resolve()
    try:
        return Path(os.path.relpath(target, folder)).as_posix()
    except ValueError:  # On Windows, another drive.
        return target.as_posix()
