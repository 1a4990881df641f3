"""Several runs of the same compounds, shifted and in other amounts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.simulate.shapes import Elution
from napari_gcxgc.simulate.trace import Simulation, render_trace, scan_times, scatter


@dataclass(frozen=True, eq=False)
class SimulatedStudy:
    """The compounds of each run, in the same order in all. Runs are rendered when asked for."""

    elutions: list[list[Elution]]
    times_s: Floats
    period_s: float
    seed: int

    @property
    def volumes(self) -> Floats:
        """The true volumes, compounds × runs."""
        return np.array([[elution.volume for elution in run] for run in self.elutions]).T

    @property
    def runs(self) -> Iterator[Simulation]:
        return map(self.run, range(len(self.elutions)))

    def run(self, index: int) -> Simulation:
        """Render one run, with noise and bleed of its own."""
        noise = np.random.default_rng([self.seed, index])
        return render_trace(self.elutions[index], self.times_s, self.period_s, noise)

    def write(self, folder: str | Path) -> list[Path]:
        """Write the runs as ANDI files, run_001.cdf and so on."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder) / f"run_{index + 1:03}.cdf" for index in range(len(self.elutions))]
        for path, simulation in zip(paths, self.runs, strict=True):
            write_andi(simulation.run, path, title="Simulated")
        return paths


def simulate_study(
    seed: int = 0,
    *,
    n_runs: int = 6,
    n_compounds: int = 150,
    duration_min: float = 20.0,
    rate_hz: float = 100.0,
    period_s: float = 6.0,
    max_shift_s: tuple[float, float] = (15.0, 0.13),
    fold_range: float = 4.0,
    snr: tuple[float, float] = (10.0, 10_000.0),
) -> SimulatedStudy:
    """Simulate single-channel runs whose shifts change smoothly along the run.

    Parameters
    ----------
    max_shift_s
        How far a run may lie from the unshifted compounds, in each dimension.
    fold_range
        The ratio of the largest to the smallest amount that a compound can have.
    snr
        The range of S/N at the middle of those amounts.
    """
    rng = np.random.default_rng(seed)
    times_s = scan_times(duration_min, rate_hz, 301.7)
    inside = (times_s > times_s[0] + max_shift_s[0]) & (times_s < times_s[-1] - max_shift_s[0])
    compounds = scatter(rng, n_compounds, times_s[inside], period_s, snr=snr)
    along = (np.array([compound.rt1_s for compound in compounds]) - times_s[0]) / np.ptp(times_s)
    runs = []
    for _ in range(n_runs):
        first_s, second_s = (limit_s * _wandering(along, rng) for limit_s in max_shift_s)
        factors = fold_range ** rng.uniform(-0.5, 0.5, n_compounds)
        runs.append(
            [
                replace(c, rt1_s=c.rt1_s + shift1, rt2_s=c.rt2_s + shift2, volume=c.volume * factor)
                for c, shift1, shift2, factor in zip(
                    compounds, first_s, second_s, factors, strict=True
                )
            ]
        )
    return SimulatedStudy(runs, times_s, period_s, seed)


def _wandering(along: Floats, rng: np.random.Generator) -> Floats:
    """An offset, a slope and a wave, whose largest size lies between 0.5 and 1."""
    offset, slope, wave = rng.uniform(-1, 1, 3)
    angle = 2 * np.pi * (rng.uniform(0.5, 1.5) * along + rng.uniform())
    curve = offset + slope * (2 * along - 1) + wave * np.sin(angle)
    return curve / np.abs(curve).max() * rng.uniform(0.5, 1.0)
