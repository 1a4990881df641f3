"""Libraries in NIST's closed format, searched by NIST's program MSPepSearch."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_gcxgc.io.decoding import Decoder
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import Spectrum

Answer = list[tuple[Spectrum, tuple[int, int]]]
"""The records found for a spectrum, without ions, each with its forward and reverse factor."""

FILE_SUFFIXES = (".db", ".dbu", ".in6", ".inu")
"""Files by which a library's folder is known."""
_PROGRAMS = ("MSPepSearch64.exe", "MSPepSearch.exe", "MSPepSearch64", "MSPepSearch", "mspepsearch")
_PROGRAM_FOLDERS = ("", "*[Pp][Ee][Pp][Ss]*", "NIST*/*")
_FLAGS = {"mainlib": "/MAIN", "replib": "/REPL"}
_MOST_LIBRARIES = 16
# The most hits that the program gives, also for spectra without any, and the columns to read.
_OUTPUT = "/HITS 100 /All /OutChemForm /OutCAS /OutMW /OutIK /OutSpecNum 1"
_START_LIMIT_S, _SPECTRUM_LIMIT_S = 120.0, 2.0
_POLL_S = 0.1
# What older versions call the columns.
_OLDER_TITLES = {"Rev-Dot": "R.Match", "Peptide": "Name", "Score": "MF"}


@dataclass(frozen=True)
class NistLibrary:
    """A library's folder, and the program that reads it."""

    folder: Path
    program: Path


def nist_folders(path: Path) -> list[Path]:
    """Return the libraries meant by a folder or by one of its files, and none for other files.

    The folder of a NIST installation stands for its main and replicate libraries.
    """
    path = path.absolute()
    if not path.is_dir():
        return [path.parent] if path.suffix.lower() in FILE_SUFFIXES and path.is_file() else []
    within = sorted([*path.glob("*"), *path.glob("MSSEARCH/*")])
    return [folder for folder in within if folder.name.lower() in _FLAGS] or [path]


def find_program(near: Sequence[Path] = ()) -> Path | None:
    """Return MSPepSearch from the PATH, from beside some libraries, or from a usual place."""
    for name in _PROGRAMS:
        if found := shutil.which(name):
            return Path(found).absolute()
    places = [parent for folder in near for parent in folder.parents[:2]]
    if sys.platform == "win32":
        places += [Path(os.environ.get("SYSTEMDRIVE", "C:") + "/"), Path.home()]
        places += [
            Path(os.environ[k]) for k in ("PROGRAMFILES", "PROGRAMFILES(X86)") if k in os.environ
        ]
    for name in _PROGRAMS:
        for place in places:
            for folder in _PROGRAM_FOLDERS:
                with suppress(OSError):
                    for file in sorted(place.glob(str(Path(folder, name))), reverse=True):
                        if file.is_file() and os.access(file, os.X_OK):
                            return file
    return None


def search_nist(
    spectra: Sequence[Spectrum],
    libraries: Sequence[NistLibrary],
    limits: tuple[int, int] | None,
    settings: LibrarySettings,
    progress: Progress,
) -> list[Answer]:
    """Run an Identity search of all spectra, within the unit masses `limits` if they are known."""
    # Numbers for names: the program cuts long ones, and reads only its own code page.
    sent = {
        str(number): Spectrum(spectrum.mz, spectrum.intensity, str(number))
        for number, spectrum in enumerate(spectra, start=1)
        if (spectrum.intensity > 0).any()
    }
    answers: dict[str, Answer] = {}
    if sent:
        polar = settings.ri_column == "polar"
        options = ["/RI", "pux" if polar else "sux"]
        options += ["/MzLimits", *map(str, limits)] if limits else []
        text = _exchange(list(sent.values()), libraries, options, settings, progress)
        answers = _parse(text, polar, libraries[0].program.name)
        if lacking := sent.keys() - answers.keys():
            raise GcxgcError(
                f"{libraries[0].program.name}: its output is incomplete, with no answer for "
                f"{len(lacking)} of the {len(sent)} spectra."
            )
    return [answers.get(str(number + 1), []) for number in range(len(spectra))]


def require_opens(
    libraries: Sequence[Library | NistLibrary], settings: LibrarySettings, progress: Progress
) -> None:
    """Let the program open its libraries, so that a mistake shows before long work."""
    if own := [library for library in libraries if isinstance(library, NistLibrary)]:
        probe = Spectrum(np.array([43.0, 57.0, 71.0]), np.array([999.0, 900.0, 400.0]), "1")
        _exchange([probe], own, [], settings, progress)


def _exchange(
    spectra: list[Spectrum],
    libraries: Sequence[NistLibrary],
    options: list[str],
    settings: LibrarySettings,
    progress: Progress,
) -> str:
    """Return the table that the program writes."""
    program = libraries[0].program
    folders = list(dict.fromkeys(library.folder for library in libraries))
    limit_s = settings.nist_timeout_s or _START_LIMIT_S + _SPECTRUM_LIMIT_S * len(spectra)
    with tempfile.TemporaryDirectory(prefix="gcxgc", ignore_cleanup_errors=True) as name:
        work = Path(name)
        write_msp(spectra, work / "unknowns.msp")
        # The program cannot open every Unicode path, and a user's name is part of this one.
        place = work if name.isascii() else Path()
        files = ["/INP", str(place / "unknowns.msp"), "/OUTTAB", str(place / "hits.tsv")]
        command = [
            str(program),
            "dIv",
            *_library_flags(folders),
            *files,
            *_OUTPUT.split(),
            *options,
        ]
        status = _run(command, work, limit_s, progress)
        said = " ".join(Decoder().read(work / "messages.txt").split())
        if refusal := re.search(r"(MS )?Library initiation error( -?\d+)?", said, re.IGNORECASE):
            which = "this" if len(folders) == 1 else "one of these"
            raise GcxgcError(
                f"{', '.join(map(str, folders))}: {program.name} cannot open {which} as a NIST "
                f"library ({refusal[0]})."
            )
        if status or not (work / "hits.tsv").is_file():
            outcome = f"failed with exit status {status}" if status else "wrote no hits"
            raise GcxgcError(f"{program.name}: {outcome}. {said[-300:]}".strip())
        return Decoder().read(work / "hits.tsv")


def _library_flags(folders: list[Path]) -> list[str]:
    flags = [_FLAGS.get(folder.name.lower(), "/LIB") for folder in folders]
    if len(folders) > _MOST_LIBRARIES or any(flags.count(flag) > 1 for flag in _FLAGS.values()):
        raise GcxgcError(
            f"NIST's program searches at most {_MOST_LIBRARIES} libraries, of which one may be "
            "called mainlib and one replib."
        )
    return [word for pair in zip(flags, map(str, folders), strict=True) for word in pair]


def _run(command: list[str], work: Path, limit_s: float, progress: Progress) -> int:
    deadline = time.monotonic() + limit_s
    with _started(command, work) as process:
        while time.monotonic() < deadline:
            progress(0.0, "Searching with NIST's program")
            with suppress(subprocess.TimeoutExpired):
                return process.wait(_POLL_S)
    raise GcxgcError(
        f"{Path(command[0]).name}: was stopped at its time limit of {limit_s:g} s. The setting "
        "nist_timeout_s (--nist-timeout) gives it longer."
    )


@contextmanager
def _started(command: list[str], work: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a program, and end it on leaving, together with what a wrapper has started."""
    with (work / "messages.txt").open("wb") as messages:
        try:
            process = subprocess.Popen(
                command,
                cwd=work,
                stdin=subprocess.DEVNULL,
                stdout=messages,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            hint = "" if sys.platform == "win32" else " A Windows program needs a wrapper for Wine."
            raise GcxgcError(f"{command[0]}: cannot be run ({error.strerror}).{hint}") from error
        try:
            yield process
        finally:
            if process.poll() is None:
                if sys.platform == "win32":
                    process.kill()
                else:
                    with suppress(OSError):  # It may just have ended.
                        os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _parse(text: str, polar: bool, program: str) -> dict[str, Answer]:
    """Return the hits by the name of their spectrum. Lines that start with > are remarks."""
    lines = text.split("\n")
    if not any(re.match(r">\s*Completed", line) for line in lines):
        raise GcxgcError(f"{program}: its output is cut off, so the search did not finish.")
    table = [line.split("\t") for line in lines if line.strip() and not line.startswith(">")]
    titles = [
        _OLDER_TITLES.get(title, title) for title in map(str.strip, table[0] if table else ())
    ]
    answers: dict[str, Answer] = {}
    for cells in table[1:]:
        row = dict(zip(titles, map(str.strip, cells), strict=False))
        try:
            answer = answers.setdefault(row["Unknown"], [])
            if row.get("Rank", "").strip("0"):
                factors = int(row["MF"]), int(row["R.Match"])
                answer.append((_record(row, polar), factors))
        except (KeyError, ValueError) as error:
            line = " ".join(cells)[:60]
            raise GcxgcError(f"{program}: its output has a broken line, {line!r}.") from error
    return answers


def _record(row: dict[str, str], polar: bool) -> Spectrum:
    fields = {key: row.get(key, "") for key in ("Formula", "CAS", "InChIKey")}
    # After an index stands its column: Any, Unspecified, Polar, or a non-polar S, N or V.
    if index := re.fullmatch(rf"([\d.]+)(-[AU{'P' if polar else 'SNV'}])?", row.get("RI", "")):
        fields["RI"] = index[1]
    return Spectrum(np.empty(0), np.empty(0), row["Name"], fields)
