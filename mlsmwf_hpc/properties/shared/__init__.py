"""What properties are built from: their base classes, common keys and reports, and their registry."""
