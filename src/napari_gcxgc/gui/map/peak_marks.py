"""Peaks on the map, and choosing them with the mouse."""

from dataclasses import replace

import numpy as np
from psygnal import Signal

from napari_gcxgc.figures.footprints import (
    QUIET_COLOUR,
    Footprints,
    apex_markers,
    footprints,
    merging_lines,
    slice_boxes,
)
from napari_gcxgc.figures.marks import (
    SELECTED_COLOUR,
    Areas,
    Label,
    Lines,
    Markers,
    Marks,
    path_segments,
)
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.maps import Maps
from napari_gcxgc.gui.map.overlays import Level, Overlays
from napari_gcxgc.gui.map.painting import drawn_markers
from napari_gcxgc.gui.map.scale import pixel_at
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.region import Region

APEXES = "Markers"
OUTLINES = "Outlines"
AREA = "Integrated area of the selection"
SLICES = "Slices (1D peaks)"
LINKS = "Merging lines"
SELECTION = "Selection"
POINTED = "Pointed at"

_PICK_RADIUS_PX = 9
_MOST_OUTLINED = 200
_DIM_COLOUR = "#ffffff48"
_TRACING = "Tracing outlines"


def peak_markers(chrom: Chromatogram, peaks: Peaks, min_volume: float = -np.inf) -> Markers:
    points = np.column_stack(chrom.retention_times(peaks.apex_s))
    return apex_markers(points, peaks.volumes, peaks.volumes >= min_volume)


def selection_markers(document: Document, chrom: Chromatogram) -> Markers:
    """Return a dot on each selected peak, or else a cross on the point that was clicked."""
    if document.peaks is not None and document.selection:
        times_s = document.peaks.apex_s[document.peaks.ids.searchsorted(document.selection)]
        size_px = 8 if times_s.size <= _MOST_OUTLINED else 4
        return Markers(np.column_stack(chrom.retention_times(times_s)), SELECTED_COLOUR, size_px)
    times_s = np.array([] if document.point_s is None else [document.point_s])
    return Markers(np.column_stack(chrom.retention_times(times_s)), SELECTED_COLOUR, 13, "cross")


def _bold(lines: Lines) -> Lines:
    return replace(lines, width_px=1.6, fades=False, has_rim=True)


class PeakMarks:
    """Draws the active document's peaks and selection, whichever docks are open.

    `hidden_share` of the peaks, the smallest, get no marker, outline or name.
    """

    traced = Signal()

    def __init__(self, session: Session, view: View, maps: Maps, overlays: Overlays) -> None:
        self._session, self._view, self._maps, self._overlays = session, view, maps, overlays
        self.shown = frozenset({APEXES})
        self.is_dimmed = False
        self._pointed: int | None = None
        self.hidden_share = 0.0
        self._footprints: Footprints | None = None
        self._drawn: tuple[object, ...] = ()
        self._selected: tuple[object, ...] = ()
        self._drawing = deferred(session.window, self._draw)
        session.changed.connect(self._draw_soon)
        maps.changed.connect(self._draw_soon)
        view.clicked.connect(self._pick)

    @property
    def min_volume(self) -> float:
        """The volume from which a peak is drawn."""
        peaks = self._session.active.peaks if self._session.active else None
        if not peaks or not self.hidden_share:
            return -np.inf
        return float(np.quantile(peaks.volumes, self.hidden_share, method="higher"))

    @property
    def footprints(self) -> Footprints | None:
        """Those of the peaks on the map, once they are `traced`."""
        document, known = self._session.active, self._footprints
        return known if document and known and known.peaks is document.peaks else None

    @property
    def thinning(self) -> str:
        """Says that markers are left out, if they are."""
        for markers in (
            self._overlays.shown(APEXES) if self._view.shows_map and not self.is_dimmed else ()
        ):
            assert isinstance(markers, Markers)
            drawn, inside = drawn_markers(self._view, markers), markers.inside(self._view.visible())
            if drawn.size < inside.size:
                return f"{drawn.size:,} of {inside.size:,} marked. Zoom in for more."
        return ""

    def set_dimmed(self, is_dimmed: bool) -> None:
        """Let markers, outlines and names stand back for what a dock draws."""
        self.is_dimmed = is_dimmed
        self._session.changed.emit()

    def set_shown(self, name: str, is_shown: bool) -> None:
        self.shown = self.shown | {name} if is_shown else self.shown - {name}
        self._draw_soon()

    def hide_smallest(self, share: float) -> None:
        self.hidden_share = share
        self._session.changed.emit()

    def go_to(self, ids: list[int]) -> None:
        """Select peaks, and bring the first into view."""
        document = self._session.active
        if document is None or document.peaks is None or document.chrom is None:
            return
        document.select(ids)
        if document.selection:
            peaks = document.peaks
            apex_s = float(peaks.apex_s[peaks.ids.searchsorted(document.selection[0])])
            document.set_point(apex_s)
            self._view.reveal(*map(float, document.chrom.retention_times(apex_s)))

    def select_inside(self, region: Region) -> None:
        """Select the peaks on show whose apex lies in a region."""
        document = self._session.active
        if document is not None and (peaks := document.peaks) is not None:
            is_inside = region.contains(peaks.apex_s, peaks.period_s, peaks.phase_s)
            document.select(peaks.ids[is_inside & self._is_shown(peaks)])
            document.set_point(None)

    def peak_at(self, rt1_min: float, rt2_s: float) -> tuple[int | None, float | None]:
        """Return the peak at a point and the time there. Near a marker, both are the apex's."""
        document = self._session.active
        assert document is not None and document.chrom is not None
        chrom, view = document.chrom, self._view
        peaks = None if self._maps.is_covered else document.peaks
        time_s = chrom.time_at(rt1_min, rt2_s) if pixel_at(chrom, rt1_min, rt2_s) else None
        if not peaks:
            return None, time_s
        # Only a marker that is drawn attracts the mouse, or a click could pick an unseen speck.
        rows = np.flatnonzero(self._is_shown(peaks))
        rows = rows[drawn_markers(view, peak_markers(chrom, peaks, self.min_volume))]
        apexes_px = view.to_canvas(*chrom.retention_times(peaks.apex_s[rows]))
        distance_px = np.hypot(*(apexes_px - view.to_canvas(rt1_min, rt2_s)).T)
        if distance_px.min(initial=np.inf) <= _PICK_RADIUS_PX:
            nearest = rows[distance_px.argmin()]
            return int(peaks.ids[nearest]), float(peaks.apex_s[nearest])
        known = self.footprints
        return None if time_s is None or known is None else known.peak_at(time_s), time_s

    def point_at(self, point: Floats | None) -> None:
        """Outline the peak that a click at (rt1_min, rt2_s) would select, and say which it is."""
        document, known = self._session.active, self.footprints
        peak_id = None if point is None or known is None else self.peak_at(*point)[0]
        if peak_id == self._pointed:
            return
        self._pointed, marks = peak_id, list[Marks]()
        if known and document and peak_id is not None and peak_id not in document.selection:
            assert document.curated is not None
            name = document.curated.table.set_index("id")["name"][peak_id]
            outline = _bold(known.outlines([peak_id], "white"))
            rt1_min, rt2_s = max(outline.segments[:, 0].tolist(), key=lambda corner: corner[1])
            top_s = min(rt2_s, 0.99 * known.peaks.period_s, self._view.visible()[1][1])
            marks += [outline, Label(name or f"#{peak_id}", rt1_min, top_s)]
        self._overlays.put(POINTED, marks, Level.MOUSE)

    def _is_shown(self, peaks: Peaks) -> Bools:
        return peaks.volumes >= self.min_volume

    def _draw_soon(self) -> None:
        self._drawing.start()

    def _draw(self) -> None:
        document = self._session.active
        if document is None or document.chrom is None or not self._maps.is_shown:
            self._drawn = self._selected = ()
            self._footprints = None
            self._session.jobs.drop(_TRACING)
            return
        # A study's map of another run must not carry this run's peaks.
        chrom, peaks = document.chrom, None if self._maps.is_covered else document.peaks
        if (state := (chrom, peaks, self.shown, self.hidden_share, self.is_dimmed)) != self._drawn:
            self._drawn = state
            self._draw_markers(chrom, peaks)
            self._trace(chrom, peaks)
        chosen = (chrom, self._footprints, document.selection, document.point_s, self.shown)
        if chosen != self._selected:
            self._selected = chosen
            self.point_at(None)
            self._draw_selection(document, chrom)

    def _draw_markers(self, chrom: Chromatogram, peaks: Peaks | None) -> None:
        if APEXES not in self.shown or peaks is None:
            self._overlays.remove(APEXES)
        else:
            markers = peak_markers(chrom, peaks, self.min_volume)
            dimmed = replace(markers, colour="#ffffff90", size_px=3)
            self._overlays.put(APEXES, [dimmed if self.is_dimmed else markers], Level.RUN)

    def _trace(self, chrom: Chromatogram, peaks: Peaks | None) -> None:
        if peaks is None:
            self._session.jobs.drop(_TRACING)
            self._show_lines(chrom, (None, {}))
            return
        known, names, is_shown = self._footprints, self.shown, self._is_shown(peaks)
        colour = _DIM_COLOUR if self.is_dimmed else QUIET_COLOUR

        def work(_: object) -> tuple[Footprints, dict[str, list[Lines]]]:
            found = known if known and known.peaks is peaks else footprints(peaks)
            lines = (
                {OUTLINES: [found.outlines(peaks.ids[is_shown], colour)]}
                if OUTLINES in names
                else {}
            )
            for name, draw in ((SLICES, slice_boxes), (LINKS, merging_lines)):
                if name in names:
                    lines[name] = [draw(chrom, peaks, is_shown)]
            return found, lines

        self._session.jobs.start(
            _TRACING, work, lambda traced: self._show_lines(chrom, traced), quiet=True
        )

    def _show_lines(
        self, chrom: Chromatogram, traced: tuple[Footprints | None, dict[str, list[Lines]]]
    ) -> None:
        if chrom is self._view.chrom:
            self._footprints, lines = traced
            for name in (OUTLINES, SLICES, LINKS):
                self._overlays.put(name, lines.get(name, ()), Level.RUN)
            self._draw_soon()
            self.traced.emit()

    def _draw_selection(self, document: Document, chrom: Chromatogram) -> None:
        known, ids = self.footprints, document.selection
        marks: list[Marks] = [] if self._maps.is_covered else [selection_markers(document, chrom)]
        if known and 0 < len(ids) <= _MOST_OUTLINED:
            if AREA in self.shown:
                rings = known.rings(ids)
                sides = [path_segments([*ring, ring[0]]) for ring in rings]
                marks += [
                    Areas(rings, f"{SELECTED_COLOUR}40"),
                    *(Lines(s, SELECTED_COLOUR) for s in sides),
                ]
            else:
                marks.append(_bold(known.outlines(ids, SELECTED_COLOUR)))
        self._overlays.put(SELECTION, marks, Level.SELECTION)

    def _pick(self, rt1_min: float, rt2_s: float, adds: bool) -> None:
        document = self._session.active
        if document is None or document.chrom is None:
            return
        peak_id, time_s = self.peak_at(rt1_min, rt2_s)
        picked = [] if peak_id is None else [peak_id]
        if adds:
            kept = [other for other in document.selection if other != peak_id]
            picked = kept if peak_id in document.selection else kept + picked
        document.select(picked)
        document.set_point(time_s)
