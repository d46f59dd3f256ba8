site_name: hivmodels
site_description: Bayesian estimates of HIV incidence from survey data
strict: true
# So that the built site also opens from a folder, with no server.
use_directory_urls: false
exclude_docs: /scripts/
hooks: [docs/scripts/generated_pages.py]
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
  - Models:
      - recency.md
      - calibration.md
      - catalytic.md
      - two-surveys.md
      - ccmpp.md
      - art-access.md
      - joint.md
  - Guides:
      - population.md
      - surveys.md
      - publishers.md
      - recency-rules.md
      - multi-site.md
      - checks.md
      - survey-planning.md
      - simulation.md
      - batches.md
      - imis.md
  - Reference:
      - specs.md
      - data.md
      - results.md
      - api.md
  - Evidence:
      - validation.md
      - papers.md
      - performance.md
      - public-data.md
  - Development:
      - architecture.md
