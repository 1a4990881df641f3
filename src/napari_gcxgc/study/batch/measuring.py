"""The method applied to one file. What it gives is kept, so that a study can resume."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gcxgc import __version__
from napari_gcxgc.identify.naming import mass_range
from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.identify.rules import has_mass_spectra
from napari_gcxgc.io.stored.schema import VERSIONS
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.flags import Fault
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks1D
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.model.template import Template
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.processing.period import period_estimate
from napari_gcxgc.registration.peak_list import PeakList, list_peaks
from napari_gcxgc.study.batch.acquisition import MOST_PEAKS, Acquisition
from napari_gcxgc.study.batch.applying import TemplateRows, open_for, template_rows
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.pipeline import find_peaks, read_run
from napari_gcxgc.workflow.templates import drawn_zones, fit_template

FORMAT_VERSION = VERSIONS["measurement"]
"""Measurements of an earlier format came from another detection."""
ALIGNING: tuple[str, ...] = (
    "alignment",
    "max_shift1_s",
    "max_shift2_s",
    "segment_s",
    "slack",
    "min_group_match",
)
MEASURING_SECTIONS = ("read", "baseline", "peaks")


@dataclass(frozen=True, eq=False)
class PackedSpectra:
    """Spectra end to end: number k is `mz` and `intensity` from `starts[k]` to `starts[k + 1]`."""

    starts: Ints
    mz: Floats
    intensity: Floats

    @classmethod
    def pack(cls, spectra: list[Spectrum]) -> "PackedSpectra":
        return cls(
            np.cumsum([0, *(spectrum.mz.size for spectrum in spectra)]),
            np.concatenate([[], *(spectrum.mz for spectrum in spectra)]),
            np.concatenate([[], *(spectrum.intensity for spectrum in spectra)], dtype=np.float32),
        )

    def __getitem__(self, row: int) -> Spectrum:
        ions = slice(self.starts[row], self.starts[row + 1])
        return Spectrum(self.mz[ions].copy(), self.intensity[ions].astype(np.float64))

    def take(self, rows: Ints) -> "PackedSpectra":
        return self.pack([self[row] for row in rows.tolist()])


@dataclass(frozen=True, eq=False)
class Signal:
    """A baseline-corrected trace on an even grid, and the 1D peaks found on it."""

    start_s: float
    interval_s: float
    corrected: Floats
    members: Peaks1D
    faults: tuple[Fault, ...] = ()

    @property
    def times_s(self) -> Floats:
        return self.start_s + self.interval_s * np.arange(self.corrected.size)


@dataclass(frozen=True, eq=False)
class Measurement:
    """One run's peaks. Where no period was found, there is nothing but the notes."""

    period_s: float | None
    period_is_weak: bool
    notes: tuple[str, ...]
    peaks: PeakList | None = None
    signal: Signal | None = None
    spectra: PackedSpectra | None = None
    mz_range: tuple[float, float] | None = None
    flags: Ints | None = None
    template_rows: TemplateRows | None = None

    def acquisition(self) -> Acquisition | None:
        """Return how the run was recorded, in objects that share no memory with the signal."""
        if self.peaks is None or self.signal is None:
            return None
        times_s = self.signal.start_s, self.signal.times_s[-1], self.signal.interval_s
        return Acquisition(*times_s, self.mz_range, self.peaks.strongest(MOST_PEAKS))


def measure(path: str, method: Method, template: Template | None = None) -> Measurement:
    """Read a file, fold it, detect its peaks, and apply a template to them."""
    if template is not None:
        chrom, is_weak = open_for(template, path, method), False
    else:
        run = read_run(path, method)
        period_s, is_weak = method.fold.period_s, False
        if period_s is None:
            estimate = period_estimate(run, method.fold.exclude)
            period_s, is_weak = estimate.period_s, estimate.is_weak
        if period_s is None:
            return Measurement(None, True, run.notes)
        chrom = fold(run, period_s, _phase_s(method), method.fold.exclude)
    run, peaks = chrom.run, find_peaks(chrom, method)
    trace, rows = peaks.trace, None
    if template is not None:
        # The template's zones count where it was drawn, until it has been aligned to this run.
        drawn = set(map(str, drawn_zones(template, method.fold.phase_s)))
        own = method.updated(
            {"fold": {"exclude": [z for z in method.fold.exclude if z not in drawn]}}
        )
        rows = template_rows(fit_template(Analysis(chrom, peaks, Project(own)), template))
    corrected = trace.corrected.astype(np.float32)
    found = Measurement(
        chrom.period_s,
        is_weak,
        (*run.notes, *peaks.notes),
        list_peaks(peaks, None, None),
        Signal(float(trace.times_s[0]), trace.interval_s, corrected, peaks.members, trace.faults),
        flags=None if peaks.measures is None else peaks.measures.flags,
        template_rows=rows,
    )
    if run.source is None:
        return found
    spectra = peak_spectra(chrom, peaks)
    return replace(
        found,
        peaks=list_peaks(peaks, spectra.channels, spectra.values),
        spectra=PackedSpectra.pack(list(spectra)),
        mz_range=mz_range_of(run),
    )


def deconvolving(method: Method, period_s: float | None) -> Method:
    """Return the method that finds the compounds of a run whose period is known."""
    return method.updated({"fold": {"period_s": period_s}, "peaks": {"compounds": True}})


def mz_range_of(run: Run) -> tuple[float, float] | None:
    """Return a run's lowest and highest m/z, if it has mass spectra."""
    return mass_range(run)[:2] if has_mass_spectra(run) else None


def measuring_settings(method: Method) -> list[Any]:
    """Return all of a method that `measure` depends on, and nothing else."""
    sections = method.to_dict()
    folding = [method.fold.period_s, _phase_s(method), method.fold.exclude]
    fitting = [repr(method.compound_settings)] if method.peaks.compounds else []
    return [folding, *(sections[name] for name in MEASURING_SECTIONS), *fitting]


def measurement_name(
    path: Path, fingerprint: str, method: Method, template: Template | None
) -> str:
    """Return a file name that changes with all that the measurement of a file depends on."""
    depends = [__version__, FORMAT_VERSION, fingerprint, path.suffix.lower()]
    if template is not None:
        aligning = [getattr(method.study, name) for name in ALIGNING]
        depends += [repr(template), method.fold.phase_s, aligning]
    text = json.dumps([depends, measuring_settings(method)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24] + ".npz"


def _phase_s(method: Method) -> float:
    """The phase changes no peak, unless exclusion zones are read on it."""
    return method.fold.phase_s if method.fold.exclude else 0.0
