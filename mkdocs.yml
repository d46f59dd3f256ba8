site_name: hivmodels
site_description: Bayesian estimates of HIV incidence from survey data
strict: true
# So that the built site also opens from a folder, with no server.
use_directory_urls: false
exclude_docs: /scripts/
hooks: [docs/scripts/generated_pages.py, docs/scripts/notebooks.py, docs/scripts/equations.py]
extra_css: [files/site.css]

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # tests/docs/test_docstrings.py checks the parameters, which include options that no signature names.
            docstring_options: { warnings: false }
            extensions: [docs/scripts/docstrings.py]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - choosing.md
  - Case studies:
      - case-studies/recency.md
      - case-studies/prevention.md
      - case-studies/country.md
      - case-studies/districts.md
      - case-studies/routine.md
      - case-studies/checks.md
      - case-studies/extending.md
  - Models:
      - recency.md
      - risk-factors.md
      - trial.md
      - joint.md
      - two-surveys.md
      - prevalence.md
      - catalytic.md
      - ccmpp.md
      - calibration.md
      - art-access.md
  - Guides:
      - report.md
      - publishers.md
      - routine.md
      - districts.md
      - maps.md
      - population.md
      - surveys.md
      - recency-rules.md
      - mortality.md
      - checks.md
      - pymc.md
      - survey-planning.md
      - simulation.md
      - batches.md
      - imis.md
  - Reference:
      - data.md
      - specs.md
      - results.md
      - api.md
      - toolkit.md
      - glossary.md
  - Evidence:
      - validation.md
      - performance.md
      - papers.md
      - public-data.md
  - Development:
      - architecture.md
