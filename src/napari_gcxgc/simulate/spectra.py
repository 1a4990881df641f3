"""Invented electron-ionisation spectra that follow the fragments of their class.

They look right and differ as real ones do, but they are no reference for identification.
"""

from collections.abc import Callable

import numpy as np

from napari_gcxgc.model.arrays import Floats

Fragments = dict[int, float]

CHANNELS = np.arange(35.0, 351.0)
BLEED: Fragments = {73: 60, 96: 8, 133: 10, 147: 18, 191: 10, 207: 100, 253: 7, 281: 35, 341: 6}
CARRIER_GAS: Fragments = {40: 100, 44: 45, 36: 4}


def _series(first: int, last: int, height: float, decay: float) -> Fragments:
    """Fragments one CH2 apart that fall off with mass."""
    return {mz: height * decay**step for step, mz in enumerate(range(first, last + 1, 14))}


def alkane(carbons: int) -> Fragments:
    mass = 14 * carbons + 2
    alkyl = {43: 95 - 2 * carbons, 57: 100, 71: 20 + 2.6 * carbons, 85: 8 + 2.2 * carbons}
    rest = _series(99, mass - 29, 0.8 * carbons, 0.68) | _series(56, mass - 30, 16, 0.66)
    return alkyl | rest | {41: 42, 42: 9, 55: 14 + carbons / 2, 69: carbons / 1.5, mass: 5}


def alkylcyclohexane(carbons: int) -> Fragments:
    mass = 14 * carbons
    ring = {41: 30, 43: carbons, 55: 62, 57: carbons, 67: 15, 82: 35 + 2.5 * carbons, 83: 100}
    return ring | _series(97, mass - 29, 5, 0.6) | {mass: 110 / carbons}


def alkylbenzene(carbons: int) -> Fragments:
    mass = 14 * carbons - 6
    ring = {39: 6, 41: carbons, 51: 4, 65: 10, 77: 5, 78: 6, 91: 100, 92: 12 * (carbons - 7)}
    return _series(105, mass - 29, 10, 0.55) | ring | {mass: 26}


def alkylnaphthalene(carbons: int) -> Fragments:
    mass = 14 * carbons - 12
    core: Fragments = {51: 5, 63: 6, 77: 4, 102: 4, 115: 3 * (carbons - 10), 127: 9, 128: 12}
    losses: Fragments = (
        {mass - 15: 28 * (carbons - 11), mass - 1: 35} if carbons > 11 else {mass - 1: 70}
    )
    return core | (losses if carbons > 10 else {}) | {mass // 2: 8, mass: 100}


def methyl_ester(carbons: int) -> Fragments:
    mass = 14 * carbons + 46
    head = {41: 22, 43: 26, 55: 24, 57: carbons, 59: 10, 69: 9, 74: 100, 87: 25 + 3 * carbons}
    ladder = _series(101, mass - 57, 7, 0.85) | ({143: 1.2 * carbons} if carbons > 8 else {})
    return head | ladder | {mass - 43: 9, mass - 31: 8, mass: carbons / 2}


def methyl_ketone(carbons: int) -> Fragments:
    mass = 14 * carbons + 16
    head = {41: 20, 43: 90, 55: 12, 58: 100, 59: 2.6 * carbons, 71: 2.8 * carbons}
    return head | _series(85, mass - 43, 7, 0.5) | {mass - 58: 4, mass - 15: 3, mass: 5}


def primary_alcohol(carbons: int) -> Fragments:
    mass = 14 * carbons + 18
    head = {41: 85, 43: 88, 55: 100, 56: 120 - 5 * carbons, 57: 5 * carbons, 69: 78, 70: 62}
    alkenyl = _series(83, mass - 47, 5 * carbons, 0.55) | _series(84, mass - 46, 32, 0.45)
    return head | alkenyl | {mass - 18: 2}


FRAGMENTS: dict[str, Callable[[int], Fragments]] = {
    "n-alkane": alkane,
    "alkylcyclohexane": alkylcyclohexane,
    "alkylbenzene": alkylbenzene,
    "alkylnaphthalene": alkylnaphthalene,
    "methyl ester": methyl_ester,
    "2-ketone": methyl_ketone,
    "1-alcohol": primary_alcohol,
}


def on_channels(fragments: Fragments, rng: np.random.Generator | None = None) -> Floats:
    """Return a spectrum over `CHANNELS` that sums to 1, with carbon-13 peaks.

    A generator varies the fragments, as branching does between isomers.
    """
    spectrum = np.zeros(CHANNELS.size + 1)
    for mz, height in fragments.items():
        varied = height * (rng.lognormal(0, 0.55) if rng else 1.0)
        column = mz - int(CHANNELS[0])
        spectrum[column : column + 2] += varied, varied * 0.011 * (mz // 14)
    return spectrum[:-1] / spectrum[:-1].sum()
