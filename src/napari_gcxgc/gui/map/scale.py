"""The one mapping between retention times and napari's world."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.figures.marks import Range
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram

_WORLD_PER_MIN = 60.0


@dataclass(frozen=True)
class MapScale:
    """Places retention times in the world: the first to the right, the second upward.

    All runs in a viewer share one scale, so their maps lie on top of each other.
    """

    world_per_s: float = 100.0

    @classmethod
    def filling(cls, part: tuple[Range, Range], height_to_width: float) -> "MapScale":
        """Return the scale at which a part of the map has these proportions."""
        rt1_min, rt2_s = part
        return cls(float(height_to_width * np.ptp(rt1_min) * _WORLD_PER_MIN / np.ptp(rt2_s)))

    def to_world(self, rt1_min: ArrayLike, rt2_s: ArrayLike) -> Floats:
        """Return world coordinates, with (y, x) along a new last axis."""
        y, x = np.multiply(rt2_s, -self.world_per_s), np.multiply(rt1_min, _WORLD_PER_MIN)
        return np.stack(np.broadcast_arrays(y, x), axis=-1)

    def to_retention(self, world: ArrayLike) -> tuple[Floats, Floats]:
        """Return `rt1_min` and `rt2_s` of world coordinates that end in (y, x)."""
        points = np.asarray(world, dtype=np.float64)
        return points[..., -1] / _WORLD_PER_MIN, -points[..., -2] / self.world_per_s

    def placement(self, chrom: Chromatogram) -> dict[str, tuple[float, ...]]:
        """Return `scale` and `translate` for a layer that holds `upright(image)`."""
        row_s = chrom.period_s / chrom.rt2_s.size
        return {
            "scale": (row_s * self.world_per_s, chrom.period_s / 60 * _WORLD_PER_MIN),
            "translate": tuple(self.to_world(chrom.rt1_min[0], chrom.rt2_s[-1])),
        }


def upright(image: Floats) -> Floats:
    """Return a folded image with its last row on top, as napari draws rows downward."""
    return np.ascontiguousarray(image[::-1], dtype=np.float32)


def pixel_at(chrom: Chromatogram, rt1_min: float, rt2_s: float) -> tuple[int, int] | None:
    """Return the row and column of `chrom.image` at a point; None outside the map."""
    row = round(rt2_s / chrom.period_s * chrom.rt2_s.size)
    column = round((rt1_min - chrom.rt1_min[0]) * 60 / chrom.period_s)
    inside = 0 <= row < chrom.rt2_s.size and 0 <= column < chrom.rt1_min.size
    return (row, column) if inside else None
