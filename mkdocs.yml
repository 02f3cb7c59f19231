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
      - Install and run: start/install.md
      - How a calculation works: start/overview.md
      - Tutorial: start/tutorial.md
  - How-to:
      - Plane waves: how-to/plane_waves.md
      - Wannier functions: how-to/wannier_functions.md
      - Properties: how-to/properties.md
      - Overrides and scans: how-to/scans.md
      - Tight-binding models: how-to/tight_binding.md
      - Poles on a shell: how-to/shells.md
      - From a DMFT run to σ_xy: how-to/dmft.md
      - Wannier90: how-to/wannier90.md
      - Moment files: how-to/moment_files.md
      - Restarts: how-to/restart.md
      - Clusters: how-to/cluster.md
      - Python: how-to/python.md
      - Models in memory: how-to/models_in_memory.md
      - Your own observable: how-to/own_observable.md
  - Method:
      - Moments and poles: method/moments.md
      - Shells: method/shells.md
      - The fit to poles: method/pole_fit.md
      - Hubbard moments: method/hubbard.md
      - Localisation: method/wannier_functions.md
      - Automatic choices: method/choices.md
      - Integrals: method/integrals.md
      - Responses: method/responses.md
      - The paper: method/paper.md
      - The Ni study: method/nickel.md
      - Validation: method/validation.md
      - Speed: method/speed.md
  - Reference:
      - Commands: reference/commands.md
      - Deck keys: reference/keys.md
      - Values and limits: reference/deck.md
      - Results: reference/results.md
      - The report: reference/report.md
      - Conventions: reference/conventions.md
      - Output folder: reference/output_folder.md
      - Memory and disk: reference/resources.md
      - Structure files: reference/structure_files.md
      - Pseudopotentials: reference/pseudopotentials.md
      - Self-energy files: reference/self_energy_files.md
      - Hopping files: reference/hopping_files.md
      - Wannier90's files: reference/wannier90_files.md
      - Moment file layout: reference/moment_files.md
      - Python interface: reference/python.md
      - Architecture: reference/architecture.md
