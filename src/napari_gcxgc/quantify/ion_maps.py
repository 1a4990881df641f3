"""The maps of a few ions round one place, and whether a run can give the masses asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_gcxgc.identify.peak_spectra import recorded_spectrum
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram, apex_times_s
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.review import Traces
from napari_gcxgc.model.run import ArraySpectra, Run
from napari_gcxgc.model.target import Target
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.quantify.ion_areas import channel_of

# The steps to which files round their masses, and how many scans are looked at to tell.
_MASS_STEPS, _SAMPLED_SCANS = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01), 25
# What single precision and four decimals leave of an m/z.
_ROUNDING_MZ = 1e-4
# The traces of a peak reach this many σ, with this many points in each.
_SHOWN_SIGMAS, _SHOWN_POINTS = np.array([6.0, 12.0]), 3


@dataclass(frozen=True, eq=False)
class IonMaps:
    """Ions × modulations × points round `centre_s`, a time since injection.

    Attributes
    ----------
    first_s, second_s
        Modulations × 1, and modulations × points: how far each point lies from the centre.
    step_s
        The time that a point stands for.
    is_valid
        False where a point was not recorded or is excluded.
    """

    centre_s: float
    period_s: float
    first_s: Floats
    second_s: Floats
    step_s: float
    values: Floats
    is_valid: Bools

    def traces(
        self, background: Floats | float, own: Floats, mz: Sequence[float], ratios: Sequence[float]
    ) -> Traces:
        """Return what is kept for the review, given what was integrated of the first ion."""
        start_s = self.centre_s + self.first_s[0, 0] + self.second_s[:, 0].mean()
        signal = ((self.values - background) * self.is_valid).astype(np.float32)
        steps_s = self.period_s, self.step_s
        return Traces(start_s, *steps_s, signal, own.astype(np.float32), (*mz,), (*ratios,))


@dataclass(frozen=True, eq=False)
class IonReader:
    """Reads maps from a run. A unit mass needs only the scans in them, an accurate one all."""

    chrom: Chromatogram
    _traces: dict[tuple[float, float], Floats] = field(default_factory=dict)

    @cached_property
    def _is_missing(self) -> Bools:
        return Sampling.of(self.chrom).missing

    def maps(
        self,
        ions: Sequence[tuple[float, float | None]],
        centre_s: float,
        reach_s: Floats,
        step_s: float,
    ) -> IonMaps:
        """Read ions, each with its tolerance, with scans averaged to about a step."""
        clock, period_s = self.chrom.run.clock, self.chrom.period_s
        size = max(int(step_s / clock.interval_s), 1)
        step_s = size * clock.interval_s
        across = int(np.ceil(reach_s[0] / period_s))
        up = max(int(min(reach_s[1], (period_s - step_s) / 2) / step_s), 1)
        first_s = period_s * np.arange(-across, across + 1.0)[:, None]
        middles = (centre_s + first_s - clock.grid_s[0]) / clock.interval_s
        starts = np.rint(middles - (size - 1) / 2).astype(np.int64) - up * size
        scans = starts + np.arange((2 * up + 1) * size)
        times_s = clock.grid_s[0] + scans * clock.interval_s
        inside = scans.clip(0, clock.grid_s.size - 1)
        is_valid = (scans == inside) & ~self._is_missing[inside]
        values = np.stack([self._slice(ions, each) for each in times_s], axis=1)
        shape = len(scans), -1, size
        return IonMaps(
            centre_s,
            period_s,
            first_s,
            times_s.reshape(shape).mean(axis=-1) - centre_s - first_s,
            step_s,
            values.reshape(len(ions), *shape).mean(axis=-1),
            np.all(is_valid.reshape(shape), axis=2),
        )

    def _slice(self, ions: Sequence[tuple[float, float | None]], times_s: Floats) -> Floats:
        run = self.chrom.run
        scans = run.clock.scan_times_s.searchsorted(times_s - run.clock.interval_s / 2)
        scans, spectra, rows = scans.clip(max=run.times.size - 1), None, []
        for mz, tolerance in ions:
            if tolerance is None:
                spectra = run.spectra(scans[0], scans[-1] + 1) if spectra is None else spectra
                rows.append(spectra[scans - scans[0], channel_of(run, mz)])
                continue
            if (mz, tolerance) not in self._traces:
                self._traces[mz, tolerance] = run.ion_trace(mz, tolerance).astype(np.float32)
            rows.append(self._traces[mz, tolerance][scans])
        return np.array(rows, dtype=np.float64)


def signal_traces(
    peaks: Peaks, place_s: Floats, widths_s: tuple[float | None, float | None], peak_id: int | None
) -> Traces:
    """Return the traces of a target without ions: the detected signal, and its peak's part."""
    trace, period_s = peaks.trace, peaks.period_s
    sigmas_s = np.array([widths_s[0] or period_s, widths_s[1] or trace.sigma2_s])
    centre_s = float(apex_times_s(place_s[0], place_s[1], period_s))
    reach_s = _SHOWN_SIGMAS * sigmas_s + [period_s, 0]
    near = slice(
        *trace.times_s.searchsorted(
            centre_s + np.array([-1, 1]) * (reach_s[0] + 2 * period_s)
        ).clip([0, 2], [trace.times_s.size - 2, trace.times_s.size])
    )
    signal = trace.corrected[near]
    both = ArraySpectra(
        np.array([1.0, 2.0]), np.c_[signal, signal * (peaks.labels[near] == peak_id)]
    )
    reader = IonReader(Chromatogram(Run(trace.times_s[near], signal, both), period_s))
    maps = reader.maps([(1, None), (2, None)], centre_s, reach_s, sigmas_s[1] / _SHOWN_POINTS)
    return replace(maps, values=maps.values[:1]).traces(0.0, maps.values[1] * maps.is_valid, (), ())


def refusal(run: Run, target: Target, mz: float) -> str:
    """Say why a run cannot give one of a target's ions as it was typed, or nothing if it can."""
    column = None if run.channels is None else channel_of(run, mz)
    if run.channels is None or column is None:
        return f"m/z {mz:.10g} was not recorded."
    channel, tolerance = run.channels[column], target.tolerance_at(mz)
    if tolerance is None:
        if mz % 1 == 0 or abs(mz - channel) < _ROUNDING_MZ:
            return ""
        return f"m/z {mz:.10g} has decimals. Give it a mass tolerance, or type {channel:g}."
    step = _mass_step(run)
    if step and abs(mz - step * round(mz / step)) > tolerance + _ROUNDING_MZ:
        return (
            f"The run's masses are rounded to {step:g}, so none lies within {tolerance:.2g} of "
            f"m/z {mz:.10g}."
        )
    return ""


def _mass_step(run: Run) -> float:
    """Return the step to which a run's masses are rounded, or 0 if they are not."""
    parts = np.array_split(np.arange(run.times.size), min(_SAMPLED_SCANS, run.times.size))
    tallest_s = [run.clock.scan_times_s[part[run.signal[part].argmax()]] for part in parts]
    masses = np.concatenate([recorded_spectrum(run, time_s).mz for time_s in tallest_s])
    for step in _MASS_STEPS:
        if (np.abs(masses - step * np.round(masses / step)) < _ROUNDING_MZ).all():
            return step
    return 0.0
