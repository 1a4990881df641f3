"""The Screen tab: ranked features or PCA, on the map and plotted one at a time."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_gcxgc.gui.docks.study.analysis import AnalysisPanel
from napari_gcxgc.gui.docks.study.checking import FeatureCheck
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.widgets.controls import (
    PROBLEM,
    Choice,
    Folded,
    Note,
    button,
    row,
    set_visible,
)
from napari_gcxgc.gui.widgets.dialogs import ask_save_path
from napari_gcxgc.gui.widgets.forms import SettingsForm
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.io.tables.writing import write_table, write_workbook
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.screening import ScreenSettings

if TYPE_CHECKING:
    from napari_gcxgc.model.screening import Pca
    from napari_gcxgc.study.screening.ranking import Screening

RANKED, LOADINGS = "Ranked features", "PCA loadings"

_SCREENING, _PLOTTING = "Screening", "Plotting the feature"
_DISCOVERY, _OTHER, _UP, _DOWN = "#ff4fd8", "#ffffff", "#ff5a4d", "#4dc3ff"
_MOST_LABELS, _MOST_IN_LEGEND = 30, 6
_PICK_RADIUS_PX = 10
_KINDS = {
    "Groups (Fisher ratio)": "fisher",
    "Trend over time": "trend",
    "Kinetic curve": "kinetic",
    "Course at all doses": "dose",
    "PCA of the runs": "pca",
}
_COLUMNS = {
    "rank": Column("Rank", "The place in the ranking."),
    "id": Column("id", "The feature's number in features.csv, and on the maps side by side."),
    "name": Column("Name", "The feature's name."),
    "fold_change": Column("Fold", "The mean of the most changed group over the control's.", ".3g"),
    "fdr": Column("FDR", "The expected share of chance findings down to this row.", ".2g"),
    "flags": Column("Flags", "Reasons to look twice at a sample's value.", color=lambda _: PROBLEM),
    "filtered_by": Column(
        "Filter", "The blank or QC filter that it fails.", color=lambda _: PROBLEM
    ),
    "rt1_min": Column("¹t\n(min)", "First-dimension time in the reference run.", ".2f"),
    "rt2_s": Column("²t\n(s)", "Second-dimension time in the reference run.", ".2f"),
    "fisher_ratio": Column("F", "The variance between groups over that within them.", ".1f"),
    "rho": Column("ρ", "Smoothness over time: near 1 for a trend, near 0 for noise.", ".2f"),
    "r": Column("r", "Correlation of the kinetic fit with the data, median of subjects.", ".2f"),
    "explained_variance": Column(
        "Shared", "The variance of the course common to all doses.", ".0%"
    ),
    "note": Column("Note", "Why a feature could not be tested."),
    "PC1": Column("PC1", "The loading on the first component.", ".3f"),
    "PC2": Column("PC2", "The loading on the second component.", ".3f"),
}


class ScreeningPanel(AnalysisPanel):
    """Ranks the open study's features by its design."""

    MARKS = (RANKED, LOADINGS)

    def __init__(self, host: StudyHost) -> None:
        super().__init__(host)
        self.ranking: Screening | None = None
        self.components: Pca | None = None
        self.kind = Choice(_KINDS, "What makes a feature worth a look.", lambda _: self.forget())
        self.start = button("Screen", "Rank all features.", self._screen, primary=True)
        self.save = button("Save…", "Write the whole table as CSV or Excel.", self._save)
        self.form = SettingsForm(ScreenSettings)
        self.form.edited.connect(self._redo)
        self.top = Choice(
            {"top 25": 25, "top 100": 100, "top 1000": 1000, "discoveries": 0},
            "Which features to mark. Discoveries are pink, the others white. "
            "Loadings are red above zero and blue below.",
            lambda _: self.mark_soon(),
        )
        self.component = Choice(
            {"of PC1": "PC1", "of PC2": "PC2"},
            "Whose loadings to mark.",
            lambda _: self.mark_soon(),
        )
        self.summary, self.verdict = Note(), Note()
        self.check = FeatureCheck(host)
        self.table = Table(_COLUMNS)
        self.table.picked.connect(self._pick)
        # The best feature is selected from the start, and a click on it picks nothing new.
        self.table.clicked.connect(lambda _: self.check.show())
        self.plot, self.spectrum = Plot("Group", "Volume"), Plot("m/z")
        self.volcano = Plot("log₂ fold change", "−log₁₀ p")
        self.volcano.scene().sigMouseClicked.connect(self._pick_in_volcano)
        self._verdict_row = row(self.verdict, self.check.button, grow=self.verdict)
        self._plots = row()
        self._plots.pack(self.plot, self.spectrum, stretch=1)
        self._marks_row = row("Mark on the map", self.top, self.component, None)
        self.pack(
            row(self.kind, self.start, self.save),
            Folded("Settings", self.form),
            self.summary,
            self._marks_row,
        )
        for widget, share in (
            (self.table, 40),
            (self.volcano, 30),
            (self._verdict_row, 0),
            (self._plots, 35),
            (None, 1),
        ):
            self.pack(widget, stretch=share)
        host.revised.connect(self._redo)
        host.feature_changed.connect(self._follow_feature)
        self.forget()

    def forget(self) -> None:
        self.host.session.jobs.drop(_SCREENING)
        self._show(None, None)

    def set_in_front(self, is_in_front: bool) -> None:
        super().set_in_front(is_in_front)
        if not is_in_front:
            self.check.leave()

    def _redo(self, _: object = None) -> None:
        is_wanted = self.ranking or self.components or self.host.session.jobs.is_running(_SCREENING)
        self.forget()
        if is_wanted:
            self._screen()

    def _screen(self) -> None:
        study, design = self.host.study, self.host.design
        by, settings = self.kind.value, self.form.value
        if study is None:
            return

        def work(progress: Progress) -> tuple[Any, Any]:
            from napari_gcxgc.study.screening.pca import pca
            from napari_gcxgc.study.screening.ranking import screen

            plan = design and design.matched(
                study.run_names, study.failures, warn=False, reorder=False
            )
            if by == "pca" or plan is None:
                return None, pca(study.named_features, plan, settings)
            return screen(study.named_features, plan, by, settings, progress=progress), None

        self.host.run(_SCREENING, work, lambda results: self._show(*results))

    def _show(self, ranking: "Screening | None", components: "Pca | None") -> None:
        self.ranking, self.components = ranking, components
        result = ranking or components
        lacks_design = self.host.design is None and self.kind.value != "pca"
        self.start.enabled = not lacks_design
        self.save.enabled = result is not None
        set_visible(result is not None, self._marks_row, self.table, self._verdict_row, self._plots)
        self.component.visible = components is not None
        if ranking:
            self.summary.say(ranking.summary)
            self.table.set_frame(_shown(ranking.table))
        elif components:
            self.summary.say("")
            self.table.set_frame(_shown(components.loadings))
            self._plot_scores(components)
        elif lacks_design:
            self.summary.say(
                "Type the runs' groups in the Set up tab, or choose a design file there."
            )
        else:
            self.summary.say("Choose what to look for, and press Screen.")
        if result and result.notes:
            self.host.say(" ".join(result.notes))
        if ranking and self.host.feature_id is None:
            self.host.select_feature(ranking.table["id"].iloc[0])
        self._follow_feature()
        self.mark_soon()

    def draw_marks(self) -> None:
        overlays, count = self.host.session.overlays, self.top.value
        overlays.remove(*self.MARKS)
        if self.ranking:
            table = self.ranking.table.dropna(subset="p")
            top = table.head(count) if count else table[table["discovery"]]
            overlays.points(
                RANKED,
                top["rt1_min"],
                top["rt2_s"],
                color=np.where(top["discovery"], _DISCOVERY, _OTHER).tolist(),
                size_px=11,
                symbol="diamond",
                labels=[f"rank {rank}" if rank <= _MOST_LABELS else "" for rank in top["rank"]],
            )
        elif self.components:
            title = self.component.value
            top = self.components.loadings.sort_values(title, key=np.abs).tail(count or 25)
            shade = (top[title] / top[title].abs().max()).to_numpy()[:, None]
            full = np.where(shade > 0, _rgb(_UP), _rgb(_DOWN))
            colors = np.column_stack([1 + np.abs(shade) * (full - 1), np.ones(len(top))])
            overlays.points(LOADINGS, top["rt1_min"], top["rt2_s"], color=colors, size_px=11)

    def _pick(self, ids: list[int]) -> None:
        self.host.select_feature(ids[0] if ids else None)

    def _follow_feature(self) -> None:
        host, study, feature_id = self.host, self.host.study, self.host.feature_id
        ranking = self.ranking
        host.session.jobs.drop(_PLOTTING)
        self.table.select([] if feature_id is None else [feature_id])
        has_result = bool(ranking or self.components)
        spectrum = study.spectrum(feature_id) if has_result and study and feature_id else None
        has_volcano = ranking is not None and ranking.by == "fisher"
        self.volcano.setVisible(has_volcano)
        if has_volcano:
            self._plot_volcano()
        self.spectrum.clear()
        self.spectrum.setVisible(spectrum is not None)
        self._show_verdict()
        if spectrum is not None:
            self.spectrum.sticks(spectrum.mz, 100 * spectrum.intensity / spectrum.intensity.max())
        if ranking is None:
            return
        self.plot.clear()
        if feature_id is not None and ranking.by == "fisher":
            self._plot_groups(ranking.by_run(feature_id))
        elif feature_id is not None:
            host.run(
                _PLOTTING, lambda _: ranking.over_time(feature_id), self._plot_courses, quiet=True
            )

    def _show_verdict(self) -> None:
        study, feature_id = self.host.study, self.host.feature_id
        if study is None or feature_id is None:
            self.verdict.say("Click a feature to check it.")
            return
        from napari_gcxgc.study.evidence import feature_title, flag_summary

        found = flag_summary(study, feature_id)
        text = f"{feature_title(study, feature_id)}: {found or 'no flags'}."
        self.verdict.say(text, is_problem=bool(found))

    def _volcano_points(self) -> pd.DataFrame:
        assert self.ranking is not None
        table = self.ranking.table.dropna(subset=["p", "log2_fold_change"]).set_index("id")
        return table.assign(x=table["log2_fold_change"], y=-np.log10(table["p"].clip(lower=1e-300)))

    def _plot_volcano(self) -> None:
        plot, points = self.volcano, self._volcano_points()
        plot.clear()
        compared = points["fold_change_of"].unique()
        plot.set_labels(f"log₂ {compared[0] if len(compared) == 1 else 'fold change'}")
        plot.mark(x=0)
        for rows, color, size_px in (
            (points.index == self.host.feature_id, "#ffd43b", 13),
            (~points["discovery"], GREY, 5),
            (points["discovery"], _DISCOVERY, 6),
        ):
            plot.dots(points["x"][rows], points["y"][rows], color, size_px=size_px)

    def _pick_in_volcano(self, event: Any) -> None:
        points, view = self._volcano_points(), self.volcano.plotItem.vb
        at, (x_per_px, y_per_px) = view.mapSceneToView(event.scenePos()), view.viewPixelSize()
        away_px = np.hypot((points["x"] - at.x()) / x_per_px, (points["y"] - at.y()) / y_per_px)
        if away_px.min() <= _PICK_RADIUS_PX:
            self.host.select_feature(away_px.idxmin())
            self.check.show()

    def _label_axes(self, x_label: str, y_label: str = "", ticks: Any = None) -> None:
        study = self.host.study
        measure = "Volume" if study and study.method.study.divisor in ("none", "pqn") else "Ratio"
        is_log = self.ranking and self.ranking.settings.logarithm
        self.plot.set_labels(x_label, y_label or (f"log {measure.lower()}" if is_log else measure))
        self.plot.getAxis("bottom").setTicks(ticks and [ticks])

    def _plot_groups(self, runs: pd.DataFrame) -> None:
        groups = list(runs.groupby("group", sort=False)["value"])
        self._label_axes("Group", ticks=[(place, name) for place, (name, _) in enumerate(groups)])
        for place, ((_, values), color) in enumerate(zip(groups, cycle(COLORS))):
            found = values.dropna()
            self.plot.dots(place + np.linspace(-0.2, 0.2, len(found) + 2)[1:-1], found, color)
            if len(found):
                self.plot.line([place - 0.3, place + 0.3], [found.mean()] * 2, color)

    def _plot_courses(self, courses: list[Any]) -> None:
        unit = self.host.design.units.get("time") if self.host.design else None
        self._label_axes(f"Time ({unit})" if unit else "Time")
        for (course, fit), color in zip(courses, cycle(COLORS)):
            has = np.isfinite(course.profiles[0])
            points = course.times[has], course.profiles[0, has]
            self.plot.dots(*points, color, size_px=5)
            name = course.label if len(courses) <= _MOST_IN_LEGEND else None
            times, values = points if fit is None else fit
            self.plot.line(times, values, color, name=name)

    def _plot_scores(self, components: "Pca") -> None:
        self.plot.clear()
        self._label_axes(components.axis_title(1), components.axis_title(2))
        groups = list(components.scores.groupby(components.labels, sort=False))
        for (name, runs), color in zip(groups, cycle(COLORS)):
            self.plot.dots(runs["PC1"], runs["PC2"], color, name if len(groups) > 1 else None, 8)

    def _save(self) -> None:
        study, ranking, components = self.host.study, self.ranking, self.components
        if study is None:
            return
        name, types = "ranked.csv", "CSV (*.csv);;Excel (*.xlsx)"
        if components:
            name, types = "pca.xlsx", "Excel (*.xlsx)"
        if (path := ask_save_path(self, "Save the table", study.folder / name, types)) is None:
            return

        def work(progress: Progress) -> None:
            self.host.require_free(path)
            if ranking:
                write_table(ranking.table, path)
            elif components:
                write_workbook({"Scores": components.scores, "Loadings": components.loadings}, path)

        self.host.run("Saving the table", work, lambda _: self.host.say(f"Wrote {path}."))


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    has_flags = "flags" in table and table["flags"].any()
    return table.filter([name for name in _COLUMNS if name != "flags" or has_flags])


def _rgb(color: str) -> Any:
    return np.frombuffer(bytes.fromhex(color[1:]), dtype=np.uint8) / 255
