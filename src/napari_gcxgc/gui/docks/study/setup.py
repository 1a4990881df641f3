"""Choosing the runs, the method and the design of a study, and running it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QFileDialog

from napari_gcxgc.gui.docks.library_dialogs import LIBRARY_HINT, ask_library
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.docks.study.run_list import RunList
from napari_gcxgc.gui.widgets.controls import Box, Folded, Note, button, row
from napari_gcxgc.gui.widgets.dialogs import ask, ask_folder, ask_open_path
from napari_gcxgc.gui.widgets.forms import SettingsForm
from napari_gcxgc.io.outputs import reading
from napari_gcxgc.io.runs.reading import FILE_PATTERNS
from napari_gcxgc.io.stored.method_file import read_method
from napari_gcxgc.io.stored.template_file import read_template
from napari_gcxgc.io.tables.design import read_design
from napari_gcxgc.io.tables.ladder import read_ladder
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.template import Template
from napari_gcxgc.study.batch.naming import run_paths

if TYPE_CHECKING:
    from napari_gcxgc.study.result import Study

OTHER_FOLDER, REPLACE, CANCEL = "Choose another folder…", "Replace it", "Cancel"

_MOST_THREADS = 4
_TABLES = "Tables (*.csv *.tsv *.txt *.xlsx)"


class SetupPanel(Box):
    """What the next study will be. An opened study fills it in, so that it can be extended."""

    def __init__(self, host: StudyHost) -> None:
        super().__init__(top_px=4)
        self._host = host
        self.folder: Path | None = None
        self.libraries: list[Path] = []
        self.ladder: Ladder | None = None
        self.template: Template | None = None
        self._method: Method | None = None
        self._hint = Note()
        self.runs = RunList(host)
        self.form = SettingsForm(StudySettings)
        self.form.fields["reference"].native.setPlaceholderText("automatic")
        self.form.fields["internal_standard"].native.setPlaceholderText("none")
        self._notes = {
            t: Note() for t in ("Method", "Design", "Template", "Library", "Ladder", "Results")
        }
        self.run_button = button(
            "Run study",
            "Detect the peaks of all runs, align them and write the tables. Runs that are "
            "unchanged since the last time are not read again.",
            self.run,
            primary=True,
        )
        self.pack(self._file_buttons())
        self.pack(self.runs.table, stretch=1)
        self.pack(self._hint, *self._choices(), Folded("Settings", self.form), self.run_button)
        host.study_changed.connect(self._follow_study)
        host.design_changed.connect(self._show)
        host.session.activated.connect(self._show)
        self._follow_study()

    def _file_buttons(self) -> Box:
        return row(
            button("Add runs…", "Choose files.", self._ask_runs),
            button("Add folder…", "Add all runs in a folder, or an Agilent .D.", self._ask_runs_in),
            button("Remove", "Take the selected runs out of the list.", self._remove),
        )

    def _choices(self) -> list[Box]:
        follow = "Take the period, baseline and peak settings of the run on the map."
        design = "Choose a table of the runs' groups, roles, times, doses or concentrations."
        ladder = "Choose a table of alkanes with their times in the reference run."
        buttons = {
            "Method": (
                button("From the map", follow, lambda: self._set_method(None, "")),
                button("File…", "Take all settings from a method file.", self._ask_method),
            ),
            "Design": (
                button("None", "Use no design.", lambda: self._host.set_design(None)),
                button("File…", design, self._ask_design),
            ),
            "Template": (
                button("None", "Apply no template.", lambda: self._set_template(None)),
                button("File…", "Measure a template's targets and groups.", self._ask_template),
            ),
            "Library": (
                button("None", "Search no library.", lambda: self._set_libraries([])),
                button("Add…", LIBRARY_HINT, self._ask_library),
            ),
            "Ladder": (
                button("None", "Give no retention indices.", lambda: self._set_ladder(None)),
                button("File…", ladder, self._ask_ladder),
            ),
            "Results": (
                button("Folder…", "Choose where the tables are written.", self._ask_folder),
            ),
        }
        return [row(f"{t}:", note, *buttons[t], grow=note) for t, note in self._notes.items()]

    @property
    def method(self) -> Method:
        """The method that the study would be run with."""
        document = self._host.session.active
        base = self._method or (document.method if document else Method())
        return replace(base, study=self.form.value)

    def add(self, paths: Iterable[str | Path]) -> None:
        """Add files, or the runs in folders."""

        def done(found: list[Path]) -> None:
            self.runs.set_paths([*self.runs.paths, *found])
            self._show()

        if given := list(paths):
            self._host.run("Looking for runs", lambda _: run_paths(given), done, key=object())

    def forget_settings(self) -> None:
        """Go back to the default settings, without a library."""
        self.libraries = []
        self._host.tables.clear()
        self.form.set_value(StudySettings())
        self._show()

    def run(self) -> None:
        """Run the study in the background. It asks for a folder, and before it replaces a study."""
        if folder := self.folder or self._ask_folder():
            self._host.run("Looking at the folder", partial(_runs_in, folder), self._confirm)

    def run_again(self, without: list[str], *, recompute: bool = False) -> None:
        """Run the open study as it was, leaving some runs out."""
        self._follow_study()
        self.runs.remove(without)
        self._start(recompute=recompute)

    def _confirm(self, earlier: dict[str, Path]) -> None:
        assert self.folder is not None
        lost = [name for name, path in earlier.items() if path not in self.runs.paths]
        study = self._host.study
        is_update = study and study.folder == self.folder.resolve() and 2 * len(lost) < len(earlier)
        answer = REPLACE
        if lost and not is_update:
            text = (
                f"{self.folder.name} holds a study with {listed(lost)}, which the new study does "
                "not have. Running here replaces that study's tables."
            )
            answer = ask(self, text, (OTHER_FOLDER, REPLACE, CANCEL))
        if answer == REPLACE:
            self._start()
        elif answer == OTHER_FOLDER and self._ask_folder():
            self.run()

    def _start(self, **options: Any) -> None:
        host = self._host
        options |= {"paths": list(self.runs.paths), "folder": self.folder, "method": self.method}
        options |= {"design": host.design, "libraries": list(self.libraries), "ladder": self.ladder}
        options |= {"template": self.template}
        if host.study is not None:
            options |= {"calibrate_on": host.study.calibrate_on, "weighting": host.study.weighting}
        host.start(partial(_run, list(host.tables.values()), options))

    def _follow_study(self) -> None:
        study = self._host.study
        if study is None:
            self.folder = None
            self.runs.set_paths([])
            # These belong to the last study's runs: its period, its reference and times in that.
            self.ladder = self.template = None
            self.form.set_value(replace(self.form.value, reference="", internal_standard=()))
            self._set_method(None, "")
            return
        failed = (Path(failure.path) for failure in study.failures.values())
        self.runs.set_paths([*(run.path for run in study.runs), *failed])
        self.folder, self.libraries = study.folder, list(map(Path, study.naming.libraries))
        self.ladder = study.naming.ladder if study.naming.ladder.is_usable else None
        self.template = study.template
        self.form.set_value(study.method.study)
        self._set_method(study.method, "this study's")

    def _set_method(self, method: Method | None, origin: str) -> None:
        self._method = method
        self._notes["Method"].say(origin)
        self._show()

    def _set_libraries(self, libraries: list[Path]) -> None:
        self.libraries = list(dict.fromkeys(libraries))
        self._show()

    def _set_ladder(self, ladder: Ladder | None) -> None:
        self.ladder = ladder
        self._show()

    def _set_template(self, template: Template | None) -> None:
        self.template = template
        self._show()

    def _show(self) -> None:
        host, document, notes = self._host, self._host.session.active, self._notes
        if self._method is None:
            notes["Method"].say(f"that of {document.name}" if document else "the defaults")
        notes["Design"].say(host.design.name if host.design else "none")
        notes["Template"].say(self.template.name if self.template else "none")
        notes["Library"].say(", ".join(path.name for path in self.libraries) or "none")
        ladder = self.ladder
        warnings = " ".join(ladder.notes) if ladder else ""
        notes["Ladder"].say(
            f"{len(ladder.indices)} standards. {warnings}".strip(". ") if ladder else "none"
        )
        notes["Results"].say(self.folder.name if self.folder else "not chosen yet")
        self._hint.say(
            "Double-click a cell to type a group, or the role blank or qc."
            if self.runs.paths
            else "Add two or more runs, or open a study that is finished."
        )
        self.run_button.enabled = bool(self.runs.paths)

    def _remove(self) -> None:
        self.runs.remove(self.runs.table.selected_keys)
        self._show()

    def start_folder(self) -> str:
        """Return the folder in which file dialogs start."""
        document = self._host.session.active
        known = [*self.runs.paths[-1:], *([document.run.path] if document else [])]
        return next((str(path.parent) for path in known if path), "")

    def _ask_runs(self) -> None:
        kinds = f"Runs ({' '.join(FILE_PATTERNS)});;All files (*)"
        self.add(
            QFileDialog.getOpenFileNames(self.native, "Add runs", self.start_folder(), kinds)[0]
        )

    def _ask_runs_in(self) -> None:
        if folder := ask_folder(self, "Add a folder of runs", self.start_folder()):
            self.add([folder])

    def _ask_folder(self) -> Path | None:
        if folder := ask_folder(self, "Write the study to", self.start_folder()):
            self.folder = folder
            self._show()
        return folder

    def _ask_library(self) -> None:
        if path := ask_library(self, self.start_folder()):
            self._set_libraries([*self.libraries, path])

    def _ask_method(self) -> None:
        def done(method: Method) -> None:
            self.form.set_value(method.study)
            self._set_method(method, self._host.tables["Method"].name)

        self._ask_file("Method", "Methods (*.toml)", read_method, done)

    def _ask_design(self) -> None:
        self._ask_file("Design", _TABLES, read_design, self._host.set_design)

    def _ask_template(self) -> None:
        self._ask_file("Template", "Templates (*.toml)", read_template, self._set_template)

    def _ask_ladder(self) -> None:
        read = partial(read_ladder, phase_s=self.method.fold.phase_s)
        self._ask_file("Ladder", _TABLES.replace(")", " *.cal)"), read, self._set_ladder)

    def _ask_file(
        self, title: str, kinds: str, read: Callable[[Path], Any], done: Callable[[Any], object]
    ) -> None:
        if path := ask_open_path(self, title, self.start_folder(), kinds):
            self._host.tables[title] = path
            self._host.run(f"Reading {path.name}", lambda _: read(path), done)


def _runs_in(folder: Path, progress: Progress) -> dict[str, Path]:
    """Return the runs of the study that a folder holds, if any."""
    from napari_gcxgc.study.folder import open_study

    with suppress(GcxgcError):
        return {run.name: run.path for run in open_study(folder).runs}
    return {}


def _run(inputs: list[Path], options: dict[str, Any], progress: Progress) -> "Study":
    from napari_gcxgc.study.batch.pool import usable_cores
    from napari_gcxgc.study.running import run_study

    # More threads would starve the window of the interpreter.
    workers = max(min(usable_cores() - 1, _MOST_THREADS), 1)
    with reading(inputs):
        return run_study(**options, report=True, workers=workers, progress=progress)
