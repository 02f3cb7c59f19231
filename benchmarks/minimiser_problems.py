"""Seeded random problems for the minimiser: the bands of tight-binding models, written as a Wannier90 seedname."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import dagger, hermitian_part
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.units import ANGSTROM, EV

STARTS = ("good", "symmetric", "mixed", "random")
CELLS = {
    "simple cubic": np.eye(3),
    "fcc": 0.8 * (1 - np.eye(3)),
    "bcc": 0.63 * (1 - 2 * np.eye(3)),
    "hexagonal": np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1.3]]),
    "orthorhombic": np.diag([0.9, 1.05, 1.25]),
}
CUBIC = ("simple cubic", "fcc", "bcc")
INVERSION, THREEFOLD = -np.eye(3, dtype=int), np.roll(np.eye(3, dtype=int), 1, axis=0)
NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=3)))
# Far more steps than Wannier90's defaults, so that it is compared at its best.
ITERATION = {
    "num_iter": 1000,
    "conv_window": 5,
    "conv_tol": "1e-10",
    "num_print_cycles": 1000,
    "dis_num_iter": 1000,
    "dis_conv_tol": "1e-10",
}


@dataclass(frozen=True)
class Case:
    start: str
    bands: int
    functions: int
    description: str


def write_problem(seed: int, name: Path) -> Case:
    """Eight seeds in a row give each kind of start once with disentanglement and once without."""
    rng, start, is_entangled = np.random.default_rng(seed), STARTS[seed % 4], seed % 8 >= 4
    cell = str(rng.choice(list(CELLS)))
    lattice, side = Lattice(rng.uniform(3, 4.5) * ANGSTROM * CELLS[cell]), int(rng.integers(2, 5))
    mesh = Mesh((side, side, side if cell in CUBIC else int(rng.integers(1, 4))))
    stencil, shells = shell_stencil(lattice, mesh)

    operation, order = np.eye(3, dtype=int), 1
    if start == "symmetric":
        operation, order = (THREEFOLD, 3) if cell in CUBIC and rng.random() < 0.5 else (INVERSION, 2)
    functions = order * int(rng.integers(1, 6 // order + 1))
    orbitals = functions + order * int(rng.integers(4 // order + 1, 6 // order + 1))
    bands = orbitals - order if is_entangled else functions
    sites, hoppings = _model(rng, lattice, operation, order, functions, orbitals, is_entangled)

    energies, states = np.linalg.eigh(_bloch_sums(mesh, hoppings))
    energies, states = energies[:, :bands], states[..., :bands] * np.exp(2j * np.pi * rng.random((mesh.size, 1, bands)))
    shifts = np.exp(-1j * stencil.vectors @ (sites @ lattice.vectors).T)
    overlaps = dagger(states)[:, None] @ (shifts[:, :, None] * states[stencil.neighbours()])

    keywords = {"num_bands": bands, "num_wann": functions, **ITERATION}
    keywords |= {"shell_list": " ".join(map(str, shells)), "search_shells": max(shells)}
    if is_entangled and rng.random() < 0.7:
        keywords["dis_froz_max"] = f"{energies[:, functions].min() - rng.uniform(0.05, 1):.6f}"
        keywords["dis_froz_min"] = keywords["dis_win_min"] = -100
    crystal = Crystal(lattice, ("H",), np.zeros((1, 3)), np.zeros(1))
    writing.write_win(name, crystal, stencil, list(keywords.items()), np.zeros((0, 3)))
    writing.write_energies(name, energies * EV)
    writing.write_overlaps(name, stencil, overlaps)
    writing.write_projections(name, dagger(states) @ _trials(rng, start, mesh, order, functions, orbitals))
    return Case(start, bands, functions, f"{start} start, {cell}, {mesh}, {bands} → {functions}")


def _model(rng, lattice, operation, order, functions, orbitals, is_entangled):
    """Fractional sites and H(R) in eV. The operation takes each orbital to the next in its group of `order`."""
    powers = [np.linalg.matrix_power(operation, n) for n in range(order)]
    sites = np.array([site @ power for site in rng.uniform(-0.35, 0.35, (orbitals // order, 3)) for power in powers])
    distances = np.linalg.norm((NEIGHBOURS[:, None, None] + sites - sites[:, None]) @ lattice.vectors, axis=3)
    amplitudes = _complex(rng, *distances.shape) if rng.random() < 0.5 else rng.normal(size=distances.shape)
    hoppings = rng.uniform(0.5, 1.5) * amplitudes * np.exp(-distances / (1.8 * ANGSTROM))

    following = np.roll(np.arange(orbitals).reshape(-1, order), -1, axis=1).ravel()
    images = np.ravel_multi_index((NEIGHBOURS @ operation + 1).T, (3, 3, 3))
    terms = [hoppings]
    for _ in range(order - 1):
        terms.append(terms[-1][np.ix_(images, following, following)])
    hoppings = sum(terms) / order**0.5
    separation = rng.uniform(1.5, 4) if is_entangled else rng.uniform(6, 9)
    hoppings[len(NEIGHBOURS) // 2] += np.diag(separation * (np.arange(orbitals) >= functions))
    return sites, hoppings


def _trials(rng, start, mesh, order, functions, orbitals):
    """The trial functions (k, orbital, function). The first orbitals are those of the low bands."""
    if start == "random":
        return _complex(rng, mesh.size, orbitals, functions)
    if start == "mixed":
        is_used = rng.random((len(NEIGHBOURS), 1, functions)) < 0.06
        is_used[len(NEIGHBOURS) // 2] = True
        return np.tensordot(_phases(mesh), is_used * _complex(rng, len(NEIGHBOURS), orbitals, functions), axes=1)
    irreducible = np.fft.fft(np.eye(order), norm="ortho")
    return np.kron(np.eye(orbitals // order), irreducible)[:, :functions]


def _bloch_sums(mesh, hoppings):
    return hermitian_part(np.tensordot(_phases(mesh), hoppings, axes=1))


def _phases(mesh):
    return np.exp(2j * np.pi * mesh.points() @ NEIGHBOURS.T)


def _complex(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5
