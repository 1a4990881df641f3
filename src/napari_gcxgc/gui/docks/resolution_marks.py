"""A resolution drawn on the map and in a plot."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent, QPalette
from qtpy.QtWidgets import QWidget

from napari_gcxgc.figures.marks import Label, Lines, Markers, Marks, joining
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.model.arrays import Bools, Floats
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.settings.resolution import DOUBTFUL_BELOW_V, RESOLVED_ABOVE_V
from napari_gcxgc.resolution.metrics import PairProfile

_STATUS_COLOURS = {"blocked": "#ff5c5c", "own line": "#9aa4b0", "free": "#ffffff"}

# Shallow valleys are warm and the others cool, with a step between that needs no colour vision.
_V_STOPS = (0.0, 0.5, DOUBTFUL_BELOW_V - 1e-9, DOUBTFUL_BELOW_V, 1.0)
_V_RGB = np.array([(255, 40, 40), (255, 120, 20), (255, 215, 0), (70, 200, 230), (60, 130, 220)])


def v_colors(valley_to_peak: ArrayLike) -> Floats:
    """Return the RGBA colour of each V."""
    v = np.atleast_1d(np.asarray(valley_to_peak, dtype=float))
    channels = [np.interp(v, _V_STOPS, channel / 255) for channel in _V_RGB.T]
    return np.column_stack([*channels, np.ones(v.size)])


class VLegend(QWidget):
    """The colours of V, with the limit that the paper gives for quantifying."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(self.fontMetrics().height() + 12)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, width, height = QPainter(self), self.width() - 1, self.height()
        gradient = QLinearGradient(0, 0, width, 0)
        for stop, rgb in zip(_V_STOPS, _V_RGB.tolist(), strict=True):
            gradient.setColorAt(stop - 0.002 * (0.5 < stop < DOUBTFUL_BELOW_V), QColor(*rgb))
        painter.setPen(QColor(GREY))
        painter.setBrush(gradient)
        painter.drawRect(0, 0, width, 9)
        painter.setPen(self.palette().color(QPalette.ColorRole.WindowText))
        align, limit_px = Qt.AlignmentFlag, DOUBTFUL_BELOW_V * width
        for left, right, flag, text in (
            (0, width, align.AlignLeft, "0: no valley"),
            (0, limit_px, align.AlignHCenter, "shallow"),
            (limit_px - 30, limit_px + 30, align.AlignHCenter, f"{DOUBTFUL_BELOW_V}"),
            (0, width, align.AlignRight, "1"),
        ):
            painter.drawText(QRectF(left, 11, right - left, height), flag, text)
        painter.end()


def apex_times(peaks: Peaks, ids: ArrayLike) -> Floats:
    return peaks.apex_s[peaks.ids.searchsorted(np.asarray(ids, dtype=int))]


def is_overlapped(peaks: Peaks) -> Bools:
    """Tell which volumes their neighbours put in doubt. A low V beside a speck does not."""
    assert peaks.measures is not None
    return (peaks.measures.flags & Flag.OVERLAPPED) != 0


def places(chrom: Chromatogram, peaks: Peaks, ids: ArrayLike) -> Floats:
    return np.column_stack(chrom.retention_times(apex_times(peaks, ids)))


def graph(chrom: Chromatogram, peaks: Peaks, pairs: pd.DataFrame) -> list[Marks]:
    """Join each pair by a line in the colour of its V. A peak has the colour of its worst."""
    pairs = pairs[::-1]
    v, ids = pairs["valley_to_peak"].to_numpy(), pairs[["peak_a", "peak_b"]].to_numpy()
    edges, is_shallow = joining(chrom, *apex_times(peaks, ids).T), v < DOUBTFUL_BELOW_V
    worst = pd.Series(np.repeat(v, 2)).groupby(ids.ravel()).min().sort_values(ascending=False)
    sizes_px = np.where(worst < DOUBTFUL_BELOW_V, 7, 4)
    faint = v_colors(v[~is_shallow])
    faint[:, 3] = np.where(v[~is_shallow] > RESOLVED_ABOVE_V, 0.3, 0.7)
    return [
        Lines(edges[~is_shallow], faint, 1.0),
        Lines(edges[is_shallow], v_colors(v[is_shallow]), 2.0, has_rim=True),
        Markers(places(chrom, peaks, worst.index), v_colors(worst), sizes_px),
    ]


def vicinity(chrom: Chromatogram, peaks: Peaks, pairs: pd.DataFrame) -> list[Marks]:
    """Lead from each peak over the saddle to its neighbour, and write V at the saddle."""
    v, ids = pairs["valley_to_peak"].to_numpy(), pairs[["peak_a", "peak_b"]].to_numpy()
    saddles = pairs[["saddle_rt1_min", "saddle_rt2_s"]].to_numpy()
    return [
        Lines(ways(chrom, peaks, pairs), v_colors(np.repeat(v, 2)), 1.8, has_rim=True),
        Markers(places(chrom, peaks, np.unique(ids)), size_px=6),
        Markers(saddles, v_colors(v), 11, "diamond"),
        *(
            Label(f"V {each:.2f}", *at)
            for each, at in zip(v, saddles, strict=True)
            if each <= RESOLVED_ABOVE_V
        ),
    ]


def ways(chrom: Chromatogram, peaks: Peaks, pairs: pd.DataFrame) -> Floats:
    """Return two segments for each pair, from its saddle to its apexes. They may leave the map."""
    saddles = np.repeat(pairs[["saddle_rt1_min", "saddle_rt2_s"]].to_numpy(), 2, axis=0)
    apexes = places(chrom, peaks, pairs[["peak_a", "peak_b"]].to_numpy().ravel())
    turn = np.rint((apexes - saddles)[:, 1:] / chrom.period_s)
    return np.stack([saddles, apexes + turn * (chrom.period_s / 60, -chrom.period_s)], axis=1)


def numbers(chrom: Chromatogram, peaks: Peaks, ids: Sequence[int]) -> list[Marks]:
    at = places(chrom, peaks, ids)
    return [Label(f"#{peak_id}", *place) for peak_id, place in zip(ids, at, strict=True)]


def trajectory_marks(chrom: Chromatogram, peaks: Peaks, trajectories: pd.DataFrame) -> list[Marks]:
    """Return free and blocked trajectories, and boxes round the peaks that block."""
    ends = trajectories[["from_rt1_min", "from_rt2_s", "to_rt1_min", "to_rt2_s"]].to_numpy(float)
    # Two broad peaks have hundreds, which should merge into a band and not hide the map.
    opacity = round(255 * np.clip(3 / np.sqrt(len(ends) + 1), 0.15, 0.8))
    blockers = trajectories["blocked_by"].dropna().unique()
    return [
        *(
            Lines(
                ends[trajectories["status"] == status].reshape(-1, 2, 2),
                f"{colour}{opacity:02x}",
                1,
            )
            for status, colour in _STATUS_COLOURS.items()
        ),
        Markers(places(chrom, peaks, blockers), "#ff5c5c", 14, "square", hollow=True),
    ]


def plot_profile(plot: Plot, profile: PairProfile, pair: tuple[int, int]) -> None:
    """Plot the way over the saddle with g, f and V, and the straight way beside it."""
    at_s, end_s, g = profile.saddle_distance_s, profile.distance_s[-1], profile.g
    plot.line(profile.distance_s, profile.height, name=f"saddle: V = {profile.valley_to_peak:.3f}")
    plot.line(
        profile.straight_distance_s, profile.straight_height, GREY, dashed=True,
        name=f"straight: V = {profile.straight_valley_to_peak:.3f}",
    )  # fmt: skip
    plot.line([0, end_s], [profile.height_a, profile.height_b], COLORS[2], dashed=True)
    gap_s, saddle = 0.008 * end_s, g - profile.f
    plot.line([at_s - gap_s] * 2, [0, g], COLORS[2])
    plot.line([at_s + gap_s] * 2, [saddle, g], COLORS[1])
    plot.dots([0, at_s, end_s], [profile.height_a, profile.saddle_height, profile.height_b])
    plot.label("g", at_s - gap_s, g / 2, anchor=(1, 0.5)).setColor(COLORS[2])
    plot.label("f", at_s + gap_s, (g + saddle) / 2, anchor=(0, 0.5)).setColor(COLORS[1])
    plot.label(f"#{pair[0]}", 0, profile.height_a, anchor=(0, 1))
    plot.label(f"#{pair[1]}", end_s, profile.height_b, anchor=(1, 1))
    plot.setYRange(min(0, profile.height.min()), 1.7 * max(profile.height_a, profile.height_b))
