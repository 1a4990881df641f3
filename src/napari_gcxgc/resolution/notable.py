"""Which pairs are worth a look. Most pairs of a run involve a speck, whose V harms nobody."""

import numpy as np
import pandas as pd

from napari_gcxgc.model.peaks import Peaks

LEAST_VOLUME_RATIO = 0.1
"""A smaller neighbour cannot cause the error of 10 % that makes a volume doubtful."""

# The largest third of the peaks is sizeable, but no fewer and no more than a map shows well.
_SIZEABLE_SHARE, _SIZEABLE_COUNT = 1 / 3, (20, 100)


def notable_pairs(pairs: pd.DataFrame, peaks: Peaks, peak_id: int | None = None) -> pd.DataFrame:
    """Return the pairs that matter for one peak, or for any sizeable one, the critical pair first.

    A neighbour matters if it has at least `LEAST_VOLUME_RATIO` of the peak's volume. Among pairs
    whose V agrees to two decimals, that with the larger of the smaller peaks comes first.
    """
    ids = pairs[["peak_a", "peak_b"]].to_numpy()
    volumes = peaks.volumes[peaks.ids.searchsorted(ids)]
    if peak_id is None:
        most = int(np.clip(_SIZEABLE_SHARE * len(peaks), *_SIZEABLE_COUNT))
        counts = volumes >= np.sort(peaks.volumes)[-most:].min(initial=np.inf)
    else:
        counts = ids == peak_id
    matters = (counts & (volumes[:, ::-1] >= LEAST_VOLUME_RATIO * volumes)).any(axis=1)
    order = np.lexsort((-volumes.min(axis=1), pairs["valley_to_peak"].round(2)))
    return pairs.iloc[order[matters[order]]]
