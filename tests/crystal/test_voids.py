"""The empty places of crystals."""

import numpy as np
import pytest

from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.crystal.voids import find_voids
from tests.helpers.crystals import crystal

FCC = np.array([[0.0, 1, 1], [1, 0, 1], [1, 1, 0]])


def test_fcc_has_its_octahedral_and_tetrahedral_holes_wherever_the_origin_lies():
    origin = (0.137, 0.291, 0.053)
    structure = crystal(FCC, [origin], moments=[0])
    octahedral, tetrahedral = find_voids(structure, find_symmetry(structure, None))
    assert np.allclose((octahedral.positions - origin) % 1, 0.5) and octahedral.clearance == pytest.approx(4)
    assert np.allclose(np.sort((tetrahedral.positions - origin) % 1, axis=0), [[0.25], [0.75]])
    assert tetrahedral.clearance == pytest.approx(2 * 3**0.5)


def test_a_dense_crystal_has_none():
    structure = crystal(0.6 * FCC, moments=[0])
    assert find_voids(structure, find_symmetry(structure, None)) == []
