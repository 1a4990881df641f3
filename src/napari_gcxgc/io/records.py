"""Frozen dataclasses as JSON values and arrays, and back.

Reading follows the type annotations, so a file can build nothing but what they declare. A
field's name is thereby part of the project format, and a field added later needs a default.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from napari_gcxgc.model.errors import GcxgcError

_TYPE, _ARRAY = "$type", "$array"


def to_record(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return a JSON value. Arrays are appended to `arrays` and named by their place in it."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {_ARRAY: len(arrays) - 1}
    if is_dataclass(value):
        own = {f.name: to_record(getattr(value, f.name), arrays) for f in fields(value) if f.init}
        return {_TYPE: type(value).__name__, **own}
    if isinstance(value, Mapping):
        return {str(key): to_record(item, arrays) for key, item in value.items()}
    return [to_record(item, arrays) for item in value]


def from_record(record: Any, hint: Any, array: Callable[[int], np.ndarray], where: str) -> Any:
    """Return the value of type `hint` that a record describes. `where` names it in errors."""
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if record is None and NoneType in options:
            return None
        named = record.get(_TYPE) if isinstance(record, dict) else None
        chosen = next((o for o in options if getattr(o, "__name__", "") == named), options[0])
        return from_record(record, chosen, array, where)
    if origin is Literal and record in options:
        return record
    if hint in (bool, int, str) and type(record) is hint:
        return record
    if hint is float and type(record) in (int, float):
        return float(record)
    if origin is tuple and isinstance(record, list):
        hints = options[:1] * len(record) if options[-1] is ... else options
        if len(hints) == len(record):
            return tuple(
                from_record(r, h, array, where) for r, h in zip(record, hints, strict=True)
            )
    if isinstance(record, dict):
        if isinstance(hint, type) and is_dataclass(hint):
            return _dataclass(record, hint, array, where)
        if origin in (Mapping, dict):
            key_type, item_hint = options
            return {key_type(k): from_record(v, item_hint, array, where) for k, v in record.items()}
        if getattr(origin, "__name__", "") in ("ndarray", "NDArray") and _ARRAY in record:
            return array(record[_ARRAY])
    raise GcxgcError(f"{where} holds {str(record)[:40]!r}, which does not belong there")


def _dataclass(
    record: dict[str, Any], kind: type, array: Callable[[int], np.ndarray], where: str
) -> Any:
    hints = _hints(kind)
    values = {}
    for name, item in record.items():
        if name in hints:
            values[name] = from_record(item, hints[name], array, f"{where}.{name}")
        elif name != _TYPE:
            raise GcxgcError(f"{where} holds the unknown {name!r}")
    try:
        return kind(**values)
    except TypeError as error:
        raise GcxgcError(f"{where} is incomplete") from error


_hints = cache(get_type_hints)
