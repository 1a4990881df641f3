"""How runs are aligned and their peaks grouped."""

from dataclasses import dataclass

from napari_gcxgc.model.settings.base import Settings


@dataclass(frozen=True)
class StudySettings(Settings):
    """How runs are aligned and their peaks grouped."""
