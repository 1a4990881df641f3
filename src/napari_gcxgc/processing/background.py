"""The default baseline: drift, streaks and faint bands, all measured beside the peaks."""

import numpy as np
from numba import njit
from scipy import ndimage

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.processing.apexes import find_apexes
from napari_gcxgc.processing.blocks import block_means
from napari_gcxgc.processing.noise import per_scan
from napari_gcxgc.processing.smoothing import coefficients, half_window, savitzky_golay
from napari_gcxgc.processing.streaks import shortest_streak, subtract_streaks
from napari_gcxgc.processing.widths import Widths

_STREAK_PASSES = 3
_STREAK_SNR = 2.5
_MASK_SNR = 3.5


def subtract_background(
    signal: Floats, level: Floats, widths: Widths, window: int, period_scans: float | None
) -> tuple[Floats, Floats]:
    """Return the corrected signal, and the variance that jittering streaks add to each scan."""
    half = half_window(widths.sigma2_scans)
    share = float(np.linalg.norm(coefficients(half)))
    block = max(1, min(round(2 * widths.sigma2_scans), window // 4))
    envelope = _lower_envelope(signal, level, block, window)
    corrected = np.subtract(signal, envelope, out=envelope)
    smoothed = savitzky_golay(corrected, half)
    jitter_variance = np.zeros(signal.size)
    if period_scans is not None:
        for _ in range(_STREAK_PASSES):
            apexes = find_apexes(smoothed, level, _STREAK_SNR, share, 0.0)
            if not subtract_streaks(
                corrected, smoothed, apexes, level, jitter_variance, period_scans, widths
            ):
                break
            smoothed = savitzky_golay(corrected, half)
    quiet = quiet_scans(smoothed, level, widths, period_scans)
    drift = _quiet_mean(corrected, quiet, max(window // 8, 1), window)
    corrected -= drift
    if period_scans is not None:
        smoothed -= drift
        _subtract_faint_bands(
            corrected, smoothed, quiet, period_scans, shortest_streak(widths) // 2
        )
    return corrected, jitter_variance


def quiet_scans(
    smoothed: Floats, level: Floats, widths: Widths, period_scans: float | None
) -> Bools:
    """Tell which scans hold no peak, nor the faint flank of one in the next modulation."""
    apexes = find_apexes(smoothed, level, _MASK_SNR, 1.0, 0.0)
    return _outside(smoothed, level, apexes, round(widths.sigma2_scans), round(period_scans or 0))


def _lower_envelope(signal: Floats, level: Floats, block: int, window: int) -> Floats:
    means = block_means(signal, block)
    size = max(window // block, 3) | 1
    opened = ndimage.grey_opening(means, size, mode="nearest")
    # Continue the slope beyond both ends, or the envelope would flatten there. The median keeps
    # a brief dip, as a valve makes, from dragging the baseline around it down.
    padded = ndimage.median_filter(np.pad(opened, size, mode="reflect", reflect_type="odd"), size)
    envelope = ndimage.uniform_filter1d(padded, size // 2 | 1)[size:-size]
    # The least of many noisy means lies below the true baseline by about this much.
    envelope += 1.5 * level[::block][: means.size] / np.sqrt(block)
    return per_scan(envelope, block, signal.size)


def _quiet_mean(values: Floats, quiet: Bools, block: int, window: int) -> Floats:
    """Return a running mean of the quiet scans, which falls back on a wider one under peaks."""
    total, count = _quiet_sums(values, quiet, block)
    mean = np.zeros(total.size)
    for scans in (4 * window, window):
        spread = scans / block / 3.5
        weight = ndimage.gaussian_filter1d(count, spread, truncate=3)
        prior = 0.05 * block
        mean = (ndimage.gaussian_filter1d(total, spread, truncate=3) + prior * mean) / (
            weight + prior
        )
    return per_scan(mean, block, values.size)


@njit(cache=True, nogil=True)
def _quiet_sums(values: Floats, quiet: Bools, block: int) -> tuple[Floats, Floats]:
    total, count = np.zeros(values.size // block), np.zeros(values.size // block)
    for k in range(total.size):
        for i in range(k * block, (k + 1) * block):
            total[k] += values[i] * quiet[i]
            count[k] += quiet[i]
    return total, count


@njit(cache=True, nogil=True)
def _outside(smoothed: Floats, level: Floats, apexes: Ints, margin: int, period: int) -> Bools:
    # Smoothing rings below zero at the foot of a giant peak.
    quiet = smoothed > -5 * level
    for p in range(len(apexes)):
        start, apex, end = apexes[p, 0], apexes[p, 1], apexes[p, 2]
        left = right = apex
        while left > start and smoothed[left] > 0.5 * level[apex]:
            left -= 1
        while right < end and smoothed[right] > 0.5 * level[apex]:
            right += 1
        quiet[max(left - 2 * margin, 0) : right + 2 * margin + 1] = False
        for shift in (-period, period):
            quiet[max(apex + shift - 2 * margin, 0) : max(apex + shift + 2 * margin, 0)] = False
    return quiet


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _subtract_faint_bands(
    corrected: Floats, smoothed: Floats, quiet: Bools, period_scans: float, reach: int
) -> None:
    """Subtract the mean of the quiet scans at the same place in the modulations around."""
    size = smoothed.size
    weight = quiet.astype(np.float32)
    value = smoothed.astype(np.float32)
    value *= weight
    for start in range(0, size, 4096):
        stop = min(start + 4096, size)
        total, count = np.zeros(stop - start, np.float32), np.zeros(stop - start, np.float32)
        for m in range(-reach, reach + 1):
            shift = round(m * period_scans)
            first, last = max(start, -shift), min(stop, size - shift)
            if m != 0 and first < last:
                totals, counts = total[first - start :], count[first - start :]
                values, weights = value[first + shift :], weight[first + shift :]
                for i in range(last - first):
                    totals[i] += values[i]
                    counts[i] += weights[i]
        for i in range(stop - start):
            # The added count keeps a few noisy scans from setting the baseline.
            corrected[start + i] -= total[i] / (count[i] + 1)
