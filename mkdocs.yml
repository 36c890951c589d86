site_name: moransi
site_description: Tests and models of spatial autocorrelation, with Stata's syntax and without Stata

theme:
  name: readthedocs
  # This highlighter would be loaded from another host, and the site must work without a network.
  highlightjs: false
extra_css: [theme/manual.css]
hooks: [docs/theme/mathml.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - toc:
      # The same anchors as on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/clusters.md
      - how-to/panels-and-batches.md
      - how-to/panel-models.md
      - how-to/do-files.md
      - how-to/python.md
      - how-to/other-tools.md
  - Reference:
      - reference/commands.md
      - reference/weights.md
      - reference/data.md
      - reference/output.md
      - reference/stata.md
      - reference/warnings.md
  - Methods:
      - methods/autocorrelation.md
      - methods/regression.md
      - methods/panel-models.md
      - methods/references.md
  - The program:
      - performance.md
      - architecture.md
