"""The review of a batch: targets by runs, the traces of one cell, and its target's line."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from napari_gcxgc.figures.calibration import LinePlot
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.widgets.controls import (
    PROBLEM,
    Box,
    Note,
    button,
    check,
    row,
    set_quietly,
    set_visible,
)
from napari_gcxgc.gui.widgets.target_views import CalibrationPlot, Cell, CellTable, TracePlots
from napari_gcxgc.model.review import Integration, Limits, Review, Traces
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify.areas import UNRELIABLE, flags_of_words

if TYPE_CHECKING:
    from napari_gcxgc.study.result import Study

_NO_TARGETS = "Choose a template with named peaks under Set up, and run the study."
_LEGEND = (
    "Concentrations, or responses where there is no line. Orange: flagged. Grey: not found, or "
    "outside the range of the line. Blue: corrected, or left out of the line."
)
_QUIET, _BY_HAND = "#8a94a0", "#2f7fd6"
_READING = "Reading the traces"


class TargetReview(Box):
    """Needs only the host's study, so it can stand in any dock."""

    def __init__(self, host: StudyHost) -> None:
        super().__init__(spacing_px=3, top_px=4)
        self._host = host
        self._rows = pd.DataFrame()
        self._loaded: tuple[str, dict[str, Traces]] = ("", {})
        self.table = CellTable(_LEGEND)
        self.table.chosen.connect(self._choose)
        self.about, self.hint = Note(), Note()
        self.traces, self.line = TracePlots(), CalibrationPlot()
        self.traces.dragged.connect(self._integrate)
        self.line.run_clicked.connect(lambda run: self.table.choose(self._cell[0], run))
        self.in_line = check("In the line", "Untick to leave this standard out.", self._use)
        self.absent = button(
            "Absent", "Declare that this run lacks the target.", lambda: self._integrate(None)
        )
        self.reset = button("Reset", "Go back to the automatic integration.", self._reset)
        self._controls = row(self.in_line, None, self.absent, self.reset)
        self.pack(self.hint)
        self.pack(self.table, stretch=2)
        self.pack(self.about)
        self.pack(self.traces, self.line, stretch=3)
        self.pack(self._controls)
        host.study_changed.connect(self._follow_study)
        host.revised.connect(self._follow)
        self._follow()

    @property
    def _cell(self) -> tuple[str, str]:
        """The chosen target and run."""
        return self.table.current

    def _follow_study(self) -> None:
        self._loaded = ("", {})
        self._follow()

    def _follow(self) -> None:
        study = self._host.study
        stored = study.attached.get("targets") if study else None
        self.hint.say(_NO_TARGETS if stored is None else "")
        set_visible(
            stored is not None, self.table, self.about, self.traces, self.line, self._controls
        )
        if study is None or stored is None:
            return
        rows = stored.to_frame().drop_duplicates(["name", "run"])
        rows["flags"] = rows.get("flags", "")
        cells = {
            (own["name"], own["run"]): Cell(
                _value(own), _colour(own, flags, study.review), _about(own)
            )
            for own, flags in zip(
                rows.to_dict("records"), flags_of_words(rows["flags"]), strict=True
            )
        }
        self._rows = rows.set_index(["name", "run"], drop=False)
        self.table.set_cells(list(rows["name"].unique()), list(rows["run"].unique()), cells)
        self._present()

    def _choose(self) -> None:
        self._host.show_run(self._cell[1])
        self._present()

    def _present(self) -> None:
        study, (name, run) = self._host.study, self._cell
        if study is None or (name, run) not in self._rows.index:
            return
        own = self._rows.loc[name, run]
        self.about.say(_about(own), is_problem=bool(own["flags"]))
        self._show_line(study, name, run)
        self.reset.enabled = study.review.correction(run, name) is not None
        if self._loaded[0] == run:
            self._show_traces()
            return
        self.traces.show_traces(None, None, study.phase_s)
        self.absent.enabled = False

        def work(_: object) -> tuple[str, dict[str, Traces]]:
            from napari_gcxgc.study.review import rows_of

            return run, dict(rows_of(study, run).traces)

        def done(loaded: tuple[str, dict[str, Traces]]) -> None:
            self._loaded = loaded
            self._present()

        def failed(error: BaseException) -> None:
            self.about.say(f"{_about(own)} No traces: {error}", is_problem=True)

        self._host.run(_READING, work, done, failed=failed, quiet=True)

    def _show_traces(self) -> None:
        study, (name, run) = self._host.study, self._cell
        assert study is not None
        traces = self._loaded[1].get(name)
        self.traces.show_traces(traces, study.review.correction(run, name), study.phase_s)
        self.absent.enabled = traces is not None

    def _show_line(self, study: "Study", name: str, run: str) -> None:
        found = study.treatment.targets.calibration if study.measured_targets else None
        lines = [] if found is None else found.lines[found.lines["id"] == name].to_dict("records")
        self.line.setVisible(bool(lines))
        self.in_line.enabled = False
        set_quietly(self.in_line, False)
        if found and lines:
            runs = found.concentrations[found.concentrations["id"] == name]
            self.line.show_line(LinePlot.of(lines[0], runs), run)
            own = runs[runs["run"] == run].iloc[0]
            # One that a flag keeps out comes back when that is corrected, and not by a tick.
            self.in_line.enabled = bool(own["in_line"]) or run in study.review.left_out.get(
                name, ()
            )
            set_quietly(self.in_line, bool(own["in_line"]))

    def _change(self, change: Callable[[Review, str, str], Review]) -> None:
        from napari_gcxgc.study.review import with_review

        study, (name, run) = self._host.study, self._cell
        if study is not None:
            self._host.revise(lambda: with_review(study, change(study.review, run, name)))
            self._present()

    def _integrate(self, limits: Limits | None) -> None:
        self._change(lambda review, run, name: review.corrected(Integration(run, name, limits)))

    def _reset(self) -> None:
        self._change(Review.reset)

    def _use(self, is_used: bool) -> None:
        self._change(lambda review, run, name: review.with_standard(run, name, is_used=is_used))


def _value(own: Any) -> str:
    if own.get("range") in ("below LOD", "below LOQ"):
        return f"< {own['range'][-3:]}"
    if own["status"] != Found.YES:
        return "n.d." if pd.notna(own["quantifier_volume"]) else "–"
    value = own["concentration"] if pd.notna(own.get("concentration")) else own["response"]
    return "–" if pd.isna(value) else _number(value)


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".")


def _colour(own: Any, flags: int, review: Review) -> str:
    name, run = own["name"], own["run"]
    if flags & UNRELIABLE or own["status"] == Found.NOT_MEASURED:
        return PROBLEM
    if review.correction(run, name) or run in review.left_out.get(name, ()):
        return _BY_HAND
    return _QUIET if own["status"] != Found.YES or own.get("range") else ""


def _about(own: Any) -> str:
    result = own["status"]
    if pd.notna(own.get("concentration")):
        result = f"{_number(own['concentration'])} {own['unit']}".strip()
        result += f", stated {own['nominal']:g}" if pd.notna(own["nominal"]) else ""
    elif pd.notna(own["response"]):
        result = f"response {_number(own['response'])}"
    is_odd = own["status"] != Found.YES and result != own["status"]
    parts = [result, own["status"] * is_odd, own.get("range"), own["flags"], own["ratios"]]
    return f"{own['name']} in {own['run']}: {'; '.join(filter(None, parts))}. {own['note']}".strip()
