"""Opening runs and projects, asking for what a file lacks or where it has gone."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.components import LayerList
from napari.layers import Image
from qtpy.QtWidgets import QApplication, QWidget

from napari_gcxgc.gui.app.document import Document, load_document
from napari_gcxgc.gui.app.jobs import wait_for
from napari_gcxgc.gui.files.read_dialog import ask_read_settings
from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.io.stored.project_file import SavedProject, read_project
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.reading import MissingSettings
from napari_gcxgc.workflow.projects import (
    RawFileChanged,
    RawFileMissing,
    find_raw,
    for_changed_raw,
    read_saved_run,
)

FIND, USE_CHANGED, CANCEL = "Find the raw file…", "Use this file", "Cancel"
_CONSEQUENCE = (
    "If you use it, peaks are detected again and your edits and names are replayed. "
    "Regions must be deconvolved again."
)


def load_run(path: Path, method: Method, parent: QWidget | None) -> Document:
    """Return the document of a run. Raises `Cancelled` if the user gives up."""
    while True:
        try:
            return wait_for(f"Opening {path.name}", partial(_prepared, path, method), parent)
        except MissingSettings as missing:
            settings = ask_read_settings(missing, method.read, parent, path)
            if settings is None:
                raise Cancelled from None
            method = replace(method, read=settings)


def _prepared(path: Path, method: Method, progress: Progress) -> Document:
    document = load_document(path, method, progress)
    if document.chrom is not None:
        # The folding, and napari's loading of its units, would freeze the window later.
        _ = LayerList([Image(document.chrom.image[:2, :2])]).extent
    return document


def load_project(path: Path, parent: QWidget | None) -> Document:
    """Return the document of a project file. Raises `Cancelled` if the user gives up."""
    title = f"Opening {path.name}"
    saved = wait_for(title, lambda _: read_project(path), parent)
    recorded, given = Path(saved.raw_path), None
    while True:
        try:
            raw = wait_for(title, partial(_find, saved, path, given), parent)
            break
        except (RawFileMissing, RawFileChanged) as error:
            if QApplication.instance() is None:
                raise
            if isinstance(error, RawFileMissing):
                answer = dialogs.ask(parent, str(error), (FIND, CANCEL))
            else:
                text = f"{error}\n\n{_CONSEQUENCE}"
                answer = dialogs.ask(parent, text, (FIND, USE_CHANGED, CANCEL))
                if answer == USE_CHANGED:
                    raw, saved = error.path, for_changed_raw(saved)
                    break
            given = _ask_for(recorded, path.parent, parent) if answer == FIND else None
            if given is None:
                raise Cancelled from None
    document = wait_for(title, partial(_document, saved, raw), parent)
    # A project that has found its raw file elsewhere should be saved again, to remember that.
    is_as_saved = raw == recorded and saved.period_s is not None
    document.mark_saved(path.absolute(), None if is_as_saved else replace(document.project))
    return document


def _find(saved: SavedProject, path: Path, given: Path | None, progress: Progress) -> Path:
    return find_raw(saved, path, given)


def _ask_for(recorded: Path, folder: Path, parent: QWidget | None) -> Path | None:
    title = f"Where is {recorded.name}?"
    if recorded.suffix.lower() == ".d":
        return dialogs.ask_folder(parent, title, folder)
    return dialogs.ask_open_path(parent, title, folder, f"Runs (*{recorded.suffix})")


def _document(saved: SavedProject, raw: Path, progress: Progress) -> Document:
    had_peaks = saved.detected is not None
    saved, run = read_saved_run(saved, raw, progress)
    project, method = saved.project, saved.project.method
    document = Document(run, project)
    period_s = None if document.chrom is None else document.chrom.period_s
    if saved.period_s is not None and period_s != saved.period_s:
        # This version estimates another period than the one that the peaks were measured at.
        method = replace(method, fold=replace(method.fold, period_s=saved.period_s))
        document = Document(run, replace(project, method=method))
    if saved.detected is not None:
        document.keep_stored(saved.detected)
    document.estimate_for(method.fold)
    has_work = bool(project.edits or project.annotations or project.groups or project.regions)
    document.request_peaks(had_peaks or has_work)
    return document
