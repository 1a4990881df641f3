"""Naming peaks and spectra from the user's libraries, where that is safe."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.identify.halogens import halogens
from napari_gcxgc.identify.hits import FEW_IONS, Hit, MassRange, least_lead
from napari_gcxgc.identify.libraries import LibrarySource, open_libraries
from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.identify.retention_index import index_columns, peak_indices, require_ladder_in
from napari_gcxgc.identify.rules import has_mass_spectra
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io.spectra.fields import stated_retention_index
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.peaks import Peaks, measures_last
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import Spectrum

_NAMED, _UNKNOWN = "named", "unknown"
_LEAST_IN_RANGE = 0.2
# NIST calls a factor under this a very poor match.
_LEAST_SUGGESTED = 600
# With so many good matches at a wrong index, and more than at the right one, doubt the indices.
_LEAST_AGAINST_RI = 5


def mass_range(run: Run) -> MassRange:
    """Return the lowest and highest m/z of a run that can be searched in a library."""
    channels = run.channels
    if channels is None or not has_mass_spectra(run):
        raise GcxgcError(f"{run.name}: has no mass spectra to search in a library.")
    return MassRange(float(channels[0]), float(channels[-1]), run.mass_boundary)


def search_peaks(
    chrom: Chromatogram,
    peaks: Peaks,
    index: LibraryIndex,
    ladder: Ladder | None = None,
    ids: Iterable[int] | None = None,
    *,
    progress: Progress = no_progress,
) -> dict[int, list[Hit]]:
    """Return the hits of some or all peaks, by id.

    Retention indices count for peaks within the ladder; beyond it an index is a guess.
    """
    ladder = ladder or Ladder()
    spectra = peak_spectra(chrom, peaks, ids, progress=part_of(progress, 0.0, 0.5))
    ri, outside = peak_indices(peaks, ladder)
    own_ri = np.where(outside, np.nan, ri)[np.searchsorted(peaks.ids, spectra.ids)]
    step = part_of(progress, 0.5, 1.0)
    hits = index.search(spectra, own_ri, ri_is_evidence=ladder.scale == "alkanes", progress=step)
    return dict(zip(spectra.ids.tolist(), hits, strict=True))


def accepted_hit(hits: Sequence[Hit], settings: LibrarySettings) -> Hit | None:
    """Return the best hit if it is good enough, and far enough ahead, to name a peak."""
    if not hits or hits[0].is_ri_against or hits[0].lead < least_lead(hits[0], settings):
        return None
    return hits[0] if _matches_well(hits[0], settings) else None


def identification(hits: Sequence[Hit], settings: LibrarySettings) -> str:
    """Return in words what a hit list tells of its spectrum."""
    if accepted_hit(hits, settings):
        return _NAMED
    if not hits or not _is_founded(hits[0], settings):
        return _UNKNOWN
    best, is_good = hits[0], _matches_well(hits[0], settings)
    if is_good and best.has_close_isomers:
        return f"one of several isomers of {best.formula}"
    if not is_good and _matches(best, settings)[1] < _LEAST_SUGGESTED:
        return _UNKNOWN
    return f"suggestion: {best.name}" + " (its retention index differs)" * best.is_ri_against


def verdict(hits: Sequence[Hit], settings: LibrarySettings) -> str:
    """Return the `identification` of a hit list as a sentence, with its reason."""
    words, best = identification(hits, settings), hits[0]
    if words == _NAMED:
        return "The best hit is safe to name."
    if not _is_founded(best, settings):
        reason = "too little of the best hit's spectrum was seen"
    elif not _matches_well(best, settings):
        reason = "the match is too low"
    elif best.is_ri_against:
        reason = "its retention index differs"
    elif best.has_close_isomers:
        return f"Not safe to name: {words}."
    else:
        reason = "the next compound is too close"
    return f"{'Unknown' if words == _UNKNOWN else 'Only a suggestion'}: {reason}."


def _matches(hit: Hit, settings: LibrarySettings) -> tuple[int | None, int]:
    if settings.rank_by == "reverse":
        return hit.reverse_match, hit.nist_reverse_match
    return hit.match, hit.nist_match


def _matches_well(hit: Hit, settings: LibrarySettings) -> bool:
    cosine, factor = _matches(hit, settings)
    is_high = factor >= settings.min_nist_match and (cosine is None or cosine >= settings.min_match)
    return is_high and _is_founded(hit, settings)


def _is_founded(hit: Hit, settings: LibrarySettings) -> bool:
    """Tell whether enough of the library spectrum took part for its match to mean something."""
    if not settings.min_ions or hit.compared is None:
        return hit.n_ions >= settings.min_ions
    intensity = hit.spectrum.intensity
    has_ions = hit.n_ions >= min(settings.min_ions, int(np.count_nonzero(intensity)))
    return bool(has_ions and hit.compared.intensity.sum() >= _LEAST_IN_RANGE * intensity.sum())


def ri_note(lists: Iterable[Sequence[Hit]], settings: LibrarySettings) -> str:
    """Return a sentence if the indices speak against most good matches, or else ""."""
    good = [hits[0] for hits in lists if hits and _matches_well(hits[0], settings)]
    against = sum(hit.is_ri_against for hit in good)
    if against < _LEAST_AGAINST_RI or 2 * against <= sum(np.isfinite(hit.ri) for hit in good):
        return ""
    return (
        f"{against} good matches give no name, since their retention index differs. Check the "
        "ladder and ri_column, or set ri_tolerance to 0 if the library is for another column."
    )


def few_ions_note(named: Iterable[Hit | None]) -> str:
    """Return a sentence on the names that rest on only a few ions, or "" if none does."""
    count = sum(hit.has_few_ions for hit in named if hit)
    rest = "1 name rests" if count == 1 else f"{count} names rest"
    note = f"{rest} on only a few ions ({FEW_IONS} or fewer), which many compounds may share."
    return note if count else ""


def library_columns(
    chrom: Chromatogram,
    peaks: Peaks,
    libraries: Sequence[LibrarySource],
    settings: LibrarySettings | None = None,
    progress: Progress = no_progress,
    ladder: Ladder | None = None,
    *,
    nist_program: str | Path | None = None,
) -> pd.DataFrame:
    """Search the peaks of a run in libraries, and return columns to join to their table.

    Parameters
    ----------
    chrom : Chromatogram
        A folded run with mass spectra.
    peaks : Peaks
        Its peaks, from `detect_peaks`.
    libraries : sequence of str, Path or Library
        MSP files, folders in NIST's format, or libraries from `read_library`.
    settings : LibrarySettings, optional
        The weights of the match, and what a hit needs to give its name.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.
    ladder : Ladder, optional
        From `read_ladder`. `settings.ri_window` needs one.
    nist_program : str or Path, optional
        NIST's MSPepSearch, or a wrapper for it. By default it is looked for.

    Returns
    -------
    DataFrame
        A row for each peak, with `name` and `cas` (empty unless naming is safe), `match`
        and `reverse_match` (0 to 999), `matched_ions` and `best_hit`. With a ladder, `ri` and
        `ri_extrapolated` follow. `few_ions` is true where the match rests on five ions or fewer.
        Last come `nist_match`, `nist_reverse_match`, the `lead` over the next compound, and the
        `identification` in words.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> library = gc.sample_path("simulated_library.msp")
    >>> columns = gc.library_columns(chrom, gc.detect_peaks(chrom), [library])
    >>> bool(columns["match"].max() > 900)
    True
    """
    settings = settings or LibrarySettings()
    if settings.ri_window is not None and not (ladder and ladder.is_usable):
        raise GcxgcError("ri_window filters hits by retention index, which needs a ladder.")
    mz_range = mass_range(chrom.run)
    require_ladder_in(chrom.run, ladder)
    loaded = open_libraries(libraries, nist_program, part_of(progress, 0.0, 0.4))
    index = LibraryIndex(loaded, settings, mz_range, progress=part_of(progress, 0.4, 0.5))
    lists = search_peaks(chrom, peaks, index, ladder, progress=part_of(progress, 0.5, 1.0)).values()
    columns = hit_columns(list(lists), settings)
    if ladder and ladder.is_usable:
        columns = columns.assign(**index_columns(peak_indices(peaks, ladder), ladder))
        columns.attrs["summary"] = index.index_summary
    columns["few_ions"] = [bool(hits) and hits[0].has_few_ions for hits in lists]
    return measures_last(columns)


def search_spectra(
    spectra: str | Path | Iterable[Spectrum],
    libraries: str | Path | Library | Sequence[str | Path | Library],
    settings: LibrarySettings | None = None,
    *,
    mz_range: tuple[float, float] | None = None,
    nist_program: str | Path | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Search any spectra in libraries, and return the table of `gcxgc search`.

    Parameters
    ----------
    spectra : str, Path or iterable of Spectrum
        An MSP file, or spectra. A retention index among a spectrum's fields is used as evidence.
    libraries : str, Path, Library, or a sequence of them
        MSP files, folders in NIST's format, or libraries from `read_library`.
    settings : LibrarySettings, optional
        The weights of the match, and what a hit needs to give its name.
    mz_range : (float, float), optional
        The lowest and highest m/z that were scanned. Library ions outside count for nothing.
    nist_program : str or Path, optional
        NIST's MSPepSearch, or a wrapper for it. By default it is looked for.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    DataFrame
        A row for each spectrum: `spectrum` (its own name), `name` (empty unless naming is safe),
        `best_hit`, `match`, `nist_match` and `lead`, the further columns of `library_columns`,
        and `halogens`.

    Examples
    --------
    >>> library = gc.read_library(gc.sample_path("simulated_library.msp"))
    >>> gc.search_spectra(library[:2], library)["nist_match"].tolist()
    [999, 999]
    """
    settings = settings or LibrarySettings()
    if mz_range is not None and not (len(mz_range) == 2 and 0 <= mz_range[0] < mz_range[1] < 1e5):
        raise GcxgcError("The m/z range needs a lowest and a highest m/z, in that order.")
    queries = list(read_library(spectra) if isinstance(spectra, str | Path) else spectra)
    polar = settings.ri_column == "polar"
    ri = np.array([stated_retention_index(query.fields, polar) for query in queries])
    if settings.ri_window is not None and np.isnan(ri).all():
        raise GcxgcError("ri_window filters hits by retention index, and no spectrum states one.")
    given = [libraries] if isinstance(libraries, str | Path | Library) else libraries
    loaded = open_libraries(given, nist_program, part_of(progress, 0.0, 0.4))
    index = LibraryIndex(loaded, settings, mz_range, progress=part_of(progress, 0.4, 0.5))
    lists = index.search(queries, ri, progress=part_of(progress, 0.5, 1.0))
    table = hit_columns(lists, settings).assign(
        spectrum=[query.name for query in queries],
        few_ions=[bool(hits) and hits[0].has_few_ions for hits in lists],
        halogens=[halogens(query) for query in queries],
    )
    first = ["spectrum", "name", "best_hit", "match", "nist_match", "lead"]
    return table[[*first, *table.columns.drop(first)]]


def hit_columns(lists: Sequence[Sequence[Hit]], settings: LibrarySettings) -> pd.DataFrame:
    """Return a row for each hit list, with the name that it gives and its best hit's matches."""
    named = [accepted_hit(hits, settings) for hits in lists]
    for warning in filter(None, (few_ions_note(named), ri_note(lists, settings))):
        warned(warning)
    from_program = np.array([bool(hits) and hits[0].match is None for hits in lists], dtype=bool)
    if from_program.any() and settings.min_match != LibrarySettings.min_match:
        warned("min_match does not apply to hits from a NIST folder; min_nist_match does.")

    def of_best(attribute: str) -> pd.Series:
        return pd.Series([getattr(hits[0], attribute) if hits else 0 for hits in lists])

    def from_ions(attribute: str) -> pd.Series:
        column = of_best(attribute)
        return column.astype("Int64").mask(from_program) if from_program.any() else column

    return pd.DataFrame(
        {
            "name": [hit.name if hit else "" for hit in named],
            "cas": [hit.cas if hit else "" for hit in named],
            "match": from_ions("match"),
            "reverse_match": from_ions("reverse_match"),
            "matched_ions": from_ions("n_ions"),
            "best_hit": [hits[0].name if hits else "" for hits in lists],
            **{name: of_best(name) for name in ("nist_match", "nist_reverse_match", "lead")},
            "identification": [identification(hits, settings) for hits in lists],
        }
    )
