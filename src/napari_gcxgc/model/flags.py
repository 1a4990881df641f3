"""Reasons to look twice at a volume."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints

# A flag matters if it puts this share of the run's summed volume at stake. In that sum no peak
# counts for more than this quantile of the volumes, or a solvent would make specks of all others.
_MATTERING_SHARE, _LARGEST_COUNTED = 0.005, 0.95


class Flag(IntFlag):
    """The entries of the `flags` column. Files store the values, so they never change."""

    SATURATED = 1
    OVERLOADED = 2
    ON_BACKGROUND = 4
    CUT = 8
    OVERLAPPED = 16
    FAILED_RATIO = 32
    OUTSIDE_THE_RUN = 64
    MISSED_MODULATION = 128
    BREAKTHROUGH = 256
    UNCORRECTED_DRIFT = 512
    UNUSUAL_INTERNAL_STANDARD = 1024
    WRONG_PERIOD = 2048
    PEAK_NEARBY = 4096


# What these flags cost is in `volume_sd`. Under the others, the whole volume is at stake.
_IN_VOLUME_SD = Flag.OVERLOADED | Flag.ON_BACKGROUND | Flag.OVERLAPPED


def flag_words(flags: int) -> str:
    """Return flags as the table shows them, such as "saturated; on background"."""
    return "; ".join(str(flag.name).lower().replace("_", " ") for flag in Flag(int(flags)))


def matters(at_stake: Floats, volume: Floats) -> Bools:
    """Tell which parts of a run's volumes are a notable share of their sum."""
    largest = np.quantile(volume, _LARGEST_COUNTED) if volume.size else 0.0
    return at_stake > _MATTERING_SHARE * max(np.minimum(volume, largest).sum(), 0)


def flag_ranks(flags: Ints, volume: Floats, volume_sd: Floats) -> Floats:
    """Number the flagged peaks that matter from 1, by the volume at stake. The others get NaN."""
    ranks = np.full(flags.size, np.nan)
    if flags.any():
        is_whole = (flags & ~int(_IN_VOLUME_SD)) > 0
        at_stake = np.where(is_whole, volume, np.fmin(2 * volume_sd, volume)) * (flags > 0)
        count = np.count_nonzero(matters(at_stake, volume))
        ranks[np.argsort(-at_stake, kind="stable")[:count]] = np.arange(1, count + 1)
    return ranks


@dataclass(frozen=True)
class Fault:
    """A stretch, in seconds since injection, in which the modulator failed as `flag` says."""

    flag: int
    start_s: float
    end_s: float


def fault_flags(faults: Iterable[Fault], start_s: Floats, end_s: Floats) -> Ints:
    """Return for each stretch of time the flags of the faults that it touches."""
    flags = np.zeros(start_s.size, dtype=np.int64)
    for fault in faults:
        flags[(start_s <= fault.end_s) & (end_s >= fault.start_s)] |= fault.flag
    return flags


@dataclass(frozen=True)
class FitQuality:
    """What deconvolution knows of a compound's volume: its deviation as a share, and `Flag`s."""

    relative_sd: float
    flags: int = 0
