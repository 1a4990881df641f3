"""Export ▸ Map: the picture on screen as a figure."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QDialog, QLabel, QVBoxLayout

from napari_gcxgc.figures.pictures import Picture, total_caption
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.map.colours import colours_of, scale_of
from napari_gcxgc.gui.map.overlays import Level
from napari_gcxgc.gui.map.session import MapSession
from napari_gcxgc.gui.widgets.controls import Choice, Note, button, column, row
from napari_gcxgc.gui.widgets.dialogs import suggested_path
from napari_gcxgc.gui.widgets.figure_export import Drawing, copy_drawing, picture_of, save_drawing
from napari_gcxgc.gui.widgets.forms import SettingsForm
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.figure import FigureSettings

_SIZES = {
    "Slide or report": (FigureSettings.width_cm, FigureSettings.height_cm, FigureSettings.dpi),
    "Journal, two columns": (17.5, 10.0, 600),
    "Journal, one column": (8.5, 6.5, 600),
    "Your own size": (),
}
_PREVIEW_PX = (600, 340)


def screen_drawing(session: MapSession, settings: FigureSettings) -> Drawing:
    """Take what is on screen now, but for the selection, for a worker to draw at some size."""
    maps, chrom = session.maps, session.view.chrom
    if session.side_by_side.isVisible():
        return session.side_by_side.drawing(settings)
    if chrom is None or not session.view.shows_map or maps.is_covered:
        raise GcxgcError("Only the flat map of an open run can be exported.")
    captions = [text for text, _ in maps.captions] or [total_caption(chrom.run)]
    pictures = [
        Picture(maps.image_of(layer), scale_of(layer), colours_of(layer), caption)
        for layer, caption in zip(maps.shown_layers, captions, strict=True)
    ]
    marks = session.overlays.everything(up_to=Level.DOCK)
    rt1_min, rt2_s = session.view.visible()
    settings = replace(settings, rt1_min=rt1_min, rt2_s=rt2_s)

    def draw() -> Any:
        from napari_gcxgc.figures.map_drawing import draw_map

        return draw_map(chrom, pictures, marks, settings)

    return draw


class MapExport(QDialog):
    """The size and title, with a preview. It keeps them for the next figure."""

    def __init__(self, session: MapSession) -> None:
        super().__init__(session.window)
        self._session = session
        self.setWindowTitle("Export the map")
        self.preview = QLabel()
        self.preview.setFixedSize(*_PREVIEW_PX)
        self.preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.preset = Choice(_SIZES, "Common sizes.", self._use_preset)
        self.form = SettingsForm(FigureSettings, ["title", "width_cm", "height_cm", "dpi"])
        self.form.edited.connect(self._show_preview)
        self.form.fields["title"].native.setPlaceholderText("the run's name; type - for none")
        self.problem = Note()
        self.save = button("Save…", "As PNG, or as SVG or PDF with real text.", self._save, True)
        self.copy = button("Copy", "Put the figure on the clipboard.", self.copy_map)
        self.dismiss = button("Close", "", self.reject)
        for each in (self.save, self.copy, self.dismiss):
            # Enter ends the typing of a size.
            each.native.setAutoDefault(False)
        buttons = row(self.preset, None, self.copy, self.save, self.dismiss)
        self._controls = column(self.form, self.problem, buttons)
        layout = QVBoxLayout(self)
        layout.addWidget(self.preview)
        layout.addWidget(self._controls.native)

    def start(self) -> None:
        if self._drawing():
            self.open()
            self._show_preview()

    def copy_map(self) -> None:
        if (draw := self._drawing()) and copy_drawing(self._owner, draw, self.form.value.dpi):
            self._session.say("The map is on the clipboard.")
            self.accept()

    @property
    def _owner(self) -> Any:
        return self if self.isVisible() else self._session.window

    def _drawing(self, **changes: Any) -> Drawing | None:
        try:
            return screen_drawing(self._session, replace(self.form.value, **changes))
        except GcxgcError as error:
            self._session.complain(plain_message(error))
            return None

    def _use_preset(self, size: tuple[float, float, int]) -> None:
        if size:
            width_cm, height_cm, dpi = size
            sized = replace(self.form.value, width_cm=width_cm, height_cm=height_cm, dpi=dpi)
            self.form.set_value(sized)
            self._show_preview()

    def _show_preview(self, _: object = None) -> None:
        settings, ratio = self.form.value, self.devicePixelRatioF()
        size = (settings.width_cm, settings.height_cm, settings.dpi)
        self.preset.offer(_SIZES.items(), size if size in _SIZES.values() else ())
        # Twice as fine as it is shown, as small letters suffer at a low resolution.
        dpi = max(int(2 * 2.54 * ratio * np.divide(_PREVIEW_PX, size[:2]).min()), 1)

        def show(picture: QImage) -> None:
            smooth = Qt.TransformationMode.SmoothTransformation
            picture = picture.scaledToWidth(picture.width() // 2, smooth)
            picture.setDevicePixelRatio(ratio)
            self.preview.setPixmap(QPixmap.fromImage(picture))

        def complain(error: BaseException) -> None:
            self.problem.say(plain_message(error), is_problem=True)

        self.problem.say("")
        self.preview.setText("Drawing…")
        if draw := self._drawing(dpi=max(dpi, 50)):
            self._session.jobs.start(
                "Preview", lambda _: picture_of(draw, dpi), show, failed=complain, quiet=True
            )

    def _save(self) -> None:
        suggested = suggested_path(self._session.active, "_map.png")
        if (draw := self._drawing()) and (
            path := save_drawing(self, draw, suggested, self.form.value.dpi)
        ):
            self._session.say(f"Wrote {path.name}.")
            self.accept()
