"""Tables, spectra, figures and reports from an analysis."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from napari_gcxgc import __version__
from napari_gcxgc.figures.marks import captioned
from napari_gcxgc.figures.report import Report, Section, settings_sections
from napari_gcxgc.identify.overlay import compare
from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.io.atomic import all_or_nothing
from napari_gcxgc.io.outputs import require_not_input
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.io.stored.method_file import write_method
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.errors import GcxgcError, GcxgcWarning
from napari_gcxgc.model.peaks import measures_last
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.figure import FigureSettings
from napari_gcxgc.model.settings.resolution import DOUBTFUL_BELOW_V
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.cut_compounds import unlisted_compounds
from napari_gcxgc.workflow.report_sections import amount_sections, region_place, spectra_sections

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from napari_gcxgc.resolution.neighbours import Resolution

KIND_OF_SUFFIX = {
    ".csv": "peaks",
    ".xlsx": "workbook",
    ".msp": "spectra",
    ".png": "figure",
    ".svg": "figure",
    ".pdf": "figure",
    ".html": "report",
    ".toml": "method",
}
_RUN_SECTIONS = ("read", "fold", "baseline", "peaks", "resolution", "mcr", "library")
_CAPTIONS = {
    "Peaks": "Volumes are in signal × seconds, above the baseline, and SD is their standard "
    "deviation. Flags are reasons to look twice at a volume. V is the valley-to-peak ratio "
    "to a neighbour: 1 is separation down to the baseline, and 0 is no valley. The column "
    f"doubtful marks a worst V under {DOUBTFUL_BELOW_V}, and the flag overlapped those volumes "
    "that a neighbour really puts in doubt. The product of a peak's V counts "
    "resolved neighbours as 1 (resolved_above in the settings).",
    "Pairs": "Neighbouring peaks by their numbers, the least resolved first.",
    "Comparison": "The imported peak table, each row with the peak that lies nearest.",
    "Without a peak": "These edits and names are in the project but found no peak.",
}


def kind_of(path: str | Path) -> str:
    """Return what a file of this name holds."""
    if (suffix := Path(path).suffix.lower()) not in KIND_OF_SUFFIX:
        raise GcxgcError(f"{Path(path).name}: must end in one of {' '.join(KIND_OF_SUFFIX)}.")
    return KIND_OF_SUFFIX[suffix]


def export(
    analysis: Analysis,
    path: str | Path,
    kind: str | None = None,
    *,
    figure: FigureSettings | None = None,
    progress: Progress = no_progress,
) -> None:
    """Write a table, the spectra, the map, the report or the method of an analysis.

    Parameters
    ----------
    analysis : Analysis
        From `analyse` or `open_project`.
    path : str or Path
        The file. Its suffix says what it holds: .csv the peaks, .xlsx all tables, .msp the
        spectra, .png, .svg or .pdf the map, .html the report and .toml the method.
    kind : str, optional
        Overrides the suffix: one of the tables "peaks", "pairs", "groups", "classes", "targets"
        and "comparison" (each .csv or .xlsx), or "workbook", "spectra", "figure", "chart" (the
        bars of the classes), "report" or "method".
    figure : FigureSettings, optional
        What the map shows, also in the report. By default the whole run with its peaks.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    None
        The file is written whole or not at all.

    Examples
    --------
    >>> work = gc.analyse(gc.sample_path())
    >>> gc.export(work, "map.svg", figure=gc.FigureSettings(rt1_min=(12, 16), ions="57"))
    """
    export_all(analysis, {Path(path): kind or kind_of(path)}, figure=figure, progress=progress)


def export_all(
    analysis: Analysis,
    kinds: Mapping[Path, str],
    *,
    figure: FigureSettings | None = None,
    progress: Progress = no_progress,
) -> None:
    """Write several files, or none if one fails."""
    sources = (analysis.chrom.run.path, *analysis.project.libraries)
    require_not_input(sources, kinds, "the run or a library")
    results = Results(analysis, figure)
    with all_or_nothing():
        for number, (path, kind) in enumerate(kinds.items()):
            results.progress = part_of(progress, number / len(kinds), (number + 1) / len(kinds))
            results.progress(0.0, f"Writing {path.name}")
            results.write(path, kind)
    if analysis.detected is not None and (lost := len(analysis.curated.lost)):
        message = f"{lost} of the edits and names found no peak; the report lists them."
        warnings.warn(message, GcxgcWarning, stacklevel=2)


class Results:
    """What can be exported from an analysis, each computed once."""

    def __init__(self, analysis: Analysis, figure: FigureSettings | None = None) -> None:
        self.analysis = analysis
        self.figure = figure or FigureSettings()
        self.progress: Progress = no_progress

    @cached_property
    def resolution(self) -> "Resolution":
        # Imported here so that a figure does not wait for numba.
        from napari_gcxgc.resolution.neighbours import resolution

        chrom, settings = self.analysis.chrom, self.analysis.project.method.resolution
        return resolution(chrom, self.analysis.curated.peaks, settings, progress=self.progress)

    def table(self, kind: str) -> pd.DataFrame:
        """Return the table of peaks, pairs or groups, or the comparison with an imported one."""
        curated, project = self.analysis.curated, self.analysis.project
        match kind:
            case "peaks":
                table = self.analysis.to_frame()
                return measures_last(table.merge(self.resolution.per_peak, on="id"))
            case "pairs":
                return self.resolution.pairs
            case "groups" if project.groups:
                return curated.groups
            case "classes" if project.groups:
                return self.analysis.class_table()
            case "targets":
                return self.analysis.target_table()
            case "comparison" if project.overlay:
                return compare(curated.peaks, project.overlay)
            case "groups" | "classes":
                raise GcxgcError("No groups have been drawn, so there is no table of groups.")
            case "comparison":
                raise GcxgcError("No peak table has been imported, so there is no comparison.")
        raise GcxgcError(f"{kind!r} is nothing that can be exported.")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables on the peaks, by title."""
        project, lost = self.analysis.project, self.analysis.curated.lost
        kinds = ("peaks", "pairs", "comparison") if project.overlay else ("peaks", "pairs")
        found = {kind.capitalize(): self.table(kind) for kind in kinds}
        if project.ladder.indices:
            ladder = project.ladder
            found["Ladder"] = pd.DataFrame({"ri": ladder.indices, "rt1_min": ladder.rt1_min})
        if lost:
            rt1_min, rt2_s = self.analysis.chrom.retention_times([item.time_s for item in lost])
            words = pd.DataFrame(map(vars, lost))[["kind", "what", "cause"]]
            found["Without a peak"] = words.assign(rt1_min=rt1_min, rt2_s=rt2_s)
        return found

    def facts(self) -> dict[str, str]:
        """Return what identifies the run and the software."""
        chrom, project = self.analysis.chrom, self.analysis.project
        peaks = self.analysis.curated.peaks
        is_known = peaks.trace.floor is not None
        share = f"{100 * peaks.parts.share_in_peaks:.1f} %" if is_known else "not measured"
        return {
            "Run": chrom.run.name,
            "Software": f"napari-gcxgc {__version__}",
            "Period": f"{chrom.period_s:.10g} s",
            "Phase": f"{chrom.phase_s:.10g} s",
            f"{peaks.noun.capitalize()}s": str(len(peaks)),
            "Signal above the floor in peaks": share,
            "Exclusion zones": "; ".join(map(str, chrom.exclusions)) or "none",
            "Edits": str(len(project.edits)),
            "Deconvolved regions": str(sum(kept.accepted for kept in project.regions)),
            "Libraries": ", ".join(Path(path).name for path in project.libraries) or "none",
        }

    def spectra(self) -> list[Spectrum]:
        """Return the spectrum of each peak, with its name and times."""
        chrom, curated = self.analysis.chrom, self.analysis.curated
        if chrom.run.channel_unit != "m/z":
            raise GcxgcError(f"{chrom.run.name}: has no mass spectra to write as MSP.")
        measured = peak_spectra(chrom, curated.peaks, progress=self.progress)
        spectra = []
        for spectrum, row in zip(measured, curated.table.to_dict("records"), strict=True):
            place = f"{row['rt1_min']:.3f} min, {row['rt2_s']:.3f} s"
            about = f"Peak {row['id']} of {chrom.run.name} at {place}"
            ri = math.nan if row.get("ri_extrapolated") else row.get("ri", math.nan)
            scale = f"ri_scale={row['ri_scale']}" if "ri_scale" in row else ""
            fields = {
                "CAS#": row["cas"],
                "RI": "" if math.isnan(ri) else f"{ri:.1f}",
                "RetentionTime": f"{row['rt1_min']:.4f}",
                "RT2": f"{row['rt2_s']:.3f}",
                "Comments": "; ".join(filter(None, (about, scale, row["class"], row["comment"]))),
            }
            name = row["name"] or f"Peak {row['id']} at {place}"
            spectra.append(Spectrum(spectrum.mz, spectrum.intensity, name, fields))
        return spectra

    def write(self, path: Path, kind: str) -> None:
        writers: dict[str, Callable[[Path], None]] = {
            "workbook": lambda path: self.report().write_workbook(path),
            "spectra": lambda path: write_msp(self.spectra(), path),
            "figure": self._write_figure,
            "chart": self._write_chart,
            "report": lambda path: self.report().write_page(path),
            "method": lambda path: write_method(self.analysis.project.method, path),
        }
        if kind in writers:
            writers[kind](path)
        else:
            write_table(self.table(kind), path)

    def _map(self) -> "Figure":
        # Imported here so that a table does not wait for matplotlib.
        from napari_gcxgc.figures.map import map_figure

        analysis = self.analysis
        groups = captioned(analysis.project.groups)
        if analysis.detected is None:
            return map_figure(analysis.chrom, None, groups, None, self.figure)
        curated = analysis.curated
        return map_figure(analysis.chrom, curated.table, groups, curated.peaks, self.figure)

    def _write_figure(self, path: Path) -> None:
        from napari_gcxgc.figures.saving import save_figure

        save_figure(self._map(), path, self.figure.dpi)

    def _write_chart(self, path: Path) -> None:
        from napari_gcxgc.figures.classes import class_figure
        from napari_gcxgc.figures.saving import save_figure

        save_figure(class_figure({self.analysis.chrom.run.name: self.table("groups")}), path)

    def report(self) -> Report:
        """Return the workbook and the page."""
        chrom, project = self.analysis.chrom, self.analysis.project
        accepted = [kept.result for kept in project.regions if kept.accepted and kept.result]
        notes = [*chrom.run.notes, *self.analysis.curated.detected.notes]
        for result in accepted:
            place = region_place(result, chrom.phase_s)
            where = f"In the deconvolved region at {place}, by its own numbering"
            notes += [f"{where}: {text}" for text in result.warnings]
            if names := unlisted_compounds(self.analysis.curated.peaks, result):
                notes.append(f"{where}: The peak table does not list {names}.")
        own = {n: Section(n, table, _CAPTIONS.get(n, "")) for n, table in self.tables().items()}
        peaks, pairs, facts = own.pop("Peaks"), own.pop("Pairs"), self.facts()
        sections = [
            Section("", figures=lambda: [self._map()]),
            # A workbook opens at the peaks, and a page keeps its longest table for the end.
            replace(peaks, only="workbook"),
            *amount_sections(self.analysis),
            replace(peaks, only="page"),
            replace(pairs, only="workbook"),
            *own.values(),
            *spectra_sections(self.analysis),
            replace(pairs, only="page"),
            Section("Run", pd.DataFrame(facts.items(), columns=["name", "value"]), only="workbook"),
            *settings_sections(project.method, _RUN_SECTIONS, "setting"),
        ]
        return Report(chrom.run.name, facts, notes, sections)
