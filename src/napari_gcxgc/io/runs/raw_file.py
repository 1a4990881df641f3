"""Reading parts of a file that is not kept open, so that it can still be moved or deleted."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from napari_gcxgc.model.errors import GcxgcError


@dataclass(frozen=True)
class RawFile:
    """A file as it was when the run was opened."""

    path: Path
    size: int
    modified_ns: int

    @classmethod
    def at(cls, path: Path) -> "RawFile":
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def values(self, dtype: np.dtype, offset: int, count: int, stride: int) -> NDArray:
        """Return `count` values that start at byte `offset` and lie `stride` bytes apart."""
        if count == 0:
            return np.empty(0, dtype)
        buffer = np.empty(stride * (count - 1) + dtype.itemsize, np.uint8)
        try:
            with self.path.open("rb") as file:
                status = os.fstat(file.fileno())
                file.seek(offset)
                is_whole = file.readinto(buffer.data) == buffer.size
        except OSError as error:
            raise GcxgcError(f"{self.path}: can no longer be read ({error.strerror}).") from error
        if not is_whole or (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise GcxgcError(f"{self.path.name}: has changed since it was opened. Open it again.")
        return np.ndarray(count, dtype, buffer, strides=(stride,))
