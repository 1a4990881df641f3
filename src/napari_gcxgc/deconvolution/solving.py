"""From scans × channels to compounds: resolve by one of three schemes, classify, constrain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from napari_gcxgc.deconvolution.classification import classify, pooled, signal_to_noise
from napari_gcxgc.deconvolution.detector import places_in_range
from napari_gcxgc.deconvolution.hard_modelling.fitting import fit_shapes
from napari_gcxgc.deconvolution.hard_modelling.selection import MOST_AT_ONCE
from napari_gcxgc.deconvolution.layout import Layout, guess_layout
from napari_gcxgc.deconvolution.load import without_pieces
from napari_gcxgc.deconvolution.mcr.als import plain_als
from napari_gcxgc.deconvolution.mcr.constraints import constrain, weighted_als
from napari_gcxgc.deconvolution.mcr.cross_validation import fit_by_paper
from napari_gcxgc.deconvolution.parts import Part, Role, stacked
from napari_gcxgc.deconvolution.rank import estimate_rank
from napari_gcxgc.deconvolution.rotation import feasible_deviations
from napari_gcxgc.deconvolution.weighting import Limits, Weighted, weigh
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.deconvolution import Diagnostics
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.deconvolution import McrSettings

LEAST_PEAK_SCANS = 2
"""The scans at half height that our count needs: an odd one and an even one."""

# Constraints that are right raise the weighted squared residuals by less than this factor.
_CONSTRAINT_ALLOWANCE = 1.1


class Problem(StrEnum):
    """What can be wrong with a fit as a whole. The value is shown to the user."""

    NO_COMPOUND = "No compound was found: the region holds only noise or background."
    TOO_MANY = (
        "The region holds more components than can be fitted at once, so some are missing. "
        "Draw a smaller region, or deconvolve the whole run."
    )
    TOO_FEW_SCANS = (
        "There are too few scans across a peak for cross-validation, so the count is doubtful. "
        "Give the number of compounds, or acquire faster."
    )
    NARROW = "There are too few scans across a peak to be sure of the volumes of overlapping ones."


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known beyond the scans, and what is wanted.

    Attributes
    ----------
    spectra
        Those that are known to be there.
    zero_windows
        The scans where a compound, counted from 0, is absent.
    is_wanted
        The scans in which the compounds of interest have their apex. None stands for all.
    limits
        Those of the whole run. None takes them from the scans.
    """

    spectra: Sequence[Floats] = ()
    zero_windows: Mapping[int, Bools] = field(default_factory=dict)
    is_wanted: Bools | None = None
    limits: Limits | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """Compounds in order of elution, then what was set aside. Each |spectrum| sums to 1.

    `free_parts` are those of the fit without the user's constraints.
    """

    data: Weighted
    parts: list[Part]
    free_parts: list[Part]
    curves: Diagnostics | None
    warnings: list[str]

    @property
    def compounds(self) -> list[Part]:
        return [part for part in self.parts if part.is_compound]

    def residuals(self) -> Floats:
        return _residuals(self.data, self.parts)

    def diagnostics(self) -> Diagnostics:
        total = np.vdot(self.data.x, self.data.x)

        def explained(parts: list[Part]) -> float:
            residuals = _residuals(self.data, parts)
            return float(1 - np.vdot(residuals, residuals) / total) if total else 0.0

        share = explained(self.parts)
        return replace(
            self.curves or estimate_rank(self.data)[0],
            explained_variance=share,
            unconstrained_variance=share
            if self.parts is self.free_parts
            else explained(self.free_parts),
        )


def solve(
    x: Floats,
    layout: Layout | None,
    channels: Floats,
    settings: McrSettings,
    knowledge: Knowledge | None = None,
    progress: Progress = no_progress,
) -> Solution:
    """Deconvolve scans × channels. Without a layout, it is guessed from the scans."""
    knowledge = knowledge or Knowledge()
    progress(0.0, "Measuring the noise")
    data = weigh(x, layout or Layout.stacked(len(x), len(x)), knowledge.limits)
    if layout is None:
        _, scores = estimate_rank(data)
        if scores.size and (guessed := guess_layout(scores)).shape[0] > 1:
            data = weigh(x, guessed)
    curves, fitting = None, part_of(progress, 0.05, 0.9)
    if settings.scheme == "paper":
        parts, curves = fit_by_paper(x, data.layout, settings, fitting)
        warnings: list[str] = []
    else:
        parts, warnings = _resolved(data, channels, settings, knowledge, fitting)
    parts = free_parts = _normalised(parts, data)
    if settings.unimodal or settings.free_background or knowledge.spectra or knowledge.zero_windows:
        last = part_of(progress, 0.9, 1.0)
        parts = constrain(parts, data, settings, knowledge.spectra, knowledge.zero_windows, last)
        parts = _normalised(parts, data)
        warnings += _constraint_warnings(data, parts, free_parts)
    return Solution(data, parts, free_parts, curves, warnings)


def _resolved(
    data: Weighted,
    channels: Floats,
    settings: McrSettings,
    knowledge: Knowledge,
    progress: Progress,
) -> tuple[list[Part], list[str]]:
    """Fit by our own scheme or by plain MCR-ALS, to the number of compounds if that is given."""

    def fit(least_count: int) -> list[Part]:
        if least_count and data.narrow_scans < LEAST_PEAK_SCANS:
            # Such peaks have no shape, and pass for noise, so only the count can part them.
            parts = plain_als(data.x, least_count, data.is_signed, settings, progress)
        elif settings.scheme == "shapes":
            along_range = places_in_range(channels)
            parts = fit_shapes(data, along_range, progress, least_count, knowledge.is_wanted)
            if not (least_count or data.is_signed):
                parts = without_pieces(parts, data.layout, data.sigma_scans, data.quiet_variance)
        else:
            count = max(estimate_rank(data)[0].cv_count, least_count)
            parts = weighted_als(data, min(count, data.active.size), settings, progress)
            parts = parts if least_count or data.is_signed else pooled(parts, data.x.shape)
        return classify(parts, data, settings.least_share_percent / 100, knowledge.is_wanted)

    parts = fit(0)
    n_peaks = sum(part.role is not Role.BASELINE for part in parts)
    warnings: list[str] = [Problem.TOO_MANY] if n_peaks >= MOST_AT_ONCE else []
    if (wanted := settings.n_components) is None:
        return parts, warnings
    candidates = (Role.COMPOUND, Role.TRACE, Role.NOISE)
    if (missing := wanted - sum(part.role in candidates for part in parts)) > 0:
        parts = fit(n_peaks + missing)
        warnings.append(f"Cross-validation supports fewer than the {wanted} compounds asked for.")
    ranked = sorted(
        (part for part in parts if part.role in candidates),
        key=lambda part: (candidates.index(part.role), -part.amount),
    )
    empty = Part(np.zeros(len(data.x)), np.zeros(data.x.shape[1]), relative_sd=0.0)
    chosen = [replace(part, role=Role.COMPOUND) for part in (ranked + [empty] * wanted)[:wanted]]
    surplus = [replace(p, role=Role.SURPLUS) if p.is_compound else p for p in ranked[wanted:]]
    return chosen + surplus + [part for part in parts if part.role not in candidates], warnings


def _normalised(parts: list[Part], data: Weighted) -> list[Part]:
    """Scale the spectra, give every component an error, and order by elution."""
    scaled = []
    for part in parts:
        size = np.abs(part.spectrum).sum()
        scaled.append(
            replace(part, profile=part.profile * size, spectrum=part.spectrum / (size or 1))
        )
    if any(part.is_compound and np.isnan(part.relative_sd) for part in scaled):
        rotation = feasible_deviations(*stacked(scaled, data.x.shape))
        for index, part in enumerate(scaled):
            if np.isnan(part.relative_sd):
                noise = 1 / max(signal_to_noise(part, data), 1.0)
                scaled[index] = replace(part, relative_sd=float(np.hypot(rotation[index], noise)))
    return sorted(scaled, key=lambda part: (not part.is_compound, part.profile.argmax()))


def _residuals(data: Weighted, parts: list[Part]) -> Floats:
    profiles, spectra = stacked(parts, data.x.shape)
    return data.x - profiles.T @ spectra


def _constraint_warnings(data: Weighted, constrained: list[Part], free: list[Part]) -> list[str]:
    with_them, without = (
        (_residuals(data, parts) ** 2 / data.variance).sum() for parts in (constrained, free)
    )
    if with_them <= _CONSTRAINT_ALLOWANCE * without:
        return []
    return [
        f"The constraints raise the squared residuals {with_them / without:.1f}-fold. "
        "One of them is probably wrong."
    ]
