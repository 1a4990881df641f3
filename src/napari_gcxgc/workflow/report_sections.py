"""The sections that groups, targets, names and deconvolved regions add to a run's report."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from napari_gcxgc.figures.report import Section
from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.quantify.groups import class_measure, group_notes
from napari_gcxgc.quantify.targets import target_notes
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.targets import has_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SPECTRA = 60
"""Of named peaks, and again of deconvolved compounds: a report of thousands would not open."""

_LEADING = ["group", "signal_percent", "signal_volume", "mass_percent", "flags", "overlap_percent"]
_GROUPS = (
    "Signal is all that lies above the floor inside a group's shapes, in peaks or not, without "
    "the exclusion zones. Overlap is the part that another group holds too. The columns n peaks, "
    "volume and share count only the detected peaks whose apex lies inside."
)
_CLASSES = {
    "mass_percent": "Mass percent by carbon number and class: 100 × f × A / Σ f × A, with the "
    "signal A and the response factor f. Factors from formulas hold for an FID, not for an MS.",
    "signal_percent": "Percent of the signal by carbon number and class, without response factors.",
}
_TARGETS = (
    "The response is the volume of the quantifier ion, or else of the peak, divided by that of "
    "the internal standard if there is one. A value is kept when its ion ratios fail."
)
_SPECTRA = (
    "The background-subtracted or deconvolved spectrum of each named peak, or of the "
    f"{MOST_SPECTRA} largest if there are more."
)
_REGIONS = (
    "The measured signal of each accepted region, one modulation after the other, with its "
    f"compounds. The spectra of the first {MOST_SPECTRA} compounds are shown. Compounds are "
    "numbered within their region."
)


def amount_sections(analysis: Analysis) -> Iterator[Section]:
    """Yield the classes, groups and targets, where the project has them."""
    project, groups = analysis.project, analysis.group_table()
    if any(group.compound_class or group.carbon_number for group in project.groups):
        caption = _CLASSES[class_measure(groups)]
        yield Section("Classes", analysis.class_table(), caption, partial(_class_bars, analysis))
    if project.groups:
        about = [_GROUPS, *group_notes(groups, project, analysis.chrom)]
        if project.blank and project.blank.ions == project.method.peaks.ions:
            about.append(f"The blank {project.blank.name} is subtracted from the signal.")
        # Files keep the order of columns that scripts know.
        yield Section("Groups", groups, only="workbook")
        shown = groups[[*_LEADING, *groups.columns.drop(_LEADING)]]
        yield Section("Groups", shown, " ".join(about), only="page")
    if has_targets(project):
        targets = analysis.target_table()
        yield Section("Targets", targets, " ".join([_TARGETS, *target_notes(targets)]))


def spectra_sections(analysis: Analysis) -> Iterator[Section]:
    """Yield the spectra of named peaks, and the deconvolved regions."""
    if analysis.chrom.run.source is not None and (analysis.curated.table["name"] != "").any():
        yield Section("Spectra", None, _SPECTRA, partial(_named_spectra, analysis))
    accepted = [kept for kept in analysis.project.regions if kept.accepted]
    regions = [kept.result for kept in accepted if kept.result and not kept.result.is_whole_run]
    if regions:
        yield Section("Deconvolved regions", None, _REGIONS, partial(_regions, analysis, regions))


def region_place(result: Deconvolution, phase_s: float) -> str:
    """Return where a region lies, in words."""
    rt1_min, rt2_s = zip(*result.region.at_phase(phase_s).vertices, strict=True)
    return f"{min(rt1_min):.2f} to {max(rt1_min):.2f} min, {min(rt2_s):.2f} to {max(rt2_s):.2f} s"


def _class_bars(analysis: Analysis) -> Iterator["Figure"]:
    from napari_gcxgc.figures.classes import class_figure

    if any(group.carbon_number for group in analysis.project.groups):
        yield class_figure({analysis.chrom.run.name: analysis.curated.groups})


def _named_spectra(analysis: Analysis) -> Iterator["Figure"]:
    from napari_gcxgc.figures.plots import spectrum_figure

    chrom, table = analysis.chrom, analysis.curated.table
    named = table[table["name"] != ""].nlargest(MOST_SPECTRA, "volume").sort_values("rt1_min")
    spectra = peak_spectra(chrom, analysis.curated.peaks, named["id"])
    for spectrum, row in zip(spectra, named.to_dict("records"), strict=True):
        figure = spectrum_figure(spectrum, unit=chrom.run.channel_unit)
        place = f"{row['rt1_min']:.2f} min, {row['rt2_s']:.2f} s"
        figure.set_label(f"{row['name']} (peak {row['id']}, {place})")
        yield figure


def _regions(analysis: Analysis, results: list[Deconvolution]) -> Iterator["Figure"]:
    from napari_gcxgc.figures.plots import Series, plot_figure, spectrum_figure

    chrom, room = analysis.chrom, MOST_SPECTRA
    for result in results:
        scans = np.arange(result.signal.size, dtype=np.float64)
        series = [Series(scans, result.signal, colour="0.7", name="measured")]
        for number, compound in enumerate(result.compounds, 1):
            at = result.times_s.searchsorted(compound.times_s).astype(np.float64)
            series.append(Series(at, compound.profile, "line", f"C{number - 1}", str(number)))
        figure = plot_figure(series, "Scan", "Signal", size_cm=(28.0, 5.5))
        figure.set_label(f"Region at {region_place(result, chrom.phase_s)}")
        yield figure
        for spectrum in result.at_phase(chrom.phase_s).spectra[: max(room, 0)]:
            figure = spectrum_figure(spectrum, unit=chrom.run.channel_unit)
            figure.set_label(spectrum.name)
            yield figure
        room -= result.n_components
