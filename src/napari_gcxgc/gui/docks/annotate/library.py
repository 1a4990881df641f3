"""Searching spectra in the user's libraries."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.library_dialogs import LIBRARY_HINT, ask_library, ask_nist_program
from napari_gcxgc.gui.widgets.controls import Folded, Note, button, row, set_visible
from napari_gcxgc.gui.widgets.dialogs import suggested_path
from napari_gcxgc.gui.widgets.plots import Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.identify.hits import Hit
from napari_gcxgc.identify.naming import (
    accepted_hit,
    few_ions_note,
    ri_note,
    search_peaks,
    verdict,
)
from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.io.spectra.msp import summary
from napari_gcxgc.io.spectra.nist import require_opens
from napari_gcxgc.model.annotations import MATCH_FIELDS
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.curation import CuratedPeaks

_COLUMNS = {
    "nist_match": Column("NIST", "NIST's match factor, 0 to 999."),
    "nist_reverse_match": Column("Rev.", "The same without the ions that the library lacks."),
    "lead": Column("Lead", "By how much it beats the next compound, on the score that ranks."),
    "name": Column("Name"),
    "formula": Column("Formula"),
    "ri": Column("RI", "The library's retention index.", ".0f"),
    "match": Column("Cosine", "Weighted cosine, 0 to 999. It ranks the hits of MSP files.", ".0f"),
    "n_ions": Column("Ions", "The ions that both have. A match of a few ions says little.", ".0f"),
    "cas": Column("CAS"),
}
_NO_SPECTRA = "This run has no mass spectra. Name its peaks in the Edit tab, or import a table."


def _naming(hit: Hit) -> dict[str, Any]:
    return {name: getattr(hit, name) for name in ("name", "cas", *MATCH_FIELDS)}


class LibraryPanel(Panel):
    """The selected peak's spectrum over its hits, and naming all peaks at once."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._shelf = self.session.libraries
        self._searched: tuple[object, ...] = ()
        self._spectrum: Spectrum | None = None
        self._hits: list[Hit] = []
        self._wants_program = False
        self.add = button("Add library…", LIBRARY_HINT, self._add)
        self.program = button("NIST program…", "Choose MSPepSearch, or a wrapper.", self._program)
        self.forget = button("Clear", "Search none of these libraries.", self._clear)
        self.name_all = button(
            "Name all peaks",
            "Give each unnamed peak its best hit, if that matches well and leads the next.",
            self._name_all,
            primary=True,
        )
        self.use = button("Use this name", "Name the peak after the chosen hit.", self._use)
        self.libraries, self.about, self.verdict = Note(), Note(), Note()
        self.plot = Plot("m/z", title="mirror_plot")
        self.plot.ion_clicked.connect(self.session.maps.show_ion)
        self.plot.setMinimumHeight(150)
        self.plot.hideAxis("left")
        self.hits = Table(_COLUMNS)
        self.hits.setMinimumHeight(90)
        self.hits.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.hits.picked.connect(self._plot)
        self.hits.doubleClicked.connect(lambda _: self._use())
        self.pack(row(self.add, self.forget, None, self.name_all))
        self.pack(row(self.libraries, self.program, grow=self.libraries))
        self.pack(self.plot, stretch=3)
        self.pack(self.hits, stretch=2)
        self.pack(
            self.verdict,
            row(self.about, self.use, grow=self.about),
            Folded("Search settings", dock.method_form("library")),
        )

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        has_spectra = document.run.source is not None and document.run.channel_unit == "m/z"
        paths, project = self._shelf.paths(document), document.project
        names = ", ".join(Path(path).name for path in paths)
        lacking = "Add an MSP file or a NIST library to search." if has_spectra else _NO_SPECTRA
        self.libraries.say(f"In use: {names}" if paths and has_spectra else lacking)
        set_visible(self._wants_program or any(Path(path).is_dir() for path in paths), self.program)
        self.add.enabled = has_spectra
        self.forget.enabled = bool(paths)
        self.name_all.enabled = bool(paths) and has_spectra
        peak_id = document.selection[0] if len(document.selection) == 1 and has_spectra else None
        wanted = (curated.peaks, peak_id, paths, project.method.library, project.ladder)
        if wanted != self._searched:
            self._searched = wanted
            self._show(None, [])
            if peak_id is not None:
                self._search(document, curated, peak_id)
        about = "Click a peak to see its spectrum." if has_spectra else ""
        if peak_id is not None:
            peak = curated.table.iloc[curated.peaks.ids.searchsorted(peak_id)]
            beyond = " (beyond the ladder)" if peak.get("ri_extrapolated") else ""
            index = f", RI {peak['ri']:.0f}{beyond}" if "ri" in peak else ""
            about = (
                f"{curated.peaks.noun.title()} {peak_id}{index}: {peak['name'] or 'no name yet'}"
            )
        self.about.say(about)

    def _search(self, document: Document, curated: CuratedPeaks, peak_id: int) -> None:
        chrom: Any = document.chrom
        paths, searched = self._shelf.paths(document), self._searched
        search = self._shelf.searcher(document, peak_id)

        def work(progress: Progress) -> tuple[Spectrum, list[Hit]]:
            return peak_spectra(chrom, curated.peaks, [peak_id]).spectrum(peak_id), search(progress)

        def done(found: tuple[Spectrum, list[Hit]]) -> None:
            if searched is self._searched:
                self._show(*found)
                if not found[0].mz.size:
                    self.dock.say(f"No ion of peak {peak_id} stands out from its surroundings.")
                elif paths and not found[1]:
                    self.dock.say(f"No library spectrum resembles peak {peak_id}.")

        self.dock.run("Searching the library", work, done, key=self)

    def _show(self, spectrum: Spectrum | None, hits: list[Hit]) -> None:
        self._spectrum, self._hits = spectrum, hits
        frame = pd.DataFrame({name: [getattr(hit, name) for hit in hits] for name in _COLUMNS})
        frame["n_ions"] = frame["n_ions"].where(frame["match"].notna())
        self.hits.set_frame(frame.dropna(axis=1, how="all") if hits else frame)
        document = self.dock.document
        self.verdict.say(verdict(hits, document.method.library) if hits and document else "")
        self.hits.select([0] if hits else [])
        self._plot()

    def _chosen_hit(self) -> Hit | None:
        return next((self._hits[key] for key in self.hits.selected_keys), None)

    def _plot(self, _: object = None) -> None:
        hit = self._chosen_hit()
        self.use.enabled = hit is not None
        self.plot.clear()
        below = "library below" if hit and hit.compared else "NIST does not give out its spectra"
        if self._spectrum is not None:
            self.plot.spectra(self._spectrum, hit.compared if hit else None)
        self.plot.set_labels(f"m/z  (peak above; {below})" if hit else "m/z")

    def _use(self) -> None:
        if (hit := self._chosen_hit()) is not None:
            self.commit("Name", lambda now: self._named(now, {self.selected_peak(): hit}))

    def _named(self, curated: CuratedPeaks, hits: dict[int, Hit]) -> Project:
        project = corrections.annotate(curated, {key: _naming(hit) for key, hit in hits.items()})
        assert self.dock.document is not None
        return replace(project, libraries=self._shelf.paths(self.dock.document))

    def _name_all(self) -> None:
        document = self.dock.document
        if document is None or document.peaks is None:
            return
        chrom: Any = document.chrom
        peaks, paths, project = document.peaks, self._shelf.paths(document), document.project
        settings = project.method.library

        def work(progress: Progress) -> tuple[dict[int, Hit], str]:
            index = self._shelf.index(paths, settings, chrom.run, part_of(progress, 0.0, 0.3))
            found = search_peaks(
                chrom, peaks, index, project.ladder, progress=part_of(progress, 0.3, 1)
            )
            best = {key: accepted_hit(hits, settings) for key, hits in found.items()}
            indices = index.index_summary if project.ladder.is_usable else ""
            notes = f"{indices} {ri_note(found.values(), settings)}".strip()
            return {key: hit for key, hit in best.items() if hit}, notes

        def done(found: tuple[dict[int, Hit], str]) -> None:
            best, indices = found
            curated = document.curated
            if document is not self.dock.document or curated is None or curated.peaks is not peaks:
                self.dock.complain("The peaks changed during the search. Search again.")
                return
            unnamed = curated.table["id"][curated.table["name"] == ""].tolist()
            new = {key: best[key] for key in unnamed if key in best}
            if not new or self.commit("Name all peaks", lambda now: self._named(now, new)):
                unfiltered = settings.ri_window is not None and not project.ladder.is_usable
                self.dock.say(
                    f"Named {len(new)} of {len(unnamed)} unnamed peaks. Select one of the rest to "
                    "see why not."
                    + (" The RI window was not used, as there is no ladder." if unfiltered else "")
                    + f" {indices} {few_ions_note(new.values())}".rstrip()
                )

        self.dock.run("Searching all peaks", work, done)

    def _add(self) -> None:
        document = self.dock.document
        if document is None or (path := ask_library(self, suggested_path(document))) is None:
            return
        chosen = document.project.libraries or self._shelf.remembered
        paths = tuple(dict.fromkeys([*(p for p in chosen if Path(p).exists()), str(path)]))
        settings = document.method.library

        def work(progress: Progress) -> Library | None:
            libraries = self._shelf.read(paths, progress)
            require_opens(libraries, settings, progress)
            files = (library for library in reversed(libraries) if isinstance(library, Library))
            return next((library for library in files if library.source == path.name), None)

        def done(added: Library | None) -> None:
            self._choose(document, paths)
            if added is None:
                self.dock.say(f"{path.name}: NIST's program has opened it.")
                return
            warnings = (*added.notes, *added.problems)
            report = self.dock.complain if warnings else self.dock.say
            report(f"{added.source}: {len(added)} spectra. {summary(warnings, 3)}")

        self._wants_program = path.is_dir()
        self.dock.refresh_soon()
        self.dock.run(f"Reading {path.name}", work, done)

    def _program(self) -> None:
        if ask_nist_program(self):
            self._searched = ()
            self.dock.refresh_soon()

    def _clear(self) -> None:
        if self.dock.document is not None:
            self._choose(self.dock.document, ())

    def _choose(self, document: Document, paths: tuple[str, ...]) -> None:
        self._shelf.choose(document, paths)
        self.dock.refresh_soon()
