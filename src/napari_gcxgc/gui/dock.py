"""What all docks have in common."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QDockWidget, QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from napari_gcxgc.gui.controls import Note, deferred
from napari_gcxgc.gui.document import Document
from napari_gcxgc.gui.forms import SettingsForm
from napari_gcxgc.gui.session import session_for
from napari_gcxgc.gui.workers import Result, plain_message
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress

OPEN_A_RUN = (
    "Drop a GC×GC run on the window, or use File ▸ Open File(s).\n\n"
    "To try it out: File ▸ Open Sample ▸ GCxGC."
)


class Dock(QWidget):
    """A panel that shows the active document.

    A subclass fills `body`, and overrides `refresh` and, as needed, `hint` and `left`. It keeps
    no results of its own, so it can be closed and opened again at any time.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.session = session_for(napari_viewer)
        self.message = Note()
        self.placeholder = Note()
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.placeholder.setMargin(24)
        self.is_in_front = False
        self._is_showing = False
        self._forms: list[tuple[str, SettingsForm]] = []
        content = QWidget()
        self.body = QVBoxLayout(content)
        self.body.setContentsMargins(6, 4, 6, 4)
        self.body.setSpacing(5)
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.placeholder, 1)
        layout.addWidget(self._scroll, 1)
        layout.addWidget(self.message)
        self.message.setMargin(6)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(300)
        self._pending = deferred(self, self._update)
        self.session.changed.connect(self.refresh_soon)
        self.session.activated.connect(self._forget_message)
        self.refresh_soon()

    @property
    def document(self) -> Document | None:
        return self.session.active

    def hint(self) -> str:
        """Return what the user must do first, or nothing if the dock can be used."""
        if self.document is None:
            return OPEN_A_RUN
        if self.document.chrom is None:
            return "This run is not folded. Give its modulation period in the Fold tab."
        return ""

    def refresh(self) -> None:
        """Show the document. Called after any change, while in front and without a hint."""

    def left(self) -> None:
        """Take from the map what belongs to this dock alone."""

    def refresh_soon(self) -> None:
        self._pending.start()

    def say(self, text: str) -> None:
        self.message.say(text)

    def complain(self, text: str) -> None:
        self.message.say(text, is_problem=True)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Show a refusal in the dock instead of raising it."""
        self.say("")
        try:
            yield
        except (GcxgcError, OSError) as error:
            self.complain(plain_message(error))

    def run(
        self,
        title: str,
        work: Callable[[Progress], Result],
        done: Callable[[Result], object],
        *,
        is_long: bool = False,
        **options: Any,
    ) -> None:
        """Start a job. Its result is dropped if the run is closed or gets another period.

        A job that `is_long` is then stopped at once.
        """
        document, session = self.document, self.session
        period_s = _period_s(document)
        cancelled = options.pop("cancelled", self.refresh_soon)

        def is_wanted() -> bool:
            is_open = document in session.documents
            return document is None or (is_open and _period_s(document) == period_s)

        def watched(progress: Progress) -> Result:
            def report(fraction: float, step: str) -> None:
                if not is_wanted():
                    raise Cancelled
                progress(fraction, step)

            return work(report if is_long else progress)

        def give_up() -> None:
            if not (is_wanted() or options.get("quiet")):
                session.say(f"{title}: dropped, as the run was closed or its period changed.")
            cancelled()

        def finish(result: Result) -> None:
            if is_wanted():
                done(result)
            elif not options.get("quiet"):
                give_up()

        if not options.get("quiet"):
            self.say("")
        options.setdefault("failed", lambda error: self.complain(plain_message(error)))
        session.jobs.start(title, watched, finish, cancelled=give_up, **options)

    def method_form(self, section: str, only: Collection[str] | None = None) -> SettingsForm:
        """Return a form that shows and changes one section of the document's method."""
        form = SettingsForm(type(getattr(Method(), section)), only)

        def commit(settings: Any) -> None:
            if self.document is not None:
                with self.guarded():
                    self.document.change_method("Change a setting", **{section: settings})
                self._show_method()

        form.changed.connect(commit)
        self._forms.append((section, form))
        return form

    def sizeHint(self) -> QSize:
        return QSize(400, 500)

    def event(self, event: QEvent) -> bool:
        is_live = "_pending" in vars(self) and not self.session.is_closed
        if is_live and event.type() == QEvent.Type.Show and self.parent() is None:
            self._set_in_front(True)
        elif is_live and event.type() == QEvent.Type.ParentChange:
            holder = self.parent()
            if isinstance(holder, QDockWidget):
                holder.visibilityChanged.connect(self._set_in_front)
                self.session.docks.adopt(holder)
            self._set_in_front(holder is not None)
        return super().event(event)

    def _set_in_front(self, is_in_front: bool) -> None:
        self.is_in_front = is_in_front
        if self.parent() is None:
            self._update()
        else:
            self.refresh_soon()

    def _forget_message(self) -> None:
        self.say("")

    def _show_method(self) -> None:
        if self.document is not None:
            for section, form in self._forms:
                form.set_value(getattr(self.document.method, section))

    def _update(self) -> None:
        if self.session.is_closed:
            return
        hint = self.hint()
        self.placeholder.say(hint)
        self._scroll.setVisible(not hint)
        was_showing, self._is_showing = self._is_showing, self.is_in_front and not hint
        if self._is_showing:
            self._show_method()
            self.refresh()
        elif was_showing:
            self.left()


def _period_s(document: Document | None) -> float | None:
    return document.chrom.period_s if document and document.chrom else None
