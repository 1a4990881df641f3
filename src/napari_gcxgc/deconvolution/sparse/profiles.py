"""Fitting the profiles, each with a peak shape as its prior.

In each dimension a shape is a Gaussian with a front of its own width and an exponential tail:

    u(z) = g + t·(1 − g)·exp(−z/λ), g = exp(−z²/2), for z ≥ 0;    u(z) = exp(−(z/φ)²/2) for z < 0.

Its slices drift along a parabola, and tall ones may come later and front more, as under overload.
A profile follows its shape where the scans say little, and the scans where they say otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_gcxgc.deconvolution.sparse.model import Entries, Model, Pairs
from napari_gcxgc.deconvolution.sparse.passes import ProfileSums
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import inner, summing_kernel

# The parameters of a shape, in modulations and scans. Each dimension has five in the same order.
HEIGHT = 0
CENTRE1, LOG_WIDTH1, LOG_FRONT1, TAIL1, LOG_LENGTH1 = range(1, 6)
CENTRE2, LOG_WIDTH2, LOG_FRONT2, TAIL2, LOG_LENGTH2 = range(6, 11)
DRIFT, CURVE, LOAD_SHIFT, LOAD_FRONT = range(11, 15)
N_PARAMETERS = 15
# The narrowest shapes, in modulations and scans: all of the peak is then in one.
LEAST_WIDTH1, LEAST_WIDTH2 = 0.3, 0.5

# A shape is fitted as if each scan had this error, as a share of √(height × signal), where
# the signal is at least the second share of the height.
_FIT_RELATIVE_SD, _FIT_FLOOR = 0.03, 0.002
# The share of the signal by which a profile departs from its shape is estimated in this range.
_LEAST_DEPARTURE, _MOST_DEPARTURE = 0.007, 0.06
# That signal counts as at least the first share of the height. Far from the shape, a profile
# departs by the second share of the height.
_DEPARTURE_FLOOR, _FAR_DEPARTURE = 0.1, 1e-5
# It departs further where the scans do, by more than this many times their variance.
_SEEN_VARIANCES = 4.0
# A misfit is smooth, so it acts like this few independent errors, however many scans it spans.
_MISFIT_FREEDOM = 4.0
# A shape's fit stops after so many steps, or when one would gain less than this in χ².
_MOST_STEPS, _LEAST_GAIN = 3, 0.5


class Prior(NamedTuple):
    """The mean and standard deviation of each compound's parameters, and the range of all.

    Only a profile that `may_depart` follows the scans away from its shape.
    """

    mean: Floats
    sd: Floats
    lowest: Floats
    highest: Floats
    may_depart: Bools


class ProfileFit(NamedTuple):
    """For each entry the shape and the noise, and for each two compounds what shapes say.

    The profile of compound l is nearest to a shape with `share[l, k]` times that of k added.
    `precision[l, k]` is 1/variance of that share.
    """

    shape: Floats
    noise: Floats
    share: Floats
    precision: Floats

    def quiet(self, model: Model) -> Floats:
        """Return each profile's noise where it is least."""
        return -model.greatest(-self.noise)


class _Work(NamedTuple):
    places: Floats
    slopes: Floats
    normal: Floats
    vectors: Floats
    sums: Floats
    curve: Floats


def _work(model: Model) -> _Work:
    most, size = int(np.diff(model.start).max(initial=0)), N_PARAMETERS
    return _Work(
        np.zeros((6, most)), np.zeros((size, most)), np.zeros((size, size)), np.zeros((3, size)),
        np.zeros((len(model), size + 3)), np.zeros((2, 6)),
    )  # fmt: skip


def shape_values(model: Model, period: float) -> Floats:
    """Return each compound's shape on its entries."""
    values, traits = np.zeros(model.p.size), model.traits
    _draw_shapes(model.entries, traits.shapes, traits.origins, period, _work(model), values)
    return values


def fit_profiles(model: Model, sums: ProfileSums, prior: Prior, period: float) -> ProfileFit:
    """Fit the shapes one after the other, and then the profiles of each scan together."""
    traits, size, count = model.traits, model.p.size, len(model)
    fit = ProfileFit(np.zeros(size), np.zeros(size), *np.zeros((2, count, count)))
    variance = np.zeros(size)
    _fit_shapes(
        model.entries, model.pairs, sums, traits.shapes, traits.origins, prior, period,
        _work(model), model.p, variance, fit,
    )  # fmt: skip
    most = int(np.diff(model.entries.scan_start).max())
    room = np.zeros((most, most)), np.zeros(most)
    _solve_scans(model.entries, sums, fit.shape, variance, *room, model.p)
    return fit


@inner
def _curve(z: float, front: float, tail: float, length: float, out: Floats) -> None:
    """Set u(z) and its derivatives by z, log z, log φ, t and log λ."""
    if z < 0:
        square = (z / front) ** 2
        value = math.exp(-0.5 * square) if square < 40 else 0.0
        out[0], out[1], out[3] = value, -z / front**2 * value, square * value
        out[4] = out[5] = 0.0
    else:
        core, decay = math.exp(-0.5 * z * z) if z < 6.3 else 0.0, math.exp(-z / length)
        slow = (1 - core) * decay
        out[0], out[1] = core + tail * slow, -z * core * (1 - tail * decay) - tail * slow / length
        out[3], out[4], out[5] = 0.0, slow, tail * slow * z / length
    out[2] = out[1] * z


@inner
def _place(scans: Ints, origin: float, period: float, places: Floats) -> None:
    for n in range(scans.size):
        places[0, n] = math.floor((scans[n] - origin) / period + 0.5)
        places[1, n] = scans[n] - origin - places[0, n] * period


@inner
def _evaluate(shape: Floats, count: int, work: _Work) -> None:
    """Set row 2 of `places` to the shape at the places in rows 0 and 1, and set `slopes`."""
    places, slopes, first, second = work.places, work.slopes, work.curve[0], work.curve[1]
    width1, width2 = math.exp(shape[LOG_WIDTH1]), math.exp(shape[LOG_WIDTH2])
    front1, length1 = math.exp(shape[LOG_FRONT1]), math.exp(shape[LOG_LENGTH1])
    length2, modulation = math.exp(shape[LOG_LENGTH2]), math.inf
    along = centre = front2 = 0.0
    for n in range(count):
        if places[0, n] != modulation:
            modulation = places[0, n]
            along = modulation - shape[CENTRE1]
            _curve(along / width1, front1, shape[TAIL1], length1, first)
            centre = shape[CENTRE2] + along * (shape[DRIFT] + along * shape[CURVE])
            centre += shape[LOAD_SHIFT] * (first[0] - 1)
            front2 = math.exp(shape[LOG_FRONT2] + shape[LOAD_FRONT] * first[0])
        _curve((places[1, n] - centre) / width2, front2, shape[TAIL2], length2, second)
        size = shape[HEIGHT] * first[0]
        by_centre, by_front = -size * second[1] / width2, size * second[3]
        by_first = shape[HEIGHT] * second[0] + by_centre * shape[LOAD_SHIFT]
        by_first += by_front * shape[LOAD_FRONT]
        places[2, n], slopes[HEIGHT, n] = size * second[0], first[0] * second[0]
        slope = shape[DRIFT] + 2 * along * shape[CURVE]
        slopes[CENTRE1, n] = -by_first * first[1] / width1 - by_centre * slope
        slopes[LOG_WIDTH1, n], slopes[LOG_WIDTH2, n] = -by_first * first[2], -size * second[2]
        for a in range(2, 5):
            slopes[CENTRE1 + a, n] = by_first * first[a + 1]
            slopes[CENTRE2 + a, n] = size * second[a + 1]
        slopes[CENTRE2, n], slopes[DRIFT, n] = by_centre, by_centre * along
        slopes[CURVE, n] = by_centre * along * along
        slopes[LOAD_SHIFT, n] = by_centre * (first[0] - 1)
        slopes[LOAD_FRONT, n] = by_front * first[0]


@inner
def _factor(matrix: Floats, size: int) -> None:
    """Replace the lower triangle by its Cholesky factor."""
    for a in range(size):
        least = 1e-12 * matrix[a, a] + 1e-300
        for b in range(a + 1):
            total = matrix[a, b]
            for c in range(b):
                total -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = total / matrix[b, b] if b < a else math.sqrt(max(total, least))


@inner
def _forward(factor: Floats, vector: Floats, size: int) -> float:
    """Replace v by L⁻¹·v, and return its sum of squares."""
    squares = 0.0
    for a in range(size):
        total = vector[a]
        for b in range(a):
            total -= factor[a, b] * vector[b]
        vector[a] = total / factor[a, a]
        squares += vector[a] ** 2
    return squares


@inner
def _backward(factor: Floats, vector: Floats, size: int) -> None:
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]


@inner
def _cost(shape: Floats, prior: Prior, k: int, count: int, work: _Work) -> float:
    _evaluate(shape, count, work)
    places, total = work.places, 0.0
    for n in range(count):
        total += places[4, n] * (places[3, n] - places[2, n]) ** 2
    for a in range(N_PARAMETERS):
        total += ((shape[a] - prior.mean[k, a]) / prior.sd[k, a]) ** 2
    return total


@inner
def _fit_shape(shape: Floats, prior: Prior, k: int, count: int, work: _Work) -> float:
    """Fit row 3 of `places` with the weights of row 4 by Gauss–Newton, and return χ²."""
    places, slopes, normal = work.places, work.slopes, work.normal
    step, trial = work.vectors[0], work.vectors[1]
    cost = _cost(shape, prior, k, count, work)
    for _ in range(_MOST_STEPS):
        for a in range(N_PARAMETERS):
            total = (prior.mean[k, a] - shape[a]) / prior.sd[k, a] ** 2
            for n in range(count):
                places[5, n] = places[4, n] * slopes[a, n]
                total += places[5, n] * (places[3, n] - places[2, n])
            step[a] = total
            for b in range(a + 1):
                total = 0.0
                for n in range(count):
                    total += places[5, n] * slopes[b, n]
                normal[a, b] = total
            normal[a, a] += 1 / prior.sd[k, a] ** 2
            if shape[a] >= prior.highest[a] if step[a] > 0 else shape[a] <= prior.lowest[a]:
                normal[a, a] *= 1e9
        _factor(normal, N_PARAMETERS)
        if _forward(normal, step, N_PARAMETERS) < _LEAST_GAIN + 0.01 * cost:
            break
        _backward(normal, step, N_PARAMETERS)
        length = 1.0
        for a in range(1, N_PARAMETERS):
            # A prior narrows when an isomer appears, and the way back to its mean must stay open.
            back = (prior.mean[k, a] - shape[a]) * math.copysign(1.0, step[a])
            length = min(length, (2 * prior.sd[k, a] + max(back, 0.0)) / (abs(step[a]) + 1e-300))
        for attempt in range(4):
            # The last attempt stays where it is, and restores the slopes.
            for a in range(N_PARAMETERS):
                moved = shape[a] + (length * step[a] if attempt < 3 else 0.0)
                trial[a] = min(max(moved, prior.lowest[a]), prior.highest[a])
            reached = _cost(trial, prior, k, count, work)
            if reached <= cost:
                break
            length /= 3
        if not reached < cost:
            break
        cost = reached
        for a in range(N_PARAMETERS):
            shape[a] = trial[a]
    return cost


@summing_kernel
def _draw_shapes(
    entries: Entries, shapes: Floats, origins: Floats, period: float, work: _Work, values: Floats
) -> None:
    for k in range(len(shapes)):
        first, stop = entries.start[k], entries.start[k + 1]
        _place(entries.scan[first:stop], origins[k], period, work.places)
        _evaluate(shapes[k], stop - first, work)
        for e in range(first, stop):
            values[e] = work.places[2, e - first]


@inner
def _slot(entries: Entries, e: int) -> tuple[int, int, int, int]:
    """Return where an entry's scan starts in `by_scan`, its size, and the entry's row and slot."""
    first = entries.scan_start[entries.scan[e]]
    count, slot = entries.scan_start[entries.scan[e] + 1] - first, 0
    while entries.by_scan[first + slot] != e:
        slot += 1
    return first, count, entries.square[entries.scan[e]] + slot * count, slot


@summing_kernel
def _fit_shapes(
    entries: Entries,
    pairs: Pairs,
    sums: ProfileSums,
    shapes: Floats,
    origins: Floats,
    prior: Prior,
    period: float,
    work: _Work,
    p: Floats,
    variance: Floats,
    fit: ProfileFit,
) -> None:
    places = work.places
    for k in range(len(shapes)):
        start, count = entries.start[k], entries.start[k + 1] - entries.start[k]
        _place(entries.scan[start : start + count], origins[k], period, places)
        height, expected = 0.0, 0.0
        for e in range(start, start + count):
            height = max(height, p[e])
        for n in range(count):
            _, _, row, slot = _slot(entries, start + n)
            noise = 1 / (sums.gram[row + slot] + 1e-30)
            fit.noise[start + n] = math.sqrt(noise)
            places[3, n] = p[start + n] + sums.gradient[start + n] * noise
            places[4, n] = 1 / (
                noise + _FIT_RELATIVE_SD**2 * height * (p[start + n] + _FIT_FLOOR * height)
            )
            expected += places[4, n] * noise
        misfit = max(_fit_shape(shapes[k], prior, k, count, work) - expected, 0.0)
        _weigh_shares(entries, pairs, p, k, 1 + misfit / _MISFIT_FREEDOM, work, fit)
        departure = _departure(places, fit.noise[start : start + count], height)
        for n in range(count):
            e, shape, noise = start + n, places[2, n], fit.noise[start + n] ** 2
            seen = 0.0
            for near in range(max(n - 1, 0), min(n + 2, count)):
                seen += (places[3, near] - places[2, near]) ** 2 / 3
            variance[e] = departure * shape * (shape + _DEPARTURE_FLOOR * height)
            variance[e] += (_FAR_DEPARTURE * height) ** 2 + 1e-30
            variance[e] += max(seen - _SEEN_VARIANCES * noise, 0.0) * prior.may_depart[k]
            fit.shape[e] = shape
            change = shape + (places[3, n] - shape) * variance[e] / (variance[e] + noise) - p[e]
            p[e] += change
            first, size, row, _ = _slot(entries, e)
            for a in range(size):
                sums.gradient[entries.by_scan[first + a]] -= sums.gram[row + a] * change


@inner
def _departure(places: Floats, noise: Floats, height: float) -> float:
    """Return the square of the share by which a profile departs from its shape, beyond noise."""
    total, weight = 0.0, 1e-300
    for n in range(noise.size):
        size = places[2, n] * (places[2, n] + _DEPARTURE_FLOOR * height)
        own = size * places[4, n] ** 2
        total += own * ((places[3, n] - places[2, n]) ** 2 - noise[n] ** 2)
        weight += own * size
    return min(max(total / weight, _LEAST_DEPARTURE**2), _MOST_DEPARTURE**2)


@inner
def _weigh_shares(
    entries: Entries, pairs: Pairs, p: Floats, k: int, misfit: float, work: _Work, fit: ProfileFit
) -> None:
    """Regress a compound's departure from its shape on each neighbour, less the shape's slopes."""
    places, sums, size, heaviest = work.places, work.sums, N_PARAMETERS, 0.0
    for other in pairs.neighbour[pairs.start[k] : pairs.start[k + 1]]:
        for a in range(size + 3):
            sums[other, a] = 0.0
    for n in range(entries.start[k + 1] - entries.start[k]):
        i, heaviest = entries.scan[entries.start[k] + n], max(heaviest, places[4, n])
        for a in range(size):
            work.vectors[2, a] = work.slopes[a, n]
        for e in entries.by_scan[entries.scan_start[i] : entries.scan_start[i + 1]]:
            other, weighted = entries.owner[e], places[4, n] * p[e]
            for a in range(size):
                sums[other, a] += weighted * work.vectors[2, a]
            sums[other, size] += weighted * p[e]
            sums[other, size + 1] += weighted * (places[3, n] - places[2, n])
            sums[other, size + 2] += p[e] * p[e]
    for other in pairs.neighbour[pairs.start[k] : pairs.start[k + 1]]:
        # Beyond this compound's scans, the neighbour's share would be all misfit.
        beyond = -sums[other, size + 2]
        for e in range(entries.start[other], entries.start[other + 1]):
            beyond += p[e] * p[e]
        own = sums[other, size] + heaviest * max(beyond, 0.0)
        own = max(own - _forward(work.normal, sums[other], size), 1e-6 * own) + 1e-300
        fit.share[k, other], fit.precision[k, other] = -sums[other, size + 1] / own, own / misfit


@summing_kernel
def _solve_scans(
    entries: Entries,
    sums: ProfileSums,
    shape: Floats,
    variance: Floats,
    matrix: Floats,
    step: Floats,
    p: Floats,
) -> None:
    """Solve (H + V⁻¹)·δ = g + V⁻¹·(shape − p) in each scan, and add δ to the profiles."""
    for i in range(entries.scan_start.size - 1):
        first, count = entries.scan_start[i], entries.scan_start[i + 1] - entries.scan_start[i]
        for a in range(count):
            e = entries.by_scan[first + a]
            for b in range(a + 1):
                matrix[a, b] = sums.gram[entries.square[i] + a * count + b]
            matrix[a, a] += 1 / variance[e]
            step[a] = sums.gradient[e] + (shape[e] - p[e]) / variance[e]
        _factor(matrix, count)
        _forward(matrix, step, count)
        _backward(matrix, step, count)
        for a in range(count):
            e = entries.by_scan[first + a]
            # Far less than the noise is nothing, which also saves time.
            p[e] = p[e] + step[a] if p[e] + step[a] > 0.01 else 0.0
