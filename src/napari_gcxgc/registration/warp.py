"""The map between a run's own retention times and those of the reference.

A modulated run lies on a cylinder. A place on it is its time since injection together with
its `turn_s`, the time since the last whole multiple of the period. Neither depends on the
phase, and nothing jumps at the fold's edge.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import fold_offset

_INVERSION_STEPS = 300
_INVERSION_S = 1e-9


def wrapped(difference_s: Floats, period_s: float) -> Floats:
    """Return second-dimension differences the short way round the cylinder."""
    return fold_offset(difference_s, period_s)[1]


def retention_offsets(
    time_offset_s: Floats, turn_offset_s: Floats, period_s: float
) -> tuple[Floats, Floats]:
    """Return the distance in each dimension between places that differ so in time and turn."""
    second_s = wrapped(turn_offset_s, period_s)
    return time_offset_s - second_s, second_s


@dataclass(frozen=True, eq=False)
class Warp:
    """How much later than in the reference a compound comes in one run.

    Shifts are linear between the nodes, and constant before the first and after the last.

    Attributes
    ----------
    nodes_s
        Evenly spaced times since injection in the reference, at least two.
    shift1_s
        The first-dimension shift at each node.
    shift2_s
        The second-dimension shift: a row a node, and columns spread evenly over one turn.
    """

    period_s: float
    phase_s: float
    nodes_s: Floats
    shift1_s: Floats
    shift2_s: Floats

    @classmethod
    def identity(cls, period_s: float, phase_s: float = 0.0) -> "Warp":
        return cls(period_s, phase_s, np.array([0.0, 1.0]), np.zeros(2), np.zeros((2, 1)))

    def shifts_s(self, time_s: Floats, turn_s: Floats) -> tuple[Floats, Floats]:
        """Return the shift in each dimension at places in the reference."""
        rows, columns = self.shift2_s.shape
        along = np.interp(time_s, self.nodes_s, np.arange(rows))
        row = np.minimum(along.astype(np.intp), rows - 2)
        around = turn_s / self.period_s * columns
        column = np.floor(around).astype(np.intp)
        down, across = along - row, around - column
        left, right = (
            (1 - down) * self.shift2_s[row, side] + down * self.shift2_s[row + 1, side]
            for side in (column % columns, (column + 1) % columns)
        )
        return np.interp(time_s, self.nodes_s, self.shift1_s), (1 - across) * left + across * right

    def forward(self, time_s: Floats, turn_s: Floats) -> tuple[Floats, Floats]:
        """Return where places of the reference lie in the run."""
        first_s, second_s = self.shifts_s(time_s, turn_s)
        return time_s + first_s + second_s, turn_s + second_s

    def backward(self, time_s: Floats, turn_s: Floats) -> tuple[Floats, Floats]:
        """Return where places of the run lie in the reference."""
        guess_time_s, guess_turn_s = time_s, turn_s
        for _ in range(_INVERSION_STEPS):
            at_time_s, at_turn_s = self.forward(guess_time_s, guess_turn_s)
            errors_s = time_s - at_time_s, turn_s - at_turn_s
            if np.abs(errors_s).max(initial=0.0) < _INVERSION_S:
                break
            # Damped, so that it also converges where the run is stretched threefold.
            guess_time_s = guess_time_s + 0.5 * errors_s[0]
            guess_turn_s = guess_turn_s + 0.5 * errors_s[1]
        return guess_time_s, guess_turn_s

    def to_run(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> tuple[Floats, Floats]:
        """Return the run's own retention times for those of the reference.

        `rt1_min` is not rounded to a modulation, and `rt2_s` is not wrapped into the period.
        """
        return self._retention(*self.forward(*self._place(rt1_min, rt2_s)))

    def to_reference(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> tuple[Floats, Floats]:
        """Return the reference's retention times for the run's own. See `to_run`."""
        return self._retention(*self.backward(*self._place(rt1_min, rt2_s)))

    def _place(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> tuple[Floats, Floats]:
        first, second = np.broadcast_arrays(np.asarray(rt1_min, float), np.asarray(rt2_s, float))
        return first * 60 + second, second + self.phase_s

    def _retention(self, time_s: Floats, turn_s: Floats) -> tuple[Floats, Floats]:
        rt2_s = turn_s - self.phase_s
        return (time_s - rt2_s) / 60, rt2_s

    def resample(self, times_s: Floats, values: Floats, reference_times_s: Floats) -> Floats:
        """Return a run's trace at times of the reference, NaN where it was not recorded."""
        first_s, second_s = self.shifts_s(reference_times_s, reference_times_s)
        modulations = first_s / self.period_s
        whole = np.floor(modulations)
        share = modulations - whole
        earlier_s = reference_times_s + second_s + whole * self.period_s
        earlier, later = (
            np.interp(at_s, times_s, values, left=np.nan, right=np.nan)
            for at_s in (earlier_s, earlier_s + self.period_s)
        )
        blended = (1 - share) * earlier + share * later
        return np.where(np.isnan(blended), np.where(share < 0.5, earlier, later), blended)
