"""The compounds of a stretch: a spectrum each, and a profile on a few scans."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.numerics.compiling import kernel


class Entries(NamedTuple):
    """The scans that each compound reaches, indexed by compound and by scan.

    Compound k has the entries `start[k]:start[k + 1]`, in order of `scan`. Scan i has the n entries
    `by_scan[scan_start[i]:scan_start[i + 1]]`, and an n × n matrix for them from `square[i]` on.
    """

    start: Ints
    scan: Ints
    owner: Ints
    scan_start: Ints
    by_scan: Ints
    square: Ints


class Pairs(NamedTuple):
    """Compounds that share a scan. `index` numbers the pairs from 1, and is 0 for all others.

    The neighbours of k are `neighbour[start[k]:start[k + 1]]`. Pair k + 1 is k with itself.
    """

    index: Ints  # type: ignore[assignment]
    start: Ints
    neighbour: Ints


@dataclass(frozen=True, eq=False)
class Traits:
    """What each compound has besides its profile, a row each. Fits change these in place.

    Attributes
    ----------
    spectra
        Each channel's share, in single precision.
    shapes, origins
        The parameters of the peak shape nearest to the profile, and the scan they count from.
    given
        The spectrum that was known beforehand, or zeros.
    expected
        The means and standard deviations of the parameters, NaN where the usual ones hold. A
        compound whose place is expected keeps strictly to its shape.
    """

    spectra: Floats
    shapes: Floats
    origins: Floats
    given: Floats
    expected: Floats

    @classmethod
    def unknown(cls, spectra: Floats, shapes: Floats, origins: Floats) -> "Traits":
        spectra = np.ascontiguousarray(spectra, dtype=np.float32)
        expected = np.full((len(shapes), 2, shapes.shape[1]), np.nan)
        return cls(spectra, shapes, origins.astype(float), np.zeros_like(spectra), expected)

    @property
    def is_known(self) -> Bools:
        return np.asarray(self.given.any(axis=1))

    def take(self, which: Ints | Bools) -> "Traits":
        return Traits(*(getattr(self, field.name)[which] for field in fields(self)))

    def joined(self, other: "Traits") -> "Traits":
        names = [field.name for field in fields(self)]
        return Traits(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


@dataclass(frozen=True, eq=False)
class Model:
    """Compounds whose profiles are the rows of a sparse matrix, with the values `p`."""

    traits: Traits
    start: Ints
    scan: Ints
    p: Floats
    n_scans: int

    def __len__(self) -> int:
        return self.start.size - 1

    def span(self, compound: int) -> slice:
        """Return which entries are a compound's."""
        return slice(self.start[compound], self.start[compound + 1])

    def profiles(self, values: Floats | Ints | None = None) -> csr_array:
        """Return compounds × scans, of the profiles or of other values on their entries."""
        data = self.p if values is None else values
        return csr_array((data, self.scan, self.start), (len(self), self.n_scans))

    def overlaps(self) -> Floats:
        """Return the cosine of each two profiles."""
        profiles = self.profiles()
        products = (profiles @ profiles.T).toarray()
        norms = np.sqrt(np.diag(products)) + 1e-30
        return products / norms / norms[:, None]

    def greatest(self, values: Floats) -> Floats:
        """Return each compound's largest value, given one for each entry."""
        return np.maximum.reduceat(values, self.start[:-1]) if len(self) else values

    def total(self, values: Floats) -> Floats:
        """Return each compound's sum, given a value for each entry."""
        return np.bincount(self.entries.owner, values, len(self)).astype(float)

    def apexes(self) -> Ints:
        """Return the scan of each profile's highest point."""
        spans = map(self.span, range(len(self)))
        return np.array([self.scan[span][self.p[span].argmax()] for span in spans], dtype=np.int64)

    def take(self, which: Ints | Bools) -> "Model":
        """Return some compounds. Those without a scan are dropped too."""
        kept = np.arange(len(self))[which]
        kept = kept[np.diff(self.start)[kept] > 0]
        entries, _ = expand_ranges(self.start[kept], self.start[kept + 1])
        start = np.concatenate([[0], np.cumsum(np.diff(self.start)[kept])])
        traits = self.traits.take(kept)
        return Model(traits, start, self.scan[entries], self.p[entries], self.n_scans)

    def joined(self, other: "Model") -> "Model":
        return Model(
            self.traits.joined(other.traits),
            np.concatenate([self.start, self.start[-1] + other.start[1:]]),
            np.concatenate([self.scan, other.scan]),
            np.concatenate([self.p, other.p]),
            self.n_scans,
        )

    def with_profiles(self, profiles: csr_array) -> "Model":
        profiles.sort_indices()
        start, scan = profiles.indptr.astype(np.int64), profiles.indices.astype(np.int64)
        return replace(self, start=start, scan=scan, p=profiles.data)

    def grown(self, is_core: Bools, period: float, reach: Ints, is_valid: Bools) -> "Model":
        """Give each compound the valid scans within a modulation and its `reach` of its core."""
        start, is_marked = np.zeros(len(self) + 1, np.int64), np.zeros(self.n_scans, bool)
        room = 2 * self.scan.size + 1000
        while True:
            scan, p = np.empty(room, np.int64), np.zeros(room)
            _grow(
                self.start, self.scan, self.p, is_core, round(period), reach, is_valid,
                is_marked, start, scan, p,
            )  # fmt: skip
            if start[-1] <= room:
                return replace(self, start=start, scan=scan[: start[-1]], p=p[: start[-1]])
            room = int(start[-1])

    @cached_property
    def entries(self) -> Entries:
        counts = np.bincount(self.scan, minlength=self.n_scans)
        scan_start, square = (np.concatenate([[0], np.cumsum(n)]) for n in (counts, counts**2))
        by_scan = self.profiles(np.arange(self.scan.size, dtype=np.int64)).tocsc().data
        owner = np.repeat(np.arange(len(self), dtype=np.int64), np.diff(self.start))
        return Entries(self.start, self.scan, owner, scan_start, by_scan, square)

    @cached_property
    def pairs(self) -> Pairs:
        count = len(self)
        index = np.diag(np.arange(1, count + 1, dtype=np.int32))
        _number_pairs(self.entries, index)
        own, neighbour = np.nonzero(index > count)
        start = np.searchsorted(own, np.arange(count + 1))
        return Pairs(index, start, np.ascontiguousarray(neighbour))

    def neighbours(self, compound: int) -> Ints:
        return self.pairs.neighbour[self.pairs.start[compound] : self.pairs.start[compound + 1]]


def points(traits: Traits, heights: Floats, n_scans: int) -> Model:
    """Return compounds that have only the scan of their origin so far."""
    scan = np.rint(traits.origins).astype(np.int64).clip(0, n_scans - 1)
    return Model(traits, np.arange(scan.size + 1, dtype=np.int64), scan, heights, n_scans)


@kernel
def _grow(
    start: Ints,
    scan: Ints,
    p: Floats,
    is_core: Bools,
    period: int,
    reach: Ints,
    is_valid: Bools,
    is_marked: Bools,
    new_start: Ints,
    new_scan: Ints,
    new_p: Floats,
) -> None:
    count = 0
    for k in range(start.size - 1):
        lowest, highest = is_marked.size, 0
        for step in range(-1, 2):
            done = 0
            for e in range(start[k], start[k + 1]):
                if is_core[e]:
                    centre = scan[e] + step * period
                    first = max(centre - reach[k], done)
                    done = max(min(centre + reach[k] + 1, is_marked.size), done)
                    for i in range(first, done):
                        is_marked[i] = True
                    lowest, highest = min(lowest, first), max(highest, done)
        e = start[k]
        for i in range(lowest, highest):
            if is_marked[i]:
                is_marked[i] = False
                while e < start[k + 1] - 1 and scan[e] < i:
                    e += 1
                if is_valid[i] and count < new_scan.size:
                    new_scan[count], new_p[count] = i, p[e] if scan[e] == i else 0.0
                count += is_valid[i]
        new_start[k + 1] = count


@kernel
def _number_pairs(entries: Entries, index: Ints) -> None:
    count = len(index)
    for i in range(entries.scan_start.size - 1):
        for a in range(entries.scan_start[i], entries.scan_start[i + 1]):
            k = entries.owner[entries.by_scan[a]]
            for b in range(entries.scan_start[i], a):
                other = entries.owner[entries.by_scan[b]]
                if not index[k, other]:
                    count += 1
                    index[k, other] = index[other, k] = count
