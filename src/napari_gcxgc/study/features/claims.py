"""Giving each run's own peaks what they hold of the footprints.

A footprint has one boundary for all runs, which is right only while the runs are alike there.
Where one has a tall peak and the others have small ones, the tall peak reaches far into their
footprints. Its own run's detection knows that, but draws its boundaries with some chance.

So a footprint is divided among the peaks that lie in it, in shares that are averaged over the runs
that are alike at that place. Replicates all get the same shares and keep the footprint's precision.
A run that is like no other gets the volumes of its own peaks.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from napari_gcxgc.model.arrays import Bools, Floats

# Widths of likeness, as differences of natural logarithms that replicates stay within:
# in a footprint's ratio to a neighbour, in its volume, and in the typical feature of two runs.
_RATIO_WIDTH, _VOLUME_WIDTH, _OVERALL_WIDTH = 0.2, 0.4, 0.1
# A run that has merged the feature with a neighbour says little about the boundary between them.
_UNDETECTED_WEIGHT = 0.025
# Under this share of a footprint's largest volume, differences are taken for noise.
_LEAST_SHARE = 0.01
_COMPARED_FEATURES = 200
# A rider is at most this share of its neighbour, and at least this share of it is in dispute.
_RIDER_SHARE, _DISPUTED_SHARE = 0.2, 0.02
# A peak is unusually large at this many times its lower quartile. Its tails hold up to this share.
_UNUSUAL_RATIO, _TAIL_SHARE = 3.0, 0.05
_TINY = 1e-30


def divide(
    volumes: Floats, claims: Sequence[sparse.csr_array], is_detected: Bools
) -> tuple[Floats, Floats]:
    """Return each feature's volume, and how much of its footprint went to other features.

    Parameters
    ----------
    volumes, is_detected : ndarray of shape (features, runs)
        The signal in each footprint, and whether the run has a peak for that feature.
    claims : sequence of sparse arrays of shape (features, features)
        For each run, what each footprint (row) holds of each feature's own peak (column).
    """
    count, n_runs = volumes.shape
    is_covered, is_itself = np.isfinite(volumes), np.eye(n_runs, dtype=bool)
    by_footprint = sparse.hstack(claims, format="csr")
    # Levelling may leave a footprint with far less than its peaks hold, which would blow shares up.
    volumes = np.fmax(volumes, np.column_stack([run.sum(axis=1) for run in claims]) / 2)
    overall = _overall_likeness(volumes, is_detected)
    kept, received, given = volumes.copy(), np.zeros(volumes.shape), np.zeros(volumes.shape)
    for row in np.flatnonzero(np.diff(by_footprint.indptr)):
        cells = slice(*by_footprint.indptr[row : row + 2])
        runs, features = np.divmod(by_footprint.indices[cells], count)
        others, whole = np.setdiff1d(features, row), np.maximum(volumes[row], _TINY)
        # The last row is the feature's own: its peak, or else all that no other peak holds.
        held = np.zeros((others.size + 1, n_runs))
        places = np.where(features == row, -1, np.searchsorted(others, features))
        held[places, runs] = by_footprint.data[cells]
        held[-1] = np.where(is_detected[row], held[-1], (whole - held.sum(axis=0)).clip(0))
        weights = overall * _local_likeness(whole, volumes[others], held)
        weights *= np.where(is_detected[row], 1.0, _UNDETECTED_WEIGHT)
        # A run that ends within the footprint has no whole, so its shares hold for no other run.
        weights *= is_covered[row] | is_itself
        parts = volumes[row] * ((held / whole) @ weights.T) / weights.sum(axis=1)
        kept[row], given[row] = parts[-1], parts[:-1].sum(axis=0)
        received[others] += parts[:-1]
    return kept + received, given


def are_riders(volumes: Floats, claims: Sequence[sparse.csr_array], is_detected: Bools) -> Bools:
    """Tell which peaks touch a far larger one, where other runs have them without so much of it.

    Such a peak takes in some of the other's tail, and would seem to rise with it. One that has
    risen by more than a tail can hold is no rider.
    """
    pairs = sum(claims[1:], claims[0]).tocoo()
    found = np.zeros(volumes.shape, dtype=bool)
    if not pairs.nnz:
        return found
    row, other = np.r_[pairs.row, pairs.col], np.r_[pairs.col, pairs.row]
    disputed = np.column_stack([(run + run.T)[row, other] for run in claims])
    own, beside = (np.where(is_detected[row], volumes[side], np.nan) for side in (row, other))
    usual = pd.DataFrame(beside).quantile(0.25, axis=1, interpolation="lower").to_numpy()
    is_tall = beside > _UNUSUAL_RATIO * usual[:, None]
    rise = own - pd.DataFrame(own).mask(is_tall).median(axis=1).to_numpy()[:, None]
    rides = is_tall & (own < _RIDER_SHARE * beside) & (disputed > _DISPUTED_SHARE * own)
    np.logical_or.at(found, row, rides & (rise < _TAIL_SHARE * beside))
    return found


def _local_likeness(whole: Floats, beside: Floats, held: Floats) -> Floats:
    """Return runs × runs: how alike they are at one footprint, from 0 to 1.

    A neighbour counts by the share of the smaller of the two that is at stake in either run.
    """
    floor = _LEAST_SHARE * whole.max()
    stakes = [*(held[:-1] / np.minimum(whole, beside).clip(_TINY)), np.abs(1 - held[-1] / whole)]
    ratios = np.log((beside + floor) / (whole + floor)) / _RATIO_WIDTH
    squared = np.zeros((whole.size, whole.size))
    for stake, log in zip(stakes, [*ratios, np.log(whole + floor) / _VOLUME_WIDTH], strict=True):
        squared += np.maximum.outer(stake, stake).clip(0, 1) * np.subtract.outer(log, log) ** 2
    return np.exp(-squared / 2)


def _overall_likeness(volumes: Floats, is_detected: Bools) -> Floats:
    """Return runs × runs: how alike their common features are, whatever the amount injected.

    Between samples that differ everywhere, a few ratios that agree are mere chance.
    """
    common = np.lexsort((volumes.sum(axis=1), is_detected.sum(axis=1)))[-_COMPARED_FEATURES:]
    logs = pd.DataFrame(np.log(np.where(is_detected & (volumes > 0), volumes, np.nan)[common]))
    ratios = (logs.sub(logs[run], axis=0) for run in logs)
    scatter = np.array([(own - own.median()).abs().median() for own in ratios])
    return np.exp(-((np.nan_to_num(scatter) / _OVERALL_WIDTH) ** 4) / 2)
