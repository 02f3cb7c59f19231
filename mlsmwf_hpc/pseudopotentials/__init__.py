"""The pseudopotentials that are shipped, each beside the ld1.x input that made it."""

from pathlib import Path

BUILTIN_PREFIX = "builtin:"
BUILTIN_FOLDER = Path(__file__).parent
