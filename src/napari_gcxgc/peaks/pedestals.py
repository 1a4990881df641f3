"""Taking off a peak the streak that it stands on, where that was too short or uneven to subtract.

Such a streak has no top of its own beside a taller peak, so the soft watershed gives it to that
peak. A compound has nothing far before its apex, and behind it only a tail that falls.
"""

import math

import numpy as np

from napari_gcxgc.model.arrays import Floats, expand_ranges
from napari_gcxgc.peaks.integration import Slices

# A peak's core reaches this many of its half widths to each side: 3.5 σ of a Gaussian.
_CORE_HALF_WIDTHS = 3.0
# A pedestal lasts this many modulations before the core.
_FRONT_MODULATIONS = 3
# Behind the core, it is what a tail with this time constant does not explain.
_TAIL_MODULATIONS = 10
# A level counts in part from the first of these shares of the core's edge, whole from the second.
_LEVEL_SHARES = (0.1, 0.4)
# A slice that is pedestal by more than this share is dropped. The apex's slice stays.
_MOST_SHARE = 0.9


def without_pedestals(
    slices: Slices, corrected: Floats, baseline_sd: Floats, period_scans: float
) -> Slices:
    """Return the slices without their pedestals, and add those to `baseline_sd`.

    A pedestal is judged from its ends, so as much again may lie under the peak.
    """
    shares = _pedestal_shares(slices, period_scans)
    is_top = np.zeros(shares.size, dtype=bool)
    is_top[slices.tops] = True
    shares[is_top] = shares[is_top].clip(0, _MOST_SHARE)
    scans, which = expand_ranges(slices.start, np.where(shares > 0, slices.end, slices.start))
    baseline_sd[scans] += shares[which] * corrected[scans].clip(0)
    height = slices.height * np.where(is_top, 1, 1 - shares)
    return slices._replace(area=slices.area * (1 - shares), height=height).take(
        shares <= _MOST_SHARE
    )


def _pedestal_shares(slices: Slices, period_scans: float) -> Floats:
    """Return the share of each slice's area that belongs to a pedestal, and not to its peak."""
    top = slices.tops
    after = np.rint((slices.apex - slices.apex[top][slices.peak]) / period_scans).astype(np.int64)
    far = (after < -_FRONT_MODULATIONS - 1) | (after > _TAIL_MODULATIONS + 1)
    shares = np.zeros(after.size)
    for peak in np.unique(slices.peak[far]):
        own = np.flatnonzero(slices.peak == peak)
        column = after[own] - after[own].min() + 1
        heights = np.zeros(column.max() + 2)
        np.maximum.at(heights, column, slices.height[own])
        areas = np.bincount(column, slices.area[own], heights.size).astype(np.float64)
        shares[own] = _shares(areas, heights)[column]
    return shares


def _shares(areas: Floats, heights: Floats) -> Floats:
    """Return the pedestal's share of each modulation. The first and the last are empty."""
    apex, places = int(heights.argmax()), np.arange(areas.size)
    start = apex - _CORE_HALF_WIDTHS * _half_width(heights[apex::-1])
    end = apex + _CORE_HALF_WIDTHS * _half_width(heights[apex:])
    before = np.interp(start - np.arange(_FRONT_MODULATIONS + 1), places, areas)
    at_end, behind = np.interp([end, end + _TAIL_MODULATIONS], places, areas)
    # With A = level + tail·e^(−k/τ), two areas τ apart give the level. One in front goes on too.
    level = max((math.e * behind - at_end) / (math.e - 1), before.min())
    levels, edges = np.array([before.min(), min(level, at_end)]), np.array([before[0], at_end])
    # Outside the core, the peak keeps what it has above the level at the edge, as that dies away.
    in_front, in_back = np.minimum(places - start, 0), np.minimum(end - places, 0)
    kept = np.interp(places, [start, end], edges - levels)
    kept *= np.exp(in_front + in_back / _TAIL_MODULATIONS)
    is_core = in_front + in_back == 0
    pedestal = np.where(is_core, np.interp(places, [start, end], levels), areas - kept)
    trust = np.interp(levels / np.maximum(edges, 1e-300), _LEVEL_SHARES, (0, 1))
    return (pedestal / np.maximum(areas, 1e-300)).clip(0, 1) * np.interp(
        places, [start, end], trust
    )


def _half_width(outward: Floats) -> float:
    """Return after how many modulations the heights have fallen to half of the first."""
    beyond = int(np.argmax(outward < outward[0] / 2))
    inner, outer = outward[beyond - 1 : beyond + 1]
    return float(beyond - 1 + (inner - outward[0] / 2) / (inner - outer))
