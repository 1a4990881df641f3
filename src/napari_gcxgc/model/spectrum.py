"""A mass spectrum, measured, deconvolved or from a library."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from napari_gcxgc.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Pairs of m/z and intensity, with a name and any further fields of its record."""

    mz: Floats
    intensity: Floats
    name: str = ""
    fields: Mapping[str, str] = field(default_factory=dict)
