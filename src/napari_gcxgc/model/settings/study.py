"""How runs are aligned and their peaks grouped."""

from dataclasses import dataclass
from typing import Literal

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.base import Settings, setting


@dataclass(frozen=True)
class StudySettings(Settings):
    """How runs are aligned, and how their peaks become one table.

    Attributes
    ----------
    reference : str, default ""
        The run that the others are aligned to. Empty: the one that is most like the others.
    normalise : {"auto", "none", "total", "standard", "pqn"}, default "auto"
        What each run is divided by. "auto" takes the internal standard if there is one.
    internal_standard : tuple of two floats, default ()
        Its place in the reference run, in minutes and seconds.
    fill_gaps : bool, default True
        Also integrate a feature in the runs that have no peak for it.
    alignment : {"warp", "shift", "none"}, default "warp"
        Whether the shift may change across the map, is one for the whole run, or is zero.
    max_shift1_s, max_shift2_s : float, optional
        The largest shift in each dimension, in seconds. None: a fifth of the run, and no limit.
    segment_s, slack : float, optional
        The length in seconds of a piece that is stretched, and the share by which it may be.
        None: by cross-validation.
    tolerance1_s, tolerance2_s : float, optional
        How far an aligned peak may lie from its feature, in seconds. None: from the peak width.
    min_group_match : float, default 0.7
        The least cosine, from 0 to 1, of the spectra of one feature's peaks.
    min_runs : int, optional
        In how many runs a feature must be detected. None: in two and a tenth of all, unless
        it reaches twice the least S/N.
    correct_drift : bool, default False
        Divide each feature by a smooth curve through the QCs, by injection order.
    min_blank_ratio : float, default 3.0
        Features with a lower ratio of samples to blanks are marked.
    max_qc_rsd_percent : float, default 30.0
        Features with a higher relative standard deviation in the QCs are marked.
    features : {"auto", "compounds", "peaks"}, default "auto"
        What the rows are. "auto" takes compounds if all runs have mass spectra, but a study that
        is run again keeps its kind.

    Examples
    --------
    >>> gc.StudySettings(internal_standard=(12.3, 2.15)).divisor
    'standard'
    """

    reference: str = setting(
        "",
        "Reference",
        "The name of the run that the others are aligned to. Empty: the run that correlates "
        "best with the others.",
    )
    normalise: Literal["auto", "none", "total", "standard", "pqn"] = setting(
        "auto",
        "Normalise",
        "Divide each run's volumes by their total, by the internal standard, or by their median "
        "quotient to the QCs or samples (pqn). auto uses the internal standard where one is "
        "given, and otherwise changes nothing.",
    )
    internal_standard: tuple[float, ...] = setting(
        (),
        "Internal standard",
        "Where the internal standard lies in the reference run: its first-dimension time in "
        "minutes, then its second-dimension time in seconds.",
        unit="min, s",
    )
    fill_gaps: bool = setting(
        True,
        "Fill gaps",
        "Where a run has no peak for a feature, integrate its signal at that place. Such "
        "values are marked.",
    )
    alignment: Literal["warp", "shift", "none"] = setting(
        "warp",
        "Alignment",
        "warp lets the shift change across the map; shift moves each run as a whole; none "
        "takes retention times as they are.",
        advanced=True,
    )
    max_shift1_s: float | None = setting(
        None,
        "Largest shift 1",
        "How far a run may lie from the reference in the first dimension. Automatic: a fifth "
        "of the run.",
        unit="s",
        minimum=0.0,
        advanced=True,
        flag="max-shift1",
    )
    max_shift2_s: float | None = setting(
        None,
        "Largest shift 2",
        "How far a run may lie from the reference in the second dimension. Automatic: no limit.",
        unit="s",
        minimum=0.0,
        advanced=True,
        flag="max-shift2",
    )
    segment_s: float | None = setting(
        None,
        "Segment",
        "Length of the pieces that are stretched in the first dimension. Automatic: by "
        "cross-validation, for each run.",
        unit="s",
        minimum=1.0,
        advanced=True,
        flag="segment",
    )
    slack: float | None = setting(
        None,
        "Slack",
        "The share of its length by which a segment may stretch or shrink. Automatic: by "
        "cross-validation, for each run.",
        unit="0 to 0.5",
        minimum=0.0,
        maximum=0.5,
        advanced=True,
    )
    tolerance1_s: float | None = setting(
        None,
        "Tolerance 1",
        "How far an aligned peak may lie from its feature in the first dimension. Automatic: "
        "from the peak width and the scatter left after alignment.",
        unit="s",
        minimum=0.001,
        advanced=True,
        flag="tolerance1",
    )
    tolerance2_s: float | None = setting(
        None,
        "Tolerance 2",
        "How far an aligned peak may lie from its feature in the second dimension. Automatic: "
        "from the peak width and the scatter left after alignment.",
        unit="s",
        minimum=0.0001,
        advanced=True,
        flag="tolerance2",
    )
    min_group_match: float = setting(
        0.7,
        "Least match",
        "Peaks whose spectra have a lower cosine are not one feature; weak peaks are judged "
        "more leniently. 0 ignores the spectra.",
        unit="0 to 1",
        minimum=0.0,
        maximum=1.0,
        advanced=True,
    )
    min_runs: int | None = setting(
        None,
        "Least runs",
        "Keep only features detected in this many runs; 1 keeps every peak. Automatic: in two "
        "runs and a tenth of all, or at twice the least S/N in any run.",
        unit="runs",
        minimum=1,
        advanced=True,
    )
    correct_drift: bool = setting(
        False,
        "Correct drift",
        "Divide each feature by a smooth curve through its values in the QCs, by injection "
        "order and batch by batch. The design must give the roles and the order.",
    )
    min_blank_ratio: float = setting(
        3.0,
        "Least blank ratio",
        "Mark features whose mean in the samples is less than this many times that in the "
        "worst kind of blank. They stay in the table.",
        unit="times",
        minimum=0.0,
        advanced=True,
    )
    max_qc_rsd_percent: float = setting(
        30.0,
        "Largest QC RSD",
        "Mark features whose relative standard deviation in the QCs is larger. They stay in "
        "the table.",
        unit="%",
        minimum=0.0,
        advanced=True,
        flag="max-qc-rsd",
    )
    features: Literal["auto", "compounds", "peaks"] = setting(
        "auto",
        "Features",
        "compounds are told apart by their spectra, also where they make no peak; peaks are those "
        "of the total signal. auto takes compounds if all runs have mass spectra, but a study "
        "that is run again keeps its kind.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.internal_standard) not in (0, 2):
            raise GcxgcError(
                "internal_standard takes two numbers, rt1 in minutes and rt2 in seconds, "
                "such as 12.3,2.15."
            )

    @property
    def divisor(self) -> Literal["none", "total", "standard", "pqn"]:
        """What `normalise` comes to."""
        if self.normalise == "auto":
            return "standard" if self.internal_standard else "none"
        return self.normalise
