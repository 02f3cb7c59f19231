"""The pseudopotentials that a deck can name without a path: those shipped, and PseudoDojo's.

Each shipped file lies beside the ld1.x input that made it.
"""

from pathlib import Path

BUILTIN_PREFIX = "builtin:"
BUILTIN_FOLDER = Path(__file__).parent
