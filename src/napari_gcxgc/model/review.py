"""What the review of a batch shows of each target in each run, and what the user changed there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from napari_gcxgc.model.arrays import Floats


@dataclass(frozen=True)
class Limits:
    """Some modulations, each integrated for `width_s`: the first from `start_s` since injection."""

    start_s: float
    width_s: float
    modulations: int


@dataclass(frozen=True, eq=False)
class Traces:
    """A target's signal above the background, from `start_s` since injection.

    Attributes
    ----------
    signal
        Ions × modulations × points, with the quantifier first. A target without ions has one.
    integrated
        Modulations × points: the part of the first that was counted.
    mz, ratios
        The ions, and what is expected of each over the quantifier.
    """

    start_s: float
    period_s: float
    step_s: float
    signal: Floats
    integrated: Floats
    mz: tuple[float, ...] = ()
    ratios: tuple[float, ...] = ()

    def spans(self, limits: Limits) -> Floats:
        """Return the first and last edge of some limits: in modulations, and in points."""
        middle_s = limits.start_s + limits.width_s / 2 - self.start_s
        first = round((middle_s - self.signal.shape[2] * self.step_s / 2) / self.period_s)
        low = (limits.start_s - self.start_s - first * self.period_s) / self.step_s
        ends = (
            (first - 0.5, first - 0.5 + limits.modulations),
            (low, low + limits.width_s / self.step_s),
        )
        return np.array(ends)

    def holds(self, limits: Limits) -> bool:
        """Tell whether some limits lie inside these traces, give or take a point."""
        spans, sizes = self.spans(limits), np.array(self.integrated.shape)
        return bool(np.all((spans[:, 0] > -1.5) & (spans[:, 1] < sizes + 0.5)))

    def limits(self, spans: Floats) -> Limits:
        """Return the limits with some `spans`, in whole modulations and inside these traces."""
        sizes = np.array(self.integrated.shape)[:, None]
        (first, last), (low, high) = np.sort(spans).clip(-0.5, sizes - 0.5)
        start = min(round(first + 0.5), sizes[0, 0] - 1)
        start_s = self.start_s + start * self.period_s + low * self.step_s
        count = max(round(last + 0.5) - start, 1)
        return Limits(float(start_s), float((high - low) * self.step_s), int(count))

    def inside(self, spans: Floats) -> Floats:
        """Return modulations × points: the share of each that lies within some spans."""
        edges = (np.arange(size + 1) - 0.5 for size in self.integrated.shape)
        return np.outer(*(np.diff(e.clip(*span)) for e, span in zip(edges, spans, strict=True)))


@dataclass(frozen=True)
class Integration:
    """One target in one run, integrated by hand. Without limits, it was declared absent."""

    run: str
    name: str
    limits: Limits | None


@dataclass(frozen=True)
class Review:
    """The corrections to a study's targets, and by target the standards left out of its line."""

    corrections: tuple[Integration, ...] = ()
    left_out: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def correction(self, run: str, name: str) -> Integration | None:
        return next((c for c in self.corrections if (c.run, c.name) == (run, name)), None)

    def reset(self, run: str, name: str) -> "Review":
        """Return the review without the correction of one target in one run."""
        kept = tuple(c for c in self.corrections if (c.run, c.name) != (run, name))
        return replace(self, corrections=kept)

    def corrected(self, correction: Integration) -> "Review":
        others = self.reset(correction.run, correction.name).corrections
        return replace(self, corrections=(*others, correction))

    def with_standard(self, run: str, name: str, *, is_used: bool) -> "Review":
        runs = [own for own in self.left_out.get(name, ()) if own != run] + [run] * (not is_used)
        left_out = {**self.left_out, name: tuple(runs)}
        return replace(self, left_out={name: runs for name, runs in left_out.items() if runs})
