site_name: beam-env
theme: readthedocs
extra_css: [tables.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorials/compare-an-agent.md
      - tutorials/train-a-policy.md
      - tutorials/own-network.md
      - tutorials/own-data.md
      - tutorials/map-a-site.md
      - tutorials/predict-beams.md
  - Simulated users: [models/simulated-users.md, models/motion.md, models/paper.md]
  - Cities: [models/drives.md, models/cities.md, how-to/use-measured-powers.md, models/handset.md, how-to/use-a-survey.md, how-to/score-a-predictor.md]
  - Agents: [reference/agents.md, how-to/train.md, how-to/name-the-data-beam.md]
  - Comparing: [results.md, how-to/run-the-benchmark.md, how-to/compare-agents.md]
  - Your own: [how-to/trace-rays.md, how-to/import-rays.md, how-to/write-a-tracker-or-channel.md]
  - Reference: [reference/glossary.md, performance.md, reference/formats.md, reference/api.md, development.md]
