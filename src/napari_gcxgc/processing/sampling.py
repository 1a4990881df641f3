"""Where the scans of a trace lie among the modulations, and averages over parts of them.

Every grid here is tied to the injection. So a recording that starts later, or a map with another
phase, is cut into the very same parts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.numerics.compiling import unchecked_kernel

# Shorter gaps in a recording are bridged by the clock's straight line.
_LONGEST_BRIDGE_SCANS = 5
_MOST_PARTS = 64
# No round number, so that the rounding of time stamps moves no scan across a place.
_MARGIN_SCANS = 0.0137


@dataclass(frozen=True, eq=False)
class Sampling:
    """An even trace on the modulations.

    Attributes
    ----------
    period
        In scans.
    lead
        How many scans of its first modulation had passed when the trace began.
    first_scan
        The number of its first scan, had the recording begun at the injection.
    missing
        For each scan, whether it lies in an exclusion zone or in a gap of the recording.
    """

    period: float
    lead: float
    first_scan: int
    missing: Bools

    @classmethod
    def of(cls, chrom: Chromatogram) -> "Sampling":
        """Return the sampling of `chrom.run.clock.grid_s`."""
        clock, missing = chrom.run.clock, chrom.excluded
        if not clock.is_even:
            steps_s = np.diff(clock.scan_times_s, append=clock.scan_times_s[-1])
            before = np.searchsorted(clock.scan_times_s, clock.grid_s, side="right") - 1
            missing = missing | (steps_s[before] > _LONGEST_BRIDGE_SCANS * clock.interval_s)
        period = chrom.period_s / clock.interval_s
        first = math.floor(clock.grid_s[0] / chrom.period_s + 1e-7)
        lead = (clock.grid_s[0] - first * chrom.period_s) / clock.interval_s
        return cls(
            period,
            max(lead, 0.0),
            int(first_scan_from(clock.grid_s[0] / clock.interval_s)),
            missing,
        )

    @property
    def size(self) -> int:
        return self.missing.size

    @property
    def n_modulations(self) -> int:
        return math.ceil((self.lead + self.size) / self.period)

    @property
    def parts(self) -> int:
        """Into how many parts `means` cuts a modulation: each has two scans or more."""
        return int(np.clip(self.period // 2, 1, _MOST_PARTS))

    def edges(self, parts: int) -> Ints:
        """Return the first scan of each part of each modulation, and the end of the last."""
        edges = np.arange(self.n_modulations * parts + 1) * (self.period / parts) - self.lead
        return first_scan_from(edges).clip(0, self.size)

    @cached_property
    def _part_edges(self) -> Ints:
        return self.edges(self.parts)

    def means(self, values: Floats) -> Floats:
        """Return the mean of each part, or NaN where it has no scan that counts."""
        means = np.empty(self._part_edges.size - 1)
        _average(values, self.missing, self._part_edges, means)
        return means

    def per_scan(self, values: Floats) -> Floats:
        """Interpolate to every scan values that stand for equal parts of the modulations."""
        step = self.period * self.n_modulations / values.size
        out = np.empty(self.size)
        padded = np.concatenate([values[:1], values, values[-1:], values[-1:]]).astype(np.float64)
        _interpolate(padded, (self.lead + 0.5) / step + 0.5, 1 / step, out)
        return out


def first_scan_from(places: Floats | float) -> Ints:
    """Return the first scan at or after each place."""
    return np.ceil(np.subtract(places, _MARGIN_SCANS)).astype(np.int64)


def bridged(values: Floats) -> Floats:
    """Return the values with straight lines in place of NaN."""
    known = np.flatnonzero(~np.isnan(values))
    if known.size in (0, values.size):
        return np.nan_to_num(values)
    return np.interp(np.arange(values.size), known, values[known])


@unchecked_kernel
def _average(values: Floats, missing: Bools, edges: Ints, means: Floats) -> None:
    for part in range(means.size):
        total = count = 0.0
        # Unsigned indices spare numba the check for negative ones.
        for scan in range(np.uint64(edges[part]), np.uint64(edges[part + 1])):
            if not missing[scan]:
                total += values[scan]
                count += 1
        means[part] = total / count


@unchecked_kernel
def _interpolate(values: Floats, first: float, step: float, out: Floats) -> None:
    start = 0
    for below in range(int(first), values.size - 1):
        stop = min(math.ceil((below + 1 - first) / step), out.size)
        rise = values[below + 1] - values[below]
        value, stretch = values[below] + (first + start * step - below) * rise, out[start:stop]
        for scan in range(stretch.size):
            stretch[scan] = value + scan * (step * rise)
        start = stop
