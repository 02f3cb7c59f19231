"""A first deck from a structure file, for `mlsmwf init`."""
