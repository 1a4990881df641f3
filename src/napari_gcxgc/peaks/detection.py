"""From a chromatogram to its 2D peaks."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import DetectionTrace, Peaks, Peaks1D
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.detection import (
    BaselineSettings,
    PeakSettings,
    switches_of_integrator,
)
from napari_gcxgc.peaks.integration import Slices, watershed_slices, whole_slices
from napari_gcxgc.peaks.measuring import measured
from napari_gcxgc.peaks.merging import facing_pairs, is_near, merge, overlaps
from napari_gcxgc.peaks.modulator import modulator_faults
from napari_gcxgc.peaks.one_dimensional import ScanPeaks, find_1d_peaks
from napari_gcxgc.peaks.pedestals import without_pedestals
from napari_gcxgc.peaks.prominence import prominent_tops, saddles_of
from napari_gcxgc.peaks.saturation import SATURATING_SHARE, scans_at_ceiling
from napari_gcxgc.peaks.skimming import skim_tails
from napari_gcxgc.peaks.soft_watershed import soft_watershed
from napari_gcxgc.peaks.spectral_links import compare_spectra
from napari_gcxgc.processing.baseline.correction import CorrectedSignal, correct_baseline
from napari_gcxgc.processing.baseline.floor import floor_under
from napari_gcxgc.processing.dead_ends import dead_ends
from napari_gcxgc.processing.period import warn_of
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.processing.smoothing import between_scans, coefficients

_FEWEST_SCANS = 24
# Heights must fall and rise again by this many deviations before they count as two maxima.
_SWING_DEVIATIONS = 4.0
# On a flat top, the modulation with the most beside it holds the apex. That counts this much.
_TIE_SHARE = 0.05


def detect_peaks(
    chrom: Chromatogram,
    settings: PeakSettings | None = None,
    baseline: BaselineSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> Peaks:
    """Subtract the baseline, find 1D peaks, merge them into 2D peaks and integrate those.

    Parameters
    ----------
    chrom : Chromatogram
        The folded run. Nothing is detected in its exclusion zones.
    settings : PeakSettings, optional
        How peaks are found, merged and integrated. By default, thresholds and smoothing follow
        from the run's noise and peak width.
    baseline : BaselineSettings, optional
        What is subtracted first. The default follows drift, streaks and humps.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Peaks
        `to_frame()` gives one row a peak, with the columns of peaks.csv. Ids count up in order
        of time. The phase changes no result but the retention times. `notes` holds what was
        warned of: a period that changes, missed modulations, breakthrough or another integrator.

    References
    ----------
    S. Peters, G. Vivó-Truyols, P. J. Marriott and P. J. Schoenmakers, Development of an algorithm
    for peak detection in comprehensive two-dimensional chromatography, J. Chromatogr. A (2007).

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path("simulated_fid.cdf")))
    >>> table = gc.detect_peaks(chrom, gc.PeakSettings(min_snr=20)).to_frame()
    >>> bool(table.snr.min() >= 20)
    True
    """
    settings, run = settings or PeakSettings(), chrom.run
    if settings.compounds:
        raise GcxgcError("detect_peaks finds peaks of one signal. For compounds, use analyse.")
    if run.times.size < _FEWEST_SCANS:
        raise GcxgcError(f"{run.name}: has only {run.times.size} scans, too few to find peaks.")
    values = run.signal
    if settings.ions:
        step = part_of(progress, 0, 0.4)
        values = run.ion_trace(settings.ions, settings.ion_tolerance, progress=step)
    progress(0.4 if settings.ions else 0.0, "Estimating the baseline")
    values = np.ascontiguousarray(run.clock.on_grid(values), dtype=np.float64)
    peaks = _unmeasured(chrom, values, settings, baseline or BaselineSettings(), progress)
    peaks = measured(peaks, run, part_of(progress, 0.9, 1.0))
    for note in peaks.notes:
        warn_of(run, note)
    progress(1.0, "Done")
    return peaks


def _unmeasured(
    chrom: Chromatogram,
    values: Floats,
    settings: PeakSettings,
    baseline: BaselineSettings,
    progress: Progress,
) -> Peaks:
    clock, sampling = chrom.run.clock, Sampling.of(chrom)
    sampling = replace(sampling, missing=sampling.missing | dead_ends(values, sampling.period))
    signal = correct_baseline(values, sampling, clock.interval_s, baseline, settings.smoothing_s)
    progress(0.5, "Finding 1D peaks")
    found = find_1d_peaks(signal, settings, clock.interval_s)
    floor = floor_under(signal.envelope, sampling)
    excluded = sampling.missing if sampling.missing.any() else None
    is_saturated = found.height > SATURATING_SHARE * found.height.max(initial=0)
    is_saturated &= scans_at_ceiling(values, floor, signal.noise.level, excluded).size > 0
    top = _tops(chrom, found, is_saturated, signal, settings, part_of(progress, 0.55, 0.85))
    progress(0.85, "Integrating")
    tops = np.flatnonzero(top == np.arange(top.size))
    if settings.shares_slices and tops.size:
        slices = watershed_slices(
            found, tops, signal, soft_watershed(found, tops, signal, sampling)
        )
        slices = skim_tails(slices, signal.smoothed, sampling.period)
        slices = without_pedestals(slices, signal, sampling.period)
    else:
        slices = whole_slices(found, top, signal, valley_to_valley=settings.integration == "valley")
    # The trace is made last, since a long run's arrays take hundreds of megabytes together.
    trace = DetectionTrace(
        times_s=clock.grid_s,
        corrected=signal.corrected,
        baseline=values - signal.corrected,
        noise=signal.noise.level,
        threshold=_threshold(signal.scatter, settings),
        sigma2_s=signal.widths.sigma2_scans * clock.interval_s,
        floor=floor,
        excluded=excluded,
        jitter=signal.jitter,
        baseline_sd=signal.baseline_sd,
        variance_per_signal=signal.noise.variance_per_signal,
    )
    peaks = Peaks(_members(slices, trace), trace, chrom.period_s, chrom.phase_s)
    faults, notes = modulator_faults(chrom, peaks, signal, sampling)
    if switches := switches_of_integrator(settings):
        notes.append(
            f"Setting {' and '.join(switches)} has switched to the published integrator, whose "
            "volumes differ where peaks touch. Choose with --integrator published or watershed."
        )
    return replace(peaks, trace=replace(trace, faults=tuple(faults)), notes=tuple(notes))


def _threshold(scatter: Floats, settings: PeakSettings) -> Floats:
    if settings.min_height is None:
        return settings.min_snr * scatter
    return np.full(scatter.size, settings.min_height)


def _tops(
    chrom: Chromatogram,
    found: ScanPeaks,
    is_saturated: Bools,
    signal: CorrectedSignal,
    settings: PeakSettings,
    progress: Progress,
) -> Ints:
    """Merge the 1D peaks. Return for each the one that holds its 2D peak's apex, or -1."""
    period, height = chrom.period_s / chrom.run.clock.interval_s, found.smoothed_height
    links = facing_pairs(found, period)
    links = links.take(np.logical_or(*overlaps(found, links, period, settings.min_overlap)))
    saddles = saddles_of(found, links, signal.smoothed, period, is_saturated)
    if chrom.run.source is not None and settings.min_spectral_match > 0:
        pairs = np.column_stack([saddles.earlier, saddles.later])
        agree, same = compare_spectra(
            chrom.run, found, pairs, settings.min_spectral_match, progress
        )
        saddles = replace(saddles, may_be_split=saddles.may_be_split | same)
        links, saddles = links.take(agree[saddles.is_across]), saddles.take(agree)

    swing = _SWING_DEVIATIONS * _difference_noise(found, signal)
    across = saddles.take(saddles.is_across)
    lower = np.where(height[links.earlier] < height[links.later], links.earlier, links.later)
    has_no_dip = height[lower] - across.height <= np.hypot(swing[lower], across.least_dip)
    links = links.take(is_near(found, links) & has_no_dip)
    cluster = merge(found, links, signal.smoothed, swing, period, settings)

    is_tall = found.height >= _threshold(between_scans(signal.scatter, found.apex), settings)
    beside = sum(between_scans(signal.smoothed, found.apex + step) for step in (-period, period))
    rank = found.height + _TIE_SHARE * np.minimum(beside, 2 * found.height)
    return prominent_tops(found, cluster, saddles, is_tall, swing, rank * is_tall)


def _difference_noise(found: ScanPeaks, signal: CorrectedSignal) -> Floats:
    """Return the standard deviation of the difference between two heights like each 1D peak's."""
    noise, white_share = signal.noise, np.sum(coefficients(signal.half_window) ** 2)
    variance = (noise.smoothed_share * between_scans(noise.level, found.apex)) ** 2
    variance += white_share * noise.variance_per_signal * found.height
    return np.sqrt(2 * (variance + between_scans(signal.jitter, found.apex) ** 2))


def _members(slices: Slices, trace: DetectionTrace) -> Peaks1D:
    """Return the slices in seconds. Ids count up from 1 with the time of the top."""
    is_used = np.bincount(slices.peak) > 0
    return Peaks1D(
        apex_s=trace.times_s[0] + slices.apex * trace.interval_s,
        start_s=trace.times_s[slices.start],
        end_s=trace.times_s[slices.end],
        height=slices.height,
        area=slices.area * trace.interval_s,
        peak_id=np.cumsum(is_used, dtype=np.int64)[slices.peak],
    )
