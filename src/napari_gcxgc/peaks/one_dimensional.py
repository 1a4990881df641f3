"""1D peaks on the unfolded trace: their apexes, regions and areas."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.settings.detection import PeakSettings
from napari_gcxgc.processing.apexes import find_apexes
from napari_gcxgc.processing.baseline import CorrectedSignal
from napari_gcxgc.processing.smoothing import gentle_half_window, savitzky_golay
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA

# The flanks of a 2D peak are followed down to this many deviations of the smoothed noise.
_FLANK_DEVIATIONS = 3.5


@dataclass(frozen=True, eq=False)
class ScanPeaks:
    """1D peaks in order of time, with every position and width in scans."""

    start: Ints
    end: Ints
    apex: Floats
    height: Floats
    sigma: Floats
    area: Floats


def find_1d_peaks(signal: CorrectedSignal, settings: PeakSettings, interval_s: float) -> ScanPeaks:
    """Find and integrate the 1D peaks, down to the faint flanks of 2D peaks."""
    noise = signal.noise
    least_snr = min(_FLANK_DEVIATIONS * noise.smoothed_share, settings.min_snr)
    if settings.min_height is not None:
        least_snr = min(least_snr, settings.min_height / noise.level.max())
    stretches = find_apexes(
        signal.smoothed, noise.level, least_snr, noise.smoothed_share, noise.variance_per_signal
    )
    half = min(gentle_half_window(signal.widths.sigma2_scans), signal.half_window)
    gentle = savitzky_golay(signal.corrected, half)
    apex, height, sigma = _measure_apexes(gentle, signal.smoothed, noise.level, stretches)
    keep = ~_is_spike(signal, stretches[:, 1])
    if settings.min_height is not None:
        keep &= height >= settings.min_height
    stretches, apex, height, sigma = stretches[keep], apex[keep], height[keep], sigma[keep]
    if settings.min_slope is None:
        _end_in_noise(stretches, signal.smoothed, noise.level, noise.smoothed_share, sigma)
    else:
        slope = savitzky_golay(signal.corrected, signal.half_window, derivative=1)
        _end_at_slope(stretches, slope, settings.min_slope * interval_s)
    start, _, end = np.ascontiguousarray(stretches.T)
    area = _trapezoids(signal.corrected, start, end)
    if settings.integration == "valley":
        ends = np.maximum(signal.smoothed[start], 0) + np.maximum(signal.smoothed[end], 0)
        area -= ends * (end - start) / 2
    kept = area > 0
    return ScanPeaks(start[kept], end[kept], apex[kept], height[kept], sigma[kept], area[kept])


def _is_spike(signal: CorrectedSignal, apex: Ints) -> Bools:
    """Tell which apexes are one stray scan, where real peaks are much wider."""
    around = np.clip(apex[:, None] + np.arange(-2, 3), 0, signal.corrected.size - 1)
    second, top = np.sort(signal.corrected[around], axis=1)[:, -2:].T
    return (second < 0.2 * top) & (signal.widths.sigma2_scans > 2)


@njit(cache=True, nogil=True)
def _measure_apexes(
    gentle: Floats, smoothed: Floats, level: Floats, stretches: Ints
) -> tuple[Floats, Floats, Floats]:
    count = len(stretches)
    apex, height, sigma = np.empty(count), np.empty(count), np.empty(count)
    for p in range(count):
        start, top, end = stretches[p, 0], stretches[p, 1], stretches[p, 2]
        left = right = top
        while left > start and smoothed[left] > smoothed[top] / 2:
            left -= 1
        while right < end and smoothed[right] > smoothed[top] / 2:
            right += 1
        sigma[p] = max((right - left - 1) / FWHM_PER_SIGMA, 0.7)
        # Follow the gently smoothed trace only where it climbs by more than its noise.
        while top + 1 < end and gentle[top + 1] > gentle[top] + level[top]:
            top += 1
        while top - 1 > start and gentle[top - 1] > gentle[top] + level[top]:
            top -= 1
        is_sharp = 2 * gentle[top] - gentle[top - 1] - gentle[top + 1] > 3 * level[top]
        before, middle, after = (gentle if is_sharp else smoothed)[top - 1 : top + 2]
        bend = before - 2 * middle + after
        shift = min(max((before - after) / (2 * bend), -0.5), 0.5) if bend < 0 else 0.0
        apex[p] = top + shift
        height[p] = max(gentle[top] - (before - after) * shift / 4, smoothed[top] / 2)
    return apex, height, sigma


@njit(cache=True, nogil=True)
def _end_in_noise(
    stretches: Ints, smoothed: Floats, level: Floats, share: float, sigma: Floats
) -> None:
    """Shorten each stretch to just beyond where the peak sinks into the noise."""
    for p in range(len(stretches)):
        top = stretches[p, 1]
        faint = share * level[top]
        left = right = top
        while left > stretches[p, 0] and smoothed[left] > faint:
            left -= 1
        while right < stretches[p, 2] and smoothed[right] > faint:
            right += 1
        stretches[p, 0] = max(left - round(sigma[p]), stretches[p, 0])
        stretches[p, 2] = min(right + round(sigma[p]), stretches[p, 2])


@njit(cache=True, nogil=True)
def _end_at_slope(stretches: Ints, slope: Floats, least_slope: float) -> None:
    """Shorten each stretch to its first and last scan that is steeper than Thr1."""
    for p in range(len(stretches)):
        top = stretches[p, 1]
        while stretches[p, 0] < top and slope[stretches[p, 0]] < least_slope:
            stretches[p, 0] += 1
        while stretches[p, 2] > top and slope[stretches[p, 2]] > -least_slope:
            stretches[p, 2] -= 1


@njit(cache=True, nogil=True)
def _trapezoids(values: Floats, start: Ints, end: Ints) -> Floats:
    area = np.empty(start.size)
    for p in range(start.size):
        area[p] = values[start[p] : end[p] + 1].sum() - (values[start[p]] + values[end[p]]) / 2
    return area
