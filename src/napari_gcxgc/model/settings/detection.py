"""Settings for folding, the baseline and peak detection."""

from dataclasses import dataclass
from typing import Literal

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import Settings, setting
from napari_gcxgc.model.zones import Zone, parse_zones


@dataclass(frozen=True)
class FoldSettings(Settings):
    """How a run is cut into modulations, and which parts of the map are left out.

    Attributes
    ----------
    period_s : float, optional
        The modulation period in seconds. None estimates it from the signal.
    phase_s : float, default 0
        Seconds after injection at which a modulation starts.
    exclude : tuple of str, default ()
        Zones in which nothing is detected or counted, each "RT1:RT1" or "RT1:RT1,RT2:RT2" in
        minutes and seconds.

    Examples
    --------
    >>> gc.FoldSettings(period_s=6, exclude=["0:5.5"]).exclude
    ('0:5.5',)
    """

    period_s: float | None = setting(
        None,
        "Period",
        "Modulation period. Automatic: estimated from the signal.",
        unit="s",
        flag="period",
    )
    phase_s: float = setting(
        0.0,
        "Phase",
        "Time after injection at which a modulation starts. It changes no volume.",
        unit="s",
        flag="phase",
    )
    exclude: tuple[str, ...] = setting(
        (),
        "Exclude",
        "A zone, RT1:RT1 or RT1:RT1,RT2:RT2 in minutes and seconds, in which nothing is detected "
        "or counted. There can be several.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "exclude", tuple(map(str, self.zones)))

    @property
    def zones(self) -> tuple[Zone, ...]:
        """The exclusion zones."""
        return parse_zones(self.exclude)


@dataclass(frozen=True)
class BaselineSettings(Settings):
    """What is subtracted before peaks are measured.

    Attributes
    ----------
    algorithm : {"auto", "fastchrom", "arpls", "asls", "snip", "mor", "none"}, default "auto"
        "auto" follows drift and streaks across the map. The others work along the trace alone,
        and "none" subtracts nothing.
    window_s : float, optional
        The baseline follows nothing narrower than this, in seconds. None: from the peak width.

    Examples
    --------
    >>> gc.BaselineSettings("snip", window_s=1).window_s
    1.0
    """

    algorithm: Literal["auto", "fastchrom", "arpls", "asls", "snip", "mor", "none"] = setting(
        "auto",
        "Baseline",
        "auto follows drift, streaks and humps under peaks; fastchrom bridges peaks with "
        "straight lines; arpls, asls, snip and mor come from pybaselines; none subtracts nothing.",
        flag="baseline",
    )
    window_s: float | None = setting(
        None,
        "Baseline window",
        "The baseline does not follow anything narrower than this in the second dimension. "
        "Automatic: from the peak width.",
        unit="s",
        minimum=0.001,
        advanced=True,
        flag="baseline-window",
    )


@dataclass(frozen=True)
class PeakSettings(Settings):
    """How 1D peaks are found, merged and integrated.

    Attributes
    ----------
    min_snr : float, default 5
        How many standard deviations of the noise an apex must be above the baseline.
    min_height : float, optional
        Thr0, the least height of a 1D peak in signal units. It replaces `min_snr`.
    ions : tuple of float, default ()
        Detect on the sum of these m/z. Empty: on the total ion current.
    ion_tolerance : float, optional
        Take all within this m/z distance of each ion. None: its unit mass.
    min_slope : float, optional
        Thr1, the slope in signal per second at which a 1D peak ends. None: in the noise.
    smoothing_s : float, optional
        The Savitzky-Golay window in seconds. None: from the peak width.
    min_overlap : float, default 0.2
        ThrOV, the share of a 1D peak's region that the next one must cover to join it.
    unimodality : {"apexes", "interpolated", "off"}, default "apexes"
        Whether a second maximum is sought among the 1D apexes, between them, or not at all.
    direction : {"both", "forward", "backward"}, default "both"
        The order in which 1D peaks are merged. "both" keeps the straighter result.
    min_spectral_match : float, default 0.7
        The least cosine, from 0 to 1, of the spectra of 1D peaks that merge.
    integration : {"drop", "valley"}, default "drop"
        Whether the published integrator goes down to the baseline, or from valley to valley.
    integrator : {"auto", "watershed", "published"}, default "auto"
        With "watershed", neighbours share the scans between them. "published" gives each 1D peak
        whole to one 2D peak. "auto" is "watershed" unless `min_height`, `min_slope`, `direction`
        or `integration` is set, and then warns that it is "published".
    compounds : bool, default False
        Make the table of the compounds that deconvolving the whole run gives. For `analyse`.

    Examples
    --------
    >>> gc.PeakSettings(ions=[74, 87], min_snr=20).ions
    (74.0, 87.0)
    """

    min_snr: float = setting(
        5.0,
        "Least S/N",
        "A peak's apex must be this many noise deviations above the baseline.",
        unit="× noise",
        minimum=1.0,
    )
    min_height: float | None = setting(
        None,
        "Least height",
        "Thr0: 1D peaks lower than this above the baseline are ignored. It replaces the least "
        "S/N. Automatic: from the noise.",
        unit="signal",
        minimum=0.0,
    )
    ions: tuple[float, ...] = setting(
        (),
        "Ions",
        "Detect on the sum of these ions. Empty: on the total ion current.",
        unit="m/z",
        minimum=0.0,
    )
    ion_tolerance: float | None = setting(
        None,
        "Ion tolerance",
        "For accurate mass: take all within this distance of each ion. Automatic: its unit mass.",
        unit="m/z",
        minimum=0.0,
        advanced=True,
    )
    min_slope: float | None = setting(
        None,
        "Edge slope",
        "Thr1: a 1D peak starts and ends where its slope falls below this. Automatic: where it "
        "sinks into the noise.",
        unit="signal/s",
        minimum=0.0,
        advanced=True,
    )
    smoothing_s: float | None = setting(
        None,
        "Smoothing",
        "Width of the Savitzky-Golay window. Automatic: from the peak width.",
        unit="s",
        minimum=0.0,
        advanced=True,
        flag="smoothing",
    )
    min_overlap: float = setting(
        0.2,
        "Least overlap",
        "ThrOV: the share of a 1D peak's region that the next one must cover to join it.",
        unit="0 to 1",
        minimum=0.0,
        maximum=1.0,
        advanced=True,
    )
    unimodality: Literal["apexes", "interpolated", "off"] = setting(
        "apexes",
        "One maximum",
        "Split a 2D peak where its heights rise again: judged on the 1D apexes, on the profile "
        "interpolated between them, or not at all.",
        advanced=True,
    )
    direction: Literal["both", "forward", "backward"] = setting(
        "both",
        "Merge direction",
        "Merge 1D peaks from early to late, late to early, or both ways and keep the straighter.",
        advanced=True,
    )
    min_spectral_match: float = setting(
        0.7,
        "Least match",
        "1D peaks whose spectra have a lower cosine, beyond what noise explains, do not merge. "
        "0 ignores the spectra.",
        unit="0 to 1",
        minimum=0.0,
        maximum=1.0,
        advanced=True,
    )
    integration: Literal["drop", "valley"] = setting(
        "drop",
        "Published edges",
        "For the published integrator: divide overlapping 1D peaks by a perpendicular drop to the "
        "baseline, or integrate each from valley to valley.",
        advanced=True,
    )
    integrator: Literal["auto", "watershed", "published"] = setting(
        "auto",
        "Integrator",
        "watershed lets neighbours share the scans between them; published gives each 1D peak "
        "whole to one 2D peak. auto is watershed, but turns to published, with a warning, if a "
        "least height, an edge slope, one merge direction or valley to valley is set.",
        advanced=True,
    )
    compounds: bool = setting(
        False,
        "Compounds",
        "List the compounds that the spectra tell apart, also those hidden in the total signal, "
        "in place of its peaks. Needs spectra.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.integrator == "watershed" and self.integration == "valley":
            raise GcxgcError("Only the published integrator can integrate from valley to valley.")

    @property
    def shares_slices(self) -> bool:
        """Whether the soft watershed integrates, and not the published integrator."""
        return self.integrator != "published" and not switches_of_integrator(self)


def switches_of_integrator(settings: PeakSettings) -> list[str]:
    """Return the flags that are set, of those that turn the integrator "auto" to "published"."""
    is_set = {
        "--min-height": settings.min_height is not None,
        "--min-slope": settings.min_slope is not None,
        "--direction": settings.direction != "both",
        "--integration": settings.integration != "drop",
    }
    return [flag for flag in is_set if is_set[flag] and settings.integrator == "auto"]
