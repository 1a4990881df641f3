"""What a detector does to the signal, and how a fit allows for it.

Values under the storage threshold and saturated values are censored: they say only that the
signal was below or above a limit. A scanning analyser also measures each m/z at its own moment.
Each of these makes one compound's spectrum change along its peak, as if it were two.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from napari_gcxgc.deconvolution.noise import Noise, filtered_rows, lost_values
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import unchecked_kernel

NONLINEARITY = 0.03
"""The share by which any ion may depart from its spectrum without being another compound."""
FEARED_SATURATION = 0.33
"""The share that the tallest value may have lost, until a fit shows how much it has."""
SATURATED_FROM = 0.1
"""The loss of the tallest values from which a compound is called saturated."""

# An ion's top is above the first share of its height, and its flanks are between the other two.
_TALL_SHARE, _FLANK_SHARES = 0.7, (0.05, 0.3)
# What an ion may have lost where small values are not stored, in units of their size.
_LOST_LIMITS = 2.0
# Huber's limit, in standard deviations: a residual beyond it pulls no harder.
_OUTLIER_SIGMAS = 3.0
# A skew or a saturation is believed at this many standard errors.
_BELIEVED_SIGMAS = 3.0
# A skew must also explain this share of what the noise does not.
_SKEW_SHARE = 0.25
# The expected value under the threshold is tabulated at so many signals, up to so many thresholds.
_KNOTS, _TABLE_THRESHOLDS = 256, 8.0


def places_in_range(channels: Floats) -> Floats:
    """Return each channel's place in the m/z range, from 0 to 1."""
    return (channels - channels[0]) / (channels[-1] - channels[0])


@dataclass(frozen=True, eq=False)
class Detector:
    """Scans × channels as they were stored, and what is known of how they were measured.

    Attributes
    ----------
    stretch
        A label for each scan, which changes where scans do not follow on.
    along_range
        The channels' `places_in_range`.
    saturation
        The share by which the tallest values may be too low.
    sweep
        How many scans later the highest m/z is measured than the lowest.
    """

    x: Floats
    stretch: Ints
    along_range: Floats
    noise: Noise
    saturation: float = 0.0
    sweep: float = 0.0

    @cached_property
    def top(self) -> float:
        return float(np.abs(self.x).max()) or 1.0

    @cached_property
    def threshold(self) -> float:
        """The smallest value that is stored, or 0 if there is no such limit."""
        is_stored = self.x != 0
        if not self.noise.limit or not is_stored.any():
            return 0.0
        return max(float(self.x[is_stored].min()), 0.0)

    @cached_property
    def is_lost(self) -> Bools:
        return lost_values(self.x, self.noise.limit)

    @cached_property
    def _stored(self) -> Floats:
        """The values as they were stored, with NaN for those that were lost."""
        return np.where(self.is_lost, np.nan, self.x) if self.is_lost.any() else self.x

    @cached_property
    def _under_threshold(self) -> Floats:
        """E[x | x < T] = μ − σ·φ(z)/Φ(z) with z = (T − μ)/σ, at even steps of μ (Tobit)."""
        level = np.linspace(0, _TABLE_THRESHOLDS * self.threshold, _KNOTS)
        deviation = np.sqrt(np.polynomial.polynomial.polyval(level, self.noise.terms))
        # Counts are whole numbers, so the limit lies between the last stored and the next.
        z = (self.threshold - min(self.noise.terms[1], self.threshold) / 2 - level) / deviation
        return level - deviation * np.exp(-z * z / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)

    @cached_property
    def simultaneous(self) -> Floats:
        """Every channel as it would have been measured at one moment. Areas are kept."""
        if not self.sweep:
            return self.x
        delays = self.sweep * (self.along_range - self.along_range.mean())
        slope, curvature = (self._along_scans(self.x, w) for w in ((-0.5, 0, 0.5), (1, -2, 1)))
        return self.x - delays * (slope - delays / 2 * curvature)

    def _along_scans(self, values: Floats, weights: tuple[float, float, float]) -> Floats:
        inner = np.flatnonzero(self.stretch[:-2] == self.stretch[2:]) + 1
        filtered = np.zeros(values.shape)
        filtered[inner] = filtered_rows(values, inner, np.array(weights, dtype=float))
        return filtered

    def tolerance(self, peaks: Floats) -> Floats:
        """Return the systematic error of a signal above the baseline. No averaging lessens it."""
        peaks = np.abs(peaks)
        share = NONLINEARITY + self.saturation * np.minimum(peaks / self.top, 1)
        # A file that drops small values may have lost up to that much of any ion that is there.
        limit = self.noise.limit
        return peaks * share + np.minimum(peaks + limit / 2, _LOST_LIMITS * limit)

    def completed(self, rows: Floats, spectra: Floats, n_peaks: int) -> tuple[Floats, Floats]:
        """Return each value's weight, and the value to fit times that weight (the E step of EM).

        The model is rowsᵀ·spectra, with the baseline after the first `n_peaks` components. A value
        that was not stored becomes its expectation. One that may be saturated loses its weight, so
        that the compound's other ions and its flanks decide.
        """
        weights, weighted = np.empty(self.x.shape), np.empty(self.x.shape)
        per_knot = (_KNOTS - 1) / (_TABLE_THRESHOLDS * self.threshold or np.inf)
        _complete(
            self._stored, self.simultaneous, np.ascontiguousarray(rows),
            np.ascontiguousarray(spectra), n_peaks, self._under_threshold, per_knot,
            self.noise.terms, self.noise.excess, self.saturation, self.top, _OUTLIER_SIGMAS,
            np.zeros((3, self.x.shape[1])), weights, weighted,
        )  # fmt: skip
        return weights, weighted

    def with_skew_of(self, peaks: Floats, residual: Floats, weights: Floats) -> "Detector":
        """Regress the residuals on each ion's slope times its place in the m/z range."""
        strength = weights * peaks**2
        # The profiles have taken up the mean delay of each scan.
        centre = strength @ self.along_range / (strength.sum(axis=1) + np.finfo(float).tiny)
        effect = self._along_scans(peaks, (-0.5, 0, 0.5)) * (self.along_range - centre[:, None])
        weighted = effect * weights
        pulls = np.einsum("ij,ij->j", weighted, residual)
        sizes = np.einsum("ij,ij->j", weighted, effect)
        change = pulls.sum() / (sizes.sum() or np.inf)
        # Ions must agree: a hidden neighbour pulls them both ways (a sandwich standard error).
        if abs(pulls.sum()) <= _BELIEVED_SIGMAS * np.linalg.norm(pulls - change * sizes):
            return self
        unexplained = np.einsum("ij,ij,ij->", weights, residual, residual) - residual.size
        if not self.sweep and change * pulls.sum() < _SKEW_SHARE * unexplained:
            return self
        return replace(self, sweep=float(np.clip(self.sweep + change, -1, 1)))

    def shortfall(self, model: Floats) -> float:
        """Return the share by which the tallest ion's top falls short, compared with its flanks.

        It is 0 unless that is significant.
        """
        channel = (self.x > _TALL_SHARE * self.x.max()).sum(axis=0).argmax()
        x, expected = self.x[:, channel], model[:, channel]
        low, high = np.multiply(_FLANK_SHARES, expected.max())
        is_top, is_flank = (
            expected > _TALL_SHARE * expected.max(),
            (low < expected) & (expected < high),
        )
        if not (is_flank.any() and x[is_flank].sum() > 0):
            return 0.0
        variance = np.polynomial.polynomial.polyval(expected, self.noise.terms)
        top, flank = (x[part].sum() / expected[part].sum() for part in (is_top, is_flank))
        error = np.sqrt(
            sum(variance[part].sum() / expected[part].sum() ** 2 for part in (is_top, is_flank))
        )
        loss = 1 - top / flank
        return float(loss) if loss > _BELIEVED_SIGMAS * np.hypot(error, NONLINEARITY / 2) else 0.0


@unchecked_kernel
def _complete(
    stored: Floats,
    x: Floats,
    rows: Floats,
    spectra: Floats,
    n_peaks: int,
    under_threshold: Floats,
    per_knot: float,
    terms: Floats,
    excess: Floats,
    saturation: float,
    top: float,
    outlier_sigmas: float,
    work: Floats,
    weights: Floats,
    weighted: Floats,
) -> None:
    a, b, c, last = terms[0], terms[1], terms[2], under_threshold.size - 1.0
    peaks, baseline, unstored = work[0], work[1], work[2]
    channels = x.shape[1]
    for i in range(x.shape[0]):
        for j in range(channels):
            peaks[j] = baseline[j] = 0.0
        for k in range(len(rows)):
            size, total = rows[k, i], peaks if k < n_peaks else baseline
            for j in range(channels if size else 0):
                total[j] += size * spectra[k, j]
        for j in range(channels if per_knot else 0):
            knot = min(max((peaks[j] + baseline[j]) * per_knot + 0.5, 0.0), last)
            unstored[j] = under_threshold[np.uintp(knot)] * (stored[i, j] == 0)
        for j in range(channels):
            model, is_lost = peaks[j] + baseline[j], math.isnan(stored[i, j])
            value = model if is_lost else x[i, j] + unstored[j]
            error = top if is_lost else peaks[j] * saturation * abs(stored[i, j]) / top
            variance = (a + abs(model) * (b + abs(model) * c)) * excess[j] + error * error
            outlier = math.sqrt(variance) * abs(value - model) / outlier_sigmas
            weight = 1 / (variance if variance > outlier else outlier)
            weights[i, j], weighted[i, j] = weight, weight * value
