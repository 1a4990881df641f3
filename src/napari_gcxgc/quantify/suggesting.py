"""The ions by which a peak is best quantified and confirmed, and their ratios in it."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify.locating import Sought, apart_s, locate_targets
from napari_gcxgc.quantify.quantifier import neighbours, ranked_ions
from napari_gcxgc.quantify.targets import footprint_volumes
from napari_gcxgc.registration.peak_list import PeakList, list_peaks

_QUALIFIERS, _MOST_TRIED = 2, 12
# A detector's threshold and the background distort the ratios of fainter ions.
_LEAST_QUALIFIER_RATIO = 0.1
# An ion is the compound's own if it has a peak within this many σ of the compound's.
_OWN_SIGMAS = 1.0


def suggest_target(chrom: Chromatogram, peaks: Peaks, peak_id: int) -> Target:
    """Return a peak's most selective ion as quantifier, and the next two as qualifiers."""
    if peak_id not in peaks.ids:
        raise GcxgcError(f"There is no peak {peak_id}.")
    if chrom.run.channels is None:
        return Target()
    every, row = list_peaks(peaks, None, None), int(np.searchsorted(peaks.ids, peak_id))
    shapes = every.time_s, every.slice_s, every.sigma1_s, every.sigma2_s
    near, shares = neighbours(row, *shapes, chrom.period_s)
    spectra = peak_spectra(chrom, peaks, [peak_id, *peaks.ids[near]]).values
    ranked = [i for i in ranked_ions(spectra[0], shares @ spectra[1:]) if spectra[0, i] > 0]
    volumes: dict[float, float] = {}
    for mz in chrom.run.channels[ranked[:_MOST_TRIED]].round(4).tolist():
        volume = _own_volume(chrom, peaks, every, peak_id, mz)
        if volume > _LEAST_QUALIFIER_RATIO * next(iter(volumes.values()), 0.0):
            volumes[mz] = volume
        if len(volumes) > _QUALIFIERS:
            break
    if not volumes:
        raise GcxgcError(f"Peak {peak_id} has no ion above its background.")
    quantifier_mz, *others = volumes
    target = Target(
        quantifier_mz, tuple((mz, volumes[mz] / volumes[quantifier_mz]) for mz in others)
    )
    together = np.array([*volumes.values()])
    if peak_id not in peaks.deconvolved:
        # Fitted together, ions are shared out among neighbours a little differently.
        (found,) = locate_targets(chrom, peaks, [Sought.on_peak(every, peak_id, "", target)])
        together = found.volumes if (found.volumes > 0).all() else together
    return measured_ratios(target, together, others)


def measured_ratios(target: Target, volumes: Floats, open_ions: list[float]) -> Target:
    """Return a target in which some qualifiers expect the ratios that the volumes have."""
    found = dict(zip(target.ions, volumes.tolist(), strict=True))
    for mz in (target.ions[0], *open_ions) if open_ions else ():
        if not found[mz] > 0:
            raise GcxgcError(f"There is no signal at m/z {mz:.10g} to take a ratio from.")
    qualifiers = [
        (mz, float(f"{found[mz] / volumes[0]:.3g}") if mz in open_ions else ratio)
        for mz, ratio in target.qualifiers
    ]
    return replace(target, qualifiers=tuple(qualifiers))


def _own_volume(
    chrom: Chromatogram, peaks: Peaks, every: PeakList, peak_id: int, mz: float
) -> float:
    """Return an ion's volume in a peak, or 0 if it is that of a streak or of a neighbour."""
    if peak_id in peaks.deconvolved:
        return float(footprint_volumes(chrom.run, peaks, peak_id, [mz])[0])
    sought = Sought.on_peak(every, peak_id, "", Target(mz))
    (found,) = locate_targets(chrom, peaks, [sought])
    offset_s = apart_s(found.place_s, sought.places_s[0], chrom.period_s)
    sigmas = np.hypot(*offset_s / [sought.peak.sigma1_s, sought.peak.sigma2_s])
    return float(found.volumes[0]) if found.status is Found.YES and sigmas < _OWN_SIGMAS else 0.0
