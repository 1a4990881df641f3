"""One spectrum for each feature, pooled over the runs, and the ion that it is quantified by."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from napari_gcxgc.identify.hits import MassRange
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.quantify.quantifier import neighbours, ranked_ions
from napari_gcxgc.registration.peak_list import cosines
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.batch.processing import Batch
from napari_gcxgc.study.batch.store import load_measurement
from napari_gcxgc.study.features.grouping import CLEAN_SPECTRUM_SNR
from napari_gcxgc.study.features.table import FeatureTable

_STEPS_PER_MZ = 1000
_HIGHEST_MZ = 100_000
# From this S/N on a spectrum is clean, and a taller peak is only more likely to be saturated.
_CLEAN_SNR = 100.0
_LEAST_ION_SHARE = 0.001


class SpectrumPool:
    """Adds up the spectra of each feature's peaks, one run at a time.

    Each is scaled to a sum of 1 and weighted by its S/N squared, the inverse of its variance.
    """

    def __init__(self, n_features: int) -> None:
        self._sums = sparse.csr_array((n_features, _HIGHEST_MZ * _STEPS_PER_MZ))
        self._largest = np.zeros(n_features)

    def add(
        self, spectra: PackedSpectra, features: Ints, snr: Floats, trust: Floats | float = 1.0
    ) -> None:
        """Take in a run's spectra. `features` has each peak's row, or -1 if it has none."""
        peak = np.repeat(np.arange(features.size), np.diff(spectra.starts))
        totals = np.bincount(peak, spectra.intensity, features.size)
        weights = trust * snr.clip(1, _CLEAN_SNR) ** 2 / np.maximum(totals, 1e-300)
        used = features[peak] >= 0
        columns = np.rint(spectra.mz.clip(0, _HIGHEST_MZ - 1) * _STEPS_PER_MZ).astype(np.int64)
        cells = features[peak][used], columns[used]
        values = (spectra.intensity * weights[peak])[used]
        self._sums += sparse.csr_array((values, cells), shape=self._sums.shape)
        np.maximum.at(self._largest, features[features >= 0], totals[features >= 0])

    def spectra(self) -> PackedSpectra:
        """Return the pooled spectra, each as intense as the feature's largest peak."""
        sums, count = self._sums, self._largest.size
        row = np.repeat(np.arange(count), np.diff(sums.indptr))
        base = np.zeros(count)
        np.maximum.at(base, row, sums.data)
        scale = self._largest / np.maximum(np.bincount(row, sums.data, count), 1e-300)
        kept = sums.data >= _LEAST_ION_SHARE * base[row]
        return PackedSpectra(
            np.searchsorted(row[kept], np.arange(count + 1)),
            sums.indices[kept] / _STEPS_PER_MZ,
            (sums.data * scale[row])[kept].astype(np.float32),
        )


def with_spectra(
    table: FeatureTable,
    batch: Batch,
    folder: Path,
    progress: Progress,
    weigh: Callable[[PackedSpectra, Ints], Floats] | None = None,
) -> FeatureTable:
    """Return the table with the pooled spectra of its peaks, if the runs have any.

    `weigh` gives further weights for a run's spectra, from these and their rows.
    """
    if not any(run.peaks is not None and run.peaks.has_spectra for run in batch.runs.values()):
        return table
    pool = SpectrumPool(len(table))
    ranges: list[float] = []
    # The order in which the files were given must not even change the rounding.
    for done, (name, column) in enumerate(sorted((n, c) for c, n in enumerate(batch.runs))):
        progress(done / len(batch.runs), "Pooling the spectra")
        found = load_measurement(folder, batch.runs[name].measurement)
        if found.peaks is not None and found.spectra is not None:
            rows = table.rows_of(found.peaks.ids, column)
            trust = weigh(found.spectra, rows) if weigh and len(table) else 1.0
            pool.add(found.spectra, rows, found.peaks.snr, trust)
            ranges += found.mz_range or ()
    mz_range = (min(ranges), max(ranges)) if ranges else None
    return replace(table, spectra=pool.spectra(), mz_range=mz_range)


def are_alike(table: FeatureTable, min_match: float, rows: Ints, others: Ints) -> Bools:
    """Tell for pairs of features whether their spectra allow them to be one compound.

    As in grouping, less is asked of weak peaks, whose small ions are lost in the noise.
    """
    if table.spectra is None:
        return np.ones(rows.size, dtype=bool)
    roots = spectrum_roots(table.spectra)
    trust = np.sqrt(table.snr.clip(0, CLEAN_SPECTRUM_SNR) / CLEAN_SPECTRUM_SNR)
    trust *= roots.sum(axis=1) > 0
    least = min_match * np.minimum(trust[rows], trust[others])
    return (rows == others) | (cosines(roots[rows], roots[others]) >= least)


def quantifier_ions(table: FeatureTable, period_s: float) -> Floats:
    """Return for each feature the ion that its neighbours disturb least, NaN if it has none."""
    assert table.spectra is not None
    spectra, chosen = _by_nominal_mass(table.spectra), np.full(len(table), np.nan)
    shapes = table.time_s, table.turn_s, table.sigma1_s, table.sigma2_s
    for row in range(len(table)):
        if (own := table.spectra[row]).mz.size:
            near, shares = neighbours(row, *shapes, period_s)
            around = (shares @ spectra[near])[MassRange().unit_mass(own.mz)]
            chosen[row] = own.mz[ranked_ions(own.intensity, around)[0]]
    return chosen


def spectrum_roots(spectra: PackedSpectra) -> sparse.csr_array:
    """Return spectra × nominal masses. The product of two rows is the cosine of their roots."""
    values = _by_nominal_mass(spectra)
    return values.multiply(1 / np.maximum(values.sum(axis=1), 1e-300)[:, None]).tocsr().sqrt()


def _by_nominal_mass(spectra: PackedSpectra) -> sparse.csr_array:
    row = np.repeat(np.arange(spectra.starts.size - 1), np.diff(spectra.starts))
    mass = MassRange().unit_mass(spectra.mz.clip(0, _HIGHEST_MZ - 1))
    shape = (spectra.starts.size - 1, _HIGHEST_MZ + 1)
    return sparse.csr_array((spectra.intensity.astype(np.float64), (row, mass)), shape=shape)
