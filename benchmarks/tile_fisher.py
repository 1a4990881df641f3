"""Tile-based Fisher ratios (Marney et al. 2013, Talanta 115, 887), the peer of a study's screening.

No run is aligned and no peak is detected. Each ion is summed over tiles on four grids that lie
half a tile apart, and a tile is ranked by the ratio of its variance between the groups to that
within them.
"""

import numpy as np
import pandas as pd

import napari_gcxgc as gc

# Half a tile, in modulations and in seconds. A tile holds a peak and its shift between runs.
_HALF_MODULATIONS, _HALF_S = 3, 0.2
# An ion counts in a tile from this signal-to-noise ratio. A tile has the mean of its best.
_LEAST_SNR, _BEST_IONS = 10.0, 3
_BASELINE_QUANTILE = 0.25
# A hit explains a tile within so many half tiles, if it has this share of its ratio in its ion.
_REDUNDANT_HALVES, _EXPLAINED = 2, 0.25


def _tiles(path, period_s):
    """Return the baseline-corrected sums, first × second dimension × ions, and their noise."""
    run = gc.read(path)
    interval_s = run.times[1] - run.times[0]
    rows, half_rows = round(period_s / interval_s), round(_HALF_S / interval_s)
    count = run.times.size // (rows * _HALF_MODULATIONS)
    x = run.spectra(0, count * rows * _HALF_MODULATIONS)
    halves = x.reshape(count, _HALF_MODULATIONS, rows // half_rows, half_rows, -1).sum(axis=(1, 3))
    baseline = np.quantile(halves, _BASELINE_QUANTILE, axis=1, keepdims=True)
    halves = halves - baseline
    tiles = halves[1:, 1:] + halves[1:, :-1] + halves[:-1, 1:] + halves[:-1, :-1]
    return tiles, np.sqrt(4 * baseline[1:] + 4 * _HALF_MODULATIONS * half_rows), run


def _distinct(figure, ratios):
    """Return the tiles, best first, but those whose best ion a better hit beside them explains."""
    hits = []
    for tile in zip(*np.unravel_index(np.argsort(-figure, axis=None), figure.shape), strict=True):
        ion = ratios[tile].argmax()
        near = [hit for hit in hits if np.abs(np.subtract(hit, tile)).max() <= _REDUNDANT_HALVES]
        if figure[tile] and all(ratios[hit][ion] < _EXPLAINED * ratios[tile][ion] for hit in near):
            hits.append(tile)
    return hits


def tile_hits(paths, is_treated, period_s):
    """Return the hits, best first: each tile's centre and reach, its best ion and its ratio."""
    tiles, noises, runs = zip(*(_tiles(path, period_s) for path in paths), strict=True)
    channels = np.unique(np.concatenate([run.channels for run in runs]))
    sums = np.zeros((len(paths), *tiles[0].shape[:2], channels.size))
    noise = np.zeros((len(noises[0]), 1, channels.size))
    for number, run in enumerate(runs):
        columns = channels.searchsorted(run.channels)
        sums[number][..., columns] = tiles[number]
        noise[..., columns] += noises[number] / len(runs)
    groups = sums[is_treated], sums[~is_treated]
    between = sum(len(g) * (g.mean(axis=0) - sums.mean(axis=0)) ** 2 for g in groups)
    within = sum(len(g) * g.var(axis=0) for g in groups) / (len(sums) - 2)
    is_signal = np.maximum(*(g.mean(axis=0) for g in groups)) > _LEAST_SNR * noise
    ratios = between / (within + 1e-9) * is_signal
    figure = np.sort(ratios, axis=2)[..., -_BEST_IONS:].mean(axis=2)
    first, second = np.array(_distinct(figure, ratios)).T
    hits = {
        "rt1_s": runs[0].times[0] + period_s * (_HALF_MODULATIONS * (first + 1) - 0.5),
        "rt2_s": _HALF_S * (second + 1),
        "reach1_s": period_s * _HALF_MODULATIONS,
        "reach2_s": _HALF_S,
        "mz": channels[ratios[first, second].argmax(axis=1)],
        "ratio": figure[first, second],
    }
    return pd.DataFrame(hits)
