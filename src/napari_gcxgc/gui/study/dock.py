"""The Study dock: many runs, aligned, and their one table."""

from typing import Any

from qtpy.QtWidgets import QSizePolicy, QTabWidget

from napari_gcxgc.gui.controls import button, tip
from napari_gcxgc.gui.dock import Dock
from napari_gcxgc.gui.study.features_panel import FeaturesPanel
from napari_gcxgc.gui.study.host import host_for
from napari_gcxgc.gui.study.joint_panel import JointPanel
from napari_gcxgc.gui.study.maps import StudyMaps
from napari_gcxgc.gui.study.runs_panel import RunsPanel
from napari_gcxgc.gui.study.screening_panel import ScreeningPanel
from napari_gcxgc.gui.study.setup_panel import SetupPanel


class StudyDock(Dock):
    """Tabs to set a study up, to look at its runs and features, and to analyse it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.host = host = host_for(self.session)
        self.maps = StudyMaps(host)
        self.setup = SetupPanel(host)
        self.runs = RunsPanel(host, self.maps)
        self.features = FeaturesPanel(host)
        self.joint = JointPanel(host)
        self.screening = ScreeningPanel(host)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.tabBar().setDrawBase(False)
        self._add(self.setup, "Set up", "Choose the runs and settings, or open a study.")
        self._add(self.runs, "Runs", "Step through the aligned runs, and compare two.")
        self._add(self.features, "Features", "See one feature in every run.")
        self._add(self.joint, "Joint", "Deconvolve a region over all runs, and calibrate.")
        self._add(self.screening, "Screen", "Rank the features by a design.")
        self.show_map = button(
            "Show the study on the map",
            "The study is drawn over its reference run, which is not on the map now.",
            host.show_map,
            primary=True,
        )
        self.body.addWidget(self.show_map)
        self.body.addWidget(self.tabs, 1)
        self.tabs.currentChanged.connect(self._fit_tab)
        host.said.connect(self._tell)
        host.study_changed.connect(self._follow_study)
        host.feature_changed.connect(self._follow_feature)
        self._follow_study()
        self._fit_tab()

    def hint(self) -> str:
        return ""

    def refresh(self) -> None:
        self.maps.set_wanted(True)
        self.show_map.setVisible(self.host.study is not None and not self.host.is_on_map)

    def left(self) -> None:
        self.maps.set_wanted(False)

    def _add(self, panel: Any, title: str, tooltip: str) -> None:
        self.tabs.setTabToolTip(self.tabs.addTab(panel, title), tip(tooltip))

    def _forget_message(self) -> None:
        """What is said here concerns the study, whichever run is on the map."""

    def _tell(self, text: str, is_problem: bool) -> None:
        self.message.say(text, is_problem=is_problem)

    def _fit_tab(self, *_: object) -> None:
        """Keep a tall tab from putting a scroll bar on the others."""
        for index in range(self.tabs.count()):
            is_shown = index == self.tabs.currentIndex()
            policy = QSizePolicy.Policy.Preferred if is_shown else QSizePolicy.Policy.Ignored
            self.tabs.widget(index).setSizePolicy(policy, policy)

    def _follow_study(self) -> None:
        is_open = self.host.study is not None
        for index in range(1, self.tabs.count()):
            self.tabs.tabBar().setTabEnabled(index, is_open)
        self.tabs.setCurrentWidget(self.runs if is_open else self.setup)
        self.refresh_soon()

    def _follow_feature(self) -> None:
        if self.host.feature_id is not None and self.tabs.currentWidget() is self.runs:
            self.tabs.setCurrentWidget(self.features)
