"""What a run leaves for its user: results, tables and figures, and the care of the output folder."""
