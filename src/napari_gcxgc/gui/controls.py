"""Small widgets that every dock uses."""

import re
from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

ACCENT = "#2f7fd6"
PROBLEM = "#e8590c"

_DEFERRED = "gcxgc-deferred"
_PRIMARY_STYLE = (
    f"QPushButton:enabled {{ background: {ACCENT}; color: white; font-weight: bold; }}"
    "QPushButton:hover:enabled { background: #4793e6; }"
)


def tip(text: str) -> str:
    """Return a tooltip that wraps, and in which text stays text."""
    return f"<p>{escape(text)}</p>" if text else ""


class Note(QLabel):
    """Wrapped plain text that takes no room while it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        self._is_problem = False
        self.say(text)

    def say(self, text: str, *, is_problem: bool = False) -> None:
        if is_problem != self._is_problem:
            self._is_problem = is_problem
            self.setStyleSheet(f"color: {PROBLEM};" if is_problem else "")
        self.setText(text)

    def setText(self, text: str | None) -> None:
        super().setText(text)
        # Showing a widget that has no parent yet would open a window.
        if not text or self.parent() is not None:
            self.setVisible(bool(text))


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setStyleSheet("font-weight: bold;")
    return label


def button(
    text: str, tooltip: str, slot: Callable[[], object], primary: bool = False
) -> QPushButton:
    """Return a button. The `primary` one of a dock stands out."""
    made = QPushButton(text)
    made.setToolTip(tip(tooltip))
    made.clicked.connect(lambda *_: slot())
    if primary:
        made.setStyleSheet(_PRIMARY_STYLE)
    return made


def check(
    text: str, tooltip: str, slot: Callable[[bool], object], checked: bool = False
) -> QCheckBox:
    made = QCheckBox(text)
    made.setToolTip(tip(tooltip))
    made.setChecked(checked)
    made.toggled.connect(lambda is_on: slot(is_on))
    return made


def choice(options: Mapping[str, Any], tooltip: str, slot: Callable[[Any], object]) -> QComboBox:
    """Return a drop-down list that calls `slot` with the value of the chosen text."""
    made = QComboBox()
    made.setToolTip(tip(tooltip))
    for text, value in options.items():
        made.addItem(text, value)
    made.currentIndexChanged.connect(lambda _: slot(made.currentData()))
    return made


def row(*widgets: QWidget | str | None) -> QWidget:
    """Return widgets side by side. Text becomes a label, and None takes up the spare room."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for widget in widgets:
        if widget is None:
            layout.addStretch(1)
        elif isinstance(widget, str):
            label = QLabel(widget)
            label.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
            layout.addWidget(label)
        else:
            layout.addWidget(widget)
    return holder


def column(*widgets: QWidget) -> QWidget:
    """Return widgets one above the other."""
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


class _Folded(QWidget):
    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self.toggle = QPushButton(f"▸  {title}")
        self.toggle.setToolTip("Show or hide this part.")
        self.toggle.setCheckable(True)
        self.toggle.setStyleSheet("text-align: left; background: transparent; padding: 2px 0;")
        self.toggle.toggled.connect(self._unfold)
        self._content = content
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.toggle)
        layout.addWidget(content)
        content.hide()

    def _unfold(self, is_open: bool) -> None:
        self.toggle.setText(("▾" if is_open else "▸") + self.toggle.text()[1:])
        self._content.setVisible(is_open)


def folded(title: str, widget: QWidget) -> QWidget:
    """Return a widget folded away under a title."""
    return _Folded(title, widget)


def ask_save_path(parent: QWidget, title: str, suggested: Path | str, filter: str) -> Path | None:
    """Ask where to save. A name without an ending gets that of the chosen file type."""
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggested), filter)
    if not name:
        return None
    endings = re.findall(r"\*(\.\w+)", f"{chosen} {filter}")
    return Path(name if not endings or Path(name).suffix.lower() in endings else name + endings[0])


def deferred(parent: QObject, slot: Callable[[], object], delay_ms: int = 0) -> QTimer:
    """Return a timer whose `start()` calls `slot` once, however often it is started before."""
    timer = QTimer(parent)
    timer.setObjectName(_DEFERRED)
    timer.setSingleShot(True)
    timer.setInterval(delay_ms)
    timer.timeout.connect(slot)
    return timer


def has_deferred_calls(window: QWidget) -> bool:
    return any(timer.isActive() for timer in window.findChildren(QTimer, _DEFERRED))


def drop_deferred_calls(window: QWidget) -> None:
    for timer in window.findChildren(QTimer, _DEFERRED):
        timer.blockSignals(True)
