"""Running a study, and resuming or updating the one that a folder holds."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_gcxgc.identify.hits import MassRange
from napari_gcxgc.identify.libraries import open_libraries
from napari_gcxgc.identify.naming import mass_range
from napari_gcxgc.identify.retention_index import require_ladder_in
from napari_gcxgc.io.outputs import reading
from napari_gcxgc.io.spectra.nist import NistLibrary, require_opens
from napari_gcxgc.io.stored.template_file import read_template
from napari_gcxgc.io.tables.design import read_design
from napari_gcxgc.io.tables.ladder import read_ladder
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.template import Template
from napari_gcxgc.quantify.calibration import CALIBRATION_FILES, Weighting
from napari_gcxgc.study.attaching import (
    TEMPLATE_FILES,
    had_template,
    with_template,
    without_template,
)
from napari_gcxgc.study.batch.measuring import FORMAT_VERSION
from napari_gcxgc.study.batch.naming import run_names, run_paths
from napari_gcxgc.study.batch.pool import cluster_pool, local_pool, usable_cores
from napari_gcxgc.study.batch.processing import Batch, measure_runs, with_compounds
from napari_gcxgc.study.combining import combine, with_standard
from napari_gcxgc.study.earlier_tables import keep_damaged, names_in_tables
from napari_gcxgc.study.editing import edited_like, unedited
from napari_gcxgc.study.features.format_2 import as_read_before
from napari_gcxgc.study.features.names import Naming, search_libraries
from napari_gcxgc.study.features.responses import Measure
from napari_gcxgc.study.folder import (
    METHOD_FILE,
    MS_FILES,
    OTHER_METHOD_FILE,
    REPORT_FILES,
    STUDY_FILE,
    TABLES,
    find_earlier,
    write_study,
)
from napari_gcxgc.study.ownership import clear_leftovers, locked
from napari_gcxgc.study.request import (
    NO_SPECTRA,
    check_files,
    check_request,
    check_runs,
    checked_design,
    require_spectra,
    with_one_kind,
)
from napari_gcxgc.study.result import Study
from napari_gcxgc.study.resuming import (
    announce_changes,
    carried_names,
    computes_alike,
    discard_superseded,
    kept_study,
    shares_runs,
    with_kept_kind,
)
from napari_gcxgc.study.review import replayed
from napari_gcxgc.workflow.template_fit import with_zones
from napari_gcxgc.workflow.templates import drawn_zones


def run_study(
    paths: Iterable[str | Path] | str | Path,
    folder: str | Path,
    method: Method | None = None,
    *,
    design: Design | str | Path | None = None,
    libraries: Sequence[str | Path] = (),
    ladder: Ladder | str | Path | None = None,
    template: Template | str | Path | None = None,
    calibrate_on: Measure = "volume",
    weighting: Weighting = "none",
    report: bool = False,
    recompute: bool = False,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    nist_program: str | Path | None = None,
) -> Study:
    """Apply a method to many runs, align them and write one feature table.

    A run that fails gives a warning and is listed in `Study.failures`. Runs that `folder`
    already holds, with the same content and settings, are neither read nor aligned again.
    Names and groups that were typed into the study there are kept, and so are its edits.

    Parameters
    ----------
    paths : str, Path or an iterable of them
        Files, or folders of runs.
    folder : str or Path
        Where the tables are written. Only the files of an earlier study there are replaced.
    method : Method, optional
        The settings. None gives the defaults.
    design : Design, str or Path, optional
        Each run's group, role, injection order or concentrations, or the file that has them.
    libraries : sequence of str or Path, default ()
        MSP files or NIST folders in which each feature's spectrum is searched.
    ladder : Ladder, str or Path, optional
        The retention-index standards at their times in the reference run, or their file.
    template : Template, str or Path, optional
        Names the features, and gives each run's groups and targets in `Study.attached`.
    calibrate_on : {"volume", "height", "ion"}, default "volume"
        What the design's standards calibrate: "volume" (the default), "height", or "ion" for
        the volume of the quantifier ion.
    weighting : {"none", "1/x", "1/x2"}, default "none"
        The weight of a standard at concentration x: "none" (the default), "1/x" or "1/x2".
    report : bool, default False
        Also write study.xlsx and report.html. If they are there, they are renewed anyway.
    recompute : bool, default False
        Replace the numbers that an earlier release gave, though runs and settings are unchanged.
    workers : int, optional
        How many runs are processed at once on this computer. None: one for each core.
    processes : bool, default False
        Use processes and not threads. They are faster on many cores and survive a crash, but
        a script must then keep its work under ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the files under the same paths.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.
    nist_program : str or Path, optional
        NIST's MSPepSearch, for libraries that are folders. By default it is looked for.

    Returns
    -------
    Study
        `features` is the table of features.csv: id, rt1_min, rt2_s and a column of volumes
        (signal × seconds) for each run. `details` and `run_table` describe its rows and columns.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path("simulated_fid.cdf")], "results")
    >>> list(study.features)
    ['id', 'rt1_min', 'rt2_s', 'simulated_fid']
    """
    method, place = method or Method(), Path(folder).resolve()
    files = run_paths([paths] if isinstance(paths, str | Path) else paths)
    named = dict(zip(run_names(files), files, strict=True))
    tables = [given for given in (design, ladder, template) if isinstance(given, str | Path)]
    if isinstance(design, str | Path):
        design = read_design(design)
    if isinstance(ladder, str | Path):
        ladder = read_ladder(ladder, method.fold.phase_s)
    if isinstance(template, str | Path):
        template = read_template(template)
    if template is not None:
        method = with_zones(method, drawn_zones(template, method.fold.phase_s))
    changes = []
    method = with_one_kind(method)
    check_request(named, place, method, ladder, workers, weighting)
    loaded = open_libraries(libraries, nist_program, part_of(progress, 0, 0.01))
    checking = part_of(progress, 0.01, 0.01)
    require_opens(loaded, method.library, checking)

    with reading([*files, *tables, *libraries]), locked(place):
        known = (STUDY_FILE, METHOD_FILE, OTHER_METHOD_FILE, *TABLES, *MS_FILES, *REPORT_FILES)
        clear_leftovers(place, (*known, *CALIBRATION_FILES))
        edited, own, damage = find_earlier(place)
        earlier = edited and unedited(edited)
        own |= {*TEMPLATE_FILES} if damage and template else set()
        clear_leftovers(place, own)
        design = checked_design(design, earlier, list(named), method)
        check_files(place, own, design, template, report)
        if libraries and not earlier:
            check_runs(files, method, require_spectra, checking)
        if ladder:
            check_runs(files, method, partial(require_ladder_in, ladder=ladder), checking)

        study, method = None, with_kept_kind(earlier, named, method)
        if earlier and not recompute and (template is None or had_template(earlier, template)):
            study = kept_study(earlier, named, method)
        if study is None:
            count = min(workers or usable_cores(), len(files))
            pooling = (
                cluster_pool(scheduler) if scheduler else local_pool(count, processes=processes)
            )
            seen = {run.raw.path: run.raw for run in earlier.runs} if earlier else {}
            with pooling as pool:
                step = part_of(progress, 0.01, 0.2)
                batch = measure_runs(named, place, method, template, seen, pool, step)
                if batch.shared_mz:
                    method = method.updated({"read": {"mz_range": batch.shared_mz}})
                step = part_of(progress, 0.2, 0.9)
                if _takes_compounds(method, batch, earlier):
                    batch = with_compounds(batch, place, method, pool, part_of(step, 0, 0.6))
                    step = part_of(step, 0.6, 1)
                study = combine(batch, place, method, pool, step, None if recompute else earlier)
            if template is None:
                study = without_template(study)
            else:
                rows = {n: run.template_rows for n, run in batch.runs.items() if run.template_rows}
                study = with_template(study, template, rows)
            study = replayed(earlier, study) if earlier else study
        elif template is None:
            study = without_template(study)
        naming = Naming(
            libraries=tuple(str(Path(library).resolve()) for library in libraries),
            ladder=ladder or Ladder(),
            from_template=study.naming.from_template,
            typed=carried_names(earlier, study) if earlier else (),
        )
        naming = replace(naming, typed=names_in_tables(study)) if damage else naming
        study = replace(study, calibrate_on=calibrate_on, weighting=weighting, naming=naming)
        study = _searched(study, loaded, part_of(progress, 0.9, 0.95))
        study = edited_like(edited, study, part_of(progress, 0.95, 0.95)) if edited else study
        study = _designed(study, design, earlier)
        progress(0.95, "Writing the tables")
        if damage:
            kept = keep_damaged(place, own)
            changes.append(
                f"{damage} The study was built anew, so its numbers may have changed, and edits "
                f"and typed groups are lost. Its old files are in the folder {kept.name}."
            )
        changes += announce_changes(earlier, study) if earlier else ()
        study = write_study(replace(study, changes=tuple(changes)), own, report=report)
        if earlier:
            discard_superseded(earlier, study)
    for caution in (*study.mismatches, *changes, *study.edits.cautions, *study.treatment.cautions):
        warnings.warn(caution, GcxgcWarning, stacklevel=2)
    for failure in study.failures.values():
        warnings.warn(f"Left out of the study: {failure.message}", GcxgcWarning, stacklevel=2)
    for run in study.runs:
        if not run.alignment.is_found:
            warnings.warn(f"{run.name}: could not be aligned.", GcxgcWarning, stacklevel=2)
    return study


def _takes_compounds(method: Method, batch: Batch, earlier: Study | None) -> bool:
    if method.study.features != "auto" or method.peaks.ions:
        return method.study.features == "compounds"
    runs = batch.runs.values()
    ranges = [run.acquisition.mz_range if run.acquisition else None for run in runs]
    has_spectra = [bool(limits and limits[0] < limits[1]) for limits in ranges]
    # One run without spectra must not change the kind of a study that it is added to.
    if earlier and earlier.table.are_compounds and shares_runs(earlier, [r.raw for r in runs]):
        return any(has_spectra)
    return all(has_spectra)


def _designed(study: Study, design: Design | None, earlier: Study | None) -> Study:
    """Put a study under its design. One that was kept also keeps its rules, if nothing changed."""
    if earlier and not computes_alike(earlier, study):
        study = replace(study, computed_in_format=FORMAT_VERSION)
    if design is not None and study.computed_in_format < FORMAT_VERSION:
        design = design.matched(study.run_names, study.failures, warn=False, reorder=False)
        design = as_read_before(design, study.design)
    return with_standard(study).with_design(design)


def _searched(study: Study, libraries: list[Library | NistLibrary], progress: Progress) -> Study:
    table, naming = study.table, study.naming
    if not libraries or not len(table):
        return study
    try:
        if table.spectra is None:
            raise GcxgcError(NO_SPECTRA)
        mz_range = table.mz_range or mass_range(study.chromatogram(study.reference).run)[:2]
    except GcxgcError as error:
        raise GcxgcError(f"{error} Run the study without the library.") from error
    settings = study.method.library
    masses = MassRange(*mz_range, study.method.read.mass_boundary)
    hits = search_libraries(
        table, study.period_s, libraries, masses, naming.ladder, settings, progress
    )
    return replace(study, naming=replace(naming, hits=hits))
