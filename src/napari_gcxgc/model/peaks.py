"""Detected peaks, held in seconds since injection so that no phase changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.flags import Fault, FitQuality, flag_ranks, flag_words
from napari_gcxgc.model.profile import Profile
from napari_gcxgc.model.spectrum import Spectrum

MEASURE_COLUMNS = (
    "volume_sd", "flags", "area_percent", "rt1_interpolated_min", "width1_s", "width2_s",
    "tailing", "base_ion", "flag_rank", "selective_ion", "selectivity", "warning",
)  # fmt: skip
IDENTITY_COLUMNS = ("nist_match", "nist_reverse_match", "lead", "identification", "halogens")


def measures_last(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the measures at its end. Programs find the older columns by position."""
    return table[
        sorted(
            table.columns,
            key=lambda column: (column in MEASURE_COLUMNS) + 2 * (column in IDENTITY_COLUMNS),
        )
    ]


@dataclass(frozen=True, eq=False)
class DetectionTrace:
    """The trace that peaks were found on, with one value for each point of `run.clock.grid_s`.

    Attributes
    ----------
    corrected
        The signal minus the baseline.
    noise
        The standard deviation of the baseline's noise.
    threshold
        The least height above the baseline that counted as a peak (Thr0).
    sigma2_s
        The typical standard deviation of a peak in the second dimension.
    floor
        The level of the emptiest part of each modulation. What lies between it and the
        baseline is unresolved signal. Projects of format 1 have none.
    excluded
        Whether a scan lies in an exclusion zone or a gap, where `corrected` is 0. None if none do.
    jitter
        The standard deviation that the streaks in the baseline add to the noise.
    baseline_sd
        How uncertain the baseline is where its streaks are uneven, or only in part steady.
    faults
        Where the modulator failed.
    variance_per_signal
        How much each unit of signal adds to the noise's variance, as in ion counting.
    """

    times_s: Floats
    corrected: Floats
    baseline: Floats
    noise: Floats
    threshold: Floats
    sigma2_s: float
    floor: Floats | None = None
    excluded: Bools | None = None
    jitter: Floats | None = None
    baseline_sd: Floats | None = None
    faults: tuple[Fault, ...] = ()
    variance_per_signal: float = 0.0

    @property
    def interval_s(self) -> float:
        return float((self.times_s[-1] - self.times_s[0]) / (self.times_s.size - 1))

    @property
    def is_of_release_0_2(self) -> bool:
        """Whether release 0.2 or an earlier one made it. Its peaks keep that release's flags."""
        return self.baseline_sd is None


@dataclass(frozen=True, eq=False)
class Peaks1D:
    """1D peaks in order of time, one array element each.

    `height` is above the baseline, `area` is in signal × seconds, and `peak_id` names the
    2D peak that each belongs to. A slice that two peaks share is there twice, with each one's
    part of its height and area.
    """

    apex_s: Floats
    start_s: Floats
    end_s: Floats
    height: Floats
    area: Floats
    peak_id: Ints

    def __len__(self) -> int:
        return self.apex_s.size

    def take(self, which: Ints | Bools) -> "Peaks1D":
        """Return the 1D peaks that an index array or a mask selects."""
        return Peaks1D(*(getattr(self, column.name)[which] for column in fields(self)))

    def joined(self, *others: "Peaks1D") -> "Peaks1D":
        """Return these and the other 1D peaks together, in order of time."""
        names, parts = [column.name for column in fields(self)], (self, *others)
        both = Peaks1D(*(np.concatenate([getattr(part, n) for part in parts]) for n in names))
        return both.take(np.argsort(both.apex_s, kind="stable"))


@dataclass(frozen=True, eq=False)
class Measures:
    """What is measured on each 2D peak besides its volume, in the order of `Peaks.ids`.

    Attributes
    ----------
    apex_s, volume
        Those of the peaks that were measured. After an edit they no longer match.
    centre_s
        The interpolated first-dimension apex, in seconds after the tallest modulation.
    flags
        Sums of `Flag`.
    ions
        For each peak its base ion, that ion's highest raw intensity, and 1 if it seems to top
        out. None without spectra.
    """

    apex_s: Floats
    volume: Floats
    volume_sd: Floats
    flags: Ints
    centre_s: Floats
    width1_s: Floats
    width2_s: Floats
    tailing: Floats
    ions: Floats | None = None


@dataclass(frozen=True, eq=False)
class SignalParts:
    """Signal = floor + peaks + unresolved, in every scan of the trace.

    `counted` is false in the exclusion zones.
    """

    floor: Floats
    peaks: Floats
    unresolved: Floats
    counted: Bools

    @property
    def share_in_peaks(self) -> float:
        """The part, from 0 to 1, of the signal above the floor that is in peaks."""
        in_peaks, rest = (float(part[self.counted].sum()) for part in (self.peaks, self.unresolved))
        return in_peaks / (in_peaks + max(rest, 0.0)) if in_peaks > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """The 2D peaks of a run, as `detect_peaks` gives them: groups of 1D peaks that share an id.

    Attributes
    ----------
    ids : int ndarray of shape (peaks,)
        The ids in ascending order, which is the order of the table and of the arrays below.
    apex_s : ndarray of shape (peaks,)
        Each apex, in seconds since injection.
    volumes : ndarray of shape (peaks,)
        Each volume, in signal × seconds.
    parts : SignalParts
        The arrays `floor`, `peaks` and `unresolved`, which add up to the signal of each scan,
        and `share_in_peaks`, from 0 to 1.
    deconvolved : mapping of int to Spectrum
        The spectrum of each peak that came from deconvolution, by id.
    fitted : mapping
        What deconvolution knows of the volume of those peaks, by id.
    notes : tuple of str
        What detection warned of, in words for the user, without the file's name.
    profiles : mapping or None
        In a table of compounds, each one's own signal, by id. None in a table of peaks.

    Examples
    --------
    >>> peaks = gc.detect_peaks(gc.fold(gc.read(gc.sample_path("simulated_fid.cdf"))))
    >>> peaks.volumes.shape == (len(peaks),)
    True
    """

    members: Peaks1D
    trace: DetectionTrace
    period_s: float
    phase_s: float = 0.0
    deconvolved: Mapping[int, Spectrum] = field(default_factory=dict)
    fitted: Mapping[int, FitQuality] = field(default_factory=dict)
    measures: Measures | None = None
    notes: tuple[str, ...] = ()
    profiles: Mapping[int, Profile] | None = None

    def __len__(self) -> int:
        return self.ids.size

    @property
    def are_compounds(self) -> bool:
        """Whether these are the compounds of a whole run, any number of which can share a scan."""
        return self.profiles is not None

    @property
    def noun(self) -> str:
        """What a row is called in messages."""
        return "compound" if self.are_compounds else "peak"

    @property
    def _own_profiles(self) -> list[Profile]:
        return [] if self.profiles is None else [self.profiles[i] for i in self.ids.tolist()]

    @cached_property
    def ids(self) -> Ints:
        """The ids, ascending: the order of every per-peak array and of the table."""
        return np.unique(self.members.peak_id)

    @cached_property
    def member_rows(self) -> Ints:
        """For each 1D peak, the position of its 2D peak in `ids`."""
        return np.searchsorted(self.ids, self.members.peak_id)

    @cached_property
    def tallest_members(self) -> Ints:
        """For each 2D peak, the index of the 1D peak that holds its apex."""
        rows, height = self.member_rows, self.members.height
        highest = np.full(len(self), -np.inf)
        np.maximum.at(highest, rows, height)
        candidates = np.flatnonzero(height == highest[rows])
        return candidates[np.unique(rows[candidates], return_index=True)[1]]

    @property
    def apex_s(self) -> Floats:
        """The apex of each 2D peak, in seconds since injection."""
        return self.members.apex_s[self.tallest_members]

    @property
    def member_modulations(self) -> Ints:
        """For each 1D peak, how many modulations after its 2D peak's apex it lies."""
        after_s = self.members.apex_s - self.apex_s[self.member_rows]
        return np.rint(after_s / self.period_s).astype(np.int64)

    @cached_property
    def is_ridge(self) -> Bools:
        """Which members are 1D peaks in their own right: the maxima along a 2D peak's ridge.

        The others are its shares of a neighbour's slices, and the far ends of its tails.
        """
        members, trace = self.members, self.trace
        if trace.floor is None:
            return np.ones(len(members), dtype=bool)
        scan = np.rint((members.apex_s - trace.times_s[0]) / trace.interval_s).astype(np.int64)
        scan = scan.clip(0, trace.times_s.size - 1)
        margin_s = np.minimum(members.apex_s - members.start_s, members.end_s - members.apex_s)
        is_ridge = members.height > np.maximum(trace.corrected[scan] / 2, 1.5 * trace.noise[scan])
        is_ridge &= margin_s > max(0.5 * trace.sigma2_s, 0.9 * trace.interval_s)
        is_ridge[self.tallest_members] = True
        return is_ridge | np.isin(members.peak_id, list(self.deconvolved))

    @cached_property
    def ridges(self) -> "Peaks":
        """The same 2D peaks with only the members that are `is_ridge`, for their geometry."""
        return (
            self if self.is_ridge.all() else replace(self, members=self.members.take(self.is_ridge))
        )

    @cached_property
    def volumes(self) -> Floats:
        """The summed areas of each 2D peak, in signal × seconds."""
        return np.bincount(self.member_rows, self.members.area, len(self)).astype(np.float64)

    @cached_property
    def labels(self) -> Ints:
        """For each scan of the trace, the id of the peak that holds most of it, or 0."""
        members, (first, stop) = self.members, self.member_scans
        scans, member = expand_ranges(first, stop)
        density = members.area / (stop - first)
        density[self.tallest_members] += density.max(initial=0)
        order = np.argsort(density[member], kind="stable")
        labels = np.zeros(self.trace.times_s.size, dtype=np.int64)
        labels[scans[order]] = members.peak_id[member[order]]
        return labels

    @cached_property
    def member_scans(self) -> tuple[Ints, Ints]:
        """For each 1D peak, its first scan in the trace and the one after its last."""
        trace = self.trace
        first, stop = (
            np.rint((times_s - trace.times_s[0]) / trace.interval_s).astype(np.int64)
            for times_s in (self.members.start_s, self.members.end_s)
        )
        first = first.clip(0, trace.times_s.size - 1)
        return first, stop.clip(first + 1, trace.times_s.size)

    @property
    def parts(self) -> SignalParts:
        """The signal divided into the floor, these peaks and what is unresolved."""
        trace, in_peaks = self.trace, self._signal()
        floor = trace.baseline if trace.floor is None else trace.floor
        counted = np.ones(floor.size, dtype=bool) if trace.excluded is None else ~trace.excluded
        return SignalParts(
            floor, in_peaks, trace.corrected + trace.baseline - floor - in_peaks, counted
        )

    def _signal(self) -> Floats:
        trace, (first, stop) = self.trace, self.member_scans
        if self.are_compounds:
            signal = np.zeros(trace.times_s.size)
            for profile in self._own_profiles:
                signal[profile.scans] += profile.values
            return signal
        scans, member = expand_ranges(first, stop)
        # Each area is laid out in the shape of the signal, so shared scans count once.
        shape = np.maximum(trace.corrected[scans], 1e-3 * trace.noise[scans])
        scale = self.members.area / trace.interval_s / np.bincount(member, shape, first.size)
        return np.bincount(scans, shape * scale[member], trace.times_s.size).astype(np.float64)

    @property
    def is_measured(self) -> bool:
        """Whether `measures` describes these very peaks."""
        return self.measures is not None and np.array_equal(self.measures.volume, self.volumes)

    def at_phase(self, phase_s: float) -> "Peaks":
        """Return the same peaks, with retention times read on a map of another phase."""
        return replace(self, phase_s=phase_s)

    def to_frame(self) -> pd.DataFrame:
        """Return the peak table.

        Returns
        -------
        DataFrame
            A row for each peak, with the columns of peaks.csv. Volumes are in signal × seconds.

        Examples
        --------
        >>> list(peaks.to_frame())[:5]
        ['id', 'rt1_min', 'rt2_s', 'height', 'volume']
        """
        rt1_min, rt2_s = retention_times(self.apex_s, self.period_s, self.phase_s)
        height = self.members.height[self.tallest_members]
        rows, count = self.member_rows[self.is_ridge], len(self)
        # An edited peak can have two 1D peaks in one modulation; count the modulation once.
        offset = self.member_modulations[self.is_ridge]
        order = np.lexsort((offset, rows))
        is_new = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(offset[order], prepend=0) != 0)
        table = pd.DataFrame(
            {
                "id": self.ids,
                "rt1_min": rt1_min,
                "rt2_s": rt2_s,
                "height": height,
                "volume": self.volumes,
                "snr": height / np.interp(self.apex_s, self.trace.times_s, self.trace.noise),
                "n_modulations": np.bincount(rows[order][is_new], minlength=count),
            }
        )
        if self.measures is not None and self.is_measured:
            table = pd.concat([table, self._measured(self.measures, rt1_min)], axis=1)
        return table.assign(**self._from_profiles(height)) if self.are_compounds else table

    def _from_profiles(self, height: Floats) -> dict[str, Floats | pd.Series]:
        """Return the columns that the total signal cannot give for a compound."""
        profiles = self._own_profiles
        width, tailing = np.reshape([each.width_and_tailing for each in profiles], (-1, 2)).T
        return {
            "snr": height / np.array([each.noise for each in profiles]),
            "width2_s": width * self.trace.interval_s,
            "tailing": tailing,
            "selective_ion": np.array([each.selective_ion for each in profiles]),
            "selectivity": np.array([each.selectivity for each in profiles]),
            "warning": pd.Series([each.note for each in profiles], dtype=object),
        }

    @staticmethod
    def _measured(measures: Measures, rt1_min: Floats) -> pd.DataFrame:
        words = {flags: flag_words(flags) for flags in np.unique(measures.flags).tolist()}
        columns = {
            "volume_sd": measures.volume_sd,
            "flags": pd.Series([words[flags] for flags in measures.flags.tolist()], dtype=object),
            "area_percent": 100 * measures.volume / measures.volume.sum(),
            "rt1_interpolated_min": rt1_min + measures.centre_s / 60,
            "width1_s": measures.width1_s,
            "width2_s": measures.width2_s,
            "tailing": measures.tailing,
        }
        if measures.ions is not None:
            columns["base_ion"] = measures.ions[:, 0]
        columns["flag_rank"] = flag_ranks(measures.flags, measures.volume, measures.volume_sd)
        return pd.DataFrame(columns)
