"""The peak shape nearest to a profile, and what it says of its neighbours' share in that profile.

A shape is an exponentially modified Gaussian in each dimension, tailing or fronting, whose
second-dimension position drifts from one modulation to the next. Over several runs a
compound has a shape in each, and a prior holds these together.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_gcxgc.deconvolution.hard_modelling.overlay import run_of
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.emg import MOST_SKEW, emg
from napari_gcxgc.numerics.levenberg_marquardt import Trial, levenberg_marquardt
from napari_gcxgc.numerics.matrices import inverses, solve_symmetric

# The parameters of a shape. Centres and widths are means and standard deviations, in modulations
# and scans. The drift is in scans a modulation.
LOG_SIZE, CENTRE1, LOG_WIDTH1, SKEW1, CENTRE2, LOG_WIDTH2, SKEW2, DRIFT = range(8)

# The narrowest shapes, in modulations and scans: all of the peak is then in one.
_LEAST_WIDTH1, _LEAST_WIDTH2 = 0.3, 0.5
# Standard deviations of the prior that holds what the data leave open, as in a single slice.
_PRIOR_SD = np.array([10.0, 2.0, 1.0, 0.1, 100.0, 1.0, 0.5, 3.0])
# And of the differences between runs. That of the second-dimension centre is in σ.
_BETWEEN_RUNS_SD = np.array([np.inf, 1.0, 0.05, 0.01, 1.0, 0.03, 0.02, 0.05])
# A run shows where its peak is if that has this share of the tallest run's height.
_PLACED_FROM_SHARE = 0.02
# The most that one step changes each parameter.
_LONGEST_STEP = np.array([1.0, 6.0, 1.0, 0.3, 300.0, 1.0, 1.5, 9.0])
# Adding a whole neighbour costs this share of its sum of squares, so the fit keeps to its peak.
_NEIGHBOUR_RIDGE = 1e-4
# A misfit is smooth, so it acts like this few independent errors, however many scans it spans.
_MISFIT_FREEDOM = 4.0
# A fit stops after so many steps, or when one gains less than this share.
_MOST_STEPS, _TOLERANCE = 12, 0.02


def evaluate(
    shapes: Floats, modulation: Ints, position: Floats, run: Ints | int = 0
) -> tuple[Floats, Floats]:
    """Return shapes (runs × 8) in each scan, and the derivatives by its run's, 8 × scans."""
    each = np.atleast_2d(shapes).T
    shape = each[:, run if each.shape[1] > 1 else 0]
    width1, width2 = np.exp(shape[[LOG_WIDTH1, LOG_WIDTH2]])
    along = modulation - shape[CENTRE1]
    z1, z2 = along / width1, (position - shape[CENTRE2] - shape[DRIFT] * along) / width2
    steps = (np.arange(modulation.max() + 1)[:, None] - each[CENTRE1]) / np.exp(each[LOG_WIDTH1])
    across = np.exp(each[LOG_SIZE]) * np.array(emg(steps, each[SKEW1]))
    first, first_by_z, first_by_skew = across[:, modulation, run]
    second, second_by_z, second_by_skew = emg(z2, shape[SKEW2])
    values, by_z1, by_z2 = first * second, first_by_z * second, first * second_by_z
    by_centre2 = -by_z2 / width2
    slopes = [values, -by_z1 / width1 - by_centre2 * shape[DRIFT], -by_z1 * z1]
    slopes += [first_by_skew * second, by_centre2, -by_z2 * z2, first * second_by_skew]
    return values, np.array([*slopes, by_centre2 * along])


def by_moments(profile: Floats, modulation: Ints, position: Floats) -> Floats:
    """Return a Gaussian shape with the moments of a profile's square, which ignore its tails."""
    weights = profile**2 / (profile @ profile)
    centre1, centre2 = weights @ modulation, weights @ position
    along, across = modulation - centre1, position - centre2
    variance1 = weights @ along**2 + _LEAST_WIDTH1**2 / 2
    drift = weights @ (along * across) / variance1
    variance2 = weights @ (across - drift * along) ** 2 + _LEAST_WIDTH2**2 / 2
    log_width1, log_width2 = np.log([2 * variance1, 2 * variance2]) / 2
    shape = np.array([0.0, centre1, log_width1, 0.0, centre2, log_width2, 0.0, drift])
    values, _ = evaluate(shape, modulation, position)
    shape[LOG_SIZE] = np.log(values @ profile / (values @ values))
    return shape


def _first_shapes(profile: Floats, modulation: Ints, position: Floats, run: Ints) -> Floats:
    """Return the tallest run's shape for every run, at that run's own place and size."""
    own = run == run[profile.argmax()]
    shapes = np.tile(by_moments(profile[own], modulation[own], position[own]), (run[-1] + 1, 1))
    weights, least = profile**2, _PLACED_FROM_SHARE**2 * profile[own] @ profile[own]
    for centre, places in ((CENTRE1, modulation), (CENTRE2, position)):
        moments = np.bincount(run, weights * (places - shapes[0, centre]))
        shapes[:, centre] += moments / (np.bincount(run, weights) + least)
    values, _ = evaluate(shapes, modulation, position, run)
    sizes = np.bincount(run, values * profile) / (np.bincount(run, values**2) + 1e-300)
    shapes[:, LOG_SIZE] += np.log(sizes.clip(np.exp(-_PRIOR_SD[LOG_SIZE])))
    return shapes


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """A shape for each run, and the shares of other profiles that bring the profile nearest to it.

    `covariance` is that of the shares: how much of each could hide in a profile that stays a
    peak. `values` is the shape in the profile's scans, and `slopes` how it follows each share.
    """

    shape: Floats
    shares: Floats
    covariance: Floats
    values: Floats
    slopes: Floats

    def values_at(self, shares: Floats) -> Floats:
        """Return the nearest shape if the profile takes these shares instead."""
        return np.maximum(self.values + (shares - self.shares) @ self.slopes, 0)


def fit_shape(
    start: Floats | None,
    profile: Floats,
    variance: Floats,
    weights: Floats,
    others: Floats,
    scans: Ints,
    layout: Layout,
    shared_noise: Floats | float = 0.0,
) -> ShapeFit:
    """Minimise Σ w·(profile + sharesᵀ·others − shape)², the shares being projected out.

    The profile, with its noise `variance`, is zero outside `scans`. `others` is n × all scans.
    Without a `start`, the shape starts from the profile's moments. `shared_noise` is the weighted
    sum of the noise's covariance with each other profile, which must not pass for a share of it.
    """
    run = np.unique(run_of(layout)[scans], return_inverse=True)[1]
    places = layout.modulation[scans], layout.position[scans], run
    if start is None or len(start) != run[-1] + 1:
        start = _first_shapes(np.abs(profile[scans]), *places)
    parts = [slice(*ends) for ends in pairwise(np.searchsorted(run, np.arange(len(start) + 1)))]
    gram = (others * weights) @ others.T
    gram += np.diag(_NEIGHBOUR_RIDGE * np.diag(gram))
    inverse = inverses(gram[None])[0]
    root = np.sqrt(weights[scans])
    target, columns = profile[scans] * root, others[:, scans] * root
    usual = start.copy()
    usual[:, [SKEW1, SKEW2]] = 0.0
    lowest, highest = np.full(_PRIOR_SD.size, -np.inf), np.full(_PRIOR_SD.size, np.inf)
    lowest[[LOG_WIDTH1, LOG_WIDTH2]] = np.log([_LEAST_WIDTH1, _LEAST_WIDTH2])
    lowest[[SKEW1, SKEW2]], highest[[SKEW1, SKEW2]] = -MOST_SKEW, MOST_SKEW
    between_sd = _BETWEEN_RUNS_SD.copy()
    between_sd[CENTRE2] *= np.exp(start[:, LOG_WIDTH2].mean())
    to_usual = np.tile(_PRIOR_SD**-2, len(start)) / len(start)
    together = np.kron(np.eye(len(start)) - 1 / len(start), np.diag(between_sd**-2))
    State = tuple[Floats, Floats, Floats, float]

    def state_at(shape: Floats) -> State:
        values, slopes = evaluate(shape, *places)
        residual = target - values * root
        along, flat = columns @ residual - shared_noise, shape.ravel()
        held = to_usual @ (flat - usual.ravel()) ** 2 + flat @ together @ flat
        return shape, residual, slopes * root, residual @ residual - along @ inverse @ along + held

    def equations(slopes: Floats) -> tuple[Floats, Floats]:
        """Return the curvature of the shapes alone, and their overlap with the other profiles."""
        curvature = together + np.diag(to_usual)
        for first, part in zip(range(0, start.size, len(slopes)), parts, strict=True):
            own = slice(first, first + len(slopes))
            curvature[own, own] += slopes[:, part] @ slopes[:, part].T
        return curvature, np.vstack([slopes[:, part] @ columns[:, part].T for part in parts])

    def linearised(state: State) -> tuple[float, Trial[State]]:
        shape, residual, slopes, cost = state
        curvature, overlap = equations(slopes)
        curvature -= overlap @ inverse @ overlap.T
        descent = np.concatenate([slopes[:, part] @ residual[part] for part in parts])
        descent -= overlap @ (inverse @ (columns @ residual - shared_noise))
        descent -= to_usual * (shape - usual).ravel() + together @ shape.ravel()
        is_held = np.where(descent > 0, (shape >= highest).ravel(), (shape <= lowest).ravel())

        def trial(damping: float) -> tuple[State, float]:
            extra = np.diag(curvature) * np.where(is_held, 1 / np.finfo(float).eps, damping)
            step = solve_symmetric(curvature + np.diag(extra), descent).reshape(shape.shape)
            step /= np.abs(step / _LONGEST_STEP).max(axis=1, keepdims=True).clip(1.0)
            moved = state_at((shape + step).clip(lowest, highest))
            return moved, moved[-1]

        return cost, trial

    shape, residual, slopes, cost = levenberg_marquardt(
        state_at(start), linearised, _MOST_STEPS, _TOLERANCE / len(start)
    )
    misfit = max(cost - float(weights[scans] @ variance[scans]), 0.0)
    curvature, overlap = equations(slopes)
    following = solve_symmetric(curvature, overlap) if len(others) else overlap
    covariance = inverses((gram - overlap.T @ following)[None])[0] * (1 + misfit / _MISFIT_FREEDOM)
    shares = -inverse @ (columns @ residual - shared_noise)
    by_run = following.reshape(*shape.shape, -1) if len(others) else np.empty((*shape.shape, 0))
    changes = np.hstack([own.T @ slopes[:, part] for own, part in zip(by_run, parts, strict=True)])
    return ShapeFit(shape, shares, covariance, (target - residual) / root, changes / root)
