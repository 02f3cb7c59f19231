"""Files for other programs, one module for each key of the deck's `export` section."""
