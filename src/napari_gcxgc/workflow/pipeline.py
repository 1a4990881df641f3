"""A method applied to a file."""

from dataclasses import fields, replace
from pathlib import Path

from napari_gcxgc.io.runs.reading import read
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.detection import PeakSettings
from napari_gcxgc.processing.folding import fold

COMPOUND_SETTINGS = ("compounds", "min_snr", "min_height")
"""The settings in [peaks] that bear on a table of compounds."""


def read_run(path: str | Path, method: Method, progress: Progress = no_progress) -> Run:
    """Read a file. The period of the fold also serves a matrix that does not state its own."""
    settings = method.read
    if not (settings.matrix_period_s or settings.rate_hz) and (method.fold.period_s or 0) > 0:
        settings = replace(settings, matrix_period_s=method.fold.period_s)
    return read(path, settings, progress=progress)


def open_run(path: str | Path, method: Method, progress: Progress = no_progress) -> Chromatogram:
    """Read and fold a file."""
    settings = method.fold
    return fold(
        read_run(path, method, progress), settings.period_s, settings.phase_s, settings.exclude
    )


def find_peaks(chrom: Chromatogram, method: Method, progress: Progress = no_progress) -> Peaks:
    """Detect the peaks of a folded run or, if the method says so, find its compounds."""
    # Imported here so that opening a run does not wait for numba.
    from napari_gcxgc.peaks.detection import detect_peaks

    if not method.peaks.compounds:
        return detect_peaks(chrom, method.peaks, method.baseline, progress=progress)
    from napari_gcxgc.deconvolution.accept import compound_table
    from napari_gcxgc.deconvolution.sparse.survey import signal_peaks
    from napari_gcxgc.deconvolution.whole_run import deconvolve_run
    from napari_gcxgc.peaks.measuring import measured

    run, settings = chrom.run, method.peaks
    if run.source is None:
        raise GcxgcError(f"{run.name}: has no spectra, so it has peaks but no compounds to find.")
    if settings.ions:
        raise GcxgcError(f"{run.name}: compounds are found on all ions, so give no ions.")
    peaks = signal_peaks(chrom, method.baseline, part_of(progress, 0.0, 0.05))
    fitting = part_of(progress, 0.05, 0.97)
    result = deconvolve_run(chrom, method.compound_settings, peaks=peaks, progress=fitting)
    # The fit's own test weighs all scans of a compound, so it passes some under the usual S/N.
    least_snr = settings.min_snr if settings.min_snr > PeakSettings().min_snr else 0.0
    if settings.min_height is None:
        kept = [each for each in result.compounds if each.snr >= least_snr]
    else:
        kept = [each for each in result.compounds if each.height >= settings.min_height]
    notes = (*result.warnings, *_unused_by_compounds(settings))
    for note in notes:
        warned(f"{run.name}: {note}")
    return measured(replace(compound_table(peaks, kept), notes=(*peaks.notes, *notes)), run)


def _unused_by_compounds(settings: PeakSettings) -> list[str]:
    usual = PeakSettings()
    unused = [
        each.name
        for each in fields(settings)
        if each.name not in COMPOUND_SETTINGS
        and getattr(settings, each.name) != getattr(usual, each.name)
    ]
    unused += [f"a min_snr under {usual.min_snr:g}"] * (settings.min_snr < usual.min_snr)
    return [f"Compounds do not depend on {', '.join(unused)}."] if unused else []
