"""Feature tables with planted effects, and control runs with spikes."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.design import Design
from napari_gcxgc.simulate.shapes import truth_table
from napari_gcxgc.simulate.study import SimulatedStudy, simulate_study

_HOURS = (0.0, 1, 2, 4, 6, 8, 12, 24)
_DOSE_HOURS = (1.0, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13, 14, 18, 21, 24)


@dataclass(frozen=True, eq=False)
class PlantedStudy:
    """A feature table, its design, and the ids of the features that have an effect."""

    features: pd.DataFrame
    design: Design
    planted: Ints


def planted_study(
    kind: Literal["fisher", "trend", "kinetic", "dose"],
    seed: int = 0,
    *,
    n_features: int = 2000,
    n_planted: int = 20,
    missing: float = 0.0,
    strength: float = 1.0,
) -> PlantedStudy:
    """Simulate volumes over four decades with log-normal scatter of 10 to 30 %.

    A planted feature rises 2- to 4-fold: in one of two groups of 10 runs; over 8 times in each
    of 6 subjects, steadily or as a one-compartment curve; or over 15 times at the lowest of
    3 doses. `strength` scales the rise, and `missing` is the share of cells that are empty.
    """
    rng = np.random.default_rng(seed)
    table = _design_table(kind)
    planted = rng.choice(n_features, n_planted, replace=False)
    scatter = rng.uniform(0.1, 0.3, (n_features, 1))
    volumes = 10 ** rng.uniform(2, 6, (n_features, 1))
    volumes = volumes * np.exp(scatter * rng.standard_normal((n_features, len(table))))
    if "subject" in table:
        subjects, names = pd.factorize(table["subject"])
        volumes *= rng.lognormal(0, 0.4, (n_features, len(names)))[:, subjects]
    for row in planted:
        volumes[row] *= 1 + strength * rng.uniform(1, 3) * _effect(kind, table, rng)
    volumes[rng.random(volumes.shape) < missing] = np.nan
    features = pd.DataFrame(volumes, columns=list(table.index))
    features.insert(0, "id", np.arange(1, n_features + 1))
    features.insert(1, "rt1_min", np.sort(rng.integers(50, 450, n_features)) / 10)
    features.insert(2, "rt2_s", rng.uniform(0.5, 5.5, n_features).round(2))
    return PlantedStudy(features, Design(table, table[[]]), np.sort(planted) + 1)


def _design_table(kind: str) -> pd.DataFrame:
    if kind == "fisher":
        table = pd.DataFrame({"group": ["control"] * 10 + ["treated"] * 10})
    elif kind == "dose":
        table = pd.DataFrame(product(["1", "2", "3"], _DOSE_HOURS), columns=["dose", "time"])
    else:
        table = pd.DataFrame(product("ABCDEF", _HOURS), columns=["subject", "time"])
    return table.set_index(pd.Index([f"run{i + 1:02}" for i in range(len(table))], name="run"))


def _effect(kind: str, table: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """The planted change in each run, 1 at its full size."""
    if kind == "fisher":
        return (table["group"] == rng.choice(["control", "treated"])).to_numpy(dtype=float)
    hours = table["time"].to_numpy()
    if kind == "trend":
        rise = 1 / (1 + (rng.uniform(3, 8) / np.maximum(hours, 1e-9)) ** 2)
        return rise if rng.random() < 0.5 else 1 - rise
    ka, ke = rng.uniform(0.3, 1.2), rng.uniform(0.05, 0.2)
    if kind == "dose":
        ka, size = ka / 2 + 0.1, 0.5 + 0.5 * table["dose"].to_numpy(dtype=float)
    else:
        subjects, names = pd.factorize(table["subject"])
        ka, ke = np.array([[ka], [ke]]) * rng.lognormal(0, 0.15, (2, len(names)))[:, subjects]
        size = 1.0
    curve = np.abs(np.exp(-ke * hours) - np.exp(-ka * hours))
    return size * curve / curve.max()


@dataclass(frozen=True, eq=False)
class SpikedControls:
    """Runs that are unspiked and spiked in turn, their design and the spikes' positions."""

    study: SimulatedStudy
    design: Design
    spikes: pd.DataFrame


def spiked_controls(
    seed: int = 0, *, n_pairs: int = 3, n_spikes: int = 8, duration_min: float = 10.0
) -> SpikedControls:
    """Simulate shifted traces of six compounds a minute, with 3 % scatter within a pair."""
    rng = np.random.default_rng(seed)
    count = round(6 * duration_min)
    study = simulate_study(
        seed,
        n_runs=2 * n_pairs,
        n_compounds=count,
        duration_min=duration_min,
        rate_hz=50.0,
        fold_range=1.0,
        snr=(30.0, 3000.0),
    )
    is_spike = rng.permutation(count) < n_spikes
    amounts = np.repeat(2 ** rng.uniform(-1, 1, (n_pairs, count)), 2, axis=0)
    amounts *= rng.lognormal(0, 0.03, amounts.shape)
    amounts[::2, is_spike] = 0
    runs = [
        [replace(c, volume=c.volume * share) for c, share in zip(run, shares, strict=True) if share]
        for run, shares in zip(study.elutions, amounts, strict=True)
    ]
    table = pd.DataFrame(
        product(map(str, range(1, n_pairs + 1)), ["unspiked", "spiked"]),
        pd.Index([f"run_{index + 1:03}" for index in range(len(runs))], name="run"),
        ["subject", "role"],
    )
    spikes = truth_table(runs[1], study.period_s, 1.0).loc[is_spike, ["rt1_min", "rt2_s"]]
    return SpikedControls(replace(study, elutions=runs), Design(table, table[[]]), spikes)
