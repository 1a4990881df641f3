"""What is carried from one run to others, and what came of applying it."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.group import Group, require_consistent
from napari_gcxgc.model.rule import parse_rule
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.zones import Zone

Ions = tuple[tuple[float, float], ...]
"""Pairs of m/z and intensity."""


@dataclass(frozen=True)
class NamedPeak:
    """A peak that a template looks for, with its centre on the template's map and its widths.

    Only a peak that meets its `rule` can be it.
    """

    name: str
    rt1_min: float
    rt2_s: float
    compound_class: str = ""
    cas: str = ""
    comment: str = ""
    spectrum: Ions = ()
    target: Target | None = None
    sigma1_s: float | None = None
    sigma2_s: float | None = None
    rule: str = ""

    def __post_init__(self) -> None:
        if self.rule:
            parse_rule(self.rule)


@dataclass(frozen=True)
class Landmark:
    """One of the peaks that a template is aligned by. Users know them as anchors."""

    rt1_min: float
    rt2_s: float
    height: float
    sigma1_s: float
    sigma2_s: float
    spectrum: Ions = ()


@dataclass(frozen=True)
class Template:
    """The work on one run, in a form that can be applied to other runs.

    Get one from `make_template` or `read_template`, or build one from groups.

    Attributes
    ----------
    period_s : float
        The modulation period of the run that it was drawn on, in seconds.
    groups : tuple of Group, default ()
        The shapes that are summed.
    phase_s : float, default 0
        The phase, in seconds, of the map on which its retention times were read.
    exclusions : tuple, default ()
        The exclusion zones.
    peaks : tuple, default ()
        The named peaks, each with `name`, `rt1_min`, `rt2_s`, `spectrum` and `target`.
    anchors : tuple, default ()
        The peaks that it is aligned by. Without any, it is applied where it was drawn.
    name : str, default "the template"
        The name of its file, for messages.

    Examples
    --------
    >>> early = gc.Group("early", gc.Region.rectangle((6, 10), (0.7, 1.5)))
    >>> len(gc.Template(period_s=4.0, groups=(early,)).groups)
    1
    """

    period_s: float
    groups: tuple[Group, ...] = ()
    phase_s: float = 0.0
    exclusions: tuple[Zone, ...] = ()
    peaks: tuple[NamedPeak, ...] = ()
    anchors: tuple[Landmark, ...] = ()
    name: str = "the template"

    def __post_init__(self) -> None:
        if not (0 < self.period_s < math.inf and math.isfinite(self.phase_s)):
            raise GcxgcError("The period must be a number above 0, and the phase a number.")
        groups = (replace(g, region=g.region.at_phase(self.phase_s)) for g in self.groups)
        object.__setattr__(self, "groups", tuple(groups))
        require_consistent(self.groups)
        names = [peak.name for peak in self.peaks]
        for peak in self.peaks:
            standard = peak.target.internal_standard if peak.target else ""
            if peak.target and names.count(peak.name) > 1:
                raise GcxgcError(f"The target {peak.name!r} shares its name with another peak.")
            if standard and names.count(standard) != 1:
                raise GcxgcError(
                    f"The internal standard of {peak.name!r} is {standard!r}, and "
                    f"{names.count(standard)} peaks have that name."
                )


class Aligned(StrEnum):
    """How a template came to lie where it does. Files store the values."""

    YES = "aligned"
    BY_HAND = "placed by hand"
    DOUBTFUL = "doubtful"
    FAILED = "failed"
    NOT_TRIED = "not tried"

    @property
    def warning(self) -> str:
        """What the user must be told of it, if anything."""
        return {
            Aligned.DOUBTFUL: "The template could not be aligned peak for peak, only by the "
            "run's overall pattern. Check its outlines.",
            Aligned.FAILED: "The template could not be aligned, so it lies where it was drawn.",
        }.get(self, "")


class Found(StrEnum):
    """What came of looking for a named peak. Files store the values."""

    YES = "found"
    NO = "not found"
    OTHER_SPECTRUM = "not found: another spectrum"
    AMBIGUOUS = "not found: ambiguous"
    NOT_ALIGNED = "not found: no sure alignment"
    NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Missing:
    """A name that has no peak in a run: where it was expected, or where its ions were found."""

    peak: NamedPeak
    cause: Found


@dataclass(frozen=True)
class Applied:
    """What a project remembers of the template that was applied to it."""

    template: str
    aligned: Aligned
    missing: tuple[Missing, ...] = ()


@dataclass(frozen=True, eq=False)
class Blank:
    """A blank run's signal above its floor, on an even grid, and the ions that it is the sum of."""

    name: str
    start_s: float
    interval_s: float
    signal: Floats
    ions: tuple[float, ...] = ()
