"""Recognising the solvent at the start of a run."""

import numpy as np
from scipy import ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.zones import Zone

_EARLY_SHARE_OF_RUN = 1 / 3
_LEAST_TIMES_LARGEST_COMPOUND = 10
_LEAST_SHARE_OF_LARGEST_COMPOUND = 0.05
# A further solvent holds this share of all that comes after it, and this many times as much as
# any compound does in so many modulations.
_FURTHER_SHARE, _FURTHER_TIMES_LARGEST, _COMPOUND_MODULATIONS = 0.5, 3.0, 5


def likely_solvent_front(chrom: Chromatogram) -> Zone | None:
    """Return the modulations of the solvents as an exclusion zone, if the run seems to have any.

    A solvent elutes in the first third of the run, and its modulations hold at least ten times
    as much signal as any later compound adds to one. Further ones may be far lower, and are known
    by their area. The zone reaches from the run's start to where the last tail falls below the
    largest compound, or to the valley before the first compound on it.
    """
    level = chrom.image.mean(axis=0)
    level[[0, -1]] = np.nanmean(chrom.image[:, [0, -1]], axis=0)
    level = np.nan_to_num(level - np.nanpercentile(level, 10))
    top, early = int(level.argmax()), _EARLY_SHARE_OF_RUN * level.size
    last_top = _last_top(level, top, 1 / _LEAST_TIMES_LARGEST_COMPOUND)
    if last_top >= early or level[top] <= 0 or not (end := _tail_end(level, last_top)):
        return None
    above = level - ndimage.grey_opening(level, int(early) + 1)
    while (top := end + int(_rise(level[end:]).argmax())) < early:
        last_top = _last_top(level, top, 1 / 2)
        further = _tail_end(level, last_top)
        if last_top >= early or not further or not _dwarfs(above[end:further], above[further:]):
            break
        end = further
    half_min = chrom.period_s / 120
    return Zone((0.0, round(float(chrom.rt1_min[end] - half_min), 3)))


def _last_top(level: Floats, top: int, share: float) -> int:
    """Return the last modulation that rises by a share of the top. A mixture has several tops."""
    return top + int(np.flatnonzero(_rise(level[top:]) > share * level[top]).max(initial=0))


def _tail_end(level: Floats, top: int) -> int | None:
    tail = level[top:]
    rise = _rise(tail)
    has_ended = (tail <= rise.max()) | (rise > _LEAST_SHARE_OF_LARGEST_COMPOUND * rise.max())
    end = top + int(tail[: has_ended.argmax() + 1].argmin())
    return end if has_ended.any() and end > top else None


def _dwarfs(own: Floats, later: Floats) -> bool:
    """Tell whether one stretch holds much of what is left, and far more than any later compound."""
    largest = np.convolve(later, np.ones(_COMPOUND_MODULATIONS)).max()
    return bool(own.sum() > max(_FURTHER_SHARE * later.sum(), _FURTHER_TIMES_LARGEST * largest))


def _rise(level: Floats) -> Floats:
    """Return how far each value lies above the lowest one before it."""
    return level - np.minimum.accumulate(level)
