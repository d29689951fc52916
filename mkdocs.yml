site_name: erpfast
theme: readthedocs
nav:
  - Getting started: index.md
  - Tutorial: tutorial.md
  - Coming from SciPy, MNE or EEGLAB: coming-from.md
  - Which method?: which-method.md
  - A whole study: study.md
  - Files: files.md
  - Cleaning: cleaning.md
  - Scores and their errors: errors.md
  - Baselines: baseline.md
  - Group statistics: permutation.md
  - Single trials: single-trials.md
  - When to stop recording: running.md
  - Methods: methods.md
  - Published and measured: papers.md
  - API: api.md
  - Guarantees and limits: guarantees.md
  - Benchmarks: benchmarks.md
  - Contributing: contributing.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_root_members_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
