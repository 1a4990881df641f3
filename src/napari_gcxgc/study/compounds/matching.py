"""Which of the groups that the runs' compounds form are compounds, and which spectra are purest.

Each run is deconvolved by itself, and errs in its own way near a tall peak. It leaves some of that
peak's ions in a small neighbour, which is then grouped apart from its like in the other runs, or it
splits a piece off the peak. Such errors differ from run to run, and a compound does not.
"""

import numpy as np
from scipy import sparse

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.quantify.quantifier import widths_apart
from napari_gcxgc.registration.peak_list import cosines
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.features.spectra import spectrum_roots
from napari_gcxgc.study.features.table import FeatureTable

# Distances are in summed standard deviations of the two peaks. The first is one place. Within the
# second, a peak's tails have the given share of its volume.
_SAME_PLACE, _TAIL_REACH, _TAIL_SHARE = 0.35, 6.0, 0.05
# A neighbour can have lent its ions if it has this share of a group's volume at the group's place.
_LENT_SHARE = 0.3
# Lent ions lower the cosine of a compound's spectra in two runs, down to this share of the least.
_LENIENCE = 0.7
# Two groups are one compound if at most this share of the rarer one's runs have both.
_MOST_TOGETHER = 0.34
# A group like its neighbour is a compound all the same, an isomer, if this share of runs have it.
_RECURRING_SHARE = 1 / 3
# The misfit of a peak can leave this share of its volume, with any spectrum.
_MISFIT_SHARE = 0.005
# A neighbour is tall from this many times a compound's volume.
_TALL = 3.0
# A spectrum's weight falls by the factor e if its cosine with tall neighbours' rises by this much.
_PURITY_SCALE = 0.04


def parents_of(table: FeatureTable, period_s: float, settings: StudySettings) -> Ints:
    """Return for each group the row of its compound: its own, another, or −1 if it is none.

    The groups that most runs agree on are judged first, and the others against those.
    """
    assert table.spectra is not None
    roots, is_found = spectrum_roots(table.spectra), table.is_detected.copy()
    n_runs, counts, least = is_found.shape[1], is_found.sum(axis=1), settings.min_group_match
    recurring = settings.min_runs or min(max(2, _RECURRING_SHARE * n_runs), n_runs)
    volumes, parents = np.nanmedian(table.volumes, axis=1), np.full(len(table), -1)
    for row in np.lexsort((-volumes, -counts)).tolist():
        near, apart, reach = _neighbours(table, row, period_s)
        near, apart, reach = (part[parents[near] == near] for part in (near, apart, reach))
        alike = (roots[near] @ roots[[row]].T).toarray()[:, 0]
        is_lender = reach * volumes[near] > _LENT_SHARE * volumes[row]
        together = np.sum(is_found[near] & is_found[row], axis=1)
        takes_turns = (apart < _SAME_PLACE) & (together <= _MOST_TOGETHER * counts[row])
        is_tainted = np.any(is_lender & ~takes_turns & (volumes[near] > _TALL * volumes[row]))
        is_twin = takes_turns & (alike >= least * (_LENIENCE if is_tainted else 1))
        is_piece = np.any(is_lender & (alike >= least))
        is_misfit = counts[row] == 1 and np.any(volumes[row] < _MISFIT_SHARE * volumes[near])
        if is_twin.any():
            parents[row] = near[np.argmax(alike * is_twin)]
            is_found[parents[row]] |= is_found[row]
        elif counts[row] >= recurring or not (is_piece or is_misfit):
            parents[row] = row
    return parents


class Purity:
    """Weighs the runs' spectra of a compound by how little they have of its tall neighbours' ions.

    Ions that it truly shares with them are in every run, and so favour none.
    """

    def __init__(self, table: FeatureTable, period_s: float) -> None:
        assert table.spectra is not None
        volumes = np.nanmedian(table.volumes, axis=1)
        shares = sparse.lil_array((len(table), len(table)))
        for row in range(len(table)):
            near, _, reach = _neighbours(table, row, period_s)
            lent = reach * volumes[near] * (volumes[near] > _TALL * volumes[row])
            lent *= lent > _LENT_SHARE * volumes[row]
            shares[row, near] = lent / (lent.sum() or 1.0)
        self._lent = (shares.tocsr() @ spectrum_roots(table.spectra).power(2)).sqrt()

    def __call__(self, spectra: PackedSpectra, rows: Ints) -> Floats:
        """Return a weight for each of a run's spectra, given their compounds' rows."""
        return np.exp(-cosines(spectrum_roots(spectra), self._lent[rows]) / _PURITY_SCALE)


def _neighbours(table: FeatureTable, row: int, period_s: float) -> tuple[Ints, Floats, Floats]:
    """Return the rows whose tails reach a row, their distances, and their shares at its place."""
    apart = widths_apart(row, table.time_s, table.turn_s, table.sigma1_s, table.sigma2_s, period_s)
    near = np.flatnonzero(apart < _TAIL_REACH)
    return near, apart[near], np.exp(-(apart[near] ** 2) / 2) + _TAIL_SHARE
