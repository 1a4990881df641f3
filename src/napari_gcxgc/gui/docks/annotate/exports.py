from napari_gcxgc.gui.docks.file_bar import analysis_of

__all__ = ["analysis_of"]
