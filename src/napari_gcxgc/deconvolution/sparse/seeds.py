"""Where new compounds start: at the places where residuals peak in some ions' own maps."""

import math

import numpy as np
from scipy.special import ndtri

from napari_gcxgc.deconvolution.detector import NONLINEARITY
from napari_gcxgc.deconvolution.sparse.model import Model
from napari_gcxgc.deconvolution.sparse.passes import Background, cell_sums
from napari_gcxgc.deconvolution.sparse.survey import Stretch
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.compiling import inner, unchecked_kernel

# In standard errors: an ion counts from the first, and is a seed by itself from the second.
_ION_SIGMAS, _ALONE_SIGMAS = 3.0, 4.7
# A slice may lie this many cells from that of the modulation before.
_DRIFT_CELLS = 2
# An ion's own scatter is measured over this many modulations to each side.
_SCATTER_MODULATIONS = 12
# Each channel's noise is checked at this quantile of so many cells.
_NOISE_QUANTILE, _NOISE_CELLS = 0.1, 2000
# An ion at one place is given up after so many seeds.
_MOST_TRIES = 2


class Search:
    """Finds seeds on a grid of cells about one σ long, and remembers those that were tried.

    `excess` is each channel's variance over a peak's width, as a multiple of what was expected.
    """

    def __init__(self, stretch: Stretch) -> None:
        survey = stretch.survey
        self._stretch = stretch
        self._rows = max(round(survey.period / max(survey.sigma2, 1.0)), 1)
        scans = np.arange(len(stretch.x))
        self._cell = ((scans + 0.5) * (self._rows / survey.period)).astype(np.int64)
        counts = np.bincount(self._cell, stretch.is_valid)
        self._counts = np.convolve(counts, np.ones(3))[1:-1].astype(np.float32)
        sums = np.convolve(np.bincount(self._cell, scans * stretch.is_valid), np.ones(3))[1:-1]
        self._centres = sums / self._counts.clip(1)
        self.excess = np.ones(stretch.x.shape[1])
        self._tries = np.zeros((counts.size, stretch.x.shape[1]), dtype=np.uint8)

    def seeds(self, background: Background, model: Model) -> tuple[Floats, Floats]:
        """Return the scan of each seed, and its height in each channel."""
        survey = self._stretch.survey
        sums = cell_sums(self._stretch, background, model, self._cell)
        before = np.zeros((3, sums.shape[2]), dtype=np.float32)
        _standardise(sums, self._counts, survey.terms, np.float32(survey.limit), before)
        # Compounds only add, so the residuals below zero show the noise, however it is correlated.
        sample = np.flatnonzero(self._counts)
        sample = sums[1, sample[:: sample.size // _NOISE_CELLS + 1]]
        scale = np.maximum(np.quantile(sample, _NOISE_QUANTILE, axis=0) / ndtri(_NOISE_QUANTILE), 1)
        self.excess = scale.astype(float) ** 2
        sums[1] /= scale.astype(np.float32)
        evidence = np.zeros(len(self._counts))
        _mark_tops(sums[0], sums[1], self._rows, self._tries, evidence)
        cells = np.flatnonzero(evidence > _ALONE_SIGMAS**2 - _ION_SIGMAS**2)
        padded = np.pad(evidence, self._rows + 1)
        steps = np.add.outer(self._rows * np.arange(3), np.arange(3)).ravel()
        cells = cells[padded[cells[:, None] + steps].argmax(axis=1) == steps.size // 2]
        is_top = sums[1, cells] == np.inf
        for step in (-1, 0, 1):
            self._tries[(cells + step).clip(0, len(evidence) - 1)] += is_top
        return self._centres[cells], sums[0, cells] * is_top


@unchecked_kernel
def _standardise(
    sums: Floats, counts: Floats, terms: Floats, limit: np.float32, work: Floats
) -> None:
    """Replace the two sums by the mean residual of three cells, and that in standard errors."""
    one, share, last = np.float32(1), np.float32(NONLINEARITY), counts.size - 1
    b, c, d = terms[1], terms[2], terms[3]
    for q in range(counts.size):
        inverse, after = one / max(counts[q], one), min(q + 1, last)
        has_after = np.float32(q < last)
        for row in range(2):
            for j in range(sums.shape[2]):
                work[2, j] = work[row, j] + sums[row, q, j] + has_after * sums[row, after, j]
            for j in range(sums.shape[2]):
                work[row, j], sums[row, q, j] = sums[row, q, j], work[2, j] * inverse
        for j in range(sums.shape[2]):
            level = abs(sums[1, q, j])
            error = level * (share + d * level) + min(level, limit)
            variance = (one + level * (b + c * level)) * inverse + error * error
            sums[1, q, j] = sums[0, q, j] / math.sqrt(variance)


@inner
def _is_top(residual: Floats, q: int, j: int, rows: int) -> bool:
    for step in range(-1, 2):
        reach = _DRIFT_CELLS if step else 1
        for other in range(q + step * rows - reach, q + step * rows + reach + 1):
            if 0 <= other < len(residual) and residual[other, j] > residual[q, j]:
                return False
    return True


@unchecked_kernel
def _mark_tops(residual: Floats, z: Floats, rows: int, tries: Ints, evidence: Floats) -> None:
    """Sum z² − 3² over the ions that have a top in each cell, and set their z to infinity."""
    for q in range(len(z)):
        for j in range(z.shape[1]):
            if z[q, j] <= _ION_SIGMAS or tries[q, j] >= _MOST_TRIES:
                continue
            if not _is_top(residual, q, j, rows):
                continue
            # A band may scatter more than that.
            squares, count, reach = 0.0, 0, _SCATTER_MODULATIONS * rows
            for other in range(q - reach, q + reach + 1, rows):
                if 0 <= other < len(z):
                    squares, count = squares + min(z[other, j], 0.0) ** 2, count + 1
            excess = z[q, j] ** 2 / max(2 * squares / count, 1.0) - _ION_SIGMAS**2
            if excess > 0:
                evidence[q] += excess
                z[q, j] = math.inf
