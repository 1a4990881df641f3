"""A run folded by its modulation period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.zones import Zone, in_zones

# A scan that lies on a modulation's start must not fall into the one before through rounding.
_EDGE_MODULATIONS = 1e-7
_BLOCK_PIXELS = 65_536


def retention_times(times_s: ArrayLike, period_s: float, phase_s: float) -> tuple[Floats, Floats]:
    """Return `rt1_min` and `rt2_s` for times in seconds since injection."""
    times = np.asarray(times_s, dtype=np.float64)
    start_s = phase_s + period_s * np.floor((times - phase_s) / period_s + _EDGE_MODULATIONS)
    return start_s / 60, np.maximum(times - start_s, 0.0)


def times_at(rt1_min: ArrayLike, rt2_s: ArrayLike, period_s: float, phase_s: float) -> Floats:
    """Return the seconds since injection of points, each taken in the nearest modulation."""
    modulation = np.rint((np.multiply(rt1_min, 60) - phase_s) / period_s)
    return phase_s + modulation * period_s + np.asarray(rt2_s)


def fold_offset(offset: Floats, period: float) -> tuple[Floats, Floats]:
    """Split offsets into the nearest number of periods and the rest, in seconds or in scans."""
    modulations = np.rint(offset / period)
    return modulations, offset - modulations * period


def apex_times_s(time_s: Floats, turn_s: Floats, period_s: float) -> Floats:
    """Return the times nearest to `time_s` that lie whole periods from `turn_s`."""
    return time_s + fold_offset(turn_s - time_s, period_s)[1]


@dataclass(frozen=True, eq=False)
class Chromatogram:
    """A folded run, as `fold` gives it.

    Modulation k starts at ``phase_s + k * period_s`` after injection. Images hold NaN where the
    partial first and last modulations were not recorded.

    Attributes
    ----------
    run : Run
        The run that was folded.
    period_s, phase_s : float
        The modulation period, and the time at which a modulation starts, in seconds.
    exclusions : tuple
        The zones in which nothing is detected or counted.
    rt1_min : ndarray of shape (columns,)
        The start of each modulation, in minutes.
    rt2_s : ndarray of shape (rows,)
        The seconds since the start of the modulation.
    image : ndarray of shape (rows, columns)
        The total ion current or detector signal.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> chrom.period_s
    4.0
    """

    run: Run
    period_s: float
    phase_s: float = 0.0
    exclusions: tuple[Zone, ...] = ()

    @cached_property
    def excluded(self) -> Bools:
        """For each point of `run.clock.grid_s`, whether it lies in an exclusion zone."""
        return in_zones(self.exclusions, self.run.clock.grid_s, self.period_s, self.phase_s)

    @cached_property
    def rt1_min(self) -> Floats:
        """The start of each modulation."""
        (first, last), _ = self.retention_times(self.run.clock.grid_s[[0, -1]])
        count = round((last - first) * 60 / self.period_s) + 1
        return first + np.arange(count) * self.period_s / 60

    @cached_property
    def rt2_s(self) -> Floats:
        """The time since the start of the modulation, for each row."""
        rows = round(self.period_s / self.run.clock.interval_s)
        return np.arange(rows) * (self.period_s / rows)

    @cached_property
    def image(self) -> Floats:
        """The total ion current or detector signal, folded."""
        return self.fold_trace(self.run.clock.on_grid(self.run.signal))

    def ion(
        self,
        mz: float | Sequence[float],
        tolerance: float | None = None,
        *,
        progress: Progress = no_progress,
    ) -> Floats:
        """Return the image of one ion, or of the sum of several.

        Parameters
        ----------
        mz : float or sequence of float
            The m/z values, or the wavelengths in nm.
        tolerance : float, optional
            Take every recorded m/z that is at most this far from an ion. None takes its channel.
        progress : callable, optional
            Called with the fraction done and a few words. It stops the work if it raises.

        Returns
        -------
        ndarray of shape (rows, columns)
            The ions' signal on the axes of `image`.

        Examples
        --------
        >>> chrom.ion(91).shape == chrom.image.shape
        True
        """
        trace = self.run.ion_trace(mz, tolerance, progress=progress)
        return self.fold_trace(self.run.clock.on_grid(trace))

    def fold_trace(self, values: Floats) -> Floats:
        """Fold one value for each scan into an image.

        Parameters
        ----------
        values : ndarray of shape (scans,)
            Values at the even times `run.clock.grid_s`, such as one of `Peaks.parts`.

        Returns
        -------
        ndarray of shape (rows, columns)
            The values on the axes of `image`.

        Examples
        --------
        >>> chrom.fold_trace(chrom.run.clock.grid_s).shape == chrom.image.shape
        True
        """
        clock = self.run.clock
        values = np.ascontiguousarray(values, dtype=np.float64)
        margin_s = clock.interval_s / 2
        first_s, last_s = clock.grid_s[0] - margin_s, clock.grid_s[-1] + margin_s
        folded = np.empty((self.rt1_min.size, self.rt2_s.size))
        lead = (clock.grid_s[0] - 60 * self.rt1_min[0]) / clock.interval_s
        end = lead + values.size * clock.interval_s * self.rt2_s.size / self.period_s
        if max(abs(lead - round(lead)), abs(end - round(lead) - values.size)) < 1e-6:
            # The pixels are the scans themselves.
            folded.fill(np.nan)
            folded.ravel()[round(lead) :][: values.size] = values
            return folded.T
        # In blocks, as the temporaries of a whole run take several times the image's memory.
        step = max(_BLOCK_PIXELS // self.rt2_s.size, 1)
        for start in range(0, len(folded), step):
            times_s = self.rt1_min[start : start + step, None] * 60 + self.rt2_s
            block = np.interp(times_s, clock.grid_s, values)
            block[(times_s < first_s) | (times_s > last_s)] = np.nan
            folded[start : start + step] = block
        return folded.T

    def retention_times(self, times_s: ArrayLike) -> tuple[Floats, Floats]:
        """Return `rt1_min` and `rt2_s` for times in seconds since injection."""
        return retention_times(times_s, self.period_s, self.phase_s)

    def time_at(self, rt1_min: float, rt2_s: float) -> float:
        """Return the seconds since injection of a point, taken in the nearest modulation."""
        return float(times_at(rt1_min, rt2_s, self.period_s, self.phase_s))
