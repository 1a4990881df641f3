"""What every reader does with the times and the signal it found: check, repair, and say so."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.clock import fit_clock
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.run import Revised, Run, SpectraSource
from napari_gcxgc.model.settings.reading import MissingSettings, ReadSettings

MAX_SCANS = 50_000_000
MAX_CHANNELS = 20_000
SECONDS_IN = {"s": 1.0, "min": 60.0, "ms": 1e-3}

_MAX_TIME_S = 1e8
_MAX_SIGNAL = 1e30
_GAP_INTERVALS = 1.75
_LISTED_FUNCTIONS = 8
_COARSE_STAMP_S = 0.9
_UNIT_WORDS = {
    "ms": r"ms|msecs?|milli-?se[ck]\w*",
    "min": r"mins?|minut\w*",
    "s": r"s|se[ck]s?|second\w*|sekunden?|segundos?",
}
# The detector in "GC-MS" or "ms_time", and the s of a possessive.
_NO_UNIT = re.compile(r"[gl]c[-/_ ]?ms|(?<![a-z])ms(?=[-_ .0-9]*(time|rt|ret|scan))|\w['’]s", re.I)


def time_unit_in(text: str) -> str | None:
    """Return the key of `SECONDS_IN` that free text such as "Time-Sec" or "RT(min)" names."""
    spaced = _NO_UNIT.sub(" ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    spaced = (spaced if text.isupper() else spaced.replace("MS", " ")).lower()
    found = [
        unit
        for unit, words in _UNIT_WORDS.items()
        if re.search(rf"(?<![^\W\d_])({words})(?![^\W\d_])", spaced)
    ]
    # Beside another unit, "MS" is the detector.
    return found[-1] if found and found != ["min", "s"] else None


def require_scan_count(count: int) -> None:
    """Refuse a run that is too long, before anything of its size is allocated."""
    if count > MAX_SCANS:
        raise GcxgcError(f"claims {count:,} scans; the limit is {MAX_SCANS:,}.")


@dataclass
class Recording:
    """A run being read. Readers raise errors without the file's name; `read` adds it.

    `pause_s` is the usual step in time across the scans of other functions, which is no gap.
    """

    path: Path
    settings: ReadSettings
    notes: list[str] = field(default_factory=list)
    metadata: dict[str, str] = field(default_factory=dict)
    functions: tuple[str, ...] = ()
    function: int = 1
    pause_s: float = 0.0
    revised: Revised = Revised.NOTHING
    _has_own_times: bool = True

    def require(self, reason: str, *names: str) -> None:
        """Raise `MissingSettings` unless all of these settings are given."""
        if missing := [name for name in names if getattr(self.settings, name) is None]:
            raise MissingSettings(self.path.name, reason, missing)

    def choose_signal(self, offered: list[str], what: str) -> int:
        """Return the place in `offered` of the only signal, or of the one the settings name."""
        wanted = (self.settings.signal or "").strip().casefold()
        names = [name.strip().casefold() for name in offered]
        if wanted in names:
            return names.index(wanted)
        if len(offered) == 1 and not wanted:
            return 0
        reason = f"has no {what} {self.settings.signal!r}" if wanted else f"has several {what}s"
        raise MissingSettings(self.path.name, reason, ["signal"], {"signal": offered})

    def choose_function(self, described: list[str], main: int, ambiguity: str = "") -> int:
        """Return the place of the scan function that the settings name, or else `main`.

        With an `ambiguity`, the user must choose.
        """
        wanted, numbers = self.settings.function, range(1, len(described) + 1)
        self.functions = tuple(f"{n}: {words}" for n, words in zip(numbers, described, strict=True))
        listed = "; ".join(self.functions[:_LISTED_FUNCTIONS])
        if wanted not in numbers and (wanted or ambiguity):
            reason = f"has no scan function {wanted}" if wanted else ambiguity
            raise MissingSettings.of_function(self.path.name, reason, self.functions)
        self.function = wanted or main + 1
        if not wanted:
            self.notes.append(
                f"It holds {len(described)} scan functions ({listed}). Function {self.function} "
                "is read. Choose another with --function, or in the Fold dock."
            )
        self.metadata["function"] = self.functions[self.function - 1]
        return self.function - 1

    def in_seconds(self, times: Floats, stated_unit: str | None) -> Floats:
        """Convert times by their `time_unit`."""
        return times * SECONDS_IN[self.time_unit(times, stated_unit)]

    def time_unit(self, times: Floats, stated_unit: str | None) -> str:
        """Return the unit in the settings, or else the one that the file states."""
        unit = self.settings.time_unit or stated_unit
        if unit is None:
            span = f"{np.nanmin(times):g} to {np.nanmax(times):g}"
            reason = f"does not state the unit of its times, which run from {span}"
            raise MissingSettings(self.path.name, reason, ["time_unit"])
        if stated_unit not in (None, unit):
            self.notes.append(f"Its times are read in {unit}, as set, not in {stated_unit}.")
        return unit

    def even_times(self, count: int, rate_hz: float | None = None) -> Floats:
        """Return times from the settings, for a file that has none."""
        self.require("has no times", *([] if rate_hz else ["rate_hz"]), "start_s")
        rate_hz = rate_hz or self.settings.rate_hz
        assert rate_hz is not None and self.settings.start_s is not None
        self._has_own_times = False
        return self.settings.start_s + np.arange(count) / rate_hz

    def finish(
        self,
        times_s: Floats,
        signal: Floats,
        source: SpectraSource | None = None,
        *,
        signal_unit: str = "",
        channel_unit: str = "m/z",
        stated_period_s: float | None = None,
    ) -> Run:
        """Return the run, with missing values bridged and all doubts among its notes."""
        if times_s.size != signal.size:
            raise GcxgcError(f"has {times_s.size:,} times for {signal.size:,} signal values.")
        if not times_s.size:
            raise GcxgcError("holds no scans.")
        require_scan_count(times_s.size)
        if (self.settings.function or 0) > 1 and not self.functions:
            raise GcxgcError(f"has only one scan function, so no {self.settings.function}.")
        times_s = self._bridged(times_s, "times", _MAX_TIME_S, extends=True)
        signal = self._bridged(signal, "signal values", _MAX_SIGNAL, extends=False)
        self._check_steps(times_s)
        # Stamps rounded until they repeat are replaced by the even times behind them.
        if (np.diff(times_s) == 0).any() and (clock := fit_clock(times_s)).is_even:
            if (step_s := np.diff(times_s).max()) > _COARSE_STAMP_S:
                self.notes.append(
                    f"Its times are given only to {step_s:.2g} s. Even times are fitted to them, "
                    "which may all be off by half of that."
                )
            times_s = clock.scan_times_s
        given = self.settings.rate_hz, self.settings.start_s
        if self._has_own_times and given != (None, None):
            self.notes.append("It has its own times, so the rate and start given are not used.")
        return Run(
            times_s,
            signal,
            source,
            self.path,
            signal_unit=signal_unit,
            channel_unit=channel_unit,
            stated_period_s=stated_period_s,
            notes=tuple(self.notes),
            metadata={name: value for name, value in self.metadata.items() if value},
            functions=self.functions,
            function=self.function,
            mass_boundary=self.settings.mass_boundary,
            revised=self.revised,
        )

    def _bridged(self, values: Floats, what: str, limit: float, *, extends: bool) -> Floats:
        if -limit < values.min() and values.max() < limit:
            return values
        is_known = np.abs(values) < limit
        known, lost = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        counted = f"{lost.size:,} of its {values.size:,} {what} are missing or impossible"
        if lost.size >= known.size:
            raise GcxgcError(f"{counted}.")
        self.notes.append(f"{counted}, the first at point {lost[0] + 1}; they are interpolated.")
        bridged = values.astype(np.float64)
        bridged[lost] = np.interp(lost, known, values[known])
        if extends:
            step = (values[known[-1]] - values[known[0]]) / (known[-1] - known[0])
            bridged[lost] += step * (lost - np.clip(lost, known[0], known[-1]))
        return bridged

    def _check_steps(self, times_s: Floats) -> None:
        steps_s = np.diff(times_s)
        if not steps_s.size:
            return
        if steps_s.min() < 0:
            at = int(np.argmax(steps_s < 0))
            raise GcxgcError(
                f"time runs backwards after point {at + 1}, from {times_s[at]:g} s to "
                f"{times_s[at + 1]:g} s. Are two runs or two signals joined in it?"
            )
        longest_s = steps_s.max()
        if longest_s == 0:
            raise GcxgcError("all its scans have the same time.")
        if longest_s < _GAP_INTERVALS * steps_s.min() or fit_clock(times_s).is_even:
            return
        usual_s = max(_GAP_INTERVALS * float(np.median(steps_s[steps_s > 0])), 1.25 * self.pause_s)
        if gaps := np.count_nonzero(steps_s > usual_s):
            self.notes.append(
                f"It has {gaps:,} {'gap' if gaps == 1 else 'gaps'} in time, the longest "
                f"{longest_s:.3g} s at {times_s[steps_s.argmax()] / 60:.2f} min. "
                "The signal is interpolated there, so peaks in a gap are not to be trusted."
            )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional part, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise GcxgcError(
            f"needs the {extra} extra, which is not installed ({error}). "
            f'Run: pip install "napari-gcxgc[{extra}]"'
        ) from error


@contextmanager
def reading_as(what: str) -> Iterator[None]:
    """Turn the many kinds of error that a library raises on a damaged file into ours."""
    try:
        yield
    except (GcxgcError, Cancelled, PermissionError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise GcxgcError(f"is truncated, damaged or not {what} ({cause}).") from error
