"""gcxgc view"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import method_options
from napari_gcxgc.cli.terminal import say
from napari_gcxgc.io.samples import sample_path
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method


@method_options("read", "fold")
def view(
    method: Method,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Runs, projects or a study. Default: the sample.")
    ] = None,
) -> None:
    """Open runs in napari."""
    for file in files or []:
        if not file.exists():
            raise GcxgcError(f"{file}: there is no such file.")
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform not in ("win32", "darwin") and not has_display:
        raise GcxgcError(
            "There is no display to open a window on. For a peak table and a map without one, "
            "run: gcxgc peaks FILE -o peaks.csv --figure map.png"
        )
    say("Opening the window. The first start after an install can take a minute.")
    try:
        from napari_gcxgc.gui.launch import launch
    except ImportError as error:
        raise GcxgcError(
            f"The viewer cannot start ({error}). It needs Qt (pip install PyQt6) and, on Linux, "
            "the system libraries that the README names."
        ) from error
    launch(files or [sample_path()], method)
