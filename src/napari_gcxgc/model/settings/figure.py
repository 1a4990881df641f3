"""What a saved map shows."""

from dataclasses import dataclass
from typing import Literal

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import Settings, setting

ScaleName = Literal["log", "sqrt", "linear"]
SignalPart = Literal["total", "corrected", "floor", "peaks", "unresolved"]
OverlayName = Literal["markers", "outlines", "names", "groups", "zones", "slices", "links", "none"]


@dataclass(frozen=True)
class FigureSettings(Settings):
    """What a saved map shows, and its size. They are no part of a method and change no result.

    Attributes
    ----------
    rt1_min, rt2_s : tuple of two floats, default ()
        The part of the map, in minutes and seconds. Empty: all of it.
    signal : {"total", "corrected", "floor", "peaks", "unresolved"}, default "total"
        The run as recorded, less its baseline, or one of the three parts that add up to it.
    ions : str, default ""
        Show these ions instead, written as in "57, 71, 255-258".
    ion_tolerance : float, optional
        Take all within this m/z distance of each ion. None: its unit mass.
    ions_as_colours : bool, default False
        Give each of up to six ions or ranges its own colour instead of summing them.
    colours : str, default "turbo"
        The name of a matplotlib colour map.
    scale : {"log", "sqrt", "linear"}, default "log"
        How the signal is spread over the colours.
    contrast : tuple of two floats, default ()
        The signal at the first and at the last colour. Empty: fitted to the part shown.
    contours : bool, default False
        Draw lines of equal signal.
    overlays : tuple of str, default ("markers", "names", "groups", "zones")
        What is drawn on the map. There are also "outlines", "slices", "links" and "none".
    min_volume : float, default 0
        Smaller peaks get no marker, outline or name. In signal × seconds. At 0, markers thin out
        where they would hide the map.
    title : str, optional
        The line above the map, or "-" for none. None: the run's name and period.
    width_cm, height_cm : float, default 24 and 13.5
        The size of the whole figure.
    dpi : int, default 200
        Dots per inch of a PNG, and of the map's picture within an SVG or PDF.

    Examples
    --------
    >>> figure = gc.FigureSettings(rt1_min=(12, 16), ions="57, 71", width_cm=8.5, height_cm=6)
    >>> figure.scale
    'log'
    """

    rt1_min: tuple[float, ...] = setting(
        (), "First dimension", "Show only FROM:TO.", unit="min", flag="zoom-rt1"
    )
    rt2_s: tuple[float, ...] = setting(
        (), "Second dimension", "Show only FROM:TO.", unit="s", flag="zoom-rt2"
    )
    signal: SignalPart = setting(  # noqa: RUF009
        "total",
        "Signal",
        "total is the run as recorded and corrected is that less its baseline; floor, peaks and "
        "unresolved are the three parts that add up to it.",
        flag="show",
    )
    ions: str = setting(
        "", "Ions", "Show the sum of these ions, such as 57,71,255-258.", flag="show-ions"
    )
    ion_tolerance: float | None = setting(
        None,
        "Ion tolerance",
        "For accurate mass: show all within this distance of each ion. Automatic: its unit mass.",
        unit="m/z",
        minimum=0.0,
        flag="show-tolerance",
    )
    ions_as_colours: bool = setting(
        False, "Ions as colours", "Give each of up to six ions or ranges its own colour."
    )
    colours: str = setting(
        "turbo", "Colours", "A matplotlib colour map, such as viridis or gray_r."
    )
    scale: ScaleName = setting(  # noqa: RUF009
        "log", "Scale", "How the signal is spread over the colours: log, sqrt or linear."
    )
    contrast: tuple[float, ...] = setting(
        (),
        "Contrast",
        "The signal at the first and the last colour, as LOW:HIGH. Automatic: fitted to the part "
        "shown.",
    )
    contours: bool = setting(False, "Contours", "Draw lines of equal signal.")
    overlays: tuple[OverlayName, ...] = setting(
        ("markers", "names", "groups", "zones"),
        "Overlays",
        "What is drawn on the map: any of markers, outlines, names, groups, zones, slices (the "
        "1D peaks) and links (the lines that merge them), or none.",
    )
    min_volume: float = setting(
        0.0,
        "Least volume",
        "Smaller peaks get no marker, outline or name, and all others are marked. At 0, markers "
        "thin out where they would hide the map.",
        unit="signal × s",
        minimum=0.0,
        flag="mark-from",
    )
    title: str | None = setting(
        None,
        "Title",
        "The line above the map, or - for none. Automatic: the run's name and period.",
    )
    width_cm: float = setting(
        24.0, "Width", "Of the whole figure.", unit="cm", minimum=5.0, maximum=120.0, flag="width"
    )
    height_cm: float = setting(
        13.5, "Height", "Of the whole figure.", unit="cm", minimum=4.0, maximum=120.0, flag="height"
    )
    dpi: int = setting(
        200, "Resolution", "Journals ask for 300 to 600.", unit="dpi", minimum=50, maximum=2400
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rt1_min", "rt2_s", "contrast"):
            limits = getattr(self, name)
            if limits and not (len(limits) == 2 and limits[0] < limits[1]):
                given = ":".join(f"{limit:g}" for limit in limits)
                raise GcxgcError(f"{name} must be two numbers, the lower first, not {given}.")
        if self.ions and self.signal != "total":
            raise GcxgcError(f"A figure shows either ions or the {self.signal} signal, not both.")
        if (megapixels := self.width_cm * self.height_cm * (self.dpi / 2540) ** 2) > 60:
            raise GcxgcError(
                f"The figure would have {megapixels:.0f} million pixels; the limit is 60. "
                "Choose a smaller size or resolution."
            )
