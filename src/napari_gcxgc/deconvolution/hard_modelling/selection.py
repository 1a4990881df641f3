"""How many components a region holds: they are added and removed by one test.

A component is there if some of its ions stand out of what the other components explain, by more
than the noise and more than the detector's systematic error. To be added, it must do so in the
odd scans and in the even scans alike, which is two-fold cross-validation.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from napari_gcxgc.deconvolution.hard_modelling.model import (
    Model,
    alternated,
    unconstrained_spectra,
    with_profiles,
)
from napari_gcxgc.deconvolution.hard_modelling.overlay import Overlay
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.rotation import purest_mixing
from napari_gcxgc.deconvolution.valleys import peak_labels
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.numerics.matrices import cosines
from napari_gcxgc.numerics.nnls import FREE, NON_NEGATIVE, solve_normal

MOST_AT_ONCE = 100
"""The most components in one fit. Time grows with the cube of the count."""

# In standard errors: an ion counts from the first, and is a component by itself from the second.
_ION_SIGMAS, _ALONE_SIGMAS = 3.0, 5.0
# Two new components are at least this far apart, in modulations and in second-dimension σ.
_APART_MODULATIONS, _APART_SIGMAS = 2, 4.0
# Spectra with a higher cosine, in units of the noise, may be one compound's.
_ALIKE_COSINE = 0.9
# So may those of which one is this share of the other.
_MAJOR_SHARE = 0.3
# Until the rotation is settled, this share of a neighbour may be missing from a profile.
_LEAK_SHARE = 0.01
# A profile may more than double only by a neighbour that has this share of its height there.
_BENEATH_SHARE = 0.3
# Weights are summed over the scans or ions that have this share of the largest square.
_LEADING_SHARE = 0.01
# The noise of averaged residuals is checked at this quantile of those below zero.
_NOISE_QUANTILE = 0.8
# The most rounds of adding components, and the alternations after each.
_MOST_ROUNDS, _ALTERNATIONS = 12, 3
# A place whose components do not stay is given up after so many.
_MOST_TRIES = 2


def evidence(z: Floats) -> Floats:
    """Sum Σ max(z² − 3², 0) over the channels, scaled to 1 where a component is just believed."""
    return np.maximum(z**2 - _ION_SIGMAS**2, 0).sum(axis=-1) / (_ALONE_SIGMAS**2 - _ION_SIGMAS**2)


class Search:
    """Finds the places where the residuals still hold a peak, and remembers those tried."""

    def __init__(self, layout: Layout, sigma_scans: float) -> None:
        self._layout, self._sigma = layout, sigma_scans
        scans = layout.stretch.size
        self._centres = np.arange(0, scans, max(int(sigma_scans), 1))
        reach = int(np.ceil(2 * sigma_scans))
        steps = np.arange(-reach, reach + 1)
        around = self._centres[:, None] + steps
        inside = around.clip(0, scans - 1)
        is_near = (inside == around) & (
            layout.stretch[inside] == layout.stretch[self._centres, None]
        )
        starts = np.arange(self._centres.size + 1) * steps.size
        self._halves, self._variance_shares = [], []
        for parity in (0, 1):
            weights = np.exp(-0.5 * (steps / sigma_scans) ** 2) * is_near * (around % 2 == parity)
            weights /= weights.sum(axis=1, keepdims=True) + np.finfo(float).tiny
            half = csr_array(
                (weights.ravel(), inside.flatten(), starts.copy()), (len(around), scans)
            )
            half.eliminate_zeros()
            self._halves.append(half)
            self._variance_shares.append((weights**2).sum(axis=1, keepdims=True))
        self._tries = np.zeros(self._centres.size, dtype=int)

    def _standard_residuals(self, model: Model) -> Floats:
        """Return places × channels: the residual that both halves show, in standard errors."""
        odd, even = (half @ model.residual for half in self._halves)
        both = (self._halves[0] + self._halves[1]) / 2
        peaks = (both @ model.profiles.T) @ model.spectra
        baseline = (both @ model.baseline_rows.T) @ model.baseline_spectra
        variance = model.detector.noise.variance(peaks + baseline)
        variance *= np.maximum(*self._variance_shares) / 2
        # Where the instrument smooths its scans, the noise averages out less than it should.
        lower = np.minimum((odd + even) / 2, 0) ** 2 / variance
        variance *= max(np.quantile(lower[::2], _NOISE_QUANTILE) / ndtri(_NOISE_QUANTILE) ** 2, 1.0)
        shared = np.minimum(odd, even).clip(0)
        if model.is_signed:
            shared += np.maximum(odd, even).clip(max=0)
        return shared / np.sqrt(variance + model.detector.tolerance(peaks) ** 2)

    def _bump(self, place: int) -> tuple[Floats, Bools]:
        """Return a peak in one modulation, and which places are too near it for another."""
        layout, scan = self._layout, self._centres[place]
        modulations = np.abs(layout.modulation - layout.modulation[scan])
        sigmas = np.abs(layout.position - layout.position[scan]) / self._sigma
        is_near = (modulations <= _APART_MODULATIONS) & (sigmas <= _APART_SIGMAS)
        return np.exp(-0.5 * sigmas**2) * (is_near & (modulations == 0)), is_near[self._centres]

    def forced_seeds(self, model: Model, count: int, is_wanted: Bools | None) -> Floats:
        """Return first profiles at the wanted places with the largest residuals, however small."""
        sizes = np.linalg.norm(self._standard_residuals(model), axis=1)
        sizes *= True if is_wanted is None else is_wanted[self._centres]
        return np.array([self._bump(place)[0] for place in np.argsort(-sizes)[:count]])

    def seeds(self, model: Model) -> Floats:
        """Return a first profile for each of the best places that lie apart, n × scans."""
        z = self._standard_residuals(model)
        found = np.where(self._tries < _MOST_TRIES, evidence(z), -1.0)
        profiles: list[Floats] = []
        spectra = np.empty((0, z.shape[1]))
        while found.max() > 1 and len(model) + len(profiles) < MOST_AT_ONCE:
            place = int(found.argmax())
            bump, is_near = self._bump(place)
            self._tries += bump[self._centres] > 0.5
            found[is_near] = -1.0
            similarity = cosines(z[place, None], spectra)[0]
            # Places along one streak or tail start as one component. Valleys part it later.
            if similarity.max(initial=0) > _ALIKE_COSINE:
                profiles[similarity.argmax()] += bump * np.linalg.norm(z[place])
            else:
                profiles.append(bump * np.linalg.norm(z[place]))
                spectra = np.vstack([spectra, z[place]])
        return np.reshape(profiles, (-1, self._layout.stretch.size))


def grown(model: Model, seeds: Floats) -> Model:
    """Add components with these first profiles, and fit all."""
    model = alternated(with_profiles(model, np.vstack([model.profiles, seeds])), _ALTERNATIONS)
    return _purified(model)


def _purified(model: Model) -> Model:
    """Take out of each spectrum what is plainly a neighbour's, if the profiles stay peaks."""
    is_pair = model.neighbours
    if model.is_signed or not is_pair.any():
        return model

    def is_one_peak(mixing: Floats, taker: int, giver: int) -> bool:
        own, other, whole = model.profiles[taker], model.profiles[giver], mixing @ model.profiles
        is_beneath = other[own.argmax()] > _BENEATH_SHARE * other.max()
        if np.linalg.norm(whole - own) > np.linalg.norm(own) and not is_beneath:
            return False
        labels = _labels(model, whole, taker)
        return bool(labels[own.argmax()] == labels[other.argmax()])

    spectra = unconstrained_spectra(model).only(len(model))
    mixing = purest_mixing(spectra, is_pair, is_one_peak)
    return model if np.count_nonzero(mixing) == len(model) else alternated(model.mixed(mixing), 1)


def selected(model: Model, search: Search, progress: Progress) -> Model:
    """Add components until the residuals hold no peak, and drop those that are not needed."""
    for done in range(_MOST_ROUNDS):
        progress(done / _MOST_ROUNDS, "Counting the compounds")
        seeds = search.seeds(model)
        if not len(seeds):
            break
        before, model = len(model), tidied(grown(model, seeds))
        peaks = model.profiles.T @ model.spectra
        detector = model.detector.with_skew_of(peaks, model.residual, model.weights)
        if detector is not model.detector:
            model = alternated(replace(model, detector=detector), 1)
        if len(model) <= before:
            break
    return model


def tidied(model: Model) -> Model:
    """Give each peak a component of its own, and remove the components that are not needed."""
    parted = _split_at_valleys(model)
    fewer = _without_redundant(parted)
    return model if fewer is model else alternated(fewer, 2)


def finished(model: Model) -> Model:
    """Purify the spectra once more, and part the peaks that a profile has since grown over."""
    parted = _split_at_valleys(_purified(model))
    return model if parted is model else tidied(parted)


def _labels(model: Model, profile: Floats, like: int) -> Ints:
    whitened = model.spectra * model.detector.noise.excess**-0.5
    similarity = cosines(whitened[like, None], whitened)[0]
    unlike = (similarity < _ALIKE_COSINE).astype(float) @ model.profiles
    deviation = np.sqrt(model.profile_variance[like] + (_LEAK_SHARE * unlike) ** 2)
    if isinstance(model.layout, Overlay):
        return model.layout.peak_labels(profile, deviation, model.sigma_scans)
    return peak_labels(profile, deviation, model.layout, model.sigma_scans)


def _split_at_valleys(model: Model) -> Model:
    """Isomers share a spectrum, and differ from one compound only by the valley between them."""
    profiles = []
    for index, profile in enumerate(model.profiles):
        labels = _labels(model, profile, index)
        profiles += [profile * (labels == label) for label in range(labels.max() + 1)]
    return model if len(profiles) == len(model) else with_profiles(model, np.array(profiles))


def _without_redundant(model: Model) -> Model:
    """Dissolve components in their neighbours, the smallest first, where no evidence is lost.

    Neighbours take the part of c·sᵀ that has their spectra, and then the part that has their
    profiles. What is left, c⊥·s⊥ᵀ, is what the component alone explains.
    """
    profiles, spectra = model.profiles.copy(), model.spectra.copy()
    is_near, is_kept = model.envelopes @ model.envelopes.T > 0, np.ones(len(model), dtype=bool)
    weights = model.weights
    for j in np.argsort(np.linalg.norm(profiles, axis=1)):
        is_kept[j] = False
        near = np.flatnonzero(is_near[j] & is_kept)
        shares = _spectral_shares(model, profiles, spectra, j, near)
        own_spectrum = spectra[j] - shares @ spectra[near]
        group = profiles[[*near, j]]
        scans = np.flatnonzero(group.any(axis=0))
        takers = group[:-1] + np.outer(shares, profiles[j])
        rows = np.vstack([takers[:, scans], model.baseline_rows[:, scans]])
        # The baseline reaches everywhere, so a component of a few scans cannot pass to it.
        rows = rows if scans.size > len(weights) / 2 else rows[: near.size]
        ions = np.flatnonzero(own_spectrum**2 > _LEADING_SHARE * np.max(own_spectrum**2))
        scan_weights = weights[np.ix_(scans, ions)] @ own_spectrum[ions] ** 2
        parts = _regressed(
            profiles[j, scans], rows, scan_weights, np.arange(len(rows)) >= near.size
        )
        own_profile = np.zeros(len(weights))
        own_profile[scans] = profiles[j, scans] - parts @ rows
        if _is_needed(model, group, spectra[[*near, j]], own_profile, own_spectrum):
            is_kept[j] = True
            continue
        profiles[near], profiles[j] = takers, 0.0
        spectra[near] += np.outer(parts[: near.size], own_spectrum)
        is_near[near[shares > 0]] |= is_near[j]
        is_near |= is_near.T
    if is_kept.all():
        return model
    return replace(model, profiles=profiles, spectra=spectra).only(is_kept)


def _is_needed(
    model: Model, profiles: Floats, spectra: Floats, own_profile: Floats, own_spectrum: Floats
) -> bool:
    """Test what the last of some components alone explains, against all that lies beneath it."""
    size, squares = np.abs(own_profile), own_profile**2
    if not squares.any():
        return False
    level = profiles @ squares @ spectra + model.baseline_rows @ squares @ model.baseline_spectra
    noise = squares.sum() * model.detector.noise.variance(level / squares.sum())
    others = profiles @ size @ spectra - profiles[-1] @ size * own_spectrum
    error = size.sum() * model.detector.tolerance(others / size.sum())
    # Noise that a component has fitted does not carry over from the odd scans to the even.
    carried = max(float(own_profile[1:] @ own_profile[:-1]), 0.0)
    return bool(evidence(carried * own_spectrum / np.sqrt(noise + error**2)) > 1)


def _spectral_shares(model: Model, profiles: Floats, spectra: Floats, j: int, near: Ints) -> Floats:
    """Return how much of each neighbour's spectrum is in that of j; none of an isomer's."""
    top = np.flatnonzero(profiles[j] ** 2 >= _LEADING_SHARE * np.max(profiles[j] ** 2))
    weights = profiles[j, top] ** 2 @ model.weights[top]
    whitened = spectra[[*near, j]] * np.sqrt(weights)
    shares = _regressed(spectra[j], spectra[near], weights)
    is_alike = cosines(whitened[-1:], whitened[:-1])[0] > _ALIKE_COSINE
    is_alike |= shares > _MAJOR_SHARE
    if not is_alike.any():
        return shares
    labels = _labels(model, profiles[j] + is_alike @ profiles[near], j)
    is_isomer = is_alike & (labels[profiles[near].argmax(axis=1)] != labels[profiles[j].argmax()])
    shares[is_isomer] = 0.0
    shares[~is_isomer] = _regressed(spectra[j], spectra[near[~is_isomer]], weights)
    return shares


def _regressed(
    target: Floats, rows: Floats, weights: Floats, is_free: Bools | None = None
) -> Floats:
    """Return the shares of the rows in the target, non-negative unless they are free."""
    if not len(rows):
        return np.empty(0)
    weighted = rows * weights
    bounds = None if is_free is None else np.where(is_free, FREE, NON_NEGATIVE)[:, None]
    return solve_normal(weighted @ rows.T, weighted @ target[:, None], bounds)[:, 0]
