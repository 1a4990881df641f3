"""A mass spectrum, measured, deconvolved or from a library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints

USUAL_MASS_BOUNDARY = 0.7
"""Hydrogen adds mass, so m/z 56.7 up to 57.7 count as 57."""

# How far accurate masses can differ within one channel, and between two measurements of one ion.
_SAME_CHANNEL_MZ, _SAME_ION_MZ = 0.5, 0.005


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A mass spectrum, with a name and any further fields of its record.

    Attributes
    ----------
    mz, intensity : ndarray of shape (ions,)
        The m/z and the intensity of each ion, in any unit.
    name : str, default ""
        The compound's name.
    fields : mapping of str to str, optional
        Further lines of its MSP record, such as "CAS#".

    Examples
    --------
    >>> import numpy as np
    >>> gc.write_msp([gc.Spectrum(np.array([91, 92]), np.array([10, 6]), "toluene")], "one.msp")
    >>> gc.read_library("one.msp")[0].intensity.tolist()
    [999.0, 599.0]
    """

    mz: Floats
    intensity: Floats
    name: str = ""
    fields: Mapping[str, str] = field(default_factory=dict)


def unit_mass_shift(boundary: float) -> float:
    """Return what to add to an m/z so that rounding it down gives its unit mass."""
    # Single precision stores 57.7 as a little more or a little less; both are on the boundary.
    return 1 - boundary + 1e-4


def channel_columns(channels: Floats, mz: Floats, boundary: float) -> Ints:
    """Return the channel of each ion: its unit mass if channels are whole, else the nearest."""
    if np.array_equal(channels, channels.round()):
        mz = np.floor(mz + unit_mass_shift(boundary))
    return _nearest(channels, mz)


def _shared_ions(first_mz: Floats, second_mz: Floats, within_mz: float) -> tuple[Ints, Ints]:
    """Return the places, in two ascending spectra of one run, of the ions that both have."""
    if not (first_mz.size and second_mz.size):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    partner = _nearest(second_mz, first_mz)
    is_mutual = _nearest(first_mz, second_mz[partner]) == np.arange(first_mz.size)
    shared = np.flatnonzero(is_mutual & (np.abs(first_mz - second_mz[partner]) < within_mz))
    return shared, partner[shared]


def spectral_cosine(first: Spectrum, second: Spectrum) -> float:
    """Return the cosine of two spectra from the same run."""
    in_first, in_second = _shared_ions(first.mz, second.mz, _SAME_CHANNEL_MZ)
    norms = np.linalg.norm(first.intensity) * np.linalg.norm(second.intensity)
    return float(first.intensity[in_first] @ second.intensity[in_second] / norms) if norms else 0.0


def mixed(parts: Sequence[tuple[Spectrum, float]]) -> Spectrum:
    """Return the sum of spectra, each scaled to a volume. Shared ions get their mean m/z."""
    mz, intensity = np.empty((2, 0))
    for spectrum, volume in parts:
        added = spectrum.intensity * volume / (spectrum.intensity.sum() or 1.0)
        old, new = _shared_ions(mz, spectrum.mz, _SAME_ION_MZ)
        weight = np.abs(added[new]) / (np.abs(intensity[old]) + np.abs(added[new]) + 1e-300)
        mz[old] += weight * (spectrum.mz[new] - mz[old])
        intensity[old] += added[new]
        mz = np.append(mz, np.delete(spectrum.mz, new))
        order = np.argsort(mz)
        mz, intensity = mz[order], np.append(intensity, np.delete(added, new))[order]
    return Spectrum(mz, intensity)


def _nearest(ascending: Floats, values: Floats) -> Ints:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)
