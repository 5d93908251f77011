site_name: mosaik-rtc
site_description: Grid-aware real-time control of microgrids, as a mosaik plugin
use_directory_urls: false  # so that the site also opens from its files
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, mosaik_rtc]
exclude_docs: |
  /*.py
  /site/*.py
  __pycache__/

nav:
  - Home: index.md
  - Tutorials:
      - first-run.md
      - own-feeder.md
      - own-controller.md
      - own-study.md
      - money.md
      - sweeps.md
      - hosting.md
      - gymnasium.md
      - gallery.md
  - Explanation:
      - method.md
      - controllers.md
      - planning.md
      - paper-study.md
      - devices.md
      - grid.md
      - performance.md
  - Look up:
      - settings.md
      - scenario.md
      - tables.md
      - built-in.md
      - report.md
      - results.md
      - simulators.md
      - reference.md
  - API: []  # the hooks add a page for each name in reference.md
  - Contribute:
      - CONTRIBUTING.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own, so that no other host is asked
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as forges do

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 1
            inherited_members: true
            line_length: 80
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
