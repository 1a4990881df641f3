"""The floor: the level of the emptiest part of each modulation."""

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.processing.blocks import least_of_three
from napari_gcxgc.processing.noise import least_noise, rough_noise
from napari_gcxgc.processing.sampling import Sampling, bridged

# The emptiest part of a modulation is this percentile. The floor is its median over so many.
_EMPTY_PERCENT, _MODULATIONS = 12, 9
# Mean shift weighs the parts by a Gaussian of this many deviations. This weight holds it at 0.
_SHIFT_DEVIATIONS, _SHIFT_PRIOR = 1.5, 1e-3


def estimate_floor(chrom: Chromatogram, signal: Floats | None = None) -> Floats:
    """Return the floor under each point of `run.clock.grid_s`.

    `signal` lies on that grid too; the default is the run's total signal.
    """
    values = chrom.run.clock.on_grid(chrom.run.signal) if signal is None else signal
    sampling = Sampling.of(chrom)
    values = np.ascontiguousarray(values, dtype=np.float64)
    noise = rough_noise(values, sampling, least_noise(values, sampling))
    return floor_under(lower_envelope(values, noise, sampling), sampling)


def floor_under(envelope: Floats, sampling: Sampling) -> Floats:
    """Return the floor of each scan. A peak that fills a few whole modulations does not lift it."""
    levels = envelope.reshape(-1, sampling.parts).mean(axis=1)
    return sampling.per_scan(ndimage.median_filter(levels, _MODULATIONS, mode="nearest"))


def lower_envelope(signal: Floats, noise: Floats, sampling: Sampling) -> Floats:
    """Return the level of the emptiest parts within one period of each part.

    A low and then a high running percentile make a soft morphological opening,
    which follows a solvent's steep tail exactly and is not drawn down by a valve's brief dip.
    It runs along the bottom of the noise; mean shift (Fukunaga and Hostetler 1975) moves it to
    the middle.
    """
    means, parts = sampling.means(signal), sampling.parts
    known = np.flatnonzero(~np.isnan(means))
    if not known.size:
        return np.zeros(means.size)
    values, size = means[known], parts | 1
    low = ndimage.percentile_filter(values, _EMPTY_PERCENT, size, mode="nearest")
    opened = ndimage.percentile_filter(low, 100 - _EMPTY_PERCENT, size, mode="nearest")
    opened = ndimage.uniform_filter1d(opened, size // 2 | 1, mode="nearest")
    width = _SHIFT_DEVIATIONS * np.repeat(noise, parts)[known] / np.sqrt(sampling.period / parts)
    above, shift = values - opened, np.zeros(known.size)
    for turn in range(3):
        weight = np.exp(-0.5 * ((above - shift).clip(-9 * width, 9 * width) / width) ** 2)
        if turn == 2:
            # The parts beside a peak hold its faint flanks.
            weight = least_of_three(weight)
        total, count = (ndimage.uniform_filter1d(v, 2 * size + 1) for v in (weight * above, weight))
        shift = total / (count + _SHIFT_PRIOR)
    envelope = np.full(means.size, np.nan)
    envelope[known] = opened + shift
    return bridged(envelope)
