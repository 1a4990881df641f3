"""What a table of numbers means: a signal, a spectrum a row, or a folded matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_gcxgc.io.runs import folded
from napari_gcxgc.io.runs.recording import MAX_CHANNELS, Recording, time_unit_in
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.run import ArraySpectra, Run

_LEAST_POINTS = 32
_LEAST_MATRIX_SIDE = 8
_LEAST_POINTS_UNASKED = 100
_LOWEST_WAVELENGTH_NM = 180

_TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|retention|^(rt|t|x)(?![a-z])", re.I)
_COUNTER_NAME = re.compile(r"(index|scans?|points?|row|no|nr|step|unnamed)(?![a-z]).*|n", re.I)
_TOTAL_NAME = re.compile(r"tic|total|sum", re.I)
_CHANNEL_NAME = re.compile(
    r"(?:m/?z|mass|ion|wavelength|wl|λ|nm|abs|a|x)?[ _=:]*"
    r"([0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]+)?) ?\(?(nm)?\)?",
    re.I,
)
_UNIT_TITLE = re.compile(r"\W*(time|x|retention).{0,12}(unit|axis)", re.I)
_CHEMSTATION_TITLE = re.compile(r"\W*Path\W+File\W+Date Acquired", re.I)


@dataclass(frozen=True)
class Table:
    """Rows × columns of numbers, with each column's heading and place (from 1) in the file."""

    values: Floats
    names: Sequence[str]
    places: Sequence[int]
    titles: Sequence[str] = field(default=())
    has_text_columns: bool = False

    @classmethod
    def of(cls, values: Floats) -> "Table":
        """Return a table without headings."""
        return cls(values, [""] * values.shape[1], range(1, values.shape[1] + 1))


def run_from_table(table: Table, recording: Recording) -> Run:
    """Work out a table's layout and return the run in it."""
    if len(table.values) == 1:
        table = Table.of(table.values.T)
    rows, width = table.values.shape
    if max(rows, width) < _LEAST_POINTS:
        raise GcxgcError(f"has a table of only {rows} × {width} numbers, too few for a run.")
    table = _upright(_with_numeric_heading(table))
    is_bare_matrix = recording.settings.orientation and not (
        any(map(_is_time_name, table.names)) or _channel_axis(table, range(1, width)) is not None
    )
    time_column = None if is_bare_matrix and width >= _LEAST_MATRIX_SIDE else _time_column(table)
    others = [c for c in range(len(table.names)) if c != time_column and not _is_aside(table, c)]
    spectral = [c for c in others if not _TOTAL_NAME.fullmatch(table.names[c])]
    if (axis := _channel_axis(table, spectral)) is not None:
        return _spectra_or_matrix(table, time_column, spectral, axis, recording)
    if len(others) >= _LEAST_MATRIX_SIDE:
        if time_column is None:
            return folded.without_axes(table.values[:, others], recording)
        if not recording.settings.signal and not any(table.names):
            raise GcxgcError(
                "has a time column and many signals, but no heading row with their wavelengths "
                "or m/z. Add one, or pick a column with --signal. If it is a folded matrix, "
                "give --orientation."
            )
    if not others:
        raise GcxgcError("has times but no signal.")
    if time_column is not None and _is_list_of_points(table.values, time_column, others):
        raise GcxgcError(
            "lists one point a row under two coordinates. Pivot it to a table with one row a "
            "time and one column a wavelength, m/z or modulation."
        )
    column = _signal_column(table, others, recording)
    unit = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]", table.names[column])
    times_s = _times_s(table, time_column, recording)
    return recording.finish(times_s, table.values[:, column], signal_unit=unit[1] if unit else "")


def looks_like_chromatogram(table: Table) -> bool:
    """Tell, without a hint from the user, a run from measurements, points and pictures."""
    if table.values.size < _LEAST_POINTS_UNASKED:
        return False
    table = _upright(_with_numeric_heading(table))
    rows, width = table.values.shape
    if (column := _time_column(table)) is not None:
        steps = np.diff(table.values[:, column])
        if not (steps > 0).any():
            return False
        is_regular = np.quantile(steps[steps > 0], 0.9) < 2.1 * np.median(steps[steps > 0])
        is_named = _is_time_name(table.names[column]) or _unit_in_titles(table) is not None
        has_axis = _channel_axis(table, range(column + 1, width)) is not None
        is_long = rows >= _LEAST_POINTS_UNASKED or (has_axis and width >= _LEAST_MATRIX_SIDE)
        is_trace = width <= 3 and _is_smooth(table.values[:, -1])
        return bool(is_regular and is_long and (is_named or has_axis or is_trace))
    if table.has_text_columns:
        return False
    signals = [c for c in range(width) if not _is_aside(table, c)]
    if len(signals) == 1:
        return _is_smooth(table.values[:, signals[0]])
    return min(rows, width) >= 2 * _LEAST_MATRIX_SIDE and folded.looks_folded(table.values)


def _is_smooth(values: Floats) -> bool:
    """Neighbours are alike in a signal, and not in a list of measurements."""
    values = values[np.abs(values) < 1e30]
    return values.size > 2 and bool(np.diff(values).var() < 1.5 * values.var())


def _rises(values: Floats) -> bool:
    """Tell whether values count up as time does, a fault or two aside."""
    steps = np.diff(values[np.abs(values) < 1e30])
    return bool((steps > 0).sum() > 2 + 20 * (steps < 0).sum())


def _is_time_name(name: str) -> bool:
    is_unit = len(name) <= 9 and name.upper() != "MS" and time_unit_in(name) is not None
    return bool(_TIME_NAME.search(name) or (is_unit and re.fullmatch(r"\W*[a-z]+\W*", name, re.I)))


def _is_counter(table: Table, column: int) -> bool:
    name, values = table.names[column], table.values[:, column]
    if name:
        return not _is_time_name(name) and _COUNTER_NAME.fullmatch(name) is not None
    if column > 0:
        return False
    # Without a heading, 0, 1, 2... is a counter where times follow or other columns have names.
    is_explained = any(table.names) or (len(table.names) == 3 and _rises(table.values[:, 1]))
    is_axis = _channel_axis(table, range(1, len(table.names))) is not None
    return is_explained and not is_axis and bool((np.diff(values) == 1).all())


def _is_aside(table: Table, column: int) -> bool:
    """Counters and second time columns are no signals."""
    is_time = _is_time_name(table.names[column]) and _rises(table.values[:, column])
    return is_time or (len(table.names) > 1 and _is_counter(table, column))


def _time_column(table: Table) -> int | None:
    if len(table.names) == 1:
        return None
    columns = [c for c in range(min(len(table.names), 5)) if not _is_counter(table, c)]
    named = [c for c in columns if _is_time_name(table.names[c])]
    if named:
        return next((c for c in named if _rises(table.values[:, c])), named[0])
    if len(columns) > 1 and _rises(table.values[:, columns[0]]):
        return columns[0]
    return None


def _with_numeric_heading(table: Table) -> Table:
    """Take a first row of rising numbers as the heading."""
    values = table.values
    if min(values.shape) < 4 or _channel_axis(table, range(1, values.shape[1])) is not None:
        return table
    steps = np.diff(values[0, 1:])
    has_corner = np.isnan(values[0, 0])
    is_even = steps.size >= 6 and np.allclose(steps, steps[0], rtol=0.2)
    is_monotonic = (steps > 0).all() or (steps < 0).all()
    next_steps = np.diff(values[1, 1:])
    is_unlike_data = not np.allclose(next_steps, steps, rtol=0.5, atol=0)
    if not (is_monotonic and (has_corner or (is_even and is_unlike_data))):
        return table
    is_channel = not (has_corner or _rises(values[1:, 0]) or _rises(-values[1:, 0]))
    names = [repr(float(value)) for value in values[0]]
    return replace(table, values=values[1:], names=[names[0] if is_channel else "", *names[1:]])


def _upright(table: Table) -> Table:
    """Turn over a matrix that is written as it is drawn, with its axis rising from the bottom."""
    has_axis = _channel_axis(table, range(1, len(table.names))) is not None
    is_falling = has_axis and len(table.values) > 4 and (np.diff(table.values[:, 0]) < 0).all()
    is_channel = _channel_axis(table, range(len(table.names))) is not None
    return replace(table, values=table.values[::-1]) if is_falling and not is_channel else table


def _channel_axis(table: Table, columns: Sequence[int]) -> Floats | None:
    """Return the numbers that head the columns, as in "254", "254 nm" or "mz57"."""
    found = []
    for column in columns:
        if not (match := _CHANNEL_NAME.fullmatch(table.names[column])):
            return None
        found.append(float(match[1].replace(",", ".")))
    axis = np.array(found)
    # 0, 1, 2... or X1, X2... only numbers the columns.
    if axis.size < 2 or (axis[0] <= 1 and (np.diff(axis) == 1).all()):
        return None
    return axis if np.isfinite(axis).all() else None


def _is_list_of_points(values: Floats, time_column: int, others: list[int]) -> bool:
    """Tell whether some column counts up while time stands still, and then starts again."""
    stands = np.diff(values[:, time_column]) == 0
    if len(others) < 2 or stands.mean() < 0.5:
        return False
    return any((np.diff(values[:, column]) > 0)[stands].all() for column in others)


def _signal_column(table: Table, columns: list[int], recording: Recording) -> int:
    wanted = (recording.settings.signal or "").strip()
    offered = [table.names[c] or str(table.places[c]) for c in columns]
    by_place = [c for c in columns if str(table.places[c]) == wanted]
    if by_place and wanted not in offered:
        return by_place[0]
    if len(set(offered)) < len(offered):
        offered = [str(table.places[c]) for c in columns]
    return columns[recording.choose_signal(offered, "signal column")]


def _unit_in_titles(table: Table) -> str | None:
    if table.titles and _CHEMSTATION_TITLE.match(table.titles[0]):
        return "min"
    units = {time_unit_in(line) for line in table.titles if _UNIT_TITLE.match(line)} - {None}
    return units.pop() if len(units) == 1 else None


def _times_s(table: Table, column: int | None, recording: Recording) -> Floats:
    if column is None:
        if table.has_text_columns:
            reason = "has no times that are plain numbers (columns of text are passed over)"
            recording.require(reason, "rate_hz", "start_s")
        return recording.even_times(len(table.values))
    times = table.values[:, column]
    if not np.isfinite(times).any():
        raise GcxgcError("has no times in its time column.")
    unit = time_unit_in(table.names[column]) or _unit_in_titles(table)
    settings = recording.settings
    if not (unit or settings.time_unit) and settings.rate_hz and (np.diff(times) == 1).all():
        return recording.even_times(times.size)
    return recording.in_seconds(times, unit)


def _spectra_or_matrix(
    table: Table, time_column: int | None, columns: list[int], axis: Floats, recording: Recording
) -> Run:
    values = table.values[:, columns]
    if time_column is not None:
        down, corner = table.values[:, time_column], table.names[time_column]
        if run := folded.with_axes(values, down, axis, recording):
            return run
        names_channels = re.match(r"\W*(wave|lambda|λ|nm|m/?z|mass)", corner, re.I) is not None
        is_wide = axis.size > down.size and axis.min() < 10 <= down.min()
        if is_wide or (names_channels and axis.size > down.size):
            times_s = recording.in_seconds(axis, time_unit_in(corner) or _unit_in_titles(table))
            return _spectra(times_s, down, values.T, corner, recording)
    elif recording.settings.orientation:
        return folded.without_axes(values, recording)
    if axis.min() < 1:
        raise GcxgcError(
            "has numbers above its columns that are neither wavelengths nor m/z, nor the times "
            "of a folded matrix in which each modulation follows the one before."
        )
    times_s = _times_s(table, time_column, recording)
    return _spectra(times_s, axis, values, " ".join([*table.titles, *table.names]), recording)


def _spectra(
    times_s: Floats, channels: Floats, values: Floats, words: str, recording: Recording
) -> Run:
    order = np.argsort(channels)
    if not (np.diff(channels[order]) > 0).all():
        raise GcxgcError("names a wavelength or m/z twice, or leaves one out.")
    if channels.size > MAX_CHANNELS:
        raise GcxgcError(f"has {channels.size:,} channels; the limit is {MAX_CHANNELS:,}.")
    values = np.ascontiguousarray(values[:, order], dtype=np.float64)
    is_lost = ~(np.abs(values) < 1e30)
    if is_lost.any():
        recording.notes.append(
            f"{is_lost.sum():,} values of its spectra are missing, the first in scan "
            f"{is_lost.any(axis=1).argmax() + 1}; they count as zero."
        )
        values[is_lost] = 0
    unit = _channel_unit(channels, words, recording)
    spectra = ArraySpectra(channels[order], values)
    return recording.finish(times_s, values.sum(axis=1), spectra, channel_unit=unit)


def _channel_unit(channels: Floats, words: str, recording: Recording) -> str:
    if recording.settings.channel_unit:
        return recording.settings.channel_unit
    if re.search(r"(?<![a-z])(nm|wavelengths?|mau|dad|pda)(?![a-z])", words, re.I):
        return "nm"
    if re.search(r"(?<![a-z])(m/?z|mass)(?![a-z])", words, re.I):
        return "m/z"
    unit = "nm" if channels.min() >= _LOWEST_WAVELENGTH_NM else "m/z"
    recording.notes.append(
        f"Its channels, {channels.min():g} to {channels.max():g}, have no unit and are labelled "
        f"{unit}. --channel-unit changes that."
    )
    return unit
