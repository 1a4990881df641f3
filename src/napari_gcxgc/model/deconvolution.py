"""What deconvolving a region or a whole run gave, anchored in acquisition time."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.flags import flag_words
from napari_gcxgc.model.peaks import Peaks1D
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.spectrum import (
    USUAL_MASS_BOUNDARY,
    Spectrum,
    channel_columns,
    unit_mass_shift,
)


def _nothing() -> Floats:
    return np.empty(0)


def unfolded_places(
    times_s: Floats, region: Region, period_s: float, phase_s: float
) -> tuple[Ints, Floats]:
    """Return the modulation and `rt2_s` of scans, unbroken by the fold's edge within a region."""
    corners_s = [rt2_s for _, rt2_s in region.at_phase(phase_s).vertices]
    spare_s = max(period_s - (max(corners_s) - min(corners_s)), 0.0)
    lowest_s = min(corners_s) - spare_s / 2 - 2e-6
    modulation = np.floor((times_s - phase_s - lowest_s) / period_s).astype(np.intp)
    return modulation, times_s - phase_s - modulation * period_s


def on_channels(
    spectrum: Spectrum, channels: Floats, boundary: float = USUAL_MASS_BOUNDARY
) -> Floats:
    """Return a spectrum's intensity in each channel. Ions that have no channel are left out."""
    nearest = channel_columns(channels, spectrum.mz, boundary)
    is_whole = not (channels % 1).any()
    mz = np.floor(spectrum.mz + unit_mass_shift(boundary)) if is_whole else spectrum.mz
    has_channel = np.abs(channels[nearest] - mz) <= np.diff(channels).min(initial=np.inf) / 2
    return np.bincount(nearest, spectrum.intensity * has_channel, channels.size).astype(float)


@dataclass(frozen=True, eq=False)
class Component:
    """A compound, or something that was set aside.

    Attributes
    ----------
    times_s, profile
        The scans that were fitted, and the component's signal in each, summed over channels.
    spectrum
        Each ion's share of that signal. Channels with none are left out. Where the file has
        accurate masses it keeps them, and two ions may then share a unit mass.
    members
        Its 1D peak in each modulation. Their `peak_id` has no meaning here.
    snr
        Its height over the noise of its own resolved profile.
    selective_ion, selectivity
        The channel to quantify it on, and its share of that channel's signal under its peak.
    note
        Why it was set aside or, for a compound, what to doubt.
    is_cut
        Whether a good part of it lies beyond the scans that were fitted.
    relative_sd, flags
        The standard deviation of its volume as a share, and a sum of `Flag`. A result of version
        0.1 has neither.
    """

    times_s: Floats
    profile: Floats
    spectrum: Spectrum
    members: Peaks1D
    snr: float
    selective_ion: float
    selectivity: float
    note: str = ""
    is_cut: bool = False
    relative_sd: float | None = None
    flags: int = 0

    @property
    def apex_s(self) -> float:
        """The highest point, in seconds since injection."""
        return float(self.members.apex_s[self.members.height.argmax()])

    @property
    def height(self) -> float:
        return float(self.members.height.max())

    @property
    def volume(self) -> float:
        """The sum of the 1D areas, in signal × seconds."""
        return float(self.members.area.sum())

    @property
    def volume_sd(self) -> float:
        """The standard deviation of the volume, from noise and rotational ambiguity, or NaN."""
        return np.nan if self.relative_sd is None else self.relative_sd * self.volume


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How the count was chosen and how well the model fits.

    Attributes
    ----------
    cv_error, singular_values
        One value for each count of components from 1 up. Empty where there are too few scans.
    cv_count
        The components that cross-validation supports, background and artefacts included.
    explained_variance
        The share of the sum of squares that compounds and background explain together.
    unconstrained_variance
        The same for as many components with non-negativity alone.
    """

    cv_error: Floats = field(default_factory=_nothing)
    singular_values: Floats = field(default_factory=_nothing)
    cv_count: int = 0
    explained_variance: float = 0.0
    unconstrained_variance: float = 0.0


@dataclass(frozen=True)
class ZeroWindow:
    """A part of the map in which a compound is known to be absent.

    Attributes
    ----------
    compound : int
        The compound's id in the fit without constraints, from 1.
    region : Region
        Where it is held at zero.

    Examples
    --------
    >>> gc.ZeroWindow(1, gc.Region.rectangle((14.9, 15.1), (2.3, 2.9))).compound
    1
    """

    compound: int
    region: Region


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The compounds of a region or a run, in order of elution.

    Attributes
    ----------
    n_components : int
        The number of compounds.
    compounds : tuple of Component
        Each has its `volume` and `volume_sd` in signal × seconds, its `spectrum`, and its
        `profile` at its `times_s`.
    spectra : list of Spectrum
        The compounds' spectra, named after their rows in `to_frame`.
    set_aside : tuple of Component
        Background, flanks of peaks outside and traces, each with a `note`. They are in no table.
    warnings : tuple of str
        What to doubt about the result.
    diagnostics : Diagnostics
        The `cv_error` and `singular_values` for each count, and the `explained_variance`.
    times_s, signal, residual : ndarray of shape (scans,)
        For each fitted scan: its time, its measured signal summed over the fitted channels,
        and the root mean square of its residuals in units of the noise. Empty for a whole run.

    Examples
    --------
    >>> result = gc.deconvolve(gc.fold(gc.read(gc.sample_path())), "14.62:15.1,2.33:2.95")
    >>> len(result.spectra) == result.n_components
    True
    """

    region: Region
    period_s: float
    phase_s: float
    compounds: tuple[Component, ...]
    set_aside: tuple[Component, ...] = ()
    times_s: Floats = field(default_factory=_nothing)
    signal: Floats = field(default_factory=_nothing)
    residual: Floats = field(default_factory=_nothing)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    warnings: tuple[str, ...] = ()
    settings: McrSettings = field(default_factory=McrSettings)
    known_spectra: tuple[Spectrum, ...] = ()
    zero_windows: tuple[ZeroWindow, ...] = ()

    @property
    def n_components(self) -> int:
        return len(self.compounds)

    @property
    def is_whole_run(self) -> bool:
        return self.times_s.size == 0

    @property
    def spectra(self) -> list[Spectrum]:
        """The compounds' spectra, named after their rows in `to_frame`."""
        return [
            replace(
                compound.spectrum,
                name=f"Compound {row.id} at {row.rt1_min:.3f} min, {row.rt2_s:.3f} s",
                fields={"RetentionTime": f"{row.rt1_min:.4f}", "RT2": f"{row.rt2_s:.3f}"},
            )
            for compound, row in zip(self.compounds, self.to_frame().itertuples(), strict=True)
        ]

    def at_phase(self, phase_s: float) -> "Deconvolution":
        """Return the same result, with retention times read on a map of another phase."""
        return replace(self, region=self.region.at_phase(phase_s), phase_s=phase_s)

    def folded(self, times_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Fold values of fitted scans: an image, NaN outside, with its `rt1_min` and `rt2_s`.

        The rows go on beyond the fold's edge where the region does.
        """
        modulation, rt2_s = unfolded_places(times_s, self.region, self.period_s, self.phase_s)
        interval_s = float(np.median(np.diff(times_s))) if times_s.size > 1 else 1.0
        rows = np.rint((rt2_s - rt2_s.min()) / interval_s).astype(int)
        columns = modulation - modulation.min()
        image = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        image[rows, columns] = values
        starts_s = self.phase_s + self.period_s * (modulation.min() + np.arange(image.shape[1]))
        return image, starts_s / 60, rt2_s.min() + interval_s * np.arange(image.shape[0])

    def to_frame(self) -> pd.DataFrame:
        """Return the table of the compounds.

        Returns
        -------
        DataFrame
            A row for each, with the columns of components.csv. Volumes are in signal × seconds.

        Examples
        --------
        >>> bool((result.to_frame().volume > 0).all())
        True
        """

        def column(name: str) -> Floats:
            return np.array([getattr(compound, name) for compound in self.compounds], dtype=float)

        rt1_min, rt2_s = retention_times(column("apex_s"), self.period_s, self.phase_s)
        return pd.DataFrame(
            {
                "id": np.arange(1, self.n_components + 1),
                "rt1_min": rt1_min,
                "rt2_s": rt2_s,
                **{name: column(name) for name in ("height", "volume", "snr")},
                "n_modulations": np.array([len(c.members) for c in self.compounds], dtype=int),
                **{name: column(name) for name in ("selective_ion", "selectivity")},
                "warning": pd.Series([compound.note for compound in self.compounds], dtype=str),
                "volume_sd": column("volume_sd"),
                "flags": pd.Series([flag_words(c.flags) for c in self.compounds], dtype=str),
            }
        )
