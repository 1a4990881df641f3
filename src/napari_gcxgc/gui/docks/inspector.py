"""The selected peak: what was integrated, how sure its volume is, and its spectrum."""

from typing import Any

import numpy as np
import pandas as pd

from napari_gcxgc.deconvolution.accept import profile_of
from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.gui.docks.base import Dock
from napari_gcxgc.gui.docks.compound_plots import CompoundPlots
from napari_gcxgc.gui.widgets.controls import Box, Note, set_visible
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.identify.hits import Hit
from napari_gcxgc.identify.ion_traces import ion_traces
from napari_gcxgc.identify.naming import verdict
from napari_gcxgc.identify.peak_spectra import peak_spectra, with_recorded_masses
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.model.profile import Profile
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.workflow.curation import CuratedPeaks

# Each slice is shown with this share of its width on either side.
_MARGIN_SHARE = 0.15
# Slices that hold less of the volume would only crowd the plot.
_LEAST_SHOWN_SHARE = 0.002
_FILL = "#803d9be9"


def volume_text(volume: float, deviation: float) -> str:
    """Return a volume with its standard deviation, to the second digit of that."""
    if not deviation > 0:
        return f"{volume:,.0f}" if volume >= 1000 else f"{volume:.4g}"
    decimals = 1 - int(np.floor(np.log10(deviation)))
    value, error = (f"{round(x, decimals):,.{max(decimals, 0)}f}" for x in (volume, deviation))
    return f"{value} ± {error} ({100 * deviation / volume:.2g} %)"


def plot_slices(plot: Plot, peaks: Peaks, peak_id: int) -> None:
    """Draw a peak's slices side by side, each over its baseline, and fill what counts.

    Each is stretched to the width of its modulation.
    """
    trace, own = peaks.trace, peaks.members.take(peaks.members.peak_id == peak_id)
    apex_s = own.apex_s[own.height.argmax()]
    own = own.take(own.area >= min(_LEAST_SHOWN_SHARE * own.area.sum(), own.area.max()))
    steps = np.rint((own.apex_s - apex_s) / peaks.period_s)
    modulations, firsts = np.unique(steps, return_index=True)
    low_s, high_s = np.minimum.reduceat(own.start_s, firsts), np.maximum.reduceat(own.end_s, firsts)
    margin_s = np.maximum(_MARGIN_SHARE * (high_s - low_s), 2 * trace.sigma2_s)
    count = int(2 * (high_s - low_s + 2 * margin_s).max() / trace.interval_s) + 2
    times_s = np.linspace(low_s - margin_s, high_s + margin_s, count, axis=1)
    near = slice(*trace.times_s.searchsorted([times_s.min() - 1, times_s.max() + 1]))
    baseline, corrected = (
        np.interp(times_s, trace.times_s[near], values[near])
        for values in (trace.baseline, trace.corrected)
    )
    counted = np.zeros(times_s.shape)
    for step, start_s, end_s, area in zip(steps, own.start_s, own.end_s, own.area, strict=True):
        row = modulations.searchsorted(step)
        inside = corrected[row] * ((start_s <= times_s[row]) & (times_s[row] <= end_s))
        # A slice that is shared with another peak is filled to this peak's share.
        counted[row] += inside * min(area / max(np.trapezoid(inside, times_s[row]), 1e-300), 1)
    start_s = peaks.phase_s + peaks.period_s * ((apex_s - peaks.phase_s) // peaks.period_s)
    across = np.linspace(-0.46, 0.46, count)
    rt1_min = ((start_s + (modulations[:, None] + across) * peaks.period_s) / 60).ravel()
    plot.area(rt1_min, baseline.ravel(), (baseline + counted).ravel(), _FILL)
    own_signal = np.where(counted != 0, baseline + counted, np.nan)
    curves = ((baseline + corrected, GREY), (own_signal, COLORS[0]), (baseline, COLORS[1]))
    for values, colour in curves:
        values[:, -1] = np.nan
        plot.line(rt1_min, values.ravel(), colour)
    top = (baseline + counted)[:, :-1].max()
    bottom = np.nanmin(baseline)
    plot.setYRange(bottom - 0.05 * (top - bottom), top + 0.1 * (top - bottom))


def _fitted_profile(curated: CuratedPeaks, peak_id: int) -> Profile | None:
    """Return the profile of a compound, also of one that a region put among the peaks."""
    peaks = curated.peaks
    if (spectrum := peaks.deconvolved.get(peak_id)) is None:
        return None
    if peaks.profiles is not None:
        return peaks.profiles[peak_id]
    results = [kept.result for kept in curated.project.regions if kept.result]
    found = [each for result in results for each in result.compounds if each.spectrum is spectrum]
    is_as_fitted = found and peak_id not in curated.replayed.origins
    return profile_of(found[0], peaks.trace) if is_as_fitted else None


class Inspector(Box):
    """Takes room only while something is selected."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(spacing_px=1)
        self._dock = dock
        self._shown: tuple[object, ...] = ()
        self.about, self.flags, self.hit = Note(), Note(), Note()
        self.slices, self.spectrum = Plot(title="slices"), Plot(title="spectrum")
        self.slices.describe(
            "First dimension (min)", "Signal",
            "The peak's slices side by side. Blue is integrated; orange is the baseline.",
        )  # fmt: skip
        self.spectrum.describe(
            "m/z", "Relative intensity (%)",
            "The spectrum less its background, over the best hit. Click an ion to see its map.",
        )  # fmt: skip
        self.spectrum.ion_clicked.connect(dock.session.maps.show_ion)
        self.compound = CompoundPlots(dock)
        self.pack(self.about, self.flags)
        self.pack(self.compound, stretch=1)
        for plot in (self.slices, self.spectrum):
            plot.setMinimumHeight(88)
            self.pack(plot, stretch=1)
        self.pack(self.hit)

    def refresh(self) -> None:
        document = self._dock.document
        if document is None:
            return
        curated, ids = document.curated, document.selection
        libraries = self._dock.session.libraries.paths(document)
        if (state := (curated, ids, libraries)) == self._shown:
            return
        self._shown, is_one = state, len(ids) == 1
        for key in (self, self.compound.traces):
            self._dock.session.jobs.drop(key)
        self.visible = bool(ids)
        profile = _fitted_profile(curated, ids[0]) if curated and is_one else None
        set_visible(is_one and profile is None, self.slices)
        self.compound.visible = profile is not None
        set_visible(is_one and document.run.source is not None, self.spectrum)
        self.flags.say("")
        self.hit.say("")
        if curated is None or not ids:
            return
        rows = curated.table.iloc[curated.peaks.ids.searchsorted(ids)]
        if not is_one:
            volume = volume_text(rows["volume"].sum(), 0)
            self.about.say(f"{len(ids):,} {curated.peaks.noun}s, together {volume}")
            return
        self._describe(rows.iloc[0], curated.peaks.noun)
        self.slices.clear()
        self.compound.clear_plots()
        if profile is None:
            plot_slices(self.slices, curated.peaks, ids[0])
        else:
            self._read_traces(document, profile, curated.peaks.deconvolved[ids[0]])
        self.spectrum.clear()
        if document.run.source is not None:
            self._read_spectrum(document, ids[0])

    def _describe(self, peak: pd.Series, noun: str) -> None:
        volume = volume_text(peak["volume"], peak["volume_sd"])
        name = f", {peak['name']}" if peak["name"] else ""
        self.about.say(f"{noun.capitalize()} {peak['id']}{name}: volume {volume}")
        warnings = (peak["flags"] and f"Flagged: {peak['flags']}", peak.get("warning"))
        self.flags.say(". ".join(filter(None, warnings)), is_problem=True)

    def _read_traces(self, document: Document, profile: Profile, spectrum: Spectrum) -> None:
        chrom: Any = document.chrom
        self._dock.run(
            "Reading the compound's ions",
            lambda _: ion_traces(chrom, profile, spectrum),
            self.compound.draw,
            key=self.compound.traces,
            quiet=True,
        )

    def _read_spectrum(self, document: Document, peak_id: int) -> None:
        chrom: Any = document.chrom
        curated: Any = document.curated
        libraries, unit = self._dock.session.libraries, document.run.channel_unit
        search = libraries.searcher(document, peak_id)

        def work(progress: Progress) -> tuple[Spectrum, list[Hit]]:
            spectra = peak_spectra(chrom, curated.peaks, [peak_id])
            spectrum = spectra.spectrum(peak_id)
            if not spectra.accurate:
                apex_s = curated.peaks.apex_s[curated.peaks.ids.searchsorted(peak_id)]
                spectrum = with_recorded_masses(chrom.run, spectrum, apex_s)
            return spectrum, search(progress)

        def show(found: tuple[Spectrum, list[Hit]]) -> None:
            spectrum, hits = found
            self.spectrum.spectra(spectrum, hits[0].compared if hits else None, unit)
            if hits:
                best, said = hits[0], verdict(hits, document.method.library)
                self.hit.say(
                    f"Best hit: {best.name} (NIST {best.nist_match}, lead {best.lead}). {said}"
                )
            elif not spectrum.mz.size:
                self.hit.say("No ion stands out from the peak's surroundings.")

        self._dock.run("Reading the spectrum", work, show, key=self, quiet=True)
