"""The noise of each value of a region, measured from the region itself."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.numerics.nnls import solve_normal

# Differences of this order leave almost nothing of a peak that is a few scans wide.
_ORDER = 6
# No detector is linear over more, and noise-free data need a scale too.
_DYNAMIC_RANGE = 1e5
_OCTAVES = 30
# No gain varies by a larger share. What looks so is the edge of a very sharp band.
_MOST_GAIN_NOISE = 0.1
# A channel is noisier than the others if it exceeds them by this many standard errors.
_EXCESS_SIGMAS = 4.0
# The variance of a mean of n squared differences, which overlap, is about this over n.
_DIFFERENCE_SCATTER = 4.5
# E√|z| of a standard normal z. Means of roots heed spikes and narrow peaks less than squares do.
_MEAN_ROOT = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi)
# Scans are filtered if those this far apart show this many times the variance of neighbours.
_FILTER_SCANS, _FILTERED_FROM = 2, 3.0
# That variance is judged at this quantile of the squared differences, which peaks do not reach.
_QUIET_QUANTILE = 0.25
# Where more than this share of the values is exactly zero, small ones were not stored.
_SPARSE_FROM_SHARE = 0.1
# This quantile of the values beside those zeros then stands for the smallest signal that is seen.
_LIMIT_QUANTILE = 0.75
# Up to so many zeros between values of so many times that limit are lost values, not small ones.
_LONGEST_DROPOUT, _DROPOUT_LIMITS = 6, 6.0


@dataclass(frozen=True, eq=False)
class Noise:
    """variance = (a + b·μ + c·μ²) × excess at the signal μ: amplifier, counting and gain noise.

    Attributes
    ----------
    terms
        a, b and c.
    excess
        For each channel, 1 or more: lamp edges and air are noisier than their signal explains.
    limit
        The size of the small values in a file that stores zeros for the smallest; otherwise 0.
    """

    terms: Floats
    excess: Floats
    limit: float

    def variance(self, level: Floats) -> Floats:
        """Return the variance at signals whose last axis is the channels."""
        level = np.abs(level)
        return (self.terms[0] + level * (self.terms[1] + level * self.terms[2])) * self.excess


def storage_limit(x: Floats) -> float:
    """Return the size of the smallest values seen, if smaller ones are stored as zeros; else 0."""
    is_zero = x == 0
    beside = np.abs(x[1:] + x[:-1])[is_zero[1:] != is_zero[:-1]]
    is_sparse = beside.size and is_zero.mean() > _SPARSE_FROM_SHARE
    return float(np.quantile(beside, _LIMIT_QUANTILE)) if is_sparse else 0.0


def lost_values(x: Floats, limit: float) -> Bools:
    """Tell which zeros interrupt a peak: centroiding can lose an ion that is too strong."""
    is_lost = np.zeros(x.shape, dtype=bool)
    if not limit:
        return is_lost
    is_tall = x > _DROPOUT_LIMITS * limit
    scans, channels = np.divmod(np.flatnonzero(is_tall[:-1]), x.shape[1])
    for scan, channel in np.column_stack([scans, channels])[x[scans + 1, channels] == 0]:
        gap = int((x[scan + 1 : scan + 2 + _LONGEST_DROPOUT, channel] == 0).argmin())
        is_lost[scan + 1 : scan + 1 + gap, channel] = is_tall[scan + 1 + gap, channel]
    return is_lost


def measure_noise(
    x: Floats,
    stretch: Ints,
    limit: float,
    dynamic_range: float = _DYNAMIC_RANGE,
    skips_zeros: bool = False,
) -> Noise:
    """Fit the variance of scans × channels to the differences between neighbouring scans.

    `stretch` labels the rows; differences are taken only between rows of one label. With
    `skips_zeros`, none is taken across a zero: in sparse data those are the sides of narrow peaks.
    """
    for order in range(_ORDER, 0, -2):
        whole = np.flatnonzero(stretch[order:] == stretch[:-order]) + order // 2
        if whole.size > len(x) // 3:
            break
    else:
        order, whole = 2, np.arange(1, len(x) - 1)
    squares, level = _squared_differences(x, whole, order, 1)
    top = float(np.abs(x).max()) or 1.0
    sums = np.zeros((3, _OCTAVES))
    is_used = np.ones((1, 1), dtype=bool)
    if skips_zeros:
        is_used = filtered_rows((x == 0).astype(float), whole, np.ones(order + 1)) == 0
    used = (
        (level, squares)
        if is_used.all() or not is_used.any()
        else (level[is_used][None], squares[is_used][None])
    )
    _sum_by_octave(*used, top / dynamic_range, sums)

    floor = max(top / dynamic_range, limit / 2) ** 2
    terms = _fitted_terms(sums[:, sums[0] > 0], floor)
    squares /= Noise(terms, np.ones(1), limit).variance(level)
    excess = squares.mean(axis=0)
    is_noisier = excess > 1 + _EXCESS_SIGMAS * np.sqrt(_DIFFERENCE_SCATTER / whole.size)
    noise = Noise(terms, np.where(is_noisier, excess, 1.0), limit)
    return noise if limit else _allowing_for_filter(noise, x, whole[:: order + 1], order)


def _squared_differences(x: Floats, rows: Ints, order: int, step: int) -> tuple[Floats, Floats]:
    """Return squared differences between every `step`th scan round some rows, and the levels."""
    weights = np.zeros(order * step + 1)
    weights[::step] = np.poly(np.ones(order))
    squares = filtered_rows(x, rows, weights / np.linalg.norm(weights))
    level = filtered_rows(x, rows, np.abs(weights) / 2**order)
    # What is left of a narrow peak has that peak's spectrum, which noise has not.
    along = np.einsum("ij,ij->i", squares, np.sign(level))
    squares -= level * (along / (np.abs(level).sum(axis=1) + np.finfo(float).tiny))[:, None]
    return np.square(squares, out=squares), np.abs(level, out=level)


def _allowing_for_filter(noise: Noise, x: Floats, rows: Ints, order: int) -> Noise:
    """Where the instrument smooths its scans, the noise shows only between those further apart."""
    squares, level = _squared_differences(x, rows, order, _FILTER_SCANS)
    factor = np.quantile(squares / noise.variance(level), _QUIET_QUANTILE)
    factor /= ndtri((1 + _QUIET_QUANTILE) / 2) ** 2
    return replace(noise, terms=noise.terms * factor) if factor > _FILTERED_FROM else noise


def _fitted_terms(sums: Floats, floor: float) -> Floats:
    """Fit a, b and c to the octaves' variances, each within its own relative error."""
    counts, levels, roots = sums
    powers = (levels / counts) ** np.arange(3)[:, None]
    variances = expected = np.maximum((roots / counts / _MEAN_ROOT) ** 4, floor)
    for _ in range(2):
        # The root keeps the baseline's many values from outvoting the few on the peaks.
        weighted = powers * np.sqrt(counts) / expected**2
        terms = solve_normal(weighted @ powers.T, weighted @ variances[:, None])[:, 0]
        terms[0], terms[2] = max(terms[0], floor), min(terms[2], _MOST_GAIN_NOISE**2)
        expected = terms @ powers
    return terms


@kernel
def _sum_by_octave(level: Floats, squares: Floats, lowest: float, sums: Floats) -> None:
    """Add up counts, levels and roots of differences in bins that double from `lowest` on."""
    for i in range(level.shape[0]):
        for channel in range(level.shape[1]):
            value = level[i, channel]
            octave = min(max(math.frexp(value / lowest)[1], 0), _OCTAVES - 1)
            sums[0, octave] += 1
            sums[1, octave] += value
            sums[2, octave] += math.sqrt(math.sqrt(squares[i, channel]))


def filtered_rows(x: Floats, rows: Ints, weights: Floats) -> Floats:
    """Return the weighted sum of the rows around each of `rows`. The end rows repeat outward."""
    around = (rows[:, None] + np.arange(weights.size) - weights.size // 2).clip(0, len(x) - 1)
    starts = np.arange(rows.size + 1) * weights.size
    return csr_array((np.tile(weights, rows.size), around.ravel(), starts), (rows.size, len(x))) @ x
