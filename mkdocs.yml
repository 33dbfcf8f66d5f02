site_name: spinbound
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/mkdocs_hooks.py]
exclude_docs: |
  mkdocs_hooks.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false  # which would come from the network
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            merge_init_into_class: true
            show_bases: false
            show_source: false
            inherited_members: [to_csv, to_json]
nav:
  - index.md
  - Tutorials:
      - tutorials/nus.md
      - tutorials/relaxation.md
      - tutorials/brain.md
  - Guides:
      - terms.md
      - planning.md
      - fitting.md
      - errors.md
      - series.md
      - mrs.md
      - spectra.md
      - reports.md
      - models.md
      - monte-carlo.md
      - troubleshooting.md
  - Reference:
      - command-line.md
      - files.md
      - spectrometer-files.md
      - api.md
      - reference.md
      - mathematics.md
      - fitting-methods.md
      - planning-methods.md
  - The project:
      - real-data.md
      - performance.md
      - upgrading.md
      - architecture.md
