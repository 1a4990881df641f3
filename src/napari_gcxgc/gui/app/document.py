"""The state of one open run. Layers and docks show it; it knows neither."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.detection import FoldSettings
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.processing.period import PeriodEstimate, period_estimate
from napari_gcxgc.workflow.pipeline import read_run

if TYPE_CHECKING:
    from napari_gcxgc.resolution.neighbours import Resolution
    from napari_gcxgc.workflow.curation import CuratedPeaks

_KEPT_DETECTIONS = 3


@dataclass(frozen=True)
class _Step:
    project: Project
    label: str = ""
    keeps_stored: bool = True


class Document:
    """A run, the user's project on it, and all that follows from the two.

    `chrom`, `detected`, `curated` and `resolution` are either true to the current project or
    None. Detection and resolution are slow, so the document only says that it wants them, and
    takes them when offered if they still fit.
    """

    project_changed = Signal()
    folded = Signal()
    peaks_changed = Signal()
    resolution_changed = Signal()
    selection_changed = Signal()
    point_changed = Signal()
    changed = Signal()

    def __init__(
        self, run: Run, project: Project | None = None, *, detected: Peaks | None = None
    ) -> None:
        project = project or Project()
        self.run = run
        self._estimates: dict[tuple[str, ...], PeriodEstimate] = {}
        self._stored: dict[tuple[Any, ...], Peaks] = {}
        self.project_path: Path | None = None
        self.chrom = self._folded(project.method)
        self.detected: Peaks | None = None
        self.curated: CuratedPeaks | None = None
        self.resolution: Resolution | None = None
        self.selection: tuple[int, ...] = ()
        self.point_s: float | None = None
        self.wants_peaks = detected is not None
        self.wants_resolution = False
        self._steps = [_Step(project)]
        self._undone: list[_Step] = []
        self._saved = project
        self._detections: dict[tuple[Any, ...], Peaks] = {}
        if detected is not None:
            self.keep_stored(detected)

    @property
    def name(self) -> str:
        return self.run.path.stem if self.run.path else "run"

    @property
    def project(self) -> Project:
        return self._steps[-1].project

    @property
    def method(self) -> Method:
        return self.project.method

    @property
    def estimate(self) -> PeriodEstimate:
        return self.estimate_for(self.method.fold)

    @property
    def has_stored_peaks(self) -> bool:
        """Whether the peaks are those of the project file, which another version may have found."""
        return any(self.detected is peaks for peaks in self._stored.values())

    @property
    def peaks(self) -> Peaks | None:
        """The peaks after the user's edits and deconvolutions."""
        return None if self.curated is None else self.curated.peaks

    @property
    def detection_key(self) -> tuple[Any, ...]:
        """All that detected peaks depend on."""
        return _detection_key(self.chrom, self.method)

    @property
    def is_dirty(self) -> bool:
        return self.project is not self._saved

    @property
    def undo_label(self) -> str:
        """What `undo` would take back; empty if nothing."""
        return self._steps[-1].label

    @property
    def redo_label(self) -> str:
        return self._undone[-1].label if self._undone else ""

    def estimate_for(self, settings: FoldSettings) -> PeriodEstimate:
        """Return the period outside the exclusion zones. A worker may call this ahead of time."""
        # Only zones of whole modulations can be told before the period is known.
        zones = tuple(str(zone) for zone in settings.zones if zone.rt2_s is None)
        if zones not in self._estimates:
            self._estimates[zones] = period_estimate(self.run, zones)
        return self._estimates[zones]

    def keep_stored(self, detected: Peaks) -> None:
        """Take a project file's peaks. They hold for its settings until `detect_again`."""
        self._stored = {self.detection_key: detected}
        self._go_to(self._steps, self._undone)

    def detect_again(self) -> None:
        """Give up the stored peaks, in a step that can be undone."""
        self._go_to([*self._steps, _Step(replace(self.project), "Detect again", False)], [])
        self.request_peaks()

    def commit(self, project: Project, label: str, *, amend: bool = False) -> None:
        """Make a project current. If it cannot be applied, this raises and nothing changes.

        With `amend`, it replaces a last step of the same label, as a dragged slider should.
        """
        if project is not self.project:
            kept = self._steps[:-1] if amend and label == self.undo_label else self._steps
            step = replace(self._steps[-1], project=project, label=label or "Change")
            self._go_to([*kept, step], [])

    def change_method(self, label: str, *, amend: bool = False, **sections: Any) -> None:
        """Commit new settings, given by section of the method."""
        method = replace(self.method, **sections)
        if method != self.method:
            self.commit(replace(self.project, method=method), label, amend=amend)

    def undo(self) -> None:
        if len(self._steps) > 1:
            self._go_to(self._steps[:-1], [*self._undone, self._steps[-1]])

    def redo(self) -> None:
        if self._undone:
            self._go_to([*self._steps, self._undone[-1]], self._undone[:-1])

    def mark_saved(self, path: Path | None = None, project: Project | None = None) -> None:
        """Note that a project, by default the current one, is on disk."""
        self._saved = project or self.project
        self.project_path = path or self.project_path
        self.changed.emit()

    def select(self, ids: Iterable[int]) -> None:
        """Select peaks by id. Ids of no peak are ignored."""
        selection = _existing(ids, self.peaks)
        if selection != self.selection:
            self.selection = selection
            self._emit(self.selection_changed)

    def set_point(self, time_s: float | None) -> None:
        """Choose the point, in seconds since injection, whose spectrum and traces are shown."""
        if time_s != self.point_s:
            self.point_s = time_s
            self._emit(self.point_changed)

    def request_peaks(self, wanted: bool = True) -> None:
        """Ask for peaks, now and after every change of the settings."""
        if wanted != self.wants_peaks:
            self.wants_peaks = wanted
            self.changed.emit()

    def request_resolution(self, wanted: bool = True) -> None:
        """Ask for the resolution of whatever peaks there are."""
        if wanted != self.wants_resolution:
            self.wants_resolution = wanted
            self.changed.emit()

    def offer_peaks(
        self, detected: Peaks, key: tuple[Any, ...], curated: "CuratedPeaks | None" = None
    ) -> None:
        """Take the peaks detected under a `detection_key`. `curated` only saves time."""
        self._detections.pop(key, None)
        self._detections[key] = detected
        for old in list(self._detections)[:-_KEPT_DETECTIONS]:
            if old != self.detection_key:
                del self._detections[old]
        if key == self.detection_key:
            self._go_to(self._steps, self._undone, curated)

    def offer_resolution(self, resolution: "Resolution", peaks: Peaks, method: Method) -> None:
        """Take a resolution, unless the peaks or settings have changed since it was begun."""
        if peaks is self.peaks and method.resolution == self.method.resolution:
            self.resolution = resolution
            self._emit(self.resolution_changed)

    def _folded(self, method: Method) -> Chromatogram | None:
        settings = method.fold
        period_s = settings.period_s
        if period_s is None:
            period_s = self.estimate_for(settings).period_s
        if period_s is None:
            return None
        return fold(self.run, period_s, settings.phase_s, settings.exclude)

    def _go_to(
        self, steps: list[_Step], undone: list[_Step], hint: "CuratedPeaks | None" = None
    ) -> None:
        project, old_method = steps[-1].project, self.method
        chrom = self.chrom
        if project.method.fold != old_method.fold:
            chrom = self._folded(project.method)
        key = _detection_key(chrom, project.method)
        detected = (self._detections | (self._stored if steps[-1].keeps_stored else {})).get(key)
        curated = None
        if chrom is not None and detected is not None:
            # Imported here so that the first map does not wait for it.
            from napari_gcxgc.workflow.curation import curate

            curated = curate(chrom, detected, project, hint or self.curated)
        peaks = None if curated is None else curated.peaks
        is_resolved = peaks is self.peaks and project.method.resolution == old_method.resolution
        resolution = self.resolution if is_resolved else None
        # A new detection numbers its peaks anew.
        selection = _existing(self.selection if detected is self.detected else (), peaks)
        differences = [
            (self.project_changed, project is not self.project),
            (self.folded, chrom is not self.chrom),
            (self.peaks_changed, curated is not self.curated),
            (self.resolution_changed, resolution is not self.resolution),
            (self.selection_changed, selection != self.selection),
        ]
        self._steps, self._undone, self.chrom = steps, undone, chrom
        self.detected, self.curated, self.resolution = detected, curated, resolution
        self.selection = selection
        self._emit(*(signal for signal, differs in differences if differs))

    def _emit(self, *signals: Any) -> None:
        for signal in (*signals, self.changed):
            signal.emit()


def load_document(
    path: str | Path, method: Method | None = None, progress: Progress = no_progress
) -> Document:
    """Read a file, estimate its period and fold it."""
    method = method or Method()
    run = read_run(path, method, part_of(progress, 0.0, 0.6))
    progress(0.6, "Estimating the period")
    document = Document(run, Project(method))
    document.estimate_for(method.fold)
    return document


def _detection_key(chrom: Chromatogram | None, method: Method) -> tuple[Any, ...]:
    if chrom is None:
        return ()
    # The scans, not the zones: a new phase moves the zones and leaves the peaks.
    excluded = np.packbits(chrom.excluded).tobytes() if chrom.exclusions else b""
    return (chrom.period_s, excluded, method.baseline, method.peaks, method.compound_settings)


def _existing(ids: Iterable[int], peaks: Peaks | None) -> tuple[int, ...]:
    wanted = dict.fromkeys(int(peak_id) for peak_id in ids)
    known = set(peaks.ids.tolist()) if wanted and peaks is not None else set()
    return tuple(peak_id for peak_id in wanted if peak_id in known)
