"""A look into a MATLAB 5 file before SciPy's reader, which crashes on an unknown type code."""

import struct
import zlib
from pathlib import Path

from napari_gcxgc.model.errors import GcxgcError

_HEADER_BYTES = 128
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPLEX_FLAG = 0x800
_PEEKED_BYTES = 4096


def require_real_numbers(path: Path, name: str) -> None:
    """Raise an error unless the variable's values are stored as real numbers."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:
            return  # Version 4, which SciPy reads in Python.
        order = "<" if header[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}2I", tag)
            end, start = file.tell() + size, file.read(min(size, _PEEKED_BYTES))
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start, _PEEKED_BYTES)[8:]
            # A variable is its flags (16 bytes), its shape, its name and its values.
            _, _, name_at = _element(start, 16, order)
            _, found, values_at = _element(start, name_at, order)
            if found.decode("latin-1") == name:
                if struct.unpack_from(f"{order}I", start, 8)[0] & _COMPLEX_FLAG:
                    raise GcxgcError(f"holds complex numbers in {name!r}.")
                if _element(start, values_at, order)[0] in _NUMBER_TYPES:
                    return
                break
            file.seek(end)
    raise GcxgcError(f"is damaged: {name!r} is not stored as numbers.")


def _element(content: bytes, at: int, order: str) -> tuple[int, bytes, int]:
    """Return an element's type, its data and where the next begins."""
    kind, size = struct.unpack_from(f"{order}2I", content, at)
    if short_size := kind >> 16:
        return kind & 0xFFFF, content[at + 4 : at + 4 + short_size], at + 8
    return kind, content[at + 8 : at + 8 + size], at + 8 + -(-size // 8) * 8
