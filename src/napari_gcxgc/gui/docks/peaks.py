"""The Peaks dock: detection settings, the peak table and the threshold."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import PeakTable, amount_text
from napari_gcxgc.gui.docks.solvent_offer import SolventOffer
from napari_gcxgc.gui.widgets.controls import (
    Box,
    Folded,
    Note,
    Tabs,
    button,
    check,
    row,
    set_primary,
    tip,
)
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.settings.base import describe
from napari_gcxgc.model.settings.detection import BaselineSettings, PeakSettings
from napari_gcxgc.workflow.pipeline import COMPOUND_SETTINGS

_NEED_SPECTRA = ("ions", "ion_tolerance", "min_spectral_match")
_CLOSE_UP_THRESHOLDS = 4
_ABOUT_PARTS = (
    "The signal is the sum of the floor, the peaks and what is unresolved: streaks, humps and "
    "far tails. The list above the map shows each of them."
)


class PeaksDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.detect = button(
            "Detect peaks",
            "Find the 2D peaks. Afterwards they follow every change of a setting.",
            lambda: self._detect(compounds=False),
            primary=True,
        )
        self.compounds = button(
            "Find compounds",
            "Deconvolve the whole run, and list its compounds in place of the peaks. That also "
            "finds those which the total signal hides.",
            lambda: self._detect(compounds=True),
        )
        self.again = button(
            "Detect again",
            "These are the peaks that were saved. Detect them anew, and replay your edits.",
            self._detect_again,
        )
        self.summary = Note()
        self.summary.native.setToolTip(tip(_ABOUT_PARTS))
        self.notes = Note()
        self.solvent = SolventOffer(self)
        self._share: tuple[Peaks | None, float | None] = (None, None)
        self._had_peaks: bool | None = None
        self.form, advanced = self._forms_of("peaks", PeakSettings)
        self.baseline_form, advanced_baseline = self._forms_of("baseline", BaselineSettings)
        self._peak_forms = (self.form, advanced)
        self.peak_table = PeakTable(self)
        self.threshold = ThresholdPanel(self)
        self.tabs = Tabs(
            (self.peak_table, "Table", "All 2D peaks. Click a row to find its peak on the map."),
            (self.threshold, "Threshold and baseline", "See why a peak was or was not detected."),
        )
        self.tabs.currentChanged.connect(lambda _: self.refresh_soon())
        forms = (self.form, self.baseline_form, Folded("Advanced", advanced, advanced_baseline))
        self.settings = Folded("Settings", *forms)
        heading = row(self.detect, self.compounds, self.summary, self.again, grow=self.summary)
        self.body.pack(heading, self.notes, self.solvent, self.settings)
        self.body.pack(self.tabs, stretch=1)

    def refresh(self) -> None:
        document = self.document
        assert document is not None
        has_spectra, by_compounds = document.run.source is not None, document.method.peaks.compounds
        usual = PeakSettings()
        for form in self._peak_forms:
            for name in form.fields:
                is_used = has_spectra or name not in _NEED_SPECTRA
                is_used &= not by_compounds or name in COMPOUND_SETTINGS
                form.set_shown(name, is_used or getattr(form.value, name) != getattr(usual, name))
        self.form.fields["ions"].native.setPlaceholderText("total ion current")
        self.detect.visible = document.peaks is None or by_compounds
        self.detect.enabled = not document.wants_peaks or by_compounds
        self.compounds.visible = has_spectra and (document.peaks is None or not by_compounds)
        self.compounds.enabled = not (document.wants_peaks and by_compounds)
        set_primary(self.detect, not by_compounds)
        set_primary(self.compounds, by_compounds)
        self.again.visible = document.has_stored_peaks
        if self._had_peaks != document.wants_peaks:
            # Once there are peaks, the table needs the room.
            self._had_peaks = document.wants_peaks
            self.settings.unfold(not document.wants_peaks)
        self._measure_share(document.peaks)
        self.summary.say(_summary(document, self._share[1]))
        notes = () if document.peaks is None else document.peaks.notes
        self.notes.say("\n".join(notes), is_problem=True)
        self.solvent.refresh()
        self.peak_table.refresh()
        if self.tabs.current is self.threshold:
            self.threshold.refresh()

    def _measure_share(self, peaks: Peaks | None) -> None:
        def show(share: float) -> None:
            if self._share[0] is peaks:
                self._share = (peaks, share)
                self.refresh_soon()

        if peaks is not self._share[0]:
            self._share = (peaks, None)
            if peaks is not None and peaks.trace.floor is not None:
                self.run("Summing", lambda _: peaks.parts.share_in_peaks, show, quiet=True)

    def _forms_of(self, section: str, settings_class: type) -> tuple[Any, Any]:
        """Return a section's basic and advanced settings, so that two share one fold."""
        # The two buttons choose between peaks and compounds.
        infos = [info for info in describe(settings_class) if info.name != "compounds"]
        basic = self.method_form(section, [info.name for info in infos if not info.advanced])
        return basic, self.method_form(section, [info.name for info in infos if info.advanced])

    def _detect_again(self) -> None:
        if self.document is not None:
            self.document.detect_again()

    def _detect(self, *, compounds: bool) -> None:
        if (document := self.document) is not None:
            self.session.say("")
            settings = replace(document.method.peaks, compounds=compounds)
            with self.guarded():
                label = (self.compounds if compounds else self.detect).text
                document.change_method(label, peaks=settings)
                document.request_peaks()


def _summary(document: Document, share: float | None) -> str:
    peaks = document.peaks
    if peaks is None:
        return "Detecting…" if document.wants_peaks else "The settings below suit most runs."
    if not len(peaks) and peaks.are_compounds:
        return "No compound was found."
    if not len(peaks):
        return "No peak passes the threshold. Try a lower least S/N."
    if peaks.trace.floor is None:
        return f"{len(peaks):,} peaks, as an earlier version detected them."
    percent = "…" if share is None else f"{100 * share:.1f}"
    return f"{len(peaks):,} {peaks.noun}s hold {percent} % of the signal above the floor."


class ThresholdPanel(Box):
    """One modulation's signal against the baseline and the threshold."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(top_px=4)
        self._dock = dock
        self._shown: tuple[object, ...] = ()
        self.note = Note()
        self.plot = Plot("Second dimension (s)", title="threshold")
        self.close_up = check(
            "Close up", "Scale the plot to the threshold instead of the tallest peak.",
            lambda _: self.refresh(), checked=True,
        )  # fmt: skip
        self.pack(row(self.note, self.close_up, grow=self.note))
        self.pack(self.plot, stretch=1)

    def refresh(self) -> None:
        document = self._dock.document
        if document is None:
            return
        state = (document.peaks, document.point_s, self.close_up.value)
        if state == self._shown:
            return
        self._shown = state
        self.plot.clear()
        peaks = document.peaks
        if peaks is None or document.chrom is None:
            self.note.say("Detect peaks to see the threshold against the signal.")
            return
        time_s = document.point_s
        if time_s is None:
            time_s = float(peaks.trace.times_s[peaks.trace.corrected.argmax()])
        self._draw(peaks, time_s, float(document.chrom.retention_times(time_s)[0]) * 60)

    def _draw(self, peaks: Peaks, time_s: float, start_s: float) -> None:
        trace, members, limits_s = peaks.trace, peaks.members, [start_s, start_s + peaks.period_s]
        scans = slice(*trace.times_s.searchsorted(limits_s))
        rt2_s, baseline = trace.times_s[scans] - start_s, trace.baseline[scans]
        if not rt2_s.size:
            return
        signal, threshold = baseline + trace.corrected[scans], trace.threshold[scans]
        self.plot.line(rt2_s, signal, name="signal")
        self.plot.line(rt2_s, baseline, GREY, name="baseline")
        self.plot.line(rt2_s, baseline + threshold, COLORS[1], dashed=True, name="threshold")
        apexes_s = members.apex_s[slice(*members.apex_s.searchsorted(limits_s))] - start_s
        self.plot.dots(apexes_s, np.interp(apexes_s, rt2_s, signal), COLORS[3])
        self.plot.mark(x=time_s - start_s)
        level, under = (np.interp(time_s - start_s, rt2_s, each) for each in (threshold, baseline))
        if self.close_up.value and 0 < level < np.inf:
            self.plot.setYRange(baseline.min() - level, under + _CLOSE_UP_THRESHOLDS * level)
        place = f"{start_s / 60:.2f} min, {time_s - start_s:.2f} s"
        if peaks.are_compounds:
            self.note.say("Compounds are found in their ions, also below this threshold.")
        elif (
            trace.excluded is not None
            and trace.excluded[scans][np.abs(rt2_s + start_s - time_s).argmin()]
        ):
            self.note.say(f"{place} is in an exclusion zone. Click the map to move.")
        else:
            self.note.say(
                f"Threshold at {place}: {amount_text(level)} above the baseline. "
                "Click the map to move."
            )
