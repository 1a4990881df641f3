"""Our layers in napari's list, and the keys that go with them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QEvent
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QWidget

from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.map.pictures import DOCUMENT_KEY, IS_MAP_KEY, is_foreign_selected
from napari_gcxgc.gui.map.view import View
from napari_gcxgc.gui.napari_compat import (
    EventWatcher,
    keys_of,
    make_current,
    text_only_if_visible,
    undrawn,
)


def _keep_in_place(event: Any) -> None:
    """A layer moved with napari's transform tool would no longer agree with the axes."""
    if event.source.mode == "transform":
        event.source.mode = "pan_zoom"


class OwnLayers:
    """Adds and removes layers without disturbing the user's selection or the camera."""

    selection_lost = Signal()

    def __init__(self, session: Session, canvas: QWidget, view: View) -> None:
        self._session, self._canvas, self._view = session, canvas, view
        self._layers = session.viewer.layers
        self._discarded: list[Any] = []
        self._shortcuts: list[QShortcut] = []
        self._layers.events.removing.connect(self._on_removing)
        self._layers.selection.events.changed.connect(self._claim_keys)
        session.changed.connect(self._claim_keys)

    def insert(self, layer: Any, *, on_top: bool = False) -> None:
        """Add a layer, an image below all overlays, and leave the user's selection as it is."""
        for namesake in [old for old in self._discarded if old.name == layer.name]:
            self._take_out(namesake)
        above = [i for i, other in enumerate(self._layers) if isinstance(other, Image)]
        index = len(self._layers) if on_top else max(above, default=-1) + 1
        layer.metadata.setdefault(DOCUMENT_KEY, self._session.active)
        layer.events.mode.connect(_keep_in_place)
        with self._keeping_selection(), text_only_if_visible(self._canvas, layer):
            # napari's list of layers loses count when one is inserted below the top.
            self._append(layer)
            self._layers.move(len(self._layers) - 1, index)

    def adopt(self, layer: Image) -> None:
        """Take up a map that napari has added. It lies on top, where it would hide the marks."""
        layer.events.mode.connect(_keep_in_place)
        index = self._layers.index(layer)
        lowest = next((i for i in range(index) if not isinstance(self._layers[i], Image)), None)
        if lowest is not None:
            self._layers.move(index, lowest)

    def discard(self, layer: Any) -> None:
        """Hide a layer now and remove it soon: one a turn, as each takes napari a while."""
        if layer in self._layers and layer not in self._discarded:
            layer.metadata.pop(IS_MAP_KEY, None)
            if layer.visible:
                layer.visible = False
            self._discarded.append(layer)
            self._session.pacer.add(partial(self._take_out, layer))

    def bind_key(self, keys: str, slot: Callable[[], object]) -> None:
        """Bind keys such as "Ctrl+Z" while a run is open and no layer of others is selected."""
        shortcut = QShortcut(QKeySequence(keys), self._session.window)
        shortcut.activated.connect(slot)
        self._shortcuts.append(shortcut)
        self._claim_keys()

    def override_key(self, keys: str, slot: Callable[[], object]) -> None:
        """As `bind_key`, for keys that one of napari's menus has too."""
        session, calling = self._session, deferred(self._session.window, slot)

        def take(window: QWidget, event: Any) -> bool:
            if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
                return False
            is_ours = self._has_keys and keys_of(event) == QKeySequence(keys)
            if is_ours:
                event.accept()
            if is_ours and event.type() == QEvent.Type.ShortcutOverride:
                calling.start()
            return is_ours

        EventWatcher(session.window, take).watch(session.window, self._canvas)

    @property
    def _has_keys(self) -> bool:
        return bool(self._session.active) and not is_foreign_selected(self._session.viewer)

    def _claim_keys(self, event: object = None) -> None:
        session = self._session
        for shortcut in [] if session.is_closed else self._shortcuts:
            shortcut.setEnabled(self._has_keys)

    @contextmanager
    def _keeping_selection(self) -> Iterator[None]:
        active = self._layers.selection.active
        with undrawn(self._canvas), self._view.held():
            yield
        if active is not None and active in self._layers:
            self._layers.selection.active = active
        else:
            self.selection_lost.emit()

    def _append(self, layer: Any) -> None:
        """napari selects a new layer. Swapping its controls in and out is a third of the work."""
        selection = self._layers.selection
        active = selection.active
        if active is None:
            self._layers.append(layer)
            return
        with selection.events.blocker_all():
            self._layers.append(layer)
            selection.active = active

    def _take_out(self, layer: Any) -> None:
        if layer not in self._discarded:
            return
        self._discarded.remove(layer)
        layer.metadata.pop(DOCUMENT_KEY, None)
        if layer in self._layers:
            with self._keeping_selection():
                self._layers.remove(layer)
            if isinstance(layer, Image):
                # The layer lingers until a later collection, and must not keep a whole map.
                layer.data = np.zeros((1,) * layer.ndim, dtype=np.float32)

    def _on_removing(self, event: object) -> None:
        if not self._session.is_closed:
            make_current(self._canvas)
