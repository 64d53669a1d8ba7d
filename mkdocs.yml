site_name: altjax
site_description: Fit, plan and simulate accelerated life tests
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            docstring_options:
              warn_unknown_params: false
nav:
  - index.md
  - fitting.md
  - models.md
  - planning.md
  - censoring.md
  - qualification.md
  - simulation.md
  - estimators.md
  - bayes.md
  - extending.md
  - likelihood.md
  - plots.md
  - files.md
  - command-line.md
  - combinations.md
  - limits.md
  - methods.md
  - validation.md
  - performance.md
  - architecture.md
  - api.md
