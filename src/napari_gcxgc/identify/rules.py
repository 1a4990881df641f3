"""The peaks that meet a rule."""

from collections.abc import Callable
from functools import cache

import numpy as np

from napari_gcxgc.identify.halogens import halogen_atoms, halogens
from napari_gcxgc.identify.hits import MassRange
from napari_gcxgc.identify.peak_spectra import PeakSpectra, peak_spectra
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram, retention_times
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.rule import parse_rule
from napari_gcxgc.model.run import Run


def match_rule(chrom: Chromatogram, peaks: Peaks, rule: str) -> Bools:
    """Tell which peaks meet a rule on their spectrum and their place.

    Parameters
    ----------
    chrom : Chromatogram
        A folded run. It needs mass spectra unless the rule is on times alone.
    peaks : Peaks
        Its peaks, from `detect_peaks`.
    rule : str
        Comparisons of `rank(mz)`, `relative(mz)`, `percent(mz)`, `ratio(mz, mz)`, `base_ion`,
        `chlorine`, `bromine`, `rt1_min` and `rt2_s`, joined by `and`, `or` and `not`.

    Returns
    -------
    bool ndarray of shape (peaks,)
        In the order of the peak table.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> peaks = gc.detect_peaks(chrom)
    >>> alkanes = peaks.to_frame()[gc.match_rule(chrom, peaks, "rank(57) <= 2 and rt2_s < 2")]
    >>> 0 < len(alkanes) < len(peaks)
    True
    """
    return meet_rule(chrom, peaks, rule, peaks.ids)


def meet_rule(
    chrom: Chromatogram, peaks: Peaks, rule: str, ids: Ints, spectra: PeakSpectra | None = None
) -> Bools:
    """Return `match_rule` for some peaks. Their spectra are read if needed, unless given."""
    run = chrom.run

    @cache
    def own_spectra() -> PeakSpectra:
        if not has_mass_spectra(run):
            raise GcxgcError(f"{run.name}: has no mass spectra, which the rule {rule!r} needs.")
        return peak_spectra(chrom, peaks, ids.tolist()) if spectra is None else spectra

    @cache
    def unit_spectra() -> tuple[Ints, Floats]:
        mass = MassRange(boundary=run.mass_boundary).unit_mass(own_spectra().channels)
        masses, starts = np.unique(mass, return_index=True)
        return masses, np.add.reduceat(own_spectra().values.astype(np.float64), starts, axis=1)

    def ion(mz: int) -> Floats:
        masses, values = unit_spectra()
        if not masses[0] <= mz <= masses[-1]:
            raise GcxgcError(
                f"{run.name}: has m/z {masses[0]} to {masses[-1]}, and the rule {rule!r} asks "
                f"for {mz}."
            )
        return values[:, masses == mz].sum(axis=1)

    @cache
    def atoms() -> Floats:
        return np.reshape([halogen_atoms(spectrum) for spectrum in own_spectra()], (-1, 2))

    def rank(mz: int) -> Floats:
        larger = (unit_spectra()[1] > ion(mz)[:, None]).sum(axis=1)
        return np.where(ion(mz) > 0, larger + 1, np.inf)

    def base_ion() -> Floats:
        masses, values = unit_spectra()
        return np.where(values.any(axis=1), masses[values.argmax(axis=1)], np.nan)

    apex_s = peaks.apex_s[np.searchsorted(peaks.ids, ids)]
    rt1_min, rt2_s = retention_times(apex_s, peaks.period_s, peaks.phase_s)
    terms: dict[str, Callable[..., Floats]] = {
        "rank": rank,
        "relative": lambda mz: 100 * ion(mz) / unit_spectra()[1].max(axis=1),
        "percent": lambda mz: 100 * ion(mz) / unit_spectra()[1].sum(axis=1),
        "ratio": lambda mz, other: ion(mz) / ion(other),
        "base_ion": base_ion,
        "chlorine": lambda: atoms()[:, 0],
        "bromine": lambda: atoms()[:, 1],
        "rt1_min": lambda: rt1_min,
        "rt2_s": lambda: rt2_s,
    }
    return parse_rule(rule).holds(lambda name, masses: terms[name](*masses), ids.size)


def has_mass_spectra(run: Run) -> bool:
    return run.channels is not None and bool(run.channels.size) and run.channel_unit == "m/z"


def halogen_column(
    chrom: Chromatogram, peaks: Peaks, progress: Progress = no_progress
) -> list[str]:
    """Return `halogens` for each peak of a run with mass spectra."""
    return [halogens(spectrum) for spectrum in peak_spectra(chrom, peaks, progress=progress)]
