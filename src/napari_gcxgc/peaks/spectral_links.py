"""Telling from their spectra whether two 1D peaks are one compound."""

from functools import lru_cache

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.peaks.one_dimensional import ScanPeaks

# Two halves of one spectrum must agree this well before it may forbid a merge.
_LEAST_SELF_MATCH = 0.7
# Spectra with this cosine, noise and all, are the same.
_SAME_COSINE = 0.99


def compare_spectra(
    run: Run, peaks: ScanPeaks, pairs: Ints, least_match: float, progress: Progress
) -> tuple[Bools, Bools]:
    """Tell which pairs of 1D peaks have spectra that may be alike, and which the very same.

    Each spectrum is measured twice, from alternate scans and against the background on either
    side. How well the two agree shows how much of a low cosine is only noise.
    """
    clock = run.clock
    positions = np.stack([peaks.start, np.rint(peaks.apex).astype(int), peaks.end], axis=1)
    scans = np.searchsorted(clock.scan_times_s, clock.grid_s[positions] - clock.interval_s / 2)
    scans = np.minimum(scans, run.times.size - 1)

    @lru_cache(maxsize=256)
    def measured(peak: int) -> tuple[Floats | None, Floats | None]:
        """Return the spectrum above the ends, and that above the lower end with a length of 1."""
        start, apex, end = scans[peak]
        reach = max(round(peaks.sigma[peak]), 1)
        first, last = max(apex - reach, start + 1), min(apex + reach, end - 1)
        if last <= first:
            return None, None
        block = run.spectra(start, end + 1)
        top = block[first - start : last - start + 1]
        one, other = top[::2].mean(axis=0) - block[0], top[1::2].mean(axis=0) - block[-1]
        whole = top.mean(axis=0) - np.minimum(block[0], block[-1])
        whole, shared = whole / (np.linalg.norm(whole) or 1), one @ other
        if shared <= _LEAST_SELF_MATCH * np.sqrt((one @ one) * (other @ other)):
            return None, whole
        return (one + other) / (2 * np.sqrt(shared)), whole

    agree, are_same = np.ones(len(pairs), dtype=bool), np.zeros(len(pairs), dtype=bool)
    for link, (a, b) in enumerate(pairs.tolist()):
        if link % 200 == 0:
            progress(link / agree.size, "Comparing spectra")
        (earlier, whole_earlier), (later, whole_later) = measured(a), measured(b)
        if earlier is not None and later is not None:
            agree[link] = earlier @ later >= least_match
        if whole_earlier is not None and whole_later is not None:
            are_same[link] = whole_earlier @ whole_later >= _SAME_COSINE
    return agree, are_same
