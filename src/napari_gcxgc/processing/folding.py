"""Folding a run into a chromatogram."""

import math
from collections.abc import Sequence

import numpy as np

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.zones import covering_error, parse_zones
from napari_gcxgc.processing.period import MIN_SCANS_PER_PERIOD, estimate_period

# A period may pass its limits by this share, since a typed one is rounded.
_ROUNDING_SHARE = 0.001


def fold(
    run: Run, period: float | None = None, phase: float = 0.0, exclude: Sequence[str] = ()
) -> Chromatogram:
    """Fold a run by time.

    Parameters
    ----------
    run : Run
        The run, from `read` or made of your own arrays.
    period : float, optional
        The modulation period in seconds. None estimates it.
    phase : float, default 0.0
        Seconds after injection at which a modulation starts.
    exclude : sequence of str, default ()
        Exclusion zones, each "RT1:RT1" or "RT1:RT1,RT2:RT2" in minutes and seconds.

    Returns
    -------
    Chromatogram
        `image` has one row for each of `rt2_s` and one column for each of `rt1_min`, and `ion(mz)`
        gives an ion's image.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()), period=4.0, exclude=["0:10.5"])
    >>> chrom.image.shape == (chrom.rt2_s.size, chrom.rt1_min.size)
    True
    """
    zones = parse_zones(exclude)
    period_s = estimate_period(run, exclude) if period is None else float(period)
    interval_s = run.clock.interval_s
    shortest_s = MIN_SCANS_PER_PERIOD * interval_s
    longest_s = (run.times[-1] - run.times[0] + interval_s) / 2
    if shortest_s > longest_s:
        raise GcxgcError(f"{run.name}: has only {run.times.size} scans, too few to fold.")
    if not shortest_s * (1 - _ROUNDING_SHARE) <= period_s <= longest_s * (1 + _ROUNDING_SHARE):
        raise GcxgcError(
            f"{run.name}: a period of {period_s:g} s is impossible. It must lie between "
            f"{shortest_s:.3g} s ({MIN_SCANS_PER_PERIOD} scans) and {longest_s:.5g} s "
            "(half the run)."
        )
    if not math.isfinite(phase) or abs(phase) > 1e7:
        raise GcxgcError(f"{run.name}: a phase of {phase:g} s is impossible.")
    chrom = Chromatogram(run, period_s, float(phase), zones)
    if zones and np.count_nonzero(~chrom.excluded) * interval_s < period_s:
        raise covering_error(run.name, zones)
    return chrom
