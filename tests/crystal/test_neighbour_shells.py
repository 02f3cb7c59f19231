"""The b-vectors in whole shells, as Wannier90 needs them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from tests.helpers.models import TRICLINIC


@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 9)] * 3))
def test_whole_shells_are_complete_for_any_cell(seed, shape):
    stencil, shells = shell_stencil(
        Lattice(TRICLINIC.vectors + np.random.default_rng(seed).normal(size=(3, 3))), Mesh(shape)
    )
    np.testing.assert_allclose(stencil.vectors.T * stencil.weights @ stencil.vectors, np.eye(3), atol=1e-7)
    assert len(shells) <= 6
