"""Tables in the plain form that an archive can hold."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.design import Design


@dataclass(frozen=True, eq=False)
class StoredTable:
    """A table without its index. Each of `titles` is a column of `texts` or of `numbers`."""

    titles: tuple[str, ...]
    texts: Mapping[str, tuple[str, ...]]
    numbers: Mapping[str, Floats]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "StoredTable":
        texts, numbers = {}, {}
        for title, column in table.rename(columns=str).items():
            if not pd.api.types.is_numeric_dtype(column):
                texts[title] = tuple("" if pd.isna(cell) else str(cell) for cell in column)
            elif column.hasnans:
                numbers[title] = column.to_numpy(dtype=np.float64, na_value=np.nan)
            else:
                numbers[title] = np.array(column.tolist())
        return cls(tuple(map(str, table.columns)), texts, numbers)

    def to_frame(self) -> pd.DataFrame:
        columns = {**self.texts, **self.numbers}
        return pd.DataFrame({title: columns[title] for title in self.titles})


@dataclass(frozen=True, eq=False)
class StoredDesign:
    """A `Design`."""

    runs: tuple[str, ...]
    table: StoredTable
    concentrations: StoredTable
    units: Mapping[str, str]
    name: str
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, design: Design) -> "StoredDesign":
        tables = StoredTable.of(design.table), StoredTable.of(design.concentrations)
        return cls(tuple(design.runs), *tables, design.units, design.name, design.notes)

    def to_design(self) -> Design:
        runs = pd.Index(self.runs, name="run")
        table, concentrations = (
            stored.to_frame().reindex(range(len(runs))).set_axis(runs)
            for stored in (self.table, self.concentrations)
        )
        return Design(table, concentrations, dict(self.units), self.name, self.notes)
