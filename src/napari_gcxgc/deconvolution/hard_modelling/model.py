"""The bilinear model of a region, fitted with a weight for every value.

x = profilesᵀ·spectra + baseline. A profile has a Gaussian prior in each scan, and is zero
wherever that prior has no variance. So compounds that do not overlap never affect each other.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from napari_gcxgc.deconvolution.detector import Detector
from napari_gcxgc.deconvolution.hard_modelling.overlay import run_of
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.spectra import Spectra
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import summing_kernel, unchecked_kernel
from napari_gcxgc.numerics.matrices import cosines, inverses
from napari_gcxgc.numerics.nnls import FREE, NON_NEGATIVE, ZERO, solve_normal

# How far a slice lets its compound reach into the modulations on either side.
_NEXT_MODULATIONS = np.array([0.1, 0.5, 1.0, 0.5, 0.1])
# And into the same place of other runs.
_OTHER_RUNS = 0.2
# In second-dimension σ: the width of each of the two running means that blur a slice.
_BLUR_SIGMAS = 3.0
# A profile ends where its envelope falls below this signal-to-noise ratio.
_ENDS_AT_SNR = 0.3
# Profiles with a lower cosine are as good as apart.
_NEIGHBOUR_COSINE = 0.002


@dataclass(frozen=True, eq=False)
class Model:
    """Components on a baseline, and the data that they are fitted to.

    Attributes
    ----------
    sigma_scans
        The typical standard deviation of a peak in the second dimension.
    is_signed
        Whether spectra may be negative, as absorbances can be.
    profiles, spectra
        k × scans and k × channels. Spectra are scaled so that profiles are in units of the
        baseline's noise.
    baseline_rows, baseline_spectra
        The fixed forms of the baseline, b × scans, and their fitted spectra.
    """

    detector: Detector
    layout: Layout
    sigma_scans: float
    is_signed: bool
    profiles: Floats
    spectra: Floats
    baseline_rows: Floats
    baseline_spectra: Floats

    def __len__(self) -> int:
        return len(self.profiles)

    @cached_property
    def run(self) -> Ints:
        return run_of(self.layout)

    def by_run(self, reduction: np.ufunc, values: Floats) -> Floats:
        """Reduce k × scans to k × runs."""
        return reduction.reduceat(values, np.flatnonzero(np.diff(self.run, prepend=-1)), axis=1)

    @cached_property
    def rows(self) -> Floats:
        """The profiles, and then the baseline's forms."""
        return np.vstack([self.profiles, self.baseline_rows])

    @cached_property
    def all_spectra(self) -> Floats:
        return np.vstack([self.spectra, self.baseline_spectra])

    @cached_property
    def completed(self) -> tuple[Floats, Floats]:
        """The weight of each value, and the value to fit times its weight, scans × channels."""
        return self.detector.completed(self.rows, self.all_spectra, len(self))

    @property
    def weights(self) -> Floats:
        return self.completed[0]

    def fitted(self) -> Floats:
        return self.rows.T @ self.all_spectra

    @cached_property
    def residual(self) -> Floats:
        residual = self.completed[1] / self.weights
        residual -= self.fitted()
        return residual

    @property
    def channel_squares(self) -> Floats:
        """The weighted sum of the squared residuals of each channel."""
        return np.einsum("ic,ic,ic->c", self.weights, self.residual, self.residual)

    @property
    def quiet_variance(self) -> Floats:
        """The variance of each channel on the baseline."""
        return self.detector.noise.variance(self.baseline_rows.mean(axis=1) @ self.baseline_spectra)

    @cached_property
    def profile_variance(self) -> Floats:
        """What the noise alone would do to each profile in each scan, k × scans."""
        return 1 / (self.spectra**2 @ self.weights.T + np.finfo(float).eps)

    def profile_covariance(self, deviation: Floats) -> Floats:
        """The noise of profiles that are fitted together within a `deviation`, k × k × scans."""
        count = len(self)
        products = (self.spectra[:, None] * self.spectra).reshape(count**2, -1)
        grams = (self.weights @ products.T).reshape(-1, count, count)
        held = grams.copy()
        own = np.arange(count)
        held[:, own, own] += 1 / (deviation.T**2 + 1e-6 * self.profile_variance.T)
        inverse = inverses(held)
        return (inverse @ grams @ inverse).transpose(1, 2, 0)

    @cached_property
    def own_envelopes(self) -> Floats:
        """Each profile blurred in both dimensions: the size that it may have in each scan."""
        grid = np.zeros((len(self), self.run[-1] + 1, *self.layout.shape), dtype=np.float32)
        cells = (slice(None), self.run, self.layout.modulation, self.layout.cell)
        grid[cells] = np.abs(self.profiles)
        is_slice = grid.any(axis=3)
        slices, width = grid[is_slice], 2 * round(_BLUR_SIGMAS * self.sigma_scans / 2) + 1
        for _ in range(2):
            slices = uniform_filter1d(slices, width, axis=1, mode="nearest")
        grid[is_slice] = slices
        reach = convolve1d(
            np.eye(grid.shape[2], dtype=np.float32), _NEXT_MODULATIONS, mode="constant"
        )
        blurred = (reach @ grid)[cells]
        blurred = np.maximum(blurred, np.abs(self.profiles))
        return np.where(blurred > _ENDS_AT_SNR, blurred, 0.0)

    @cached_property
    def envelopes(self) -> Floats:
        """The same, with room in every run for what any run shows."""
        if not self.run[-1]:
            return self.own_envelopes
        grid = np.zeros((self.run[-1] + 1, *self.layout.shape, len(self)))
        grid[self.run, self.layout.modulation, self.layout.cell] = self.own_envelopes.T
        elsewhere = _OTHER_RUNS * grid.max(axis=0)[self.layout.modulation, self.layout.cell].T
        return np.maximum(self.own_envelopes, elsewhere * (elsewhere > _ENDS_AT_SNR))

    @cached_property
    def neighbours(self) -> Bools:
        """Which pairs of components overlap enough to trade signal, k × k."""
        is_near = cosines(self.profiles, self.profiles) > _NEIGHBOUR_COSINE
        return is_near & ~np.eye(len(self), dtype=bool)

    def mixed(self, mixing: Floats) -> "Model":
        """Return the same fit with the profiles `mixing @ profiles`."""
        spectra = np.ascontiguousarray(np.linalg.solve(mixing.T, self.spectra))
        return replace(self, profiles=mixing @ self.profiles, spectra=spectra)

    def only(self, which: Ints | Bools) -> "Model":
        return replace(self, profiles=self.profiles[which], spectra=self.spectra[which])


def spectra_equations(model: Model, profiles: Floats) -> tuple[Floats, Floats]:
    """Return each channel's normal equations, n × n × channels and n × channels.

    The unknowns are the spectra of the profiles, and then the baseline's.
    """
    weights, weighted = model.completed
    rows, count = np.vstack([profiles, model.baseline_rows]), len(profiles)
    grams = np.zeros((len(rows), len(rows), weights.shape[1]))
    products = np.zeros(grams.shape[1:])
    _add_channel_equations(rows, count, weights, weighted, grams, products)
    meet = np.triu(model.baseline_rows @ model.baseline_rows.T)
    first, second = np.array(np.nonzero(meet)) + count
    grams[first, second] = (rows[first] * rows[second]) @ weights
    products[count:] = model.baseline_rows @ weighted
    first, second = np.triu_indices(len(rows), 1)
    grams[second, first] = grams[first, second]
    return grams, products


@unchecked_kernel
def _add_channel_equations(
    rows: Floats, count: int, weights: Floats, weighted: Floats, grams: Floats, products: Floats
) -> None:
    """Add to the upper triangle for the first `count` rows, skipping the scans that they lack."""
    for i in range(len(weights)):
        for j in range(count):
            size = rows[j, i]
            if size == 0:
                continue
            for c in range(weights.shape[1]):
                products[j, c] += size * weighted[i, c]
            for k in range(j, len(rows)):
                both = size * rows[k, i]
                for c in range(weights.shape[1] if both else 0):
                    grams[j, k, c] += both * weights[i, c]


def with_profiles(model: Model, profiles: Floats) -> Model:
    """Fit spectra and a baseline to new profiles, and drop those that get no spectrum."""
    grams, products = spectra_equations(model, profiles)
    count = len(profiles)
    bounds = np.array(FREE if model.is_signed else NON_NEGATIVE)
    guess = model.all_spectra > 0 if count == len(model) else None
    spectra = solve_normal(grams, products, bounds, guess)
    quiet = model.detector.noise.variance(model.baseline_rows.mean(axis=1) @ spectra[count:])
    sizes = np.sqrt(spectra[:count] ** 2 @ (1 / quiet))
    kept = np.flatnonzero(sizes)
    return replace(
        model,
        profiles=profiles[kept] * sizes[kept, None],
        spectra=spectra[kept] / sizes[kept, None],
        baseline_spectra=spectra[count:],
    )


def fit_profiles(
    model: Model, mean: Floats | float, deviation: Floats, bound: int = NON_NEGATIVE
) -> Floats:
    """Return profiles for the spectra, under a prior for each scan (k × scans)."""
    is_free = deviation > 0
    if not is_free.any():
        return np.zeros(deviation.shape)
    # Each scan solves only for the few components that reach it.
    scans = np.flatnonzero(is_free.any(axis=0))
    counts = is_free.sum(axis=0)[scans]
    slots = np.argsort(~is_free[:, scans], axis=0, kind="stable")[: counts.max()].copy()
    grams, products = np.zeros((len(slots), *slots.shape)), np.zeros(slots.shape)
    _set_scan_equations(
        scans, counts, slots, model.spectra, model.baseline_rows, model.baseline_spectra,
        *model.completed, np.empty(model.spectra.shape[1]), grams, products,
    )  # fmt: skip
    own = (slots, scans)
    precision = 1 / np.where(is_free[own], deviation[own] ** 2, np.inf)
    grams[np.diag_indices(len(slots))] += precision
    products += precision * np.broadcast_to(mean, deviation.shape)[own]
    bounds = np.where(is_free[own], bound, ZERO)
    profiles = np.zeros(deviation.shape)
    profiles[own] = solve_normal(grams, products, bounds, model.profiles[own] > 0)
    return profiles


@summing_kernel
def _set_scan_equations(
    scans: Ints,
    counts: Ints,
    slots: Ints,
    spectra: Floats,
    baseline_rows: Floats,
    baseline_spectra: Floats,
    weights: Floats,
    weighted: Floats,
    above: Floats,
    grams: Floats,
    products: Floats,
) -> None:
    """Fill each scan's normal equations for the components in its first `counts` slots."""
    for n in range(scans.size):
        weight = weights[scans[n]]
        for c in range(above.size):
            above[c] = weighted[scans[n], c]
        for b in range(len(baseline_rows)):
            size, spectrum = baseline_rows[b, scans[n]], baseline_spectra[b]
            for c in range(above.size):
                above[c] -= size * spectrum[c] * weight[c]
        for j in range(counts[n]):
            spectrum, total = spectra[slots[j, n]], 0.0
            for c in range(above.size):
                total += spectrum[c] * above[c]
            products[j, n] = total
            for k in range(j + 1):
                other, total = spectra[slots[k, n]], 0.0
                for c in range(above.size):
                    total += spectrum[c] * other[c] * weight[c]
                grams[j, k, n] = grams[k, j, n] = total


def alternated(model: Model, rounds: int) -> Model:
    """Fit profiles and spectra in turn. A profile may take any form within its envelope."""
    for _ in range(rounds):
        model = with_profiles(model, fit_profiles(model, 0.0, model.envelopes))
    return model


def unconstrained_spectra(model: Model) -> Spectra:
    """Return the least-squares spectra, of any sign, and then the baseline's."""
    grams, products = spectra_equations(model, model.profiles)
    covariance = inverses(grams.transpose(2, 0, 1))
    # A channel that fits badly gets wider errors.
    misfit = model.channel_squares / len(model.weights)
    values = np.einsum("cij,jc->ic", covariance, products)
    return Spectra(values, covariance * np.maximum(misfit, 1)[:, None, None])
