"""The Levenberg–Marquardt iteration. Each fit brings its own normal equations."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from napari_gcxgc.model.arrays import Floats

State = TypeVar("State")
Trial = Callable[[float], tuple[State, float]]

_FIRST_DAMPING, _DAMPING_FACTOR = 1e-3, 10.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e4


def levenberg_marquardt(
    start: State,
    linearised: Callable[[State], tuple[float, Trial[State]]],
    most_steps: int,
    tolerance: float,
) -> State:
    """Minimise a sum of squares by steps δ that solve (JᵀJ + λ·diag JᵀJ)·δ = Jᵀr.

    `linearised(state)` returns the cost there, and a function from the damping λ to the state and
    the cost after that step. λ falls after a step that helps and rises after one that does not.
    It stops after a step that gains less than the share `tolerance` of the cost.
    """
    state, damping = start, _FIRST_DAMPING
    for _ in range(most_steps):
        cost, trial = linearised(state)
        moved, moved_cost = trial(damping)
        while not moved_cost <= cost:
            damping *= _DAMPING_FACTOR
            if damping > _MOST_DAMPING:
                return state
            moved, moved_cost = trial(damping)
        state, damping = moved, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        if cost - moved_cost <= tolerance * cost:
            break
    return state


def solve_damped(gram: Floats, products: Floats, damping: float = 0.0) -> Floats:
    """Solve (A + λ·diag A)·X = B, also for a stack of them. An unknown without effect gets 0."""
    diagonal = np.abs(np.diagonal(gram, axis1=-2, axis2=-1))[..., None]
    scale = np.where(diagonal > np.finfo(float).tiny ** 0.25, diagonal, np.inf) ** -0.5
    ridge = max(damping, _LEAST_DAMPING) * np.eye(gram.shape[-1])
    return scale * np.linalg.solve(
        gram * scale * np.swapaxes(scale, -1, -2) + ridge, products * scale
    )
