"""How wide the peaks of a run typically are. Every automatic setting follows from this."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from napari_gcxgc.model.arrays import Floats

FWHM_PER_SIGMA = 2.355


@dataclass(frozen=True)
class Widths:
    """Standard deviations of a typical and of a broad peak."""

    sigma2_scans: float
    broad_sigma2_scans: float
    broad_sigma1_modulations: float


def measure_widths(signal: Floats, period_scans: float, noise: float) -> Widths:
    """Measure the tallest peak of every quarter of a modulation, where it stands out."""
    measured = _half_widths(signal, period_scans, max(round(period_scans / 4), 12))
    heights, across, steep_side, along = measured.T
    for least_snr in (15, 6):
        clear = (heights > least_snr * noise) & (across > 0)
        if clear.sum() >= 3:
            break
    if not clear.any():
        sigma = max(period_scans / 150, 1.5)
        return Widths(sigma, sigma, 1.0)
    # Bleed has no width in the first dimension, and should not speak for the peaks.
    compact = clear & (along > 0)
    sigma1 = np.percentile(along[compact], 85) / FWHM_PER_SIGMA if compact.any() else 1.0
    chosen = compact if compact.sum() >= 3 else clear
    # The steeper side of a peak holds neither its tail nor a fused neighbour.
    typical = 2 * np.median(steep_side[chosen]) / FWHM_PER_SIGMA
    broad = np.percentile(across[chosen], 90) / FWHM_PER_SIGMA
    return Widths(max(float(typical), 0.7), max(float(broad), 1.0), max(float(sigma1), 0.5))


@njit(cache=True, nogil=True)
def _half_widths(signal: Floats, period_scans: float, block: int) -> Floats:
    """Measure each block's top at half its height; 0 where that fails.

    The columns are the height, the full width and the narrower half width in scans, and the
    full width in modulations.
    """
    measured = np.zeros((signal.size // block, 4))
    for row in range(len(measured)):
        top = row * block + int(signal[row * block : (row + 1) * block].argmax())
        first, last = max(top - 2 * block, 0), min(top + 2 * block, signal.size - 1)
        base = max(signal[first : top + 1].min(), signal[top : last + 1].min())
        half = (signal[top] + base) / 2
        left = right = top
        while left > first and half < signal[left] <= signal[top]:
            left -= 1
        while right < last and half < signal[right] <= signal[top]:
            right += 1
        if signal[left] > half or signal[right] > half or signal[top] <= base:
            continue
        front = top - left - (half - signal[left]) / (signal[left + 1] - signal[left])
        back = right - top - (half - signal[right]) / (signal[right - 1] - signal[right])
        across = front + back
        # The top scan may lie half a scan from the true apex.
        measured[row, 2] = min(min(front, back) + 0.5, across / 2)
        measured[row, 0], measured[row, 1] = signal[top] - base, across
        earlier = _half_length(signal, top, -period_scans, int(across / 2) + 1, half)
        later = _half_length(signal, top, period_scans, int(across / 2) + 1, half)
        if earlier > 0 and later > 0:
            measured[row, 3] = earlier + later
    return measured


@njit(cache=True, nogil=True)
def _half_length(signal: Floats, top: int, step: float, slack: int, half: float) -> float:
    """Follow a ridge from modulation to modulation until it falls to `half`; else return 0."""
    position, previous = top, signal[top]
    for count in range(25):
        first = position + round(step) - slack
        if first < 0 or first + 2 * slack >= signal.size:
            break
        position = first + int(signal[first : first + 2 * slack + 1].argmax())
        if signal[position] <= half:
            return float(count + (previous - half) / (previous - signal[position]))
        if signal[position] > 3 * signal[top] - 2 * half:
            break
        previous = signal[position]
    return 0.0
