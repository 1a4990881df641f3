"""How a setting is declared and checked.

A settings class is a frozen dataclass of `Settings` whose fields come from `setting`. A field
is a bool, int, float, str, a `Literal` of strings, or a `tuple[X, ...]` of those. `X | None`
with the default None means "automatic".
"""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from napari_gcxgc.model.errors import GcxgcError


def setting(
    default: Any,
    label: str,
    help: str,
    *,
    unit: str = "",
    minimum: float | None = None,
    maximum: float | None = None,
    advanced: bool = False,
    flag: str | None = None,
) -> Any:
    """Declare a setting. `flag` replaces the command-line name made from the field's name."""
    described = {"label": label, "help": help, "unit": unit, "advanced": advanced, "flag": flag}
    return field(default=default, metadata={**described, "minimum": minimum, "maximum": maximum})


@dataclass(frozen=True)
class SettingInfo:
    """All that a widget, a flag or a file needs to know about one setting."""

    name: str
    default: Any
    kind: type
    choices: tuple[str, ...]
    optional: bool
    is_list: bool
    label: str
    help: str
    unit: str
    advanced: bool
    flag: str | None
    minimum: float | None
    maximum: float | None

    def checked(self, value: Any) -> Any:
        """Return the value in its declared type, or raise an error that names the setting."""
        if value is None and self.optional:
            return None
        if not self.is_list:
            return self._checked_item(value)
        if isinstance(value, str | dict) or not hasattr(value, "__iter__"):
            raise GcxgcError(f"{self.name} must be a list, not {value!r}.")
        return tuple(self._checked_item(item) for item in value)

    def _checked_item(self, value: Any) -> Any:
        if self.choices and value not in self.choices:
            choices = ", ".join(self.choices)
            raise GcxgcError(f"{self.name} must be one of {choices}, not {value!r}.")
        accepted, wanted = _ACCEPTED[self.kind]
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise GcxgcError(f"{self.name} must be {wanted}, not {value!r}.")
        if self.kind in (int, float):
            if not -math.inf < value < math.inf or abs(value) > 1e300:
                raise GcxgcError(f"{self.name} must be a finite number, not {value!r}.")
            if self.minimum is not None and value < self.minimum:
                raise GcxgcError(f"{self.name} must be at least {self.minimum:g}, not {value:g}.")
            if self.maximum is not None and value > self.maximum:
                raise GcxgcError(f"{self.name} must be at most {self.maximum:g}, not {value:g}.")
        return self.kind(value)


_ACCEPTED: dict[type, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}


@dataclass(frozen=True)
class Settings:
    """Base of all settings: checks every field on construction."""

    def __post_init__(self) -> None:
        for info in describe(type(self)):
            object.__setattr__(self, info.name, info.checked(getattr(self, info.name)))


def describe(settings_class: type) -> tuple[SettingInfo, ...]:
    """Return the description of each field of a settings class."""
    hints = get_type_hints(settings_class)
    described = []
    for declared in fields(settings_class):
        hint = hints[declared.name]
        optional = get_origin(hint) in (Union, UnionType)
        if optional:
            (hint,) = (option for option in get_args(hint) if option is not NoneType)
        is_list = get_origin(hint) is tuple
        if is_list:
            hint = get_args(hint)[0]
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        kind = str if choices else hint
        described.append(
            SettingInfo(
                declared.name,
                declared.default,
                kind,
                choices,
                optional,
                is_list,
                **declared.metadata,
            )
        )
    return tuple(described)
