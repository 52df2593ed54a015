site_name: cdframe
site_description: Generic, fast and certified coordinate descent for convex problems
use_directory_urls: false # so that site/ opens without a server

theme:
  name: readthedocs
  highlightjs: false # it comes from another host; Pygments colours code in the build
  search_index_only: true # the hooks add a search that needs no server
extra_css: [manual.css]

nav:
  - Overview: index.md
  - installing.md
  - Guide:
      - problems.md
      - expressions.md
      - atoms.md
      - solving.md
      - paths.md
      - progress.md
      - scale.md
      - methods.md
      - optimality.md
  - From other libraries:
      - sklearn.md
      - strength.md
      - glmnet.md
      - cvxpy.md
  - Examples:
      - Nine problems: examples.md
      - denoising.md
      - portfolio.md
      - custom-loss.md
      - counts.md
      - survival.md
  - Your own atoms:
      - writing-atoms.md
      - In a notebook: own-atoms.md
      - cookbook.md
      - checking-atoms.md
      - abi.md
  - Reference:
      - reference.md
      - limits.md
      - compatibility.md
      - changelog.md
      - benchmarks.md
      - papers.md
  - Development:
      - architecture.md
      - contributing.md

exclude_docs: |
  /tools/
not_in_nav: |
  /source/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/tools/hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false # the site builds without compiling the package
            docstring_options:
              returns_multiple_items: false
              # One entry may describe several arguments.
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
