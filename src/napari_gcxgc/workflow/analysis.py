"""One run with its peaks and corrections, as Python programs hold it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import pandas as pd

from napari_gcxgc.figures.footprints import footprints
from napari_gcxgc.identify.rules import halogen_column, has_mass_spectra
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.target import Target
from napari_gcxgc.quantify.groups import class_table
from napari_gcxgc.quantify.suggesting import suggest_target
from napari_gcxgc.workflow import corrections, targets
from napari_gcxgc.workflow.curation import CuratedPeaks, curate
from napari_gcxgc.workflow.pipeline import find_peaks, open_run


@dataclass(frozen=True, eq=False)
class Analysis:
    """A folded run, its detected peaks and your work on them, as `analyse` gives it.

    An analysis never changes. Each correction returns a new one.

    Attributes
    ----------
    chrom : Chromatogram
        The folded run.
    detected : Peaks or None
        The peaks as they were detected, before any correction.
    project : Project
        The `method`, and the corrections, names, groups and deconvolved regions.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path())
    >>> top = work.to_frame().nlargest(1, "volume").iloc[0]
    >>> top.origin
    'detected'
    """

    chrom: Chromatogram
    detected: Peaks | None
    project: Project

    @cached_property
    def curated(self) -> CuratedPeaks:
        """The peaks after the project's edits, with their table and groups."""
        if self.detected is None:
            raise GcxgcError(f"{self.chrom.run.name}: no peaks have been detected yet.")
        return curate(self.chrom, self.detected, self.project)

    def with_project(self, project: Project) -> "Analysis":
        """Return the analysis with other edits or names. The method must be the same."""
        old, new = self.project.method, project.method
        sections = ("read", "fold", "baseline", "peaks", "compound_settings")
        if any(getattr(old, section) != getattr(new, section) for section in sections):
            raise GcxgcError("With another method, the run must be folded and detected again.")
        return replace(self, project=project)

    def merge(self, ids: Iterable[int]) -> "Analysis":
        """Make one peak of several, under the id of the tallest.

        Parameters
        ----------
        ids : iterable of int
            Two or more peaks.

        Returns
        -------
        Analysis
            A new analysis, in which the peak has the sum of their volumes.

        Examples
        --------
        >>> len(work.merge([1, 2]).to_frame()) - len(work.to_frame())
        -1
        """
        return self.with_project(corrections.merge(self.curated, ids))

    def split(
        self, peak_id: int, rt1_min: float, rt2_s: float, dimension: Literal[1, 2]
    ) -> "Analysis":
        """Split a peak in two at a point, along one of the axes.

        Parameters
        ----------
        peak_id : int
            The peak.
        rt1_min, rt2_s : float
            The point, in minutes and seconds.
        dimension : {1, 2}
            1 splits after the point's modulation, and 2 at its second-dimension time.

        Returns
        -------
        Analysis
            A new analysis, in which the two parts add up to the peak's volume.

        Examples
        --------
        >>> int((work.split(top.id, top.rt1_min, top.rt2_s, 2).to_frame().origin == "split").sum())
        2
        """
        at_s = self.chrom.time_at(rt1_min, rt2_s)
        return self.with_project(corrections.split(self.curated, peak_id, at_s, dimension))

    def cut(self, peak_id: int, start: tuple[float, float], end: tuple[float, float]) -> "Analysis":
        """Split a peak in two along a straight line.

        Parameters
        ----------
        peak_id : int
            The peak.
        start, end : tuple of two floats
            Two points of the line, each in minutes and seconds.

        Returns
        -------
        Analysis
            A new analysis, in which the two parts add up to the peak's volume.

        Examples
        --------
        >>> start, end = (top.rt1_min - 0.1, top.rt2_s), (top.rt1_min + 0.1, top.rt2_s + 0.01)
        >>> len(work.cut(top.id, start, end).to_frame()) - len(work.to_frame())
        1
        """
        line = corrections.line_between([start, end], self.chrom.phase_s)
        return self.with_project(corrections.cut_along(self.curated, peak_id, line))

    def draw(self, region: Region) -> "Analysis":
        """Make one peak of all the signal above the baseline in a region.

        Parameters
        ----------
        region : Region
            The outline. Peaks that held some of this signal give it up.

        Returns
        -------
        Analysis
            A new analysis with the drawn peak.

        Examples
        --------
        >>> "drawn" in set(work.draw(gc.Region.ellipse((11.5, 12), (2.35, 2.68))).to_frame().origin)
        True
        """
        return self.with_project(corrections.draw(self.curated, region))

    def outline(self, peak_id: int) -> Region:
        """Return a peak's outline. Drawing it gives its volume back, with any compounds inside.

        Parameters
        ----------
        peak_id : int
            The peak.

        Returns
        -------
        Region
            A polygon, in minutes and seconds.

        Examples
        --------
        >>> work.outline(top.id).kind
        'polygon'
        """
        return footprints(self.curated.peaks).region(peak_id)

    def add(self, rt1_min: float, rt2_s: float) -> "Analysis":
        """Add a peak that was missed or deleted.

        Parameters
        ----------
        rt1_min, rt2_s : float
            A point near its apex, in minutes and seconds.

        Returns
        -------
        Analysis
            A new analysis with that peak.

        Examples
        --------
        >>> len(work.delete([top.id]).add(top.rt1_min, top.rt2_s).to_frame()) - len(work.to_frame())
        0
        """
        return self.with_project(corrections.add(self.curated, self.chrom.time_at(rt1_min, rt2_s)))

    def delete(self, ids: Iterable[int]) -> "Analysis":
        """Remove peaks. Their signal then counts as unresolved.

        Parameters
        ----------
        ids : iterable of int
            The peaks.

        Returns
        -------
        Analysis
            A new analysis without them.

        Examples
        --------
        >>> int(work.delete([1, 2]).to_frame().id.min())
        3
        """
        return self.with_project(corrections.delete(self.curated, ids))

    def annotate(self, changes: Mapping[int, Mapping[str, str | Target | None]]) -> "Analysis":
        """Name peaks, or make targets of them.

        Parameters
        ----------
        changes : mapping of int to mapping
            By peak id, any of the texts `name`, `compound_class`, `cas` and `comment`, and
            `target`, which is a `Target` or None.

        Returns
        -------
        Analysis
            A new analysis with these changes.

        Examples
        --------
        >>> work.annotate({1: {"name": "toluene"}}).to_frame()["name"][0]
        'toluene'
        """
        return self.with_project(corrections.annotate(self.curated, changes))

    def to_frame(self) -> pd.DataFrame:
        """Return the peak table, after all corrections.

        Returns
        -------
        DataFrame
            A row for each peak, with the columns of peaks.csv, its names and its `origin`.
            With mass spectra, the last column is `halogens`.

        Examples
        --------
        >>> list(work.to_frame())[:5]
        ['id', 'rt1_min', 'rt2_s', 'height', 'volume']
        """
        table = self.curated.table.copy()
        return table.assign(halogens=self._halogens) if has_mass_spectra(self.chrom.run) else table

    @cached_property
    def _halogens(self) -> list[str]:
        return halogen_column(self.chrom, self.curated.peaks)

    def group_table(self) -> pd.DataFrame:
        """Return the sums of the groups that were drawn, or that a template brought.

        Returns
        -------
        DataFrame
            A row for each group, and a last one for what lies in no group. Volumes are in
            signal × seconds.

        Examples
        --------
        >>> early = gc.Group("early", gc.Region.rectangle((6, 10), (0.7, 1.5)), "alkanes", 9, 1.0)
        >>> grouped = gc.apply_template(work, gc.Template(4.0, (early,)))
        >>> len(grouped.group_table())
        2
        """
        return self.curated.groups.copy()

    def class_table(self) -> pd.DataFrame:
        """Return the mass percent by class and carbon number.

        Returns
        -------
        DataFrame
            A row for each carbon number and a column for each class, with the totals of both.
            If no group has a response factor, it holds signal percent.

        Examples
        --------
        >>> early = gc.Group("early", gc.Region.rectangle((6, 10), (0.7, 1.5)), "alkanes", 9, 1.0)
        >>> gc.apply_template(work, gc.Template(4.0, (early,))).class_table()["alkanes"].tolist()
        [100.0, 100.0]
        """
        return class_table(self.curated.groups)

    def target_table(self) -> pd.DataFrame:
        """Return the targets' results.

        Returns
        -------
        DataFrame
            A row for each named peak, found or not, with the volume of its quantifier ion in
            signal × seconds and the ratios of its qualifiers.

        Examples
        --------
        >>> work.annotate({1: {"name": "first"}}).target_table().status.tolist()
        ['found']
        """
        return targets.target_table(self.chrom, self.curated)

    def suggest_target(self, peak_id: int) -> Target:
        """Suggest the ions by which to quantify and confirm a peak.

        Parameters
        ----------
        peak_id : int
            The peak.

        Returns
        -------
        Target
            Its most selective ions, to be set with `annotate` as its `target`.

        Examples
        --------
        >>> len(work.suggest_target(top.id).qualifiers)
        2
        """
        return suggest_target(self.chrom, self.curated.peaks, peak_id)


def analyse(
    path: str | Path, method: Method | None = None, *, progress: Progress = no_progress
) -> Analysis:
    """Read, fold and detect a run, ready to be corrected, saved and exported.

    Parameters
    ----------
    path : str or Path
        The run's file or folder.
    method : Method, optional
        The settings. By default all are automatic. With `peaks=PeakSettings(compounds=True)`,
        the table is made of the run's compounds.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Analysis
        `to_frame()` is its peak table and `chrom` its folded run. `draw`, `cut`, `split`,
        `merge`, `add`, `delete` and `annotate` each return a new analysis with that correction.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path())
    >>> len(work.to_frame()) - len(work.merge([1, 2]).to_frame())
    1
    """
    method = method or Method()
    chrom = open_run(path, method, part_of(progress, 0.0, 0.4))
    return Analysis(chrom, find_peaks(chrom, method, part_of(progress, 0.4, 1.0)), Project(method))
