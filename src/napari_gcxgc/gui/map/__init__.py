"""The map in napari's canvas: its layers, axes, camera and controls."""
