"""Which of the groups that the runs' compounds form are compounds of their own.

Each run is deconvolved by itself, and errs in its own way near a tall peak. It leaves some of that
peak's ions in a small neighbour, which is then grouped apart from its like in the other runs, or it
splits a piece off the peak. Either group has a spectrum that is a mixture of its neighbours'.
"""

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.nnls import FREE, NON_NEGATIVE, solve_normal
from napari_gcxgc.registration.warp import wrapped
from napari_gcxgc.study.features.spectra import by_nominal_mass
from napari_gcxgc.study.features.table import FeatureTable

# Distances are in summed standard deviations of the two peaks. The first is one place. Within the
# second, a peak's tails have the given share of its volume.
_SAME_PLACE, _TAIL_REACH, _TAIL_SHARE = 0.6, 6.0, 0.05
# A neighbour can have lent its ions if it has this share of a group's volume at the group's place.
_LENT_SHARE = 0.3
# A spectrum is a mixture if others cover the first share of it. One takes part from the second.
_COVERED_SHARE, _PART_SHARE = 0.8, 0.1
# The error of an ion, as a share of the geometric mean of itself and the base peak.
_ION_ERROR = 0.1
# Two groups are one compound if at most this share of the rarer one's runs have both.
_MOST_TOGETHER = 0.34
# A mixture that this share of the runs resolve is a compound all the same, such as an isomer.
_RECURRING_SHARE = 1 / 3


def parents_of(table: FeatureTable, period_s: float, min_runs: int | None) -> Ints:
    """Return for each group the row of its compound: its own, another, or −1 if it is none.

    The groups that most runs agree on are judged first, and the others against those.
    """
    assert table.spectra is not None
    spectra, is_found = by_nominal_mass(table.spectra), table.is_detected.copy()
    n_runs, counts = is_found.shape[1], is_found.sum(axis=1)
    recurring = min_runs or min(max(2, _RECURRING_SHARE * n_runs), n_runs)
    volumes, parents = np.nanmedian(table.volumes, axis=1), np.full(len(table), -1)
    for row in np.lexsort((-volumes, -counts)).tolist():
        kept = np.flatnonzero(parents == np.arange(len(table)))
        apart = _distances(table, row, kept, period_s)
        reach = np.exp(-(apart**2) / 2) + _TAIL_SHARE * (apart < _TAIL_REACH)
        is_lender = reach * volumes[kept] > _LENT_SHARE * volumes[row]
        together = np.sum(is_found[kept] & is_found[row], axis=1)
        is_twin = (apart < _SAME_PLACE) & (together <= _MOST_TOGETHER * counts[row])
        is_near = is_lender | is_twin
        near, is_twin = kept[is_near], is_twin[is_near]
        # A twin may hold more of a lender's ions than this group does.
        bounds = np.where(is_twin.any() & ~is_twin, FREE, NON_NEGATIVE)
        covered, parts = _as_mixture(spectra[[row]].toarray()[0], spectra[near].toarray(), bounds)
        if covered >= _COVERED_SHARE and np.any(parts[is_twin] > _PART_SHARE):
            parents[row] = near[np.argmax(parts * is_twin)]
            is_found[parents[row]] |= is_found[row]
        elif covered < _COVERED_SHARE or counts[row] >= recurring:
            parents[row] = row
    return parents


def _distances(table: FeatureTable, row: int, others: Ints, period_s: float) -> Floats:
    second_s = wrapped(table.turn_s[others] - table.turn_s[row], period_s)
    first_s = table.time_s[others] - table.time_s[row] - second_s
    return np.hypot(
        first_s / (table.sigma1_s[others] + table.sigma1_s[row]),
        second_s / (table.sigma2_s[others] + table.sigma2_s[row]),
    )


def _as_mixture(own: Floats, others: Floats, bounds: Ints) -> tuple[float, Floats]:
    """Fit a spectrum by others. Return the share of it that they cover, and each one's part."""
    if not (len(others) and own.any()):
        return 0.0, np.zeros(len(others))
    own, others = own / own.sum(), others / others.sum(axis=1, keepdims=True).clip(1e-300)
    # Ions under the weakest that was kept may have been lost in the noise.
    error = _ION_ERROR * np.sqrt(own * own.max()) + min(own[own > 0].min(), _ION_ERROR * own.max())
    scaled = others / error
    parts = solve_normal(scaled @ scaled.T, scaled @ (own / error)[:, None], bounds[:, None])[:, 0]
    return float(np.minimum(own, (parts @ others).clip(0)).sum()), parts
