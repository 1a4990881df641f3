"""Single-channel runs with a known answer."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.run import Run
from napari_gcxgc.simulate.shapes import Elution, streak, total_signal, truth_table

NOISE = 1.0
"""The standard deviation of the baseline's noise."""

_VARIANCE_PER_SIGNAL = 0.02


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated run with its true period, compounds and peak table."""

    run: Run
    period_s: float
    elutions: list[Elution]
    truth: pd.DataFrame


def scan_times(duration_min: float, rate_hz: float, start_s: float) -> Floats:
    """Return evenly spaced scan times in seconds since injection."""
    return start_s + np.arange(round(duration_min * 60 * rate_hz)) / rate_hz


def render_trace(
    elutions: list[Elution],
    times_s: Floats,
    period_s: float,
    rng: np.random.Generator,
    *,
    bleed: bool = True,
) -> Simulation:
    """Add baseline drift, two bleed streaks and noise that grows with the signal."""
    along = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
    signal = total_signal(elutions, times_s, period_s)
    if bleed:
        for rt2_s, height in ((rng.uniform(0.1, 0.2), 25.0), (rng.uniform(0.25, 0.35), 8.0)):
            band = streak(times_s, period_s, rt2_s * period_s, 0.05)
            signal += NOISE * height * (0.4 + along) * band
    spread = np.sqrt(NOISE**2 + _VARIANCE_PER_SIGNAL * signal)
    drift = 100 + 60 * along**2 + 12 * np.sin(7 * along + rng.uniform(0, 2 * np.pi))
    run = Run(times_s, signal + drift + rng.normal(0, spread), signal_unit="pA")
    return Simulation(run, period_s, elutions, truth_table(elutions, period_s, NOISE))


def scatter(
    rng: np.random.Generator,
    count: int,
    times_s: Floats,
    period_s: float,
    *,
    apart_sigmas: float = 5.0,
    snr: tuple[float, float] = (10.0, 10_000.0),
) -> list[Elution]:
    """Place tailing, drifting peaks at random.

    Distance is Euclidean in standard deviations, tail included, of the wider of two peaks.
    """
    placed = np.empty((count, 4))
    elutions: list[Elution] = []
    margin_s = 5 * period_s
    attempts = 200 * count if times_s[-1] - times_s[0] > 2 * margin_s else 0
    for _ in range(attempts):
        sigma2_s = rng.uniform(0.03, 0.06)
        unit = Elution(
            rt1_s=rng.uniform(times_s[0] + margin_s, times_s[-1] - margin_s),
            rt2_s=rng.uniform(0, period_s),
            volume=1.0,
            sigma1_s=rng.uniform(0.5, 1.0) * period_s,
            sigma2_s=sigma2_s,
            tail_s=rng.uniform(0, 1.2) * sigma2_s,
            drift_s=-rng.uniform(0, 0.6) * sigma2_s,
        )
        width2_s = np.hypot(sigma2_s, unit.tail_s)
        rt1_s, rt2_s, sigma1_s, others2_s = placed[: len(elutions)].T
        wraps = np.rint((rt2_s - unit.rt2_s) / period_s)
        first = (rt1_s + wraps * period_s - unit.rt1_s) / np.maximum(sigma1_s, unit.sigma1_s)
        second = (rt2_s - wraps * period_s - unit.rt2_s) / np.maximum(others2_s, width2_s)
        if (first * first + second * second >= apart_sigmas**2).all():
            height = NOISE * np.exp(rng.uniform(*np.log(snr)))
            placed[len(elutions)] = unit.rt1_s, unit.rt2_s, unit.sigma1_s, width2_s
            elutions.append(replace(unit, volume=height / unit.apex(period_s)[1]))
            if len(elutions) == count:
                break
    if len(elutions) < count:
        raise GcxgcError(f"{count} separate peaks do not fit into a run this short.")
    return sorted(elutions, key=lambda elution: elution.rt1_s)
