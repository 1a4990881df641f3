"""Fitting several runs as a single run is fitted, with a peak shape for each compound in each."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.deconvolution.classification import classify, twins
from napari_gcxgc.deconvolution.detector import SATURATED_FROM, places_in_range
from napari_gcxgc.deconvolution.hard_modelling.fitting import counted, grown_to, shaped
from napari_gcxgc.deconvolution.hard_modelling.model import Model, with_profiles
from napari_gcxgc.deconvolution.hard_modelling.results import ROTATION_SD_FACTOR, losses, parts_of
from napari_gcxgc.deconvolution.multirun.resolved import Resolved, Shaped
from napari_gcxgc.deconvolution.multirun.slabs import Slabs
from napari_gcxgc.deconvolution.parts import Part, Role, stacked
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.numerics.matrices import cosines

SPLIT_OR_BACKGROUND = "some components look like background or like one compound split in two"

# A component of noise lowers the weighted squares by about 1 for each of its values.
_GAIN_PER_VALUE = 4.0
# A profile lies beneath another from this cosine.
_HIDDEN_COSINE = 0.3
# In a region with more components, those that the rank adds are too weak to get true spectra.
_UNCROWDED_RANK = 8
# The order in which components make up a count that the user gives.
_PREFERRED = (Role.COMPOUND, Role.TRACE, Role.NOISE, Role.FLANK, Role.BACKGROUND)


def refitted(
    slabs: Slabs, start: Floats | None, n_compounds: int | None, progress: Progress
) -> Resolved:
    """Resolve the slabs, from nothing or from first profiles (k × scans).

    The compounds are not yet in order.
    """
    model = counted(slabs.data, places_in_range(slabs.channels), part_of(progress, 0, 0.6), start)
    if slabs.rank <= _UNCROWDED_RANK and not (model.detector.saturation or model.detector.sweep):
        model = _with_hidden(slabs, model)
    fit = _resolved(slabs, grown_to(model, n_compounds or 0), part_of(progress, 0.6, 1))
    assert fit.shapes is not None
    roles = np.array([*map(_PREFERRED.index, fit.shapes.roles[: len(fit.shapes.model)])])
    peaks = np.flatnonzero(roles == 0)
    groups = [peaks[own] for own in twins(fit.profiles.T[peaks], fit.spectra[peaks])]
    if n_compounds is None or n_compounds == len(groups):
        return replace(fit, compounds=tuple(groups))
    sizes = fit.profiles.sum(axis=0)
    if len(groups) > n_compounds:
        groups.sort(key=lambda own: -sizes[own].sum())
        fault = f"the data hold {len(groups)} compounds, and the smallest were set aside"
    else:
        groups = list(np.lexsort((-sizes[: roles.size], roles))[:, None])
        fault = SPLIT_OR_BACKGROUND
    return replace(fit, compounds=tuple(groups[:n_compounds]), fault=fault)


def _with_hidden(slabs: Slabs, model: Model) -> Model:
    """Add components beneath the others, while the rank asks for them and they are no noise.

    Amounts that vary apart show a compound that a single run could put down to the detector.
    """
    baseline = _parts(slabs, model)[len(model) :]
    for count in range(len(model), slabs.rank - len(baseline)):
        more = grown_to(model, count + 1)
        gain = np.vdot(model.weights, model.residual**2 - more.residual**2)
        spent = np.count_nonzero(more.profiles[-1]) + np.count_nonzero(more.spectra[-1])
        overlap = cosines(more.profiles[-1:], model.profiles).max(initial=0)
        if len(more) <= count or gain < _GAIN_PER_VALUE * spent or overlap < _HIDDEN_COSINE:
            break
        model = more
    return model


def without(slabs: Slabs, fit: Resolved, absent: Bools, progress: Progress) -> Resolved | None:
    """Fit again with components held at zero (scans × components). None if one then vanishes."""
    assert fit.shapes is not None
    model = fit.shapes.model
    held = _resolved(
        slabs, with_profiles(model, model.profiles * ~absent.T[: len(model)]), progress
    )
    assert held.shapes is not None
    is_whole = len(held.shapes.model) == len(model)
    return replace(held, compounds=fit.compounds, fault=fit.fault) if is_whole else None


def _parts(slabs: Slabs, model: Model) -> list[Part]:
    """Return the components, and then those of the baseline that stand out of the noise."""
    parts = parts_of(model, slabs.data, np.zeros(len(model)))
    return [part for part in parts if part.is_compound or slabs.stands_out(part)]


def _resolved(slabs: Slabs, model: Model, progress: Progress) -> Resolved:
    model, rotation_variance = shaped(model, progress)
    parts = _parts(slabs, model)
    profiles, spectra = stacked(parts, slabs.x.shape)
    totals = np.abs(spectra).sum(axis=1, keepdims=True) + np.finfo(float).tiny
    common_sd = np.array([part.relative_sd for part in parts[: len(model)]])[:, None]
    relative_sd = np.hypot(common_sd, ROTATION_SD_FACTOR * np.sqrt(rotation_variance.clip(0)))
    shapes = Shaped(model, _roles(slabs, parts), relative_sd, losses(model) > SATURATED_FROM)
    return Resolved((profiles * totals).T, spectra / totals, shapes)


def _roles(slabs: Slabs, parts: list[Part]) -> tuple[Role, ...]:
    """Judge each component in the run in which it is tallest."""
    tallest = [slabs.layout.run[part.profile.argmax()] for part in parts]
    least_share, judged = McrSettings().least_share_percent / 100, {}
    for run in set(tallest):
        own = [replace(part, profile=part.profile[slabs.layout.run == run]) for part in parts]
        judged[run] = classify(own, slabs.data_of(run), least_share, None)
    return tuple(judged[run][index].role for index, run in enumerate(tallest))
