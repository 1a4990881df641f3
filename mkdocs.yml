site_name: napari-gcxgc
site_description: GC×GC and GC×GC-MS data analysis in napari, on the command line and in Python
site_dir: build/site
strict: true
# The pages open from a folder, and load nothing from the network. Only the search needs a server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]

extra_css: [styles/equations.css]
hooks: [scripts/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true, smart_dollar: false }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Explore:
      - tutorial-explore.md
      - viewer.md
      - folding.md
      - peaks.md
      - projects.md
  - Identify:
      - tutorial-compounds.md
      - compounds.md
      - identification.md
  - Quantify:
      - tutorial-quantify.md
      - groups.md
      - targets.md
      - templates.md
      - calibration.md
  - Compare:
      - tutorial-compare.md
      - studies.md
      - screening.md
  - Methods:
      - baseline.md
      - detection.md
      - resolution.md
      - deconvolution.md
      - alignment.md
      - benchmarks.md
      - references.md
  - Reference:
      - command-line.md
      - python.md
      - api-reference.md
      - formats.md
      - tables.md
      - samples.md
  - Project:
      - changelog.md
      - contributing.md
      - architecture.md
      - real-data.md
      - Licence: licence.md
