"""An analyte and its labelled standard under one peak, in the crowded matrix of Extract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import napari_gcxgc as gc
from benchmarks.scenarios import extract
from benchmarks.scenarios.rough import rough_elution
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram

_NATIVE = np.array([2000, 3200, 11_000, 18_000, 48_000, 9600])
_LABELLED = np.array([10_000, 8000, 11_000, 9000, 12_000, 6000])
_DURATION_MIN, _COUNT = 1.8, 70


@dataclass(frozen=True, eq=False)
class Labelled:
    """Folded runs, and the pair's spectra and areas, with the analyte first."""

    runs: dict[str, Chromatogram]
    region: gc.Region
    spectra: Floats
    areas: Floats


def simulate_labelled(library: Sequence[gc.Spectrum], seed: int) -> Labelled:
    """Put the pair into one of the three densest bands of six runs, whose matrix varies twofold.

    The standard comes a third of a modulation earlier, and its upper ions are 6 heavier.
    """
    rng = np.random.default_rng([seed, 2])
    matrix = extract.draw_compounds(library, seed, _COUNT, _DURATION_MIN)
    native = extract.draw_compounds(library, seed + 10_000, 1)[0].spectrum
    is_upper = np.cumsum(native) > 0.3
    spectra = np.array([native, native * ~is_upper + np.roll(native * is_upper, 6)])
    rt1_s, rt2_s = extract.START_S + 50, (0.9, 1.5, 2.2)[seed % 3]
    elution = replace(rough_elution(rng, rt1_s, rt2_s, 0.05, extract.PERIOD_S), volume=1.0)
    earlier = replace(elution, rt1_s=rt1_s - extract.PERIOD_S / 3, rt2_s=rt2_s - 0.02)
    pair = [extract.Compound(*each) for each in zip((elution, earlier), spectra, strict=True)]
    areas, runs = np.array([_NATIVE, _LABELLED], dtype=float), {}
    for number, own in enumerate(areas.T):
        amounts = np.r_[own, 2 ** rng.uniform(-0.5, 0.5, _COUNT)]
        shifts_s = rng.normal(0, 0.7), rng.normal(0, 0.015)
        compounds = extract.injected([*pair, *matrix], 10 * seed + number, amounts, *shifts_s)
        run = extract.simulate_extract(compounds, 10 * seed + number, _DURATION_MIN).run
        runs[f"run{number}"] = gc.fold(run, extract.PERIOD_S)
    first_min = (rt1_s - 16) / 60, (rt1_s + 20) / 60
    return Labelled(
        runs, gc.Region.rectangle(first_min, (rt2_s - 0.35, rt2_s + 0.45)), spectra, areas
    )
