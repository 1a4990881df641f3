"""Checking the selected feature on maps side by side, and correcting it for all runs."""

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QMenu

from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.widgets.controls import button
from napari_gcxgc.model.progress import Progress

if TYPE_CHECKING:
    from napari_gcxgc.study.editing import Action
    from napari_gcxgc.study.evidence import FeatureMaps, Opener
    from napari_gcxgc.study.result import Study

_READING, _EDITING = "Reading the feature's maps", "Editing the features"
_OFFERED_NEIGHBOURS = 6


class FeatureCheck:
    """A tab's Edit button and, once `show` is called, maps that follow the selected feature."""

    def __init__(self, host: StudyHost) -> None:
        self._host, self._view = host, host.session.side_by_side
        self._open_run: Opener | None = None
        self._asked: object = None
        self._maps: FeatureMaps | None = None
        self._is_splitting = False
        self.button = button(
            "Edit",
            "Merge, split or strike out the feature, for all runs. It is kept when the study is "
            "run again.",
            lambda: None,
        )
        self.menu = QMenu(self.button.native)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.button.native.setMenu(self.menu)
        host.study_changed.connect(self.leave)
        host.feature_changed.connect(self._follow)
        host.revised.connect(self._follow)
        self._view.switched.connect(self._follow_view)
        self._view.clicked.connect(self._split_at)

    def show(self) -> None:
        """Show the selected feature's maps in place of the map."""
        from napari_gcxgc.study.evidence import feature_maps, run_opener

        host, study, feature_id = self._host, self._host.study, self._host.feature_id
        if study is None or feature_id is None:
            return
        if (study, feature_id) != self._asked or not (self._is_shown or self._maps is None):
            self._asked = study, feature_id
            self._open_run = self._open_run or run_opener(study)
            work = partial(feature_maps, study, feature_id, self._open_run)
            host.session.jobs.start(_READING, work, self._draw, failed=host.complain, key=self)

    def leave(self) -> None:
        """Go back to the map, unless another has taken the view over."""
        if self._is_shown:
            self._view.leave()
        self._follow_view(False)

    @property
    def _is_shown(self) -> bool:
        return self._maps is not None and self._view.panels is self._maps.panels

    def _draw(self, maps: "FeatureMaps") -> None:
        self._maps = maps
        self._view.show_panels(maps.panels, maps.part, scale=maps.scale)

    def _follow(self) -> None:
        self._is_splitting = False
        if self._asked is not None and (self._is_shown or self._maps is None):
            self.show()

    def _follow_view(self, is_shown: bool) -> None:
        if not is_shown:
            self._host.session.jobs.drop(self)
            self._asked = self._maps = self._open_run = None
            self._is_splitting = False

    def _fill_menu(self) -> None:
        from napari_gcxgc.study.evidence import nearest_ids

        study, own, menu = self._host.study, self._host.feature_id, self.menu
        menu.clear()
        if study is None:
            return
        if own is not None:
            for other in nearest_ids(study, own, _OFFERED_NEIGHBOURS).tolist():
                rt1_min, rt2_s = study.positions.loc[other]
                name = f"{other} {study.names[other][:30]}".strip().replace("&", "&&")
                text = f"Merge with {name} ({rt1_min:.2f} min, {rt2_s:.2f} s)"
                menu.addAction(text, partial(self._edit, "merge", [own, other]))
            menu.addSeparator()
            menu.addAction("Split off a part…", self._ask_part)
            menu.addAction("Strike out", partial(self._edit, "strike", [own]))
        steps = study.edits.steps
        undo = menu.addAction(f"Undo: {steps[-1].text}" if steps else "Undo")
        undo.triggered.connect(lambda: self._edit("undo", []))
        undo.setEnabled(bool(steps))

    def _ask_part(self) -> None:
        self.show()
        self._is_splitting = True
        self._host.say("Click the apex of the part to split off, on any of the maps. Esc cancels.")

    def _split_at(self, point: Any) -> None:
        maps, feature_id = self._maps, self._host.feature_id
        if self._is_splitting and self._is_shown and maps and feature_id:
            self._is_splitting = False
            self._edit("split", [feature_id], maps.in_reference(*point.tolist()))

    def _edit(self, action: "Action", ids: list[int], at: Any = None) -> None:
        host, study = self._host, self._host.study
        assert study is not None

        def work(progress: Progress) -> "Study":
            from napari_gcxgc.study.editing import edit_features

            return edit_features(study, action, ids, at=at, progress=progress)

        def done(edited: "Study") -> None:
            if host.study is not study:  # A name or a group was typed meanwhile.
                self._edit(action, ids, at)
                return
            step = (study if action == "undo" else edited).edits.steps[-1]
            host.revise(lambda: edited)
            if host.study is edited:
                host.select_feature(next(iter(step.ids), None))
                host.say(f"{'Undone' if action == 'undo' else 'Edited'}: {step.text}.")
                if host.feature_id is None:
                    self.leave()

        host.run(_EDITING, work, done, key=object())
