"""The peaks on the maps of a few ions, and each one's volume among its neighbours.

Each ion is a background plus peaks, and a peak has one shape in all ions:

    X_i = b_i + Σ_k a_ki · u(z₁) · u(z₂)
    u(z) = g + t·(1 − g)·exp(−z/λ) for z > 0, g = exp(−z²/2)

The background is a line along the first dimension at each second-dimension time, as a streak is.
Peaks are added where the residual looks most like one. A shape only shares the signal out: where a
peak stands above the noise, its volume also takes its share of what the fit leaves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.levenberg_marquardt import Trial, levenberg_marquardt, solve_damped
from napari_gcxgc.quantify.ion_maps import IonMaps

# A shape. Centres are in seconds, and the drift in seconds a second. Overloaded slices come LOAD
# widths later, and their fronts are wider by a factor whose logarithm is LOG_FRONT.
CENTRE1, CENTRE2, LOG_WIDTH1, LOG_WIDTH2, DRIFT = range(5)
TAIL1, TAIL2, LOG_LENGTH1, LOG_LENGTH2, LOAD, LOG_FRONT = range(5, 11)
# From the tails on: the usual value, its standard deviation, and the limits.
_FORMS = np.array(
    [
        (0.02, 0.02, 1.1, 1.1, 0.0, 0.0),
        (0.04, 0.04, 0.3, 0.3, 0.4, 0.2),
        (0.0, 0.0, 0.0, 0.0, -1.0, -0.7),
        (1.0, 1.0, 1.8, 1.8, 3.0, 1.2),
    ]
)
_LOG_WIDTH_SD, _WIDEST_FACTOR = 0.2, 3.0
# The drift is known to this share of itself, and of a second-dimension σ for each in the first.
_DRIFT_SHARE = 0.25
# This quantile of the absolute values of normal noise is its standard deviation.
_ONE_SD_QUANTILE = 0.68
# A peak is added from this many standard deviations, as noise is tried at hundreds of places.
_LEAST_SCORE, _MOST_PEAKS = 5.0, 10
# Shapes are wrong by these shares of the signal, and of the highest signal nearby.
_MISFIT, _MISFIT_NEARBY = 0.06, 0.004
_FIRST_STEPS, _LAST_STEPS, _LEAST_GAIN = 5, 12, 5e-3
# Peaks with this cosine are fitted together, on the points where one has the second share.
_TOUCHING, _FOOT = 0.05, 0.003
# Beyond this many standard deviations, a point is a peak's and not the background's.
_CLIPPED_SDS = 2.5
# Peaks nearer than this many σ cannot be told apart. Nor can those whose ion ratios agree within
# the second share, unless the signal between them falls under the third share of the lower one.
_SAME_PLACE_SIGMAS, _SAME_RATIOS, _VALLEY = 0.8, 0.3, 0.9


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """The expected value of each parameter of a shape, and its standard deviation."""

    mean: Floats
    sd: Floats

    @classmethod
    def usual(cls, sigma1_s: float, sigma2_s: float, drift: float) -> "ShapePrior":
        mean = np.r_[0.0, 0.0, np.log([sigma1_s, sigma2_s]), drift, _FORMS[0]]
        drift_sd = _DRIFT_SHARE * (sigma2_s / sigma1_s + abs(drift))
        sd = np.r_[sigma1_s, sigma2_s, _LOG_WIDTH_SD, _LOG_WIDTH_SD, drift_sd, _FORMS[1]]
        return cls(mean, sd)

    @property
    def widths_s(self) -> Floats:
        return np.exp(self.mean[[LOG_WIDTH1, LOG_WIDTH2]])

    def at(self, centre_s: Floats) -> "ShapePrior":
        return replace(self, mean=np.r_[centre_s, self.mean[2:]])


@dataclass(frozen=True, eq=False)
class IonFit:
    """Peaks on some maps.

    Attributes
    ----------
    noise
        Each ion's standard deviation where there is no peak.
    shapes, heights
        Peaks × parameters, and peaks × ions.
    """

    maps: IonMaps
    noise: Floats
    weights: Floats
    background: Floats
    priors: tuple[ShapePrior, ...]
    shapes: Floats
    heights: Floats

    @cached_property
    def profiles(self) -> Floats:
        """Peaks × modulations × points, of about height 1."""
        return profiles(self.shapes, self.maps)

    @cached_property
    def peaks(self) -> Floats:
        """The sum of the peaks in each ion."""
        return np.tensordot(self.heights.T, self.profiles, 1)

    @cached_property
    def residual(self) -> Floats:
        return (self.maps.values - self.background - self.peaks) * self.maps.is_valid

    @cached_property
    def height_sds(self) -> Floats:
        """Peaks × ions, were the shapes known."""
        return (np.tensordot(self.profiles**2, self.weights, ((1, 2), (1, 2))) + 1e-300) ** -0.5

    def owners(self, is_apart: Bools) -> Ints:
        """Return for each peak the tallest one of its compound.

        A real peak takes several shapes to fit. Those that `is_apart` join only each other.
        """
        sizes, centres_s = self.heights.sum(axis=1), self.shapes[:, :2]
        owners, order = np.arange(sizes.size), np.argsort(-sizes)
        for rank, peak in enumerate(order):
            for taller in order[:rank][is_apart[order[:rank]] == is_apart[peak]]:
                owner, widths_s = owners[taller], np.exp(self.shapes[taller, 2:4])
                is_one = (
                    np.hypot(*(centres_s[peak] - centres_s[taller]) / widths_s) < _SAME_PLACE_SIGMAS
                )
                expected = self.heights[owner] * sizes[peak] / (sizes[owner] or 1.0)
                slack = _SAME_RATIOS * expected + 2 * self.height_sds[peak]
                if not is_one and np.all(np.abs(self.heights[peak] - expected) <= slack):
                    first_s, second_s = np.linspace(centres_s[peak], centres_s[taller], 12).T[
                        ..., None
                    ]
                    line = replace(self.maps, first_s=first_s, second_s=second_s)
                    signal = sizes @ profiles(self.shapes, line)[..., 0]
                    is_one = signal.min() >= _VALLEY * signal[[0, -1]].min()
                if is_one:
                    owners[peak] = owner
                    break
        return owners

    def own_signal(self, which: Bools) -> Floats:
        """Return ions × modulations × points: what belongs to some of the peaks."""
        own = np.tensordot(self.heights[which].T, self.profiles[which], 1)
        share = own / (self.peaks + 1e-300) * own**2 / (own**2 + self.noise[:, None, None] ** 2)
        return (own + share * self.residual) * self.maps.is_valid

    def with_prior(self, peak: int, prior: ShapePrior) -> "IonFit":
        """Fit one peak and those that it touches again, and more closely, under some prior."""
        priors = (*self.priors[:peak], prior, *self.priors[peak + 1 :])
        return _settled(replace(self, priors=priors), peak, _LAST_STEPS)


def profiles(shapes: Floats, maps: IonMaps) -> Floats:
    """Return the values of any array of shapes at the points of some maps."""
    p = np.moveaxis(shapes, -1, 0)[..., None, None]
    along_s = maps.first_s - p[CENTRE1]
    first = _tailed(along_s / np.exp(p[LOG_WIDTH1]), p[TAIL1], p[LOG_LENGTH1])
    z = (maps.second_s - p[CENTRE2] - p[DRIFT] * along_s) / np.exp(p[LOG_WIDTH2])
    z -= p[LOAD] * (first - 1)
    z = np.where(z < 0, z / np.exp(p[LOG_FRONT] * first), z)
    return first * _tailed(z, p[TAIL2], p[LOG_LENGTH2])


def fit_peaks(maps: IonMaps, usual: ShapePrior, nearness: Floats) -> IonFit:
    """Find the peaks on some maps. `nearness` falls from 1 to 0 where they no longer matter."""
    noise, weights = _weights(maps, usual)
    # Until they are fitted, isomers at one second-dimension time may fill most modulations.
    background = _background(maps.values, maps, noise, quantile=0.2)
    none = np.empty((0, usual.mean.size)), np.empty((0, len(noise)))
    fit = IonFit(maps, noise, weights * nearness, background, (), *none)
    kernel = profiles(usual.mean, maps)
    middle, reach = np.array(kernel.shape) // 2, np.argwhere(kernel > 0.1 * kernel.max())
    across, up = np.abs(reach - middle).max(axis=0)
    kernel = kernel[None, middle[0] - across :, middle[1] - up :][:, : 2 * across + 1, : 2 * up + 1]
    norms = ndimage.correlate(fit.weights, kernel**2, mode="constant") + 1e-300
    for _ in range(_MOST_PEAKS):
        heights = ndimage.correlate(fit.weights * fit.residual, kernel, mode="constant") / norms
        heights = heights.clip(0)
        scores = np.sqrt(np.sum(heights**2 * norms, axis=0))
        if scores.max() < _LEAST_SCORE:
            break
        # A score levels off as a peak grows, so the highest goes first, and not its flank.
        sizes = (scores >= max(_LEAST_SCORE, scores.max() / 2)) * heights.sum(axis=0)
        row, point = np.unravel_index(sizes.argmax(), sizes.shape)
        prior = usual.at(np.array([maps.first_s[row, 0], maps.second_s[row, point]]))
        shapes = np.vstack([fit.shapes, prior.mean])
        taller = np.vstack([fit.heights, heights[:, row, point]])
        fit = replace(fit, priors=(*fit.priors, prior), shapes=shapes, heights=taller)
        fit = _settled(fit, len(shapes) - 1, _FIRST_STEPS)
    return fit


def _tailed(z: Floats, tail: Floats, log_length: Floats) -> Floats:
    core = np.exp(-0.5 * z * z)
    return core + tail * (1 - core) * (z > 0) * np.exp(-np.abs(z) / np.exp(log_length))


def _background(values: Floats, maps: IonMaps, noise: Floats, quantile: float = 0.5) -> Floats:
    """Return for each ion and point the line through the levels of the early and late halves.

    A level is the mean of the values, clipped round their quantile. The median alone would be 0
    where values under a threshold are not stored.
    """
    rows, limit = np.flatnonzero(maps.is_valid.any(axis=1)), _CLIPPED_SDS * noise[:, None, None]
    ends, places_s = [], []
    for half in np.array_split(rows, 2) if rows.size > 1 else (rows, rows):
        own, is_valid = values[:, half], maps.is_valid[half]
        ordered, count = np.sort(np.where(is_valid, own, own.max()), axis=1), is_valid.sum(axis=0)
        level = np.take_along_axis(ordered, (quantile * (count - 1)).astype(int)[None, None], 1)
        excess = np.sum((own - level).clip(-limit, limit) * is_valid, axis=1, keepdims=True)
        ends.append(level + excess / np.where(count > 0, count, np.nan))
        places_s.append(maps.first_s[half].mean())
    early, late = (np.nan_to_num(np.where(np.isnan(a), b, a)) for a, b in (ends, ends[::-1]))
    along = (maps.first_s - places_s[0]) / (places_s[1] - places_s[0] or 1.0)
    return early + along * (late - early)


def _weights(maps: IonMaps, usual: ShapePrior) -> tuple[Floats, Floats]:
    """Return each ion's noise, and one over the variance of each point."""
    values, is_valid = maps.values, maps.is_valid
    steps = np.abs(np.diff(values, 2))[:, is_valid[:, 2:] & is_valid[:, :-2]] / np.sqrt(6)
    noise = np.quantile(steps, _ONE_SD_QUANTILE, axis=1) if steps.size else np.zeros(len(values))
    # Where values under a threshold are not stored, most are 0, and the least one tells the noise.
    least = np.where(values > 0, values, np.inf).min(axis=(1, 2))
    least = np.where((values[:, is_valid] <= 0).any(axis=1) & np.isfinite(least), least / 3, 0.0)
    noise = np.maximum(noise, np.where(values.min(axis=(1, 2)) < 0, 0.0, least))
    noise = np.where(noise > 0, noise, noise.max()).clip(1e-5 * np.abs(values).max() or 1.0)
    sd = noise[:, None, None]
    width = usual.widths_s[1] / maps.step_s
    smooth = ndimage.gaussian_filter1d(values, width / 2, axis=2)
    level = np.median(values, axis=(1, 2), keepdims=True)
    above = (smooth - level).clip(0)
    nearby = ndimage.maximum_filter(above, (1, 5, 1 + 2 * round(5 * width)))
    # Counting noise grows with the signal, from where the level itself accounts for the noise.
    variance = sd**2 * (1 + above / np.maximum(level, 2 * sd))
    return noise, is_valid / (variance + (_MISFIT * above) ** 2 + (_MISFIT_NEARBY * nearby) ** 2)


def _settled(fit: IonFit, peak: int, most_steps: int) -> IonFit:
    """Fit one peak with those that it touches, and then the background to what all leave."""
    flat = fit.profiles.reshape(len(fit.shapes), -1)
    norms = np.linalg.norm(flat, axis=1)
    free = np.flatnonzero(flat @ flat[peak] >= _TOUCHING * norms * norms[peak])
    reached = fit.profiles[free].max(axis=0)
    held = np.argwhere(reached >= _FOOT * reached.max())
    rows, points = (
        slice(max(a - 1, 0), b + 2) for a, b in zip(held.min(0), held.max(0), strict=True)
    )
    own, maps = fit.residual + np.tensordot(fit.heights[free].T, fit.profiles[free], 1), fit.maps
    cut = replace(
        maps,
        first_s=maps.first_s[rows],
        second_s=maps.second_s[rows, points],
        values=own[:, rows, points],
        is_valid=maps.is_valid[rows, points],
    )
    priors, weights = tuple(fit.priors[n] for n in free), fit.weights[:, rows, points]
    part = IonFit(cut, fit.noise, weights, np.zeros(1), priors, fit.shapes[free], fit.heights[free])
    part = _least_squares(part, most_steps)
    shapes, heights = fit.shapes.copy(), fit.heights.copy()
    shapes[free], heights[free] = part.shapes, part.heights
    fit = replace(fit, shapes=shapes, heights=heights)
    return replace(fit, background=_background(maps.values - fit.peaks, maps, fit.noise))


def _least_squares(fit: IonFit, most_steps: int) -> IonFit:
    """Fit all shapes, under their priors and within their limits, and all heights from 0 up."""
    mean, sd = (np.array([getattr(p, part) for p in fit.priors]) for part in ("mean", "sd"))
    low, high = mean - 10 * sd, mean + 10 * sd
    low[:, TAIL1:], high[:, TAIL1:] = _FORMS[2:]
    widths = [LOG_WIDTH1, LOG_WIDTH2]
    low[:, widths], high[:, widths] = (
        mean[:, widths] + np.log(_WIDEST_FACTOR) * s for s in (-1, 1)
    )
    (count, size), ions = mean.shape, len(fit.noise)
    weights = fit.weights.reshape(ions, -1)
    columns = np.repeat(np.arange(count), size)

    def cost(state: IonFit) -> float:
        return float(
            np.sum(state.weights * state.residual**2) + np.sum(((state.shapes - mean) / sd) ** 2)
        )

    def linearised(state: IonFit) -> tuple[float, Trial[IonFit]]:
        # Shapes move in units of their standard deviations, by finite differences.
        moved = profiles(state.shapes[:, None] + 1e-4 * sd[:, None] * np.eye(size), state.maps)
        slopes = 1e4 * (moved - state.profiles[:, None]).reshape(count * size, -1)
        basis = np.vstack([slopes, state.profiles.reshape(count, -1)])
        gram = np.diag(np.r_[np.ones(count * size), np.zeros(ions * count)])
        products = np.r_[((mean - state.shapes) / sd).ravel(), np.zeros(ions * count)]
        for ion, residual in enumerate(state.residual.reshape(ions, -1)):
            scaled = basis * np.r_[state.heights[columns, ion], np.ones(count)][:, None]
            own = np.r_[: count * size, count * (size + ion) : count * (size + ion + 1)]
            gram[np.ix_(own, own)] += (scaled * weights[ion]) @ scaled.T
            products[own] += scaled @ (weights[ion] * residual)
        now = np.r_[state.shapes.ravel(), state.heights.T.ravel()]
        lowest = np.r_[low.ravel(), np.zeros(ions * count)]
        highest = np.r_[high.ravel(), np.full(ions * count, np.inf)]
        is_free = np.where(products > 0, now < highest, now > lowest)
        units = np.r_[sd.ravel(), np.ones(ions * count)]

        def trial(damping: float) -> tuple[IonFit, float]:
            step = solve_damped(gram * is_free * is_free[:, None], products[:, None], damping)
            new = (now + units * step[:, 0]).clip(lowest, highest)
            shapes, heights = new[: count * size], new[count * size :]
            tried = replace(
                state, shapes=shapes.reshape(count, -1), heights=heights.reshape(ions, -1).T
            )
            return tried, cost(tried)

        return cost(state), trial

    return levenberg_marquardt(fit, linearised, most_steps, _LEAST_GAIN)
