"""Where the moment matrices come from: one folder for each source. `shared/source.py` says how to write one."""
