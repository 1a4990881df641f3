"""Named peaks as targets: their ions' volumes, ratios and internal standards."""

from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.target import Target
from napari_gcxgc.model.template import Found, Missing
from napari_gcxgc.quantify import ion_areas as ions
from napari_gcxgc.workflow.curation import CuratedPeaks

PASSED, FAILED = "passed", "failed"
COLUMNS = {
    "name": "", "status": "", "peak_id": None, "rt1_min": np.nan, "rt2_s": np.nan,
    "volume": np.nan, "quantifier_mz": np.nan, "quantifier_volume": np.nan,
    "internal_standard": "", "response": np.nan, "ratio_check": "", "ratios": "", "note": "",
}  # fmt: skip
"""The columns of the target table, with what an empty cell holds."""

_QUALIFIERS = 2
# A detector's threshold and the background distort the ratios of fainter ions.
_LEAST_QUALIFIER_RATIO = 0.1


def suggest_target(chrom: Chromatogram, peaks: Peaks, peak_id: int) -> Target:
    """Return a peak's most selective ion as quantifier, and the next two as qualifiers."""
    run, windows_s = chrom.run, ions.peak_windows_s(peaks, peak_id)
    if not windows_s.size:
        raise GcxgcError(f"There is no peak {peak_id}.")
    if run.channels is None:
        return Target()
    own = ions.peak_ion_volumes(run, peaks, peak_id)
    around = ions.surrounding_volumes(run, windows_s, chrom.period_s)
    best, *others = np.argsort(-ions.selectivity(own, around), kind="stable")
    if own[best] <= 0:
        raise GcxgcError(f"Peak {peak_id} has no ion above its background.")
    mz, ratios = run.channels.round(4).tolist(), (own / own[best]).round(3).tolist()
    qualifiers = [(mz[i], ratios[i]) for i in others if ratios[i] >= _LEAST_QUALIFIER_RATIO]
    return Target(mz[best], tuple(qualifiers[:_QUALIFIERS]))


def expected_ratios(
    chrom: Chromatogram, peaks: Peaks, peak_id: int, quantifier_mz: float, others: list[float]
) -> list[float]:
    """Return the ratios of some ions to a quantifier, as they are in one peak."""
    volumes = _volumes(chrom, peaks, peak_id, [quantifier_mz, *others])
    for mz, volume in zip([quantifier_mz, *others], volumes, strict=True):
        if not volume > 0:
            raise GcxgcError(f"Peak {peak_id} has no signal at m/z {mz:g}.")
    return [float(f"{volume / volumes[0]:.3g}") for volume in volumes[1:]]


def still_missing(project: Project) -> list[Missing]:
    """Return the template's peaks that were not found, and that the user has not named since."""
    names = {note.name for note in project.annotations}
    missing = project.applied.missing if project.applied else ()
    return [item for item in missing if item.peak.name not in names]


def has_targets(project: Project) -> bool:
    """Tell whether a project's target table says more than its peak table."""
    return any(note.target for note in project.annotations) or bool(still_missing(project))


def target_table(chrom: Chromatogram, curated: CuratedPeaks) -> pd.DataFrame:
    """Return a row for each named peak, found or not. docs/targets.md describes the columns."""
    project, table = curated.project, curated.table
    rows = []
    for peak in table[table["name"] != ""].itertuples():
        note = curated.annotation(peak.id)
        place = {"peak_id": peak.id, "rt1_min": peak.rt1_min, "rt2_s": peak.rt2_s}
        row = (
            _row(peak.name, Found.YES, note.target if note else None)
            | place
            | {"volume": peak.volume}
        )
        row["response"] = peak.volume
        if note and note.target and note.target.quantifier_mz is not None:
            row |= _measured(chrom, curated.peaks, peak.id, note.target)
        rows.append(row)
    lost = [project.annotations[item.index] for item in curated.lost if item.kind == "annotation"]
    rows += [_row(note.name, Found.NO, note.target) for note in lost if note.name]
    rows += [_row(item.peak.name, item.cause, item.peak.target) for item in still_missing(project)]
    divided = [_over_standard(row, rows) for row in rows]
    return pd.DataFrame(divided, columns=list(COLUMNS)).astype({"peak_id": "Int64"})


def target_notes(table: pd.DataFrame) -> list[str]:
    """Return what is wrong in a target table, a sentence for each kind of fault."""
    faults = {
        "Not found": table["status"] != Found.YES.value,
        "Ion ratios failed": table["ratio_check"] == FAILED,
        "No response": (table["status"] == Found.YES.value) & table["response"].isna(),
    }
    return [
        f"{what}: {listed(table['name'][rows])}." for what, rows in faults.items() if rows.any()
    ]


def _row(name: str, status: Found, target: Target | None) -> dict[str, Any]:
    target = target or Target()
    own = {"name": name, "status": status.value, "internal_standard": target.internal_standard}
    return COLUMNS | own | {"quantifier_mz": target.quantifier_mz or np.nan}


def _volumes(chrom: Chromatogram, peaks: Peaks, peak_id: int, wanted: list[float]) -> list[float]:
    """Return the volumes of some ions in a peak, NaN for those that were not recorded."""
    run = chrom.run
    if run.channels is None:
        return [np.nan] * len(wanted)
    volumes = ions.peak_ion_volumes(run, peaks, peak_id)
    columns = [ions.channel_of(run, mz) for mz in wanted]
    return [np.nan if column is None else float(volumes[column]) for column in columns]


def _measured(chrom: Chromatogram, peaks: Peaks, peak_id: int, target: Target) -> dict[str, Any]:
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
        "response": volume,
        "ratio_check": FAILED if has_failed else PASSED if texts else "",
        "ratios": "; ".join(texts),
        "note": f"m/z {', '.join(absent)} was not recorded." if absent else "",
    }


def _over_standard(row: dict[str, Any], rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Divide a response by that of its internal standard. Without the standard there is none."""
    if not (name := row["internal_standard"]) or row["status"] != Found.YES:
        return row
    standards = [other for other in rows if other["name"] == name]
    if len(standards) == 1 and standards[0]["response"] > 0:
        response, has_failed = (
            row["response"] / standards[0]["response"],
            standards[0]["ratio_check"],
        )
        note = "The ion ratios of its internal standard failed." if has_failed == FAILED else ""
    else:
        cause = "shares its name with another peak" if len(standards) > 1 else "was not found"
        response, note = np.nan, f"Its internal standard {cause}."
    return row | {"response": response, "note": f"{row['note']} {note}".strip()}
