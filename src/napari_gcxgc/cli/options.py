"""Command-line flags made from the settings classes."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_gcxgc.io.outputs import reading
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.settings.base import SettingInfo, describe
from napari_gcxgc.model.settings.figure import FigureSettings

Command = Callable[..., None]

ALIGNMENT = tuple(
    f"study.{name}" for name in ("alignment", "max_shift1_s", "max_shift2_s", "min_group_match")
)
"""The settings that steer how a template is applied."""

NistProgram = Annotated[
    Path | None,
    typer.Option(help="NIST's MSPepSearch, or a wrapper for it. Default: look for it."),
]

_PANELS = {"read": "Reading", "fold": "Folding", "mcr": "Deconvolution"}
_RANGES = ("rt1_min", "rt2_s", "contrast")


def method_options(*sections: str) -> Callable[[Command], Command]:
    """Replace a command's `method` parameter by --method and a flag for each setting.

    Flags win over the method file, and the file over the defaults. `section.name` gives the
    flag of just one setting.
    """
    settings = {
        f"{section}_{info.name}": (section, info)
        for section, _, name in (wanted.partition(".") for wanted in sections)
        for info in describe(type(getattr(Method(), section)))
        if name in ("", info.name)
    }

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_method(method_file: Path | None, **arguments: Any) -> None:
            from napari_gcxgc.io.stored.method_file import read_method

            given: dict[str, dict[str, Any]] = {}
            for key, (section, info) in settings.items():
                if (value := arguments.pop(key)) is not None:
                    given.setdefault(section, {})[info.name] = _parsed(value, info)
            method = read_method(method_file) if method_file else Method()
            with reading([method_file]):
                command(method=method.updated(given), **arguments)

        file_option = typer.Option("--method", help="Take the settings from this TOML file.")
        options = [
            _keyword("method_file", Annotated[Path | None, file_option]),
            *(_keyword(key, _annotation(*setting)) for key, setting in settings.items()),
        ]
        return _with_options(with_method, command, "method", options)

    return decorate


def figure_options(command: Command) -> Command:
    """Replace a command's `figure_settings` parameter by a flag for each figure setting."""
    settings = {f"figure_{info.name}": info for info in describe(FigureSettings)}

    @wraps(command)
    def with_figure(**arguments: Any) -> None:
        values = {info: arguments.pop(key) for key, info in settings.items()}
        given = {i.name: _parsed(value, i) for i, value in values.items() if value is not None}
        command(figure_settings=FigureSettings(**given), **arguments)

    options = [_keyword(key, _annotation("figure", info)) for key, info in settings.items()]
    return _with_options(with_figure, command, "figure_settings", options)


def _with_options(
    wrapper: Command, command: Command, replaced: str, options: list[inspect.Parameter]
) -> Command:
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [*(parameter for name, parameter in own.items() if name != replaced), *options]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _keyword(name: str, annotation: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def _flag(info: SettingInfo) -> str:
    return info.flag or info.name.replace("_", "-")


def _annotation(section: str, info: SettingInfo) -> Any:
    flag = _flag(info)
    unit = f" Unit: {info.unit}." if info.unit else ""
    shown = ",".join(map(str, info.default)) if info.is_list else info.default
    default = "" if shown in (None, "") else f" Default: {shown}."
    listed = "LOW:HIGH" if info.name in _RANGES else "A,B,..."
    option = typer.Option(
        f"--{flag}/--no-{flag}" if info.kind is bool else f"--{flag}",
        help=f"{info.help}{unit}{default}",
        metavar=listed if _is_comma_list(info) else "NAME" if info.choices else None,
        rich_help_panel=_PANELS.get(section, section.capitalize()),
        show_default=False,
    )
    kind: Any = str if _is_comma_list(info) else list[str] if info.is_list else info.kind
    return Annotated[kind | None, option]


def _is_comma_list(info: SettingInfo) -> bool:
    """Numbers and choices are listed between commas. Texts may hold commas, so theirs repeats."""
    return info.is_list and (info.kind is not str or bool(info.choices))


def _parsed(value: Any, info: SettingInfo) -> Any:
    if not _is_comma_list(info):
        return value
    if info.unit == "m/z":
        from napari_gcxgc.model.ions import listed_ions

        return listed_ions(value)
    separator, wanted = (
        (":", "LOW:HIGH") if info.name in _RANGES else (",", "numbers between commas")
    )
    try:
        return [info.kind(item.strip()) for item in value.split(separator) if item.strip()]
    except ValueError:
        raise GcxgcError(f"--{_flag(info)} takes {wanted}, not {value!r}.") from None
