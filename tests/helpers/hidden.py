"""A short simulated run in which the total signal hides a compound."""

import numpy as np

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import scan_times

PERIOD_S = 4.0
# First-dimension seconds, second-dimension seconds, volume and base peak.
COMPOUNDS = {
    "alone": (320, 1.0, 9000, 57),
    "large": (360, 2.20, 30000, 85),
    "hidden": (363, 2.26, 1500, 105),
    "edge": (396, 3.97, 6000, 71),
}


def write_run(path, seed=1):
    """Each compound has its base peak, 40 % of that 14 above it, and 20 % two below it."""
    channels = np.arange(50.0, 121.0)
    elutions = [Elution(*row[:3], 3.4, 0.05) for row in COMPOUNDS.values()]
    spectra = np.array(
        [
            (channels == mz) + 0.4 * (channels == mz + 14) + 0.2 * (channels == mz - 2)
            for *_, mz in COMPOUNDS.values()
        ]
    )
    times_s, rng = scan_times(2.0, 50.0, 300.0), np.random.default_rng(seed)
    background = np.full((times_s.size, channels.size), 2.0)
    write_andi(
        render_ms(elutions, spectra, channels, times_s, PERIOD_S, rng, background=background).run,
        path,
    )
    return path


def row_of(table, name):
    (row,) = table[table["base_ion"].round() == COMPOUNDS[name][3]].itertuples()
    return row
