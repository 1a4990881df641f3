"""Extract: a crowded GC×GC-MS run in which most compounds make no peak of the total signal.

`draw_compounds` gives a list of compounds, `injected` changes their amounts and places for another
run, `simulate_extract` measures them, and `score` compares a table with the truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.stats import exponnorm

from benchmarks.scenarios.rough import RoughElution, rough_elution
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.run import ArraySpectra, Run
from napari_gcxgc.model.spectrum import Spectrum, unit_mass_shift

CHANNELS = np.arange(40.0, 440.0)
PERIOD_S, START_S = 4.0, 300.0
THRESHOLD, GAIN_NOISE, DARK_COUNTS = 2.5, 0.03, 0.3
CLEAR_FROM = 10.0

# The centre and the standard deviation of each band in seconds, and its share of the compounds.
_BANDS = np.array([(0.9, 0.1, 0.4), (1.5, 0.2, 0.3), (2.2, 0.25, 0.2), (3.0, 0.3, 0.1)])
_SILOXANE = {73: 60, 96: 8, 133: 10, 147: 18, 191: 10, 207: 100, 208: 21, 209: 13, 253: 7}
_SILOXANE |= {281: 35, 282: 10, 283: 6, 341: 6, 355: 8, 429: 4}
_SCANS_PER_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Compound:
    """An elution, and a spectrum on `CHANNELS` that sums to 1."""

    elution: RoughElution
    spectrum: Floats


@dataclass(frozen=True, eq=False)
class Extract:
    """A run, and for each compound a row of `truth` and one of `spectra`.

    `truth` has `rt1_min`, `rt2_s`, `height`, `volume` and `clearness`: the compound's best ion at
    its apex, over the counting noise combined with 3 % of what else is in that ion. Clear is 10.
    """

    run: Run
    truth: pd.DataFrame
    spectra: Floats
    period_s: float = PERIOD_S


def on_channels(spectra: Sequence[Spectrum]) -> Floats:
    """Return spectra on `CHANNELS`, each summing to 1 unless it has no ion there."""
    edges = np.append(CHANNELS, CHANNELS[-1] + 1) - unit_mass_shift(0.7)
    table = [np.histogram(s.mz, edges, weights=s.intensity)[0] for s in spectra]
    table = np.reshape(table, (-1, CHANNELS.size)).astype(float)
    return table / table.sum(axis=1, keepdims=True).clip(1e-300)


def draw_compounds(
    library: Sequence[Spectrum], seed: int, count: int = 400, duration_min: float = 8.0
) -> list[Compound]:
    """Place rough peaks at random in four bands, with apex totals of 300·u^−1.8 counts."""
    rng = np.random.default_rng(seed)
    spectra = on_channels(library)
    spectra = spectra[spectra.any(axis=1)]
    chosen = rng.choice(len(spectra), count, replace=count > len(spectra))
    bands = _BANDS[rng.choice(len(_BANDS), count, p=_BANDS[:, 2])]
    rt1_s = np.sort(START_S + rng.uniform(4 * PERIOD_S, 60 * duration_min - 6 * PERIOD_S, count))
    compounds = []
    for first_s, (centre_s, spread_s, _), index in zip(rt1_s, bands, chosen, strict=True):
        second_s, sigma2_s = rng.normal(centre_s, spread_s), rng.uniform(0.04, 0.06)
        elution = rough_elution(rng, first_s, second_s, sigma2_s, PERIOD_S)
        height = min(300 * (1 - rng.random()) ** -1.8, 2e6)
        volume = height / elution.apex(PERIOD_S)[1]
        compounds.append(Compound(replace(elution, volume=volume), spectra[index]))
    return compounds


def injected(
    compounds: Sequence[Compound],
    seed: int,
    amounts: Floats | float = 1.0,
    shift1_s: Floats | float = 0.0,
    shift2_s: Floats | float = 0.0,
) -> list[Compound]:
    """Return the compounds as another injection has them: scaled, moved, and with new jitter."""
    jitters = np.random.default_rng(seed).integers(2**31, size=len(compounds))
    changes = np.broadcast_arrays(jitters, amounts, shift1_s, shift2_s)
    return [
        replace(
            compound,
            elution=replace(
                compound.elution,
                volume=compound.elution.volume * amount,
                rt1_s=compound.elution.rt1_s + first_s,
                rt2_s=compound.elution.rt2_s + second_s,
                seed=int(jitter),
            ),
        )
        for compound, jitter, amount, first_s, second_s in zip(compounds, *changes, strict=True)
    ]


def simulate_extract(
    compounds: Sequence[Compound], seed: int, duration_min: float = 8.0, rate_hz: float = 50.0
) -> Extract:
    """Measure compounds over a chemical floor and bleed, with counting and gain noise."""
    rng = np.random.default_rng([seed, 1])
    times_s = START_S + np.arange(round(60 * duration_min * rate_hz)) / rate_hz
    counts = _background(times_s, rng)
    for compound in compounds:
        scans, values = compound.elution.sample(times_s, PERIOD_S)
        is_seen = values > 1e-3
        counts[scans[is_seen]] += np.outer(values[is_seen], compound.spectrum)
    truth = _truth(compounds, times_s, counts)
    for start in range(0, times_s.size, _SCANS_PER_BLOCK):
        block = counts[start : start + _SCANS_PER_BLOCK]
        gain = 1 + GAIN_NOISE * rng.standard_normal(block.shape, dtype=np.float32)
        block[:] = rng.poisson(block) * gain
        block *= block >= THRESHOLD
    signal = counts.sum(axis=1, dtype=np.float64)
    run = Run(times_s, signal, ArraySpectra(CHANNELS, counts), signal_unit="counts")
    return Extract(run, truth, np.array([compound.spectrum for compound in compounds]))


def _background(times_s: Floats, rng: np.random.Generator) -> Floats:
    # The floor is the same in every run.
    floor = np.exp(-CHANNELS / 70) * np.random.default_rng(0).lognormal(0, 0.5, CHANNELS.size)
    siloxane = on_channels([Spectrum(np.array([*_SILOXANE]), np.array([*_SILOXANE.values()]))])[0]
    modulation, rt2_s = np.divmod(times_s - START_S, PERIOD_S)
    modulation = modulation.astype(int)
    band = exponnorm.pdf(rt2_s, 2.5, 0.55, 0.05)
    along = np.linspace(0, 1, modulation[-1] + 1)
    heights = 50_000 * (0.1 + 0.9 * along**2) * rng.normal(1, 0.02, along.size)
    bleed = 2000 + heights[modulation] * band / band.max()
    counts = np.outer(bleed.astype(np.float32), siloxane.astype(np.float32))
    counts += 1500 * floor / floor.sum() + DARK_COUNTS
    return counts


def _truth(compounds: Sequence[Compound], times_s: Floats, expected: Floats) -> pd.DataFrame:
    apex_s, height = np.array([compound.elution.apex(PERIOD_S) for compound in compounds]).T
    own = height[:, None] * [compound.spectrum for compound in compounds]
    scans = np.rint((apex_s - times_s[0]) / (times_s[1] - times_s[0])).astype(int)
    rest = np.maximum(expected[scans.clip(0, times_s.size - 1)] - own, DARK_COUNTS)
    clearness = (own / np.sqrt(own + rest + (0.03 * rest) ** 2)).max(axis=1)
    rt1_min, rt2_s = retention_times(apex_s, PERIOD_S, 0.0)
    columns = {"rt1_min": rt1_min, "rt2_s": rt2_s, "height": height}
    volume = [compound.elution.volume for compound in compounds]
    return pd.DataFrame(columns | {"volume": volume, "clearness": clearness})


def matches(
    truth: pd.DataFrame, true_spectra: Floats, table: pd.DataFrame, spectra: Floats
) -> tuple[Ints, Floats]:
    """Return the row that finds each compound, or −1, and the best cosine that each row reaches.

    A row reaches the compounds within one modulation and 0.12 s. It finds one of them, one to one,
    with a cosine of 0.8 on the square roots.
    """
    true_s, found_s = ((t.rt1_min * 60 + t.rt2_s).to_numpy() for t in (truth, table))
    apart_s = found_s - true_s[:, None]
    steps = np.rint(apart_s / PERIOD_S)
    is_near = (np.abs(steps) <= 1) & (np.abs(apart_s - steps * PERIOD_S) <= 0.12)
    cosine = np.sqrt(true_spectra) @ np.sqrt(spectra.clip(0)).T * is_near
    compounds, rows = linear_sum_assignment(np.where(cosine >= 0.8, -cosine, 0))
    is_found = cosine[compounds, rows] >= 0.8
    row_of = np.full(len(truth), -1)
    row_of[compounds[is_found]] = rows[is_found]
    return row_of, cosine.max(axis=0, initial=0)


def score(extract: Extract, table: pd.DataFrame, spectra: Sequence[Spectrum]) -> dict[str, float]:
    """Return the shares of clear compounds found and of false rows, and the volumes' errors."""
    truth = extract.truth
    row_of, reached = matches(truth, extract.spectra, table, on_channels(spectra))
    found, rows = truth[row_of >= 0], table.iloc[row_of[row_of >= 0]]
    errors = np.abs(rows.volume.to_numpy() - found.volume.to_numpy())
    relative = (errors / found.volume)[found.clearness >= 2 * CLEAR_FROM]
    return {
        "clear": int((truth.clearness >= CLEAR_FROM).sum()),
        "rows": len(table),
        "found": float((row_of >= 0)[truth.clearness >= CLEAR_FROM].mean()),
        "false": float((reached < 0.5).mean()),
        "median_error": float(relative.median()),
        "high_error": float(relative.quantile(0.9)),
        "within_2_sd": float((errors <= 2 * rows.volume_sd.to_numpy()).mean()),
    }
