"""Questions to the user."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_gcxgc.gui.document import Document
from napari_gcxgc.io.samples import sample_path


def question(parent: QWidget | None, text: str, answers: Sequence[str]) -> QMessageBox:
    """Return a box of plain text. The first answer is the default; Esc gives the last."""
    box = QMessageBox(parent)
    box.setWindowTitle("GC×GC")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.ActionRole) for answer in answers]
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])
    return box


def ask(parent: QWidget | None, text: str, answers: Sequence[str]) -> str:
    """Wait for one of the answers."""
    box = question(parent, text, answers)
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    return answers[-1] if clicked is None else str(clicked.text())


def ask_open_path(parent: QWidget | None, title: str, folder: Path, filter: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(folder), f"{filter};;All files (*)")
    return Path(name) if name else None


def suggested_path(document: Document | None, ending: str = "") -> Path:
    """Return a name beside the project, or else beside the run. Without an ending, the folder."""
    known = (document.project_path or document.run.path) if document else None
    known = known or Path.home() / "run"
    if known.parent == sample_path().parent:
        # The samples lie inside the installed package, where nobody would find their work again.
        known = Path.home() / known.name
    return known.with_name(known.stem + ending) if ending else known.parent
