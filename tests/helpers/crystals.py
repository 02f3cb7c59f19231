"""Lattices and small crystals."""

import numpy as np

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal

BCC = np.array([[1.0, 1, 1], [-1, 1, 1], [-1, -1, 1]])
Z = np.array([0.0, 0, 1])


def crystal(vectors, positions=((0, 0, 0),), moments=None):
    moments = np.ones(len(positions)) if moments is None else np.array(moments, dtype=float)
    return Crystal(Lattice(4 * vectors), ("X",) * len(positions), np.array(positions, dtype=float), moments)
