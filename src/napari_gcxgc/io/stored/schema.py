"""The stored formats, as schema.toml and records.toml write them out, and their migrations."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath(name).read_text(encoding="utf-8"))


_SCHEMA = _read("schema.toml")
_STORED_NAMES = {code: stored for stored, code in _SCHEMA["renamed"].items() if "." not in stored}

VERSIONS: Mapping[str, int] = _SCHEMA["versions"]
"""The newest version of each format, which is the one that is written."""
TEMPLATE: Mapping[str, Mapping[str, str]] = _SCHEMA["template"]
"""For each section of a template, its keys and the kinds of their values."""
RECORDS: Mapping[str, Mapping[str, str]] = _read("records.toml")
"""For each record of the other formats, its keys and the types of their values."""


def record_name(kind: type) -> str:
    """Return the name under which files store a class."""
    return _STORED_NAMES.get(kind.__name__, kind.__name__)


def attribute(record: str, key: str) -> str:
    """Return the name that the code has for a stored key."""
    return _SCHEMA["renamed"].get(f"{record}.{key}", key)


@cache
def keys(record: str) -> dict[str, str]:
    """Return a record's stored keys by their names in the code."""
    return {attribute(record, key): key for key in RECORDS.get(record, ())}


def migrated(kind: type, values: Mapping[str, Any], what: str, version: int) -> dict[str, Any]:
    """Return the values of a record in a file of that format and version, as they are today."""
    record, result = record_name(kind), dict(values)
    for step in _SCHEMA["migration"]:
        if what in step["formats"] and version < step["version"] and step["record"] == record:
            result = step["lacking"] | result
    return result
