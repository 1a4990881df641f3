"""Searching a signal for its modulation period.

Autocorrelation finds it roughly, but is biased because peaks drift. What stays locked to the
modulator for the whole run (bleed, valve pulses, the empty time before the first peak) gives
sharp lines in the power spectrum, and those refine it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.processing.blocks import block_means

SHORTEST_SEARCHED_SCANS = 12
_FEWEST_MODULATIONS = 6
_LONGEST_SEARCHED_S = 600.0
# An autocorrelation shows a period from the first of these, and clearly from the second. From the
# third, no coarser scale is tried. It must also be this many deviations above chance.
_LEAST_REPETITION, _CLEAR_REPETITION, _FULL_REPETITION = 0.12, 0.25, 0.8
_CHANCE_DEVIATIONS = 3.5
# At least this share of the variance is taken to be no white noise.
_LEAST_REPEATABLE = 0.2
# A coarser scale is less exact, so it must repeat this many times as well.
_COARSER_GAIN = 1.2
# A fraction of the best lag wins with this share of its correlation, if it is this exact.
_FRACTION_SHARE, _FRACTION_TOLERANCE = 0.7, 0.01
# How far the true period may lie below and above the autocorrelation's, as a fraction.
_DRIFT_BIAS = (0.005, 0.02)
# The autocorrelation's top is this uncertain besides.
_ROUGH_SCANS = 0.3
# Sections of a run agree if their periods differ by less than this share. The uncertainty is at
# least the second share, and vague if its range is over the third.
_LOCKED_SHARE, _LEAST_UNCERTAINTY, _VAGUE_SHARE = 0.002, 3e-5, 6e-4
# A compound stands this much higher, on the compressed scale, than its place does some
# modulations away, allowing for this drift in periods a modulation.
_PASSING_RISE, _PASSING_DRIFT = 0.7, 0.005
# Nothing is blanked if over this share of the run would be. A level needs the second share.
_MOST_BLANKED, _LEAST_KEPT = 0.8, 0.01
# The highest harmonic has this many points a cycle.
_POINTS_A_CYCLE = 2.5
# Modulators are set to multiples of these, the first being a tenth of a minute.
_ROUND_STEPS_S = (6.0, 1.0, 0.5, 0.1)
# Bleed itself can come earlier by this share of the period in each modulation, in a straight line.
_BLEED_DRIFT = 2.5e-4
_MOST_HARMONICS = 120
_MOST_ROUGH_POINTS = 100_000
_PADDING = 4
_SECTIONS = 3
# The signal is cut down to what this quantile of so many parts of the run reaches.
_SOLVENT_PARTS, _SOLVENT_QUANTILE = 8, 0.75


@dataclass(frozen=True)
class PeriodEstimate:
    """An estimated period, None for an unmodulated run, with a sentence for the user."""

    period_s: float | None
    is_weak: bool
    message: str


def search_period(signal: Floats, interval_s: float) -> PeriodEstimate:
    """Estimate the one period of an evenly sampled signal."""
    rough = None
    if signal.size >= SHORTEST_SEARCHED_SCANS * _FEWEST_MODULATIONS:
        rough = _rough_period(signal, int(_LONGEST_SEARCHED_S / interval_s))
    if rough is None:
        message = "No modulation period was found. If the run is modulated, give the period."
        return PeriodEstimate(None, True, message)

    rough_scans, repetition = rough
    low = rough_scans * (1 - _DRIFT_BIAS[0]) - _ROUGH_SCANS
    high = rough_scans * (1 + _DRIFT_BIAS[1]) + _ROUGH_SCANS
    block = max(round(rough_scans / (_POINTS_A_CYCLE * _MOST_HARMONICS)), 1)
    flat = _persistent(block_means(signal, block), rough_scans / block)
    scans, *sections = (
        block * _locked_period(part, low / block, high / block)
        for part in (flat, *np.array_split(flat, _SECTIONS))
    )
    # Bleed that curves, or no bleed at all, shows as parts of the run that disagree.
    deviations = np.sort(np.abs(np.array(sections) - scans))
    is_locked = deviations[-2] < _LOCKED_SHARE * scans
    if is_locked:
        uncertainty = max(3 * deviations[-2], _LEAST_UNCERTAINTY * scans)
        low, high = scans - uncertainty, scans + uncertainty
    else:
        scans = rough_scans
    preferred = _preferred(scans, low, high, interval_s)
    period_s = preferred or scans * interval_s
    if preferred is None:
        is_vague = high - low > _VAGUE_SHARE * scans
    else:
        is_vague = abs(preferred / interval_s - scans) > 2 * _BLEED_DRIFT * scans
    if repetition < _CLEAR_REPETITION or is_vague or not is_locked:
        message = (
            f"The period of {period_s:.6g} s is a weak estimate. "
            "Check it against the instrument's method."
        )
        return PeriodEstimate(period_s, True, message)
    return PeriodEstimate(period_s, False, f"The period is estimated as {period_s:.6g} s.")


def compressed_signal(signal: Floats, window: int) -> Floats:
    """Remove what is slower than the window, and compress so that no few peaks dominate."""
    above = signal - ndimage.uniform_filter1d(ndimage.grey_opening(signal, window), window)
    positive = above[above > 0]
    scale = np.median(positive[:: positive.size // 10_000 + 1]) if positive.size else 1.0
    compressed = np.arcsinh(above / scale).astype(np.float32)
    # A solvent would outweigh all else even so, and is cut down to what most parts of a run reach.
    parts = np.array_split(compressed, min(_SOLVENT_PARTS, compressed.size))
    reach = max(np.quantile([part.max() for part in parts], _SOLVENT_QUANTILE, method="lower"), 3)
    return compressed.clip(-reach, reach)


def _persistent(signal: Floats, exact_period: float) -> Floats:
    """Blank the compounds' peaks: what is not there some modulations earlier and later."""
    period = round(exact_period)
    smoothing = max(period // 100, 1)
    compressed = compressed_signal(signal, period)
    smooth = ndimage.uniform_filter1d(compressed, smoothing)
    passing = np.zeros(signal.size, dtype=bool)
    for modulations in (3, 6):
        nearby = ndimage.maximum_filter1d(
            smooth, 2 * round(_PASSING_DRIFT * modulations * period) + 3
        )
        for sign in (-1, 1):
            passing |= (
                smooth > np.roll(nearby, round(sign * modulations * exact_period)) + _PASSING_RISE
            )
    kept = ~ndimage.maximum_filter1d(passing, 6 * smoothing + 1) | (passing.mean() > _MOST_BLANKED)
    level = ndimage.uniform_filter1d(compressed * kept, 2 * period)
    share = ndimage.uniform_filter1d(kept.astype(np.float32), 2 * period)
    return (compressed - level / np.maximum(share, _LEAST_KEPT)) * kept


def _rough_period(signal: Floats, longest: int) -> tuple[float, float] | None:
    """Return the lag in scans at which the signal repeats best, and how well, 0 to 1."""
    longest = min(longest, signal.size // _FEWEST_MODULATIONS)
    best: tuple[float, float] | None = None
    # The period is unknown, so detrend on several scales, each for the lags that it suits.
    window = 32
    while window // 4 < longest:
        block = max(window // 128, 1)
        means = block_means(signal, block)
        middle = means[max(means.size - _MOST_ROUGH_POINTS, 0) // 2 :][:_MOST_ROUGH_POINTS]
        compressed = compressed_signal(middle, window // block)
        flat = compressed - ndimage.uniform_filter1d(compressed, window // block)
        found = _best_lag(flat, min(longest, 64 * window) // block)
        if found and (best is None or found[1] > _COARSER_GAIN * best[1]):
            best = found[0] * block, found[1]
        if best and best[1] > _FULL_REPETITION:
            break
        window *= 8
    return best


def _best_lag(flat: Floats, longest: int) -> tuple[float, float] | None:
    size = fft.next_fast_len(flat.size + longest + 2, real=True)
    correlation = fft.irfft(np.abs(fft.rfft(flat, size)) ** 2, size)[: longest + 2]
    negative = np.flatnonzero(correlation < 0)
    if not negative.size or max(negative[0], SHORTEST_SEARCHED_SCANS) >= longest:
        return None
    # Lag 0 holds the white noise as well, which cannot repeat.
    repeatable = max(correlation[1] / correlation[0], _LEAST_REPEATABLE)
    correlation /= repeatable * correlation[0]
    lags = np.arange(max(negative[0], SHORTEST_SEARCHED_SCANS), longest + 1)
    lags = lags[(correlation[lags] > correlation[lags - 1])]
    lags = lags[(correlation[lags] >= correlation[lags + 1])]
    if not lags.size:
        return None
    lag = lags[correlation[lags].argmax()]
    top = correlation[lag]
    # Unrelated peaks line up by chance too, the more the fewer there are.
    energy = ndimage.uniform_filter1d(flat.astype(float) ** 2, 4 * negative[0])
    independent = energy.sum() ** 2 / (energy**2).sum() / (4 * negative[0])
    if top < max(_LEAST_REPETITION, _CHANCE_DEVIATIONS / np.sqrt(independent) / repeatable):
        return None
    # Multiples of the period score too: take the shortest fraction that does nearly as well.
    strong = lags[(correlation[lags] > _FRACTION_SHARE * top) & (lags <= lag)]
    multiple = np.rint(lag / strong)
    fractions = np.abs(lag / multiple - strong) < _FRACTION_TOLERANCE * strong + 1
    shortest = strong[fractions & (multiple == multiple[fractions].max())]
    lag = shortest[correlation[shortest].argmax()]
    return lag + _vertex(correlation[lag - 1 : lag + 2]), float(correlation[lag])


def _locked_period(flat: Floats, low: float, high: float) -> float:
    """Return the period in scans whose harmonics stand highest above the spectrum around them."""
    size = fft.next_fast_len(_PADDING * flat.size, real=True)
    power = np.abs(fft.rfft(flat, size)) ** 2
    block = max(int(size / high / 4), 8 * _PADDING)
    count = max(power.size // block, 1)
    floor = np.median(power[: count * block].reshape(count, -1)[:, ::_PADDING], axis=1)
    harmonics = np.arange(1, max(min(_MOST_HARMONICS, int(low / _POINTS_A_CYCLE)), 1) + 1)
    step = low * low / (size * harmonics[-1])
    periods = np.arange(low, high + 2 * step, step)
    score = np.zeros(periods.size)
    contrast = power[: count * block].reshape(count, -1) / (20 * floor[:, None] + 1e-30)
    # One strong line, such as mains hum, must not outvote the other harmonics.
    votes, first_bins = np.log(1 + contrast).ravel(), size / periods
    for harmonic in harmonics:
        score += votes.take((harmonic * first_bins + 0.5).astype(np.intp), mode="clip")
    top = int(np.clip(score.argmax(), 1, score.size - 2))
    return float(periods[top] + step * _vertex(score[top - 1 : top + 2]))


def _vertex(three: Floats) -> float:
    """Return the offset from the middle of three points to their parabola's top."""
    curvature = three[0] - 2 * three[1] + three[2]
    return float(np.clip((three[0] - three[2]) / (2 * curvature), -1, 1)) if curvature < 0 else 0.0


def _preferred(scans: float, low: float, high: float, interval_s: float) -> float | None:
    """Return the likeliest setting of a modulator between two bounds in scans, in seconds."""
    for step_s in (*_ROUND_STEPS_S, interval_s):
        if step_s == interval_s and high - low > 2 * _BLEED_DRIFT * scans:
            # Some whole number of scans is always near, so it proves nothing unless very near.
            low, high = scans * (1 - _BLEED_DRIFT), scans * (1 + _BLEED_DRIFT)
        longest = max(high, scans * (1 + _BLEED_DRIFT)) if step_s in (1.0, 0.5) else high
        multiples = np.arange(np.ceil(low * interval_s / step_s), longest * interval_s / step_s)
        if multiples.size:
            nearest = multiples[np.abs(multiples * step_s - scans * interval_s).argmin()]
            return round(float(nearest * step_s), 10)
    return None
