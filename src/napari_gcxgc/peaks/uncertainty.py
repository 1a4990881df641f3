"""The standard deviation of a volume, from the noise, the baseline, the tails and the neighbours.

The factors were set so that two deviations cover about nine errors in ten, on simulated runs and
on simulated peaks added to real ones.
"""

from typing import NamedTuple

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints, expand_ranges
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.peaks.soft_watershed import FOOT_SHARE
from napari_gcxgc.processing.smoothing import between_scans

# The baseline is a mean over about this many times fewer values than there are under a peak.
_NOISE_FACTOR = 2.0
# Its error is this share of the noise, and this share of a streak's jitter.
_NOISE_SD_SHARE, _JITTER_SD_SHARE = 0.08, 0.32
# The standard deviations of what lies at the foot and at a boundary, as shares of it.
_FOOT_SD_SHARE, _BOUNDARY_SD_SHARE = 0.33, 0.35
# A peak's own foot before its apex holds at most this share of the volume.
_FRONT_FOOT_SHARE = 0.05
# A slice may be an earlier peak's tail if it is under this many times the pass before its own.
_TAIL_TIMES_PASS = 1.2
# A slice faces those that lie within this many σ of it in the modulations beside it.
_FACING_SIGMAS = 2.5


class Deviations(NamedTuple):
    """The independent parts of each volume's standard deviation, in signal × seconds."""

    noise: Floats
    baseline: Floats
    tails: Floats
    hump: Floats
    judgement: Floats
    neighbours: Floats
    facing: Floats

    @property
    def total(self) -> Floats:
        return np.sqrt(sum(part**2 for part in self))


def volume_deviations(peaks: Peaks, surface: Floats) -> Deviations:
    """Estimate the parts for each peak. `surface` is the smoothed trace without its baseline.

    - Noise adds up as √n over the n scans of the footprint, and grows with the signal.
    - An error of the baseline is the same in all of them, so it adds up as n. Its size follows
      from the noise and from the jitter of streaks.
    - What lies at the foot may be the peak's or another compound's, and a tail goes on unseen.
    - Where it is unclear how much of a background is steady, so is the baseline.
    - Where a neighbour takes part of the same scans, begins at a valley or faces it in the next
      modulation, a share of the smaller part may belong to the other.
    """
    trace, members, rows = peaks.trace, peaks.members, peaks.member_rows
    first, stop = peaks.member_scans
    last, step_s = np.minimum(stop, surface.size - 1), trace.interval_s
    middle, length_s = (first + stop) // 2, (stop - first) * step_s

    def summed(values: Floats) -> Floats:
        return np.bincount(rows, values, len(peaks)).astype(np.float64)

    foot = FOOT_SHARE * members.height[peaks.tallest_members][rows]
    whole, at_foot = np.empty((2, first.size))
    _sum_slices(surface, first, stop, foot, whole, at_foot)
    whole, at_foot = whole * step_s, at_foot * step_s
    own = (members.area / np.maximum(whole, 1e-300)).clip(0, 1)
    noise = trace.noise[middle]
    jitter = 0 if trace.jitter is None else trace.jitter[middle]
    baseline_sd = np.hypot(_NOISE_SD_SHARE * noise, _JITTER_SD_SHARE * jitter)

    # A slice that ends well above the noise ends at a valley.
    valleys = sum(
        (surface[edge] - np.maximum(foot / 4, 2 * noise)).clip(0) for edge in (first, last)
    )
    at_valleys = np.minimum(own * valleys * trace.sigma2_s, members.area)
    # What lies behind a peak, no higher than the pass before it, may be an earlier peak's tail.
    is_behind = (peaks.member_modulations > 0) & (
        members.height < _TAIL_TIMES_PASS * _pass_before(peaks, surface)[rows]
    )
    # Tails trail. A wide foot before the apex is a hump, of which as much lies behind.
    in_front = summed(own * at_foot * (peaks.member_modulations < 0))
    hump = 2 * np.maximum(in_front - _FRONT_FOOT_SHARE * peaks.volumes, 0)
    at_boundary = summed(members.area * (1 - own + own * is_behind) + at_valleys)
    judged: Floats = np.zeros(first.size)
    contested = judged
    # Peaks that release 0.2 or an earlier one detected keep their deviations.
    if trace.baseline_sd is not None:
        contested = _contested(peaks, own)
        edges = np.column_stack([np.minimum(first, last), last]).ravel()
        judged = np.add.reduceat(trace.baseline_sd, edges)[::2] * step_s
    variance = _NOISE_FACTOR**2 * summed(own**2 * noise**2 * length_s)
    return Deviations(
        np.sqrt((variance + trace.variance_per_signal * peaks.volumes.clip(0)) * step_s),
        summed(own * baseline_sd * length_s),
        _FOOT_SD_SHARE * summed(own * at_foot),
        hump,
        summed(own * judged),
        _BOUNDARY_SD_SHARE * at_boundary,
        _BOUNDARY_SD_SHARE * summed(contested),
    )


def _contested(peaks: Peaks, own: Floats) -> Floats:
    """Return the area at stake where a slice faces another peak's, one modulation on.

    Either may be the other peak's next slice, which is as high as the lower of the two at most.
    Only the `own` share of each counts, as what they share is counted already.
    """
    members, reach_s = peaks.members, _FACING_SIGMAS * peaks.trace.sigma2_s
    limits_s = np.add.outer([-reach_s, reach_s], members.apex_s + peaks.period_s)
    later, earlier = expand_ranges(*members.apex_s.searchsorted(limits_s))
    faces = members.peak_id[earlier] != members.peak_id[later]
    earlier, later = earlier[faces], later[faces]
    height = np.minimum(members.height[earlier], members.height[later])
    area = np.sqrt(2 * np.pi) * peaks.trace.sigma2_s * height * own[earlier] * own[later]
    return np.bincount(np.r_[earlier, later], np.tile(area, 2), len(members)).astype(np.float64)


def _pass_before(peaks: Peaks, surface: Floats) -> Floats:
    """Return the lowest level, beyond the noise, of the ridge that leads up to each apex."""
    trace = peaks.trace
    apex = (peaks.apex_s - trace.times_s[0]) / trace.interval_s
    before_s = np.add.outer(
        np.arange(-6, 0) * peaks.period_s, np.array([-1, 1, 3]) * trace.sigma2_s
    )
    level = between_scans(surface, apex[:, None, None] + before_s / trace.interval_s)
    return level.max(axis=2).min(axis=1) - 3 * between_scans(trace.noise, apex)


@kernel
def _sum_slices(
    surface: Floats, first: Ints, stop: Ints, foot: Floats, whole: Floats, at_foot: Floats
) -> None:
    """Sum each slice's scans: all of them, and those that lie at its peak's foot."""
    for member in range(first.size):
        total = low = 0.0
        for value in surface[first[member] : stop[member]]:
            total += value
            low += value if value < foot[member] else 0.0
        whole[member], at_foot[member] = total, max(low, 0.0)
