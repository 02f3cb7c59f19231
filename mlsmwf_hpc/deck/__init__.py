"""The YAML input: the generic reader, its units and messages, and the sections that all sources share."""
