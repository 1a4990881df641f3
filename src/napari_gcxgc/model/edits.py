"""Corrections to detected peaks, held so that they can be replayed on a new detection."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import times_at
from napari_gcxgc.model.region import Region

LEAST_REMAINING_SHARE = 0.1
"""What a peak whose apex was drawn round has outside stays a peak only from this share on."""
_POINTS_ON_LINE = 400


@dataclass(frozen=True)
class Anchor:
    """Names a peak by what outlasts its id.

    Attributes
    ----------
    apex_s
        Its apex, in seconds since injection.
    height
        Tells apart peaks with the same apex.
    sigma_s
        Its standard deviation in the second dimension: a broad top can move further.
    ions
        For a deconvolved peak, its strongest ions as (m/z, intensity).
    """

    apex_s: float
    height: float = 0.0
    sigma_s: float = 0.0
    ions: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Merge:
    """Make one peak of several."""

    anchors: tuple[Anchor, ...]


@dataclass(frozen=True)
class Split:
    """Cut a peak in two at a point given in seconds since injection.

    In dimension 1 the modulations after that of the point become the new peak. In dimension 2
    each modulation is cut at the point's second-dimension time.
    """

    anchor: Anchor
    at_s: float
    dimension: Literal[1, 2]


@dataclass(frozen=True)
class Add:
    """Integrate a peak that detection missed, near a time in seconds since injection.

    With `restores`, a peak that was deleted there comes back as it was. Projects of format 1
    integrated it anew.
    """

    at_s: float
    restores: bool = False


@dataclass(frozen=True)
class Draw:
    """Make one peak of the signal inside a region, taking it from the peaks that hold it."""

    region: Region


@dataclass(frozen=True)
class Line:
    """Two points as (rt1_min, rt2_s), and the phase of the map on which they were read."""

    ends: tuple[tuple[float, float], tuple[float, float]]
    phase_s: float = 0.0

    def times_s(self, period_s: float) -> Floats:
        """Return evenly spaced points of it, in seconds since injection."""
        rt1_min, rt2_s = np.linspace(*self.ends, _POINTS_ON_LINE).T
        return times_at(rt1_min, rt2_s, period_s, self.phase_s)


@dataclass(frozen=True)
class Cut:
    """Cut a peak in two along a line."""

    anchor: Anchor
    line: Line


@dataclass(frozen=True)
class Delete:
    """Remove peaks."""

    anchors: tuple[Anchor, ...]


Correction = Merge | Split | Add | Delete | Draw | Cut


@dataclass(frozen=True)
class OnCompounds:
    """A correction to the table of compounds. On the peaks of that place it would mean another."""

    correction: Correction


Edit = Correction | OnCompounds
