"""All that a user has decided about one run."""

from dataclasses import dataclass, field

from napari_gcxgc.model.method import Method


@dataclass(frozen=True)
class Project:
    """An immutable value: a change makes a new project, and undo goes back to the old one."""

    method: Method = field(default_factory=Method)
