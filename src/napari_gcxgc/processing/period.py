"""The modulation period of a run, and what the user is told of it."""

import warnings
from collections.abc import Sequence

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.zones import Zone, covering_error, parse_zones
from napari_gcxgc.processing.period_change import Part, change_note, period_parts
from napari_gcxgc.processing.period_search import (
    SHORTEST_SEARCHED_SCANS,
    search_period,
)
from napari_gcxgc.processing.period_search import PeriodEstimate as PeriodEstimate

MIN_SCANS_PER_PERIOD = 4


def estimate_period(run: Run, exclude: Sequence[str] = ()) -> float:
    """Estimate the modulation period from the signal. Warns if it is weak, or changes.

    Parameters
    ----------
    run : Run
        The run.
    exclude : sequence of str, default ()
        Exclusion zones, as for `fold`. Their signal is not used.

    Returns
    -------
    float
        The period in seconds. If it changes during the run, that of the longest part.

    Raises
    ------
    GcxgcError
        If the run does not seem to be modulated.

    Examples
    --------
    >>> gc.estimate_period(gc.read(gc.sample_path()))
    4.0
    """
    estimate = period_estimate(run, exclude)
    if estimate.period_s is None:
        raise GcxgcError(f"{run.name}: {estimate.message}")
    if estimate.is_weak:
        warn_of(run, estimate.message)
    return estimate.period_s


def warn_of(run: Run, note: str) -> None:
    """Warn from this one place, so that Python shows once what folding and detection both find."""
    warnings.warn(f"{run.name}: {note}", GcxgcWarning, stacklevel=1)


def period_estimate(run: Run, exclude: Sequence[str] = ()) -> PeriodEstimate:
    """Estimate the period, and say how far it can be trusted."""
    if run.stated_period_s is not None:
        period_s = run.stated_period_s
        return PeriodEstimate(period_s, False, f"The file gives a period of {period_s:.6g} s.")
    if run.times.size < SHORTEST_SEARCHED_SCANS:
        return search_period(run.signal, 1.0)
    zones = parse_zones(exclude)
    estimate = search_period(_without_zones(run, zones)[0], run.clock.interval_s)
    if estimate.period_s is not None:
        parts = parts_by_period(run, zones, estimate.period_s)
        if len(parts) > 1:
            longest = max(parts, key=lambda part: part.end_s - part.start_s)
            return PeriodEstimate(longest.period_s, True, change_note(run, parts))
    return estimate


def parts_by_period(run: Run, zones: Sequence[Zone], assumed_s: float) -> list[Part]:
    """Return the `period_parts` of what the zones leave of a run."""
    return period_parts(*_without_zones(run, zones), run.clock.interval_s, assumed_s)


def _without_zones(run: Run, zones: Sequence[Zone]) -> tuple[Floats, float]:
    """Return the signal with the zones' minutes cut off or bridged, and the time of its start.

    A range in the second dimension means nothing before the period is known. Such a zone is
    left out at full height, unless that would take half of what remains.
    """
    signal, times_s = run.clock.on_grid(run.signal), run.clock.grid_s
    kept = np.ones(signal.size, dtype=bool)
    for zone in sorted(zones, key=lambda zone: zone.rt2_s is not None):
        minutes = times_s / 60
        rest = kept & ((minutes < zone.rt1_min[0]) | (minutes > zone.rt1_min[1]))
        if zone.rt2_s is None or rest.sum() > kept.sum() / 2:
            kept = rest
    if kept.all():
        return signal, float(times_s[0])
    scans = np.flatnonzero(kept)
    if scans.size < SHORTEST_SEARCHED_SCANS:
        raise covering_error(run.name, zones)
    bridged = np.interp(np.arange(scans[0], scans[-1] + 1), scans, signal[scans])
    return bridged, float(times_s[scans[0]])
