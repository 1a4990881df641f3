"""The runs of the next study, with their entries of the design typed beside each."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.gui.app.pacing import deferred
from napari_gcxgc.gui.docks.study.host import StudyHost
from napari_gcxgc.gui.widgets.forms import parse_number
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.design import TYPED_DESIGN, Design, Role
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.study.batch.naming import run_names

_HOW = "Double-click to type, or select several runs and start typing."
_COLUMNS = {
    "run": Column("Run", "The name of the run's column in features.csv."),
    "group": Column("Group        ", f"What the run is compared by. {_HOW}"),
    "role": Column("Role     ", f"One of {', '.join(Role)}. Empty is a sample. {_HOW}"),
    "order": Column("Order", f"The place in the injection sequence, for drift. {_HOW}", "g"),
    "batch": Column("Batch", f"Drift is corrected within each batch. {_HOW}"),
    "dilution": Column("Dilution", f"The factor that results are multiplied by. {_HOW}", "g"),
    "amount": Column("Amount", f"The weight or volume that they are divided by. {_HOW}", "g"),
    "folder": Column("Folder", "Where the file is."),
}
_EMPTY = {
    "group": "",
    "role": "",
    "order": np.nan,
    "batch": "",
    "dilution": np.nan,
    "amount": np.nan,
}


class RunList:
    """Shows files with their rows of the host's design, and changes it as they are typed."""

    def __init__(self, host: StudyHost) -> None:
        self._host = host
        self.paths: list[Path] = []
        self.table = Table(_COLUMNS, editable=tuple(_EMPTY))
        self.table.edited.connect(self._type)
        # Not at once, as a cell's editor may still be open.
        self._showing = deferred(self.table, self._show)
        host.design_changed.connect(lambda: self._showing.start())
        self._show()

    def set_paths(self, paths: list[Path]) -> None:
        self.paths = list(dict.fromkeys(paths))
        self._show()

    def remove(self, names: list[str]) -> None:
        """Take runs out of the list, and out of the next study's design."""
        if (design := self._host.design) is not None:
            kept = [run for run in design.runs if not design.name_among(run, names)]
            self._host.design = design.only(kept) if kept else None
        named = zip(run_names(self.paths), self.paths, strict=True)
        self.table.select([])
        self.set_paths([path for name, path in named if name not in names])

    def _design(self) -> Design:
        """Return the host's design with a row for each listed run, and for no other."""
        names, design = run_names(self.paths), self._host.design
        runs = pd.Index(names, name="run")
        if design is None:
            return Design(pd.DataFrame(index=runs), pd.DataFrame(index=runs))
        known = [run for run in design.runs if design.name_among(run, names)]
        design = design.only(known).matched(names, warn=False)
        table = design.table.reindex(runs)
        texts = dict.fromkeys(table.select_dtypes(exclude="number"), "")
        concentrations = design.concentrations.reindex(runs)
        return replace(design, table=table.fillna(texts), concentrations=concentrations)

    def _show(self) -> None:
        try:
            table = self._design().table
        except GcxgcError as error:
            self._host.complain(error)
            table = pd.DataFrame(index=pd.Index(run_names(self.paths), name="run"))
        shown = table.assign(**{name: v for name, v in _EMPTY.items() if name not in table})
        shown = shown.assign(folder=[path.parent.name for path in self.paths]).reset_index()
        self.table.set_frame(shown[list(_COLUMNS)], key="run")

    def _type(self, run: str, column: str, text: str) -> None:
        selected = self.table.selected_keys
        runs = selected if run in selected else [run]
        try:
            design = self._design()
            table = design.table.copy()
            if column not in table:
                table[column] = _EMPTY[column]
            table.loc[runs, column] = _values(column, " ".join(text.split()), table, len(runs))
        except GcxgcError as error:
            self._host.complain(error)
        else:
            self._host.set_design(replace(design, table=table, name=TYPED_DESIGN))


def _values(column: str, text: str, table: pd.DataFrame, count: int) -> object:
    """Several runs get the same entry, but an order that counts up."""
    if not text:
        return _EMPTY[column]
    if column == "order":
        return parse_number(text, "The order") + np.arange(count)
    if column in ("dilution", "amount"):
        if not (value := parse_number(text, f"The {column}")) > 0:
            raise GcxgcError(f"The {column} must be above 0.")
        return value
    if column in ("group", "batch"):
        return next((own for own in table[column] if own.casefold() == text.casefold()), text)
    roles = [role.value for role in Role if role.startswith(text.casefold())]
    if len(roles) != 1:
        raise GcxgcError(f"{text!r} is none of the roles {', '.join(Role)}.")
    return roles[0]
