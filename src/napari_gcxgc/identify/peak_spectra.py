"""The background-subtracted spectrum of each peak."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.spectrum import Spectrum, channel_columns

# All in standard deviations of the peak. A mean over ±1.4 σ has the best signal-to-noise ratio.
_APEX_SIGMAS = 1.3
_FRONT_SIGMAS = 3.5
_TAIL_SIGMAS = 5.0
_FLANK_SIGMAS = 3.0
_VALLEY_SIGMAS = 0.5
_LEAST_ION_SNR = 3.0


@dataclass(frozen=True, eq=False)
class PeakSpectra:
    """The spectra of peaks, as `peak_spectra` gives them. Iterating gives each `Spectrum`.

    Attributes
    ----------
    ids : int ndarray of shape (peaks,)
        The peaks' ids.
    channels : ndarray of shape (channels,)
        The m/z, or the wavelength in nm, of each column.
    values : ndarray of shape (peaks, channels)
        The signal above the background.
    accurate : mapping of int to Spectrum
        By id, the spectra of the compounds that have accurate masses.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> spectra = gc.peak_spectra(chrom, gc.detect_peaks(chrom))
    >>> spectra.values.shape == (spectra.ids.size, spectra.channels.size)
    True
    """

    ids: Ints
    channels: Floats
    values: Floats
    accurate: Mapping[int, Spectrum] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.ids.size

    def __iter__(self) -> Iterator[Spectrum]:
        return map(self.spectrum, self.ids.tolist())

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {peak_id: row for row, peak_id in enumerate(self.ids.tolist())}

    def spectrum(self, peak_id: int) -> Spectrum:
        """Return the spectrum of one peak.

        Parameters
        ----------
        peak_id : int
            One of `ids`.

        Returns
        -------
        Spectrum
            Its ions above zero. Those of a compound have its accurate masses, if it has any.

        Examples
        --------
        >>> spectra.spectrum(3).name
        'Peak 3'
        """
        mz, values = self.channels, self.values[self._rows[peak_id]].astype(np.float64)
        if own := self.accurate.get(peak_id):
            mz, values = own.mz, own.intensity
        return Spectrum(mz[values > 0], values[values > 0], f"Peak {peak_id}")


def peak_spectra(
    chrom: Chromatogram,
    peaks: Peaks,
    ids: Iterable[int] | None = None,
    *,
    progress: Progress = no_progress,
) -> PeakSpectra:
    """Return the background-subtracted spectra of peaks.

    A spectrum is the mean of the scans round the apex, minus the line between the two flanks,
    without the ions that noise explains. A deconvolved peak has its deconvolved spectrum. Only
    the scans round each apex are read.

    Parameters
    ----------
    chrom : Chromatogram
        A folded run with spectra.
    peaks : Peaks
        Its peaks, from `detect_peaks`.
    ids : iterable of int, optional
        The peaks that are wanted. By default all, in the order of the table.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    PeakSpectra
        An iterable of `Spectrum`, which `write_msp` takes.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> [s.name for s in gc.peak_spectra(chrom, gc.detect_peaks(chrom), ids=[1, 2])]
    ['Peak 1', 'Peak 2']
    """
    run = chrom.run
    channels = run.channels
    if channels is None:
        raise GcxgcError(f"{run.name}: has a single channel and no spectra.")
    wanted = peaks.ids if ids is None else np.array(list(ids), dtype=np.int64)
    if (unknown := np.setdiff1d(wanted, peaks.ids)).size:
        raise GcxgcError(f"There is no peak {unknown[0]}.")
    peaks = peaks.ridges
    tallest = peaks.tallest_members[np.searchsorted(peaks.ids, wanted)]
    values = np.zeros((wanted.size, channels.size), dtype=np.float32)
    accurate = {}
    for done, row in enumerate(np.argsort(tallest)):
        if done % 32 == 0:
            progress(done / wanted.size, "Reading the peaks' spectra")
        known = peaks.deconvolved.get(int(wanted[row]))
        if known is None:
            values[row] = _measured(run, peaks, int(tallest[row]))
        else:
            columns = channel_columns(channels, known.mz, run.mass_boundary)
            values[row] = np.bincount(columns, np.maximum(known.intensity, 0), channels.size)
            if (known.mz != channels[columns]).any():
                accurate[int(wanted[row])] = known
    return PeakSpectra(wanted, channels, values, accurate)


def recorded_spectrum(run: Run, time_s: float) -> Spectrum:
    """Return the scan nearest to a time, with its m/z values as the file has them."""
    scan = _scans(run.clock.scan_times_s, time_s, time_s).start
    if recorded := getattr(run.source, "recorded", None):
        return Spectrum(*recorded(scan))
    assert run.channels is not None
    return Spectrum(run.channels, run.spectra(scan, scan + 1)[0])


def with_recorded_masses(run: Run, spectrum: Spectrum, time_s: float) -> Spectrum:
    """Return a spectrum with each channel at the m/z of its largest ion in the scan at a time."""
    scan, mz = recorded_spectrum(run, time_s), spectrum.mz.copy()
    if mz.size:
        order = np.argsort(scan.intensity)
        masses = scan.mz[order].astype(np.float64)
        nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, masses)
        is_own = np.abs(masses - mz[nearest]) < 0.5
        mz[nearest[is_own]] = masses[is_own]
    return replace(spectrum, mz=mz)


def _measured(run: Run, peaks: Peaks, member: int) -> Floats:
    members, times_s = peaks.members, run.clock.scan_times_s
    apex_s, start_s, end_s = members.apex_s[member], members.start_s[member], members.end_s[member]
    typical_s = max(peaks.trace.sigma2_s, 0.7 * run.clock.interval_s)
    own_s = members.area[member] / (max(members.height[member], 1e-300) * np.sqrt(2 * np.pi))
    sigma_s = float(np.clip(own_s, 0.7 * typical_s, 6 * typical_s))
    before_s = members.end_s[member - 1] if member else -np.inf
    after_s = members.start_s[member + 1] if member + 1 < len(members) else np.inf
    if peaks.trace.floor is not None:
        # The regions of peaks that share a valley overlap.
        before_s, after_s = min(before_s, start_s), max(after_s, end_s)
    front_s, front_is_free = _flank(apex_s - before_s, apex_s - start_s, _FRONT_SIGMAS, sigma_s)
    tail_s, tail_is_free = _flank(after_s - apex_s, end_s - apex_s, _TAIL_SIGMAS, sigma_s)
    top_s = (
        -min(_APEX_SIGMAS * sigma_s, front_s[0] / 2),
        min(_APEX_SIGMAS * sigma_s, tail_s[0] / 2),
    )
    front, top, tail = (
        _scans(times_s, apex_s + low_s, apex_s + high_s)
        for low_s, high_s in ((-front_s[1], -front_s[0]), top_s, tail_s)
    )
    first = min(front.start, top.start)
    block = run.spectra(first, max(tail.stop, top.stop))
    before, apex, after = (block[s.start - first : s.stop - first] for s in (front, top, tail))
    # At the very start or end of the run, one flank is the apex itself.
    if front.stop > top.start:
        before, front_is_free = (after if tail.start >= top.stop else 0 * before), False
    if tail.start < top.stop:
        after, tail_is_free = before, False
    middles_s = [times_s[scans].mean() for scans in (front, tail, top)]
    along = (middles_s[2] - middles_s[0]) / max(middles_s[1] - middles_s[0], 1e-9)
    spectrum = apex.mean(axis=0) - (1 - along) * before.mean(axis=0) - along * after.mean(axis=0)
    quiet = [f for f, free in ((before, front_is_free), (after, tail_is_free)) if free]
    gain = 1 / len(apex) + (1 - along) ** 2 / len(before) + along**2 / len(after)
    limit = _LEAST_ION_SNR * _noise(quiet or [f for f in (before, after) if len(f) >= 5])
    # However weak the peak, its strongest ions are its best description.
    limit = np.minimum(limit * np.sqrt(gain), 0.5 * max(spectrum.max(initial=0.0), 0.0))
    return np.where(spectrum > limit, spectrum, 0.0)


def _flank(
    neighbour_s: float, edge_s: float, sigmas: float, sigma_s: float
) -> tuple[tuple[float, float], bool]:
    """Return how far from the apex the background is read, and whether no peak is near it."""
    near_s = min(sigmas * sigma_s, max(edge_s, 2.5 * sigma_s))
    if neighbour_s >= near_s + sigma_s:
        return (near_s, min(near_s + _FLANK_SIGMAS * sigma_s, neighbour_s)), True
    valley_s = max(min(max(neighbour_s, edge_s), near_s + sigma_s), sigma_s)
    return (valley_s - _VALLEY_SIGMAS * sigma_s, valley_s + _VALLEY_SIGMAS * sigma_s), False


def _scans(times_s: Floats, low_s: float, high_s: float) -> slice:
    """Return the scans between two times, or else the one nearest to them."""
    start, stop = np.searchsorted(times_s, [low_s, high_s]).tolist()
    if start < stop:
        return slice(start, stop)
    around = [max(start - 1, 0), min(start, times_s.size - 1)]
    nearest = around[int(np.abs(times_s[around] - (low_s + high_s) / 2).argmin())]
    return slice(nearest, nearest + 1)


def _noise(flanks: list[Floats]) -> Floats | float:
    """Return each channel's noise from second differences, which a slope does not raise."""
    steps = [np.diff(flank, 2, axis=0) for flank in flanks if len(flank) >= 3]
    if not steps:
        return 0.0
    noise = np.sqrt(np.mean(np.concatenate(steps) ** 2, axis=0) / 6)
    # A few scans can be quiet by chance, so no channel counts as quieter than most.
    return np.maximum(noise, np.median(noise))
