"""A template laid over the run, to be looked at and corrected before it is accepted."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_gcxgc.figures.marks import Lines, outline
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.file_bar import analysis_of
from napari_gcxgc.gui.map.handles import Handles
from napari_gcxgc.gui.widgets.controls import Box, Note, button, row
from napari_gcxgc.gui.widgets.plots import GREY, Plot
from napari_gcxgc.io.stored.template_file import read_template
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.template import Aligned
from napari_gcxgc.workflow.curation import CuratedPeaks
from napari_gcxgc.workflow.template_fit import Fit
from napari_gcxgc.workflow.templates import fit_template

MARKS, HANDLES = "Template", "Anchors"

_MATCHED, _OUTLINE = "#35e08a", "#ffffff"
_HANDLE_CELLS = (10, 5)
_HINT = "If an anchor (a square) sits on the wrong peak, drag it to the right one."
_UNMOVED = (
    "has no anchors, and lies where it was drawn. To let it follow other runs, apply it to the "
    "run that it was drawn on, and save it again."
)


class TemplateReview(Box):
    """Nothing of the project changes until Accept is pressed."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(spacing_px=5)
        self._panel, self._dock, self._session = panel, panel.dock, panel.session
        self.fit: Fit | None = None
        self._curated: CuratedPeaks | None = None
        self._held: Ints = np.empty(0, dtype=np.intp)
        self._pins: dict[int, Floats] = {}
        self.handles = Handles(self._session, HANDLES, "white", self._pin)
        self.summary, self.problem = Note(), Note()
        self.plots = (Plot("", "¹t shift (s)"), Plot("First dimension (min)", "²t shift (s)"))
        self.accept = button("Accept", "Take over the template as shown.", self._accept, True)
        self.reset = button("Reset", "Forget the anchors that you dragged.", self._unpin)
        self.cancel = button("Cancel", "Leave the project as it is.", self.close_review)
        self.pack(self.summary, self.problem)
        self.pack(*self.plots, stretch=1)
        self.pack(Note(_HINT), row(self.accept, None, self.reset, self.cancel))

    def start(self, path: Path) -> None:
        """Read a template, and align it with the active run."""
        document = self._dock.document
        if document is not None and document.curated is not None:
            analysis = analysis_of(document)
            self._curated, self._pins = document.curated, {}
            self._work(lambda: fit_template(analysis, read_template(path)))

    def follow(self, curated: CuratedPeaks) -> bool:
        """Give up a fit that was made for other peaks. Tell whether there is one on show."""
        if self._curated is not None and curated is not self._curated:
            self.close_review()
            self._dock.say("The run or its peaks have changed. Apply the template again.")
        return self.fit is not None

    def close_review(self) -> None:
        if self._curated is not None:
            self.fit = self._curated = None
            self._session.jobs.drop(MARKS)
            self._session.overlays.put(MARKS, ())
            self.handles.remove()
            self._dock.refresh_soon()

    def _work(self, make: Callable[[], Fit]) -> None:
        def work(_: object) -> Fit:
            fit = make()
            # These are cached, and too slow for the window's thread.
            _ = fit.groups, fit.named, fit.matched
            return fit

        def failed(error: BaseException) -> None:
            self.close_review()
            self._dock.complain(plain_message(error))

        self.accept.enabled = False
        self._dock.run(
            "Aligning the template",
            work,
            self._show,
            key=MARKS,
            failed=failed,
            cancelled=self.close_review,
        )

    def _show(self, fit: Fit) -> None:
        self.fit, self.accept.enabled, self.reset.enabled = fit, True, bool(self._pins)
        if not fit.template.anchors:
            self._accept()
            self._dock.say(" ".join([f"{fit.template.name} {_UNMOVED}", *_problems(fit)]))
            return
        self.summary.say(_summary(fit))
        self.problem.say(" ".join(_problems(fit)), is_problem=True)
        start, end = fit.anchors
        is_matched = np.isin(np.arange(len(start)), fit.matched)
        # To the millisecond, or rounding errors would fill the plots of a run that has not moved.
        moves_s = np.round((end - start) * [60, 1], 3)
        for plot, shifts_s in zip(self.plots, moves_s.T, strict=True):
            plot.clear()
            for which, color in ((~is_matched, GREY), (is_matched, _MATCHED)):
                plot.dots(start[which, 0], shifts_s[which], color, size_px=3)

        phase_s = fit.analysis.chrom.phase_s
        moves = np.stack([start, end], axis=1) + self._to_map
        marks = [Lines(moves[~is_matched], GREY), Lines(moves[is_matched], _MATCHED)]
        if fit.groups:
            sides = np.concatenate([outline(group.region, phase_s) for group in fit.groups])
            marks.append(Lines(sides, _OUTLINE))
        self._session.overlays.put(MARKS, [each for each in marks if len(each.segments)])
        self._held = _spread(start, np.array([anchor.height for anchor in fit.template.anchors]))
        self.handles.show(self._on_map(end[self._held] + self._to_map))
        self._dock.refresh_soon()

    @property
    def _to_map(self) -> Floats:
        """What is added to a point of the template's phase to give one of the map's."""
        assert self.fit is not None
        return (self.fit.analysis.chrom.phase_s - self.fit.template.phase_s) * np.array(
            [1 / 60, -1]
        )

    def _on_map(self, points: Floats) -> Floats:
        assert self.fit is not None
        period_s = self.fit.analysis.chrom.period_s
        return points + np.floor(points[:, 1:] / period_s) * [period_s / 60, -period_s]

    def _pin(self, number: int, place: Floats) -> None:
        if self.fit is not None:
            anchor = int(self._held[number])
            # As a step from the handle, which may be drawn on the other side of the fold's edge.
            self._pins[anchor] = self.fit.anchors[1][anchor] + place - self.handles.points[number]
            self._refit()

    def _unpin(self) -> None:
        self._pins = {}
        self._refit()

    def _refit(self) -> None:
        if (fit := self.fit) is not None:
            pins = [(fit.anchors[0][anchor], place) for anchor, place in self._pins.items()]
            self._work(lambda: fit.pinned(np.reshape(pins, (-1, 2, 2))))

    def _accept(self) -> None:
        document, fit = self._dock.document, self.fit
        if fit and document and document.curated and self.follow(document.curated):
            self.close_review()
            self._panel.commit("Apply a template", lambda _: fit.project())


def _summary(fit: Fit) -> str:
    template, aligned = fit.template, fit.placement.aligned
    sentences = [f"{template.name}: {len({group.name for group in template.groups})} groups"]
    if template.exclusions:
        sentences[0] += f", {len(template.exclusions)} exclusion zones"
    if aligned in (Aligned.YES, Aligned.BY_HAND):
        sentences.append(f"{len(fit.matched)} of {len(template.anchors)} anchors meet a peak")
    if fit.placement.warps:
        sentences.append("The median shift is {:+z.1f} s and {:+z.2f} s".format(*fit.shift_s))
    if template.peaks:
        found = len(template.peaks) - len(fit.not_found)
        sentences.append(f"{found} of {len(template.peaks)} named peaks were found")
    return ". ".join(sentences) + "."


def _problems(fit: Fit) -> list[str]:
    lost = f"Not found: {listed(fit.not_found)}." if fit.not_found else ""
    return list(filter(None, [fit.placement.aligned.warning, *fit.notes, lost]))


def _spread(points: Floats, heights: Floats) -> Ints:
    """Return the highest point in each cell of a coarse grid, so that handles do not crowd."""
    shares = (points - points.min(axis=0)) / (np.ptp(points, axis=0) * 1.001 + 1e-9)
    order = np.argsort(-heights, kind="stable")
    return order[
        np.unique((shares * _HANDLE_CELLS).astype(int)[order], return_index=True, axis=0)[1]
    ]
