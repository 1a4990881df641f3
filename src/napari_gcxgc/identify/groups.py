"""Group-type analysis: the summed volume inside named polygons."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_gcxgc.model.annotations import Group
from napari_gcxgc.model.arrays import Bools
from napari_gcxgc.model.peaks import Peaks

UNGROUPED = "(in no group)"


def group_members(peaks: Peaks, groups: Sequence[Group]) -> dict[str, Bools]:
    """Tell for each group's name which peaks have their apex inside it."""
    inside: dict[str, Bools] = {}
    for group in groups:
        held = group.region.contains(peaks.apex_s, peaks.period_s, peaks.phase_s)
        inside[group.name] = held | inside.get(group.name, False)
    return inside


def group_table(peaks: Peaks, groups: Sequence[Group]) -> pd.DataFrame:
    """Return one row a group, and a last one for the peaks in none.

    `share_percent` is of the volume of all peaks. `n_shared` counts the peaks that another
    group holds too; where there are any, the shares add up to more than 100.
    """
    volume = peaks.volumes
    inside = group_members(peaks, groups)
    n_groups = sum(inside.values(), np.zeros(len(peaks), dtype=int))
    rows = [*inside.items(), *([(UNGROUPED, n_groups == 0)] if groups else [])]
    volumes = np.array([volume[held].sum() for _, held in rows], dtype=np.float64)
    return pd.DataFrame(
        {
            "group": pd.Series([name for name, _ in rows], dtype=object),
            "n_peaks": np.array([held.sum() for _, held in rows], dtype=int),
            "volume": volumes,
            "share_percent": 100 * volumes / (volume.sum() or np.nan),
            "n_shared": np.array([(n_groups[held] > 1).sum() for _, held in rows], dtype=int),
        }
    )
