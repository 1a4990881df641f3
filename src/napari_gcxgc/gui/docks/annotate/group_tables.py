"""What the groups sum to: their table, the class × carbon-number table and its bars."""

from functools import partial

import numpy as np
import pandas as pd

from napari_gcxgc.figures.class_bars import CLASS_COLORS, MEASURES, bars
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.annotate.panel import Panel
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.widgets.controls import PROBLEM, Note, set_visible
from napari_gcxgc.gui.widgets.plots import Plot
from napari_gcxgc.gui.widgets.table import Column, Table
from napari_gcxgc.model.group import Group
from napari_gcxgc.quantify.groups import class_measure, class_table
from napari_gcxgc.workflow.curation import CuratedPeaks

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
# As a share of the tallest bar. It keeps the legend clear of the bars on a screen 768 pixels high.
_ROOM_PER_LEGEND_LINE = 0.16


class GroupTable(Table):
    """A row for each group, without the columns that say nothing."""

    def __init__(self) -> None:
        super().__init__(_COLUMNS, editable=EDITABLE)

    def show_groups(self, table: pd.DataFrame, groups: tuple[Group, ...]) -> None:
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
        self.set_frame(shown.drop(columns=[name for name in idle if idle[name]]), key="group")


class ClassesPanel(Panel):
    """Percent by class and carbon number, over the same as stacked bars."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.title, self.table = Note(), Table()
        self.chart = Plot("Carbon number", "Mass (%)", title="classes")
        self.pack(self.title)
        self.pack(self.table, self.chart, stretch=100)
        self.pack(None)

    def refresh(self, document: Document, curated: CuratedPeaks) -> None:
        set_visible(bool(document.project.groups), self.table, self.chart)
        if not document.project.groups:
            self.has_changed()
            self.title.say("Draw groups in the Groups tab, or apply a template.")
        elif self.has_changed(curated.groups):
            self._fill(curated.groups)

    def _fill(self, groups: pd.DataFrame) -> None:
        measure, frame = class_measure(groups), class_table(groups)
        self.title.say(_TITLES[measure])
        percent = partial(Column, format=".2f")
        columns = {name: percent(name) for name in frame} | {"carbon_number": Column("C")}
        columns |= {"flags": _COLUMNS["flags"]} if "flags" in frame else {}
        self.table.describe(columns)
        self.table.set_frame(frame.astype({"carbon_number": object}), key=None)
        self._draw(groups, MEASURES[measure])

    def _draw(self, groups: pd.DataFrame, y_label: str) -> None:
        labels, parts = bars(groups)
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
