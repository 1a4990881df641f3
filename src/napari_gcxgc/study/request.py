"""The mistakes in a request for a study that can be found before any run is measured."""

from collections.abc import Callable
from pathlib import Path

from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.design import TYPED_DESIGN, Design
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.template import Template
from napari_gcxgc.quantify.calibration import (
    CALIBRATION_FILES,
    Weighting,
    check_standards,
    check_weighting,
    has_standards,
)
from napari_gcxgc.quantify.drift import check_drift_design
from napari_gcxgc.study.attaching import TEMPLATE_FILES
from napari_gcxgc.study.batch.naming import find_run
from napari_gcxgc.study.folder import MS_FILES, REPORT_FILES, TABLES
from napari_gcxgc.study.ownership import require_replaceable
from napari_gcxgc.study.result import Study
from napari_gcxgc.workflow.pipeline import read_run

NO_SPECTRA = "The runs have no mass spectra to search in a library."


def with_one_kind(method: Method) -> Method:
    """Let `features` alone say whether compounds are wanted, which [peaks] can say too."""
    if method.peaks.compounds:
        if method.study.features == "peaks":
            raise GcxgcError("The method asks both for compounds and for features that are peaks.")
        method = method.updated({"peaks": {"compounds": False}, "study": {"features": "compounds"}})
    if method.study.features == "compounds" and method.peaks.ions:
        raise GcxgcError("Compounds are found on all ions. Give no ions, or ask for peaks.")
    return method


def check_request(
    named: dict[str, Path],
    folder: Path,
    method: Method,
    ladder: Ladder | None,
    workers: int | None,
    weighting: Weighting,
) -> None:
    """Find the mistakes that should not wait for hours of work."""
    settings = method.study
    nearest = next(place for place in (folder, *folder.parents) if place.exists() or not place.name)
    if not nearest.is_dir():
        raise GcxgcError(f"{nearest}: is no folder, so the study cannot be written there.")
    if settings.reference:
        find_run(settings.reference, list(named), list(named.values()))
    if settings.divisor == "standard" and not settings.internal_standard:
        raise GcxgcError("To normalise to the internal standard, give its retention times.")
    if method.library.ri_window is not None and not ladder:
        raise GcxgcError("ri_window filters hits by retention index, which needs a ladder.")
    if workers is not None and workers < 1:
        raise GcxgcError(f"workers must be at least 1, not {workers}.")
    check_weighting(weighting)


def checked_design(
    given: Design | None, earlier: Study | None, names: list[str], method: Method
) -> Design | None:
    """Return the design that was given or else the one that was typed, checked for its uses."""
    design = given and given.matched(names, reorder=False)
    if given is None and earlier and earlier.design and earlier.design.name == TYPED_DESIGN:
        kept = [name for name in earlier.design.runs if name in names]
        design = earlier.design.only(kept) if kept else None
    if design is not None and has_standards(design):
        check_standards(design)
    if method.study.correct_drift:
        check_drift_design(design, names)
    return design


def check_files(
    folder: Path,
    own: frozenset[str],
    design: Design | None,
    template: Template | None,
    report: bool,
) -> None:
    """Whether there will be spectra is not known yet, so a new study reserves their files."""
    names = [*TABLES, *(REPORT_FILES if report else ()), *(() if own else MS_FILES)]
    names += CALIBRATION_FILES if design is not None and has_standards(design) else ()
    names += TEMPLATE_FILES[:2] if template and template.groups else ()
    names += TEMPLATE_FILES[2:3] if template and template.peaks else ()
    require_not_input([], [folder / name for name in CALIBRATION_FILES])
    require_replaceable(folder, names, own)


def check_runs(
    files: list[Path], method: Method, require: Callable[[Run], object], progress: Progress
) -> None:
    """Refuse what suits none of the runs, before any is measured. Reading stops at one it suits."""
    refusal = None
    for path in files:
        try:
            run = read_run(path, method, progress)
        except Cancelled:
            raise
        except Exception:  # Measuring meets it again, and lists it as that run's failure.
            continue
        try:
            require(run)
            return
        except GcxgcError as error:
            refusal = refusal or error
    if refusal:
        raise refusal


def require_spectra(run: Run) -> None:
    if run.source is None:
        raise GcxgcError(f"{NO_SPECTRA} Run the study without the library.")
