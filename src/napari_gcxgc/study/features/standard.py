"""Finding the feature that is a study's internal standard."""

import numpy as np

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.study.features.grouping import Tolerance
from napari_gcxgc.study.features.table import FeatureTable

_TYPED_TOLERANCES = 1.5


def find_standard(
    table: FeatureTable,
    place: tuple[float, ...],
    tolerance: Tolerance,
    period_s: float,
    phase_s: float,
    reference: str,
    struck_ids: list[int],
) -> int:
    """Return the id of the feature at (rt1_min, rt2_s): of several, the one most runs have."""
    rt1_min, rt2_s = place
    distance = table.distances(rt1_min * 60 + rt2_s, phase_s + rt2_s, tolerance, period_s)
    to_struck = distance[np.array(struck_ids, dtype=np.intp) - 1].min(initial=np.inf)
    distance[np.isnan(table.volumes).all(axis=1)] = np.inf  # Struck out, or merged into another.
    # A neighbour must not stand in for a standard that was struck out.
    near = np.flatnonzero(distance <= min(_TYPED_TOLERANCES, to_struck))
    if near.size:
        share = np.mean(table.is_detected[near], axis=1)
        if table.are_compounds:  # A trace may lie hidden under the standard.
            volumes = np.nanmean(table.volumes[near], axis=1)
            share += volumes / volumes.max()
        return int(near[np.argmin(distance[near] - share)]) + 1
    problem = (
        f"There is no internal standard at {rt1_min:g} min, {rt2_s:g} s in the retention times "
        f"of the reference, {reference}."
    )
    if to_struck <= _TYPED_TOLERANCES:
        problem += " The feature there was struck out."
    if len(table):
        nearest = [axis[distance.argmin()] for axis in table.retention_times(period_s, phase_s)]
        problem += f" The nearest feature is at {nearest[0]:.2f},{nearest[1]:.2f}."
    raise GcxgcError(problem)
