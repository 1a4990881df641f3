"""Telling a file's scan functions apart, and choosing the one to read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from napari_gcxgc.io.runs.functions.patterns import find_pattern, noise_of
from napari_gcxgc.io.runs.recording import Recording
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.run import Revised

_MOST_STORED_IN_TURN = 16
_LEAST_SCANS = 8
_MOST_SPLITS = 2
_UNSAFE = (
    "seems to hold scan functions that take turns, but they cannot be told apart safely all "
    "along the run"
)


class Kind(IntEnum):
    """What a function records. The lower kind is the main one."""

    FULL_SCAN = 0
    FRAGMENTS = 1
    SELECTED_IONS = 2
    LIGHT = 3


class Mark(NamedTuple):
    """What a file states of a scan. `number` is that of its function in the method, or 0."""

    number: int = 0
    kind: Kind = Kind.FULL_SCAN
    is_negative: bool = False
    words: str = ""


@dataclass(frozen=True, eq=False)
class _Function:
    scans: Ints
    mark: Mark
    ambiguity: str = ""


def scans_to_read(
    recording: Recording,
    times_s: Floats,
    signal: Floats,
    ions: Ints | None = None,
    marks: Sequence[Mark] = (),
    mark_of_scan: Ints | None = None,
) -> Ints | slice:
    """Return the scans of the main function, or of the one that the settings name.

    `ions` is the number of points in each scan of a mass spectrometer. Scans with different
    `marks` are different functions, and those with one mark may still differ in their data.
    """
    if recording.settings.function == 0 or not 0 < signal.size == times_s.size:
        return slice(None)
    if not np.abs(signal).max() < 1e30:
        signal = np.where(np.abs(signal) < 1e30, signal, 0)
    if mark_of_scan is None:
        marked = _stored_in_turn(times_s, is_ms=ions is not None)
    else:
        marked = _marked(marks, mark_of_scan, times_s)
    functions = [part for each in marked for part in _split(each, times_s, signal, ions)]
    if len(functions) == 1:
        return slice(None)
    ambiguity = next((function.ambiguity for function in functions if function.ambiguity), "")
    described = [_described(function, signal) for function in functions]
    chosen = recording.choose_function(described, _main(functions, signal), ambiguity)
    scans = functions[chosen].scans
    if any(function.ambiguity == _UNSAFE for function in functions):
        recording.notes.append("Its scan functions may be mixed up in places. Check the map.")
    if (pauses_s := np.diff(times_s[scans])[np.diff(scans) > 1]).size:
        recording.pause_s = float(np.median(pauses_s))
    recording.revised = Revised.SCANS
    return scans


def _marked(marks: Sequence[Mark], mark_of_scan: Ints, times_s: Floats) -> list[_Function]:
    """Return a function for each mark, but join time segments such as the groups of SIM."""
    found = [_Function(np.flatnonzero(mark_of_scan == n), mark) for n, mark in enumerate(marks)]
    functions: list[_Function] = []
    for new in sorted(found, key=lambda function: times_s[function.scans[0]]):
        for place, old in enumerate(functions):
            kinds = {old.mark.kind, new.mark.kind}
            is_alike = len(kinds) == 1 or kinds == {Kind.FULL_SCAN, Kind.SELECTED_IONS}
            is_alike &= old.mark.is_negative == new.mark.is_negative
            last, first = old.scans[-1], new.scans[0]
            if is_alike and last < first and times_s[last] < times_s[first]:
                functions[place] = replace(old, scans=np.append(old.scans, new.scans))
                break
        else:
            functions.append(new)
    return sorted(functions, key=lambda function: function.mark)


def _stored_in_turn(times_s: Floats, is_ms: bool) -> list[_Function]:
    """Cut where time starts again. Without spectra, the pieces may as well be several runs."""
    scans, cuts = np.arange(times_s.size), np.flatnonzero(times_s[1:] < times_s[:-1]) + 1
    if 0 < cuts.size < _MOST_STORED_IN_TURN:
        pieces = np.split(scans, cuts)
        latest_start_s = max(times_s[piece[0]] for piece in pieces)
        if all(p.size >= _LEAST_SCANS and times_s[p[p.size // 2]] > latest_start_s for p in pieces):
            ambiguity = (
                f"time runs backwards after point {cuts[0]}: it holds several runs or functions"
            )
            return [_Function(piece, Mark(), "" if is_ms else ambiguity) for piece in pieces]
    return [_Function(scans, Mark())]


def _split(
    function: _Function, times_s: Floats, signal: Floats, ions: Ints | None, depth: int = 0
) -> list[_Function]:
    """Return the functions that the data show, in an order that is the same in every run."""
    own = slice(None) if function.scans.size == signal.size else function.scans
    pattern = find_pattern(times_s[own], signal[own], None if ions is None else ions[own])
    if pattern is None:
        return [function]
    ambiguity = function.ambiguity if pattern.is_sure else _UNSAFE
    labels = np.unique(pattern.labels[pattern.labels >= 0])
    parts = [function.scans[pattern.labels == label] for label in labels]
    widths = [1.0 if ions is None else float(np.median(ions[part])) for part in parts]
    most = max(part.size for part in parts)
    ranked = []
    for part, width in zip(parts, widths, strict=True):
        mark = function.mark
        if ions is not None and 2 * width <= max(widths) and np.mean(ions[part] == width) > 0.5:
            mark = mark._replace(kind=Kind.SELECTED_IONS)
        rank = (part.size < 0.6 * most, mark.kind, -np.median(signal[part]), -signal[part].mean())
        ranked.append((rank, _Function(part, mark, ambiguity)))
    found = [part for _, part in sorted(ranked, key=lambda pair: pair[0])]
    if depth + 1 == _MOST_SPLITS:
        return found
    return [part for each in found for part in _split(each, times_s, signal, ions, depth + 1)]


def _main(functions: list[_Function], signal: Floats) -> int:
    """Of the lowest kind and with most scans, take the first that has its share of the peaks."""
    sizes = np.array([function.scans.size for function in functions])
    kinds = np.array([function.mark.kind for function in functions])
    is_candidate = sizes >= 0.01 * sizes.max()
    is_candidate &= kinds == kinds[is_candidate].min()
    is_candidate &= sizes >= 0.6 * sizes[is_candidate].max()
    in_peaks = np.full(sizes.size, -1.0)
    for place in np.flatnonzero(is_candidate):
        own = signal[functions[place].scans]
        in_peaks[place] = np.maximum(own - np.median(own) - 6 * noise_of(own), 0).mean()
    return int(np.argmax(in_peaks >= 0.5 * in_peaks.max()))


def _described(function: _Function, signal: Floats) -> str:
    level = f"median signal {np.median(signal[function.scans]):.4g}"
    return ", ".join(filter(None, [function.mark.words, f"{function.scans.size:,} scans", level]))
