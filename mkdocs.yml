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
            members: false
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - From a run to a named peak table: tutorial.md
      - From a fuel to its mass percent: fuel-tutorial.md
  - How to:
      - One run:
          - Use the viewer: viewer.md
          - Fold a run: folding.md
          - Detect peaks: peaks.md
          - Find compounds: compounds.md
          - Write rules for classes: rules.md
          - Correct and name peaks: annotation.md
          - Deconvolve: deconvolution.md
          - Identify compounds: identification.md
          - Make figures: figures.md
          - Save and export: projects.md
      - Groups and targets:
          - Sum groups: groups.md
          - Apply a template: templates.md
          - Quantify targets: targets.md
      - Many runs:
          - Run a study: studies.md
          - Use blanks and QCs: quality-control.md
          - Deconvolve and calibrate: joint-deconvolution.md
          - Screen a study: screening.md
  - Theory:
      - The baseline: baseline.md
      - Detection and integration: detection.md
      - Resolution: resolution.md
      - Deconvolution: deconvolution-theory.md
      - Alignment: alignment.md
      - Benchmarks: benchmarks.md
      - Literature: references.md
  - Reference:
      - The command line: command-line.md
      - Python:
          - Overview: python.md
          - api-runs.md
          - api-deconvolution.md
          - api-projects.md
          - api-studies.md
          - api-settings.md
      - Files:
          - formats.md
          - text-exports.md
          - scan-functions.md
          - tables.md
          - Sample data: samples.md
  - Project:
      - changelog.md
      - contributing.md
      - architecture.md
      - real-data.md
      - Licence: licence.md
