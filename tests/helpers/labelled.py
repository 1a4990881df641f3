"""Tiny simulated runs with an analyte and its labelled standard under a far larger peak."""

import numpy as np

import napari_gcxgc as gc
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.run import ArraySpectra
from napari_gcxgc.model.template import NamedPeak

PERIOD_S, PLACE = 3.0, (5.7, 1.68)
CHANNELS = np.arange(250.0, 272.0)
NATIVE = gc.Target(256, ((258, 0.9),), internal_standard="labelled")
TEMPLATE = gc.Template(
    PERIOD_S,
    peaks=(
        NamedPeak("native", *PLACE, target=NATIVE),
        NamedPeak("labelled", *PLACE, target=gc.Target(268, ((270, 0.9),))),
    ),
)


def compound(volumes, first_s=0.0, second_s=0.0):
    """Return volumes by m/z, and how much later than `PLACE` they come."""
    return volumes, 60 * PLACE[0] + first_s, PLACE[1] + second_s


def pair(native, labelled=500.0, first_s=0.0, second_s=0.0):
    return [
        compound({256: native, 258: 0.9 * native}, first_s, second_s),
        compound({268: labelled, 270: 0.9 * labelled}, first_s, second_s),
    ]


def run(compounds, seed=0, channels=CHANNELS, streak=0.0):
    times_s = 300 + np.arange(4500) / 50
    turn, rt2_s = np.divmod(times_s + 1e-9, PERIOD_S)
    values = np.full((times_s.size, channels.size), 5.0)
    values[:, 6] += streak * np.exp(-0.5 * ((rt2_s - PLACE[1] - 0.03) / 0.05) ** 2)
    matrix = [
        compound({250: 3e4, 252: 1e4}, first_s, 0.02 + first_s / 30) for first_s in (-24, 1, 27)
    ]
    for volumes, first_s, second_s in [*compounds, *matrix]:
        z1 = (turn * PERIOD_S - first_s) / 2.5
        shape = np.exp(-0.5 * (z1**2 + ((rt2_s - second_s + 0.01 * z1) / 0.04) ** 2))
        for mz, volume in volumes.items():
            values[:, np.abs(channels - mz).argmin()] += volume * 50 * shape / shape.sum()
    values = np.random.default_rng(seed).poisson(values).astype(float)
    return gc.Run(times_s, values.sum(axis=1), ArraySpectra(channels, values))


def write_sequence(folder):
    """Write standards, of which std5 holds 7 mg/L by mistake, a sample of 8 mg/L and a blank."""
    (folder / "runs").mkdir()
    amounts = {"std1": 1, "std2": 2, "std5": 7, "std10": 10, "fish": 8, "water": 0}
    for seed, (name, amount) in enumerate(amounts.items()):
        injected = 1 + 0.1 * seed
        own = pair(1000 * amount * injected, 5000 * injected)
        write_andi(run(own, seed), folder / "runs" / f"{name}.cdf")
    rows = [f"{n},standard,{n[3:]}" if "std" in n else f"{n},sample," for n in amounts]
    (folder / "design.csv").write_text("\n".join(["run,role,concentration (mg/L)", *rows]), "utf-8")
    gc.write_template(TEMPLATE, folder / "template.toml")
