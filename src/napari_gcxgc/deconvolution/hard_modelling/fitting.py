"""Our own method from start to end: count with free profiles, fit peak shapes, free them again."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from napari_gcxgc.deconvolution.detector import (
    FEARED_SATURATION,
    NONLINEARITY,
    SATURATED_FROM,
    Detector,
)
from napari_gcxgc.deconvolution.hard_modelling import selection
from napari_gcxgc.deconvolution.hard_modelling.model import (
    Model,
    alternated,
    fit_profiles,
    unconstrained_spectra,
    with_profiles,
)
from napari_gcxgc.deconvolution.hard_modelling.overlay import run_of
from napari_gcxgc.deconvolution.hard_modelling.results import ROTATION_SD_FACTOR, parts_of
from napari_gcxgc.deconvolution.hard_modelling.shapes import ShapeFit, fit_shape
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.parts import Part
from napari_gcxgc.deconvolution.rotation import absence_weights, sparsest_shares, volume_effects
from napari_gcxgc.deconvolution.spectra import Spectra
from napari_gcxgc.deconvolution.weighting import Weighted
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.numerics.matrices import cosines
from napari_gcxgc.numerics.nnls import FREE, NON_NEGATIVE

# In a shorter trace, a curved baseline could not be told from the peaks.
_CURVED_FROM_SCANS = 100
# A baseline slopes along the first dimension only over more modulations than a peak fills.
_SLOPED_FROM_MODULATIONS = 4
# How far a profile is first taken to depart from its shape at the apex, as a share.
_FIRST_DEPARTURE = 0.03
# Even a shape that fits to the noise is not held tighter than this.
_LEAST_DEPARTURE = 0.001
# Shapes are fitted at most so often, and until no volume changes by more than this share.
_SHAPE_PASSES, _SETTLED_SHARE = 3, 0.005
# Of several runs, that holds in full for those with this share of the largest volume.
_SETTLED_FROM_SHARE = 0.05
# A profile that is drawn to its shape confirms that shape from then on. Several runs can part
# compounds by their shapes alone, so until these have settled, or for so many passes, profiles are
# held only this loosely.
_LOOSE_PASSES, _LOOSE_DEPARTURE = 10, 0.3
# Spectra with a higher cosine are isomers'. The rotation between them is as uncertain as this share
# of their profiles' cosine.
_ISOMER_COSINE, _ISOMER_SD_FACTOR = 0.99, 0.7
# The degrees of freedom of a shape's evidence, and the log odds by which it must beat the ions'.
_SHAPE_FREEDOM, _LEAST_LOG_ODDS = 4.0, 2.0
# In one pass a shape sheds at most this part of its profile.
_LONGEST_STEP = 0.5


def fit_shapes(
    data: Weighted,
    along_range: Floats,
    progress: Progress,
    least_count: int,
    is_wanted: Bools | None,
) -> list[Part]:
    """Resolve a region into components, and into `least_count` even where the data show fewer."""
    model = counted(data, along_range, part_of(progress, 0.0, 0.6))
    model = grown_to(model, least_count, is_wanted)
    model, rotation_variance = shaped(model, part_of(progress, 0.6, 1.0))
    return parts_of(model, data, rotation_variance[:, 0])


def counted(
    data: Weighted,
    along_range: Floats,
    progress: Progress,
    start: Floats | None = None,
) -> Model:
    """Return the components that the data need, with free profiles. `start` has first ones."""
    model = _baseline_only(data, along_range)
    if start is not None:
        model = selection.tidied(selection.grown(model, start))
    search = selection.Search(model.layout, model.sigma_scans)
    model = selection.selected(model, search, part_of(progress, 0.0, 0.7))
    if len(model) and model.detector.saturation > SATURATED_FROM:
        model = _with_measured_saturation(model)
        model = selection.selected(model, search, part_of(progress, 0.7, 1.0))
    if model.detector.saturation <= SATURATED_FROM:
        model = replace(model, detector=replace(model.detector, saturation=0.0))
    if model.detector.sweep:
        # Two compounds that were not yet told apart may have passed for a skew.
        straight = replace(model, detector=replace(model.detector, sweep=0.0))
        straight = alternated(straight, 3)
        model = min(straight, model, key=lambda fit: fit.channel_squares.sum())
    return selection.finished(model)


def grown_to(model: Model, count: int, is_wanted: Bools | None = None) -> Model:
    """Add components at the largest residuals, however small, until there are so many."""
    if len(model) >= count:
        return model
    search = selection.Search(model.layout, model.sigma_scans)
    return selection.grown(model, search.forced_seeds(model, count - len(model), is_wanted))


def _with_measured_saturation(model: Model) -> Model:
    """Replace the feared saturation by what is found."""
    feared = model.detector
    linear = replace(model, detector=replace(feared, saturation=0.0))
    if not (loss := feared.shortfall(model.fitted())):
        return linear
    # Saturation must show even in a fit that denies it, though not at its full size.
    linear = alternated(linear, 2)
    if not feared.shortfall(linear.fitted()):
        return linear
    return replace(model, detector=replace(feared, saturation=min(loss, 2 * feared.saturation)))


def _baseline_rows(layout: Layout) -> Floats:
    """Return the forms of a baseline that slopes, or in a long trace bends, b × scans.

    They are Bernstein polynomials: none is negative, and they add up to 1. Of several runs, each
    has a level of its own.
    """
    if (run := run_of(layout))[-1]:
        return (run == np.arange(run[-1] + 1)[:, None]).astype(float)
    up = layout.position / layout.position.max()
    rows = np.array([1 - up, up])
    if layout.shape[0] >= _SLOPED_FROM_MODULATIONS:
        along = layout.modulation / layout.modulation.max()
        return np.vstack([rows * (1 - along), rows * along])
    if layout.shape[0] == 1 and layout.shape[1] >= _CURVED_FROM_SCANS:
        return np.array([(1 - up) ** 2, 2 * up * (1 - up), up**2])
    return rows


def _baseline_only(data: Weighted, along_range: Floats) -> Model:
    x, rows = data.signal, _baseline_rows(data.layout)
    feared = FEARED_SATURATION * (x.max() / data.ceiling if data.ceiling > x.max() > 0 else 1.0)
    detector = Detector(x, data.layout.stretch, along_range[data.active], data.noise, feared)
    level = np.tile(data.quiet_level, (len(rows), 1))
    nothing = np.empty((0, len(x))), np.empty((0, x.shape[1]))
    model = Model(detector, data.layout, data.sigma_scans, data.is_signed, *nothing, rows, level)
    return with_profiles(model, model.profiles)


def shaped(model: Model, progress: Progress) -> tuple[Model, Floats]:
    """Settle the rotation, and draw each profile to its shape as far as the scans allow.

    Also returns the relative variance that the rotation leaves in each volume, k × runs.
    """
    fits: list[ShapeFit] = []
    departures: Floats = np.full((len(model), 1), _FIRST_DEPARTURE)
    variance: Floats = np.zeros((len(model), model.run[-1] + 1))
    loose = _LOOSE_PASSES if model.run[-1] else 0
    held = np.full((len(model), 1), _LOOSE_DEPARTURE)
    is_pair = np.zeros((len(model), len(model)), dtype=bool)
    passes = loose + _SHAPE_PASSES
    for done in range(passes if len(model) else 0):
        progress(done / passes, "Fitting peak shapes")
        count, profiles, noise = len(model), model.profiles, model.profile_variance
        # A departure is largest under the apex, but falls off more slowly than the peak.
        heights = model.by_run(np.maximum, np.abs(profiles))[:, model.run]
        room = np.sqrt(np.maximum(model.own_envelopes, profiles) * heights)
        covariance: Floats = np.zeros((count, count, profiles.shape[1] if loose else 1))
        if loose:
            covariance = model.profile_covariance(held * room)
            noise = np.maximum(noise, np.einsum("jji->ji", covariance))
        weights = 1 / (noise + (departures * room) ** 2)
        # Any share of an isomer would fit its spectrum, and would only fill the valley.
        whitened = model.spectra / np.sqrt(model.quiet_variance)
        is_isomer = cosines(whitened, whitened) > _ISOMER_COSINE
        # Loose profiles can overshoot, and must then still be free to come back.
        is_pair = (model.neighbours & ~is_isomer) | (is_pair & bool(loose))
        shared = cosines(profiles, profiles) * (model.neighbours & ~is_pair)
        fits = [
            fit_shape(
                fits[j].shape if fits else None, profiles[j], noise[j], weights[j],
                profiles[is_pair[j]], np.flatnonzero(room[j]), model.layout,
                (covariance[j, is_pair[j]] * weights[j]).sum(axis=1),
            )
            for j in range(count)
        ]  # fmt: skip
        mixing, variance, changes = _rotation(model, fits, is_pair)
        areas = profiles.sum(axis=1)
        variance += ((_ISOMER_SD_FACTOR * shared) ** 2 @ areas / areas)[:, None]
        ideal = np.zeros(profiles.shape)
        for j, fit in enumerate(fits):
            ideal[j, room[j] > 0] = fit.values_at(mixing[j, is_pair[j]])
        model = model.mixed(mixing)
        departures = _departures(model.profiles - ideal, noise, room)
        is_settled = np.abs(changes).max() < _SETTLED_SHARE
        is_loose = done < loose and not is_settled
        held = np.maximum(departures, _LOOSE_DEPARTURE * is_loose)
        # Noise that is cut off at zero would give each profile a tail under its neighbours.
        bound = FREE if is_loose else NON_NEGATIVE
        model = with_profiles(model, fit_profiles(model, ideal, held * room, bound))
        if len(model) != count:
            return shaped(model, progress)
        if is_settled:
            break
    if loose and len(model):
        # A tail is the same share in all runs. What one has beyond that may be a neighbour's.
        areas, surplus = (model.by_run(np.add, p) for p in (model.profiles, model.profiles - ideal))
        surplus -= areas * (surplus.sum(axis=1) / areas.sum(axis=1))[:, None]
        variance += (surplus / (areas + np.finfo(float).eps) / ROTATION_SD_FACTOR) ** 2
    return model, variance


def _rotation(model: Model, fits: list[ShapeFit], is_pair: Bools) -> tuple[Floats, Floats, Floats]:
    """Return the mixing matrix, and each volume's relative variance and change in each run."""
    mixing, pairs = np.eye(len(model)), np.nonzero(is_pair)
    if not is_pair.any():
        return mixing, np.zeros((len(model), model.run[-1] + 1)), np.zeros(len(model))
    spectra = unconstrained_spectra(model).only(len(model))
    by_shapes = np.concatenate([fit.shares for fit in fits])
    prior = block_diag(*(fit.covariance for fit in fits))
    sizes = np.linalg.norm(model.profiles, axis=1)
    shares, covariance = sparsest_shares(spectra, pairs, by_shapes, prior, sizes)
    if model.run[-1]:
        is_freed = _shapes_outweigh_ions(spectra, pairs, shares, by_shapes, np.diag(prior))
        least = -_LONGEST_STEP * sizes[pairs[0]] / sizes[pairs[1]]
        shares = np.where(is_freed, np.minimum(shares, by_shapes.clip(least)), shares)
    mixing[pairs] = shares
    areas = model.by_run(np.add, model.profiles) + np.finfo(float).eps
    in_runs = np.array([volume_effects(own[:, None], model.spectra, pairs) for own in areas.T])
    variance = np.einsum("rjp,rjp->jr", in_runs @ covariance, in_runs)
    least_area = _SETTLED_FROM_SHARE * np.abs(areas).max(axis=1, keepdims=True)
    return mixing, variance, (in_runs @ shares).T * (np.abs(areas) / least_area).clip(max=1)


def _shapes_outweigh_ions(
    spectra: Spectra, pairs: tuple[Ints, ...], by_ions: Floats, by_shapes: Floats, variance: Floats
) -> Bools:
    """Tell where a shape sheds a neighbour's share against only a few empty ions.

    A free fit ends where some ion of the neighbour is zero, and that ion would hold it there even
    if the two compounds have all ions in common. So the log odds of the shapes, by Student's t, are
    weighed against those of the further ions that would no longer be empty.
    """
    taker, giver = pairs
    mixing, further = np.eye(len(spectra.values)), by_shapes - by_ions
    mixing[pairs] = by_ions
    values = np.linalg.solve(mixing.T, spectra.values)
    gained = -further[:, None] * values[taker]
    noise = spectra.deviation[giver] ** 2 + (NONLINEARITY * gained) ** 2 + np.finfo(float).tiny
    is_empty = absence_weights(values[giver].clip(0), noise) * noise
    odds = is_empty * np.log(np.maximum(gained / np.sqrt(noise) / 2, 1))
    for_ions = odds.sum(axis=1) - odds.max(axis=1)
    for_shapes = (_SHAPE_FREEDOM + 1) / 2 * np.log1p(further**2 / variance / _SHAPE_FREEDOM)
    return (further < 0) & (for_shapes > for_ions + _LEAST_LOG_ODDS)


def _departures(misfit: Floats, noise: Floats, room: Floats) -> Floats:
    """Estimate τ in misfit ~ N(0, noise + τ²·room²) for each profile, by weighted moments."""
    departures = np.full((len(room), 1), _FIRST_DEPARTURE**2)
    for _ in range(3):
        weights = (room / (noise + departures * room**2)) ** 2
        excess = (weights * (misfit**2 - noise)).sum(axis=1, keepdims=True)
        scale = (weights * room**2).sum(axis=1, keepdims=True) + np.finfo(float).tiny
        departures = np.maximum(excess / scale, _LEAST_DEPARTURE**2)
    return np.sqrt(departures)
