"""Deconvolving one region of a folded run."""

import warnings
from collections.abc import Sequence

import numpy as np

from napari_gcxgc.deconvolution.accurate_mass import with_accurate_masses
from napari_gcxgc.deconvolution.components import component_of
from napari_gcxgc.deconvolution.flags import all_warnings, verdict_on
from napari_gcxgc.deconvolution.margins import fit_with_margin
from napari_gcxgc.deconvolution.matrix import require_room
from napari_gcxgc.deconvolution.scans import Scans, region_scans, run_limits
from napari_gcxgc.deconvolution.solving import Knowledge, Problem, Solution, solve
from napari_gcxgc.deconvolution.weighting import weigh
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Deconvolution, ZeroWindow, on_channels
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.numerics.threads import one_blas_thread

RegionLike = Region | str | Sequence[Sequence[float]]


def as_region(region: RegionLike) -> Region:
    """Take a Region, ((rt1_min, rt1_min), (rt2_s, rt2_s)) or the text "RT1:RT1,RT2:RT2"."""
    if isinstance(region, Region):
        return region
    ranges = [part.split(":") for part in region.split(",")] if isinstance(region, str) else region
    try:
        (left, right), (low, high) = ([float(end) for end in ends] for ends in ranges)
        return Region.rectangle((left, right), (low, high))
    except (TypeError, ValueError):
        raise GcxgcError(
            f"{region!r} is no region. Give first-dimension minutes, then second-dimension "
            "seconds, as in 12.1:12.6,1.5:2.1."
        ) from None


def deconvolve(
    chrom: Chromatogram,
    region: RegionLike,
    settings: McrSettings | None = None,
    *,
    known_spectra: Sequence[Spectrum] = (),
    zero_windows: Sequence[ZeroWindow] = (),
    progress: Progress = no_progress,
) -> Deconvolution:
    """Split a region into compounds by their spectra.

    Parameters
    ----------
    chrom : Chromatogram
        A folded run with mass spectra or diode-array spectra.
    region : Region, str or two pairs of float
        A `Region`, ``((14.6, 15.1), (2.3, 2.9))`` or ``"14.6:15.1,2.3:2.9"``, in minutes and then
        seconds. Times below 0 s or above the period go on across the fold's edge.
    settings : McrSettings, optional
        The count, the ions and the scheme. By default the count is found from the data.
    known_spectra : sequence of Spectrum, default ()
        Spectra to hold fixed. Each goes to the component most like it, or to a new one.
    zero_windows : sequence of ZeroWindow, default ()
        Where compounds are known to be absent.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Deconvolution
        The compounds with their volumes and spectra. Read its `warnings` before you use them.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> gc.deconvolve(chrom, ((14.62, 15.1), (2.33, 2.95))).n_components >= 3
    True
    """
    result = fit_region(
        chrom, as_region(region), settings or McrSettings(), known_spectra, zero_windows, progress
    )
    if Problem.TOO_FEW_SCANS in result.warnings:
        warnings.warn(f"{chrom.run.name}: {Problem.TOO_FEW_SCANS}", GcxgcWarning, stacklevel=2)
    return result


@one_blas_thread()
def fit_region(
    chrom: Chromatogram,
    region: Region,
    settings: McrSettings,
    known_spectra: Sequence[Spectrum] = (),
    zero_windows: Sequence[ZeroWindow] = (),
    progress: Progress = no_progress,
) -> Deconvolution:
    """`deconvolve`, for callers that show the result's warnings themselves."""
    area = region.at_phase(chrom.phase_s)
    drawn = region_scans(chrom, area, settings)
    require_room(drawn.x, settings)
    limits = run_limits(chrom)

    def fit(scans: Scans) -> Solution:
        absent: dict[int, Bools] = {}
        for window in zero_windows:
            inside = window.region.contains(scans.times_s, chrom.period_s, chrom.phase_s)
            absent[window.compound - 1] = inside | absent.get(window.compound - 1, False)
        known = [
            _fitted_ions(spectrum, scans, chrom.run.mass_boundary) for spectrum in known_spectra
        ]
        knowledge = Knowledge(known, absent, np.isin(scans.times_s, drawn.times_s), limits)
        return solve(scans.x, scans.layout, scans.channels, settings, knowledge, progress)

    if settings.scheme == "shapes":
        sigma2_s = weigh(drawn.x, drawn.layout, limits).sigma_scans * chrom.run.clock.interval_s
        scans, solution = fit_with_margin(chrom, area, settings, sigma2_s, fit)
    else:
        scans, solution = drawn, fit(drawn)
    components = [
        component_of(part, solution, scans, verdict_on(part, solution)) for part in solution.parts
    ]
    count, data = len(solution.compounds), solution.data
    misfit = (solution.residuals() ** 2 / data.variance)[:, data.active]
    return Deconvolution(
        area,
        chrom.period_s,
        chrom.phase_s,
        with_accurate_masses(chrom.run, components[:count]),
        tuple(components[count:]),
        scans.times_s,
        scans.x.sum(axis=1),
        np.sqrt(misfit.mean(axis=1)),
        solution.diagnostics(),
        all_warnings(solution, settings),
        settings,
        tuple(known_spectra),
        tuple(zero_windows),
    )


def _fitted_ions(spectrum: Spectrum, scans: Scans, boundary: float) -> Floats:
    values = on_channels(spectrum, scans.channels, boundary)
    if not values.any():
        raise GcxgcError(f"The known spectrum {spectrum.name!r} has no ion among those fitted.")
    return values
