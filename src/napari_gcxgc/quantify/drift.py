"""The detector's drift along a sequence, as its QCs show it."""

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.design import Design, Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed

FEWEST_QCS = 3

# The widths of the local fit that are tried, in mean gaps between QCs. The last is a line.
_BANDWIDTHS = (1.0, 2.0, 4.0, 1e6)


def check_drift_design(design: Design | None, runs: list[str]) -> None:
    """Raise an error unless the design has enough QCs and every run's place in the sequence."""
    if design is None:
        raise GcxgcError("Drift correction needs a design with the columns 'role' and 'order'.")
    if (count := int((design.roles.reindex(runs) == Role.QC).sum())) < FEWEST_QCS:
        raise GcxgcError(
            f"{design.name}: drift correction needs {FEWEST_QCS} runs with the role qc, and "
            f"there are {count}."
        )
    if "order" not in design.table:
        raise GcxgcError(f"{design.name}: drift correction needs the injection order, in 'order'.")
    places = design.table.filter(["batch", "order"]).reindex(runs).replace("", np.nan)
    for column, cells in places.items():
        if (lacking := list(cells.index[cells.isna()])) and (column == "order" or cells.count()):
            what = f"the {column} of {listed(lacking)}"
            raise GcxgcError(f"{design.name}: drift correction needs {what}.")
    if twice := list(places.index[places.duplicated(keep=False)]):
        raise GcxgcError(
            f"{design.name}: the runs {listed(twice)} share a place in the order."
            + " If it starts anew in each batch, add the column 'batch'." * ("batch" not in places)
        )


def drift_factors(
    values: Floats, order: Floats, is_qc: Bools, batches: Ints, usable: Bools
) -> Floats:
    """Return the relative sensitivity for each compound and run, NaN where it is not known.

    Of the QCs' values, only the `usable` ones count. Each batch gets a curve of its own, and all
    are brought to the geometric mean of the QCs. After the QC-RLSC of Dunn et al., Nat. Protoc.
    6 (2011) 1060.
    """
    has = usable & is_qc & (values > 0)
    logs, total = np.log(np.where(has, values, 1.0)), has.sum(axis=1, keepdims=True)
    logs = has * (logs - logs.sum(axis=1, keepdims=True) / np.maximum(total, 1))
    curves = np.full(values.shape, np.nan)
    for batch in np.unique(batches[is_qc]):
        own = batches == batch
        curves[:, own] = _curves(logs[:, own], has[:, own], order[own], is_qc[own])
    return np.where(total >= FEWEST_QCS, np.exp(curves), np.nan)


def _curves(logs: Floats, has: Bools, order: Floats, is_qc: Bools) -> Floats:
    """Smooth the QCs' log values over the order, by local linear regression with Gaussian weights.

    Leave-one-out cross-validation chooses among several bandwidths and no drift at all. A QC is
    corrected by the other QCs only, so that the RSD afterwards is not made small by fitting. Two
    QCs give the line between them. Beyond the first and last QC the curve stays level.
    """
    logs, has, qc_order = logs[:, is_qc], has[:, is_qc], order[is_qc]
    count = has.sum(axis=1, keepdims=True)
    level = logs.sum(axis=1, keepdims=True) / np.where(count > 0, count, np.nan)
    logs, best = np.where(has, logs - level, 0.0), np.zeros((len(logs), order.size))
    if qc_order.size < 2:
        return level + best
    gap = np.ptp(qc_order) / (qc_order.size - 1)
    inside = order.clip(qc_order.min(), qc_order.max())
    if qc_order.size == 2:
        return level + logs[:, :1] + np.diff(logs) * np.abs(inside - qc_order[0]) / gap

    apart = (qc_order[:, None] - inside) / gap
    is_other = np.flatnonzero(is_qc)[:, None] != np.arange(order.size)
    # Without drift, leaving a value out moves the mean away from it by 1 / (n - 1) as much.
    least = np.sum((logs * count / np.maximum(count - 1, 1)) ** 2, axis=1)
    for bandwidth in _BANDWIDTHS:
        kernel = is_other * (np.exp(-((apart / bandwidth) ** 2) / 2) + 1e-6)
        s0, s1, s2 = (has @ (kernel * apart**power) for power in range(3))
        t0, t1 = (logs @ (kernel * apart**power) for power in range(2))
        with np.errstate(divide="ignore", invalid="ignore"):
            curves = (s2 * t0 - s1 * t1) / (s0 * s2 - s1 * s1)
            error = np.sum((has * (logs - curves[:, is_qc])) ** 2, axis=1)
        is_better = (error < least) & (count[:, 0] >= FEWEST_QCS)
        best[is_better], least[is_better] = curves[is_better], error[is_better]
    return level + best
