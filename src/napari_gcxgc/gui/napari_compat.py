"""Every reach into napari's Qt or vispy tree.

napari promises none of this. Each function has a fallback for a napari that is built otherwise,
which loses a nicety and keeps the plugin working.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, Qt
from qtpy.QtGui import QKeySequence, QResizeEvent
from qtpy.QtWidgets import (
    QBoxLayout,
    QDockWidget,
    QMainWindow,
    QTabBar,
    QTabWidget,
    QWidget,
)

_LAYER_PANELS = ("layer controls", "layer list")


def main_window(viewer: Any) -> QWidget:
    """Return a viewer's window: the one with its menu, or else the one in which docks appear."""
    with suppress(AttributeError):
        if isinstance(window := viewer.window.main_menu.parentWidget(), QMainWindow):
            return window
    viewer.window.add_dock_widget(probe := QWidget(), name="GC×GC")
    window = probe.window()
    viewer.window.remove_dock_widget(probe)
    return window


def _central_widgets(window: QWidget) -> list[QWidget]:
    central = window.centralWidget() if isinstance(window, QMainWindow) else None
    return [] if central is None else list(central.findChildren(QWidget))


def find_canvas(viewer: Any, window: QWidget) -> QWidget:
    """Return the widget that napari draws in, or else a hidden one of the same size."""
    for child in _central_widgets(window):
        if child.inherits("QOpenGLWidget"):
            return child
    hidden = QWidget(window)
    hidden.hide()
    stand_in = QWidget(hidden)

    def follow(event: object = None) -> None:
        old = stand_in.size()
        stand_in.resize(*viewer.canvas.size[::-1])
        # Qt tells a hidden widget nothing.
        QCoreApplication.sendEvent(stand_in, QResizeEvent(stand_in.size(), old))

    viewer.canvas.events.size.connect(follow)
    follow()
    return stand_in


def surround(canvas: QWidget, above: QWidget, below: QWidget, last: QWidget) -> bool:
    """Put widgets above the canvas, right below it and under its sliders. Tell if that worked."""
    layout = canvas.parentWidget().layout()
    if not isinstance(layout, QBoxLayout) or layout.indexOf(canvas) < 0:
        return False
    layout.insertWidget(layout.indexOf(canvas) + 1, below)
    layout.insertWidget(0, above)
    layout.addWidget(last)
    return True


@contextmanager
def rearranging(canvas: QWidget, left_margin_px: int) -> Iterator[None]:
    """Show or hide what surrounds the canvas within this, and the canvas is resized only once."""
    layout = canvas.parentWidget().layout()
    if layout is None:
        yield
        return
    margins = layout.contentsMargins()
    margins.setLeft(left_margin_px)
    layout.setEnabled(False)
    layout.setContentsMargins(margins)
    yield
    layout.setEnabled(True)
    layout.invalidate()
    with undrawn(canvas):
        layout.activate()


@contextmanager
def undrawn(canvas: QWidget) -> Iterator[None]:
    """Draw once, later. Qt would draw at once for each change of the canvas's size."""
    was_enabled = canvas.updatesEnabled()
    canvas.setUpdatesEnabled(False)
    try:
        yield
    finally:
        canvas.setUpdatesEnabled(was_enabled)


def make_current(canvas: QWidget) -> None:
    """Call this before a layer is removed.

    napari then sends its pending OpenGL commands to whichever context happens to be current.
    If that is not the canvas's, they are lost and the next frame crashes.
    """
    with suppress(AttributeError):
        canvas.makeCurrent()


def drop_targets(window: QWidget) -> list[QWidget]:
    """Return the widgets through which napari takes dropped files."""
    return [widget for widget in _central_widgets(window) if widget.acceptDrops()]


def layer_panels(window: QWidget) -> list[QDockWidget]:
    """Return napari's layer list and layer controls, as far as they are found."""
    return [d for d in window.findChildren(QDockWidget) if d.objectName() in _LAYER_PANELS]


def holder_of(widget: QWidget) -> QDockWidget | None:
    """Return the dock in which napari shows a widget."""
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parentWidget()
    return widget


def add_tab(window: QWidget, holder: QDockWidget, others: list[QDockWidget], width_px: int) -> None:
    """Make a dock a tab beside the others. The first sets the group's width."""
    if not isinstance(window, QMainWindow):
        return
    if others:
        window.tabifyDockWidget(others[-1], holder)
        for tabs in _dock_tabs(window):
            # napari's themes leave this line white.
            tabs.setDrawBase(False)
    else:
        window.setTabPosition(window.dockWidgetArea(holder), QTabWidget.TabPosition.North)
        window.resizeDocks([holder], [width_px], Qt.Orientation.Horizontal)


def move_tab(window: QWidget, title: str, before: Sequence[str]) -> None:
    """Move a dock's tab in front of those named. Qt puts a new one at the end of the row."""
    for tabs in _dock_tabs(window):
        texts = [tabs.tabText(index) for index in range(tabs.count())]
        if title in texts:
            place = next(i for i, text in enumerate(texts) if text in (title, *before))
            # The window takes each move as a swap of two docks.
            for index in range(texts.index(title), place, -1):
                tabs.moveTab(index, index - 1)


def _dock_tabs(window: QWidget) -> list[QTabBar]:
    return [tabs for tabs in window.findChildren(QTabBar) if tabs.parent() is window]


def texts_of(canvas: QWidget) -> set[Any]:
    """Return vispy's texts in a canvas, or none if another canvas was drawn last."""
    try:
        from vispy.gloo import get_current_canvas
        from vispy.visuals import TextVisual

        drawn = get_current_canvas()
        nodes = [drawn.scene] if drawn.native is canvas else []
        for node in nodes:
            nodes.extend(node.children)
    except (ImportError, AttributeError):
        return set()
    parts = (getattr(node, "text", None) for node in nodes)
    return {part for part in parts if isinstance(part, TextVisual)}


@contextmanager
def text_only_if_visible(canvas: QWidget, layer: Any) -> Iterator[None]:
    """Add a layer within this, and its text is not drawn while `layer.text.visible` is off.

    napari draws an empty text for each points and shapes layer, with its slowest shader.
    """
    has_text = hasattr(layer, "text")
    before = texts_of(canvas) if has_text else set()
    yield
    if has_text and len(added := texts_of(canvas) - before) == 1:
        (text,) = added
        text.visible = layer.text.visible
        layer.text.events.visible.connect(lambda event: setattr(text, "visible", event.value))


class EventWatcher(QObject):
    """Shows a callback the events of some widgets. It returns True to keep one from them."""

    def __init__(self, owner: QObject, callback: Callable[[Any, Any], bool | None]) -> None:
        super().__init__(owner)
        self._callback = callback

    def watch(self, *objects: QObject) -> None:
        for watched in objects:
            watched.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        # While Python takes a closed window apart, Qt may still send events.
        return "_callback" in vars(self) and bool(self._callback(watched, event))


def keys_of(event: Any) -> QKeySequence:
    """Return a key event's key with its modifiers. Qt 5 has plain numbers for both."""
    if hasattr(event, "keyCombination"):
        return QKeySequence(event.keyCombination())
    return QKeySequence(int(event.modifiers()) | event.key())
