"""Measuring compounds whose spectra and places are known, together with their neighbours.

The run is first deconvolved as if nothing were known, so that every neighbour keeps its own
signal. Each known compound then takes over the component that holds its spectrum, or starts from
nothing at its place, and all are fitted again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_gcxgc.deconvolution.sparse import profiles as shape
from napari_gcxgc.deconvolution.sparse.blocks import Block, blocks_of, for_each_block
from napari_gcxgc.deconvolution.sparse.fitting import Fitter
from napari_gcxgc.deconvolution.sparse.model import Model
from napari_gcxgc.deconvolution.sparse.passes import spectrum_sums
from napari_gcxgc.deconvolution.sparse.results import Results, share_of
from napari_gcxgc.deconvolution.sparse.selection import Fit
from napari_gcxgc.deconvolution.sparse.spectra import normalise
from napari_gcxgc.deconvolution.sparse.survey import Stretch, Survey, survey_run
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, fold_offset, times_at
from napari_gcxgc.model.deconvolution import Component, on_channels
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.spectrum import Spectrum

# By default a place is known to the first share of a modulation, or of a first-dimension σ if that
# is more, and to the second share of a second-dimension σ.
_USUAL_SD1, _USUAL_SD2 = 0.5, 0.6
# A component is at a compound's place within this many standard deviations.
_WINDOW_SDS = 3.5
# It holds the compound if it has the first share of its spectrum, given ions that are too low by
# up to the second share or two standard errors. It is that compound if less than the third is left.
_HELD_SHARE, _ION_SLACK, _LEFT_SHARE = 0.85, 0.3, 0.25
# At the edge of that window, a match of the spectra counts this much less.
_DISTANCE_COST = 0.1
# Two components whose profiles have this cosine may have been one in another run.
_MIXED_OVERLAP = 0.7
# The height, in units of the noise, at which an absent compound is kept in the model.
_TOKEN_HEIGHT = 0.01
# A compound is detected from this many standard deviations of its volume.
_DETECTED_SDS = 3.0


@dataclass(frozen=True, eq=False)
class Known:
    """A compound to measure.

    Attributes
    ----------
    spectrum
        Its spectrum, or some of its ions. The volume counts the ions that are given.
    rt1_min, rt2_s
        Where it is expected on the run's own map. `rt1_min` may lie between modulations.
    sigma1_s, sigma2_s
        Its widths. None stands for those that are usual in the run.
    sd1_s, sd2_s
        The standard deviations of its place. None stands for about half a modulation and half a
        second-dimension σ. It is sought within 3.5 of them.
    """

    spectrum: Spectrum
    rt1_min: float
    rt2_s: float
    sigma1_s: float | None = None
    sigma2_s: float | None = None
    sd1_s: float | None = None
    sd2_s: float | None = None


@dataclass(frozen=True, eq=False)
class Measured:
    """A known compound's volume in signal × seconds, which is near zero if it is absent.

    The volume is NaN, with the flag `OUTSIDE_THE_RUN`, if its place or all its ions were not
    recorded or are excluded. Only a compound that `is_detected` has a `component`.
    """

    volume: float
    volume_sd: float
    height: float
    flags: int = 0
    component: Component | None = None

    @property
    def is_detected(self) -> bool:
        return self.component is not None


_OUTSIDE = Measured(np.nan, np.nan, np.nan, int(Flag.OUTSIDE_THE_RUN))


def fit_known(
    chrom: Chromatogram,
    known: Sequence[Known],
    settings: McrSettings | None = None,
    *,
    found: Sequence[tuple[Known, float]] | None = None,
    peaks: Peaks | None = None,
    progress: Progress = no_progress,
) -> list[Measured]:
    """Measure known compounds in a run, and return the results in their order.

    Of `settings`, only the choice of ions counts. `peaks` are as for `deconvolve_run`. If the run
    has been deconvolved before, its compounds and their heights can be given as `found`, and are
    then not sought again.
    """
    survey = survey_run(chrom, settings or McrSettings(), peaks, part_of(progress, 0, 0.03))
    wanted, own = (_Table.of(each, survey) for each in (known, [pair[0] for pair in found or ()]))
    heights, times_s = np.array([pair[1] for pair in found or ()]), wanted.times_s

    def work(block: Block, stretch: Stretch, report: Progress) -> list[tuple[int, Measured]]:
        inside = wanted.inside(stretch)
        fitter = Fitter(stretch)
        seeking = part_of(report, 0, 0.6)
        if found is None:
            model = fitter.discovered(seeking)
        else:
            rows = own.inside(stretch)
            shapes = np.where(
                np.isnan(own.expected[rows, 0]), fitter.usual.mean, own.expected[rows, 0]
            )
            sizes = own.spectra[rows] * heights[rows, None] / survey.unit
            model = fitter.started(own.scans[rows] - stretch.first, sizes, shapes)
            model = fitter.iterated(model, 2, seeking).model
            normalise(model)
            model = fitter.discovered(seeking, model, rounds=1)
        blind = fitter.iterated(model, 3, part_of(report, 0.6, 0.75))
        origins = wanted.scans[inside] - stretch.first
        model = _with_known(fitter, blind, origins, wanted.spectra[inside], wanted.expected[inside])
        results = _results(fitter.settled(model, part_of(report, 0.75, 1), resizes=False))
        rows = np.flatnonzero(results.fit.model.traits.is_known)
        return [
            (number, _measured(results, int(k)))
            for number, k in zip(inside, rows, strict=True)
            if block.start_s <= times_s[number] < block.stop_s
        ]

    blocks = [b for b in blocks_of(survey) if ((b.start_s <= times_s) & (times_s < b.stop_s)).any()]
    measured = dict(for_each_block(survey, blocks, work, part_of(progress, 0.03, 1)))
    return [measured.get(number, _OUTSIDE) for number in range(len(known))]


@dataclass(frozen=True, eq=False)
class _Table:
    """Known compounds as the fit takes them, a row each. Spectra sum to 1, or to 0."""

    times_s: Floats
    scans: Floats
    spectra: Floats
    expected: Floats

    @classmethod
    def of(cls, known: Sequence[Known], survey: Survey) -> "_Table":
        chrom, run = survey.chrom, survey.chrom.run
        places = [each.rt1_min for each in known], [each.rt2_s for each in known]
        times_s = times_at(*places, chrom.period_s, chrom.phase_s)
        spectra = np.zeros((len(known), survey.channels.size), dtype=np.float32)
        expected = np.zeros((len(known), 2, shape.N_PARAMETERS))
        for row, each in enumerate(known):
            values = on_channels(each.spectrum, np.asarray(run.channels), run.mass_boundary)
            values = values[survey.is_fitted].clip(0)
            spectra[row] = values / (values.sum() or 1.0)
            expected[row] = _expected(each, times_s[row], survey)
        scans = (times_s - run.clock.grid_s[0]) / run.clock.interval_s
        return cls(times_s, scans, spectra, expected)

    def inside(self, stretch: Stretch) -> Ints:
        """Return the rows that have a fitted ion, and their place in a valid scan of a stretch."""
        nearest = np.rint(self.scans) - stretch.first
        rows = np.flatnonzero(
            (nearest >= 0) & (nearest < len(stretch.x)) & self.spectra.any(axis=1)
        )
        return rows[stretch.is_valid[nearest[rows].astype(int)]]


def _expected(known: Known, time_s: float, survey: Survey) -> Floats:
    """Return the mean and the standard deviation of each parameter of the shape; NaN if usual."""
    period_s, interval_s = survey.chrom.period_s, survey.chrom.run.clock.interval_s
    expected = np.full((2, shape.N_PARAMETERS), np.nan)
    expected[:, shape.CENTRE1] = (
        (60 * known.rt1_min + known.rt2_s - time_s) / period_s,
        known.sd1_s / period_s if known.sd1_s else _USUAL_SD1 * max(survey.sigma1, 1.0),
    )
    sd2 = known.sd2_s / interval_s if known.sd2_s else _USUAL_SD2 * survey.sigma2
    expected[:, shape.CENTRE2] = 0.0, sd2
    if known.sigma1_s:
        expected[0, shape.LOG_WIDTH1] = np.log(max(known.sigma1_s / period_s, shape.LEAST_WIDTH1))
    if known.sigma2_s:
        expected[0, shape.LOG_WIDTH2] = np.log(max(known.sigma2_s / interval_s, shape.LEAST_WIDTH2))
    return expected


def _with_known(
    fitter: Fitter, blind: Fit, origins: Floats, given: Floats, expected: Floats
) -> Model:
    """Add the known compounds, in their order, with what they take from the found components."""
    found = blind.model
    taken, left = _taken(blind, given, _distances(blind, origins, expected))
    shapes = np.where(np.isnan(expected[:, 0]), fitter.usual.mean, expected[:, 0])
    fresh = fitter.started(origins, _TOKEN_HEIGHT * given, shapes)
    fresh.traits.expected[:] = expected
    rows = np.arange(len(origins)) + len(found)
    for k, (n, _) in taken.items():
        rows[k] = n
    known = found.joined(fresh).take(rows)
    for k, (_, share) in taken.items():
        known.p[known.span(k)] *= share
        known.traits.shapes[k, shape.HEIGHT] *= share
    known.traits.spectra[:] = known.traits.given[:] = given
    found.traits.spectra[:] = left
    model = found.take(np.flatnonzero(left.any(axis=1))).joined(known)
    normalise(model)
    return model


def _taken(
    fit: Fit, given: Floats, distances: Floats
) -> tuple[dict[int, tuple[int, float]], Floats]:
    """Return the component and the share of it that known compounds take, and the spectra left."""
    spectra, areas = fit.model.traits.spectra, fit.model.total(fit.model.p) + 1e-30
    left, whole = spectra.copy(), spectra.sum(axis=1)
    taken: dict[int, tuple[int, float]] = {}

    def take(k: int, holders: Ints) -> None:
        sizes = areas[holders] / areas[holders[0]]
        spectrum, error = sizes @ left[holders], fit.error[holders[0]]
        share = share_of(given[k], spectrum)
        held = np.minimum(spectrum / (1 - _ION_SLACK) + 2 * error, share * given[k]).sum()
        if (
            np.linalg.norm(share * given[k] / error) > 2 * _DETECTED_SDS
            and held > _HELD_SHARE * share
        ):
            taken[k] = int(holders[0]), share
            left[holders] *= (1 - share * given[k] / (spectrum + 1e-30)).clip(0)
            left[holders] *= (left[holders].sum(axis=1) > _LEFT_SHARE * whole[holders])[:, None]

    # Of two isomers, or two components, the nearer has the first choice.
    is_near = distances < _WINDOW_SDS
    cosines = np.sqrt(given) @ np.sqrt(spectra / (whole[:, None] + 1e-30)).T
    merit = cosines - _DISTANCE_COST * (distances / _WINDOW_SDS) ** 2
    pairs = np.argwhere(is_near)[np.argsort(-merit[is_near])].tolist()
    for k, n in pairs:
        if k not in taken:
            take(k, np.array([n]))
    # A spectrum that came from another run may be that of two compounds, which this run parts.
    for k, n in pairs:
        others = np.flatnonzero(is_near[k] & (fit.overlaps[n] > _MIXED_OVERLAP))
        for other in others[others != n]:
            if k not in taken:
                take(k, np.array([n, other]))
    return taken, left


def _distances(fit: Fit, origins: Floats, expected: Floats) -> Floats:
    """Return how many standard deviations each component lies from each expected place."""
    model, period = fit.model, fit.survey.period
    centres = np.zeros((len(model), 2))
    for n, apex in enumerate(model.apexes()):
        weights, after = model.p[model.span(n)] ** 4 + 1e-300, model.scan[model.span(n)] - apex
        steps = np.rint(after / period)
        centres[n] = np.average([steps, apex + after - steps * period], axis=1, weights=weights)
    steps, second = fold_offset(centres[:, 1] - origins[:, None], period)
    first = steps + centres[:, 0] - expected[:, :1, shape.CENTRE1]
    return np.hypot(first / expected[:, 1:, shape.CENTRE1], second / expected[:, 1:, shape.CENTRE2])


def _results(fit: Fit) -> Results:
    """Give absent compounds a token of their shape, so that the sums say what could be there."""
    model = fit.model
    is_absent = model.traits.is_known & (model.greatest(model.p) < _TOKEN_HEIGHT)
    model.traits.shapes[is_absent, shape.HEIGHT] = _TOKEN_HEIGHT
    values = shape.shape_values(model, fit.survey.period)
    np.copyto(model.p, values, where=is_absent[model.entries.owner])
    return Results(replace(fit, sums=spectrum_sums(fit.stretch, fit.background, model)))


def _measured(results: Results, k: int) -> Measured:
    survey, group = results.fit.survey, np.array([k])
    amount, sd = results.amounts[k], results.amount_sd(group)
    if amount > _DETECTED_SDS * sd:
        found = results.component(group)
        return Measured(found.volume, found.volume_sd, found.height, found.flags, found)
    height = results.fit.model.p[results.fit.model.span(k)].max() * results.totals[k]
    per_amount = survey.unit * survey.chrom.run.clock.interval_s
    return Measured(amount * per_amount, sd * per_amount, height * survey.unit)
