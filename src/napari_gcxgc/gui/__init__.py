"""The napari viewer: the only package that imports napari or Qt."""
