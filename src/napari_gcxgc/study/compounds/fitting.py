"""Measuring all the compounds of a study in one run. The result is kept, so that it can resume."""

import hashlib
from dataclasses import dataclass

import numpy as np

from napari_gcxgc.deconvolution.known import Known, fit_known
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.method import Method
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.workflow.pipeline import open_run


@dataclass(frozen=True, eq=False)
class Compounds:
    """Compounds at their places in one run. `time_s` and `slice_s` are as in `PeakList`."""

    spectra: PackedSpectra
    time_s: Floats
    slice_s: Floats
    sigma1_s: Floats
    sigma2_s: Floats

    def known(self, period_s: float, phase_s: float) -> list[Known]:
        rt2_s = (self.slice_s - phase_s) % period_s
        rows = np.column_stack([(self.time_s - rt2_s) / 60, rt2_s, self.sigma1_s, self.sigma2_s])
        return [Known(self.spectra[number], *row) for number, row in enumerate(rows.tolist())]


@dataclass(frozen=True, eq=False)
class Request:
    """The study's compounds as a run should have them, and those that it was found to have."""

    sought: Compounds
    found: Compounds
    heights: Floats

    @property
    def digest(self) -> str:
        """A text that changes with any of the numbers."""
        sought = self.sought
        arrays = [*vars(sought.spectra).values(), sought.time_s, sought.slice_s]
        arrays += [sought.sigma1_s, sought.sigma2_s, self.heights]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


@dataclass(frozen=True, eq=False)
class Amounts:
    """What a run holds of each compound, for the request that has this `digest`."""

    digest: str
    volumes: Floats
    heights: Floats
    flags: Ints
    is_detected: Bools


def fit_run(path: str, method: Method, request: Request) -> Amounts:
    """Fit the compounds' known spectra and shapes to a run, together with their neighbours."""
    chrom = open_run(path, method)
    sought, own = (c.known(chrom.period_s, chrom.phase_s) for c in (request.sought, request.found))
    start = list(zip(own, request.heights.tolist(), strict=True))
    found = fit_known(chrom, sought, method.compound_settings, found=start)
    return Amounts(
        request.digest,
        np.array([each.volume for each in found], dtype=np.float64),
        np.array([each.height for each in found], dtype=np.float64),
        np.array([each.flags for each in found], dtype=np.int64),
        np.array([each.is_detected for each in found], dtype=bool),
    )
