"""The study folder: tables for people, and study.npz for opening it again."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.outputs import is_input, reading
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.io.stored.archive import read_archive, relative_path, write_archive
from napari_gcxgc.io.stored.method_file import read_method, write_method
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.quantify.calibration import CALIBRATION_FILES
from napari_gcxgc.study.aligned_runs import StudyRun
from napari_gcxgc.study.batch.store import MEASUREMENTS, is_measurement
from napari_gcxgc.study.exchange import named_spectra
from napari_gcxgc.study.ownership import locked, require_replaceable
from napari_gcxgc.study.reporting import export_study, study_tables
from napari_gcxgc.study.result import Study

STUDY_FILE, SPECTRA_FILE = "study.npz", "spectra.msp"
METHOD_FILE, OTHER_METHOD_FILE = "method.toml", "method_used.toml"
REPORT_FILES = ("study.xlsx", "report.html")
VERSION_1_TABLES = tuple(
    f"{name}.csv" for name in ("features", "volumes", "heights", "marks", "feature_details", "runs")
)
TABLES = (*VERSION_1_TABLES, "detected_volumes.csv", "flags.csv")
MS_FILES = (SPECTRA_FILE, "ion_volumes.csv")

# Version 1 kept no list of its files. Those that it wrote only at times begin like this.
_BEGINNINGS = {SPECTRA_FILE: b"Name: Feature ", **dict.fromkeys(CALIBRATION_FILES, b"id,analyte,")}


def open_study(folder: str | Path) -> Study:
    """Open a finished study.

    Parameters
    ----------
    folder : str or Path
        The folder that `run_study` or `gcxgc study` wrote, or any file in it.

    Returns
    -------
    Study
        The study with the numbers that it was saved with. No raw file is read.

    Examples
    --------
    >>> _ = gc.run_study([gc.sample_path("simulated_fid.cdf")], "opened")
    >>> gc.open_study("opened").run_names
    ['simulated_fid']
    """
    place = Path(folder).resolve()
    if place.is_file():
        place = place.parent
    if not place.is_dir():
        raise GcxgcError(f"{folder}: does not exist.")
    if not (place / STUDY_FILE).is_file():
        hint = " If it was interrupted, run it again to finish it." * _has_measurements(place)
        raise GcxgcError(f"{place}: holds no finished study, as {STUDY_FILE} is missing.{hint}")
    study = read_archive(place / STUDY_FILE, Study, "study")
    table = study.table
    shapes = {part.shape for part in (table.peak_ids, table.volumes, table.heights, table.marks)}
    if shapes != {(len(table), len(study.runs))} or study.reference not in study.run_names:
        raise GcxgcError(f"{place / STUDY_FILE}: is damaged; its table does not fit its runs.")
    runs = study.runs
    if place != study.folder:
        runs = tuple(_followed(run, place) for run in runs)
    return replace(study, location=str(place), runs=runs)


def save_study(study: Study, *, report: bool = False) -> Study:
    """Write a study's folder again, after its names or its design have changed.

    Parameters
    ----------
    study : Study
        A study from `open_study` or `run_study`, changed by `with_names`, `with_design` or
        `edit_features`.
    report : bool, default False
        Also write study.xlsx and report.html. If they are there, they are renewed anyway.

    Returns
    -------
    Study
        The study as it was written.

    Examples
    --------
    >>> study = gc.run_study([gc.sample_path("simulated_fid.cdf")], "named")
    >>> _ = gc.save_study(study.with_names({1: "solvent"}))
    >>> gc.open_study("named").names[1]
    'solvent'
    """
    with locked(study.folder):
        stored, own, _ = find_earlier(study.folder)
        if stored is None or not _has_same_numbers(stored, study):
            raise GcxgcError(f"{study.folder}: holds another study by now. Open it again.")
        return write_study(study, own, report=report)


def without_failures(design: Design, study: Study) -> Design:
    """Return a design without the runs that the study could not process, and name those."""
    names = [*study.run_names, *study.failures]
    failed = [run for run in design.runs if design.name_among(run, names) in study.failures]
    if failed:
        warned(f"Left out, as the study could not process them: {listed(failed)}.")
    return design.only([run for run in design.runs if run not in failed])


def find_earlier(folder: Path) -> tuple[Study | None, frozenset[str], str]:
    """Return the study in a folder, the names of its files, and any damage that keeps it shut."""
    if not (folder / STUDY_FILE).exists():
        return None, frozenset(), ""
    try:
        study = open_study(folder)
    except GcxgcError as error:
        if "newer" in str(error) or not _has_measurements(folder):
            raise GcxgcError(f"{error} It is not replaced; choose another folder.") from error
        known = (*TABLES, *MS_FILES[1:], *REPORT_FILES)
        return None, frozenset({STUDY_FILE, *known, *_recognised(folder)}), str(error)
    of_version_1 = {STUDY_FILE, METHOD_FILE, *VERSION_1_TABLES, *_recognised(folder)}
    return study, frozenset(study.files or of_version_1), ""


def write_study(study: Study, own: frozenset[str], *, report: bool) -> Study:
    """Write all files of a study, or none. The caller holds the lock.

    `own` names the files of the earlier study there. No other file is replaced.
    """
    folder = study.folder
    with reading([*(run.path for run in study.runs), *study.naming.libraries]):
        writers = _writers(study, own, report)
        require_replaceable(folder, [STUDY_FILE, *writers], own)
        # Calibrations outlive their design, and a method that is in use is not outdated.
        kept = {*CALIBRATION_FILES, *([METHOD_FILE] * (OTHER_METHOD_FILE not in writers))} & own
        left = [folder / name for name in own - kept - {STUDY_FILE, *writers}]
        outdated = [path for path in left if path.parent == folder and not is_input(path)]
    study = replace(study, files=tuple(sorted({STUDY_FILE, *writers, *kept})))
    runs = tuple(
        replace(run, raw=replace(run.raw, relative_path=relative_path(run.path, folder.resolve())))
        for run in study.runs
    )
    with all_or_nothing():
        # First, so that after a kill the folder says which files are the study's.
        write_archive(replace(study, runs=runs, changes=()), folder / STUDY_FILE, "study")
        for name, write in writers.items():
            write(folder / name)
    for path in outdated:
        with suppress(OSError):
            path.unlink()
    return study


def _writers(study: Study, own: frozenset[str], report: bool) -> dict[str, Callable[[Path], None]]:
    folder, study = study.folder, replace(study, changes=())
    writers: dict[str, Callable[[Path], None]] = {
        f"{name}.csv": partial(write_table, table) for name, table in study_tables(study).items()
    }
    if spectra := named_spectra(study):
        writers[SPECTRA_FILE] = partial(write_msp, spectra)
    for name in REPORT_FILES:
        if report or (name in own and (folder / name).exists()):
            writers[name] = partial(export_study, study)
    method = folder / METHOD_FILE
    if not (is_input(method) or (method.exists() and METHOD_FILE not in own)):
        return writers | {METHOD_FILE: partial(write_method, study.method)}
    with suppress(GcxgcError):
        if read_method(method) == study.method:
            return writers
    return writers | {OTHER_METHOD_FILE: partial(write_method, study.method)}


def _has_same_numbers(first: Study, second: Study) -> bool:
    one, other = (study.edits.original or study.table for study in (first, second))
    is_same = np.array_equal(one.volumes, other.volumes, equal_nan=True)
    return is_same and (first.run_names, first.method) == (second.run_names, second.method)


def _has_measurements(folder: Path) -> bool:
    return any(is_measurement(path.name) for path in (folder / MEASUREMENTS).glob("*"))


def _recognised(folder: Path) -> set[str]:
    names = set()
    for name, beginning in _BEGINNINGS.items():
        with suppress(OSError), (folder / name).open("rb") as stream:
            if beginning in stream.read(len(beginning) + 3):
                names.add(name)
    return names


def _followed(run: StudyRun, folder: Path) -> StudyRun:
    moved = os.path.normpath(folder / run.raw.relative_path)
    return replace(run, raw=replace(run.raw, path=moved)) if Path(moved).exists() else run
