"""Asking for the facts that a file lacks."""

from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QVBoxLayout,
    QWidget,
)

from napari_gcxgc.gui.controls import Note, tip
from napari_gcxgc.gui.forms import parse_number
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import SettingInfo, describe
from napari_gcxgc.model.settings.reading import MissingSettings, ReadSettings

_WIDTH_PX = 400
_WORDS = {
    "time_unit": {"s": "seconds", "min": "minutes", "ms": "milliseconds"},
    "decimal_mark": {"point": "point (1,234.5)", "comma": "comma (1.234,5)"},
}


class ReadDialog(QDialog):
    """One field for each missing fact. None is filled in, so none is accepted by mistake."""

    def __init__(
        self, error: MissingSettings, settings: ReadSettings, parent: QWidget | None = None
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Open a run")
        self.setMinimumWidth(_WIDTH_PX)
        self.settings = settings
        described = {info.name: info for info in describe(ReadSettings)}
        self._infos = [described[name] for name in error.missing]
        self.fields: dict[str, QComboBox | QLineEdit] = {}
        self.question, self.problem = Note(f"{error.file_name} {error.reason}."), Note()
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Open | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.open_button = buttons.button(kinds.Open)
        self.open_button.setEnabled(False)

        form = QFormLayout()
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for info in self._infos:
            field = self._field(info, error.choices.get(info.name, info.choices))
            field.setToolTip(tip(info.help))
            self.fields[info.name] = field
            form.addRow(f"{info.label} ({info.unit})" if info.unit else info.label, field)
        layout = QVBoxLayout(self)
        layout.addWidget(self.question)
        layout.addLayout(form)
        layout.addWidget(self.problem)
        layout.addWidget(buttons)

    def accept(self) -> None:
        """Take the answers, or stay open and say which cannot be."""
        answered = self.settings
        for info in self._infos:
            text = self._answer(info.name)
            try:
                value: Any = text if info.kind is str else parse_number(text, info.label)
                answered = replace(answered, **{info.name: value})
            except GcxgcError as error:
                self.problem.say(str(error).replace(info.name, info.label, 1), is_problem=True)
                self.fields[info.name].setFocus()
                return
        self.settings = answered
        super().accept()

    def _field(self, info: SettingInfo, choices: tuple[str, ...]) -> QComboBox | QLineEdit:
        if not choices:
            line = QLineEdit()
            if info.name == "start_s":
                line.setPlaceholderText("type 0 if it starts at the injection")
            line.textChanged.connect(self._allow_opening)
            return line
        box = QComboBox()
        box.addItem("choose…", "")
        for choice in choices:
            box.addItem(_WORDS.get(info.name, {}).get(choice, choice[:60]), choice)
        box.currentIndexChanged.connect(self._allow_opening)
        return box

    def _answer(self, name: str) -> str:
        field = self.fields[name]
        return str(field.currentData() if isinstance(field, QComboBox) else field.text().strip())

    def _allow_opening(self, *_: object) -> None:
        self.open_button.setEnabled(all(self._answer(name) for name in self.fields))


def ask_read_settings(
    error: MissingSettings, settings: ReadSettings, parent: QWidget | None = None
) -> ReadSettings | None:
    """Return the settings with the user's answers, or None if they cancelled."""
    dialog = ReadDialog(error, settings, parent)
    try:
        return dialog.settings if dialog.exec() else None
    finally:
        dialog.deleteLater()
