"""What the user should know before trusting a compound."""

from dataclasses import dataclass

import numpy as np

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.load import half_widths, is_overloaded
from napari_gcxgc.deconvolution.parts import Part, Role
from napari_gcxgc.deconvolution.solving import LEAST_PEAK_SCANS, Problem, Solution
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.numerics.matrices import cosine

CUT_ABOVE_SHARE = 0.1
"""A compound is cut if it has this share of its height where the scans end."""

ALIKE_PROFILES = 0.97
"""Two profiles with a higher cosine can hardly be told apart."""

# Two profiles with a higher cosine overlap enough to trade volume.
_OVERLAP_COSINE = 0.3
# A volume that such a neighbour makes this uncertain should not be used by itself.
_UNUSABLE_SD = 0.25
# A compound is on background if a band under it has this share of its signal, in its own ions.
_BACKGROUND_SHARE = 0.1

_NOTES = {
    Flag.SATURATED: "saturates the detector, so its volume is estimated from its other ions",
    Flag.CUT: "goes on beyond the scans that could be fitted, so its volume is too low",
}


@dataclass(frozen=True)
class Verdict:
    """A component's flags, and words to follow its name where the user should act on them."""

    flags: Flag
    note: str


def edge_share(profile: Floats, layout: Layout) -> float:
    """Return the profile's highest point on the region's outline, as a share of its height."""
    return float(profile[layout.on_outline].max() / profile.max()) if profile.max() > 0 else 0.0


def verdict_on(part: Part, solution: Solution) -> Verdict:
    """Return a compound's flags and note, or why another component was set aside."""
    if not part.is_compound:
        return Verdict(Flag(0), part.role.value)
    layout = solution.data.layout
    others = [other for other in solution.parts if other is not part]
    peaks = [other for other in others if other.role not in (Role.BASELINE, Role.BACKGROUND)]
    overlaps = [cosine(part.profile, other.profile) for other in peaks]
    overlap = max(overlaps, default=0.0)
    beneath = sum(
        (part.profile @ other.profile) * (part.spectrum @ other.spectrum)
        for other in others
        if other.role is Role.BACKGROUND
    )
    own = (part.profile @ part.profile) * (part.spectrum @ part.spectrum)
    flags = {
        Flag.SATURATED: part.is_saturated,
        Flag.CUT: edge_share(part.profile, layout) > CUT_ABOVE_SHARE,
    }
    twin = peaks[int(np.argmax(overlaps))] if peaks else None
    is_named = twin is not None and twin.is_compound
    name = f"compound {solution.parts.index(twin) + 1}" if twin and is_named else "a neighbour"
    return verdict_of(part, layout, flags, float(beneath / (own or np.inf)), overlap, name)


def verdict_of(
    part: Part, layout: Layout, flags: dict[Flag, bool], beneath: float, overlap: float, twin: str
) -> Verdict:
    """Complete a compound's `flags`, saturated and cut.

    `beneath` is the share of a band in its own ions, and `overlap` the cosine of its profile with
    that of its nearest neighbour, which is called `twin`.
    """
    found = flags | {
        Flag.OVERLOADED: is_overloaded(part.profile, layout),
        Flag.ON_BACKGROUND: beneath > _BACKGROUND_SHARE,
        Flag.OVERLAPPED: overlap > _OVERLAP_COSINE,
    }
    notes = [words for flag, words in _NOTES.items() if found[flag]]
    if overlap > ALIKE_PROFILES or (found[Flag.OVERLAPPED] and part.relative_sd > _UNUSABLE_SD):
        notes.append(f"can hardly be told from {twin}")
    return Verdict(Flag(sum(flag for flag, holds in found.items() if holds)), ", and ".join(notes))


def fit_problems(solution: Solution, settings: McrSettings) -> list[str]:
    """Return the warnings about the fit as a whole."""
    if not solution.compounds:
        return [*solution.warnings, Problem.NO_COMPOUND]
    # The other schemes interpolate between scans, which takes one more.
    least = LEAST_PEAK_SCANS + (settings.scheme != "shapes")
    largest = max(solution.compounds, key=lambda part: part.amount)
    # Two narrow peaks that were taken for one are twice as wide. A sharp band of bleed is harmless.
    is_wide = sum(half_widths(largest.profile, solution.data.layout)) > least
    if is_wide or solution.data.narrow_scans >= least:
        return solution.warnings
    return [*solution.warnings, Problem.NARROW if settings.n_components else Problem.TOO_FEW_SCANS]


def all_warnings(solution: Solution, settings: McrSettings) -> tuple[str, ...]:
    """Return the warnings about the whole fit, then those about single compounds."""
    numbers: dict[str, list[str]] = {}
    for number, part in enumerate(solution.compounds, 1):
        if note := verdict_on(part, solution).note:
            numbers.setdefault(note, []).append(str(number))
    about_some = [
        f"{'Compound' if len(own) == 1 else 'Each of compounds'} {', '.join(own)} {note}."
        for note, own in numbers.items()
    ]
    return (*map(str, fit_problems(solution, settings)), *about_some)
