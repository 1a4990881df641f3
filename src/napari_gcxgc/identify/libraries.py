"""The libraries that a user names, whether MSP files or folders in NIST's format."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.io.spectra.nist import NistLibrary, find_program, nist_folders
from napari_gcxgc.io.stored.state import remembered_nist_program
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.progress import Progress, no_progress

LibrarySource = str | Path | Library | NistLibrary


def open_libraries(
    given: Sequence[LibrarySource],
    nist_program: str | Path | None = None,
    progress: Progress = no_progress,
) -> list[Library | NistLibrary]:
    """Read the MSP files, and find the program for the folders."""
    folders: list[Path] = []
    files: list[Path | Library | NistLibrary] = []
    for library in given:
        if isinstance(library, Library | NistLibrary):
            files.append(library)
        elif own := nist_folders(Path(library)):
            folders += own
        else:
            files.append(Path(library))
    opened: list[Library | NistLibrary] = []
    if folders:
        program = _program(nist_program, folders)
        opened += [NistLibrary(folder, program) for folder in folders]
    elif nist_program:
        warned("NIST's program is not used, since no library is a folder in NIST's format.")
    return opened + [
        read_library(f, progress=progress) if isinstance(f, Path) else f for f in files
    ]


def _program(given: str | Path | None, folders: list[Path]) -> Path:
    if given:
        program = Path(given if Path(given).is_file() else shutil.which(given) or given)
        if not program.is_file():
            raise GcxgcError(f"{given}: there is no such program. It should be NIST's MSPepSearch.")
        return program.absolute()
    if found := remembered_nist_program() or find_program(folders):
        return found
    raise GcxgcError(
        f"{folders[0]}: a folder is searched by NIST's free program MSPepSearch, which was not "
        "found. Install it from chemdata.nist.gov, and give its path with --nist-program."
    )
