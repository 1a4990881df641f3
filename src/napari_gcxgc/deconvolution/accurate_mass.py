"""Giving the ions of deconvolved compounds the accurate masses that the file holds.

The fit works on unit masses. The stored points of a compound's scans are then sorted into ions at
the gaps in m/z, and each ion is regressed on the profiles there. So an ion of the background or of
a neighbour does not shift the compound's, and two of its own at one unit mass stay two.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.deconvolution import Component
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.spectrum import Spectrum, channel_columns
from napari_gcxgc.numerics.nnls import solve_normal

# Masses are accurate if those of a tall ion scatter by less than this share.
_MOST_SCATTER = 50e-6
# They are not if they were rounded to hundredths, or to a binary fraction as coarse.
_ROUNDING_STEPS = (1 / 100, 1 / 64)
# Two ions lie this many times that scatter apart, and at least this share of their m/z.
_APART_SCATTERS, _LEAST_APART = 8.0, 20e-6
# So many of a compound's tallest scans are read, and so many of the rest down to this share.
_TOP_SCANS, _FLANK_SCANS, _FLANK_SHARE = 16, 16, 0.02
# A second ion at one unit mass is kept from this many standard errors.
_SECOND_ION_SIGMAS = 5.0
_MOST_NEIGHBOURS = 6


def with_accurate_masses(
    run: Run, compounds: Sequence[Component], progress: Progress = no_progress
) -> tuple[Component, ...]:
    """Return the compounds with the weighted mean m/z of each ion, if the file has such masses."""
    real = [compound for compound in compounds if compound.spectrum.mz.size and compound.height > 0]
    if not (real and getattr(run.source, "recorded", None) and run.channel_unit == "m/z"):
        return tuple(compounds)
    scatter = _scatter(run, max(real, key=lambda compound: compound.height))
    if scatter > _MOST_SCATTER:
        return tuple(compounds)
    apart = max(_APART_SCATTERS * scatter, _LEAST_APART)
    starts_s, ends_s = np.array([compound.times_s[[0, -1]] for compound in real]).T
    done = {}
    for number, compound in enumerate(real):
        progress(number / len(real), "Reading the accurate masses")
        near = np.flatnonzero((starts_s <= compound.apex_s) & (compound.apex_s <= ends_s))
        others = [real[other] for other in near if other != number]
        done[compound] = replace(compound, spectrum=_spectrum(run, compound, others, apart))
    return tuple(done.get(compound, compound) for compound in compounds)


def _points(run: Run, times_s: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the stored points at some times: the number of the time, the m/z and the intensity."""
    recorded = getattr(run.source, "recorded")  # noqa: B009
    scans = run.clock.scan_times_s.searchsorted(times_s - run.clock.interval_s / 2)
    mz, intensity = zip(*map(recorded, scans.clip(max=run.times.size - 1)), strict=True)
    row = np.repeat(np.arange(scans.size), [each.size for each in mz])
    return row, np.concatenate(mz, dtype=float), np.concatenate(intensity, dtype=float)


def _scatter(run: Run, compound: Component) -> float:
    """Return the relative scatter of the base peak's m/z, or infinity if the file rounds them."""
    row, mz, intensity = _points(run, compound.times_s[np.argsort(-compound.profile)[:_TOP_SCANS]])
    channels = np.asarray(run.channels)
    base = compound.spectrum.mz[compound.spectrum.intensity.argmax()]
    is_base = channels[channel_columns(channels, mz, run.mass_boundary)] == base
    # Single precision stores a rounded m/z a little beside its step.
    off = [np.abs(mz / step - np.rint(mz / step)) * step for step in _ROUNDING_STEPS]
    if not is_base.any() or any((each < 2e-7 * mz).all() for each in off):
        return np.inf
    tops = mz[[np.argmax(intensity * is_base * (row == each)) for each in np.unique(row[is_base])]]
    return float(1.5 * np.median(np.abs(tops - np.median(tops))) / base)


def _profile_at(compound: Component, times_s: Floats) -> Floats:
    place = compound.times_s.searchsorted(times_s).clip(max=compound.times_s.size - 1)
    return compound.profile[place] * (compound.times_s[place] == times_s)


def _spectrum(run: Run, compound: Component, others: list[Component], apart: float) -> Spectrum:
    by_height = np.argsort(-compound.profile)
    flanks = by_height[_TOP_SCANS : (compound.profile > _FLANK_SHARE * compound.height).sum()]
    chosen = np.append(by_height[:_TOP_SCANS], flanks[:: flanks.size // _FLANK_SCANS + 1])
    times_s, own = compound.times_s[chosen], compound.profile[chosen]
    beside = sorted((_profile_at(other, times_s) for other in others), key=lambda p: -p @ own)
    design = np.array([own, np.ones(own.size), *beside[:_MOST_NEIGHBOURS]])
    design = design[design.any(axis=1)]

    row, mz, intensity = _points(run, times_s)
    channels = np.asarray(run.channels)
    shares = np.zeros(channels.size)
    shares[channels.searchsorted(compound.spectrum.mz)] = compound.spectrum.intensity
    column = channel_columns(channels, mz, run.mass_boundary)
    order = np.flatnonzero((shares[column] > 0) & (intensity > 0))
    if not order.size:
        return compound.spectrum
    order = order[np.argsort(mz[order])]
    row, mz, intensity, column = row[order], mz[order], intensity[order], column[order]
    is_first = np.append(True, (np.diff(mz) > apart * mz[1:]) | (np.diff(column) > 0))
    ion, column = np.cumsum(is_first) - 1, column[is_first]
    traces = np.zeros((own.size, column.size))
    np.add.at(traces, (row, ion), intensity)

    gram = design @ design.T
    parts = solve_normal(gram, design @ traces)
    misfit = ((traces - design.T @ parts) ** 2).sum(axis=0) / max(own.size - len(design), 1)
    # An ion that follows no profile still decides among those of a channel that has no better.
    sizes = parts[0] + 1e-9 * (own @ traces) / (own @ own)
    largest = np.zeros(channels.size)
    np.maximum.at(largest, column, sizes)
    is_clear = sizes**2 > _SECOND_ION_SIGMAS**2 * misfit * np.linalg.pinv(gram)[0, 0]
    sizes *= is_clear | (sizes == largest[column])
    # Where two ions were stored as one point, the scans in which the compound prevails count.
    weights = intensity * np.minimum(own[row] * sizes[ion] / traces[row, ion], 1) ** 2
    kept = np.flatnonzero(sizes)
    means = np.bincount(ion, weights * mz)[kept] / np.bincount(ion, weights)[kept]
    heights = sizes[kept] * shares[column[kept]] / np.bincount(column, sizes)[column[kept]]
    return replace(compound.spectrum, mz=means, intensity=heights / heights.sum())
