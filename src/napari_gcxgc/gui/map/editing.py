"""Correcting peaks on the map, from whichever button, key or menu."""

from collections.abc import Callable

import numpy as np

from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.gestures import Gestures, Shape, Tool, region_from
from napari_gcxgc.gui.map.surface import Surface
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.project import Project
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.curation import CuratedPeaks

DRAW_HINT = "Drag round the peak, or click its corners and double-click the last."
SPLIT_HINT = "Drag a line through the peak, along the valley."

_MOST_NAMED = 4


class Editing:
    """Each correction is one step of undo. It selects what it made, and says what it changed."""

    def __init__(self, session: Session, gestures: Gestures, surface: Surface) -> None:
        self._session, self._gestures, self._surface = session, gestures, surface
        gestures.delete_pressed.connect(self.delete)

    @property
    def _selection(self) -> tuple[int, ...]:
        return self._session.active.selection if self._session.active else ()

    def start_drawing(self) -> None:
        def draw(points: Floats) -> None:
            region = region_from(Shape.POLYGON, points)
            self._commit("Draw a peak", lambda now: corrections.draw(now, region))

        self._surface.set_on(False)
        self._gestures.start(Tool(Shape.POLYGON, draw), DRAW_HINT)

    def start_splitting(self) -> None:
        def cut(ends: Floats) -> None:
            self._commit("Split", lambda now: corrections.cut(now, ends, self._selection))

        self._surface.set_on(False)
        self._gestures.start(Tool(Shape.LINE, cut), SPLIT_HINT)

    def add(self, time_s: float) -> None:
        self._commit("Add", lambda now: corrections.add(now, time_s))

    def merge(self) -> None:
        self._commit("Merge", lambda now: corrections.merge(now, self._selection))

    def delete(self) -> None:
        if self._selection:
            self._commit("Delete", lambda now: corrections.delete(now, self._selection))

    def _commit(self, label: str, change: Callable[[CuratedPeaks], Project]) -> None:
        session, document = self._session, self._session.active
        if document is None or (before := document.curated) is None:
            session.complain("Detect the peaks first.")
            return
        try:
            document.commit(change(before), label)
        except GcxgcError as error:
            session.complain(plain_message(error))
            return
        assert document.curated is not None
        made, text = _difference(before, document.curated)
        document.select(made)
        session.say(text)


def _difference(before: CuratedPeaks, after: CuratedPeaks) -> tuple[list[int], str]:
    """Return the peak that an edit made, if any, and its effect on the volumes in words."""
    old, new = (each.table.set_index("id")[["volume", "origin"]] for each in (before, after))
    noun = after.peaks.noun
    percent = 100 * (new["volume"] / old["volume"].reindex(new.index) - 1)
    is_marked = (new["origin"] != old["origin"].reindex(new.index)) & (new["origin"] != "trimmed")
    # A new peak has no old volume, and comes first unless it is the rest of a drawn one.
    size = percent.abs().fillna(np.inf)
    changed = new.assign(is_rest=new["origin"] == "trimmed", size=size)[is_marked | (size >= 0.05)]
    changed = changed.sort_values(["is_rest", "size"], ascending=[True, False])
    parts = [
        f"{noun.title()} {peak_id} changed by {percent[peak_id]:+.1f} %."
        if peak_id in old.index
        else f"{noun.title()} {peak_id} is new."
        for peak_id in changed.index[:_MOST_NAMED]
    ]
    if len(changed) > _MOST_NAMED:
        parts.append(f"{len(changed) - _MOST_NAMED} more changed.")
    gone = old.index.difference(new.index)
    if len(gone):
        parts.append(
            f"{noun.title()} {gone[0]} is gone."
            if len(gone) == 1
            else f"{len(gone)} {noun}s are gone."
        )
    return changed.index[:1].tolist(), "  ".join(parts) or "No volume changed."
