"""Column bleed and solvent tails: ridges that run on through many modulations.

They may slope and curve, and their height jitters from one modulation to the next. So each is
tracked, its running median shape is subtracted, and its jitter is added to the noise there.
"""

import numpy as np
from numba import njit
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA, Widths

_SHORTEST_STREAK_MODULATIONS = 25
# From one modulation to the next, a streak mostly changes by less; a row of compounds by more.
_STEADY_SHARE = 0.12


def shortest_streak(widths: Widths) -> int:
    """Return a length in modulations that no single compound's peak has."""
    return max(_SHORTEST_STREAK_MODULATIONS, round(9 * widths.broad_sigma1_modulations))


def subtract_streaks(
    corrected: Floats,
    smoothed: Floats,
    apexes: Ints,
    level: Floats,
    jitter_variance: Floats,
    period_scans: float,
    widths: Widths,
) -> bool:
    """Take streaks out of `corrected` and raise `jitter_variance`; tell whether any was found."""
    reach = max(10, shortest_streak(widths) // 4)
    steepest = 0.5 * max(widths.sigma2_scans, 2.0)
    slope, sigma = _ridge_slopes(smoothed, level, apexes, period_scans, reach, steepest)
    on_ridge = ~np.isnan(slope)
    apexes, slope, sigma = apexes[on_ridge], slope[on_ridge], sigma[on_ridge]
    track = _link(np.ascontiguousarray(apexes[:, 1]), slope, sigma, period_scans, reach)
    fewest = max(min(shortest_streak(widths), 0.5 * corrected.size / period_scans), reach)
    long_tracks = np.flatnonzero(np.bincount(track) >= fewest)
    for number in long_tracks:
        start, apex, end = apexes[track == number].T
        modulation = np.append(0, np.rint(np.diff(apex) / period_scans).cumsum()).astype(int)
        every = np.arange(modulation[-1] + 1)
        offset = np.interp(every, modulation, apex - modulation * period_scans)
        course = _smooth_course(offset, reach // 2) + every * period_scans
        centre = _to_run_ends(course, corrected.size, reach)
        before, after = (
            np.interp(centre, apex, ndimage.percentile_filter(side, 75, 2 * reach + 1))
            .clip(max=period_scans / 2 - 1)
            .astype(int)
            for side in (apex - start, end - apex)
        )
        _subtract_track(corrected, level, jitter_variance, centre, before, after, reach)
    return bool(long_tracks.size)


def _smooth_course(offset: Floats, half: int) -> Floats:
    """Smooth out the pull of nearby peaks, keeping the slope at both ends."""
    padded = np.pad(offset, half, mode="reflect", reflect_type="odd")
    course = ndimage.uniform_filter1d(ndimage.median_filter(padded, 2 * half + 1), 2 * half + 1)
    return course[half:-half]


def _to_run_ends(centre: Floats, size: int, reach: int) -> Floats:
    """Continue a track that stops just short of the run's start or end."""
    back = min(reach, centre.size - 1)
    first_pace, last_pace = (
        (centre[back] - centre[0]) / back,
        (centre[-1] - centre[-1 - back]) / back,
    )
    before, after = int(centre[0] / first_pace), int((size - 1 - centre[-1]) / last_pace)
    earlier = centre[0] - first_pace * np.arange(before if before <= reach else 0, 0, -1)
    later = centre[-1] + last_pace * np.arange(1, after + 1 if after <= reach else 0)
    return np.concatenate([earlier, centre, later])


@njit(cache=True, nogil=True)
def _ridge_slopes(
    smoothed: Floats, level: Floats, apexes: Ints, period_scans: float, reach: int, steepest: float
) -> tuple[Floats, Floats]:
    """Return the slope of the steady ridge through each apex (NaN if none), and its width."""
    slopes, sigmas = np.full(len(apexes), np.nan), np.empty(len(apexes))
    last = smoothed.size - 1
    for p in range(len(apexes)):
        start, apex, end = apexes[p, 0], apexes[p, 1], apexes[p, 2]
        height = smoothed[apex]
        left = right = apex
        while left > start and smoothed[left] > height / 2:
            left -= 1
        while right < end and smoothed[right] > height / 2:
            right += 1
        sigmas[p] = max((right - left - 1) / FWHM_PER_SIGMA, 1.0)
        step = 0.7 * sigmas[p] / reach
        steps = int(steepest / step)
        best, per_height, steady_share = 0.0, 1 / height, _STEADY_SHARE + level[apex] / height
        # The stretch lies around the apex or, at a streak's ends, to one side of it.
        for first in (-reach, -2 * reach, 0):
            for turn in range(-steps, steps + 1):
                pace = period_scans + turn * step
                if apex + first * pace < 0 or apex + (first + 2 * reach) * pace > last:
                    continue
                low = alike = steady = 0
                score = previous = 0.0
                for m in range(first, first + 2 * reach + 1):
                    share = smoothed[int(apex + m * pace + 0.5)] * per_height
                    low += share < 0.35
                    if low > reach // 5:
                        break
                    alike += 0.6 < share < 1.6
                    steady += abs(share - previous) < steady_share
                    previous = share
                    score += min(share, 1.0)
                if low <= reach // 5 and min(alike, steady) > reach and score > best:
                    best, slopes[p] = score, turn * step
            if best > 0:
                break
    return slopes, sigmas


@njit(cache=True, nogil=True)
def _link(apex: Ints, slope: Floats, sigma: Floats, period_scans: float, reach: int) -> Ints:
    """Number the tracks: each apex continues the latest one that points at it."""
    track = np.arange(apex.size)
    continued = np.zeros(apex.size, dtype=np.bool_)
    for b in range(apex.size):
        chosen, least_cost = -1, np.inf
        for a in range(b - 1, -1, -1):
            gap = round((apex[b] - apex[a]) / period_scans)
            if gap > 2 * reach:
                break
            if continued[a] or gap == 0:
                continue
            pace = period_scans + (slope[a] + slope[b]) / 2
            miss = abs(apex[b] - apex[a] - gap * pace) / (1 + min(sigma[a], sigma[b]))
            if miss <= 1 and gap + miss < least_cost:
                chosen, least_cost = a, gap + miss
        if chosen >= 0:
            track[b], continued[chosen] = track[chosen], True
    return track


@njit(cache=True, nogil=True)
def _subtract_track(
    corrected: Floats,
    level: Floats,
    jitter_variance: Floats,
    centre: Floats,
    scans_before: Ints,
    scans_after: Ints,
    reach: int,
) -> None:
    before, after = scans_before.max(), scans_after.max()
    count, width, last = centre.size, before + after + 2, corrected.size - 1
    band = np.empty((width, count))
    for m in range(count):
        whole = int(np.floor(centre[m]))
        part = centre[m] - whole
        for u in range(width):
            i = min(max(whole - before + u, 0), last - 1)
            band[u, m] = corrected[i] + part * (corrected[i + 1] - corrected[i])
    shape, jitter = np.empty_like(band), np.empty_like(band)
    for u in range(width):
        shape[u] = _running_median(band[u], reach)
        jitter[u] = 1.48 * _running_median(np.abs(band[u] - shape[u]), reach)
    for m in range(count):
        whole = int(np.floor(centre[m]))
        part = centre[m] - whole
        for u in range(before - scans_before[m] + 1, before + scans_after[m] + 2):
            i = whole - before + u
            if 0 <= i <= last:
                here = max(shape[u, m] + part * (shape[u - 1, m] - shape[u, m]), 0.0)
                corrected[i] -= min(here, max(corrected[i] + 4 * level[i], 0.0))
                # Peaks beside the streak scatter too. Allow only what a small change in its
                # height, or a shift by part of a scan, can explain.
                steepness = abs(shape[min(u + 1, width - 1), m] - shape[max(u - 2, 0), m]) / 3
                spread = min(max(jitter[u, m], jitter[u - 1, m]), 0.04 * here + 0.6 * steepness)
                excess = 2 * spread**2 - 6 * level[i] ** 2
                # Smoothing carries the jitter into the scans beside it.
                for near in range(max(i - 2, 0), min(i + 2, last) + 1):
                    jitter_variance[near] = max(
                        jitter_variance[near], excess / max(abs(near - i), 1)
                    )


@njit(cache=True, nogil=True)
def _running_median(values: Floats, reach: int) -> Floats:
    """Return medians over ± reach, taken every half reach and joined by straight lines."""
    out = np.empty(values.size)
    ordered = np.empty(2 * reach + 1)
    knots = max(2 * (values.size - 1) // reach, 1)
    previous = 0
    for knot in range(knots + 1):
        at = knot * (values.size - 1) // knots
        size = 0
        for value in values[max(at - reach, 0) : at + reach + 1]:
            k = size
            while k > 0 and ordered[k - 1] > value:
                ordered[k] = ordered[k - 1]
                k -= 1
            ordered[k] = value
            size += 1
        out[at] = (ordered[size // 2] + ordered[(size - 1) // 2]) / 2
        for i in range(previous + 1, at):
            out[i] = out[previous] + (out[at] - out[previous]) * (i - previous) / (at - previous)
        previous = at
    if values.size > 3 * reach:
        # At an end the window is one-sided and lags behind a trend; continue the trend instead.
        for end, inward in ((0, 1), (values.size - 1, -1)):
            anchor = out[end + inward * reach]
            rise = min(max(2 * (out[end] - anchor), -0.5 * abs(anchor)), 0.7 * abs(anchor))
            for k in range(reach):
                out[end + inward * k] = anchor + rise * (1 - k / reach)
    return out
