"""Short simulated GC×GC-MS runs in which the total signal hides a marker."""

import numpy as np

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import scan_times

PERIOD_S = 3.0
# First-dimension seconds, second-dimension seconds, volume and base peak. "hidden" lies under
# "large", and shares m/z 99 with it.
COMPOUNDS = {
    "first": (315, 0.8, 9000, 57),
    "second": (327, 2.1, 5000, 64),
    "large": (342, 1.50, 30000, 85),
    "hidden": (344, 1.55, 1200, 101),
    "fifth": (357, 0.9, 7000, 71),
    "sixth": (363, 2.3, 4000, 91),
    "last": (375, 1.4, 6000, 77),
}


def write_run(path, seed, amounts=None, shift_s=(0.0, 0.0), duration_min=1.5):
    """Write a run, with some compounds scaled by `amounts`, and return its path.

    Each compound has its base peak, 40 % of that 14 above it, and 20 % two below it.
    """
    channels = np.arange(50.0, 121.0)
    present = {name: (amounts or {}).get(name, 1.0) for name in COMPOUNDS}
    rows = [(COMPOUNDS[name], amount) for name, amount in present.items() if amount]
    elutions = [
        Elution(first_s + shift_s[0], second_s + shift_s[1], volume * amount, 2.6, 0.05)
        for (first_s, second_s, volume, _), amount in rows
    ]
    spectra = np.array(
        [
            (channels == mz) + 0.4 * (channels == mz + 14) + 0.2 * (channels == mz - 2)
            for (*_, mz), _ in rows
        ]
    )
    times_s, rng = scan_times(duration_min, 50.0, 300.0), np.random.default_rng(seed)
    background = np.full((times_s.size, channels.size), 2.0)
    made = render_ms(elutions, spectra, channels, times_s, PERIOD_S, rng, background=background)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_andi(made.run, path)
    return path


def id_of(study, name):
    """Return the id of the one feature that has a compound's base peak."""
    spectra = {i: study.spectrum(i) for i in study.positions.index}
    (found,) = (i for i, s in spectra.items() if s.mz[s.intensity.argmax()] == COMPOUNDS[name][3])
    return found
