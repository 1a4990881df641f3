"""Folders for results."""

from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError


def made_folder(folder: str | Path) -> Path:
    """Return the folder, after making it and its parents if they do not exist."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GcxgcError(f"{folder}: cannot be made a folder ({error.strerror}).") from error
    return Path(folder)
