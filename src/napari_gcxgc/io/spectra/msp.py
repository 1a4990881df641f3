"""Spectral libraries in the MSP text format."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.decoding import Decoder
from napari_gcxgc.io.spectra.fields import cached_plain_key
from napari_gcxgc.io.spectra.library_cache import cached_library
from napari_gcxgc.io.spectra.msp_pairs import BadPairs, parse_pairs
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.library import Library, field_lines, plain_key
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.spectrum import Spectrum

BASE_PEAK = 999
_NAME_KEYS = ("name", "compoundname")
# MassBank gives a line for each name, the usual one first.
_MASSBANK_NAME_KEY = "chname"
_COUNT_KEYS = ("numpeaks", "numberofpeaks", "npeaks", "pknumpeak")
_CHUNK_BYTES = 2**21
_PAIRS_START = r"[ \t]*[(\[{]?[ \t]*[-+]?\.?\d"
# Either a run of lines that start with a number, or any one line.
_PIECE = re.compile(rf"((?:\d.*\n|{_PAIRS_START}.*\n)+)|(.*)\n")
# Golm's Name is a string of codes, and the compound's name stands among the synonyms.
_GOLM_NAME = re.compile(r"^Synon: *MST N: *(\S.*)", re.MULTILINE)


def read_library(path: str | Path, *, progress: Progress = no_progress) -> Library:
    """Read an MSP file: a sequence of spectra, with every pair as it is written.

    Broken records are left out. They are listed with their lines in `problems` and in a warning.

    Parameters
    ----------
    path : str or Path
        The library, in the MSP form of NIST, MoNA, MassBank, Golm and others.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Library
        A sequence of spectra, each with `name`, `mz`, `intensity` and its other `fields`.

    Examples
    --------
    >>> library = gc.read_library(gc.sample_path("simulated_library.msp"))
    >>> library[0].mz.shape == library[0].intensity.shape
    True
    """
    file = Path(path)
    if file.is_dir():
        raise GcxgcError(f"{file}: is a folder. A library in NIST's form can only be searched.")
    try:
        library = cached_library(file, lambda: _parse(file, progress))
    except OSError as error:
        raise GcxgcError(f"{file}: cannot be read ({error.strerror}).") from error
    if library.problems:
        warnings.warn(f"{file.name}: {summary(library.problems)}", GcxgcWarning, stacklevel=2)
    for note in library.notes:
        warnings.warn(f"{file.name}: {note}", GcxgcWarning, stacklevel=2)
    return library


def _parse(file: Path, progress: Progress) -> Library:
    names: list[str] = []
    headers: list[str] = []
    mz, intensity, offsets = bytearray(), bytearray(), [0]
    problems: list[str] = []
    decoder = Decoder()
    for record in _records(_chunks(file, decoder, progress)):
        try:
            numbers = record.numbers()
        except BadPairs as error:
            problems.append(f"{record.place(error.line)} {error}; the record is left out.")
            continue
        if record.count is not None and len(numbers) > record.count:
            surplus = f"has {len(numbers)} pairs but states {record.count}; all are kept."
            problems.append(f"{record.place(record.line)} {surplus}")
        header, name = "\n".join(record.header), record.name
        if "MST N" in header and (golm := _GOLM_NAME.search(header)):
            header, name = f"Record: {name}\n{header}", golm[1]
        names.append(name or f"Unnamed, line {record.line}")
        headers.append(header)
        mz += numbers[:, 0].tobytes()
        intensity += numbers[:, 1].tobytes()
        offsets.append(offsets[-1] + len(numbers))
    if not names:
        cause = f" First problem: {problems[0]}" if problems else ""
        raise GcxgcError(f"{file.name}: holds no spectrum in MSP form.{cause}")
    arrays = np.array(offsets), np.frombuffer(mz), np.frombuffer(intensity)
    notes = (decoder.warning,) if decoder.warning else ()
    return Library(names, headers, *arrays, file.name, tuple(problems), notes)


def summary(problems: Sequence[str], most: int = 10) -> str:
    """Return the first few problems of a library, and the number of the others."""
    more = len(problems) - most
    return " ".join(problems[:most]) + (f" And {more} more." if more > 0 else "")


def write_msp(spectra: Iterable[Spectrum], path: str | Path) -> None:
    """Write spectra atomically in NIST's form: whole intensities, with a base peak of 999.

    Parameters
    ----------
    spectra : iterable of Spectrum
        From `peak_spectra`, a deconvolution or a library. One without ions is left out, with a
        warning.
    path : str or Path
        The MSP file to write.

    Examples
    --------
    >>> library = gc.read_library(gc.sample_path("simulated_library.msp"))
    >>> gc.write_msp(library[:2], "two.msp")
    >>> len(gc.read_library("two.msp"))
    2
    """
    lines: list[str] = []
    for number, spectrum in enumerate(spectra, start=1):
        name = " ".join(spectrum.name.splitlines()).strip() or f"Spectrum {number}"
        mz, intensity = np.asarray(spectrum.mz, float), np.asarray(spectrum.intensity, float)
        if not (np.isfinite(mz).all() and np.isfinite(intensity).all()):
            raise GcxgcError(f"{Path(path).name}: the spectrum {name!r} holds no valid numbers.")
        if not (intensity > 0).any():
            message = f"{Path(path).name}: {name!r} has no ions and is left out."
            warnings.warn(message, GcxgcWarning, stacklevel=2)
            continue
        scaled = np.rint(intensity / intensity.max() * BASE_PEAK)
        kept = [index for index in np.argsort(mz, kind="stable") if scaled[index] > 0]
        own = _NAME_KEYS + _COUNT_KEYS
        fields = {key: text for key, text in spectrum.fields.items() if plain_key(key) not in own}
        lines += [f"Name: {name}", *field_lines(fields), f"Num Peaks: {len(kept)}"]
        lines += [*(f"{mz[index]:.8g} {scaled[index]:.0f}" for index in kept), ""]
    write_text(path, "".join(f"{line}\r\n" for line in lines))


@dataclass
class _Record:
    line: int
    name: str | None = None
    count: int | None = None
    header: list[str] = field(default_factory=list)
    keys: set[str] = field(default_factory=set)
    blocks: list[tuple[int, str]] = field(default_factory=list)
    stray: tuple[int, str] | None = None
    has_gap: bool = False

    def place(self, line: int) -> str:
        return f"line {line}: " + (repr(self.name[:60]) if self.name else "the record")

    def ends_before(self, key: str) -> bool:
        if key in _NAME_KEYS and key in self.keys:
            return True
        is_complete = bool(self.blocks) or self.count is not None
        return is_complete and (self.has_gap or key in self.keys) and not self._awaits(key)

    def _awaits(self, key: str) -> bool:
        return key in _COUNT_KEYS and self.count is None

    def add_field(self, key: str, text: str) -> None:
        value = text.partition(":")[2].strip()
        self.keys.add(key)
        self.has_gap = False
        if key in (*_NAME_KEYS, _MASSBANK_NAME_KEY) and not self.name:
            self.name = value
        elif key in _COUNT_KEYS:
            if self.count is None:
                # What looked like pairs before the count was a comment of several lines.
                self.blocks.clear()
                self.stray = None
            stated = re.match(r"\d{1,9}", value)
            self.count = int(stated[0]) if stated else None
        else:
            self.header.append(text)

    def numbers(self) -> Floats:
        if self.stray:
            raise BadPairs(f"has {self.stray[1][:40]!r} among its pairs", self.stray[0])
        if not self.blocks:
            raise BadPairs("has no pairs of m/z and intensity", self.line)
        if not self.keys:
            raise BadPairs("has pairs but no name", self.line)
        numbers = parse_pairs(self.blocks, self.count)
        if self.count is not None and len(numbers) < self.count:
            raise BadPairs(f"has only {len(numbers)} of its {self.count} pairs", self.line)
        return numbers


def _records(chunks: Iterable[str]) -> Iterator[_Record]:
    record: _Record | None = None
    line = 1
    for chunk in chunks:
        for block, text in _PIECE.findall(chunk):
            if block:
                if record and record.has_gap and _is_full(record):
                    yield record
                    record = None
                record = record or _Record(line)
                record.blocks.append((line, block))
                record.has_gap = False
                line += block.count("\n")
                continue
            text = text.strip(" \t\ufeff\x1a\xa0")
            written_key, colon, _ = text.partition(":")
            if not text:
                if record:
                    record.has_gap = True
            elif text.startswith(("#", "//")):
                pass
            elif colon:
                key = cached_plain_key(written_key)
                if record and record.ends_before(key):
                    yield record
                    record = None
                record = record or _Record(line)
                record.add_field(key, text)
            elif record and (record.blocks or record.count is not None):
                if record.has_gap and _is_full(record):
                    yield record
                    record = _Record(line)
                else:
                    record.stray = record.stray or (line, text)
            line += 1
    if record:
        yield record


def _is_full(record: _Record) -> bool:
    """Tell whether a blank line ends the pairs, rather than standing between them."""
    lines = sum(block.count("\n") for _, block in record.blocks)
    if record.count is None:
        return lines > len(record.blocks)
    return lines >= record.count


def _chunks(file: Path, decoder: Decoder, progress: Progress) -> Iterator[str]:
    """Yield whole lines, a few at a time, so that a large library never blocks other threads."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        while data := stream.read(_CHUNK_BYTES):
            data += stream.read() if b"\0" in data[:2000] else stream.readline()
            text = decoder.decode(data.replace(b"\r\r\n", b"\n") if b"\0" not in data else data)
            yield text if text.endswith("\n") else text + "\n"
            progress(min(stream.tell() / max(size, 1), 1.0), f"Reading {file.name}")
