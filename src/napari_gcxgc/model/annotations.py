"""What a user knows about peaks: names, a retention-index ladder, another table."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from napari_gcxgc.model.edits import Anchor
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.target import Target

TEXT_FIELDS = ("name", "compound_class", "cas", "comment")
MATCH_FIELDS = ("match", "reverse_match", "nist_match", "nist_reverse_match", "lead")
# An overlooked standard doubles an interval; a ramp changes it by about a tenth for each carbon.
_OUT_OF_LINE, _STEADY = 1.55, 1.2
_FAME_NOTE = (
    "The standards are methyl esters, so indices are on the FAME scale: 100 × the carbon number "
    "of the acid. They are not weighed against a library's indices, which rest on alkanes."
)


@dataclass(frozen=True)
class Annotation:
    """The words on one peak. The matches, 0 to 999, are set where a library gave the name.

    `rule` is the condition under which a template gives this name.
    """

    anchor: Anchor
    name: str = ""
    compound_class: str = ""
    cas: str = ""
    comment: str = ""
    match: int | None = None
    reverse_match: int | None = None
    target: Target | None = None
    nist_match: int | None = None
    nist_reverse_match: int | None = None
    lead: int | None = None
    rule: str = ""


def is_valid_cas(text: str) -> bool:
    """Tell whether text has the form of a CAS number, and the right check digit."""
    if not re.fullmatch(r"[0-9]{2,7}-[0-9]{2}-[0-9]", text):
        return False
    check, *digits = (int(digit) for digit in reversed(text.replace("-", "")))
    return sum(place * digit for place, digit in enumerate(digits, start=1)) % 10 == check


@dataclass(frozen=True)
class Ladder:
    """The standards that retention indices are read from, as `read_ladder` gives them.

    Attributes
    ----------
    indices : tuple of float
        Their retention indices: for an n-alkane, 100 × its carbon number.
    rt1_min : tuple of float
        Their first-dimension times, in minutes.
    phase_s : float
        The phase of the map on which the times were read, in seconds. Peaks are read at that
        phase too, so that a new phase changes no index.
    scale : {"alkanes", "FAME"}
        On the scale of fatty acid methyl esters, an index is 100 × the acid's carbon number.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("alkanes.csv").write_text("carbon,rt1_min\\n9,6.2\\n10,7.7")
    >>> gc.read_ladder("alkanes.csv").rt1_min
    (6.2, 7.7)
    """

    indices: tuple[float, ...] = ()
    rt1_min: tuple[float, ...] = ()
    phase_s: float = 0.0
    interpolated: bool = False
    scale: Literal["alkanes", "FAME"] = "alkanes"

    def __post_init__(self) -> None:
        if len(self.indices) != len(self.rt1_min):
            raise GcxgcError("A ladder needs one time for each retention index.")
        rungs = sorted(zip(map(float, self.indices), map(float, self.rt1_min), strict=True))
        if not all(0 <= value < math.inf for rung in rungs for value in rung):
            raise GcxgcError("A ladder's indices and times must be positive numbers.")
        for (low, early), (high, late) in pairwise(rungs):
            if low == high:
                raise GcxgcError(f"The ladder has the index {low:g} twice.")
            if late <= early:
                raise GcxgcError(
                    f"The standard with index {high:g} ({late:.3f} min) must elute after that "
                    f"with index {low:g} ({early:.3f} min)."
                )
        object.__setattr__(self, "indices", tuple(index for index, _ in rungs))
        object.__setattr__(self, "rt1_min", tuple(time for _, time in rungs))

    @property
    def is_usable(self) -> bool:
        return len(self.indices) >= 2

    @property
    def notes(self) -> list[str]:
        """What its user must know: an unusual scale, and the `warnings`."""
        return [_FAME_NOTE] * (self.scale == "FAME") + self.warnings

    @property
    def warnings(self) -> list[str]:
        """A sentence on each interval that is out of line with those beside it."""
        notes = []
        rungs = list(pairwise(zip(self.indices, self.rt1_min, strict=True)))
        paces = [(late - early) / (high - low) for (low, early), (high, late) in rungs]
        for place, ((low, early), (high, late)) in enumerate(rungs if len(rungs) > 2 else ()):
            # A ramp or a hold changes the pace for good, and a wrong number for one interval.
            # An interval at an end has one neighbour, which counts only if the pace is steady.
            beside = [paces[i] for i in (place - 1, place + 1) if 0 <= i < len(paces)]
            is_inner = len(beside) == 2
            further = paces[place + (2 if place == 0 else -2)]
            is_steady = is_inner or 1 / _STEADY < beside[0] / further < _STEADY
            if is_steady and paces[place] > _OUT_OF_LINE * max(beside):
                fault = f"{paces[place] / max(beside):.1f} times as wide", "overlooked"
            elif is_inner and paces[place] < min(beside) / _OUT_OF_LINE:
                fault = f"{paces[place] / min(beside):.1f} times as wide", "counted in by mistake"
            else:
                continue
            notes.append(
                f"The interval from index {low:g} to {high:g} ({early:g} to {late:g} min) is "
                f"{fault[0]} as those beside it. If a peak was {fault[1]}, later indices are wrong."
            )
        return notes


@dataclass(frozen=True)
class ImportedPeak:
    """A row of another program's peak table."""

    name: str
    rt1_min: float
    rt2_s: float
    volume: float | None = None
    cas: str = ""


@dataclass(frozen=True)
class Overlay:
    """Another program's peak table, laid over the run.

    Attributes
    ----------
    phase_s
        Seconds after injection at which that program starts a modulation.
    tolerance_rt1, tolerance_rt2_s
        How far a row may lie from its peak, in modulations and in seconds.
    """

    source: str
    peaks: tuple[ImportedPeak, ...]
    phase_s: float = 0.0
    tolerance_rt1: int = 1
    tolerance_rt2_s: float = 0.1
