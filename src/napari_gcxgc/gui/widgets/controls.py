"""The magicgui widgets that docks are made of, with this plugin's looks and habits."""

from collections.abc import Callable, Iterable, Mapping
from html import escape
from itertools import chain
from typing import Any, TypeAlias

from magicgui.widgets import CheckBox, ComboBox, Container, Label, LineEdit, PushButton, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QFormLayout, QMenu, QSizePolicy, QTabWidget, QWidget

ACCENT = "#2f7fd6"
PROBLEM = "#e8590c"

_PRIMARY_STYLE = (
    f"QPushButton:enabled {{ background: {ACCENT}; color: white; font-weight: bold; }}"
    "QPushButton:hover:enabled { background: #4793e6; }"
)
_Policy = QSizePolicy.Policy

Entries: TypeAlias = Mapping[str, Callable[[], object] | None]
"""The texts of a menu, each with its slot, or with None while it cannot be chosen."""


def tip(text: str) -> str:
    """Return a tooltip that wraps, and in which text stays text."""
    return f"<p>{escape(text)}</p>" if text else ""


def native(widget: Widget | QWidget) -> Any:
    """Return the Qt widget behind a magicgui widget. Tables and plots are Qt widgets already."""
    return widget.native if isinstance(widget, Widget) else widget


def set_visible(is_visible: bool, *widgets: Widget | QWidget) -> None:
    for widget in widgets:
        native(widget).setVisible(is_visible)


class Box(Container):
    """A container without labels or margins that also takes tables and plots."""

    def __init__(self, layout: str = "vertical", spacing_px: int = 4, top_px: int = 0) -> None:
        super().__init__(layout=layout, labels=False)
        self.margins = (0, top_px, 0, 0)
        self.native.layout().setSpacing(spacing_px)

    def pack(self, *items: Widget | QWidget | str | None, stretch: int = 0) -> None:
        """Append widgets, each with a share of the spare room. Text is a label, None a gap."""
        layout = self.native.layout()
        for item in items:
            if item is None:
                layout.addStretch(max(stretch, 1))
                continue
            widget = label(item) if isinstance(item, str) else item
            if isinstance(widget, Widget):
                self.append(widget)
            # magicgui does not count Qt widgets and gaps, so this also moves its own to the end.
            layout.addWidget(native(widget), stretch)

    def reset_choices(self, *_: Any) -> None:
        """napari asks for this at each change of its layers, which none of our choices list."""


def row(*items: Widget | QWidget | str | None, grow: Widget | None = None) -> Box:
    """Return widgets side by side. The one named by `grow` takes the spare room."""
    box = Box("horizontal", 6)
    for item in items:
        box.pack(item, stretch=int(item is grow))
    return box


def column(*items: Widget | QWidget | str | None) -> Box:
    """Return widgets one above the other."""
    box = Box()
    box.pack(*items)
    return box


def aligned(*lines: tuple[Label | str, Widget]) -> Box:
    """Return widgets one above the other, each beside its title."""
    box, form = Box(), QFormLayout()
    form.setVerticalSpacing(3)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    titled = [(label(title) if isinstance(title, str) else title, field) for title, field in lines]
    box.pack(*chain(*titled))
    box.native.layout().addLayout(form)
    for title, field in titled:
        form.addRow(title.native, field.native)
    return box


def label(text: str, *, is_bold: bool = False) -> Label:
    """Return one line of plain text."""
    made = Label(value=text)
    made.native.setTextFormat(Qt.TextFormat.PlainText)
    if is_bold:
        made.native.setStyleSheet("font-weight: bold;")
    return made


class Note(Label):
    """Wrapped plain text that takes no room while it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.native.setSizePolicy(_Policy.Preferred, _Policy.Preferred)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setWordWrap(True)
        self.native.setMinimumWidth(1)
        self._is_problem = False
        self.say(text)

    def say(self, text: str, *, is_problem: bool = False) -> None:
        if is_problem != self._is_problem:
            self._is_problem = is_problem
            self.native.setStyleSheet(f"color: {PROBLEM};" if is_problem else "")
        self.value = text
        # Showing a widget that has no parent yet would open a window.
        if not text or self.native.parent() is not None:
            self.visible = bool(text)


def button(
    text: str, tooltip: str, slot: Callable[[], object], primary: bool = False
) -> PushButton:
    """Return a button. The `primary` one of a dock stands out."""
    made = PushButton(text=text, tooltip=tip(tooltip))
    made.clicked.connect(lambda: slot())
    set_primary(made, primary)
    return made


def set_primary(widget: PushButton, is_primary: bool) -> None:
    if is_primary != bool(widget.native.styleSheet()):
        widget.native.setStyleSheet(_PRIMARY_STYLE * is_primary)


def fill_menu(menu: QMenu, entries: Entries) -> None:
    menu.clear()
    for text, slot in entries.items():
        action = menu.addAction(text)
        action.setEnabled(slot is not None)
        action.triggered.connect(lambda *_, slot=slot: slot())


def menu_button(text: str, tooltip: str, entries: Callable[[], Entries]) -> PushButton:
    """Return a button with a menu, which asks for its entries each time that it opens."""
    made = PushButton(text=text, tooltip=tip(tooltip))
    made.native.setMenu(menu := QMenu(made.native))
    menu.aboutToShow.connect(lambda: fill_menu(menu, entries()))
    return made


def check(
    text: str, tooltip: str, slot: Callable[[bool], object], checked: bool = False
) -> CheckBox:
    made = CheckBox(text=text, value=checked, tooltip=tip(tooltip))
    made.changed.connect(lambda is_on: slot(is_on))
    return made


def entry(tooltip: str, slot: Callable[[], object] | None = None, hint: str = "") -> LineEdit:
    """Return a line to type in. `slot` is called when typing ends; `hint` shows while empty."""
    made = LineEdit(tooltip=tip(tooltip))
    made.native.setPlaceholderText(hint)
    if slot is not None:
        made.native.editingFinished.connect(slot)
    return made


def set_quietly(widget: Any, value: Any) -> None:
    """Show a value without calling the widget's slot."""
    with widget.changed.blocked():
        widget.value = value


class Choice(ComboBox):
    """A drop-down list that calls `slot` with the value of the chosen text."""

    def __init__(
        self, options: Mapping[str, Any], tooltip: str, slot: Callable[[Any], object] | None = None
    ) -> None:
        super().__init__(tooltip=tip(tooltip))
        self._offered: list[tuple[str, Any]] = []
        self.offer(options.items())
        if slot is not None:
            self.changed.connect(lambda value: slot(value))

    def offer(self, options: Iterable[tuple[str, Any]], value: Any = None) -> None:
        """Replace the texts and their values, and show one, without calling the slot."""
        distinct: dict[str, Any] = {}
        for number, (text, option) in enumerate(options, 1):
            # magicgui takes equal texts for one choice.
            distinct[f"{text} ({number})" if text in distinct else text] = option
        with self.changed.blocked():
            if list(distinct.items()) != self._offered:
                self._offered = list(distinct.items())
                self.choices = []
                self.choices = self._offered
            if value in distinct.values():
                self.value = value

    def reset_choices(self, *_: Any) -> None:
        """magicgui would go back to the first choices whenever the widget gets a new parent."""


class Folded(Box):
    """Widgets folded away under a title."""

    def __init__(self, title: str, *widgets: Widget | QWidget) -> None:
        super().__init__(spacing_px=2)
        self._title, self._content = title, column(*widgets)
        self.toggle = button("", "Show or hide this part.", lambda: self.unfold(not self.is_open))
        self.toggle.native.setStyleSheet("text-align: left; background: none; padding: 2px 0;")
        self.pack(self.toggle, self._content)
        self.unfold(False)

    def unfold(self, is_open: bool = True) -> None:
        self.is_open = self._content.visible = is_open
        self.toggle.text = f"{'▾' if is_open else '▸'}  {self._title}"


class Tabs(QTabWidget):
    """Pages under a row of titles, which magicgui lacks. Only the front page asks for room."""

    def __init__(self, *pages: tuple[Widget | QWidget, str, str]) -> None:
        """Take each page with its title and tooltip."""
        super().__init__()
        self.pages = [page for page, _, _ in pages]
        self.setDocumentMode(True)
        self.tabBar().setDrawBase(False)
        for page, title, tooltip in pages:
            self.setTabToolTip(self.addTab(native(page), title), tip(tooltip))
        self.currentChanged.connect(self._fit)
        self._fit()

    @property
    def current(self) -> Any:
        return self.pages[self.currentIndex()]

    @current.setter
    def current(self, page: Widget | QWidget) -> None:
        self.setCurrentWidget(native(page))

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()

    def hasHeightForWidth(self) -> bool:
        """Or the dock would scroll rather than let a page be lower than it likes."""
        return False

    def _fit(self, *_: object) -> None:
        for page in self.pages:
            policy = _Policy.Preferred if page is self.current else _Policy.Ignored
            native(page).setSizePolicy(policy, policy)
