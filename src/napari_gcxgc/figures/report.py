"""The one builder of reports: sections, written as a workbook or as a web page.

The page needs no other file, no network and no script.
"""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from napari_gcxgc.io.atomic import write_text
from napari_gcxgc.io.tables.writing import write_workbook
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.settings.base import describe
from napari_gcxgc.resolution.metrics import resolution_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI, _CSS_PX_PER_INCH = 150, 115
_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1c2330; margin: 2em auto; max-width: 90em;
       padding: 0 1.5em; }
p { max-width: 60em; }
figure { display: inline-block; margin: 0 1em 1em 0; vertical-align: top; max-width: 100%;
         break-inside: avoid; }
figcaption { font-weight: 600; width: 0; min-width: 100%; overflow-wrap: anywhere; }
img { max-width: 100%; }
nav a { margin-right: 1.2em; }
dl { display: grid; grid-template-columns: max-content auto; gap: 0.1em 1.5em; }
dt { color: #586174; }
dd { margin: 0; }
.rows { max-height: min(75vh, 36em); width: fit-content; max-width: 100%; overflow: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.6em; text-align: right; border-bottom: 1px solid #dde1e8; }
th { position: sticky; top: 0; background: #eef1f6; vertical-align: bottom; }
.text { text-align: left; white-space: pre-wrap; }
@media print { .rows { max-height: none; overflow: visible; } nav { display: none; }
               table { font-size: 7pt; } }
@page { size: landscape; }
"""
_STEPS = {
    "read": "Reading",
    "fold": "Folding",
    "baseline": "Baseline",
    "peaks": "Peaks",
    "resolution": "Resolution",
    "mcr": "Deconvolution",
    "library": "Library search",
    "study": "Study",
    "screen": "Screening",
}
_HEADINGS = {
    "id": "#",
    "rt1_min": "¹t (min)",
    "rt2_s": "²t (s)",
    "saddle_rt1_min": "saddle ¹t (min)",
    "saddle_rt2_s": "saddle ²t (s)",
    "snr": "S/N",
    "volume_sd": "± SD",
    "area_percent": "area (%)",
    "rt1_interpolated_min": "¹t interpolated (min)",
    "width1_s": "¹w (s)",
    "width2_s": "²w (s)",
    "n_modulations": "modulations",
    "n_neighbours": "neighbours",
    "min_valley_to_peak": "worst V",
    "product_valley_to_peak": "product of V",
    "cas": "CAS",
    "ri": "RI",
    "ri_extrapolated": "RI beyond ladder",
    "ri_scale": "RI scale",
    "share_percent": "share (%)",
    "signal_percent": "signal (%)",
    "mass_percent": "mass (%)",
    "overlap_percent": "overlap (%)",
    "quantifier_mz": "quantifier m/z",
    "resolution": "Rs",
    "lod": "LOD",
    "loq": "LOQ",
    "r2": "R²",
    "fdr": "FDR",
    "qc_rsd_percent": "QC RSD (%)",
}


@dataclass(frozen=True, eq=False)
class Section:
    """A heading of the page with its caption, figures and table, and that table as a sheet.

    Attributes
    ----------
    figures
        Called only for the page, so that a workbook does not wait for matplotlib. A figure's
        label stands above it. A section without a title comes first, and has no heading.
    only
        The one kind of report that has the section, if not both do.
    """

    title: str
    table: pd.DataFrame | None = None
    caption: str = ""
    figures: Callable[[], Iterable["Figure"]] = tuple
    only: Literal["page", "workbook"] | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """What identifies a result, what the reader must know first, and its sections in order."""

    title: str
    facts: Mapping[str, str]
    notes: Sequence[str]
    sections: Sequence[Section]

    def write_workbook(self, path: str | Path) -> None:
        """Write a sheet for each section that has a table."""
        sections = (section for section in self.sections if section.only != "page")
        write_workbook({s.title: s.table for s in sections if s.table is not None}, path)

    def write_page(self, path: str | Path) -> None:
        """Write the page atomically. All text is shown as it is, never as markup."""
        sections = [section for section in self.sections if section.only != "workbook"]
        links = (
            f'<a href="#t{i}">{escape(s.title)}</a>' for i, s in enumerate(sections) if s.title
        )
        parts = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f"<title>{escape(self.title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(self.title)}</h1><nav>{''.join(links)}</nav><dl>",
            *(f"<dt>{escape(n)}</dt><dd>{escape(value)}</dd>" for n, value in self.facts.items()),
            "</dl>",
            *(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in self.notes),
        ]
        for number, section in enumerate(sections):
            if section.title:
                parts.append(f'<h2 id="t{number}">{escape(section.title)}</h2>')
                parts.append(f"<p>{escape(section.caption)}</p>")
            parts += [_image_html(each, section.title or "Overview") for each in section.figures()]
            if section.table is not None:
                parts.append(_table_html(section.table) if len(section.table) else "<p>None.</p>")
        write_text(path, "\n".join([*parts, "</body></html>\n"]))


def _settings_table(method: Method, sections: Iterable[str]) -> pd.DataFrame:
    """Return a row for each setting in some sections of a method."""
    rows = []
    for section in sections:
        settings = getattr(method, section)
        for info in describe(type(settings)):
            value = getattr(settings, info.name)
            text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
            rows.append(
                (section, info.name, "automatic" if value is None else text, info.unit, info.label)
            )
    return pd.DataFrame(rows, columns=["section", "setting", "value", "unit", "label"])


def settings_sections(method: Method, sections: Iterable[str], key: str) -> list[Section]:
    """Return the settings by their labels for the page, and for the workbook with a `key` too."""
    table = _settings_table(method, sections)
    shown = {
        "step": table["section"].map(_STEPS),
        "setting": (table["label"] + " (" + table["unit"] + ")").str.removesuffix(" ()"),
        "value": table["value"].replace({"True": "yes", "False": "no", "": "not set"}),
    }
    return [
        Section("Settings", table.rename(columns={"setting": key}), only="workbook"),
        Section("Settings", pd.DataFrame(shown), only="page"),
    ]


def _image_html(figure: "Figure", section: str) -> str:
    """A figure's label, if it has one, is the text that stands in for it and can be searched."""
    from napari_gcxgc.figures.saving import png_bytes

    source = f"data:image/png;base64,{base64.b64encode(png_bytes(figure, _DPI)).decode()}"
    label = str(figure.get_label())
    image = (
        f'<img alt="{escape(label or section)}" src="{source}" '
        f'width="{figure.get_figwidth() * _CSS_PX_PER_INCH:.0f}">'
    )
    return f"<figure><figcaption>{escape(label)}</figcaption>{image}</figure>"


def _table_html(table: pd.DataFrame) -> str:
    names = list(table.columns)
    if {"volume", "volume_sd", "flags"} <= set(names):
        # Files have these last, for the sake of older programs. A reader wants them together.
        names = [name for name in names if name not in ("volume_sd", "flags")]
        after = names.index("volume") + 1
        names[after:after] = ["volume_sd", "flags"]
    cells = {name: [_text(value, name) for value in table[name]] for name in names}
    if "resolution" in cells:
        cells["resolution"] = [resolution_text(v) for v in table["valley_to_peak"]]
        cells.pop("resolution_is_lower_bound", None)
    cells = {name: texts for name, texts in cells.items() if any(texts)}
    styles = ["" if pd.api.types.is_numeric_dtype(table[n]) else ' class="text"' for n in cells]

    def row(tag: str, texts: Sequence[str]) -> str:
        inner = zip(styles, texts, strict=True)
        return (
            f"<tr>{''.join(f'<{tag}{style}>{escape(text)}</{tag}>' for style, text in inner)}</tr>"
        )

    headings = [_HEADINGS.get(n, n.replace("valley_to_peak", "V").replace("_", " ")) for n in cells]
    body = "\n".join(row("td", texts) for texts in zip(*cells.values(), strict=True))
    head = row("th", headings)
    return f'<div class="rows"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'


def _text(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else ""
    if not pd.api.types.is_float(value):
        return str(value)
    if column.endswith(("_min", "_s", "valley_to_peak")):
        return f"{value:.3f}"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
