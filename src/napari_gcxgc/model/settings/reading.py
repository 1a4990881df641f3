"""What a file cannot tell about itself."""

from dataclasses import dataclass

from napari_gcxgc.model.settings.base import Settings


@dataclass(frozen=True)
class ReadSettings(Settings):
    """What a file cannot tell about itself."""
