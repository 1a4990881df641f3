name: napari-gcxgc
display_name: GC×GC
