"""Saving the work on a run, and opening it again."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gcxgc.io.stored.fingerprint import fingerprint
from napari_gcxgc.io.stored.project_file import (
    READING_VERSION,
    SavedProject,
    read_project,
    write_project,
)
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.run import Revised, Run
from napari_gcxgc.model.settings.reading import MissingSettings
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.pipeline import find_peaks, read_run


class RawFileMissing(GcxgcError):
    """A project's raw file is not where it was."""


class RawFileChanged(GcxgcError):
    """A file is not the one that the project was made from."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


def save_project(analysis: Analysis, path: str | Path) -> None:
    """Write an analysis as a project, with its peaks, corrections and names but not its run.

    Parameters
    ----------
    analysis : Analysis
        From `analyse` or `open_project`.
    path : str or Path
        The file, which should end in .gcxgc.

    Returns
    -------
    None
        The file is written whole or not at all.

    Examples
    --------
    >>> gc.save_project(gc.analyse(gc.sample_path()), "work.gcxgc")
    """
    raw = analysis.chrom.run.path
    if raw is None:
        raise GcxgcError(f"{Path(path).name}: a project needs a run that was read from a file.")
    content = (analysis.chrom.period_s, analysis.project, analysis.detected)
    write_project(SavedProject(str(raw), fingerprint(raw), *content), path)


def find_raw(saved: SavedProject, project_path: Path, given: str | Path | None = None) -> Path:
    """Return the project's raw file: the given one, or where it was, or beside the project."""
    recorded = Path(saved.raw_path)
    places = [Path(given)] if given else [recorded, project_path.parent / recorded.name]
    existing = [place for place in places if place.exists()]
    for place in existing:
        if fingerprint(place) == saved.fingerprint:
            return place
    if existing:
        cause = f"{existing[0]} is not the file that the project was made from, or has changed."
        raise RawFileChanged(f"{project_path.name}: {cause}", existing[0])
    raise RawFileMissing(f"{project_path.name}: its raw file is not at {places[0]}.")


def open_project(
    path: str | Path,
    raw: str | Path | None = None,
    *,
    redetect: bool = False,
    progress: Progress = no_progress,
) -> Analysis:
    """Open a project with the peaks that it stores, or detect them if it has none.

    Parameters
    ----------
    path : str or Path
        The .gcxgc file.
    raw : str or Path, optional
        The raw file, if it has moved.
    redetect : bool, default False
        Detect again and replay the edits. This also accepts a raw file that has changed.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Analysis
        As from `analyse`, with the project's corrections and names.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path()).annotate({1: {"name": "hexane"}})
    >>> gc.save_project(work, "work.gcxgc")
    >>> gc.open_project("work.gcxgc").to_frame()["name"][0]
    'hexane'
    """
    saved = read_project(path)
    try:
        file = find_raw(saved, Path(path), raw)
    except RawFileChanged as changed:
        if not redetect:
            raise
        file, saved = changed.path, for_changed_raw(saved)
    saved, run = read_saved_run(saved, file, part_of(progress, 0.0, 0.4))
    method = saved.project.method
    chrom = fold(
        run, saved.period_s or method.fold.period_s, method.fold.phase_s, method.fold.exclude
    )
    detected = None if redetect else saved.detected
    if detected is None:
        detected = find_peaks(chrom, method, part_of(progress, 0.4, 1.0))
    return Analysis(chrom, detected, saved.project)


def read_saved_run(saved: SavedProject, raw: Path, progress: Progress) -> tuple[SavedProject, Run]:
    """Read a project's run, and return both as `for_run_as_read` does."""
    method = saved.project.method
    try:
        return for_run_as_read(saved, read_run(raw, method, progress))
    except MissingSettings as question:
        if question.missing != ("function",) or method.read.function is not None:
            raise
    # The project is older than the question, and nobody can answer it here.
    method = replace(method, read=replace(method.read, function=0))
    run = read_run(raw, method, progress)
    note = "It seems to hold several scan functions, which this project reads as one signal."
    warned(f"{run.name}: {note}")
    saved = replace(saved, project=replace(saved.project, method=method))
    return for_run_as_read(saved, replace(run, notes=(*run.notes, note)))


def for_run_as_read(saved: SavedProject, run: Run) -> tuple[SavedProject, Run]:
    """Return a project without numbers that rest on a misreading which has since been corrected.

    The run's notes then say so, for a viewer to show.
    """
    if not (what := _misread(saved, run)):
        return saved, run
    note = (
        f"This version reads other {what} from it than the one that saved the project, so its "
        "peaks are detected again, and any regions must be deconvolved again."
    )
    warned(f"{run.name}: {note}")
    cleared = _without_numbers(saved)
    cleared = cleared if what == "times" else replace(cleared, period_s=saved.period_s)
    return cleared, replace(run, notes=(*run.notes, note))


def _misread(saved: SavedProject, run: Run) -> str:
    """Return what is now read differently: "times", "intensities", "spectra" or nothing."""
    revised = run.revised if saved.reading_version < READING_VERSION else Revised.NOTHING
    if saved.detected is not None:
        trace, clock = saved.detected.trace, run.clock
        if trace.times_s.size != clock.grid_s.size or not np.allclose(
            trace.times_s[[0, -1]], clock.grid_s[[0, -1]], rtol=0, atol=clock.interval_s / 10
        ):
            return "times"
        if not saved.project.method.peaks.ions:
            difference = np.abs(trace.corrected + trace.baseline - clock.on_grid(run.signal)).max()
            if difference > 1e-6 * np.abs(run.signal).max():
                return "intensities"
    elif revised is Revised.SCANS:
        return "times"
    return "spectra" if revised is Revised.SPECTRA else ""


def for_changed_raw(saved: SavedProject) -> SavedProject:
    """Return a project without the numbers that were measured on its old raw file."""
    if any(kept.result for kept in saved.project.regions):
        message = "The raw file has changed, so the project's regions must be deconvolved again."
        warnings.warn(message, GcxgcWarning, stacklevel=2)
    return _without_numbers(saved)


def _without_numbers(saved: SavedProject) -> SavedProject:
    project = saved.project
    regions = tuple(replace(kept, result=None, accepted=False) for kept in project.regions)
    return replace(saved, period_s=None, detected=None, project=replace(project, regions=regions))
