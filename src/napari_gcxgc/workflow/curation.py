"""From detected peaks to the peaks that the user sees."""

from dataclasses import dataclass

import pandas as pd

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project


@dataclass(frozen=True, eq=False)
class CuratedPeaks:
    """Peaks after a project's deconvolutions and edits, and their table with annotations."""

    peaks: Peaks
    table: pd.DataFrame


def curate(chrom: Chromatogram, detected: Peaks, project: Project) -> CuratedPeaks:
    """Apply a project to detected peaks."""
    peaks = detected.at_phase(chrom.phase_s)
    return CuratedPeaks(peaks, peaks.to_frame())
