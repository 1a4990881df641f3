"""A method applied to a file."""

from pathlib import Path

from napari_gcxgc.io.reading import read
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.processing.folding import fold


def open_run(path: str | Path, method: Method, progress: Progress = no_progress) -> Chromatogram:
    """Read and fold a file."""
    run = read(path, method.read, progress=progress)
    return fold(run, method.fold.period_s, method.fold.phase_s)


def find_peaks(chrom: Chromatogram, method: Method, progress: Progress = no_progress) -> Peaks:
    """Detect the peaks of a folded run."""
    # Imported here so that opening a run does not wait for numba.
    from napari_gcxgc.peaks.detection import detect_peaks

    return detect_peaks(chrom, method.peaks, method.baseline, progress=progress)
