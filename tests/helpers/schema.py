"""The records that the code would store, in the words of io/stored/records.toml."""

from dataclasses import fields, is_dataclass
from enum import StrEnum
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints

from napari_gcxgc.io.stored import schema
from napari_gcxgc.io.stored.project_file import SavedProject
from napari_gcxgc.study.batch.measuring import Measurement
from napari_gcxgc.study.result import Study


def declared_records():
    """Return, for each class that a file can hold, its stored keys and their types."""
    records, classes = {}, {}

    def words(hint):
        origin, options = get_origin(hint), get_args(hint)
        if origin in (Union, UnionType):
            return " | ".join(map(words, options))
        if origin is Literal or (isinstance(hint, type) and issubclass(hint, StrEnum)):
            return " | ".join(f"'{value}'" for value in options or hint)
        if origin is tuple:
            return f"[{', '.join('...' if o is ... else words(o) for o in options)}]"
        if getattr(origin, "__name__", "") in ("ndarray", "NDArray"):
            return "array"
        if origin is not None:
            return f"{{{words(options[0])}: {words(options[1])}}}"
        if not is_dataclass(hint):
            return "null" if hint is NoneType else hint.__name__
        name = schema.record_name(hint)
        assert classes.setdefault(name, hint) is hint, f"Two stored classes are called {name}."
        if name not in records:
            records[name] = own = {}
            hints, keys = get_type_hints(hint), schema.keys(name)
            for field in (field for field in fields(hint) if field.init):
                own[keys.get(field.name, field.name)] = words(hints[field.name])
        return name

    for root in (SavedProject, Study, Measurement):
        words(root)
    return records
