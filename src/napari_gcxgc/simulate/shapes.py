"""The shape of one simulated compound."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import retention_times


@dataclass(frozen=True)
class Elution:
    """A Gaussian in the first dimension, cut into tailing Gaussians in the second.

    Attributes
    ----------
    rt1_s
        The centre in the first dimension. Each modulation takes what elutes within half a
        period of its start.
    rt2_s
        The time of the second-dimension maximum. Beyond the period, the peak wraps around.
    tail_s
        The time constant of the exponential tail.
    drift_s
        How much later the peak comes in each further modulation; negative in a heated oven.
    """

    rt1_s: float
    rt2_s: float
    volume: float
    sigma1_s: float
    sigma2_s: float
    tail_s: float = 0.0
    drift_s: float = 0.0

    def sample(self, times_s: Floats, period_s: float) -> tuple[Ints, Floats]:
        """Return the scans that the compound reaches, and its signal in each."""
        starts_s, shares = self._modulations(period_s)
        mode_s, _ = self._mode()
        centres_s = self._apexes_s(starts_s, period_s) - mode_s
        first = np.searchsorted(times_s, centres_s - 6 * self.sigma2_s)
        last = np.searchsorted(times_s, centres_s + 6 * self.sigma2_s + 14 * self.tail_s)
        scans = np.concatenate([np.arange(a, b) for a, b in zip(first, last, strict=True)])
        cut = np.repeat(np.arange(starts_s.size), last - first)
        values = self.volume * shares[cut] * self._density(times_s[scans] - centres_s[cut])
        distinct, position = np.unique(scans, return_inverse=True)
        return distinct, np.bincount(position, values, distinct.size).astype(np.float64)

    def apex(self, period_s: float) -> tuple[float, float]:
        """Return the time since injection and the height of the highest point."""
        starts_s, shares = self._modulations(period_s)
        top = shares.argmax()
        height = self.volume * shares[top] * self._mode()[1]
        return float(self._apexes_s(starts_s, period_s)[top]), float(height)

    def _modulations(self, period_s: float) -> tuple[Floats, Floats]:
        reach = int(np.ceil(5.5 * self.sigma1_s / period_s))
        starts_s = period_s * (round(self.rt1_s / period_s) + np.arange(-reach, reach + 1))
        edges_s = np.append(starts_s, starts_s[-1] + period_s) - period_s / 2
        return starts_s, np.diff(ndtr((edges_s - self.rt1_s) / self.sigma1_s))

    def _apexes_s(self, starts_s: Floats, period_s: float) -> Floats:
        return starts_s + self.rt2_s + self.drift_s * (starts_s - self.rt1_s) / period_s

    def _mode(self) -> tuple[float, float]:
        offsets_s = np.linspace(0, 3 * self.sigma2_s, 301)
        density = self._density(offsets_s)
        return float(offsets_s[density.argmax()]), float(density.max())

    def _density(self, offset_s: Floats) -> Floats:
        z = offset_s / self.sigma2_s
        if self.tail_s < 0.01 * self.sigma2_s:
            return np.exp(-z * z / 2) / (self.sigma2_s * np.sqrt(2 * np.pi))
        ratio = self.sigma2_s / self.tail_s
        return np.exp(ratio * (ratio / 2 - z) + log_ndtr(z - ratio)) / self.tail_s


def total_signal(elutions: list[Elution], times_s: Floats, period_s: float) -> Floats:
    """Return the noise-free sum of the compounds in each scan."""
    signal = np.zeros(times_s.size)
    for elution in elutions:
        scans, values = elution.sample(times_s, period_s)
        signal[scans] += values
    return signal


def streak(times_s: Floats, period_s: float, rt2_s: float, sigma2_s: float) -> Floats:
    """Return a band of column bleed of height 1, which every modulation releases."""
    offset_s = (times_s - rt2_s + period_s / 2) % period_s - period_s / 2
    return np.exp(-0.5 * (offset_s / sigma2_s) ** 2)


def truth_table(elutions: list[Elution], period_s: float, noise: float) -> pd.DataFrame:
    """Return the true peak table at phase 0, one row a compound in the order given."""
    apex_s, height = np.array([elution.apex(period_s) for elution in elutions]).reshape(-1, 2).T
    rt1_min, rt2_s = retention_times(apex_s, period_s, 0.0)
    return pd.DataFrame(
        {
            "rt1_min": rt1_min,
            "rt2_s": rt2_s,
            "height": height,
            "volume": [elution.volume for elution in elutions],
            "snr": height / noise,
        }
    )
