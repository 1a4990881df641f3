"""Two-dimensional peak shapes, and fitting several at once by variable projection.

A shape is an exponentially modified Gaussian in each dimension, tailing or fronting, whose
second-dimension position drifts from one modulation to the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.linalg.lapack import dposv

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.model.arrays import Floats, Ints

# The columns of a table of shapes. Centres and widths are means and standard deviations, in
# modulations and scans. The drift is counted from the pivot modulation, which is not fitted.
CENTRE1, LOG_WIDTH1, SKEW1, CENTRE2, LOG_WIDTH2, SKEW2, DRIFT, PIVOT = range(8)
N_FITTED = 7

_STEP = 1e-4
_RIDGE = 1e-6


@njit(cache=True, nogil=True, error_model="numpy")
def _tail(skew: float) -> float:
    """The tail's time constant in standard deviations. The skewness is smooth in its cube."""
    return math.copysign(max(abs(skew) ** (1 / 3), 0.045), skew)


@njit(cache=True, nogil=True, error_model="numpy")
def _peak(z: float, tail: float) -> float:
    if tail < 0:
        z, tail = -z, -tail
    sigma = math.sqrt(1 - tail * tail)
    z, ratio = (z + tail) / sigma, sigma / tail
    exponent = ratio * (ratio / 2 - z)
    if z < -6 or (z > 6 and (z < ratio or exponent < -18)):
        return 0.0
    return math.exp(exponent) * math.erfc((ratio - z) / math.sqrt(2)) / tail


@njit(cache=True, nogil=True, error_model="numpy")
def _evaluate(
    shapes: Floats, modulation: Ints, position: Floats, weights: Floats, with_slopes: bool
) -> Floats:
    """Return shapes × (value, slopes…) × scans, each shape scaled to length 1."""
    out = np.zeros((shapes.shape[0], N_FITTED + 1 if with_slopes else 1, position.size))
    for k in range(shapes.shape[0]):
        width1, width2 = math.exp(shapes[k, LOG_WIDTH1]), math.exp(shapes[k, LOG_WIDTH2])
        tail1, next_tail1 = _tail(shapes[k, SKEW1]), _tail(shapes[k, SKEW1] + 20 * _STEP)
        tail2, next_tail2 = _tail(shapes[k, SKEW2]), _tail(shapes[k, SKEW2] + 20 * _STEP)
        current, squares = -1, 1e-60
        z1 = first = first_slope = first_skew = along = 0.0
        for row in range(position.size):
            if modulation[row] != current:
                current = modulation[row]
                z1, along = (current - shapes[k, CENTRE1]) / width1, current - shapes[k, PIVOT]
                first = _peak(z1, tail1)
                first_slope = (_peak(z1 + _STEP, tail1) - first) / _STEP
                first_skew = (_peak(z1, next_tail1) - first) / (20 * _STEP)
            if first == 0:
                continue
            z2 = (position[row] - shapes[k, CENTRE2] - shapes[k, DRIFT] * along) / width2
            second, weight = _peak(z2, tail2), weights[row]
            out[k, 0, row] = weight * first * second
            squares += out[k, 0, row] ** 2
            if with_slopes and second > 0:
                slope = weight * first * (_peak(z2 + _STEP, tail2) - second) / _STEP
                skew = weight * first * (_peak(z2, next_tail2) - second) / (20 * _STEP)
                out[k, 1 + CENTRE1, row] = -weight * second * first_slope / width1
                out[k, 1 + LOG_WIDTH1, row] = -weight * second * first_slope * z1
                out[k, 1 + SKEW1, row] = weight * second * first_skew
                out[k, 1 + CENTRE2, row] = -slope / width2
                out[k, 1 + LOG_WIDTH2, row] = -slope * z2
                out[k, 1 + SKEW2, row] = skew
                out[k, 1 + DRIFT, row] = -slope * along / width2
        scale = 1 / math.sqrt(squares)
        for part in range(out.shape[1]):
            for row in range(position.size):
                out[k, part, row] *= scale
    return out


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Shapes with their `columns` (the baseline's follow) and the scores that these explain."""

    shapes: Floats
    columns: Floats
    amounts: Floats
    residual: Floats
    inverse_gram: Floats
    squares: float

    def __len__(self) -> int:
        return len(self.shapes)

    def losses(self) -> Floats:
        """How much worse the fit is without each column, the other shapes staying put."""
        return (self.amounts**2).sum(axis=1) / np.diag(self.inverse_gram)


@dataclass(frozen=True, eq=False)
class ShapeProblem:
    """Scores (scans × r) to explain by shapes and by fixed baseline rows (b × scans).

    Scores and baseline are already multiplied by the row weights.
    """

    scores: Floats
    baseline: Floats
    layout: Layout
    row_weights: Floats

    def evaluate(self, shapes: Floats, with_slopes: bool = False) -> Floats:
        layout = self.layout
        return _evaluate(shapes, layout.modulation, layout.position, self.row_weights, with_slopes)

    def solve(self, shapes: Floats) -> ShapeFit:
        """Fit the amounts only."""
        columns = np.concatenate([self.evaluate(shapes)[:, 0], self.baseline])
        inverse = np.linalg.inv(columns @ columns.T + _RIDGE * np.eye(len(columns)))
        amounts = inverse @ (columns @ self.scores)
        residual = self.scores - columns.T @ amounts
        squares = np.vdot(residual, residual) + _RIDGE * np.vdot(amounts, amounts)
        return ShapeFit(shapes, columns, amounts, residual, inverse, float(squares))

    def refine(self, shapes: Floats, iterations: int, tolerance: float = 1e-3) -> ShapeFit:
        """Fit shapes and amounts by Levenberg–Marquardt, with Kaufman's Jacobian."""
        fit = self.solve(shapes)
        count, damping = len(shapes), 1e-3
        lowest, highest = self._limits()
        for _ in range(iterations if count else 0):
            slopes = self.evaluate(fit.shapes, True)[:, 1:].reshape(count * N_FITTED, -1)
            amounts, values = fit.amounts[:count], fit.shapes[:, :N_FITTED]
            overlap = fit.columns @ slopes.T
            curvature = slopes @ slopes.T - overlap.T @ (fit.inverse_gram @ overlap)
            curvature *= (amounts @ amounts.T).repeat(N_FITTED, 0).repeat(N_FITTED, 1)
            downhill = ((slopes @ fit.residual) * amounts.repeat(N_FITTED, 0)).sum(axis=1)

            usual, stiffness, reach = self._prior(fit)
            downhill -= (stiffness * (values - usual)).ravel()
            held = np.where(downhill > 0, (values >= highest).ravel(), (values <= lowest).ravel())
            diagonal = np.maximum(np.diag(curvature), 0) + stiffness.ravel()
            cost = fit.squares + (stiffness * (values - usual) ** 2).sum()
            for _ in range(6):
                np.fill_diagonal(curvature, diagonal * (1 + damping + 1e9 * held))
                _, step, failed = dposv(curvature, downhill)
                step = step.reshape(values.shape) * (not failed)
                step /= np.maximum(np.abs(step / reach).max(axis=1, keepdims=True), 1)
                moved = np.clip(values + step, lowest, highest)
                trial = self.solve(np.column_stack([moved, fit.shapes[:, PIVOT]]))
                gain = cost - trial.squares - (stiffness * (moved - usual) ** 2).sum()
                if gain > 0:
                    fit, damping = trial, damping / 8
                    break
                damping = max(damping * 12, 1e-3)
            if gain < tolerance * cost:
                break
        return fit

    def _limits(self) -> tuple[Floats, Floats]:
        modulations, positions = self.layout.shape
        lowest = [
            -2.0,
            math.log(0.3),
            -0.6,
            -0.15 * positions,
            math.log(0.6),
            -0.85,
            -positions / 4,
        ]
        highest = [
            modulations + 1.0,
            math.log(20 * modulations),
            0.6,
            1.15 * positions,
            math.log(2 * positions),
            0.85,
            positions / 4,
        ]
        return np.array(lowest), np.array(highest)

    def _prior(self, fit: ShapeFit) -> tuple[Floats, Floats, Floats]:
        """Return the usual values, the pull toward them, and the longest step to take."""
        usual = fit.shapes[:, :N_FITTED].copy()
        usual[:, [SKEW1, SKEW2, DRIFT]] = 0.0, 0.1, 0.0
        reach = np.full(usual.shape, 0.5)
        reach[:, [CENTRE1, CENTRE2]] = np.exp(usual[:, [LOG_WIDTH1, LOG_WIDTH2]])
        reach[:, DRIFT] = reach[:, CENTRE2] / 2
        spread = 2 * reach
        spread[:, [SKEW1, SKEW2]] = 0.05, 0.3
        return usual, fit.squares / self.scores.size / spread**2 + 1e-12, reach
