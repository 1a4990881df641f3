"""Concentrations of targets, through the calibration that studies use."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.template import Template
from napari_gcxgc.quantify.calibration import (
    Weighting,
    calibrate,
    check_standards,
    has_standards,
)
from napari_gcxgc.study.groups.results import GroupResults


def check_design(design: Design, template: Template) -> Design | None:
    """Return the design with one concentration column for each peak that it calibrates.

    `concentration X` belongs to the peak named X. A plain `concentration` belongs to every other
    named peak but the internal standards. Without standards or names there is no design.
    """
    if not has_standards(design) or not template.peaks:
        return None
    check_standards(design)
    names = [peak.name for peak in template.peaks]
    standards = {peak.target.internal_standard for peak in template.peaks if peak.target}
    titled = {str(analyte).casefold(): analyte for analyte in design.concentrations}
    columns = {
        name: titled.get(name.casefold(), "")
        for name in names
        if names.count(name) == 1
        and (name.casefold() in titled or ("" in titled and name not in standards))
    }
    if unused := [title for title in titled.values() if title not in columns.values()]:
        message = f"{design.name}: no peak of {template.name} is named {listed(unused)}."
        design = replace(design, notes=(*design.notes, warned(message)))
    if not columns:
        return None
    concentrations = design.concentrations[list(columns.values())].set_axis(list(columns), axis=1)
    units = {f"concentration {n}": design.concentration_unit(title) for n, title in columns.items()}
    # A standard may hold only compounds that the template does not name.
    has_some = concentrations.notna().any(axis=1) | (design.roles != "standard")
    own = replace(design, concentrations=concentrations, units=units)
    return own.only(list(has_some.index[has_some]))


def with_concentrations(
    results: GroupResults, design: Design, weighting: Weighting = "none"
) -> GroupResults:
    """Return results whose targets have concentrations. `design` is from `check_design`."""
    targets = results.targets
    wanted = targets[targets["name"].isin(list(design.concentrations))]
    responses = wanted.pivot(index="name", columns="run", values="response")
    design = design.only([run for run in design.runs if run not in results.failures])
    names = {name: name for name in responses.index}
    try:
        calibration = calibrate(responses, design, names=names, weighting=weighting)
    except GcxgcError as error:
        # Too many standards failed. The other results are still worth having.
        note = warned(f"There are no concentrations: {error}")
        return replace(results, notes=(*results.notes, note))
    lines, read = (
        table[table["id"] == table["analyte"]]
        .drop(columns="analyte")
        .rename(columns={"id": "name"})
        for table in (calibration.lines, calibration.concentrations)
    )
    read = read.merge(lines[["name", "unit", "lod", "loq", "note"]], on="name")
    found = read["concentration"]
    read["range"] = np.select(
        [found < read["lod"], found < read["loq"], read["extrapolated"]],
        ["below LOD", "below LOQ", "outside the standards"],
        "",
    )
    added = ["concentration", "unit", "standard_error", "lod", "loq", "range", "nominal"]
    read = read.rename(columns={"note": "calibration_note"})
    targets = targets.merge(
        read[["run", "name", *added, "calibration_note"]], "left", ["run", "name"]
    )
    notes = (*results.notes, *design.notes)
    return replace(results, targets=targets, calibration=lines.reset_index(drop=True), notes=notes)
