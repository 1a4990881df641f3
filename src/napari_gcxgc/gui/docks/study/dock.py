"""The Study dock: many runs, aligned, and their one table."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.study.features import FeaturesPanel
from napari_gcxgc.gui.docks.study.host import host_for
from napari_gcxgc.gui.docks.study.joint import JointPanel
from napari_gcxgc.gui.docks.study.maps import StudyMaps
from napari_gcxgc.gui.docks.study.runs import RunsPanel
from napari_gcxgc.gui.docks.study.screening import ScreeningPanel
from napari_gcxgc.gui.docks.study.setup import SetupPanel
from napari_gcxgc.gui.docks.study.targets import TargetReview
from napari_gcxgc.gui.widgets.controls import Entries, Note, Tabs, button, row
from napari_gcxgc.gui.widgets.dialogs import ask_save_path

if TYPE_CHECKING:
    from napari_gcxgc.study.exchange import Exchange

_EXPORTS: "dict[str, tuple[str, Exchange | None]]" = {
    "Study workbook…": (".xlsx", None),
    "Study report…": (".html", None),
    "mzTab-M…": (".mztab", "mztab"),
    "GNPS: spectra and table…": (".mgf", "gnps"),
    "MetaboAnalyst…": ("_metaboanalyst.csv", "metaboanalyst"),
}

# More would leave the tables no room.
_MOST_CAUTIONS = 4


class StudyDock(Dock):
    """Tabs to set a study up, to look at its runs and features, and to analyse it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.host = host = host_for(self.session)
        self.maps = StudyMaps(host)
        self.setup = SetupPanel(host)
        self.runs = RunsPanel(host, self.maps)
        self.features = FeaturesPanel(host)
        self.targets = TargetReview(host)
        self.joint = JointPanel(host)
        self.screening = ScreeningPanel(host)
        self.tabs = Tabs(
            (self.setup, "Set up", "Choose the runs, their groups and the settings."),
            (self.runs, "Runs", "Step through the aligned runs, and compare two."),
            (self.features, "Features", "See one feature in every run."),
            (self.targets, "Targets", "Review the targets in every run, and their lines."),
            (self.joint, "Joint", "Deconvolve a region over all runs, and calibrate."),
            (self.screening, "Screen", "Rank the features by a design."),
        )
        self.show_map = button(
            "Show the study on the map",
            "The study is drawn over its reference run, which is not on the map now.",
            host.show_map,
            primary=True,
        )
        self.caution = Note()
        self.leave_out = button(
            "", "Run the study again without the runs that could not be aligned.", self._leave_out
        )
        self.recompute = button(
            "Recompute the study",
            "Measure all runs again by today's method. The old feature table is kept beside it.",
            lambda: self.setup.run_again([], recompute=True),
        )
        self.new = button(
            "New study", "Start an empty list of runs. The library and Settings stay.", host.close
        )
        self.close_study = button(
            "Close study", "Put the study and its settings away.", self._close
        )
        self.body.pack(row(self.new, self.close_study))
        self.body.pack(self.caution, self.leave_out, self.recompute, self.show_map)
        self.body.pack(self.tabs, stretch=1)
        self.tabs.currentChanged.connect(lambda _: self.refresh_soon())
        host.said.connect(self._tell)
        host.study_changed.connect(self._follow_study)
        host.revised.connect(self._show_cautions)
        host.feature_changed.connect(self._follow_feature)
        self._follow_study()

    def open(self, folder: Path) -> None:
        """Open the folder that a study was written to."""
        self.host.open(folder)

    def hint(self) -> str:
        return ""

    def own_exports(self) -> Entries:
        is_open = self.host.study is not None
        return {
            title: partial(self._export, *how) if is_open else None
            for title, how in _EXPORTS.items()
        }

    def refresh(self) -> None:
        self.host.end_visit()
        self._set_front(self.tabs.current)
        self.show_map.visible = self.host.study is not None and not self.host.is_on_map

    def left(self) -> None:
        self._set_front(None)
        self.host.visit_run()

    def _set_front(self, front: object) -> None:
        self.maps.set_wanted(front is not None)
        for panel in (self.features, self.joint, self.screening):
            panel.set_in_front(panel is front)

    def _forget_message(self) -> None:
        """What is said here concerns the study, whichever run is on the map."""

    def _tell(self, text: str, is_problem: bool) -> None:
        self.message.say(text, is_problem=is_problem)

    def _follow_study(self) -> None:
        is_open = self.host.study is not None
        for index in range(1, self.tabs.count()):
            self.tabs.tabBar().setTabEnabled(index, is_open)
        self.tabs.current = self.runs if is_open else self.setup
        self.close_study.enabled = is_open
        self._show_cautions()
        self.refresh_soon()

    def _show_cautions(self) -> None:
        study = self.host.study
        cautions, stray = (study.cautions, study.stray_runs) if study else ([], [])
        failures = [failure.message for failure in study.failures.values()] if study else []
        if len(failures) > 2:
            failures = [failures[0], f"{len(failures) - 1} more runs failed; see the Runs tab."]
        if (more := len(cautions) - _MOST_CAUTIONS) > 1:
            cautions = [*cautions[:_MOST_CAUTIONS], f"{more} more notes are in the report."]
        self.caution.say(" ".join([*cautions, *failures]), is_problem=True)
        self.leave_out.text = f"Leave {'this run' if len(stray) == 1 else 'these runs'} out"
        self.leave_out.visible = bool(stray)
        self.recompute.visible = study is not None and study.is_outdated

    def _leave_out(self) -> None:
        if self.host.study is not None:
            self.setup.run_again(self.host.study.stray_runs)

    def _close(self) -> None:
        self.host.close()
        self.setup.forget_settings()

    def _export(self, ending: str, kind: "Exchange | None") -> None:
        if (study := self.host.study) is not None:
            suggested = study.folder.parent / f"{study.folder.name}{ending}"
            files = f"{suggested.suffix[1:].upper()} (*{suggested.suffix})"
            if path := ask_save_path(self, "Save the study", suggested, files):
                self.host.export(path, kind)

    def _follow_feature(self) -> None:
        if self.host.feature_id is not None and self.tabs.current is self.runs:
            self.tabs.current = self.features
