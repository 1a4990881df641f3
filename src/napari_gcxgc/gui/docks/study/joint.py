"""The Joint tab: a drawn region deconvolved over all runs, with areas and calibration."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_gcxgc.figures.calibration import LinePlot, equation
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.docks.study.analysis import AnalysisPanel
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.widgets.controls import (
    PROBLEM,
    Choice,
    Folded,
    Note,
    button,
    check,
    row,
    set_quietly,
    set_visible,
)
from napari_gcxgc.gui.widgets.dialogs import ask_folder
from napari_gcxgc.gui.widgets.forms import SettingsForm
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.gui.widgets.target_views import draw_line
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.settings.joint import JointSettings
from napari_gcxgc.quantify.areas import words_of_flags

if TYPE_CHECKING:
    from napari_gcxgc.study.quantitation.joint import Quantitation

COMPOUNDS = "Joint compounds"

_DECONVOLVING = "Deconvolving over all runs"
_VIEWS = {
    "Calibration line": "line",
    "Residuals": "residuals",
    "Areas by run": "areas",
    "Profiles in the run": "profiles",
    "Spectrum": "spectrum",
    "Count diagnostics": "diagnostics",
}
_COLUMNS = {
    "run": Column("Run", "Click a run to see it on the map."),
    "area": Column("Area", "The resolved volume, in signal × seconds.", amount_text),
    "volume_sd": Column("SD", "The standard deviation of the area.", amount_text),
    "nominal": Column("Stated", "The concentration that the design gives.", ".4g"),
    "concentration": Column("Found", "The concentration read from the line.", ".4g"),
    "unit": Column("Unit", "After the dilution and the amount of the sample."),
    "flags": Column("Flags", "Reasons to look twice at the result.", color=lambda _: PROBLEM),
    "extrapolated": Column("Outside", "Extrapolated: outside the range of the standards."),
    "components": Column("k", "The number of components, background included."),
    "verdict": Column("Verdict", "Why this number was or was not chosen."),
    "above_noise": Column("S/N", "The last component's size; 1 is noise.", ".3g"),
    "core_consistency": Column("Core\n(%)", "Core consistency: low with too many.", ".0f"),
    "explained": Column("Fit", "The share of the data that is explained.", ".2%"),
    "negative_area": Column("Neg.\narea", "The negative share of a profile.", ".2f"),
    "positive_correlation": Column("r+", "The highest correlation of two spectra.", ".2f"),
    "negative_correlation": Column("r−", "The most negative correlation of two spectra.", ".2f"),
    "log_iterations": Column("log\niter.", "Too many components converge slowly.", ".1f"),
    "durbin_watson": Column("DW", "Durbin-Watson: near 2 if only noise is left.", ".2f"),
    "tic_correlation": Column("TIC r", "Correlation of the fitted and measured TIC.", ".4f"),
}


class JointPanel(AnalysisPanel):
    """Deconvolves the drawn region in every run of the open study."""

    MARKS = (COMPOUNDS,)

    def __init__(self, host: StudyHost) -> None:
        super().__init__(host)
        self.result: Quantitation | None = None
        self._absent: dict[int, set[str]] = {}
        self.draw = button("Draw region", "Drag a rectangle round the peaks.", host.start_drawing)
        self.start = button("Deconvolve", "Resolve the region in all runs.", self._run, True)
        self.save = button("Save…", "Write areas, spectra and calibration to a folder.", self._save)
        self.form = SettingsForm(JointSettings)
        self.form.edited.connect(self._redo)
        self.summary, self.equation = Note(), Note()
        self.compound = Choice({}, "The compound that is shown below.", lambda _: self._present())
        self.view = Choice(
            _VIEWS,
            "What to plot. On the calibration line, grey dots are not standards.",
            lambda _: self._present(),
        )
        self.plot, self.table = Plot("Run", "Area"), Table(_COLUMNS)
        self.table.picked.connect(self._pick)
        self.is_absent = check(
            "This compound is absent from the shown run",
            "Hold the compound at zero in the run that is on the map, and fit again.",
            self._set_absent,
        )
        self._choices = row(self.compound, self.view)
        self.pack(
            row(self.draw, self.start, self.save),
            Folded("Settings", self.form),
            self.summary,
            self._choices,
        )
        self.pack(self.plot, stretch=50)
        self.pack(self.equation)
        self.pack(self.table, stretch=50)
        self.pack(self.is_absent, None)
        host.region_changed.connect(self.forget)
        host.run_changed.connect(self._present)
        self.forget()

    def forget(self) -> None:
        self.host.session.jobs.drop(_DECONVOLVING)
        self._absent = {}
        self._show(None)

    def _redo(self, _: JointSettings) -> None:
        is_wanted = self.result or self.host.session.jobs.is_running(_DECONVOLVING)
        self.forget()
        if is_wanted:
            self._run()

    def _run(self) -> None:
        study, region, design = self.host.study, self.host.drawn_region(), self.host.design
        if study is None or region is None:
            return
        method = replace(study.method, joint=self.form.value)
        absent = {number: set(runs) for number, runs in self._absent.items() if runs}

        def work(progress: Progress) -> "Quantitation":
            from napari_gcxgc.study.quantitation.joint import quantify

            return quantify(study, region, design, method, absent=absent, progress=progress)

        def failed(error: BaseException) -> None:
            self.forget()
            self.host.complain(error)

        self.host.run(_DECONVOLVING, work, self._show, failed=failed, cancelled=self.forget)

    def _show(self, result: "Quantitation | None") -> None:
        study, had_result, self.result = self.host.study, self.result is not None, None
        has_compounds = result is not None and bool(result.fit.spectra)
        has_spectra = study is not None and study.table.spectra is not None
        self.start.enabled = has_spectra and self.host.drawn_region() is not None
        self.draw.enabled = has_spectra
        self.save.enabled = result is not None
        set_visible(has_compounds, self._choices, self.table, self.plot, self.equation)
        self.is_absent.visible = has_compounds and self.form.value.model == "mcr"
        if result is None:
            steps = "Draw a region round the overlapping peaks, tails included. Then Deconvolve."
            self.summary.say(steps if has_spectra else "These runs have no spectra to deconvolve.")
        else:
            self.summary.say(result.fit.summary)
            if result.notes:
                self.host.complain(" ".join(result.notes))
            titles = [
                (f"{found.id}: {found.rt1_min:.2f} min, {found.rt2_s:.2f} s", number)
                for number, found in enumerate(result.fit.compounds.itertuples(), 1)
            ]
            chosen = (self.compound.value or 1) if had_result else 1
            self.compound.offer(titles, min(chosen, len(titles)))
            if not had_result:
                self.view.value = "line" if result.calibration else "areas"
        self.result = result
        self._present()
        self.mark_soon()

    def draw_marks(self) -> None:
        overlays = self.host.session.overlays
        if self.result is None or not self.result.fit.spectra:
            overlays.remove(COMPOUNDS)
            return
        found = self.result.fit.compounds
        colors, labels = [_color(n) for n in found["id"]], [f"  {n}" for n in found["id"]]
        overlays.points(
            COMPOUNDS, found["rt1_min"], found["rt2_s"], color=colors, size_px=10, labels=labels
        )

    def _present(self) -> None:
        if self.result is None or not self.result.fit.spectra:
            return
        fit, number, view = self.result.fit, self.compound.value, self.view.value
        line, runs = self._by_run(self.result, number)
        self.plot.clear()
        self.plot.setVisible(view != "diagnostics")
        self.equation.say(_describe(line, fit.compounds["note"].iloc[number - 1]))
        set_quietly(self.is_absent, self.host.run_name in self._absent.get(number, ()))
        self.is_absent.enabled = self.host.run_name in fit.runs
        shown = fit.diagnostics if view == "diagnostics" else runs
        self.table.set_frame(shown[[name for name in _COLUMNS if name in shown]], key="run")
        if view == "diagnostics":
            return
        self.table.select([self.host.run_name])
        if view == "spectrum":
            self.plot.set_labels("m/z", "Share")
            spectrum = fit.spectra[number - 1]
            self.plot.sticks(spectrum.mz, spectrum.intensity, _color(number))
        elif view == "profiles":
            self._plot_profiles(self.result)
        elif view == "areas":
            self._plot_areas(fit.areas)
        elif line is None:
            self.equation.say("No standards in the design belong to this compound.")
        else:
            self._plot_calibration(line, runs, _color(number), view == "residuals")

    @staticmethod
    def _by_run(result: "Quantitation", number: int) -> tuple[Any, pd.DataFrame]:
        """Return a compound's best line, if it has one, and its figures in each run."""
        fit, calibration = result.fit, result.calibration
        runs = fit.areas.loc[number].rename_axis("run").reset_index(name="area")
        runs["volume_sd"] = fit.volume_sd.loc[number].to_numpy()
        if (
            calibration is None
            or (own := calibration.lines[calibration.lines["id"] == number]).empty
        ):
            return None, runs.assign(flags=words_of_flags(fit.flags.loc[number].to_numpy()))
        line, read = own.sort_values("r2", ascending=False).iloc[0], calibration.concentrations
        return line, runs.merge(read[(read["id"] == number) & (read["analyte"] == line["analyte"])])

    def _plot_areas(self, areas: pd.DataFrame) -> None:
        self.plot.set_labels("Run", "Area")
        places = np.arange(1, areas.shape[1] + 1)
        for number, values in areas.iterrows():
            self.plot.dots(places, values, _color(number))
            self.plot.line(places, values, _color(number), name=str(number))

    def _plot_profiles(self, result: "Quantitation") -> None:
        self.plot.set_labels("Scan, modulation after modulation", "Signal")
        if run := result.fit.runs.get(self.host.run_name or ""):
            steps_s = np.diff(run.times_s)
            gaps = np.flatnonzero(steps_s > 3 * np.median(steps_s)) + 1
            scans = np.insert(np.arange(run.times_s.size), gaps, gaps)
            for number, values in enumerate([run.signal, *run.profiles.T]):
                color = _color(number) if number else GREY
                self.plot.line(scans, np.insert(values, gaps, np.nan), color)

    def _plot_calibration(
        self, line: Any, runs: pd.DataFrame, color: str, as_residuals: bool
    ) -> None:
        shown = LinePlot.of(line, runs)
        self.plot.set_labels(shown.x_label, "Residual" if as_residuals else "Response")
        if as_residuals:
            standards = shown.points[shown.points["in_line"]]
            self.plot.mark(y=0)
            self.plot.dots(standards["x"], standards["residual"], color, size_px=8)
        else:
            draw_line(self.plot, shown, color)

    def _pick(self, keys: list[Any]) -> None:
        if keys and self.view.value != "diagnostics":
            self.host.show_run(keys[0])

    def _set_absent(self, is_absent: bool) -> None:
        if (name := self.host.run_name) is not None:
            runs = self._absent.setdefault(self.compound.value, set())
            (runs.add if is_absent else runs.discard)(name)
            self._run()

    def _save(self) -> None:
        study, result = self.host.study, self.result
        if study and result:
            title = "Choose or make a folder for this region"
            if folder := ask_folder(self, title, study.folder):
                self.host.run(
                    "Saving the areas",
                    lambda _: result.write(folder),
                    lambda _: self.host.say(f"Wrote areas.csv and the other tables in {folder}."),
                )


def _color(number: int) -> str:
    return COLORS[(number - 1) % (len(COLORS) - 1)]


def _describe(line: Any, note: str) -> str:
    note = note and f"this compound {note}"
    parts = [note]
    if line is not None:
        parts = [f"{line['analyte']}: {equation(line)}".removeprefix(": "), note]
    return "; ".join(filter(None, parts))
