"""PARAFAC2 of one interval of several runs."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_gcxgc.deconvolution.hard_modelling.overlay import Overlay
from napari_gcxgc.deconvolution.multirun.fit import (
    FreeModel,
    count_warnings,
    purest_profiles,
    resolve,
)
from napari_gcxgc.deconvolution.multirun.parafac2_model import FreeFit, fit_parafac2
from napari_gcxgc.deconvolution.multirun.slabs import Slabs, prepare
from napari_gcxgc.deconvolution.scans import LEAST_SCANS_PER_MODULATION
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.numerics.threads import one_blas_thread

# The relative change of the misfit and the steps at which a fit stops: for a result, for the start
# of a refit, and for a model with a component of noise.
_FINAL, _FIRST, _OF_NOISE = (1e-8, 2000), (1e-4, 300), (1e-4, 25)


@dataclass(frozen=True, eq=False)
class Parafac2Fit:
    """Compounds in order of elution. Slab k is about ``profiles[k] @ spectra`` plus background.

    Attributes
    ----------
    n_components : int
        The number of compounds.
    spectra : ndarray of shape (compounds, channels)
        Each sums to 1. Without peak shapes, noise around zero is not removed.
    profiles : tuple of ndarray, each of shape (scans, compounds)
        The compounds' signal in each slab, summed over the channels.
    areas : ndarray of shape (slabs, compounds)
        The profiles summed over the scans.
    background_spectra, background_profiles : ndarray, tuple of ndarray
        The same for components without a peak.
    core_consistency : float
        In %, of the PARAFAC2 model with the chosen number of components.
    diagnostics : DataFrame
        A row for each number of components that was tried, with the verdict on it.
    uses_shapes : bool
        Whether the result is the refinement by peak shapes or PARAFAC2 itself.
    warnings : tuple of str
        What to doubt about the result.

    Examples
    --------
    >>> slabs = [run.spectra(2060, 2140) for run in gc.simulate_mixtures().runs.values()]
    >>> gc.parafac2(slabs, 2, shapes=False).uses_shapes
    False
    """

    spectra: Floats
    profiles: tuple[Floats, ...]
    areas: Floats
    background_spectra: Floats
    background_profiles: tuple[Floats, ...]
    core_consistency: float
    diagnostics: pd.DataFrame
    uses_shapes: bool
    warnings: tuple[str, ...]

    @property
    def n_components(self) -> int:
        return len(self.spectra)


@one_blas_thread()
def parafac2(
    slabs: Iterable[ArrayLike],
    n_components: int | None = None,
    *,
    shapes: bool = True,
    progress: Progress = no_progress,
) -> Parafac2Fit:
    """Resolve slabs that share their compounds' spectra, while the peaks shift between them.

    Parameters
    ----------
    slabs : iterable of array_like, each of shape (scans, channels)
        Two or more slabs. The number of scans may differ.
    n_components : int, optional
        The number of compounds, background aside. By default it is chosen from the data.
    shapes : bool, default True
        Refine the model with a shifting peak shape for each compound, if the data are peaks.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Parafac2Fit
        The compounds' `spectra`, and their `areas` and `profiles` in each slab.

    Examples
    --------
    >>> slabs = [run.spectra(2060, 2140) for run in gc.simulate_mixtures().runs.values()]
    >>> gc.parafac2(slabs, 2).areas.shape
    (9, 2)
    """
    arrays = [np.asarray(slab, dtype=np.float64) for slab in slabs]
    if len(arrays) < 2 or any(a.ndim != 2 or a.shape[1] != arrays[0].shape[1] for a in arrays):
        raise GcxgcError("PARAFAC2 needs two or more slabs of scans × the same channels.")
    lengths = [len(array) for array in arrays]
    if min(lengths) < LEAST_SCANS_PER_MODULATION:
        raise GcxgcError(
            f"Slab {np.argmin(lengths) + 1} has {min(lengths)} scans, which is too few."
        )
    if not isinstance(n_components, Integral | None):
        raise GcxgcError(f"n_components must be a whole number, not {n_components!r}.")
    slab = np.repeat(np.arange(len(arrays)), lengths)
    position = np.concatenate([np.arange(length) for length in lengths])
    layout = Overlay(np.zeros_like(slab), position.astype(float), slab)
    channels = np.arange(arrays[0].shape[1], dtype=float)
    prepared = prepare(np.concatenate(arrays), slab, position, layout, channels)
    free_model = parafac2_model(prepared, is_final=not shapes)
    model, diagnostics = resolve(
        prepared, free_model, n_components, progress, use_shapes=shapes, starts_refit=True
    )
    (profiles, spectra), (rest, rest_spectra) = model.parts(), model.background()
    joints = np.cumsum(lengths)[:-1]
    return Parafac2Fit(
        spectra,
        tuple(np.split(profiles, joints)),
        prepared.padded(profiles).sum(axis=1) * spectra.sum(axis=1),
        rest_spectra,
        tuple(np.split(rest, joints)),
        float(diagnostics["core_consistency"][diagnostics["verdict"] == "chosen"].iloc[0]),
        diagnostics,
        model.shapes is not None,
        tuple(count_warnings(prepared, model)),
    )


def parafac2_model(slabs: Slabs, *, is_final: bool) -> FreeModel:
    """Return what fits PARAFAC2 with a given number of components, closely if `is_final`."""

    def fit(count: int, progress: Progress) -> FreeFit:
        # A component of noise creeps on for thousands of steps, and changes no verdict.
        tolerance, steps = _FINAL if is_final else _FIRST if count <= slabs.rank else _OF_NOISE
        return fit_parafac2(slabs, purest_profiles(slabs, count), tolerance, steps, progress)

    return fit
