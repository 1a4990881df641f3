"""Which files make up a study, and what its runs are called."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from napari_gcxgc.io.runs.reading import looks_like_run
from napari_gcxgc.io.tables.features import describes_features
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.messages import listed

POSITION_COLUMNS = ("id", "rt1_min", "rt2_s")


def run_paths(given: Iterable[str | Path]) -> list[Path]:
    """Return absolute paths, each once. A folder that is no run stands for the runs in it."""
    paths: dict[Path, Path] = {}
    for item in given:
        for path in _expanded(Path(os.path.abspath(item))):  # noqa: PTH100 (a link keeps its name)
            if path.resolve() in paths:
                message = f"{path.name}: is given twice and counts once."
                warnings.warn(message, GcxgcWarning, stacklevel=2)
            paths.setdefault(path.resolve(), path)
    if not paths:
        raise GcxgcError("A study needs at least one run.")
    return list(paths.values())


def _expanded(path: Path) -> list[Path]:
    if not path.is_dir() or looks_like_run(path):
        return [path]
    try:
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise GcxgcError(f"{path}: cannot be read ({error.strerror}).") from error
    return [entry for entry in entries if looks_like_run(entry)] or [path]


def run_names(paths: Sequence[str | Path]) -> list[str]:
    """Name each run by its file's stem.

    Stems that differ at most in letter case get as much of their folder, or their suffix,
    as tells them apart: `day1/blank` and `day2/blank`.
    """
    files = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
    in_folder = Counter((file.parent, file.stem.casefold()) for file in files)
    parts = [
        (*file.parent.parts[1:], file.name if _needs_suffix(file, in_folder) else file.stem)
        for file in files
    ]
    names = [own[-1] for own in parts]
    for depth in range(2, max(map(len, parts), default=0) + 1):
        counts = Counter(name.casefold() for name in names)
        names = [
            "/".join(own[-depth:]) if counts[name.casefold()] > 1 else name
            for name, own in zip(names, parts, strict=True)
        ]
    taken = set(POSITION_COLUMNS)
    for index, name in enumerate(names):
        number = 1
        while names[index].casefold() in taken:
            number += 1
            names[index] = f"{name} ({number})"
        taken.add(names[index].casefold())
    return names


def _needs_suffix(file: Path, in_folder: Counter[tuple[Path, str]]) -> bool:
    return in_folder[file.parent, file.stem.casefold()] > 1 or describes_features(file.stem)


def find_run(wanted: str, names: Sequence[str], paths: Sequence[Path]) -> str:
    """Return the name of the run that a name, a file name or a path stands for."""
    file = Path(wanted)
    for matches in (
        lambda name, path: name in (wanted, wanted.replace("\\", "/")),
        lambda name, path: path.resolve() == file.resolve(),
        lambda name, path: wanted.casefold() in (name.casefold(), path.name.casefold()),
        lambda name, path: wanted.casefold() == path.stem.casefold(),
    ):
        found = [name for name, path in zip(names, paths, strict=True) if matches(name, path)]
        if len(found) == 1:
            return found[0]
    raise GcxgcError(f"The reference {wanted!r} is not one of the runs, which are {listed(names)}.")


def notes_by_run(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Return the runs' notes, each once with the runs that have it."""
    runs: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            runs.setdefault(note, []).append(name)
    return [
        f"{'All runs' if len(names) == len(notes) > 1 else listed(names)}: {note}"
        for note, names in runs.items()
    ]
