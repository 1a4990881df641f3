"""The measured scans of a region."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import unfolded_places
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.deconvolution import McrSettings

LEAST_SCANS = 12
LEAST_SCANS_PER_MODULATION = 5
MOST_SCANS = 20_000
MOST_VALUES = 8_000_000


class TooSmall(GcxgcError):
    """A region holds too few scans."""


@dataclass(frozen=True, eq=False)
class Scans:
    """Scans × channels, with each scan's time, the time that it stands for, and its place."""

    x: Floats
    channels: Floats
    times_s: Floats
    durations_s: Floats
    layout: Layout


def fitted_channels(run: Run, settings: McrSettings) -> Bools:
    """Tell which of the run's channels the settings leave in."""
    channels = run.channels
    if channels is None or channels.size < 2:
        raise GcxgcError(
            f"{run.name}: has a single channel, and deconvolution needs spectra. Use a file with "
            "mass spectra or diode-array data, or split the peak by hand."
        )
    is_kept = (channels >= (settings.mz_min or -np.inf)) & (channels <= (settings.mz_max or np.inf))
    for ion in settings.exclude_ions:
        distance = np.abs(channels - ion)
        is_kept[distance.argmin()] &= distance.min() > np.median(np.diff(channels)) / 2
    if is_kept.sum() < 2:
        raise GcxgcError(
            f"{run.name}: the chosen ions leave fewer than two channels. The run has "
            f"{run.channel_unit} {channels[0]:g} to {channels[-1]:g}; widen the range."
        )
    return is_kept


def region_scans(chrom: Chromatogram, region: Region, settings: McrSettings) -> Scans:
    """Read the scans inside a region. Channels that are zero throughout are left out."""
    run, clock = chrom.run, chrom.run.clock
    is_kept = fitted_channels(run, settings)
    all_times_s = clock.scan_times_s
    corners_s = np.array(region.at_phase(chrom.phase_s).vertices) @ [60.0, 1.0]
    first, last = all_times_s.searchsorted([corners_s.min() - 1e-3, corners_s.max() + 1e-3])
    too_large = GcxgcError(
        f"{run.name}: the region is too large to fit at once. Draw one round a few peaks, "
        "or deconvolve the whole run."
    )
    if last > first and np.ptp(corners_s) > MOST_SCANS * chrom.period_s:
        raise too_large
    scans = np.arange(first, last)
    if scans.size:
        scans = scans[region.contains(all_times_s[scans], chrom.period_s, chrom.phase_s)]
    if not scans.size:
        raise TooSmall(
            f"{run.name}: the region holds no scans. Draw it on the map, which spans "
            f"{chrom.rt1_min[0]:.2f} to {chrom.rt1_min[-1]:.2f} min and 0 to {chrom.period_s:g} s, "
            "over at least one modulation."
        )
    if scans.size > min(MOST_SCANS, MOST_VALUES // is_kept.sum()):
        raise too_large
    times_s = all_times_s[scans]
    modulation, rt2_s = unfolded_places(times_s, region, chrom.period_s, chrom.phase_s)
    layout = Layout(modulation - modulation[0], (rt2_s - rt2_s.min()) / clock.interval_s)
    tallest = np.bincount(layout.stretch).max()
    if scans.size < LEAST_SCANS or tallest < LEAST_SCANS_PER_MODULATION:
        raise TooSmall(
            f"{run.name}: the region is too small, with {scans.size} scans, at most {tallest} in "
            f"a modulation. Draw it round the whole peak: at least {LEAST_SCANS} scans, and "
            f"{LEAST_SCANS_PER_MODULATION} in a modulation."
        )
    stretches = np.split(scans, np.flatnonzero(np.diff(scans) > 1) + 1)
    x = np.concatenate([run.spectra(s[0], s[-1] + 1)[:, is_kept] for s in stretches])
    has_signal = np.asarray(x.any(axis=0))
    has_signal[np.argsort(~has_signal, kind="stable")[:2]] = True
    before, after = np.maximum(scans - 1, 0), np.minimum(scans + 1, all_times_s.size - 1)
    durations_s = (all_times_s[after] - all_times_s[before]) / (after - before)
    return Scans(
        np.ascontiguousarray(x[:, has_signal], dtype=np.float64),
        np.asarray(run.channels)[is_kept][has_signal],
        times_s,
        np.minimum(durations_s, 3 * clock.interval_s),
        layout,
    )
