"""What the peak table says of each 2D peak besides its place and volume."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.flags import Flag, fault_flags, matters
from napari_gcxgc.model.peaks import Measures, Peaks
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.peaks import saturation
from napari_gcxgc.peaks.shape import first_dimension, half_widths, has_shoulder
from napari_gcxgc.peaks.uncertainty import Deviations, volume_deviations
from napari_gcxgc.processing.smoothing import between_scans, gentle_half_window, savitzky_golay
from napari_gcxgc.processing.widths import FWHM_PER_SIGMA

# A volume is overlapped if its neighbours alone make it this uncertain (the second in release 0.2),
# or if its tallest slice ends in a valley above this share of the height.
_OVERLAPPED_SD, _OVERLAPPED_SD_BEFORE, _VALLEY_SHARE = 0.05, 0.07, 1 / 8
# The boundary must also be this share of the variance, or it is not what is wrong.
_BOUNDARY_SHARE = 0.6
# It is on background if a hump at its foot, or the judgement of what is baseline, does so.
_HUMP_SD, _JUDGED_SD = 0.04, 0.15
# A ridge of this share of the height may swell under the peak, where no baseline can see it.
_RIDGE_SHARE = 1 / 3
# Under this S/N, the usual limit of quantitation, a peak's surroundings earn it no flag.
# Judgement and ridge do so from the second, or where much is at stake. Otherwise a crowded run
# would be all flags.
_QUANTIFIED_SNR, _JUDGED_SNR = 10, 40
# The tallest slice of an overloaded peak is this many times as wide as its low ones.
_OVERLOADED_WIDTH = 1.25
# Low slices lie between these shares of the height, and have this S/N.
_LOW_SHARES, _LEAST_FLANK_SNR = (0.05, 0.5), 20
# Tailing is measured at this share of the height.
_TAILING_SHARE = 0.1
# A peak is cut if this share of its height is left where the recording stops.
_CUT_SHARE = 0.05
# A fault of the modulator costs little beside a slice under this share of the height.
_MAIN_SHARE = 0.1
# What a saturated slice has lost is not known. This share of it stands for that.
_SATURATED_SD_SHARE = 0.4


def measured(peaks: Peaks, run: Run, progress: Progress = no_progress) -> Peaks:
    """Return the peaks with their `measures`. Those that have current ones keep them."""
    if peaks.is_measured:
        return peaks
    trace, tallest = peaks.trace, peaks.members.take(peaks.tallest_members)
    surface = savitzky_golay(trace.corrected, gentle_half_window(trace.sigma2_s / trace.interval_s))
    deviations = volume_deviations(peaks, surface)
    volume, volume_sd = peaks.volumes, deviations.total
    front_s, back_s = half_widths(peaks, surface, 0.5)
    width2_s = np.where(np.isnan(front_s + back_s), 2 * np.fmin(front_s, back_s), front_s + back_s)
    front_s, back_s = half_widths(peaks, surface, _TAILING_SHARE)
    tailing = back_s / np.maximum(front_s, 1e-9)

    flags = np.zeros(len(peaks), dtype=np.int64)
    clipped_area = _area_at_ceiling(peaks)
    flags[clipped_area > 0] |= Flag.SATURATED
    volume_sd = np.hypot(volume_sd, _SATURATED_SD_SHARE * clipped_area)
    flags[_is_overloaded(peaks)] |= Flag.OVERLOADED
    flags[_is_cut(peaks, surface)] |= Flag.CUT
    flags |= _flags_of_surroundings(peaks, surface, deviations, clipped_area > 0)
    ions = None if run.source is None else _apex_ions(peaks, run, progress)
    if ions is not None:
        flags[saturation.has_saturated_ion(ions[:, 1], ions[:, 2] > 0)] |= Flag.SATURATED

    # The detector's trace holds a deconvolved compound's neighbours too, so the fit speaks for it.
    for peak_id, spectrum in peaks.deconvolved.items():
        row, fit = int(np.searchsorted(peaks.ids, peak_id)), peaks.fitted.get(peak_id)
        if row < len(peaks) and peaks.ids[row] == peak_id:
            volume_sd[row] = fit.relative_sd * volume[row] if fit else np.nan
            flags[row], tailing[row] = fit.flags if fit else 0, np.nan
            sigma_s = tallest.area[row] / max(tallest.height[row], 1e-300) / np.sqrt(2 * np.pi)
            width2_s[row] = FWHM_PER_SIGMA * sigma_s
            if ions is not None and spectrum.mz.size:
                ions[row] = spectrum.mz[spectrum.intensity.argmax()], 0, 0
    flags |= _modulator_flags(peaks)
    centre_s, width1_s = first_dimension(peaks)
    return replace(
        peaks,
        measures=Measures(
            tallest.apex_s, volume, volume_sd, flags, centre_s, width1_s, width2_s, tailing, ions
        ),
    )


def _flags_of_surroundings(
    peaks: Peaks, surface: Floats, deviations: Deviations, is_clipped: Bools
) -> Ints:
    """Return `on background` and `overlapped`. What they spare is still in `volume_sd`."""
    trace, volume = peaks.trace, peaks.volumes
    on_background = _is_on_background(peaks) | (deviations.hump > _HUMP_SD * volume)
    boundary = np.hypot(deviations.neighbours, deviations.facing)
    if trace.is_of_release_0_2 or trace.jitter is None:
        overlapped = boundary > _OVERLAPPED_SD_BEFORE * volume
    else:
        apex, height = _scans_at(peaks, peaks.apex_s), peaks.members.height[peaks.tallest_members]
        noise = between_scans(trace.noise, apex)
        scatter = np.hypot(noise, between_scans(trace.jitter, apex))
        top_sd = np.sqrt(scatter**2 + trace.variance_per_signal * height.clip(0))
        on_background &= height > _QUANTIFIED_SNR * noise
        is_unsure = deviations.judgement > _JUDGED_SD * volume
        is_unsure |= _is_on_background(peaks, _RIDGE_SHARE)
        at_stake = np.minimum(2 * deviations.total, volume)
        on_background |= is_unsure & ((height > _JUDGED_SNR * top_sd) | matters(at_stake, volume))
        ends = np.array(peaks.member_scans)[:, peaks.tallest_members]
        overlapped = boundary > _OVERLAPPED_SD * volume
        overlapped |= surface.take(ends, mode="clip").max(axis=0) > _VALLEY_SHARE * height
        overlapped &= boundary**2 > _BOUNDARY_SHARE * deviations.total**2
        overlapped |= has_shoulder(peaks, surface, scatter) & ~is_clipped
        overlapped &= height > _QUANTIFIED_SNR * top_sd
    return overlapped * int(Flag.OVERLAPPED) | on_background * int(Flag.ON_BACKGROUND)


def _apex_ions(peaks: Peaks, run: Run, progress: Progress) -> Floats:
    """Return `saturation.apex_ions` for each peak, reading only those that an edit changed."""
    before, tallest = peaks.measures, peaks.members.take(peaks.tallest_members)
    known = {}
    if before is not None and before.ions is not None:
        known = dict(zip(zip(before.apex_s, before.volume, strict=True), before.ions, strict=True))
    ions = np.zeros((len(peaks), 3))
    for row, key in enumerate(zip(tallest.apex_s, peaks.volumes, strict=True)):
        if row % 100 == 0:
            progress(row / len(peaks), "Reading the peaks' ions")
        if key in known:
            ions[row] = known[key]
        elif tallest.peak_id[row] not in peaks.deconvolved:
            ions[row] = saturation.apex_ions(run, tallest.start_s[row], key[0], tallest.end_s[row])
    return ions


def _modulator_flags(peaks: Peaks) -> Ints:
    """Return the flags of the modulator's faults that lie under each peak's main slices."""
    members, rows = peaks.members, peaks.member_rows
    is_main = members.height >= _MAIN_SHARE * members.height[peaks.tallest_members][rows]
    apex_s, flags = members.apex_s[is_main], np.zeros(len(peaks), dtype=np.int64)
    np.bitwise_or.at(flags, rows[is_main], fault_flags(peaks.trace.faults, apex_s, apex_s))
    return flags


def _scans_at(peaks: Peaks, times_s: Floats) -> Floats:
    return (times_s - peaks.trace.times_s[0]) / peaks.trace.interval_s


def _area_at_ceiling(peaks: Peaks) -> Floats:
    """Return the area of each peak's own slices in which the detector has topped out."""
    trace, (first, stop) = peaks.trace, peaks.member_scans
    signal, floor = trace.corrected + trace.baseline, trace.floor
    floor = trace.baseline if floor is None else floor
    is_old = trace.is_of_release_0_2
    clipped = saturation.scans_at_ceiling(signal, floor, trace.noise, trace.excluded, is_old)
    if not is_old:
        # A slice's flank may cross a streak that tops out, so only the scans at its apex count.
        first = _scans_at(peaks, peaks.members.apex_s).astype(np.int64)
        stop = first + 2
    touches = peaks.is_ridge & (np.searchsorted(clipped, first) < np.searchsorted(clipped, stop))
    return np.bincount(peaks.member_rows, touches * peaks.members.area, len(peaks)).astype(float)


def _is_overloaded(peaks: Peaks) -> Bools:
    """Tell which peaks widen with their height, as on a column that holds more than it can."""
    members, rows, tallest = peaks.members, peaks.member_rows, peaks.tallest_members
    noise = between_scans(peaks.trace.noise, _scans_at(peaks, members.apex_s))
    share = members.height / members.height[tallest][rows]
    is_low = peaks.is_ridge & (share > _LOW_SHARES[0]) & (share < _LOW_SHARES[1])
    is_low &= members.height > _LEAST_FLANK_SNR * noise
    # Area over height measures the width. The widest low slice keeps a cut one from misleading.
    width = members.area / np.maximum(members.height, 1e-300)
    widest_low = np.zeros(len(peaks))
    np.maximum.at(widest_low, rows[is_low], width[is_low])
    is_known = np.bincount(rows[is_low], minlength=len(peaks)) >= 2
    return is_known & (width[tallest] > _OVERLOADED_WIDTH * widest_low)


def _is_on_background(peaks: Peaks, share: float = 1.0) -> Bools:
    """Tell which peaks stand on unresolved signal of more than a share of their height."""
    trace, apex = peaks.trace, _scans_at(peaks, peaks.apex_s)
    if trace.floor is None:
        return np.zeros(len(peaks), dtype=bool)
    beneath = between_scans(trace.baseline, apex) - between_scans(trace.floor, apex)
    return beneath > share * peaks.members.height[peaks.tallest_members]


def _is_cut(peaks: Peaks, surface: Floats) -> Bools:
    """Tell which peaks run into an end of the run, a gap or an exclusion zone."""
    trace, members, rows = peaks.trace, peaks.members, peaks.member_rows

    def is_missing(scans: Ints) -> Bools:
        outside = (scans < 0) | (scans >= surface.size)
        if trace.excluded is None:
            return outside
        return outside | trace.excluded[scans.clip(0, surface.size - 1)]

    least = _CUT_SHARE * members.height[peaks.tallest_members][rows]
    apex, period = _scans_at(peaks, members.apex_s), peaks.period_s / trace.interval_s
    is_cut = np.zeros(len(members), dtype=bool)
    first, stop = peaks.member_scans
    for step, edge in ((-1, first), (1, stop - 1)):
        is_cut |= is_missing(np.rint(apex + step * period).astype(np.int64))
        inside = (edge - 2 * step).clip(0, surface.size - 1)
        is_cut |= is_missing(edge + 3 * step) & (surface[inside] > least)
    is_cut &= members.height > np.maximum(least, 3 * between_scans(trace.noise, apex))
    return np.bincount(rows, is_cut, len(peaks)) > 0
