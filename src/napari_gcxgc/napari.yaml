name: napari-gcxgc
display_name: GCxGC
categories: [Annotation, IO, Measurement, Visualization]
contributions:
  commands:
    - id: napari-gcxgc.read_run
      title: Open a GC×GC run
      python_name: napari_gcxgc.gui.plugin:get_reader
    - id: napari-gcxgc.read_project
      title: Open a GC×GC project
      python_name: napari_gcxgc.gui.plugin:get_project_reader
    - id: napari-gcxgc.write
      title: Save GC×GC results
      python_name: napari_gcxgc.gui.plugin:write_layers
    - id: napari-gcxgc.open
      title: Open a run or project…
      python_name: napari_gcxgc.gui.plugin:open_file
    - id: napari-gcxgc.save
      title: Save the project
      python_name: napari_gcxgc.gui.plugin:save_project
    - id: napari-gcxgc.export
      title: Export…
      python_name: napari_gcxgc.gui.plugin:offer_exports
    - id: napari-gcxgc.ms_sample
      title: Open the simulated GC×GC-MS run
      python_name: napari_gcxgc.gui.plugin:ms_sample
    - id: napari-gcxgc.fid_sample
      title: Open the simulated GC×GC-FID run
      python_name: napari_gcxgc.gui.plugin:fid_sample
    - id: napari-gcxgc.fold
      title: Fold
      python_name: napari_gcxgc.gui.docks.fold:FoldDock
    - id: napari-gcxgc.peaks
      title: Peaks
      python_name: napari_gcxgc.gui.docks.peaks:PeaksDock
    - id: napari-gcxgc.resolution
      title: Resolution
      python_name: napari_gcxgc.gui.docks.resolution:ResolutionDock
    - id: napari-gcxgc.deconvolve
      title: Deconvolve
      python_name: napari_gcxgc.gui.docks.deconvolve.dock:DeconvolveDock
    - id: napari-gcxgc.annotate
      title: Annotate
      python_name: napari_gcxgc.gui.docks.annotate.dock:AnnotateDock
    - id: napari-gcxgc.quantify
      title: Quantify
      python_name: napari_gcxgc.gui.docks.annotate.dock:QuantifyDock
    - id: napari-gcxgc.study
      title: Study
      python_name: napari_gcxgc.gui.docks.study.dock:StudyDock
  readers:
    - command: napari-gcxgc.read_run
      accepts_directories: true
      filename_patterns: [
        "*.cdf", "*.nc", "*.nc4", "*.netcdf", "*.aia", "*.csv", "*.tsv",
        "*.txt", "*.asc", "*.dat", "*.arw", "*.xy", "*.prn", "*.mat",
        "*.npy", "*.ch", "*.ms", "*.uv", "*.d", "*.dx", "*.mzml",
        "*.mzml.gz",
      ]
    - command: napari-gcxgc.read_project
      filename_patterns: ["*.gcxgc"]
  # npe2 lists the writers that take more kinds of layer later. With six kinds, ours come after
  # napari's own in the Save dialog.
  writers:
    - command: napari-gcxgc.write
      display_name: GC×GC project
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*"]
      filename_extensions: [.gcxgc]
    - command: napari-gcxgc.write
      display_name: GC×GC peak table
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*"]
      filename_extensions: [.csv, .xlsx]
    - command: napari-gcxgc.write
      display_name: GC×GC spectra
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*"]
      filename_extensions: [.msp]
    - command: napari-gcxgc.write
      display_name: GC×GC map with axes
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*"]
      filename_extensions: [.png, .svg, .pdf]
    - command: napari-gcxgc.write
      display_name: GC×GC report
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*"]
      filename_extensions: [.html]
  sample_data:
    - key: simulated_ms
      display_name: Simulated GC×GC-MS run
      command: napari-gcxgc.ms_sample
    - key: simulated_fid
      display_name: Simulated GC×GC-FID run
      command: napari-gcxgc.fid_sample
  widgets:
    - command: napari-gcxgc.fold
      display_name: Fold
    - command: napari-gcxgc.peaks
      display_name: Peaks
    - command: napari-gcxgc.resolution
      display_name: Resolution
    - command: napari-gcxgc.deconvolve
      display_name: Deconvolve
    - command: napari-gcxgc.annotate
      display_name: Annotate
    - command: napari-gcxgc.quantify
      display_name: Quantify
    - command: napari-gcxgc.study
      display_name: Study
  menus:
    # The only part of the File menu that is open to commands such as these.
    napari/file/io_utilities:
      - command: napari-gcxgc.open
      - command: napari-gcxgc.save
      - command: napari-gcxgc.export
    napari/layers/visualize:
      - command: napari-gcxgc.fold
    napari/layers/segment:
      - command: napari-gcxgc.peaks
      - command: napari-gcxgc.deconvolve
    napari/layers/measure:
      - command: napari-gcxgc.resolution
      - command: napari-gcxgc.quantify
    napari/layers/annotate:
      - command: napari-gcxgc.annotate
    napari/layers/register:
      - command: napari-gcxgc.study
