"""A study on the map: one aligned run, two in colours or their difference, and the features."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap, ensure_colormap
from psygnal import Signal

from napari_gcxgc.figures.colour_scale import ColourScale, automatic_scale
from napari_gcxgc.figures.marks import SELECTED_COLOUR
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.map.maps import Mode as MapMode
from napari_gcxgc.gui.map.pictures import DOCUMENT_KEY
from napari_gcxgc.gui.map.scale import upright
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.progress import Progress

if TYPE_CHECKING:
    from napari_gcxgc.study.result import Study

Mode = Literal["one", "overlay", "difference"]

FEATURES = "Features"
SELECTED = "Selected feature"
FOOTPRINT = "Footprint"
MARK_COLORS = {
    "detected": "#ffffff",
    "filled": "#ffa94d",
    "overlapped": "#ff6b6b",
    "shared": "#da77f2",
    "missing": "#adb5bd",
}

_PICK_RADIUS_PX = 12
_WHOLE_SIGNAL = (MapMode.TOTAL, MapMode.CORRECTED)
_DIFFERENCE = "GC×GC difference"
_DRAWING = "Aligning the map"
_MORE, _LESS = "#ff7a45", "#4dabf7"


def _diverging() -> Colormap:
    """Dark at zero. The stops follow a root, like the map's own gamma."""
    colors = ["#d0ebff", _LESS, "#1c4f8a", "#0b0b0f", "#8a2e12", _MORE, "#ffe8cc"]
    return Colormap(colors, controls=[0, 0.3, 0.46, 0.5, 0.54, 0.7, 1], name=_DIFFERENCE)


@dataclass(frozen=True)
class Look:
    """What is shown of the chosen run, and which other run it is compared with."""

    mode: Mode = "one"
    other: str | None = None
    is_aligned: bool = True
    marks_features: bool = True


@dataclass(frozen=True)
class _Picture:
    study: "Study" = field(compare=False)
    table: object
    """Stays the same while only the study's names or design change."""
    mode: Mode
    names: tuple[str, ...]
    is_aligned: bool
    has_dots: bool

    def images(self, progress: Progress) -> list[Floats]:
        images = [self.study.aligned_image(name, warped=self.is_aligned) for name in self.names]
        _ = self.study.reference_map.image
        return [
            upright(i) for i in ([images[0] - images[1]] if self.mode == "difference" else images)
        ]

    @property
    def captions(self) -> list[tuple[str, str]]:
        how = ("aligned" if self.is_aligned else "not aligned", "white")
        if self.mode == "difference":
            return [(f"more in {self.names[0]}", _MORE), (f"more in {self.names[1]}", _LESS), how]
        colors = ("#ff6bff", "#51ff51") if self.mode == "overlay" else ("white",)
        return [*zip(self.names, colors, strict=True), how]


class StudyMaps:
    """Covers the reference's map while the Study dock is in front."""

    changed = Signal()

    def __init__(self, host: StudyHost) -> None:
        self._host, self._session = host, host.session
        self.look = Look()
        self.layers: list[Image] = []
        self._is_wanted = False
        self._asked: _Picture | None = None
        self._shown: _Picture | None = None
        self._marked: object = None
        self._pending = deferred(self._session.window, self._update)
        session = self._session
        for signal in (host.study_changed, host.feature_changed, session.changed):
            signal.connect(self._update_soon)
        host.revised.connect(self._update_soon)
        host.study_changed.connect(self._forget_look)
        host.run_changed.connect(self._come_back)
        session.maps.changed.connect(self._update_soon)
        session.view.rescaled.connect(self._place)
        session.view.clicked.connect(self._pick)
        host.viewer.layers.events.removed.connect(self._forget_deleted)

    @property
    def shows_ions(self) -> bool:
        """Whether the map shows ions. They are the reference's, as the study holds none."""
        return self._host.is_on_map and self._session.maps.mode not in _WHOLE_SIGNAL

    def set_wanted(self, is_wanted: bool) -> None:
        if is_wanted != self._is_wanted:
            self._is_wanted = is_wanted
            self._update_soon()

    def set_look(self, look: Look) -> None:
        self.look = look
        self._come_back()

    def _forget_look(self) -> None:
        self.look = Look(marks_features=self.look.marks_features)

    def _come_back(self) -> None:
        if self.shows_ions:
            self._session.maps.set_mode(MapMode.TOTAL)
        self._update_soon()

    def _update_soon(self) -> None:
        if not self._session.is_closed:
            self._pending.start()

    def _update(self) -> None:
        host, study, look = self._host, self._host.study, self.look
        if self._session.is_closed:
            return
        if study is not None and self.shows_ions:
            host.run_name, self.look = study.reference, replace(look, mode="one")
        self.changed.emit()
        is_free = host.is_on_map and not self.shows_ions
        if study is None or host.run_name is None or not (self._is_wanted and is_free):
            self._clear()
            return
        other = look.other if look.other in study.run_names else study.reference
        # A run minus itself is a black map.
        mode = "one" if other == host.run_name else look.mode
        names = (host.run_name,) if mode == "one" else (host.run_name, other)
        picture = _Picture(
            study,
            study.table,
            mode,
            names,
            look.is_aligned,
            look.marks_features and look.is_aligned,
        )
        if picture != self._asked:
            if self._asked is not None and self._asked.table is not study.table:
                self._drop_layers()
            self._asked = picture
            host.run(_DRAWING, picture.images, partial(self._show, picture), quiet=True)
        self._mark(study, host.run_name)

    def _clear(self) -> None:
        if self._asked is not None:
            self._asked = self._marked = None
            self._session.jobs.drop(_DRAWING)
            self._session.overlays.remove(FEATURES, SELECTED, FOOTPRINT)
            self._host.drawing.remove()
            self._drop_layers()

    def _drop_layers(self) -> None:
        layers, self.layers, self._shown = self.layers, [], None
        self._session.maps.cover([], [])
        self._discard(layers)

    def _forget_deleted(self, event: Any) -> None:
        if event.value in self.layers:
            # Drawn again at the next choice, and not at once against the user's will.
            self._drop_layers()

    def _show(self, picture: _Picture, images: list[Floats]) -> None:
        """Change one layer a turn, as napari is slow to add, remove or recolour one."""
        for index, image in enumerate(images):
            self._session.pacer.add(partial(self._show_one, picture, index, image))
            self._session.pacer.add(partial(self._insert, index))
        self._session.pacer.add(partial(self._finish, picture, len(images)))

    def _show_one(self, picture: _Picture, index: int, image: Floats) -> None:
        if not self._host.is_on_map or picture != self._asked:
            return
        if index == len(self.layers):
            self.layers.append(self._layer(picture, index, image))
        layer = self.layers[index]
        title = " − ".join(picture.names) if picture.mode == "difference" else picture.names[index]
        layer.name = f"Study: {title}"
        if layer.data is not image:
            layer.data = image
        self._shown = picture
        self._colour(layer, picture, index)

    def _insert(self, index: int) -> None:
        if index < len(self.layers) and self.layers[index] not in self._host.viewer.layers:
            self._session.layers.insert(self.layers[index])

    def _finish(self, picture: _Picture, count: int) -> None:
        if picture != self._asked or picture != self._shown:
            return
        maps, is_first = self._session.maps, self._session.maps.shown_layers[:1] != self.layers[:1]
        self.layers, spare = self.layers[:count], self.layers[count:]
        maps.cover(list(self.layers), [*picture.captions, *self._legend(picture)])
        if is_first:
            maps.select_layer()
        self._discard(spare)

    def _legend(self, picture: _Picture) -> list[tuple[str, str]]:
        marks = set(picture.study.marks[picture.names[0]]) if picture.has_dots else set()
        return [(f"● {mark}", color) for mark, color in MARK_COLORS.items() if mark in marks]

    def _discard(self, layers: list[Image]) -> None:
        for layer in layers:
            self._session.layers.discard(layer)

    def _layer(self, picture: _Picture, index: int, image: Floats) -> Image:
        return Image(
            image,
            rgb=False,
            contrast_limits=(0, 1),
            blending="additive" if index else "translucent",
            interpolation2d="linear",
            metadata={DOCUMENT_KEY: self._host.document},
            **self._session.view.scale.placement(picture.study.reference_map),
        )

    def _colour(self, layer: Image, picture: _Picture, index: int) -> None:
        """All runs get the reference's scale, so that equal colours are equal signals."""
        maps, reference = self._session.maps, picture.study.reference_map
        kind = "sqrt" if picture.mode == "difference" else maps.colours.kind
        scale = automatic_scale(reference, reference.image, kind)
        tint = {"one": None, "overlay": ("magenta", "green")[index]}.get(picture.mode, _DIFFERENCE)
        if tint == _DIFFERENCE:
            ensure_colormap(_diverging())
            scale = ColourScale(-scale.span, scale.span, "linear")
        gain = maps.gain if maps.is_covered else 1.0
        maps.colours.apply(layer, scale, tint)
        maps.colours.set_gain(layer, gain)

    def _place(self) -> None:
        for layer in self.layers if self._shown else ():
            assert self._shown is not None
            placement = self._session.view.scale.placement(self._shown.study.reference_map)
            layer.scale, layer.translate = placement["scale"], placement["translate"]

    def _mark(self, study: "Study", name: str) -> None:
        host, overlays = self._host, self._session.overlays
        state = (study.table, name, host.feature_id, self.look, self._session.view.chrom)
        if state == self._marked:
            return
        if self._marked is None:
            host.drawing.show([region] if (region := host.drawn_region()) else [])
        self._marked = state
        places = study.positions.to_numpy()
        # Features lie at the reference's times, which a run that is not aligned does not keep.
        if self.look.marks_features and self.look.is_aligned:
            colors = study.marks[name].map(MARK_COLORS).tolist()
            volumes = study.volumes.max(axis=1).to_numpy()
            overlays.points(FEATURES, *places.T, color=colors, size_px=6, weights=volumes)
        else:
            overlays.remove(FEATURES)
        chosen = places[study.positions.index == host.feature_id]
        overlays.points(SELECTED, *chosen.T, color=SELECTED_COLOUR, size_px=16, hollow=True)
        has_outline = host.feature_id is not None and self.look.is_aligned
        outline: Any = study.outline(host.feature_id or 0) if has_outline else []
        overlays.lines(FOOTPRINT, outline, color=SELECTED_COLOUR)

    def _pick(self, rt1_min: float, rt2_s: float, adds: bool) -> None:
        study, view = self._host.study, self._session.view
        if study is not None and self._asked is not None and len(study.table):
            offset = view.to_canvas(*study.positions.to_numpy().T) - view.to_canvas(rt1_min, rt2_s)
            distance_px = np.hypot(*offset.T)
            if distance_px.min() <= _PICK_RADIUS_PX:
                self._host.select_feature(study.positions.index[distance_px.argmin()])
