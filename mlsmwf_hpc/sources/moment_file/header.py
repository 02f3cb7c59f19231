"""The header of a source that is a moment file."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.formats.moment_file.layout import OPERATOR_UNITS, ROUNDINGS
from mlsmwf_hpc.formats.moment_file.reader import MomentFileReader
from mlsmwf_hpc.formats.moment_file.small_datasets import read_small_datasets
from mlsmwf_hpc.sources.moment_file.adapter import Contents
from mlsmwf_hpc.sources.shared.header import Header, Trials


def read_header(file: MomentFileReader, path: Path, use_symmetry: bool = True) -> tuple[Contents, Header]:
    """Where an open moment file keeps the matrices of each k-point, and all that is known without reading those."""
    small = read_small_datasets(file, use_symmetry)
    symmetry, trials = Symmetry.identity(), Trials.without_symmetry(small.orbital_names, small.centres)
    if stored := small.symmetry:
        symmetry, trials = stored.operations, Trials(small.orbital_names, small.centres, stored.matrices, stored.cells)
    header = Header(
        crystal=small.crystal,
        spin=file.spin,
        axis=small.axis,
        poles=file.lengths["2P−1"] // 2 + 1,
        basis_states=file.lengths["N"],
        operators=tuple(name for name in OPERATOR_UNITS if name in file),
        electrons=small.electrons,
        fermi_level=small.fermi_level,
        symmetry=symmetry,
        trials=trials,
        stencil=small.stencil,
        check_points=small.check_points,
    )
    precision = ROUNDINGS * max(file.epsilon("moments"), float(np.finfo(float).eps))
    return Contents(path, small.rows, small.columns, small.energy_zero, precision), header
