"""Recognising one compound in two components, where its spectrum changes with load.

Saturation, reactions in the source and the loss of small values change an ion's share from the
foot of a peak to its top. A fit then needs a second component, which is no second compound.
"""

from dataclasses import replace

import numpy as np

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.parts import Part
from napari_gcxgc.deconvolution.valleys import peak_labels
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.numerics.matrices import cosine, cosines

RELATED_COSINE = 0.6
"""The cosine of the spectra's square roots below which two components are two compounds."""

# From this cosine, they have much the same ions.
_SAME_IONS_COSINE = 0.8
# Two peaks at one place are about equally broad. This much broader, one is a front or a tail.
_BROADER = 1.5
# The height of their sum explains this share of how two components differ, if load is the cause.
_LOAD_SHARE = 0.6
# Their profiles then have at least this cosine.
_SAME_PLACE_COSINE = 0.5
# Profiles with a higher cosine overlap.
_OVERLAP_COSINE = 0.05
# A slice is overloaded if its front is this many times as wide as its back, at half height.
_FRONTING_RATIO = 1.5


def root_cosines(spectra: Floats) -> Floats:
    """Return the cosine of the square roots of each two spectra."""
    roots = np.sqrt(np.abs(spectra), dtype=float)
    return cosines(roots, roots)


def half_widths(profile: Floats, layout: Layout) -> tuple[int, int]:
    """Count the scans above half height before and after the apex, in its modulation."""
    apex = profile.argmax()
    is_high = (layout.stretch == layout.stretch[apex]) & (profile >= profile[apex] / 2)
    return int(is_high[:apex].sum()), int(is_high[apex + 1 :].sum())


def is_overloaded(profile: Floats, layout: Layout) -> bool:
    front, back = half_widths(profile, layout)
    return front > _FRONTING_RATIO * (back + 1)


def is_one_compound(first: Part, second: Part, layout: Layout) -> bool:
    """Judge two components that have no valley between them. Their spectra each sum to 1."""
    likeness = root_cosines(np.array([first.spectrum, second.spectrum]))[0, 1]
    whole = first.profile + second.profile
    if likeness < RELATED_COSINE or not (first.profile.any() and second.profile.any()):
        return False
    breadths = [part.profile.sum() ** 2 / (part.profile @ part.profile) for part in (first, second)]
    is_piece = max(breadths) > _BROADER * min(breadths) or is_overloaded(whole, layout)
    if is_piece and likeness > _SAME_IONS_COSINE:
        return True
    return differ_by_load(first, second)


def differ_by_load(first: Part, second: Part) -> bool:
    """A second compound differs between front and back, and load between foot and top."""
    if cosine(first.profile, second.profile) < _SAME_PLACE_COSINE:
        return False
    whole = first.profile + second.profile
    basis, _ = np.linalg.qr((whole / whole.max())[:, None] ** np.arange(1, 4))
    along = basis.T @ first.profile
    difference = first.profile @ first.profile - along[0] ** 2
    return bool(along[1:] @ along[1:] > _LOAD_SHARE * difference)


def without_pieces(
    parts: list[Part], layout: Layout, sigma_scans: float, variance: Floats
) -> list[Part]:
    """Add up the compounds of a region that are one. `variance` is each channel's noise."""
    kept: list[Part] = []
    for part in sorted(parts, key=lambda part: -part.amount):
        for number, large in enumerate(kept if part.is_compound and part.amount else []):
            if not (large.is_compound and large.amount):
                continue
            first, second = _with_unit_spectrum(large), _with_unit_spectrum(part)
            overlaps = cosine(first.profile, second.profile) > _OVERLAP_COSINE
            if not (overlaps and is_one_compound(first, second, layout)):
                continue
            whole = first.profile + second.profile
            noise = np.full(whole.size, np.sum(first.spectrum**2 / variance) ** -0.5)
            labels = peak_labels(whole, noise, layout, sigma_scans)
            if labels[first.profile.argmax()] == labels[second.profile.argmax()]:
                amounts = np.array([large.amount, part.amount]) / (large.amount + part.amount)
                kept[number] = Part(
                    whole,
                    amounts @ [first.spectrum, second.spectrum],
                    relative_sd=float(
                        np.linalg.norm(amounts * [large.relative_sd, part.relative_sd])
                    ),
                    is_saturated=large.is_saturated or part.is_saturated,
                )
                break
        else:
            kept.append(part)
    return kept


def _with_unit_spectrum(part: Part) -> Part:
    total = part.spectrum.sum()
    return replace(part, profile=part.profile * total, spectrum=part.spectrum / total)
