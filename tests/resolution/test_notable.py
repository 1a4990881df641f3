from types import SimpleNamespace

import numpy as np
import pandas as pd

from napari_gcxgc.resolution.notable import notable_pairs


class ManyPeaks(SimpleNamespace):
    def __len__(self):
        return self.ids.size


def test_specks_matter_neither_for_a_large_peak_nor_for_the_run():
    # Peaks 1 to 30 are large, and the 60 others are specks.
    peaks = ManyPeaks(ids=np.arange(1, 91), volumes=np.r_[1000 - np.arange(30), np.ones(60)])
    rows = [(1, 40, 0.0), (40, 41, 0.1), (5, 6, 0.499), (1, 2, 0.501), (1, 3, 0.9)]
    pairs = pd.DataFrame(rows, columns=["peak_a", "peak_b", "valley_to_peak"])
    assert notable_pairs(pairs, peaks).index.tolist() == [3, 2, 4]
    assert notable_pairs(pairs, peaks, 1).peak_b.tolist() == [2, 3]
    assert notable_pairs(pairs, peaks, 40).index.tolist() == [0, 1]
