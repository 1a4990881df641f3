"""A feature table arranged by the design: which runs take part, and as what."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.io.tables.features import features_path, read_features, volumes_of
from napari_gcxgc.io.tables.sheets import read_sheet, text_of
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.design import NOT_SAMPLES, Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.settings.screening import ScreenSettings
from napari_gcxgc.study.features.limits import with_upper_limits
from napari_gcxgc.study.screening.statistics import mean_of_present


@dataclass(frozen=True, eq=False)
class Course:
    """One subject or dose over time. Runs at the same time are averaged."""

    label: str
    times: Floats
    profiles: Floats


@dataclass(frozen=True, eq=False)
class StudyValues:
    """`values` is features × the runs of `design`, NaN where there is no value."""

    values: Floats
    design: Design
    n_missing: Floats
    notes: tuple[str, ...] = ()

    def courses(self, columns: Sequence[str], fewest_times: int) -> list[Course]:
        """Split the runs by those of the design's columns that exist, and order them in time."""
        table = self.design.table
        used = [column for column in columns if column in table and table[column].ne("").any()]
        keys = [tuple(row) for row in table[used].to_numpy()]
        run_times = table["time"].to_numpy(dtype=np.float64)
        courses, short = [], []
        for key in dict.fromkeys(keys):
            inside = np.array([other == key for other in keys])
            label = ", ".join(f"{c} {value}" for c, value in zip(used, key, strict=True) if value)
            times = np.unique(run_times[inside])
            if times.size < fewest_times:
                short.append(f"{label or 'the study'} has {times.size}")
                continue
            means = [mean_of_present(self.values[:, inside & (run_times == t)]) for t in times]
            courses.append(Course(label, times, np.stack(means, axis=1)))
        if short:
            more = f" and {len(short) - 4} more" if len(short) > 4 else ""
            raise GcxgcError(
                f"{self.design.name}: too few time points: {'; '.join(short[:4])}{more}, "
                f"where {fewest_times} are needed."
            )
        return courses


def arrange(
    features: pd.DataFrame, design: Design, needed: Sequence[str], settings: ScreenSettings
) -> StudyValues:
    """Match the runs, check that each has the needed entries, and treat empty cells."""
    volumes = volumes_of(features)
    design = with_entries(_samples(design.matched(volumes.columns)), needed)
    volumes = volumes[design.runs].replace([np.inf, -np.inf], np.nan)
    if empty := list(volumes.columns[volumes.isna().all()]):
        problem = f"The feature table has no value at all for the run {listed(empty)}"
        if len(empty) == len(design.runs):
            raise GcxgcError(f"{problem}.")
        design = design.only([run for run in design.runs if run not in empty])
        design = replace(design, notes=(*design.notes, warned(f"{problem}, which is left out.")))
    values = volumes[design.runs].to_numpy(dtype=np.float64, copy=True)
    missing, notes = np.isnan(values), design.notes
    if settings.missing == "zero":
        values[missing] = 0.0
    elif missing.any():
        message = (
            f"{missing.sum()} empty cells in {missing.any(axis=1).sum()} features are left out, "
            "not taken as zero. If they mean that the compound is absent, set missing to zero."
        )
        notes += (warned(message),)
    if settings.logarithm:
        # Zero has no logarithm; half the feature's least value is the usual stand-in.
        least = np.where(values > 0, values, np.inf).min(axis=1, keepdims=True)
        values = np.log10(np.maximum(values, np.where(np.isfinite(least), least / 2, 1.0)))
    return StudyValues(values, design, missing.sum(axis=1), notes)


def _samples(design: Design) -> Design:
    """Leave out the blanks, QCs and standards, unless the runs are all of one such kind."""
    roles, notes = design.implied_roles, []
    is_sample = ~roles.isin(NOT_SAMPLES)
    if not is_sample.any():
        if roles.nunique() > 1:
            raise GcxgcError(f"{design.name}: lists no samples, only blanks, QCs and standards.")
        is_sample[:] = True
        notes.append(f"{design.name}: has no samples, so its {roles.iloc[0]} runs are compared.")
    groups = design.table.get("group", roles)[roles == ""]
    if named := listed(groups[groups.str.casefold().isin(NOT_SAMPLES)].unique()):
        notes.append(f"{design.name}: the group {named} counts as samples, since it has no role.")
    design = design.only(roles.index[is_sample])
    return replace(design, notes=(*design.notes, *map(warned, notes)))


def with_entries(design: Design, columns: Sequence[str]) -> Design:
    """Require these columns of every sample; leave out blanks, QCs and standards without them."""
    lacking = pd.Series(False, index=design.table.index)
    for column in columns:
        if column not in design.table:
            raise GcxgcError(f"{design.name}: has no column {column!r}, which is needed here.")
        empty = design.table[column].isna() | design.table[column].eq("")
        if samples := list(empty.index[empty & ~design.roles.isin(NOT_SAMPLES)]):
            raise GcxgcError(f"{design.name}: the run {listed(samples)} has no {column}.")
        lacking |= empty
    if lacking.all():
        raise GcxgcError(f"{design.name}: no run has a {' and a '.join(columns)}.")
    return design.only(lacking.index[~lacking])


def read_named_features(path: str | Path) -> pd.DataFrame:
    """Read a feature table, with the names, filter marks, flags and upper limits beside it."""
    features, folder = read_features(path), features_path(path).parent
    details = _beside(features, folder / "feature_details.csv")
    for title in ("name", "filtered_by", "flags"):
        if title in details and title not in features:
            features[title] = details[title].map(text_of)
    return with_upper_limits(features, _beside(features, folder / "marks.csv"))


def _beside(features: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Return the cells that another table of the study has for each row, if it can be read.

    A row gets them only if its id and its place agree, so those of another study do not stray in.
    """
    keys = ["id", "rt1_min", "rt2_s"]
    with suppress(GcxgcError):
        sheet = read_sheet(file, lambda title: title == "id", "id")
        if set(keys) <= set(sheet.header) & set(features):
            cells = pd.DataFrame([row for _, row in sheet.rows], columns=sheet.header)
            places = [
                [sheet.number(row[sheet.header.index(key)], line, key) for key in keys]
                for line, row in sheet.rows
            ]
            rows = {tuple(np.round(place, 2)): number for number, place in enumerate(places)}
            own = features[keys].apply(pd.to_numeric, errors="coerce").to_numpy(float).round(2)
            found = [rows.get(tuple(place), -1) for place in own]
            return cells.reindex(found).fillna("").set_axis(features.index)
    return pd.DataFrame(index=features.index)


def column_name(prefix: str, label: str) -> str:
    """Return a title such as `rho_subject_A`."""
    return re.sub(r"[\s,]+", "_", f"{prefix} {label}".strip())
