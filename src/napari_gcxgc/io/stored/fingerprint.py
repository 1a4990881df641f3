"""Telling whether a raw file is still the one that a project was made from."""

import hashlib
from functools import lru_cache
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError

_BLOCK_BYTES = 2**20
_MAX_BLOCKS = 256
# Vendor software adds reports and logs to a run's folder whenever it opens it.
_SIGNAL_SUFFIXES = (".ch", ".ms", ".uv", ".bin")


def fingerprint(path: str | Path) -> str:
    """Return a digest of a file's size and content, or of the signal files in a run's folder.

    Of a file over 256 MB, 256 evenly spread megabytes are read, the first and last among them.
    """
    raw = Path(path)
    try:
        files = [raw]
        if raw.is_dir():
            files = [file for file in raw.rglob("*") if file.suffix.lower() in _SIGNAL_SUFFIXES]
        stats = [(file, file.stat()) for file in files]
        digests = sorted(_digest(f, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for f, s in stats)
    except OSError as error:
        raise GcxgcError(f"{raw}: cannot be read ({error.strerror}).") from error
    return hashlib.sha256(b"".join(digests)).hexdigest()


@lru_cache(maxsize=64)
def _digest(file: Path, size: int, *_times_ns: int) -> bytes:
    digest = hashlib.sha256(str(size).encode())
    starts = list(range(0, size, _BLOCK_BYTES))
    if len(starts) > _MAX_BLOCKS:
        starts = [(size - _BLOCK_BYTES) * i // (_MAX_BLOCKS - 1) for i in range(_MAX_BLOCKS)]
    with file.open("rb") as stream:
        for start in starts:
            stream.seek(start)
            digest.update(stream.read(_BLOCK_BYTES))
    return digest.digest()
