"""A template laid over a run: where its groups, zones and named peaks lie there."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.template import Aligned, Applied, Found, Missing, Template
from napari_gcxgc.model.zones import Zone
from napari_gcxgc.quantify.locating import Located, Sought, holder, locate_targets
from napari_gcxgc.quantify.tiles import warped
from napari_gcxgc.registration import placement as placing
from napari_gcxgc.registration.displacement import reach_s
from napari_gcxgc.registration.peak_list import PeakList, list_peaks
from napari_gcxgc.registration.placement import Placement
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.targets import placed
from napari_gcxgc.workflow.template_names import matched_peaks

SAME_PERIOD = 1e-3
"""Two periods are one within this share."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A template laid over a run, before it is accepted. All points are in the template's phase.

    Attributes
    ----------
    listed
        The run's strongest peaks, which it was aligned with.
    searched
        Those, and the weaker peaks near the template's named ones.
    matched_unpinned
        How many anchors met a peak before any was dragged.
    """

    template: Template
    analysis: Analysis
    listed: PeakList
    placement: Placement
    searched: PeakList
    matched_unpinned: int | None = None

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The template's groups, where they lie on the run."""
        template, period_s = self.template, self.analysis.chrom.period_s
        if not self.placement.warps:
            return template.groups
        return warped(template.groups, self.placement.move, period_s, template.phase_s)

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        """The template's exclusion zones, where they lie on the run's own map."""
        change_s = self.analysis.chrom.phase_s - self.template.phase_s
        return tuple(self._moved_zone(z).shifted(change_s) for z in self.template.exclusions)

    @cached_property
    def anchors(self) -> tuple[Floats, Floats]:
        """Where the anchors lie on the template, and on the run."""
        points = np.reshape([(a.rt1_min, a.rt2_s) for a in self.template.anchors], (-1, 2))
        return points, np.reshape([own[0] for own in self._located[0]], (-1, 2))

    @cached_property
    def matched(self) -> Ints:
        """The anchors that meet a peak."""
        if not self.placement.warps:
            return np.empty(0, dtype=np.intp)
        scatter_s = self.placement.scatter_s
        return placing.matches(self.anchors[1], self.listed, scatter_s, *self._frame)[0]

    @property
    def expected(self) -> list[Floats]:
        """For each named peak, the points of the run at which it may lie, the likeliest first.

        The others are there only if compounds near it do not follow the warp, and it has no sure
        match of its own. `rt2_s` is not wrapped into the period.
        """
        return self._located[1]

    @cached_property
    def reaches_s(self) -> Floats:
        """Named peaks × dimensions: how far each may lie from an expected point."""
        sigmas_s = [(peak.sigma1_s or 0.0, peak.sigma2_s or 0.0) for peak in self.template.peaks]
        scatter_s, period_s = self.placement.scatter_s, self._frame[0]
        return reach_s(np.reshape(sigmas_s, (-1, 2)), self.listed, scatter_s, period_s)

    @cached_property
    def named(self) -> list[int | Missing]:
        """For each named peak of the template, the id of the run's peak or why there is none."""
        wanted, period_s = self.template.peaks, self._frame[0]
        if not wanted:
            return []
        run = list_peaks(self.analysis.curated.peaks, None, None)
        named = self._by_peaks([row for row in range(len(wanted)) if row not in self._by_ions], run)
        holders = {
            row: holder(wanted[row], found, run, period_s) for row, found in self._by_ions.items()
        }
        # A peak that holds two targets is neither.
        claims = [*(peak_id for peak_id, _ in holders.values()), *named.values()]
        for row, found in self._by_ions.items():
            cause = self._cause if found.status is Found.NO else found.status
            missing = Missing(placed(wanted[row], found.place_s, period_s), cause)
            peak_id, is_much = holders[row]
            named[row] = peak_id if is_much and claims.count(peak_id) == 1 else missing
        return [named[row] for row in range(len(wanted))]

    @property
    def not_found(self) -> list[str]:
        """The names that neither a peak nor their ions were found for."""
        missing = [item for item in self.named if isinstance(item, Missing)]
        return [item.peak.name for item in missing if item.cause is not Found.YES]

    @property
    def shift_s(self) -> tuple[float, float]:
        """The median shift of the anchors, in each dimension."""
        start, end = self.anchors
        first_s, second_s = np.median(end - start, axis=0) * [60, 1] if len(start) else (0, 0)
        return float(first_s), float(second_s)

    @property
    def notes(self) -> list[str]:
        """What the user must know, beyond the notes on the group and target tables."""
        notes, drawn_at_s = [], self.template.period_s
        if abs(drawn_at_s - (period_s := self.analysis.chrom.period_s)) > SAME_PERIOD * period_s:
            notes.append(
                f"{self.template.name}: was drawn at a period of {drawn_at_s:g} s, and this run "
                f"has {period_s:g} s. Check the polygons."
            )
        if self.matched_unpinned is not None and len(self.matched) < self.matched_unpinned:
            notes.append(
                f"Dragging has made the fit worse: {len(self.matched)} anchors meet a peak, where "
                f"{self.matched_unpinned} did before."
            )
        if far := [
            self.template.peaks[n].name for n, found in self._by_ions.items() if found.is_far
        ]:
            notes.append(f"Found well away from the template's place, so check: {listed(far)}.")
        return notes

    def pinned(self, pins: Floats) -> "Fit":
        """Return the fit with some points of the template held at given places on the run."""
        settings = self.analysis.project.method.study
        placement = placing.place(self.template.anchors, self.listed, *self._frame, settings, pins)
        before = len(self.matched) if self.matched_unpinned is None else self.matched_unpinned
        return replace(self, placement=placement, matched_unpinned=before)

    def project(self) -> Project:
        """Return the run's project with the template accepted.

        Its groups replace those of the same names. If it brings zones, detect again.
        """
        words = ("name", "compound_class", "cas", "comment", "target", "rule")
        changes = {
            found: {field: getattr(peak, field) for field in words if getattr(peak, field)}
            for peak, found in zip(self.template.peaks, self.named, strict=True)
            if isinstance(found, int)
        }
        project = corrections.annotate(self.analysis.curated, changes)
        names = {group.name for group in self.groups}
        missing = tuple(item for item in self.named if isinstance(item, Missing))
        return replace(
            project,
            method=with_zones(project.method, self.zones),
            groups=(*(group for group in project.groups if group.name not in names), *self.groups),
            applied=Applied(self.template.name, self.placement.aligned, missing),
            targets_on_footprints=project.targets_on_footprints and not self._by_ions,
        )

    @property
    def _frame(self) -> tuple[float, float]:
        return self.analysis.chrom.period_s, self.template.phase_s

    @cached_property
    def _located(self) -> tuple[list[Floats], list[Floats]]:
        least = self.analysis.project.method.study.min_group_match
        return placing.locate(self.template, self.placement, self.searched, self._frame[0], least)

    @cached_property
    def _by_ions(self) -> dict[int, Located]:
        """The targets that have ions, by row. One with a rule must be a peak that meets it."""
        wanted = self.template.peaks if self.analysis.chrom.run.source else ()
        rows = [
            n for n, peak in enumerate(wanted) if peak.target and peak.target.ions and not peak.rule
        ]
        is_aligned = self.placement.aligned in (Aligned.YES, Aligned.BY_HAND)
        sought = [Sought(wanted[n], self._places_s(n), self.reaches_s[n], is_aligned) for n in rows]
        found = locate_targets(self.analysis.chrom, self.analysis.curated.peaks, sought)
        return dict(zip(rows, found, strict=True))

    def _places_s(self, row: int) -> Floats:
        points = self.expected[row]
        return np.column_stack([points @ [60, 1], points[:, 1] + self.template.phase_s])

    @property
    def _cause(self) -> Found:
        is_unsure = self.placement.aligned in (Aligned.FAILED, Aligned.DOUBTFUL)
        return Found.NOT_ALIGNED if is_unsure else Found.NO

    def _by_peaks(self, rows: list[int], run: PeakList) -> dict[int, int | Missing]:
        """Give some of the template's names the peaks that fit their places and spectra."""
        chrom, wanted = self.analysis.chrom, [self.template.peaks[row] for row in rows]
        points = np.reshape([self.expected[row][0] for row in rows], (-1, 2))
        offsets = placing.offsets_s(points, run, *self._frame) / self.reaches_s[rows].T[:, :, None]
        found = matched_peaks(self.analysis, wanted, (offsets**2).sum(axis=0), self._cause)
        return {
            row: Missing(placed(peak, self._places_s(row)[0], chrom.period_s), own)
            if isinstance(own, Found)
            else own
            for row, peak, own in zip(rows, wanted, found, strict=True)
        }

    def _moved_zone(self, zone: Zone) -> Zone:
        """Move each side of a zone by the mean shift along it, so that it stays a rectangle."""
        if not self.placement.warps:
            return zone
        heights_s = zone.rt2_s or (0.0, self._frame[0])
        grid = np.meshgrid(np.linspace(*zone.rt1_min, 9), np.linspace(*heights_s, 9), indexing="ij")
        moved = np.column_stack(self.placement.move(*np.reshape(grid, (2, -1)))).reshape(9, 9, 2)
        left, right = moved[[0, -1], :, 0].mean(axis=1).round(4).tolist()
        low, high = moved[:, [0, -1], 1].mean(axis=0).round(4).tolist()
        # A zone that reaches an end of the run must go on reaching it.
        first, last = self.analysis.chrom.rt1_min[[1, -2]]
        left = min(left, zone.rt1_min[0]) if zone.rt1_min[0] <= first else left
        right = max(right, zone.rt1_min[1]) if zone.rt1_min[1] >= last else right
        return Zone((left, right), zone.rt2_s and (low, high))


def with_zones(method: Method, zones: Iterable[Zone]) -> Method:
    """Return a method with more exclusion zones."""
    exclude = tuple(dict.fromkeys([*method.fold.exclude, *map(str, zones)]))
    return replace(method, fold=replace(method.fold, exclude=exclude))
