"""The active run's ions: one that follows napari's slider, or some that were typed."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal

from napari_gcxgc.figures.pictures import ION_COLOURS, ion_groups
from napari_gcxgc.gui.app.jobs import plain_message
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.layers import OwnLayers
from napari_gcxgc.gui.map.pictures import (
    IonStack,
    image_options,
    is_foreign_selected,
    place,
    stack_layer_data,
)
from napari_gcxgc.gui.map.scale import upright
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import IonRange, ions_caption, mz_text, summed_ions
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.run import Run

_INDEXING = "Indexing the spectra"
_READING = "Reading ions"
_SLOWEST_STEP_S = 0.1


def _index(run: Run, progress: Progress) -> float | None:
    """Make ion traces quick, and return a channel that is worth a first look."""
    if not run.is_indexed:
        run.build_index(progress)
    channels = run.channels
    if channels is None or not channels.size:
        return None
    tallest = int(run.signal.argmax())
    channel = float(channels[run.spectra(tallest, tallest + 1)[0].argmax()])
    started_s = time.perf_counter()
    run.ion_trace(channel, progress=progress)
    if not run.is_indexed and time.perf_counter() - started_s > _SLOWEST_STEP_S:
        raise GcxgcError(
            f"{run.name}: the cache has no room for its index, so there is no slider. "
            "Ions typed above the map can still be shown."
        )
    return channel


class IonSlider:
    """The lazy stack. It appears once the run is indexed, so the slider never waits."""

    added = Signal(object)
    moved = Signal(object)
    failed = Signal()

    def __init__(self, session: Session, view: View, own: OwnLayers) -> None:
        self._session, self._view, self._own = session, view, own
        self._dims = session.viewer.dims
        self.layer: Image | None = None
        self.channel: float | None = None
        self._keeps_channel = False
        self._old_label: str | None = None
        self._is_moving = False
        self._following = deferred(session.window, self._follow)
        self._dims.events.point.connect(self._on_slider)
        self._dims.events.order.connect(self._keep_order, position="first")

    @property
    def plane(self) -> int:
        assert self.layer is not None
        return int(self.layer.data.plane_of(self.channel))

    @property
    def image(self) -> Floats:
        assert self.layer is not None
        return self.layer.data.image(self.plane)

    @property
    def caption(self) -> str:
        assert self._session.active is not None
        remark = "" if np.nanmax(np.abs(self.image)) > 0 else ": no signal"
        return f"{self._session.active.run.channel_unit} {mz_text(self.channel or 0)}{remark}"

    def prepare(self, keeps_channel: bool) -> None:
        """Index the active run in the background, then add its stack."""
        document, jobs = self._session.active, self._session.jobs
        self._keeps_channel = keeps_channel
        if self.layer is not None or jobs.is_running(_INDEXING):
            return
        if document is not None and document.run.source is not None:
            work = partial(_index, document.run)
            jobs.start(
                _INDEXING, work, self._add_soon, failed=self._give_up, cancelled=self._give_up
            )

    def go_to(self, channel: float | None = None) -> None:
        """Put the slider on a channel, by default the last one shown."""
        if self.layer is not None:
            stack = self.layer.data
            wanted = self.channel if channel is None else channel
            self.channel = stack.channel_of(stack.plane_of(wanted))
            self._is_moving = True
            self._dims.set_point(-3, self.plane)
            self._is_moving = False
            # napari writes the plane's number beside the slider, and cuts long labels short.
            is_numbered = self.plane == self.channel
            label = stack.chrom.run.channel_unit if is_numbered else f"{self.channel:g}"
            if self._old_label is None:
                self._old_label = self._dims.axis_labels[-3]
            self._dims.set_axis_label(-3, label)

    def refold(self) -> None:
        if self.layer is not None and self._view.chrom is not None:
            self.layer.data = IonStack(self._view.chrom, self._is_turned)

    def remove(self) -> None:
        self._session.jobs.drop(_INDEXING)
        self._session.pacer.drop(self)
        layer, self.layer = self.layer, None
        if layer is not None:
            self._restore_label()
            self._own.discard(layer)

    def forget_deleted(self) -> bool:
        """Tell whether the user has deleted the layer."""
        is_gone = self.layer is not None and self.layer not in self._session.viewer.layers
        if is_gone:
            self.layer = None
            self._restore_label()
        return is_gone

    def _restore_label(self) -> None:
        """The axis may live on in a stack of others."""
        if self._old_label is not None and self._dims.ndim >= 3:
            self._dims.set_axis_label(-3, self._old_label)
        self._old_label = None

    def _give_up(self, error: BaseException | None = None) -> None:
        if error is not None:
            self._session.complain(plain_message(error))
        self.failed.emit()

    def _add_soon(self, channel: float | None) -> None:
        if channel is not None:
            self._session.pacer.add(partial(self._build, channel), key=self)

    def _build(self, channel: float) -> None:
        document = self._session.active
        if self.layer is None and document is not None and document.chrom is not None:
            stack = IonStack(document.chrom, self._is_turned)
            _, options, _ = stack_layer_data(document, stack, self._view.scale)
            layer = Image(stack, **options)
            self._session.pacer.add(partial(self._add, layer, channel), key=self)

    def _add(self, layer: Image, channel: float) -> None:
        view = self._view
        if view.chrom is None or layer.data.chrom is not view.chrom:
            self._build(channel)
            return
        place(layer, **view.scale.placement(view.chrom))
        self._own.insert(layer)
        self.layer = layer
        self.go_to(self.channel if self._keeps_channel and self.channel else channel)
        self.added.emit(layer)

    def _on_slider(self, event: object) -> None:
        # Leaving 3D, napari moves the slider to where the camera looked.
        if not self._is_moving and not self._view.has_surface and self._dims.ndim >= 3:
            self._following.start()

    def _follow(self) -> None:
        layer = self.layer
        if layer is None or self._session.is_closed or layer not in self._session.viewer.layers:
            return
        plane = round(self._dims.point[-3])
        if plane == self.plane or not self._view.is_flat:
            return
        # A step into a gap between recorded masses goes on to the next one.
        planes = layer.data.planes
        onward = planes[planes >= plane][:1] if plane > self.plane else planes[planes <= plane][-1:]
        self.go_to(layer.data.channel_of(onward[0] if onward.size else plane))
        self.moved.emit(layer)

    def _is_turned(self) -> bool:
        return self._dims.ndim - 3 in self._dims.displayed

    def _keep_order(self, event: Any) -> None:
        """Rolled or swapped axes would belie the rulers. The layers of others may be turned."""
        natural = tuple(range(self._dims.ndim))
        is_on_map = self._view.chrom is not None and not is_foreign_selected(self._session.viewer)
        if is_on_map and tuple(self._dims.order) != natural:
            self._dims.order = natural


@dataclass(frozen=True, eq=False)
class _Ion:
    """A trace, and its upright picture under the folding that held when it was asked for."""

    name: str
    trace: Floats
    chrom: Chromatogram | None
    picture: Floats | None


class IonLayers:
    """Typed ions: one layer for their sum, or one for each."""

    drawn = Signal(object)
    changed = Signal()

    def __init__(self, session: Session, view: View, own: OwnLayers) -> None:
        self._session, self._view, self._own = session, view, own
        self.chosen: tuple[IonRange, ...] = ()
        self.tolerance: float | None = None
        self.layers: list[Image] = []
        self.captions: list[tuple[str, str]] = []
        self.tints: list[str | None] = []
        self._traces: list[Floats] = []

    def load(self, as_colours: bool) -> None:
        """Read the chosen ions in the background."""
        document, tolerance = self._session.active, self.tolerance
        if document is None or not self.chosen:
            self.remove()
            return
        run, chrom, chosen = document.run, document.chrom, self.chosen

        def work(progress: Progress) -> list[_Ion]:
            found, groups = [], ion_groups(chosen, as_colours)
            for index, ions in enumerate(groups):
                step = part_of(progress, index / len(groups), (index + 1) / len(groups))
                trace = summed_ions(run, ions, tolerance, step)
                picture = None if chrom is None else upright(chrom.fold_trace(trace))
                found.append(
                    _Ion(
                        ions_caption(run, ions, tolerance), trace.astype(np.float32), chrom, picture
                    )
                )
            return found

        def show(found: list[_Ion]) -> None:
            self._keep_only(len(found))
            tints: Any = ION_COLOURS if as_colours else [None]
            for index, (ion, tint) in enumerate(zip(found, tints, strict=False)):
                self._session.pacer.add(partial(self._show, index, ion, tint), (self, index))
                if not np.any(ion.trace):
                    self._session.say(f"The run has no signal at {ion.name}.")

        self._session.jobs.start(_READING, work, show, failed=self._fail, cancelled=self._fail)

    def refold(self) -> None:
        chrom = self._view.chrom
        if chrom is not None:
            for layer, trace in zip(self.layers, self._traces, strict=True):
                layer.data = upright(chrom.fold_trace(trace))

    def remove(self) -> None:
        self._session.jobs.drop(_READING)
        self._keep_only(0)

    def forget_deleted(self) -> bool:
        """Forget layers that the user has deleted, and tell whether that was the last."""
        had_layers = bool(self.layers)
        for index in reversed(range(len(self.layers))):
            if self.layers[index] not in self._session.viewer.layers:
                del self.layers[index], self.captions[index], self._traces[index]
                del self.tints[index]
                self.changed.emit()
        return had_layers and not self.layers

    def _keep_only(self, count: int) -> None:
        """The first layers are used again: a new one takes time, and memory that lingers."""
        for index in range(len(ION_COLOURS)):
            self._session.pacer.drop((self, index))
        spare = self.layers[count:]
        self.layers, self.captions = self.layers[:count], self.captions[:count]
        self._traces, self.tints = self._traces[:count], self.tints[:count]
        for layer in spare:
            self._own.discard(layer)

    def _fail(self, error: BaseException | None = None) -> None:
        self.remove()
        self.changed.emit()
        if error is not None:
            self._session.complain(plain_message(error))

    def _show(self, index: int, ion: _Ion, tint: str | None) -> None:
        document = self._session.active
        if document is None or document.chrom is None:
            return
        image = ion.picture
        if image is None or ion.chrom is not document.chrom:
            image = upright(document.chrom.fold_trace(ion.trace))
        self.forget_deleted()
        index = min(index, len(self.layers))
        is_new = index == len(self.layers)
        if is_new:
            layer = Image(
                image, name=ion.name, **image_options(document, image[::-1], self._view.scale)
            )
        else:
            layer = self.layers[index]
            layer.data, layer.name = image, ion.name
        layer.blending = "additive" if index else "translucent"
        if is_new:
            self._own.insert(layer)
            self.layers.append(layer)
        self._traces[index : index + 1] = [ion.trace]
        self.captions[index : index + 1] = [(ion.name, ION_COLOURS.get(tint or "", "white"))]
        self.tints[index : index + 1] = [tint]
        self.drawn.emit(layer)
