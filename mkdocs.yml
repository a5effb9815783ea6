site_name: orbitsweep
site_description: Parameter sweeps and optimisation for spacecraft trajectories
site_dir: build/manual
use_directory_urls: false  # so that it can be read from a disk
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: { permalink: true }]
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/launch-period.md
      - guides/survey.md
      - guides/monte-carlo.md
      - guides/lifetime.md
      - guides/flyby-search.md
      - guides/own-program.md
      - guides/cluster.md
  - gallery.md
  - coming-from.md
  - Using it: [jobs.md, commands.md, reports.md, input-files.md, bodies.md, clusters.md, service.md]
  - Studies: [porkchop.md, launch-window.md, grid.md, monte-carlo.md, optimize.md, flyby-search.md]
  - Models:
      - transfer.md
      - forces.md
      - lifetime.md
      - mission.md
      - rendezvous.md
      - flyby-tour.md
      - low-thrust.md
      - optimal-control.md
      - python-model.md
      - command-model.md
      - own-model.md
  - Reference: [keys.md, run-folder.md, validation.md, benchmarks.md, architecture.md]
