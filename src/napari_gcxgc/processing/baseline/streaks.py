"""What stays from one modulation to the next: bleed, solvent tails and humps.

Along the slopes, a straight line is fitted to the lowest, steady part of the signal. In a dense
band of compounds that part is not steady, since it consists of their flanks, and stays with them.

The trace is never resampled. It is cut into lines of a whole number of scans, and what that
differs from the period becomes part of the streaks' slope.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.processing.baseline.steady_line import fit_steady_lines
from napari_gcxgc.processing.baseline.streak_slopes import (
    ABSENT,
    KNOT_MODULATIONS,
    gather_along_slopes,
    spread_along_slopes,
    streak_slopes,
)
from napari_gcxgc.processing.noise import row_quantiles
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.processing.smoothing import blur_pair
from napari_gcxgc.processing.widths import Widths

# A line is fitted over this many modulations to each side, or a multiple for very broad peaks.
_REACH_MODULATIONS, _REACH_SIGMAS = 20, 6
# A level whose scatter is this share of it counts half as background.
_STEADY_SHARE = 0.18
# A streak's height jitters by this share, and its place by this many scans, at most.
_HEIGHT_JITTER, _PLACE_JITTER_SCANS = 0.04, 0.2
_END_SD_SHARE = 0.2
_THREADS = 2


def steady_streaks(
    signal: Floats, noise: Floats, sampling: Sampling, widths: Widths
) -> tuple[Floats, Floats]:
    """Return for each scan the steady part of a signal above its envelope, and its jitter.

    `noise` has one value a modulation. The jitter is a standard deviation, without the noise.
    """
    unit, rows = float(np.mean(noise)), round(sampling.period)
    before = sampling.first_scan % (KNOT_MODULATIONS * rows)
    knots = (before + signal.size) // (KNOT_MODULATIONS * rows) + 2
    image = np.full(((knots - 1) * KNOT_MODULATIONS + 1, rows), np.nan, dtype=np.float32)
    recorded = slice(before, before + signal.size)
    np.multiply(signal, 1 / unit, out=image.ravel()[recorded], where=~sampling.missing)
    slopes = streak_slopes(image, widths.sigma2_scans, sampling.period - rows)

    modulations = (np.arange(knots) * KNOT_MODULATIONS - before // rows).clip(0, noise.size - 1)
    stride = max(round(_REACH_SIGMAS * widths.sigma1_modulations / _REACH_MODULATIONS), 1)
    level, scatter = np.empty((2, knots, rows), dtype=np.float32)
    absent = np.empty((knots, 1), dtype=np.float32)

    def fit(first: int) -> None:
        for knot in range(first, knots, _THREADS):
            samples = gather_along_slopes(image, slopes, knot, _REACH_MODULATIONS, stride)
            level[knot], scatter[knot] = fit_steady_lines(samples, noise[modulations[knot]] / unit)
            absent[knot] = np.count_nonzero(samples == ABSENT) / samples.size

    _on_threads(fit)

    # What scatters in all rows alike is noise and residual drift.
    common = row_quantiles(scatter, 0.25)[:, None]
    variance = np.maximum(scatter**2 - 2 * common**2, 0)
    unexplained = np.sqrt(np.maximum(variance - _shift_scatter(level) ** 2, 0))
    level *= _steadiness(np.abs(level) + 2 * common, unexplained, widths.sigma2_scans)
    # At an end of the run the line is extrapolated, and misses a solvent's bending tail.
    jitter = _jitter(level, np.sqrt(variance)) + _END_SD_SHARE * absent**2 * np.abs(level)
    images = np.zeros((2, *image.shape), np.float32)

    def spread(half: int) -> None:
        first, last = (part * (knots - 1) // _THREADS for part in (half, half + 1))
        held, lines = (
            slice(first, last + 1),
            slice(first * KNOT_MODULATIONS, last * KNOT_MODULATIONS),
        )
        spread_along_slopes(
            unit * level[held], unit * jitter[held], slopes[lines], *images[:, lines]
        )

    _on_threads(spread)
    return images[0].ravel()[recorded], images[1].ravel()[recorded]


def _on_threads(work: Callable[[int], None]) -> None:
    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(work, range(_THREADS)))


def _shift_scatter(level: Floats) -> Floats:
    """Return by how much a level changes when its streak moves by the most that it jitters."""
    steepness = np.abs(np.roll(level, 1, axis=1) - np.roll(level, -1, axis=1)) / 2
    return _PLACE_JITTER_SCANS * ndimage.maximum_filter1d(steepness, 3, mode="wrap")


def _steadiness(level: Floats, scatter: Floats, sigma2_rows: float) -> Floats:
    """Return 1 / (1 + (scatter / level / steady share)⁶), both pooled over the surroundings."""
    level, scatter = (
        ndimage.gaussian_filter1d(values, 1.2, 0, output=np.float64, mode="nearest", truncate=2.5)
        for values in (level, scatter)
    )
    blur_pair(level.ravel(), scatter.ravel(), 2.5 * sigma2_rows)
    unsteady = np.minimum(scatter / (_STEADY_SHARE * level), 100)
    return 1 / (1 + np.square(unsteady * unsteady * unsteady))


def _jitter(level: Floats, scatter: Floats) -> Floats:
    """Return as much of the scatter as a small change in a streak's height or place explains.

    Anything more is made by compounds. Even a perfectly steady streak is not subtracted exactly,
    so a part of that limit always counts. The scatter was measured on the lower side only.
    """
    most = _HEIGHT_JITTER * np.abs(level) + _shift_scatter(level)
    return np.clip(1.4 * scatter, 0.2 * most, most)
