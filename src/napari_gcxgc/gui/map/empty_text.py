"""napari draws an empty text for each points and shapes layer, with its slowest shader."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.layers import Points, Shapes
from qtpy.QtWidgets import QWidget
from vispy.gloo import get_current_canvas
from vispy.visuals import TextVisual


def texts_of(canvas: QWidget) -> set[TextVisual]:
    """Return the texts in a canvas's scene, or none if another canvas was drawn last."""
    drawn = get_current_canvas()
    nodes = [drawn.scene] if getattr(drawn, "native", None) is canvas else []
    for node in nodes:
        nodes.extend(node.children)
    parts = (getattr(node, "text", None) for node in nodes)
    return {part for part in parts if isinstance(part, TextVisual)}


@contextmanager
def text_only_if_visible(canvas: QWidget, layer: Any) -> Iterator[None]:
    """Add the layer within this, and its text is not drawn while `layer.text.visible` is off."""
    has_text = isinstance(layer, Points | Shapes)
    before = texts_of(canvas) if has_text else set()
    yield
    if has_text and len(added := texts_of(canvas) - before) == 1:
        (text,) = added
        text.visible = layer.text.visible
        layer.text.events.visible.connect(lambda event: setattr(text, "visible", event.value))
