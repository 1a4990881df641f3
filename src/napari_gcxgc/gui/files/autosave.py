"""Keeps work from being lost: saving, autosave, recovery, and asking before closing."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qtpy.QtCore import QLockFile, Qt
from qtpy.QtWidgets import QAbstractButton

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.app.jobs import plain_message, wait_for
from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.app.session import Session
from napari_gcxgc.gui.files.opening import load_project
from napari_gcxgc.gui.widgets import dialogs
from napari_gcxgc.io.stored.fingerprint import fingerprint
from napari_gcxgc.io.stored.project_file import SUFFIX, SavedProject, write_project
from napari_gcxgc.io.stored.state import Autosave
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.project import Project

AUTOSAVE_AFTER_MS = 3000
SAVE, DISCARD, CANCEL = "Save", "Discard", "Cancel"
RECOVER, LATER = "Recover", "Ask me later"


def save_document(
    document: Document, path: Path, kept: "_Kept | None" = None, parent: object = None
) -> None:
    """Write a document's project and mark it saved, or raise."""
    project, snapshot = document.project, _snapshot(document, kept or _Kept(Autosave()))
    wait_for(f"Saving {path.name}", lambda _: write_project(snapshot(), path), parent)
    document.mark_saved(path.absolute(), project)


@dataclass(eq=False)
class _Kept:
    """A document's autosave. The lock tells other windows that it is no leftover of a crash."""

    autosave: Autosave
    lock: QLockFile | None = None
    fingerprint: str = ""
    written: tuple[int, ...] = ()
    held: object = None
    discarded: Project | None = None

    def claim(self) -> bool:
        if self.lock is None:
            with suppress(OSError):
                self.autosave.path.parent.mkdir(parents=True, exist_ok=True)
            lock = QLockFile(str(self.autosave.path.with_suffix(".lock")))
            lock.setStaleLockTime(0)
            self.lock = lock if lock.tryLock(0) else None
        return self.lock is not None

    def release(self) -> None:
        if self.lock is not None:
            self.lock.unlock()
            self.lock = None

    def clear(self) -> None:
        if self.written:
            self.written, self.held = (), None
            self.autosave.clear()


def _snapshot(document: Document, kept: _Kept) -> Callable[[], SavedProject]:
    """Take the document's state now, for a worker to write."""
    raw = document.run.path
    if raw is None:
        raise GcxgcError("A project needs a run that was read from a file.")
    period_s = None if document.chrom is None else document.chrom.period_s
    content = (period_s, document.project, document.detected)
    return lambda: SavedProject(str(raw), _fingerprint(raw, kept), *content)


def _fingerprint(raw: Path, kept: _Kept, progress: Progress | None = None) -> str:
    # Work is saved even if the raw file has gone; opening it then asks about the file.
    with suppress(GcxgcError):
        kept.fingerprint = kept.fingerprint or fingerprint(raw)
    return kept.fingerprint


class Autosaver:
    """Watches all documents of one window."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.kept: dict[Document, _Kept] = {}
        self._has_complained = False
        self._timer = deferred(session.window, self.autosave, AUTOSAVE_AFTER_MS)
        self._timer.setObjectName("gcxgc-autosave")
        session.close_guards.append(self._may_close)
        session.opened.connect(self._watch)
        session.closed.connect(self._leave)
        session.changed.connect(self._on_change)
        session.ended.connect(self._end)
        deferred(session.window, self.offer_recovery).start()

    def save(self, document: Document, *, ask_where: bool = False) -> bool:
        """Save a project, asking for its name the first time. Tell whether it was saved."""
        session, path = self._session, document.project_path
        if path is None or ask_where:
            suggested = dialogs.suggested_path(document, SUFFIX)
            kinds = f"GC×GC project (*{SUFFIX})"
            path = dialogs.ask_save_path(session.window, "Save the project", suggested, kinds)
        if path is None:
            return False
        try:
            save_document(document, path, self.kept.get(document), session.window)
        except Cancelled:
            return False
        except GcxgcError as error:
            session.complain(f"{error} The project is not saved.")
            return False
        session.say(f"Saved {path.name}.")
        return True

    def autosave(self) -> None:
        """Write, in the background, the work that is neither saved nor autosaved."""
        for document, kept in self.kept.items():
            if (write := self._autosaving(document, kept)) is not None:
                failed = partial(self._on_failure, kept)
                self._session.jobs.start(
                    "Autosave", write, lambda _: None, failed=failed, key=kept, quiet=True
                )

    def offer_recovery(self) -> None:
        """Ask about the newest work that no open window holds, and then about the next."""
        leftovers = [kept for kept in map(_Kept, Autosave.existing()) if kept.claim()]
        self._offer(sorted(leftovers, key=lambda kept: kept.autosave.written_at))

    def _offer(self, leftovers: list[_Kept]) -> None:
        if not leftovers or self._session.is_closed:
            return
        kept = leftovers.pop()
        when = f"{kept.autosave.written_at:%Y-%m-%d %H:%M}"
        text = f"There is unsaved work on {kept.autosave.run_name}, from {when}."
        box = dialogs.question(self._session.window, text, (RECOVER, DISCARD, LATER))

        def answered(button: QAbstractButton) -> None:
            box.hide()
            if button.text() == DISCARD:
                kept.autosave.clear()
            if not (button.text() == RECOVER and self._recover(kept)):
                kept.release()
            if button.text() != LATER:
                self._offer(leftovers)
            while leftovers and button.text() == LATER:
                leftovers.pop().release()

        box.buttonClicked.connect(answered)
        box.setWindowModality(Qt.WindowModality.NonModal)
        box.show()

    def _recover(self, kept: _Kept) -> bool:
        try:
            document = load_project(kept.autosave.path, self._session.window)
        except Cancelled:
            return False
        except GcxgcError as error:
            self._session.complain(plain_message(error))
            return False
        document.mark_saved(project=replace(document.project))
        document.project_path = kept.autosave.project_path
        kept.written = (0,)
        self.kept[document] = kept
        self._session.add(document)
        return True

    def _watch(self, document: Document) -> None:
        if document.run.path is not None:
            kept = self.kept.setdefault(document, _Kept(Autosave()))
            # Now, so that it is of the file that was read, whatever happens to it later.
            work = partial(_fingerprint, document.run.path, kept)
            self._session.jobs.start("Fingerprint", work, lambda _: None, key=work, quiet=True)

    def _on_change(self) -> None:
        for document, kept in self.kept.items():
            if not document.is_dirty:
                kept.clear()
            elif not self._timer.isActive():
                self._timer.start()

    def _autosaving(
        self, document: Document, kept: _Kept, *, always: bool = False
    ) -> Callable[[object], None] | None:
        state = (document.project, document.detected)
        if not document.is_dirty or (tuple(map(id, state)) == kept.written and not always):
            return None
        # Holding the state keeps its ids from being used again.
        kept.written, kept.held = tuple(map(id, state)), state
        kept.claim()
        snapshot, path = _snapshot(document, kept), document.project_path
        turn = kept.autosave.next_turn()
        return lambda _: kept.autosave.write(snapshot(), path, turn)

    def _on_failure(self, kept: _Kept, error: BaseException) -> None:
        kept.written = (0,)
        if not self._has_complained:
            self._has_complained = True
            self._session.complain(f"Autosave failed, so save often. {plain_message(error)}")

    def _may_close(self, documents: Sequence[Document]) -> bool:
        for document in documents:
            if document.is_dirty and document in self.kept:
                text = f"Save your work on {document.name} before closing it?"
                answer = dialogs.ask(self._session.window, text, (SAVE, DISCARD, CANCEL))
                if answer == CANCEL or (answer == SAVE and not self.save(document)):
                    return False
                self.kept[document].discarded = document.project if answer == DISCARD else None
        return True

    def _leave(self, document: Document) -> None:
        """Keep the work for recovery, unless the user has saved or discarded it."""
        if (kept := self.kept.pop(document, None)) is None:
            return
        write = self._autosaving(document, kept, always=True)
        if write is None or kept.discarded is document.project:
            kept.clear()
        else:
            with suppress(GcxgcError, OSError):
                write(None)
        kept.release()

    def _end(self) -> None:
        for document in list(self.kept):
            self._leave(document)
