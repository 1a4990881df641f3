"""The entry point: gathers the commands and turns errors into messages."""

import glob
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Annotated

import typer

from napari_gcxgc import __version__
from napari_gcxgc.cli import commands
from napari_gcxgc.cli.terminal import checked_output, say
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"napari-gcxgc {__version__}")
        raise typer.Exit


@app.callback()
def _gcxgc(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Analyse GC×GC(-MS) runs."""


for _module in pkgutil.iter_modules(commands.__path__):
    _loaded = importlib.import_module(f"{commands.__name__}.{_module.name}")
    app.command(_module.name)(getattr(_loaded, _module.name))


def expanded(argument: str) -> list[str]:
    """Expand ~, variables, * and ?, which the shells of Windows leave to the program.

    Brackets stay as they are, since Windows gives copies of a file names such as run[1].cdf.
    """
    if os.path.lexists(argument):
        return [argument]
    text = os.path.expandvars(os.path.expanduser(argument))  # noqa: PTH111
    return sorted(glob.glob(text.replace("[", "[[]"), recursive=True)) or [text]  # noqa: PTH207


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is None and os.name == "nt":
        arguments = [path for argument in sys.argv[1:] for path in expanded(argument)]
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows is not UTF-8 unless asked.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    with warnings.catch_warnings(), redirect_stdout(checked_output()):
        warnings.simplefilter("default", GcxgcWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        try:
            app(args=arguments, prog_name="gcxgc", windows_expand_args=False)
        except SystemExit as stop:
            return int(stop.code or 0)
        except GcxgcError as error:
            say(f"Error: {error}")
            return 1
        except OSError as error:
            say(f"Error: {f'{error.filename}: ' * bool(error.filename)}{error.strerror or error}.")
            return 1
    return 0
