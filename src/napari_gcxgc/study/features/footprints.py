"""Agreeing on the piece of the map that each feature means.

Detection divides a crowded stretch a little differently in every run. So each run's peaks are
laid over the reference's map, where they vote: a scan goes to the feature that holds it in the
largest share of the runs in which that feature was detected.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.registration.alignment import Alignment
from napari_gcxgc.study.batch.measuring import Signal

_FEW_MATCHED = 0.25
# A run that could not be aligned may fill empty space, but must not cut up the others' peaks.
_UNALIGNED_VOTE = 0.2
# Between features that never occur together, a scan goes to the one whose apex it is nearer to.
_APEX_VOTE = 0.25
_SAME_CORE_COSINE = 0.5
_SAME_LEVEL = 1.5
_CUT_HEIGHT = 0.1

Alike = Callable[[Ints, Ints], Bools]
"""Tells for pairs of rows whether their spectra could be those of one compound."""


@dataclass(frozen=True, eq=False)
class Footprints:
    """The features' pieces of the map, on an even grid of times in the reference.

    Attributes
    ----------
    owner
        For each scan, the row of the feature whose footprint it is in, or -1.
    profile
        For each scan, that feature's mean signal there, with 1 at its apex.
    host
        For each feature, the row whose footprint it has. That is its own, unless it lies at
        the very place of another feature and differs only in its spectrum.
    """

    start_s: float
    interval_s: float
    owner: Ints
    profile: Floats
    host: Ints

    @property
    def times_s(self) -> Floats:
        return self.start_s + self.interval_s * np.arange(self.owner.size)

    def slices(self) -> tuple[Ints, Floats, Floats]:
        """Return the owner, the start and the end of each unbroken stretch of a footprint."""
        edges = np.flatnonzero(np.diff(self.owner, prepend=-1, append=-1))
        owned = self.owner[edges[:-1]] >= 0
        edges_s = self.start_s + self.interval_s * (edges - 0.5)
        return self.owner[edges[:-1]][owned], edges_s[:-1][owned], edges_s[1:][owned]

    def outline(self, row: int, period_s: float, phase_s: float) -> Floats:
        """Return the sides of a footprint's scans that face another, as pairs of map points."""
        scans = np.flatnonzero(self.owner == self.host[row])
        middles = np.column_stack(retention_times(self.times_s[scans], period_s, phase_s))
        along, around = np.diag([period_s / 120, self.interval_s / 2])
        modulation = round(period_s / self.interval_s)
        sides = []
        for step, out, across in ((1, around, along), (modulation, along, around)):
            for sign in (-1, 1):
                at = middles[~np.isin(scans + sign * step, scans)] + sign * out
                sides.append(np.stack([at - across, at + across], axis=1))
        return np.concatenate(sides)


class Votes:
    """The claims of all runs' peaks on the reference's scans, gathered one run at a time."""

    def __init__(self, times_s: Floats, period_s: float, is_detected: Bools) -> None:
        self._times_s, self._period_s = times_s, period_s
        self._is_detected = is_detected
        self._weights = np.ones(is_detected.shape[1])
        shape = (len(is_detected), times_s.size)
        self._votes, self._signals = sparse.csr_array(shape), sparse.csr_array(shape)

    def add(
        self,
        column: int,
        signal: Signal,
        rows: Ints,
        alignment: Alignment,
        delays_s: Floats | None = None,
    ) -> None:
        """Take in one run. `rows` has the feature of each of its 1D peaks, or -1.

        `delays_s` says for each feature how much later the run has it than the warp says.
        """
        self._weights[column] = _UNALIGNED_VOTE if is_poorly_aligned(alignment) else 1.0
        shares = scan_shares(signal, rows, len(self._is_detected))
        to_reference = _resampling(signal, alignment, self._times_s)
        signals = shares.multiply(signal.corrected.clip(0)).tocsr()
        if delays_s is not None and delays_s.any():
            scans = np.rint(delays_s / signal.interval_s).astype(np.intp)
            shares, signals = _advanced(shares, scans), _advanced(signals, scans)
        self._votes += self._weights[column] * shares @ to_reference
        self._signals += signals @ to_reference

    def agree(self, alike: Alike) -> tuple[Ints, Footprints]:
        """Return the row that each feature goes into, and the footprints of the rows that remain.

        Several features become one row where they are one compound that some runs divided.
        """
        count = len(self._is_detected)
        hosts: Ints = np.arange(count)
        while True:
            joining = _joining(hosts)
            signals, is_detected = joining @ self._signals, joining @ self._is_detected > 0
            moves = _mergers(signals, is_detected, alike)
            if np.array_equal(moves, np.arange(count)):
                voters = np.maximum(is_detected @ self._weights, 1)[:, None]
                votes, profiles = (joining @ self._votes).multiply(1 / voters), _profiles(signals)
                owner = _column_winners((votes + _APEX_VOTE * profiles).multiply(profiles > 0))
                moves = _without_land(owner, profiles)
            if np.array_equal(moves, np.arange(count)):
                break
            hosts = moves[hosts]

        # A compound with a spectrum of its own keeps its row, and shares its host's footprint.
        parents = np.where(alike(np.arange(count), hosts), hosts, np.arange(count))
        kept, rows = np.unique(parents, return_inverse=True)
        scans = np.flatnonzero(owner >= 0)
        profile = np.zeros(owner.size, dtype=np.float32)
        profile[scans] = profiles[owner[scans], scans] if scans.size else 0
        owner[scans] = rows[owner[scans]]
        grid = float(self._times_s[0]), float(np.ptp(self._times_s)) / (owner.size - 1)
        _add_wings(owner, profile, round(self._period_s / grid[1]))
        return parents, Footprints(*grid, owner.astype(np.int32), profile, rows[hosts[kept]])


def is_poorly_aligned(alignment: Alignment) -> bool:
    """Tell whether a run could not be aligned, or only by a small part of its peaks."""
    return not alignment.is_found or alignment.matched < _FEW_MATCHED * alignment.landmarks


def scan_shares(signal: Signal, rows: Ints, n_features: int) -> sparse.csr_array:
    """Return features × scans: the part of each scan that is in each feature's peak."""
    members, size = signal.members, signal.corrected.size
    limits = (np.array([members.start_s, members.end_s]) - signal.start_s) / signal.interval_s
    first = np.rint(limits[0]).astype(np.intp).clip(0, size - 1)
    stop = np.rint(limits[1]).astype(np.intp).clip(first + 1, size)
    scan, member = expand_ranges(first, stop)
    density = (np.maximum(members.area, 1e-30) / (stop - first))[member]
    share = density / np.bincount(scan, density, size)[scan]
    used = rows[member] >= 0
    cells = rows[member[used]], scan[used]
    return sparse.csr_array((share[used], cells), shape=(n_features, size))


def _advanced(values: sparse.csr_array, scans: Ints) -> sparse.csr_array:
    """Move each row to earlier columns, by its own number of scans."""
    cells = values.tocoo()
    columns = (cells.col - scans[cells.row]).clip(0, values.shape[1] - 1)
    return sparse.csr_array((cells.data, (cells.row, columns)), shape=values.shape)


def _resampling(signal: Signal, alignment: Alignment, times_s: Floats) -> sparse.csr_array:
    """Return the run's scans × the reference's: each of these lies between two modulations."""
    warp, size = alignment.warp, signal.corrected.size
    first_s, second_s = warp.shifts_s(times_s, times_s)
    whole, share = np.divmod(first_s / warp.period_s, 1)
    at_s = (times_s + second_s)[:, None] + warp.period_s * (whole[:, None] + np.arange(2))
    scans = np.rint((at_s - signal.start_s) / signal.interval_s).astype(np.intp)
    weights = np.column_stack([1 - share, share]) * ((scans >= 0) & (scans < size))
    parts = weights.ravel(), scans.clip(0, size - 1).ravel(), 2 * np.arange(times_s.size + 1)
    return sparse.csc_array(parts, shape=(size, times_s.size)).tocsr()


def _joining(hosts: Ints) -> sparse.csr_array:
    """Return the matrix that adds each row to that of its host."""
    count = hosts.size
    return sparse.csr_array((np.ones(count), (hosts, np.arange(count))), shape=(count, count))


def _profiles(signals: sparse.csr_array) -> sparse.csr_array:
    """Scale each feature's summed signal to 1 at its apex."""
    tops = signals.max(axis=1).toarray().reshape(-1, 1)
    return signals.multiply(1 / np.maximum(tops, 1e-300)).tocsr()


def _mergers(signals: sparse.csr_array, is_detected: Bools, alike: Alike) -> Ints:
    """Return for each feature the better founded one that it is a part or a double of, or itself.

    A double has the same core, and is found in other runs. A part was split off in a minority
    of the runs, while the others have as much signal there and give it to the neighbour.
    """
    count, n_runs = is_detected.shape
    found = is_detected.sum(axis=1)
    strength = np.argsort(np.lexsort((signals.sum(axis=1), found)))
    cores = _profiles(signals).power(2)
    in_core = (cores @ signals.T).tocoo()
    own = in_core.diagonal()
    level = own / np.maximum(found, 1)
    level_elsewhere = (in_core.sum(axis=1) - own) / np.maximum(n_runs - found, 1)
    is_part = (2 * found < n_runs) & (level < _SAME_LEVEL * level_elsewhere)
    is_part &= level_elsewhere < _SAME_LEVEL * level

    weaker = strength[in_core.row] < strength[in_core.col]
    row, other, claim = in_core.row[weaker], in_core.col[weaker], in_core.data[weaker]
    moves = np.arange(count)
    if not row.size:
        return moves
    products = (cores @ cores.T).tocsr()
    lengths = np.sqrt(products.diagonal())
    is_double = products[row, other] > _SAME_CORE_COSINE * lengths[row] * lengths[other]
    is_double &= 2 * np.sum(is_detected[row] & is_detected[other], axis=1) <= found[row]
    chosen = np.flatnonzero(is_double | (is_part[row] & (claim > own[row] / 2) & alike(row, other)))
    chosen = chosen[np.argsort(claim[chosen], kind="stable")]
    moves[row[chosen]] = other[chosen]
    # One step at a time, so that no chain of neighbours melts into one feature.
    return np.where(moves[moves] == moves, moves, np.arange(count))


def _column_winners(scores: sparse.sparray) -> Ints:
    """Return the row with the highest score in each column, or -1 if it has none."""
    cells = scores.tocoo()
    order = np.argsort(cells.data, kind="stable")
    order = order[cells.data[order] > 0]
    winners = np.full(cells.shape[1], -1)
    winners[cells.col[order]] = cells.row[order]
    return winners


def _without_land(owner: Ints, profiles: sparse.csr_array) -> Ints:
    """Return for each feature itself or, if it won no scan, the one that won its apex."""
    moves, cells = np.arange(profiles.shape[0]), profiles.tocoo()
    is_lost = np.isclose(cells.data, 1) & ~np.isin(cells.row, owner)
    moves[cells.row[is_lost]] = owner[cells.col[is_lost]]
    return moves


def _add_wings(owner: Ints, profile: Floats, period_scans: int) -> None:
    """Extend footprints by a free modulation where the threshold cut them at some height."""
    high = np.flatnonzero(profile > _CUT_HEIGHT)
    for wing in (high - period_scans, high + period_scans):
        is_free = (wing >= 0) & (wing < owner.size)
        is_free[is_free] = owner[wing[is_free]] < 0
        owner[wing[is_free]] = owner[high[is_free]]
