"""Group-type analysis: the signal and the peaks inside named shapes, and their mass percent."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from napari_gcxgc.identify.rules import meet_rule
from napari_gcxgc.model.arrays import Bools, Floats, Ints, expand_ranges
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.flags import Flag, fault_flags, flag_words
from napari_gcxgc.model.group import UNGROUPED, Group
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.template import Applied
from napari_gcxgc.processing.baseline.floor import estimate_floor
from napari_gcxgc.quantify.areas import flags_of_words, words_of_flags

TOTAL = "total"
NO_CARBON_NUMBER = "none"

_ON_EDGE_S = 1e-6
# In modulations and seconds. Moved by this, a shape holds its left and lower edges and no others.
_NUDGE = (1e-4, 1.37e-5)
_LEAST_MENTIONED_PERCENT = 0.005
# Outlines are not drawn more exactly than to these many modulations.
_EDGE_MODULATIONS = 2
# A run has ended in the midst of a group if this share of the group's mean level is left there.
_LEVEL_AT_EDGE = 0.05
# A cut peak puts its group in doubt if it is this share of the group's peaks.
_LEAST_CUT_SHARE = 0.01


def above_floor(chrom: Chromatogram, peaks: Peaks) -> Floats:
    """Return the signal minus the floor in each scan of the trace, and 0 in exclusion zones."""
    trace = peaks.trace
    signal = trace.corrected + trace.baseline
    floor = estimate_floor(chrom, signal) if trace.floor is None else trace.floor
    return np.where(chrom.excluded, 0.0, signal - floor)


def net_signal(chrom: Chromatogram, peaks: Peaks, project: Project) -> Floats:
    """Return what a project's groups sum: the signal above the floor, less that of its blank."""
    times_s, blank = peaks.trace.times_s, project.blank
    if not project.groups:
        return np.zeros(times_s.size)
    signal = above_floor(chrom, peaks)
    if blank and blank.ions == project.method.peaks.ions:
        blank_times_s = blank.start_s + blank.interval_s * np.arange(blank.signal.size)
        signal -= np.interp(times_s, blank_times_s, blank.signal, 0, 0) * ~chrom.excluded
    return signal


def group_members(
    peaks: Peaks, groups: Sequence[Group], chrom: Chromatogram | None = None
) -> dict[str, Bools]:
    """Tell for each group's name which peaks have their apex inside it, and meet its rule."""
    inside: dict[str, Bools] = {}
    apex_s = peaks.apex_s
    for group in groups:
        held = group.region.contains(apex_s, peaks.period_s, peaks.phase_s)
        if group.rule:
            assert chrom is not None
            held[held.copy()] = meet_rule(chrom, peaks, group.rule, peaks.ids[held])
        inside[group.name] = held | inside.get(group.name, False)
    return inside


def group_scans(peaks: Peaks, groups: Sequence[Group]) -> dict[str, Ints]:
    """Return the scans of the trace that each group holds.

    A scan on an edge that two groups share goes to the later or upper one, so tiles add up.
    """
    times_s, period_s, phase_s = peaks.trace.times_s, peaks.period_s, peaks.phase_s

    def scans(region: Region, margin_s: float) -> Ints:
        windows_s = region.windows_s(period_s, phase_s) + np.array([-margin_s, margin_s])
        return expand_ranges(*np.searchsorted(times_s, windows_s).T)[0]

    nudge = np.array(_NUDGE) * [period_s / 60, 1]
    regions = [group.region.at_phase(phase_s) for group in groups]
    inner = [scans(Region(tuple(np.subtract(r.vertices, nudge))), 0.0) for r in regions]
    is_taken = np.zeros(times_s.size, dtype=bool)
    for own in inner:
        is_taken[own] = True
    parts: dict[str, list[Ints]] = {}
    for group, region, own in zip(groups, regions, inner, strict=True):
        on_edge = scans(region, _ON_EDGE_S)
        on_edge = on_edge[~is_taken[on_edge]]
        is_taken[on_edge] = True
        parts.setdefault(group.name, []).extend([own, on_edge])
    ordered = {name: np.sort(np.concatenate(own)) for name, own in parts.items()}
    return {name: own[np.diff(own, prepend=-1) > 0] for name, own in ordered.items()}


def group_table(
    peaks: Peaks,
    groups: Sequence[Group],
    signal: Floats,
    applied: Applied | None = None,
    members: Mapping[str, Bools] | None = None,
) -> pd.DataFrame:
    """Return one row a group, and a last one for what lies in none.

    `signal` is the `net_signal`, and `members` the `group_members`, which rules need.
    docs/groups.md describes the columns.
    """
    volume, inside = peaks.volumes, dict(members or group_members(peaks, groups))
    n_groups = sum(inside.values(), np.zeros(len(peaks), dtype=int))
    ruled = [group for group in groups if group.rule]
    scans = group_scans(peaks, [group for group in groups if not group.rule])
    depth = np.zeros(signal.size, dtype=np.int32)
    for own in scans.values():
        depth[own] += 1
    total = {name: signal[own].sum() for name, own in scans.items()}
    overlap = {name: signal[own[depth[own] > 1]].sum() for name, own in scans.items()}
    if groups:
        # Unresolved signal has no spectrum, so a group with a rule sums only its peaks.
        summed = volume / peaks.trace.interval_s
        n_plain = sum((inside[name] for name in scans), np.zeros(len(peaks), dtype=int))
        for name in scans:
            overlap[name] += summed[inside[name] & (n_plain == 1) & (n_groups > 1)].sum()
        for name in {group.name for group in ruled}:
            total[name] = summed[inside[name]].sum()
            overlap[name] = summed[inside[name] & (n_groups > 1)].sum()
            scans |= group_scans(peaks, [group for group in ruled if group.name == name])
        inside[UNGROUPED], scans[UNGROUPED] = n_groups == 0, np.flatnonzero(depth == 0)
        total[UNGROUPED] = signal[depth == 0].sum() - summed[(n_plain == 0) & (n_groups > 0)].sum()
    volumes = np.array([volume[held].sum() for held in inside.values()], dtype=np.float64)
    sums = np.array([total[name] for name in inside], dtype=np.float64)
    shared = np.array([overlap.get(name, 0.0) for name in inside], dtype=np.float64)
    by_name = {group.name: group for group in reversed(groups)}

    def column(attribute: str, missing: object = None) -> list[object]:
        return [getattr(by_name.get(name), attribute, missing) for name in inside]

    factors = np.array(column("factor"), dtype=np.float64)
    flags = np.array([_flags(peaks, held, scans[name]) for name, held in inside.items()], np.int64)
    for group in groups:
        if _is_unrecorded(group, peaks, scans[group.name], signal):
            flags[list(inside).index(group.name)] |= Flag.OUTSIDE_THE_RUN
    in_total = np.isfinite(factors) if np.isfinite(factors).any() else np.ones(flags.size, bool)
    return pd.DataFrame(
        {
            "group": pd.Series(list(inside), dtype=object),
            "n_peaks": np.array([held.sum() for held in inside.values()], dtype=int),
            "volume": volumes,
            "share_percent": 100 * volumes / (volume.sum() or np.nan),
            "n_shared": np.array([(n_groups[h] > 1).sum() for h in inside.values()], dtype=int),
            "signal_volume": sums * peaks.trace.interval_s,
            "signal_percent": _percent(sums, signal.sum()),
            "overlap_percent": _percent(shared, signal.sum()),
            "class": pd.Series(column("compound_class", ""), dtype=object),
            "carbon_number": pd.array(column("carbon_number"), dtype="Int64"),
            "response_factor": factors,
            "mass_percent": _percent(factors * sums, np.nansum(factors * sums)),
            **({"alignment": applied.aligned.value} if applied else {}),
            "flags": words_of_flags(flags),
            "total_flags": flag_words(np.bitwise_or.reduce(flags[in_total])),
        }
    )


def _flags(peaks: Peaks, is_member: Bools, scans: Ints) -> int:
    """Return what puts a sum in doubt. How its peaks are told apart does not change it."""
    times_s, measures = peaks.trace.times_s[scans], peaks.measures
    flags = int(np.bitwise_or.reduce(fault_flags(peaks.trace.faults, times_s, times_s)))
    if measures is not None and peaks.is_measured:
        is_large = measures.volume > _LEAST_CUT_SHARE * measures.volume[is_member].sum()
        kept = Flag.SATURATED | is_large * int(Flag.CUT)
        flags |= int(np.bitwise_or.reduce((measures.flags & kept)[is_member]))
    return flags


def _is_unrecorded(group: Group, peaks: Peaks, scans: Ints, signal: Floats) -> bool:
    """Tell whether a shape reaches beyond the run.

    One that is drawn round the whole run lacks nothing, unless the run ends amid its signal.
    """
    times_s, slack_s = peaks.trace.times_s, _EDGE_MODULATIONS * peaks.period_s
    rt1_s = 60 * np.array(group.region.vertices)[:, 0]
    before_s, after_s = times_s[0] - rt1_s.min(), rt1_s.max() - times_s[-1]
    if min(before_s, after_s) > 0 and scans.size:
        at_end = signal[scans[times_s[scans] > times_s[-1] - slack_s]]
        if at_end.sum() <= _LEVEL_AT_EDGE * signal[scans].mean() * at_end.size:
            return False
    return bool(max(before_s, after_s) > slack_s)


def _percent(parts: Floats, whole: float) -> Floats:
    return 100 * parts / (whole if whole > 0 else np.nan)


def class_measure(table: pd.DataFrame) -> str:
    """Return the column of a group table that its class table sums."""
    return "mass_percent" if table["response_factor"].notna().any() else "signal_percent"


def class_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row a carbon number and a column a class, with the totals of both last.

    It sums mass percent or, if no group has a response factor, signal percent. A group without
    a class is a class of its own. The first column is `carbon_number`. If any group is flagged,
    a last one has the `flags` of each row's groups.
    """
    measure = class_measure(table)
    rows = table[(table["group"] != UNGROUPED) & table[measure].notna()]
    classes = rows["class"].where(rows["class"] != "", rows["group"])
    classes = classes.replace(
        {name: f"{name} (class)" for name in (TOTAL, "carbon_number", "flags")}
    )
    carbons = rows["carbon_number"].astype(float).fillna(np.inf)
    cells = rows[measure].groupby([carbons, classes]).sum().unstack()
    cells = cells.reindex(columns=classes.unique()).rename_axis(columns=None)
    cells.index = [int(n) if np.isfinite(n) else NO_CARBON_NUMBER for n in cells.index]
    cells[TOTAL] = cells.sum(axis=1)
    cells.loc[TOTAL] = cells.sum()
    if "flags" in rows and (flags := flags_of_words(rows["flags"])).any():
        by_row = [flags[carbons == n] for n in np.unique(carbons)]
        cells["flags"] = [flag_words(np.bitwise_or.reduce(own)) for own in (*by_row, flags)]
    return cells.rename_axis("carbon_number").reset_index()


def class_tables(groups: pd.DataFrame) -> pd.DataFrame:
    """Return the class tables of many runs' groups, one below the other."""
    tables = []
    for run, own in groups.groupby("run", sort=False):
        table = class_table(own)
        table.insert(0, "run", run, allow_duplicates=True)
        table.insert(1, "measure", class_measure(own), allow_duplicates=True)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return table.fillna({"flags": ""})


def group_notes(table: pd.DataFrame, project: Project, chrom: Chromatogram) -> list[str]:
    """Return what a reader must know before trusting a project's group table."""
    notes, rows = [], table[table["group"] != UNGROUPED]
    if project.applied and project.applied.aligned.warning:
        notes.append(project.applied.aligned.warning)
    if rows["overlap_percent"].abs().max() > _LEAST_MENTIONED_PERCENT:
        overlapping = rows["group"][rows["overlap_percent"].abs() > _LEAST_MENTIONED_PERCENT]
        notes.append(
            f"Groups overlap ({listed(overlapping, 3)}), so the shares of the signal add up to "
            f"{table['signal_percent'].sum():.2f} %."
        )
    flags = flags_of_words(rows["flags"])
    for flag in Flag(int(np.bitwise_or.reduce(flags))):
        what = f"Groups are flagged as {flag_words(flag)}"
        if flag == Flag.OUTSIDE_THE_RUN:
            first_min, last_min = chrom.run.times[[0, -1]] / 60
            what = f"Groups reach outside the run ({first_min:.1f} to {last_min:.1f} min)"
        names = listed(rows["group"][flags & flag > 0], 3)
        notes.append(f"{what}, which puts their sums and all percentages in doubt: {names}.")
    if crossing := [group.name for group in project.groups if group.region.crosses_itself]:
        notes.append(
            f"The outline of {listed(dict.fromkeys(crossing), 3)} crosses itself. What it circles "
            "twice counts as outside."
        )
    unweighted = rows[rows["response_factor"].isna()]
    if 0 < len(unweighted) < len(rows):
        notes.append(
            f"Mass percent leaves out the groups without a response factor: "
            f"{listed(unweighted['group'], 3)}."
        )
    has_formulas = any(g.factor and g.response_factor is None for g in project.groups)
    if has_formulas and chrom.run.source is not None:
        notes.append("Factors from formulas hold for an FID, and this run has spectra.")
    if blank := project.blank:
        if ruled := dict.fromkeys(group.name for group in project.groups if group.rule):
            notes.append(
                f"The blank is not subtracted from groups with a rule: {listed(ruled, 3)}."
            )
        end_s = blank.start_s + blank.interval_s * blank.signal.size
        first_s, last_s = chrom.run.times[[0, -1]]
        if blank.ions != project.method.peaks.ions:
            notes.append(f"The blank {blank.name} was read with other ions, and is not subtracted.")
        elif blank.start_s > first_s + chrom.period_s or end_s < last_s - chrom.period_s:
            covered = f"{blank.start_s / 60:.1f} to {end_s / 60:.1f} min"
            notes.append(f"The blank {blank.name} is subtracted only where it ran, {covered}.")
    return notes
