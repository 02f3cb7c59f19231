"""Text tables with a header that names the columns and their units."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def write_table(path: Path, description: str, columns: Mapping[str, ArrayLike]) -> None:
    """Write equally long columns by title, under one line of description. Arrays are flattened."""
    widths = [max(20, len(title) + 2) for title in columns]
    header = f"{description}\n" + " ".join(map(str.rjust, columns, widths))[2:]
    table = np.column_stack([np.ravel(column) for column in columns.values()])
    np.savetxt(path, table, fmt=[f"%{width}.10g" for width in widths], header=header, encoding="utf-8")
