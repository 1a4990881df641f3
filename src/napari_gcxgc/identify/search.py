"""Library search by weighted cosine at unit mass, and through NIST's program."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from napari_gcxgc.identify.hits import PERFECT_MATCH, Hit, MassRange, ranked_compounds
from napari_gcxgc.identify.match_factor import nist_factors
from napari_gcxgc.io.spectra.fields import stated_retention_index
from napari_gcxgc.io.spectra.nist import NistLibrary, search_nist
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.spectrum import Spectrum

_BLOCK_SPECTRA = 4096
_BLOCK_QUERIES = 2048
# Below this many queries, making a block dense costs more than it saves.
_DENSE_FROM_QUERIES = 24
# The best records, which are then gathered into compounds. NIST's program gives as many.
_CANDIDATES = 100


@dataclass(frozen=True, eq=False)
class _Block:
    library: Library
    first_row: int
    vectors: csr_array


class LibraryIndex:
    """Libraries made ready for many searches.

    Parameters
    ----------
    mz_range
        The lowest and highest m/z that the instrument recorded. Library ions outside it could
        not have been seen, so they count for nothing. A `MassRange` also has the run's unit-mass
        boundary, at which the libraries are then binned.
    """

    def __init__(
        self,
        libraries: Sequence[Library | NistLibrary],
        settings: LibrarySettings | None = None,
        mz_range: MassRange | tuple[float, float] | None = None,
        *,
        progress: Progress = no_progress,
    ) -> None:
        self.settings = settings or LibrarySettings()
        self._libraries, self._masses = libraries, MassRange(*mz_range or ())
        self._files = [library for library in libraries if isinstance(library, Library)]
        self._nist = [library for library in libraries if isinstance(library, NistLibrary)]
        self._blocks = []
        for library in self._files:
            for first in range(0, len(library), _BLOCK_SPECTRA):
                progress(first / len(library), "Preparing the library")
                self._blocks.append(_Block(library, first, self._vectors(library, first)))
        self._starts = np.cumsum([0, *(block.vectors.shape[0] for block in self._blocks)])

    def with_settings(self, settings: LibrarySettings) -> "LibraryIndex":
        """Return an index for other settings, which shares what they leave unchanged."""
        built_in = ("mz_power", "intensity_power", "ri_column")
        if any(getattr(settings, name) != getattr(self.settings, name) for name in built_in):
            return LibraryIndex(self._libraries, settings, self._masses)
        index = copy.copy(self)
        index.settings = settings
        return index

    @property
    def index_summary(self) -> str:
        """A sentence that says how many records have a retention index, where that is known."""
        if not self._files:
            return ""
        stated = np.count_nonzero(np.isfinite(self._library_ri))
        return f"{stated:,} of {self._library_ri.size:,} library records have a retention index."

    def search(
        self,
        spectra: Iterable[Spectrum],
        ri: Floats | None = None,
        *,
        ri_is_evidence: bool = True,
        progress: Progress = no_progress,
    ) -> list[list[Hit]]:
        """Return the compounds that each spectrum resembles, best first.

        `ri` has its retention index, or NaN. Unless `ri_is_evidence`, only the window uses it.
        """
        queries, settings = Library.of(spectra), self.settings
        ri = np.full(len(queries), np.nan) if ri is None else np.asarray(ri, dtype=np.float64)
        filters = settings.ri_window is not None and np.isfinite(ri).any()
        if filters and np.isnan(self._library_ri).any():
            warned(f"{self.index_summary} The RI window filters only those.")
        share = 0.8 if self._nist else 0.0
        from_nist = self._from_nist(queries, ri, part_of(progress, 0, share))
        evidence = ri if ri_is_evidence else np.full(ri.size, np.nan)

        def ranked(number: int, records: Iterable[Hit]) -> list[Hit]:
            if self._nist:
                records = sorted(chain(from_nist[number], records), key=lambda hit: -hit.score)
            return ranked_compounds(records, float(evidence[number]), settings)

        lists: list[list[Hit]] = []
        for first in range(0, len(queries), _BLOCK_QUERIES):
            vectors = self._vectors(queries, first, _BLOCK_QUERIES)
            last = first + vectors.shape[0]
            step = part_of(part_of(progress, share, 1), first / len(queries), last / len(queries))
            windows = ri[first:last] if filters else None
            count = max(_CANDIDATES, 2 * settings.n_hits)
            found = self._best_rows(vectors, windows, count, part_of(step, 0, 0.7))
            for own, rows in enumerate(found):
                step(0.7 + 0.3 * own / len(found), "Comparing the hits")
                number, vector, wanted = first + own, vectors[[own]], count
                hits = ranked(number, self._records(queries[number], vector, rows))
                while rows.size == wanted and len(hits) == 1 and 0 < hits[0].lead == hits[0].score:
                    # One compound's replicates fill the candidates, and hide the next compound.
                    wanted *= 4
                    window = ri[[number]] if filters else None
                    (rows,) = self._best_rows(vector, window, wanted, no_progress)
                    hits = ranked(number, self._records(queries[number], vector, rows))
                lists.append(hits)
        return lists

    def _from_nist(self, queries: Library, ri: Floats, progress: Progress) -> list[list[Hit]]:
        if not self._nist:
            return []
        settings, masses, window = self.settings, self._masses, self.settings.ri_window
        lists = []
        answers = search_nist(queries, self._nist, masses.limits, settings, progress)
        for query, own_ri, answer in zip(queries, ri, answers, strict=True):
            # The program keeps its spectra to itself, so the peak's own ions are counted.
            n_ions = np.count_nonzero(np.unique(masses.unit_mass(query.mz[query.intensity > 0])))
            hits = [self._hit(record, -1, None, pair, int(n_ions)) for record, pair in answer]
            lists.append([h for h in hits if window is None or not abs(h.ri - own_ri) > window])
        return lists

    def _vectors(self, library: Library, first: int, count: int = _BLOCK_SPECTRA) -> csr_array:
        """Return some spectra weighted and of length 1, with a column for each unit mass."""
        offsets = library.offsets[first : first + count + 1]
        pairs = slice(offsets[0], offsets[-1])
        mass, intensity = self._masses.unit_mass(library.mz[pairs]), library.intensity[pairs]
        is_seen = (mass > 0) & (intensity > 0)
        parts = (np.where(is_seen, intensity, 0.0), mass, (offsets - offsets[0]).astype(np.int32))
        vectors = csr_array(parts, shape=(offsets.size - 1, mass.max(initial=0) + 1))
        vectors.sum_duplicates()
        vectors.eliminate_zeros()
        mass_weights = np.arange(vectors.shape[1], dtype=np.float64) ** self.settings.mz_power
        weights = vectors.data**self.settings.intensity_power * mass_weights[vectors.indices]
        rows = np.repeat(np.arange(vectors.shape[0]), np.diff(vectors.indptr))
        lengths = np.sqrt(np.bincount(rows, weights**2, vectors.shape[0]))
        vectors.data = (weights / np.maximum(lengths, 1e-300)[rows]).astype(np.float32)
        return vectors

    @cached_property
    def _library_ri(self) -> Floats:
        polar = self.settings.ri_column == "polar"
        records = ((lib, row) for lib in self._files for row in range(len(lib)))
        stated = (stated_retention_index(lib.fields(row), polar) for lib, row in records)
        return np.fromiter(stated, dtype=np.float32)

    def _best_rows(
        self, vectors: csr_array, ri: Floats | None, n_rows: int, progress: Progress
    ) -> list[Ints]:
        masses = np.unique(vectors.indices)
        queries = np.ascontiguousarray(vectors[:, masses].toarray().T)
        count = vectors.shape[0]
        best = _Best(count, n_rows)
        for start, block in zip(self._starts, self._blocks, strict=False):
            progress(start / self._starts[-1], "Searching the library")
            shared = masses[masses < block.vectors.shape[1]]
            references, own = block.vectors[:, shared], queries[: shared.size]
            if count >= _DENSE_FROM_QUERIES:
                references = references.toarray()
            scores = references @ own
            if self.settings.rank_by == "reverse":
                scores /= np.sqrt(np.maximum((references > 0).astype(np.float32) @ own**2, 1e-30))
            if ri is not None:
                stated = self._library_ri[start : start + len(scores), None]
                scores[np.abs(stated - ri) > self.settings.ri_window] = 0
            best.offer(scores, start)
        return [rows[rows >= 0] for rows in best.rows]

    def _records(self, query: Spectrum, vector: csr_array, rows: Ints) -> Iterator[Hit]:
        """Yield a hit for each row, as far as they are asked for."""
        dense = np.zeros(max([vector.shape[1], *(b.vectors.shape[1] for b in self._blocks)]))
        dense[vector.indices] = vector.data
        for row, number in zip(rows, self._starts.searchsorted(rows, "right") - 1, strict=True):
            block, own_row = self._blocks[number], int(row - self._starts[number])
            ions = slice(*block.vectors.indptr[own_row : own_row + 2])
            shared = dense[block.vectors.indices[ions]]
            forward = float(shared @ block.vectors.data[ions])
            cosines = forward, forward / float(np.sqrt(shared @ shared))
            match, reverse = (min(round(PERFECT_MATCH * c), PERFECT_MATCH) for c in cosines)
            place, n_ions = block.first_row + own_row, int(np.count_nonzero(shared))
            record = block.library[place]
            factors = nist_factors(query, record, *self._masses.limits or ())
            yield self._hit(record, place, (match, reverse), factors, n_ions)

    def _hit(
        self,
        record: Spectrum,
        row: int,
        cosines: tuple[int, int] | None,
        factors: tuple[int, int],
        n_ions: int,
    ) -> Hit:
        score = (factors if self._nist else cosines or factors)[self.settings.rank_by == "reverse"]
        ri = stated_retention_index(record.fields, self.settings.ri_column == "polar")
        match, reverse = cosines or (None, None)
        matches = match, reverse, *factors
        return Hit(record, row, *matches, n_ions, self._masses, ri, score)


class _Best:
    """The best scores so far for each query, highest first, and their rows; -1 for none."""

    def __init__(self, n_queries: int, n_hits: int) -> None:
        self.scores = np.zeros((n_queries, n_hits), dtype=np.float32)
        self.rows = np.full((n_queries, n_hits), -1)

    def offer(self, scores: Floats, first_row: int) -> None:
        """Take in the scores of library spectra × queries."""
        n_queries, n_hits = self.scores.shape
        enters = scores > self.scores[:, -1].copy()
        if len(scores) > n_hits and np.count_nonzero(enters) > 2 * self.scores.size:
            enters &= scores >= np.partition(scores, -n_hits, axis=0)[-n_hits]
        row, query = np.divmod(np.flatnonzero(enters), n_queries)
        queries = np.concatenate([np.repeat(np.arange(n_queries), n_hits), query])
        pooled = np.concatenate([self.scores.ravel(), scores[row, query]])
        order = np.lexsort((-pooled, queries))
        kept = order[np.searchsorted(queries[order], np.arange(n_queries))[:, None] + range(n_hits)]
        self.scores = pooled[kept]
        self.rows = np.concatenate([self.rows.ravel(), first_row + row])[kept]
