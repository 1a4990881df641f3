"""What a feature is checked by: its ion's map in a run of each group, and its values by group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from napari_gcxgc.figures.colour_scale import ColourScale
from napari_gcxgc.figures.marks import SELECTED_COLOUR, Label, Lines, Markers, Marks, Range
from napari_gcxgc.figures.pictures import Panel
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.design import NOT_SAMPLES
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.ions import mz_text
from napari_gcxgc.model.messages import listed
from napari_gcxgc.model.progress import Progress, no_progress
from napari_gcxgc.model.run import Run
from napari_gcxgc.quantify.areas import words_of_flags
from napari_gcxgc.quantify.ion_areas import channel_of
from napari_gcxgc.registration.warp import wrapped
from napari_gcxgc.study.features.edits import sigmas_from
from napari_gcxgc.study.features.limits import LIMIT_MARKS
from napari_gcxgc.study.features.table import MARKS
from napari_gcxgc.study.result import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN = 8
"""How many discoveries the report draws. It is written again at each change of the study."""

_MOST_MAPS = 4
# The maps show this many of the feature's standard deviations on each side.
_SHOWN_SIGMAS = (6.0, 9.0)
# Modulations on each side that are shown at least and at most. Twice as many are read, to pan to.
_SHOWN_MODULATIONS = (4, 20)
# The colours end at the highest signal this near the apex, or a neighbour would hide the feature.
_CORE_SIGMAS = 1.5
# A peak this near the fold's edge has a visible part beyond it.
_EDGE_SIGMAS = 2.5
# An ion's floor is this percentile of the modulations that are read.
_FLOOR_PERCENT = 25
_SCANS_AT_ONCE = 512
_LABELLED_NEIGHBOURS = 6

Opener = Callable[[str], Run]


@dataclass(frozen=True, eq=False)
class FeatureMaps:
    """Aligned maps around a feature, the part to show, and the one scale of all.

    A feature on the fold's edge would be cut in two, so its maps are moved up by `shift_s`.
    """

    panels: list[Panel]
    part: tuple[Range, Range]
    scale: ColourScale
    shift_s: float

    def in_reference(self, rt1_min: float, rt2_s: float) -> tuple[float, float]:
        """Return the reference's retention times for a point of these maps."""
        return rt1_min + self.shift_s / 60, rt2_s - self.shift_s


def run_opener(study: Study) -> Opener:
    """Return a function that opens a study's raw files by name, and keeps the last few."""
    return lru_cache(_MOST_MAPS)(lambda name: study.chromatogram(name).run)


def values_by_group(study: Study, feature_id: int) -> pd.DataFrame:
    """Return each sample's `group`, `value`, `flags` and `mark`, indexed by run."""
    areas, row = study.treatment.of("volume"), feature_id - 1
    by_run = {"value": areas.values[row], "flags": words_of_flags(areas.flags[row])}
    runs = pd.DataFrame(by_run | {"mark": np.take(MARKS, study.table.marks[row])}, study.run_names)
    if study.design is None:
        return runs.assign(group="")
    is_sample = ~study.design.implied_roles.isin(NOT_SAMPLES)
    design = study.design.table[is_sample | (not is_sample.any())]
    return runs.loc[design.index].assign(group=design.get("group", ""))


def flag_summary(study: Study, feature_id: int) -> str:
    """Return a feature's flags and upper limits with their runs, and the filters that it fails."""
    runs = values_by_group(study, feature_id)
    words = runs["flags"].str.split("; ").explode()
    limits = runs["mark"].map(dict.fromkeys(LIMIT_MARKS, "upper limit")).dropna()
    words = pd.concat([words[words != ""], limits])
    parts = [
        f"{word} in {listed(own.index) if len(own) < 3 else f'{len(own)} of {len(runs)} runs'}"
        for word, own in words.groupby(words.to_numpy(), sort=False)
    ]
    filters = study.treatment.failing
    parts += [f"fails the {kind} filter" for kind in filters if filters[kind][feature_id - 1]]
    return "; ".join(parts)


def feature_title(study: Study, feature_id: int) -> str:
    return f"Feature {feature_id}, {study.names[feature_id]}".removesuffix(", ")


def nearest_ids(study: Study, feature_id: int, count: int) -> Ints:
    """Return the ids of the features nearest to one, the nearest first."""
    table, row = study.table, feature_id - 1
    away = table.distances(table.time_s[row], table.turn_s[row], study.tolerance, study.period_s)
    others = study.positions.index.drop(feature_id).to_numpy()
    return others[np.argsort(away[others - 1], kind="stable")[:count]]


def times_around(study: Study, feature_id: int) -> Floats:
    """Return the reference's scan times in the whole modulations around a feature."""
    reach, rt2_s = 2 * _shown_modulations(study, feature_id), study.reference_map.rt2_s
    starts_s = 60 * study.positions["rt1_min"][feature_id]
    return (starts_s + study.period_s * np.arange(-reach, reach + 1)[:, None] + rt2_s).ravel()


def aligned_ion(study: Study, name: str, run: Run, mz: float, times_s: Floats) -> Floats:
    """Return an ion above its floor at times of the reference. Only those scans are read."""
    warp, channel = study.run(name).warp, channel_of(run, mz) if run.source else None
    if channel is None:
        raise GcxgcError(f"{run.name}: did not record {run.channel_unit} {mz_text(mz)}.")
    own_s = warp.forward(times_s, times_s)[0]
    start, stop = run.times.searchsorted([own_s.min() - warp.period_s, own_s.max() + warp.period_s])
    trace = np.zeros(run.times.size)
    for first in range(start, stop, _SCANS_AT_ONCE):
        last = min(first + _SCANS_AT_ONCE, stop)
        trace[first:last] = run.spectra(first, last)[:, channel]
    trace -= np.percentile(trace[start:stop], _FLOOR_PERCENT) if stop > start else 0.0
    return warp.resample(run.clock.grid_s, run.clock.on_grid(trace), times_s)


def aligned_total(study: Study, name: str, times_s: Floats) -> Floats:
    """Return a run's baseline-corrected signal at times of the reference."""
    run = study.corrected(name).run
    return study.run(name).warp.resample(run.times, run.signal, times_s)


def feature_maps(
    study: Study, feature_id: int, open_run: Opener, progress: Progress = no_progress
) -> FeatureMaps:
    """Return the feature's ion in a run of each group or, if it has none, the total signal."""
    table, row, times_s = study.table, feature_id - 1, times_around(study, feature_id)
    chosen, period_s = _typical_runs(values_by_group(study, feature_id)), study.period_s
    mz = np.nan if table.quantifier_mz is None else table.quantifier_mz[row]
    traces: list[Floats] = []
    what = "signal"
    try:
        for name in chosen if np.isfinite(mz) else ():
            progress(len(traces) / len(chosen), "")
            traces.append(aligned_ion(study, name, run := open_run(name), mz, times_s))
            what = f"{run.channel_unit} {mz_text(mz)}"
    except GcxgcError:
        traces, what = [], "total signal, as the ion cannot be read"
    traces = traces or [aligned_total(study, name, times_s) for name in chosen]
    centre_s = np.array([table.time_s[row], table.turn_s[row]])
    is_core = sigmas_from(centre_s, times_s, table, row, period_s) <= _CORE_SIGMAS
    top = np.nanmax(np.array(traces)[:, is_core], initial=0.0)
    edge_s = abs(wrapped(table.turn_s[[row]] - study.phase_s, period_s)[0])
    shift_s = period_s / 2 if edge_s < min(_EDGE_SIGMAS * table.sigma2_s[row], period_s / 4) else 0
    what += f", raised {shift_s:.3g} s" * bool(shift_s)
    marks, panels = _marks(study, feature_id, shift_s), []
    for (name, group), trace in zip(chosen.items(), traces, strict=True):
        chrom = Chromatogram(Run(times_s, np.nan_to_num(trace)), period_s, study.phase_s - shift_s)
        panels.append(Panel(chrom, chrom.fold_trace(trace), f"{group}: {name}, {what}", marks))
    scale = ColourScale(0.0, top or 1.0, "linear")
    return FeatureMaps(panels, _part(study, feature_id, shift_s), scale, shift_s)


def discovery_figures(study: Study, ranked: pd.DataFrame) -> Iterator["Figure"]:
    """Draw the best discoveries of a ranking by groups."""
    from napari_gcxgc.figures.discovery import discovery_figure

    open_run = run_opener(study)
    for best in ranked[ranked["discovery"]].head(MOST_DRAWN).itertuples():
        maps, runs = feature_maps(study, best.id, open_run), values_by_group(study, best.id)
        spectrum, unit = study.spectrum(best.id), "m/z" if study.table.mz_range else "Channel"
        figure = discovery_figure(maps.panels, maps.part, maps.scale, runs, spectrum, unit)
        figure.set_label(
            f"{best.rank}. {feature_title(study, best.id)}: {best.fold_change_of} = "
            f"{best.fold_change:.3g}, FDR {best.fdr:.2g}. "
            f"Flags: {flag_summary(study, best.id) or 'none'}."
        )
        yield figure


def _typical_runs(runs: pd.DataFrame) -> dict[str, str]:
    """Return a caption by run: each group's median run, or else the lowest and the highest."""
    ordered = runs.assign(value=runs["value"].fillna(-np.inf)).sort_values("value", kind="stable")
    ordered = ordered[np.isfinite(ordered["value"]) | runs["value"].isna().all()]
    groups = [group for group in runs["group"].unique() if group]
    if len(groups) < 2:
        return {ordered.index[0]: "lowest", ordered.index[-1]: "highest"}
    middles = {}
    for group in groups:
        own = ordered.index[ordered["group"] == group]
        middles[own[len(own) // 2] if len(own) else runs["group"].eq(group).idxmax()] = group
    by_value = runs["value"][list(middles)].sort_values().index
    spread = by_value[np.linspace(0, len(by_value) - 1, _MOST_MAPS).round().astype(int)]
    return {name: group for name, group in middles.items() if name in spread}


def _shown_modulations(study: Study, feature_id: int) -> int:
    reach = _SHOWN_SIGMAS[0] * study.table.sigma1_s[feature_id - 1] / study.period_s
    return round(np.clip(reach, *_SHOWN_MODULATIONS))


def _part(study: Study, feature_id: int, shift_s: float) -> tuple[Range, Range]:
    place, period_s = study.positions.loc[[feature_id]].to_numpy(), study.period_s
    ((rt1_min, rt2_s),) = _shifted(place, shift_s, period_s).tolist()
    along_min = _shown_modulations(study, feature_id) * period_s / 60
    across_s = _SHOWN_SIGMAS[1] * study.table.sigma2_s[feature_id - 1]
    low_s, high_s = max(rt2_s - across_s, 0.0), min(rt2_s + across_s, period_s)
    return (rt1_min - along_min, rt1_min + along_min), (low_s, high_s)


def _marks(study: Study, feature_id: int, shift_s: float) -> list[Marks]:
    ids, outline = nearest_ids(study, feature_id, _LABELLED_NEIGHBOURS), study.outline(feature_id)
    points = _shifted(study.positions.loc[ids].to_numpy(), shift_s, study.period_s)
    middles = outline.mean(axis=1, keepdims=True)
    outline = outline - middles + _shifted(middles, shift_s, study.period_s)
    return [
        Lines(outline, SELECTED_COLOUR, has_rim=True),
        Markers(points, size_px=6.0),
        *(Label(f"id {other}", *point) for other, point in zip(ids, points.tolist(), strict=True)),
    ]


def _shifted(points: Floats, shift_s: float, period_s: float) -> Floats:
    """Return (rt1_min, rt2_s) on a map whose modulations start `shift_s` earlier."""
    later_s = (points[..., 1] + shift_s) % period_s - points[..., 1]
    return points + later_s[..., None] * (-1 / 60, 1)
