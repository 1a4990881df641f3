"""The baseline of FastChrom (Johnsen et al.): straight bridges under the peaks."""

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats

# A stretch holds a peak if it scatters this many times as much as the noise.
_THRESHOLD_DEVIATIONS = 2.0


def fastchrom_baseline(signal: Floats, level: Floats, window: int, least_below: int) -> Floats:
    """Bridge the stretches whose moving standard deviation exceeds the noise.

    A bridge is anchored again at the lowest point wherever `least_below` scans in a row lie
    under it. Between peaks the baseline is the moving mean, where the paper takes the signal
    itself, so that the noise can still be measured.
    """
    centred = signal - np.median(signal)
    mean = ndimage.uniform_filter1d(centred, window)
    padded = np.pad(centred, (window // 2, (window - 1) // 2), mode="edge")
    # Summing each window anew avoids the rounding that a giant peak leaves in a running sum.
    variance = sum((padded[k : k + signal.size] - mean) ** 2 for k in range(window)) / window
    in_peak = ndimage.maximum_filter1d(variance > (_THRESHOLD_DEVIATIONS * level) ** 2, window)
    baseline = mean + np.median(signal)
    edges = np.flatnonzero(np.diff(in_peak, prepend=False, append=False)).reshape(-1, 2)
    bridges = [(max(start - 1, 0), min(stop, signal.size - 1)) for start, stop in edges]
    while bridges:
        first, last = bridges.pop()
        span = slice(first, last + 1)
        baseline[span] = np.linspace(baseline[first], baseline[last], last - first + 1)
        gap = (signal[span] - baseline[span])[1:-1]
        below = gap < -level[span][1:-1]
        if gap.size and ndimage.minimum_filter1d(below, least_below, mode="constant").any():
            anchor = first + 1 + int(gap.argmin())
            baseline[anchor] = signal[anchor]
            bridges += [(first, anchor), (anchor, last)]
    return baseline
