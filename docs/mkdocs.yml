site_name: brp-gable
docs_dir: style # hooks.py adds the pages, from where they lie in the repository.
site_dir: ../dist/manual
use_directory_urls: false # So that the site opens from disk.
strict: true
hooks: [hooks.py]
theme:
  name: readthedocs
  highlightjs: false # It comes from a CDN.
extra_css: [manual.css]
validation:
  absolute_links: warn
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
          paths: [../core, ../schemas]
          options:
            extensions: [shared_docstrings.py]
            docstring_style: numpy
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            preload_modules: [brp_gable_schemas]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
