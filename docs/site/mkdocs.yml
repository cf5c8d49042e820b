# From the repository's root: mkdocs build -f docs/site/mkdocs.yml
site_name: stochopt
docs_dir: assets  # pages.py adds the pages, each at its path in the repository
site_dir: ../../build/site
hooks: [pages.py]
use_directory_urls: false
watch: [.., ../../README.md]

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true, pygments_style: default }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # GitHub's anchors

# Each of these fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  not_found: warn
  anchors: warn
