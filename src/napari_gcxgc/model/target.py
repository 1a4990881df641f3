"""A target: a compound that is quantified and confirmed by its own ions."""

import math
from dataclasses import dataclass

from napari_gcxgc.model.errors import GcxgcError

_WIDEST_TOLERANCE_MZ = 1.0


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
    mz_tolerance, mz_tolerance_ppm : float, optional
        How far a recorded mass may lie from each ion, in m/z or in ppm. Without either, an ion
        is a unit mass, and must be a whole number.

    Examples
    --------
    >>> gc.Target(128, qualifiers=((127, 0.13), (102, 0.08))).tolerance_percent
    30.0
    """

    quantifier_mz: float | None = None
    qualifiers: tuple[tuple[float, float], ...] = ()
    tolerance_percent: float = 30.0
    internal_standard: str = ""
    mz_tolerance: float | None = None
    mz_tolerance_ppm: float | None = None

    def __post_init__(self) -> None:
        pairs = tuple((float(mz), float(ratio)) for mz, ratio in self.qualifiers)
        object.__setattr__(self, "qualifiers", pairs)
        if pairs and self.quantifier_mz is None:
            raise GcxgcError("Qualifier ions need a quantifier ion.")
        widths = [each for each in (self.mz_tolerance, self.mz_tolerance_ppm) if each is not None]
        if len(widths) > 1:
            raise GcxgcError("Give the mass tolerance in m/z or in ppm, not in both.")
        if widths and self.quantifier_mz is None:
            raise GcxgcError("A mass tolerance needs a quantifier ion.")
        numbers = [*self.ions, self.tolerance_percent, *widths, *(ratio for _, ratio in pairs)]
        if not all(0 < value < math.inf for value in numbers):
            raise GcxgcError("A target's ions, ratios and tolerance must be numbers above 0.")
        if any((self.tolerance_at(mz) or 0) > _WIDEST_TOLERANCE_MZ for mz in self.ions):
            raise GcxgcError(
                f"A mass tolerance is at most {_WIDEST_TOLERANCE_MZ:g} m/z. Is it meant in ppm?"
            )

    @property
    def ions(self) -> tuple[float, ...]:
        """The quantifier and the qualifiers."""
        first = () if self.quantifier_mz is None else (self.quantifier_mz,)
        return (*first, *(mz for mz, _ in self.qualifiers))

    @property
    def tolerance_text(self) -> str:
        """The mass tolerance with its unit, or nothing for unit masses."""
        if self.mz_tolerance_ppm is not None:
            return f"{self.mz_tolerance_ppm:.10g} ppm"
        return "" if self.mz_tolerance is None else f"{self.mz_tolerance:.10g} m/z"

    def tolerance_at(self, mz: float) -> float | None:
        """Return the mass tolerance of an ion in m/z, or None for a unit mass."""
        return self.mz_tolerance or (self.mz_tolerance_ppm and 1e-6 * self.mz_tolerance_ppm * mz)
