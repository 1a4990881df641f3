"""All settings of an analysis."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any

from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.settings.deconvolution import McrSettings
from napari_gcxgc.model.settings.detection import BaselineSettings, FoldSettings, PeakSettings
from napari_gcxgc.model.settings.identification import LibrarySettings
from napari_gcxgc.model.settings.joint import JointSettings
from napari_gcxgc.model.settings.reading import ReadSettings
from napari_gcxgc.model.settings.resolution import ResolutionSettings
from napari_gcxgc.model.settings.screening import ScreenSettings
from napari_gcxgc.model.settings.study import StudySettings


@dataclass(frozen=True)
class Method:
    """The settings of every step. The same method on the same file gives the same numbers.

    Each section has its defaults unless you give it.

    Attributes
    ----------
    read : ReadSettings
        What a file cannot tell.
    fold : FoldSettings
        The period, the phase and the exclusion zones.
    baseline : BaselineSettings
        What is subtracted.
    peaks : PeakSettings
        Detection and integration.
    resolution : ResolutionSettings
        Which peaks are neighbours.
    mcr : McrSettings
        Deconvolution.
    library : LibrarySettings
        The library search.
    study : StudySettings
        Alignment, grouping and normalising.
    joint : JointSettings
        Deconvolution over several runs.
    screen : ScreenSettings
        Screening and PCA.

    Examples
    --------
    >>> gc.Method(fold=gc.FoldSettings(period_s=6)).peaks.min_snr
    5.0
    """

    read: ReadSettings = field(default_factory=ReadSettings)
    fold: FoldSettings = field(default_factory=FoldSettings)
    baseline: BaselineSettings = field(default_factory=BaselineSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)
    resolution: ResolutionSettings = field(default_factory=ResolutionSettings)
    mcr: McrSettings = field(default_factory=McrSettings)
    library: LibrarySettings = field(default_factory=LibrarySettings)
    study: StudySettings = field(default_factory=StudySettings)
    joint: JointSettings = field(default_factory=JointSettings)
    screen: ScreenSettings = field(default_factory=ScreenSettings)

    @property
    def compound_settings(self) -> McrSettings | None:
        """How the whole run is deconvolved, if it is. The count and the scheme are for regions."""
        whole_run = replace(self.mcr, n_components=None, scheme=McrSettings().scheme)
        return whole_run if self.peaks.compounds else None

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the settings by section. Automatic ones are left out."""
        return {
            section: {name: value for name, value in values.items() if value is not None}
            for section, values in asdict(self).items()
        }

    def updated(self, sections: Mapping[str, Any]) -> "Method":
        """Return a method with some settings replaced, given as `to_dict` gives them."""
        changed = {}
        for section, values in sections.items():
            _require_known(section, self, "section")
            if not isinstance(values, Mapping):
                raise GcxgcError(f"[{section}] must be a section of settings.")
            for name in values:
                _require_known(name, getattr(self, section), f"setting in [{section}]")
            changed[section] = replace(getattr(self, section), **values)
        return replace(self, **changed)


def _require_known(name: str, owner: Any, what: str) -> None:
    known = [declared.name for declared in fields(owner)]
    if name not in known:
        close = get_close_matches(str(name), known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(known)}."
        raise GcxgcError(f"{name!r} is no {what}. {hint}")
