"""What a file cannot tell about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import Settings, describe, setting


@dataclass(frozen=True)
class ReadSettings(Settings):
    """What a file cannot tell about itself. None takes it from the file."""

    rate_hz: float | None = setting(
        None,
        "Sampling rate",
        "Points a second, for a file without times.",
        unit="Hz",
        minimum=1e-4,
        maximum=1e6,
        flag="rate",
    )
    start_s: float | None = setting(
        None,
        "First point at",
        "Time from injection to the first point, for a file without times.",
        unit="s",
        minimum=-1e6,
        maximum=1e7,
        flag="start",
    )
    time_unit: Literal["s", "min", "ms"] | None = setting(
        None, "Times are in", "Unit of the file's times: s, min or ms."
    )
    orientation: Literal["columns", "rows"] | None = setting(
        None,
        "Modulations are",
        "Whether the modulations of a folded matrix are its columns or its rows.",
    )
    matrix_period_s: float | None = setting(
        None,
        "Modulation period",
        "Length of one modulation of a folded matrix, in place of the sampling rate.",
        unit="s",
        minimum=1e-3,
        maximum=1e5,
        flag="matrix-period",
    )
    signal: str | None = setting(
        None,
        "Signal",
        "Which signal to read where there are several: a table's column (name or number), "
        "a chromatogram's title, a variable of a .mat file, or a file in a .D folder.",
    )
    decimal_mark: Literal["point", "comma"] | None = setting(
        None,
        "Decimal mark",
        "point or comma, for a text file in which 1,234 could be either.",
        advanced=True,
    )
    channel_unit: Literal["nm", "m/z"] | None = setting(
        None,
        "Channels are",
        "nm or m/z, for a table of spectra that does not say.",
        advanced=True,
    )
    mass_boundary: float = setting(
        0.7,
        "Unit-mass boundary",
        "Where one unit mass ends and the next begins. At 0.7, m/z 56.7 up to 57.7 count as 57.",
        unit="m/z",
        minimum=0.05,
        maximum=0.95,
        advanced=True,
    )


class MissingSettings(GcxgcError):
    """A file lacks facts that only the user has. Reading again with them set goes further.

    Attributes
    ----------
    missing
        Names of the fields of `ReadSettings` to fill.
    choices
        For `signal`, what the file offers.
    """

    def __init__(
        self,
        file_name: str,
        reason: str,
        missing: Sequence[str],
        choices: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.file_name, self.reason, self.missing = file_name, reason, tuple(missing)
        self.choices = {name: tuple(values) for name, values in (choices or {}).items()}
        described = {info.name: info for info in describe(ReadSettings)}
        flags = []
        for name in self.missing:
            info = described[name]
            value = "|".join(self.choices.get(name, info.choices)[:12]) or f"<{info.unit}>"
            flags.append(f"--{info.flag or name.replace('_', '-')} {value}")
        super().__init__(
            f"{file_name}: {reason}. Give {' '.join(flags)} "
            f"(in Python or under [read] in a method: {', '.join(self.missing)})."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors travel from the worker processes of a study.
        return type(self), (self.file_name, self.reason, self.missing, self.choices)
