"""Open, Save and Export, which head every dock."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.docks.session import ViewerSession
from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.gui.widgets.controls import Box, Entries, menu_button
from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.targets import has_targets


class _Export(NamedTuple):
    title: str
    ending: str
    filter: str


# Like a menu bar, so that they are not taken for the dock's own tools.
_FLAT_STYLE = "QPushButton { padding: 3px 10px; } QPushButton:!hover { background: transparent; }"
_TABLE = "CSV (*.csv);;Excel (*.xlsx)"
_EXPORTS = {
    "peaks": _Export("Peak table", "_peaks.csv", _TABLE),
    "pairs": _Export("Pairs and their resolution", "_pairs.csv", _TABLE),
    "groups": _Export("Groups", "_groups.csv", _TABLE),
    "classes": _Export("Classes by carbon number", "_classes.csv", _TABLE),
    "chart": _Export(
        "Bar chart of the classes", "_classes.png", "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)"
    ),
    "targets": _Export("Targets", "_targets.csv", _TABLE),
    "comparison": _Export("Comparison with the imported table", "_comparison.csv", _TABLE),
    "workbook": _Export("All tables, for Excel", ".xlsx", "Excel (*.xlsx)"),
    "spectra": _Export("Spectra, as MSP", "_spectra.msp", "MSP (*.msp)"),
    "report": _Export("Report, as HTML", "_report.html", "HTML (*.html)"),
    "method": _Export("Method, for the command line", "_method.toml", "Method (*.toml)"),
}


def analysis_of(document: Document) -> Analysis:
    """Return the document as it is now, for a worker to read."""
    if document.chrom is None:
        raise GcxgcError(f"{document.run.name}: is not folded, so there is nothing to export.")
    return Analysis(document.chrom, document.detected, document.project)


def ask_to_open(session: ViewerSession) -> None:
    folder, kinds = dialogs.suggested_path(session.active), "Runs and projects (*.*)"
    if path := dialogs.ask_open_path(session.window, "Open a run or a project", folder, kinds):
        session.open(path)


def export_entries(session: ViewerSession) -> Entries:
    """Return all exports of the active run. Those that it has nothing for have no slot."""
    document = session.active
    is_folded = document is not None and document.chrom is not None
    entries = {"Map, as on screen…": (lambda: session.menu.export.start()) if is_folded else None}
    for kind, described in _EXPORTS.items():
        is_ready = document is not None and is_folded and _has(document, kind)
        entries[f"{described.title}…"] = partial(_export, session, kind) if is_ready else None
    return entries


def _has(document: Document, kind: str) -> bool:
    has = {
        **dict.fromkeys(("groups", "classes", "chart"), bool(document.project.groups)),
        "targets": has_targets(document.project),
        "comparison": document.project.overlay is not None,
        "spectra": document.run.source is not None and document.run.channel_unit == "m/z",
    }
    return kind == "method" or (document.peaks is not None and has.get(kind, True))


def _export(session: ViewerSession, kind: str) -> None:
    """Ask for a name, and write one of the kinds of `workflow.exporting.export`."""
    document, described = session.active, _EXPORTS[kind]
    assert document is not None
    analysis, runs = analysis_of(document), [each.run.path for each in session.documents]
    suggested = dialogs.suggested_path(document, described.ending)
    path = dialogs.ask_save_path(session.window, described.title, suggested, described.filter)
    if path is None:
        return

    def write(progress: Progress) -> None:
        # Imported here so that the first tab does not wait for it.
        from napari_gcxgc.workflow.exporting import export

        require_not_input(runs, [path], "an open run")
        export(analysis, path, kind, progress=progress)

    session.jobs.start(
        f"Writing {path.name}",
        write,
        lambda _: session.say(f"Wrote {path.name}."),
        failed=lambda error: session.complain(plain_message(error)),
    )


class FileBar(Box):
    """Three menus. What `own_exports` gives comes before the exports of the run."""

    def __init__(self, session: ViewerSession, own_exports: Callable[[], Entries]) -> None:
        super().__init__("horizontal", 0)
        self.margins = (0, 0, 6, 0)
        self._session = session
        self.open = menu_button(
            "Open",
            "A run, a project or a study.",
            lambda: {
                "Run or project…": partial(ask_to_open, session),
                "Study or .D folder…": self._open_folder,
            },
        )
        self.save = menu_button(
            "Save", "The run's method, peaks, edits, names and regions.", self._save_entries
        )
        self.export = menu_button(
            "Export",
            "Tables, spectra, the map, a report or the method.",
            lambda: {**own_exports(), **export_entries(session)},
        )
        self.pack(self.open, self.save, self.export, None)
        for each in (self.open, self.save, self.export):
            each.native.setStyleSheet(_FLAT_STYLE)

    def _open_folder(self) -> None:
        start = dialogs.suggested_path(self._session.active)
        if folder := dialogs.ask_folder(self, "Open a study or a .D folder", start):
            self._session.open(folder)

    def _save_entries(self) -> Entries:
        document, save = self._session.active, self._session.autosaver.save
        return {
            text: None if document is None else partial(save, document, ask_where=ask_where)
            for text, ask_where in (("Project\tCtrl+S", False), ("Project as…", True))
        }
