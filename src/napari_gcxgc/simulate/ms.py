"""GC×GC-MS runs with a known answer."""

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.run import ArraySpectra, Run
from napari_gcxgc.simulate.shapes import Elution, truth_table
from napari_gcxgc.simulate.trace import Simulation


def render_ms(
    elutions: list[Elution],
    spectra: Floats,
    channels: Floats,
    times_s: Floats,
    period_s: float,
    rng: np.random.Generator,
    *,
    background: Floats | None = None,
    read_noise: float = 0.0,
) -> Simulation:
    """Count ions for compounds with the given spectra.

    Parameters
    ----------
    spectra
        Compounds × channels, in any scale: an elution's volume is that of its total ion current.
    background
        Expected counts that belong to no compound, scans × channels or one row for all scans.
    read_noise
        The standard deviation of Gaussian noise added to the Poisson counts of every channel.
    """
    expected = np.zeros((times_s.size, channels.size), dtype=np.float32)
    if background is not None:
        expected += background
    variance = float(np.median(expected.sum(axis=1))) + channels.size * read_noise**2
    for elution, spectrum in zip(elutions, spectra, strict=True):
        scans, values = elution.sample(times_s, period_s)
        expected[scans] += np.outer(values, spectrum / spectrum.sum())
    counts = rng.poisson(expected).astype(np.float32)
    if read_noise:
        counts += read_noise * rng.standard_normal(counts.shape, dtype=np.float32)
    signal = counts.sum(axis=1, dtype=np.float64)
    run = Run(times_s, signal, ArraySpectra(channels, counts), signal_unit="counts")
    truth = truth_table(elutions, period_s, max(np.sqrt(variance), 1.0))
    return Simulation(run, period_s, elutions, truth)
