"""Rotational ambiguity: how the signal is shared between components that overlap.

Adding a share a of profile l to profile j, and taking a times spectrum j from spectrum l, changes
nothing in the fit. Two things settle the shares: profiles are peaks, which gives each share a
prior, and most ions of one compound are missing from another.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from napari_gcxgc.deconvolution.detector import NONLINEARITY
from napari_gcxgc.deconvolution.spectra import Spectra
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.matrices import cosines, inverses, solve_symmetric

# An ion may be absent if it is within this share of a neighbour's. Each step divides that by 2.
_FIRST_SHARE_SD = 0.14
_STEPS = 8
# The degrees of freedom of the prior from the shapes.
_PRIOR_FREEDOM = 4.0
# The odds that an ion is there, for each factor e of intensity.
_ODDS_OF_ION = 0.7
# In standard errors: a negative ion beyond this is a flaw of the data, and pulls less and less.
_FLAW_SIGMAS = 10.0
# In standard errors: an ion above this is clearly there.
_CLEAR_SIGMAS = 4.0
# The natural log of the odds that ions vanish together because they are a neighbour's.
_LEAST_LOG_ODDS = 2.0
# An ion that turns negative counts this many times as much as one that vanishes.
_NEGATIVE_COST = 2.0
# So many of a spectrum's clearest ions are looked at.
_LEADING_IONS = 20
# Values above this share of the largest are taken to be free of noise.
_LARGE_SHARE = 0.05
# No share changes a profile or a spectrum by more than this part in one pass.
_LONGEST_STEP = 0.5


def purest_mixing(
    spectra: Spectra, is_pair: Bools, is_allowed: Callable[[Floats, int, int], bool] | None = None
) -> Floats:
    """Return the matrix A for which A⁻ᵀ·spectra are purest; the profiles become A·profiles.

    If spectrum l holds a share of spectrum j, the ions that only j has are all in that one ratio.
    Any one ion can be emptied, so a share is taken out only if further ions vanish with it, few
    turn negative, and `is_allowed(row of A, j, l)`.
    """
    values, covariance = spectra.values.copy(), spectra.covariance.copy()
    mixing, is_open = np.eye(len(values)), is_pair.copy()
    for _ in range(2 * len(values)):
        if not is_open.any():
            break
        taker, giver = np.nonzero(is_open)
        noise = np.einsum("cii->ic", covariance) + (NONLINEARITY * values) ** 2
        noise += np.finfo(float).tiny
        ions = np.argsort(-values / np.sqrt(noise), axis=1)[taker, :_LEADING_IONS]
        own, other = ((rows[:, None, None], ions[:, None]) for rows in (taker, giver))
        shares, support = _ratio_support(values[own], noise[own], values[other], noise[other])
        best = np.unravel_index(support.argmax(), support.shape)
        if support[best] < _LEAST_LOG_ODDS:
            break
        j, k, share = taker[best[0]], giver[best[0]], shares[best]
        if is_allowed and not is_allowed(mixing[j] + share * mixing[k], j, k):
            is_open[j, k] = False
            continue
        mixing[j] += share * mixing[k]
        values[k] -= share * values[j]
        covariance[:, k] -= share * covariance[:, j]
        covariance[:, :, k] -= share * covariance[:, :, j]
    return mixing


def _ratio_support(
    own: Floats, own_noise: Floats, other: Floats, other_noise: Floats
) -> tuple[Floats, Floats]:
    """Try each ion's ratio as the share of `own` in `other`, all pairs × 1 × ions.

    Return the shares and the log odds for them, pairs × ions.
    """
    is_ion = own > _CLEAR_SIGMAS * np.sqrt(own_noise)
    shares = np.where(is_ion, other / np.where(is_ion, own, 1), 0).clip(0).transpose(0, 2, 1)
    variance = other_noise + shares**2 * own_noise
    left = other - shares * own
    weights = absence_weights(np.abs(left), variance) * is_ion
    gains = (
        weights * variance * np.log(np.maximum(other / np.sqrt(variance) / (_CLEAR_SIGMAS / 2), 1))
    )
    losses = np.log(np.maximum(-left / np.sqrt(variance) / (_CLEAR_SIGMAS / 2), 1)) * is_ion
    support = gains.sum(axis=2) - gains.max(axis=2) - _NEGATIVE_COST * losses.sum(axis=2)
    information = (weights * own**2).sum(axis=2) + np.finfo(float).tiny
    return shares[..., 0] + (weights * own * left).sum(axis=2) / information, support


def absence_weights(values: Floats, variance: Floats) -> Floats:
    """Return each ion's precision times the probability that it is truly zero.

    This is the E step for a spike-and-slab prior: an ion is either absent, or positive and as
    likely in any decade of intensity.
    """
    z = values / np.sqrt(variance)
    if_absent = np.exp(-0.5 * np.maximum(z, 0) ** 2)
    if_present = _ODDS_OF_ION * ndtr(z - 1) / (1 + np.abs(z))
    return if_absent / (if_absent + if_present) / variance / (1 + (z / _FLAW_SIGMAS) ** 2)


def sparsest_shares(
    spectra: Spectra, pairs: tuple[Ints, ...], mean: Floats, covariance: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """Return the most probable share for each pair (j, l), and the shares' covariance.

    `mean` and `covariance` are the prior, and `sizes` the lengths of the profiles. Each
    Gauss–Newton step regresses each spectrum on its neighbours' over the channels where it may be
    zero, while the tolerance shrinks to the noise.
    """
    taker, giver = pairs
    count = len(spectra.values)
    precision = inverses(covariance[None])[0]
    share_variance = np.zeros((count, count))
    share_variance[giver, taker] = np.minimum(np.diag(covariance), _FIRST_SHARE_SD**2)
    same_spectrum = giver[:, None] == giver
    # Spectra of overlapping peaks share their noise, which must not pass for a common ion.
    shared_noise = spectra.covariance[:, giver, taker].T
    noise, mixing = spectra.deviation**2 + np.finfo(float).tiny, np.eye(count)
    most = _LONGEST_STEP * np.minimum(sizes[taker] / sizes[giver], 1)
    shares = np.zeros(mean.size)
    freedom = _PRIOR_FREEDOM + np.bincount(taker)[taker]
    for step in range(_STEPS):
        mixing[taker, giver] = shares
        rotated = np.linalg.solve(mixing.T, spectra.values)
        weights = absence_weights(rotated, noise + share_variance @ rotated**2 / 4**step)[giver]
        slopes = weights * rotated[taker]
        # The prior is Student's t for each profile: a shape that the ions contradict gives way.
        pull = precision @ (shares - mean)
        trust = np.minimum(
            freedom / (_PRIOR_FREEDOM + np.bincount(taker, pull * (shares - mean))[taker]), 1
        )
        curvature = slopes @ rotated[taker].T * same_spectrum + precision * trust
        descent = (slopes * rotated[giver] - weights * shared_noise).sum(axis=1)
        change = solve_symmetric(curvature, descent - trust * pull)
        shares = (shares + change).clip(-most, most)
    return shares, inverses(curvature[None])[0]


def volume_effects(profiles: Floats, spectra: Floats, pairs: tuple[Ints, ...]) -> Floats:
    """Return the relative change of each volume with each pair's share, k × pairs."""
    taker, giver = pairs
    areas, totals = (np.abs(rows).sum(axis=1) for rows in (profiles, spectra))
    effects = np.zeros((len(profiles), taker.size))
    effects[taker, np.arange(taker.size)] = areas[giver] / areas[taker]
    effects[giver, np.arange(taker.size)] = -totals[taker] / totals[giver]
    return effects


def feasible_deviations(profiles: Floats, spectra: Floats) -> Floats:
    """Return each volume's relative standard deviation where only non-negativity holds.

    Each share is taken to be anywhere in the range that keeps profiles and spectra non-negative.
    """

    def room(rows: Floats) -> Floats:
        """How much of row l can be taken from row j, as `room[j, l]`."""
        is_large = rows > _LARGE_SHARE * rows.max(axis=1, keepdims=True)
        return np.array(
            [
                [
                    (a[big] / b[big]).min(initial=np.inf)
                    for b, big in zip(rows, is_large, strict=True)
                ]
                for a in rows
            ]
        ).clip(0)

    is_pair = ~np.eye(len(profiles), dtype=bool)
    is_there = (profiles.max(axis=1) > 0) & (spectra.max(axis=1) > 0)
    pairs = np.nonzero(is_pair & np.outer(is_there, is_there))
    down, up = room(profiles)[pairs], room(spectra).T[pairs]
    # Profiles stay peaks only if little is added to those that lie elsewhere.
    up = up * cosines(profiles, profiles)[pairs].clip(0)
    return np.sqrt(volume_effects(profiles, spectra, pairs) ** 2 @ (down**2 + up**2) / 3)
