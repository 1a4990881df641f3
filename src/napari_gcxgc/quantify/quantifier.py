"""Choosing the ion that a compound is quantified by, for targets and study features alike."""

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.registration.warp import retention_offsets

# In summed standard deviations of the two peaks. Further away, a neighbour adds nothing.
_NEIGHBOUR_WIDTHS = 4.0
# Stands for noise, as a share of the base ion, so that a clean but faint ion does not win.
_LEAST_INTERFERENCE = 0.02


def widths_apart(
    row: int, time_s: Floats, turn_s: Floats, sigma1_s: Floats, sigma2_s: Floats, period_s: float
) -> Floats:
    """Return how far compounds lie from one of them, in summed σ, and infinity for that one.

    Places are given as in `registration.warp`.
    """
    first_s, second_s = retention_offsets(time_s - time_s[row], turn_s - turn_s[row], period_s)
    apart = np.hypot(first_s / (sigma1_s + sigma1_s[row]), second_s / (sigma2_s + sigma2_s[row]))
    apart[row] = np.inf
    return apart


def neighbours(
    row: int, time_s: Floats, turn_s: Floats, sigma1_s: Floats, sigma2_s: Floats, period_s: float
) -> tuple[Ints, Floats]:
    """Return the compounds near one of them, and the share of each that disturbs it."""
    apart = widths_apart(row, time_s, turn_s, sigma1_s, sigma2_s, period_s)
    near = np.flatnonzero(apart < _NEIGHBOUR_WIDTHS)
    return near, np.exp(-(apart[near] ** 2) / 2)


def ranked_ions(own: Floats, interference: Floats) -> Ints:
    """Return a spectrum's ions by their ratio of signal to interference, the quantifier first.

    `interference` is the sum of the `neighbours`' spectra, each times its share.
    """
    least = _LEAST_INTERFERENCE * max(float(own.max(initial=0.0)), 1e-300)
    return np.argsort(-own.clip(0) / (interference + least), kind="stable")
