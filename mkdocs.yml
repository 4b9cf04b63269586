site_name: beam-env
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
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
  - Envs: [environment.md, drives.md, selection.md, paths-and-users.md, imperfections.md, motion.md]
  - Comparing: [benchmark.md, evaluation.md, statistics.md, agents.md, learning.md, paper.md]
  - Your own: [your-site.md, imports.md, traces.md, extending.md]
  - Reference: [method.md, performance.md, formats.md, api.md, development.md]
