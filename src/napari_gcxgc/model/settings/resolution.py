"""Settings for vicinity and resolution."""

from dataclasses import dataclass

from napari_gcxgc.model.settings.base import Settings, setting

DOUBTFUL_BELOW_V = 0.85
"""Below this valley-to-peak ratio, Peters et al. saw quantification errors over 10 %."""

RESOLVED_ABOVE_V = 0.97
"""Above this valley-to-peak ratio, Rs says no more than "at least 1.5"."""


@dataclass(frozen=True)
class ResolutionSettings(Settings):
    """Which peaks count as neighbours, and how their figures are combined."""

    reach: float = setting(
        3.0,
        "Reach",
        "Peaks further apart than this are not neighbours. A width is 4 σ, the mean of the two "
        "peaks. 0 sets no limit, which is slow for many peaks.",
        unit="peak widths",
        minimum=0.0,
    )
    resolved_above: float = setting(
        RESOLVED_ABOVE_V,
        "Resolved above",
        "In a product, V values above this count as 1, so that many well-resolved neighbours do "
        "not lower it.",
        unit="V",
        minimum=0.0,
        maximum=1.0,
        advanced=True,
    )
