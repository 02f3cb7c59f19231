"""The version of the package, apart from its public names so that any room may import it."""

__version__ = "0.2.0"
