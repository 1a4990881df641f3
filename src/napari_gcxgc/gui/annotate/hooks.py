"""What napari and the session call: the project reader, the Save menu, and the start-up."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import npe2

from napari_gcxgc.model.errors import Cancelled, GcxgcError

if TYPE_CHECKING:
    from napari_gcxgc.gui.session import Session

# Repeated here so that napari can ask about any file without loading the readers.
_PROJECT_SUFFIX = ".gcxgc"


def attach(session: "Session") -> None:
    """Start what must work whether or not the Annotate dock is open."""
    from napari_gcxgc.gui.annotate.keeper import keeper_of
    from napari_gcxgc.gui.annotate.marks import marks_of

    keeper_of(session)
    marks_of(session)


def get_project_reader(path: str | Sequence[str]) -> Callable[[Any], list[Any]] | None:
    """Return napari's reader for project files."""
    is_ours = all(Path(name).suffix.lower() == _PROJECT_SUFFIX for name in _listed(path))
    return _read_projects if is_ours else None


def write_layers(path: str, layer_data: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Save the project behind the layers, or export what the file's suffix names."""
    from napari_gcxgc.gui.annotate.exports import analysis_of
    from napari_gcxgc.gui.annotate.keeper import save_document
    from napari_gcxgc.gui.map.layers import document_of
    from napari_gcxgc.gui.workers import wait_for
    from napari_gcxgc.workflow.exporting import export

    file = Path(path)
    documents = {document_of(state.get("metadata", {})) for _, state, _ in layer_data} - {None}
    if not documents and (plugin := _other_writer(file, layer_data)):
        return list(npe2.write(path, list(layer_data), plugin_name=plugin))
    if len(documents) != 1 or (document := documents.pop()) is None:
        raise GcxgcError(f"{file.name}: select the layers of one GC×GC run to save it.")
    if file.suffix.lower() == _PROJECT_SUFFIX:
        save_document(document, file)
    else:
        analysis = analysis_of(document)
        wait_for(f"Writing {file.name}", lambda progress: export(analysis, file, progress=progress))
    return [path]


def _other_writer(file: Path, layer_data: Sequence[Any]) -> str | None:
    """napari may prefer our writer for any .svg, which must not keep others from saving."""
    writers = npe2.PluginManager.instance().iter_compatible_writers([k for *_, k in layer_data])
    plugins = (w.plugin_name for w in writers if file.suffix.lower() in w.filename_extensions)
    return next((plugin for plugin in plugins if plugin != "napari-gcxgc"), None)


def _listed(path: str | Sequence[str]) -> list[str]:
    return [str(path)] if isinstance(path, str | Path) else list(path)


def _read_projects(path: str | Sequence[str]) -> list[Any]:
    """Return the map of each project. In a window, a refusal is shown there instead of raised."""
    import napari

    from napari_gcxgc.gui.annotate.opening import load_project
    from napari_gcxgc.gui.reader import NO_LAYERS, layer_data
    from napari_gcxgc.gui.session import session_for

    viewer = napari.current_viewer()
    session = None if viewer is None else session_for(viewer)
    layers = []
    for name in _listed(path):
        try:
            layers += layer_data(load_project(Path(name), session.window if session else None))
        except Cancelled:
            break
        except GcxgcError as error:
            if session is None:
                raise
            session.complain(str(error))
    return [layer for layer in layers if layer[0] is not None] or NO_LAYERS
