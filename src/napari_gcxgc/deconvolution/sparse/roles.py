"""Which components of a fit are one compound, and which are none."""

from collections.abc import Iterator

import numpy as np

from napari_gcxgc.deconvolution.flags import ALIKE_PROFILES
from napari_gcxgc.deconvolution.load import (
    RELATED_COSINE,
    differ_by_load,
    is_one_compound,
    root_cosines,
)
from napari_gcxgc.deconvolution.parts import Part, Role
from napari_gcxgc.deconvolution.sparse.results import TALL_SHARE, Results
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.matrices import cosine

# A band's scatter is the distance of these quantiles, over so many first-dimension σ to each side.
_SCATTER_QUANTILES, _SCATTER_SIGMAS = (0.15, 0.85), 16
# A compound on a band is this many times that scatter, in an ion of this share of its base peak.
_SCATTERS, _SIZEABLE_SHARE = 4.0, 0.2
# Under this share of the band it needs two such ions, since a tall ion disturbs the mass beside it.
_FAINT_SHARE = 0.02
# What has the volume of this many times σ1 slices like its tallest is a piece of the band.
_LONGEST_SIGMAS = 8.0
# An ion is a compound's own if that makes this share of its signal. A trace needs two to count.
_OWN_SHARE = 0.5
# A compound that overloads the first column has the volume of this many times σ1 slices like its
# tallest. Its slices can have two humps, as can those that saturate the detector.
_BROAD_SIGMAS = 4.5
# The humps' root spectra and slice areas have these cosines, and a valley is less deep.
_HUMP_SPECTRA, _HUMP_AREAS, _HUMP_VALLEY = 0.7, 0.7, 0.45
# Where the base peak saturates, the other ions of a compound's pieces have this cosine.
_UNSATURATED_SPECTRA = 0.85
# What the modulator has not focused is fitted in pieces, whose root spectra have this cosine. Each
# has a slice with the area of this many times σ2 scans like its tallest.
_STREAK_SPECTRA, _STREAK_SIGMAS = 0.9, 7.5
# The least height over the noise. Among millions of places, noise alone exceeds the usual 3.
_LEAST_SNR = 4.0
# A spike has these shares of its sum of squares in one scan, and in one ion. Where small values
# are not stored, a narrow peak may keep little more.
_SPIKE_SHARES = (0.98, 0.9)
# Profiles with a higher cosine overlap.
_OVERLAP_COSINE = 0.05


def compounds_and_rest(results: Results, least_share: float) -> Iterator[tuple[Ints, Role]]:
    """Yield the groups of components, each with its role."""
    fit, bands = results.fit, _Bands(results)
    spectra = fit.model.traits.spectra
    for group in _groups(results):
        main = group[results.amounts[group].argmax()]
        beside = results.amounts[fit.overlaps[main] > _OVERLAP_COSINE].max()
        is_own = (results.spectra[main] > 0) & (spectra[main] > _OWN_SHARE * fit.level[main])
        scans, part = results.pooled(group)
        if results.snr[main] < _LEAST_SNR or _is_spike(part):
            yield group, Role.NOISE
        elif bands.explain(scans, part):
            yield group, Role.BACKGROUND
        elif results.amounts[group].sum() < least_share * beside and is_own.sum() < 2:
            yield group, Role.TRACE
        else:
            yield group, Role.COMPOUND


def _is_spike(part: Part) -> bool:
    shares = [v.max() ** 2 / (v @ v) for v in (part.profile, part.spectrum)]
    return bool(np.greater(shares, _SPIKE_SHARES).all())


def _groups(results: Results) -> list[Ints]:
    """Group the components that are one compound. Each joins at most one larger one."""
    fit, amounts = results.fit, results.amounts
    cosines = root_cosines(results.spectra)
    heights = fit.model.greatest(fit.model.p) * results.spectra.max(axis=1)
    seen = fit.stretch.x[fit.model.apexes(), results.spectra.argmax(axis=1)]
    is_tall = np.fmax(heights, seen) > TALL_SHARE * fit.survey.top
    is_pair = (fit.overlaps > 0) & ((cosines > RELATED_COSINE) | is_tall)
    is_pair |= fit.overlaps > ALIKE_PROFILES
    is_pair &= (amounts[:, None] > 0) & (amounts[:, None] < amounts)
    head = np.arange(amounts.size)
    for k in np.argsort(-amounts):
        larger = np.flatnonzero(is_pair[k])
        for other in larger[np.argsort(-cosines[k, larger])]:
            if _are_one(results, k, other, cosines[k, other], is_tall[other]):
                head[k] = head[other]
                break
    return [np.flatnonzero(head == k) for k in np.unique(head[amounts > 0])]


def _are_one(results: Results, small: int, large: int, likeness: float, is_tall: bool) -> bool:
    """Judge two components by the cosine of their root spectra, and by their profiles."""
    fit, totals, spectra = results.fit, results.totals, results.spectra[[small, large]]
    scans, rows = fit.side_by_side(small, large)
    first, second = (
        Part(rows[row] * totals[k], spectra[row] / totals[k])
        for row, k in enumerate((small, large))
    )
    if is_tall:
        rest = root_cosines(np.delete(spectra, spectra[1].argmax(), axis=1))[0, 1]
        likeness = max(likeness, rest * (rest > _UNSATURATED_SPECTRA))
    if likeness <= RELATED_COSINE:
        # A tall top may have quite another spectrum, and so may two pieces of almost one profile.
        return differ_by_load(first, second)
    layout, share = fit.layout(large, scans), totals[small] / totals[large]
    areas = [np.bincount(layout.modulation, row).astype(float) for row in rows[:2]]
    is_broad = all(a.sum() > _BROAD_SIGMAS * fit.survey.sigma1 * a.max() for a in areas)
    if (is_broad or is_tall) and likeness > _HUMP_SPECTRA and cosine(*areas) > _HUMP_AREAS:
        return not fit.has_valley(small, large, share, _HUMP_VALLEY)
    is_streak = likeness > _STREAK_SPECTRA and all(
        own.max() > _STREAK_SIGMAS * fit.survey.sigma2 * row.max()
        for own, row in zip(areas, rows, strict=False)
    )
    is_one = is_streak or is_one_compound(first, second, layout)
    return is_one and not fit.has_valley(small, large, share)


class _Bands:
    """Tells compounds on a band from the ups and downs of that band."""

    def __init__(self, results: Results) -> None:
        self._fit, model = results.fit, results.fit.model
        bands = [self._fit.background.bands_at(scan).sum() for scan in model.apexes()]
        is_above = model.greatest(model.p) * results.totals > bands
        self._profiles = model.profiles().T.tocsr()
        self._spectra: Floats = model.traits.spectra * is_above[:, None]

    def explain(self, scans: Ints, part: Part) -> bool:
        """A compound has an ion that stands out of its scatter at that second-dimension time."""
        stretch, apex = self._fit.stretch, part.profile.argmax()
        share = part.profile[apex] / (self._fit.background.bands_at(scans[apex]).sum() + 1e-30)
        if share > 1:
            return False
        period, sigma1 = stretch.survey.period, stretch.survey.sigma1
        in_slice = np.abs(scans - scans[apex]) < period / 2
        if part.profile.sum() > _LONGEST_SIGMAS * sigma1 * part.profile[in_slice].sum():
            return True
        top = in_slice & (part.profile > part.profile[apex] / 2)
        reach = round(_SCATTER_SIGMAS * max(sigma1, 1.0))
        rows = scans[top] + np.rint(np.arange(-reach, reach + 1) * period).astype(int)[:, None]
        rows = rows[(rows[:, 0] >= 0) & (rows[:, -1] < len(stretch.x))]
        rows = rows[stretch.is_valid[rows].all(axis=1)]
        ions = np.flatnonzero(part.spectrum > _SIZEABLE_SHARE * part.spectrum.max())
        taller = self._profiles[rows.ravel()] @ self._spectra[:, ions]
        rest = (stretch.x[rows.reshape(-1, 1), ions] - taller).reshape(*rows.shape, -1).mean(axis=1)
        low, high = np.quantile(np.nan_to_num(rest), _SCATTER_QUANTILES, axis=0)
        stands_out = part.profile[top].mean() * part.spectrum[ions] > _SCATTERS * (high - low)
        return bool(stands_out.sum() < 1 + (share < _FAINT_SHARE))
