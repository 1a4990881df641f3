"""Which compounds stay, by the test that counts the compounds of a region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from napari_gcxgc.deconvolution.detector import NONLINEARITY
from napari_gcxgc.deconvolution.hard_modelling.selection import evidence
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.sparse.model import Model
from napari_gcxgc.deconvolution.sparse.passes import Background, SpectrumSums
from napari_gcxgc.deconvolution.sparse.profiles import DRIFT, LOG_WIDTH2, ProfileFit
from napari_gcxgc.deconvolution.sparse.survey import Stretch, Survey
from napari_gcxgc.deconvolution.valleys import VALLEY_SHARE, peak_labels
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.nnls import solve_normal

# How much a profile differs from its neighbours' is judged in so many of its best ions.
_LEADING_IONS = 6
# Profiles with a lower cosine do not overlap.
_LEAST_OVERLAP = 0.005
# Those with a higher cosine lie at one place. Only there does a known compound take signal.
_SAME_PLACE = 0.7
# A neighbour with this share of a spectrum may be an isomer.
_MAJOR_SHARE = 0.3
# A profile may hold a second peak where it exceeds its shape by this many times the noise.
_SECOND_PEAK_SIGMAS = 5.0
# A valley is in doubt by this share of all other compounds in its scan.
_LEAK_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with the sums of its last iteration, and the `excess` variance of each channel."""

    stretch: Stretch
    background: Background
    model: Model
    profiles: ProfileFit
    sums: SpectrumSums
    share_variances: Floats
    excess: Floats

    @property
    def survey(self) -> Survey:
        return self.stretch.survey

    @cached_property
    def variance(self) -> Floats:
        """That of each ion of each spectrum, by its weights and with the neighbours held fixed."""
        return 1 / (self.sums.gram[1 : len(self.model) + 1].astype(float) + 1e-30)

    @cached_property
    def level(self) -> Floats:
        """All the signal in each ion under each compound, in the units of its spectrum."""
        return np.abs(self.sums.level * self.variance)

    @cached_property
    def typical(self) -> Floats:
        """Each profile's mean, weighted by itself."""
        return self.model.total(self.model.p**2) / (self.model.total(self.model.p) + 1e-30) + 1e-30

    @cached_property
    def quietness(self) -> Floats:
        """The share of each ion's variance that counts in a test of the compound.

        For counts, a likelihood ratio test is near one with a third of the compound's own noise.
        """
        others = np.maximum(self.level - self.model.traits.spectra, 0)
        without, whole = (
            np.polynomial.polynomial.polyval(level * self.typical[:, None], self.survey.terms[:3])
            for level in (others, self.level)
        )
        return (2 * without / whole + 1) / 3

    @cached_property
    def error(self) -> Floats:
        """The noise of each ion, combined with the systematic error that no averaging lessens."""
        survey, typical = self.survey, self.typical[:, None]
        others = np.maximum(self.level - self.model.traits.spectra, 0)
        # An ion that saturates the detector also disturbs the mass before it.
        tallest = np.maximum(others, np.roll(others, -1, axis=1))
        systematic = NONLINEARITY * self.level + survey.terms[3] * typical * tallest**2
        systematic += np.minimum(others, survey.limit / typical)
        return np.sqrt(self.variance * self.excess * self.quietness + systematic**2)

    @cached_property
    def overlaps(self) -> Floats:
        return self.model.overlaps()

    @cached_property
    def deviation(self) -> Floats:
        """The deviation of each entry, for telling valleys."""
        model = self.model
        others = np.bincount(model.scan, model.p, model.n_scans)[model.scan] - model.p
        return np.hypot(self.profiles.noise, _LEAK_SHARE * others)

    def near(self, k: int) -> Ints:
        return np.flatnonzero(
            (self.overlaps[k] > _LEAST_OVERLAP) & (np.arange(len(self.model)) != k)
        )

    def own_share(self, k: int, near: Ints, z: Floats) -> tuple[float, Floats]:
        """Regress a profile on others in its best ions. Return the share left, and their parts."""
        if not near.size:
            return 1.0, np.empty(0)
        ions = np.argsort(-z)[:_LEADING_IONS]
        group = np.append(near, k)
        pairs = self.model.pairs.index[group[:, None], group]
        gram = self.sums.gram[pairs[..., None], ions] @ (z[ions] ** 2 * self.variance[k, ions])
        parts = solve_normal(gram[:-1, :-1], gram[:-1, -1:])[:, 0]
        return float(np.sqrt(max(1 - parts @ gram[:-1, -1] / (gram[-1, -1] + 1e-300), 0))), parts

    def layout(self, k: int, scans: Ints) -> Layout:
        """Return the places of scans round compound k, unbroken and without its drift."""
        period = self.survey.period
        after = scans - self.model.traits.origins[k]
        modulation = np.rint(after / period).astype(np.intp)
        position = np.floor(after - modulation * period - after[0] % 1 + 0.501)
        position -= np.rint(self.model.traits.shapes[k, DRIFT] * modulation)
        return Layout(modulation - modulation[0], position - position.min())

    def labels(
        self, k: int, scans: Ints, profile: Floats, deviation: Floats, depth: float = VALLEY_SHARE
    ) -> Ints:
        """Number the peaks of a profile that lies round compound k."""
        sigma = max(np.exp(self.model.traits.shapes[k, LOG_WIDTH2]), self.survey.sigma2)
        return peak_labels(profile, deviation, self.layout(k, scans), sigma, depth)

    def side_by_side(self, k: int, other: int) -> tuple[Ints, Floats]:
        """Return the scans of two compounds, and there their profiles and the larger noise."""
        model, spans = self.model, (self.model.span(k), self.model.span(other))
        scans = np.union1d(*(model.scan[span] for span in spans))
        rows = np.zeros((3, scans.size))
        for row, span in zip(rows, spans, strict=False):
            place = scans.searchsorted(model.scan[span])
            row[place], rows[2, place] = (
                model.p[span],
                np.maximum(rows[2, place], self.profiles.noise[span]),
            )
        return scans, rows

    def has_valley(self, k: int, other: int, share: float, depth: float = VALLEY_SHARE) -> bool:
        """Tell whether two peaks remain if another compound takes this share of k's profile."""
        scans, (own, others, noise) = self.side_by_side(k, other)
        labels = self.labels(other, scans, share * own + others, noise, depth)
        return bool(labels[own.argmax()] != labels[others.argmax()])


def without_redundant(fit: Fit) -> Model:
    """Dissolve compounds in their neighbours, the faintest first, where no evidence is lost.

    Neighbours take the part of a compound that has their spectra, unless a valley parts the two,
    and then the part that has their profiles. What is left must pass the test.
    """
    model, count = fit.model, len(fit.model)
    spectra = model.traits.spectra
    z = spectra / fit.error
    is_known = model.traits.is_known
    is_kept, has_taken = (evidence(z) > 1) | is_known, is_known.copy()
    taken = np.eye(count)
    for k in np.argsort(evidence(z)):
        near = fit.near(k)
        near = near[is_kept[near] & (~is_known[near] | (fit.overlaps[k, near] > _SAME_PLACE))]
        if has_taken[k] or not is_kept[k] or not near.size:
            continue
        shares = _spectral_shares(spectra[k], spectra[near], fit.error[k])
        for attempt in range(3):
            own = spectra[k] - shares @ spectra[near]
            left, parts = fit.own_share(k, near[~is_known[near]], np.abs(own) / fit.error[k])
            is_kept[k] = evidence(left * own / fit.error[k]) > 1
            if is_kept[k] or attempt == 2:
                break
            major = np.flatnonzero(shares > _MAJOR_SHARE)
            isomers = [n for n in major if fit.has_valley(k, near[n], shares[n])]
            if not isomers:
                break
            is_taker = (shares > 0) & ~np.isin(np.arange(near.size), isomers)
            shares[~is_taker] = 0.0
            shares[is_taker] = _spectral_shares(spectra[k], spectra[near[is_taker]], fit.error[k])
        if not is_kept[k]:
            taken[near, k] = shares * (shares > 0.01)
            spectra[near[~is_known[near]]] += np.outer(parts, own.clip(0))
            has_taken[near[(shares > _MAJOR_SHARE) | (fit.overlaps[k, near] > _SAME_PLACE)]] = True
    if is_kept.all():
        return model
    # A product of sparse matrices would drop the scans in which a profile is zero.
    profiles = coo_array(taken).tocsr() @ model.profiles(model.p + 1e-30)
    return model.with_profiles(profiles).take(is_kept)


def _spectral_shares(spectrum: Floats, others: Floats, error: Floats) -> Floats:
    if not len(others):
        return np.empty(0)
    whitened = others / error
    return solve_normal(whitened @ whitened.T, whitened @ (spectrum / error)[:, None])[:, 0]


def second_peaks(fit: Fit) -> tuple[Ints, Ints, Bools]:
    """Find profiles with a valley, as isomers have.

    Returns the compound and the top entry of each further peak, and which entries those hold.
    """
    model, shape = fit.model, fit.profiles.shape
    excess = model.p - 1.5 * shape - _SECOND_PEAK_SIGMAS * fit.deviation
    owners, tops, is_parted = [], [], np.zeros(model.p.size, dtype=bool)
    for k in np.flatnonzero(model.greatest(excess) > 0).tolist():
        span = model.span(k)
        labels = fit.labels(k, model.scan[span], model.p[span], fit.deviation[span])
        own = labels[shape[span].argmax()]
        for label in set(labels.tolist()) - {own}:
            owners.append(k)
            tops.append(span.start + np.argmax(model.p[span] * (labels == label)))
        is_parted[span] = labels != own
    return np.array(owners, dtype=int), np.array(tops, dtype=int), is_parted
