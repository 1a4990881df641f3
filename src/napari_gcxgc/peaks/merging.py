"""Merging 1D peaks into 2D peaks (Peters et al. 2007a).

A neighbour is one period away in time, so no step here knows of the phase or the fold's edge.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.settings.detection import PeakSettings
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.peaks.one_dimensional import ScanPeaks
from napari_gcxgc.processing.smoothing import between_scans

LONGEST_STEP_SIGMAS = 2.5
SWING_SHARE = 0.08
"""Modulations differ in how much they trap: heights may swing by this share, and by the noise."""
_INTERPOLATED_POINTS = 7


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of 1D peaks in successive modulations, and the second-dimension step in scans."""

    earlier: Ints
    later: Ints
    step: Floats

    def take(self, which: Bools | Ints) -> "Links":
        return Links(self.earlier[which], self.later[which], self.step[which])


def facing_pairs(peaks: ScanPeaks, period_scans: float) -> Links:
    """Return the pairs one period apart whose regions meet."""
    first = np.searchsorted(peaks.end, peaks.start + period_scans, side="right")
    count = np.maximum(np.searchsorted(peaks.start, peaks.end + period_scans) - first, 0)
    later, earlier = expand_ranges(first, first + count)
    step = peaks.apex[later] - peaks.apex[earlier] - period_scans
    return Links(earlier, later, step).take(np.abs(step) <= period_scans / 2)


def is_near(peaks: ScanPeaks, links: Links) -> Bools:
    """Tell which apexes are close enough in the second dimension to be one compound's."""
    a, b = links.earlier, links.later
    taller = np.where(peaks.smoothed_height[a] > peaks.smoothed_height[b], a, b)
    return np.abs(links.step) <= LONGEST_STEP_SIGMAS * peaks.sigma[taller] + 1


def merge(
    peaks: ScanPeaks,
    links: Links,
    smoothed: Floats,
    swing: Floats,
    period_scans: float,
    settings: PeakSettings,
) -> Ints:
    """Return a number for each 1D peak that it shares with the others of its 2D peak."""
    count = peaks.apex.size
    profiles = _profiles(peaks, links, smoothed, period_scans, settings.unimodality)
    if settings.unimodality == "off":
        swing = np.full(count, np.inf)
    results = []
    passes = overlaps(peaks, links, period_scans, settings.min_overlap)
    for direction in ("forward", "backward"):
        if settings.direction in (direction, "both"):
            forward = direction == "forward"
            usable = np.flatnonzero(passes[0 if forward else 1])
            # Mirrored, merging backward is merging forward.
            source = links.earlier if forward else count - 1 - links.later
            target = links.later if forward else count - 1 - links.earlier
            usable = usable[np.lexsort((np.abs(links.step[usable]), target[usable]))]
            flip = 1 if forward else -1
            taken = _chain(
                source[usable],
                target[usable],
                np.abs(links.step[usable]),
                np.ascontiguousarray(profiles[usable, ::flip]),
                np.ascontiguousarray(peaks.smoothed_height[::flip]),
                np.ascontiguousarray(swing[::flip]),
            )
            results.append(links.take(usable[taken]))
    if len(results) == 1:
        return _first_of_chain(count, *results)
    return _straighter(count, *results)


def overlaps(
    peaks: ScanPeaks, links: Links, period_scans: float, min_overlap: float
) -> tuple[Bools, Bools]:
    """Apply the overlap criterion, merging forward and merging backward.

    OV = shared length / length of the region that the merging comes from.
    """
    a, b = links.earlier, links.later
    shared = np.minimum(peaks.end[a], peaks.end[b] - period_scans) - np.maximum(
        peaks.start[a], peaks.start[b] - period_scans
    )
    length = peaks.end - peaks.start
    nested = shared >= np.minimum(length[a], length[b]) - 1e-6
    return nested | (shared > min_overlap * length[a]), nested | (shared > min_overlap * length[b])


def _profiles(
    peaks: ScanPeaks, links: Links, smoothed: Floats, period_scans: float, unimodality: str
) -> Floats:
    """Return the heights to judge between the two apexes of each link."""
    if unimodality != "interpolated":
        return np.empty((links.step.size, 0))
    along = np.linspace(0, 1, _INTERPOLATED_POINTS + 2)[1:-1]
    position = peaks.apex[links.earlier, None] + along * links.step[:, None]
    here, there = (between_scans(smoothed, position + shift) for shift in (0, period_scans))
    return (1 - along) * here + along * there


def _chain(
    source: Ints, target: Ints, distance: Floats, profiles: Floats, height: Floats, swing: Floats
) -> Bools:
    """Choose links from early to late. They come sorted by target, then by distance."""
    taken = np.zeros(source.size, dtype=bool)
    onward = np.full(height.size, -1)  # the link that leaves each peak
    # For the cluster that ends in each peak: its top, and the lowest member since.
    top, low, lowest = height.copy(), height.copy(), np.arange(height.size)
    yields = _has_closer(source, target, distance)
    _take_links(source, target, yields, profiles, height, swing, onward, top, low, lowest, taken)
    return taken


@kernel
def _take_links(
    source: Ints,
    target: Ints,
    yields: Bools,
    profiles: Floats,
    height: Floats,
    swing: Floats,
    onward: Ints,
    top: Floats,
    low: Floats,
    lowest: Ints,
    taken: Bools,
) -> None:
    joined = -1
    for link in range(source.size):
        a, b = source[link], target[link]
        if b == joined or onward[a] >= 0 or yields[link]:
            continue
        new_top, new_low, new_lowest, rises = top[a], low[a], lowest[a], False
        for point in range(profiles.shape[1] + 1):
            at_b = point == profiles.shape[1]
            value = height[b] if at_b else profiles[link, point]
            least = math.hypot(max(swing[a], swing[b]), SWING_SHARE * new_low)
            if new_top - new_low > least and value - new_low > least:
                rises = True
                break
            if value > new_top:
                new_top = new_low = value
                new_lowest = b if at_b else a
            elif value < new_low:
                new_low, new_lowest = value, b if at_b else a
        if rises:
            if new_lowest == a:
                continue
            # The rise was too gentle to notice at once: part the cluster at its valley.
            taken[onward[new_lowest]] = False
            new_top, new_low, new_lowest = height[b], height[b], b
        top[b], low[b], lowest[b] = new_top, new_low, new_lowest
        taken[link], onward[a], joined = True, link, b


def _has_closer(source: Ints, target: Ints, distance: Floats) -> Bools:
    """Tell of each link whether its source is the first choice of a closer peak still to come."""
    is_first_choice = np.diff(target, prepend=-1) != 0
    found = np.zeros(source.size, dtype=bool)
    for ahead in range(1, 12):
        is_rival = is_first_choice[ahead:] & (source[ahead:] == source[:-ahead])
        found[:-ahead] |= is_rival & (distance[ahead:] < distance[:-ahead])
    return found


def _first_of_chain(count: int, links: Links) -> Ints:
    """Return for each 1D peak the first of its chain. At most one link leads to each."""
    first = np.arange(count)
    first[links.later] = links.earlier
    while not np.array_equal(first, further := first[first]):
        first = further
    return first


def _components(count: int, *link_sets: Links) -> Ints:
    earlier = np.concatenate([links.earlier for links in link_sets])
    later = np.concatenate([links.later for links in link_sets])
    graph = coo_array((np.ones(earlier.size), (earlier, later)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _straighter(count: int, forward: Links, backward: Links) -> Ints:
    """In each independent region, keep the direction with the smaller mean step."""
    region = _components(count, forward, backward)
    clusters, scores = [], []
    for links in (forward, backward):
        cluster = _first_of_chain(count, links)
        _, first, member = np.unique(cluster[links.earlier], return_index=True, return_inverse=True)
        mean_step = np.bincount(member, np.abs(links.step)) / np.bincount(member)
        home = region[links.earlier[first]]
        merged = np.bincount(home, minlength=count)
        total = np.bincount(home, mean_step, count)
        clusters.append(cluster)
        scores.append(np.where(merged > 0, total / np.maximum(merged, 1), np.inf))
    return np.where((scores[1] < scores[0])[region], clusters[1] + count, clusters[0])
