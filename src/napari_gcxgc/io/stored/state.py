"""What the plugin keeps for the user between sessions."""

import json
import os
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.stored.project_file import SUFFIX, SavedProject, write_project
from napari_gcxgc.model.errors import GcxgcError


def state_folder() -> Path:
    """Return GCXGC_STATE_DIR, or else the system's place for such files."""
    return Path(os.environ.get("GCXGC_STATE_DIR") or user_state_path("napari-gcxgc", False))


def remembered_libraries() -> tuple[str, ...]:
    """Return the libraries that were last chosen and are still there."""
    paths = _read_json(state_folder() / "libraries.json").get("paths")
    listed = paths if isinstance(paths, list) else []
    return tuple(path for path in listed if isinstance(path, str) and Path(path).exists())


def remember_libraries(paths: Sequence[str]) -> None:
    """Keep a choice of libraries for the next run."""
    _remember("libraries.json", {"paths": list(paths)})


def remembered_nist_program() -> Path | None:
    """Return the program for NIST's libraries that was last chosen, if it is still there."""
    path = _read_json(state_folder() / "nist.json").get("program")
    return Path(path) if isinstance(path, str) and Path(path).is_file() else None


def remember_nist_program(path: Path) -> None:
    """Keep a choice of program. No project or method holds it, so that none can start one."""
    _remember("nist.json", {"program": str(path)})


def _remember(name: str, content: dict[str, Any]) -> None:
    with suppress(OSError, GcxgcError):  # Failing loses no work.
        state_folder().mkdir(parents=True, exist_ok=True)
        write_text(state_folder() / name, json.dumps(content))


class Autosave:
    """The place of one run's unsaved work: a project file, and a note of where it belongs."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path or state_folder() / "autosave" / f"{uuid.uuid4().hex}{SUFFIX}"
        self._note = self.path.with_suffix(".json")
        self._writing = threading.Lock()
        self._turn = 0

    @classmethod
    def existing(cls) -> list["Autosave"]:
        return [cls(path) for path in (state_folder() / "autosave").glob(f"[!.]*{SUFFIX}")]

    @property
    def run_name(self) -> str:
        return str(_read_json(self._note).get("run", "a run"))

    @property
    def project_path(self) -> Path | None:
        """Where the user last saved this work, if anywhere."""
        path = _read_json(self._note).get("project")
        return Path(str(path)) if path else None

    @property
    def written_at(self) -> datetime:
        return datetime.fromtimestamp(self.path.stat().st_mtime)

    def next_turn(self) -> int:
        """Return the number to give to `write`. Writes with earlier numbers do nothing."""
        self._turn += 1
        return self._turn

    def write(self, saved: SavedProject, project_path: Path | None, turn: int) -> None:
        with self._writing:
            if turn == self._turn:
                note = {"run": Path(saved.raw_path).name, "project": str(project_path or "")}
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_text(self._note, json.dumps(note))
                write_project(saved, self.path, compress=False)

    def clear(self) -> None:
        self.next_turn()
        with self._writing, suppress(OSError):
            # The pattern also takes the part of a write that a crash cut short.
            for path in (self.path, self._note, *self.path.parent.glob(f".{self.path.stem}.*")):
                path.unlink(missing_ok=True)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
