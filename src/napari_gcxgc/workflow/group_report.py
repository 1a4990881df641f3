"""The sections that groups and targets add to a workbook or a report."""

from typing import TYPE_CHECKING

import pandas as pd

from napari_gcxgc.quantify.groups import class_measure, group_notes
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.targets import has_targets, target_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEADING = ["group", "signal_percent", "signal_volume", "mass_percent", "overlap_percent"]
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


def tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Return the tables of classes, groups and targets, where the project has them."""
    project, found = analysis.project, {}
    if any(group.compound_class or group.carbon_number for group in project.groups):
        found["Classes"] = analysis.class_table()
    if project.groups:
        found["Groups"] = analysis.group_table()
    if has_targets(project):
        found["Targets"] = analysis.target_table()
    return found


def with_signal_first(groups: pd.DataFrame) -> pd.DataFrame:
    """Return a group table in the order of a report. Files keep the order that scripts know."""
    return groups[[*_LEADING, *groups.columns.drop(_LEADING)]]


def figures(analysis: Analysis) -> dict[str, list["Figure"]]:
    """Return the bar chart of the classes, if there are any."""
    from napari_gcxgc.figures.classes import class_figure

    if not any(group.carbon_number for group in analysis.project.groups):
        return {}
    return {"Classes": [class_figure({analysis.chrom.run.name: analysis.curated.groups})]}


def captions(analysis: Analysis) -> dict[str, str]:
    """Return the text above each section, with what the reader must know."""
    groups, project = analysis.curated.groups, analysis.project
    about = [_GROUPS, *group_notes(groups, project, analysis.chrom)]
    if project.blank and project.blank.ions == project.method.peaks.ions:
        about.append(f"The blank {project.blank.name} is subtracted from the signal.")
    faults = target_notes(analysis.target_table()) if has_targets(project) else []
    return {
        "Groups": " ".join(about),
        "Classes": _CLASSES[class_measure(groups)],
        "Targets": " ".join([_TARGETS, *faults]),
    }
