"""Models whose bands nearly meet: layers with narrow gaps and known Chern numbers, and a crystal of Kramers pairs."""

from itertools import product

import numpy as np
from chern import QUANTUM

X, Y, Z = PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
NOISE = 5e-5  # eV

Blocks = dict[tuple[int, int, int], np.ndarray]
"""H(R) in eV, for R = 0 and for one of each two opposite vectors."""


def hoppings_of(blocks: Blocks) -> list[dict]:
    return [{"cell": list(cell), "value": block.astype(str).tolist()} for cell, block in blocks.items()]


def deck_of(blocks: Blocks, cell: np.ndarray, **source: object) -> dict:
    orbitals = [[0, 0, 0]] * (len(blocks[0, 0, 0]) // (2 if source.get("spin") == "spinor" else 1))
    return {
        "structure": {"unit": "angstrom", "cell": np.asarray(cell, dtype=float).tolist()},
        "source": {"kind": "tight_binding", "orbitals": orbitals, "hoppings": hoppings_of(blocks), **source},
    }


def cone(mass: float, speeds: tuple[float, float] = (1, 1), tip: tuple[float, float] = (0.3, 0.7)) -> Blocks:
    """v1 sin q1 τx + v2 sin q2 τy + (m + 2 − cos q1 − cos q2) τz, with q = k − tip in radians.

    Its gap is 2|m|. Its σ_xy is zero for m > 0, and else e²/h times the sign of v1 v2.
    """
    return {
        (0, 0, 0): (mass + 2) * Z,
        (1, 0, 0): (-1j * speeds[0] * X - Z) / 2 * np.exp(-1j * tip[0]),
        (0, 1, 0): (-1j * speeds[1] * Y - Z) / 2 * np.exp(-1j * tip[1]),
    }


def narrow_layer(rng: np.random.Generator) -> tuple[dict, float]:
    """A deck with one or two tilted cones, with gaps of 1 to 30 meV and two more bands, and its σ_xy in S/cm."""
    count = rng.integers(1, 3)
    size, truth, energy = 2 * count + 2, 0.0, rng.uniform(-1, 1)
    blocks: Blocks = {cell: np.zeros((size, size), dtype=complex) for cell in cone(0)}
    blocks[0, 0, 0] += np.diag(energy + np.append(np.zeros(2 * count), [-6, 7]))
    for first in range(0, 2 * count, 2):
        mass = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(5e-4), np.log(0.015)))
        speeds, tip = rng.choice([-1, 1], 2) * np.exp(rng.uniform(-1.5, 1, 2)), rng.uniform(0, 2 * np.pi, 2)
        cone_blocks = cone(mass, speeds, tip)
        tilt = rng.uniform(-0.5, 0.5) * speeds[0] * np.exp(-1j * tip[0]) / 2j * np.eye(2)
        cone_blocks[1, 0, 0] = cone_blocks[1, 0, 0] + tilt
        for cell, block in cone_blocks.items():
            blocks[cell][first : first + 2, first : first + 2] += block
        truth += QUANTUM * np.sign(speeds.prod()) * (mass < 0)
    mixing = np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]
    blocks = {cell: mixing @ block @ mixing.conj().T for cell, block in blocks.items()}
    cell = [[rng.uniform(2.5, 5), 0, 0], [rng.uniform(-2, 2), rng.uniform(2.5, 5), 0], [0, 0, 10]]
    return deck_of(blocks, np.array(cell), electrons=int(count) + 1), float(truth)


def spin_orbit_cube(rng: np.random.Generator, is_polar_magnet: bool = False) -> tuple[dict, Blocks]:
    """A metal of three p orbitals on a cubic lattice, with spin-orbit coupling. Its bands are Kramers pairs.

    A polar magnet also has an exchange field along z, and hoppings that break the mirror across it.
    """
    coupling, strong, weak = rng.uniform([0.2, 0.5, -0.3], [0.5, 1.0, -0.1])
    angular = [-1j * np.cross(axis, np.eye(3)) for axis in np.eye(3)]
    blocks = {(0, 0, 0): coupling / 2 * sum(map(np.kron, angular, PAULI))}
    for cell in product((0, 1), (-1, 0, 1), (-1, 0, 1)):
        if cell > (0, 0, 0) and (length := np.linalg.norm(cell)) < 1.5:
            along = np.outer(cell, cell) / length**2
            blocks[cell] = np.kron(strong * along + weak * (np.eye(3) - along), np.eye(2)) / length**4 + 0j
    if is_polar_magnet:
        blocks[0, 0, 0] = blocks[0, 0, 0] + 0.3 * np.kron(np.eye(3), Z)
        for cell, across in (((1, 0, 0), angular[1]), ((0, 1, 0), -angular[0])):
            blocks[cell] = blocks[cell] + 0.1j * np.kron(across, np.eye(2))
    return deck_of(blocks, 3 * np.eye(3), spin="spinor", fermi_energy=rng.uniform(-1, 0.5)), blocks


def with_noise(blocks: Blocks, rng: np.random.Generator) -> Blocks:
    """With up to 5e-5 eV added to the real and to the imaginary part of every element."""
    noisy = {cell: block + rng.uniform(-NOISE, NOISE, (*block.shape, 2)) @ [1, 1j] for cell, block in blocks.items()}
    return noisy | {(0, 0, 0): (noisy[0, 0, 0] + noisy[0, 0, 0].conj().T) / 2}
