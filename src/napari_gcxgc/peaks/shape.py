"""Widths, tailing and the first-dimension apex between modulations."""

from typing import NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.processing.smoothing import between_scans
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA

_REACH_MODULATIONS = 24
# An empty modulation counts as this share of the fullest, since its logarithm is needed.
_EMPTY_SHARE = 1e-3
# A shoulder is sought within this many modulations or σ, and above this share of the height. What
# lies under this many deviations of the noise counts as level.
_SHOULDER_STEPS, _SHOULDER_SHARE, _SHOULDER_DEVIATIONS = 8, 0.1, 20.0
# On both its sides, the second difference of the logarithm is larger by this much, after each has
# been given a margin of this many deviations.
_LEAST_BEND, _BEND_DEVIATIONS = 0.15, 4.0


class HalfWidths(NamedTuple):
    """Seconds from each apex to a share of its height. NaN where the slice ends before that."""

    front_s: Floats
    back_s: Floats


def first_dimension(peaks: Peaks) -> tuple[Floats, Floats]:
    """Return each peak's apex, in seconds after its tallest modulation, and its half-height width.

    Both are read from the areas A of its modulations, as a Gaussian would pass through them: the
    apex is that of the parabola through ln A of the fullest three, and z = √(2 ln(A_apex / A)) is
    interpolated linearly to z = 1.177, half the height.
    """
    areas, each = _area_profiles(peaks, _REACH_MODULATIONS), np.arange(len(peaks))
    columns = areas.shape[1]
    fullest = areas[:, 1:-1].argmax(axis=1) + 1
    areas = np.maximum(areas / np.maximum(areas[each, fullest], 1e-300)[:, None], _EMPTY_SHARE)
    before, after = np.log(areas[each, fullest - 1]), np.log(areas[each, fullest + 1])
    shift = (before - after) / np.minimum(2 * (before + after), -1e-9)
    top = np.exp((after - before) * shift / 4)
    width = np.zeros(each.size)
    for step in (-1, 1):
        beyond = step * (np.arange(columns) - fullest[:, None])
        outer = np.where((beyond > 0) & (areas < top[:, None] / 2), beyond, columns).min(axis=1)
        z_inner, z_outer = (
            np.sqrt(
                2 * np.log(top / areas[each, (fullest + step * k).clip(0, columns - 1)]).clip(0)
            )
            for k in (outer - 1, outer)
        )
        inner = np.where(outer > 1, outer - 1, step * shift)
        z_inner[outer == 1] = 0
        along = (FWHM_PER_SIGMA / 2 - z_inner) / np.maximum(z_outer - z_inner, 1e-9)
        width += inner + along.clip(0, 1) * (outer - inner)
    return (fullest - columns // 2 + shift) * peaks.period_s, width * peaks.period_s


def _area_profiles(peaks: Peaks, reach: int) -> Floats:
    """Return peaks × modulations of areas, with the apex in the middle and both ends empty."""
    columns, offsets = 2 * reach + 3, peaks.member_modulations
    near = np.abs(offsets) <= reach
    places = (peaks.member_rows * columns + offsets + columns // 2)[near]
    areas = np.bincount(places, peaks.members.area[near], len(peaks) * columns)
    return areas.astype(np.float64).reshape(-1, columns)


def has_shoulder(peaks: Peaks, surface: Floats, scatter: Floats) -> Bools:
    """Tell which peaks have a shoulder or a flat top, along either dimension.

    The logarithm of a Gaussian bends alike everywhere, and that of a tailing peak less and less.
    That of two fused peaks bends, straightens and bends again. `scatter` is the noise at each apex.
    """
    trace, tallest = peaks.trace, peaks.members.take(peaks.tallest_members)
    apex = (tallest.apex_s - trace.times_s[0]) / trace.interval_s
    height = np.maximum(tallest.height, scatter)[:, None]
    noise, growth = scatter[:, None] / height, trace.variance_per_signal / height
    steps_s = np.arange(-_SHOULDER_STEPS, _SHOULDER_STEPS + 1) * max(
        trace.sigma2_s, trace.interval_s
    )
    times_s = tallest.apex_s[:, None] + steps_s
    is_own = (tallest.start_s[:, None] <= times_s) & (times_s <= tallest.end_s[:, None])
    in_slice = between_scans(surface, apex[:, None] + steps_s / trace.interval_s)
    found = np.zeros(len(peaks), dtype=bool)
    for profile, counts in ((in_slice, is_own), (_area_profiles(peaks, _SHOULDER_STEPS), True)):
        profile = profile / np.maximum((profile * counts).max(axis=1, keepdims=True), 1e-300)
        is_high = (counts & (profile > _SHOULDER_SHARE))[:, 1:-1]
        profile = profile.clip((_SHOULDER_DEVIATIONS * noise).clip(_EMPTY_SHARE), 1 / _EMPTY_SHARE)
        bend, variance = -np.diff(np.log(profile), 2), (noise**2 + growth * profile) / profile**2
        margin = _BEND_DEVIATIONS * np.sqrt(
            variance[:, :-2] + 4 * variance[:, 1:-1] + variance[:, 2:]
        )
        sure = (bend - margin) * is_high
        before, after = (np.maximum.accumulate(sure[:, ::way], axis=1)[:, ::way] for way in (1, -1))
        straighter = np.minimum(before, after) - (bend + margin).clip(0)
        found |= (is_high & (straighter > _LEAST_BEND)).any(axis=1)
    return found


def half_widths(peaks: Peaks, surface: Floats, share: float) -> HalfWidths:
    """Measure each peak's tallest slice on `surface`, the smoothed trace, at a share of its top."""
    trace, tallest = peaks.trace, peaks.tallest_members
    first, stop = (scans[tallest] for scans in peaks.member_scans)
    apex = ((peaks.apex_s - trace.times_s[0]) / trace.interval_s).clip(0, surface.size - 1)
    places = np.column_stack(
        [first, np.rint(apex).astype(np.int64), np.minimum(stop, surface.size - 1)]
    )
    crossings = np.full((len(peaks), 2), np.nan)
    _cross(surface, places, share * peaks.members.height[tallest], crossings)
    return HalfWidths(*(np.abs(crossings - apex[:, None]).T * trace.interval_s))


@kernel
def _cross(surface: Floats, places: Ints, levels: Floats, crossings: Floats) -> None:
    """Find where each slice, given by its first, apex and last scan, falls to its level."""
    for peak in range(len(places)):
        for side in range(2):
            step, level = 2 * side - 1, levels[peak]
            for scan in range(places[peak, 1], places[peak, 2 * side], step):
                inner, outer = surface[scan], surface[scan + step]
                if outer <= level < inner:
                    crossings[peak, side] = scan + step * (inner - level) / (inner - outer)
                    break
