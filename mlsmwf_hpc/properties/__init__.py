"""One file per observable. Results from separate k-points add."""
