"""Making a template from the work on one run, and applying it to another."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.template import Blank, NamedPeak, Template
from napari_gcxgc.model.zones import Zone, in_zones
from napari_gcxgc.processing.baseline.floor import estimate_floor
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.quantify.targets import target_notes
from napari_gcxgc.registration import placement as placing
from napari_gcxgc.registration.alignment import LANDMARKS
from napari_gcxgc.registration.displacement import FAR_REACHES
from napari_gcxgc.registration.peak_list import PeakList, list_peaks
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.pipeline import find_peaks, read_run
from napari_gcxgc.workflow.targets import still_missing
from napari_gcxgc.workflow.template_fit import Fit


def drawn_zones(template: Template, phase_s: float) -> list[Zone]:
    """Return a template's exclusion zones unmoved, on a map of some phase."""
    return [zone.shifted(phase_s - template.phase_s) for zone in template.exclusions]


def make_template(analysis: Analysis) -> Template:
    """Gather the work on a run into a template.

    Parameters
    ----------
    analysis : Analysis
        A run with its groups, exclusion zones, names and targets, as from `open_project`.

    Returns
    -------
    Template
        All of these, with the spectra of the named peaks and the anchors that align it.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path("simulated_fid.cdf")).annotate({1: {"name": "first"}})
    >>> [peak.name for peak in gc.make_template(work).peaks]
    ['first']
    """
    chrom, curated, project = analysis.chrom, analysis.curated, analysis.project
    peaks, phase_s = curated.peaks, chrom.phase_s
    notes = {i: note for i in peaks.ids.tolist() if (note := curated.annotation(i)) and note.name}
    every = list_peaks(peaks, None, None)
    points = placing.centres(every, chrom.period_s, phase_s)
    numbers = np.column_stack([points, every.sigma1_s, every.sigma2_s]).round(4)
    spectra = peak_spectra(chrom, peaks, notes) if chrom.run.source else None
    named = []
    for peak_id, note in notes.items():
        own = spectra.spectrum(peak_id) if spectra else None
        ions = placing.rounded_ions(own.mz, own.intensity) if own else ()
        rt1_min, rt2_s, *widths_s = numbers[np.searchsorted(peaks.ids, peak_id)].tolist()
        words = (note.compound_class, note.cas, note.comment)
        peak = NamedPeak(note.name, rt1_min, rt2_s, *words, ions, note.target, *widths_s)
        named.append(replace(peak, rule=note.rule))
    # A peak that this run lacks may still be in the next.
    named += [
        replace(peak, rt1_min=peak.rt1_min + phase_s / 60, rt2_s=peak.rt2_s - phase_s)
        for peak in (item.peak for item in still_missing(project))
    ]
    template = Template(
        chrom.period_s, project.groups, phase_s, project.method.fold.zones, tuple(named)
    )
    return with_anchors(template, analysis)


def with_anchors(template: Template, drawn_on: Analysis) -> Template:
    """Return a template with the anchors of the run that it was drawn on."""
    listed_peaks = _strongest(drawn_on, template)
    anchors = placing.landmarks(listed_peaks, drawn_on.chrom.period_s, template.phase_s)
    return replace(template, anchors=anchors)


def fit_template(analysis: Analysis, template: Template, progress: Progress = no_progress) -> Fit:
    """Align a template with a run."""
    progress(0.0, "Aligning the template")
    run, settings = _strongest(analysis, template), analysis.project.method.study
    frame = analysis.chrom.period_s, template.phase_s
    placement = placing.place(template.anchors, run, *frame, settings)
    fit = Fit(template, analysis, run, placement, run)
    if not (template.peaks and placement.warps and run.has_spectra and len(run) == LANDMARKS):
        return fit
    points = np.array([(peak.rt1_min, peak.rt2_s) for peak in template.peaks])
    windows_s = FAR_REACHES * fit.reaches_s[:, :1] + frame[0]
    spans_s = placement.warped(points) @ [[60], [1]] + windows_s * [-1, 1]
    return replace(fit, searched=_strongest(analysis, template, spans_s))


def accepted(fit: Fit, progress: Progress = no_progress) -> Analysis:
    """Return the analysis with a fit accepted, and detected again if the fit brings zones."""
    project, analysis = fit.project(), fit.analysis
    if project.method.fold.zones == analysis.chrom.exclusions:
        return replace(analysis, project=project)
    chrom = analysis.chrom
    chrom = fold(chrom.run, chrom.period_s, chrom.phase_s, project.method.fold.exclude)
    return Analysis(chrom, find_peaks(chrom, project.method, progress), project)


def apply_template(
    analysis: Analysis, template: Template, *, progress: Progress = no_progress
) -> Analysis:
    """Warp a template onto a run, and take over its groups, zones, names and targets.

    A warning says if it could not be aligned, or if a named peak was not found.

    Parameters
    ----------
    analysis : Analysis
        The run, as from `analyse`. The `study` section of its method steers the alignment.
    template : Template
        What is applied. Its groups replace those of the same names.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Analysis
        A new analysis. `group_table()`, `class_table()` and `target_table()` give the results.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path("simulated_diesel.cdf"))
    >>> template = gc.read_template(gc.sample_path("simulated_diesel.toml"))
    >>> gc.apply_template(work, template).group_table().alignment[0]
    'aligned'
    """
    fit = fit_template(analysis, template, part_of(progress, 0.0, 0.5))
    if warning := fit.placement.aligned.warning:
        warned(f"{analysis.chrom.run.name}: {warning}")
    done = accepted(fit, part_of(progress, 0.5, 1.0))
    for note in (*fit.notes, *(target_notes(done.target_table()) if template.peaks else ())):
        warned(f"{analysis.chrom.run.name}: {note}")
    return done


def read_blank(path: str | Path, period_s: float, method: Method) -> Blank:
    """Read a blank run, on the signal that the method detects on."""
    settings = method.peaks
    run = read_run(path, replace(method, fold=replace(method.fold, period_s=period_s)))
    values = run.ion_trace(settings.ions, settings.ion_tolerance) if settings.ions else run.signal
    signal = run.clock.on_grid(values)
    above = (signal - estimate_floor(fold(run, period_s), signal)).astype(np.float32)
    return Blank(run.name, float(run.clock.grid_s[0]), run.clock.interval_s, above, settings.ions)


def _strongest(analysis: Analysis, template: Template, spans_s: Iterable[Floats] = ()) -> PeakList:
    """Return the peaks that alignment uses, as detected: one run's edits are not in the next.

    All peaks within the spans of time are added.
    """
    chrom, peaks = analysis.chrom, analysis.detected
    if peaks is None:
        raise GcxgcError(f"{chrom.run.name}: no peaks have been detected yet.")
    is_excluded = in_zones(template.exclusions, peaks.apex_s, chrom.period_s, template.phase_s)
    counted = list_peaks(peaks, None, None).take(~is_excluded)
    ids = counted.strongest(LANDMARKS).ids
    for start_s, end_s in spans_s:
        ids = np.union1d(ids, counted.ids[(counted.time_s > start_s) & (counted.time_s < end_s)])
    spectra = peak_spectra(chrom, peaks, ids.tolist()) if chrom.run.source else None
    members = peaks.members.take(np.isin(peaks.members.peak_id, ids))
    kept = replace(peaks, members=members)
    return list_peaks(kept, chrom.run.channels, None if spectra is None else spectra.values)
