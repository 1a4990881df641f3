"""Runs exported as text."""

from pathlib import Path

from napari_gcxgc.io.decoding import decode, read_text
from napari_gcxgc.io.runs.recording import Recording
from napari_gcxgc.io.runs.tables import looks_like_chromatogram, run_from_table
from napari_gcxgc.io.runs.text_table import parse_table
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.reading import MissingSettings, ReadSettings

MAX_BYTES = 2**29

_HEAD_BYTES = 2**20


def recognises(path: Path) -> bool:
    """Judge a text file by its first megabyte."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    text = decode(head)
    if len(head) == _HEAD_BYTES:
        text = text.rpartition("\n")[0]
    try:
        table = parse_table(text, Recording(path, ReadSettings()))
    except MissingSettings:
        table = parse_table(text, Recording(path, ReadSettings(decimal_mark="comma")))
    return looks_like_chromatogram(table)


def read_run(recording: Recording, progress: Progress) -> Run:
    """Read a text export, whatever its layout."""
    recording.metadata["format"] = "text"
    with recording.path.open("rb") as file:
        if "\0" in decode(file.read(4096)).rstrip("\0"):
            raise GcxgcError(
                "is in no format that can be read. Export the run as ANDI (.cdf), mzML or text."
            )
    progress(0.0, "Reading the text")
    table = parse_table(read_text(recording.path, MAX_BYTES), recording)
    progress(0.9, "Reading the text")
    return run_from_table(table, recording)
