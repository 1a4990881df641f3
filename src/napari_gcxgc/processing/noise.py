"""The noise of a trace: on the baseline, after smoothing, and how it grows with the signal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Bools, Floats

_SAMPLES_PER_BLOCK = 200
# The lower quartile of |x| for a standard normal x.
_QUARTILE_OF_MAGNITUDE = 0.3186


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations of the noise.

    Attributes
    ----------
    level
        On the baseline, for each scan.
    smoothed_share
        How much of it the smoothing leaves.
    variance_per_signal
        How much variance each unit of signal above the baseline adds, as in ion counting.
    """

    level: Floats
    smoothed_share: float
    variance_per_signal: float = 0.0


def noise_floor(signal: Floats) -> float:
    """Return the least noise to assume: one count, where most scans record none."""
    threes = signal[: signal.size // 3 * 3].reshape(-1, 3)[:: signal.size // 120_000 + 1]
    before, middle, after = threes.T
    steps = np.abs(middle - before)
    least = max(3e-7 * float(np.ptp(signal)), 1e-12 * float(np.abs(middle).max())) or 1.0
    lone = steps[(before == after) & (middle > before)]
    if lone.size >= 10 and (steps == 0).mean() > 0.1:
        return float(max(np.median(lone), np.percentile(steps[steps > 0], 10)))
    if np.median(steps) > least or (steps == 0).mean() < 0.01:
        return max(float(np.percentile(steps[steps > 0], 5)), 1e-3 * least)
    # No noise at all, as in a computed trace: ignore what the baseline fit itself leaves.
    return 100 * least


def rough_noise(signal: Floats, block: int, lag: int, floor: float) -> Floats:
    """Estimate the noise of each block from the smaller second differences, which no peak makes."""
    count = max(signal.size // block, 1)
    if signal.size <= 2 * lag:
        return np.full(count, floor)
    within = np.linspace(0, min(block, signal.size) - 1, min(block, _SAMPLES_PER_BLOCK)).astype(int)
    scans = np.clip(np.arange(count)[:, None] * block + within, lag, signal.size - lag - 1)
    bends = np.abs(signal[scans - lag] - 2 * signal[scans] + signal[scans + lag])
    spread = row_quantiles(bends, 0.25) / (_QUARTILE_OF_MAGNITUDE * np.sqrt(6))
    return np.maximum(ndimage.median_filter(spread, 5, mode="mirror"), floor)


def row_quantiles(values: Floats, share: float) -> Floats:
    """Return np.quantile of each row by sorting, which numpy does several times as quickly."""
    ordered = values.copy()
    ordered.sort()
    place = share * (values.shape[1] - 1)
    below, above = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
    return below + place % 1 * (above - below)


def measure_noise(
    corrected: Floats, smoothed: Floats, quiet: Bools, rough: Floats, block: int, floor: float
) -> Noise:
    """Measure the scatter of the quiet scans about the baseline, block by block."""
    shape = (rough.size, min(block, corrected.size))
    is_quiet, *traces = (
        values[: shape[0] * shape[1]].reshape(shape) for values in (quiet, corrected, smoothed)
    )
    count = np.count_nonzero(is_quiet, axis=1)
    raw, smooth = (np.einsum("ij,ij,ij->i", trace, trace, is_quiet) for trace in traces)
    enough = count >= 0.05 * shape[1]
    if not enough.any():
        return Noise(per_scan(rough, block, corrected.size), 1.0)
    spread = np.where(enough, np.sqrt(raw / np.maximum(count, 1)), rough)
    level = np.maximum(ndimage.median_filter(spread, 3, mode="mirror"), floor)
    share = np.median(np.sqrt((smooth[enough] + 1e-300) / (raw[enough] + 1e-300)))
    return Noise(per_scan(level, block, corrected.size), float(np.clip(share, 0.1, 1.0)))


def variance_per_signal(corrected: Floats, smoothed: Floats, level: Floats) -> float:
    """Estimate how the variance grows, from fourth differences on the lower parts of peaks."""
    scans = np.arange(2, smoothed.size - 2, smoothed.size // 50_000 + 1)
    snr = smoothed[scans] / level[scans]
    raised = scans[(snr > 8) & (snr < 300)]
    if raised.size < 50:
        return 0.0
    weights = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
    squares = (corrected[raised[:, None] + np.arange(-2, 3)] @ weights) ** 2
    median_of_chi_squared = 0.455
    excess = np.median((squares / median_of_chi_squared - level[raised] ** 2) / smoothed[raised])
    # Beyond this bound the differences show the shape of narrow peaks, not noise.
    return float(np.clip(excess, 0, np.median(level[raised])))


def per_scan(values: Floats, block: int, size: int) -> Floats:
    """Interpolate one value a block, taken at its middle, to one value a scan."""
    out = np.empty(size)
    first, last = block // 2, block // 2 + (values.size - 1) * block
    out[:first], out[last:] = values[0], values[-1]
    # As a product of matrices, because broadcasting over short blocks is slow.
    lines = np.column_stack([values[:-1], np.diff(values) / block])
    terms = np.array([np.ones(block), np.arange(block) + 0.5 * (1 - block % 2)])
    np.matmul(lines, terms, out=out[first:last].reshape(-1, block))
    return out
