"""Template files: TOML that holds nothing but text and numbers.

schema.toml lists the keys, and docs/templates.md says what they mean.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.stored import schema
from napari_gcxgc.io.stored.method_file import read_versioned_toml
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Ions, Landmark, NamedPeak, Template
from napari_gcxgc.model.zones import parse_zones

_MAX_BYTES = 32 * 2**20
# No run lasts a week, and a shape that does would fill the memory.
_LARGEST_TIME = 1e4
_HEAD = (
    "# Corners are [rt1_min, rt2_s], and spectra are pairs of m/z:intensity.\n"
    "# An anchor is [rt1_min, rt2_s, height, sigma1_s, sigma2_s, spectrum].\n"
)
T = TypeVar("T")


def write_template(template: Template, path: str | Path) -> None:
    """Write a template as a TOML file. A failure leaves an older file as it was.

    Parameters
    ----------
    template : Template
        What is written.
    path : str or Path
        The file, usually ending in .toml.

    Examples
    --------
    >>> early = gc.Group("early", gc.Region.rectangle((6, 10), (0.7, 1.5)))
    >>> gc.write_template(gc.Template(4.0, (early,)), "early.toml")
    """
    if not (template.groups or template.peaks or template.exclusions):
        raise GcxgcError(f"{Path(path).name}: there are no groups, names or zones to save.")
    top = {"period_s": template.period_s, "phase_s": template.phase_s}
    zones = [str(zone) for zone in template.exclusions]
    version = schema.VERSIONS["template"]
    parts = [_HEAD + _lines({"format_version": version, **top, "exclude": zones})]
    for group in template.groups:
        corners = group.region.vertices
        parts.append("[[group]]\n" + _lines({**_entries(group, "group"), "corners": corners}))
    for peak in template.peaks:
        entries = {**_entries(peak, "peak"), "spectrum": _spectrum_text(peak.spectrum)}
        parts.append("[[peak]]\n" + _lines(entries))
        if peak.target:
            parts.append("[peak.target]\n" + _lines(_entries(peak.target, "target")))
    anchors = [
        (a.rt1_min, a.rt2_s, a.height, a.sigma1_s, a.sigma2_s, _spectrum_text(a.spectrum))
        for a in template.anchors
    ]
    if anchors:
        parts.append("[alignment]\n" + _lines({"anchors": anchors}))
    write_text(path, "\n".join(parts))


def read_template(path: str | Path) -> Template:
    """Read a template file of any version. Nothing in it is run.

    Parameters
    ----------
    path : str or Path
        A TOML file written by the viewer, by `write_template` or by hand.

    Returns
    -------
    Template
        Its groups, exclusion zones, named peaks and anchors.

    Examples
    --------
    >>> gc.read_template(gc.sample_path("simulated_diesel.toml")).groups[0].name
    'paraffins C8'
    """
    name = Path(path).name
    content, _ = read_versioned_toml(path, "template", _MAX_BYTES)
    try:
        top = _fields(content, "top", ("period_s", "phase_s"))
        groups = _each(top.get("group", []), "group", lambda entry: _group(entry, top["phase_s"]))
        peaks = _each(top.get("peak", []), "peak", _peak)
        zones = parse_zones([_text(zone) for zone in top.get("exclude", [])])
        if not (groups or peaks or zones):
            raise GcxgcError("it has no group, peak or exclusion zone")
        anchors = _each(top.get("alignment", {}).get("anchors", []), "anchor", _anchor)
        return Template(top["period_s"], groups, top["phase_s"], zones, peaks, anchors, name)
    except GcxgcError as error:
        raise GcxgcError(f"{name}: is no group template ({str(error).rstrip('.')}).") from error


def _entries(record: object, section: str) -> dict[str, Any]:
    keys = [key for key in schema.TEMPLATE[section] if key not in schema.TEMPLATE]
    return {key: getattr(record, schema.attribute(section, key), None) for key in keys}


def _lines(entries: Mapping[str, Any]) -> str:
    """Write TOML with a row of numbers on one line; tomli_w gives each number its own."""
    lines = []
    for key, value in entries.items():
        if isinstance(value, tuple | list) and value:
            lines.append(f"{key} = [\n{''.join(f'    {_inline(row)},{chr(10)}' for row in value)}]")
        elif key == "name" or value not in (None, "", (), []):
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines) + "\n"


def _inline(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_inline, value))}]"
    plain = value.item() if hasattr(value, "item") else value
    if isinstance(plain, float):
        plain = float(f"{plain:.13g}")  # Without the tail of digits that rounding leaves.
    return tomli_w.dumps({"v": plain}).removeprefix("v = ").rstrip("\n")


def _spectrum_text(ions: Ions) -> str:
    return " ".join(f"{mz:.10g}:{intensity:.10g}" for mz, intensity in ions)


def _each(entries: list[Any], what: str, read: Callable[[Any], T]) -> tuple[T, ...]:
    items = []
    for number, entry in enumerate(entries, start=1):
        try:
            items.append(read(entry))
        except GcxgcError as error:
            raise GcxgcError(f"{what} {number}: {error}") from error
    return tuple(items)


def _fields(section: Any, name: str, required: Iterable[str] = ()) -> dict[str, Any]:
    kinds = schema.TEMPLATE[name]
    if not isinstance(section, dict):
        raise GcxgcError(f"{section!r:.40} is no section")
    if unknown := [key for key in section if key not in kinds]:
        raise GcxgcError(f"{unknown[0]!r} is none of {', '.join(kinds)}")
    if missing := [key for key in required if key not in section]:
        raise GcxgcError(f"{missing[0]!r} is missing")
    values: dict[Any, Any] = {}
    for key, value in section.items():
        try:
            values[schema.attribute(name, key)] = _READERS[kinds[key]](value)
        except GcxgcError as error:
            raise GcxgcError(f"{key}: {error}") from error
    return values


def _group(entry: Any, phase_s: float) -> Group:
    own = _fields(entry, "group", ("name", "corners"))
    return Group(region=Region(own.pop("corners"), "polygon", phase_s), **own)


def _peak(entry: Any) -> NamedPeak:
    return NamedPeak(**_fields(entry, "peak", ("name", "rt1_min", "rt2_s")))


def _anchor(entry: Any) -> Landmark:
    if len(_list(entry)) not in (5, 6) or min(map(_number, entry[2:5])) <= 0:
        raise GcxgcError("it needs two times, and a height and two widths above 0")
    (rt1_min, rt2_s), (height, sigma1_s, sigma2_s) = map(_time, entry[:2]), map(float, entry[2:5])
    return Landmark(rt1_min, rt2_s, height, sigma1_s, sigma2_s, *map(_spectrum, entry[5:]))


def _number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise GcxgcError(f"{value!r:.40} is no number")


def _time(value: Any) -> float:
    if abs(_number(value)) > _LARGEST_TIME:
        raise GcxgcError(f"{value} is no retention time")
    return float(value)


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise GcxgcError(f"{value} is no whole number")
    return int(_number(value))


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        raise GcxgcError(f"{value!r:.40} is no text")
    return str(value)


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise GcxgcError(f"{value!r:.40} is no list")
    return value


def _pairs(value: Any, read: Callable[[Any], float] = _number) -> Ions:
    if odd := [pair for pair in _list(value) if len(_list(pair)) != 2]:
        raise GcxgcError(f"{odd[0]!r:.40} is no pair of numbers")
    return tuple((read(first), read(second)) for first, second in value)


def _spectrum(value: Any) -> Ions:
    ions = _pairs([pair.split(":") for pair in _text(value).split()])
    if not all(0 < mz < 1e6 and 0 < intensity < 1e30 for mz, intensity in ions):
        raise GcxgcError("m/z and intensities must be above 0")
    return ions


_READERS: dict[str, Callable[[Any], Any]] = {
    "text": _text,
    "number": _number,
    "whole number": _whole,
    "time": _time,
    "list": _list,
    "pairs of numbers": _pairs,
    "pairs of times": lambda value: _pairs(value, _time),
    "spectrum": _spectrum,
    "target": lambda value: Target(**_fields(value, "target")),
    "alignment": lambda value: _fields(value, "alignment"),
}
