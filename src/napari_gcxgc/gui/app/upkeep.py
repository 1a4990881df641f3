"""Computes, in the background, the peaks and resolution that documents want."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import Jobs, plain_message
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.workflow.pipeline import find_peaks


class Upkeep:
    """Keeps one job running for each result that is wanted and missing, and no other."""

    def __init__(self, jobs: Jobs, complain: Callable[[str], object]) -> None:
        self._jobs, self._complain = jobs, complain
        self._inputs: dict[tuple[Document, object], object] = {}

    def watch(self, document: Document) -> None:
        document.changed.connect(partial(self._update, document))
        self._update(document)

    def forget(self, document: Document) -> None:
        self._update(document, is_open=False)

    def _update(self, document: Document, *, is_open: bool = True) -> None:
        needs_peaks = document.wants_peaks and document.chrom and document.detected is None
        self._keep(
            document,
            "Finding compounds" if document.method.peaks.compounds else "Detecting peaks",
            document.detection_key if is_open and needs_peaks else None,
            _detection,
            document.request_peaks,
        )
        peaks = document.peaks
        needs_resolution = document.wants_resolution and peaks is not None
        self._keep(
            document,
            "Measuring resolution",
            (peaks, document.method.resolution)
            if is_open and needs_resolution and document.resolution is None
            else None,
            _resolution,
            document.request_resolution,
        )

    def _keep(
        self,
        document: Document,
        title: str,
        inputs: object,
        plan: Callable[[Document], Callable[[Progress], Callable[[], None]]],
        request: Callable[[bool], None],
    ) -> None:
        jobs, key = self._jobs, (document, plan)
        if inputs is None:
            self._inputs.pop(key, None)
            jobs.drop(key)
            return
        if inputs == self._inputs.get(key) and jobs.is_running(key):
            return
        self._inputs[key] = inputs

        def give_up(error: BaseException | None = None) -> None:
            request(False)
            if error is not None:
                self._complain(plain_message(error))

        jobs.start(
            title, plan(document), lambda offer: offer(), failed=give_up, cancelled=give_up, key=key
        )


def _detection(document: Document) -> Callable[[Progress], Callable[[], None]]:
    chrom: Any = document.chrom
    project, key = document.project, document.detection_key

    def work(progress: Progress) -> Callable[[], None]:
        from napari_gcxgc.workflow.curation import curate

        detected = find_peaks(chrom, project.method, part_of(progress, 0, 0.95))
        return partial(document.offer_peaks, detected, key, curate(chrom, detected, project))

    return work


def _resolution(document: Document) -> Callable[[Progress], Callable[[], None]]:
    chrom: Any = document.chrom
    peaks: Any = document.peaks
    method = document.method

    def work(progress: Progress) -> Callable[[], None]:
        from napari_gcxgc.resolution.neighbours import resolution

        found = resolution(chrom, peaks, method.resolution, progress=progress)
        return partial(document.offer_resolution, found, peaks, method)

    return work
