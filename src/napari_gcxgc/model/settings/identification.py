"""How spectra are searched in libraries."""

from dataclasses import dataclass

from napari_gcxgc.model.settings.base import Settings


@dataclass(frozen=True)
class LibrarySettings(Settings):
    """How spectra are searched in libraries."""
