"""Finding targets on their own ions near their expected places, and integrating them there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, apex_times_s
from napari_gcxgc.model.flags import Flag, fault_flags
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.review import Traces
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found, NamedPeak
from napari_gcxgc.quantify.ion_fit import (
    DRIFT,
    IonFit,
    ShapePrior,
    fit_peaks,
    profiles,
)
from napari_gcxgc.quantify.ion_maps import IonMaps, IonReader, refusal
from napari_gcxgc.registration.displacement import reach_s
from napari_gcxgc.registration.peak_list import PeakList, list_peaks
from napari_gcxgc.registration.warp import retention_offsets

# Without an alignment, a target is looked for this many reaches away.
_UNALIGNED_REACHES = 2.5
# Neighbours are fitted this many σ beyond the reach, and the maps go on for the background.
_NEIGHBOUR_SIGMAS, _MAP_SIGMAS, _FEWEST_MODULATIONS = 4.0, (8.0, 10.0), 8
_POINTS_PER_SIGMA = 2.0
_USUAL_PEAKS, _USUAL_SIGMA1_MODULATIONS = 9, 0.7
_DETECTED_SDS = 3.0
# A fault of the modulator counts where a peak has this share of its height.
_FAULT_SHARE = 0.1
# No peak is taken to be narrower than this many scans.
_LEAST_SIGMA2_SCANS = 0.7
# Within this share of the reach a peak with too little of a qualifier is still taken, and flagged,
# unless it has under the second share of every one.
_AT_THE_PLACE, _LACKING = 0.6, 0.2
# Costs are squared distances in reaches. A peak ten times larger wins from 0.6 reaches further.
_COST_OF_RATIOS, _GAIN_OF_LOG_HEIGHT = 1.0, 0.15
# A labelled standard tells the shape of its analyte this many times better than other peaks do.
_LIKE_ITS_STANDARD = 8.0
# The shares of a peak that may be unrecorded, and of its ion that may be the neighbours'.
_MOST_CUT, _MOST_OVERLAP = 0.03, 0.5
# A peak takes a target's name if the target makes up the first share of it. Without a spectrum,
# the quantifier is taken to hold the second share of the target's signal.
_LEAST_PEAK_SHARE, _USUAL_ION_SHARE = 0.3, 0.1
# An ion is saturated at this share of a saturated peak's top, or if so many points of a peak with
# this signal-to-noise ratio are equal.
_NEAR_CEILING, _CLIPPED_POINTS, _LEAST_CLIPPED_SNR = 0.75, 3, 50.0


@dataclass(frozen=True, eq=False)
class Sought:
    """A target, and where it may lie.

    Attributes
    ----------
    places_s
        Places × 2, the likeliest first: the centre since injection, and a time at its height on
        the map, as in `registration.warp`. The named peak's own times are not used.
    reach_s
        How far from a place it may lie in each dimension. None: as far as its widths suggest.
    is_certain
        Whether it is known to be there, so that no ion ratio can speak against it.
    """

    peak: NamedPeak
    places_s: Floats
    reach_s: Floats | None = None
    is_aligned: bool = True
    is_certain: bool = False

    @classmethod
    def on_peak(cls, listed: PeakList, peak_id: int, name: str, target: Target) -> "Sought":
        """Return a target that a detected peak is known to hold."""
        row = np.searchsorted(listed.ids, peak_id)
        widths_s = {"sigma1_s": listed.sigma1_s[row], "sigma2_s": listed.sigma2_s[row]}
        place_s = np.array([[listed.time_s[row], listed.slice_s[row]]])
        return cls(NamedPeak(name, 0.0, 0.0, target=target, **widths_s), place_s, is_certain=True)

    @property
    def target(self) -> Target:
        return self.peak.target or Target()


@dataclass(frozen=True, eq=False)
class Located:
    """A target's ions where it was found or, if it was not, where it was expected.

    Attributes
    ----------
    volumes
        Of the quantifier and each qualifier, in signal × seconds. NaN if one cannot be measured.
    is_far
        Whether it lies beyond the reach.
    """

    status: Found
    place_s: Floats
    volumes: Floats
    volume_sd: float = np.nan
    flags: int = 0
    notes: tuple[str, ...] = ()
    shape: Floats | None = None
    traces: Traces | None = None
    is_far: bool = False


def locate_targets(chrom: Chromatogram, peaks: Peaks, sought: Sequence[Sought]) -> list[Located]:
    """Measure targets in a run with spectra. `peaks` tell what shapes are usual there."""
    search, found = _Search(IonReader(chrom), peaks, sought), dict[str, Located]()
    results = {}
    # Internal standards go first, as they show where their labelled analytes are.
    for number in np.argsort([bool(s.target.internal_standard) for s in sought], kind="stable"):
        own = sought[number]
        standard = found.get(own.target.internal_standard)
        results[number] = found[own.peak.name] = search.measured(own, standard)
    return [results[number] for number in range(len(sought))]


def holder(peak: NamedPeak, found: Located, run: PeakList, period_s: float) -> tuple[int, bool]:
    """Return the id of the peak under which a target was found, or 0, and if it is much of that."""
    if found.status is not Found.YES or not len(run):
        return 0, False
    assert peak.target is not None
    offsets_s = apart_s(np.column_stack([run.time_s, run.slice_s]), found.place_s, period_s)
    sigmas = np.hypot(offsets_s[:, 0] / run.sigma1_s, offsets_s[:, 1] / run.sigma2_s)
    if sigmas[row := sigmas.argmin()] > 1:
        return 0, False
    own = sum(height for mz, height in peak.spectrum if abs(mz - peak.target.ions[0]) < 0.5)
    share = own / sum(height for _, height in peak.spectrum) if own else _USUAL_ION_SHARE
    return int(run.ids[row]), bool(found.volumes[0] >= _LEAST_PEAK_SHARE * share * run.volume[row])


def apart_s(places_s: Floats, place_s: Floats, period_s: float) -> Floats:
    """Return how much later some places are than one, in each dimension."""
    later_s = places_s - place_s
    return np.stack(retention_offsets(later_s[..., 0], later_s[..., 1], period_s), axis=-1)


@dataclass(frozen=True, eq=False)
class _Ions:
    """The ions that a target is known by, the quantifier first, with their ratios to it."""

    mz: list[float]
    ratios: Floats
    tolerance: float


@dataclass(frozen=True, eq=False)
class _Search:
    reader: IonReader
    peaks: Peaks
    sought: Sequence[Sought]

    def measured(self, own: Sought, standard: Located | None) -> Located:
        run, target = self.reader.chrom.run, own.target
        refused = {mz: why for mz in target.ions if (why := refusal(run, target, mz))}
        nothing = np.full(len(target.ions), np.nan)
        if target.quantifier_mz in refused:
            return Located(Found.NOT_MEASURED, own.places_s[0], nothing, notes=(*refused.values(),))
        ions, like = self._ions(own, set(refused)), None
        if standard and standard.status is Found.YES and standard.shape is not None:
            expected_s = next(s for s in self.sought if s.peak.name == target.internal_standard)
            near_s = apart_s(own.places_s[0], expected_s.places_s[0], self._period_s)
            if np.hypot(*near_s / self._reach_s(own)) <= 1:
                like = standard.shape
                moved_s = standard.place_s + np.array([near_s.sum(), near_s[1]])
                own = replace(own, places_s=moved_s[None], is_aligned=True)
        tries = [(place_s, 1.0) for place_s in own.places_s]
        tries += [(own.places_s[0], _UNALIGNED_REACHES)] * (not own.is_aligned)
        results = (self._at(own, ions, *each, like) for each in tries)
        found = next(results)
        if found.status is not Found.YES:
            found = next((other for other in results if other.status is Found.YES), found)
        notes = [*found.notes, *refused.values()]
        is_narrow = found.status is Found.NO and found.traces and target.tolerance_text
        if is_narrow and self._is_at_unit_mass(own, ions, like):
            notes.append("Its unit masses have a peak there, so check the mass tolerance.")
            found = replace(found, flags=found.flags | int(Flag.PEAK_NEARBY))
        volumes = dict(zip(ions.mz, found.volumes, strict=True))
        given = np.array([volumes.get(mz, np.nan) for mz in target.ions])
        rivals = self._rivals_s(own, own.places_s[0]) / self._reach_s(own)
        is_shared = np.any(np.linalg.norm(rivals, axis=1) < _AT_THE_PLACE)
        flags = found.flags | int(Flag.OVERLAPPED) * bool(is_shared)
        return replace(found, volumes=given, flags=flags, notes=tuple(notes))

    def _is_at_unit_mass(self, own: Sought, ions: _Ions, like: Floats | None) -> bool:
        """Tell whether the tolerance shuts out a peak, as masses drift."""
        unit = replace(own.target, mz_tolerance=None, mz_tolerance_ppm=None)
        own = replace(own, peak=replace(own.peak, target=unit))
        return self._at(own, ions, own.places_s[0], 1.0, like).status is Found.YES

    def _ions(self, own: Sought, refused: set[float]) -> _Ions:
        """Without qualifiers, the spectrum's strongest ions stand in, with twice the tolerance."""
        target, spectrum = own.target, dict(own.peak.spectrum)
        assert target.quantifier_mz is not None
        pairs = [pair for pair in target.qualifiers if pair[0] not in refused]
        tolerance = target.tolerance_percent / 100
        if not pairs and (base := spectrum.pop(target.quantifier_mz, 0)):
            usable = [mz for mz in spectrum if not refusal(self.reader.chrom.run, target, mz)]
            pairs = [
                (mz, spectrum[mz] / base) for mz in sorted(usable, key=spectrum.__getitem__)[-2:]
            ]
            tolerance *= 2
        mz, ratios = zip((target.quantifier_mz, 1.0), *pairs, strict=True)
        return _Ions(list(mz), np.array(ratios), tolerance)

    def _at(
        self, own: Sought, ions: _Ions, place_s: Floats, reaches: float, like: Floats | None
    ) -> Located:
        period_s, usual, reach = self._period_s, self._usual(own, place_s), self._reach_s(own)
        furthest_s = reach * reaches
        centre_s = float(apex_times_s(place_s[0], place_s[1], period_s))
        expected_s = np.array([place_s[0] - centre_s, 0.0])
        size_s = furthest_s + usual.widths_s * _MAP_SIGMAS
        size_s[1] += abs(usual.mean[DRIFT]) * _NEIGHBOUR_SIGMAS * usual.widths_s[0]
        size_s[0] = max(size_s[0], _FEWEST_MODULATIONS * period_s)
        wanted = [(mz, own.target.tolerance_at(mz)) for mz in ions.mz]
        maps = self.reader.maps(wanted, centre_s, size_s, usual.widths_s[1] / _POINTS_PER_SIGMA)
        if not maps.is_valid[len(maps.first_s) // 2, maps.is_valid.shape[1] // 2]:
            nothing = np.full(len(ions.mz), np.nan)
            return Located(Found.NO, place_s, nothing, flags=int(Flag.OUTSIDE_THE_RUN))

        near_s = furthest_s + _NEIGHBOUR_SIGMAS * usual.widths_s
        along_s = maps.first_s - expected_s[0]
        away = np.hypot(
            along_s / near_s[0], (maps.second_s - usual.mean[DRIFT] * along_s) / near_s[1]
        )
        if like is not None:
            usual = replace(usual, mean=like).at(np.zeros(2))  # Its form, without its place.
        fit = fit_peaks(maps, usual, 1 / (1 + away**8))
        distances = np.hypot(*((fit.shapes[:, :2] - expected_s) / reach).T)
        rivals = self._rivals_s(own, place_s) / reach
        to_rivals = (fit.shapes[:, None, :2] - expected_s) / reach - rivals
        is_rivals = np.any(np.linalg.norm(to_rivals, axis=2) < distances[:, None], axis=1)
        owners = fit.owners(is_rivals)
        is_near = (distances <= reaches) & ~is_rivals & (owners == np.arange(owners.size))
        peak, status = _chosen(
            fit, owners, ions, np.where(is_near, distances, np.inf), own.is_certain
        )
        if peak is None:
            absent = self._absent(fit, ions, usual.at(expected_s).mean, status, place_s)
            is_beyond = (distances > reaches) & (distances <= _UNALIGNED_REACHES) & ~is_rivals
            further, _ = _chosen(fit, owners, ions, np.where(is_beyond, distances, np.inf), False)
            if further is None:
                return absent
            notes = (*absent.notes, "A peak of its ions lies a little further.")
            return replace(absent, flags=absent.flags | int(Flag.PEAK_NEARBY), notes=notes)
        closer = 1.0 if like is None else _LIKE_ITS_STANDARD
        sd = np.r_[usual.sd[:2], usual.sd[2:] / closer]
        fit = fit.with_prior(peak, replace(usual.at(fit.shapes[peak, :2]), sd=sd))
        return replace(
            self._integrated(fit, ions, peak, owners == peak), is_far=bool(distances[peak] > 1)
        )

    def _rivals_s(self, own: Sought, place_s: Floats) -> Floats:
        """Return how far from a place the other targets of a quantifier lie, such as isomers."""
        same = [other for other in self.sought if other.target.ions[0] == own.target.ions[0]]
        places_s = [other.places_s[0] for other in same if other.peak.name != own.peak.name]
        return apart_s(np.reshape(places_s, (-1, 2)), place_s, self._period_s)

    def _absent(
        self, fit: IonFit, ions: _Ions, shape: Floats, status: Found, place_s: Floats
    ) -> Located:
        """Measure as much of the expected shape and ion ratios as the neighbours leave."""
        maps = fit.maps
        model = ions.ratios[:, None, None] * profiles(shape, maps) * maps.is_valid
        norm = np.sum(fit.weights * model**2)
        own = model * np.sum(fit.weights * model * fit.residual) / norm
        is_other = status is Found.OTHER_SPECTRUM
        return Located(
            status,
            place_s,
            own.sum(axis=(1, 2)) * maps.step_s,
            model[0].sum() * maps.step_s / np.sqrt(norm),
            int(Flag.FAILED_RATIO) * is_other | self._faults(maps, model[0]),
            ("A peak of its quantifier lies there, but lacks the other ions.",) * is_other,
            traces=self._traces(fit, ions, own[0]),
        )

    def _integrated(self, fit: IonFit, ions: _Ions, peak: int, is_own: Bools) -> Located:
        maps, profile = fit.maps, fit.profiles[peak]
        own = fit.own_signal(is_own)
        others = np.tensordot(fit.heights[~is_own, 0], fit.profiles[~is_own], 1)
        overlap = np.sum(profile * others) / np.sum(profile * (others + own[0]))
        first_s, second_s = fit.shapes[peak, :2]
        place_s = maps.centre_s + np.array([first_s + second_s, second_s])
        flags = self._faults(maps, profile) | Flag.OVERLAPPED * (overlap > _MOST_OVERLAP)
        flags |= Flag.CUT * (profile[~maps.is_valid].sum() > _MOST_CUT * profile.sum())
        flags |= Flag.SATURATED * self._is_saturated(fit, peak, place_s)
        return Located(
            Found.YES,
            place_s,
            own.sum(axis=(1, 2)) * maps.step_s,
            fit.height_sds[peak, 0] * profile.sum() * maps.step_s,
            int(flags),
            shape=fit.shapes[peak],
            traces=self._traces(fit, ions, own[0]),
        )

    def _is_saturated(self, fit: IonFit, peak: int, place_s: Floats) -> bool:
        """Tell whether the quantifier is clipped, or as high as the top of a saturated peak."""
        values = fit.maps.values[0][fit.profiles[peak] > 0.5 * fit.profiles[peak].max()]
        top, measures = values.max(), self.peaks.measures
        if np.isclose(values, top, 1e-7, 0).sum() >= _CLIPPED_POINTS and (
            top > _LEAST_CLIPPED_SNR * fit.noise[0] and fit.heights[peak, 0] > top / 2
        ):
            return True
        if measures is None or measures.ions is None or not self.peaks.is_measured:
            return False
        widths_s = np.column_stack([self._listed.sigma1_s, self._listed.sigma2_s])
        is_near = np.hypot(*(self._apart_s(place_s) / widths_s).T) < _NEIGHBOUR_SIGMAS / 2
        is_high = top >= _NEAR_CEILING * measures.ions[:, 1]
        return bool(np.any(is_near & is_high & (measures.flags & Flag.SATURATED > 0)))

    def _faults(self, maps: IonMaps, profile: Floats) -> int:
        is_tall = profile > _FAULT_SHARE * profile.max()
        times_s = (maps.centre_s + maps.first_s + maps.second_s)[is_tall]
        return int(fault_flags(self.peaks.trace.faults, times_s[:1], times_s[-1:])[0])

    def _traces(self, fit: IonFit, ions: _Ions, own: Floats) -> Traces:
        return fit.maps.traces(fit.background, own, ions.mz, ions.ratios.tolist())

    @property
    def _period_s(self) -> float:
        return self.reader.chrom.period_s

    @cached_property
    def _listed(self) -> PeakList:
        return list_peaks(self.peaks, None, None)

    @cached_property
    def _drifts(self) -> Floats:
        """How much later each peak's slices come a second, or NaN for one with a single slice."""
        members, rows, listed = self.peaks.members, self.peaks.member_rows, self._listed
        along_s = self.peaks.member_modulations * self._period_s
        up_s, weights = members.apex_s - listed.apex_s[rows] - along_s, members.height.clip(0) ** 2
        moments = [
            np.bincount(rows, weights * t, len(listed)) for t in (along_s * up_s, along_s**2)
        ]
        return moments[0] / np.where(moments[1] > 0, moments[1], np.nan)

    def _apart_s(self, place_s: Floats) -> Floats:
        places_s = np.column_stack([self._listed.time_s, self._listed.slice_s])
        return apart_s(places_s, place_s, self._period_s)

    def _usual(self, own: Sought, place_s: Floats) -> ShapePrior:
        """Return the median shape of the clear peaks nearby, with the target's widths if known."""
        listed = self._listed
        shape = [_USUAL_SIGMA1_MODULATIONS * self._period_s, self.peaks.trace.sigma2_s, 0.0]
        if len(listed):
            sizes_s = np.array([np.ptp(self.reader.chrom.run.times[[0, -1]]), self._period_s])
            distances = np.hypot(*(self._apart_s(place_s) / sizes_s).T)
            rows = np.lexsort((distances, listed.snr < np.median(listed.snr)))[:_USUAL_PEAKS]
            rows = rows[listed.snr[rows] >= np.median(listed.snr)]
            columns = listed.sigma1_s, listed.sigma2_s, np.nan_to_num(self._drifts)
            shape = [float(np.median(column[rows])) for column in columns]
        sigma2_s = max(
            own.peak.sigma2_s or shape[1], _LEAST_SIGMA2_SCANS * self.peaks.trace.interval_s
        )
        return ShapePrior.usual(own.peak.sigma1_s or shape[0], sigma2_s, shape[2])

    def _reach_s(self, own: Sought) -> Floats:
        if own.reach_s is not None and len(self._listed):
            return own.reach_s
        return reach_s(self._usual(own, own.places_s[0]).widths_s, None, (0.0, 0.0), self._period_s)


def _chosen(
    fit: IonFit, owners: Ints, ions: _Ions, distances: Floats, is_certain: bool
) -> tuple[int | None, Found]:
    """Return the peak that is the target. `distances` are in reaches, and infinite if too far."""
    areas, sds = fit.profiles.sum(axis=(1, 2))[:, None] + 1e-300, fit.height_sds
    heights = (owners == np.arange(owners.size)[:, None]) @ (fit.heights * areas) / areas
    expected = heights[:, :1] * ions.ratios[1:]
    slack = 2 * np.hypot(sds[:, 1:], sds[:, :1] * ions.ratios[1:])
    is_low = np.any(heights[:, 1:] + slack < (1 - ions.tolerance) * expected, axis=1)
    is_high = np.any(heights[:, 1:] - slack > (1 + ions.tolerance) * expected, axis=1)
    lacks = np.all(heights[:, 1:] < _LACKING * expected, axis=1) & is_low
    is_seen = (heights[:, 0] > _DETECTED_SDS * sds[:, 0]) & np.isfinite(distances)
    may_be = (
        is_seen & ~lacks & ~(is_low & (distances > _AT_THE_PLACE)) & ~(is_high & (distances > 1))
    )
    if is_certain and not may_be.any():
        may_be = is_seen & (distances <= _AT_THE_PLACE)
    if not may_be.any():
        is_there = np.any(is_seen & (distances <= _AT_THE_PLACE))
        return None, Found.OTHER_SPECTRUM if is_there else Found.NO
    costs = distances**2 + _COST_OF_RATIOS * (is_low | is_high)
    costs -= _GAIN_OF_LOG_HEIGHT * np.log(heights[:, 0].clip(1e-300))
    return int(np.where(may_be, costs, np.inf).argmin()), Found.YES
