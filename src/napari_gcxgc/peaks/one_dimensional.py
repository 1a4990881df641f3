"""1D peaks on the unfolded trace: their apexes and regions."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.settings.detection import PeakSettings
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.processing.apexes import find_apexes, flanks
from napari_gcxgc.processing.baseline.correction import CorrectedSignal
from napari_gcxgc.processing.smoothing import gentle_half_window, savitzky_golay
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA, NARROWEST_SIGMA_SCANS

# The flanks of a 2D peak are followed down to this many deviations of the smoothed noise.
_FLANK_DEVIATIONS = 2.8
# A scan is a spike if no neighbour reaches this share of it, and σ is over so many scans.
_SPIKE_SHARE, _SPIKE_SIGMA_SCANS = 0.2, 2
# An apex is placed on the gently smoothed trace if that bends by this many deviations.
_SHARP_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class ScanPeaks:
    """1D peaks in order of time, with every position and width in scans.

    `height` is read with gentle smoothing, and `smoothed_height` on the trace that valleys are.
    """

    start: Ints
    end: Ints
    apex: Floats
    height: Floats
    sigma: Floats
    smoothed_height: Floats


def find_1d_peaks(signal: CorrectedSignal, settings: PeakSettings, interval_s: float) -> ScanPeaks:
    """Find the 1D peaks, down to the faint flanks of 2D peaks."""
    noise = signal.noise
    least_snr = min(_FLANK_DEVIATIONS * noise.smoothed_share, settings.min_snr)
    if settings.min_height is not None:
        least_snr = min(least_snr, settings.min_height / signal.scatter.max())
    stretches = find_apexes(
        signal.smoothed, signal.scatter, least_snr, noise.smoothed_share, noise.variance_per_signal
    )
    half = min(gentle_half_window(signal.widths.sigma2_scans), signal.half_window)
    gentle = savitzky_golay(signal.corrected, half)
    apex, height, sigma = _measure_apexes(gentle, signal.smoothed, noise.level, stretches)
    keep = ~_is_spike(signal, stretches[:, 1])
    if settings.min_height is not None:
        keep &= height >= settings.min_height
    stretches, apex, height, sigma = stretches[keep], apex[keep], height[keep], sigma[keep]
    top = stretches[:, 1].copy()
    if settings.min_slope is None:
        _end_in_noise(stretches, signal.smoothed, noise.smoothed_share * noise.level[top], sigma)
    else:
        slope = savitzky_golay(signal.corrected, signal.half_window, derivative=1)
        _end_at_slope(stretches, slope, settings.min_slope * interval_s)
    start, _, end = np.ascontiguousarray(stretches.T)
    return ScanPeaks(start, end, apex, height, sigma, signal.smoothed[top])


def _is_spike(signal: CorrectedSignal, apex: Ints) -> Bools:
    """Tell which apexes are one stray scan, where real peaks are much wider."""
    around = np.clip(apex[:, None] + np.arange(-2, 3), 0, signal.corrected.size - 1)
    second, top = np.sort(signal.corrected[around], axis=1)[:, -2:].T
    return (second < _SPIKE_SHARE * top) & (signal.widths.sigma2_scans > _SPIKE_SIGMA_SCANS)


def _measure_apexes(
    gentle: Floats, smoothed: Floats, level: Floats, stretches: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the position, height and standard deviation of each peak."""
    start, top, end = stretches.T.copy()
    left, right = flanks(smoothed, stretches, smoothed[top] / 2)
    width = (right - left).astype(np.float64)
    for outer, inner in ((left, left + 1), (right, right - 1)):
        fall = np.maximum(smoothed[inner] - smoothed[outer], 1e-300)
        width -= (smoothed[top] / 2 - smoothed[outer]).clip(0, fall) / fall
    sigma = np.maximum(width / FWHM_PER_SIGMA, NARROWEST_SIGMA_SCANS)
    # Follow the gently smoothed trace only where it climbs by more than its noise.
    for step, limit in ((1, end), (-1, start)):
        moving = np.arange(top.size)
        while moving.size:
            at = top[moving]
            climbs = gentle[at + step] > gentle[at] + level[at]
            moving = moving[climbs & (step * (limit[moving] - at) > 1)]
            top[moving] += step
    is_sharp = 2 * gentle[top] - gentle[top - 1] - gentle[top + 1] > _SHARP_DEVIATIONS * level[top]
    around = top + np.arange(-1, 2)[:, None]
    before, middle, after = np.where(is_sharp, gentle[around], smoothed[around])
    bend = before - 2 * middle + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(top.size), where=bend < 0)
    shift = shift.clip(-0.5, 0.5)
    height = np.maximum(gentle[top] - (before - after) * shift / 4, smoothed[top] / 2)
    return top + shift, height, sigma


def _end_in_noise(stretches: Ints, smoothed: Floats, noise: Floats, sigma: Floats) -> None:
    """Shorten each stretch to just beyond where the peak sinks into the noise."""
    left, right = flanks(smoothed, stretches, noise)
    beyond = np.rint(sigma).astype(np.int64)
    stretches[:, 0] = np.maximum(left - beyond, stretches[:, 0])
    stretches[:, 2] = np.minimum(right + beyond, stretches[:, 2])


@kernel
def _end_at_slope(stretches: Ints, slope: Floats, least_slope: float) -> None:
    """Shorten each stretch to its first and last scan that is steeper than Thr1."""
    for p in range(len(stretches)):
        top = stretches[p, 1]
        while stretches[p, 0] < top and slope[stretches[p, 0]] < least_slope:
            stretches[p, 0] += 1
        while stretches[p, 2] > top and slope[stretches[p, 2]] > -least_slope:
            stretches[p, 2] -= 1
