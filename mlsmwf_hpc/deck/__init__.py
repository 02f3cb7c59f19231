"""The YAML input: schema, units and messages."""
