"""What the user merged, split or struck out, and what that does to a feature table.

Designs and notebooks refer to ids, so an edit changes none. A feature that goes leaves an empty
row, which `Study` does not show, and a part that is split off gets a new row at the end.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.registration.warp import retention_offsets
from napari_gcxgc.study.batch.measuring import PackedSpectra
from napari_gcxgc.study.features.names import TypedName
from napari_gcxgc.study.features.table import DETECTED, FILLED, MISSING, OVERLAPPED, FeatureTable

# With less of a peak's volume, a part is only that peak's tail and does not count as detected.
_DETECTED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Division:
    """How a feature divides into what it keeps (first row) and what is split off (second row).

    `centres_s` has each one's `time_s` and `turn_s`. The others are shares, with a column a run.
    """

    centres_s: Floats
    volumes: Floats
    heights: Floats


@dataclass(frozen=True, eq=False)
class Edit:
    """One correction for all runs. Like typed names, its features are held by place and spectrum.

    Attributes
    ----------
    features
        In a merge, the first takes in the others.
    neighbours
        The features around them. In a later table each claims its own row, so that an edit
        whose feature has vanished does not fall on the next one.
    part, division
        For a split: where the user pointed, and what was measured for that.
    """

    action: Literal["merge", "split", "strike"]
    features: tuple[TypedName, ...]
    neighbours: tuple[TypedName, ...] = ()
    part: TypedName | None = None
    division: Division | None = None

    @property
    def ids(self) -> list[int]:
        return [own.feature_id for own in self.features if own.feature_id]

    @property
    def applies(self) -> bool:
        """Whether the table has all that the edit needs. If not, it waits for a later run."""
        is_measured = self.action != "split" or self.division is not None
        return is_measured and len(self.ids) == len(self.features)

    @property
    def removed(self) -> list[int]:
        """All that are struck out, and of the others all but the first."""
        gone = self.ids if self.action == "strike" else self.ids[1:]
        return gone if self.applies else []

    @property
    def text(self) -> str:
        """The edit in a few words."""
        if not self.applies:
            return f"the {self.action} at {self.features[0].time_s / 60:.2f} min"
        if self.part is not None:
            return f"feature {self.part.feature_id} split off {self.ids[0]}"
        fate = f"merged into {self.ids[0]}" if self.action == "merge" else "struck out"
        return f"feature {', '.join(map(str, self.removed))} {fate}"

    def applied(self, table: FeatureTable, period_s: float) -> FeatureTable:
        rows = np.array(self.ids) - 1
        if not self.applies:
            return table
        if self.division is not None:
            return _split(table, rows[0], self.division, period_s)
        return _merged(table, rows) if self.action == "merge" else _emptied(table, rows)


@dataclass(frozen=True, eq=False)
class Edits:
    """A study's edits in their order and, if there are any, its table before them."""

    steps: tuple[Edit, ...] = ()
    original: FeatureTable | None = None

    @property
    def removed(self) -> list[int]:
        """The ids that were struck out or merged into another."""
        return [feature_id for step in self.steps for feature_id in step.removed]

    @property
    def text(self) -> str:
        return "; ".join(step.text for step in self.steps if step.applies)

    @property
    def cautions(self) -> list[str]:
        waiting = [step.text for step in self.steps if not step.applies]
        text = "These edits do not fit today's features, and wait for a later run"
        return [f"{text}: {', '.join(waiting)}."] if waiting else []


def sigmas_from(
    centre_s: Floats, times_s: Floats, table: FeatureTable, row: int, period_s: float
) -> Floats:
    """Return how far scans lie from a place (`time_s`, `turn_s`), in a feature's widths."""
    first_s, second_s = retention_offsets(times_s - centre_s[0], times_s - centre_s[1], period_s)
    return np.hypot(
        first_s / max(table.sigma1_s[row], period_s / 2), second_s / table.sigma2_s[row]
    )


def is_in_part(
    centres_s: Floats, times_s: Floats, table: FeatureTable, row: int, period_s: float
) -> Bools:
    """Tell which scans are nearer to the second of two centres."""
    kept, part = (sigmas_from(centre_s, times_s, table, row, period_s) for centre_s in centres_s)
    return part < kept


def _arrays(table: FeatureTable, rows: Ints | None = None) -> dict[str, Any]:
    """Return copies of all that has a row a feature, with some rows repeated at the end."""
    order = np.r_[np.arange(len(table)), [] if rows is None else rows].astype(np.intp)
    return {name: own[order] for name, own in vars(table).items() if isinstance(own, np.ndarray)}


def _emptied(table: FeatureTable, rows: Ints) -> FeatureTable:
    parts = _arrays(table)
    empty = dict.fromkeys(("volumes", "heights", "detected_volumes", "ion_volumes"), np.nan)
    for name, value in (empty | {"peak_ids": 0, "marks": MISSING, "flags": 0}).items():
        if name in parts:
            parts[name][rows] = value
    return replace(table, **parts)


def _merged(table: FeatureTable, rows: Ints) -> FeatureTable:
    """The first row keeps its place, spectrum and ion, and gets the sum of the volumes."""
    parts = _arrays(_emptied(table, rows[1:]))
    first, runs = rows[0], np.arange(table.marks.shape[1])
    is_detected, is_limit = table.is_detected[rows], table.marks[rows] == OVERLAPPED
    # An upper limit beside a detected partner is that partner's signal once more.
    counts = np.isfinite(table.volumes[rows]) & ~(is_limit & is_detected.any(axis=0))
    is_whole = counts.any(axis=0)
    if table.flags is not None:
        parts["flags"][first] = np.bitwise_or.reduce(table.flags[rows])
        is_cut = (table.flags[rows] & Flag.OUTSIDE_THE_RUN > 0) & np.isnan(table.volumes[rows])
        is_whole &= ~is_cut.any(axis=0)
    for name in parts.keys() & {"volumes", "ion_volumes"}:
        total = np.where(counts, getattr(table, name)[rows], 0).sum(axis=0)
        parts[name][first] = np.where(is_whole, total, np.nan)
    if table.detected_volumes is not None:
        parts["detected_volumes"][first] = np.nansum(table.detected_volumes[rows], axis=0)
    parts["heights"][first] = np.where(is_whole, np.fmax.reduce(table.heights[rows]), np.nan)
    leading = rows[np.lexsort((np.nan_to_num(table.volumes[rows]), is_limit, is_detected), 0)[-1]]
    parts["peak_ids"][first] = table.peak_ids[leading, runs]
    parts["marks"][first] = np.where(is_whole, table.marks[leading, runs], MISSING)
    if table.quantifier_mz is not None and table.ion_volumes is not None:
        if table.are_compounds:
            share = np.nansum(table.ion_volumes[first]) / (np.nansum(table.volumes[first]) or 1)
            parts["ion_volumes"][first] = share * parts["volumes"][first]
        elif np.any(table.quantifier_mz[rows] != table.quantifier_mz[first]):
            parts["ion_volumes"][first] = np.nan
    if footprints := table.footprints:
        host, owner = footprints.host, footprints.owner
        joined = (np.where(np.isin(own, host[rows]), host[first], own) for own in (owner, host))
        parts["footprints"] = replace(footprints, owner=next(joined), host=next(joined))
    return replace(table, **parts)


def _split(table: FeatureTable, row: int, division: Division, period_s: float) -> FeatureTable:
    parts, both = _arrays(table, np.array([row])), [row, len(table)]
    parts["time_s"][both], parts["turn_s"][both] = division.centres_s.T
    for name in parts.keys() & {"volumes", "detected_volumes", "ion_volumes"}:
        parts[name][both] *= division.volumes
    parts["heights"][both] *= division.heights
    is_tail = table.is_detected[row] & (division.volumes < _DETECTED_SHARE)
    marks = parts["marks"][both]
    parts["marks"][both] = np.where(is_tail, np.where(marks == DETECTED, FILLED, OVERLAPPED), marks)
    parts["peak_ids"][both] *= ~is_tail
    if table.flags is not None:
        parts["flags"][both] |= Flag.OVERLAPPED
    if table.spectra is not None:
        spectra = [table.spectra[number] for number in (*range(len(table)), row)]
        if not table.are_compounds:
            # The spectrum and the ion were those of the whole footprint.
            spectra[-1] = Spectrum(np.empty(0), np.empty(0))
            for name in parts.keys() & {"quantifier_mz", "ion_volumes"}:
                parts[name][both if name == "ion_volumes" else -1] = np.nan
        parts["spectra"] = PackedSpectra.pack(spectra)
    if footprints := table.footprints:
        is_moved = footprints.owner == footprints.host[row]
        is_moved &= is_in_part(division.centres_s, footprints.times_s, table, row, period_s)
        owner = np.where(is_moved, len(table), footprints.owner)
        parts["footprints"] = replace(footprints, owner=owner, host=np.r_[footprints.host, both[1]])
    return replace(table, **parts)
