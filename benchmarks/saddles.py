"""Independent values of the valley-to-peak ratio, for pairs of simulated peaks."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage.morphology import reconstruction

import napari_gcxgc as gc
from napari_gcxgc.simulate.shapes import Elution, total_signal

PERIOD_S = 4.0
TIMES_S = 200 + np.arange(12_000) / 100


def pair(along, across, ratio, tail=0.0, drift=0.0, offset=0.0, sigma2_s=0.05):
    """Two peaks `along` σ1 and `across` σ2 apart, the second `ratio` times as large."""
    shape = (PERIOD_S, sigma2_s, tail * sigma2_s, -drift * sigma2_s)
    first = Elution((62 + offset) * PERIOD_S, 1.5, 5000.0, *shape)
    rt1_s, rt2_s = first.rt1_s + along * PERIOD_S, first.rt2_s + across * sigma2_s
    return [first, replace(first, rt1_s=rt1_s, rt2_s=rt2_s, volume=first.volume * ratio)]


def measure(elutions, seed=0):
    """Return the chromatogram, its peak table and its pairs, found with default settings."""
    noise = np.random.default_rng(seed).normal(50, 1, TIMES_S.size)
    chrom = gc.fold(gc.Run(TIMES_S, total_signal(elutions, TIMES_S, PERIOD_S) + noise), PERIOD_S)
    peaks = gc.detect_peaks(chrom)
    return chrom, peaks.to_frame(), gc.resolution(chrom, peaks).pairs


def exact_v(elutions):
    """V of a pair along the second dimension, from the noise-free curve of its top modulation."""
    times_s = round(elutions[0].rt1_s / PERIOD_S) * PERIOD_S + np.arange(0, PERIOD_S, 1e-4)
    curve = total_signal(elutions, times_s, PERIOD_S)
    inner = curve[1:-1]
    a, b = np.flatnonzero((inner > curve[:-2]) & (inner >= curve[2:]) & (inner > 1)) + 1
    valley = a + curve[a:b].argmin()
    return 1 - curve[valley] / np.interp(valley, [a, b], curve[[a, b]])


def minimax_v(chrom, table, fineness=10):
    """V at the pass of the best of all paths, by flooding the interpolated map from one top."""
    rows, columns = np.mgrid[80:260, 0 : (chrom.rt1_min.size - 1) * fineness + 1]
    surface = ndimage.map_coordinates(chrom.image - 50, [rows, columns / fineness], order=1)
    place_s = np.stack([chrom.rt1_min[0] * 60 + columns / fineness * PERIOD_S, rows / 100], -1)
    distance_s = [
        np.linalg.norm(place_s - (top.rt1_min * 60, top.rt2_s), axis=-1)
        for top in table.itertuples()
    ]
    tops = [np.unravel_index(distance.argmin(), surface.shape) for distance in distance_s]
    reached = []
    for top in tops:
        seed = np.full(surface.shape, surface.min())
        seed[top] = surface[top]
        reached.append(reconstruction(seed, surface))
    level = reached[0][tops[1]]
    # The pass is the point at that level which touches the higher ground of both peaks.
    near = [ndimage.binary_dilation(r > level, np.ones((3, 3))) for r in reached]
    passes = (surface == level) & near[0] & near[1]
    if not passes.any():
        return 0.0
    d1, d2 = (distance[passes][0] for distance in distance_s)
    g = (d1 * surface[tops[1]] + d2 * surface[tops[0]]) / (d1 + d2)
    return min(1 - level / g, 1.0)
