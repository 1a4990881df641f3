"""What is measured once on a whole run, and the stretches of it that are fitted."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gcxgc.deconvolution.detector import FEARED_SATURATION, Detector, places_in_range
from napari_gcxgc.deconvolution.noise import Noise, lost_values, measure_noise, storage_limit
from napari_gcxgc.deconvolution.scans import fitted_channels
from napari_gcxgc.deconvolution.tiling import typical_widths
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.settings.detection import BaselineSettings
from napari_gcxgc.peaks.detection import detect_peaks

# The noise is measured on so many even stretches of so many scans, and round so many tall peaks.
_SAMPLES, _SAMPLE_SCANS, _TALL_PEAKS, _TALL_SCANS = 12, 160, 24, 40
# Where small values are not stored, this quantile of the others is twice the least noise.
_SMALL_QUANTILE = 0.05
# The spikes that this share of all values exceed count as at most so many times the noise.
_SPIKE_RATE, _SPIKE_SIGMAS = 1e-4, 3.5
# They are measured in the quiet stretches. Elsewhere, narrow peaks and a background that is only
# just stored look like them.
_QUIET_QUANTILE = 0.25
# The tallest value of a whole run may be this many times the least noise.
_DYNAMIC_RANGE = 1e7
# No value is trusted to a smaller share, whatever its noise.
_LEAST_GAIN_NOISE = 0.02
# Skew is measured on at least so many peaks, each with so many ions of this share of its base peak.
_LEAST_PEAKS, _LEAST_IONS, _SIZEABLE_SHARE = 3, 4, 0.03
# A peak shows skew if m/z explains this share of the variance of its ions' delays.
_LINEAR_SHARE = 0.5
# It is believed from this many standard errors, and from this many scans.
_SWEEP_SIGMAS, _LEAST_SWEEP = 3.0, 0.15
# The standard error of a median, times √n, over the median absolute deviation.
_MEDIAN_ERROR = 1.86
# A gap in the scans of up to so many intervals is bridged.
_LONGEST_GAP_INTERVALS = 3
_VALUES_PER_READ = 2**18


@dataclass(frozen=True, eq=False)
class Survey:
    """A run's fitted channels, its noise and the widths of its peaks.

    Signals are in units of `unit`, the noise where there is no signal.

    Attributes
    ----------
    terms
        1, b, c and d of the variance 1 + b·μ + c·μ² + (d·μ²)², in single precision, then the most
        that a zero can hide. The term d is what the tallest values may have lost to saturation.
    limit, smallest
        In a file that drops small values, what any ion may have lost, and the size of those kept.
    sigma1, sigma2
        A typical peak's widths, in modulations and in scans.
    sweep
        How many scans later the highest m/z is measured than the lowest.
    """

    chrom: Chromatogram
    is_fitted: Bools
    unit: float
    terms: Floats
    limit: float
    smallest: float
    top: float
    sigma1: float
    sigma2: float
    sweep: float

    @property
    def channels(self) -> Floats:
        return np.asarray(self.chrom.run.channels)[self.is_fitted]

    @property
    def period(self) -> float:
        """The modulation period in scans."""
        return self.chrom.period_s / self.chrom.run.clock.interval_s


@dataclass(frozen=True, eq=False)
class Stretch:
    """Scans × channels from point `first` of the run's even grid on; NaN where they were lost."""

    survey: Survey
    first: int
    x: Floats
    is_valid: Bools


def signal_peaks(
    chrom: Chromatogram, baseline: BaselineSettings | None, progress: Progress
) -> Peaks:
    """Detect peaks for their widths. Comparing their spectra would take most of the time."""
    bare = replace(chrom, run=replace(chrom.run, source=None))
    return detect_peaks(bare, None, baseline, progress=progress)


def survey_run(
    chrom: Chromatogram, settings: McrSettings, peaks: Peaks | None, progress: Progress
) -> Survey:
    """Measure the noise and the limits of the stored values on a sample of the scans."""
    run, is_fitted = chrom.run, fitted_channels(chrom.run, settings)
    peaks = signal_peaks(chrom, None, progress) if peaks is None else peaks
    sigma1, sigma2_s = typical_widths(peaks)
    scans = run.times.size
    signal = np.where(_excluded_scans(chrom), -np.inf, run.signal)
    tallest = peaks.apex_s[np.argsort(-peaks.members.height[peaks.tallest_members])[:_TALL_PEAKS]]
    apexes = np.append(run.clock.scan_times_s.searchsorted(tallest), signal.argmax())
    tall = (apexes - _TALL_SCANS // 2).clip(0)
    even = np.linspace(0, scans, _SAMPLES, endpoint=False).astype(int)
    pieces = [run.spectra(start, start + _SAMPLE_SCANS)[:, is_fitted] for start in even]
    pieces += [run.spectra(start, start + _TALL_SCANS)[:, is_fitted] for start in tall]
    x = np.concatenate(pieces)
    limit = storage_limit(x)
    stored = x[x > 0] if limit and x.max() > 0 else np.zeros(1)
    stretch = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    small = float(np.quantile(stored, _SMALL_QUANTILE))
    a, b, c = measure_noise(x, stretch, small, _DYNAMIC_RANGE, limit > 0).terms
    # Counts are whole numbers, so the most that a zero hides lies below the least that is stored.
    least = stored.min()
    step = stored[stored > least].min(initial=2 * least) - least
    hidden = max(least - max(step, b / 2), 0.0) if least > 1.5 * b else 0.0
    unit = max(float(np.sqrt(a)), _spike_height(pieces[:_SAMPLES]) / _SPIKE_SIGMAS)
    top = (float(x.max()) or unit) / unit
    terms = [1, b / unit, max(c, _LEAST_GAIN_NOISE**2), FEARED_SATURATION / top, hidden / unit]
    return Survey(
        chrom,
        is_fitted,
        unit,
        np.array(terms, dtype=np.float32),
        max(limit - least, 0.0) / unit,
        limit / unit,
        top,
        sigma1,
        sigma2_s / run.clock.interval_s,
        _sweep(pieces[_SAMPLES:], places_in_range(np.asarray(run.channels)[is_fitted])),
    )


def _spike_height(pieces: list[Floats]) -> float:
    """Return the height that rare values reach between two zeros. Single ions make such spikes."""
    spikes = [x[1:-1] * ((x[:-2] == 0) & (x[2:] == 0)) for x in pieces if len(x) > 2]
    heights = [np.quantile(each, 1 - _SPIKE_RATE) for each in spikes]
    return float(np.quantile(heights, _QUIET_QUANTILE)) if heights else 0.0


def _sweep(peaks: list[Floats], along_range: Floats) -> float:
    """Measure the skew of a scanning analyser on tall peaks, or return 0 unless they agree on it.

    An ion that is measured d scans late is the total signal plus d times its slope.
    """
    sweeps = []
    for x in peaks:
        total = x.sum(axis=1)
        if len(x) < _TALL_SCANS:
            continue
        design = np.column_stack([total, np.gradient(total), np.ones(total.size)])
        sizes, slopes, _ = np.linalg.lstsq(design, x, rcond=None)[0]
        ions = np.flatnonzero(sizes > _SIZEABLE_SHARE * np.abs(sizes).max())
        if ions.size >= _LEAST_IONS:
            covariance = np.cov(along_range[ions], slopes[ions] / sizes[ions], aweights=sizes[ions])
            is_linear = covariance[0, 1] ** 2 > _LINEAR_SHARE * covariance[0, 0] * covariance[1, 1]
            sweeps.append(is_linear * covariance[0, 1] / covariance[0, 0])
    if len(sweeps) < _LEAST_PEAKS:
        return 0.0
    sweep = float(np.median(sweeps))
    error = _MEDIAN_ERROR * np.median(np.abs(np.subtract(sweeps, sweep))) / np.sqrt(len(sweeps))
    return (
        float(np.clip(sweep, -1, 1))
        if abs(sweep) > max(_SWEEP_SIGMAS * error, _LEAST_SWEEP)
        else 0.0
    )


def _without_skew(x: Floats, survey: Survey) -> None:
    """Move every channel to one moment, in place. Values that were not stored stay zero."""
    noise, along_range = Noise(survey.terms[:3], np.ones(1), 0.0), places_in_range(survey.channels)
    step = max(_VALUES_PER_READ // x.shape[1], 1)
    before = x[:1].copy()
    for start in range(0, len(x), step):
        rows = np.concatenate([before, x[start : start + step + 1]])
        own = x[start : start + step]
        before = own[-1:].copy()
        detector = Detector(rows, np.zeros(len(rows), int), along_range, noise, sweep=survey.sweep)
        np.copyto(own, detector.simultaneous[1 : 1 + len(own)], where=own != 0, casting="same_kind")


def _excluded_scans(chrom: Chromatogram) -> Bools:
    clock = chrom.run.clock
    if clock.is_even:
        return chrom.excluded
    return np.interp(clock.scan_times_s, clock.grid_s, chrom.excluded) > 0


def read_stretch(survey: Survey, first: int, stop: int, progress: Progress) -> Stretch:
    """Read the points `first:stop` of the even grid. Gaps and exclusion zones are not valid."""
    run, clock = survey.chrom.run, survey.chrom.run.clock
    x = np.empty((stop - first, survey.channels.size), dtype=np.float32)
    is_valid = ~survey.chrom.excluded[first:stop]
    step = max(_VALUES_PER_READ // survey.is_fitted.size, 1)
    for start in range(first, stop, step):
        progress((start - first) / (stop - first), "Reading the spectra")
        end = min(start + step, stop)
        rows = slice(start - first, end - first)
        if clock.is_even:
            values = run.spectra(start, end)
        else:
            times_s, grid_s = clock.scan_times_s, clock.grid_s[start:end]
            after = times_s.searchsorted(grid_s).clip(1, times_s.size - 1)
            before_s, gaps_s = times_s[after - 1], times_s[after] - times_s[after - 1]
            share = ((grid_s - before_s) / gaps_s).clip(0, 1)[:, None]
            read = run.spectra(after[0] - 1, after[-1] + 1)
            values = read[after - after[0]] * (1 - share) + read[after - after[0] + 1] * share
            is_valid[rows] &= gaps_s <= _LONGEST_GAP_INTERVALS * clock.interval_s
        values = values if survey.is_fitted.all() else values[:, survey.is_fitted]
        np.multiply(values, 1 / survey.unit, out=x[rows], casting="same_kind")
    is_lost = lost_values(x, survey.smallest)
    if survey.sweep:
        _without_skew(x, survey)
    x[is_lost] = np.nan
    return Stretch(survey, first, x, is_valid)
