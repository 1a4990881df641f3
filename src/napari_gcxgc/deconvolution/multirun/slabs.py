"""Slabs that share their channels, scaled to even noise and cut down to their signal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from napari_gcxgc.deconvolution.detector import Detector
from napari_gcxgc.deconvolution.hard_modelling.overlay import Overlay
from napari_gcxgc.deconvolution.noise import measure_noise, storage_limit
from napari_gcxgc.deconvolution.parts import Part
from napari_gcxgc.deconvolution.weighting import (
    Weighted,
    balancing_weights,
    is_signed,
    smoothed,
    weigh,
)
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.errors import GcxgcError

MOST_COMPONENTS = 14

# A component is signal from this many times the largest singular value of noise.
_ABOVE_NOISE = 1.15
# And only if its scores correlate this much from one scan to the next, as single counts do not.
_LEAST_AUTOCORRELATION = 0.35
# Rounds of estimating the values that were not stored.
_IMPUTATIONS = 3
# So many modulations show a peak in the first dimension.
_LEAST_MODULATIONS = 5
# With so many singular values, the middle one is noise's. It may correct the measured noise down to
# this share, and to this share of the first.
_LEAST_FOR_MEDIAN, _LEAST_NOISE, _ROUNDING = 16, 0.1, 1e-6
# Below this share of the first, a component is likelier a flaw of the detector than a compound.
_DYNAMIC_RANGE = 0.004


@dataclass(frozen=True, eq=False)
class Slabs:
    """The scans of all slabs, stacked.

    Attributes
    ----------
    x
        Scans × channels, with an estimate in place of each value that was not stored.
    slab, position
        For each scan, its slab and its place on a time axis that the slabs share.
    row_weights, channel_weights
        Multiplied by both, `x` has noise of standard deviation 1.
    basis
        Channels × components: the weighted data's first right singular vectors, signal first.
    singular_values
        Those of the weighted data, in units of the largest that noise alone gives.
    rank
        How many components stand out of the noise.
    is_signed
        Whether the data go below zero by more than their noise, as absorbance can.
    stored, layout, channels
        The values as they were stored, each scan's place, and each channel's m/z.
    run, modulation
        For each slab, where slabs are the modulations of runs.
    """

    x: Floats
    slab: Ints
    position: Ints
    row_weights: Floats
    channel_weights: Floats
    basis: Floats
    singular_values: Floats
    rank: int
    is_signed: bool
    stored: Floats
    layout: Overlay
    channels: Floats
    run: Ints | None = None
    modulation: Ints | None = None

    @cached_property
    def data(self) -> Weighted:
        """The scans as the fit of a single run takes them."""
        return weigh(self.stored, self.layout)

    def data_of(self, run: int) -> Weighted:
        own, data = self.layout.run == run, self.data
        return replace(data, x=data.x[own], signal=data.signal[own], layout=self.layout.of_run(run))

    def run_sums(self, rows: Floats) -> Floats:
        """Add up the rows of each run."""
        return np.add.reduceat(rows, np.flatnonzero(np.diff(self.layout.run, prepend=-1)))

    def stands_out(self, part: Part) -> bool:
        """Tell whether a component is larger than any that noise gives."""
        size = np.linalg.norm(part.profile * self.row_weights)
        size *= np.linalg.norm(part.spectrum * self.channel_weights)
        return bool(size > np.sqrt(len(self.x)) + np.sqrt(np.count_nonzero(self.channel_weights)))

    def padded(self, rows: Floats) -> Floats:
        """Turn one row a scan into slabs × positions × ..., with zeros where there is no scan."""
        cube = np.zeros((self.slab.max() + 1, self.position.max() + 1, *rows.shape[1:]))
        cube[self.slab, self.position] = rows
        return cube

    def stacked(self, cube: Floats) -> Floats:
        """The reverse of `padded`."""
        return cube[self.slab, self.position]

    def sums(self, rows: Floats) -> Floats:
        """Add up the rows of each slab."""
        return np.add.reduceat(rows, np.flatnonzero(np.diff(self.slab, prepend=-1)))

    def first_dimension(self) -> "Slabs | None":
        """Each modulation summed to one scan and each run as a slab, if that shows a peak."""
        if (
            self.run is None
            or self.modulation is None
            or self.modulation.max() + 1 < _LEAST_MODULATIONS
        ):
            return None
        weights = self.sums(self.row_weights**-2.0) ** -0.5
        summed = replace(self, x=self.sums(self.x), row_weights=weights, run=None, modulation=None)
        return replace(summed, slab=self.run, position=self.modulation)

    def scores(self, count: int) -> Floats:
        """Scans × what a model of `count` components needs of the channels, rows unweighted."""
        return self.x @ (self.basis[:, : count + 2] * self.channel_weights[:, None])

    def spectra_for(self, profiles: Floats) -> Floats:
        """The weighted least-squares spectra over all channels."""
        weights = self.row_weights[:, None]
        lengths = np.linalg.norm(profiles * weights, axis=0)
        lengths[lengths < 1e-100] = np.inf  # a component that has vanished gets no spectrum
        return (
            np.linalg.pinv(profiles * weights / lengths) * weights.T / lengths[:, None]
        ) @ self.x

    def misfit(self, profiles: Floats, spectra: Floats) -> float:
        """The sum of the squared residuals, in units of the noise's variance."""
        squares = (self.x - profiles @ spectra) ** 2
        return float(self.row_weights**2 @ squares @ self.channel_weights**2)


def prepare(x: Floats, slab: Ints, position: Ints, layout: Overlay, channels: Floats) -> Slabs:
    """Measure the noise of stacked slabs and find the components that stand out of it."""
    if not np.isfinite(x).all():
        raise GcxgcError("The slabs hold values that are not numbers.")
    used = np.asarray(x.any(axis=0))
    if used.sum() < 2:
        raise GcxgcError("Joint deconvolution needs signal in two channels or more.")
    stored = x.compress(used, axis=1)
    noise = measure_noise(stored, slab, storage_limit(stored))
    channel_weights = np.zeros(x.shape[1])
    row_weights, channel_weights[used] = balancing_weights(noise.variance(smoothed(stored)))
    basis, relative, rank, level = _components(x, used, row_weights, channel_weights)
    detector, as_stored, x = Detector(stored, slab, np.zeros(used.sum()), noise), x, x.copy()
    for _ in range(_IMPUTATIONS if noise.limit else 0):
        spectra = basis[used, :rank].T / channel_weights[used]
        rows = (x * channel_weights @ basis[:, :rank]).T
        weights, weighted = detector.completed(rows, spectra, rank)
        x[:, used] = weighted / weights
        basis, relative, rank, level = _components(x, used, row_weights, channel_weights)
    signed = is_signed(stored, noise)
    found = row_weights, channel_weights / level, basis, relative, rank, signed
    return Slabs(x, slab, position, *found, as_stored, layout, channels)


def _components(
    x: Floats, used: Bools, row_weights: Floats, channel_weights: Floats
) -> tuple[Floats, Floats, int, float]:
    """Return the `basis`, `singular_values` and `rank` of `Slabs`, and the level of the noise."""
    weighted = x[:, used] * row_weights[:, None] * channel_weights[used]
    gram = weighted.T @ weighted
    singular = np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0))
    short, long = sorted((int(x.any(axis=1).sum()), int(used.sum())))
    # The middle singular value is noise's, unless there are too few for that.
    noise = singular[short // 2] / np.sqrt(long - short / 3) if short >= _LEAST_FOR_MEDIAN else 1.0
    edge = np.sqrt(long) + np.sqrt(short)
    noise = max(noise, _LEAST_NOISE, _ROUNDING * singular[0] / edge)
    basis = np.zeros((x.shape[1], min(MOST_COMPONENTS + 2, short)))
    leading = (len(gram) - basis.shape[1], len(gram) - 1)
    basis[used] = eigh(gram, subset_by_index=leading, check_finite=False)[1][:, ::-1]
    relative = singular[: basis.shape[1]] / (noise * edge)
    is_signal = relative > max(_ABOVE_NOISE, _DYNAMIC_RANGE * relative[0])
    # Single ion counts in an otherwise empty channel are large, but unlike peaks not smooth.
    scores = weighted @ basis[used]
    is_smooth = np.sum(scores[1:] * scores[:-1], axis=0) > _LEAST_AUTOCORRELATION * np.sum(
        scores**2, axis=0
    )
    if is_smooth[0]:
        order = np.argsort(~(is_signal & is_smooth), kind="stable")
        basis, relative, is_signal = basis[:, order], relative[order], is_signal & is_smooth
    return basis, relative, int(is_signal.sum()), noise
