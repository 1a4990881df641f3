"""The plots of a deconvolved region."""

from typing import Any

import numpy as np
from psygnal import Signal

from napari_gcxgc.gui.docks.deconvolve.layers import compound_color
from napari_gcxgc.gui.widgets.controls import Note, Tabs, column, tip
from napari_gcxgc.gui.widgets.plots import COLORS, GREY, Plot
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.deconvolution import Component, Deconvolution, unfolded_places
from napari_gcxgc.model.settings.deconvolution import MOST_COMPONENTS

_RESIDUAL_SCALE_TOP = 3.0
_HEADROOM = 1.1


def _decades(values: Floats) -> Floats:
    return np.log10(np.maximum(values / (values.max() or 1.0), 1e-9))


def _slices_side_by_side(result: Deconvolution) -> Floats:
    """Return a first-dimension time for each scan, with each slice as wide as its modulation."""
    period_s = result.period_s
    modulation, rt2_s = unfolded_places(result.times_s, result.region, period_s, result.phase_s)
    across = np.interp(rt2_s, (rt2_s.min(), rt2_s.max()), (-0.48, 0.48))
    return (result.phase_s + (modulation + across) * period_s) / 60


class DiagnosticTabs(Tabs):
    """Profiles, spectrum, count and residuals. A click on the count's curve picks another."""

    count_picked = Signal(int)

    def __init__(self) -> None:
        profiles, spectrum = Plot("First dimension (min), slice by slice"), Plot("m/z")
        curve, residuals = Plot("Components", "log₁₀, relative"), Plot("¹t (min)", "²t (s)")
        count_note, residual_note = Note(), Note()
        super().__init__(
            (profiles, "Profiles", "Each compound's elution. Grey: measured. Dashed: aside."),
            (spectrum, "Spectrum", "The spectrum of the row that is selected in the table."),
            (column(curve, count_note), "Count", "How the number was chosen."),
            (column(residuals, residual_note), "Residuals", "What the fit leaves."),
        )
        self.profiles, self.spectrum, self.curve, self.residuals = (
            profiles,
            spectrum,
            curve,
            residuals,
        )
        self.count_note, self.residual_note = count_note, residual_note
        curve.setToolTip(tip("Click a count to fit the region with that many compounds."))
        curve.scene().sigMouseClicked.connect(self._pick_count)
        self.setMinimumHeight(220)

    def show_result(self, result: Deconvolution | None) -> None:
        for plot in (self.profiles, self.spectrum, self.curve, self.residuals):
            plot.clear()
        is_region = result is not None and not result.is_whole_run
        for index in (2, 3):
            self.setTabEnabled(index, is_region)
        if result is not None and is_region:
            self._draw_profiles(result)
            self._draw_count(result)
            self._draw_residuals(result)

    def show_component(
        self, result: Deconvolution, component: Component, color: str, channel_unit: str
    ) -> None:
        """Draw one spectrum and, for a whole run, the profile that goes with it."""
        mz, intensity = component.spectrum.mz, component.spectrum.intensity
        heights = 100 * intensity / np.abs(intensity).max(initial=1e-300)
        self.spectrum.clear()
        self.spectrum.set_labels(channel_unit)
        if channel_unit == "m/z":
            self.spectrum.sticks(mz, heights, color)
        else:
            self.spectrum.line(mz, heights, color)
        if result.is_whole_run:
            self.profiles.clear()
            self.profiles.plotItem.enableAutoRange()
            self.profiles.line(component.times_s / 60, component.profile, color)

    def _draw_profiles(self, result: Deconvolution) -> None:
        rt1_min = _slices_side_by_side(result)
        self.profiles.line(rt1_min, result.signal, GREY)
        if result.set_aside:
            aside = [part.profile * part.spectrum.intensity.sum() for part in result.set_aside]
            self.profiles.line(rt1_min, np.sum(aside, axis=0), GREY, dashed=True)
        for index, compound in enumerate(result.compounds):
            self.profiles.line(rt1_min, compound.profile, compound_color(index))
            apex = rt1_min[compound.profile.argmax()], compound.profile.max()
            label = self.profiles.label(str(index + 1), *apex, (0, 0.8))
            label.setColor(compound_color(index))
        if result.compounds:
            # A tall neighbour in the margin must not flatten the compounds.
            tallest = max(result.compounds, key=lambda compound: compound.height)
            top = max(tallest.height, result.signal[tallest.profile.argmax()])
            self.profiles.plotItem.setYRange(0, _HEADROOM * top)
        else:
            self.profiles.plotItem.enableAutoRange()

    def _draw_count(self, result: Deconvolution) -> None:
        diagnostics = result.diagnostics
        for values, color, name in (
            (diagnostics.singular_values, GREY, "singular values"),
            (diagnostics.cv_error, COLORS[0], "cross-validation error"),
        ):
            if values.size:
                counts = np.arange(1, values.size + 1)
                self.curve.line(counts, _decades(values), color, name=name)
                self.curve.dots(counts, _decades(values), color)
        self.curve.mark(x=result.n_components, color=COLORS[1])
        if 0 < diagnostics.cv_count <= diagnostics.cv_error.size:
            error = _decades(diagnostics.cv_error)[diagnostics.cv_count - 1]
            self.curve.dots(diagnostics.cv_count, error, COLORS[0], size_px=12)
        self.count_note.say(
            f"Large dot: {diagnostics.cv_count} components, with background and neighbours. "
            f"Line: {result.n_components} compounds. Click for another count."
        )

    def _draw_residuals(self, result: Deconvolution) -> None:
        image, rt1_min, rt2_s = result.folded(result.times_s, result.residual)
        top = max(_RESIDUAL_SCALE_TOP, float(result.residual.max()))
        self.residuals.image(image, rt1_min, rt2_s, top, "magma")
        self.residual_note.say(
            f"Black to white: 0 to {top:.1f} times the noise. A bright spot is a missing compound "
            "or a saturated ion."
        )

    def _pick_count(self, event: Any) -> None:
        view = self.curve.plotItem.vb
        if not event.double() and view.sceneBoundingRect().contains(event.scenePos()):
            count = round(view.mapSceneToView(event.scenePos()).x())
            self.count_picked.emit(min(max(count, 1), MOST_COMPONENTS))
