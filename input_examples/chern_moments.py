"""Writes the moment file of chern.yaml, as another program would: python chern_moments.py [FILE]

The model is a Chern insulator whose two orbitals lose weight to a satellite, with a coupling that depends on k.
"""

import sys
from pathlib import Path

import numpy as np

from mlsmwf_hpc import neighbour_steps, write_moment_file

CELL = np.diag([3.0, 3.0, 10.0])  # Å
MESH = (8, 8, 1)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def moments(k_points: np.ndarray) -> np.ndarray:
    """M1, M2 and M3 (k, 3, 2, 2) in powers of eV."""
    x, y, _ = 2 * np.pi * k_points.T
    bands = np.tensordot([np.sin(x), np.sin(y), 1 - np.cos(x) - np.cos(y)], PAULI, axes=(0, 0))
    coupling = np.multiply.outer(1.5 + 0.2 * np.cos(x) + 0.2 * np.cos(y), np.eye(2))
    whole = np.block([[bands, coupling], [coupling, 0 * coupling - 6 * np.eye(2)]])
    return np.stack([np.linalg.matrix_power(whole, order)[:, :2, :2] for order in (1, 2, 3)], axis=1)


k_points = np.indices(MESH).reshape(3, -1).T / MESH
check_points = np.random.default_rng(0).random((10, 3))
steps = neighbour_steps(CELL, MESH)
write_moment_file(
    sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("chern_moments.h5"),
    cell=CELL,
    mesh=MESH,
    k_points=k_points,
    steps=steps,
    spin="spinless",
    moments=moments(k_points),
    # Both orbitals are points at the origin, and serve as the trial orbitals too.
    overlaps=np.tile(np.eye(2), (len(k_points), len(steps), 1, 1)),
    projections=np.tile(np.eye(2), (len(k_points), 1, 1)),
    centres=np.zeros((2, 3)),
    fermi_energy=0.3,
    check_k_points=check_points,
    check_moments=moments(check_points),
)
