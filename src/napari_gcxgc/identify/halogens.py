"""Chlorine and bromine, counted from the isotope clusters in a spectrum.

An ion with c chlorine and b bromine atoms has the intensities of (1 + 0.320·x)^c·(1 + 0.973·x)^b
at every second mass. Some stretch of most spectra fits such a pattern by chance, so a cluster
counts only if it is clean: little between its masses, and little on either side.
"""

from functools import reduce

import numpy as np

from napari_gcxgc.identify.hits import MassRange
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.spectrum import Spectrum

# The heavy isotope over the light one.
_CHLORINE, _BROMINE = 0.3199, 0.9728
_CHLORINE_MASS, _BROMINE_MASS = 35, 79
# The share that ¹³C adds one mass up, for each mass unit of pure carbon.
_CARBON_13 = 0.0108 / 12
_MOST_CHLORINE, _MOST_BROMINE, _MOST_MIXED = 10, 8, 3
# A cluster's height, as a share of the base peak.
_LEAST_HEIGHT = 0.1
# As shares of the cluster's height: the worst misfit, and the most that may stand between its
# masses and two masses below it. One atom's pair of ions is common by chance, and needs more.
_MOST_MISFIT, _MOST_BETWEEN, _MOST_BELOW = 0.05, 0.05, 0.2
_MOST_PAIR_MISFIT, _MOST_BEYOND_PAIR = 0.04, 0.05
# Lighter pairs are mostly hydrocarbon fragments.
_LEAST_PAIR_MASS = 90
# Smaller members of a pattern are often not recorded.
_LEAST_MEMBER = 0.08


def _patterns() -> tuple[Floats, Floats]:
    counts = [
        (c, b)
        for c in range(_MOST_CHLORINE + 1)
        for b in range(_MOST_BROMINE + 1)
        if c + b and (not c * b or max(c, b) <= _MOST_MIXED)
    ]
    patterns = np.zeros((len(counts), _MOST_CHLORINE + 1))
    for row, (c, b) in enumerate(counts):
        atoms = [np.array([1, _CHLORINE])] * c + [np.array([1, _BROMINE])] * b
        pattern = reduce(np.convolve, atoms)
        patterns[row, : pattern.size] = pattern / pattern.max()
    return np.array(counts), patterns


_COUNTS, _PATTERNS = _patterns()
_IS_MEMBER = _PATTERNS > _LEAST_MEMBER
# The mass after the last member is compared too, since it tells where the cluster ends.
_IS_COMPARED = _IS_MEMBER | np.roll(_IS_MEMBER, 1, axis=1) | (np.arange(_MOST_CHLORINE + 1) == 0)


def halogen_atoms(spectrum: Spectrum) -> tuple[int, int]:
    """Return the chlorine and bromine atoms of the clean cluster that has the most, or zeros."""
    steps = 2 * np.arange(_PATTERNS.shape[1])
    mass = MassRange().unit_mass(spectrum.mz)
    ions = np.bincount(
        mass, spectrum.intensity.clip(0) * (mass > 0), mass.max(initial=0) + steps[-1] + 2
    )
    ions = ions / (ions.max() or 1.0)
    starts = np.flatnonzero(ions)
    starts = starts[
        (starts >= _CHLORINE_MASS) & (ions[starts[:, None] + steps].max(axis=1) > _LEAST_HEIGHT / 2)
    ]
    even, odd = ions[starts[:, None] + steps], ions[starts[:, None] + steps + 1]
    # From here on, arrays are starts × patterns.
    compared = _PATTERNS * _IS_COMPARED
    height = even @ compared.T / (compared**2).sum(axis=1)
    misfit = (np.abs(even[:, None] - height[..., None] * _PATTERNS) * _IS_COMPARED).max(axis=2)
    between = ((odd - even * starts[:, None] * _CARBON_13)[:, None] * _IS_MEMBER).max(axis=2)
    below, atoms = ions[starts - 2, None], _COUNTS.sum(axis=1)
    # A pair counts only as the heaviest ions, which are mostly the molecular ion's.
    beyond = np.maximum(below, np.maximum.accumulate(ions[::-1])[::-1][starts + 4, None])
    is_clean_pair = (misfit < _MOST_PAIR_MISFIT * height) & (beyond < _MOST_BEYOND_PAIR * height)
    is_clean = (
        (height > _LEAST_HEIGHT)
        & (starts[:, None] >= _COUNTS @ [_CHLORINE_MASS, _BROMINE_MASS])
        & (misfit < _MOST_MISFIT * height)
        & (between < _MOST_BETWEEN * height)
        & (below < _MOST_BELOW * height)
        & ((atoms > 1) | (is_clean_pair & (starts[:, None] >= _LEAST_PAIR_MASS)))
    )
    best = np.where(is_clean, misfit, np.inf).argmin(axis=1)[is_clean.any(axis=1)]
    chlorine, bromine = _COUNTS[best[atoms[best].argmax()]] if best.size else (0, 0)
    return int(chlorine), int(bromine)


def halogens(spectrum: Spectrum) -> str:
    """Return the chlorine and bromine that a spectrum's isotope clusters show.

    Parameters
    ----------
    spectrum : Spectrum
        A mass spectrum.

    Returns
    -------
    str
        The atoms of the clean cluster that has the most, as in "Cl3" or "Br2Cl". The molecule
        may have more, and "" does not rule any out.

    Examples
    --------
    >>> import numpy as np
    >>> gc.halogens(gc.Spectrum(np.array([146, 148, 150]), np.array([100, 64, 10])))
    'Cl2'
    """
    chlorine, bromine = halogen_atoms(spectrum)
    counts = (("Br", bromine), ("Cl", chlorine))
    return "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counts if count)
