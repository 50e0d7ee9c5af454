# `./run docs` builds the site in build/site. It loads nothing from other hosts, which is why it has
# no web fonts and no `offline` plugin: that plugin takes a script from a CDN.
site_name: gr-paffma
site_dir: build/site
use_directory_urls: false
exclude_docs: generator/
hooks:
  - docs/generator/hooks.py
plugins:
  - search
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer]
extra_css:
  - site.css
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

# A broken link or anchor, or a page that is missing below, fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - install.md
  - Tutorials:
      - tutorials/first-flowgraph.md
      - tutorials/ber-curve.md
      - tutorials/link-test.md
  - How it works:
      - method.md
      - signal-chain.md
      - decoders.md
      - bursts.md
      - glossary.md
  - Reference:
      - usage.md
      - blocks.md
      - channel.md
      - campaigns.md
      - radios.md
      - measuring.md
      - findings.md
      - recordings.md
      - virtual-usrp.md
      - files.md
  - Generated reference:
      - reference/commands.md
      - reference/python.md
      - reference/grc.md
  - Measurements:
      - results.md
      - speed.md
  - Development:
      - architecture.md
