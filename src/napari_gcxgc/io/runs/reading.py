"""Opening a run, whatever its format."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_gcxgc.io.runs.recording import Recording
from napari_gcxgc.io.runs.spectra.window import within
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.reading import ReadSettings

_FORMAT_OF_SUFFIX = {
    **dict.fromkeys([".cdf", ".nc", ".nc4", ".netcdf", ".aia"], "andi"),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".asc", ".dat", ".arw", ".xy", ".prn"], "text"),
    **dict.fromkeys([".mat", ".npy"], "arrays"),
    **dict.fromkeys([".ch", ".ms", ".uv", ".d", ".dx"], "agilent"),
    **dict.fromkeys([".mzml", ".mzml.gz"], "mzml"),
}
FILE_PATTERNS = (
    *(f"*{suffix}" for suffix in _FORMAT_OF_SUFFIX),
    *(f"*{suffix.upper()}" for suffix in _FORMAT_OF_SUFFIX),
    "*.mzML",
    "*.mzML.gz",
)
"""Names of the files that may be runs. `*.D` is a folder."""

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_FOREIGN = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"%PDF": "a PDF document, not a run",
    b"\x89PNG": "a picture, not a run",
    b"\xff\xd8\xff": "a picture, not a run",
    b"II*\x00": "a picture, not a run",
    b"MM\x00*": "a picture, not a run",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}


def read(
    path: str | Path,
    settings: ReadSettings | None = None,
    *,
    progress: Progress = no_progress,
    **changes: Any,
) -> Run:
    """Open a run: ANDI, mzML, Agilent, a text export or a folded matrix.

    Parameters
    ----------
    path : str or Path
        The file, or an Agilent .D folder.
    settings : ReadSettings, optional
        What the file cannot tell, and which of its signals or scan functions to read.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.
    **changes : any
        Any field of `ReadSettings`, as in ``read("signal.csv", rate_hz=100, start_s=420)``.

    Returns
    -------
    Run
        Times in seconds since injection, the signal, and access to any spectra.

    Raises
    ------
    MissingSettings
        If the file lacks a fact that is not given. Other faults raise `GcxgcError`. Repairs and
        doubts are issued as `GcxgcWarning` and kept in `Run.notes`.

    Examples
    --------
    >>> run = gc.read(gc.sample_path())
    >>> run.spectra(0, 10).shape == (10, run.channels.size)
    True
    """
    file, settings = Path(path), settings or ReadSettings()
    if changes:
        settings = Method().updated({"read": {**asdict(settings), **changes}}).read
    # Overflow from absurd numbers is caught afterwards, by the checks of Recording.
    with _naming(file), np.errstate(all="ignore"):
        run: Run = _reader(_format_of(file)).read_run(Recording(file, settings), progress)
        if settings.mz_range:
            run = within(run, settings.mz_range[0], settings.mz_range[1], progress)
    for note in run.notes:
        warnings.warn(f"{file.name}: {note}", GcxgcWarning, stacklevel=2)
    return run


def looks_like_run(path: str | Path) -> bool:
    """Tell from its beginning whether a file is meant to be a chromatogram.

    A damaged run counts, so that `read` gets to say what is wrong with it.
    """
    file = Path(path)
    try:
        kind = _FORMAT_OF_SUFFIX.get(_suffix(file))
        with np.errstate(all="ignore"):
            return kind is not None and file.exists() and bool(_reader(kind).recognises(file))
    except (GcxgcError, OSError):
        return False


def _reader(kind: str) -> Any:
    """Return a module with `read_run` and `recognises`, loading only the libraries it needs."""
    module = kind if kind == "arrays" else f"{kind}.reader"
    return import_module(f"napari_gcxgc.io.runs.{module}")


def _suffix(file: Path) -> str:
    suffix = file.suffix.lower()
    return Path(file.stem).suffix.lower() + suffix if suffix == ".gz" else suffix


def _format_of(file: Path) -> str:
    by_suffix = _FORMAT_OF_SUFFIX.get(_suffix(file))
    if file.is_dir():
        if by_suffix != "agilent":
            raise GcxgcError("is a folder, and only Agilent .D folders are runs.")
        return by_suffix
    if not file.is_file():
        raise GcxgcError("is not a file." if file.exists() else "does not exist.")
    with file.open("rb") as opened:
        head = opened.read(1024)
    if not head:
        raise GcxgcError("is empty.")
    if head.startswith(_NETCDF_MARKS) and by_suffix != "arrays":
        return "andi"
    is_packed_run = by_suffix == "mzml" and head.startswith(b"\x1f\x8b")
    is_packed_run |= _suffix(file) == ".dx" and head.startswith(b"PK")
    for mark, what in _FOREIGN.items():
        if head.startswith(mark) and not is_packed_run:
            raise GcxgcError(f"is {what}.")
    if file.suffix.lower() == ".msp":
        raise GcxgcError("is a library of spectra, not a run.")
    if by_suffix == "andi":
        raise GcxgcError("is not an ANDI file: it does not begin as netCDF does.")
    return by_suffix or "text"


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except GcxgcError as error:
        if str(error).startswith((f"{file.name}: ", f"{file}: ")):
            raise
        raise GcxgcError(f"{file.name if file.exists() else file}: {error}") from error
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror or error}).") from error
