"""The tables that a template gives for many runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.tables.writing import write_table, write_workbook
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.quantify.groups import class_tables

_MOST_CHARTS = 60


def require_few_charts(count: int) -> None:
    """Refuse more runs than one figure can show."""
    if count > _MOST_CHARTS:
        raise GcxgcError(f"A chart shows at most {_MOST_CHARTS} runs, and there are {count}.")


@dataclass(frozen=True, eq=False)
class GroupResults:
    """The groups and targets of many runs, as `analyse_groups` gives them.

    Attributes
    ----------
    groups : DataFrame
        A row for each run and group, and one a run for the signal in no group.
    targets : DataFrame
        A row for each run and named peak, found or not, with concentrations if there were
        standards.
    runs : DataFrame
        A row a run: its file, alignment, shift in seconds, notes, and error if it failed.
    failures : mapping of str to str
        For each run that failed, the reason.
    notes : tuple of str
        What you were warned of.
    calibration : DataFrame
        A row for each calibrated target, with its line, LOD and LOQ. Empty without standards.

    Examples
    --------
    >>> early = gc.Group("early", gc.Region.rectangle((6, 10), (0.7, 1.5)), "alkanes", 9, 1.0)
    >>> results = gc.analyse_groups(gc.sample_path(), gc.Template(4.0, (early,)))
    >>> len(results.groups), len(results.failures)
    (2, 0)
    """

    groups: pd.DataFrame
    targets: pd.DataFrame
    runs: pd.DataFrame
    failures: Mapping[str, str]
    notes: tuple[str, ...] = ()
    calibration: pd.DataFrame = field(default_factory=pd.DataFrame)

    def class_table(self) -> pd.DataFrame:
        """Return the class × carbon-number tables of all runs, one below the other.

        Returns
        -------
        DataFrame
            Mass percent, with a row for each run and carbon number and a column for each class.

        Examples
        --------
        >>> results.class_table()["alkanes"].tolist()
        [100.0, 100.0]
        """
        return class_tables(self._required_groups())

    def write(self, path: str | Path) -> None:
        """Write the tables.

        Parameters
        ----------
        path : str or Path
            An .xlsx file gets all tables. A .csv file gets that of the groups or, for a template
            without any, that of the targets.

        Examples
        --------
        >>> results.write("groups.csv")
        """
        require_not_input(self.runs["file"], [Path(path)], "one of the runs")
        if Path(path).suffix.lower() != ".xlsx":
            write_table(self.main_table, path)
            return
        sheets = {
            "Groups": self.groups,
            "Classes": self.class_table() if len(self.groups) else self.groups,
            "Targets": self.targets,
            "Calibration": self.calibration,
            "Runs": self.runs,
        }
        write_workbook({title: table for title, table in sheets.items() if len(table)}, path)

    def save_chart(self, path: str | Path) -> None:
        """Save the bar chart of each run's class table.

        Parameters
        ----------
        path : str or Path
            A .png, .svg or .pdf file.

        Examples
        --------
        >>> results.save_chart("classes.svg")
        """
        from napari_gcxgc.figures.classes import class_figure
        from napari_gcxgc.figures.saving import save_figure

        require_few_charts(len(self.runs))
        save_figure(
            class_figure(dict(iter(self._required_groups().groupby("run", sort=False)))), path
        )

    @property
    def main_table(self) -> pd.DataFrame:
        return self.groups if len(self.groups) else self.targets

    def _required_groups(self) -> pd.DataFrame:
        if not len(self.groups):
            raise GcxgcError("The template has no groups, so there is no table of classes.")
        return self.groups
