"""A target: a compound that is quantified and confirmed by its own ions."""

import math
from dataclasses import dataclass

from napari_gcxgc.model.errors import GcxgcError


@dataclass(frozen=True)
class Target:
    """How a named peak is quantified and confirmed.

    Attributes
    ----------
    quantifier_mz : float, optional
        The ion that is integrated. None takes the peak's volume, as for an FID.
    qualifiers : tuple of (float, float), default ()
        Further ions, each as its m/z and its expected ratio to the quantifier.
    tolerance_percent : float, default 30
        How far a ratio may lie from the expected one, in percent of the expected one.
    internal_standard : str, default ""
        The name of the peak whose volume this one's is divided by.

    Examples
    --------
    >>> gc.Target(128, qualifiers=((127, 0.13), (102, 0.08))).tolerance_percent
    30.0
    """

    quantifier_mz: float | None = None
    qualifiers: tuple[tuple[float, float], ...] = ()
    tolerance_percent: float = 30.0
    internal_standard: str = ""

    def __post_init__(self) -> None:
        pairs = tuple((float(mz), float(ratio)) for mz, ratio in self.qualifiers)
        object.__setattr__(self, "qualifiers", pairs)
        if pairs and self.quantifier_mz is None:
            raise GcxgcError("Qualifier ions need a quantifier ion.")
        ions = [] if self.quantifier_mz is None else [self.quantifier_mz]
        numbers = [*ions, self.tolerance_percent, *(value for pair in pairs for value in pair)]
        if not all(0 < value < math.inf for value in numbers):
            raise GcxgcError("A target's ions, ratios and tolerance must be numbers above 0.")
