"""The evidence for a compound: its best ions as they were measured, beside its fit."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import on_channels
from napari_gcxgc.model.profile import Profile
from napari_gcxgc.model.spectrum import Spectrum

_MOST_IONS = 3
# An ion needs this share of the base peak, and this share of the best ion's clarity.
_LEAST_ION_SHARE, _LEAST_CLARITY_SHARE = 0.05, 0.4
# The compound is where it has this share of its height.
_CORE_SHARE = 0.02
# The surroundings reach this far beyond it, up to a limit: a merged peak may be of any length.
_AROUND_MODULATIONS, _AROUND_LENGTHS, _MOST_MODULATIONS_A_SIDE = 3, 1.0, 15
_CORE_MARGIN_LENGTHS = 0.2


@dataclass(frozen=True, eq=False)
class IonTraces:
    """Some ions round a compound, the clearest first.

    Attributes
    ----------
    measured, fitted
        Ions × modulations × scans: the signal above each ion's background, NaN outside the run,
        and the compound's part of it.
    core
        The modulations and scans of the compound itself.
    """

    channels: Floats
    rt1_min: Floats
    rt2_s: Floats
    measured: Floats
    fitted: Floats
    core: tuple[slice, slice]


def ion_traces(chrom: Chromatogram, profile: Profile, spectrum: Spectrum) -> IonTraces:
    """Read the ions in which a compound stands out most from its neighbours and the noise.

    An ion's clarity is |fit| / |measured − fit|, over the compound and its surroundings.
    """
    run, clock = chrom.run, chrom.run.clock
    assert run.channels is not None
    own = on_channels(spectrum, run.channels, run.mass_boundary)
    columns = np.flatnonzero(own >= _LEAST_ION_SHARE * own.max())
    shares = own[columns] / np.abs(own).sum()
    top, period = profile.scans[profile.values.argmax()], chrom.period_s / clock.interval_s
    steps, rises, core = _window(profile.scans - top, profile.values, period)
    scans = top + np.rint(steps * period).astype(np.int64)[:, None] + rises
    measured = np.stack([_read(chrom, each, columns) for each in scans], axis=1)
    fitted = shares[:, None, None] * profile.at(scans)
    measured -= np.nanmedian(measured - fitted, axis=(1, 2), keepdims=True)
    misfit = np.nansum((measured - fitted) ** 2, axis=(1, 2))
    clarity = shares / np.sqrt(misfit + 1e-12 * profile.values.max() ** 2)
    best = np.argsort(-clarity, kind="stable")[:_MOST_IONS]
    best = best[clarity[best] >= _LEAST_CLARITY_SHARE * clarity.max()]
    rt1_min, rt2_s = chrom.retention_times(clock.grid_s[top])
    axes = rt1_min + steps * chrom.period_s / 60, rt2_s + rises * clock.interval_s
    return IonTraces(run.channels[columns[best]], *axes, measured[best], fitted[best], core)


def _window(after: Ints, values: Floats, period: float) -> tuple[Ints, Ints, tuple[slice, slice]]:
    """Return the modulations and scans to read, counted from the apex, and the core among them."""
    after = after[values >= _CORE_SHARE * values.max()]
    after = after[np.abs(after) < _MOST_MODULATIONS_A_SIDE * period]
    step = np.rint(after / period).astype(np.int64)
    rise = after - np.rint(step * period).astype(np.int64)
    length = int(np.ptp(rise)) + 1
    around = max(min(round(_AROUND_LENGTHS * length), int(period - length) // 2), 0)
    steps = np.arange(step.min() - _AROUND_MODULATIONS, step.max() + _AROUND_MODULATIONS + 1)
    rises = np.arange(rise.min() - around, rise.max() + around + 1)
    skipped = max(around - 1 - round(_CORE_MARGIN_LENGTHS * length), 0)
    core = slice(_AROUND_MODULATIONS, -_AROUND_MODULATIONS), slice(skipped, rises.size - skipped)
    return steps, rises, core


def _read(chrom: Chromatogram, scans: Ints, columns: Ints) -> Floats:
    """Return columns × scans at neighbouring points of the even grid."""
    clock = chrom.run.clock
    times_s = clock.grid_s[0] + scans * clock.interval_s
    nearest = clock.scan_times_s.searchsorted(times_s - clock.interval_s / 2)
    nearest = nearest.clip(max=clock.scan_times_s.size - 1)
    block = chrom.run.spectra(nearest[0], nearest[-1] + 1)[nearest - nearest[0]][:, columns]
    return np.where((scans >= 0) & (scans < clock.grid_s.size), block.T, np.nan)
