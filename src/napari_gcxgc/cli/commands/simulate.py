"""gcxgc simulate"""

from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.terminal import say


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")] = Path(
        "simulated"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Seed 0 gives the bundled samples.")] = 0,
    sequences: Annotated[
        bool,
        typer.Option("--sequences", help="Also write the tutorials' two sequences of short runs."),
    ] = False,
) -> None:
    """Write the simulated samples: three runs, their true tables, a library and a template."""
    from napari_gcxgc.simulate.samples import write_samples, write_sequences

    for path in write_samples(output, seed):
        say(f"Wrote {path}")
    for path in write_sequences(output, seed) if sequences else []:
        say(f"Wrote {path}")
