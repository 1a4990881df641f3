"""Method files: TOML, one section a step."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_type_hints

import tomli_w

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.decoding import read_text
from napari_gcxgc.io.stored import schema
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method

_MAX_BYTES = 2**20
# tomllib needs memory by the square of a dotted key's length. No key of ours has over three parts.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^[ \t]*+\[{{0,2}}|[{{,])(?:{_KEY_PART}\.){{32}}", re.MULTILINE)


def read_method(path: str | Path) -> Method:
    """Read a method file. Settings that it leaves out keep their defaults.

    Parameters
    ----------
    path : str or Path
        A TOML file with a section for each step, as `write_method` writes it.

    Returns
    -------
    Method
        The settings of every step.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("method.toml").write_text("[fold]\\nperiod_s = 6")
    >>> gc.read_method("method.toml").fold.period_s
    6.0
    """
    sections, version = read_versioned_toml(path, "method")
    for section, kind in get_type_hints(Method).items():
        if isinstance(values := sections.get(section, {}), dict):
            sections[section] = schema.migrated(kind, values, "method", version)
    try:
        return Method().updated(sections)
    except GcxgcError as error:
        raise GcxgcError(f"{Path(path).name}: {error}") from error


def read_versioned_toml(
    path: str | Path, kind: str, max_bytes: int = _MAX_BYTES
) -> tuple[dict[str, Any], int]:
    """Return a TOML file's content and its `format_version`, unless that is too new."""
    name, text, newest = Path(path).name, read_text(path, max_bytes), schema.VERSIONS[kind]
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise GcxgcError(f"{name}: is no {kind}, since line {line} has a key of over 32 parts.")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise GcxgcError(f"{name}: is not valid TOML ({error}).") from error
    version = content.pop("format_version", newest)
    if type(version) is not int or version < 1:
        raise GcxgcError(f"{name}: format_version must be a whole number from 1, not {version!r}.")
    if version > newest:
        raise GcxgcError(f"{name}: has {kind} format {version}, which needs a newer napari-gcxgc.")
    return content, version


def write_method(method: Method, path: str | Path) -> None:
    """Write a method file atomically. Automatic settings are left out.

    Parameters
    ----------
    method : Method
        The settings of every step.
    path : str or Path
        The TOML file to write.

    Examples
    --------
    >>> gc.write_method(gc.Method(), "defaults.toml")
    >>> gc.read_method("defaults.toml") == gc.Method()
    True
    """
    content = {"format_version": schema.VERSIONS["method"], **method.to_dict()}
    write_text(path, tomli_w.dumps(content))
