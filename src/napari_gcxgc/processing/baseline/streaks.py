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
_STEADY_SHARE = 0.23
# The weight falls with this power, so that most places are clearly one or the other.
_STEADY_POWER = 10
# A third more or less would do as well. What that changes is the standard deviation.
_LIMITS = np.array([1, 2 / 3, 4 / 3], dtype=np.float32)
# A streak's height jitters by this share, and its place by this many scans, at most.
_HEIGHT_JITTER, _PLACE_JITTER_SCANS = 0.04, 0.2
# This share of that always counts, since even a steady streak is not subtracted exactly.
_LEAST_JITTER_SHARE = 0.2
# A level that is fitted from one side only is uncertain by a quarter of this share.
_END_SD_SHARE = 0.2
# This quantile of the rows' scatter is common to all of them.
_COMMON_QUANTILE = 0.25
# Steadiness is pooled over this many knots, and this many σ in the second dimension.
_POOLED_KNOTS, _POOLED_SIGMAS = 1.2, 2.5
_THREADS = 2


def steady_streaks(
    signal: Floats, noise: Floats, sampling: Sampling, widths: Widths
) -> tuple[Floats, Floats, Floats]:
    """Return for each scan the steady part of a signal above its envelope, its jitter and error.

    `noise` has one value a modulation. The jitter is a standard deviation, without the noise. So is
    the error, which comes from the judgement of what is steady, and from how uneven that is.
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
    common = row_quantiles(scatter, _COMMON_QUANTILE)[:, None]
    variance = np.maximum(scatter**2 - 2 * common**2, 0)
    unexplained = np.sqrt(np.maximum(variance - _shift_scatter(level) ** 2, 0))
    unsteadiness = _unsteadiness(np.abs(level) + 2 * common, unexplained, widths.sigma2_scans)
    steady, strict, lenient = (_weight(unsteadiness / limit) for limit in _STEADY_SHARE * _LIMITS)
    judged = level * np.maximum(steady - strict, lenient - steady)
    # A streak that is subtracted may be more uneven than any jitter, as a gradient's ridge is.
    uneven = np.maximum(unexplained - _HEIGHT_JITTER * np.abs(level), 0)
    error = np.sqrt(judged**2 + (steady * uneven) ** 2, dtype=np.float32)
    level *= steady
    # At an end of the run the line is extrapolated, and misses a solvent's bending tail.
    jitter = _jitter(level, np.sqrt(variance)) + _END_SD_SHARE * absent**2 * np.abs(level)
    images = np.zeros((3, *image.shape), np.float32)

    def spread(half: int) -> None:
        first, last = (part * (knots - 1) // _THREADS for part in (half, half + 1))
        held, lines = (
            slice(first, last + 1),
            slice(first * KNOT_MODULATIONS, last * KNOT_MODULATIONS),
        )
        at_knots = (unit * values[held] for values in (level, jitter, error))
        spread_along_slopes(at_knots, slopes[lines], images[:, lines])

    _on_threads(spread)
    level, jitter, error = images.reshape(3, -1)[:, recorded]
    return level, jitter, error


def _on_threads(work: Callable[[int], None]) -> None:
    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(work, range(_THREADS)))


def _shift_scatter(level: Floats) -> Floats:
    """Return by how much a level changes when its streak moves by the most that it jitters."""
    wrapped = np.pad(level, ((0, 0), (2, 2)), mode="wrap")
    steepness = np.abs(wrapped[:, 2:] - wrapped[:, :-2]) / 2
    steepest = np.maximum(np.maximum(steepness[:, :-2], steepness[:, 2:]), steepness[:, 1:-1])
    return _PLACE_JITTER_SCANS * steepest


def _unsteadiness(level: Floats, scatter: Floats, sigma2_rows: float) -> Floats:
    """Return scatter / level, both pooled over the surroundings."""
    level, scatter = (
        ndimage.gaussian_filter1d(
            values, _POOLED_KNOTS, 0, output=np.float64, mode="nearest", truncate=2
        )
        for values in (level, scatter)
    )
    blur_pair(level.ravel(), scatter.ravel(), _POOLED_SIGMAS * sigma2_rows)
    return (scatter / level).astype(np.float32)


def _weight(ratio: Floats) -> Floats:
    # Beyond these limits the weight is 1 or 0 anyway, and the power slow.
    return 1 / (1 + ratio.clip(1 / 10, 10) ** _STEADY_POWER)


def _jitter(level: Floats, scatter: Floats) -> Floats:
    """Return as much of the scatter as a small change in a streak's height or place explains.

    Anything more is made by compounds. The scatter was measured on the lower side only.
    """
    most = _HEIGHT_JITTER * np.abs(level) + _shift_scatter(level)
    return np.clip(np.sqrt(2) * scatter, _LEAST_JITTER_SHARE * most, most)
