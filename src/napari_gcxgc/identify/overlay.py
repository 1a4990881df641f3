"""Comparing another program's peak table with ours."""

import re

import numpy as np
import pandas as pd

from napari_gcxgc.model.annotations import Overlay
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.chromatogram import fold_offset, times_at
from napari_gcxgc.model.peaks import Peaks

_PLACEHOLDER = re.compile(r"((unknown|unidentified|analyte|peak|blob)\W*\d*)?", re.IGNORECASE)


def overlay_times_s(overlay: Overlay, period_s: float) -> Floats:
    """Return the apex of each imported peak in seconds since injection."""
    rt1_min, rt2_s = np.array([(p.rt1_min, p.rt2_s) for p in overlay.peaks]).reshape(-1, 2).T
    return times_at(rt1_min, rt2_s, period_s, overlay.phase_s)


def compare(peaks: Peaks, overlay: Overlay) -> pd.DataFrame:
    """Return each imported row with the `id` of our peak, if one is near, and the differences.

    Rows and peaks are matched one to one, the closest first, also across the fold's edge.
    """
    period_s, apex_s = peaks.period_s, peaks.apex_s
    by_time = np.argsort(apex_s)
    times_s = overlay_times_s(overlay, period_s)
    reach_s = (overlay.tolerance_rt1 + 0.5) * period_s
    bounds = np.searchsorted(apex_s[by_time], times_s[:, None] + [-reach_s, reach_s])
    candidates = []
    for row, (first, last) in enumerate(bounds):
        near = by_time[first:last]
        steps, shifts_s = fold_offset(apex_s[near] - times_s[row], period_s)
        for i in np.flatnonzero(np.abs(shifts_s) <= overlay.tolerance_rt2_s):
            along = steps[i] / (overlay.tolerance_rt1 + 1)
            distance = np.hypot(along, shifts_s[i] / max(overlay.tolerance_rt2_s, 1e-9))
            candidates.append((distance, row, near[i], steps[i] * period_s, shifts_s[i]))

    volumes = peaks.volumes
    ours = np.full((len(times_s), 4), np.nan)
    taken = set()
    for _, row, peak, rt1_shift_s, rt2_shift_s in sorted(candidates):
        if peak not in taken and np.isnan(ours[row, 0]):
            taken.add(peak)
            ours[row] = peaks.ids[peak], volumes[peak], rt1_shift_s, rt2_shift_s
    table = pd.DataFrame([vars(peak) for peak in overlay.peaks])
    table["volume"] = table["volume"].astype(float)
    table["id"] = pd.array(ours[:, 0], dtype="Int64")
    table[["our_volume", "rt1_shift_s", "rt2_shift_s"]] = ours[:, 1:]
    return table


def imported_names(peaks: Peaks, overlay: Overlay) -> dict[int, dict[str, str]]:
    """Return the name and CAS number for each matched peak. "Unknown 12" is no name."""
    matched = compare(peaks, overlay).dropna(subset="id")
    return {
        int(peak_id): {"name": name, "cas": cas}
        for peak_id, name, cas in zip(matched["id"], matched["name"], matched["cas"], strict=True)
        if not _PLACEHOLDER.fullmatch(name)
    }
