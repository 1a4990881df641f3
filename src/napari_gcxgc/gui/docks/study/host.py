"""The study that is open in a viewer, which all tabs of the Study dock share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psygnal import Signal

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import Result, plain_message
from napari_gcxgc.gui.map.drawing import RegionDrawing
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.io.outputs import reading, require_not_input
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.quantify.calibration import check_standards, has_standards

if TYPE_CHECKING:
    from napari_gcxgc.study.exchange import Exchange
    from napari_gcxgc.study.result import Study

# Saving and running share one key, so that they take turns at the folder.
_WRITING = "Writing the study"
_VISITING = "Opening a run of the study"

_hosts: dict[MapSession, "StudyHost"] = {}


def host_for(session: MapSession) -> "StudyHost":
    """Return a session's host, which outlives the dock."""
    if session not in _hosts:
        _hosts[session] = StudyHost(session)
        session.ended.connect(lambda: _hosts.pop(session, None))
    return _hosts[session]


class StudyHost:
    """The open study, its design, and the run, feature and region that the user chose.

    The study is shown over the document of its reference run, so retention times on the map
    are the reference's, and the other docks work on the viewed run as it was measured.
    """

    study_changed = Signal()
    revised = Signal()
    """The names, the design or the edits of the open study changed. Its ids did not."""
    run_changed = Signal()
    feature_changed = Signal()
    region_changed = Signal()
    design_changed = Signal()
    said = Signal(str, bool)

    def __init__(self, session: MapSession) -> None:
        self.session, self.viewer = session, session.viewer
        self.study: Study | None = None
        self.design: Design | None = None
        self.run_name: str | None = None
        self.feature_id: int | None = None
        self.document: Document | None = None
        self.tables: dict[str, Path] = {}
        """The files that the method, the design and the ladder came from."""
        self.is_running = False
        self._is_unsaved = False
        self._opened: Document | None = None
        self._visit: tuple[Document, bool] | None = None
        self._region: Region | None = None
        self.drawing = RegionDrawing(session, "Study region", "#ffd43b")
        self.drawing.drawn.connect(self.set_region)
        self.drawing.edited.connect(lambda _, region: self.set_region(region))
        self.drawing.deleted.connect(lambda _: self.set_region(None))

    @property
    def is_on_map(self) -> bool:
        """Whether the map is the reference's, folded as in the study."""
        study, chrom = self.study, self.session.view.chrom
        if study is None or chrom is None or self.session.active is not self.document:
            return False
        folding = chrom.period_s, chrom.phase_s
        return self.session.maps.is_shown and folding == (study.period_s, study.phase_s)

    @property
    def _table(self) -> object:
        return self.study.table if self.study else None

    def say(self, text: str) -> None:
        self.said.emit(text, False)

    def complain(self, problem: str | BaseException) -> None:
        self.said.emit(problem if isinstance(problem, str) else plain_message(problem), True)

    def run(
        self,
        title: str,
        work: Callable[[Progress], Result],
        done: Callable[[Result], object],
        **options: Any,
    ) -> None:
        """Start a job, whose result is dropped if another study is open by then."""
        table = self._table
        if not options.get("quiet"):
            self.say("")
        options.setdefault("failed", self.complain)
        self.session.jobs.start(
            title, work, lambda result: done(result) if self._table is table else None, **options
        )

    def open(self, folder: str | Path) -> None:
        """Open the folder that a study was written to."""

        def work(progress: Progress) -> "Study":
            from napari_gcxgc.study.folder import open_study

            return open_study(folder)

        self.session.jobs.start("Opening the study", work, self.set_study, failed=self.complain)

    def start(self, work: Callable[[Progress], "Study"]) -> None:
        """Run a study in the background and open it. What was typed is saved first."""
        unsaved = self.study if self._is_unsaved else None

        def both(progress: Progress) -> "Study":
            if unsaved is not None:
                with suppress(GcxgcError):  # The user has been told, or the run will tell.
                    _save(unsaved)
            return work(progress)

        def end(tell: Callable[..., object], *result: object) -> None:
            self.is_running = False
            tell(*result)

        self.is_running = True
        self.say("")
        self.session.jobs.start(
            "Study",
            both,
            partial(end, self.set_study),
            failed=partial(end, self.complain),
            cancelled=partial(end, self.say, "Stopped. Run the study again to go on from here."),
            key=_WRITING,
        )

    def set_study(self, study: "Study | None") -> None:
        """Make a study the open one and show its reference, or close the open one."""
        if self.is_running:
            self.session.jobs.cancel(_WRITING)
        self.study, self.run_name = study, study.reference if study else None
        self.design, self._is_unsaved = study.design if study else None, False
        self.feature_id = self._region = self.document = None
        for signal in (self.study_changed, self.run_changed, self.feature_changed):
            signal.emit()
        self.region_changed.emit()
        self.show_map()
        self.say(study.summary if study else "")

    def close(self) -> None:
        """Close the study, and its reference run if that was opened for it and not worked on."""
        self.set_study(None)
        document, self._opened = self._opened, None
        if document and document in self.session.documents and not document.is_dirty:
            self.session.close(document)

    def set_design(self, design: Design | None) -> None:
        """Take a design for the next study and, as far as it lists its runs, for the open one."""
        self.design = design
        self.design_changed.emit()
        if design is not None and design.notes and self.study is None:
            self.complain(" ".join(design.notes))
        if (study := self.study) is None:
            return
        if design is None:
            self.revise(lambda: study.with_design(None))
        elif known := [run for run in design.runs if design.name_among(run, study.run_names)]:
            self.revise(lambda: study.with_design(design.only(known)))

    def rename(self, feature_id: int, name: str) -> None:
        """Name a feature. An empty name takes a typed one back."""
        if (study := self.study) is not None:
            self.revise(lambda: study.with_names({feature_id: name}))

    def export(self, path: Path, kind: "Exchange | None" = None) -> None:
        """Write the workbook or the report, or else the study in another program's format."""
        study = self.study

        def work(progress: Progress) -> tuple[str, ...]:
            from napari_gcxgc.study.exchange import export_for, files_of
            from napari_gcxgc.study.folder import REPORT_FILES, save_study
            from napari_gcxgc.study.reporting import export_study

            assert study is not None
            if path.resolve() in [study.folder / name for name in REPORT_FILES]:
                save_study(study, report=True)
                return ()
            for file in files_of(path, kind):
                self.require_free(file)
            if kind:
                return export_for(study, path, kind)
            export_study(study, path)
            return ()

        def done(notes: tuple[str, ...]) -> None:
            written = f"Wrote {path}{' and its table' * (kind == 'gnps')}."
            self.said.emit(" ".join([written, *notes]), bool(notes))

        if self.is_running:
            self.complain("The study is running. Save this when it has finished.")
        elif study is not None:
            self.run(f"Writing {path.name}", work, done)

    def require_free(self, path: Path) -> None:
        """Refuse to save over the open study's files, or over what it was made from."""
        if (study := self.study) is not None:
            own = [study.folder / name for name in study.files or ("features.csv",)]
            given = [run.path for run in study.runs]
            inputs: list[str | Path] = [
                *own,
                *given,
                *study.naming.libraries,
                *self.tables.values(),
            ]
            require_not_input(inputs, [path], "a file of the study, or one of its inputs")

    def revise(self, change: Callable[[], "Study"]) -> None:
        """Take a changed form of the open study, and save it."""
        if self.is_running:
            self.complain("The study is running. Make this change when it has finished.")
            return
        try:
            study = change()
            if study.design is not None and has_standards(study.design):
                check_standards(study.design)
        except GcxgcError as error:
            self.complain(error)
            return
        self.study, self._is_unsaved, inputs = study, True, list(self.tables.values())
        is_gone = self.feature_id is not None and self.feature_id not in study.positions.index
        self.feature_id = None if is_gone else self.feature_id
        self.revised.emit()
        if is_gone:
            self.feature_changed.emit()

        def work(progress: Progress) -> None:
            with reading(inputs):
                _save(study)

        def done(_: None) -> None:
            self._is_unsaved &= self.study is not study

        def failed(error: BaseException) -> None:
            self.complain(f"The change is not saved yet. {plain_message(error)}")

        self.say("")
        self.session.jobs.start("Saving the study", work, done, failed=failed, key=_WRITING)

    def show_map(self) -> None:
        """Bring the reference run on to the map, opening it if need be."""
        study = self.study
        if study is None or self.is_on_map:
            return

        def done(document: Document) -> None:
            self._opened = document
            self._show(document)

        if document := self._open_already(study, study.reference):
            self._show(document)
        else:
            self.run("Opening the reference run", partial(_document, study, study.reference), done)

    def visit_run(self) -> None:
        """Hand the run that is being viewed to the other docks, as it was measured."""
        study, name = self.study, self.run_name
        if study is None or name is None or name == study.reference or not self.is_on_map:
            return

        def done(document: Document) -> None:
            self._visit = document, document not in self.session.documents
            self.session.add(document)

        if document := self._open_already(study, name):
            done(document)
        else:
            self.run(f"Opening {name}", partial(_document, study, name), done, key=_VISITING)

    def end_visit(self) -> None:
        """Come back to the study, and close a run that was opened for a visit and not worked on."""
        self.session.jobs.drop(_VISITING)
        if self._visit is not None:
            (document, is_own), self._visit = self._visit, None
            if self.session.active is document:
                self.show_map()
                if is_own and not document.is_dirty:
                    self.session.close(document)

    def _open_already(self, study: "Study", name: str) -> Document | None:
        path, folding = study.run(name).path, (study.period_s, study.phase_s)
        known = self.document if name == study.reference else None
        found = (
            document
            for document in self.session.documents
            if document is known or (document.run.path and document.run.path == path)
            if document.chrom and (document.chrom.period_s, document.chrom.phase_s) == folding
        )
        return next(found, None)

    def _show(self, document: Document) -> None:
        self.document = document
        self.session.add(document)
        self.session.changed.emit()

    def show_run(self, name: str) -> None:
        """Show one of the study's runs, aligned."""
        if self.study is not None and name in self.study.run_names and name != self.run_name:
            self.run_name = name
            self.run_changed.emit()

    def select_feature(self, feature_id: int | None) -> None:
        """Select a feature, and bring it into view."""
        study = self.study
        if study is None or feature_id not in study.positions.index:
            feature_id = None
        if feature_id != self.feature_id:
            self.feature_id = None if feature_id is None else int(feature_id)
            if study is not None and feature_id is not None and self.is_on_map:
                self.session.view.reveal(*study.positions.loc[feature_id])
            self.feature_changed.emit()

    def start_drawing(self, kind: str = "rectangle") -> None:
        """Let the user draw the region, in the reference's retention times."""
        if self.is_on_map:
            self.drawing.start(kind)
        else:
            self.complain("Show the study on the map first.")

    def drawn_region(self) -> Region | None:
        return self._region

    def set_region(self, region: Region | None) -> None:
        self._region = region
        self.drawing.show([region] if region and self.is_on_map else [])
        self.region_changed.emit()


def _save(study: "Study") -> None:
    from napari_gcxgc.study.folder import save_study

    save_study(study)


def _document(study: "Study", name: str, progress: Progress) -> Document:
    try:
        run = study.chromatogram(name, progress).run
    except GcxgcError:
        # The study's folder is enough to look at it, wherever the raw files are now.
        note = "The run's raw file is gone or has changed; this is its corrected signal."
        path = study.folder / f"{name.replace('/', ' ')}.corrected"
        run = replace(study.corrected(name).run, path=path, notes=(note,))
    method = replace(study.method, fold=replace(study.method.fold, period_s=study.period_s))
    document = Document(run, Project(method))
    assert document.chrom is not None
    _ = document.chrom.image
    return document
