"""The compiled kernel against the NumPy kernel, and Fourier sums against plain ones."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlsmwf_hpc.arrays import from_spectrum
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.integration.degeneracy import EXACT
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.interpolation import fourier, numpy_kernel
from mlsmwf_hpc.interpolation.kernel import NUMPY_KERNEL, available_kernels, kernel_name
from mlsmwf_hpc.interpolation.numpy_kernel import KernelLayout, pack
from tests.helpers.models import random_complex, random_hermitian, random_unitary

compiled = pytest.mark.parametrize("name", [name for name in available_kernels() if name != NUMPY_KERNEL])

HAMILTONIANS = {
    "random": random_hermitian,
    "real": lambda rng, n: random_hermitian(rng, n).real,
    "imaginary": lambda rng, n: 1j * random_hermitian(rng, n).imag,
    "zero": lambda rng, n: np.zeros((n, n)),
    "identity": lambda rng, n: 3 * np.eye(n),
    "diagonal": lambda rng, n: np.diag(rng.integers(-2, 3, n)),
    "nearly diagonal": lambda rng, n: np.diag(rng.integers(-2, 3, n)) + 1e-170 * random_hermitian(rng, n),
    "degenerate": lambda rng, n: from_spectrum(rng.integers(-1, 2, n), random_unitary(rng, n)),
    "blocks": lambda rng, n: np.kron(random_hermitian(rng, n), np.eye(2))[:n, :n],
    "chain": lambda rng, n: np.eye(n, k=1) + np.eye(n, k=-1),
    "reversal": lambda rng, n: np.eye(n)[::-1],
    "rank one": lambda rng, n: np.ones((n, n)),
    "huge": lambda rng, n: 1e6 * random_hermitian(rng, n),
}


def summed_over_multiplets(values, energies):
    """Within a multiplet, only sums are defined."""
    return values @ (np.abs(energies[:, :, None] - energies[:, None, :]) < EXACT)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_compiled_kernel_is_in_use():
    assert kernel_name() != NUMPY_KERNEL


@compiled
@given(
    seed=st.integers(0, 2**32),
    size=st.sampled_from([1, 2, 3, 4, 7, 18, 36]),
    scalars=st.integers(0, 4),
    vectors=st.sampled_from([0, 3, 6]),
    transformed=st.integers(0, 2),
    window=st.sampled_from([(-np.inf, np.inf), (-0.37, 0.41), (0.23, 0.23)]),
    threshold=st.sampled_from([numpy_kernel.DEGENERACY_THRESHOLD, 0.7]),
)
def test_kernel_equals_the_numpy_kernel_with_unlike_matrices_side_by_side(
    name, seed, size, scalars, vectors, transformed, window, threshold
):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(list(HAMILTONIANS))
    matrices = random_hermitian(rng, len(kinds), 1 + scalars + vectors + transformed, size)
    matrices[:, 0] = [HAMILTONIANS[kind](rng, size) for kind in kinds]
    layout = KernelLayout(scalars, vectors, window, transformed, threshold)
    found, expected = available_kernels()[name](pack(matrices), layout), numpy_kernel.solve(pack(matrices), layout)

    scale = np.abs(expected.energies).max(axis=1, keepdims=True, initial=1)
    np.testing.assert_allclose(found.energies / scale, expected.energies / scale, atol=1e-13, rtol=0)
    for part in ("expectations", "curvatures"):
        sums = [summed_over_multiplets(getattr(bands, part), expected.energies) for bands in (found, expected)]
        np.testing.assert_allclose(*sums, rtol=1e-8, atol=1e-8, equal_nan=False)
    # These products do not depend on the phases of the states.
    products = [bands.elements * bands.elements[:, ::-1].conj() for bands in (found, expected)]
    same = (np.abs(expected.energies[:, :, None] - expected.energies[:, None, :]) < EXACT)[:, None]
    np.testing.assert_allclose(*(same @ own @ same for own in products), rtol=1e-8, atol=1e-8)


@compiled
@pytest.mark.parametrize("element", [(0, 0), (0, 3), (4, 4)])
@pytest.mark.parametrize("kind", ["random", "diagonal"])
def test_kernel_refuses_nan(name, kind, element):
    matrices = HAMILTONIANS[kind](np.random.default_rng(0), 5).astype(complex)[None, None]
    matrices[0, 0][element] = np.nan
    with pytest.raises(RunError, match="could not diagonalise"):
        available_kernels()[name](pack(matrices), KernelLayout())


@pytest.mark.parametrize("shape", [(5, 19, 30), (30, 5, 19), (19, 30, 1)])
def test_sums_by_axis_equal_the_plain_fourier_sum(monkeypatch, shape):
    monkeypatch.setattr(fourier, "BATCH_BYTES", 1)
    rng = np.random.default_rng(0)
    cells = np.unique(rng.integers(-4, 5, (60, 3)), axis=0)
    coefficients = random_complex(rng, len(cells), 2, 3)
    series, mesh = fourier.FourierSeries(cells, coefficients), Mesh(shape)
    blocks = MeshBlocks(Wedge(mesh, Symmetry.identity()))
    addresses = blocks[len(blocks) // 2].addresses[rng.random(19 * 30) < 0.6]
    expected = np.tensordot(np.exp(2j * np.pi * addresses / mesh.shape @ cells.T), coefficients, axes=1)
    for batches in (series.in_plane(mesh, addresses), series.at_points(addresses / mesh.shape)):
        np.testing.assert_allclose(np.concatenate([batch.copy() for batch in batches]), expected, atol=1e-12)
