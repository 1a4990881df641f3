"""A run as if only part of its m/z range had been scanned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run


def within(run: Run, low: float, high: float, progress: Progress) -> Run:
    """Return a run with only the channels from `low` to `high`, and their sum as its signal."""
    if run.channels is None:
        return replace(run, notes=(*run.notes, "It has no spectra, so mz_range is not used."))
    inside = np.flatnonzero((low <= run.channels) & (run.channels <= high))
    if not inside.size:
        raise GcxgcError(f"{run.name}: has nothing from {run.channel_unit} {low:g} to {high:g}.")
    source = _Window(run, slice(inside[0], inside[-1] + 1))
    signal = run.ion_trace(source.channels.tolist(), progress=progress)
    return replace(run, signal=signal, source=source)


@dataclass(frozen=True, eq=False)
class _Window:
    """A `SpectraSource` of some adjacent channels of a run."""

    whole: Run
    columns: slice

    @property
    def channels(self) -> Floats:
        assert self.whole.channels is not None
        return self.whole.channels[self.columns]

    @property
    def recorded(self) -> Callable[[int], tuple[Floats, Floats]] | None:
        return getattr(self.whole.source, "recorded", None)

    def read(self, start: int, stop: int) -> Floats:
        return np.ascontiguousarray(self.whole.spectra(start, stop)[:, self.columns])

    def trace(self, ions: Sequence[float], tolerance: float | None, progress: Progress) -> Floats:
        return self.whole.ion_trace(ions, tolerance, progress=progress)

    def is_indexed(self) -> bool:
        return self.whole.is_indexed

    def build_index(self, progress: Progress) -> None:
        self.whole.build_index(progress)
