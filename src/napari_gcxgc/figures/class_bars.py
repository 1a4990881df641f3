"""The bars of a class × carbon-number table, for the viewer and for figures."""

import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.quantify.groups import class_table

CLASS_COLORS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#999999",
    "#882255", "#44aa99", "#332288", "#999933",
)  # fmt: skip
MEASURES = {"mass_percent": "Mass (%)", "signal_percent": "Signal (%)"}


def bars(groups: pd.DataFrame) -> tuple[list[str], dict[str, Floats]]:
    """Return the label under each bar, and each class's part of the bars with its total."""
    table = class_table(groups.drop(columns="flags", errors="ignore"))
    labels = [str(label) for label in table.iloc[:-1, 0]]
    cells = table.iloc[:, 1:-1].fillna(0.0)
    return labels, {
        f"{name} ({cells[name].iloc[-1]:.1f} %)": cells[name].to_numpy()[:-1] for name in cells
    }
