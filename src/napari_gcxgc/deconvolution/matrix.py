"""Multivariate curve resolution of any scans × channels matrix."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from napari_gcxgc.deconvolution.flags import all_warnings, verdict_on
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.parts import stacked
from napari_gcxgc.deconvolution.solving import Knowledge, Problem, solve
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.deconvolution import Diagnostics
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.flags import flag_words
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.numerics.threads import one_blas_thread

LEAST_SCANS = 8


@dataclass(frozen=True, eq=False)
class McrFit:
    """The compounds of a matrix: ``x = profiles @ spectra + background + residuals``.

    Attributes
    ----------
    n_components : int
        The number of compounds.
    profiles : ndarray of shape (scans, compounds)
        Each compound's signal summed over the channels, in order of elution.
    spectra : ndarray of shape (compounds, channels)
        The absolute values of each row sum to 1.
    background, residuals : ndarray of shape (scans, channels)
        All that was fitted and set aside, and all that was not fitted.
    set_aside : tuple of str
        Why each component of the background is no compound.
    explained_variance : float
        The share of the sum of squares that is fitted, from 0 to 1.
    amount_sd : ndarray of shape (compounds,)
        The standard deviation of each profile's sum.
    flags, warnings : tuple of str
        What to doubt about each compound, and about the fit.

    Examples
    --------
    >>> fit = gc.mcr(gc.simulate_mixtures().runs["standard1"].spectra(2060, 2140))
    >>> round(float(abs(fit.spectra[0]).sum()), 6)
    1.0
    """

    profiles: Floats
    spectra: Floats
    background: Floats
    residuals: Floats
    set_aside: tuple[str, ...]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    amount_sd: Floats
    flags: tuple[str, ...]

    @property
    def n_components(self) -> int:
        return len(self.spectra)

    @property
    def explained_variance(self) -> float:
        return self.diagnostics.explained_variance


@one_blas_thread()
def mcr(
    x: ArrayLike,
    n_components: int | None = None,
    rows_per_modulation: int | None = None,
    *,
    settings: McrSettings | None = None,
    known_spectra: Sequence[ArrayLike] = (),
    zero_windows: Mapping[int, ArrayLike | slice] | None = None,
    progress: Progress = no_progress,
) -> McrFit:
    """Split a matrix of scans × channels into compounds.

    Parameters
    ----------
    x : array_like of shape (scans, channels)
        The spectra, in order of time.
    n_components : int, optional
        The number of compounds, background not counted. By default cross-validation decides.
    rows_per_modulation : int, optional
        The scans of each modulation, where `x` stacks several. By default it is taken from the
        way the peaks repeat, and `x` is one trace if they do not.
    settings : McrSettings, optional
        The scheme and its constraints.
    known_spectra : sequence of array_like, each of shape (channels,), default ()
        Spectra to hold fixed.
    zero_windows : mapping of int to slice or array_like, optional
        The rows in which a compound is absent, by its column in the fit without constraints.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    McrFit
        The compounds' `profiles` and `spectra`, and the `background`.

    Examples
    --------
    >>> x = gc.simulate_mixtures().runs["standard4"].spectra(1400, 2800)
    >>> gc.mcr(x, n_components=2, rows_per_modulation=200).profiles.shape
    (1400, 2)
    """
    settings = settings or McrSettings()
    if n_components is not None:
        settings = replace(settings, n_components=n_components)
    matrix = _checked_matrix(x, settings)
    n_scans, n_channels = matrix.shape
    layout = None
    if rows_per_modulation is not None:
        if not isinstance(rows_per_modulation, Integral) or rows_per_modulation < 3:
            raise GcxgcError(
                f"rows_per_modulation must be a whole number above 2, not {rows_per_modulation!r}."
            )
        layout = Layout.stacked(n_scans, int(rows_per_modulation))
    known = [np.asarray(spectrum, dtype=np.float64) for spectrum in known_spectra]
    if any(s.shape != (n_channels,) or not np.isfinite(s).all() or not s.any() for s in known):
        raise GcxgcError(f"A known spectrum must be {n_channels} numbers, not all zero.")
    windows = {index: np.zeros(n_scans, dtype=bool) for index in zero_windows or {}}
    for index, rows in (zero_windows or {}).items():
        windows[index][rows if isinstance(rows, slice) else np.asarray(rows)] = True

    channels = np.arange(float(n_channels))
    solution = solve(matrix, layout, channels, settings, Knowledge(known, windows), progress)
    compounds = solution.compounds
    rows, spectra = stacked(compounds, matrix.shape)
    other_rows, other_spectra = stacked(solution.parts[len(compounds) :], matrix.shape)
    profiles, background = rows.T, other_rows.T @ other_spectra
    messages = all_warnings(solution, settings)
    if Problem.TOO_FEW_SCANS in messages:
        warnings.warn(Problem.TOO_FEW_SCANS.value, GcxgcWarning, stacklevel=2)
    return McrFit(
        profiles,
        spectra,
        background,
        matrix - profiles @ spectra - background,
        tuple(part.role.value for part in solution.parts[len(compounds) :]),
        solution.diagnostics(),
        messages,
        np.array([part.relative_sd * part.amount for part in compounds]),
        tuple(flag_words(verdict_on(part, solution).flags) for part in compounds),
    )


def _checked_matrix(x: ArrayLike, settings: McrSettings) -> Floats:
    try:
        matrix = np.ascontiguousarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise GcxgcError(f"x must be a matrix of numbers ({error}).") from None
    if matrix.ndim != 2 or matrix.shape[1] < 2:
        raise GcxgcError(
            f"x must be scans × channels with at least two channels, but its shape is "
            f"{matrix.shape}. Curve resolution needs spectra."
        )
    if len(matrix) < LEAST_SCANS:
        raise GcxgcError(f"x has {len(matrix)} scans; give at least {LEAST_SCANS}.")
    if not np.isfinite(matrix).all():
        raise GcxgcError("x holds values that are not numbers. Remove or replace them.")
    if settings.mz_min is not None or settings.mz_max is not None or settings.exclude_ions:
        raise GcxgcError("A matrix has no m/z values to choose by. Leave out its columns instead.")
    require_room(matrix, settings)
    return matrix


def require_room(x: Floats, settings: McrSettings) -> None:
    """Refuse more compounds than the scans and channels can hold."""
    room = min(len(x) // 2, x.shape[1])
    if (settings.n_components or 0) > room:
        raise GcxgcError(
            f"{len(x)} scans and {x.shape[1]} channels can hold {room} compounds at most, not "
            f"{settings.n_components}. Ask for fewer, or take more scans."
        )
