"""From the peaks of many runs to one study: align, group, and measure each feature."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.registration.alignment import LANDMARKS, Alignment, align, choose_reference
from napari_gcxgc.registration.displacement import displacements_s
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.registration.warp import Warp
from napari_gcxgc.study.aligned_runs import StudyRun
from napari_gcxgc.study.batch.measuring import FORMAT_VERSION, Signal
from napari_gcxgc.study.batch.naming import find_run
from napari_gcxgc.study.batch.pool import Job, Pool
from napari_gcxgc.study.batch.processing import Batch, results_of
from napari_gcxgc.study.batch.store import load_peaks
from napari_gcxgc.study.compounds.tabulating import compound_table
from napari_gcxgc.study.features.footprints import Votes, is_poorly_aligned
from napari_gcxgc.study.features.grouping import choose_tolerance, group_peaks
from napari_gcxgc.study.features.integrating import aligned_signal, filled, integrate, peak_flags
from napari_gcxgc.study.features.levelling import Background, MeanMap
from napari_gcxgc.study.features.spectra import are_alike, quantifier_ions, with_spectra
from napari_gcxgc.study.features.standard import find_standard
from napari_gcxgc.study.features.table import SHARED, FeatureTable, tabulate
from napari_gcxgc.study.result import Study
from napari_gcxgc.study.resuming import has_same_table, known_alignments

_NO_STANDARD = "The internal standard was not detected, so it has no ratios."
_SHARED_STANDARD = "The internal standard's peak may hold a neighbour as well."


def combine(
    batch: Batch,
    folder: Path,
    method: Method,
    pool: Pool,
    progress: Progress,
    earlier: Study | None = None,
) -> Study:
    """Return the study of measured runs, reusing what `earlier` has of it. Nothing is written."""
    if earlier and has_same_table(earlier, batch, method):
        same = (
            replace(run, raw=now.raw, was_reused=now.was_reused, other_files=now.other_files)
            for run, now in zip(earlier.runs, batch.runs.values(), strict=True)
        )
        return replace(earlier, method=method, runs=tuple(same), failures=batch.failures)
    settings, period_s, phase_s = method.study, batch.period_s, method.fold.phase_s
    peaks = {name: run.peaks for name, run in batch.runs.items() if run.peaks is not None}
    reference = _reference(batch, peaks, settings.reference)

    alignments = known_alignments(earlier, batch, reference, method)
    alignments[reference] = Alignment(Warp.identity(period_s, phase_s))
    guide = peaks[reference].strongest(LANDMARKS)
    jobs = (
        (name, (guide, own.strongest(LANDMARKS), period_s, phase_s, settings))
        for name, own in peaks.items()
        if name not in alignments
    )
    grouping = part_of(progress, 0, 0.1 if batch.are_compounds else 0.6)
    step = part_of(grouping, 0, 0.8)
    alignments.update(results_of(batch, pool, align, jobs, step, "Aligning"))

    # The order in which the files were given must not change the table.
    order = sorted(peaks, key=lambda name: (name != reference, name))
    # Compounds that do not follow the warp are grouped as if they did.
    regular, delays_s = {}, {}
    for name, own in peaks.items():
        least = settings.min_group_match
        first_s, second_s = displacements_s(peaks[reference], own, alignments[name], least).T
        time_s, slice_s = own.time_s - first_s - second_s, own.slice_s - second_s
        regular[name] = replace(own, time_s=time_s, slice_s=slice_s)
        delays_s[name] = np.zeros(own.ids.max(initial=0) + 1)
        delays_s[name][own.ids] = period_s * np.rint(first_s / period_s) + second_s
    ordered = [regular[name] for name in order], [alignments[name] for name in order]
    tolerance = choose_tolerance(*ordered, settings)
    groups = group_peaks(*ordered, tolerance, settings.min_group_match, part_of(grouping, 0.8, 1))
    of_peaks = dict(zip(order, groups.of_peaks, strict=True))
    groups = replace(groups, of_peaks=[of_peaks[name] for name in peaks])
    table = tabulate([*peaks.values()], groups, period_s, settings.min_runs, method.peaks.min_snr)
    notes = [*batch.notes, *_twins(batch)]
    if batch.are_compounds:
        step = part_of(progress, 0.1, 1)
        table = compound_table(table, batch, alignments, folder, method, pool, step)
    else:
        placed = batch, alignments, delays_s
        table, background = _agreed(table, *placed, reference, folder, method, progress)
        if table.spectra is not None:
            table = replace(table, quantifier_mz=quantifier_ions(table, period_s))
        step = part_of(progress, 0.8, 1)
        table = _integrated(table, background, *placed, folder, method, pool, step)

    runs, guide_signal = [], load_peaks(folder, batch.runs[reference].measurement)[1]
    for name, run in batch.runs.items():
        progress(1.0, "Comparing with the reference")
        signal, alignment = load_peaks(folder, run.measurement)[1], alignments[name]
        own_notes = (*run.notes, *_alignment_notes(alignment, len(peaks[name])))
        found = len(peaks[name]), alignment, _correlations(guide_signal, signal, alignment.warp)
        kept = run.raw, run.measurement, run.was_reused
        runs.append(StudyRun(name, *kept, *found, own_notes, run.other_files))
    return Study(
        location=str(folder),
        method=method,
        period_s=period_s,
        reference=reference,
        runs=tuple(runs),
        failures=batch.failures,
        table=table,
        tolerance=tolerance,
        standard_id=None,
        notes=tuple(notes),
        measured_in_format=FORMAT_VERSION,
        computed_in_format=FORMAT_VERSION,
        mismatches=batch.mismatches,
        shared_mz=batch.shared_mz,
    )


def with_standard(study: Study) -> Study:
    """Return the study with the internal standard that its method asks for, and notes on it."""
    settings, table, standard_id = study.method.study, study.table, None
    # Under a total or a quotient it still serves the concentrations, which format 2 did not do.
    is_used = settings.divisor != "none" and study.computed_in_format == FORMAT_VERSION
    if settings.divisor == "standard" or (settings.internal_standard and is_used):
        where = study.tolerance, study.period_s, study.phase_s, study.reference
        struck = [i for step in study.edits.steps if step.action == "strike" for i in step.removed]
        standard_id = find_standard(table, settings.internal_standard, *where, struck)
    runs = []
    for column, run in enumerate(study.runs):
        notes = [note for note in run.notes if note not in (_NO_STANDARD, _SHARED_STANDARD)]
        if standard_id and not table.is_detected[standard_id - 1, column]:
            notes.append(_NO_STANDARD)
        elif standard_id and table.marks[standard_id - 1, column] == SHARED:
            notes.append(_SHARED_STANDARD)
        runs.append(replace(run, notes=tuple(notes)))
    return replace(study, runs=tuple(runs), standard_id=standard_id)


def _reference(batch: Batch, peaks: dict[str, PeakList], wanted: str) -> str:
    if not wanted:
        names = sorted(peaks)
        return names[choose_reference([peaks[name] for name in names], batch.period_s)]
    paths = {name: Path(run.raw.path) for name, run in batch.runs.items()}
    paths |= {name: Path(failure.path) for name, failure in batch.failures.items()}
    name = find_run(wanted, list(paths), list(paths.values()))
    if name in batch.failures:
        raise GcxgcError(f"The reference cannot be used. {batch.failures[name].message}")
    return name


def _agreed(
    table: FeatureTable,
    batch: Batch,
    alignments: dict[str, Alignment],
    delays_s: dict[str, Floats],
    reference: str,
    folder: Path,
    method: Method,
    progress: Progress,
) -> tuple[FeatureTable, Background]:
    """Let the runs agree on footprints and background, and unite rows that are one compound.

    `delays_s` has for each run, by peak id, how much later a peak is than the warp says.
    """
    _, guide, _ = load_peaks(folder, batch.runs[reference].measurement)
    grid_s = _grid_s(guide, table, batch.period_s)
    votes, mean = Votes(grid_s, batch.period_s, table.is_detected), MeanMap(grid_s.size)
    # The order in which the files were given must not even change the rounding.
    for done, (name, column) in enumerate(sorted((n, c) for c, n in enumerate(batch.runs))):
        progress(0.6 + 0.2 * done / len(batch.runs), "Agreeing on the footprints")
        _, signal, _ = load_peaks(folder, batch.runs[name].measurement)
        rows = table.rows_of(signal.members.peak_id, column)
        votes.add(column, signal, rows, alignments[name], delays_s[name][table.peak_ids[:, column]])
        mean.add(aligned_signal(signal, alignments[name].warp, grid_s, method))
    table = with_spectra(table, batch, folder, part_of(progress, 0.8, 0.8))
    rows, footprints = votes.agree(partial(are_alike, table, method.study.min_group_match))
    table = with_spectra(table.united(rows, footprints), batch, folder, part_of(progress, 0.8, 0.8))
    heights = np.nansum(table.heights, axis=1) / table.is_detected.sum(axis=1)
    sigma2_s = float(np.median(table.sigma2_s)) if len(table) else guide.interval_s
    return table, mean.background(footprints, heights, batch.period_s, sigma2_s)


def _grid_s(guide: Signal, table: FeatureTable, period_s: float) -> Floats:
    """Return the reference's scan times, continued as far as other runs have features."""
    reach_s = 5 * np.maximum(table.sigma1_s, period_s)
    first, last = (
        (np.r_[guide.times_s[[0, -1]], times_s] - guide.start_s) / guide.interval_s
        for times_s in (table.time_s - reach_s, table.time_s + reach_s)
    )
    return guide.start_s + guide.interval_s * np.arange(round(first.min()), round(last.max()) + 1)


def _integrated(
    table: FeatureTable,
    background: Background,
    batch: Batch,
    alignments: dict[str, Alignment],
    delays_s: dict[str, Floats],
    folder: Path,
    method: Method,
    pool: Pool,
    progress: Progress,
) -> FeatureTable:
    """Return the table with the footprints' volumes."""

    def jobs() -> Iterator[Job]:
        for column, (name, run) in enumerate(batch.runs.items()):
            _, signal, _ = load_peaks(folder, run.measurement)
            agreed = table.footprints, background, signal, alignments[name].warp
            path, own_s = Path(run.raw.path).as_posix(), delays_s[name][table.peak_ids[:, column]]
            yield name, (*agreed, table.quantifier_mz, path, method, own_s)

    results = dict(results_of(batch, pool, integrate, jobs(), progress, "Integrating"))
    flags = np.zeros(table.volumes.shape, dtype=np.int64)
    for column, (name, run) in enumerate(batch.runs.items()):
        if run.peaks is not None and run.flags is not None:
            warp = alignments[name].warp
            flags[:, column] = peak_flags(table, column, run.peaks, run.flags, warp)
    return filled(table, [results[name] for name in batch.runs], method.study.fill_gaps, flags)


def _correlations(guide: Signal, signal: Signal, warp: Warp) -> tuple[float, float]:
    before, after = (
        correlation(guide.corrected, way.resample(signal.times_s, signal.corrected, guide.times_s))
        for way in (Warp.identity(warp.period_s), warp)
    )
    return before, after


def correlation(first: Floats, second: Floats) -> float:
    """Return Pearson's r over the points that both have, NaN if either is flat."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 2 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return np.nan
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _alignment_notes(alignment: Alignment, n_peaks: int) -> Iterator[str]:
    if n_peaks == 0:
        yield "It has no peaks, so it was integrated at the reference's retention times."
    elif not alignment.is_found:
        yield "It shares too few peaks with the reference to be aligned, and was taken as it is."
    elif is_poorly_aligned(alignment):
        yield (
            f"Only {alignment.matched} of {alignment.landmarks} peaks matched the reference's. "
            "Check its alignment."
        )


def _twins(batch: Batch) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for name, run in batch.runs.items():
        names.setdefault(run.raw.fingerprint, []).append(name)
    return (f"{listed(same)} are copies of one file." for same in names.values() if len(same) > 1)
