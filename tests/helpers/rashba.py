"""A Rashba ferromagnet on a square lattice, as a deck and in closed form."""

import numpy as np

from mlsmwf_hpc.crystal.spin import PAULI
from tests.helpers.decks import CHAIN, changed

K_POINT = np.array([0.11, 0.23, -0.36])
TILTED = np.array([0.6, 0, 0.8])
SUM = {"mesh": [24, 24, 1], "temperature": 0.15}


def rashba(axis, coupling=0.2, exchange=0.7):
    """H = −2 (cos kx + cos ky) + 2λ (σx sin ky − σy sin kx) + J σ·n, whose moment is along n."""
    blocks = {(1, 0, 0): -np.eye(2) + 1j * coupling * PAULI[1], (0, 1, 0): -np.eye(2) - 1j * coupling * PAULI[0]}
    blocks[0, 0, 0] = exchange * np.tensordot(axis, PAULI, axes=1)
    hoppings = [{"cell": list(cell), "value": block.astype(str).tolist()} for cell, block in blocks.items()]
    changes = {"source.hoppings": hoppings, "source.spin": "spinor", "source.fermi_energy": -3.0}
    changes |= {"structure.cell.1": [0, 3, 0], "source.magnetization_axis": np.array(axis, float).tolist()}
    return changed(CHAIN, changes | {"properties": {"points": [K_POINT.tolist()], "spin": SUM, "torque": SUM}})


def rashba_field(axis, points):
    x, y, _ = 2 * np.pi * np.transpose(points)
    return -2 * (np.cos(x) + np.cos(y)), 0.4 * np.transpose([np.sin(y), -np.sin(x), 0 * x]) + 0.7 * np.array(axis)


def two_rashba_orbitals(axis):
    """Two such orbitals at different places, with unlike levels and couplings, which hop to each other."""
    deck, parts = rashba(axis), (rashba(axis), rashba(axis, coupling=-0.3, exchange=0.4))
    hoppings = [term | {"between": [n, n]} for n, part in enumerate(parts, 1) for term in part["source"]["hoppings"]]
    hoppings += [{"cell": cell, "between": [1, 2], "value": 0.4} for cell in ([0, 0, 0], [-1, 0, 0])]
    changes = {"source.orbitals": [[0, 0, 0], [0.4, 0.1, 0]], "source.hoppings": hoppings, "source.fermi_energy": -1.0}
    return changed(deck, changes)
