"""The features of a study, and the selected one in every run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QAbstractListModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QWidget

from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.docks.study.checking import FeatureCheck
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.map.colours import DEFAULT_COLOURS
from napari_gcxgc.gui.widgets.controls import PROBLEM, Box, Choice, Note, button, row, tip
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.quantify.areas import words_of_flags

if TYPE_CHECKING:
    from napari_gcxgc.study.result import Study

_LOADING = "Finding the feature in every run"
_THUMBNAIL = QSize(84, 54)
_MARK_COLORS = {
    "detected": COLORS[0],
    "filled": COLORS[1],
    "overlapped": COLORS[3],
    "shared": COLORS[4],
}
_AXIS_LABELS = {"none": "Volume", "total": "Share", "standard": "Ratio", "pqn": "Volume, PQN"}
_VIEWS = {"By run": "runs", "Ion by run": "ion", "Spectrum": "spectrum"}
_COLUMNS = {
    "id": Column("id", "The feature's number in features.csv."),
    "name": Column(
        "Name            ", "Double-click to type a name. It is kept when the study is run again."
    ),
    "rt1_min": Column("¹t\n(min)", "First-dimension time in the reference run.", ".2f"),
    "rt2_s": Column("²t\n(s)", "Second-dimension time in the reference run.", ".2f"),
    "flags": Column("Flags", "Reasons to look twice at a sample's value.", color=lambda _: PROBLEM),
    "n_detected": Column("Found\nin", "In how many runs it was detected as a peak."),
    "mean": Column("Mean", "Its mean over the runs, normalised as in features.csv.", amount_text),
    "rsd": Column("RSD\n(%)", "Its relative standard deviation over the runs.", ".0f"),
    "filtered_by": Column(
        "Filter", "The blank or QC filter that it fails.", color=lambda _: PROBLEM
    ),
    "blank_ratio": Column(
        "Sample\n/ blank", "Its mean in the samples over that in the blanks.", ".3g"
    ),
    "qc_rsd_percent": Column("QC RSD\n(%)", "Its relative standard deviation in the QCs.", ".0f"),
    "nist_match": Column("NIST", "NIST's match factor of the best library hit, up to 999."),
    "lead": Column("Lead", "By how much that hit leads the best other compound."),
    "match": Column("Cosine", "The cosine of the best library hit, up to 999."),
    "ri": Column("RI", "Its retention index.", ".0f"),
    "quantifier_mz": Column("Ion", "The m/z that its neighbours disturb least.", "g"),
}


class _Gallery(QAbstractListModel):
    """A small map for each run, drawn only when it is scrolled into view."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._captions: list[str] = []
        self._levels = np.zeros((0, 1, 1), dtype=np.uint8)
        colors = ensure_colormap(DEFAULT_COLOURS).map(np.linspace(0, 1, 256))
        self._colors = np.rint(255 * colors).astype(np.uint8)

    def show(self, captions: list[str], patches: Floats) -> None:
        self.beginResetModel()
        signal = np.nan_to_num(patches).clip(0)
        # The scale is set by the middle, so that a large neighbour does not hide the feature.
        middle = tuple(slice(size // 3, size - size // 3) for size in signal.shape[1:])
        top = signal[(slice(None), *middle)].max(initial=0.0) or 1.0
        self._levels = (255 * np.minimum(signal[:, ::-1] / top, 1) ** 0.5).astype(np.uint8)
        self._captions = captions
        self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return len(self._captions)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        caption = self._captions[index.row()]
        if role == Qt.ItemDataRole.DecorationRole:
            rgba = self._colors[self._levels[index.row()]]
            height, width, _ = rgba.shape
            image = QImage(rgba.tobytes(), width, height, QImage.Format.Format_RGBA8888).copy()
            stretch, smooth = Qt.AspectRatioMode, Qt.TransformationMode.SmoothTransformation
            picture = QPixmap.fromImage(image.scaled(_THUMBNAIL, stretch.IgnoreAspectRatio, smooth))
            icon = QIcon(picture)
            icon.addPixmap(picture, QIcon.Mode.Selected)  # Qt would tint it otherwise.
            return icon
        if role == Qt.ItemDataRole.ToolTipRole:
            return tip(caption.replace("\n", ": "))
        return caption if role == Qt.ItemDataRole.DisplayRole else None


class FeaturesPanel(Box):
    """The feature table, a plot over the runs, and a small aligned map from each."""

    def __init__(self, host: StudyHost) -> None:
        super().__init__(top_px=4)
        self._is_in_front = False
        self._host = host
        self.check = FeatureCheck(host)
        self._shown: object = None
        self.table = Table(_COLUMNS, editable=("name",))
        self.table.edited.connect(lambda feature_id, _, name: host.rename(feature_id, name))
        self.table.picked.connect(lambda ids: host.select_feature(ids[0] if ids else None))
        self.title = Note()
        self.view = Choice(
            _VIEWS,
            "Plot the feature's volume or its quantifier ion over the runs, or its spectrum.",
            lambda _: self._plot(),
        )
        self.maps = button("Maps", "See its ion in a run of each group.", self.check.show)
        self.plot = Plot("Run", "Volume")
        self._pictures = _Gallery(self.native)
        self.gallery = self._make_gallery()
        self.pack(self.table, stretch=4)
        self.pack(row(self.title, self.view, self.maps, self.check.button, grow=self.title))
        self.pack(self.plot, stretch=3)
        self.pack(self.gallery, stretch=3)
        host.study_changed.connect(self._follow_study)
        self._revising = deferred(self.native, self._follow_study)
        host.revised.connect(lambda: self._revising.start())
        host.feature_changed.connect(self._follow_feature)
        host.run_changed.connect(self._follow_run)
        self._follow_study()

    def _make_gallery(self) -> QListView:
        gallery = QListView()
        gallery.setViewMode(QListView.ViewMode.IconMode)
        gallery.setMovement(QListView.Movement.Static)
        gallery.setResizeMode(QListView.ResizeMode.Adjust)
        gallery.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        gallery.setIconSize(_THUMBNAIL)
        gallery.setGridSize(_THUMBNAIL + QSize(32, 2 * gallery.fontMetrics().height() + 10))
        gallery.setMinimumHeight(gallery.gridSize().height() + 6)
        gallery.setToolTip(tip("The feature in each run, aligned and on one scale. Click a run."))
        gallery.setModel(self._pictures)
        gallery.clicked.connect(lambda _: self.check.leave())
        gallery.selectionModel().currentChanged.connect(self._pick_run)
        return gallery

    def set_in_front(self, is_in_front: bool) -> None:
        self._is_in_front = is_in_front
        if not is_in_front:
            self.check.leave()
        self._follow_feature()

    def _follow_study(self) -> None:
        study = self._host.study
        if study is not None:
            values = study.responses()
            mean = values.mean(axis=1)
            rsd = 100 * values.std(axis=1) / mean.where(mean > 0)
            details = study.details.assign(name=study.names, mean=mean, rsd=rsd)
            details = details if details["flags"].any() else details.drop(columns="flags")
            self.table.set_frame(study.with_positions(details).filter(list(_COLUMNS)))
            lacking = {"ion": study.table.ion_volumes, "spectrum": study.table.spectra}
            views = [(text, v) for text, v in _VIEWS.items() if lacking.get(v, True) is not None]
            self.view.offer(views, self.view.value)
            self.view.visible = len(views) > 1
        self._follow_feature()

    def _follow_feature(self) -> None:
        host, study, feature_id = self._host, self._host.study, self._host.feature_id
        self.table.select([] if feature_id is None else [feature_id])
        if (study, feature_id) == self._shown or not self._is_in_front:
            return
        self._shown = study, feature_id
        self.maps.enabled = feature_id is not None
        self._pictures.show([], np.zeros((0, 1, 1)))
        self._plot()
        if study is None or feature_id is None:
            host.session.jobs.drop(_LOADING)
            self.title.say("Click a feature, here or on the map.")
            return
        self.title.say(study.names[feature_id] or f"Feature {feature_id}")
        captions = [
            f"{name}\n{amount_text(value)} {flags or ('' if mark == 'detected' else mark)}".strip()
            if np.isfinite(value)
            else f"{name}\n{flags or 'no value'}"
            for name, value, mark, flags in zip(study.run_names, *self._values(study), strict=True)
        ]

        def work(progress: Progress) -> Floats:
            return study.feature_images(feature_id, progress)

        def done(patches: Floats) -> None:
            if self._shown == (study, feature_id):
                self._pictures.show(captions, patches)
                self._select_run()

        host.run(_LOADING, work, done, quiet=len(captions) < 50)

    def _values(self, study: "Study") -> tuple[Floats, Any, Any]:
        from napari_gcxgc.study.features.table import MARKS

        index = (self._host.feature_id or 0) - 1
        marks = np.take(MARKS, study.table.marks[index])
        areas = study.treatment.of("volume")
        return areas.values[index], marks, words_of_flags(areas.flags[index])

    def _plot(self) -> None:
        host, study, plot = self._host, self._host.study, self.plot
        plot.clear()
        if study is None or host.feature_id is None or host.run_name is None:
            return
        if self.view.value == "spectrum":
            plot.set_labels("m/z", "Intensity")
            if spectrum := study.spectrum(host.feature_id):
                plot.sticks(spectrum.mz, spectrum.intensity)
            return
        plot.set_labels("Run", _AXIS_LABELS[study.method.study.divisor])
        values, marks, flags = self._values(study)
        if self.view.value == "ion":
            plot.set_labels("Run", f"m/z {study.details['quantifier_mz'][host.feature_id]:g}")
            values = study.responses("ion").loc[host.feature_id].to_numpy()
        number = np.arange(1, values.size + 1)
        plot.line([0.5, values.size + 0.5], [0, 0], GREY)
        is_flagged = (flags != "") & np.isfinite(values)
        plot.dots(
            number[is_flagged], values[is_flagged], PROBLEM, size_px=13 if values.size < 50 else 7
        )
        for mark, color in _MARK_COLORS.items():
            shown = (marks == mark) & np.isfinite(values)
            plot.dots(number[shown], values[shown], color, size_px=8 if values.size < 50 else 4)
        plot.mark(x=study.run_names.index(host.run_name) + 1)

    def _follow_run(self) -> None:
        if self._shown == (self._host.study, self._host.feature_id):
            self._plot()
            self._select_run()

    def _select_run(self) -> None:
        study, name = self._host.study, self._host.run_name
        if study is not None and name is not None and self._pictures.rowCount():
            self.gallery.setCurrentIndex(self._pictures.index(study.run_names.index(name)))

    def _pick_run(self, index: QModelIndex, _: QModelIndex) -> None:
        if self._host.study is not None and index.isValid():
            self._host.show_run(self._host.study.run_names[index.row()])
