site_name: labd
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, toc: {permalink: true, toc_depth: 3}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., clients]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
nav:
  - index.md
  - Guide:
      - guide/browser.md
      - guide/capture.md
      - guide/two-files.md
      - guide/scores.md
      - guide/plugins.md
      - guide/nam.md
      - guide/chains.md
      - guide/first-lab.md
      - guide/hardware.md
      - guide/computers.md
      - guide/rigs.md
      - guide/importing.md
      - guide/knobs.md
      - guide/overnight.md
      - guide/packs.md
      - guide/datasheets.md
      - guide/checks.md
      - guide/reports.md
      - guide/library.md
      - guide/backups.md
      - guide/sharing.md
      - guide/service.md
      - guide/python.md
  - Reference:
      - reference/labd.md
      - reference/labctl.md
      - reference/python.md
      - reference/families.md
      - reference/formats.md
      - reference/plugins.md
      - reference/inventory.md
      - reference/recording-faults.md
      - reference/lab-faults.md
      - reference/protocol.md
      - reference/storage.md
  - Methods:
      - methods/session.md
      - methods/classification.md
      - methods/datasheets.md
      - methods/fitting.md
      - methods/knobs.md
      - methods/modulation.md
      - methods/papers.md
      - methods/scoring.md
  - glossary.md
  - benchmarks.md
  - system-checks.md
  - development.md
