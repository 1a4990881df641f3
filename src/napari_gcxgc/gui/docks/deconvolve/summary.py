"""A kept region in words and rows."""

import numpy as np
import pandas as pd

from napari_gcxgc.deconvolution.accept import replace_peaks
from napari_gcxgc.gui.docks.peak_table import amount_text
from napari_gcxgc.gui.widgets.table import Column
from napari_gcxgc.model.chromatogram import Chromatogram
from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.model.flags import flag_words
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.project import KeptRegion
from napari_gcxgc.workflow.cut_compounds import unlisted_compounds

COLUMNS = {
    "id": Column("#", "The number of the compound."),
    "rt1_min": Column("¹t (min)", "First-dimension time of the apex.", ".2f"),
    "rt2_s": Column("²t (s)", "Second-dimension time of the apex.", ".3f"),
    "volume": Column("Volume", "Summed over the fitted ions, in signal × seconds.", amount_text),
    "volume_sd": Column("±", "The standard deviation of the volume.", amount_text),
    "selective_ion": Column("Ion", "The most selective ion: the one to quantify on.", "g"),
    "flags": Column("Flags", "What to doubt. Click a row to read it in full."),
}


def _compounds(count: int) -> str:
    return f"{count:,} compound{'s' * (count != 1)}"


def region_title(kept: KeptRegion, chrom: Chromatogram) -> str:
    rt1_min, rt2_s = np.mean(kept.region.at_phase(chrom.phase_s).vertices, axis=0)
    result = kept.result
    place = "Whole run" if result and result.is_whole_run else f"{rt1_min:.2f} min, {rt2_s:.2f} s"
    state = "not deconvolved yet" if result is None else _compounds(result.n_components)
    return f"{kept.name or place}: {state}{', accepted' * kept.accepted}"


def summary_text(kept: KeptRegion | None, *, is_fitting: bool) -> str:
    if kept is None:
        return (
            "Draw a shape round a blob, or select a peak or a badly resolved pair. "
            "Then press Deconvolve."
        )
    if kept.result is None:
        return "Deconvolving…" if is_fitting else "Press Deconvolve."
    state = "Accepted into the peak table. " * kept.accepted
    if kept.result.is_whole_run:
        return f"{state}Click a row to find its compound on the map."
    fit = kept.result.diagnostics
    text = f"{state}Explains {fit.explained_variance:.2%} of the variance"
    if fit.explained_variance != fit.unconstrained_variance:
        text += f"; {fit.unconstrained_variance:.2%} without the constraints"
    aside = len(kept.result.set_aside)
    return f"{text}. Background, flanks and traces set aside: {aside}." if aside else f"{text}."


def left_out_text(kept: KeptRegion | None, peaks: Peaks | None) -> str:
    """Say which cut compounds do not reach the peak table, whose volumes thus do no harm."""
    result = kept.result if kept else None
    if kept is None or result is None or peaks is None or result.is_whole_run:
        return ""
    if kept.accepted:
        names = unlisted_compounds(peaks, result)
        return names and f"The peak table does not list {names}."
    if not any(compound.is_cut for compound in result.compounds):
        return ""
    names = unlisted_compounds(replace_peaks(peaks, [result]), result)
    return names and f"Accept leaves out {names}, and keeps what was detected there."


def row_text(result: Deconvolution, number: int) -> str:
    """Say in full what the table has no room for."""
    if number > result.n_components:
        return f"Set aside: {result.set_aside[number - result.n_components - 1].note}."
    compound = result.compounds[number - 1]
    # A region's notes stand among its warnings already.
    words = [flag_words(compound.flags), compound.note if result.is_whole_run else ""]
    return f"Compound {number}: {'; '.join(filter(None, words))}." if any(words) else ""


def result_rows(result: Deconvolution, chrom: Chromatogram, *, with_aside: bool) -> pd.DataFrame:
    """Return the compounds, and if asked what was set aside, which has no figures to quote."""
    compounds = result.at_phase(chrom.phase_s).to_frame()[list(COLUMNS)]
    aside = [
        {"id": result.n_components + 1 + index, "flags": f"set aside: {part.note}"}
        for index, part in enumerate(result.set_aside if with_aside else ())
    ]
    return pd.concat([compounds, pd.DataFrame(aside)], ignore_index=True) if aside else compounds
