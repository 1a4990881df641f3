"""Areas with their flags: what the chain takes in, and what each of its steps hands on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.flags import Flag, flag_words

# A peak that is overloaded or stands on a hump has its whole area. These put the area in doubt.
UNRELIABLE = ~int(Flag.OVERLOADED | Flag.ON_BACKGROUND)
# Under these, part of the area is certainly lost.
TOO_LOW = int(Flag.SATURATED | Flag.OUTSIDE_THE_RUN)

_FLAG_OF_WORD = {flag_words(flag): int(flag) for flag in Flag}


@dataclass(frozen=True, eq=False)
class Areas:
    """Compounds × runs.

    Attributes
    ----------
    ids, runs
        What the rows and the columns are called.
    values
        NaN where there is none.
    flags
        Sums of `Flag`.
    is_detected
        False where a value is only the noise or the background at the compound's place.
    """

    ids: pd.Index
    runs: list[str]
    values: Floats
    flags: Ints
    is_detected: Bools

    @classmethod
    def of(
        cls, table: pd.DataFrame, flags: Ints | None = None, is_detected: Bools | None = None
    ) -> "Areas":
        """Take a table with a row a compound. By default, all that is above zero is detected."""
        values = table.to_numpy(dtype=np.float64)
        return cls(
            table.index,
            [str(run) for run in table.columns],
            values,
            np.zeros(values.shape, np.int64) if flags is None else flags.astype(np.int64),
            values > 0 if is_detected is None else is_detected,
        )

    @property
    def row_flags(self) -> Ints:
        """The flags of any run, but `overlapped` only where it is on most of the row's sum.

        Among many runs of a crowded sample, nearly every compound is overlapped in one.
        """
        overlapped = int(Flag.OVERLAPPED)
        flagged = np.nansum(self.values * (self.flags & overlapped > 0), axis=1)
        is_minor = 2 * flagged < np.nansum(self.values, axis=1)
        return np.bitwise_or.reduce(self.flags, axis=1) & ~(overlapped * is_minor)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.ids, self.runs)

    def take(self, rows: Ints | list[int]) -> "Areas":
        """Return these rows, which may repeat."""
        parts = self.values[rows], self.flags[rows], self.is_detected[rows]
        return Areas(self.ids[rows], self.runs, *parts)

    def in_runs(self, runs: list[str]) -> "Areas":
        """Return these columns."""
        at = [self.runs.index(run) for run in runs]
        return Areas(self.ids, runs, self.values[:, at], self.flags[:, at], self.is_detected[:, at])

    def divided(self, by: Floats, flags: Ints | int = 0) -> "Areas":
        """Return the quotients, which also carry the divisors' flags. No divisor gives NaN."""
        values = self.values / np.where(by > 0, by, np.nan)
        return replace(self, values=values, flags=self.flags | flags)


def words_of_flags(flags: Ints) -> np.ndarray:
    """Return an array of flags as tables show them."""
    kinds, places = np.unique(flags, return_inverse=True)
    return np.array([*map(flag_words, kinds)], dtype=object)[places].reshape(np.shape(flags))


def flags_of_words(words: pd.Series) -> Ints:
    """Return the flags that a table's column names."""
    flags = [sum(_FLAG_OF_WORD.get(word, 0) for word in str(cell).split("; ")) for cell in words]
    return np.array(flags, dtype=np.int64)
