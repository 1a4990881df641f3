"""What all docks have in common."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QWidget

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import Result, plain_message
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.docks.file_bar import FileBar
from napari_gcxgc.gui.docks.session import session_for
from napari_gcxgc.gui.napari_compat import EventWatcher, holder_of
from napari_gcxgc.gui.widgets.controls import Box, Entries, Note
from napari_gcxgc.gui.widgets.forms import SettingsForm
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress

OPEN_A_RUN = (
    "Drop a GC×GC run on the window, or press Open.\n\nTo try it out: File ▸ Open Sample ▸ GCxGC."
)


class Dock(Box):
    """A panel that shows the active document.

    A subclass packs its widgets into `body`, and overrides `refresh` and, as needed, `hint` and
    `left`. It keeps no results of its own, so it can be closed and opened again at any time.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(spacing_px=0)
        self.session = session_for(napari_viewer)
        self.message = Note()
        self.placeholder = Note()
        self.placeholder.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.placeholder.native.setMargin(24)
        self.is_in_front = False
        self._is_showing = False
        self._forms: list[tuple[str, SettingsForm]] = []
        self.body = Box(spacing_px=5)
        self.body.margins = (6, 4, 6, 4)
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self.files = FileBar(self.session, self.own_exports)
        self.pack(self.files)
        self.pack(self.placeholder, self._scroll, stretch=1)
        self.pack(self.message)
        # The body is one of this container's widgets, though it lies in the scroll area.
        self.append(self.body)
        self._scroll.setWidget(self.body.native)
        self.message.native.setMargin(6)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.min_width = 300
        self._pending = deferred(self.native, self._update)
        EventWatcher(self.native, self._on_event).watch(self.native)
        self.session.docks.own(self)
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

    def own_exports(self) -> Entries:
        """Return what this dock alone can write, for the top of the Export menu."""
        return {}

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

        form.edited.connect(commit)
        self._forms.append((section, form))
        return form

    def _on_event(self, widget: QWidget, event: QEvent) -> None:
        kind = None if self.session.is_closed else event.type()
        if kind == QEvent.Type.Show and widget.parent() is None:
            self._set_in_front(True)
        elif kind == QEvent.Type.ParentChange:
            if holder := holder_of(widget):
                # A dock that goes behind another is not hidden.
                holder.visibilityChanged.connect(self._set_in_front)
                self.session.docks.adopt(holder)
            self._set_in_front(widget.parent() is not None)

    def _set_in_front(self, is_in_front: bool) -> None:
        self.is_in_front = is_in_front
        if self.native.parent() is None:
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
