"""The passes over a stretch's values. Each sums the residuals up for one step of the fit.

A value's weight is 1/variance at the modelled signal, and less beyond three standard deviations
(Huber). A zero that hides a small value stands for its expectation (Tobit).
"""

import math
from typing import NamedTuple

import numpy as np

from napari_gcxgc.deconvolution.sparse.model import Entries, Model
from napari_gcxgc.deconvolution.sparse.survey import Stretch
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import inner, summing_kernel

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_LOST_VARIANCE = np.float32(1e20)
_PER_OUTLIER_SIGMA = np.float32(1 / 3)
# For the background, a residual of two standard deviations halves the weight (Cauchy), and
# compounds are trusted to this share only.
_CAUCHY, _COMPOUND_RELATIVE_SD = np.float32(1 / 4), np.float32(0.3)


class Background(NamedTuple):
    """A floor for each cell of time, and bands for each knot and second-dimension row, by channel.

    `places` holds each scan's knot, row and cell, with fractions to interpolate by.
    """

    floor: Floats
    bands: Floats
    places: Floats

    def bands_at(self, scan: int) -> Floats:
        """Return the bands in each channel of one scan."""
        knot, row, _ = self.places[:, scan]
        bands = self.bands[int(knot) : int(knot) + 2, round(row) % self.bands.shape[1]]
        return np.array([1 - knot % 1, knot % 1]) @ bands


class _Values(NamedTuple):
    x: Floats
    background: Background
    is_valid: Bools
    terms: Floats
    p: Floats
    spectra: Floats
    work: Floats


class ProfileSums(NamedTuple):
    """The normal equations of each scan: Σ w·r·s for each entry, and Σ w·s₁·s₂ for each two."""

    gradient: Floats
    gram: Floats


class SpectrumSums(NamedTuple):
    """For each channel: Σ w·r·p and Σ w·μ·p for each compound, and Σ w·p₁·p₂ for each pair."""

    gradient: Floats
    level: Floats
    gram: Floats


def _values(stretch: Stretch, background: Background, model: Model) -> _Values:
    work = np.zeros((4, stretch.x.shape[1]), dtype=np.float32)
    return _Values(
        stretch.x, background, stretch.is_valid, stretch.survey.terms,
        model.p.astype(np.float32), model.traits.spectra, work,
    )  # fmt: skip


def profile_sums(stretch: Stretch, background: Background, model: Model) -> ProfileSums:
    sums = ProfileSums(np.zeros(model.p.size), np.zeros(model.entries.square[-1]))
    _sum_for_profiles(_values(stretch, background, model), model.entries, *sums)
    return sums


def spectrum_sums(stretch: Stretch, background: Background, model: Model) -> SpectrumSums:
    n_pairs = 1 + len(model) + model.pairs.neighbour.size // 2
    sizes = (len(model), len(model), n_pairs)
    sums = SpectrumSums(*(np.zeros((n, stretch.x.shape[1]), dtype=np.float32) for n in sizes))
    _sum_for_spectra(_values(stretch, background, model), model.entries, model.pairs.index, *sums)
    return sums


def cell_sums(stretch: Stretch, background: Background, model: Model, cell: Ints) -> Floats:
    """Return the sums of the residuals and of the modelled signal, 2 × cells × channels."""
    sums = np.zeros((2, cell[-1] + 1, stretch.x.shape[1]), dtype=np.float32)
    _sum_by_cell(_values(stretch, background, model), model.entries, cell, sums)
    return sums


def band_sums(
    stretch: Stretch, background: Background, model: Model, cell: Ints
) -> tuple[Floats, Floats]:
    """Return the residuals' sum in each cell, and robust normal equations for the bands.

    The equations are the gradient, the diagonal and the term between a knot and the next.
    """
    by_cell = np.zeros(background.floor.shape, dtype=np.float32)
    sums = np.zeros((3, *background.bands.shape), dtype=np.float32)
    _sum_for_bands(_values(stretch, background, model), model.entries, cell, by_cell, sums)
    return by_cell, sums


@inner
def _compare(values: _Values, entries: Entries, i: int) -> None:
    """Set the rows of `work` to a scan's modelled signal, residual, variance and background."""
    work, x, spectra = values.work, values.x, values.spectra
    b, c, d, hidden = values.terms[1], values.terms[2], values.terms[3], values.terms[4]
    floor, bands, places = values.background
    knot, below, cell = int(places[0, i]), int(places[1, i]), int(places[2, i])
    late, high = np.float32(places[0, i] - knot), np.float32(places[1, i] - below)
    on, following = np.float32(places[2, i] - cell), min(cell + 1, len(floor) - 1)
    before, after = (_ONE - high) * (_ONE - late), (_ONE - high) * late
    for j in range(x.shape[1]):
        level = (_ONE - on) * floor[cell, j] + on * floor[following, j]
        work[3, j] = level + before * bands[knot, below, j] + after * bands[knot + 1, below, j]
    above, before, after = (below + 1) % bands.shape[1], high * (_ONE - late), high * late
    for j in range(x.shape[1] if high else 0):
        work[3, j] += before * bands[knot, above, j] + after * bands[knot + 1, above, j]
    for j in range(x.shape[1]):
        work[0, j] = work[3, j]
    for a in range(entries.scan_start[i], entries.scan_start[i + 1]):
        e = entries.by_scan[a]
        k, p = entries.owner[e], values.p[e]
        for j in range(x.shape[1] if p else 0):
            work[0, j] += p * spectra[k, j]
    for j in range(x.shape[1]):
        size = abs(work[0, j])
        # By the model's size alone, a model that is too tall would lose the weight that holds it.
        seen = size if size < abs(x[i, j]) else abs(x[i, j])
        bent = d * seen * seen
        is_lost = math.isnan(x[i, j])
        work[1, j] = _ZERO if is_lost else x[i, j] - work[0, j]
        work[2, j] = _LOST_VARIANCE if is_lost else _ONE + size * (b + c * size) + bent * bent
    # E[x | x ≤ h] for counts with the mean μ and h = 2, scaled to the h that a zero hides.
    half = _HALF * hidden
    for j in range(x.shape[1] if hidden else 0):
        mean = max(work[0, j], _ZERO)
        expected = half * mean * (half + mean) / (half * half + mean * (half + _HALF * mean))
        work[1, j] += expected if x[i, j] == _ZERO else _ZERO


@inner
def _weigh(work: Floats) -> None:
    """Turn the residual into w·r, and the variance into w."""
    for j in range(work.shape[1]):
        outlier = math.sqrt(work[2, j]) * abs(work[1, j]) * _PER_OUTLIER_SIGMA
        work[2, j] = _ONE / (work[2, j] if work[2, j] > outlier else outlier)
        work[1, j] *= work[2, j]


@summing_kernel
def _sum_for_profiles(values: _Values, entries: Entries, gradient: Floats, gram: Floats) -> None:
    work, spectra = values.work, values.spectra
    for i in range(len(values.x)):
        first, square = entries.scan_start[i], entries.square[i]
        count = entries.scan_start[i + 1] - first
        if count:
            _compare(values, entries, i)
            _weigh(work)
        for a in range(count):
            k, total = entries.owner[entries.by_scan[first + a]], _ZERO
            for j in range(work.shape[1]):
                total += work[1, j] * spectra[k, j]
                work[3, j] = work[2, j] * spectra[k, j]
            gradient[entries.by_scan[first + a]] = total
            for b in range(a + 1):
                other, total = entries.owner[entries.by_scan[first + b]], _ZERO
                for j in range(work.shape[1]):
                    total += work[3, j] * spectra[other, j]
                gram[square + a * count + b] = gram[square + b * count + a] = total


@summing_kernel
def _sum_for_spectra(
    values: _Values, entries: Entries, pair: Ints, gradient: Floats, level: Floats, gram: Floats
) -> None:
    work = values.work
    for i in range(len(values.x)):
        first, stop = entries.scan_start[i], entries.scan_start[i + 1]
        if stop > first:
            _compare(values, entries, i)
            _weigh(work)
        for a in range(first, stop):
            k, p = entries.owner[entries.by_scan[a]], values.p[entries.by_scan[a]]
            if not p:
                continue
            for j in range(work.shape[1]):
                gradient[k, j] += p * work[1, j]
                level[k, j] += p * work[2, j] * work[0, j]
            for b in range(first, a + 1):
                both = pair[k, entries.owner[entries.by_scan[b]]]
                product = p * values.p[entries.by_scan[b]]
                for j in range(work.shape[1] if product else 0):
                    gram[both, j] += product * work[2, j]


@summing_kernel
def _sum_by_cell(values: _Values, entries: Entries, cell: Ints, sums: Floats) -> None:
    work = values.work
    for i in range(len(values.x)):
        if values.is_valid[i]:
            _compare(values, entries, i)
            own = cell[i]
            for j in range(work.shape[1]):
                sums[0, own, j] += work[1, j]
            for j in range(work.shape[1]):
                sums[1, own, j] += work[0, j]


@summing_kernel
def _sum_for_bands(
    values: _Values, entries: Entries, cell: Ints, by_cell: Floats, sums: Floats
) -> None:
    work, rows, places = values.work, sums.shape[2], values.background.places
    for i in range(len(values.x)):
        if not values.is_valid[i]:
            continue
        _compare(values, entries, i)
        own = cell[i]
        for j in range(work.shape[1]):
            by_cell[own, j] += work[1, j]
        for j in range(work.shape[1]):
            sd = _COMPOUND_RELATIVE_SD * (work[0, j] - work[3, j])
            work[2, j] = _ONE / (work[2, j] + _CAUCHY * work[1, j] * work[1, j] + sd * sd)
        knot, below = int(places[0, i]), int(places[1, i])
        late, high = np.float32(places[0, i] - knot), np.float32(places[1, i] - below)
        for up in range(2 if high else 1):
            row, share = (below + up) % rows, high if up else _ONE - high
            for on in range(2):
                hat = late if on else _ONE - late
                for j in range(work.shape[1]):
                    sums[0, knot + on, row, j] += share * hat * work[2, j] * work[1, j]
                for j in range(work.shape[1]):
                    sums[1, knot + on, row, j] += share * hat * hat * work[2, j]
            for j in range(work.shape[1]):
                sums[2, knot, row, j] += share * late * (_ONE - late) * work[2, j]
