"""Named peaks as targets: their ions, ratios and internal standards."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QComboBox, QInputDialog

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.widgets.controls import PROBLEM, Choice, Note, aligned, button, entry, row
from napari_gcxgc.gui.widgets.forms import parse_number
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify.suggesting import measured_ratios, suggest_target
from napari_gcxgc.quantify.targets import COLUMNS, PASSED
from napari_gcxgc.workflow import targets
from napari_gcxgc.workflow.curation import CuratedPeaks

_GOOD = (Found.YES.value, PASSED)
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
_HINT = "Select a named peak to make it a target. Peaks are named in the Annotate tab."
_NEW = "\n"


class TargetsPanel(Panel):
    """A row for each named peak, and the fields of the selected one."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._frame = pd.DataFrame(columns=list(COLUMNS))
        self._without_peak = ""
        self.identity = Choice(
            {},
            "Make the selected peak a target that was missed, or found on another peak. It keeps "
            "its ions. If the peak is a target already, the two share it.",
            self._assign,
        )
        self.identity.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.table = Table(_COLUMNS)
        self.table.picked.connect(self._pick)
        self.quantifier = entry(
            "The m/z that is integrated. Empty: the peak's volume.", self._type, "m/z"
        )
        self.mass_tolerance = entry(
            "How far a recorded mass may lie from each ion, as in 10 ppm or 0.05 m/z.",
            self._type,
            "unit mass",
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
            ("Quantifier", row(self.quantifier, "±", self.mass_tolerance)),
            ("Qualifiers", self.qualifiers),
            ("Tolerance (%)", self.tolerance),
            ("Internal standard", self.standard),
        )
        self.remeasure = button(
            "Measure by ions",
            "This project integrates its targets over their peaks, as an earlier release did. "
            "Find and integrate them on their own ions instead.",
            partial(self.put, "Measure targets by ions", targets_on_footprints=False),
        )
        self.note = Note()
        self.pack(self.table, stretch=1)
        self.pack(row("This peak is", self.identity, grow=self.identity), self._fields)
        self.pack(row(self.suggest, self.remeasure, None, self.unmake), self.note)

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        chrom = document.chrom
        if self.has_changed(curated) and chrom:
            self.dock.run(
                "Integrating the targets",
                lambda _: targets.target_table(chrom, curated),
                self._show,
                quiet=True,
            )
        missing = [item.peak.name for item in targets.still_missing(curated.project)]
        if self.selection or self._without_peak not in missing:
            self._without_peak = ""
        name, peak_id = self._chosen(curated)
        is_chosen = self._frame["peak_id"].isin(self.selection)
        rows = self._frame[is_chosen | (self._frame["name"] == self._without_peak)]
        if len(rows) or self.selection:
            self.table.select(rows.index)
        target, has_spectra = (
            targets.target_of(curated, name, peak_id),
            document.run.source is not None,
        )
        self._fields.enabled = bool(name)
        self.unmake.enabled = bool(target or self._without_peak)
        for field in self._entries:
            field.enabled = bool(name) and has_spectra
        self.suggest.enabled = bool(name and peak_id) and has_spectra
        self.remeasure.visible = curated.project.targets_on_footprints
        known = {*missing, *(note.name for note in curated.project.annotations if note.target)}
        own = name if peak_id else ""
        names = [(own or "no target", own), *((n, n) for n in sorted(known - {own}))]
        self.identity.offer([*names, ("a new target…", _NEW)], own)
        self.identity.enabled = peak_id is not None
        target = target or Target()
        for field, text in zip(self._entries, _texts(target), strict=True):
            if not (field.native.hasFocus() and field.native.isModified()):
                field.value = text
        others = {*curated.table["name"], *missing, target.internal_standard} - {"", name}
        choices = [("none", ""), *((other, other) for other in sorted(others))]
        self.standard.offer(choices, target.internal_standard)
        about = " ".join(rows[["ratios", "note"]].to_numpy().ravel()).strip() if name else _HINT
        self.note.say(about.replace("; ", "\n"), is_problem=bool(name) and "failed" in about)

    @property
    def _entries(self) -> tuple[LineEdit, ...]:
        return self.quantifier, self.qualifiers, self.tolerance, self.mass_tolerance

    def _show(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        checks = frame["ratio_check"].where(frame["ratio_check"] != "", frame["status"])
        self.table.set_frame(frame.assign(check=checks.astype(object))[list(_COLUMNS)], key=None)
        self.dock.refresh_soon()

    def _chosen(self, curated: CuratedPeaks) -> tuple[str, int | None]:
        """Return the name that the fields belong to, and the selected peak."""
        if len(self.selection) != 1:
            return self._without_peak, None
        note = curated.annotation(self.selection[0])
        return note.name if note else "", self.selection[0]

    def _pick(self, rows: list[int]) -> None:
        if document := self.dock.document:
            picked = self._frame.iloc[rows]
            is_alone = len(picked) == 1 and picked["peak_id"].isna().all()
            self._without_peak = picked["name"].iloc[0] if is_alone else ""
            document.select(picked["peak_id"].dropna())
            self.dock.refresh_soon()

    def _assign(self, name: str) -> None:
        if name == _NEW:
            typed, is_given = QInputDialog.getText(self.native, "A new target", "Its name:")
            name = typed.strip() if is_given else ""
        if name:
            self.commit(
                "Assign a target", lambda now: targets.assign(now, self.selected_peak(), name)
            )
        self.dock.refresh_soon()

    def _change(self, change: Callable[[Target, CuratedPeaks], Target | None]) -> None:
        def changed(curated: CuratedPeaks) -> Project:
            name, peak_id = self._chosen(curated)
            if not name:
                raise GcxgcError("Give the peak a name first.")
            old = targets.target_of(curated, name, peak_id) or Target()
            new = change(old, curated)
            return (
                curated.project if new == old else targets.with_target(curated, name, peak_id, new)
            )

        self.commit("Change a target", changed)
        self.dock.refresh_soon()

    def _suggest(self) -> None:
        def suggested(old: Target, curated: CuratedPeaks) -> Target:
            assert self.session.view.chrom is not None
            new = suggest_target(self.session.view.chrom, curated.peaks, self.selected_peak())
            return replace(
                new,
                tolerance_percent=old.tolerance_percent,
                internal_standard=old.internal_standard,
            )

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

    def _typed(self, old: Target, curated: CuratedPeaks) -> Target:
        quantifier, qualifiers, tolerance, within = (field.value.strip() for field in self._entries)
        percent = parse_number(tolerance, "Tolerance") if tolerance else Target().tolerance_percent
        if not quantifier:
            if old.quantifier_mz is None and (qualifiers or within):
                raise GcxgcError(
                    "Qualifiers and a mass tolerance need a quantifier. Type it first."
                )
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
        ratios = tuple((ion, number(ratio) if ratio else 1.0) for ion, ratio in pairs)
        new = Target(mz, ratios, percent, old.internal_standard, *_mass_tolerances(within))
        assert self.session.view.chrom is not None
        volumes = targets.ion_volumes(self.session.view.chrom, curated, *self._chosen(curated), new)
        return measured_ratios(new, volumes, open_ions)


def _mass_tolerances(text: str) -> tuple[float | None, float | None]:
    """Read a tolerance as `Target` takes it: in m/z, or in ppm."""
    number, unit = re.findall(r"^\s*±?\s*(.*?)\s*(ppm|m/z|)$", text.lower())[0]
    value = parse_number(number, "Mass tolerance") if text else None
    return (None, value) if unit == "ppm" else (value, None)


def _texts(target: Target) -> tuple[str, ...]:
    return (
        "" if target.quantifier_mz is None else f"{target.quantifier_mz:.10g}",
        ", ".join(f"{mz:.10g}:{ratio:.10g}" for mz, ratio in target.qualifiers),
        f"{target.tolerance_percent:.10g}",
        target.tolerance_text,
    )
