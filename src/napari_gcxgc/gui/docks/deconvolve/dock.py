"""The Deconvolve dock: draw round a blob and get its compounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from napari_gcxgc.deconvolution.tiling import region_around
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.deconvolve.constraints import ConstraintsPanel
from napari_gcxgc.gui.docks.deconvolve.diagnostics import DiagnosticTabs
from napari_gcxgc.gui.docks.deconvolve.layers import CompoundLayers, compound_color
from napari_gcxgc.gui.docks.deconvolve.summary import (
    COLUMNS,
    left_out_text,
    region_title,
    result_rows,
    row_text,
    summary_text,
)
from napari_gcxgc.gui.map.drawing import RegionDrawing
from napari_gcxgc.gui.widgets.controls import (
    Choice,
    Entries,
    Folded,
    Note,
    button,
    check,
    row,
    set_quietly,
    set_visible,
)
from napari_gcxgc.gui.widgets.dialogs import ask, ask_folder, suggested_path
from napari_gcxgc.gui.widgets.plots import GREY
from napari_gcxgc.gui.widgets.table import Table
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.project import KeptRegion
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.base import describe
from napari_gcxgc.model.settings.deconvolution import MOST_COMPONENTS, McrSettings

_JOB = "Deconvolving"
_SCHEMES = {
    "With peak shapes": "shapes",
    "Plain MCR-ALS": "free",
    "Published (Peters)": "paper",
}


def _is_whole_run(kept: KeptRegion) -> bool:
    return kept.result is not None and kept.result.is_whole_run


class DeconvolveDock(Dock):
    """Regions and their results live in the project, so they are saved and can be undone."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.drawing = RegionDrawing(self.session, "Regions")
        self.drawing.drawn.connect(self._add_region)
        self.drawing.edited.connect(self._move_region)
        self.drawing.deleted.connect(self._delete_shapes)
        self.layers = CompoundLayers(self.session)
        self._index = -1
        self._shown: tuple[object, ...] = ()
        self._used_selection: tuple[int, ...] = ()
        self._build()
        self.session.view.rescaled.connect(self.refresh_soon)
        self.session.maps.changed.connect(self.refresh_soon)

    def _build(self) -> None:
        self.constraints = ConstraintsPanel(self, self.drawing)
        self.constraints.constrained.connect(lambda changed: self.refit(**changed))
        self.start = button(
            "Deconvolve", "Split the region, or the selected peaks, into compounds.",
            self._start, primary=True,
        )  # fmt: skip
        self.whole_run = button(
            "Whole run", "Split all of the run into compounds. This can take a minute or two.",
            self._start_whole_run,
        )  # fmt: skip
        self.regions = Choice({}, "The regions kept with this run. Choose one to see it again.")
        self.regions.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.regions.native.activated.connect(self._revisit)
        self.delete = button("Remove", "Forget this region and its compounds.", self._remove)
        infos = {info.name: info for info in describe(McrSettings)}
        count_info, scheme_info = infos.pop("n_components"), infos.pop("scheme")
        self.scheme = Choice(_SCHEMES, scheme_info.help, self._choose_scheme)
        counts = {str(n or "automatic"): n for n in range(MOST_COMPONENTS + 1)}
        self.n_compounds = Choice(counts, count_info.help, lambda _: self.refit())
        self.accept = button(
            "Accept",
            "Put these compounds into the peak table, in place of their peaks, or take them back. "
            "A cut compound that was detected as a peak of its own keeps that peak.",
            self._toggle_accepted,
        )  # fmt: skip
        self.list_aside = check(
            "List what was set aside",
            "Add rows for the background, the flanks of neighbours and traces.",
            lambda _: self.refresh_soon(),
        )
        self.summary, self.warnings, self.left_out, self.about_row = (Note() for _ in range(4))
        self.table = Table(COLUMNS)
        self.table.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.table.setMinimumHeight(110)
        self.table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.table.picked.connect(self._pick_row)
        self.tabs = DiagnosticTabs()
        self.tabs.count_picked.connect(self._pick_count)
        self.form = self.method_form("mcr", list(infos))
        self.form.edited.connect(self._apply_settings)
        self._region_row = row(self.regions, self.delete, grow=self.regions)
        self._result_row = row(count_info.label, self.n_compounds, None, self.accept)
        self.body.pack(
            self.drawing.buttons(),
            row(self.start, self.whole_run),
            self._region_row,
            self.summary,
            self.warnings,
            self.left_out,
        )
        self.body.pack(self.table, stretch=2)
        self.body.pack(self.about_row)
        self.body.pack(self.tabs, stretch=3)
        scheme = row(scheme_info.label, self.scheme, grow=self.scheme)
        settings = (scheme, self.list_aside, self.constraints, self.form)
        self.body.pack(self._result_row, Folded("Settings and constraints", *settings))
        self.body.native.layout().addStretch()

    @property
    def kept(self) -> KeptRegion | None:
        """The region that is shown."""
        regions = self.document.project.regions if self.document else ()
        return regions[min(self._index, len(regions) - 1)] if regions else None

    @property
    def result(self) -> Deconvolution | None:
        return None if self.kept is None else self.kept.result

    def hint(self) -> str:
        if self.document is not None and self.document.run.source is None:
            return (
                "This run has a single channel, and deconvolution needs spectra.\n\n"
                "Open a GC×GC-MS run, or split a peak by hand in the Annotate tab."
            )
        return super().hint()

    def refresh(self) -> None:
        document, kept, result = self.document, self.kept, self.result
        assert document is not None and document.chrom is not None
        regions = document.project.regions
        self.drawing.show([k.region for k in regions if not _is_whole_run(k)])
        titles = [(region_title(k, document.chrom), i) for i, k in enumerate(regions)]
        self.regions.offer(titles, self._position(kept, document))
        self._region_row.visible = bool(regions)
        if not document.selection:
            self._used_selection = ()
        chosen = self._chosen_peaks()
        self.start.text = (
            f"Deconvolve selected peak{'s' * (len(chosen) > 1)}" if chosen else "Deconvolve"
        )
        self.start.enabled = bool(chosen) or (kept is not None and not _is_whole_run(kept))
        self.accept.text = "Take back" if kept and kept.accepted else "Accept"
        set_quietly(self.scheme, document.method.mcr.scheme)
        self.summary.say(summary_text(kept, is_fitting=self.session.jobs.is_running(_JOB)))
        self.left_out.say(left_out_text(kept, document.peaks))
        self.layers.show(result)
        if (shown := (document.chrom, result, self.list_aside.value)) != self._shown:
            self._shown = shown
            self._show_result(result, document.chrom)

    def own_exports(self) -> Entries:
        return {"This deconvolution…": None if self.result is None else self._export}

    def left(self) -> None:
        self.constraints.cancel_window()
        self.drawing.remove()
        self.layers.remove()

    def refit(self, **constraints: Any) -> None:
        """Fit the shown region with the count, the settings and any changed constraints."""
        document, kept = self.document, self.kept
        if document is None or kept is None or _is_whole_run(kept):
            return
        chrom = document.chrom
        settings = replace(document.method.mcr, n_components=self.n_compounds.value or None)
        if kept.result is not None:
            constraints.setdefault("known_spectra", kept.result.known_spectra)
            constraints.setdefault("zero_windows", kept.result.zero_windows)

        def work(progress: Progress) -> Deconvolution:
            from napari_gcxgc.deconvolution.region import fit_region

            assert chrom is not None
            return fit_region(chrom, kept.region, settings, progress=progress, **constraints)

        def failed(error: BaseException) -> None:
            self.complain(plain_message(error))
            self.refresh_soon()

        self.run(_JOB, work, partial(self._keep_result, document, kept.region), failed=failed)
        self.refresh_soon()

    def _show_result(self, result: Deconvolution | None, chrom: Chromatogram) -> None:
        set_visible(result is not None, self.table, self.tabs, self._result_row)
        warnings = result.warnings if result else ()
        self.warnings.say("\n".join(warnings), is_problem=True)
        self.about_row.say("")
        self.tabs.show_result(result and result.at_phase(chrom.phase_s))
        self.constraints.show_result(result)
        set_quietly(self.n_compounds, (result.settings.n_components or 0) if result else 0)
        if result is None:
            self.table.set_frame(pd.DataFrame())
            return
        self.n_compounds.enabled = not result.is_whole_run
        self.accept.enabled = bool(result.compounds)
        self.table.select([])
        self.table.set_frame(result_rows(result, chrom, with_aside=self.list_aside.value))
        ranks = [(not compound.is_cut, compound.volume) for compound in result.compounds]
        self._show_row(ranks.index(max(ranks)) + 1 if ranks else 1)

    def _show_row(self, number: int) -> None:
        result, self.constraints.picked_row = self.result, number
        if result is None or self.document is None:
            return
        components = result.compounds + result.set_aside
        if number <= len(components):
            color = compound_color(number - 1) if number <= result.n_components else GREY
            unit = self.document.run.channel_unit
            self.about_row.say(row_text(result, number))
            self.tabs.show_component(result, components[number - 1], color, unit)

    def _pick_row(self, numbers: list[int]) -> None:
        result, chrom = self.result, self.session.view.chrom
        if numbers and result is not None and chrom is not None:
            self._show_row(numbers[0])
            if result.is_whole_run:
                place = chrom.retention_times(result.compounds[numbers[0] - 1].apex_s)
                self.session.view.reveal(*map(float, place))
            else:
                self.tabs.current = self.tabs.spectrum

    def _pick_count(self, count: int) -> None:
        set_quietly(self.n_compounds, count)
        self.refit()

    def _choose_scheme(self, scheme: Any) -> None:
        if (document := self.document) is not None:
            with self.guarded():
                settings = replace(document.method.mcr, scheme=scheme)
                document.change_method("Change the scheme", mcr=settings)
            self._apply_settings(scheme)

    def _apply_settings(self, _: object) -> None:
        if self.result is not None:
            self.refit()

    def _chosen_peaks(self) -> tuple[int, ...]:
        """The selection, unless a region was drawn, chosen or made from it since."""
        selection = self.document.selection if self.document else ()
        return () if selection == self._used_selection else selection

    def _start(self) -> None:
        document, chosen = self.document, self._chosen_peaks()
        if chosen and document is not None and document.peaks is not None:
            self._add_region(region_around(document.peaks, list(chosen)))
            self._zoom()
        self.refit()

    def _start_whole_run(self) -> None:
        document = self.document
        assert document is not None
        chrom, peaks = document.chrom, document.detected
        settings = replace(document.method.mcr, n_components=None)

        def work(progress: Progress) -> Deconvolution:
            from napari_gcxgc.deconvolution.whole_run import deconvolve_run

            assert chrom is not None
            return deconvolve_run(chrom, settings, peaks=peaks, progress=progress)

        def keep(result: Deconvolution) -> None:
            others = [k for k in document.project.regions if not _is_whole_run(k)]
            self._index = -1
            self._commit(
                document, [*others, KeptRegion(result.region, result)], "Deconvolve the run"
            )

        self.run("Deconvolving the whole run", work, keep, is_long=True)

    def _keep_result(self, document: Document, region: Region, result: Deconvolution) -> None:
        regions = document.project.regions
        if any(k.region is region for k in regions):
            kept = [replace(k, result=result) if k.region is region else k for k in regions]
            self._commit(document, kept, "Deconvolve a region")

    def _commit(self, document: Document, regions: list[KeptRegion], label: str) -> None:
        with self.guarded():
            document.commit(replace(document.project, regions=tuple(regions)), label)

    def _change(self, label: str, change: Callable[[list[KeptRegion]], object]) -> None:
        if (document := self.document) is not None:
            regions = list(document.project.regions)
            change(regions)
            self._used_selection = document.selection
            self._commit(document, regions, label)

    @staticmethod
    def _position(kept: KeptRegion | None, document: Document) -> int:
        return next((i for i, k in enumerate(document.project.regions) if k is kept), -1)

    def _shape_positions(self) -> list[int]:
        """Where each drawn shape's region is in the project."""
        regions = self.document.project.regions if self.document else ()
        return [index for index, kept in enumerate(regions) if not _is_whole_run(kept)]

    def _add_region(self, region: Region) -> None:
        if not self.constraints.take_window(region):
            self._index = -1
            self._change("Draw a region", lambda regions: regions.append(KeptRegion(region)))
            set_quietly(self.n_compounds, 0)

    def _move_region(self, shape: int, region: Region) -> None:
        self._index = index = self._shape_positions()[shape]
        self._change(
            "Change a region", lambda regions: regions.__setitem__(index, KeptRegion(region))
        )

    def _delete_shapes(self, shapes: list[int]) -> None:
        gone = sorted((self._shape_positions()[shape] for shape in shapes), reverse=True)
        self._change("Remove a region", lambda regions: [regions.pop(index) for index in gone])

    def _remove(self) -> None:
        if self.document is not None and self.kept is not None:
            index = self._position(self.kept, self.document)
            self._change("Remove a region", lambda regions: regions.pop(index))

    def _toggle_accepted(self) -> None:
        document, kept = self.document, self.kept
        if document is None or kept is None:
            return
        index, self._index = self._position(kept, document), -1

        def toggle(regions: list[KeptRegion]) -> None:
            # Where regions overlap, the one that was accepted last must win.
            regions.append(replace(regions.pop(index), accepted=not kept.accepted))

        self._change("Take back compounds" if kept.accepted else "Accept compounds", toggle)
        document.request_peaks()

    def _revisit(self, index: int) -> None:
        self._index = index
        self._used_selection = self.document.selection if self.document else ()
        self._zoom()
        self.refresh_soon()

    def _zoom(self) -> None:
        kept, chrom = self.kept, self.session.view.chrom
        if kept is not None and chrom is not None and not _is_whole_run(kept):
            spans = zip(*kept.region.at_phase(chrom.phase_s).vertices, strict=True)
            ranges = [(min(span), max(span)) for span in spans]
            self.session.view.show(*((1.6 * a - 0.6 * b, 1.6 * b - 0.6 * a) for a, b in ranges))

    def _export(self) -> None:
        document, result = self.document, self.result
        if document is None or document.chrom is None or result is None:
            return
        chrom = document.chrom
        if (folder := ask_folder(self, "Export to", suggested_path(document))) is None:
            return
        if (folder / "components.csv").exists():
            question = f"{folder} already holds a deconvolution."
            if ask(self, question, ["Replace it", "Cancel"]) == "Cancel":
                return

        def work(progress: Progress) -> None:
            from napari_gcxgc.workflow.deconvolution_files import write_deconvolution

            write_deconvolution(result.at_phase(chrom.phase_s), chrom, folder)

        self.run("Exporting", work, lambda _: self.say(f"Written to {folder}."))
