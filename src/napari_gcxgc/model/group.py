"""A group: a named shape on the map, whose signal is summed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.response import fid_response_factor, is_series
from napari_gcxgc.model.rule import parse_rule

UNGROUPED = "(in no group)"


@dataclass(frozen=True)
class Group:
    """A named shape on the map. Shapes that share a name make one group.

    Attributes
    ----------
    name : str
        The name in tables.
    region : Region
        The shape.
    compound_class : str, default ""
        Its column in the class × carbon-number table.
    carbon_number : int, optional
        Its row in that table.
    response_factor : float, optional
        The mass behind one unit of signal, relative to n-heptane. It wins over the formula.
    formula : str, default ""
        A formula such as "C7H8" or "CnH2n-6", from which the FID factor follows.
    ecn_correction : float, optional
        What functional groups add to the formula's effective carbon number.
    rule : str, default ""
        A condition as for `match_rule`. The group is then the peaks inside that meet it.

    Examples
    --------
    >>> region = gc.Region.rectangle((6.5, 7.5), (2.0, 2.8))
    >>> round(gc.Group("C7", region, "aromatics", 7, formula="CnH2n-6").factor, 3)
    0.92
    """

    name: str
    region: Region
    compound_class: str = ""
    carbon_number: int | None = None
    response_factor: float | None = None
    formula: str = ""
    ecn_correction: float | None = None
    rule: str = ""

    def __post_init__(self) -> None:
        if self.rule:
            parse_rule(self.rule)
        if self.carbon_number is not None and not 1 <= self.carbon_number <= 200:
            raise GcxgcError(f"The carbon number of {self.name!r} must be from 1 to 200.")
        if self.factor is not None and not 0 < self.factor < math.inf:
            raise GcxgcError(f"The response factor of {self.name!r} must be a number above 0.")

    @property
    def factor(self) -> float | None:
        """The response factor in force. A series has none until it gets a carbon number."""
        if self.response_factor is not None or not self.formula:
            return self.response_factor
        if self.carbon_number is None and is_series(self.formula):
            return None
        return fid_response_factor(self.formula, self.carbon_number, self.ecn_correction)


def require_consistent(groups: Iterable[Group]) -> None:
    """Raise an error if shapes of one name differ in anything but their outline."""
    firsts: dict[str, Group] = {}
    for group in groups:
        if group.name == UNGROUPED:
            raise GcxgcError(f"No group can be called {UNGROUPED!r}.")
        if replace(firsts.setdefault(group.name, group), region=group.region) != group:
            raise GcxgcError(
                f"The shapes of {group.name!r} differ in class, carbon number, formula, factor "
                "or rule."
            )
