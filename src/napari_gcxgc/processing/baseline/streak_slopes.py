"""The slopes of streaks and tails on the map.

A compound that keeps eluting comes a little earlier in each modulation as the oven heats. All
do so alike, so one smooth field of slopes describes bleed, solvent tails and the tails of peaks.

Images here are modulations × rows in single precision, with NaN where nothing counts. Read row
after row they are the trace, so a streak that leaves at the top goes on in the next modulation.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.compiling import inner, unchecked_kernel

KNOT_MODULATIONS = 8
"""The background is estimated at every so many modulations, and interpolated between."""

ABSENT = np.float32(1e18)
"""Stands for a sample that was not recorded. It sorts last, and any fit rejects it."""

# Slopes are scored in this many cells of a modulation, and pooled over this many σ.
_CELLS, _POOLED_SIGMAS = 48, 2.5
# So many slopes are tried each way, up to this many σ a modulation or this share of the period.
_SLOPES_A_SIDE, _STEEPEST_SIGMAS, _STEEPEST_SHARE = 14, 1.2, 0.05
# For narrow peaks, σ counts as this many rows.
_NARROWEST_ROWS = 2.0
# Heights under this many deviations say nothing of a slope.
_FAINTEST = 3.0
# The steepest slope starts with this share of the mean score against it.
_FLAT_PRIOR = 0.05
# A slope weighs 1/e if its score is lower by this share of the way from the best to the mean.
_TEMPERATURE = 0.12


def streak_slopes(image: Floats, sigma2_rows: float, flat: float) -> Floats:
    """Return the slope, in rows a modulation, at each point of an image in units of its noise.

    `flat` is the slope of a constant second-dimension time. A slope scores the least of five
    points on its line, spread over 16 modulations: what a single peak cannot raise. The scores
    are pooled over the surroundings, and the slopes averaged with weights that rise with them,
    so that the field changes smoothly with the data.
    """
    n_modulations, rows = image.shape
    steepest = min(_STEEPEST_SIGMAS * max(sigma2_rows, _NARROWEST_ROWS), _STEEPEST_SHARE * rows)
    turns = np.linspace(-1, 1, 2 * _SLOPES_A_SIDE + 1, dtype=np.float32)
    margin = KNOT_MODULATIONS * (rows + math.ceil(steepest) + 1) + 2
    heights = np.zeros(image.size + 2 * margin, dtype=np.float32)
    within = heights[margin:-margin]
    np.sqrt(np.fmax(image.ravel(), np.float32(_FAINTEST), out=within), out=within)
    cells, knots = min(_CELLS, rows), n_modulations // KNOT_MODULATIONS + 1
    edges = np.linspace(0, rows, cells + 1).astype(np.int64)
    scores = np.zeros((knots, cells, turns.size), dtype=np.float32)
    paces = rows + flat + steepest * turns.astype(np.float64)
    _score(heights, margin, paces, edges, np.empty((2, rows), dtype=np.float32), scores)
    spread = (1.0, _POOLED_SIGMAS * sigma2_rows * cells / rows, 0)
    scores = ndimage.gaussian_filter(scores, spread, mode="nearest", truncate=3)
    scores -= _FLAT_PRIOR * (scores.mean(axis=2, keepdims=True) + 1) * np.abs(turns)
    scores -= scores.max(axis=2, keepdims=True)
    weights = np.exp(scores / (-_TEMPERATURE * scores.mean(axis=2, keepdims=True)))
    coarse = np.float32(flat) + np.float32(steepest) * (weights @ turns) / weights.sum(axis=2)
    across = _interpolated(coarse.T, (np.arange(rows) + 0.5) * cells / rows - 0.5)
    return _interpolated(across.T.copy(), np.arange(n_modulations) / KNOT_MODULATIONS)


def _interpolated(values: Floats, places: Floats) -> Floats:
    """Interpolate linearly between the rows of an array."""
    places = places.clip(0, len(values) - 1)
    below = places.astype(np.int64)
    out = np.diff(values, axis=0, append=values[-1:])[below]
    out *= (places - below).astype(np.float32)[:, None]
    out += values[below]
    return out


@unchecked_kernel
def _score(
    heights: Floats, margin: int, paces: Floats, edges: Ints, work: Floats, scores: Floats
) -> None:
    least, total = work[0], work[1]
    rows, stride = least.size, KNOT_MODULATIONS // 2
    for knot in range(len(scores)):
        for s in range(paces.size):
            for r in range(rows):
                total[r] = 0
            for centre in range(max(2 * knot - 1, 0), 2 * knot + 1):
                start = margin + centre * stride * rows
                here = heights[start:]
                for r in range(rows):
                    least[r] = here[r]
                for m in (-2 * stride, -stride, stride, 2 * stride):
                    place = start + m * paces[s]
                    there, part = heights[int(place) :], np.float32(place - int(place))
                    for r in range(rows):
                        least[r] = min(least[r], there[r] + part * (there[r + 1] - there[r]))
                for r in range(rows):
                    total[r] += least[r]
            for cell in range(edges.size - 1):
                part, held = np.float32(0), total[edges[cell] : edges[cell + 1]]
                for r in range(held.size):
                    part += held[r]
                scores[knot, cell, s] = part


def gather_along_slopes(
    image: Floats, slopes: Floats, knot: int, reach: int, stride: int
) -> Floats:
    """Return the samples along the slopes from a knot's rows, as 2 × reach + 1 by rows.

    They are `stride` modulations apart.
    """
    rows = image.shape[1]
    samples, offsets = np.empty((2 * reach + 1, rows), np.float32), np.empty(rows, np.float32)
    _gather(image.ravel(), slopes.ravel(), knot * KNOT_MODULATIONS * rows, stride, offsets, samples)
    return samples


def spread_along_slopes(at_knots: Iterable[Floats], slopes: Floats, images: Floats) -> None:
    """Interpolate level, jitter and error, knots × rows, along the slopes into empty images.

    They reach from the first knot's modulation to just before the last one's.
    """
    origins = np.empty((2, slopes.shape[1]), np.float32)
    level, scatter, error = (np.tile(values, 3) for values in at_knots)
    _spread(level, scatter, error, slopes, origins, *images)


@inner
def _cubic(a: Any, b: Any, c: Any, d: Any, part: Any) -> Any:
    """Interpolate between b and c by the cubic convolution of Keys (1981)."""
    cube = (b - c) + (b - c) + (b - c) + d - a
    return b + np.float32(0.5) * part * (c - a + part * (a + c - b - b - cube + part * cube))


@unchecked_kernel
def _gather(
    trace: Floats, slopes: Floats, start: int, stride: int, offsets: Floats, samples: Floats
) -> None:
    reach, rows = len(samples) // 2, offsets.size
    # Unsigned indices spare numba the check for negative ones.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for direction in (-1, 1):
        pace = np.float32(direction * stride)
        for r in range(rows):
            offsets[r] = r + 2 * rows
        for m in range(reach + 1):
            first = start + (m * direction * stride - 2) * rows
            line = samples[reach + direction * m]
            for r in range(rows):
                whole = np.int32(offsets[r])
                line[r] = ABSENT
                if 1 <= first + whole < slopes.size - 2:
                    at, part = np.uint64(first + whole), offsets[r] - np.float32(whole)
                    offsets[r] += pace * slopes[at]
                    at -= one
                    value = _cubic(
                        trace[at], trace[at + one], trace[at + two], trace[at + three], part
                    )
                    if not np.isnan(value):
                        line[r] = value


@unchecked_kernel
def _spread(
    level: Floats,
    scatter: Floats,
    error: Floats,
    slopes: Floats,
    origins: Floats,
    streaks: Floats,
    jitter: Floats,
    errors: Floats,
) -> None:
    """Carry each knot to the modulations around it, fading linearly.

    `origins` holds how far each row has come from its place at the knot, before and after a step.
    """
    rows = slopes.shape[1]
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for knot in range(len(level)):
        values, spreads, own_errors = level[knot], scatter[knot], error[knot]
        for direction in (-1, 1):
            before, now = origins[0], origins[1]
            for r in range(rows):
                before[r] = 0
            for m in range(int(direction < 0), KNOT_MODULATIONS):
                k = knot * KNOT_MODULATIONS + direction * m
                if not 0 <= k < len(streaks):
                    break
                fade, pace = np.float32(1 - m / KNOT_MODULATIONS), np.float32(direction * (m > 0))
                for r in range(rows):
                    step = pace * slopes[k, r]
                    came_from = min(max(r - int(step), 0), rows - 1)
                    now[r] = before[np.uint64(came_from)] + step
                    place = max(np.float32(r + rows - 1) - now[r], np.float32(0))
                    whole = min(int(place), 3 * rows - 4)
                    at, part = np.uint64(whole), place - np.float32(whole)
                    streaks[k, r] += fade * _cubic(
                        values[at], values[at + one], values[at + two], values[at + three], part
                    )
                    jitter[k, r] += fade * max(spreads[at + one], spreads[at + two])
                    errors[k, r] += fade * own_errors[at + one]
                before, now = now, before
