"""How one region is deconvolved over several runs."""

from dataclasses import dataclass
from typing import Literal

from napari_gcxgc.model.settings.base import Settings, setting


@dataclass(frozen=True)
class JointSettings(Settings):
    """How one region is deconvolved over several runs."""

    model: Literal["mcr", "parafac2"] = setting(
        "mcr",
        "Model",
        "mcr: shared spectra, with blanks and absent compounds as constraints. "
        "parafac2: shared spectra and peak shapes that may shift.",
    )
    n_compounds: int | None = setting(
        None,
        "Compounds",
        "How many compounds the region holds. Chosen from the data if not given.",
        minimum=1,
        maximum=12,
        flag="compounds",
    )
    weighting: Literal["none", "1/x", "1/x2"] = setting(
        "none",
        "Calibration weights",
        "1/x or 1/x2 gives the low standards more say, for a range of several decades.",
        advanced=True,
    )
