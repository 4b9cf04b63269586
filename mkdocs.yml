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
  - Simulated users: [environment.md, motion.md, paper.md]
  - Cities: [drives.md, cities.md, selection.md, handset.md, sites.md, prediction.md]
  - Agents: [agents.md, learning.md, whole-schemes.md]
  - Comparing: [results.md, benchmark.md, evaluation.md]
  - Your own: [raytracing.md, imports.md, extending.md]
  - Reference: [glossary.md, performance.md, formats.md, api.md, development.md]
