"""A spectral library, held in flat arrays so that hundreds of thousands of records stay small."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.spectrum import Spectrum

CAS_KEYS = ("cas", "casno", "casnumber", "casrn")
INDEX_KEYS = ("ri", "retentionindex", "kovats", "kovatsindex", "lri", "experimentalri")
_NOT_LETTERS = re.compile(r"[^a-z]")
_NUMBER = r"(\d+(?:[.,]\d+)?)"


@dataclass(frozen=True, eq=False, repr=False)
class Library(Sequence[Spectrum]):
    """A sequence of spectra.

    Attributes
    ----------
    offsets
        Spectrum i has the pairs `offsets[i]:offsets[i + 1]`.
    headers
        The further fields of each record, as lines of "key: value".
    problems
        One message for each record that was broken, with its line.
    """

    names: Sequence[str]
    headers: Sequence[str]
    offsets: Ints
    mz: Floats
    intensity: Floats
    source: str = ""
    problems: tuple[str, ...] = ()

    @classmethod
    def of(cls, spectra: Iterable[Spectrum], source: str = "") -> "Library":
        """Return a library of spectra that are in memory."""
        listed = list(spectra)
        return cls(
            [spectrum.name for spectrum in listed],
            ["\n".join(field_lines(spectrum.fields)) for spectrum in listed],
            np.cumsum([0, *(len(spectrum.mz) for spectrum in listed)]),
            np.concatenate([np.empty(0), *(spectrum.mz for spectrum in listed)]),
            np.concatenate([np.empty(0), *(spectrum.intensity for spectrum in listed)]),
            source,
        )

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Library {self.source!r}: {len(self)} spectra>"

    @overload
    def __getitem__(self, index: int) -> Spectrum: ...
    @overload
    def __getitem__(self, index: slice) -> list[Spectrum]: ...
    def __getitem__(self, index: int | slice) -> Spectrum | list[Spectrum]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        row = range(len(self))[index]
        pairs = slice(self.offsets[row], self.offsets[row + 1])
        mz, intensity = self.mz[pairs].copy(), self.intensity[pairs].copy()
        return Spectrum(mz, intensity, self.names[row], self.fields(row))

    def fields(self, row: int) -> dict[str, str]:
        """Return a record's fields. The values of a repeated key stand on one line each."""
        found: dict[str, str] = {}
        for line in filter(None, self.headers[row].split("\n")):
            key, _, value = (part.strip() for part in line.partition(":"))
            found[key] = f"{found[key]}\n{value}" if key in found else value
        return found


def field_lines(fields: Mapping[str, str]) -> list[str]:
    """Return fields as lines of "key: value", the key repeated for a value of several lines."""
    return [
        f"{key}: {line.strip()}"
        for key, value in fields.items()
        for line in str(value).splitlines()
        if line.strip()
    ]


def plain_key(key: str) -> str:
    """Return a key's letters in lower case: "Num Peaks" and "NUM_PEAKS" are the same key."""
    return _NOT_LETTERS.sub("", key.lower())


def field_value(fields: Mapping[str, str], keys: Sequence[str]) -> str:
    """Return the value of the first field that has one of these plain keys, or ""."""
    return next((value for key, value in fields.items() if plain_key(key) in keys), "")


def cas_number(fields: Mapping[str, str]) -> str:
    """Return a record's CAS number with its hyphens, or ""."""
    # NIST writes "CAS#: 71-43-2;  NIST#: 114388" on one line, and some files omit the hyphens.
    found = re.match(r"0*([1-9]\d{1,6})-?(\d\d)-?(\d)\b", field_value(fields, CAS_KEYS))
    return "-".join(found.groups()) if found else ""


def stated_retention_index(fields: Mapping[str, str], polar: bool = False) -> float:
    """Return a record's retention index, or NaN. `polar` chooses among NIST's column types."""
    text = field_value(fields, INDEX_KEYS)
    columns = ("StdPolar",) if polar else ("SemiStdNP", "StdNP")
    found = re.match(_NUMBER, text)
    for column in columns:
        found = found or re.search(rf"\b{column}={_NUMBER}", text, re.IGNORECASE)
    if not text:
        found = re.search(rf"\bRI[=:] ?{_NUMBER}", field_value(fields, ("comment", "comments")))
    index = float(found[1].replace(",", ".")) if found else math.nan
    return index if index > 0 else math.nan
