"""Named peaks as targets: their ions, ratios and internal standards."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import LineEdit

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.widgets.controls import PROBLEM, Choice, Note, aligned, button, entry, row
from napari_gcxgc.gui.widgets.forms import parse_number
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify import targets
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.curation import CuratedPeaks
from napari_gcxgc.workflow.targets import target_table

_GOOD = (Found.YES.value, targets.PASSED)
_COLUMNS = {
    "name": Column("Name"),
    "quantifier_mz": Column("m/z", "The quantifier ion.", ".7g"),
    "response": Column(
        "Response",
        "The volume of the quantifier, or of the peak, over that of the internal standard.",
        lambda value: amount_text(value) if value > 100 else f"{value:.4g}",
    ),
    "check": Column(
        "Check",
        "Whether the peak was found, and whether its ion ratios pass.",
        color=lambda text: None if text in _GOOD else PROBLEM,
    ),
    "flags": Column("Flags", "Reasons to look twice at the response.", color=lambda _: PROBLEM),
}
_HINT = "Select a named peak to make it a target. Peaks are named in the Edit and Library tabs."


class TargetsPanel(Panel):
    """A row for each named peak, and the fields of the selected one."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._frame = pd.DataFrame(columns=list(targets.COLUMNS))
        self.table = Table(_COLUMNS)
        self.table.picked.connect(self._pick)
        self.quantifier = entry(
            "The m/z that is integrated. Empty: the peak's volume.", self._type, "m/z"
        )
        self.qualifiers = entry(
            "Ions with their expected ratios to the quantifier. An ion without a ratio gets "
            "the one that it has in this peak.",
            self._type,
            "e.g. 127:0.13, 102",
        )
        self.tolerance = entry("How far a ratio may lie from the expected one.", self._type)
        self.standard = Choice(
            {}, "The named peak that this one is divided by.", self._set_standard
        )
        self.suggest = button("Suggest ions", "Take the most selective ions.", self._suggest, True)
        self.unmake = button("Clear", "Make it a plain named peak again.", self._unmake)
        self._fields = aligned(
            ("Quantifier", self.quantifier),
            ("Qualifiers", self.qualifiers),
            ("Tolerance (%)", self.tolerance),
            ("Internal standard", self.standard),
        )
        self.note = Note()
        self.pack(self.table, stretch=1)
        self.pack(self._fields, row(self.suggest, None, self.unmake), self.note)

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        chrom = document.chrom
        if self.has_changed(curated) and chrom:
            self.dock.run(
                "Integrating the targets",
                lambda _: target_table(chrom, curated),
                self._show,
                quiet=True,
            )
        rows = self._frame[self._frame["peak_id"].isin(self.selection)]
        if len(rows) or self.selection:
            self.table.select(rows.index)
        note = curated.annotation(self.selection[0]) if len(self.selection) == 1 else None
        name, target = (note.name, note.target) if note else ("", None)
        has_spectra = document.run.source is not None
        self._fields.enabled, self.unmake.enabled = bool(name), target is not None
        for control in (self.suggest, self.quantifier, self.qualifiers, self.tolerance):
            control.enabled = bool(name) and has_spectra
        target = target or Target()
        for field, text in zip(self._entries, _texts(target), strict=True):
            if not (field.native.hasFocus() and field.native.isModified()):
                field.value = text
        others = {*curated.table["name"], target.internal_standard} - {"", name}
        choices = [("none", ""), *((other, other) for other in sorted(others))]
        self.standard.offer(choices, target.internal_standard)
        about = " ".join(rows[["ratios", "note"]].to_numpy().ravel()).strip() if name else _HINT
        self.note.say(about.replace("; ", "\n"), is_problem=bool(name) and "failed" in about)

    @property
    def _entries(self) -> tuple[LineEdit, ...]:
        return self.quantifier, self.qualifiers, self.tolerance

    def _show(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        checks = frame["ratio_check"].where(frame["ratio_check"] != "", frame["status"])
        self.table.set_frame(frame.assign(check=checks.astype(object))[list(_COLUMNS)], key=None)
        self.dock.refresh_soon()

    def _pick(self, rows: list[int]) -> None:
        if document := self.dock.document:
            document.select(self._frame["peak_id"].iloc[rows].dropna())

    def _change(self, change: Callable[[Target, Chromatogram, Peaks, int], Target | None]) -> None:
        def changed(curated: CuratedPeaks) -> Project:
            peak_id, chrom = self.selected_peak(), self.session.view.chrom
            note = curated.annotation(peak_id)
            if note is None or chrom is None:
                raise GcxgcError("Give the peak a name first.")
            old = note.target or Target()
            new = change(old, chrom, curated.peaks, peak_id)
            if new == old:
                return curated.project
            return corrections.annotate(curated, {peak_id: {"target": new}})

        self.commit("Change a target", changed)
        self.dock.refresh_soon()

    def _suggest(self) -> None:
        def suggested(old: Target, *peak: Any) -> Target:
            new = targets.suggest_target(*peak)
            return replace(old, quantifier_mz=new.quantifier_mz, qualifiers=new.qualifiers)

        self._change(suggested)

    def _unmake(self) -> None:
        self._change(lambda *_: None)

    def _set_standard(self, name: str) -> None:
        self._change(lambda old, *_: replace(old, internal_standard=name))

    def _type(self) -> None:
        if any(field.native.isModified() for field in self._entries):
            for field in self._entries:
                field.native.setModified(False)
            self._change(self._typed)

    def _typed(self, old: Target, chrom: Chromatogram, peaks: Peaks, peak_id: int) -> Target:
        quantifier, qualifiers, tolerance = (field.value.strip() for field in self._entries)
        percent = parse_number(tolerance, "Tolerance") if tolerance else Target().tolerance_percent
        if not quantifier:
            return Target(None, (), percent, old.internal_standard)
        mz = parse_number(quantifier, "Quantifier")
        number = partial(parse_number, what="Qualifiers")
        # A comma between two digits of a ratio is a decimal comma.
        text = re.sub(r":(\d),(?=\d)", r":\1.", re.sub(r"\s*:\s*", ":", qualifiers))
        words = re.findall(r"[^\s,;]+", text)
        pairs = [(number(ion), ratio) for ion, _, ratio in (w.partition(":") for w in words)]
        if mz != old.quantifier_mz and qualifiers == _texts(old)[1]:
            # The old ratios were to another ion.
            pairs = [(ion, "") for ion, _ in pairs if ion != mz]
        open_ions = [ion for ion, ratio in pairs if not ratio]
        measured = iter(targets.expected_ratios(chrom, peaks, peak_id, mz, open_ions))
        ratios = tuple((ion, number(r) if r else next(measured)) for ion, r in pairs)
        return Target(mz, ratios, percent, old.internal_standard)


def _texts(target: Target) -> tuple[str, str, str]:
    return (
        "" if target.quantifier_mz is None else f"{target.quantifier_mz:.10g}",
        ", ".join(f"{mz:.10g}:{ratio:.10g}" for mz, ratio in target.qualifiers),
        f"{target.tolerance_percent:.10g}",
    )
