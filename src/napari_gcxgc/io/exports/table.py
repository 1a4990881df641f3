"""What the writers need to know of a study."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from napari_gcxgc.model.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class ExportedStudy:
    """Features and runs, with the values that the study publishes.

    Attributes
    ----------
    description
        What the values are.
    features
        Indexed by id: `rt1_min`, `rt2_s` and the columns of feature_details.csv, with a `name`
        and a `quantifier_mz` even where the study has none.
    values, flags
        Features × runs. Flags are words.
    files, classes
        By run. A run's class is its group, or its role if it is no sample.
    spectra
        By id, of the features that have a mass spectrum.
    """

    title: str
    description: str
    features: pd.DataFrame
    values: pd.DataFrame
    flags: pd.DataFrame
    files: dict[str, Path]
    classes: dict[str, str]
    spectra: dict[int, Spectrum]
    libraries: tuple[Path, ...]

    @property
    def retention_s(self) -> pd.Series:
        """Each feature's time since injection, for formats that know one dimension."""
        return 60 * self.features["rt1_min"] + self.features["rt2_s"]


def one_line(text: object) -> str:
    """Return text without tabs and line ends, which part the cells and lines of a format."""
    return " ".join(str(text).split())
