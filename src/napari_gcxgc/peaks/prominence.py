"""Where 1D peaks touch, and which clusters of them stand out as 2D peaks.

Merging gives each 1D peak one partner in the next modulation. A split top, an overloaded peak
or a long tail therefore leaves several clusters, which no real valley parts.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import inner, kernel
from napari_gcxgc.peaks.merging import LONGEST_STEP_SIGMAS, SWING_SHARE, Links
from napari_gcxgc.peaks.one_dimensional import ScanPeaks
from napari_gcxgc.processing.smoothing import between_scans

# Within one modulation, a shallower dip parts two peaks than from one modulation to the next.
_DIP_SHARE = 0.02
# Overload and saturation can split a top by a dip of up to this share of the saddle.
_SPLIT_DIP_SHARE = 0.3
# The steps of a tilted peak differ from one to the next by less than this many σ.
_BEND_SIGMAS = 1.0


@dataclass(frozen=True, eq=False)
class Saddles:
    """Pairs of 1D peaks that touch, in successive modulations or side by side in one.

    Attributes
    ----------
    height
        The height of the lowest point on the best way from one apex to the other.
    may_be_split
        Whether the two have one spectrum, or both are so tall that the detector may top out.
    """

    earlier: Ints
    later: Ints
    is_across: Bools
    height: Floats
    may_be_split: Bools

    @property
    def least_dip(self) -> Floats:
        """How far a maximum must stand above each saddle to be a peak, were there no noise."""
        share = np.where(self.is_across, SWING_SHARE, _DIP_SHARE)
        return self.height * np.where(self.may_be_split, _SPLIT_DIP_SHARE, share)

    def take(self, which: Bools | Ints) -> "Saddles":
        return Saddles(*(values[which] for values in vars(self).values()))


def _typical_tilt(peaks: ScanPeaks, links: Links) -> float:
    """Return by how many σ a peak comes later in each modulation; in a heated oven, earlier."""
    a, b = links.earlier, links.later
    step = links.step / np.sqrt((peaks.sigma[a] ** 2 + peaks.sigma[b] ** 2) / 2)
    weight, tilt = np.sqrt(np.minimum(peaks.smoothed_height[a], peaks.smoothed_height[b])), 0.0
    for _ in range(3):
        near = weight * np.exp(-0.5 * (step - tilt) ** 2)
        tilt = float(near @ step / (near.sum() or 1.0))
    return tilt


def _bend(links: Links, aside: Floats) -> Floats:
    """Return by how many scans each step differs from the ones before and after it, or NaN.

    A tilted peak takes the same step in every modulation. Between two compounds there is one long
    step, with short ones on both sides. Only links count that are the least `aside` at both ends.
    """
    size = links.later.max(initial=0) + 1
    is_best = np.ones(aside.size, dtype=bool)
    for end in (links.earlier, links.later):
        least = np.full(size, np.inf)
        np.minimum.at(least, end, aside)
        is_best &= aside == least[end]
    best, (into, out_of) = links.take(is_best), np.full((2, size), np.nan)
    into[best.later], out_of[best.earlier] = best.step, best.step
    before, after = (np.abs(links.step - s) for s in (into[links.earlier], out_of[links.later]))
    return np.where(is_best, (np.fmin(before, after) + np.fmax(before, after)) / 2, np.nan)


def saddles_of(
    peaks: ScanPeaks, links: Links, smoothed: Floats, period_scans: float, is_saturated: Bools
) -> Saddles:
    """Return the saddles of linked 1D peaks, and of those that share a valley, in time order."""
    a, b = links.earlier, links.later
    tilt = _typical_tilt(peaks, links)
    sigma = np.minimum(peaks.sigma[a], peaks.sigma[b])
    pace = period_scans + tilt * sigma
    # Two apexes in line are one ridge, however the map between them is interpolated.
    aside = (links.step - tilt * sigma) / (LONGEST_STEP_SIGMAS * sigma + 0.5)
    aside = np.fmin(np.abs(aside), _bend(links, np.abs(aside)) / (_BEND_SIGMAS * sigma))
    along = np.minimum(peaks.smoothed_height[a], peaks.smoothed_height[b]) * np.exp(-(aside**6))
    # From each apex, straight into the other's region.
    passes = [along]
    for source, target, step in ((a, b, pace), (b, a, -pace)):
        beside = (peaks.apex[source] + step).clip(peaks.start[target], peaks.end[target])
        passes.append(np.minimum(*(between_scans(smoothed, x) for x in (beside, beside - step))))
    left = np.flatnonzero(peaks.end[:-1] == peaks.start[1:])
    earlier, later = np.concatenate([a, left]), np.concatenate([b, left + 1])
    saddle = np.concatenate([np.max(passes, axis=0), smoothed[peaks.end[left]]])
    saddle = np.minimum(
        saddle, np.minimum(peaks.smoothed_height[earlier], peaks.smoothed_height[later])
    )
    may_be_split = is_saturated[earlier] & is_saturated[later]
    both = Saddles(earlier, later, np.arange(earlier.size) < a.size, saddle, may_be_split)
    return both.take(np.argsort(earlier, kind="stable"))


def prominent_tops(
    peaks: ScanPeaks, cluster: Ints, saddles: Saddles, is_tall: Bools, swing: Floats, rank: Floats
) -> Ints:
    """Return for each 1D peak the top of the 2D peak that it belongs to, or -1.

    A cluster is a 2D peak if its top `is_tall`, and stands clear of its highest pass to a taller
    top by more than the noise's `swing`. That is its topographic prominence, found by flooding
    from above as in Edelsbrunner et al. (2002). Any other cluster joins the peak beyond that pass.
    The 1D peak of the highest `rank` then holds the apex.
    """
    owner = tallest_of(cluster, peaks.smoothed_height)[cluster]
    falling = saddles.take(np.argsort(-saddles.height, kind="stable"))
    swing = np.where(is_tall, swing, np.inf)
    _flood(
        falling.earlier,
        falling.later,
        falling.height,
        falling.least_dip,
        peaks.smoothed_height,
        swing,
        owner.copy(),
        owner,
    )
    return np.where(is_tall[owner], tallest_of(owner, rank)[owner], -1)


def tallest_of(group: Ints, height: Floats) -> Ints:
    """Return for each group its tallest member."""
    highest = np.full(group.max(initial=-1) + 1, -np.inf)
    np.maximum.at(highest, group, height)
    tallest, candidates = np.zeros(highest.size, np.int64), np.flatnonzero(height == highest[group])
    tallest[group[candidates]] = candidates
    return tallest


@inner
def _root(parent: Ints, member: int) -> int:
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@kernel
def _flood(
    one: Ints,
    other: Ints,
    saddle: Floats,
    dip: Floats,
    height: Floats,
    swing: Floats,
    summit: Ints,
    owner: Ints,
) -> None:
    """Join islands as the water falls. `summit` leads to an island's top, `owner` to a peak's."""
    for pair in range(saddle.size):
        low, high = _root(summit, one[pair]), _root(summit, other[pair])
        beyond = other[pair]
        if height[low] > height[high]:
            low, high, beyond = high, low, one[pair]
        if low != high:
            summit[low] = high
            if height[low] - saddle[pair] <= math.hypot(swing[low], dip[pair]):
                owner[low] = _root(owner, beyond)
    for member in range(owner.size):
        owner[member] = _root(owner, member)
