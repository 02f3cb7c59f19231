"""A layer of three orbitals, two of which have a known bath, with its Green function and σ_xy in plain NumPy."""

import h5py
import numpy as np
from scipy.special import expit

from mlsmwf_hpc.arrays import dagger, in_basis
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.velocity import velocity_operators
from mlsmwf_hpc.units import ANGSTROM, EV
from tests.helpers.models import bloch_matrices, random_complex, random_hermitian

SIDE, HEIGHT = 3.0, 10.0  # Å
E2_PER_HBAR = 2.434134807e-4  # S
SITES = np.array([[0, 0, 0], [0, 0, 0], [0.4, 0.3, 0]])
_RANDOM = np.random.default_rng(5)
HOPPINGS = {cell: 0.3 * random_complex(_RANDOM, 3, 3) for cell in ((1, 0, 0), (0, 1, 0))}
ON_SITE = 0.4 * random_hermitian(_RANDOM, 3)
LAYER = {
    "structure": {"unit": "angstrom", "cell": np.diag([SIDE, SIDE, HEIGHT]).tolist()},
    "source": {
        "kind": "tight_binding",
        "orbitals": SITES.tolist(),
        "hoppings": [
            {"cell": list(cell), "value": block.astype(str).tolist()}
            for cell, block in (HOPPINGS | {(0, 0, 0): ON_SITE}).items()
        ],
        "fermi_energy": 0.2,
    },
}


def plane(count):
    return np.indices((count, count, 1)).reshape(3, -1).T / count


def bloch(points):
    """H (k, 3, 3) in eV and its derivatives (2, k, 3, 3) in eV·Å, with the phases at the orbitals."""
    terms = [((0, 0, 0), ON_SITE), *HOPPINGS.items(), *((-np.array(r), dagger(t)) for r, t in HOPPINGS.items())]
    hamiltonian = velocity = 0
    for cell, block in terms:
        steps = np.array(cell) + SITES - SITES[:, None]
        term = block * np.exp(2j * np.pi * np.einsum("kx,mnx->kmn", points, steps))
        hamiltonian = hamiltonian + term
        velocity = velocity + 1j * SIDE * steps.transpose(2, 0, 1)[:2, None] * term
    return hamiltonian, velocity


def with_bath(points, level, static, energies, couplings):
    """The poles (k, n) from the level, and their physical parts (k, 3, n). The couplings are (3, j)."""
    size = 3 + len(energies)
    enlarged = np.zeros((len(points), size, size), dtype=complex)
    enlarged[:, :3, :3] = bloch(points)[0] + static - level * np.eye(3)
    enlarged[:, :3, 3:], enlarged[:, 3:, :3], enlarged[:, 3:, 3:] = couplings, dagger(couplings), np.diag(energies)
    poles, states = np.linalg.eigh(enlarged)
    return poles, states[:, :3]


def pole_bubble(poles, x, y, temperature, frequency=0.0):
    """σ_xy in S/cm from the velocities (k, n, m) between poles, with Δ² + ν² in place of Δ²."""
    filled, gaps = expit(-poles / temperature), poles[:, :, None] - poles[:, None, :]
    terms = (filled[:, :, None] - filled[:, None, :]) * (x * y.swapaxes(1, 2)).imag / (gaps**2 + frequency**2 + 1e-20)
    return E2_PER_HBAR * 1e8 / (SIDE**2 * HEIGHT) * terms.sum(axis=(1, 2)).mean()


def hall_conductivity(count, temperature, level, *bath):
    poles, physical = with_bath(plane(count), level, *bath)
    return pole_bubble(poles, *(dagger(physical) @ bloch(plane(count))[1] @ physical), temperature)


def green_bubble(count, temperature, level, self_energy, step):
    """The same at the bosonic frequency ν = 2π·step·T, from Σ (n, 3, 3) at the positive Matsubara frequencies."""
    hamiltonian, (x, y) = bloch(plane(count))
    frequencies = np.pi * temperature * (2 * np.arange(-len(self_energy), len(self_energy)) + 1)
    both = np.concatenate([dagger(self_energy)[::-1], self_energy])
    green = np.linalg.inv(((1j * frequencies + level)[:, None, None] * np.eye(3) - both)[:, None] - hamiltonian)
    xy, yx = (np.einsum("wkab,wkba->", a @ green[step:], b @ green[:-step]) for a, b in ((x, y), (y, x)))
    return E2_PER_HBAR * 1e8 / (SIDE**2 * HEIGHT) * (xy - yx).real / (4 * np.pi * step * count**2)


LEVEL, MESH, TEMPERATURE = -0.5, 24, 1 / 20
# Σ(∞), the levels, and their couplings to the three orbitals, in eV.
BATH = (
    np.diag([0.4, -0.2, 0]),
    np.array([-1.2, 0.8, -0.7, 1.5]),
    np.array([[1, 0.7, 0, 0], [0, 0, 0.6, 1.1], [0, 0, 0, 0]]),
)
FROM_FILE = LAYER | {
    "source": LAYER["source"] | {"fermi_energy": LEVEL},
    "moments": {"shells": [{"functions": [1, 2], "file": "sigma.dat", "axis": "matsubara", "tolerance": "5 meV"}]},
    "properties": {"ahc": {"mesh": [MESH, MESH, 1], "temperature": TEMPERATURE}},
}


def write_matsubara(path, noise, seed, count=400):
    """Writes the bath's Σ on the first two orbitals with noise in eV, and returns all of it (count, 3, 3)."""
    (static, energies, couplings), frequencies = BATH, np.pi * TEMPERATURE * (2 * np.arange(count) + 1)
    values = static + couplings / (1j * frequencies[:, None, None] - energies) @ couplings.T
    values[:, [0, 1], [0, 1]] += np.random.default_rng(seed).normal(0, noise, (count, 4)).view(complex)
    np.savetxt(path, np.column_stack([frequencies, np.ascontiguousarray(values[:, [0, 1], [0, 1]]).view(float)]))
    return values


def bubbles(folder, data):
    """For two bosonic frequencies, the bubble of the poles of a run's model, and that of the data's Green function."""
    with h5py.File(folder / "model.h5") as file:
        (model,) = hdf5.read_record(file["model"], CrystalModel).channels
    points = plane(6)
    poles, states = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, points) / EV)
    (velocity,) = velocity_operators(model, "first_moment")
    x, y = (in_basis(bloch_matrices(model, velocity[:, a], points), states) / (EV * ANGSTROM) for a in (0, 1))
    return [
        (
            pole_bubble(poles - LEVEL, x, y, TEMPERATURE, 2 * np.pi * TEMPERATURE * step),
            green_bubble(6, TEMPERATURE, LEVEL, data, step),
        )
        for step in (1, 4)
    ]
