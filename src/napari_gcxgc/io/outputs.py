"""Where results may be written."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.model.errors import GcxgcError


def require_not_input(
    inputs: Iterable[str | Path | None], outputs: Iterable[Path | None], what: str = "also an input"
) -> None:
    """Refuse outputs that would replace an input. `what` says what such an output is."""
    sources = [Path(source) for source in inputs if source]
    for path in filter(None, outputs):
        if any(_is_same_file(path, source) for source in sources):
            raise GcxgcError(f"{path}: is {what}; write to another place.")


def require_distinct(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, files that lack a folder or replace an input or each other."""
    files = list(filter(None, outputs))
    require_not_input(inputs, files)
    for number, path in enumerate(files):
        require_not_input(files[:number], [path], "also another output")
        if not path.parent.is_dir():
            raise GcxgcError(f"{path}: the folder {path.parent} does not exist.")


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
