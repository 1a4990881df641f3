"""The image layers of the open runs, and which signal they show."""

from enum import StrEnum
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from psygnal import Signal

from napari_gcxgc.figures.colour_scale import automatic_scale, full_scale
from napari_gcxgc.figures.marks import window_of
from napari_gcxgc.figures.pictures import PART_CAPTIONS, part_trace
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.colours import Colours, gain_of
from napari_gcxgc.gui.map.ions import IonLayers, IonSlider
from napari_gcxgc.gui.map.layers import OwnLayers
from napari_gcxgc.gui.map.pictures import (
    DOCUMENT_KEY,
    IS_MAP_KEY,
    document_of,
    map_layer_data,
    place,
)
from napari_gcxgc.gui.map.scale import upright
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.ions import IonRange, mz_text
from napari_gcxgc.model.settings.figure import ScaleName


class Mode(StrEnum):
    """The signal that the map shows."""

    TOTAL = "total"
    CORRECTED = "corrected"
    PEAKS = "peaks"
    UNRESOLVED = "unresolved"
    FLOOR = "floor"
    SLIDER = "slider"
    SUM = "sum"
    COLOURS = "colours"


class _Content(NamedTuple):
    """What a run's map layer holds: the total signal or, with `peaks`, a part of it."""

    chrom: Chromatogram | None
    part: Any = Mode.TOTAL
    peaks: Any = None


class Maps:
    """Each run has one map layer. The active run may show ions in further layers instead.

    Deleting a map layer loses nothing: the document stays open, and `show` brings it back.
    """

    changed = Signal()

    def __init__(self, session: Session, view: View, own: OwnLayers) -> None:
        self._session, self._view, self._own = session, view, own
        self._layers = session.viewer.layers
        self._maps: dict[Document, Image] = {}
        self._drawn: dict[Document, _Content] = {}
        self.mode = Mode.TOTAL
        self.colours = Colours()
        self._awaited: _Content | None = None
        self.slider = IonSlider(session, view, own)
        self.ions = IonLayers(session, view, own)
        self._selected: Document | None = None
        self._cover: list[Image] = []
        self._cover_captions: list[tuple[str, str]] = []
        self._adopting = deferred(session.window, self.adopt_layers)
        self._following = deferred(session.window, self._follow_selection)
        self._layers.events.inserted.connect(self._on_inserted)
        self._layers.events.removed.connect(self._on_removed)
        self._layers.selection.events.active.connect(self._on_selected)
        session.activated.connect(self._on_activated)
        session.changed.connect(self._redraw)
        session.closed.connect(self._remove)
        view.rescaled.connect(self._place)
        own.selection_lost.connect(self.select_layer)
        self.slider.added.connect(self._on_slider_added)
        self.slider.moved.connect(self._on_slider_moved)
        self.slider.failed.connect(self._on_slider_failed)
        self.ions.drawn.connect(self._on_ions_drawn)
        self.ions.changed.connect(self.announce)

    @property
    def layer(self) -> Image | None:
        """The active run's map layer."""
        return self._maps.get(self._session.active) if self._session.active else None

    @property
    def is_shown(self) -> bool:
        return self.layer is not None and self._view.chrom is not None

    @property
    def shown_layers(self) -> list[Image]:
        """The layers that show the chosen signal; until they are ready, the map layer."""
        if self.layer is None:
            return []
        if self._cover:
            return self._cover
        if self.mode == Mode.SLIDER and self.slider.layer is not None:
            return [self.slider.layer]
        return (self.mode in (Mode.SUM, Mode.COLOURS) and self.ions.layers) or [self.layer]

    @property
    def image(self) -> Floats | None:
        """The folded signal on screen, laid out like `Chromatogram.image`."""
        if not self.is_shown:
            return None
        return reduce(np.add, map(self.image_of, self.shown_layers))

    @property
    def is_covered(self) -> bool:
        return bool(self._cover)

    @property
    def gain(self) -> float:
        """How many times narrower the contrast in force is than the automatic one."""
        return gain_of(self.shown_layers[0]) if self.shown_layers else 1.0

    def image_of(self, layer: Image) -> Floats:
        return self.slider.image if layer is self.slider.layer else layer.data[::-1]

    @property
    def captions(self) -> list[tuple[str, str]]:
        """What is on screen, as pairs of text and colour; nothing if the total was chosen."""
        layers, document = self.shown_layers, self._session.active
        if not layers or document is None:
            return []
        if self._cover:
            return self._cover_captions
        if layers[0] is self.layer:
            caption = PART_CAPTIONS.get(self._drawn[document].part, "Total signal")
            return [] if self.mode == Mode.TOTAL else [(caption, "white")]
        return [(self.slider.caption, "white")] if self.mode == Mode.SLIDER else self.ions.captions

    def show(self, document: Document) -> None:
        """Give a folded document its map layer, if it has none."""
        if document.chrom is not None and document not in self._maps:
            data, options, _ = map_layer_data(document, self._view.scale)
            self._register(document, Image(data, **options))
            self._session.pacer.add(partial(self._insert_map, self._maps[document]))
            if document is self._session.active:
                self._prepare_slider()
                self.set_mode(self.mode)

    def set_mode(self, mode: Mode) -> None:
        document = self._session.active
        # PySide hands a choice's enum back as a plain string.
        self.mode = mode = Mode(mode)
        if document is not None and mode in PART_CAPTIONS:
            document.request_peaks()
        if mode == Mode.SLIDER:
            self._prepare_slider()
        if mode in (Mode.SUM, Mode.COLOURS):
            self.ions.load(as_colours=mode == Mode.COLOURS)
        else:
            self.ions.remove()
        self._redraw()
        self.announce()
        self.select_layer()

    def pick_ions(
        self, ions: tuple[IonRange, ...], tolerance: float | None = None, as_colours: bool = False
    ) -> None:
        """Show the sum of some ions, or each in a colour of its own."""
        self.ions.chosen, self.ions.tolerance = ions, tolerance
        self.set_mode(Mode.COLOURS if as_colours else Mode.SUM)

    def show_ion(self, mz: float) -> None:
        """Show a clicked ion: its unit mass or, if a tolerance is typed, its exact one."""
        document, tolerance = self._session.active, self.ions.tolerance
        if document is not None and (channels := document.run.channels) is not None:
            mz = float(mz_text(mz) if tolerance else channels[np.abs(channels - mz).argmin()])
            self.pick_ions((IonRange(mz, mz),), tolerance)

    def cover(self, layers: list[Image], captions: list[tuple[str, str]]) -> None:
        """Show the caller's own layers in place of the map; none ends that."""
        self._cover, self._cover_captions = layers, captions
        self.announce()

    def set_gain(self, gain: float) -> None:
        """Bring out small peaks (above 1) or the tops of large ones (below 1)."""
        for layer in self.shown_layers:
            self.colours.set_gain(layer, gain)

    def fit_contrast(self) -> None:
        """Spread the colours over the part of the map that is on screen."""
        if self._cover or not self._view.shows_map:
            self.set_gain(1.0)
        elif (chrom := self._view.chrom) is not None:
            for layer in self.shown_layers:
                self._fit(layer, window_of(chrom, *self._view.visible()))

    def set_scale(self, kind: ScaleName) -> None:
        self.colours.kind = kind
        for layer in self._signal_layers:
            self._fit(layer)

    def set_colours(self, name: str) -> None:
        self.colours.name = name
        for layer in self._signal_layers:
            if self._tint_of(layer) is None:
                self.colours.recolour(layer)

    @property
    def _signal_layers(self) -> list[Image]:
        others = [] if self.slider.layer is None else [self.slider.layer]
        return [*self._maps.values(), *others, *self.ions.layers]

    def _tint_of(self, layer: Image) -> str | None:
        return dict(zip(self.ions.layers, self.ions.tints, strict=False)).get(layer)

    def _fit(self, layer: Image, window: tuple[slice, slice] = np.s_[:, :]) -> None:
        document = layer.metadata[DOCUMENT_KEY]
        if document.chrom is None:
            return
        image = self.image_of(layer)
        if layer is self._maps.get(document) and self._drawn[document].part == Mode.FLOOR:
            scale = full_scale(image[window])
        else:
            scale = automatic_scale(document.chrom, image, self.colours.kind, window)
        self.colours.apply(layer, scale, self._tint_of(layer))

    def select_layer(self) -> None:
        """Give the mouse and napari's layer controls back to the map."""
        if self.shown_layers and self.shown_layers[0] in self._layers:
            self._layers.selection.active = self.shown_layers[0]

    def announce(self) -> None:
        """Show the layers of the chosen signal, hide the others, and tell everyone."""
        self._arrange()
        self.changed.emit()

    def adopt_layers(self) -> None:
        """Take up the map layers that the reader gave to napari."""
        for layer in [] if self._session.is_closed else list(self._layers):
            document = document_of(layer.metadata) if layer.metadata.get(IS_MAP_KEY) else None
            if document is not None and document not in self._session.documents:
                self._own.adopt(layer)
                self._register(document, layer)
                self._session.add(document)
                self._place()

    def _insert_map(self, layer: Image) -> None:
        if layer in self._maps.values():
            self._own.insert(layer)
            self.select_layer()

    def _register(self, document: Document, layer: Image) -> None:
        self._maps[document] = layer
        self._drawn[document] = _Content(document.chrom)
        self._fit(layer)

    def _arrange(self) -> None:
        shown = self.shown_layers if self._view.is_flat else []
        for layer in (*self._signal_layers, *self._cover):
            is_shown = any(layer is each for each in shown)
            if layer.visible != is_shown:
                layer.visible = is_shown

    def _redraw(self) -> None:
        document, layer = self._session.active, self.layer
        if document is None:
            return
        chrom = document.chrom
        if chrom is None or layer is None:
            if layer is not None:
                self._remove(document)
            elif chrom is not None and document not in self._drawn:
                self.show(document)
            return
        drawn, wanted = self._drawn[document], _Content(chrom)
        if self.mode in PART_CAPTIONS and document.peaks is not None:
            wanted = _Content(chrom, self.mode.value, document.peaks)
        if chrom is not drawn.chrom or (wanted.peaks is None and wanted != drawn):
            self._fill(document, _Content(chrom), chrom.image)
        if wanted == self._drawn[document]:
            self._awaited = None
            self._session.jobs.drop(self)
        elif wanted != self._awaited:
            self._awaited = wanted
            self._session.jobs.start(
                "Folding a part of the signal",
                lambda _: chrom.fold_trace(part_trace(wanted.peaks, wanted.part)),
                partial(self._fill, document, wanted),
                key=self,
            )

    def _fill(self, document: Document, content: _Content, image: Floats) -> None:
        layer, chrom = self._maps.get(document), document.chrom
        if layer is None or chrom is None or content.chrom is not chrom:
            return
        old, self._drawn[document] = self._drawn[document], content
        layer.data = upright(image)
        if chrom is not old.chrom:
            self.slider.refold()
            self.ions.refold()
            self._place()
        # A new phase moves the zones along, and leaves the contrast.
        zoned_anew = old.chrom is None or (
            old.chrom.exclusions != chrom.exclusions and old.chrom.phase_s == chrom.phase_s
        )
        if zoned_anew or content.part != old.part:
            for each in {layer, *self.shown_layers} - {*self._cover}:
                self._fit(each)
        self.changed.emit()

    def _place(self) -> None:
        for layer in self._signal_layers:
            chrom = layer.metadata[DOCUMENT_KEY].chrom
            if chrom is not None:
                place(layer, **self._view.scale.placement(chrom))

    def _remove(self, document: Document) -> None:
        self._drawn.pop(document, None)
        if document in self._maps:
            self._own.discard(self._maps.pop(document))
        if self.layer is None:
            self._drop_ions()
        self.changed.emit()

    def _drop_ions(self) -> None:
        self.slider.remove()
        self.ions.remove()

    def _on_activated(self) -> None:
        document = self._session.active
        self._drop_ions()
        if self.layer is None:
            # Or the map that is still selected could not be chosen by a click.
            self._layers.selection.clear()
        if document is None or document.run.source is None or self.mode in PART_CAPTIONS:
            self.mode = Mode.TOTAL
        if document is not None:
            self.show(document)
        self._prepare_slider()
        self.set_mode(self.mode)

    def _prepare_slider(self) -> None:
        if self.is_shown:
            self.slider.prepare(keeps_channel=self.mode == Mode.SLIDER)

    def _on_slider_added(self, layer: Image) -> None:
        self._fit(layer)
        self.announce()

    def _on_slider_moved(self, layer: Image) -> None:
        gain = gain_of(layer)
        self._fit(layer)
        self.colours.set_gain(layer, gain)
        if self.mode == Mode.SLIDER:
            self.changed.emit()
        else:
            self.set_mode(Mode.SLIDER)

    def _on_slider_failed(self) -> None:
        if self.mode == Mode.SLIDER:
            self.set_mode(Mode.TOTAL)

    def _on_ions_drawn(self, layer: Image) -> None:
        self._fit(layer)
        self.announce()
        self.select_layer()

    def _on_inserted(self, event: Any) -> None:
        if event.value.metadata.get(IS_MAP_KEY):
            self._adopting.start()

    def _on_removed(self, event: Any) -> None:
        for document, layer in list(self._maps.items()):
            if layer is event.value:
                del self._maps[document]
        self._following.start()

    def _on_selected(self, event: object) -> None:
        self._following.start()

    def _follow_selection(self) -> None:
        """React to the user's doings in the layer list, once napari has finished with them."""
        if self._session.is_closed:
            return
        is_missing = self.slider.forget_deleted() | self.ions.forget_deleted()
        if is_missing and self.mode not in PART_CAPTIONS:
            self.mode = Mode.TOTAL
        active = self._layers.selection.active
        chosen = next((d for d, layer in self._maps.items() if layer is active), None)
        # A new map that is not in the list yet could not have been selected.
        is_settled = self.layer is None or self.layer in self._layers
        was_selected, self._selected = self._selected, chosen
        if chosen is not None and chosen is not was_selected and is_settled:
            self._session.activate(chosen)
        if self.layer is None:
            self._drop_ions()
        if is_missing:
            self._arrange()
        if is_missing or self.layer is None:
            self.changed.emit()
