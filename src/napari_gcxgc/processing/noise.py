"""The noise of a trace: on the baseline, after smoothing, and how it grows with the signal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import unchecked_kernel
from napari_gcxgc.processing.sampling import Sampling, bridged, first_scan_from

# The noise of a modulation is read from this many scans, and pooled over this many modulations.
_SAMPLES_PER_MODULATION, _POOLED_MODULATIONS = 104, 15
# A modulation is in a burst if it has this many times the usual noise.
_BURST_RATIO = 1.6
# Differences count between these quantiles of their magnitude. Peaks make the larger ones.
_SMALL_QUANTILES = np.linspace(0.1, 0.4, 16)
# The lower quartile of |x| for a standard normal x, and the median of x².
_QUARTILE_OF_MAGNITUDE, _MEDIAN_OF_SQUARE = 0.3186, 0.455
# A misfit of the baseline is no noise, so a part counts for at most this many deviations.
_MISFIT_DEVIATIONS = 3
# No smoothing leaves less than this share of the noise.
_LEAST_SMOOTHED_SHARE = 0.1

# A lone count rises this many times as much as its neighbours spread. In smooth noise fewer than
# 1 scan in 2,000 does, so this share of them shows that counts are recorded.
_LONE_RISE, _LONE_SHARE = 15, 0.003
# The smallest step between scans is this quantile. A signal is rounded if this share of its steps
# is nearer to one of those than to two. The noise is then this share of a step at least.
_SMALLEST_QUANTILE, _ROUNDED_SHARE, _ROUNDING_NOISE = 0.05, 0.2, 0.6
# A signal has noise if this share of its scans differ from the one before.
_CHANGING_SHARE = 0.99

# The noise's growth is measured between these heights, in deviations, given so many scans.
_GROWTH_DEVIATIONS, _FEWEST_GROWTH_SCANS = (4, 200), 50
# A place counts half if its streak jitters by this share, or it slopes and bends by this share.
_STEADY_JITTER, _FLAT_UNEVENNESS = 0.02, 0.4
# No modulation, such as a solvent's, weighs more than this share of its sampled scans.
_MOST_WEIGHT_SHARE = 0.03
# The mean of these quantiles is a median that does not jump.
_MIDDLE_QUANTILES = np.linspace(0.35, 0.65, 15)


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations of the noise.

    Attributes
    ----------
    level
        On the baseline, for each scan.
    smoothed_share
        How much of it the smoothing leaves.
    variance_per_signal
        How much variance each unit of signal above the baseline adds, as in ion counting.
    """

    level: Floats
    smoothed_share: float
    variance_per_signal: float = 0.0


def least_noise(signal: Floats, sampling: Sampling) -> float:
    """Return the least noise to assume: one count, where most scans record none."""
    scans = _sampled_scans(sampling, 2, 24 if sampling.size > 100_000 else 400).ravel()
    scans = scans if sampling.missing[scans].all() else scans[~sampling.missing[scans]]
    first, before, middle, after, last = (signal[scans + step] for step in range(-2, 3))
    around = np.array([first, before, after, last])
    rise, flatness = middle - around.max(axis=0), np.ptp(around, axis=0)
    lone = rise[rise > _LONE_RISE * flatness]
    precision = max(3e-7 * float(np.ptp(middle)), 1e-12 * float(np.abs(middle).max())) or 1.0
    steps = np.abs(middle - before)
    if lone.size >= max(10, _LONE_SHARE * scans.size):
        return float(np.median(lone))
    changes = steps[steps > 0]
    smallest = float(np.quantile(changes, _SMALLEST_QUANTILE)) if changes.size else 0.0
    is_rounded = np.count_nonzero(2 * changes < 3 * smallest) > _ROUNDED_SHARE * changes.size
    if is_rounded or np.median(steps) > precision or changes.size > _CHANGING_SHARE * steps.size:
        return max(_ROUNDING_NOISE * smallest, 1e-5 * precision)
    # No noise at all, as in a computed trace: ignore what the baseline fit itself leaves.
    return 100 * precision


def rough_noise(signal: Floats, sampling: Sampling, least: float) -> Floats:
    """Estimate each modulation's noise from the smaller second differences, which no peak makes.

    It is pooled with that of the modulations around, except in a burst. That is told from a
    crowded modulation by the fourth differences, to which even narrow peaks add little.
    """
    scans = _sampled_scans(sampling, 2, _SAMPLES_PER_MODULATION)
    middle, outer = signal[scans], signal[scans - 2] + signal[scans + 2]
    fourth = outer - 4 * (signal[scans - 1] + signal[scans + 1]) + 6 * middle
    missing = sampling.missing[scans]
    level = np.maximum(_pooled(_deviation((outer - 2 * middle) / np.sqrt(6), missing)), least)
    finest = _deviation(fourth / np.sqrt(70), missing)
    pooled = np.maximum(_pooled(finest), least)
    usual = np.maximum(pooled, finest.mean())
    burst = np.minimum(finest, 2 * (finest - _BURST_RATIO * usual)) * level.mean() / pooled.mean()
    # A burst that fills only part of a modulation does not show in its smaller differences.
    return np.maximum(level, ndimage.maximum_filter1d(burst, 3))


def _deviation(differences: Floats, missing: Bools) -> Floats:
    """Return each row's standard deviation, from its smaller magnitudes."""
    ordered = np.abs(differences, dtype=np.float32)
    ordered[missing] = np.inf
    ordered.sort()
    counted = missing.shape[1] - np.count_nonzero(missing, axis=1)
    ranks = (counted[:, None] * _SMALL_QUANTILES).astype(np.int64)
    spread = np.take_along_axis(ordered, ranks, 1).mean(axis=1, dtype=np.float64)
    return bridged(np.where(counted > 0, spread / _QUARTILE_OF_MAGNITUDE, np.nan))


def _sampled_scans(sampling: Sampling, margin: int, most: int) -> Ints:
    """Return modulations × scans, spread evenly. Beyond its ends the trace is mirrored."""
    within = np.linspace(0, sampling.period, min(most, int(sampling.period)), endpoint=False)
    starts = np.arange(sampling.n_modulations)[:, None] * sampling.period - sampling.lead
    scans = first_scan_from(starts) + within.astype(np.int64)
    last = sampling.size - 1 - 2 * margin
    outside = (scans < margin) | (scans > last + margin)
    scans[outside] = margin + np.abs(last - np.abs(last - np.abs(scans[outside] - margin))).clip(
        0, last
    )
    return scans


def _pooled(values: Floats) -> Floats:
    """Smooth one value a modulation, unmoved by a few that are far off."""
    steady = ndimage.median_filter(bridged(values), _POOLED_MODULATIONS, mode="mirror")
    return ndimage.uniform_filter1d(steady, 2 * _POOLED_MODULATIONS - 1, mode="mirror")


def row_quantiles(values: Floats, share: float) -> Floats:
    """Return np.quantile of each row by sorting, which numpy does several times as quickly."""
    ordered = values.copy()
    ordered.sort()
    place = share * (values.shape[1] - 1)
    below, above = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
    return below + place % 1 * (above - below)


def scatter_below(squares: Floats, counts: Floats | Bools, parts: int) -> Floats:
    """Return for each modulation the root mean square of what lies under the baseline.

    Peaks only add to a signal, so its lower half shows the noise however crowded the run. The
    arguments hold the sum of those squares, and their number, for each part of a modulation.
    """
    squares, counts = squares.reshape(-1, parts), counts.reshape(-1, parts)
    count = counts.sum(axis=1) / 1.0
    count[count == 0] = np.nan
    own = np.sqrt(squares.sum(axis=1) / count)
    for _ in range(3):
        most = (_MISFIT_DEVIATIONS * _pooled(own)[:, None]) ** 2 * counts
        own = np.sqrt(np.minimum(squares, most).sum(axis=1) / count)
    return _pooled(own)


def measure_noise(
    corrected: Floats, smoothed: Floats, ignored: Bools, sampling: Sampling
) -> tuple[Floats, float]:
    """Return the noise of each modulation, and the share of it that smoothing leaves."""
    edges, levels = sampling.edges(sampling.parts), []
    for values in (corrected, smoothed):
        squares, counts = np.empty((2, edges.size - 1))
        _sum_below(values, ignored, edges, squares, counts)
        levels.append(scatter_below(squares, counts, sampling.parts))
    share = (levels[1].sum() + 1e-300) / (levels[0].sum() + 1e-300)
    return levels[0], float(np.clip(share, _LEAST_SMOOTHED_SHARE, 1.0))


@unchecked_kernel
def _sum_below(
    values: Floats, ignored: Bools, edges: Ints, squares: Floats, counts: Floats
) -> None:
    for part in range(squares.size):
        total = count = 0.0
        for scan in range(edges[part], edges[part + 1]):
            below = min(values[scan], 0.0) * (not ignored[scan])
            total += below * below
            count += below < 0
        squares[part], counts[part] = total, count


def variance_per_signal(raised: Floats, jitter: Floats, level: Floats, sampling: Sampling) -> float:
    """Estimate how the variance grows, from fourth differences on the lower parts of peaks.

    `raised` is the signal above its floor, and `level` the noise of each modulation. Places count
    the more the flatter they are, since the differences of a narrow peak show its shape.
    """
    scans = _sampled_scans(sampling, 4, 16 if sampling.size > 200_000 else 160)
    noise = np.broadcast_to(level[:, None], scans.shape)
    lowest, highest = np.multiply(_GROWTH_DEVIATIONS, level.mean())
    chosen = (raised[scans] > lowest) & (raised[scans] < min(highest, raised.max() / 2))
    if np.count_nonzero(chosen) < _FEWEST_GROWTH_SCANS:
        return 0.0
    usual_jitter = _STEADY_JITTER * raised[scans[chosen]] + noise[chosen] / 2
    steady = 1 / (1 + (jitter[scans[chosen]] / usual_jitter) ** 4)
    around, noise = raised[scans[chosen][:, None] + np.arange(-4, 5)], noise[chosen]
    before, height, after = np.maximum(around.reshape(-1, 3, 3).mean(axis=2).T, noise)
    unevenness = (np.abs(before - after) + np.abs(before + after - 2 * height)) / height
    weight = (
        steady * (height / lowest - 1).clip(1e-9, 1) / (1 + (unevenness / _FLAT_UNEVENNESS) ** 4)
    )
    modulation = np.nonzero(chosen)[0]
    weight /= np.maximum(np.bincount(modulation, weight), _MOST_WEIGHT_SHARE * scans.shape[1])[
        modulation
    ]
    squares = (around[:, 2:7] @ np.array([1, -4, 6, -4, 1])) ** 2 / 70
    excess = (squares / _MEDIAN_OF_SQUARE - noise**2) / height
    median = np.quantile(excess, _MIDDLE_QUANTILES, weights=weight, method="inverted_cdf").mean()
    return float(np.clip(median, 0, np.median(noise)))
