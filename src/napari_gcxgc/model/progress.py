"""Progress reports. A callback cancels the work by raising `Cancelled`."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the fraction done, 0 to 1, and a few words on the current step."""


def no_progress(fraction: float, step: str) -> None:
    """Ignore a progress report."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback for a step that makes up `start` to `stop` of the whole."""
    return lambda fraction, step: progress(start + fraction * (stop - start), step)
