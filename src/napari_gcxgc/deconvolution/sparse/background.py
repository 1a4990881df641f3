"""Each ion's background: a floor that is not modulated, and bands that are.

The floor is a running median over one period, so it follows steps. A band has a value for each
second-dimension time, changes linearly between knots that lie many modulations apart, and is kept
only where it is significant.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_gcxgc.deconvolution.sparse.model import Model
from napari_gcxgc.deconvolution.sparse.passes import Background, band_sums, cell_sums
from napari_gcxgc.deconvolution.sparse.survey import Stretch
from napari_gcxgc.model.arrays import Floats, Ints

# The floor is the median of the means of so many parts of a period, and one more.
_CELLS_PER_PERIOD = 8
# The knots lie this many first-dimension σ apart, and at least this many modulations.
_KNOT_SIGMAS, _KNOT_MODULATIONS = 16.0, 16.0
# A band is kept from this many standard errors, averaged over this many second-dimension σ.
_BAND_SIGMAS, _BAND_WIDTH_SIGMAS = 3.5, 2.5
# A band's change is held back as if by this share of the knot's own weight.
_DAMPING = 0.05
# Bands are fitted so often before the first compound is sought.
_FIRST_UPDATES = 2


def _cells(stretch: Stretch) -> Floats:
    period = stretch.survey.period
    return np.arange(len(stretch.x)) * (min(_CELLS_PER_PERIOD, int(period)) / period)


def first_background(stretch: Stretch, model: Model) -> Background:
    """Fit a floor, and then bands to the lower envelope of what is left."""
    survey, (n_scans, n_channels) = stretch.survey, stretch.x.shape
    modulations, cells = np.arange(n_scans) / survey.period, _cells(stretch)
    spacing = max(_KNOT_SIGMAS * survey.sigma1, _KNOT_MODULATIONS)
    spans, rows = max(round(modulations[-1] / spacing), 1), round(survey.period)
    # Where the period is a whole number of scans, rounding must not make a fraction of it.
    row = np.round(modulations % 1 * rows, 2) % rows
    background = Background(
        np.zeros((int(cells[-1]) + 1, n_channels), dtype=np.float32),
        np.zeros((spans + 1, rows, n_channels), dtype=np.float32),
        np.array([np.arange(n_scans) * (spans / n_scans), row, (cells - 0.5).clip(0)]),
    )
    cell = cells.astype(np.int64)
    _update_floor(stretch, background, cell, cell_sums(stretch, background, model, cell)[0])
    for _ in range(_FIRST_UPDATES):
        update_background(stretch, background, model)
    return background


def update_background(stretch: Stretch, background: Background, model: Model) -> None:
    """Fit the background, in place, to what the compounds leave."""
    cell = _cells(stretch).astype(np.int64)
    by_cell, (gradient, diagonal, coupling) = band_sums(stretch, background, model, cell)
    _update_floor(stretch, background, cell, by_cell)
    # Over fewer modulations, a band cannot be told from a peak.
    if stretch.is_valid.sum() < _KNOT_MODULATIONS / 2 * stretch.survey.period:
        return
    # The equations of each row and channel are tridiagonal along the knots (Thomas algorithm).
    pivots = diagonal * np.float32(1 + _DAMPING) + np.finfo(np.float32).tiny ** 0.5
    for knot in range(1, len(pivots)):
        factor = coupling[knot - 1] / pivots[knot - 1]
        pivots[knot] -= factor * coupling[knot - 1]
        gradient[knot] -= factor * gradient[knot - 1]
    gradient[-1] /= pivots[-1]
    for knot in range(len(pivots) - 2, -1, -1):
        gradient[knot] = (gradient[knot] - coupling[knot] * gradient[knot + 1]) / pivots[knot]
    bands = background.bands
    bands += gradient
    width = 2 * round(_BAND_WIDTH_SIGMAS * stretch.survey.sigma2 / 2) + 1
    z = uniform_filter1d(bands * np.sqrt(diagonal), width, axis=1, mode="wrap")
    bands *= (z > _BAND_SIGMAS / np.sqrt(width)) & (bands > 0)


def _update_floor(stretch: Stretch, background: Background, cell: Ints, sums: Floats) -> None:
    counts = np.bincount(cell, stretch.is_valid).astype(np.float32)
    measured = np.flatnonzero(counts)
    means = background.floor[measured] + sums[measured] / counts[measured, None]
    nearest = measured.searchsorted(np.arange(counts.size)).clip(max=measured.size - 1)
    background.floor[:] = _running_median(means, _CELLS_PER_PERIOD // 2)[nearest]


def _running_median(values: Floats, reach: int) -> Floats:
    """Sort the rows round each row by exchanges, which is far quicker than `median_filter`."""
    padded = np.pad(values, ((reach, reach), (0, 0)), mode="reflect")
    rows = [padded[shift : shift + len(values)] for shift in range(2 * reach + 1)]
    for last in range(2 * reach, reach - 1, -1):
        for i in range(last):
            rows[i], rows[i + 1] = np.minimum(rows[i], rows[i + 1]), np.maximum(*rows[i : i + 2])
    return rows[reach]
