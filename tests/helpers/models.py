"""Tight-binding models with known answers, and random matrices."""

import numpy as np

from mlsmwf_hpc.arrays import dagger, hermitian_part
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.wannier.states import MeshStates

TRICLINIC = Lattice(np.array([[5.0, 0.3, 0.1], [1.1, 4.6, -0.4], [-0.7, 0.9, 6.0]]))


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_hermitian(rng, *shape):
    return hermitian_part(random_complex(rng, *shape, shape[-1]))


def random_unitary(rng, *shape):
    return np.linalg.qr(random_complex(rng, *shape, shape[-1]))[0]


def random_spectrum(rng, size, count):
    """Energies (count,), one in each part of [−1, 1], and amplitudes (size, count) with orthonormal rows."""
    return (np.arange(count) + rng.uniform(0.1, 0.9, count)) * 2 / count - 1, random_unitary(rng, count)[:size]


def tight_binding(lattice, sites, hoppings):
    """A one-pole model of point-like orbitals at fractional sites. `hoppings[R]` gets its conjugate at −R."""
    size = len(sites)
    cells = sorted({*hoppings, *(tuple(-x for x in cell) for cell in hoppings), (0, 0, 0)})
    hamiltonian = np.zeros((len(cells), size, size), dtype=complex)
    for cell, matrix in hoppings.items():
        hamiltonian[cells.index(cell)] += matrix
        hamiltonian[cells.index(tuple(-x for x in cell))] += dagger(np.asarray(matrix))
    weight = np.zeros_like(hamiltonian)
    weight[cells.index((0, 0, 0))] = np.eye(size)
    cells, centres = np.array(cells), np.array(sites) @ lattice.vectors
    separations = (cells @ lattice.vectors)[..., None, None] + centres.T[:, None, :] - centres.T[:, :, None]
    velocity = 1j * separations * hamiltonian[:, None]
    return ChannelModel(
        lattice, cells, centres, hamiltonian, weight, hamiltonian, 0 * weight, 0 * velocity, {"velocity": velocity}
    )


def haldane(flux, copies=1):
    """Haldane's honeycomb with layers 10 Å apart. Its gap is around zero."""
    lattice = Lattice(np.array([[2.5, 0, 0], [1.25, 2.5 * 3**0.5 / 2, 0], [0, 0, 10]]) * ANGSTROM)
    second = 0.15 * np.exp(1j * flux)
    hoppings = {
        (0, 0, 0): [[0.1, -1], [0, -0.1]],
        (1, 0, 0): [[second, 0], [-1, second.conj()]],
        (0, 1, 0): [[second.conj(), 0], [-1, second]],
        (-1, 1, 0): [[second, 0], [0, second.conj()]],
    }
    sites = [[1 / 3, 1 / 3, 0], [2 / 3, 2 / 3, 0]] * copies
    return tight_binding(lattice, sites, {cell: np.kron(np.eye(copies), m) * EV for cell, m in hoppings.items()})


def random_model(rng, size, hopping=0.03, lattice=TRICLINIC):
    cells = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0)]
    hoppings = {cell: hopping * random_complex(rng, size, size) for cell in cells}
    hoppings[0, 0, 0] += np.diag(np.arange(size)) / 2
    return tight_binding(lattice, 0.4 * rng.random((size, 3)), hoppings)


def bloch_matrices(model, operator, points):
    return np.tensordot(np.exp(2j * np.pi * points @ model.cells.T), operator, axes=1)


def states_on_mesh(model, stencil, trial_orbitals, rng):
    """The eigenstates of a model of point-like orbitals, with random phases."""
    points = stencil.mesh.points()
    hamiltonian = bloch_matrices(model, model.hamiltonian, points)
    energies, vectors = np.linalg.eigh(hamiltonian)
    vectors = vectors * np.exp(2j * np.pi * rng.random(energies.shape))[:, None, :]
    shifts = np.exp(-1j * stencil.vectors @ model.centres.T)
    overlaps = dagger(vectors)[:, None] @ (shifts[:, :, None] * vectors[stencil.neighbours()])
    velocity = bloch_matrices(model, model.operators["velocity"], points)
    projections = dagger(vectors)[:, :, :trial_orbitals]
    return MeshStates(
        energies,
        overlaps,
        projections,
        vectors[:, None],
        0 * energies[:, :1],
        hamiltonian,
        0 * hamiltonian,
        vectors[:, :0, :0],
        {"velocity": velocity},
    )


def whole_mesh(shape):
    mesh = Mesh(shape)
    return mesh.points(), np.full(mesh.size, 1 / mesh.size)


def chern_number(model, n=24):
    """Of the lowest band, from Berry phases −arg Π⟨u|u'⟩ around small plaquettes."""
    points, _ = whole_mesh((n, n, 1))
    states = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, points))[1][..., 0].reshape(n, n, -1)
    corners = [np.roll(states, (-i, -j), axis=(0, 1)) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    loop = np.prod([np.sum(corners[i - 1].conj() * corners[i], axis=-1) for i in range(4)], axis=0)
    return round(-np.angle(loop).sum() / (2 * np.pi))


def chain():
    """E = −2 eV cos k."""
    return tight_binding(TRICLINIC, [[0, 0, 0]], {(1, 0, 0): [[-EV]]})
