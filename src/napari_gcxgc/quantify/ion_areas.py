"""The volumes of ions over a footprint.

A footprint is given as windows: a row (start, end) for each of its slices, in seconds since
injection. Only the scans round them are read, in one pass for any number of footprints.
"""

import numpy as np
from scipy import ndimage, stats

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks, Peaks1D
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.spectrum import channel_columns, unit_mass_shift

_BLOCK_SCANS = 1024
_BACKGROUND_WINDOWS = 6
_BACKGROUND_MODULATIONS = 16
# A peak's tails reach further than it was detected, here by the modulation.
_TAILS = (0.001, 0.02, 1.0, 0.02, 0.001)
# In units of the noise.
_COST_BESIDE, _COST_PER_MODULATION, _COST_UNRECORDED = 0.5, 0.01, 1e12


def peak_windows_s(peaks: Peaks, peak_id: int) -> Floats:
    """Return the footprint of a peak, without its shares of its neighbours' slices."""
    members = peaks.ridges.members
    own = members.peak_id == peak_id
    return _joined(np.column_stack([members.start_s[own], members.end_s[own]]))


def channel_of(run: Run, mz: float) -> int | None:
    """Return the column of `run.spectra` that holds an ion, or None if it was not recorded."""
    channels = _channels(run)
    if run.channel_unit == "m/z" and np.array_equal(channels, channels.round()):
        mz = np.floor(mz + unit_mass_shift(run.mass_boundary))
    nearest = int(np.abs(channels - mz).argmin())
    return nearest if abs(channels[nearest] - mz) < 1 else None


def background_windows_s(
    windows_s: Floats,
    times_s: Floats,
    baseline: Floats,
    corrected: Floats,
    members: Peaks1D,
    period_s: float,
) -> Floats:
    """Return windows × readings × (start, end): where the background of each window is read.

    The candidates lie at its second-dimension time in other modulations, where a streak runs
    too, and just before and after it. Those win that have the most similar baseline and hold the
    least of any peak. `baseline` and `corrected`, which is NaN where it is excluded, make up the
    trace that the `members` were found on.
    """
    starts_s = np.sort(np.r_[members.start_s, windows_s[:, 0]])
    ends_s = np.sort(np.r_[members.end_s, windows_s[:, 1]])
    in_peak = np.searchsorted(starts_s, times_s) > np.searchsorted(ends_s, times_s)
    is_excluded, corrected = np.isnan(corrected), np.nan_to_num(corrected)
    noise = np.median(np.abs(corrected)) + 1e-3 * np.abs(corrected).mean() or 1.0
    parts = baseline / noise, in_peak * (1 + corrected.clip(0) / noise), is_excluded
    running = np.cumsum(parts, axis=1) * (times_s[1] - times_s[0])
    lengths_s = np.maximum(np.diff(windows_s), 1e-9)

    def means(shifts_s: Floats) -> list[Floats]:
        limits_s = windows_s.T[:, :, None] + shifts_s
        return [np.diff(np.interp(limits_s, times_s, r), axis=0)[0] / lengths_s for r in running]

    def candidates(modulations: int, side: int) -> tuple[Floats, Floats]:
        steps = np.arange(-modulations, modulations + 1)
        shifts_s = steps * period_s + side * lengths_s
        level, peaks, excluded = means(shifts_s)
        is_lost = (excluded > 1e-6) | (windows_s[:, :1] + shifts_s < times_s[0])
        is_lost |= windows_s[:, 1:] + shifts_s > times_s[-1]
        cost = np.abs(level - own_level) + ndimage.convolve1d(peaks, _TAILS, axis=1)
        cost += _COST_PER_MODULATION * np.abs(steps) + _COST_BESIDE * abs(side)
        return shifts_s, cost + _COST_UNRECORDED * is_lost

    own_level = means(np.zeros(1))[0]
    options = candidates(_BACKGROUND_MODULATIONS, 0), candidates(2, -1), candidates(2, 1)
    shifts_s, cost = (np.hstack(part) for part in zip(*options, strict=True))
    best = np.argsort(cost, axis=1, kind="stable")[:, :_BACKGROUND_WINDOWS]
    return windows_s[:, None] + np.take_along_axis(shifts_s, best, axis=1)[:, :, None]


def peak_ion_volumes(run: Run, peaks: Peaks, peak_id: int) -> Floats:
    """Return the volume of each channel in a peak. A deconvolved one has its own spectrum."""
    if (spectrum := peaks.deconvolved.get(peak_id)) is not None:
        volume = peaks.volumes[np.searchsorted(peaks.ids, peak_id)]
        columns = channel_columns(_channels(run), spectrum.mz, run.mass_boundary)
        shares = spectrum.intensity / spectrum.intensity.sum()
        return volume * np.bincount(columns, shares, _channels(run).size)
    windows_s, trace = peak_windows_s(peaks, peak_id), peaks.trace
    corrected = np.where(
        False if trace.excluded is None else trace.excluded, np.nan, trace.corrected
    )
    quiet_s = background_windows_s(
        windows_s, trace.times_s, trace.baseline, corrected, peaks.members, peaks.period_s
    )
    return ion_volumes(run, windows_s, quiet_s)[0]


def ion_volumes(
    run: Run,
    windows_s: Floats,
    background_s: Floats,
    rows: Ints | None = None,
    columns: Ints | None = None,
    weights: Floats | None = None,
) -> Floats:
    """Return footprints × ions: the volumes above each ion's background, in signal × seconds.

    An ion's background in a window is the mean of its readings without the highest and lowest.

    Parameters
    ----------
    background_s
        Where these are taken, from `background_windows_s`.
    rows
        The footprint that each window belongs to, counted from 0. None: all make one.
    columns
        Footprints × ions, as columns of `run.spectra`. None: every channel.
    weights
        The share of each window that counts.
    """
    rows = np.zeros(len(windows_s), dtype=np.intp) if rows is None else rows
    count = int(rows.max(initial=0)) + 1 if columns is None else len(columns)
    every_s = np.concatenate([windows_s[:, None], background_s], axis=1)
    own_columns = None if columns is None else columns[rows].repeat(every_s.shape[1], axis=0)
    areas, lengths_s = _areas(run, every_s.reshape(-1, 2), own_columns)
    levels = (areas / np.maximum(lengths_s, 1e-9)[:, None]).reshape(*every_s.shape[:2], -1)
    net = levels[:, 0] - stats.trim_mean(levels[:, 1:], 0.2, axis=1)
    net *= lengths_s[:: every_s.shape[1], None]
    volumes = np.zeros((count, areas.shape[1]))
    np.add.at(volumes, rows, net if weights is None else net * weights[:, None])
    return volumes


def _channels(run: Run) -> Floats:
    if run.channels is None or not run.channels.size:
        raise GcxgcError(f"{run.name}: has a single channel and no spectra.")
    return run.channels


def _joined(windows_s: Floats) -> Floats:
    starts_s, ends_s = windows_s[np.argsort(windows_s[:, 0])].T
    ends_s = np.maximum.accumulate(ends_s)
    is_first = starts_s > np.r_[-np.inf, ends_s[:-1]]
    return np.column_stack([starts_s[is_first], ends_s[np.roll(is_first, -1)]])


def _areas(run: Run, windows_s: Floats, columns: Ints | None) -> tuple[Floats, Floats]:
    """Return windows × ions in signal × seconds, and how long the run lasts in each window.

    A scan stands for the time up to halfway to its neighbours, as the rate may change.
    """
    times_s, half_s = run.clock.scan_times_s, run.clock.interval_s / 2
    edges_s = np.r_[times_s[0] - half_s, (times_s[:-1] + times_s[1:]) / 2, times_s[-1] + half_s]
    windows_s = windows_s.clip(edges_s[0], edges_s[-1])
    scans = np.searchsorted(edges_s[1:-1], windows_s)
    width = _channels(run).size if columns is None else columns.shape[1]
    areas, blocks = np.zeros((len(scans), width)), scans[:, 0] // _BLOCK_SCANS
    for block in np.unique(blocks):
        held = np.flatnonzero(blocks == block)
        own = scans[held, :, None]
        first, stop = int(own.min()), int(own.max()) + 1
        spectra = run.spectra(first, stop)
        running = (spectra * np.diff(edges_s[first : stop + 1])[:, None]).cumsum(axis=0)
        ions = np.arange(width) if columns is None else columns[held, None]
        beyond = (edges_s[own + 1] - windows_s[held, :, None]) * spectra[own - first, ions]
        areas[held] = np.diff(running[own - first, ions] - beyond, axis=1)[:, 0]
    return areas, np.diff(windows_s)[:, 0]
