"""Deconvolving a whole run, with each compound reported once."""

from bisect import bisect_left, insort
from dataclasses import dataclass

import numpy as np

from napari_gcxgc.deconvolution.accurate_mass import with_accurate_masses
from napari_gcxgc.deconvolution.parts import Role
from napari_gcxgc.deconvolution.sparse.blocks import Block, blocks_of, for_each_block
from napari_gcxgc.deconvolution.sparse.fitting import Fitter
from napari_gcxgc.deconvolution.sparse.results import Results
from napari_gcxgc.deconvolution.sparse.roles import compounds_and_rest
from napari_gcxgc.deconvolution.sparse.survey import Stretch, survey_run
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Component, Deconvolution
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.spectrum import spectral_cosine

# Two blocks may place one apex a little differently, so each also reports those in a rim of this
# many first-dimension σ.
_RIM_SIGMAS = 3.0
# Two blocks have seen the same compound if its profiles and its spectra have these cosines.
_SAME_PROFILE, _SAME_SPECTRUM = 0.7, 0.8
_FOR_REGIONS = ("scheme", "unimodal", "free_background", "max_iterations", "convergence_percent")


@dataclass(frozen=True, eq=False)
class _Found:
    compound: Component
    role: Role
    block: Block
    beyond_s: float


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
        The choice of ions and the smallest compound. The other settings are for regions.
    peaks : Peaks, optional
        Detected peaks, whose widths are a first guess. By default they are detected first.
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
    survey = survey_run(chrom, settings, peaks, part_of(progress, 0.0, 0.03))
    rim_s = _RIM_SIGMAS * max(survey.sigma1, 1.0) * chrom.period_s

    def work(block: Block, stretch: Stretch, report: Progress) -> list[_Found]:
        fitter = Fitter(stretch)
        model = fitter.discovered(part_of(report, 0, 0.65))
        results = Results(fitter.settled(model, part_of(report, 0.65, 1)))
        found = []
        for group, role in compounds_and_rest(results, settings.least_share_percent / 100):
            scans, whole = results.pooled(group)
            apex_s = chrom.run.clock.grid_s[stretch.first + scans[whole.profile.argmax()]]
            if (beyond_s := block.beyond_s(apex_s)) < rim_s:
                found.append(_Found(results.component(group, role), role, block, beyond_s))
        return found

    found = for_each_block(survey, blocks_of(survey), work, part_of(progress, 0.03, 0.95))
    compounds = _each_once([entry for entry in found if entry.role is Role.COMPOUND])
    rt1_min = (chrom.rt1_min[0] - chrom.period_s / 120, chrom.rt1_min[-1] + chrom.period_s / 120)
    return Deconvolution(
        Region.rectangle(rt1_min, (0.0, chrom.period_s), chrom.phase_s),
        chrom.period_s,
        chrom.phase_s,
        with_accurate_masses(chrom.run, compounds, part_of(progress, 0.95, 1.0)),
        _each_once([entry for entry in found if entry.role is not Role.COMPOUND]),
        warnings=_unused(settings),
        settings=settings,
    )


def _unused(settings: McrSettings) -> tuple[str, ...]:
    """Name the settings that were changed but are for regions only."""
    changed = [
        name for name in _FOR_REGIONS if getattr(settings, name) != getattr(McrSettings, name)
    ]
    warning = f"A whole run is fitted without {', '.join(changed)}, which only regions use."
    return (warning,) if changed else ()


def _each_once(found: list[_Found]) -> tuple[Component, ...]:
    """Of the sightings of one compound, keep that from the block in which it lies deepest."""
    kept: list[_Found] = []
    unconfirmed: list[_Found] = []

    def apex_s(entry: _Found) -> float:
        return entry.compound.apex_s

    def has_twin(entry: _Found, others: list[_Found]) -> bool:
        span_s = entry.compound.times_s[[0, -1]]
        near = others[
            bisect_left(others, span_s[0], key=apex_s) : bisect_left(others, span_s[1], key=apex_s)
        ]
        return any(o.block != entry.block and _is_same(entry.compound, o.compound) for o in near)

    for entry in sorted(found, key=lambda entry: entry.beyond_s):
        if has_twin(entry, kept):
            continue
        # Outside a block, only a compound that its own block also put outside is missing.
        is_wanted = entry.beyond_s <= 0 or has_twin(entry, unconfirmed)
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
