"""Giving a template's names to the peaks that fit their places, spectra and rules."""

from collections.abc import Sequence

import numpy as np

from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.identify.rules import meet_rule
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.spectrum import channel_columns
from napari_gcxgc.model.template import Found, NamedPeak
from napari_gcxgc.registration.displacement import CLEAR_MARGIN, COST_OF_UNLIKE_SPECTRUM
from napari_gcxgc.workflow.analysis import Analysis


def matched_peaks(
    analysis: Analysis, wanted: Sequence[NamedPeak], distances: Floats, absence: Found
) -> list[int | Found]:
    """Return for each name the id of its peak, or why it has none.

    `distances` are names × peaks, in reaches and squared. `absence` is the cause where no peak is
    near, which says whether the alignment is sure.
    """
    peaks = analysis.curated.peaks
    costs, causes = np.full(distances.shape, np.inf), []
    for row, peak in enumerate(wanted):
        near = np.flatnonzero(distances[row] <= 1)
        unlike, cause = _unlikeness(analysis, peak, peaks.ids[near], absence)
        if peak.rule and np.isfinite(unlike).any():
            unlike[~meet_rule(analysis.chrom, peaks, peak.rule, peaks.ids[near])] = np.inf
            cause = Found.OTHER_SPECTRUM if cause is Found.NO else cause
        costs[row, near] = distances[row, near] + COST_OF_UNLIKE_SPECTRUM * unlike
        causes.append(cause)
    found: list[int | Found] = [*causes]
    for row in np.flatnonzero(np.isfinite(costs).any(axis=1)).tolist():
        best = costs[row].argmin()
        limit = costs[row, best] + CLEAR_MARGIN
        is_clear = (costs[row] < limit).sum() == 1 and (costs[:, best] < limit).sum() == 1
        found[row] = int(peaks.ids[best]) if is_clear else Found.AMBIGUOUS
    return found


def _unlikeness(
    analysis: Analysis, peak: NamedPeak, ids: Ints, absence: Found
) -> tuple[Floats, Found]:
    """Return 1 − cosine for some peaks, or infinity, and the cause should none be left.

    Only the named peak's own ions are compared, so a co-eluting compound does not hide it.
    """
    chrom, least = analysis.chrom, analysis.project.method.study.min_group_match
    is_unsure = absence is Found.NOT_ALIGNED
    if not (peak.spectrum and chrom.run.source and least > 0 and ids.size):
        # A name that a spectrum confirms goes before one that has only a place.
        unknown = 1 - least if chrom.run.source and least > 0 else 0.0
        return np.full(ids.size, np.inf if is_unsure else unknown), absence
    spectra = peak_spectra(chrom, analysis.curated.peaks, ids.tolist())
    mz, expected = np.transpose(peak.spectrum)
    gaps = np.abs(spectra.channels - mz[:, None])
    columns = channel_columns(spectra.channels, mz, chrom.run.mass_boundary)
    found = spectra.values[:, columns] * (gaps.min(axis=1) < 1)
    cosine = np.sqrt(found * expected).sum(axis=1)
    cosine /= np.sqrt(found.sum(axis=1) * expected.sum()) + 1e-300
    unlike = np.where(cosine >= least, 1 - cosine, np.inf)
    return unlike, absence if is_unsure else Found.OTHER_SPECTRUM
