"""Detected peaks, held in seconds since injection so that no phase changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class DetectionTrace:
    """The trace that peaks were found on, with one value for each point of `run.clock.grid_s`.

    Attributes
    ----------
    corrected
        The signal minus the baseline.
    noise
        The standard deviation of the baseline's noise.
    threshold
        The least height above the baseline that counted as a peak (Thr0).
    sigma2_s
        The typical standard deviation of a peak in the second dimension.
    """

    times_s: Floats
    corrected: Floats
    baseline: Floats
    noise: Floats
    threshold: Floats
    sigma2_s: float

    @property
    def interval_s(self) -> float:
        return float((self.times_s[-1] - self.times_s[0]) / (self.times_s.size - 1))


@dataclass(frozen=True, eq=False)
class Peaks1D:
    """1D peaks in order of time, one array element each.

    `height` is above the baseline, `area` is in signal × seconds, and `peak_id` names the
    2D peak that each belongs to.
    """

    apex_s: Floats
    start_s: Floats
    end_s: Floats
    height: Floats
    area: Floats
    peak_id: Ints

    def __len__(self) -> int:
        return self.apex_s.size

    def take(self, which: Ints | Bools) -> "Peaks1D":
        """Return the 1D peaks that an index array or a mask selects."""
        return Peaks1D(*(getattr(self, column.name)[which] for column in fields(self)))

    def joined(self, other: "Peaks1D") -> "Peaks1D":
        """Return these and the other 1D peaks together, in order of time."""
        names = [column.name for column in fields(self)]
        both = Peaks1D(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))
        return both.take(np.argsort(both.apex_s, kind="stable"))


@dataclass(frozen=True, eq=False)
class Peaks:
    """2D peaks: groups of 1D peaks that share an id.

    Attributes
    ----------
    deconvolved
        The spectrum of each peak that came from deconvolution, by id.
    """

    members: Peaks1D
    trace: DetectionTrace
    period_s: float
    phase_s: float = 0.0
    deconvolved: Mapping[int, Spectrum] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.ids.size

    @cached_property
    def ids(self) -> Ints:
        """The ids, ascending: the order of every per-peak array and of the table."""
        return np.unique(self.members.peak_id)

    @cached_property
    def member_rows(self) -> Ints:
        """For each 1D peak, the position of its 2D peak in `ids`."""
        return np.searchsorted(self.ids, self.members.peak_id)

    @cached_property
    def tallest_members(self) -> Ints:
        """For each 2D peak, the index of the 1D peak that holds its apex."""
        order = np.lexsort((-self.members.height, self.member_rows))
        return order[np.searchsorted(self.member_rows[order], np.arange(len(self)))]

    @property
    def apex_s(self) -> Floats:
        """The apex of each 2D peak, in seconds since injection."""
        return self.members.apex_s[self.tallest_members]

    @property
    def volumes(self) -> Floats:
        """The summed areas of each 2D peak, in signal × seconds."""
        return np.bincount(self.member_rows, self.members.area, len(self)).astype(np.float64)

    def at_phase(self, phase_s: float) -> "Peaks":
        """Return the same peaks, with retention times read on a map of another phase."""
        return replace(self, phase_s=phase_s)

    def to_frame(self) -> pd.DataFrame:
        """Return one row a 2D peak, with the columns of peaks.csv."""
        rt1_min, rt2_s = retention_times(self.apex_s, self.period_s, self.phase_s)
        height = self.members.height[self.tallest_members]
        rows, count = self.member_rows, len(self)
        # An edited peak can have two 1D peaks in one modulation; count the modulation once.
        offset = np.rint((self.members.apex_s - self.apex_s[rows]) / self.period_s).astype(int)
        order = np.lexsort((offset, rows))
        is_new = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(offset[order], prepend=0) != 0)
        return pd.DataFrame(
            {
                "id": self.ids,
                "rt1_min": rt1_min,
                "rt2_s": rt2_s,
                "height": height,
                "volume": self.volumes,
                "snr": height / np.interp(self.apex_s, self.trace.times_s, self.trace.noise),
                "n_modulations": np.bincount(rows[order][is_new], minlength=count),
            }
        )
