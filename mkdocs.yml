# `make docs` copies the pages, and the files that they link to, into build/manual. They keep the
# repository's layout there, so that the same links work on the site and in a checkout.
site_name: bondtape
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another site

markdown_extensions:
  - pymdownx.superfences
  - sane_lists
  - toc:
      # Makes the same anchors from headings as a repository's own viewer does.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [publisher]
            inherited_members: true
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]

nav:
  - README.md
  - Start:
      - docs/getting-started.md
      - docs/glossary.md
  - Understand the numbers:
      - docs/indices.md
      - docs/methodologies.md
      - docs/bond-arithmetic.md
      - docs/evaluated-prices.md
      - docs/closes.md
      - docs/analytics.md
      - docs/official-levels.md
  - Set it up:
      - docs/commands.md
      - docs/settings.md
      - docs/fetch.md
      - docs/data.md
      - docs/funds.md
      - docs/feeds.md
      - docs/quote-checks.md
  - Consume it:
      - docs/messages.md
      - docs/python.md
      - docs/reference.md
      - docs/http-api.md
      - docs/live-page.md
      - docs/signatures.md
      - docs/guarantees.md
  - Operate it:
      - docs/operations.md
      - docs/runbook.md
      - docs/brokers.md
      - docs/ledger.md
      - docs/upgrading.md
  - Change it:
      - docs/architecture.md
      - docs/performance.md
