"""Targets: their ions' volumes and ratios in one run, and their way through the chain in many.

A target table has a row for each named peak, or for each run and named peak.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.identify.peak_spectra import peak_spectra
from napari_gcxgc.model.arrays import Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag, flag_words
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found
from napari_gcxgc.quantify import ion_areas
from napari_gcxgc.quantify.areas import IN_DOUBT, Areas, flags_of_words, words_of_flags
from napari_gcxgc.quantify.calibration import Calibration, LeftOut, Weighting, has_standards
from napari_gcxgc.quantify.chain import Chain
from napari_gcxgc.quantify.quantifier import neighbours, ranked_ions
from napari_gcxgc.registration.peak_list import list_peaks

PASSED, FAILED = "passed", "failed"
COLUMNS = {
    "name": "", "status": "", "peak_id": None, "rt1_min": np.nan, "rt2_s": np.nan,
    "volume": np.nan, "quantifier_mz": np.nan, "quantifier_volume": np.nan,
    "internal_standard": "", "response": np.nan, "ratio_check": "", "ratios": "", "note": "",
    "flags": "",
}  # fmt: skip
"""The columns of the target table, with what an empty cell holds."""

_READ = ["concentration", "unit", "standard_error", "lod", "loq", "range", "nominal"]
_QUALIFIERS = 2
# A detector's threshold and the background distort the ratios of fainter ions.
_LEAST_QUALIFIER_RATIO = 0.1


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


def suggest_target(chrom: Chromatogram, peaks: Peaks, peak_id: int) -> Target:
    """Return a peak's most selective ion as quantifier, and the next two as qualifiers."""
    if peak_id not in peaks.ids:
        raise GcxgcError(f"There is no peak {peak_id}.")
    if chrom.run.channels is None:
        return Target()
    every, row = list_peaks(peaks, None, None), int(np.searchsorted(peaks.ids, peak_id))
    shapes = every.time_s, every.slice_s, every.sigma1_s, every.sigma2_s
    near, shares = neighbours(row, *shapes, chrom.period_s)
    spectra = peak_spectra(chrom, peaks, [peak_id, *peaks.ids[near]]).values
    volumes = ion_areas.peak_ion_volumes(chrom.run, peaks, peak_id)
    # On a streak, no ion of the apex may stand out from its flanks.
    own = spectra[0] if (spectra[0] * volumes > 0).any() else volumes
    ranked = ranked_ions(own, shares @ spectra[1:])
    if not (ions := [i for i in ranked if own[i] > 0 and volumes[i] > 0]):
        raise GcxgcError(f"Peak {peak_id} has no ion above its background.")
    mz, ratios = (
        chrom.run.channels.round(4).tolist(),
        (volumes / volumes[ions[0]]).round(3).tolist(),
    )
    qualifiers = [(mz[i], ratios[i]) for i in ions[1:] if ratios[i] >= _LEAST_QUALIFIER_RATIO]
    return Target(mz[ions[0]], tuple(qualifiers[:_QUALIFIERS]))


def expected_ratios(
    chrom: Chromatogram, peaks: Peaks, peak_id: int, quantifier_mz: float, others: list[float]
) -> list[float]:
    """Return the ratios of some ions to a quantifier, as they are in one peak."""
    volumes = _volumes(chrom, peaks, peak_id, [quantifier_mz, *others])
    for mz, volume in zip([quantifier_mz, *others], volumes, strict=True):
        if not volume > 0:
            raise GcxgcError(f"Peak {peak_id} has no signal at m/z {mz:g}.")
    return [float(f"{volume / volumes[0]:.3g}") for volume in volumes[1:]]


def measured_ions(
    chrom: Chromatogram, peaks: Peaks, peak_id: int, target: Target, flags: int
) -> dict[str, Any]:
    """Return the cells that a target's ions fill, given the flags of its peak."""
    assert target.quantifier_mz is not None
    wanted = [target.quantifier_mz, *(mz for mz, _ in target.qualifiers)]
    volume, *others = volumes = _volumes(chrom, peaks, peak_id, wanted)
    texts, has_failed = [], False
    for (mz, expected), other in zip(target.qualifiers, others, strict=True):
        ratio = other / volume if volume > 0 else np.nan
        fails = not abs(ratio / expected - 1) <= target.tolerance_percent / 100
        has_failed |= fails
        found = "none" if np.isnan(ratio) else f"{ratio:.3g}"
        texts.append(f"m/z {mz:g}: {found} (expected {expected:g}{', failed' if fails else ''})")
    absent = [f"{mz:g}" for mz, value in zip(wanted, volumes, strict=True) if np.isnan(value)]
    return {
        "quantifier_volume": volume,
        "ratio_check": FAILED if has_failed else PASSED if texts else "",
        "ratios": "; ".join(texts),
        "note": f"m/z {', '.join(absent)} was not recorded." if absent else "",
        "flags": flag_words(flags | has_failed * Flag.FAILED_RATIO),
    }


def with_responses(table: pd.DataFrame) -> pd.DataFrame:
    """Return one run's target table with each area divided by that of its internal standard."""
    if table.empty:
        return table
    rows = table.assign(run="")
    ratios = _chain(rows, np.arange(len(rows)), None, StudySettings(), None).ratios
    notes = [
        f"{row.note} {_trouble(table[table['name'] == row.internal_standard])}".strip()
        if row.internal_standard and row.status == Found.YES
        else row.note
        for row in table.itertuples()
    ]
    flags = words_of_flags(ratios.flags[:, 0])
    return table.assign(response=ratios.values[:, 0], note=pd.Series(notes, dtype=str), flags=flags)


def target_notes(table: pd.DataFrame) -> list[str]:
    """Return what is wrong in a target table, a sentence for each kind of fault."""
    flags = flags_of_words(table["flags"])
    faults = {
        "Not found": table["status"] != Found.YES.value,
        "Ion ratios failed": table["ratio_check"] == FAILED,
        "No response": (table["status"] == Found.YES.value) & table["response"].isna(),
        "Saturated": flags & Flag.SATURATED > 0,
        "Cut": flags & Flag.CUT > 0,
    }
    return [
        f"{what}: {listed(table['name'][rows])}." for what, rows in faults.items() if rows.any()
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
    calibrating = design and _calibrating(design, measured, repeat)
    chain = replace(chain, design=calibrating, weighting=weighting, left_out=left_out or {})
    cells = rows, pd.Index(chain.areas.runs).get_indexer(measured["run"])
    table = measured.drop(columns=[*_READ, "calibration_note", "flags"], errors="ignore")
    table["response"] = chain.responses.values[cells]
    flags = pd.Series(words_of_flags(chain.responses.flags[cells]), table.index)
    if (found := chain.calibration) is not None:
        lines = found.lines[["id", "note"]].rename(columns={"note": "calibration_note"})
        read = found.concentrations.merge(lines, on="id").rename(columns={"id": "name"})
        added = ["run", "name", *_READ, "calibration_note", "flags"]
        table = table.merge(read[added], "left", ["run", "name"])
        flags = table.pop("flags").fillna(flags)
    return TargetResults(table.assign(flags=flags), found, tuple(chain.notes))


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
    areas = Areas.of(pd.DataFrame(values, names, runs), flags)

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
    )
    place = {name: row for row, name in enumerate(names) if (names == name).sum() == 1}
    chosen = [(place | {"": len(names)}).get(name, len(names) + 1) for name in own]
    return Chain(areas, design, settings, offered.take(chosen))


def _calibrating(design: Design, table: pd.DataFrame, repeat: pd.Series) -> Design:
    """Return the design with one concentration column for each peak that it calibrates.

    `concentration X` belongs to the peak named X. A plain `concentration` belongs to every other
    named peak but the internal standards.
    """
    design = design.only([run for run in design.runs if run in set(table["run"])])
    if not has_standards(design):
        return design
    titled = {str(analyte).casefold(): analyte for analyte in design.concentrations}
    standards, shared = set(table["internal_standard"]), set(table["name"][repeat > 0])
    columns = {
        name: titled.get(name.casefold(), "")
        for name in table["name"].unique()
        if name not in shared
        and (name.casefold() in titled or ("" in titled and name not in standards))
    }
    concentrations = design.concentrations[list(columns.values())].set_axis(list(columns), axis=1)
    units = {f"concentration {n}": design.concentration_unit(title) for n, title in columns.items()}
    return design.with_concentrations(concentrations, units)


def _volumes(chrom: Chromatogram, peaks: Peaks, peak_id: int, wanted: list[float]) -> list[float]:
    """Return the volumes of some ions in a peak, NaN for those that were not recorded."""
    run = chrom.run
    if run.channels is None:
        return [np.nan] * len(wanted)
    volumes = ion_areas.peak_ion_volumes(run, peaks, peak_id)
    columns = [ion_areas.channel_of(run, mz) for mz in wanted]
    return [np.nan if column is None else float(volumes[column]) for column in columns]


def _trouble(standards: pd.DataFrame) -> str:
    """Say what is wrong with an internal standard, given the rows of that name."""
    if len(standards) > 1:
        return "Its internal standard shares its name with another peak."
    if not (standards["status"] == Found.YES).any():
        return "Its internal standard was not found."
    if standards["ratio_check"].iloc[0] == FAILED:
        return "The ion ratios of its internal standard failed."
    flags = int(flags_of_words(standards["flags"])[0]) & IN_DOUBT
    return f"Its internal standard is flagged: {flag_words(flags)}." if flags else ""
