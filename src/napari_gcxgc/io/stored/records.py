"""Frozen dataclasses as JSON values and arrays, and back.

The names in a file are those of records.toml. Reading follows the type annotations, so a file can
build nothing but what they declare.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from functools import cache
from types import NoneType, UnionType
from typing import IO, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from napari_gcxgc.io.stored import schema
from napari_gcxgc.model.errors import GcxgcError

_TYPE, _ARRAY = "$type", "$array"


class ArrayPool:
    """Arrays end to end, one row for each type, since a deconvolved run has many thousands."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}

    def add(self, array: np.ndarray) -> dict[str, Any]:
        """Keep an array, and return the record of where it is."""
        name = array.dtype.name
        start = self._sizes.get(name, 0)
        self._parts.setdefault(name, []).append(array.ravel())
        self._sizes[name] = start + array.size
        return {_ARRAY: name, "start": start, "shape": array.shape}

    @property
    def names(self) -> list[str]:
        return list(self._parts)

    def write_row(self, name: str, stream: IO[bytes]) -> None:
        """Write one row as a .npy file, part by part, as a long run's row is hundreds of MB."""
        dtype = np.dtype(name)
        header = {"descr": dtype.str, "fortran_order": False, "shape": (self._sizes[name],)}
        np.lib.format.write_array_header_1_0(stream, header)
        for part in self._parts[name]:
            stream.write(part.astype(dtype, copy=False).view(np.uint8).data)


@dataclass(frozen=True)
class Source:
    """The file that records are read from: its format, its version and its rows of arrays."""

    what: str
    version: int
    rows: Mapping[str, np.ndarray]


def to_record(value: Any, arrays: ArrayPool) -> Any:
    """Return a JSON value, and put its arrays in the pool."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, StrEnum):
        return value.value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return arrays.add(value)
    if is_dataclass(value):
        name = schema.record_name(type(value))
        keys = schema.keys(name)
        own = {keys.get(f.name, f.name): getattr(value, f.name) for f in fields(value) if f.init}
        return {_TYPE: name, **to_record(own, arrays)}
    if isinstance(value, Mapping):
        return {str(key): to_record(item, arrays) for key, item in value.items()}
    return [to_record(item, arrays) for item in value]


def from_record(record: Any, hint: Any, file: Source, where: str) -> Any:
    """Return the value of type `hint` that a record describes. `where` names it in errors."""
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if record is None and NoneType in options:
            return None
        named = record.get(_TYPE) if isinstance(record, dict) else None
        records = (o for o in options if isinstance(o, type) and schema.record_name(o) == named)
        chosen = next(records, options[0])
        return from_record(record, chosen, file, where)
    if origin is Literal and record in options:
        return record
    if hint in (bool, int, str) and type(record) is hint:
        return record
    if isinstance(hint, type) and issubclass(hint, StrEnum) and record in list(hint):
        return hint(record)
    if hint is float and type(record) in (int, float):
        return float(record)
    if origin is tuple and isinstance(record, list):
        hints = options[:1] * len(record) if options[-1] is ... else options
        if len(hints) == len(record):
            return tuple(from_record(r, h, file, where) for r, h in zip(record, hints, strict=True))
    if isinstance(record, dict):
        if isinstance(hint, type) and is_dataclass(hint):
            return _dataclass(record, hint, file, where)
        if origin in (Mapping, dict):
            key_type, item_hint = options
            return {key_type(k): from_record(v, item_hint, file, where) for k, v in record.items()}
        if getattr(origin, "__name__", "") in ("ndarray", "NDArray") and _ARRAY in record:
            start, shape = record["start"], record["shape"]
            return file.rows[record[_ARRAY]][start : start + math.prod(shape)].reshape(shape)
    raise GcxgcError(f"{where} holds {str(record)[:40]!r}, which does not belong there")


def _dataclass(record: dict[str, Any], kind: type, file: Source, where: str) -> Any:
    hints, stored_name = _hints(kind), schema.record_name(kind)
    values = {}
    for key, item in schema.migrated(kind, record, file.what, file.version).items():
        if (name := schema.attribute(stored_name, key)) in hints:
            values[name] = from_record(item, hints[name], file, f"{where}.{key}")
        elif key != _TYPE:
            raise GcxgcError(f"{where} holds the unknown {key!r}")
    try:
        return kind(**values)
    except TypeError as error:
        raise GcxgcError(f"{where} is incomplete") from error


_hints = cache(get_type_hints)
