"""Telling from its beginning what a file is, so that a mistyped name destroys nothing."""

import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError

_HEAD_BYTES, _MOST_DOCUMENT_BYTES = 2**16, 2**26
_RUN = "a raw run"
_RUN_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n", b"\x93NUMPY", b"MATLAB ")
_RUN_SUFFIXES = (".ch", ".ms", ".uv", ".dx", ".mzml", ".mzml.gz")
_ARCHIVES = {b"project.json": "a project", b"study.json": "a study"}
# Where the name of its first entry begins in a ZIP archive.
_ZIP_NAME_AT = 30
_DESIGN_WORD = r"(run|file|sample|group|subject|time|dose|role|conc|order|inj|batch|dilut|amount)"
_TEXTS = {
    "a template": r"(?m)^[ \t]*\[\[\s*(group|peak)\s*\]\]|\A# Corners are|\A[^\[]*^period_s *=",
    "a method": r"(?m)^[ \t]*\[(read|fold|baseline|peaks|resolution|mcr|library|study|screen)\]",
    "a file of spectra": r"(?im)^num ?peaks\s*:",
    "a design": rf'(?i)\A"?{_DESIGN_WORD}[^,;\t\n]*([,;\t] ?"?{_DESIGN_WORD}[^,;\t\n]*)+\n',
}
# An exported trace is nothing but numbers after its titles.
_NUMBERS, _NUMBERS_BYTES = re.compile(r'[-+\d.eE,;\s"]+'), 2000
# The first headings of those of our tables that may hold nothing but numbers.
_RESULTS = re.compile(r"(id|peak_a|carbon_number|run),")
_FIRST_STUDY_TABLES = ("features", "volumes", "heights", "marks", "feature_details", "runs")


def require_same_kind(old: Path, new: Path) -> None:
    """Refuse to replace a run, or a file that a user has made, by one of another kind."""
    if (kind := _kind(old)) and kind != _kind(new):
        raise _refusal(old, kind)


def require_no_run(path: Path) -> None:
    """Refuse the name of a run for a result."""
    if _kind(path) == _RUN:
        raise _refusal(path, _RUN)


def require_no_study_table(path: Path) -> None:
    """Refuse the name of a table that a study wrote. Its report and workbook can be made again."""
    study = path.with_name("study.npz")
    if not (path.exists() and study.exists()) or path.suffix.lower() in (".html", ".xlsx"):
        return
    names = [f"{stem}.csv" for stem in _FIRST_STUDY_TABLES]
    # Format 1, and a damaged study, have no list of their files.
    with suppress(Exception), zipfile.ZipFile(study) as archive, archive.open("study.json") as text:
        names += map(str, json.loads(text.read(_MOST_DOCUMENT_BYTES))["content"]["files"])
    if path.name.casefold() in map(str.casefold, names):
        raise _refusal(path, "a study's own table")


def _refusal(path: Path, kind: str) -> GcxgcError:
    return GcxgcError(f"{path}: is {kind}, and would be lost. Choose another name, or delete it.")


def _kind(path: Path) -> str:
    """Return what a file is, or "" for results, files of no known kind, and what is no file."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return ""
    if head.startswith(_RUN_MARKS) or path.name.lower().endswith(_RUN_SUFFIXES):
        return _RUN
    if head.startswith(b"PK"):
        return next((k for name, k in _ARCHIVES.items() if head.startswith(name, _ZIP_NAME_AT)), "")
    # Only ASCII is looked for, so without the zeros of UTF-16 every encoding reads alike.
    text = re.sub(r"\r\n?", "\n", head.replace(b"\0", b"").decode("ascii", "ignore"))
    if kind := next((kind for kind, mark in _TEXTS.items() if re.search(mark, text)), ""):
        return kind
    end = text[-_NUMBERS_BYTES:]
    is_trace = len(end) == _NUMBERS_BYTES and _NUMBERS.fullmatch(end) and not _RESULTS.match(text)
    return _RUN if is_trace else ""
