"""What surrounds napari's canvas while a run is open: controls, axes, read-out and messages.

napari has no place for these, so they go into the Qt layout that holds the canvas.
"""

from html import escape
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QLabel, QMainWindow, QWidget

from napari_gcxgc.gui.controls import deferred
from napari_gcxgc.gui.map.bar import MapBar
from napari_gcxgc.gui.map.rulers import Ruler
from napari_gcxgc.gui.map.status import Banner, StatusRow
from napari_gcxgc.gui.pacing import undrawn

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session


def find_canvas(window: QMainWindow) -> QWidget:
    """Return the widget that napari draws in."""
    children = window.centralWidget().findChildren(QWidget)
    return next(child for child in children if child.inherits("QOpenGLWidget"))


class Frame(QObject):
    """Shows its parts while they apply, and leaves plain napari when no run is open."""

    def __init__(self, session: "Session") -> None:
        super().__init__(session.window)
        self._session = session
        canvas = session.canvas
        holder = canvas.parentWidget()
        self._layout = holder.layout()
        self.bar = MapBar(session)
        self.status = StatusRow(session)
        self.banner = Banner(canvas)
        self.rulers = (Ruler(session.view, 1, holder), Ruler(session.view, 2, holder))
        self.rulers[0].setFixedHeight(self.rulers[0].thickness_px)
        self.caption = QLabel(canvas)
        self.caption.setStyleSheet(
            "background: rgba(0, 0, 0, 170); border-radius: 3px; padding: 4px;"
        )
        self.caption.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.unfolded: Any = None
        self._unfolded_run: object = None
        self._parts: tuple[bool, ...] = ()
        self._layout.insertWidget(self._layout.indexOf(canvas) + 1, self.rulers[0])
        self._layout.insertWidget(0, self.bar)
        self._layout.addWidget(self.status)
        canvas.installEventFilter(self)
        self._pending = deferred(self, self._refresh)
        for signal in (session.changed, session.maps.changed, session.surface.changed):
            signal.connect(self._refresh_soon)
        session.jobs.progressed.connect(self._show_status)
        self._refresh()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move) and "_pending" in vars(self):
            self._place()
        return False

    def _refresh_soon(self) -> None:
        self._pending.start()

    def _show_status(self) -> None:
        self.status.setVisible(bool(self._session.documents or self._session.jobs.shown))

    def _show_parts(self) -> None:
        session, margins = self._session, self._layout.contentsMargins()
        # The rulers keep their room in 3D, so that the canvas does not change its size.
        margins.setLeft(self.rulers[1].thickness_px if session.maps.is_shown else 0)
        # Or each part that appears would resize the canvas.
        self._layout.setEnabled(False)
        self._layout.setContentsMargins(margins)
        self.bar.setVisible(session.active is not None)
        self._show_status()
        for ruler in self.rulers:
            ruler.setVisible(session.maps.is_shown)
        self._layout.setEnabled(True)
        self._layout.invalidate()
        with undrawn(session.canvas):
            self._layout.activate()
        session.pacer.rest()

    def _refresh(self) -> None:
        session = self._session
        if session.is_closed:
            return
        if (parts := (session.active is not None, session.maps.is_shown)) != self._parts:
            self._parts = parts
            self._show_parts()
        for ruler in self.rulers:
            ruler.update()
        captions = session.maps.captions
        self.caption.setText(
            " &nbsp; ".join(
                f'<b style="color:{color}">{escape(text)}</b>' for text, color in captions
            )
        )
        self.caption.setVisible(bool(captions))
        self.caption.adjustSize()
        self._show_unfolded()
        self._place()

    def _show_unfolded(self) -> None:
        """Cover the canvas with the plain trace of a run that has no period."""
        document = self._session.active
        run = document.run if document is not None and document.chrom is None else None
        if run is self._unfolded_run:
            return
        self._unfolded_run = run
        if self.unfolded is not None:
            self.unfolded.hide()
            self.unfolded.deleteLater()
            self.unfolded = None
        if run is not None:
            from napari_gcxgc.gui.plots import Plot

            self.unfolded = Plot("Time (min)", run.signal_unit or "Signal")
            self.unfolded.setParent(self._session.canvas.parentWidget())
            self.unfolded.line(run.times / 60, run.signal)
            self.unfolded.show()
        self.banner.setParent(self._session.canvas if self.unfolded is None else self.unfolded)
        if document is not None and run is not None:
            self.banner.say("\n".join([document.estimate.message, *run.notes]), stays=True)
        else:
            self.banner.say("")

    def _place(self) -> None:
        if self._session.is_closed:
            return
        box, left = self._session.canvas.geometry(), self.rulers[1]
        left.setGeometry(box.left() - left.thickness_px, box.top(), left.thickness_px, box.height())
        self.caption.move(8, box.height() - self.caption.height() - 8)
        if self.unfolded is not None:
            self.unfolded.setGeometry(box)
        if self.banner.text():
            self.banner.place()
