"""Retention indices from a ladder of standards."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.run import Run

# Between the ends of a ladder and a run. Seconds that are taken for minutes make it about 60.
_MOST_TIME_RATIO = 20
# A table gives the standards' own times rounded to a few digits.
_ROUNDING_MIN = 0.005


def retention_indices(rt1_min: Floats, ladder: Ladder) -> tuple[Floats, Bools]:
    """Return the index of each time, linear between standards, and whether it lies outside them.

    Outside, the nearest interval is continued. With fewer than two standards all are NaN.
    """
    times_min = np.asarray(rt1_min, dtype=np.float64)
    if not ladder.is_usable:
        return np.full(times_min.shape, np.nan), np.zeros(times_min.shape, dtype=bool)
    rungs_min, indices = np.array(ladder.rt1_min), np.array(ladder.indices)
    low = np.clip(np.searchsorted(rungs_min, times_min) - 1, 0, rungs_min.size - 2)
    slope = (np.diff(indices) / np.diff(rungs_min))[low]
    outside = (times_min < rungs_min[0] - _ROUNDING_MIN) | (
        times_min > rungs_min[-1] + _ROUNDING_MIN
    )
    return indices[low] + slope * (times_min - rungs_min[low]), outside


def peak_indices(peaks: Peaks, ladder: Ladder) -> tuple[Floats, Bools]:
    """Return `retention_indices` for each peak, whatever the phase of the map."""
    return retention_indices(_times_min(peaks, ladder), ladder)


def index_columns(indices: tuple[Floats, Bools], ladder: Ladder) -> dict[str, Any]:
    """Return the columns of a table for `retention_indices`, with the scale if it is unusual."""
    columns: dict[str, Any] = {"ri": indices[0], "ri_extrapolated": indices[1]}
    return columns if ladder.scale == "alkanes" else columns | {"ri_scale": ladder.scale}


def require_ladder_in(run: Run, ladder: Ladder | None) -> None:
    """Refuse a ladder that has no time in common with a run, or is on another scale of time."""
    first_min, last_min = run.times[[0, -1]] / 60
    if ladder and ladder.is_usable:
        early_min, late_min = ladder.rt1_min[0], ladder.rt1_min[-1]
        is_to_scale = last_min / _MOST_TIME_RATIO < late_min < last_min * _MOST_TIME_RATIO
        if late_min < first_min or early_min > last_min or not is_to_scale:
            raise GcxgcError(
                f"{run.name}: the ladder ({early_min:.4g} to {late_min:.4g} min) does not lie in "
                f"the run ({first_min:.4g} to {last_min:.4g} min). Are its times in the unit that "
                "their heading states?"
            )


def _times_min(peaks: Peaks, ladder: Ladder) -> Floats:
    rt1_min, _ = retention_times(peaks.apex_s, peaks.period_s, ladder.phase_s)
    if ladder.interpolated and peaks.measures is not None and peaks.is_measured:
        return rt1_min + peaks.measures.centre_s / 60
    return rt1_min


def with_standard(ladder: Ladder, peaks: Peaks, peak_id: int, index: float) -> Ladder:
    """Return the ladder with a peak as the standard of this index, in place of any before."""
    if not ladder.indices:
        ladder = Ladder(phase_s=peaks.phase_s, interpolated=peaks.is_measured)
    rt1_min = _times_min(peaks, ladder)[np.searchsorted(peaks.ids, peak_id)]
    rungs = {**dict(zip(ladder.indices, ladder.rt1_min, strict=True)), index: float(rt1_min)}
    return replace(ladder, indices=tuple(rungs), rt1_min=tuple(rungs.values()))


def without_standard(ladder: Ladder, index: float) -> Ladder:
    """Return the ladder without the standard of this index."""
    rungs = {i: t for i, t in zip(ladder.indices, ladder.rt1_min, strict=True) if i != index}
    return replace(ladder, indices=tuple(rungs), rt1_min=tuple(rungs.values()))
