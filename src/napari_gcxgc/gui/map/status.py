"""Messages over the map, and the read-out and progress below it."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QProgressBar, QWidget
from superqt import QElidingLabel

from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session, Tone
from napari_gcxgc.gui.map.maps import Maps
from napari_gcxgc.gui.map.peak_marks import PeakMarks
from napari_gcxgc.gui.map.pictures import is_ours
from napari_gcxgc.gui.map.scale import pixel_at
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.gui.widgets.controls import button
from napari_gcxgc.model.chromatogram import Chromatogram

_BANNER_STYLE = "background: {}; color: white; border-radius: 4px; padding: 7px;"


def signal_text(chrom: Chromatogram, value: float) -> str:
    number = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "not recorded" if np.isnan(value) else f"{number} {chrom.run.signal_unit}".strip()


class Banner(QLabel):
    """A message at the top of the canvas. A click dismisses a problem."""

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setToolTip("Click to dismiss.")
        self._expiry = deferred(self, lambda: self.say(""))
        self._expiry.setObjectName("")
        self._is_problem = False
        self.hide()

    def say(self, text: str, tone: Tone = Tone.REMARK) -> None:
        is_problem = tone is Tone.PROBLEM
        self._expiry.stop()
        self._is_problem = is_problem and bool(text)
        self.setText(text)
        self.setVisible(bool(text))
        # A corner may lie under the prompt that asks for it, or under the last edit's remark.
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents, not is_problem)
        if text:
            self.setStyleSheet(_BANNER_STYLE.format("#b3400a" if is_problem else "#1f5fa8"))
            self.place()
            if tone is Tone.REMARK:
                self._expire_later()

    def add(self, text: str) -> None:
        """Say something, but leave a problem that is on show for long enough to be read."""
        if self._is_problem:
            self.say(f"{self.text()}\n{text}".strip(), Tone.PROBLEM)
            self._expire_later()
        else:
            self.say(text)

    def _expire_later(self) -> None:
        self._expiry.start(4000 + 60 * len(self.text()))

    def place(self) -> None:
        room_px = self.parentWidget().width()
        longest_px = max(map(self.fontMetrics().horizontalAdvance, self.text().split("\n")))
        width_px = min(longest_px + 36, room_px - 40)
        self.setGeometry((room_px - width_px) // 2, 8, width_px, self.heightForWidth(width_px))
        self.raise_()

    def mousePressEvent(self, event: Any) -> None:
        self.say("")

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()


class StatusRow(QWidget):
    """The retention times under the cursor, and the running job with its Cancel button."""

    def __init__(self, session: Session, view: View, maps: Maps, marks: PeakMarks) -> None:
        super().__init__()
        self._session, self._view, self._maps = session, view, maps
        self._marks = marks
        self.readout = QLabel()
        self.readout.setTextFormat(Qt.TextFormat.PlainText)
        self.activity = QElidingLabel()
        self.activity.setTextFormat(Qt.TextFormat.PlainText)
        self.activity.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.progress = QProgressBar()
        self.progress.setFixedSize(90, 10)
        self.progress.setTextVisible(False)
        self.cancel = button("Cancel", "Stop this computation.", session.jobs.cancel_shown)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.readout)
        layout.addWidget(self.activity, 1)
        layout.addWidget(self.progress)
        layout.addWidget(self.cancel.native)
        self.setFixedHeight(self.fontMetrics().height() + 10)
        self._image: Any = None
        self._polls = 0
        session.viewer.cursor.events.position.connect(self._read_out)
        session.viewer.events.status.connect(self._hide_world_coordinates, position="last")
        session.viewer.events.help.connect(self._hide_layer_help, position="last")
        self._maps.changed.connect(self._forget_image)
        self._view.moved.connect(self._forget_place)
        for signal in (session.jobs.progressed, view.settled, view.switched, marks.traced):
            signal.connect(self._show_progress)
        self._show_progress()

    def _hide_world_coordinates(self, event: Any) -> None:
        """napari's own read-out would show numbers that are no retention times."""
        viewer, status = self._session.viewer, event.value
        if self._is_on_our_layer() and isinstance(status, dict) and status.get("coordinates"):
            viewer.status = {**status, "coordinates": ""}

    def _hide_layer_help(self, event: Any) -> None:
        """It offers tools, such as transform, that are switched off for a run."""
        if event.value and self._is_on_our_layer():
            self._session.viewer.help = ""

    def _is_on_our_layer(self) -> bool:
        layer = self._session.viewer.layers.selection.active
        return layer is not None and is_ours(layer)

    def _forget_image(self) -> None:
        self._image = None
        self._read_out()

    def _forget_place(self) -> None:
        if not self._view.is_under_mouse:
            self.readout.clear()

    def _read_out(self, event: object = None) -> None:
        session = self._session
        if session.is_closed:
            return
        chrom, text = self._view.chrom, ""
        if chrom is not None and self._view.shows_map:
            rt1_min, rt2_s = self._view.scale.to_retention(session.viewer.cursor.position)
            if pixel := pixel_at(chrom, float(rt1_min), float(rt2_s)):
                self._image = self._maps.image if self._image is None else self._image
                text = f"{chrom.rt1_min[pixel[1]]:.3f} min    {chrom.rt2_s[pixel[0]]:.3f} s    "
                text += signal_text(chrom, float(self._image[pixel]))
        self.show_place(text)

    def show_place(self, text: str) -> None:
        self.readout.setText(text)

    def _show_progress(self) -> None:
        job = self._session.jobs.shown
        self._polls = 0 if job is None else self._polls + 1
        # Ten updates a second are enough, and work that ends sooner needs no bar.
        if self._polls % 10:
            return
        self.progress.setVisible(job is not None)
        self.cancel.visible = job is not None
        if job is None:
            self.activity.setText(self._marks.thinning)
            return
        step = job.status
        is_repeated = not step or step.casefold() == job.title.casefold()
        self.activity.setText(f"{job.title}…" if is_repeated else f"{job.title}: {step}")
        self.progress.setValue(round(100 * job.fraction))
