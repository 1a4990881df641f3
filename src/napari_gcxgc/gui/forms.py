"""magicgui forms derived from the settings classes."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from psygnal import Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QVBoxLayout, QWidget

from napari_gcxgc.gui.controls import Note, folded, tip
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import SettingInfo, describe

_LABEL_WIDTH_PX = 150
_YES_OR_NO: list[Any] = [("yes", True), ("no", False)]


def parse_numbers(text: str, what: str) -> tuple[float, ...]:
    """Return the numbers in a list separated by spaces, commas, semicolons or plus signs."""
    return tuple(parse_number(part, what) for part in re.split(r"[\s,;+]+", text) if part)


def parse_number(text: str, what: str) -> float:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise GcxgcError(
            f"{what}: write {text} as {text.replace(',', '')} or as {text.replace(',', '.')}."
        )
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise GcxgcError(f"{what}: {text!r} is not a number.") from None


def _parsed(info: SettingInfo, text: str) -> Any:
    text = text.strip()
    if not text:
        return None if info.optional else () if info.is_list else info.default
    if info.kind is str:
        return tuple(part.strip() for part in text.split(";")) if info.is_list else text
    numbers = parse_numbers(text, info.label) if info.is_list else (parse_number(text, info.label),)
    typed = tuple(int(n) if info.kind is int and n.is_integer() else n for n in numbers)
    return typed if info.is_list else typed[0]


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], str) else ", ").join(map(_written, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


class SettingsForm(QWidget):
    """One field a setting, the advanced ones folded away. An empty field means automatic.

    Numbers are typed, not spun: thresholds span ten decades, and each value starts a detection.
    """

    changed = Signal(object)

    def __init__(self, settings_class: type, only: Collection[str] | None = None) -> None:
        super().__init__()
        self.value = settings_class()
        self.fields: dict[str, Any] = {}
        self.problem = Note()
        self._infos = {
            i.name: i for i in describe(settings_class) if only is None or i.name in only
        }
        self._labels: dict[str, QLabel] = {}
        self._is_setting = False
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        basic = [info for info in self._infos.values() if not info.advanced]
        advanced = [info for info in self._infos.values() if info.advanced]
        if basic:
            layout.addWidget(self._rows(basic))
        if advanced:
            rows = self._rows(advanced)
            # Settings that are asked for by name, and all advanced, are placed by the caller.
            layout.addWidget(rows if only and not basic else folded("Advanced", rows))
        layout.addWidget(self.problem)
        self._show(self.value)

    def set_value(self, settings: Any) -> None:
        """Show settings, without emitting `changed`."""
        if settings != self.value:
            self._show(settings)
            self.problem.say("")

    def set_shown(self, name: str, is_shown: bool) -> None:
        """Hide a setting that means nothing for the run at hand."""
        self.fields[name].native.setVisible(is_shown)
        self._labels[name].setVisible(is_shown)

    def _rows(self, infos: list[SettingInfo]) -> QWidget:
        holder = QWidget()
        layout = QFormLayout(holder)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(3)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for info in infos:
            self.fields[info.name] = field = self._field(info)
            self._labels[info.name] = label = QLabel(
                f"{info.label} ({info.unit})" if info.unit else info.label
            )
            label.setMinimumWidth(_LABEL_WIDTH_PX)
            for widget in (label, field.native):
                widget.setToolTip(tip(info.help))
            layout.addRow(label, field.native)
        return holder

    def _field(self, info: SettingInfo) -> Any:
        field: Any
        if not info.is_list and (info.choices or (info.kind is bool and info.optional)):
            choices: list[Any] = [(text, text) for text in info.choices] or _YES_OR_NO
            automatic = [("automatic", None)] if info.optional else []
            field = ComboBox(name=info.name, choices=[*automatic, *choices])
        elif info.kind is bool and not info.is_list:
            field = CheckBox(name=info.name, text="")
            field.native.setText("")
        else:
            field = LineEdit(name=info.name)
            field.native.setPlaceholderText("automatic" if info.optional else "")
            field.native.editingFinished.connect(lambda: self._take(info))
            return field
        field.changed.connect(lambda *_: self._take(info))
        return field

    def _show(self, settings: Any) -> None:
        self.value, self._is_setting = settings, True
        for name, field in self.fields.items():
            value = getattr(settings, name)
            field.value = _written(value) if isinstance(field, LineEdit) else value
        self._is_setting = False

    def _take(self, info: SettingInfo) -> None:
        field, old = self.fields[info.name], getattr(self.value, info.name)
        is_typed = isinstance(field, LineEdit)
        if self._is_setting or field.value == (_written(old) if is_typed else old):
            return
        try:
            value = _parsed(info, field.value) if is_typed else field.value
            settings = replace(self.value, **{info.name: value})
        except GcxgcError as error:
            # The field goes back, so that it never shows a value that is not in use.
            self._show(self.value)
            self.problem.say(str(error).replace(info.name, info.label, 1), is_problem=True)
            return
        self._show(settings)
        self.problem.say("")
        self.changed.emit(settings)
