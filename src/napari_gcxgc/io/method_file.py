"""Method files: TOML, one section a step."""

import tomllib
from pathlib import Path

import tomli_w

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.decoding import read_text
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method

FORMAT_VERSION = 1
_MAX_BYTES = 2**20


def read_method(path: str | Path) -> Method:
    """Read a method file. Settings that it leaves out keep their defaults."""
    text = read_text(path, _MAX_BYTES)
    try:
        sections = tomllib.loads(text)
        version = sections.pop("format_version", FORMAT_VERSION)
        if type(version) is not int or version < 1:
            raise GcxgcError(f"format_version must be a whole number from 1, not {version!r}.")
        if version > FORMAT_VERSION:
            raise GcxgcError(f"has method format {version}, which needs a newer napari-gcxgc.")
        return Method().updated(sections)
    except GcxgcError as error:
        raise GcxgcError(f"{Path(path).name}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise GcxgcError(f"{Path(path).name}: is not valid TOML ({error}).") from error


def write_method(method: Method, path: str | Path) -> None:
    """Write a method file atomically. Automatic settings are left out."""
    write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION, **method.to_dict()}))
