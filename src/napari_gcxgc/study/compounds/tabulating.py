"""From the groups of the runs' compounds to a table with an amount of each in every run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import apex_times_s
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag, fault_flags
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.spectrum import Spectrum, unit_mass_shift
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.registration.warp import Warp
from napari_gcxgc.study.batch.measuring import PackedSpectra, Signal, deconvolving
from napari_gcxgc.study.batch.pool import Job, Pool
from napari_gcxgc.study.batch.processing import Batch, results_of
from napari_gcxgc.study.batch.store import fit_name, load_peaks, load_result, save_measurement
from napari_gcxgc.study.compounds.fitting import Amounts, Compounds, Request, fit_run
from napari_gcxgc.study.compounds.matching import Purity, parents_of
from napari_gcxgc.study.features.spectra import quantifier_ions, with_spectra
from napari_gcxgc.study.features.table import (
    DETECTED,
    FILLED,
    LEAST_RECORDED,
    MISSING,
    OVERLAPPED,
    FeatureTable,
)

# A fault of the modulator touches a compound within this many first-dimension σ.
_FAULT_SIGMAS = 2.0
# The factor by which the two fits of a run may differ without a flag.
_MOST_DISAGREEMENT = 2.0
# Of an m/z, and of a width in seconds.
_DECIMALS = 4
# These flags of a run's own compound tell of that deconvolution, and not of the later fit.
_OF_ONE_FIT = Flag.OVERLAPPED | Flag.ON_BACKGROUND


def compound_table(
    groups: FeatureTable,
    batch: Batch,
    alignments: Mapping[str, Alignment],
    folder: Path,
    method: Method,
    pool: Pool,
    progress: Progress,
) -> FeatureTable:
    """Agree on the compounds and their spectra, and measure each of them in every run."""
    period_s, pooling = batch.period_s, part_of(progress, 0, 0.02)
    groups = with_spectra(replace(groups, are_compounds=True), batch, folder, pooling)
    parents = parents_of(groups, period_s, method.study)
    kept = np.flatnonzero(parents >= 0)
    table = groups.take(kept).united(kept.searchsorted(parents[kept]), None)
    purity = Purity(with_spectra(table, batch, folder, pooling), period_s)
    table = _tidied(with_spectra(table, batch, folder, pooling, purity), method.read.mass_boundary)

    amounts: dict[str, Amounts] = {}
    shape = table.volumes.shape
    recorded, flags = np.zeros(shape), np.zeros(shape, dtype=np.int64)

    def jobs() -> Iterator[Job]:
        for column, (name, run) in enumerate(batch.runs.items()):
            peaks, signal, spectra = load_peaks(folder, run.measurement)
            assert spectra is not None
            rows = table.rows_of(peaks.ids, column)
            sought = _sought(table, alignments[name].warp, peaks, rows)
            # A piece that this run split off a compound goes back to it.
            whole = np.flatnonzero((rows >= 0) | (groups.rows_of(peaks.ids, column) < 0))
            start = peaks.take(whole)
            shapes = start.time_s, start.slice_s, start.sigma1_s, start.sigma2_s
            request = Request(sought, Compounds(spectra.take(whole), *shapes), start.height)
            recorded[:, column] = _recorded(sought, signal)
            reach_s = _FAULT_SIGMAS * sought.sigma1_s
            span_s = sought.time_s - reach_s, sought.time_s + reach_s
            flags[:, column] = fault_flags(signal.faults, *span_s)
            if run.flags is not None:
                flags[rows[rows >= 0], column] |= run.flags[rows >= 0] & ~int(_OF_ONE_FIT)
            with suppress(GcxgcError):  # A missing or damaged fit is made again.
                earlier = load_result(folder, fit_name(run.measurement), Amounts)
                if earlier.digest == request.digest:
                    amounts[name] = earlier
            if name not in amounts:
                path = Path(run.raw.path).as_posix()
                yield name, (path, deconvolving(method, run.period_s), request)

    step = part_of(progress, 0.02, 1)
    for name, result in results_of(batch, pool, fit_run, jobs(), step, "Measuring the compounds"):
        save_measurement(folder, fit_name(batch.runs[name].measurement), result)
        amounts[name] = result
    in_order = [amounts[name] for name in batch.runs]
    table = _filled(replace(table, flags=flags), in_order, recorded, method.study.fill_gaps)
    is_anywhere = np.isin(table.marks, (DETECTED, OVERLAPPED)).any(axis=1)
    return _with_quantifiers(table.take(np.flatnonzero(is_anywhere)), period_s)


def _tidied(table: FeatureTable, mass_boundary: float) -> FeatureTable:
    """Scale each spectrum to its tallest peak, and unite the masses that runs give one ion."""
    assert table.spectra is not None
    spectra = []
    for row, height in enumerate(np.nanmax(table.heights, axis=1)):
        own = table.spectra[row]
        channels = np.floor(own.mz + unit_mass_shift(mass_boundary)) if table.mz_range else own.mz
        ion = np.unique(channels, return_inverse=True)[1]
        intensity = np.bincount(ion, own.intensity)
        mz = np.round(np.bincount(ion, own.mz * own.intensity) / intensity, _DECIMALS)
        spectra.append(Spectrum(mz, intensity * height / intensity.sum()))
    return replace(table, spectra=PackedSpectra.pack(spectra))


def _sought(table: FeatureTable, warp: Warp, peaks: PeakList, rows: Ints) -> Compounds:
    """Place each compound where the run has it, or else where the warp says."""
    assert table.spectra is not None
    time_s, turn_s = warp.forward(table.time_s, table.turn_s)
    slice_s, own = apex_times_s(time_s, turn_s, warp.period_s), rows >= 0
    time_s[rows[own]], slice_s[rows[own]] = peaks.time_s[own], peaks.slice_s[own]
    # The widths were summed in the order of the files, which must not even change the rounding.
    widths_s = table.sigma1_s.round(_DECIMALS), table.sigma2_s.round(_DECIMALS)
    return Compounds(table.spectra, time_s, slice_s, *widths_s)


def _recorded(sought: Compounds, signal: Signal) -> Floats:
    """Return the share of each compound that lies between the run's first scan and its last."""
    first, last = ndtr((signal.times_s[[0, -1], None] - sought.time_s) / sought.sigma1_s)
    return last - first


def _filled(
    table: FeatureTable, runs: list[Amounts], recorded: Floats, fill_gaps: bool
) -> FeatureTable:
    volumes, heights, flags, is_detected = (
        np.column_stack([getattr(run, part) for run in runs])
        for part in ("volumes", "heights", "flags", "is_detected")
    )
    # A compound that all runs cut alike can still be compared.
    is_outside = np.isnan(volumes) | (recorded < LEAST_RECORDED * recorded.max(axis=1)[:, None])
    # Where the run's own deconvolution gave far more, signal is in dispute with a neighbour. If
    # the pooled spectrum does not fit there at all, that first volume stands as an upper limit.
    is_disputed = table.volumes > _MOST_DISAGREEMENT * volumes
    is_limit = is_disputed & ~is_detected
    volumes[is_limit], heights[is_limit] = table.volumes[is_limit], table.heights[is_limit]
    flags |= is_disputed * int(Flag.OVERLAPPED)
    is_missing = is_outside | (~is_detected & (not fill_gaps))
    marks = np.select([is_missing, is_detected, is_limit], [MISSING, DETECTED, OVERLAPPED], FILLED)
    return replace(
        table,
        peak_ids=table.peak_ids * (marks == DETECTED),
        volumes=np.where(is_missing, np.nan, volumes),
        heights=np.where(is_missing, np.nan, heights),
        marks=marks.astype(np.int8),
        flags=np.where(is_outside, int(Flag.OUTSIDE_THE_RUN), flags | table.flags),
    )


def _with_quantifiers(table: FeatureTable, period_s: float) -> FeatureTable:
    """A quantifier's volume is the compound's own part of that ion, without the neighbours'."""
    assert table.spectra is not None
    mz, shares = quantifier_ions(table, period_s), np.zeros(len(table))
    for row in range(len(table)):
        spectrum = table.spectra[row]
        shares[row] = spectrum.intensity[spectrum.mz == mz[row]].sum() / spectrum.intensity.sum()
    return replace(table, quantifier_mz=mz, ion_volumes=table.volumes * shares[:, None])
