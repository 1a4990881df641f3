"""What a file cannot tell about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import Settings, describe, setting
from napari_gcxgc.model.spectrum import USUAL_MASS_BOUNDARY


@dataclass(frozen=True)
class ReadSettings(Settings):
    """What a file cannot tell about itself. None takes it from the file.

    Attributes
    ----------
    rate_hz, start_s : float or None
        Points a second, and seconds from injection to the first point, for a file without times.
    time_unit : {"s", "min", "ms"} or None
        The unit of the file's times.
    orientation : {"columns", "rows"} or None
        What the modulations of a folded matrix are.
    matrix_period_s : float or None
        The length of one modulation of a folded matrix, in place of `rate_hz`.
    signal : str or None
        The column, chromatogram, variable or signal file to read, where there are several.
    decimal_mark : {"point", "comma"} or None
        For text in which 1,234 could be either.
    channel_unit : {"nm", "m/z"} or None
        For a table of spectra that does not say.
    mass_boundary : float, default 0.7
        Where one unit mass ends and the next begins: m/z 56.7 up to 57.7 count as 57.
    function : int or None
        The scan function to read, from 1. None takes the main one, and 0 all scans as one.
    flip : {"rt2", "rt1", "both"} or None
        The axis that runs backwards in a folded matrix without times.
    mz_range : tuple of two floats, default ()
        The lowest and highest m/z to read. The signal is then their sum. Empty: all.

    Examples
    --------
    >>> settings = gc.ReadSettings(mass_boundary=0.5)
    >>> gc.read(gc.sample_path(), settings).mass_boundary
    0.5
    """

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
        "a chromatogram's title, a variable of a .mat file, or a signal in a .D folder or .dx.",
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
        USUAL_MASS_BOUNDARY,
        "Unit-mass boundary",
        "Where one unit mass ends and the next begins. At 0.7, m/z 56.7 up to 57.7 count as 57.",
        unit="m/z",
        minimum=0.05,
        maximum=0.95,
        advanced=True,
    )
    function: int | None = setting(
        None,
        "Scan function",
        "Which scan function to read, from 1, where a file has several, such as SIM and full "
        "scan. 0 reads all scans as one. Automatic: the main one.",
        minimum=0,
        maximum=10_000,
    )
    flip: Literal["rt2", "rt1", "both"] | None = setting(
        None,
        "Stored backwards",
        "Which axis of a folded matrix without times runs backwards: rt2 for one that is stored "
        "top down, as a picture is; rt1; or both.",
    )
    mz_range: tuple[float, ...] = setting(
        (),
        "m/z range",
        "Read only the ions from the first m/z to the second, as if no others had been scanned.",
        unit="m/z",
        minimum=0.0,
        advanced=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mz_range and not (len(self.mz_range) == 2 and self.mz_range[0] <= self.mz_range[1]):
            raise GcxgcError("mz_range takes the lowest and the highest m/z, such as 50,500.")


_ADVICE = {
    "orientation": " If it is stored top down, as a picture is, add --flip rt2.",
    "function": " --function 0 reads all scans as one signal.",
}


class MissingSettings(GcxgcError):
    """A file lacks facts that only the user has. Reading again with them set goes further.

    Attributes
    ----------
    file_name, reason : str
        The file, and what it lacks.
    missing : tuple of str
        Names of the fields of `ReadSettings` to fill.
    choices : dict of str to tuple
        For `signal` and `function`, what the file offers.
    functions : tuple of str
        A description of each scan function, where `function` is asked for.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("bare.csv").write_text("1.5\\n" * 100)
    >>> try:
    ...     gc.read("bare.csv")
    ... except gc.MissingSettings as question:
    ...     print(question.missing)
    ('rate_hz', 'start_s')
    """

    def __init__(
        self,
        file_name: str,
        reason: str,
        missing: Sequence[str],
        choices: Mapping[str, Sequence[Any]] | None = None,
        functions: Sequence[str] = (),
    ) -> None:
        self.file_name, self.reason, self.missing = file_name, reason, tuple(missing)
        self.choices = {name: tuple(values) for name, values in (choices or {}).items()}
        self.functions = tuple(functions)
        described = {info.name: info for info in describe(ReadSettings)}
        flags = []
        for name in self.missing:
            info = described[name]
            offered = self.choices.get(name, info.choices)[:12]
            value = "|".join(map(str, offered)) or f"<{info.unit}>"
            flags.append(f"--{info.flag or name.replace('_', '-')} {value}")
        listed = f" ({'; '.join(self.functions[:8])})" if self.functions else ""
        advice = "".join(_ADVICE.get(name, "") for name in self.missing)
        super().__init__(
            f"{file_name}: {reason}{listed}. Give {' '.join(flags)} "
            f"(in Python or under [read] in a method: {', '.join(self.missing)}).{advice}"
        )

    @classmethod
    def of_function(cls, file_name: str, reason: str, functions: Sequence[str]) -> Self:
        """Return the question which of these scan functions to read."""
        numbers = {"function": range(1, len(functions) + 1)}
        return cls(file_name, reason, ["function"], numbers, functions)

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors travel from the worker processes of a study.
        return type(self), (self.file_name, self.reason, self.missing, self.choices, self.functions)
