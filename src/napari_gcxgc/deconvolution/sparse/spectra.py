"""Fitting the spectra, and settling how neighbours share their signal.

Adding α times profile k to profile l, and taking α times spectrum l from spectrum k, leaves the
fit as it is. The shape of l gives one estimate of α. The other is the largest α that leaves
spectrum k non-negative, which is right if l has an ion that k lacks, as is usual. The two are
averaged by their precisions unless the shape rules the second out.
"""

import math

import numpy as np

from napari_gcxgc.deconvolution.sparse.model import Entries, Model, Pairs
from napari_gcxgc.deconvolution.sparse.passes import SpectrumSums
from napari_gcxgc.deconvolution.sparse.profiles import HEIGHT, ProfileFit
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.numerics.compiling import summing_kernel

# An ion under this many standard errors is absent.
_ION_SIGMAS = np.float32(2.0)
_SWEEPS = 8
# An ion of a given spectrum is known to the first share of itself and the second of the base peak.
_GIVEN_RELATIVE_SD, _GIVEN_FLOOR = 0.1, 0.001
# An ion may be empty if it lies within this many standard errors of the lowest.
_EMPTY_SIGMAS = np.float32(1.5)
# Any one ion can be emptied, so the bound is in doubt by as much as the two spectra share. Each so
# many empty ions lessen that e-fold. An ion tells fully if the whole taker would stand 10 standard
# errors high in it.
_EMPTY_IONS, _PER_TELLING = 2.0, np.float32(1 / 10**2)
# The two estimates of a share disagree from this many standard errors.
_DISAGREE_SIGMAS = 3.0
# The error of an ion that no averaging lessens, as a share of all the signal in it.
_ION_RELATIVE_SD = np.float32(0.01)
# Several neighbours claim one departure from a shape, so each takes only this much of its share.
_STEP = 0.7
# No share is larger than this at once, nor more in doubt.
_LONGEST_STEP = 0.5


def fit_spectra(model: Model, sums: SpectrumSums) -> None:
    """Fit each spectrum in turn to what the others leave. `sums.gradient` follows."""
    change = np.zeros(sums.gram.shape[1], dtype=np.float32)
    given = model.traits.given
    sd = _GIVEN_RELATIVE_SD * given + _GIVEN_FLOOR * given.max(axis=1, keepdims=True)
    precision = np.divide(1, sd**2, out=np.zeros_like(given), where=sd > 0)
    _sweep(model.pairs, sums, given, precision, change, model.traits.spectra)


def rotate(model: Model, sums: SpectrumSums, fit: ProfileFit) -> Floats:
    """Move signal between neighbours. Return the variance of each share, takers × givers."""
    variances = np.zeros(fit.share.shape)
    work = np.zeros((2, sums.gram.shape[1]), dtype=np.float32)
    traits = model.traits
    _rotate(
        model.entries, model.pairs, sums, fit, ~traits.is_known, work, model.p, traits.spectra,
        variances,
    )  # fmt: skip
    return variances


def normalise(model: Model) -> None:
    """Scale the spectra to a sum of 1."""
    traits = model.traits
    totals = traits.spectra.sum(axis=1)
    traits.spectra[:] /= np.where(totals > 0, totals, 1)[:, None]
    traits.shapes[:, HEIGHT] *= totals
    model.p[:] *= totals[model.entries.owner]


@summing_kernel
def _sweep(
    pairs: Pairs,
    sums: SpectrumSums,
    given: Floats,
    precision: Floats,
    change: Floats,
    spectra: Floats,
) -> None:
    gradient, gram, zero, tiny = sums.gradient, sums.gram, np.float32(0), np.float32(1e-20)
    for _ in range(_SWEEPS):
        for k in range(len(spectra)):
            least = zero if precision[k, 0] else _ION_SIGMAS
            for j in range(change.size):
                pull = gradient[k, j] + precision[k, j] * (given[k, j] - spectra[k, j])
                weight = gram[k + 1, j] + precision[k, j] + tiny
                best = spectra[k, j] + pull / weight
                is_there = best * math.sqrt(weight) > least
                change[j] = (best if is_there else zero) - spectra[k, j]
            for j in range(change.size):
                spectra[k, j] += change[j]
                gradient[k, j] -= gram[k + 1, j] * change[j]
            for other in pairs.neighbour[pairs.start[k] : pairs.start[k + 1]]:
                both = pairs.index[k, other]
                for j in range(change.size):
                    gradient[other, j] -= gram[both, j] * change[j]


@summing_kernel
def _rotate(
    entries: Entries,
    pairs: Pairs,
    sums: SpectrumSums,
    fit: ProfileFit,
    is_free: Bools,
    work: Floats,
    p: Floats,
    spectra: Floats,
    variances: Floats,
) -> None:
    zero, tiny, channels = np.float32(0), np.float32(1e-20), spectra.shape[1]
    for k in range(len(spectra)):
        if not is_free[k]:
            continue
        # The spectrum with its negative values, and their standard errors.
        for j in range(channels):
            inverse = np.float32(1) / (sums.gram[k + 1, j] + tiny)
            work[0, j] = spectra[k, j] + sums.gradient[k, j] * inverse
            work[1, j] = math.sqrt(inverse + (_ION_RELATIVE_SD * sums.level[k, j] * inverse) ** 2)
        for taker in pairs.neighbour[pairs.start[k] : pairs.start[k + 1]]:
            most = np.float32(1e9)
            for j in range(channels):
                ratio = (work[0, j] + work[1, j] + work[1, j]) / (spectra[taker, j] + tiny)
                most = min(most, ratio if spectra[taker, j] > zero else most)
            weight = zero
            for _ in range(3):
                total, weight = zero, tiny
                for j in range(channels):
                    size, own = spectra[taker, j] / work[1, j], work[0, j] / work[1, j]
                    size = size if own - most * size < _EMPTY_SIGMAS else zero
                    total, weight = total + size * own, weight + size * size
                most = total / weight
            empty, shared = zero, zero
            for j in range(channels):
                size, own = spectra[taker, j] / work[1, j], work[0, j] / work[1, j]
                is_empty = own - most * size < _EMPTY_SIGMAS
                empty += min(size * size * _PER_TELLING, np.float32(1)) if is_empty else zero
                shared += min(spectra[taker, j], spectra[k, j])
            sd = shared * max(math.exp(-empty / _EMPTY_IONS), min(float(most), 1.0))
            bound_precision = 1 / (1 / weight + sd**2)
            by_shape, precision = fit.share[taker, k], fit.precision[taker, k]
            share, variance = by_shape, 1 / (precision + 1e-300)
            if most - by_shape < _DISAGREE_SIGMAS * math.sqrt(variance + 1 / bound_precision):
                variance = 1 / (precision + bound_precision)
                share = (by_shape * precision + most * bound_precision) * variance
            variances[taker, k] = min(variance, _LONGEST_STEP**2)
            share = np.float32(_STEP * min(max(share, -_LONGEST_STEP), _LONGEST_STEP))
            for j in range(channels):
                work[0, j] -= share * spectra[taker, j]
            e = entries.start[taker]
            for given in range(entries.start[k], entries.start[k + 1]):
                while e < entries.start[taker + 1] - 1 and entries.scan[e] < entries.scan[given]:
                    e += 1
                if entries.scan[e] == entries.scan[given]:
                    p[e] = max(p[e] + share * p[given], 0.0)
        for j in range(channels):
            is_there = work[0, j] * math.sqrt(sums.gram[k + 1, j]) > _ION_SIGMAS
            spectra[k, j] = work[0, j] if is_there else zero
