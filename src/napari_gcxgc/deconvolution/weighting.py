"""A region before it is fitted: the channels that hold a peak, their noise, and the peak width."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.noise import Noise, filtered_rows, measure_noise, storage_limit
from napari_gcxgc.model.arrays import Floats, Ints

# A channel holds a peak if a mean of this many scans stands out by this many standard errors.
_BLOCK_SCANS, _PEAK_SIGMAS = 6, 4.5
# The best channels are kept even if they fail that test, as those of a peak one scan wide do.
_LEAST_ACTIVE = 30
# A baseline lies at about this quantile of a channel's block means.
_QUIET_QUANTILE = 0.25
# Data are signed if more than this share of them is this many standard deviations below zero.
_NEGATIVE_SHARE, _NEGATIVE_SIGMAS = 0.005, 5.0
# The narrower peaks are those of this share of the channels.
_NARROW_QUANTILE = 0.3
_HALF_HEIGHT_SIGMAS = np.sqrt(8 * np.log(2))


@dataclass(frozen=True)
class Limits:
    """The smallest values that a file stores, if it writes zeros for the rest, and the largest."""

    storage: float
    ceiling: float


@dataclass(frozen=True, eq=False)
class Weighted:
    """A region with its noise.

    Attributes
    ----------
    x
        Scans × channels.
    scatter
        Each channel's variance from one scan to the next.
    active
        The channels that hold a peak. The others would only add noise to the count.
    signal, quiet_level, noise
        Of the active channels: their values, roughly their baseline, and their noise.
    ceiling
        The largest value of the whole run. Values far below it are not saturated.
    """

    x: Floats
    layout: Layout
    scatter: Floats
    active: Ints
    signal: Floats
    quiet_level: Floats
    noise: Noise
    ceiling: float

    @cached_property
    def _active_variance(self) -> Floats:
        return self.noise.variance(smoothed(self.signal))

    @cached_property
    def variance(self) -> Floats:
        """The variance of every value, scans × channels."""
        variance = np.tile(self.quiet_variance, (len(self.x), 1))
        variance[:, self.active] = self._active_variance
        return variance

    @cached_property
    def quiet_variance(self) -> Floats:
        """The variance of each channel where it has little signal."""
        variance = np.maximum(self.scatter, self.noise.terms[0])
        variance[self.active] = self.noise.variance(self.quiet_level)
        return variance

    @cached_property
    def _balance(self) -> tuple[Floats, Floats]:
        return balancing_weights(self._active_variance)

    @property
    def row_weights(self) -> Floats:
        return self._balance[0]

    @cached_property
    def balanced(self) -> Floats:
        """The active channels, scaled by `row_weights` and by channel to a noise of 1."""
        return self.signal * self.row_weights[:, None] * self._balance[1]

    @cached_property
    def is_signed(self) -> bool:
        return is_signed(self.signal, self.noise)

    def _width_scans(self, signal: Floats, quantile: float, *, by_steeper_side: bool) -> int:
        """Return a quantile of the widths at half height of each channel's tallest peak."""
        above = np.abs(signal - self.quiet_level) if self.is_signed else signal - self.quiet_level
        tops, heights, stretch = above.argmax(axis=0), above.max(axis=0), self.layout.stretch
        scans = np.arange(len(above))[:, None]
        is_low = (above < heights / 2) | (stretch[:, None] != stretch[tops])
        before = np.where(is_low & (scans < tops), scans, -1).max(axis=0)
        after = np.where(is_low & (scans > tops), scans, len(above)).min(axis=0)
        snr = heights / np.sqrt(self.noise.variance(self.quiet_level))
        votes = np.log(np.maximum(snr / _PEAK_SIGMAS, 1)) ** 2 + np.finfo(float).eps
        widths = 2 * np.minimum(after - tops, tops - before) if by_steeper_side else after - before
        return int(np.quantile(widths - 1, quantile, weights=votes, method="inverted_cdf"))

    @cached_property
    def sigma_scans(self) -> float:
        """The typical σ of a peak in the second dimension."""
        # An isomer next to a peak widens only one of its sides.
        width = self._width_scans(smoothed(self.signal, 2), 0.5, by_steeper_side=True)
        return max((width + 1) / _HALF_HEIGHT_SIGMAS, 1.0)

    @cached_property
    def narrow_scans(self) -> int:
        """The scans at half height of the narrower peaks."""
        return self._width_scans(self.signal, _NARROW_QUANTILE, by_steeper_side=False)


def smoothed(x: Floats, order: int = 4) -> Floats:
    """Return a binomial running mean over the scans."""
    return filtered_rows(x, np.arange(len(x)), np.poly(-np.ones(order)) / 2**order)


def is_signed(x: Floats, noise: Noise) -> bool:
    """Whether values go below zero by more than their noise, as absorbances can."""
    lowest = -_NEGATIVE_SIGMAS * np.sqrt(noise.variance(np.zeros(x.shape[1])))
    return bool((x < lowest).mean() > _NEGATIVE_SHARE)


def weigh(x: Floats, layout: Layout, limits: Limits | None = None) -> Weighted:
    """Find the channels of scans × channels that hold a peak, and measure their noise."""
    steps = x[1::2] - x[:-1:2]
    scatter = np.einsum("ij,ij->j", steps, steps) / (2 * len(steps))
    half = min(_BLOCK_SCANS // 2, len(x) // 4)
    halves = x[: len(x) // half * half].reshape(-1, half, x.shape[1]).sum(axis=1)
    mean = halves.mean(axis=0)
    # Both halves of a block must stand out, which a spike or a stray count does not.
    highest = np.minimum(halves[1:], halves[:-1]).max(axis=0)
    lowest = np.maximum(halves[1:], halves[:-1]).min(axis=0)
    z = np.maximum(highest - mean, mean - lowest) / np.sqrt(
        scatter * half / 2 + np.finfo(float).tiny
    )
    count = max(int((z > _PEAK_SIGMAS).sum()), _LEAST_ACTIVE)
    active = np.sort(np.argsort(-z, kind="stable")[:count])
    signal = x.take(active, axis=1)
    quiet = np.sort(halves[:, active], axis=0)[int(_QUIET_QUANTILE * len(halves))] / half
    limits = limits or Limits(storage_limit(signal), float(signal.max()))
    noise = measure_noise(signal, layout.stretch, limits.storage)
    return Weighted(x, layout, scatter, active, signal, quiet, noise, limits.ceiling)


def balancing_weights(variance: Floats) -> tuple[Floats, Floats]:
    """Return factors for rows and channels that make the mean variance of each of them 1.

    Scaling both ways keeps the data bilinear, and gives noise the singular values of white noise.
    """
    rows = np.ones(variance.shape[0])
    for _ in range(4):
        channels = rows.size / (rows @ variance)
        rows = channels.size / (variance @ channels)
    return np.sqrt(rows), np.sqrt(channels)
