"""How a region is deconvolved."""

from dataclasses import dataclass

from napari_gcxgc.model.settings.base import Settings


@dataclass(frozen=True)
class McrSettings(Settings):
    """How a region is deconvolved."""
