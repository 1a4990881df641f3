"""A template in a study: its tables in the study's folder, and its names on the features."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from napari_gcxgc.model.chromatogram import times_at
from napari_gcxgc.model.group import UNGROUPED
from napari_gcxgc.model.stored import StoredTable
from napari_gcxgc.model.template import Template
from napari_gcxgc.quantify.groups import class_tables
from napari_gcxgc.study.batch.applying import TemplateRows, stacked
from napari_gcxgc.study.batch.naming import notes_by_run
from napari_gcxgc.study.result import Study

TEMPLATE_FILES = ("groups.csv", "classes.csv", "targets.csv", "target_calibration.csv")


def with_template(study: Study, template: Template, runs: Mapping[str, TemplateRows]) -> Study:
    """Return the study with what a template gave for each run. `with_design` calibrates it."""
    groups = stacked({name: rows.groups for name, rows in runs.items()})
    targets = stacked({name: rows.targets for name, rows in runs.items()})
    tables = {"groups": groups, "classes": class_tables(groups), "targets": targets}
    attached = {name: StoredTable.of(table) for name, table in tables.items() if len(table)}
    return replace(
        study,
        template=template,
        attached=attached,
        measured_targets=attached.get("targets"),
        template_notes=tuple(notes_by_run({name: rows.notes for name, rows in runs.items()})),
        naming=replace(study.naming, from_template=_feature_names(study, targets)),
    )


def without_template(study: Study) -> Study:
    """Return the study without a template's tables and names."""
    study = replace(study, naming=replace(study.naming, from_template={}))
    return replace(study, template=None, attached={}, measured_targets=None, template_notes=())


def had_template(study: Study, template: Template) -> bool:
    """Tell whether a template was applied to a study. Format 2 kept only its names to go by."""
    if study.template is not None:
        return replace(template, name=study.template.name) == study.template
    groups, targets = (study.attached.get(stem) for stem in ("groups", "targets"))
    then = (
        set(groups.texts["group"] if groups else ()),
        set(targets.texts["name"] if targets else ()),
    )
    now = {group.name for group in template.groups}, {peak.name for peak in template.peaks}
    return bool(study.attached) and (then[0] - {UNGROUPED}, then[1]) == now


def _feature_names(study: Study, targets: pd.DataFrame) -> dict[int, str]:
    """Give each name to the feature at which most runs found its peak."""
    votes: Counter[tuple[int, str]] = Counter()
    for peak in targets.dropna(subset="peak_id").itertuples() if len(study.table) else ():
        time_s = times_at(peak.rt1_min, peak.rt2_s, study.period_s, study.phase_s)
        along_s, turn_s = map(float, study.run(peak.run).warp.backward(time_s, time_s))
        distances = study.table.distances(along_s, turn_s, study.tolerance, study.period_s)
        if distances.min() <= 1:
            votes[int(distances.argmin()) + 1, peak.name] += 1
    names: dict[int, str] = {}
    for (feature_id, name), _ in votes.most_common():
        if feature_id not in names and name not in names.values():
            names[feature_id] = name
    return names
