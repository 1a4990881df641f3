"""Asking for a library, and for the program that reads those in NIST's format."""

from pathlib import Path

from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.io.spectra.nist import FILE_SUFFIXES, find_program, nist_folders
from napari_gcxgc.io.stored.state import remember_nist_program, remembered_nist_program

LIBRARY_HINT = "Choose an MSP file, or any file in the folder of a NIST library such as mainlib."
_NIST_FILES = " ".join(f"*{end} *{end.upper()}" for end in FILE_SUFFIXES)


def ask_library(parent: dialogs.Parent, start: Path | str) -> Path | None:
    """Return an MSP file or a NIST folder. For a folder, find the program or ask for it."""
    kinds = f"MSP file, or a file of a NIST library (*.msp *.MSP {_NIST_FILES})"
    path = dialogs.ask_open_path(parent, "Add a library", start, kinds)
    if path is None or not (folders := nist_folders(path)):
        return path
    if not remembered_nist_program():
        if program := find_program(folders):
            remember_nist_program(program)
        else:
            ask_nist_program(parent)
    return path if path.is_dir() else folders[0]


def ask_nist_program(parent: dialogs.Parent) -> Path | None:
    """Let the user choose the program, and remember it."""
    title, start = "NIST's program MSPepSearch, or a wrapper", remembered_nist_program()
    program = dialogs.ask_open_path(parent, title, start or Path.home(), "Programs (*.exe *.sh)")
    if program:
        remember_nist_program(program)
    return program
