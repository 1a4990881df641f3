"""Where results may be written."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.file_kinds import require_no_run, require_no_study_table
from napari_gcxgc.model.errors import GcxgcError

_in_use: ContextVar[tuple[Path, ...]] = ContextVar("in_use", default=())


@contextmanager
def reading(inputs: Iterable[str | Path | None]) -> Iterator[None]:
    """Count these files as inputs in every check that is made inside."""
    token = _in_use.set((*_in_use.get(), *(Path(source) for source in inputs if source)))
    try:
        yield
    finally:
        _in_use.reset(token)


def is_input(path: Path, inputs: Iterable[str | Path | None] = ()) -> bool:
    """Tell whether writing here would replace an input, or a file of a vendor's run folder."""
    sources = [*_in_use.get(), *(Path(source) for source in inputs if source)]
    holders = [parent for parent in path.resolve().parents if parent.suffix.lower() == ".d"]
    places = [path, *holders] if path.exists() else [path]
    return any(_is_same_file(place, source) for place in places for source in sources)


def require_not_input(
    inputs: Iterable[str | Path | None], outputs: Iterable[Path | None], what: str = "also an input"
) -> None:
    """Refuse outputs that would replace an input. `what` says what such an output is."""
    sources = list(inputs)
    for path in filter(None, outputs):
        if is_input(path, sources):
            raise GcxgcError(f"{path}: is {what}; write to another place.")


def require_distinct(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, files that lack a folder or replace an input or each other.

    These are the results of a command, so none may replace a run or a table of a study either.
    """
    files = list(filter(None, outputs))
    require_not_input(inputs, files)
    for number, path in enumerate(files):
        require_not_input(files[:number], [path], "also another output")
        require_no_run(path)
        require_no_study_table(path)
        if not path.parent.is_dir():
            raise GcxgcError(f"{path}: the folder {path.parent} does not exist.")


def require_own_files(folder: str | Path, names: Sequence[str]) -> None:
    """Refuse a folder that has some of a result's files and not all.

    They are written together, so a file that stands alone is the user's or another result's.
    """
    present = [name for name in names if (Path(folder) / name).exists()]
    if 0 < len(present) < len(names):
        raise GcxgcError(
            f"{Path(folder) / present[0]}: is not part of an earlier result of this kind, and "
            "would be replaced. Move it, or choose another folder."
        )


@contextmanager
def output_folder(folder: str | Path) -> Iterator[Path]:
    """Yield a folder, made if need be, to write all or nothing to. A failure removes a new one."""
    place = Path(folder)
    is_new = not place.exists()
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GcxgcError(f"{folder}: cannot be made a folder ({error.strerror}).") from error
    try:
        with all_or_nothing():
            yield place
    except BaseException:
        if is_new:
            with suppress(OSError):
                place.rmdir()
        raise


def _is_same_file(first: Path, second: Path) -> bool:
    # Only the file system knows whether it ignores letter case, as macOS does.
    with suppress(OSError):
        return first.samefile(second)
    return first.resolve() == second.resolve()
