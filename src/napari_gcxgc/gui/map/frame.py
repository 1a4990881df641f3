"""What surrounds napari's canvas while a run is open: controls, axes, read-out and messages."""

from html import escape
from typing import Any

from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QLabel, QWidget

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Tone
from napari_gcxgc.gui.map.bar import MapBar
from napari_gcxgc.gui.map.rulers import Ruler
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.map.status import Banner, StatusRow
from napari_gcxgc.gui.napari_compat import EventWatcher, rearranging, surround
from napari_gcxgc.gui.widgets.controls import column


def _notify(text: str, tone: Tone) -> None:
    if text:
        (show_warning if tone is Tone.PROBLEM else show_info)(text)


class Frame:
    """Shows its parts while they apply, and leaves plain napari when no run is open."""

    def __init__(self, session: MapSession) -> None:
        self._session = session
        canvas = session.canvas
        holder = canvas.parentWidget()
        self.bar = MapBar(session)
        self.status = StatusRow(session, session.view, session.maps, session.marks)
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
        if surround(canvas, self.bar.native, self.rulers[0], self.status):
            session.said.connect(self.banner.say)
        else:
            controls = column(self.bar, self.status)
            session.viewer.window.add_dock_widget(controls, name="GC×GC map", area="top")
            session.said.connect(_notify)
        EventWatcher(canvas, self._on_canvas_event).watch(canvas)
        self._pending = deferred(canvas, self._refresh)
        session.opened.connect(self._tell_notes)
        for signal in (session.changed, session.maps.changed, session.view.switched):
            signal.connect(self._refresh_soon)
        session.jobs.progressed.connect(self._show_status)
        session.view.moved.connect(self._move_rulers)
        session.side_by_side.switched.connect(self._cover)
        session.side_by_side.pointed.connect(self.status.show_place)
        self._refresh()

    def _on_canvas_event(self, canvas: QWidget, event: QEvent) -> None:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self._place()

    def _tell_notes(self, document: Document) -> None:
        self.banner.add("\n".join(document.run.notes))

    def _move_rulers(self) -> None:
        for ruler in self.rulers:
            ruler.update()

    def _cover(self, is_covered: bool) -> None:
        """Messages must not lie under the maps side by side."""
        self.banner.setParent(self._session.side_by_side if is_covered else self._session.canvas)
        self.status.activity.setVisible(not is_covered)
        self._place()

    def _refresh_soon(self) -> None:
        self._pending.start()

    def _show_status(self) -> None:
        self.status.setVisible(bool(self._session.documents or self._session.jobs.shown))

    def _show_parts(self) -> None:
        session, has_map = self._session, self._session.maps.is_shown
        # The rulers keep their room in 3D, so that the canvas does not change its size.
        with rearranging(session.canvas, self.rulers[1].thickness_px if has_map else 0):
            self.bar.visible = session.active is not None
            self._show_status()
            for ruler in self.rulers:
                ruler.setVisible(has_map)

    def _refresh(self) -> None:
        session = self._session
        if session.is_closed:
            return
        if (parts := (session.active is not None, session.maps.is_shown)) != self._parts:
            self._parts = parts
            self._show_parts()
        self._move_rulers()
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
            from napari_gcxgc.gui.widgets.plots import Plot

            self.unfolded = Plot("Time (min)", run.signal_unit or "Signal")
            self.unfolded.setParent(self._session.canvas.parentWidget())
            self.unfolded.line(run.times / 60, run.signal)
            self.unfolded.show()
        self.banner.setParent(self._session.canvas if self.unfolded is None else self.unfolded)
        if document is not None and run is not None:
            self.banner.say("\n".join([document.estimate.message, *run.notes]), Tone.PROMPT)
        else:
            self.banner.say("")

    def _place(self) -> None:
        if self._session.is_closed:
            return
        box, left = self._session.canvas.geometry(), self.rulers[1]
        left.setGeometry(box.left() - left.thickness_px, box.top(), left.thickness_px, box.height())
        self.caption.move(8, box.height() - self.caption.height() - 8)
        holder = self._session.canvas.parentWidget()
        self._session.side_by_side.resize(holder.width(), holder.height() - self.status.height())
        if self.unfolded is not None:
            self.unfolded.setGeometry(box)
        if self.banner.text():
            self.banner.place()
