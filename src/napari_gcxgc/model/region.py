"""A part of the map, anchored in acquisition time."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.errors import GcxgcError

ELLIPSE_CORNERS = 72
# A triangle of this share of a shape's box is rounding.
_ON_LINE = 1e-9


@dataclass(frozen=True)
class Region:
    """A rectangle, ellipse or polygon on the map.

    Attributes
    ----------
    vertices : tuple of (float, float)
        The corners, in minutes and seconds. Seconds below 0 or above the period continue across
        the fold's edge. An ellipse is held as a polygon.
    kind : {"rectangle", "ellipse", "polygon"}, default "polygon"
        The kind of shape that the corners describe.
    phase_s : float, optional
        The phase of the map on which the corners were read. With it the region means the
        same scans under any other phase. None takes the phase of the map it is used on.

    Examples
    --------
    >>> gc.Region(((10.0, 1.0), (11.0, 1.0), (10.5, 2.0))).kind
    'polygon'
    """

    vertices: tuple[tuple[float, float], ...]
    kind: Literal["rectangle", "ellipse", "polygon"] = "polygon"
    phase_s: float | None = None

    def __post_init__(self) -> None:
        corners = tuple((float(rt1), float(rt2)) for rt1, rt2 in self.vertices)
        if len(corners) < 3 or not np.isfinite(corners).all():
            raise GcxgcError("A region needs at least three corners, each two finite numbers.")
        object.__setattr__(self, "vertices", corners)

    @classmethod
    def rectangle(
        cls, rt1_min: tuple[float, float], rt2_s: tuple[float, float], phase_s: float | None = None
    ) -> "Region":
        """Make a rectangle.

        Parameters
        ----------
        rt1_min, rt2_s : tuple of two floats
            Its edges, in minutes and in seconds.
        phase_s : float, optional
            The phase of the map on which they were read, in seconds.

        Returns
        -------
        Region
            The rectangle.

        Examples
        --------
        >>> gc.Region.rectangle((14.6, 15.1), (2.4, 2.9)).vertices[0]
        (14.6, 2.4)
        """
        (left, right), (low, high) = sorted(rt1_min), sorted(rt2_s)
        return cls(((left, low), (right, low), (right, high), (left, high)), "rectangle", phase_s)

    @classmethod
    def ellipse(
        cls, rt1_min: tuple[float, float], rt2_s: tuple[float, float], phase_s: float | None = None
    ) -> "Region":
        """Make the ellipse that fills a rectangle.

        Parameters
        ----------
        rt1_min, rt2_s : tuple of two floats
            The rectangle's edges, in minutes and in seconds.
        phase_s : float, optional
            The phase of the map on which they were read, in seconds.

        Returns
        -------
        Region
            The ellipse.

        Examples
        --------
        >>> gc.Region.ellipse((14.6, 15.1), (2.4, 2.9)).kind
        'ellipse'
        """
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_CORNERS, endpoint=False)
        rt1 = np.mean(rt1_min) + np.ptp(rt1_min) / 2 * np.cos(angle)
        rt2 = np.mean(rt2_s) + np.ptp(rt2_s) / 2 * np.sin(angle)
        return cls(tuple(zip(rt1, rt2, strict=True)), "ellipse", phase_s)

    @property
    def crosses_itself(self) -> bool:
        """Whether edges cross, so that a part that is circled twice counts as outside."""
        start = np.array(self.vertices)
        edge = np.roll(start, -1, axis=0) - start
        offset = start[None] - start[:, None]
        # The side of each edge's line on which each corner lies. Touching is no crossing.
        side = edge[:, None, 0] * offset[..., 1] - edge[:, None, 1] * offset[..., 0]
        side[np.abs(side) <= _ON_LINE * np.prod(np.ptp(start, axis=0))] = 0
        straddles = side * np.roll(side, -1, axis=1) < 0
        return bool((straddles & straddles.T).any())

    def at_phase(self, phase_s: float) -> "Region":
        """Return the same scans, with corners as they lie on a map of another phase."""
        shift_s = 0.0 if self.phase_s is None else phase_s - self.phase_s
        moved = tuple((rt1 + shift_s / 60, rt2 - shift_s) for rt1, rt2 in self.vertices)
        return replace(self, vertices=moved, phase_s=phase_s)

    def windows_s(self, period_s: float, phase_s: float) -> Floats:
        """Return the start and end, in seconds since injection, of each stretch inside.

        There is one row for each modulation, or more where a polygon is concave.
        """
        corners = np.array(self.at_phase(phase_s).vertices)
        column, rt2_s = (corners[:, 0] * 60 - phase_s) / period_s, corners[:, 1]
        next_column, next_rt2_s = np.roll(column, -1), np.roll(rt2_s, -1)
        low, high, slack = column.min(), column.max(), 1e-6
        modulations = np.arange(np.ceil(low - slack), np.floor(high + slack) + 1)
        # A modulation on the outline counts as inside, so cut just within it.
        cuts = np.minimum(np.maximum(modulations, low + slack), high - slack)
        row, edge = np.nonzero((column <= cuts[:, None]) != (next_column <= cuts[:, None]))
        along = (cuts[row] - column[edge]) / (next_column - column)[edge]
        ends_s = rt2_s[edge] + along * (next_rt2_s - rt2_s)[edge]
        times_s = phase_s + modulations[row] * period_s + ends_s
        stacked = times_s[np.lexsort((ends_s, row))].reshape(-1, 2)
        return stacked[np.argsort(stacked[:, 0], kind="stable")]

    def contains(self, times_s: ArrayLike, period_s: float, phase_s: float) -> Bools:
        """Tell which times, in seconds since injection, lie inside."""
        starts_s, ends_s = self.windows_s(period_s, phase_s).T
        times = np.asarray(times_s, dtype=np.float64)
        slack_s = 1e-6
        opened = np.searchsorted(starts_s - slack_s, times, side="right")
        return opened > np.searchsorted(np.sort(ends_s) + slack_s, times, side="left")
