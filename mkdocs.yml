site_name: beam-env
theme:
  name: material
  font: false # the reader's own fonts, so that the site needs no network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
extra_css: [site.css]
hooks: [scripts/mkdocs_hooks/equations.py]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              # Some functions take `**options`, and their docstrings name each one.
              warn_unknown_params: false
              warn_missing_types: false
              # The text under `Returns:` is prose about one value.
              returns_multiple_items: false
              returns_named_value: false
            extensions: [scripts/mkdocs_hooks/doctests.py]
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - Contents: index.md
      - concepts.md
      - first-agents.md
  - Envs:
      - The paper's env: envs/beam-tracking.md
      - Several paths: envs/multi-path.md
      - Several users: envs/multi-user.md
      - A ray-traced scene: envs/scene.md
      - A cell: envs/cell.md
      - Beam selection: envs/selection.md
      - A handset: envs/handset.md
      - Beam prediction: envs/prediction.md
      - End to end: envs/end-to-end.md
  - Tutorials:
      - tutorials/compare-an-agent.md
      - tutorials/choose-the-pilots.md
      - tutorials/train-a-policy.md
      - tutorials/predict-beams.md
      - tutorials/own-network.md
      - tutorials/map-a-site.md
      - tutorials/own-data.md
      - Notebooks to download:
          - The paper's problem: notebooks/the-papers-problem.ipynb
          - Train a predictor: notebooks/train-a-predictor.ipynb
  - How-to:
      - how-to/compare-agents.md
      - how-to/run-the-benchmark.md
      - how-to/score-a-predictor.md
      - how-to/train.md
      - how-to/name-the-data-beam.md
      - how-to/use-a-survey.md
      - how-to/write-a-tracker-or-channel.md
      - how-to/use-measured-powers.md
      - how-to/import-rays.md
      - how-to/trace-rays.md
      - how-to/run-on-a-testbed.md
  - Models:
      - models/simulated-users.md
      - models/motion.md
      - models/drives.md
      - models/cities.md
      - models/cell.md
      - models/handset.md
      - models/prices.md
      - models/tr38843.md
  - Results:
      - results.md
      - models/paper.md
      - performance.md
  - Reference:
      - reference/agents.md
      - reference/trackers.md
      - reference/tasks.md
      - reference/metrics.md
      - reference/statistics.md
      - reference/wrappers.md
      - reference/commands.md
      - reference/api.md
      - reference/formats.md
      - reference/glossary.md
  - Development: development.md
