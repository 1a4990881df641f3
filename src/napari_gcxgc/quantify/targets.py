"""Targets: their ions' volumes and ratios in one run, and their way through the chain in many.

A target table has a row for each named peak, or for each run and named peak.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.design import Design, Role
from napari_gcxgc.model.flags import Flag, flag_words
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify import ion_areas
from napari_gcxgc.quantify.areas import UNRELIABLE, Areas, flags_of_words, words_of_flags
from napari_gcxgc.quantify.calibration import Calibration, LeftOut, Weighting, has_standards
from napari_gcxgc.quantify.chain import Chain

PASSED, FAILED = "passed", "failed"
COLUMNS = {
    "name": "", "status": "", "peak_id": None, "rt1_min": np.nan, "rt2_s": np.nan,
    "volume": np.nan, "quantifier_mz": np.nan, "quantifier_volume": np.nan,
    "internal_standard": "", "response": np.nan, "ratio_check": "", "ratios": "", "note": "",
    "flags": "", "mz_tolerance": "", "quantifier_sd": np.nan,
}  # fmt: skip
"""The columns of the target table, with what an empty cell holds."""
LAST_COLUMNS = ("flags", "mz_tolerance", "quantifier_sd")
"""These follow the columns of a batch and a calibration, which programs find by position."""
BELOW_LOD = "below LOD"

_READ = [
    "concentration",
    "unit",
    "standard_error",
    "lod",
    "loq",
    "range",
    "nominal",
    "calibration_note",
]


@dataclass(frozen=True, eq=False)
class TargetResults:
    """The targets of many runs after the chain. In `calibration`, a target's id is its name."""

    table: pd.DataFrame
    calibration: Calibration | None
    notes: tuple[str, ...]

    @property
    def lines(self) -> pd.DataFrame:
        if self.calibration is None:
            return pd.DataFrame()
        return self.calibration.lines.drop(columns="analyte").rename(columns={"id": "name"})


def ion_cells(target: Target, volumes: Floats, flags: int, *, is_found: bool) -> dict[str, Any]:
    """Return the cells that the volumes of a target's ions fill, given its other flags."""
    volume, texts, has_failed = volumes[0], [], False
    for (mz, expected), other in (
        zip(target.qualifiers, volumes[1:], strict=True) if is_found else ()
    ):
        ratio = other / volume if volume > 0 else np.nan
        fails = not abs(ratio / expected - 1) <= target.tolerance_percent / 100
        has_failed |= fails
        found = "none" if np.isnan(ratio) else f"{ratio:.3g}"
        texts.append(f"m/z {mz:.10g}: {found} (expected {expected:g}{', failed' if fails else ''})")
    return {
        "quantifier_volume": volume,
        "ratio_check": FAILED if has_failed else PASSED if texts else "",
        "ratios": "; ".join(texts),
        "flags": flag_words(flags | has_failed * Flag.FAILED_RATIO),
    }


def footprint_volumes(run: Run, peaks: Peaks, peak_id: int, ions: Sequence[float]) -> Floats:
    """Return the volumes of unit masses over a peak, NaN for those that were not recorded."""
    if run.channels is None:
        return np.full(len(ions), np.nan)
    volumes = ion_areas.peak_ion_volumes(run, peaks, peak_id)
    columns = [ion_areas.channel_of(run, mz) for mz in ions]
    return np.array([np.nan if column is None else volumes[column] for column in columns])


def with_responses(table: pd.DataFrame) -> pd.DataFrame:
    """Return one run's target table with each area divided by that of its internal standard."""
    if table.empty:
        return table
    rows = table.assign(run="")
    ratios = _chain(rows, np.arange(len(rows)), None, StudySettings(), None).ratios
    flags = words_of_flags(ratios.flags[:, 0])
    return table.assign(response=ratios.values[:, 0], note=_notes(table), flags=flags)


def target_notes(table: pd.DataFrame) -> list[str]:
    """Return what is wrong in a target table, a sentence for each kind of fault."""
    flags = flags_of_words(table["flags"])
    is_refused = table["status"] == Found.NOT_MEASURED.value
    faults = {
        "Not found": (table["status"] != Found.YES.value) & ~is_refused,
        "Ion ratios failed": table["ratio_check"] == FAILED,
        "No response": (table["status"] == Found.YES.value) & table["response"].isna(),
        "Saturated": flags & Flag.SATURATED > 0,
        "Cut": flags & Flag.CUT > 0,
        "Perhaps missed, as a peak of its ions is nearby": flags & Flag.PEAK_NEARBY > 0,
    }
    return [
        *(f"{row.name!r} is not measured: {row.note}" for row in table[is_refused].itertuples()),
        *(f"{what}: {listed(table['name'][rows])}." for what, rows in faults.items() if rows.any()),
    ]


def quantify_targets(
    measured: pd.DataFrame,
    design: Design | None,
    settings: StudySettings,
    weighting: Weighting = "none",
    *,
    standard: Areas | None = None,
    left_out: LeftOut | None = None,
) -> TargetResults:
    """Take the target tables of many runs through the chain.

    `standard` is a study's internal standard, for the targets that have none of their own.
    """
    if measured.empty:
        return TargetResults(measured, None, ())
    # Peaks that are no targets may share a name, and get a row each.
    repeat = measured.groupby(["run", "name"]).cumcount()
    rows = pd.MultiIndex.from_arrays([measured["name"], repeat]).factorize()[0]
    chain = _chain(measured, rows, design, settings, standard)
    shared = dict.fromkeys(measured["name"][repeat > 0])
    calibrating = design and _calibrating(design, measured, shared)
    missed = _missed_standards(measured, calibrating) if calibrating else {}
    unwanted = {n: [*missed.get(n, ()), *(left_out or {}).get(n, ())] for n in measured["name"]}
    chain = replace(chain, design=calibrating, weighting=weighting, left_out=unwanted)
    cells = rows, pd.Index(chain.areas.runs).get_indexer(measured["run"])
    table = measured.drop(columns=[*_READ, "flags"], errors="ignore")
    if "flags" in measured:
        table["note"] = pd.concat([_notes(own) for _, own in measured.groupby("run")])
    table["response"] = chain.responses.values[cells]
    flags = pd.Series(words_of_flags(chain.responses.flags[cells]), table.index)
    if (found := chain.calibration) is not None:
        read = found.concentrations
        absent = measured.loc[measured["status"] != Found.YES.value, ["name", "run"]]
        is_absent = pd.MultiIndex.from_frame(read[["id", "run"]]).isin(
            pd.MultiIndex.from_frame(absent)
        )
        ranges = read["range"].mask(is_absent & read["response"].notna(), BELOW_LOD)
        found = replace(found, concentrations=read.assign(range=ranges))
        read = found.concentrations.rename(columns={"id": "name"})
        table = table.merge(read[["run", "name", *_READ, "flags"]], "left", ["run", "name"])
        flags = table.pop("flags").fillna(flags)
    table = table.assign(flags=flags)
    table = table[[*table.columns.drop([*LAST_COLUMNS], "ignore"), *table.filter(LAST_COLUMNS)]]
    pairs = [f"{run} for {name}" for name, runs in missed.items() for run in runs]
    notes = [f"Standards left out of the line (not found): {listed(pairs)}."] if pairs else []
    titles = {title.casefold() for title in design.concentrations} if design else set()
    if unused := listed(name for name in shared if titles & {"", name.casefold()}):
        notes.append(f"Not calibrated, as several peaks have the name: {unused}.")
    return TargetResults(table, found, (*chain.notes, *notes))


def _missed_standards(table: pd.DataFrame, design: Design) -> dict[str, list[str]]:
    """Return by target the standards that should hold it, and in which it was not found."""
    missed: dict[str, list[str]] = {}
    stated = design.concentrations[design.roles.isin([Role.STANDARD, ""])]
    for row in table[table["status"] != Found.YES.value].itertuples():
        if row.name in stated and stated[row.name].get(row.run, 0) > 0:
            missed.setdefault(row.name, []).append(row.run)
    return missed


def _chain(
    table: pd.DataFrame,
    rows: Ints,
    design: Design | None,
    settings: StudySettings,
    common: Areas | None,
) -> Chain:
    """Lay a target table out as compounds × runs. `rows` gives the compound of each line."""
    columns, runs = pd.factorize(table["run"])
    compounds = table.iloc[np.unique(rows, return_index=True)[1]]
    names = pd.Index(compounds["name"], name="id")
    values = np.full((len(names), len(runs)), np.nan)
    flags = np.zeros(values.shape, dtype=np.int64)
    values[rows, columns] = table["quantifier_volume"].where(
        table["quantifier_mz"].notna(), table["volume"]
    )
    flags[rows, columns] = flags_of_words(table["flags"]) if "flags" in table else 0
    is_found = np.zeros(values.shape, dtype=bool)
    is_found[rows, columns] = table["status"] == Found.YES.value
    areas = Areas.of(pd.DataFrame(values, names, runs), flags, is_found & (values > 0))

    # Two more rows follow the targets: what divides those without a standard, and nothing.
    own, unit = compounds["internal_standard"], np.ones_like(values[:1])
    no_flags: Ints = 0 * flags[:1]
    label = ""
    if common is not None:
        common = common.in_runs(areas.runs)
        unit = np.where(common.is_detected, common.values, np.nan)
        label, no_flags = common.ids[0], common.flags
    offered = Areas.of(
        pd.DataFrame(np.vstack([values, unit, np.nan * unit]), [*names, label, ""], areas.runs),
        np.vstack([flags, no_flags, 0 * no_flags]),
        np.vstack([areas.is_detected, unit > 0, unit < 0]),
    )
    place = {name: row for row, name in enumerate(names) if (names == name).sum() == 1}
    chosen = [(place | {"": len(names)}).get(name, len(names) + 1) for name in own]
    return Chain(areas, design, settings, offered.take(chosen))


def _calibrating(design: Design, table: pd.DataFrame, shared: Collection[str]) -> Design:
    """Return the design with one concentration column for each peak that it calibrates.

    `concentration X` belongs to the peak named X. A plain `concentration` belongs to every other
    named peak but the internal standards. A name that is `shared` by several peaks gets none.
    """
    design = design.only([run for run in design.runs if run in set(table["run"])])
    if not has_standards(design):
        return design
    titled = {str(analyte).casefold(): analyte for analyte in design.concentrations}
    standards = set(table["internal_standard"])
    columns = {
        name: titled.get(name.casefold(), "")
        for name in table["name"].unique()
        if name not in shared
        and (name.casefold() in titled or ("" in titled and name not in standards))
    }
    concentrations = design.concentrations[list(columns.values())].set_axis(list(columns), axis=1)
    units = {f"concentration {n}": design.concentration_unit(title) for n, title in columns.items()}
    return design.with_concentrations(concentrations, units)


def _notes(table: pd.DataFrame) -> pd.Series:
    """Return the notes of one run's targets, with any trouble of their internal standards."""
    notes = table["note"].astype(str)
    has_value = (table["status"] == Found.YES.value) | table["quantifier_volume"].notna()
    for name in set(table["internal_standard"]) - {""}:
        trouble = _trouble(table[table["name"] == name])
        is_own = has_value & (table["internal_standard"] == name)
        notes[is_own] = [f"{note} {trouble}".strip() for note in notes[is_own]]
    return notes


def _trouble(standards: pd.DataFrame) -> str:
    """Say what is wrong with an internal standard, given the rows of that name."""
    if len(standards) > 1:
        return "Its internal standard shares its name with another peak."
    if not (standards["status"] == Found.YES).any():
        return "Its internal standard was not found."
    if standards["ratio_check"].iloc[0] == FAILED:
        return "The ion ratios of its internal standard failed."
    flags = int(flags_of_words(standards["flags"])[0]) & UNRELIABLE
    return f"Its internal standard is flagged: {flag_words(flags)}." if flags else ""
