"""How spectra are searched in libraries."""

from dataclasses import dataclass
from typing import Literal

from napari_gcxgc.model.settings.base import Settings, setting


@dataclass(frozen=True)
class LibrarySettings(Settings):
    """How spectra are searched in libraries.

    Attributes
    ----------
    min_match : int, default 800
        The match, from 0 to 999, that a hit from an MSP library needs to give its name.
    ri_window : float or None
        Drop hits whose retention index is further than this from the peak's. It needs a ladder.
    rank_by : {"forward", "reverse"}, default "forward"
        The reverse match ignores the peak's ions that the library spectrum lacks.
    min_ions : int, default 5
        How many of its hit's ions a peak needs to be named. 0 turns the check off.
    n_hits : int, default 10
        The length of a hit list.
    mz_power, intensity_power : float, default 1 and 0.5
        An ion's weight is the product of its m/z and its intensity, raised to these powers.
    ri_column : {"nonpolar", "polar"}, default "nonpolar"
        Which index to take from a record that has one for each type of column.
    min_nist_match : int, default 700
        The NIST match factor that a hit needs to give its name.
    min_lead : int or None
        By how much it must beat the next compound. By default three quarters of what its own
        match lacks of 999, and at least 20.
    ri_tolerance : float, default 20
        How far a hit's retention index may lie from the peak's without counting against it.
        0 takes no evidence from indices.
    nist_timeout_s : float or None
        The time limit of NIST's program. By default 2 min, and 2 s for each spectrum.

    Examples
    --------
    >>> gc.Method(library=gc.LibrarySettings(ri_window=20)).library.ri_window
    20.0
    """

    min_match: int = setting(
        800,
        "Least match",
        "A peak takes the name of its best hit only from this match (the cosine) on. It is "
        "looser than NIST's factor of the same number.",
        advanced=True,
        unit="0 to 999",
        minimum=0,
        maximum=999,
    )
    ri_window: float | None = setting(
        None,
        "RI window",
        "Drop hits whose retention index is further than this from the peak's. Hits without an "
        "index stay. It needs a ladder. Automatic: no filter.",
        unit="RI",
        minimum=0.0,
    )
    rank_by: Literal["forward", "reverse"] = setting(
        "forward",
        "Rank by",
        "forward compares all ions; reverse ignores ions that the library spectrum lacks, which "
        "suits a peak with an impurity.",
        advanced=True,
    )
    min_ions: int = setting(
        5,
        "Least ions",
        "A few ions match many compounds. A peak is named only if it has this many of its hit's "
        "ions, and a fifth of the hit's ion current is within the m/z range. 0 checks neither.",
        unit="ions",
        minimum=0,
        advanced=True,
    )
    n_hits: int = setting(
        10,
        "Hits",
        "Length of each hit list.",
        unit="hits",
        minimum=1,
        maximum=200,
        advanced=True,
        flag="hits",
    )
    mz_power: float = setting(
        1.0,
        "m/z weight",
        "Each ion is weighted by its m/z to this power, since heavy ions tell more.",
        unit="power",
        minimum=0.0,
        maximum=4.0,
        advanced=True,
    )
    intensity_power: float = setting(
        0.5,
        "Intensity weight",
        "Each intensity is raised to this power. Below 1, small ions count for more.",
        unit="power",
        minimum=0.1,
        maximum=2.0,
        advanced=True,
    )
    ri_column: Literal["nonpolar", "polar"] = setting(
        "nonpolar",
        "Column",
        "Your first column, for library records that give an index for each type of column.",
        advanced=True,
    )
    min_nist_match: int = setting(
        700,
        "Least NIST match",
        "A peak takes the name of its best hit only from this NIST match factor on.",
        unit="0 to 999",
        minimum=0,
        maximum=999,
    )
    min_lead: int | None = setting(
        None,
        "Least lead",
        "A peak is named only if its best hit beats the next compound by this much. Automatic: "
        "three quarters of what its own match lacks of 999, and at least 20.",
        unit="0 to 999",
        minimum=0,
        maximum=999,
    )
    ri_tolerance: float = setting(
        20.0,
        "RI tolerance",
        "A hit whose retention index is further than this from the peak's loses ground, and at "
        "twice this it gives no name. 0 takes no evidence from indices.",
        unit="RI",
        minimum=0.0,
        advanced=True,
    )
    nist_timeout_s: float | None = setting(
        None,
        "NIST time limit",
        "NIST's program is stopped after this time. Automatic: 2 min, and 2 s for each spectrum.",
        unit="s",
        minimum=0.1,
        advanced=True,
        flag="nist-timeout",
    )
