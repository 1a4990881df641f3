"""What each run of a study is: its group, role, place in the sequence, dilution and the like."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned

_Finders = list[tuple[Callable[[str], str], dict[str, list[str]]]]

TEXT_COLUMNS = ("group", "subject", "dose", "role", "batch")
NUMBER_COLUMNS = ("time", "order", "dilution", "amount")
TYPED_DESIGN = "the typed design"
"""The name of a design that has no file. It is kept when a study is run again."""


class Role(StrEnum):
    """What a run is for. A run without a role is a sample."""

    SAMPLE = "sample"
    BLANK = "blank"
    QC = "qc"
    STANDARD = "standard"
    SPIKED = "spiked"
    UNSPIKED = "unspiked"


NOT_SAMPLES = (Role.BLANK, Role.QC, Role.STANDARD)


@dataclass(frozen=True, eq=False)
class Design:
    """What each run of a study is, as `read_design` gives it.

    Attributes
    ----------
    runs : list of str
        The names of the runs.
    table : DataFrame
        Indexed by run, with those of `group`, `subject`, `dose`, `role`, `batch` (text, "" where
        empty) and `time`, `order`, `dilution`, `amount` (NaN where empty) that were given.
    concentrations : DataFrame of shape (runs, analytes)
        Indexed by run. A plain `concentration` column is the analyte "".
    units : dict of str to str
        By column, where stated. Those of concentrations are under "concentration ANALYTE".
    name : str
        The file's name, for messages.
    notes : tuple of str
        What you were warned of.
    headings : dict of str to str
        The file's own title of each column that it calls otherwise, such as "Sample Type".

    Examples
    --------
    >>> gc.simulate_mixtures().design.concentrations.shape
    (9, 2)
    """

    table: pd.DataFrame
    concentrations: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    name: str = "the design"
    notes: tuple[str, ...] = ()
    headings: dict[str, str] = field(default_factory=dict)

    @property
    def runs(self) -> list[str]:
        return list(self.table.index)

    @property
    def roles(self) -> pd.Series:
        """The role of each run, "" where none is given."""
        return self.table.get("role", pd.Series("", index=self.table.index))

    @property
    def implied_roles(self) -> pd.Series:
        """The same, but a run with a concentration and nothing to compare it by is a standard."""
        labels = self.table.filter(["group", "time", "dose"]).replace("", np.nan)
        is_standard = self.concentrations.notna().any(axis=1) & labels.isna().all(axis=1)
        return self.roles.mask(is_standard & (self.roles == ""), Role.STANDARD.value)

    def preparation(self, runs: Sequence[str]) -> tuple[Floats, Floats]:
        """Return the dilution of some runs, 1 if none is given, and their amount or NaN."""
        given = self.table.reindex(index=list(runs), columns=["dilution", "amount"]).astype(float)
        return given["dilution"].fillna(1.0).to_numpy(), given["amount"].to_numpy()

    def with_concentrations(self, concentrations: pd.DataFrame, units: dict[str, str]) -> "Design":
        """Return the design for other analytes. Its standards stay standards."""
        table = self.table.assign(role=self.implied_roles)
        return replace(self, table=table, concentrations=concentrations, units=self.units | units)

    def concentration_unit(self, analyte: str) -> str:
        return self.units.get(f"concentration {analyte}".strip(), "")

    def only(self, runs: Sequence[str]) -> "Design":
        """Return the rows of these runs, in this order."""
        rows = list(runs)
        return replace(
            self, table=self.table.loc[rows], concentrations=self.concentrations.loc[rows]
        )

    def matched(
        self,
        names: Iterable[str],
        failed: Iterable[str] = (),
        *,
        warn: bool = True,
        reorder: bool = True,
    ) -> "Design":
        """Return the design with its runs spelled and ordered as in `names`.

        Letter case, a folder, a file suffix and the leading zeros that Excel drops may differ.
        A listed run that is not among `names` is an error; the reverse gives a warning.
        The rows of `failed` runs are dropped. Without `reorder` the design keeps its own order.
        """
        wanted = list(names)
        known = [*wanted, *failed]
        finders = _finders(known)
        found = {run: self._find(run, finders) for run in self.runs}
        if missing := [run for run, name in found.items() if name is None]:
            raise GcxgcError(
                f"{self.name}: lists {listed(missing)}, missing from the study, "
                f"whose runs are {listed(known)}."
            )
        if twice := [name for name, count in Counter(found.values()).items() if count > 1]:
            raise GcxgcError(f"{self.name}: lists the run {listed(twice)} twice.")
        used = set(found.values())
        notes = self.notes
        if warn and (unlisted := [name for name in wanted if name not in used]):
            notes += (
                warned(f"{self.name}: has no row for {listed(unlisted)}, which is left out."),
            )
        renamed = replace(
            self,
            notes=notes,
            table=self.table.rename(index=found),
            concentrations=self.concentrations.rename(index=found),
        )
        return renamed.only(
            [
                name
                for name in (wanted if reorder else renamed.runs)
                if name in used and name in wanted
            ]
        )

    def name_among(self, run: str, names: Iterable[str]) -> str | None:
        """Return which of the names a run of the design stands for."""
        return self._find(run, _finders(list(names)))

    def _find(self, run: str, finders: _Finders) -> str | None:
        path = PureWindowsPath(run)
        # "0.5" is a name of its own and not the file "0" of type "5".
        stem = path.stem if path.suffix[1:2].isalpha() else path.name
        in_folder = path.with_name(stem).as_posix() if stem else run
        for spelling in (run, path.as_posix(), in_folder, path.name, stem):
            for key, names in finders:
                hits = names.get(key(spelling), [])
                if len(hits) > 1:
                    raise GcxgcError(f"{self.name}: {run!r} could mean any of {listed(hits)}.")
                if hits:
                    return hits[0]
        return None


def _finders(names: list[str]) -> _Finders:
    return [(key, _grouped(names, key)) for key in (str, str.casefold, _loosely, _bare)]


def _grouped(names: list[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(key(name), []).append(name)
    return groups


def _bare(name: str) -> str:
    """A run keeps its suffix where its stem is taken, as "id" is."""
    stem, _, suffix = name.rpartition(".")
    return _loosely(stem if stem and suffix.isalpha() else name)


def _loosely(name: str) -> str:
    # macOS stores the accents of file names as separate characters.
    plain = unicodedata.normalize("NFKC", " ".join(name.casefold().split()))
    return plain.lstrip("0") if plain.isdecimal() else plain
