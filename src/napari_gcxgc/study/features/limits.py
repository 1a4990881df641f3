"""Values that are only upper limits, and how they are kept from making a discovery."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats

_COLUMN = "upper_limit_in"
LIMIT_MARKS = ("overlapped", "shared")
_BETWEEN_RUNS = "; "


def with_upper_limits(features: pd.DataFrame, marks: pd.DataFrame) -> pd.DataFrame:
    """Add a column that names the runs in which a row is only an upper limit, if there are any.

    `marks` has the rows of `features` in their order, and a column a run.
    """
    is_limit = marks.isin(LIMIT_MARKS).to_numpy()
    if not is_limit.any():
        return features
    names = marks.columns.to_numpy()
    return features.assign(**{_COLUMN: [_BETWEEN_RUNS.join(names[row]) for row in is_limit]})


def upper_limits(features: pd.DataFrame, runs: Sequence[str]) -> Bools:
    """Return features × runs: which values `with_upper_limits` has named."""
    cells = features.get(_COLUMN, pd.Series("", features.index)).fillna("")
    lists = [f"{_BETWEEN_RUNS}{cell}{_BETWEEN_RUNS}" for cell in cells]
    wanted = [f"{_BETWEEN_RUNS}{run}{_BETWEEN_RUNS}" for run in runs]
    return np.array([[run in own for run in wanted] for own in lists], bool).reshape(-1, len(runs))


def lowered(values: Floats, is_limit: Bools) -> Iterator[Floats]:
    """Yield other values that the limits allow: cut to the measured mean, and to the lowest value.

    The first undoes what high limits add, and the second has the compound absent from those runs.
    """
    if not is_limit.any():
        return
    lowest = np.fmin.reduce(values, axis=1)
    mean = pd.DataFrame(values).mask(is_limit).mean(axis=1).to_numpy()
    for level in (np.fmax(mean, lowest), lowest):
        yield np.where(is_limit, np.minimum(values, level[:, None]), values)
