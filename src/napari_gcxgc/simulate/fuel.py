"""A simulated fuel: dense bands of compound classes, each a row of carbon-number tiles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.run import Run
from napari_gcxgc.simulate.shapes import streak
from napari_gcxgc.simulate.trace import scan_times

CLASSES = ("paraffins", "naphthenes", "dinaphthenes", "monoaromatics", "diaromatics")
CARBONS = range(8, 26)
PERIOD_S = 6.0
FORMULAS = ("CnH2n+2", "CnH2n", "CnH2n-2", "CnH2n-6", "CnH2n-12")

Drift = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Gives where compounds at (rt1_s, rt2_s) elute in a run that has drifted."""

_START_S, _DURATION_MIN = 240.0, 50.0
_FIRST_TILE_S, _TILE_S = 420.0, 150.0
_LOWEST_BAND_S, _BAND_S, _RISE_PER_S = 1.1, 0.85, 1.5e-4
# Within a tile, later isomers also come later in the second dimension: the roof-tile effect.
_SLANT_S = 0.3


@dataclass(frozen=True, eq=False)
class Fuel:
    """A simulated fuel with its true compounds.

    Attributes
    ----------
    truth
        One row a compound: `class`, `carbons`, `rt1_min`, `rt2_s` and `volume`.
    hump_volume
        The volume of the unresolved hump, which belongs to the first class.
    """

    run: Run
    truth: pd.DataFrame
    hump_volume: float


def outline(compound_class: str, carbons: int | None = None) -> Region:
    """Return the polygon round a class's band, or one of its tiles, in a run without drift."""
    band = CLASSES.index(compound_class)
    first, last = (CARBONS[0], CARBONS[-1]) if carbons is None else (carbons, carbons)
    left_s = _FIRST_TILE_S + _TILE_S * (first - CARBONS[0] - 0.2 * (first == CARBONS[0]))
    right_s = _FIRST_TILE_S + _TILE_S * (last - CARBONS[0] + 1 + 0.2 * (last == CARBONS[-1]))
    # The edges lie midway between modulations, so that none belongs to two tiles.
    corners = ((left_s, -0.5), (right_s, -0.5), (right_s, 0.5), (left_s, 0.5))
    vertices = [
        ((t - PERIOD_S / 2) / 60, float(_band_s(band, t)) + side * _BAND_S) for t, side in corners
    ]
    return Region(tuple(vertices), phase_s=0.0)


def tiles() -> tuple[Group, ...]:
    """Return the tiles of all classes as groups, with their formulas."""
    return tuple(
        Group(f"{name} C{carbons}", outline(name, carbons), name, carbons, formula=formula)
        for name, formula in zip(CLASSES, FORMULAS, strict=True)
        for carbons in CARBONS
    )


def aged_column(rt1_s: Floats, rt2_s: Floats) -> tuple[Floats, Floats]:
    """A `Drift` of 10 to 30 s and 0.2 to 0.6 s, which changes along the run and the modulation."""
    return rt1_s + 8 + 0.006 * rt1_s + 4 * np.sin(rt1_s / 400), 1.05 * rt2_s + 0.12 + 8e-5 * rt1_s


def simulate_fuel(
    seed: int = 0,
    *,
    n_compounds: int = 7000,
    rate_hz: float = 100.0,
    hump: bool = False,
    drift: Drift | None = None,
    noise_seed: int | None = None,
) -> Fuel:
    """Simulate a 50-minute FID run with five bands of 18 tiles and a bleed streak below them.

    `seed` fixes the compounds. The `hump` is as large as the lowest band, and lies on it.
    """
    rng = np.random.default_rng(seed)
    band = rng.integers(len(CLASSES), size=n_compounds)
    tile, within = np.divmod(rng.uniform(0, len(CARBONS), n_compounds), 1)
    rt1_s = _FIRST_TILE_S + _TILE_S * (tile + within) - PERIOD_S / 2
    rt2_s = _band_s(band, rt1_s) + _SLANT_S * (within - 0.5) + rng.uniform(-0.1, 0.1, n_compounds)
    envelope = np.exp(-0.5 * ((tile - 8) / 6) ** 2)
    volume = 120 * envelope * 0.7**band * rng.lognormal(0, 1, n_compounds)
    truth = pd.DataFrame({"class": np.array(CLASSES)[band], "carbons": CARBONS[0] + tile})
    truth = truth.astype({"carbons": int}).assign(rt1_min=rt1_s / 60, rt2_s=rt2_s, volume=volume)
    sigma1_s = rng.uniform(0.5, 0.9, n_compounds) * PERIOD_S
    sigma2_s = rng.uniform(0.03, 0.05, n_compounds)
    parts = np.array([rt1_s, rt2_s, volume, sigma1_s, sigma2_s])
    hump_volume = float(volume[band == 0].sum()) if hump else 0.0
    if hump:
        parts = np.hstack([parts, _hump(hump_volume)])
    if drift is not None:
        parts[0], parts[1] = drift(parts[0], parts[1])

    times_s = scan_times(_DURATION_MIN, rate_hz, _START_S)
    along = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
    signal = _gaussians(times_s, *parts) + (10 + 40 * along**2) * streak(
        times_s, PERIOD_S, 0.3, 0.04
    )
    rng = np.random.default_rng([seed, noise_seed or 0])
    signal += rng.normal(50 + 25 * along**2, np.sqrt(1 + 0.02 * signal))
    return Fuel(Run(times_s, signal, signal_unit="pA"), truth, hump_volume)


def _band_s(band: int | np.ndarray, rt1_s: float | Floats) -> Floats:
    return np.asarray(_LOWEST_BAND_S + _BAND_S * band + _RISE_PER_S * (rt1_s - _FIRST_TILE_S))


def _hump(volume: float) -> Floats:
    """Return a smooth hump as a close row of broad compounds."""
    rt1_s = _FIRST_TILE_S + np.arange(0, _TILE_S * len(CARBONS), PERIOD_S)
    share = np.exp(-0.5 * ((rt1_s - rt1_s.mean()) / 420) ** 2)
    widths_s = [np.full(rt1_s.size, width_s) for width_s in (PERIOD_S, 0.12)]
    return np.array([rt1_s, _band_s(0, rt1_s), volume * share / share.sum(), *widths_s])


def _gaussians(
    times_s: Floats,
    rt1_s: Floats,
    rt2_s: Floats,
    volume: Floats,
    sigma1_s: Floats,
    sigma2_s: Floats,
) -> Floats:
    """Sum many compounds at once, each coming 0.2 σ2 earlier in every modulation."""
    signal, interval_s = np.zeros(times_s.size), times_s[1] - times_s[0]
    reach = np.arange(-round(0.55 / interval_s), round(0.55 / interval_s) + 1)
    for step in range(-5, 6):
        after_s = PERIOD_S * (np.rint(rt1_s / PERIOD_S) + step) - rt1_s
        share = ndtr((after_s + PERIOD_S / 2) / sigma1_s) - ndtr(
            (after_s - PERIOD_S / 2) / sigma1_s
        )
        centre_s = rt1_s + after_s + rt2_s - 0.2 * sigma2_s * after_s / PERIOD_S
        scans = (np.searchsorted(times_s, centre_s)[:, None] + reach).clip(0, times_s.size - 1)
        z = (times_s[scans] - centre_s[:, None]) / sigma2_s[:, None]
        height = volume * share / (sigma2_s * np.sqrt(2 * np.pi))
        signal += np.bincount(
            scans.ravel(), (height[:, None] * np.exp(-z * z / 2)).ravel(), signal.size
        )
    return signal
