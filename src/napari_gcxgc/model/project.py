"""All that a user has decided about one run."""

from dataclasses import dataclass, field, replace

from napari_gcxgc.model.annotations import Annotation, Ladder, Overlay
from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.model.edits import Edit
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.template import Applied, Blank


@dataclass(frozen=True)
class KeptRegion:
    """A region, and what deconvolving it gave.

    Attributes
    ----------
    accepted
        Whether its compounds replace the peaks inside it.
    edits_before
        How many edits are replayed before that. The project fills it in on acceptance.
    """

    region: Region
    result: Deconvolution | None = None
    accepted: bool = False
    name: str = ""
    edits_before: int | None = None


@dataclass(frozen=True)
class Project:
    """An immutable value: a change makes a new project, and undo goes back to the old one.

    Attributes
    ----------
    libraries
        Paths of the MSP files to search.
    applied
        What came of the last template that was applied.
    blank
        A blank run that is subtracted from the signal of groups.
    targets_on_footprints
        Whether targets are integrated over their peaks' footprints, as earlier formats did.
    """

    method: Method = field(default_factory=Method)
    edits: tuple[Edit, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    groups: tuple[Group, ...] = ()
    ladder: Ladder = field(default_factory=Ladder)
    regions: tuple[KeptRegion, ...] = ()
    overlay: Overlay | None = None
    libraries: tuple[str, ...] = ()
    applied: Applied | None = None
    blank: Blank | None = None
    targets_on_footprints: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "regions", tuple(map(self._placed, self.regions)))

    def _placed(self, kept: KeptRegion) -> KeptRegion:
        count = len(self.edits)
        place = count if kept.edits_before is None else min(kept.edits_before, count)
        edits_before = place if kept.accepted else None
        return (
            kept if edits_before == kept.edits_before else replace(kept, edits_before=edits_before)
        )

    def with_edit(self, edit: Edit) -> "Project":
        """Return the project with one more edit."""
        return replace(self, edits=(*self.edits, edit))

    def without_edit(self, index: int) -> "Project":
        """Return the project without one of its edits."""
        regions = tuple(
            replace(kept, edits_before=kept.edits_before - 1)
            if kept.edits_before is not None and kept.edits_before > index
            else kept
            for kept in self.regions
        )
        return replace(self, edits=self.edits[:index] + self.edits[index + 1 :], regions=regions)
