"""DCore's files sigma.dat and sigma_w.dat, whose heading names every column."""

import re
from pathlib import Path

import numpy as np

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.self_energy.columns import paired, read_rows
from mlsmwf_hpc.formats.self_energy.stored import MATSUBARA, REAL, ReadingOptions, StoredSelfEnergy

_TITLE = re.compile(rb"Local self energy at (real|imaginary) frequency")
_REAL_PART = re.compile(
    rb"\[(\d{1,6})\] *Re\(Sigma_\{shell=(\d{1,3}), *spin=(up|down|ud), *(\d{1,3}), *(\d{1,3})\}\)",
)


def is_dcore(content: bytes) -> bool:
    """Whether a text has DCore's heading."""
    return _REAL_PART.search(content) is not None


def read_dcore(path: Path, content: bytes, options: ReadingOptions) -> StoredSelfEnergy:
    """Read the whole Σ of one inequivalent shell. A block `ud` has all ↑ first, as the two other blocks do together."""
    rows = read_rows(path, content)
    values, _ = paired(path, rows)
    labels = np.array(_REAL_PART.findall(content))
    numbers, shells, elements = labels[:, 0].astype(int), labels[:, 1].astype(int), labels[:, 3:].astype(int)
    if numbers.tolist() != list(range(2, rows.shape[1], 2)):
        raise InputError(f"{path}: its heading names {len(labels)} pairs of columns, and it has {values.shape[1]}.")
    try:
        shell = options.impurity_among(shells.max() + 1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spins, elements, values = labels[shells == shell, 2], elements[shells == shell], values[:, shells == shell]
    size, blocks = elements.max(initial=0) + 1, set(spins.tolist())
    elements = elements + size * (spins == b"down")[:, None]
    is_whole = len(np.unique(elements, axis=0)) == len(elements) == len(blocks) * size**2
    if not is_whole or (blocks != {b"up", b"down"} and (blocks != {b"ud"} or size % 2)):
        raise InputError(f"{path}: its heading does not name every element of shell={shell} once for each spin.")
    title = _TITLE.search(content)
    return StoredSelfEnergy(
        form="DCore",
        axis=None if title is None else REAL if title[1] == b"real" else MATSUBARA,
        frequencies=rows[:, 0],
        elements=elements,
        values=values,
        has_spin_blocks=True,
        has_spinors=blocks == {b"ud"},
        details={"impurity": f"{shell + 1} of {shells.max() + 1}, which DCore calls shell={shell}"},
    )
