"""Baseline correction and the measurements that detection rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.settings.detection import BaselineSettings
from napari_gcxgc.processing import noise as noises
from napari_gcxgc.processing.baseline.fastchrom import fastchrom_baseline
from napari_gcxgc.processing.baseline.floor import lower_envelope
from napari_gcxgc.processing.baseline.residual_drift import residual_drift
from napari_gcxgc.processing.baseline.streaks import steady_streaks
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.processing.smoothing import half_window, savitzky_golay
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA, Widths, measure_widths

# The baseline window is this many σ of a broad peak, or one period if that holds the second many.
_WINDOW_SIGMAS, _FEWEST_WINDOW_SIGMAS = 30, 12
# The time constant, in σ, of the tails that hide in the noise.
_HIDDEN_TAIL_SIGMAS = 5
# This quantile of the modulations is quiet. The noise keeps within these shares of what they imply.
_QUIET_QUANTILE, _LEAST_OF_QUIET, _MOST_OF_QUIET = 0.25, 0.9, 1.2
# Where ions are counted, even an empty baseline is uncertain by this share of one.
_EMPTY_IONS = 0.7
# What lies under this many deviations above a published baseline is noise.
_NEAR_DEVIATIONS = 6
# The weight of the signal above the baseline in asymmetric least squares.
_ASLS_WEIGHT = 0.001


@dataclass(frozen=True, eq=False)
class CorrectedSignal:
    """A trace without its baseline, raw and smoothed over 2 × `half_window` + 1 scans.

    `jitter` is the scatter of the streaks in the baseline, beyond the noise, and `baseline_sd`
    how uncertain it is how much of them is baseline. `envelope` has one value for each part of a
    modulation, and gives the floor.
    """

    corrected: Floats
    smoothed: Floats
    half_window: float
    envelope: Floats
    noise: noises.Noise
    jitter: Floats
    baseline_sd: Floats
    widths: Widths

    @cached_property
    def scatter(self) -> Floats:
        """The noise and the jitter together: what a peak must stand out of."""
        variance = np.square(self.noise.level)
        variance += np.square(self.jitter)
        return np.sqrt(variance, out=variance)


def correct_baseline(
    signal: Floats,
    sampling: Sampling,
    interval_s: float,
    settings: BaselineSettings,
    smoothing_s: float | None = None,
) -> CorrectedSignal:
    """Subtract the baseline from an evenly sampled trace. Missing scans become 0."""
    least = noises.least_noise(signal, sampling)
    rough = noises.rough_noise(signal, sampling, least)
    envelope = lower_envelope(signal, rough, sampling)
    raised = sampling.per_scan(envelope)
    np.subtract(signal, raised, out=raised)
    raised[sampling.missing] = 0
    widths = measure_widths(raised, sampling, float(np.mean(rough)))
    window = _window_scans(settings, widths, sampling, interval_s)
    half = half_window(widths.sigma2_scans)
    if smoothing_s is not None:
        half = max(round(min(smoothing_s / interval_s, sampling.period) / 2), 1)

    streaks, jitter, baseline_sd = steady_streaks(raised, rough, sampling, widths)
    corrected: Floats = raised - streaks
    corrected -= residual_drift(
        corrected, rough, sampling, window, _HIDDEN_TAIL_SIGMAS * widths.sigma2_scans
    )
    corrected[sampling.missing] = 0
    smoothed = savitzky_golay(corrected, half)
    measured, share = noises.measure_noise(corrected, smoothed, jitter > np.mean(rough), sampling)
    # In a crowded stretch the baseline misfits, which is no noise. The quiet ones tell how much
    # the detector's filtering hides from the rough estimate.
    ratio = np.quantile(measured / rough, _QUIET_QUANTILE)
    lowest, highest = _LEAST_OF_QUIET * ratio * rough, max(_MOST_OF_QUIET * ratio, 1) * rough
    measured = np.maximum(measured.clip(lowest, highest), least)
    growth = noises.variance_per_signal(raised, jitter, measured, sampling)
    level = sampling.per_scan(np.maximum(measured, _EMPTY_IONS * growth) ** 2)
    level += np.float32(growth) * np.maximum(streaks, 0, out=streaks)
    noise = noises.Noise(np.sqrt(level, out=level), share, growth)

    if settings.algorithm != "auto":
        corrected = _other_correction(signal, sampling, level, widths, window, settings)
        smoothed = savitzky_golay(corrected, half)
        jitter[:] = baseline_sd[:] = 0
    return CorrectedSignal(corrected, smoothed, half, envelope, noise, jitter, baseline_sd, widths)


def _window_scans(
    settings: BaselineSettings, widths: Widths, sampling: Sampling, interval_s: float
) -> float:
    if settings.window_s is not None:
        window = settings.window_s / interval_s
    else:
        broad = widths.broad_sigma2_scans
        window = min(_WINDOW_SIGMAS * broad, max(sampling.period, _FEWEST_WINDOW_SIGMAS * broad))
    return max(min(window, sampling.size), 5)


def _other_correction(
    signal: Floats,
    sampling: Sampling,
    level: Floats,
    widths: Widths,
    window: float,
    settings: BaselineSettings,
) -> Floats:
    """Subtract one of the baselines that work along the trace alone."""
    kept = np.flatnonzero(~sampling.missing)
    values, level = signal[kept], level[kept]
    if settings.algorithm == "fastchrom":
        peak_width = max(round(FWHM_PER_SIGMA * widths.broad_sigma2_scans), 5)
        moving = peak_width if settings.window_s is None else round(window)
        values -= fastchrom_baseline(values, level, moving, peak_width)
    elif settings.algorithm != "none":
        values -= _published_baseline(values, settings.algorithm, round(window))
        # Several of these run along the bottom of the noise, which would add to every area.
        near = values[values < _NEAR_DEVIATIONS * level]
        values -= np.median(near) if near.size else 0.0
    corrected = np.zeros(signal.size)
    corrected[kept] = values
    return corrected


def _published_baseline(signal: Floats, algorithm: str, window: int) -> Floats:
    from pybaselines import Baseline

    # A Whittaker smoother follows what is wider than about 2π × lam^(1/4) scans.
    penalty = {"lam": min((window / 2) ** 4, 1e11)}
    parameters: dict[str, dict[str, float]] = {
        "arpls": penalty,
        "asls": {**penalty, "p": _ASLS_WEIGHT},
        "snip": {"max_half_window": window // 4, "decreasing": True, "smooth_half_window": 3},
        "mor": {"half_window": window // 2},
    }
    baseline, _ = getattr(Baseline(), algorithm)(signal, **parameters[algorithm])
    return baseline
