import numpy as np
from helpers.mcr import (
    PERIOD_S,
)

import napari_gcxgc as gc
from napari_gcxgc.deconvolution.tiling import region_around


def test_the_region_round_a_peak_holds_its_first_dimension_tail():
    times_s = np.arange(0, 80 * PERIOD_S, 0.01)
    steps = np.arange(-2, 12)
    heights = 1000 * np.where(steps < 0, np.exp(-(steps**2.0)), 0.4 * np.exp(-steps / 4))
    heights[steps == 0] = 1000
    apexes_s = (40 + steps) * PERIOD_S + 2.0 - 0.03 * steps
    signal = heights @ np.exp(-0.5 * ((times_s - apexes_s[:, None]) / 0.05) ** 2)
    signal += np.random.default_rng(0).normal(0, 1, times_s.size)
    peaks = gc.detect_peaks(gc.fold(gc.Run(times_s, signal), PERIOD_S))
    region = region_around(peaks, peaks.ids[[peaks.volumes.argmax()]].tolist())
    for flank_s in (-0.12, 0.12):
        assert region.contains(apexes_s[heights > 60] + flank_s, PERIOD_S, 0.0).all()
