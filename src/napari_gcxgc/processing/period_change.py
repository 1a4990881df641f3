"""Finding the parts of a run that were modulated with different periods.

The autocorrelation of short stretches gives each a rough period, at little cost. Only where those
disagree, with each other or with the period that was assumed, is each part searched in full.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.run import Run
from napari_gcxgc.processing.blocks import block_means
from napari_gcxgc.processing.period_search import (
    SHORTEST_SEARCHED_SCANS,
    compressed_signal,
    search_period,
)

# The signal is averaged to about this many points a period.
_POINTS_A_PERIOD = 64
# A stretch is this many periods long, and is searched for lags of up to this many.
_STRETCH_PERIODS, _LONGEST_LAG_PERIODS = 8, 4
# What is slower than this share of the period is no slice of a peak.
_SLOWEST_PERIODS = 1 / 3
# A stretch has a period if its autocorrelation reaches this. A part needs this many such stretches.
_LEAST_REPETITION, _FEWEST_STRETCHES = 0.3, 3
# A period under this share of another may be a fraction of it. This share of the stretches may
# seem so by chance.
_LARGEST_FRACTION, _STRAY_SHARE = 0.6, 0.1
# Periods are the same if they differ by less than this share, since tilted peaks bias them.
_SAME_SHARE = 0.03
# A zone takes the modulations that start in it, so its edge lies this long before the change.
_BEFORE_MIN = 0.002


class Part(NamedTuple):
    """A part of a run, in seconds since injection, and its modulation period."""

    start_s: float
    end_s: float
    period_s: float

    def repeats_with(self, period_s: float) -> bool:
        return _are_alike(self.period_s, period_s)


def period_parts(signal: Floats, start_s: float, interval_s: float, assumed_s: float) -> list[Part]:
    """Divide an evenly sampled signal where its period changes.

    A signal that does not clearly repeat with another period is one part with the assumed one.
    """
    end_s = start_s + signal.size * interval_s
    whole = [Part(start_s, end_s, assumed_s)]
    stretches = _Stretches.of(signal, interval_s, assumed_s)
    # The assumed period may be a common multiple of the true ones, and too coarse a scale.
    fractions_s = stretches.periods_s[stretches.periods_s < _LARGEST_FRACTION * assumed_s]
    if fractions_s.size > _STRAY_SHARE * stretches.periods_s.size:
        stretches = _Stretches.of(signal, interval_s, float(np.median(fractions_s)))
    rough = stretches.agreeing()
    periods_s = [assumed_s, *(part.period_s for part in rough)]
    if _are_alike(min(periods_s), max(periods_s)):
        return whole

    found: list[Part] = []
    for part in rough:
        period_s = search_period(_during(signal, interval_s, part), interval_s).period_s
        if period_s is None or not part.repeats_with(period_s):
            continue
        if found and found[-1].repeats_with(period_s):
            found[-1] = found[-1]._replace(end_s=part.end_s)
        else:
            found.append(part._replace(period_s=period_s))
    if not found:
        return whole
    # The modulator keeps step with the injection, and changes between two modulations.
    changes_s = [-start_s]
    for before, after in pairwise(found):
        starts_s = np.arange(changes_s[-1], after.end_s, before.period_s)[1:]
        changes_s.append(stretches.change_s(starts_s[starts_s > before.start_s], before, after))
    edges_s = pairwise([0.0, *changes_s[1:], end_s - start_s])
    parts = []
    for part, (from_s, to_s) in zip(found, edges_s, strict=True):
        # The stretches reached a little into the other parts.
        own = _during(signal, interval_s, part._replace(start_s=from_s, end_s=to_s))
        exact_s = search_period(own, interval_s).period_s or part.period_s
        period_s = exact_s if part.repeats_with(exact_s) else part.period_s
        parts.append(Part(start_s + from_s, start_s + to_s, period_s))
    return parts


def change_note(run: Run, parts: list[Part]) -> str:
    """Name the changes between several parts, and the command that analyses each part."""
    changes = ", and ".join(
        f"from {before.period_s:.6g} s to {after.period_s:.6g} s at {after.start_s / 60:.2f} min"
        for before, after in pairwise(parts)
    )
    lines = [
        f"The modulation period changes {changes}. No one period gives right peaks in all of the "
        "run, so analyse each part with its own period and exclude the rest:"
    ]
    file, last_min = str(run.path or run.name), math.ceil(run.times[-1] / 60)
    file = f'"{file}"' if " " in file else file
    for part in parts:
        command = f"  gcxgc peaks {file} --period {part.period_s:.6g}"
        if part is not parts[0]:
            phase_s = round(part.start_s % part.period_s, 3) % part.period_s
            command += f" --phase {phase_s:g}" if phase_s else ""
            command += f" --exclude 0:{part.start_s / 60 - _BEFORE_MIN:.3f}"
        if part is not parts[-1]:
            command += f" --exclude {part.end_s / 60 - _BEFORE_MIN:.3f}:{last_min}"
        lines.append(command)
    return "\n".join(lines)


def _are_alike(one: float, other: float) -> bool:
    return abs(one - other) < _SAME_SHARE * max(one, other)


def _during(values: Floats, step_s: float, part: Part) -> Floats:
    return values[round(part.start_s / step_s) : round(part.end_s / step_s)]


class _Stretches(NamedTuple):
    """Stretches of a flattened signal that overlap by half, and the period of each, or NaN."""

    flat: Floats
    step_s: float
    length_s: float
    periods_s: Floats

    @classmethod
    def of(cls, signal: Floats, interval_s: float, scale_s: float) -> "_Stretches":
        block = max(int(scale_s / interval_s / _POINTS_A_PERIOD), 1)
        step_s = block * interval_s
        period = round(scale_s / step_s)
        window = max(round(_SLOWEST_PERIODS * period), SHORTEST_SEARCHED_SCANS)
        flat = compressed_signal(block_means(signal, block), window)
        flat -= ndimage.uniform_filter1d(flat, window)
        length, longest = min(_STRETCH_PERIODS * period, flat.size), _LONGEST_LAG_PERIODS * period
        size = fft.next_fast_len(length + longest, real=True)
        spectra = fft.rfft(sliding_window_view(flat, length)[:: length // 2], size)
        correlation = fft.irfft(spectra.real**2 + spectra.imag**2, size)[:, :longest]
        least = _LEAST_REPETITION * correlation[:, 0]
        correlation[~np.logical_or.accumulate(correlation < 0, axis=1)] = 0
        lags, best = correlation.argmax(axis=1), correlation.max(axis=1)
        # Unrelated peaks line up by chance too, so a lag that is far off must be twice as good.
        is_far = (lags > _LARGEST_FRACTION * period) & (abs(lags - period) > window / 2)
        lags[is_far & (2 * correlation[:, period] > best)] = period
        return cls(flat, step_s, length * step_s, np.where(best > least, lags * step_s, np.nan))

    def agreeing(self) -> list[Part]:
        """Return each row of stretches that repeat alike, in seconds since the signal's start."""
        periods_s, hop_s = self.periods_s, self.length_s / 2
        rows: list[list[int]] = []
        for stretch in np.flatnonzero(periods_s > 0).tolist():
            if rows and _are_alike(periods_s[stretch], periods_s[rows[-1][len(rows[-1]) // 2]]):
                rows[-1].append(stretch)
            else:
                rows.append([stretch])
        parts = [
            Part(row[0] * hop_s, row[-1] * hop_s + self.length_s, float(np.median(periods_s[row])))
            for row in rows
            if len(row) >= _FEWEST_STRETCHES
        ]
        shortest_s = _STRETCH_PERIODS * max((part.period_s for part in parts), default=0)
        return [part for part in parts if part.end_s - part.start_s >= shortest_s]

    def change_s(self, times_s: Floats, before: Part, after: Part) -> float:
        """Return that of some times at which one part's period best gives way to the other's."""
        points_s = np.arange(self.flat.size) * self.step_s
        score = np.zeros(times_s.size)
        for lag_s, sign in ((before.period_s, 1), (after.period_s, -1)):
            alike = self.flat * np.interp(points_s + lag_s, points_s, self.flat, right=0)
            score += sign * np.interp(times_s, points_s, np.cumsum(alike, dtype=np.float64))
        return float(times_s[score.argmax()]) if times_s.size else after.end_s
