"""The spectral libraries of a window, read and indexed once for all its docks."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_gcxgc.gui.app.document import Document
from napari_gcxgc.identify.hits import Hit
from napari_gcxgc.identify.libraries import open_libraries
from napari_gcxgc.identify.naming import mass_range, search_peaks
from napari_gcxgc.identify.search import LibraryIndex
from napari_gcxgc.io import samples
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.io.spectra.nist import NistLibrary, find_program
from napari_gcxgc.io.stored.state import (
    remember_libraries,
    remembered_libraries,
    remembered_nist_program,
)
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.library import Library
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.model.run import Run
from napari_gcxgc.model.settings.identification import LibrarySettings

NO_NIST_PROGRAM = (
    "A NIST library needs NIST's free program MSPepSearch (chemdata.nist.gov). Install it, and "
    "choose it with NIST program… in the Library tab."
)


class Libraries:
    """`read` and `index` are slow, so only workers call them."""

    def __init__(self) -> None:
        self.remembered = remembered_libraries()
        self._lock = threading.Lock()
        self._read: dict[tuple[str, int], Library] = {}
        self._index: tuple[object, LibraryIndex] | None = None

    def paths(self, document: Document) -> tuple[str, ...]:
        """Return the project's libraries, or else those that the user chose last."""
        is_sample = document.run.path == samples.sample_path()
        own = (str(samples.sample_path(samples.LIBRARY)),) if is_sample else ()
        return document.project.libraries or self.remembered or own

    def choose(self, document: Document, paths: tuple[str, ...]) -> None:
        self.remembered = paths
        remember_libraries(paths)
        if paths != document.project.libraries:
            document.commit(replace(document.project, libraries=paths), "Choose libraries")

    def searcher(self, document: Document, peak_id: int) -> Callable[[Progress], list[Hit]]:
        """Return the work of finding a peak's hits, as the document is now."""
        chrom, peaks, project = document.chrom, document.peaks, document.project
        paths = self.paths(document) if document.run.channel_unit == "m/z" else ()

        def search(progress: Progress) -> list[Hit]:
            if chrom is None or peaks is None or not paths:
                return []
            index = self.index(paths, project.method.library, chrom.run, progress)
            return search_peaks(chrom, peaks, index, project.ladder, [peak_id])[peak_id]

        return search

    def read(self, paths: tuple[str, ...], progress: Progress) -> list[Library | NistLibrary]:
        folders = [path for path in paths if Path(path).is_dir()]
        # Not looked for beside the folders: a project from elsewhere could bring its own.
        program = remembered_nist_program() or find_program() if folders else None
        if folders and not program:
            raise GcxgcError(NO_NIST_PROGRAM)
        with self._lock:
            keys = [(path, Path(path).stat().st_mtime_ns) for path in paths if path not in folders]
            self._read = {
                key: self._read.get(key) or read_library(key[0], progress=progress) for key in keys
            }
            return [*self._read.values(), *open_libraries(folders, program)]

    def index(
        self, paths: tuple[str, ...], settings: LibrarySettings, run: Run, progress: Progress
    ) -> LibraryIndex:
        libraries = self.read(paths, part_of(progress, 0.0, 0.9))
        with self._lock:
            key = (libraries, mass_range(run))
            if self._index is None or self._index[0] != key:
                index = LibraryIndex(
                    libraries, settings, key[1], progress=part_of(progress, 0.9, 1)
                )
            else:
                index = self._index[1].with_settings(settings)
            self._index = (key, index)
            return index
