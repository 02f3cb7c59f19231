"""The blocks in which a mesh or its irreducible wedge is summed."""

import numpy as np
import pytest

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry, find_symmetry
from mlsmwf_hpc.integration.mesh_blocks import BLOCK_POINTS, MeshBlocks
from tests.helpers.crystals import BCC, Z, crystal


@pytest.mark.parametrize("shape", [(6, 6, 6), (5, 5, 5), (4, 6, 2), (3, 150, 150)])
def test_blocks_of_the_wedge_integrate_a_symmetric_function(shape):
    structure = crystal(BCC)
    wedge = Wedge(Mesh(shape), find_symmetry(structure, Z))

    def band(points):
        x, y, z = 4 * (points @ structure.lattice.reciprocal).T
        return np.exp(np.cos(x) * np.cos(y) * np.cos(z) + np.cos(2 * z))

    total = sum(block.weights[0] @ band(block.addresses / shape) for block in MeshBlocks(wedge))
    assert wedge.order > 1
    assert total == pytest.approx(band(wedge.mesh.points()).mean(), rel=1e-12)


def test_blocks_do_not_grow_with_the_mesh():
    blocks = MeshBlocks(Wedge(Mesh((4000, 4000, 4000)), Symmetry.identity()))
    assert 0 < len(blocks[len(blocks) - 1].addresses) <= len(blocks[0].addresses) < 2 * BLOCK_POINTS
