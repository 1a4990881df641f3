"""napari's readers, writer, sample data and entries of the File menu.

napari imports this on the UI thread, so all else is imported while the window stays alive.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
import npe2

from napari_gcxgc.gui.files.recognising import are_runs, is_project, keeping_alive
from napari_gcxgc.io.samples import FID_RUN, MS_RUN, sample_path
from napari_gcxgc.model.errors import Cancelled, GcxgcError
from napari_gcxgc.model.progress import Progress

if TYPE_CHECKING:
    from napari_gcxgc.gui.docks.session import ViewerSession

LayerData = tuple[Any, ...]
Paths = str | Path | Sequence[str]
Reader = Callable[[Paths], list[LayerData]]

NO_LAYERS: list[LayerData] = [(None,)]
"""Tells napari that the reader has dealt with the file."""


def get_reader(path: Paths) -> Reader | None:
    """Return the reader, or None for files that are no chromatograms."""
    try:
        return read_layers if are_runs(_paths(path)) else None
    except Cancelled:
        return lambda path: NO_LAYERS


def get_project_reader(path: Paths) -> Reader | None:
    """Return the reader, or None for files that are no projects."""
    return read_layers if all(map(is_project, _paths(path))) else None


def read_layers(path: Paths) -> list[LayerData]:
    """Return the map of each run or project. In a window, a refusal is shown and not raised."""
    return [layer for file in _paths(path) for layer in _layers(file)] or NO_LAYERS


def ms_sample() -> list[LayerData]:
    return _layers(sample_path(MS_RUN))


def fid_sample() -> list[LayerData]:
    return _layers(sample_path(FID_RUN))


def write_layers(path: str, layer_data: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Save the project behind the layers, or export what the file's suffix names."""
    from napari_gcxgc.gui.app.jobs import wait_for
    from napari_gcxgc.gui.docks.file_bar import analysis_of
    from napari_gcxgc.gui.files.autosave import save_document
    from napari_gcxgc.gui.map.pictures import document_of
    from napari_gcxgc.workflow.exporting import export

    file = Path(path)
    documents = {document_of(state.get("metadata", {})) for _, state, _ in layer_data} - {None}
    if not documents and (plugin := _other_writer(file, layer_data)):
        return list(npe2.write(path, list(layer_data), plugin_name=plugin))
    if len(documents) != 1 or (document := documents.pop()) is None:
        raise GcxgcError(f"{file.name}: select the layers of one GC×GC run to save it.")
    if is_project(file):
        session = _current_session()
        save_document(document, file, session.autosaver.kept.get(document) if session else None)
    else:
        analysis = analysis_of(document)
        wait_for(f"Writing {file.name}", lambda progress: export(analysis, file, progress=progress))
    return [path]


def open_file() -> None:
    from napari_gcxgc.gui.docks.file_bar import ask_to_open

    if session := _current_session():
        ask_to_open(session)


def save_project() -> None:
    if session := _session_with_run():
        assert session.active is not None
        session.autosaver.save(session.active)


def offer_exports() -> None:
    """Open the Export menu at the mouse."""
    from qtpy.QtGui import QCursor

    from napari_gcxgc.gui.docks.file_bar import export_entries
    from napari_gcxgc.gui.widgets.controls import fill_menu

    if session := _session_with_run():
        fill_menu(session.menu, export_entries(session))
        session.menu.popup(QCursor.pos())


def _session_with_run() -> "ViewerSession | None":
    session = _current_session()
    if session is not None and session.active is None:
        session.complain("No GC×GC run is open.")
        return None
    return session


def _other_writer(file: Path, layer_data: Sequence[Any]) -> str | None:
    """Whoever picks our writer for the layers of others still gets their file."""
    writers = npe2.PluginManager.instance().iter_compatible_writers([k for *_, k in layer_data])
    plugins = (w.plugin_name for w in writers if file.suffix.lower() in w.filename_extensions)
    return next((plugin for plugin in plugins if plugin != "napari-gcxgc"), None)


def _paths(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]


def _current_session() -> "ViewerSession | None":
    def load(progress: Progress | None = None) -> Callable[[Any], "ViewerSession"]:
        from napari_gcxgc.gui.docks.session import session_for

        return session_for

    if (viewer := napari.current_viewer()) is None:
        return None
    with suppress(Cancelled):
        keeping_alive("Starting GC×GC", load)
    return load()(viewer)


def _layers(file: Path) -> list[LayerData]:
    """Return a file's layers. The window's session takes the run up once they are added."""
    if (session := _current_session()) is None:
        return _layers_without_window(file)
    from napari_gcxgc.gui.map.pictures import map_layer_data

    document = session.load(file)
    if document is not None and document.chrom is not None:
        return [map_layer_data(document, session.view.scale_for(document.chrom))]
    if document is not None:
        session.add(document)
    return []


def _layers_without_window(file: Path) -> list[LayerData]:
    from napari_gcxgc.figures.marks import extent
    from napari_gcxgc.gui.app.document import load_document
    from napari_gcxgc.gui.map.pictures import IonStack, map_layer_data, stack_layer_data
    from napari_gcxgc.gui.map.scale import MapScale

    if is_project(file):
        from napari_gcxgc.gui.files.opening import load_project

        document = load_project(file, None)
    else:
        document = load_document(file)
    if (chrom := document.chrom) is None:
        raise GcxgcError(f"{document.run.name}: {document.estimate.message}")
    scale = MapScale.filling(extent(chrom), 0.6)
    layers: list[LayerData] = [map_layer_data(document, scale)]
    if document.run.source is not None:
        layers.append(stack_layer_data(document, IonStack(chrom), scale))
    return layers
