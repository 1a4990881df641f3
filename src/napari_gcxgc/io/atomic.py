"""Writing files so that a failure leaves the old ones whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from napari_gcxgc.io.file_kinds import require_same_kind
from napari_gcxgc.model.errors import GcxgcError

_held_back: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("held_back", default=None)


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` on success.

    A run, or something that a user has made, is replaced only by a file of its own kind.
    """
    target = Path(path)
    if target.is_dir():
        raise GcxgcError(f"{target}: is a folder; give the name of a file.")
    if not target.parent.is_dir():
        raise GcxgcError(f"{target}: the folder {target.parent} does not exist.")
    temporary = _beside(target, "part")
    with all_or_nothing():
        pending = _held_back.get()
        assert pending is not None
        try:
            with _naming_errors(target):
                yield temporary
                require_same_kind(target, temporary)
                with temporary.open("rb+") as written:
                    os.fsync(written.fileno())
        except BaseException:
            _discard(temporary)
            raise
        pending.append((temporary, target))


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Hold back every `atomic_path` written inside until all of them have succeeded."""
    if _held_back.get() is not None:
        yield
        return
    pending: list[tuple[Path, Path]] = []
    token = _held_back.set(pending)
    try:
        yield
        _put_in_place(pending)
    finally:
        _held_back.reset(token)
        for temporary, _ in pending:
            _discard(temporary)


def write_text(path: str | Path, text: str, encoding: str = "utf-8") -> None:
    """Write text atomically, with its line ends as they are."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def write_bytes(path: str | Path, content: bytes) -> None:
    """Write what a library has made in memory. Few libraries fail cleanly on a full disk."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _beside(target: Path, role: str) -> Path:
    return target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.{role}{target.suffix}")


def _put_in_place(pending: list[tuple[Path, Path]]) -> None:
    """Replace all targets or none. Windows refuses to replace a file that is open in Excel."""
    earlier: list[tuple[Path, Path | None]] = []
    try:
        for number, (temporary, target) in enumerate(pending, start=1):
            with _naming_errors(target):
                # Nothing can fail after the last, so a single file is replaced in one step.
                if number < len(pending):
                    old = target.replace(_beside(target, "old")) if target.exists() else None
                    earlier.append((target, old))
                temporary.replace(target)
    except BaseException:
        for target, old in reversed(earlier):
            with suppress(OSError):
                if old is None:
                    target.unlink()
                else:
                    old.replace(target)
        raise
    for _, old in earlier:
        if old is not None:
            _discard(old)


def _discard(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()


@contextmanager
def _naming_errors(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        cause = error.strerror or error
        raise GcxgcError(f"{target}: cannot be written ({cause}).{hint}") from error
