"""The Resolution dock: how well each peak, and the whole run, is separated."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_gcxgc.figures.marks import Label, Marks, extent
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks import resolution_marks as marks
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.map.colours import muted_colours
from napari_gcxgc.gui.map.overlays import Level
from napari_gcxgc.gui.widgets.controls import (
    PROBLEM,
    Folded,
    Note,
    button,
    check,
    row,
    set_visible,
)
from napari_gcxgc.gui.widgets.plots import GREY, Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.settings.base import describe
from napari_gcxgc.model.settings.resolution import ResolutionSettings
from napari_gcxgc.resolution.metrics import PairProfile, resolution_text
from napari_gcxgc.resolution.notable import LEAST_VOLUME_RATIO, notable_pairs

if TYPE_CHECKING:
    from napari_gcxgc.resolution.neighbours import Resolution

NEIGHBOURS, TRAJECTORIES = "Neighbours", "Trajectories"

_PAIR = ["peak_a", "peak_b"]
_COLUMNS = {
    "peak_a": Column("Peak", "The number of one peak."),
    "peak_b": Column("and", "The number of its neighbour."),
    "valley_to_peak": Column("V", "Valley-to-peak ratio at the saddle point.", ".2f"),
    "straight_valley_to_peak": Column("Straight", "Schure's V, on the straight line.", ".2f"),
    "rs": Column("Rs", "The resolution of two equal Gaussians with this V.", resolution_text),
    "overlapped": Column(
        "In doubt", "Those of the two that are flagged as overlapped.", color=lambda _: PROBLEM
    ),
}
_MEANING = (
    "V is the depth of the valley at the saddle, the highest pass between two peaks: 1 reaches "
    "the baseline. Straight is that depth on the straight line from top to top."
)
_PROFILE_JOB = "Tracing a profile"
_LEAST_READABLE_PX = 120


def _pair_table(resolution: "Resolution", pairs: pd.DataFrame) -> pd.DataFrame:
    flagged = set(resolution.peaks.ids[marks.is_overlapped(resolution.peaks)].tolist())
    both = pairs[_PAIR].to_numpy().tolist()
    names = [", ".join(str(peak_id) for peak_id in pair if peak_id in flagged) for pair in both]
    return pairs.assign(rs=pairs["valley_to_peak"], overlapped=names)[list(_COLUMNS)]


def _summary(document: Document, resolution: "Resolution") -> str:
    peaks, critical = resolution.peaks, notable_pairs(resolution.pairs, resolution.peaks)[:1]
    if not len(peaks) or document.curated is None:
        return "There are no peaks."
    text = (
        f"Overlap puts {marks.is_overlapped(peaks).sum():,} of {len(peaks):,} volumes in doubt. "
        f"A {peaks.noun}'s worst V is {resolution.summary.mean_v:.2f} on average."
    )
    for pair in critical.itertuples():
        names = document.curated.table.set_index("id")["name"]
        a, b = (f"{names[i]} (#{i})" if names[i] else f"#{i}" for i in (pair.peak_a, pair.peak_b))
        text = f"Critical pair: {a} and {b}, with V = {pair.valley_to_peak:.2f}.\n{text}"
    least_v = round(resolution.summary.min_v, 2)
    if least_v < min(critical["valley_to_peak"].round(2), default=1.0):
        text += f" Tick All pairs for smaller {peaks.noun}s, down to V = {least_v:.2f}."
    return text


class ResolutionDock(Dock):
    """Measures while it is in front, and shows one pair at a time in the plot.

    The list and the map hold the run's pairs, or those of the one peak that is selected.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.measure = button(
            "Measure resolution", "Find the saddle point between all neighbouring peaks.",
            self._measure, primary=True,
        )  # fmt: skip
        self.summary, self.detail, meaning = Note(), Note(), Note(_MEANING)
        meaning.native.setStyleSheet(f"color: {GREY}; font-size: 11px;")
        self.all_pairs = check(
            "All pairs",
            "Without this, only the largest peaks or the selected one are shown, "
            f"with neighbours of at least {100 * LEAST_VOLUME_RATIO:g} % of their volume.",
            lambda _: self.refresh_soon(),
        )
        self.trajectories = check(
            "Trajectories",
            "Draw the lines between the 1D apexes of the chosen pair, or of two selected peaks. "
            "White: free. Red: blocked by a boxed peak. Grey: crosses one of the two peaks.",
            lambda _: self.refresh_soon(),
        )
        self.table = Table(_COLUMNS)
        self.table.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.table.picked.connect(self._choose)
        self.plot = Plot("Distance along the path (s)", title="pair")
        self.plot.setMinimumHeight(160)
        self.form = self.method_form("resolution", [i.name for i in describe(ResolutionSettings)])
        options = row(self.all_pairs, self.trajectories, None)
        self._results = (marks.VLegend(), meaning, options, self.table, self.detail, self.plot)
        self.body.pack(self.measure, self.summary)
        for part in self._results:
            self.body.pack(part, stretch=100 * (part in (self.table, self.plot)))
        self.body.pack(Folded("Settings", self.form), None)
        self._asked: Document | None = None
        self._colours_before: str | None = None
        self._listed = pd.DataFrame()
        self._chosen: int | None = None
        self._drawn: dict[str, object] = {}
        self.session.marks.traced.connect(self.refresh_soon)
        self.session.view.clicked.connect(self._bring_near)

    def refresh(self) -> None:
        document = self.document
        assert document is not None and document.chrom is not None
        if self._asked is not document:
            self._release()
            self._asked = document
            document.request_resolution()
        resolution = document.resolution
        is_coming = document.wants_resolution and (
            document.peaks is not None or document.wants_peaks
        )
        self.measure.visible = resolution is None and not is_coming
        self.measure.text = (
            "Measure resolution"
            if document.peaks is not None
            else "Detect peaks and measure resolution"
        )
        set_visible(resolution is not None, *self._results)
        self._mute_map(resolution is not None or is_coming)
        if resolution is None:
            self.summary.say("Measuring…" if is_coming else "See which peaks are badly separated.")
            self._show_nothing()
            return
        self.summary.say(_summary(document, resolution))
        selection = document.selection
        focus = selection[0] if len(selection) == 1 else None
        if self._is_new("list", (resolution, focus, self.all_pairs.value)):
            self._listed, self._chosen = self._pairs_of(resolution, focus), None
            self.table.select([])
            self.table.set_frame(_pair_table(resolution, self._listed))
        if len(selection) < 2:
            pair = self._listed.iloc[[self._chosen or 0] if len(self._listed) else []]
        else:
            pair = resolution.pairs[resolution.pairs[_PAIR].isin(selection).all(axis=1)][:1]
        self.table.select(np.flatnonzero(self._listed.index.isin(pair.index if selection else [])))
        state = (self._drawn["list"], selection, self._chosen, self.trajectories.value)
        if self._is_new("pair", (state, document.chrom, self.session.marks.footprints)):
            self._draw(document.chrom, resolution, selection, pair)
            self._plot(resolution, selection, pair)

    def left(self) -> None:
        self._release()
        self._mute_map(False)
        self._show_nothing()

    def _release(self) -> None:
        if self._asked is not None:
            self._asked.request_resolution(False)
            self._asked = None

    def _mute_map(self, is_muted: bool) -> None:
        """Make the map grey, or V's colours could not be told. Colours chosen meanwhile stay."""
        maps, before = self.session.maps, self._colours_before
        if is_muted == (before is not None):
            return
        self.session.marks.set_dimmed(is_muted)
        self._colours_before = maps.colours.name if is_muted else None
        if is_muted or maps.colours.name == muted_colours():
            maps.set_colours(before or muted_colours())

    def _is_new(self, part: str, state: object) -> bool:
        is_new = part not in self._drawn or self._drawn[part] != state
        self._drawn[part] = state
        return is_new

    def _measure(self) -> None:
        if self.document is not None:
            self.document.request_peaks()
            self.document.request_resolution()

    def _show_nothing(self) -> None:
        self.session.jobs.drop(TRAJECTORIES)
        self.session.jobs.drop(_PROFILE_JOB)
        self._drawn.clear()
        self.session.overlays.remove(NEIGHBOURS, TRAJECTORIES)

    def _pairs_of(self, resolution: "Resolution", peak_id: int | None) -> pd.DataFrame:
        pairs = resolution.pairs
        if not self.all_pairs.value:
            return notable_pairs(pairs, resolution.peaks, peak_id)
        return pairs if peak_id is None else pairs[(pairs[_PAIR] == peak_id).any(axis=1)]

    def _draw(
        self,
        chrom: Chromatogram,
        resolution: "Resolution",
        selection: tuple[int, ...],
        pair: pd.DataFrame,
    ) -> None:
        peaks, session = resolution.peaks, self.session
        two = list(selection) if len(selection) == 2 else pair[_PAIR].to_numpy().ravel().tolist()
        if len(selection) in (1, 2):
            near = self._listed if len(selection) == 1 else pair
            drawn = [*marks.numbers(chrom, peaks, two), *marks.vicinity(chrom, peaks, near)]
            if known := session.marks.footprints:
                drawn.insert(0, known.outlines(near[_PAIR].to_numpy()))
        else:
            drawn = marks.graph(chrom, peaks, self._listed)
            for at in notable_pairs(resolution.pairs, peaks)[:1].itertuples():
                drawn.append(Label("Critical pair", at.saddle_rt1_min, at.saddle_rt2_s))
        session.overlays.put(NEIGHBOURS, drawn)
        session.overlays.remove(TRAJECTORIES)
        session.jobs.drop(TRAJECTORIES)

        def trace(_: object) -> list[Marks]:
            every = resolution.trajectories(two[0])
            return marks.trajectory_marks(chrom, peaks, every[every["peak"] == two[1]])

        if two and self.trajectories.value:
            self.run(
                TRAJECTORIES,
                trace,
                partial(session.overlays.put, TRAJECTORIES, level=Level.RUN),
                quiet=True,
            )

    def _plot(
        self, resolution: "Resolution", selection: tuple[int, ...], pair: pd.DataFrame
    ) -> None:
        self.session.jobs.drop(_PROFILE_JOB)
        self.plot.clear()
        if pair.empty:
            self.detail.say(_why_no_pair(resolution, selection))
            return
        a, b = pair[_PAIR].to_numpy()[0].tolist()

        def show(profile: PairProfile) -> None:
            marks.plot_profile(self.plot, profile, (a, b))
            self.detail.say(
                f"#{a} and #{b}: V = f / g = {amount_text(profile.f)} / {amount_text(profile.g)} "
                f"= {profile.valley_to_peak:.3f}"
            )

        self.run(_PROFILE_JOB, lambda _: resolution.profile(a, b), show, quiet=True)

    def _choose(self, rows: list[int]) -> None:
        """In a peak's own list the peak stays selected. In the run's, the pair is."""
        if not rows or self.document is None:
            return
        if len(self.document.selection) == 1:
            self._chosen = rows[0]
            self.refresh_soon()
        else:
            pair = self._listed.iloc[rows]
            self.session.marks.go_to(pair[_PAIR].to_numpy()[0].tolist())
            self._zoom_to(pair)

    def _bring_near(self, *_: object) -> None:
        """Zoom to the vicinity of a clicked peak, unless it can be read as it is."""
        document = self.document
        if self.is_in_front and document and document.resolution and len(document.selection) == 1:
            pairs = self._pairs_of(document.resolution, document.selection[0])
            self._zoom_to(pairs, enough_px=_LEAST_READABLE_PX)

    def _zoom_to(self, pairs: pd.DataFrame, enough_px: float = np.inf) -> None:
        document, view = self.document, self.session.view
        if pairs.empty or not document or not document.chrom or not document.resolution:
            return
        chrom, peaks = document.chrom, document.resolution.peaks
        points = marks.places(chrom, peaks, pairs[_PAIR].to_numpy().ravel())
        if np.ptp(view.to_canvas(*points.T), axis=0).min() < enough_px:
            least = (6 * chrom.period_s / 60, 10 * peaks.trace.sigma2_s)
            margin = np.maximum(0.4 * np.ptp(points, axis=0), least)
            part = np.transpose([points.min(axis=0) - margin, points.max(axis=0) + margin])
            view.zoom_to(*np.clip(part, *np.transpose(extent(chrom))[..., None]).tolist())


def _why_no_pair(resolution: "Resolution", selection: tuple[int, ...]) -> str:
    if len(selection) > 1:
        return "These are not neighbours: other peaks lie between them, or they are out of reach."
    if selection and (resolution.pairs[_PAIR] == selection[0]).any(axis=None):
        return f"#{selection[0]} has only much smaller neighbours. Tick All pairs to see them."
    return f"#{selection[0]} has no neighbour within reach." if selection else ""
