"""Noticing a wrong period, missed modulations and breakthrough.

The last two are sought in the means of the parts of each modulation, and in windows of one period
that may begin anywhere, since the modulator's phase is not known.
"""

import numpy as np
from scipy import ndimage, special

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.flags import Fault, Flag
from napari_gcxgc.model.messages import counted
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.processing.baseline.correction import CorrectedSignal
from napari_gcxgc.processing.period import parts_by_period
from napari_gcxgc.processing.period_change import change_note
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.processing.smoothing import between_scans

_NAMED_TIMES = 4
# Signal counts from this many deviations of the noise on, and is tall from this many.
_CLEAR_DEVIATIONS, _TALL_DEVIATIONS = 3.0, 10.0
# A window is empty if it holds less than this share of what the ones before and after have alike.
_EMPTY_SHARE = 0.2
# The next modulation's slice is sought within this many σ. It counts as this share of this one at
# least, or tall slices could end more abruptly than the noise lets others.
_STEP_SIGMAS, _LEAST_NEXT_SHARE = 3.0, 0.01
# A slice has a flank if the one beside it is this share as high.
_FLANK_SHARE = 0.1
# The chance of a false alarm in a run, and then of each window that is wrongly named with it.
_RUN_CHANCE, _WINDOW_CHANCE = 1e-4, 0.05

# A hump lasts under this many modulations, and is this many times as high as it is rough.
_LONGEST_HUMP_MODULATIONS, _SMOOTH_RATIO = 20, 8.0
# A compound's slices come so many periods after its hump. Over this many modulations to each side
# the two are alike by this cosine, and the hump holds such a share of their sum.
_DELAYS = np.linspace(-0.5, 1.5, 9)
_COMPARED_MODULATIONS, _LEAST_COSINE = 3, 0.85
_LEAST_SHARE, _MOST_SHARE = 0.03, 0.75
# Its tallest slice is at most this many times as wide as a typical one.
_WIDEST_SLICE = 2.0
# So many humps must have such a compound, and over this share of all. The tails of a run's few
# giant peaks can fill a period too.
_FEWEST_HUMPS, _MOST_HUMPS_SHARE = 3, 3 / 4


def modulator_faults(
    chrom: Chromatogram, peaks: Peaks, signal: CorrectedSignal, sampling: Sampling
) -> tuple[list[Fault], list[str]]:
    """Return where the modulator did not work as the fold assumes, and what to tell the user."""
    parts = parts_by_period(chrom.run, chrom.exclusions, chrom.period_s)
    wrong = [
        Fault(int(Flag.WRONG_PERIOD), part.start_s, part.end_s)
        for part in parts
        if not part.repeats_with(chrom.period_s)
    ]
    if len(parts) > 1:
        return wrong, [change_note(chrom.run, parts)]
    if wrong:
        return wrong, [
            f"The signal repeats every {parts[0].period_s:.6g} s, but was folded with a period of "
            f"{chrom.period_s:.6g} s. Check the period: a wrong one cuts peaks into pieces."
        ]
    corrected = sampling.means(signal.corrected)
    missed, passed = (
        find(peaks, signal, corrected, sampling) for find in (_missed_modulations, _breakthrough)
    )
    notes = []
    if missed:
        times = [f"{(fault.start_s + chrom.period_s) / 60:.2f}" for fault in missed]
        notes.append(
            f"The modulator seems to have missed {counted(len(missed), 'release')}, at "
            f"{', '.join(times[:_NAMED_TIMES])} min{' and later' * (len(times) > _NAMED_TIMES)}. "
            'The peaks there are flagged "missed modulation": they may be in pieces, or too small.'
        )
    if passed:
        notes.append(
            f"From {passed[0].start_s / 60:.2f} to {passed[-1].end_s / 60:.2f} min, compounds seem "
            'to pass the modulator in part. Their peaks are flagged "breakthrough": the volumes '
            "lack what was not trapped."
        )
    return missed + passed, notes


def _missed_modulations(
    peaks: Peaks, signal: CorrectedSignal, corrected: Floats, sampling: Sampling
) -> list[Fault]:
    """Return the modulations in which nothing was released, each with the two beside it.

    Such a window is empty between two that are alike. If bleed is missing from it, that is proof.
    Otherwise two narrow peaks may just face each other, so the slices on both sides must also end
    more abruptly than those of the run's other peaks.
    """
    trace, parts = peaks.trace, sampling.parts
    scatter = sampling.means(signal.scatter)
    streaks = sampling.means(trace.baseline) - signal.envelope
    without_bleed = _empty_windows((corrected + streaks) / scatter, streaks / scatter, parts)
    empty = _empty_windows(corrected / scatter, np.inf, parts)
    empty = empty[_are_abrupt(peaks, signal, _times_s(peaks, sampling, empty))]
    starts_s = _times_s(peaks, sampling, np.union1d(without_bleed, empty))
    starts_s = starts_s[np.diff(starts_s, prepend=-np.inf) > peaks.period_s]
    return [
        Fault(int(Flag.MISSED_MODULATION), start_s - peaks.period_s, start_s + 2 * peaks.period_s)
        for start_s in starts_s.tolist()
    ]


def _times_s(peaks: Peaks, sampling: Sampling, places: Floats | Ints) -> Floats:
    """Return the times of places that are counted in parts."""
    scans = places * sampling.period / sampling.parts - sampling.lead
    return peaks.trace.times_s[0] + scans * peaks.trace.interval_s


def _empty_windows(snr: Floats, most_expected: Floats | float, parts: int) -> Ints:
    """Return the first part of each empty window, in the middle of the places where it may lie."""
    clear = np.pad(np.fmax(snr - _CLEAR_DEVIATIONS, 0), parts)
    expected = np.fmin(np.minimum(clear[: -2 * parts], clear[2 * parts :]), most_expected)
    expected = np.where(np.isnan(snr), 0, expected.clip(0))
    held, expected = (
        running[parts:] - running[:-parts]
        for running in (np.cumsum(clear[parts:-parts]), np.cumsum(expected))
    )
    is_empty = (expected > _TALL_DEVIATIONS) & (held < _EMPTY_SHARE * expected)
    edges = np.flatnonzero(np.diff(is_empty, prepend=False, append=False))
    return (edges[::2] + edges[1::2] + 1) // 2


def _are_abrupt(peaks: Peaks, signal: CorrectedSignal, starts_s: Floats) -> Bools:
    """Tell beside which windows the slices end too abruptly for this run.

    All along a Gaussian, h(k − 1)·h(k + 1) / h(k)² is the same. Its rank among the run's other
    slices is a p-value, which beyond the last rank falls in proportion. Those of several slices
    are combined by Fisher's method.
    """
    if not starts_s.size:
        return np.zeros(0, dtype=bool)
    trace, members = peaks.trace, peaks.members.take(peaks.is_ridge)
    scan = (members.apex_s - trace.times_s[0]) / trace.interval_s
    scatter, period = between_scans(signal.scatter, scan), peaks.period_s / trace.interval_s
    around = np.linspace(-1, 1, 13) * _STEP_SIGMAS * signal.widths.sigma2_scans
    least = np.maximum(scatter, _LEAST_NEXT_SHARE * members.height)
    before, after = (
        np.maximum(between_scans(signal.smoothed, scan[:, None] + step + around).max(1), least)
        for step in (-period, period)
    )
    # A slice that stands alone may be all of a narrow peak, and tells nothing.
    tells = np.maximum(before, after) > _FLANK_SHARE * members.height
    tells &= members.height > _TALL_DEVIATIONS * scatter
    ratio, apex_s = (before * after / members.height**2)[tells], members.apex_s[tells]
    window = np.searchsorted(starts_s - peaks.period_s, apex_s) - 1
    is_beside = (window >= 0) & (apex_s < starts_s[window] + 2 * peaks.period_s)
    usual = np.sort(ratio[~is_beside])
    surprise = -np.log((usual.searchsorted(ratio[is_beside], "right") + 1) / (usual.size + 1))
    surprise += np.log(usual.min(initial=1) / ratio[is_beside]).clip(0) * (usual.size > 0)
    count, total = (np.bincount(window[is_beside], w, starts_s.size) for w in (None, surprise))
    chance = np.where(count > 0, special.gammaincc(count, total), 1.0)
    of_run = min(special.gammaincc(count.sum(), total.sum()), chance.min() * chance.size)
    return (chance < _WINDOW_CHANCE) & (of_run < _RUN_CHANCE)


def _breakthrough(
    peaks: Peaks, signal: CorrectedSignal, corrected: Floats, sampling: Sampling
) -> list[Fault]:
    """Return the stretches in which compounds pass the modulator in part.

    That part is a smooth hump, as in one-dimensional GC, under the compound's sharp slices. Drift
    and peaks that wrap around make humps too, so most of a run's humps must have such a compound.
    """
    parts, noise = sampling.parts, sampling.means(signal.noise.level)
    means = np.nan_to_num(corrected) + signal.envelope
    level = ndimage.median_filter(means, parts | 1, mode="nearest")
    hump = level - ndimage.grey_opening(level, _LONGEST_HUMP_MODULATIONS * parts)
    is_top = (hump == ndimage.maximum_filter1d(hump, 2 * parts)) & (hump > _TALL_DEVIATIONS * noise)
    tops = np.flatnonzero(is_top)
    tops = tops[np.diff(tops, prepend=-parts) >= parts]
    around = (tops[:, None] + np.arange(-parts, parts)).clip(0, means.size - 1)
    is_smooth = hump[tops] > _SMOOTH_RATIO * np.median(np.abs(means - level)[around], axis=1)
    if np.count_nonzero(is_smooth) < _FEWEST_HUMPS:
        return []

    modulated = ndimage.uniform_filter1d(means - level, parts)
    is_sharp = _has_sharp_peak(peaks, _times_s(peaks, sampling, tops))
    has_compound = is_sharp & [_follows(hump, modulated, top, parts) for top in tops.tolist()]
    count = np.count_nonzero(has_compound[is_smooth])
    if count < _FEWEST_HUMPS or count <= _MOST_HUMPS_SHARE * np.count_nonzero(is_smooth):
        return []
    # Each stretch is where its humps are clear of the noise.
    stretch, _ = ndimage.label(hump > _CLEAR_DEVIATIONS * noise)
    places = ndimage.find_objects(stretch)
    tops = tops[has_compound | (is_sharp & is_smooth)]
    chosen = [places[number - 1][0] for number in np.unique(stretch[tops])]
    times_s = _times_s(peaks, sampling, np.array([(part.start, part.stop) for part in chosen]))
    return [Fault(int(Flag.BREAKTHROUGH), start_s, end_s) for start_s, end_s in times_s.tolist()]


def _has_sharp_peak(peaks: Peaks, times_s: Floats) -> Bools:
    """Tell at which times the largest peak that is released next has a narrow tallest slice."""
    tallest = peaks.members.take(peaks.tallest_members)
    is_sharp = (
        tallest.area < _WIDEST_SLICE * np.sqrt(2 * np.pi) * peaks.trace.sigma2_s * tallest.height
    )
    delay = (tallest.apex_s - times_s[:, None]) / peaks.period_s
    area = tallest.area * ((_DELAYS[0] < delay) & (delay < _DELAYS[-1]))
    return (area * is_sharp).max(axis=1, initial=0) > (area * ~is_sharp).max(axis=1, initial=0)


def _follows(hump: Floats, modulated: Floats, top: int, parts: int) -> bool:
    """Tell whether a hump rises and falls with the modulated signal, and is a likely part of it."""
    places = top + np.arange(-_COMPARED_MODULATIONS * parts, _COMPARED_MODULATIONS * parts)
    own = hump.take(places, mode="clip")
    later = modulated.take(places + np.rint(_DELAYS * parts).astype(int)[:, None], mode="clip")
    cosines = later @ own / np.maximum(np.linalg.norm(later, axis=1) * np.linalg.norm(own), 1e-300)
    share = own.sum() / (own.sum() + max(later[cosines.argmax()].sum(), 0))
    return bool(cosines.max() > _LEAST_COSINE and _LEAST_SHARE < share < _MOST_SHARE)
