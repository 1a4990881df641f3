"""Whether runs were acquired alike, and what they share if they were not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from napari_gcxgc.model.messages import listed
from napari_gcxgc.registration.peak_list import PeakList, unit_spectra

MOST_PEAKS = 100
"""How many of a run's tallest peaks speak for its m/z range."""

# Volumes follow the scan interval, so this share is also their error.
_SAME_RATE = 0.02
# Runs end alike within these many modulations, or this share of their length.
_SAME_END_MODULATIONS, _SAME_END_SHARE = 3, 0.02
# Two clear peaks are one compound if they are this close in time and this alike.
_CLEAR_SNR, _NEAR_S, _LEAST_COSINE = 20, 30.0, 0.9
# An ion would have been recorded if it has this share of the base ion, and is this many times the
# weakest that was. One peak that lacks such an ion may have a neighbour in the other run.
_LEAST_ION_SHARE, _OVER_WEAKEST, _FEWEST_PEAKS = 0.03, 2.0, 2


@dataclass(frozen=True, eq=False)
class Acquisition:
    """How a run was recorded. `mz_range` is that of its ions, and None without mass spectra."""

    start_s: float
    end_s: float
    interval_s: float
    mz_range: tuple[float, float] | None
    peaks: PeakList


def shared_mz_range(runs: Mapping[str, Acquisition]) -> tuple[float, ...]:
    """Return the m/z range that all runs scanned, or nothing if none is seen to be narrower.

    Few files state their range, and a clean run has no ions at its ends. So a limit counts only
    where a run's compounds lack ions that they have in another run.
    """
    known = [(run.mz_range, _clear(run.peaks)) for run in runs.values() if run.mz_range]
    if len({limits for limits, _ in known}) < 2:
        return ()
    ends = np.array([limits for limits, _ in known])
    widest = (ends[:, 0].min(), ends[:, 1].max())
    shared = list(widest)
    for side, nearest in enumerate((min, max)):
        while narrower := [
            limits[side]
            for limits, own in known
            for beyond in [sorted((limits[side], shared[side]))]
            if (limits[side] - shared[side]) * (1 - 2 * side) > 0
            and any(_lacks_ions(own, limits, other, beyond) for _, other in known)
        ]:
            shared[side] = nearest(narrower)
    return () if tuple(shared) == widest else (float(shared[0]), float(shared[1]))


def mismatches(runs: Mapping[str, Acquisition], period_s: float) -> Iterator[str]:
    """Say what keeps the runs from being compared in full."""
    if shared := shared_mz_range(runs):
        yield (
            "The runs were scanned over different m/z ranges, so their total signals cannot be "
            f"compared. Give --mz-range {shared[0]:g},{shared[1]:g} to read what they share."
        )
    ranges = [run.mz_range for run in runs.values() if run.mz_range]
    if 0 < len(ranges) < len(runs):
        lacking = listed(name for name, run in runs.items() if not run.mz_range)
        yield f"The runs cannot be compared: {lacking} have no mass spectra, and the others do."
    elif ranges and max(low for low, _ in ranges) > min(high for _, high in ranges):
        yield "The runs cannot all be compared: some have no m/z in common."
    rates: dict[float, list[str]] = {}
    for name, run in runs.items():
        same = (hz for hz in rates if abs(hz * run.interval_s - 1) <= _SAME_RATE)
        rates.setdefault(next(same, 1 / run.interval_s), []).append(name)
    if len(rates) > 1:
        each = "; ".join(f"{hz:.3g} Hz in {listed(names, 3)}" for hz, names in rates.items())
        yield (
            f"The runs have different scan rates: {each}. The counts of a mass spectrometer change "
            "with its rate, so compare such runs only through an internal standard or normalised."
        )
    first_s, last_s = min(r.start_s for r in runs.values()), max(r.end_s for r in runs.values())
    slack_s = max(_SAME_END_MODULATIONS * period_s, _SAME_END_SHARE * (last_s - first_s))
    if short := {
        n: r for n, r in runs.items() if max(r.start_s - first_s, last_s - r.end_s) > slack_s
    }:
        start_s = max(r.start_s for r in short.values())
        end_s = min(r.end_s for r in short.values())
        yield (
            f"The runs differ in length: together they cover {first_s / 60:.1f} to "
            f"{last_s / 60:.1f} min, but with {listed(short)} they share only {start_s / 60:.1f} "
            f"to {end_s / 60:.1f} min. What lies outside a run is flagged."
        )


def _clear(peaks: PeakList) -> PeakList:
    return peaks.take(peaks.snr >= _CLEAR_SNR).strongest(MOST_PEAKS)


def _lacks_ions(
    own: PeakList, limits: tuple[float, float], other: PeakList, beyond: list[float]
) -> bool:
    """Tell whether a run's compounds have, in another run, strong ions `beyond` its `limits`."""
    is_inside = (limits[0] <= other.mz) & (other.mz <= limits[1])
    inside = other.intensity * is_inside
    lost = other.intensity * (~is_inside & (beyond[0] <= other.mz) & (other.mz <= beyond[1]))
    share = lost.max(axis=1, initial=0) / np.maximum(inside.max(axis=1, initial=0), 1e-30)
    if np.sum(share > _LEAST_ION_SHARE) < _FEWEST_PEAKS or not len(own):
        return False
    weakest = np.where(own.intensity > 0, own.intensity, np.inf).min(axis=1)
    weakest /= np.maximum(own.intensity.max(axis=1), 1e-30)
    # A spectrum of a few strong ions has no weak one to go by.
    least = np.maximum(_OVER_WEAKEST * np.minimum(weakest, 0.1), _LEAST_ION_SHARE)
    cosines = (unit_spectra(own.mz, own.intensity) @ unit_spectra(other.mz, inside).T).toarray()
    cosines *= np.abs(own.time_s[:, None] - other.time_s) <= _NEAR_S
    is_lacking = (cosines.max(axis=1) >= _LEAST_COSINE) & (share[cosines.argmax(axis=1)] > least)
    return bool(is_lacking.sum() >= _FEWEST_PEAKS)
