"""Reasons to look twice at a volume."""

from dataclasses import dataclass
from enum import IntFlag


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


def flag_words(flags: int) -> str:
    """Return flags as the table shows them, such as "saturated; on background"."""
    return "; ".join(str(flag.name).lower().replace("_", " ") for flag in Flag(int(flags)))


@dataclass(frozen=True)
class FitQuality:
    """What deconvolution knows of a compound's volume: its deviation as a share, and `Flag`s."""

    relative_sd: float
    flags: int = 0
