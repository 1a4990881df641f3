"""Fitting a stretch: rounds of seeding, alternating least squares and testing."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from napari_gcxgc.deconvolution.load import RELATED_COSINE, root_cosines
from napari_gcxgc.deconvolution.sparse.background import first_background, update_background
from napari_gcxgc.deconvolution.sparse.model import Model, Traits, points
from napari_gcxgc.deconvolution.sparse.passes import profile_sums, spectrum_sums
from napari_gcxgc.deconvolution.sparse.priors import UsualShape
from napari_gcxgc.deconvolution.sparse.profiles import (
    HEIGHT,
    LOG_WIDTH2,
    ProfileFit,
    fit_profiles,
    shape_values,
)
from napari_gcxgc.deconvolution.sparse.seeds import Search
from napari_gcxgc.deconvolution.sparse.selection import Fit, second_peaks, without_redundant
from napari_gcxgc.deconvolution.sparse.spectra import fit_spectra, normalise, rotate
from napari_gcxgc.deconvolution.sparse.survey import Stretch
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.progress import Progress, part_of

_MOST_ROUNDS, _MOST_SETTLINGS, _ITERATIONS = 8, 3, 3
# Seeding stops when a round adds less than the first share of compounds. To seed or to drop the
# second share needs no round of its own.
_LEAST_GROWTH, _FEW_SHARE = 0.01, 0.02
# Compounds whose profiles have the first cosine, or the second if their spectra are alike, get so
# many more iterations.
_CLOSE_COSINE, _CLOSE_ALIKE_COSINE, _CLUSTER_ITERATIONS = 0.15, 0.005, 6
# A neighbour is iterated with them if it has this share of their volume on their scans.
_LINKED_SHARE = 0.003
# For showing progress: the share of the remaining work that is left after each round.
_PACE = 0.7
# A compound's core is where its shape has the first, or its profile the second, multiple of its
# noise. It always reaches down to the first share of its height, and never below the second.
_SHAPE_SIGMAS, _PROFILE_SIGMAS, _CORE_SHARE, _FAINTEST_SHARE = 1.5, 4.0, 0.1, 1e-5
# A new compound's core reaches down to this share of its height.
_SEED_SHARE = 0.03
# A compound has the scans within one modulation and one σ of its core, which grows by at most so
# many such steps at a time.
_GROWTH_STEPS = 4
# Marks a value as outside the core, by its sign, while a compound grows.
_OUTSIDE = -1e-30


class Fitter:
    """Fits the compounds of one stretch. It keeps their background and their usual shape."""

    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.usual = stretch, UsualShape(stretch.survey)
        self._search = Search(stretch)
        self._empty = self.started(np.empty(0), np.empty((0, stretch.x.shape[1])))
        self.background = first_background(stretch, self._empty)

    def discovered(
        self, progress: Progress, start: Model | None = None, rounds: int = _MOST_ROUNDS
    ) -> Model:
        """Add compounds until the residuals hold no peak, and drop those that are not needed."""
        model, search = self._empty if start is None else start, self._search
        for done in range(rounds):
            step = part_of(progress, 1 - _PACE**done, 1 - _PACE ** (done + 1))
            before, seeds = len(model), self.started(*search.seeds(self.background, model))
            if len(seeds) <= _FEW_SHARE * before:
                return model.joined(seeds)
            fit = self.iterated(model.joined(seeds), _ITERATIONS, step)
            self.usual.learn(fit.model, fit.profiles)
            model = self._selected(fit)
            if done % 2 == 0:
                update_background(self.stretch, self.background, model)
            if len(model) <= before * (1 + _LEAST_GROWTH):
                break
        return model

    def settled(self, model: Model, progress: Progress, *, resizes: bool = True) -> Fit:
        """Fit the compounds and drop those that are not needed, until hardly any is dropped."""
        model = self._with_clusters_refitted(model, part_of(progress, 0, 0.4))
        progress, count = part_of(progress, 0.4, 1), _ITERATIONS
        for done in range(_MOST_SETTLINGS):
            step = part_of(progress, 1 - _PACE**done, 1 - _PACE ** (done + 1))
            fit = self.iterated(model, count, step, resizes=resizes)
            if count < _ITERATIONS or done == _MOST_SETTLINGS - 1:
                break
            model = without_redundant(fit)
            if model is fit.model:
                break
            normalise(model)
            if len(fit.model) - len(model) > _FEW_SHARE * len(model):
                update_background(self.stretch, self.background, model)
            else:
                count = _ITERATIONS - 1
        return fit

    def _with_clusters_refitted(self, model: Model, progress: Progress) -> Model:
        """Iterate on the clusters in which compounds overlap, which are slow to settle."""
        # A profile can take up a neighbour that is left out on any of its scans, even its faintest.
        on_own_scans = (model.profiles(np.ones_like(model.p)) @ model.profiles().T).toarray()
        is_linked = on_own_scans > _LINKED_SHARE * model.total(model.p)[:, None]
        _, cluster = connected_components(is_linked, directed=False)
        is_alike = root_cosines(model.traits.spectra) > RELATED_COSINE
        least = np.where(is_alike, _CLOSE_ALIKE_COSINE, _CLOSE_COSINE)
        is_close = (model.overlaps() > least).sum(axis=1) > 1
        is_slow = np.isin(cluster, cluster[is_close])
        if not is_slow.any():
            return model
        refitted = self.iterated(model.take(is_slow), _CLUSTER_ITERATIONS, progress, resizes=False)
        normalise(refitted.model)
        order = np.argsort(np.argsort(~is_slow, kind="stable"))
        return refitted.model.joined(model.take(~is_slow)).take(order)

    def iterated(
        self, model: Model, count: int, progress: Progress, *, resizes: bool = True
    ) -> Fit:
        """Fit profiles and spectra in turn, and between the turns move signal among neighbours."""
        stretch, survey = self.stretch, self.stretch.survey
        share_variances: Floats = np.empty(0)
        for done in range(count):
            progress(done / count, "Fitting the compounds")
            equations = profile_sums(stretch, self.background, model)
            profiles = fit_profiles(model, equations, self.usual.prior(model), survey.period)
            sums = spectrum_sums(stretch, self.background, model)
            fit_spectra(model, sums)
            if done < count - 1:
                share_variances = rotate(model, sums, profiles)
                if resizes and done == 0:
                    model = self._resized(model, *_cores(model, profiles))
                normalise(model)
        return Fit(
            stretch, self.background, model, profiles, sums, share_variances, self._search.excess
        )

    def started(self, origins: Floats, spectra: Floats, shapes: Floats | None = None) -> Model:
        """Return compounds at these scans, given their height in each channel."""
        heights = spectra.sum(axis=1, dtype=float)
        shapes = np.tile(self.usual.mean, (heights.size, 1)) if shapes is None else shapes
        shapes[:, HEIGHT] = heights
        traits = Traits.unknown(spectra / heights[:, None], shapes, origins)
        model = points(traits, heights, len(self.stretch.x))
        return self._resized(model, np.ones(heights.size, dtype=bool), _SEED_SHARE * heights)

    def _resized(self, model: Model, is_core: Bools, levels: Floats) -> Model:
        """Give each compound the scans round its core, which goes on down to its level."""
        survey = self.stretch.survey
        widths = np.maximum(np.exp(model.traits.shapes[:, LOG_WIDTH2]), survey.sigma2)
        reach = np.ceil(widths).astype(np.int64)
        model = replace(model, p=np.where(is_core, model.p, _OUTSIDE - model.p))
        for _ in range(_GROWTH_STEPS):
            model = model.grown(model.p > 0, survey.period, reach, self.stretch.is_valid)
            values = shape_values(model, survey.period)
            is_core = values > np.repeat(levels, np.diff(model.start))
            np.copyto(model.p, np.where(is_core, values, _OUTSIDE - values), where=model.p == 0)
        np.abs(model.p, out=model.p)
        return model.take(np.flatnonzero(model.traits.spectra.any(axis=1)))

    def _selected(self, fit: Fit) -> Model:
        """Give each peak of a profile a compound of its own, and drop those that are not needed."""
        model = fit.model
        owners, tops, is_parted = second_peaks(fit)
        spectra = model.traits.spectra[owners] * model.p[tops, None]
        has_ions = spectra.any(axis=1)
        parted = self.started(model.scan[tops][has_ions].astype(float), spectra[has_ions])
        model.p[is_parted] = np.minimum(model.p, fit.profiles.shape)[is_parted]
        model = without_redundant(fit)
        normalise(model)
        return model.joined(parted)


def _cores(model: Model, fit: ProfileFit) -> tuple[Bools, Floats]:
    """Return which entries are in a core, and the level at which each compound's core ends."""
    heights, quiet = model.greatest(model.p), fit.quiet(model)
    levels = np.clip(_SHAPE_SIGMAS * quiet, _FAINTEST_SHARE * heights, _CORE_SHARE * heights)
    level = levels[model.entries.owner]
    is_core = (fit.shape > level) | (model.p > np.maximum(_PROFILE_SIGMAS * fit.noise, level))
    return is_core & (model.p > 0), levels
