"""gcxgc search"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import NistProgram, method_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import require_distinct
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method


@method_options("library")
def search(
    method: Method,
    spectra: Annotated[Path, typer.Argument(help="The spectra to identify, as an MSP file.")],
    library: Annotated[
        list[Path], typer.Option(help="An MSP file, or a folder in NIST's format. Repeatable.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The hits, .csv or .xlsx. Default: print them."),
    ] = None,
    mz_range: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="The scanned m/z. Other ions count for nothing."),
    ] = None,
    nist_program: NistProgram = None,
) -> None:
    """Search spectra in libraries, and write a row for each with its best hit."""
    from napari_gcxgc.identify.naming import search_spectra
    from napari_gcxgc.io.tables.writing import csv_text, write_table

    require_distinct([spectra, nist_program, *library], [output])
    limits = None
    if mz_range is not None:
        try:
            low, high = map(float, mz_range.replace(":", ",").split(","))
        except ValueError:
            raise GcxgcError(f"--mz-range takes LOW,HIGH, not {mz_range!r}.") from None
        limits = low, high
    with progress_bar() as progress:
        table = search_spectra(
            spectra,
            library,
            method.library,
            mz_range=limits,
            nist_program=nist_program,
            progress=progress,
        )
    if output:
        write_table(table, output)
    else:
        sys.stdout.write(csv_text(table))
    say(f"{spectra.name}: named {(table['name'] != '').sum()} of {len(table)} spectra.")
