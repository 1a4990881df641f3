"""A compound's own signal, scan by scan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Profile:
    """The signal of one compound, summed over its ions. Others may share its scans.

    Attributes
    ----------
    scans, values
        Ascending points of the detection trace, and the signal there, which is above zero.
    noise
        The standard deviation of the noise in its own ions, on the scale of `values`.
    selective_ion, selectivity, note
        As in `Component`.
    """

    scans: Ints
    values: Floats
    noise: float
    selective_ion: float = np.nan
    selectivity: float = np.nan
    note: str = ""

    def at(self, scans: Ints) -> Floats:
        """Return the signal in any scans."""
        place = self.scans.searchsorted(scans).clip(max=self.scans.size - 1)
        return np.where(self.scans[place] == scans, self.values[place], 0.0)

    def part(self, shares: Floats) -> "Profile":
        """Return a share, from 0 to 1, of each value."""
        kept = shares > 0
        return replace(self, scans=self.scans[kept], values=(self.values * shares)[kept])

    @cached_property
    def width_and_tailing(self) -> tuple[float, float]:
        """The tallest slice's half-height width in scans, and its back over its front at 10 %."""
        top = int(self.values.argmax())
        lag = self.scans - np.arange(self.scans.size)
        first, stop = lag.searchsorted([lag[top], lag[top] + 1])
        values = np.concatenate([[0.0], self.values[first:stop], [0.0]])
        top += 1 - int(first)
        shift, height = vertex(*values[top - 1 : top + 2])

        def reach(share: float, step: int) -> float:
            outward, level = values[top::step], share * height
            below = int((outward <= level).argmax())
            inner, outer = outward[below - 1 : below + 1]
            return float(below - (level - outer) / (inner - outer) - step * shift)

        return reach(0.5, -1) + reach(0.5, 1), reach(0.1, 1) / reach(0.1, -1)


def vertex(before: float, top: float, after: float) -> tuple[float, float]:
    """Return the shift in scans and the height of the parabola through a maximum and its sides."""
    bend = 2 * top - before - after
    shift = (after - before) / (2 * bend) if bend > 0 and min(before, after) > 0 else 0.0
    return shift, top + shift * (after - before) / 4
