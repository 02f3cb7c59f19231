# `mkdocs build --strict` writes the manual to build/manual/. It needs no network, and opens from the disk.
site_name: mlsmwf_hpc
site_description: Maximally localized spectral moment Wannier functions, under MPI
site_dir: build/manual
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the web.

markdown_extensions:
  - toc:
      permalink: true
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode  # Keeps Greek letters, as git hosts do.

# --strict turns these warnings into errors. With --verbose, MkDocs 1.6 does not check anchors.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Start:
      - start/tutorial.md
  - How-to:
      - how-to/tight_binding.md
      - how-to/wannier90.md
      - how-to/batch.md
      - how-to/python.md
  - Method:
      - method/moments.md
      - method/hubbard.md
      - method/integrals.md
      - method/responses.md
      - method/paper.md
      - method/nickel.md
      - method/validation.md
      - method/speed.md
  - Reference:
      - reference/deck.md
      - reference/keys.md
      - reference/outputs.md
      - reference/structure_files.md
      - reference/moment_files.md
      - reference/python.md
      - reference/architecture.md
