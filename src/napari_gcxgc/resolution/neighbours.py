"""Every pair of neighbours in a run, with its figures, trajectories and profiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, fold_offset, retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.settings.resolution import (
    DOUBTFUL_BELOW_V,
    RESOLVED_ABOVE_V,
    ResolutionSettings,
)
from napari_gcxgc.resolution import vicinity
from napari_gcxgc.resolution.layout import Layout, lay_out
from napari_gcxgc.resolution.metrics import (
    PairProfile,
    RunSeparation,
    joining_height,
    resolution_from_v,
    valley_to_peak_ratio,
)

_PROFILE_POINTS = 100
_TRAJECTORY_COLUMNS = [
    "peak", "from_rt1_min", "from_rt2_s", "to_rt1_min", "to_rt2_s", "status", "blocked_by",
]  # fmt: skip


def resolution(
    chrom: Chromatogram,
    peaks: Peaks,
    settings: ResolutionSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> "Resolution":
    """Find every pair of neighbouring peaks and measure it at its saddle point.

    Parameters
    ----------
    chrom : Chromatogram
        The folded run.
    peaks : Peaks
        Its peaks, from `detect_peaks`.
    settings : ResolutionSettings, optional
        How far a neighbour may be, and above which V a pair counts as resolved.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Resolution
        `pairs` has one row a pair with the columns of pairs.csv, `per_peak` one row a peak, and
        `summary` the figures of the run. `trajectories(id)` and `profile(a, b)` show the reasons.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path("simulated_fid.cdf")))
    >>> pairs = gc.resolution(chrom, gc.detect_peaks(chrom)).pairs
    >>> bool(pairs.valley_to_peak.between(0, 1).all())
    True
    """
    settings = settings or ResolutionSettings()
    grid_s = chrom.run.clock.grid_s
    if peaks.period_s != chrom.period_s or peaks.trace.times_s.size != grid_s.size:
        raise GcxgcError(f"{chrom.run.name}: the peaks come from another run or another period.")
    layout = lay_out(peaks)
    order = np.argsort(layout.top)
    reach = settings.reach or np.inf
    batch = 1000 if 0 < settings.reach < 10 else 10
    neighbours: list[Ints] = [np.empty((0, 2), dtype=np.int64)]
    points: list[Floats] = [np.empty((0, 6))]
    for first in range(0, len(peaks), batch):
        progress(first / len(peaks), "Finding saddle points")
        pairs = vicinity.pairs_in_reach(layout, first, min(first + batch, len(peaks)), order, reach)
        found = vicinity.saddles(layout, pairs)
        free = ~np.isnan(found[:, 0])
        neighbours.append(pairs[free])
        points.append(found[free])
    rows = np.concatenate(neighbours)
    by_id = np.lexsort(rows.T[::-1])
    peaks = peaks.at_phase(chrom.phase_s)
    return Resolution(peaks, settings, layout, rows[by_id], np.concatenate(points)[by_id])


@dataclass(frozen=True, eq=False)
class Resolution:
    """How well the peaks of a run are separated, as `resolution` gives it.

    Attributes
    ----------
    pairs : DataFrame
        A row for each pair of neighbours, worst first, with the columns of pairs.csv.
    per_peak : DataFrame
        A row for each peak, with its number of neighbours and its least V, from 0 to 1.
    summary : RunSeparation
        The run's `n_peaks`, `n_pairs`, `n_doubtful`, `min_v`, `mean_v` and `product_v`.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path("simulated_fid.cdf")))
    >>> result = gc.resolution(chrom, gc.detect_peaks(chrom))
    >>> result.summary.n_pairs == len(result.pairs)
    True
    """

    peaks: Peaks
    settings: ResolutionSettings
    _layout: Layout
    _rows: Ints
    _points: Floats

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """One row a pair of neighbours, worst first, with the columns of pairs.csv."""
        a, b = self._rows.T
        rt1_min, rt2_s = self._on_map(a, self._points[:, 1], self._points[:, 2])
        wraps = np.floor(rt2_s / self.peaks.period_s)
        table = pd.DataFrame(
            {
                "peak_a": self.peaks.ids[a],
                "peak_b": self.peaks.ids[b],
                "valley_to_peak": self._v,
                "resolution": resolution_from_v(self._v),
                "saddle_rt1_min": rt1_min + wraps * self.peaks.period_s / 60,
                "saddle_rt2_s": rt2_s - wraps * self.peaks.period_s,
                "saddle_height": self._points[:, 0],
                "straight_valley_to_peak": self._ratio(self._rows, self._points[:, 3:])[0],
                "resolution_is_lower_bound": self._v > RESOLVED_ABOVE_V,
            }
        )
        return table.sort_values("valley_to_peak", kind="stable", ignore_index=True)

    @cached_property
    def per_peak(self) -> pd.DataFrame:
        """One row a peak, in the order of the peak table. Without a neighbour, V is 1."""
        rows, v = self._rows.ravel(), np.repeat(self._v, 2)
        least, product = np.ones((2, len(self.peaks)))
        np.minimum.at(least, rows, v)
        np.multiply.at(product, rows, np.where(v > self.settings.resolved_above, 1.0, v))
        return pd.DataFrame(
            {
                "id": self.peaks.ids,
                "n_neighbours": np.bincount(rows, minlength=len(self.peaks)),
                "min_valley_to_peak": least,
                "product_valley_to_peak": product,
                "doubtful": least < DOUBTFUL_BELOW_V,
            }
        )

    @cached_property
    def summary(self) -> RunSeparation:
        """The figures by which two separations of one sample can be compared."""
        least = self.per_peak["min_valley_to_peak"]
        return RunSeparation(
            n_peaks=len(self.peaks),
            n_pairs=len(self._rows),
            n_doubtful=int(self.per_peak["doubtful"].sum()),
            min_v=float(least.min()),
            mean_v=float(least.mean()),
            product_v=float(least.mask(least > self.settings.resolved_above, 1).prod(min_count=1)),
        )

    def trajectories(self, peak_id: int) -> pd.DataFrame:
        """Return every trajectory from a peak to the peaks within its reach.

        Parameters
        ----------
        peak_id : int
            The peak's id.

        Returns
        -------
        DataFrame
            A row for each trajectory. `status` is "free", "blocked" (by the peak `blocked_by`) or
            "own line", which is free but not used for the saddle. Second-dimension times run on
            past the fold's edge.

        Examples
        --------
        >>> "free" in set(result.trajectories(result.pairs.peak_a[0]).status)
        True
        """
        layout, a, ids = self._layout, self._row(peak_id), self.peaks.ids
        statuses = {vicinity.FREE: "free", vicinity.CROSSES_OWN_LINE: "own line"}
        steps, rise = fold_offset(layout.top - layout.top[a], layout.period)
        columns = steps.astype(int)
        along = columns / (layout.width1_modulations + layout.width1_modulations[a])
        distance = 2 * np.hypot(along, rise / (layout.width2 + layout.width2[a]))
        records = []
        for b in np.flatnonzero(distance <= (self.settings.reach or np.inf)).tolist():
            if b == a:
                continue
            for column_a, rise_a in self._members(a, a, 0):
                origin = layout.top[a] + column_a * layout.period + rise_a
                for column_b, rise_b in self._members(b, a, columns[b]):
                    step = column_b - column_a, rise_b - rise_a
                    verdict = vicinity.obstacle(layout, a, b, origin, *step)
                    blocker = ids[verdict] if verdict >= 0 else None
                    status = statuses.get(verdict, "blocked")
                    records.append((ids[b], column_a, rise_a, column_b, rise_b, status, blocker))
        table = pd.DataFrame(records, columns=_TRAJECTORY_COLUMNS)
        for end in ("from", "to"):
            rt1, rt2 = f"{end}_rt1_min", f"{end}_rt2_s"
            table[rt1], table[rt2] = self._on_map(a, table[rt1], table[rt2])
        return table.astype({"blocked_by": "Int64"})

    def profile(self, peak_a: int, peak_b: int) -> PairProfile:
        """Return the signal between two neighbours, starting at the one with the lower id.

        Parameters
        ----------
        peak_a, peak_b : int
            The ids of a row of `pairs`.

        Returns
        -------
        PairProfile
            `height` against `distance_s` over the saddle, `straight_height` against
            `straight_distance_s` along the straight line, and the pair's `valley_to_peak`.

        Examples
        --------
        >>> profile = result.profile(result.pairs.peak_a[0], result.pairs.peak_b[0])
        >>> profile.height.shape == profile.distance_s.shape
        True
        """
        a, b = sorted((self._row(peak_a), self._row(peak_b)))
        pair = np.flatnonzero((self._rows == (a, b)).all(axis=1))
        if not pair.size:
            raise GcxgcError(f"Peaks {peak_a} and {peak_b} are not neighbours.")
        v, g = (float(x[0]) for x in self._ratio(self._rows[pair], self._points[pair, :3]))
        saddle_height, *saddle = self._points[pair[0], :3]
        top = self._layout.top
        other = vicinity.offset_between(top[a], top[b], self._layout.period)
        down_s, down_height = self._descent(a, self._members(a, a, 0), (0, 0), saddle)
        up_s, up_height = self._descent(a, self._members(b, a, other[0]), other, saddle)
        return PairProfile(
            np.append(down_s, down_s[-1] + up_s),
            np.append(down_height, up_height[::-1]),
            *self._walk(a, [(0, 0), other]),
            height_a=float(self._layout.top_height[a]),
            height_b=float(self._layout.top_height[b]),
            saddle_distance_s=float(self._length_s(*saddle)),
            saddle_height=float(saddle_height),
            g=g,
            f=v * g,
            valley_to_peak=v,
            straight_valley_to_peak=float(
                self._ratio(self._rows[pair], self._points[pair, 3:])[0][0]
            ),
        )

    @cached_property
    def _v(self) -> Floats:
        return self._ratio(self._rows, self._points[:, :3])[0]

    def _ratio(self, rows: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Return V and g for valley points given as height, columns and rise."""
        layout, (a, b), (height, columns, rise) = self._layout, rows.T, points.T
        columns_b, rise_b = fold_offset(layout.top[b] - layout.top[a], layout.period)
        d1 = self._length_s(columns, rise)
        d2 = self._length_s(columns_b - columns, rise_b - rise)
        g = joining_height(layout.top_height[a], layout.top_height[b], d1, d2)
        v = valley_to_peak_ratio(height, g)
        if self.peaks.are_compounds:
            # A compound need not be a maximum. If the way up from it never falls, it has no valley.
            v[height >= np.minimum(layout.top_height[a], layout.top_height[b])] = 0.0
        return v, g

    def _length_s(self, columns: Floats, rise: Floats) -> Floats:
        return np.hypot(columns * self.peaks.period_s, rise * self.peaks.trace.interval_s)

    def _on_map(self, row: Ints | int, columns: Floats, rise: Floats) -> tuple[Floats, Floats]:
        peaks = self.peaks
        rt1_min, rt2_s = retention_times(peaks.apex_s[row], peaks.period_s, peaks.phase_s)
        return rt1_min + columns * peaks.period_s / 60, rt2_s + rise * peaks.trace.interval_s

    def _members(self, row: int, origin_row: int, columns: int) -> list[tuple[int, float]]:
        """Return a peak's 1D apexes as columns and rise from the top of `origin_row`."""
        layout = self._layout
        own = slice(layout.first_member[row], layout.first_member[row + 1])
        column = layout.member_column[own] + columns
        rise = layout.member_apex[own] - layout.top[origin_row] - column * layout.period
        return list(zip(column, rise, strict=True))

    def _descent(
        self, row: int, apexes: list[Any], top: tuple[int, float], saddle: list[float]
    ) -> tuple[Floats, Floats]:
        """Walk from a top to the saddle, along the peak's merging line as far as that is higher."""
        first = int(np.abs(np.array(apexes) - top).sum(axis=1).argmin())
        ridges = [apexes[first : last + 1] for last in range(first, len(apexes))]
        ridges += [apexes[last : first + 1][::-1] for last in range(first)]
        walks = [self._walk(row, [*ridge, saddle]) for ridge in sorted(ridges, key=len)]
        highest = max(height.min() for _, height in walks)
        return next(walk for walk in walks if walk[1].min() >= highest - 0.02 * abs(highest))

    def _walk(self, row: int, corners: list[Any]) -> tuple[Floats, Floats]:
        """Return the heights along a path, spread over the straight distance between its ends."""
        layout, places = self._layout, np.array(corners, dtype=float).T
        widths = np.array([[layout.width1_modulations[row]], [layout.width2[row]]])
        reached = np.append(0, np.hypot(*(np.diff(places) / widths)).cumsum())
        along = np.linspace(0, 1, _PROFILE_POINTS)
        path = np.array([np.interp(along * reached[-1], reached, values) for values in places])
        distance_s = along * self._length_s(*(places[:, -1] - places[:, 0]))
        start = layout.surface, layout.period, layout.top[row]
        return distance_s, np.array([vicinity.height_at(*start, *point) for point in path.T])

    def _row(self, peak_id: int) -> int:
        rows = np.flatnonzero(self.peaks.ids == peak_id)
        if not rows.size:
            raise GcxgcError(f"There is no peak {peak_id}.")
        return int(rows[0])
