"""How wide the peaks of a run typically are. Every automatic setting follows from this."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.processing.sampling import Sampling

FWHM_PER_SIGMA = 2.355
NARROWEST_SIGMA_SCANS = 0.7
"""No peak is taken to be narrower, since sampling hides what is."""

# Peaks are measured from the first of these S/N that so many reach.
_LEAST_SNRS, _FEWEST_PEAKS = (15, 6), 3
# Without any, σ is this share of the period, and at least this many scans.
_GUESSED_SHARE, _GUESSED_SCANS = 1 / 150, 1.5
# The means of these quantiles are the typical and the broad width. Unlike one, they do not jump.
_TYPICAL_QUANTILES, _BROAD_QUANTILES = np.linspace(0.3, 0.7, 9), np.linspace(0.85, 0.95, 5)
# What has not fallen to half within this many modulations is a streak.
_LONGEST_MODULATIONS = 25


@dataclass(frozen=True)
class Widths:
    """Standard deviations of a typical and of a broad peak."""

    sigma2_scans: float
    broad_sigma2_scans: float
    sigma1_modulations: float


def measure_widths(signal: Floats, sampling: Sampling, noise: float) -> Widths:
    """Measure the tallest peak of every quarter of a modulation, where it stands out."""
    period_scans = sampling.period
    edges = np.unique(sampling.edges(int(np.clip(period_scans // 12, 1, 4))))
    heights, across, steep_side, along = _half_widths(signal, period_scans, edges)
    for least_snr in _LEAST_SNRS:
        clear = (heights > least_snr * noise) & (across > 0)
        if clear.sum() >= _FEWEST_PEAKS:
            break
    if not clear.any():
        sigma = max(_GUESSED_SHARE * period_scans, _GUESSED_SCANS)
        return Widths(sigma, sigma, 1.0)
    # Bleed has no width in the first dimension, and should not speak for the peaks.
    compact = clear & (along > 0)
    sigma1 = np.median(along[compact]) / FWHM_PER_SIGMA if compact.any() else 1.0
    chosen = compact if compact.sum() >= _FEWEST_PEAKS else clear
    # The steeper side of a peak holds neither its tail nor a fused neighbour.
    typical = 2 * np.quantile(steep_side[chosen], _TYPICAL_QUANTILES).mean() / FWHM_PER_SIGMA
    broad = np.quantile(across[chosen], _BROAD_QUANTILES).mean() / FWHM_PER_SIGMA
    return Widths(
        max(float(typical), NARROWEST_SIGMA_SCANS), max(float(broad), 1.0), max(float(sigma1), 0.5)
    )


def _half_widths(signal: Floats, period_scans: float, edges: Ints) -> tuple[Floats, ...]:
    """Measure each block's top at half its height, leaving out those where that fails.

    Returns the height, the full width and the narrower half width in scans, and the full width
    in modulations, which is 0 if the peak does not end.
    """
    block, top = int(np.diff(edges).max()), edges[:-1].copy()
    _find_tops(signal, edges, top)
    first, last = np.maximum(top - 2 * block, 0), np.minimum(top + 2 * block, signal.size - 1)
    base = np.maximum(_least(signal, first, top), _least(signal, top, last))
    half = (signal[top] + base) / 2
    left, right = top.copy(), top.copy()
    _fall_to(signal, half, first, -1, left)
    _fall_to(signal, half, last, 1, right)
    falls = (signal[left] <= half) & (signal[right] <= half) & (signal[top] > half)
    top, left, right, base, half = top[falls], left[falls], right[falls], base[falls], half[falls]
    front = top - left - (half - signal[left]) / (signal[left + 1] - signal[left])
    back = right - top - (half - signal[right]) / (signal[right - 1] - signal[right])
    across = front + back
    # The top scan may lie half a scan from the true apex.
    steep_side = np.minimum(np.minimum(front, back) + 0.5, across / 2)
    slack = (across / 2).astype(np.int64) + 1
    earlier, later = np.zeros((2, top.size))
    _follow_ridges(signal, top, -round(period_scans), slack, half, earlier)
    _follow_ridges(signal, top, round(period_scans), slack, half, later)
    along = np.where((earlier > 0) & (later > 0), earlier + later, 0.0)
    return signal[top] - base, across, steep_side, along


def _least(signal: Floats, first: Ints, last: Ints) -> Floats:
    """Return the minimum from each first to each last scan, both included."""
    before_last = np.minimum.reduceat(signal, np.column_stack([first, last]).ravel())[::2]
    return np.minimum(before_last, signal[last])


@kernel
def _find_tops(signal: Floats, edges: Ints, top: Ints) -> None:
    for block in range(top.size):
        highest = signal[top[block]]
        for scan in range(edges[block], edges[block + 1]):
            if signal[scan] > highest:
                top[block], highest = scan, signal[scan]


@kernel
def _fall_to(signal: Floats, half: Floats, limit: Ints, step: int, scan: Ints) -> None:
    """Move each `scan` from its top until the signal is down to `half`, or above that top."""
    for p in range(scan.size):
        height = signal[scan[p]]
        while scan[p] != limit[p] and half[p] < signal[scan[p]] <= height:
            scan[p] += step


@kernel
def _follow_ridges(
    signal: Floats, top: Ints, step: int, slack: Ints, half: Floats, lengths: Floats
) -> None:
    """Follow each ridge from modulation to modulation. Set its length if it falls to `half`."""
    for p in range(top.size):
        position, previous = top[p], signal[top[p]]
        for count in range(_LONGEST_MODULATIONS):
            first = position = position + step - slack[p]
            if first < 0 or first + 2 * slack[p] >= signal.size:
                break
            for scan in range(first + 1, first + 2 * slack[p] + 1):
                if signal[scan] > signal[position]:
                    position = scan
            if signal[position] <= half[p]:
                lengths[p] = count + (previous - half[p]) / (previous - signal[position])
                break
            if signal[position] > 3 * signal[top[p]] - 2 * half[p]:
                break
            previous = signal[position]
