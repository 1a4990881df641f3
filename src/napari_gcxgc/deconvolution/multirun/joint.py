"""One region deconvolved over several runs, by augmented MCR or by PARAFAC2."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from napari_gcxgc.deconvolution.hard_modelling.overlay import Overlay
from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.deconvolution.mcr.als import Constraints, als
from napari_gcxgc.deconvolution.multirun.fit import (
    count_warnings,
    purest_profiles,
    resolve,
)
from napari_gcxgc.deconvolution.multirun.parafac2 import parafac2_model
from napari_gcxgc.deconvolution.multirun.parafac2_model import FreeFit, with_signs_of_data
from napari_gcxgc.deconvolution.multirun.refit import without
from napari_gcxgc.deconvolution.multirun.resolved import Resolved, errors_and_flags
from napari_gcxgc.deconvolution.multirun.slabs import Slabs, prepare
from napari_gcxgc.deconvolution.scans import region_scans
from napari_gcxgc.deconvolution.valleys import peak_labels
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.messages import counted, listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.numerics.threads import one_blas_thread

Absent = Mapping[int, Collection[str]]

_MOST_VALUES = 50_000_000
# An absence is contradicted if it adds this much to the squared residuals, and this for each value
# that it fixes.
_CONTRADICTION_SQUARES, _SQUARES_PER_VALUE = 25.0, 3.0
# Runs may differ in their scan rate by this share.
_RATE_TOLERANCE = 0.02
_NOTES = ("is cut by the region's edge", "has several peaks with one spectrum")


@dataclass(frozen=True, eq=False)
class RunProfiles:
    """One run's scans in the region: their times, total signal, and scans × compounds."""

    times_s: Floats
    signal: Floats
    profiles: Floats


@dataclass(frozen=True, eq=False)
class JointDeconvolution:
    """The compounds of a region, numbered from 1 in order of elution.

    Attributes
    ----------
    compounds
        id, rt1_min, rt2_s (in `run`, where it is tallest) and note.
    areas
        In signal × seconds like a peak's volume, indexed by id, with a column a run.
    diagnostics
        A row for each number of components that was tried, with the verdict on it.
    explained, explained_freely
        The share of the data's sum of squares that is fitted, with and without the constraints.
    volume_sd, flags
        Like `areas`: the standard deviation of each, and its sum of `Flag`.
    """

    compounds: pd.DataFrame
    areas: pd.DataFrame
    spectra: tuple[Spectrum, ...]
    background: tuple[Spectrum, ...]
    runs: Mapping[str, RunProfiles]
    diagnostics: pd.DataFrame
    explained: float
    explained_freely: float
    uses_shapes: bool
    warnings: tuple[str, ...]
    volume_sd: pd.DataFrame
    flags: pd.DataFrame

    @property
    def summary(self) -> str:
        count, rest = len(self.spectra), len(self.background)
        freely = f" ({100 * self.explained_freely:.2f} % without constraints)"
        return (
            f"{counted(count, 'compound')} in {len(self.runs)} runs"
            + (f", and {rest} set aside as background" if rest else "")
            + f". The fit explains {100 * self.explained:.2f} %"
            + (freely if self.explained != self.explained_freely else "")
            + "."
        )


@dataclass(frozen=True, eq=False)
class _Stack:
    """The slabs of all runs, and for each scan its run, time and length in seconds."""

    slabs: Slabs
    names: list[str]
    times_s: Floats
    durations_s: Floats
    fold_s: tuple[float, float]

    def areas(self, model: Resolved) -> pd.DataFrame:
        profiles, spectra = model.parts()
        sums = self.slabs.run_sums(profiles * spectra.sum(axis=1) * self.durations_s[:, None])
        return self.table(sums.T.clip(0))

    def table(self, values: Floats | Ints) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="id"), self.names)


@one_blas_thread()
def deconvolve_runs(
    runs: Mapping[str, Chromatogram] | Iterable[tuple[str, Chromatogram]],
    region: Region | Mapping[str, Region],
    method: Method | None = None,
    *,
    blanks: Collection[str] = (),
    absent: Absent | Callable[[pd.DataFrame], Absent] | None = None,
    progress: Progress = no_progress,
) -> JointDeconvolution:
    """Resolve the compounds that several runs share in a region. Each modulation is a slab.

    Parameters
    ----------
    runs
        Folded runs by name. An iterator of pairs keeps only one file open at a time.
    region
        One for all runs, or each run's own.
    method
        `method.joint` chooses the model and the count, and `method.mcr` the ions.
    blanks
        Runs that hold only background. Augmented MCR only.
    absent
        The runs that lack a compound, by its number, or a function that finds them from the
        areas of the unconstrained fit. Augmented MCR only.
    """
    method = method or Method()
    is_mcr = method.joint.model == "mcr"
    if not is_mcr and (blanks or absent):
        raise GcxgcError("Blanks and absent compounds are constraints of the model mcr only.")
    stack = _stack(runs.items() if isinstance(runs, Mapping) else runs, region, method, progress)
    slabs = stack.slabs

    def augmented_mcr(count: int, part: Progress) -> FreeFit:
        return _alternate(slabs, purest_profiles(slabs, count), None, part)

    free_model = augmented_mcr if is_mcr else parafac2_model(slabs, is_final=False)
    free, diagnostics = resolve(
        slabs,
        free_model,
        method.joint.n_compounds,
        part_of(progress, 0, 0.9),
        starts_refit=not is_mcr,
    )
    model, notes = free, count_warnings(slabs, free)
    free_areas = stack.areas(free)
    lacks = _lacking(free_areas, blanks, absent(free_areas) if callable(absent) else absent or {})
    if lacks.any():
        model = _constrained(slabs, free, lacks[:, slabs.run].T, part_of(progress, 0.9, 1))
        notes += _contradicted(slabs, free, model, free_areas, lacks)
    if not model.compounds:
        notes.append("The region holds no peak that stands out of the noise.")
    elif model.shapes is None:
        notes.append("No common peak shapes fit, so the areas of overlapping peaks are uncertain.")
    return _result(stack, model, free, diagnostics.dropna(axis=1, how="all"), tuple(notes))


def _stack(
    runs: Iterable[tuple[str, Chromatogram]],
    region: Region | Mapping[str, Region],
    method: Method,
    progress: Progress,
) -> _Stack:
    names, pieces, intervals_s, folds = [], [], [], []
    for name, chrom in runs:
        progress(0.0, f"Reading {name}")
        pieces.append(
            region_scans(chrom, region if isinstance(region, Region) else region[name], method.mcr)
        )
        names.append(name)
        intervals_s.append(chrom.run.clock.interval_s)
        folds.append((chrom.period_s, chrom.phase_s))
        if sum(piece.x.size for piece in pieces) > _MOST_VALUES:
            raise GcxgcError("The region is too large for so many runs. Draw a smaller one.")
        if abs(intervals_s[-1] / intervals_s[0] - 1) > _RATE_TOLERANCE:
            raise GcxgcError(f"{name}: has another scan rate than {names[0]}.")
    if len(pieces) < 2:
        raise GcxgcError("Joint deconvolution needs two runs or more.")
    # A run's channels are those in which it has any signal.
    channels = np.unique(np.concatenate([piece.channels.round(3) for piece in pieces]))
    run = np.repeat(np.arange(len(pieces)), [len(piece.x) for piece in pieces])
    x = np.zeros((run.size, channels.size))
    for index, piece in enumerate(pieces):
        x[np.ix_(run == index, np.searchsorted(channels, piece.channels.round(3)))] = piece.x
    modulation = np.concatenate([piece.layout.modulation for piece in pieces])
    position = np.concatenate([_positions(piece.layout) for piece in pieces])
    keys, slab = np.unique(np.stack([run, modulation], axis=1), axis=0, return_inverse=True)
    layout = Overlay(modulation, np.concatenate([p.layout.position for p in pieces]), run)
    slabs = prepare(x, slab.ravel(), position, layout, channels)
    slabs = replace(slabs, run=keys[:, 0], modulation=keys[:, 1])
    times_s = np.concatenate([piece.times_s for piece in pieces])
    durations_s = np.concatenate([piece.durations_s for piece in pieces])
    return _Stack(slabs, names, times_s, durations_s, folds[0])


def _positions(layout: Layout) -> Ints:
    """Count scans on from the start of each stretch, as rounding could put two in one place."""
    first = np.searchsorted(layout.stretch, layout.stretch)
    return layout.cell[first] + np.arange(first.size) - first


def _alternate(slabs: Slabs, start: Floats, absent: Bools | None, progress: Progress) -> FreeFit:
    """Augmented MCR: all scans stacked, with one set of spectra."""
    rows = slabs.row_weights[:, None]
    rules = Constraints(
        absent=None if absent is None else absent[slabs.slab], signed_spectra=slabs.is_signed
    )
    fit = als(slabs.x * rows * slabs.channel_weights, start * rows, rules, progress=progress)
    profiles = fit.profiles / rows
    return FreeFit(*with_signs_of_data(profiles, slabs.spectra_for(profiles)), fit.iterations)


def _lacking(areas: pd.DataFrame, blanks: Collection[str], absent: Absent) -> Bools:
    """Compounds × runs."""
    if unknown := set(blanks).union(*absent.values()).difference(areas.columns):
        raise GcxgcError(f"{listed(sorted(unknown))} is none of the runs {listed(areas.columns)}.")
    lacks = np.tile(areas.columns.isin(list(blanks)), (len(areas), 1))
    for number, names in absent.items():
        if number not in areas.index:
            raise GcxgcError(f"There is no compound {number}; the region holds {len(areas)}.")
        lacks[number - 1] |= areas.columns.isin(list(names))
    if lacks.all(axis=1).any():
        raise GcxgcError("A compound cannot be absent from every run.")
    return lacks


def _constrained(slabs: Slabs, free: Resolved, lacks: Bools, progress: Progress) -> Resolved:
    """Refit with the compounds held at zero where `lacks` (slabs × compounds) says so."""
    absent = np.zeros((len(lacks), len(free.spectra)), dtype=bool)
    for index, members in enumerate(free.compounds):
        absent[:, members] = lacks[:, [index]]
    if free.shapes and (model := without(slabs, free, absent[slabs.slab], progress)):
        return model
    fit = _alternate(slabs, free.profiles, absent, progress)
    return replace(free, profiles=fit.profiles, spectra=fit.spectra, shapes=None)


def _contradicted(
    slabs: Slabs, free: Resolved, held: Resolved, free_areas: pd.DataFrame, lacks: Bools
) -> list[str]:
    """Name the compounds that are in a run after all."""
    assert slabs.run is not None
    notes = []
    for run in np.flatnonzero(lacks.any(axis=0)):
        rows = slabs.run[slabs.slab] == run
        part = replace(slabs, x=slabs.x[rows], row_weights=slabs.row_weights[rows])
        before, after = (part.misfit(m.profiles[rows], m.spectra) for m in (free, held))
        freed = np.count_nonzero(slabs.run == run) if free.shapes else rows.sum()
        if (
            after - before
            > _CONTRADICTION_SQUARES + _SQUARES_PER_VALUE * freed * lacks[:, run].sum()
        ):
            found = free_areas.iloc[lacks[:, run], run]
            notes.append(
                f"The fit drops where compound {found.idxmax()} is held absent from "
                f"{free_areas.columns[run]}: without that constraint its area is {found.max():.4g}."
            )
    return notes


def _has_several_peaks(slabs: Slabs, profiles: Floats, spectra: Floats) -> Bools:
    """Isomers with one spectrum make one component, with a valley in its tallest run."""
    assert slabs.run is not None
    run, several = slabs.run[slabs.slab], []
    for profile, spectrum in zip(profiles.T, spectra, strict=True):
        own, top = run == run[profile.argmax()], profile.argmax()
        layout = Layout(slabs.slab[own] - slabs.slab[own][0], slabs.position[own].astype(float))
        deviation = 1 / (slabs.row_weights[own] * np.linalg.norm(spectrum * slabs.channel_weights))
        sigma = profile[slabs.slab == slabs.slab[top]].sum() / profile[top] / np.sqrt(2 * np.pi)
        several.append(peak_labels(profile[own], deviation, layout, max(1.0, sigma / 2)).any())
    return np.array(several, dtype=bool)


def _result(
    stack: _Stack,
    model: Resolved,
    free: Resolved,
    diagnostics: pd.DataFrame,
    notes: tuple[str, ...],
) -> JointDeconvolution:
    slabs, (profiles, spectra) = stack.slabs, model.parts()
    profiles = profiles * spectra.sum(axis=1)
    tallest = profiles.argmax(axis=0)
    rt1_min, rt2_s = retention_times(stack.times_s[tallest], *stack.fold_s)
    deviations, flags = errors_and_flags(slabs, model)
    run = slabs.layout.run
    is_cut = flags[np.arange(tallest.size), run[tallest]] & Flag.CUT > 0
    areas, signal = stack.areas(model), slabs.x.sum(axis=1)
    compounds = {"id": areas.index, "rt1_min": rt1_min, "rt2_s": rt2_s}
    compounds["run"] = [stack.names[own] for own in run[tallest]]
    noted = np.column_stack([is_cut, _has_several_peaks(slabs, profiles, spectra)])
    compounds["note"] = [" and ".join(compress(_NOTES, own)) for own in noted]

    def named(values: Floats, title: str) -> tuple[Spectrum, ...]:
        return tuple(
            Spectrum(slabs.channels[row > 0], row[row > 0], f"{title} {number}")
            for number, row in enumerate(values, start=1)
        )

    def explained(fit: Resolved) -> float:
        residual = slabs.x - fit.profiles @ fit.spectra
        return float(1 - np.vdot(residual, residual) / np.vdot(slabs.x, slabs.x))

    inside = {name: run == index for index, name in enumerate(stack.names)}
    return JointDeconvolution(
        pd.DataFrame(compounds),
        areas,
        named(spectra, "Compound"),
        named(model.background()[1], "Background"),
        {n: RunProfiles(stack.times_s[i], signal[i], profiles[i]) for n, i in inside.items()},
        diagnostics,
        explained(model),
        # The constrained fit goes on from the free one, and is one that the free model allows.
        max(explained(free), explained(model)),
        model.shapes is not None,
        notes,
        stack.table(deviations * np.median(stack.durations_s)),
        stack.table(flags),
    )
