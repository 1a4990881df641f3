"""Deconvolving a whole run, tile by tile, with each compound reported once."""

import os
from bisect import bisect_left, insort
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from napari_gcxgc.deconvolution.accept import spectral_cosine
from napari_gcxgc.deconvolution.components import component_of
from napari_gcxgc.deconvolution.flags import doubt_about, fit_problems
from napari_gcxgc.deconvolution.margins import fit_with_margin
from napari_gcxgc.deconvolution.scans import Scans, TooSmall, fitted_channels, run_limits
from napari_gcxgc.deconvolution.solving import Knowledge, Problem, Solution, solve
from napari_gcxgc.deconvolution.tiling import Tile, tiles, typical_widths
from napari_gcxgc.deconvolution.weighting import Limits
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Component, Deconvolution
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.numerics.threads import one_blas_thread
from napari_gcxgc.peaks.detection import detect_peaks

# Two tiles may place one apex a little differently, so each also reports those in a rim of this
# many σ.
_RIM_SIGMAS = 1.0
# Two tiles have seen the same compound if its profiles and its spectra have these cosines.
_SAME_PROFILE, _SAME_SPECTRUM = 0.7, 0.8
# A compound keeps the scans in which it has this share of its height: a run has thousands.
_KEPT_SHARE = 2e-4
# What one thread needs for each value of its tile, and what all threads may take together.
_BYTES_PER_VALUE, _MEMORY_BYTES = 200, 600e6
# How often a waiting caller reports progress, and so can cancel.
_POLL_S = 0.1

_PROBLEMS = {
    Problem.TOO_FEW_SCANS: "had too few scans across a peak to count their compounds",
    Problem.TOO_MANY: "held too many components",
}


@dataclass(frozen=True, eq=False)
class _Found:
    compound: Component
    tile: Tile
    beyond: float


def deconvolve_run(
    chrom: Chromatogram,
    settings: McrSettings | None = None,
    *,
    peaks: Peaks | None = None,
    progress: Progress = no_progress,
) -> Deconvolution:
    """Split a whole run into compounds, on all cores.

    Parameters
    ----------
    chrom : Chromatogram
        A folded run with mass spectra or diode-array spectra. Its exclusion zones are left out.
    settings : McrSettings, optional
        As for `deconvolve`, but the number of compounds cannot be given.
    peaks : Peaks, optional
        Detected peaks, whose widths size the tiles. By default they are detected first.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Deconvolution
        The compounds of the run with their volumes and spectra.

    Examples
    --------
    >>> run = gc.simulate_mixtures().runs["standard1"]
    >>> gc.deconvolve_run(gc.fold(run, period=2.0)).is_whole_run
    True
    """
    settings = settings or McrSettings()
    if settings.n_components is not None:
        raise GcxgcError("A number of compounds is for one region. Leave it open for a whole run.")
    if settings.scheme == "paper":
        raise GcxgcError("The paper's scheme cannot tell compounds from background in a whole run.")
    n_channels = fitted_channels(chrom.run, settings).sum()
    if peaks is None:
        peaks = detect_peaks(chrom, progress=part_of(progress, 0.0, 0.02))
    sigmas, limits = typical_widths(peaks), run_limits(chrom)
    todo = tiles(chrom, *sigmas)
    size = np.prod(np.multiply(2, todo[0].half_size)) / chrom.run.clock.interval_s
    affordable = int(_MEMORY_BYTES / (_BYTES_PER_VALUE * size * n_channels))
    stop = Event()

    def check(fraction: float, step: str) -> None:
        if stop.is_set():
            raise Cancelled

    found: list[_Found] = []
    problems: list[str] = []
    workers = max(1, min(os.cpu_count() or 1, affordable))
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        futures = [
            pool.submit(_solve_tile, chrom, tile, sigmas, limits, settings, check) for tile in todo
        ]
        try:
            for done, future in enumerate(futures):
                while True:
                    progress(0.02 + 0.98 * done / len(todo), f"Region {done + 1} of {len(todo)}")
                    if wait([future], timeout=_POLL_S).done:
                        break
                compounds, messages = future.result()
                found += compounds
                problems += messages
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    rt1_min = (chrom.rt1_min[0] - chrom.period_s / 120, chrom.rt1_min[-1] + chrom.period_s / 120)
    return Deconvolution(
        Region.rectangle(rt1_min, (0.0, chrom.period_s), chrom.phase_s),
        chrom.period_s,
        chrom.phase_s,
        _each_once(found),
        warnings=tuple(
            f"{problems.count(message)} of about {len(todo)} regions {words}."
            for message, words in _PROBLEMS.items()
            if message in problems
        ),
        settings=settings,
    )


def _solve_tile(
    chrom: Chromatogram,
    tile: Tile,
    sigmas: tuple[float, float],
    limits: Limits,
    settings: McrSettings,
    check: Progress,
) -> tuple[list[_Found], list[str]]:
    region = tile.region((np.ceil(_RIM_SIGMAS * sigmas[0]), _RIM_SIGMAS * sigmas[1]))

    def fit(scans: Scans) -> Solution:
        is_wanted = region.contains(scans.times_s, chrom.period_s, chrom.phase_s)
        knowledge = Knowledge(is_wanted=is_wanted, limits=limits, focus=is_wanted)
        return solve(scans.x, scans.layout, scans.channels, settings, knowledge, check)

    try:
        scans, solution = fit_with_margin(chrom, tile.region((0, 0)), settings, sigmas[1], fit)
    except TooSmall:
        return [], []
    found = []
    for part in solution.compounds:
        compound = component_of(part, solution, scans, doubt_about(part, solution, numbered=False))
        found.append(_Found(_trimmed(compound), tile, tile.beyond(compound.apex_s)))
    return found, fit_problems(solution, settings)


def _trimmed(compound: Component) -> Component:
    is_reached = compound.profile > _KEPT_SHARE * compound.profile.max()
    return replace(
        compound, times_s=compound.times_s[is_reached], profile=compound.profile[is_reached]
    )


def _each_once(found: list[_Found]) -> tuple[Component, ...]:
    """Of the sightings of one compound, keep that from the tile in which it lies deepest."""
    kept: list[_Found] = []
    unconfirmed: list[_Found] = []

    def apex_s(entry: _Found) -> float:
        return entry.compound.apex_s

    def has_twin(entry: _Found, others: list[_Found]) -> bool:
        span_s = entry.compound.times_s[[0, -1]]
        near = others[
            bisect_left(others, span_s[0], key=apex_s) : bisect_left(others, span_s[1], key=apex_s)
        ]
        return any(o.tile != entry.tile and _is_same(entry.compound, o.compound) for o in near)

    for entry in sorted(found, key=lambda entry: entry.beyond):
        if has_twin(entry, kept):
            continue
        # Outside a tile, only a compound that its own tile also put outside is missing.
        is_wanted = entry.beyond <= 0 or has_twin(entry, unconfirmed)
        insort(kept if is_wanted else unconfirmed, entry, key=apex_s)
    return tuple(entry.compound for entry in kept)


def _is_same(first: Component, second: Component) -> bool:
    _, in_first, in_second = np.intersect1d(first.times_s, second.times_s, return_indices=True)
    norms = np.linalg.norm(first.profile) * np.linalg.norm(second.profile)
    overlap = first.profile[in_first] @ second.profile[in_second] / norms
    return bool(
        overlap > _SAME_PROFILE
        and spectral_cosine(first.spectrum, second.spectrum) > _SAME_SPECTRUM
    )
