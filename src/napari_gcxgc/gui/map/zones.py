"""Exclusion zones on the map: shown, drawn, moved and removed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qtpy.QtCore import Qt

from napari_gcxgc.figures.marks import zone_marks, zone_region
from napari_gcxgc.gui.app.jobs import plain_message, wait_for
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.gestures import Gestures, Shape, Tool
from napari_gcxgc.gui.map.overlays import Level, Overlays
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.zones import Zone

ZONES = "Exclusion zones"

_GRIP_PX = 5
# A zone that is drawn nearly as tall as the map takes whole modulations.
_WHOLE_HEIGHT_SHARE = 0.9
_CURSORS = (Qt.CursorShape.SizeHorCursor, Qt.CursorShape.SizeVerCursor)


def _limits(chrom: Chromatogram, zone: Zone) -> Floats:
    return np.array([zone.rt1_min, zone.rt2_s or (0.0, chrom.period_s)], dtype=np.float64)


def _zone(chrom: Chromatogram, limits: Floats) -> Zone:
    """Return the zone of rows (rt1_min, rt2_s) × two ends, rounded to what one would type."""
    (left, right), (low, high) = np.sort(limits).round(3).tolist()
    is_whole = min(high, chrom.period_s) - max(low, 0) >= _WHOLE_HEIGHT_SHARE * chrom.period_s
    return Zone((max(left, 0.0), right), None if is_whole else (low, high))


class Zones:
    """An edge is dragged as it is. The inside pans the map, so moving is asked for in the menu."""

    def __init__(
        self, session: Session, view: View, overlays: Overlays, gestures: Gestures
    ) -> None:
        self._session, self._view, self._overlays, self._gestures = (
            session,
            view,
            overlays,
            gestures,
        )
        self.are_shown = True
        gestures.grips.append(self._edge_at)
        session.changed.connect(self._draw)

    @property
    def all(self) -> tuple[Zone, ...]:
        return self._view.chrom.exclusions if self._view.chrom else ()

    def set_shown(self, are_shown: bool) -> None:
        self.are_shown = are_shown
        self._draw()

    def at(self, rt1_min: float, rt2_s: float) -> Zone | None:
        chrom = self._view.chrom
        if chrom is None:
            return None
        place = (np.array([chrom.time_at(rt1_min, rt2_s)]), chrom.period_s, chrom.phase_s)
        return next((zone for zone in reversed(self.all) if zone.contains(*place)[0]), None)

    def add(self, zone: Zone) -> None:
        self._commit("Exclude a zone", [*self.all, zone])

    def remove(self, zone: Zone) -> None:
        self._commit("Remove a zone", [other for other in self.all if other != zone])

    def start_drawing(self) -> None:
        if (chrom := self._view.chrom) is not None:
            tool = Tool(Shape.RECTANGLE, lambda points: self.add(_zone(chrom, points.T)))
            self._gestures.start(tool, "Drag a rectangle over what is to be left out.")

    def start_moving(self, zone: Zone) -> None:
        moves = np.array([[1, 1], [zone.rt2_s is not None] * 2])
        self._gestures.start(self._mover(zone, moves, Qt.CursorShape.SizeAllCursor), "Drag it.")

    def _mover(self, zone: Zone, moves: Floats, cursor: Qt.CursorShape) -> Tool:
        """Return the tool that shifts those limits of a zone at which `moves` is 1."""
        chrom = self._view.chrom
        assert chrom is not None

        def moved(points: Floats) -> Zone:
            return _zone(chrom, _limits(chrom, zone) + moves * (points[1] - points[0])[:, None])

        def preview(points: Floats) -> Floats:
            corners = zone_region(chrom, moved(points)).vertices
            return np.array([*corners, corners[0]])

        def done(points: Floats) -> None:
            self._commit("Move a zone", [moved(points) if z == zone else z for z in self.all])

        return Tool(Shape.LINE, done, preview, cursor)

    def _edge_at(self, rt1_min: float, rt2_s: float) -> Tool | None:
        chrom, point = self._view.chrom, np.array([[rt1_min], [rt2_s]])
        for zone in self.all if chrom and self.are_shown else ():
            assert chrom is not None
            limits = _limits(chrom, zone)
            away_px = (self._view.to_canvas(*limits) - self._view.to_canvas(*point)).T[::-1]
            is_along = (limits[:, :1] <= point) & (point <= limits[:, 1:])
            is_edge = (np.abs(away_px) <= _GRIP_PX) & is_along[::-1]
            is_edge[1] &= zone.rt2_s is not None
            if is_edge.any():
                moves = np.eye(4)[is_edge.argmax()].reshape(2, 2)
                return self._mover(zone, moves, _CURSORS[is_edge.argmax() // 2])
        return None

    def _commit(self, label: str, zones: Sequence[Zone]) -> None:
        session, document = self._session, self._session.active
        assert document is not None
        try:
            settings = replace(document.method.fold, exclude=tuple(map(str, zones)))
            wait_for("Estimating the period", lambda _: document.estimate_for(settings))
            document.change_method(label, fold=settings)
        except Cancelled:
            pass
        except GcxgcError as error:
            session.complain(plain_message(error))

    def _draw(self) -> None:
        chrom, is_wanted = self._view.chrom, bool(self.all and self.are_shown)
        if chrom is not None and is_wanted != bool(self._overlays.shown(ZONES)):
            self._overlays.put(ZONES, zone_marks(chrom, self.all) if is_wanted else (), Level.RUN)
