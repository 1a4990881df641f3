"""Integrating one run over the footprints of all features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.chromatogram import apex_times_s
from napari_gcxgc.model.flags import Flag, fault_flags
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.zones import in_zones
from napari_gcxgc.quantify.ion_areas import background_windows_s, channel_of, ion_volumes
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.registration.warp import Warp
from napari_gcxgc.study.batch.measuring import Signal
from napari_gcxgc.study.features.claims import are_riders, divide
from napari_gcxgc.study.features.footprints import Footprints, scan_shares
from napari_gcxgc.study.features.levelling import Background
from napari_gcxgc.study.features.table import (
    DETECTED,
    FILLED,
    LEAST_RECORDED,
    MISSING,
    OVERLAPPED,
    SHARED,
    FeatureTable,
)
from napari_gcxgc.workflow.pipeline import read_run

# With less of its profile in the run, a feature is cut.
_WHOLLY_RECORDED = 0.98
# A feature's core is where it has this share of its height.
_CORE_SHARE = 0.5
_MOST_IN_OTHER_PEAKS = 0.5
# An upper limit under this share of the feature's usual volume shows it to be low, and has no flag.
_MATTERING_SHARE = 0.5
_PURE_SHARE = 0.9
# Beyond this factor between a run's own peak and the footprint, one of them holds a neighbour.
_MOST_DISAGREEMENT = 2.0


@dataclass(frozen=True, eq=False)
class Integrals:
    """What one run holds in each feature's footprint.

    Attributes
    ----------
    volumes, ion_volumes
        In signal × seconds, and NaN where the run does not cover the footprint. Without
        spectra, all ion volumes are NaN.
    heights
        How high the feature's profile can be under the signal in its core.
    flags
        Where the run ends too soon or begins too late, and where its modulator failed.
    claims
        Footprints × peak ids: the volume of each of the run's own peaks in each footprint.
    """

    volumes: Floats
    ion_volumes: Floats
    heights: Floats
    flags: Ints
    claims: sparse.csr_array


@dataclass(frozen=True, eq=False)
class _Windows:
    """Stretches of a run's own time, the footprint of each, and the share of it that counts."""

    row: Ints
    limits_s: Floats
    weight: Floats


def integrate(
    footprints: Footprints,
    background: Background,
    signal: Signal,
    warp: Warp,
    quantifier_mz: Floats | None,
    path: str,
    method: Method,
    delays_s: Floats | None = None,
) -> Integrals:
    """Sum the run's baseline-corrected signal over each footprint, moved to where the run has it.

    The signal itself is not warped, so stretching changes no volume. The raw file is opened
    only for quantifier ions. `delays_s` says for each feature how much later the run has it than
    the warp says.
    """
    host, count = footprints.host, footprints.host.size
    windows = _windows(footprints, warp)
    if delays_s is not None:
        windows = replace(windows, limits_s=windows.limits_s + delays_s[windows.row, None])
    areas = windows.weight * _areas(signal, windows.limits_s)
    aligned = aligned_signal(signal, warp, footprints.times_s, method)
    recorded, heights = _compared(footprints, aligned)
    offsets = np.bincount(footprints.owner + 1, background.offsets(aligned), count + 1)[1:]
    volumes = np.bincount(windows.row, areas, count) - offsets * footprints.interval_s

    ions = np.full(count, np.nan)
    if quantifier_mz is not None:
        run = read_run(path, method)
        ions = _ion_volumes(windows, host, quantifier_mz, run, signal, warp, method)
    unknown = np.where(recorded[host] >= LEAST_RECORDED, 0.0, np.nan)
    flags = np.select(
        [recorded < LEAST_RECORDED, recorded < _WHOLLY_RECORDED], [Flag.OUTSIDE_THE_RUN, Flag.CUT]
    )
    np.bitwise_or.at(flags, windows.row, fault_flags(signal.faults, *windows.limits_s.T))
    volumes = volumes[host].clip(0) + unknown
    claims = _claims(windows, signal, count)
    return Integrals(volumes, ions.clip(0) + unknown, heights[host], flags[host], claims)


def aligned_signal(signal: Signal, warp: Warp, times_s: Floats, method: Method) -> Floats:
    """Return a run at times of the reference, NaN where it is not recorded or is excluded."""
    return warp.resample(signal.times_s, _counted(signal, warp, method), times_s)


def _counted(signal: Signal, warp: Warp, method: Method) -> Floats:
    is_excluded = in_zones(method.fold.zones, signal.times_s, warp.period_s, method.fold.phase_s)
    return np.where(is_excluded, np.nan, signal.corrected)


def filled(
    table: FeatureTable, runs: Sequence[Integrals], fill_gaps: bool, own_flags: Ints
) -> FeatureTable:
    """Return the table with a volume in all cells, and a mark on each.

    Each run's own peaks, whose flags are `own_flags`, get what they hold of other footprints.
    Features that share a footprint divide its volume as their quantifier ions tell.
    """
    assert table.footprints is not None
    whole, ions, heights, flags = (
        np.column_stack([getattr(run, part) for run in runs])
        for part in ("volumes", "ion_volumes", "heights", "flags")
    )
    host, is_detected, shares = table.footprints.host, table.is_detected, _ion_shares(table, ions)
    has_peak = np.zeros(whole.shape, dtype=bool)
    np.logical_or.at(has_peak, host, is_detected)
    claims = [_by_feature(r.claims, i, host) for r, i in zip(runs, table.peak_ids.T, strict=True)]
    volumes, given = divide(whole, claims, has_peak)
    is_shared = are_riders(volumes, claims, has_peak)[host]
    is_hidden = ~has_peak[host] & (given[host] > _MOST_IN_OTHER_PEAKS * whole)
    volumes = np.where(is_hidden, _upper_limits(volumes, heights, has_peak)[host], volumes[host])
    volumes = np.where(np.isnan(whole), np.nan, volumes * shares)
    is_shared |= shares < _PURE_SHARE
    is_shared |= np.fmax(volumes, table.volumes) > _MOST_DISAGREEMENT * np.fmin(
        volumes, table.volumes
    )
    is_missing = np.isnan(volumes) | (~is_detected & (not fill_gaps))
    marks = np.select(
        [is_missing, is_detected & is_shared, is_detected, is_hidden | is_shared],
        [MISSING, SHARED, DETECTED, OVERLAPPED],
        FILLED,
    )
    volumes[is_missing] = ions[is_missing] = np.nan
    is_slight = volumes < _MATTERING_SHARE * _usual(volumes, is_detected)
    is_flagged = (marks == SHARED) | ((marks == OVERLAPPED) & ~is_slight)
    return replace(
        table,
        volumes=volumes,
        heights=np.where(is_detected, table.heights, volumes * table.height_per_volume[:, None]),
        marks=marks.astype(np.int8),
        ion_volumes=None if table.quantifier_mz is None else ions,
        flags=flags | own_flags | is_flagged * int(Flag.OVERLAPPED),
    )


def _by_feature(claims: sparse.csr_array, peak_ids: Ints, host: Ints) -> sparse.csr_array:
    """Turn a run's claims from columns of peak ids into those of the footprints of its features."""
    rows = np.flatnonzero(peak_ids)
    cells, shape = (peak_ids[rows], host[rows]), (claims.shape[1], host.size)
    return claims @ sparse.csr_array((np.ones(rows.size), cells), shape)


def _ion_shares(table: FeatureTable, ions: Floats) -> Floats:
    """Return each feature's share of its footprint, which is 1 unless another has it too."""
    assert table.footprints is not None
    host, shares = table.footprints.host, np.ones(ions.shape)
    if table.spectra is not None and table.quantifier_mz is not None:
        sharing = np.flatnonzero(np.bincount(host, minlength=host.size)[host] > 1)
        spectra = [(table.spectra[row], table.quantifier_mz[row]) for row in sharing.tolist()]
        ion_share = [s.intensity[s.mz == mz].sum() / s.intensity.sum() for s, mz in spectra]
        amounts = pd.DataFrame(ions[sharing] / np.reshape(ion_share, (-1, 1)) + 1e-300)
        shares[sharing] = amounts / amounts.groupby(host[sharing]).transform("sum")
    return shares


def _upper_limits(volumes: Floats, heights: Floats, is_detected: Bools) -> Floats:
    """Return how much of each feature could lie under other peaks.

    On a tall flank there is room for any amount. Such a run says no more than that it may have
    as much as the others, so the limit is cut off at the largest volume that was detected.
    """
    per_height = _usual(volumes / np.where(heights > 0, heights, np.nan), is_detected)
    largest = np.max(volumes * is_detected, axis=1, keepdims=True)
    return np.minimum(np.fmax(volumes, heights * per_height), largest)


def _usual(values: Floats, is_detected: Bools) -> Floats:
    """Return a column of each feature's median over the runs that have its peak."""
    return pd.DataFrame(values).where(is_detected).median(axis=1).to_numpy()[:, None]


def peak_flags(table: FeatureTable, column: int, peaks: PeakList, flags: Ints, warp: Warp) -> Ints:
    """Return for each feature the flags of a run's peak, and of any saturated one in its place."""
    assert table.footprints is not None
    found, rows = np.zeros(len(table), dtype=np.int64), table.rows_of(peaks.ids, column)
    found[rows[rows >= 0]] = flags[rows >= 0]
    # Saturation bends a spectrum, so such a peak may have been grouped with no other.
    apex_s, footprints = peaks.apex_s[flags & Flag.SATURATED > 0], table.footprints
    apex_s = apex_times_s(*warp.backward(apex_s, apex_s), warp.period_s)
    scans = np.searchsorted(footprints.times_s[:-1], apex_s)
    found[np.isin(footprints.host, footprints.owner[scans]) & ~table.is_detected[:, column]] |= (
        Flag.SATURATED
    )
    return found


def _windows(footprints: Footprints, warp: Warp) -> _Windows:
    """Move each slice into the run, where it covers parts of up to three modulations."""
    row, start_s, end_s = footprints.slices()
    period_s, middle_s = warp.period_s, (start_s + end_s) / 2
    limits_s = np.column_stack([t + warp.shifts_s(t, t)[1] for t in (start_s, end_s)])
    early, late = (
        side + warp.shifts_s(middle_s + side * period_s, middle_s)[0][:, None] / period_s
        for side in (-0.5, 0.5)
    )
    steps = np.rint((early + late) / 2) + np.arange(-1, 2)
    weights = np.minimum(late, steps + 0.5) - np.maximum(early, steps - 0.5)
    which, step = np.nonzero(weights > 1e-9)
    moved_s = limits_s[which] + period_s * steps[which, step, None]
    return _Windows(row[which], moved_s, weights[which, step])


def _areas(signal: Signal, limits_s: Floats) -> Floats:
    """Return the area of the signal between pairs of times, counting parts of scans."""
    edges_s = signal.start_s + signal.interval_s * (np.arange(signal.corrected.size + 1) - 0.5)
    running = np.r_[0.0, np.cumsum(signal.corrected, dtype=np.float64)] * signal.interval_s
    return np.diff(np.interp(limits_s, edges_s, running))[:, 0]


def _claims(windows: _Windows, signal: Signal, count: int) -> sparse.csr_array:
    """Return footprints × peak ids: the volume of each of the run's peaks in each footprint."""
    ids, size = signal.members.peak_id.astype(np.intp), signal.corrected.size
    peaks = scan_shares(signal, ids, ids.max(initial=0) + 1).multiply(signal.corrected.clip(0))
    scale = np.bincount(ids, signal.members.area, 1) / np.maximum(peaks.sum(axis=1), 1e-30)
    limits = np.ceil((windows.limits_s - signal.start_s) / signal.interval_s).clip(0, size)
    scan, window = expand_ranges(*limits.astype(np.intp).T)
    covered = sparse.csr_array((windows.weight[window], (windows.row[window], scan)), (count, size))
    return (covered @ peaks.multiply(scale[:, None]).T).tocsr()


def _compared(footprints: Footprints, aligned: Floats) -> tuple[Floats, Floats]:
    """Return the share of each profile that the run covers, and its height in the run.

    The height is a median over the core, so a neighbour on one side of it does not count.
    """
    scans = np.flatnonzero((footprints.owner >= 0) & (footprints.profile > 0))
    count = footprints.host.size
    row, x, y = footprints.owner[scans], footprints.profile[scans], aligned[scans]
    covered, total = (np.bincount(row, weights, count) for weights in (x * np.isfinite(y), x))
    is_core = x >= _CORE_SHARE * pd.Series(x).groupby(row).transform("max").to_numpy()
    heights = pd.Series(y[is_core] / x[is_core]).groupby(row[is_core]).median()
    return covered / np.maximum(total, 1e-300), heights.reindex(range(count)).to_numpy()


def _ion_volumes(
    windows: _Windows,
    host: Ints,
    quantifier_mz: Floats,
    run: Run,
    signal: Signal,
    warp: Warp,
    method: Method,
) -> Floats:
    if run.channels is None or not run.channels.size or not windows.row.size:
        return np.full(host.size, np.nan)
    channels = [channel_of(run, mz) if np.isfinite(mz) else None for mz in quantifier_mz]
    # Features that share a footprint take a column each of its row.
    order = np.argsort(host, kind="stable")
    place = np.empty_like(host)
    place[order] = np.arange(host.size) - np.searchsorted(host[order], host[order])
    columns = np.zeros((host.size, place.max() + 1), dtype=np.intp)
    columns[host, place] = [channel or 0 for channel in channels]
    ions, corrected = method.peaks.ions, _counted(signal, warp, method)
    values = run.ion_trace(ions, method.peaks.ion_tolerance) if ions else run.signal
    baseline = run.clock.on_grid(values) - signal.corrected
    quiet_s = background_windows_s(
        windows.limits_s, signal.times_s, baseline, corrected, signal.members, warp.period_s
    )
    found = ion_volumes(run, windows.limits_s, quiet_s, windows.row, columns, windows.weight)
    return np.where([channel is None for channel in channels], np.nan, found[host, place])
