"""What the runs of a sequence say of each other: blank ratios, RSDs, and what is far from the rest.

Values are compounds × runs, with NaN where there is none.
"""

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats

# A feature that the blanks lack altogether still needs a number that a spreadsheet can hold.
_HIGHEST_BLANK_RATIO = 1e6
_SD_PER_MAD = 1.4826
# An outlier lies this many robust deviations from the others. A few runs estimate one poorly.
_OUTLIER_DEVIATIONS = 5.0
# Good QCs differ from one to the next by up to the first factor, and from a line by the second.
_LEAST_QC_FACTOR, _MOST_BEND_FACTOR = 1.25, 2.0
# With fewer runs, nothing tells which one is off; with fewer, a slope would follow the outlier.
_FEWEST_TO_COMPARE, _FEWEST_FOR_SLOPE = 3, 4


def blank_ratios(values: Floats, is_sample: Bools, is_blank: Bools, kinds: pd.Series) -> Floats:
    """Return each compound's mean in the samples over that in the kind of blank that has most."""
    samples = pd.DataFrame(values[:, is_sample]).mean(axis=1)
    blanks = pd.DataFrame(values[:, is_blank].T).groupby(kinds.to_numpy()[is_blank]).mean().max()
    return (samples / blanks).clip(upper=_HIGHEST_BLANK_RATIO).to_numpy()


def rsd_percent(values: Floats) -> Floats:
    """Return each row's relative standard deviation, NaN with fewer than two values."""
    table = pd.DataFrame(values)
    mean = table.mean(axis=1)
    return (100 * table.std(axis=1) / mean.where(mean > 0)).to_numpy()


def medians(values: Floats, axis: int = -1) -> Floats:
    """Return the medians of the values that are there, and NaN without a warning if none is."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    ordered = np.sort(values, axis)  # NaN comes last.
    count = np.sum(~np.isnan(values), axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, n // 2, axis) for n in (count - 1, count))
    return np.squeeze((low + high) / 2, axis)


def quotients(values: Floats, is_detected: Bools, is_guide: Bools) -> Floats:
    """Return the values over each compound's median in the guide runs, if half of these have it."""
    guides = np.where(is_detected & (values > 0), values, np.nan)[:, is_guide]
    is_common = 2 * np.isfinite(guides).sum(axis=1) >= guides.shape[1]
    return values / np.where(is_common, medians(guides), np.nan)[:, None]


def outliers(logs: Floats, order: Floats | None = None, factor: float = _LEAST_QC_FACTOR) -> Bools:
    """Tell which logarithms lie far from the others of their row, and by more than a factor.

    With an injection order, they are compared with the repeated-median line of Siegel,
    Biometrika 69 (1982) 242, which nearly half of them cannot move.
    """
    count = np.isfinite(logs).sum(axis=1, keepdims=True)
    if order is not None:
        apart = order - order[:, None]
        slopes = (logs[:, None] - logs[:, :, None]) / np.where(apart == 0, np.nan, apart)
        slope = np.nan_to_num(medians(medians(slopes)))[:, None]
        logs = logs - slope * (count >= _FEWEST_FOR_SLOPE) * np.nan_to_num(order)
    away = np.abs(logs - medians(logs)[:, None])
    scatter = _SD_PER_MAD * medians(away)
    # A row's few values may agree by chance, so it is given no less scatter than the usual one.
    limit = np.fmax(_OUTLIER_DEVIATIONS * np.fmax(scatter, medians(scatter)), np.log(factor))
    is_far = (away > limit[:, None]) & (count >= _FEWEST_TO_COMPARE)
    if order is not None and order.size:
        # A bend in the drift takes its neighbours along, and a failed injection does not.
        ranks = np.argsort(np.argsort(order))
        steps = np.abs(np.diff(logs[:, np.argsort(order)], prepend=np.nan, append=np.nan))
        is_bend = np.fmin(steps[:, ranks], steps[:, ranks + 1]) < np.log(factor)
        is_far &= ~is_bend | (away > np.log(_MOST_BEND_FACTOR))
    return is_far
