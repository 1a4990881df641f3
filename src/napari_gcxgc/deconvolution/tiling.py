"""Regions sized to the peaks: round chosen ones, or tiles over a whole run."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.region import Region

_MEASURED_ABOVE_SNR = 20
_HELD_ABOVE_SHARE = 0.05


def _sigmas(peaks: Peaks) -> tuple[Floats, Floats]:
    """Return each peak's σ in modulations and in seconds, from its areas and heights."""
    members, tallest = peaks.members, peaks.tallest_members
    root = np.sqrt(2 * np.pi)
    area = np.maximum(members.area[tallest], np.finfo(float).tiny)
    return peaks.volumes / area / root, area / members.height[tallest] / root


def typical_widths(peaks: Peaks) -> tuple[float, float]:
    """Return the σ of a run's clear peaks, in modulations and in seconds."""
    is_clear = peaks.to_frame()["snr"].to_numpy() > _MEASURED_ABOVE_SNR
    if is_clear.sum() < 3:
        return 0.9, peaks.trace.sigma2_s
    first, second = (float(np.median(sigmas[is_clear])) for sigmas in _sigmas(peaks))
    return max(first, 0.6), max(second, 1.5 * peaks.trace.interval_s)


def region_around(peaks: Peaks, ids: list[int]) -> Region:
    """Return a rectangle that holds some peaks whole, across the fold's edge if need be."""
    rows = peaks.ids.searchsorted(ids)
    period_s, apex_s = peaks.period_s, peaks.apex_s[rows]
    first_start_s = apex_s[0] - (apex_s[0] - peaks.phase_s) % period_s
    modulation = np.rint((apex_s - apex_s[0]) / period_s)
    rt2_s = apex_s - first_start_s - modulation * period_s
    typical = typical_widths(peaks)
    first, second = (np.maximum(s[rows], t) for s, t in zip(_sigmas(peaks), typical, strict=True))
    most_reach = 3.2 * 4 * typical[0]
    reach = np.ceil(np.minimum(3.2 * first, most_reach)) + 0.45
    ends = np.array([(modulation - reach).min(), (modulation + reach).max()])
    low_s, high_s = (rt2_s - 5 * second).min(), (rt2_s + 6 * second).max()
    # A peak that tails in the first dimension reaches further than its σ says.
    members = peaks.members
    for row, centre, sigma2_s in zip(rows, modulation, second, strict=True):
        own = np.flatnonzero(peaks.member_rows == row)
        own = own[members.height[own] >= _HELD_ABOVE_SHARE * members.height[own].max()]
        steps = np.rint((members.apex_s[own] - peaks.apex_s[row]) / period_s)
        is_near = np.abs(steps) < most_reach
        places = centre + steps[is_near]
        slices_s = members.apex_s[own[is_near]] - first_start_s - places * period_s
        ends = np.array([min(ends[0], places.min() - 1.45), max(ends[1], places.max() + 1.45)])
        low_s = min(low_s, slices_s.min() - 3 * sigma2_s)
        high_s = max(high_s, slices_s.max() + 4 * sigma2_s)
    excess_s = max(high_s - low_s - period_s, 0.0) / 2
    left, right = (first_start_s + ends * period_s) / 60
    return Region.rectangle((left, right), (low_s + excess_s, high_s - excess_s), peaks.phase_s)


@dataclass(frozen=True)
class Tile:
    """A core whose compounds the tile answers for, and a margin that holds their flanks.

    Places are modulations and seconds on a map whose phase is `origin_s`.
    """

    origin_s: float
    period_s: float
    centre: tuple[float, float]
    half_core: tuple[float, float]
    margin: tuple[float, float]

    @property
    def region(self) -> Region:
        half1, half2_s = np.add(self.half_core, self.margin)
        half2_s = min(half2_s, self.period_s * 0.4999)
        left, right = (
            self.origin_s + (self.centre[0] + np.array([-half1, half1])) * self.period_s
        ) / 60
        rt2_s = (self.centre[1] - half2_s, self.centre[1] + half2_s)
        return Region.rectangle((left, right), rt2_s, self.origin_s)

    def beyond_core(self, time_s: float) -> float:
        """Return how far a time lies outside the core, in margins; negative inside."""
        modulation = round((time_s - self.origin_s - self.centre[1]) / self.period_s)
        place = (modulation, time_s - self.origin_s - modulation * self.period_s)
        return float(
            ((np.abs(np.subtract(place, self.centre)) - self.half_core) / self.margin).max()
        )


def tiles(chrom: Chromatogram, sigma1: float, sigma2_s: float) -> list[Tile]:
    """Cover a run with tiles, in order of time. They do not depend on the map's phase."""
    clock, period_s = chrom.run.clock, chrom.period_s
    origin_s = float(clock.scan_times_s[0] - clock.interval_s / 2)
    modulations = int((clock.scan_times_s[-1] - origin_s) / period_s) + 1
    margin = (float(np.ceil(3 * sigma1)), max(5.5 * sigma2_s, 8 * clock.interval_s))
    width = int(np.ceil(9 * sigma1))
    most_s = min(18 * sigma2_s, max(period_s - 2 * margin[1], period_s / 4))
    bands = int(np.ceil(period_s / most_s))
    height_s = period_s / bands
    return [
        Tile(
            origin_s,
            period_s,
            (start + (width - 1) / 2, (band + 0.5) * height_s),
            (width / 2, height_s / 2),
            margin,
        )
        for start in range(-1, modulations, width)
        for band in range(bands)
    ]
