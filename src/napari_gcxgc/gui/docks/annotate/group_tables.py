"""What the groups sum to: their table, the class × carbon-number table and its bars."""

from functools import partial

import numpy as np
import pandas as pd

from napari_gcxgc.figures.class_bars import CLASS_COLORS, MEASURES, bars
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.widgets.controls import PROBLEM, Box, Note, Tabs
from napari_gcxgc.gui.widgets.plots import Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.group import Group
from napari_gcxgc.quantify.groups import class_measure, class_table

EDITABLE = {
    "group": "name",
    "class": "compound_class",
    "carbon_number": "carbon_number",
    "formula": "formula",
    "response_factor": "response_factor",
    "ecn_correction": "ecn_correction",
    "rule": "rule",
}
"""The columns that the user types in, and the field of `Group` behind each."""

_COLUMNS = {
    "group": Column("Group", "Double-click to rename."),
    "signal_percent": Column("Signal (%)", "Of all the signal above the floor.", ".2f"),
    "mass_percent": Column("Mass (%)", "Among the groups with a response factor.", ".2f"),
    "flags": Column("Flags", "Reasons to doubt the sum.", color=lambda _: PROBLEM),
    "signal_volume": Column("Signal", "All above the floor inside, in signal × s.", amount_text),
    "overlap_percent": Column("Overlap (%)", "Signal that another group holds too.", ".2f"),
    "class": Column("Class", "Double-click to type a class."),
    "carbon_number": Column("C", "The carbon number. Double-click to type it.", ".0f"),
    "formula": Column("Formula", "Such as C7H8 or CnH2n-6. It gives the factor for an FID."),
    "response_factor": Column("Factor", "Relative to n-heptane. Type one to overrule it.", ".3f"),
    "ecn_correction": Column("ECN ±", "What O or N add to the carbons: -1 for a ketone.", "g"),
    "rule": Column("Rule", "Such as rank(91) = 1. The group is then the peaks that meet it."),
    "n_peaks": Column("Peaks", "Detected peaks whose apex lies inside."),
    "volume": Column("Peak volume", "Their summed volume, in signal × s.", amount_text),
    "share_percent": Column("Of peaks (%)", "Of the volume of all peaks.", ".2f"),
}
_TITLES = {
    "mass_percent": "Mass percent. Factors from formulas hold for an FID, not for an MS.",
    "signal_percent": "Percent of the signal. Give formulas or factors for mass percent.",
}
_BAR_SIDES = np.array([-0.4, -0.4, 0.4, 0.4])
_ROOM_PER_LEGEND_LINE = 0.11


class GroupTables(Tabs):
    """Three pages, of which only the one in front is filled."""

    def __init__(self) -> None:
        table, classes = Table(_COLUMNS, editable=EDITABLE), Table()
        chart, title = Plot("Carbon number", "Mass (%)", title="classes"), Note()
        page = Box(top_px=4)
        page.pack(title)
        page.pack(classes, stretch=1)
        super().__init__(
            (table, "Sums", "A row for each group."),
            (page, "Classes", "Percent by class and carbon number, with the totals."),
            (chart, "Chart", "The same as stacked bars."),
        )
        self.table, self.classes, self.chart, self._title = table, classes, chart, title
        self._shown = pd.DataFrame()
        self.currentChanged.connect(self._fill)

    def show_groups(self, table: pd.DataFrame, groups: tuple[Group, ...]) -> None:
        self._shown = table
        by_name = {group.name: group for group in groups}
        own = [by_name.get(name) for name in table["group"]]
        shown = table.assign(
            carbon_number=table["carbon_number"].astype(float),
            formula=pd.Series([group.formula if group else "" for group in own], dtype=object),
            rule=pd.Series([group.rule if group else "" for group in own], dtype=object),
            ecn_correction=np.array([group and group.ecn_correction for group in own], dtype=float),
        )[list(_COLUMNS)]
        idle = {
            "mass_percent": shown["mass_percent"].isna().all(),
            "flags": not shown["flags"].any(),
            "overlap_percent": not shown["overlap_percent"].any(),
        }
        self.table.set_frame(shown.drop(columns=[name for name in idle if idle[name]]), key="group")
        self._fill()

    def _fill(self, *_: object) -> None:
        if self.current is self.table or "group" not in self._shown:
            return
        measure = class_measure(self._shown)
        self._title.say(_TITLES[measure])
        frame = class_table(self._shown)
        percent = partial(Column, format=".2f")
        columns = {name: percent(name) for name in frame} | {"carbon_number": Column("C")}
        columns |= {"flags": _COLUMNS["flags"]} if "flags" in frame else {}
        self.classes.describe(columns)
        self.classes.set_frame(frame.astype({"carbon_number": object}), key=None)
        if self.current is self.chart:
            self._draw(MEASURES[measure])

    def _draw(self, y_label: str) -> None:
        labels, parts = bars(self._shown)
        chart, bottom = self.chart, np.zeros(len(labels))
        chart.clear()
        chart.set_labels("Carbon number", y_label)
        # Groups without a carbon number get a bar at 0.
        carbons = np.array([int(label) if label.isdecimal() else 0 for label in labels])
        x = (carbons[:, None] + _BAR_SIDES).ravel()
        for number, (name, heights) in enumerate(parts.items()):
            color = CLASS_COLORS[number % len(CLASS_COLORS)]
            base = np.repeat(bottom, 4)
            chart.area(x, base, base + np.outer(heights, [0, 1, 1, 0]).ravel(), color)
            if number < len(CLASS_COLORS):
                # The legend takes its colour from a dot, which hides in the tallest bar.
                at = heights.argmax()
                chart.dots(carbons[at], bottom[at] + heights[at] / 2, color, name)
            bottom += heights
        if bottom.size:
            room = 1.05 + _ROOM_PER_LEGEND_LINE * min(len(parts), len(CLASS_COLORS))
            chart.setYRange(0, room * bottom.max(), padding=0)
