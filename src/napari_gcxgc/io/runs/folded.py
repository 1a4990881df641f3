"""Matrices that were folded elsewhere, unfolded again into a run."""

import numpy as np

from napari_gcxgc.io.runs.recording import SECONDS_IN, Recording
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.run import Run

_LEAST_SIDE = 4


def without_axes(matrix: Floats, recording: Recording) -> Run:
    """Unfold a bare matrix by the orientation, period or rate, and start in the settings."""
    settings, (rows, columns) = recording.settings, matrix.shape
    recording.require(
        f"is a folded matrix of {rows} rows and {columns} columns, without times",
        "orientation",
        *([] if settings.rate_hz else ["matrix_period_s"]),
        "start_s",
    )
    modulations = matrix.T if settings.orientation == "columns" else matrix
    points = modulations.shape[1]
    period_s = settings.matrix_period_s or points / (settings.rate_hz or 1)
    if settings.rate_hz and abs(settings.rate_hz * period_s - points) > 0.5:
        raise GcxgcError(
            f"has {points} points a modulation, which is not {period_s:g} s at "
            f"{settings.rate_hz:g} Hz. Check the orientation."
        )
    times_s = recording.even_times(matrix.size, points / period_s)
    return _unfolded(times_s, modulations, period_s, recording)


def with_axes(matrix: Floats, down: Floats, across: Floats, recording: Recording) -> Run | None:
    """Unfold a matrix with both retention axes; None if the axes are something else.

    They are retention axes if one starts near zero and spans one step of the other.
    """
    if min(matrix.shape) < _LEAST_SIDE:
        return None
    for first, second, modulations in ((across, down, matrix.T), (down, across, matrix)):
        if not all(
            np.abs(axis).max() < 1e9 and (np.diff(axis) > 0).all() for axis in (first, second)
        ):
            continue
        step = np.polyfit(np.arange(first.size), first, 1)[0]
        span = np.ptp(second) * second.size / (second.size - 1)
        if abs(second[0]) > span / 2:
            continue
        for ratio, first_unit in ((60, "min"), (1, None), (1000, "s"), (60_000, "min")):
            if abs(span / (ratio * step) - 1) < 0.002 + 1.1 / second.size:
                scale = SECONDS_IN[recording.time_unit(first, first_unit)]
                start_s, period_s = first[0] * scale, step * scale
                offset_s = second[0] * period_s / (ratio * step)
                times_s = start_s + offset_s + np.arange(matrix.size) * period_s / second.size
                return _unfolded(times_s, modulations, float(period_s), recording)
    return None


def looks_folded(matrix: Floats) -> bool:
    """Tell a folded run from a picture: it is oblong, and mostly baseline under a few peaks."""
    stride = max(1, max(matrix.shape) // 1000)
    values = np.asarray(matrix[::stride, ::stride], dtype=np.float64)
    values = values[np.abs(values) < 1e30]
    if matrix.shape[0] == matrix.shape[1] or not values.size:
        return False
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.999])
    return bool(high - middle > 5 * (middle - low)) and np.unique(values).size > 256


def _unfolded(times_s: Floats, modulations: Floats, period_s: float, recording: Recording) -> Run:
    recording.metadata["format"] += ", folded"
    signal = np.asarray(modulations, dtype=np.float64).ravel()
    # Partial first and last modulations are padded with NaN.
    recorded = np.flatnonzero(~np.isnan(signal))
    kept = slice(recorded[0], recorded[-1] + 1) if recorded.size else slice(None)
    return recording.finish(times_s[kept], signal[kept], stated_period_s=period_s)
