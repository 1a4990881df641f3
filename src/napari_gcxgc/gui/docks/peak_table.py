"""The table of 2D peaks, with its selection linked to the map."""

from typing import Any

import pandas as pd
from qtpy.QtCore import QEvent, Qt

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.inspector import Inspector
from napari_gcxgc.gui.napari_compat import EventWatcher
from napari_gcxgc.gui.widgets.controls import PROBLEM, Box, Note, entry
from napari_gcxgc.gui.widgets.plots import GREY
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.identify.halogens import halogens
from napari_gcxgc.identify.peak_spectra import PeakSpectra, peak_spectra
from napari_gcxgc.identify.rules import has_mass_spectra, meet_rule
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import mz_text
from napari_gcxgc.model.peaks import Peaks, measures_last
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.rule import TERMS, looks_like_rule
from napari_gcxgc.workflow.corrections import annotate
from napari_gcxgc.workflow.curation import TEXT_COLUMNS


def amount_text(value: float) -> str:
    """Return a height or volume in at most seven characters."""
    if abs(value) >= 1e6:
        return f"{value:.2e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


_TYPE_IN = "Double-click a cell to type."
COLUMNS = {
    "id": Column("#", "The peak's number."),
    "rt1_min": Column("¹t (min)", "Start of the modulation that holds the apex.", ".2f"),
    "rt2_s": Column("²t (s)", "Second-dimension time of the apex.", ".3f"),
    "volume": Column("Volume", "The sum of the 1D areas, in signal × seconds.", amount_text),
    "volume_sd": Column("± SD", "The standard deviation of the volume.", amount_text),
    "flags": Column(
        "Flags",
        "Reasons to look twice at the volume.",
        color=lambda rank: GREY if pd.isna(rank) else PROBLEM,
        color_by="flag_rank",
    ),
    "flag_rank": Column(
        "Rank", "The flags that put most volume at stake come first. Specks have no rank.", ".0f"
    ),
    "snr": Column("S/N", "Height over the standard deviation of the noise.", amount_text),
    "name": Column("Name", _TYPE_IN),
    "height": Column("Height", "Of the apex, above the baseline.", amount_text),
    "area_percent": Column("Area %", "Of the volume of all peaks.", ".3g"),
    "base_ion": Column("Base ion", "The largest ion of its spectrum.", mz_text),
    "rt1_interpolated_min": Column("¹t exact", "Interpolated between modulations (min).", ".3f"),
    "width1_s": Column("¹w (s)", "First-dimension width at half height.", ".1f"),
    "width2_s": Column("²w (s)", "Second-dimension width at half height.", ".3f"),
    "tailing": Column("Tailing", "In the second dimension; 1 is symmetric.", ".2f"),
    "selective_ion": Column("Best ion", "The ion that its neighbours share least.", mz_text),
    "selectivity": Column("Selectivity", "Its share of that ion's signal under its peak.", ".2f"),
    "warning": Column("Warning", "What to doubt about the fit."),
    "n_modulations": Column("Mod.", "The number of modulations that the peak spans."),
    "class": Column("Class", f"Compound class. {_TYPE_IN}"),
    "cas": Column("CAS", _TYPE_IN),
    "comment": Column("Comment", _TYPE_IN),
    "origin": Column("Origin", "Detected, deconvolved, or how it was edited."),
    "halogens": Column("Halogens", "Cl and Br seen in isotope clusters. None seen rules none out."),
    "nist_match": Column("NIST", "NIST's match factor, up to 999.", ".0f"),
    "nist_reverse_match": Column("NIST rev.", "NIST's reverse match factor.", ".0f"),
    "lead": Column("Lead", "By how much its name beat the next compound.", ".0f"),
    "match": Column("Cosine", "The weighted cosine with the library spectrum, up to 999.", ".0f"),
    "reverse_match": Column(
        "Cosine rev.", "The cosine, ignoring ions that the library lacks.", ".0f"
    ),
    "ri": Column("RI", "Linear retention index.", ".0f"),
    "ri_extrapolated": Column("RI outside", "The peak lies outside the ladder."),
    "ri_scale": Column("RI scale", "The ladder's standards, if they are not alkanes."),
    "group": Column("Group", "The groups that hold the apex."),
    "n_neighbours": Column("Neighbours", "The number of peaks in its vicinity."),
    "min_valley_to_peak": Column("Least V", "The worst valley-to-peak ratio.", ".3f"),
    "product_valley_to_peak": Column("Π V", "The product of its valley-to-peak ratios.", ".3f"),
}


def full_table(document: Document) -> pd.DataFrame:
    """Return the curated peak table, with the resolution figures if they are at hand."""
    if document.curated is None:
        return pd.DataFrame()
    if document.resolution is None:
        return document.curated.table
    return measures_last(document.curated.table.merge(document.resolution.per_peak, on="id"))


class PeakTable(Box):
    """The table with a filter box, over the inspector. The columns in `first` lead."""

    def __init__(self, dock: Dock, first: tuple[str, ...] = ()) -> None:
        super().__init__(spacing_px=3)
        self._dock, self._order = dock, dict.fromkeys([*first, *COLUMNS])
        self._shown: tuple[object, ...] = ()
        self._asked: Peaks | None = None
        self._spectra: PeakSpectra | None = None
        self._halogens: list[str] = []
        self.table = Table(COLUMNS, editable=TEXT_COLUMNS)
        self.table.picked.connect(dock.session.marks.go_to)
        self.table.edited.connect(self._annotate)
        self.filter = entry(
            "Shows the peaks whose text has all these words, or that meet a rule such as "
            f"rank(149) = 1 and rt2_s > 2. A rule can compare {', '.join(TERMS)}.",
            hint="Filter by name, class, number or rule",
        )
        self.filter.native.setClearButtonEnabled(True)
        self.filter.changed.connect(self._filter)
        self.inspector = Inspector(dock)
        self.problem = Note()
        self.pack(self.filter, self.problem)
        self.pack(self.table, self.inspector, stretch=1)
        EventWatcher(self.table, self._on_table_event).watch(self.table)

    def refresh(self) -> None:
        document = self._dock.document
        if document is None:
            return
        self._read_spectra(document)
        if self._shown != (shown := (document.curated, document.resolution, self._spectra)):
            self._shown = shown
            table = full_table(document)
            if self._spectra is not None:
                table = table.assign(halogens=self._halogens)
            # `doubtful` rests on V alone; the flag `overlapped` says what matters.
            first = [name for name in self._order if name in table]
            self.table.set_frame(
                table[first + [name for name in table if name not in (*COLUMNS, "doubtful")]]
            )
            self._filter()
        self.inspector.refresh()
        # Of several peaks it says one line, and leaves the room to the table.
        layout = self.native.layout()
        layout.setStretchFactor(self.inspector.native, int(len(document.selection) == 1))
        self.table.select(document.selection)

    def _read_spectra(self, document: Document) -> None:
        """Read the spectra in the background, for the halogens and for rules."""
        chrom, peaks = document.chrom, document.curated.peaks if document.curated else None
        if peaks is self._asked:
            return
        self._asked, self._spectra = peaks, None
        if chrom is None or peaks is None or not has_mass_spectra(chrom.run):
            return

        def work(progress: Progress) -> tuple[PeakSpectra, list[str]]:
            spectra = peak_spectra(chrom, peaks, progress=progress)
            return spectra, [halogens(spectrum) for spectrum in spectra]

        def done(read: tuple[PeakSpectra, list[str]]) -> None:
            if peaks is self._asked:
                self._spectra, self._halogens = read
                self._dock.refresh_soon()

        self._dock.run("Reading the spectra", work, done, key=self, quiet=True)

    def _filter(self) -> None:
        text, document, peaks = self.filter.value, self._dock.document, self._asked
        self.problem.say("")
        if not (looks_like_rule(text) and document and document.chrom and peaks is not None):
            self.table.set_filter(text)
            return
        spectra, kept = self._spectra, peaks.ids[:0]
        try:
            if spectra is None and has_mass_spectra(document.run):
                self.problem.say("The rule waits for the peaks' spectra.")
            else:
                kept = peaks.ids[meet_rule(document.chrom, peaks, text, peaks.ids, spectra)]
        except GcxgcError as error:
            self.problem.say(str(error), is_problem=True)
        self.table.set_filter("", kept)

    def _on_table_event(self, table: Any, event: Any) -> None:
        if event.type() == QEvent.Type.KeyPress and event.key() == Qt.Key.Key_Delete:
            self._dock.session.editing.delete()

    def _annotate(self, peak_id: Any, column: str, text: str) -> None:
        document = self._dock.document
        if document is not None and document.curated is not None:
            with self._dock.guarded():
                change = {int(peak_id): {TEXT_COLUMNS[column]: text.strip()}}
                document.commit(annotate(document.curated, change), f"Set the {column}")
