"""Choosing two open runs, or two ions, to see side by side."""

from dataclasses import replace

from qtpy.QtWidgets import QComboBox

from napari_gcxgc.figures.marks import Range
from napari_gcxgc.figures.pictures import Panel
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.map.maps import Mode
from napari_gcxgc.gui.map.peak_marks import selection_markers
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.widgets.controls import Box, Choice, entry, row
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.ions import ions_caption, mz_text, parse_ions, summed_ions
from napari_gcxgc.model.progress import Progress

_READING = "Reading the maps"


class Comparison:
    """A run and its ions for each side. The maps follow the runs' folding and selection."""

    def __init__(self, session: MapSession) -> None:
        self._session, self._view = session, session.side_by_side
        self._pending = deferred(session.window, self._refresh)
        self._asked: object = None
        self._maps: list[tuple[Document, Panel]] = []
        self._start_part: tuple[Range, Range] | None = None
        self.runs = [Choice({}, "The run on this side.", self._refresh_soon) for _ in range(2)]
        self.ions = [
            entry("Ions, such as 57, 71, 255-258.", self._refresh_soon, "all ions")
            for _ in range(2)
        ]
        self._box = Box("horizontal", 14)
        self._box.margins = (session.canvas.fontMetrics().height() * 3 + 8, 0, 0, 0)
        for runs, ions in zip(self.runs, self.ions, strict=True):
            runs.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
            runs.max_width, ions.max_width = 220, 150
            self._box.pack(row(runs, ions, None), stretch=1)
        self._box.native.setParent(self._view)
        self._box.native.hide()
        session.changed.connect(self._refresh_soon)
        self._view.switched.connect(self._forget)

    def start(self) -> None:
        """Set what the map shows beside another run or, without one, beside another ion."""
        session, maps, active = self._session, self._session.maps, self._session.active
        assert active is not None
        others = [each for each in self._folded if each is not active]
        if not others and active.run.source is None:
            session.say("Open a second run to see the two side by side.")
            return
        typed = maps.ions.chosen if maps.mode in (Mode.SUM, Mode.COLOURS) else ()
        slid = "" if maps.slider.channel is None else mz_text(maps.slider.channel)
        ions = [slid] if maps.mode == Mode.SLIDER else [*map(str, typed)]
        texts = [ions[0], ", ".join(ions[1:])] if ions else ["", slid]
        for line, text in zip(self.ions, [", ".join(ions)] * 2 if others else texts, strict=True):
            line.value = text
        self._offer([active, others[-1] if others else active])
        self._start_part = session.view.visible()
        self._refresh()

    @property
    def _folded(self) -> list[Document]:
        return [each for each in self._session.documents if each.chrom is not None]

    def _offer(self, chosen: list[Document]) -> None:
        for runs, document in zip(self.runs, chosen, strict=True):
            runs.offer([(each.name, each) for each in self._folded], document)

    def _forget(self, is_shown: bool) -> None:
        if not is_shown:
            self._session.jobs.drop(_READING)
            self._asked, self._maps = None, []
            for runs in self.runs:
                runs.offer([])

    def _refresh_soon(self, _: object = None) -> None:
        if self._view.choosers is self._box.native:
            self._pending.start()

    def _refresh(self) -> None:
        chosen = [runs.value for runs in self.runs]
        if any(each not in self._folded for each in chosen):
            self._view.leave()
            return
        self._offer(chosen)
        for line, document in zip(self.ions, chosen, strict=True):
            line.visible = document.run.source is not None
        asked = [
            (document.chrom, line.value.strip() if document.run.source else "")
            for line, document in zip(self.ions, chosen, strict=True)
        ]
        if asked == self._asked:
            self._view.update_panels(self._marked())
            return
        tolerance = self._session.maps.ions.tolerance

        def work(progress: Progress) -> list[Panel]:
            return [_panel(chrom, text, tolerance, progress) for chrom, text in asked]

        def show(panels: list[Panel]) -> None:
            self._asked, self._maps = asked, list(zip(chosen, panels, strict=True))
            part = self._start_part if self._view.isHidden() else self._view.part
            self._view.show_panels(
                self._marked(),
                part,
                is_shared=asked[0][1] == asked[1][1],
                choosers=self._box.native,
            )
            self._session.say("")

        self._session.jobs.start(_READING, work, show)

    def _marked(self) -> list[Panel]:
        return [
            replace(panel, marks=[selection_markers(document, panel.chrom)])
            for document, panel in self._maps
        ]


def _panel(chrom: Chromatogram, text: str, tolerance: float | None, progress: Progress) -> Panel:
    run, ions = chrom.run, parse_ions(text)
    if not ions:
        return Panel(chrom, chrom.image, run.name)
    image = chrom.fold_trace(summed_ions(run, ions, tolerance, progress))
    return Panel(chrom, image, f"{run.name}, {ions_caption(run, ions, tolerance)}")
