"""The same region of several runs, which are fitted as one with common spectra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.valleys import peak_labels
from napari_gcxgc.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Overlay(Layout):
    """The scans of one run after another. Each run counts its modulations from 0."""

    run: Ints

    @cached_property
    def stretch(self) -> Ints:
        return Layout(self.modulation + self.run * self.shape[0], self.position).stretch

    def of_run(self, run: int) -> Layout:
        return Layout(self.modulation[self.run == run], self.position[self.run == run])

    def peak_labels(self, profile: Floats, deviation: Floats, sigma_scans: float) -> Ints:
        """Number the peaks of a profile by the valleys of one run, if a second run confirms them.

        In the sum of the runs, a peak that shifts would show valleys that are none.
        """
        insides = [self.run == run for run in range(self.run[-1] + 1)]
        found = [
            peak_labels(profile[own], deviation[own], self.of_run(run), sigma_scans)
            if profile[own].any()
            else np.zeros(1, dtype=np.intp)
            for run, own in enumerate(insides)
        ]
        run = np.argsort([labels.max() for labels in found], kind="stable")[-2]
        if not found[run].any():
            return np.zeros(profile.size, dtype=np.intp)
        grid, own = np.full(self.shape, -1), insides[run]
        grid[self.modulation[own], self.cell[own]] = np.where(profile[own] > 0, found[run], -1)
        nearest = distance_transform_edt(grid < 0, (sigma_scans, 1), False, return_indices=True)
        return np.asarray(grid[tuple(nearest)][self.modulation, self.cell])


def run_of(layout: Layout) -> Ints:
    """Return each scan's run, from 0."""
    return layout.run if isinstance(layout, Overlay) else np.zeros_like(layout.modulation)
