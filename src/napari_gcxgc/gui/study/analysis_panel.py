"""What the Screen and Joint tabs have in common."""

from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QDockWidget, QVBoxLayout, QWidget

from napari_gcxgc.gui.controls import deferred
from napari_gcxgc.gui.study.host import StudyHost


class AnalysisPanel(QWidget):
    """A tab whose result belongs to one study and design, and is marked on the map while shown."""

    MARKS: tuple[str, ...] = ()

    def __init__(self, host: StudyHost) -> None:
        super().__init__()
        self.host = host
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(0, 4, 0, 0)
        self.body.setSpacing(4)
        self._marking = deferred(self, self._mark)
        self._marked: object = None
        self._holder: QWidget | None = None
        self._is_in_front = True
        host.study_changed.connect(self.forget)
        host.design_changed.connect(self.forget)
        host.session.changed.connect(self._follow_map)

    def forget(self) -> None:
        """Drop the result, and the work on a new one."""
        raise NotImplementedError

    def draw_marks(self) -> None:
        """Draw the overlays named in `MARKS`."""
        raise NotImplementedError

    def mark_soon(self) -> None:
        self._marked = None
        self._marking.start()

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        holder = self.parentWidget()
        while holder is not None and not isinstance(holder, QDockWidget):
            holder = holder.parentWidget()
        if holder is not None and holder is not self._holder:
            # A dock that goes behind another is not hidden.
            self._holder, self._is_in_front = holder, True
            holder.visibilityChanged.connect(self._set_in_front)
        self.mark_soon()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.mark_soon()

    def _set_in_front(self, is_in_front: bool) -> None:
        self._is_in_front = is_in_front
        self._marking.start()

    def _follow_map(self) -> None:
        self._marking.start()

    def _mark(self) -> None:
        session = self.host.session
        if session.is_closed:
            return
        if not (self.host.is_on_map and self.isVisible() and self._is_in_front):
            self._marked = None
            session.overlays.remove(*self.MARKS)
        elif self._marked is not session.view.chrom:
            self._marked = session.view.chrom
            self.draw_marks()
