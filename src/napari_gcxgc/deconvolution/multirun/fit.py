"""From slabs to compounds: the count, the refinement by shapes, and what is set aside."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_gcxgc.deconvolution.classification import LEVEL_FROM, flatness, twins
from napari_gcxgc.deconvolution.multirun.parafac2_model import FreeFit, diagnose
from napari_gcxgc.deconvolution.multirun.refit import SPLIT_OR_BACKGROUND, refitted
from napari_gcxgc.deconvolution.multirun.resolved import Resolved
from napari_gcxgc.deconvolution.multirun.slabs import MOST_COMPONENTS, Slabs
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress, part_of

FreeModel = Callable[[int, Progress], FreeFit]

# Unasked, so many components are tried; for a given count, so many more for the background.
_MOST_AUTOMATIC, _MOST_SPARE = 8, 3
# Peaks may leave this much more of the weighted variance than free profiles of any sign.
_SHAPE_ALLOWANCE = 0.01
# A spectrum or its amounts may have this share of their sum of squares below zero.
_MOST_NEGATIVE = 0.1
# A scan can be the purest only well above this signal-to-noise ratio.
_PURE_FROM_SNR = 10.0
# A PARAFAC2 model of a lower core consistency, in %, has components that are no compounds.
_CONSISTENT = 50.0
# Below this share of its height, such a profile may hold some of the baseline.
_FOOT_SHARE = 0.05
_NOT_NEEDED = "not needed with peak shapes"


def count_warnings(slabs: Slabs, model: Resolved) -> list[str]:
    """What the user should know before trusting a model's number of compounds."""
    notes = [f"Check the count: {model.fault}."] if model.fault else []
    if slabs.rank > len(model.spectra):
        notes.append(
            "The data hold more than this explains: check the count, or take a smaller region."
        )
    return notes


def resolve(
    slabs: Slabs,
    free_model: FreeModel,
    n_compounds: int | None,
    progress: Progress,
    *,
    use_shapes: bool = True,
    starts_refit: bool = False,
) -> tuple[Resolved, pd.DataFrame]:
    """Return the chosen model, and the diagnostics of every model that was tried.

    If the free model `starts_refit`, the fit of peak shapes begins with its profiles.
    """
    most = min(MOST_COMPONENTS, slabs.basis.shape[1], int(slabs.position.max()) + 1)
    if n_compounds is None:
        top = int(np.clip(slabs.rank, 1, min(most, _MOST_AUTOMATIC)))
        counts, shown = range(top, 0, -1), range(1, min(top + 1, most) + 1)
    elif 1 <= n_compounds <= most:
        top = int(np.clip(slabs.rank, n_compounds, min(most, n_compounds + _MOST_SPARE)))
        counts = shown = range(top, n_compounds - 1, -1)
    else:
        raise GcxgcError(f"These data can hold 1 to {most} components, not {n_compounds}.")
    free = {
        count: free_model(
            count, part_of(progress, 0.3 * i / len(shown), 0.3 * (i + 1) / len(shown))
        )
        for i, count in enumerate(shown)
    }
    checks = {
        k: {"above_noise": slabs.singular_values[k - 1]} | diagnose(slabs, free[k]) for k in shown
    }
    verdicts = {k: "adds only noise" if k > slabs.rank else "more than are tried" for k in shown}
    model, count, faults = _without_shapes(slabs, {k: free[k] for k in counts}, n_compounds)
    if use_shapes and (slabs.rank or n_compounds):
        start = None
        if starts_refit:
            sound = [k for k in free if k <= top and checks[k]["core_consistency"] > _CONSISTENT]
            first = free[max(sound, default=min(free))]
            peaks, _ = _classified(slabs, Resolved(first.profiles, first.spectra, None)).parts()
            start = (peaks * (peaks > _FOOT_SHARE * peaks.max(axis=0))).T if peaks.size else None
        refit = refitted(slabs, start, n_compounds, part_of(progress, 0.3, 1))
        if _fits_as_well(slabs, refit, free[top], n_compounds):
            model = replace(refit, compounds=_by_elution(slabs, refit.profiles, refit.compounds))
            count, faults = max(len(model.spectra), 1), dict.fromkeys(counts, _NOT_NEEDED)
    verdicts |= faults
    verdicts[count] = "chosen"
    rows = [
        {"components": k}
        | checks.get(k, {})
        | {"verdict": verdicts[k] if k >= count else "too few"}
        for k in sorted(verdicts)
    ]
    table = pd.DataFrame(rows)
    return model, table[[*table.columns.drop("verdict"), "verdict"]]


def _fits_as_well(slabs: Slabs, model: Resolved, free: FreeFit, n_compounds: int | None) -> bool:
    """Tell whether the data are peaks: those of a count that was given, if any."""
    shaped, unshaped, nothing = (
        slabs.misfit(profiles, fit.spectra)
        for profiles, fit in (
            (model.profiles, model),
            (free.profiles, free),
            (0 * free.profiles, free),
        )
    )
    # Free profiles also fit their share of the noise.
    allowed = unshaped + free.profiles.size + free.spectra.size + _SHAPE_ALLOWANCE * nothing
    return shaped <= allowed and n_compounds in (None, len(model.compounds))


def _without_shapes(
    slabs: Slabs, free: dict[int, FreeFit], n_compounds: int | None
) -> tuple[Resolved, int, dict[int, str]]:
    """Return the first free model without a fault, its count, and the faults of those before."""
    faults = {}
    for count, fit in free.items():
        model = _classified(slabs, Resolved(fit.profiles, fit.spectra, None))
        if not model.fault and n_compounds in (None, len(model.compounds)):
            break
        faults[count] = model.fault or f"gives {len(model.compounds)} compounds"
    if n_compounds is None and slabs.rank == 0:
        model = replace(model, compounds=())
    elif n_compounds not in (None, len(model.compounds)):
        singles = _by_elution(slabs, model.profiles, [np.array([i]) for i in range(count)])
        model = replace(model, compounds=singles, fault=model.fault or SPLIT_OR_BACKGROUND)
    return model, count, faults


def purest_profiles(slabs: Slabs, count: int) -> Floats:
    """A first guess: the profiles of the scans whose spectra lie farthest apart."""
    scores = slabs.scores(count)[:, :count] * slabs.row_weights[:, None]
    left = scores / (
        np.linalg.norm(scores, axis=1, keepdims=True) + _PURE_FROM_SNR * np.sqrt(count)
    )
    chosen = []
    for _ in range(count):
        chosen.append(int(np.linalg.norm(left, axis=1).argmax()))
        unit = left[chosen[-1]] / (np.linalg.norm(left[chosen[-1]]) + 1e-300)
        left = left - np.outer(left @ unit, unit)
    return scores @ np.linalg.pinv(scores[chosen]) / slabs.row_weights[:, None]


def _flatness(slabs: Slabs, profiles: Floats) -> Floats:
    """Return the `flatness` of each profile's mean over the slabs, where a third of them reach."""
    counts = slabs.padded(np.ones(len(profiles))).sum(axis=0)
    is_common = counts > counts.max() / 3
    return flatness(slabs.padded(profiles).sum(axis=0)[is_common] / counts[is_common, None])


def _classified(slabs: Slabs, model: Resolved) -> Resolved:
    """Set background aside, pool the parts of one compound, and look for signs of over-fit."""
    is_background = _flatness(slabs, model.profiles) > LEVEL_FROM
    if summed := slabs.first_dimension():
        # Column bleed is a peak within each modulation, but the same in all of them.
        is_background |= _flatness(summed, slabs.sums(model.profiles)) > LEVEL_FROM
    peaks = np.flatnonzero(~is_background)
    groups = [peaks[own] for own in twins(model.profiles.T[peaks], model.spectra[peaks])]
    model = replace(model, compounds=_by_elution(slabs, model.profiles, groups))
    if not model.spectra.any(axis=1).all():
        return replace(model, fault="a component vanishes")
    profiles, spectra = model.parts()
    areas = slabs.padded(profiles).sum(axis=1).T
    for values, what in ((spectra * slabs.channel_weights, "spectrum"), (areas, "amount")):
        if (np.sum(np.minimum(values, 0) ** 2, 1) > _MOST_NEGATIVE * np.sum(values**2, 1)).any():
            return replace(model, fault=f"a compound's {what} is partly negative")
    return model


def _by_elution(slabs: Slabs, profiles: Floats, groups: Sequence[Ints]) -> tuple[Ints, ...]:
    times = slabs.position
    if slabs.modulation is not None:
        times = times + slabs.modulation[slabs.slab] * (times.max() + 1)

    def centre(members: Ints) -> float:
        weights = np.maximum(profiles[:, members].sum(axis=1), 0) ** 2 + 1e-300
        return float(np.average(times, weights=weights))

    return tuple(sorted(groups, key=centre))
