site_name: socmc
site_description: Monte Carlo robustness studies of battery state-of-charge estimators
use_directory_urls: false  # The site can then be opened from a folder, without a server.
strict: true
exclude_docs: |
  tools/
  __pycache__/
hooks: [docs/tools/hooks.py]
extra_css: [style.css]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false  # Nothing is loaded from the network.
  icon: {logo: material/battery-70}
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}

nav:
  - Start:
      - Overview: index.md
      - getting-started.md
  - Guides:
      - Start from what you have:
          - Cycler files: guides/cycler-files.md
          - A datasheet: guides/datasheet.md
          - Another tool's model: guides/other-tools.md
          - A field log: guides/field-log.md
          - Firmware: guides/firmware.md
          - A new observer: guides/new-observer.md
      - Test an estimator:
          - guides/qualify.md
          - guides/duty.md
          - guides/faults.md
          - guides/packs.md
          - guides/replay.md
          - guides/validation.md
          - guides/compare.md
      - Improve it:
          - guides/debugging.md
          - guides/analyses.md
          - guides/tuning.md
          - guides/gain-maps.md
          - guides/own-estimator.md
      - Ship it:
          - guides/export.md
          - guides/ci-gate.md
      - Run it:
          - guides/python.md
          - guides/clusters.md
          - guides/gpus.md
  - Explanations:
      - explanations/verdicts.md
      - explanations/cell-model.md
      - explanations/fitting.md
      - explanations/model-error.md
      - Estimators:
          - explanations/estimators/index.md
          - explanations/estimators/counting.md
          - explanations/estimators/observers.md
          - explanations/estimators/filters.md
          - explanations/estimators/adaptive-filters.md
          - explanations/estimators/bank.md
          - explanations/estimators/particle.md
  - Reference:
      - reference/command.md
      - reference/keys.md
      - reference/loads.md
      - reference/uncertainty.md
      - reference/data-files.md
      - reference/outputs.md
      - reference/columns.md
      - reference/caveats.md
      - reference/runs.md
      - reference/api.md
      - reference/glossary.md
  - Evidence:
      - evidence/real-cells.md
      - evidence/replications.md
      - evidence/performance.md
  - Contributing: architecture.md
