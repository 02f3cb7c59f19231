"""The crystal in an input file of pw.x. ASE parses it, but knows no `ibrav` and merges the species of one element."""

from io import StringIO
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.units import ANGSTROM

# starting_magnetization is a fraction of the valence, which is not known here.
MOMENT_PER_MAGNETIZATION = 4.0  # μB


def read_pw_input(text: str) -> Any:
    """As ASE's Atoms."""
    from ase import Atoms
    from ase.io import espresso

    namelists, cards = espresso.read_fortran_namelist(StringIO(text))
    system = {name.lower(): value for name, value in namelists["system"].items()}
    if system.get("space_group"):
        raise ValueError("space_group is not supported. List all atoms")
    length: Any = system["celldm(1)"] / ANGSTROM if "celldm(1)" in system else system.get("a")
    cell = _bravais_cell(system) * length if system["ibrav"] else espresso.get_cell_parameters(cards, alat=length)[0]
    species = [label for label, *_ in espresso.get_atomic_species(cards, n_species=system["ntyp"])]
    atoms = espresso.get_atomic_positions(
        cards, n_atoms=system["nat"], cell=cell, alat=length or np.linalg.norm(cell[0])
    )
    fractions = [system.get(f"starting_magnetization({species.index(label) + 1})", 0) for label, *_ in atoms]
    return Atoms(
        [espresso.label_to_symbol(label) for label, *_ in atoms],
        positions=[position for _, position, *_ in atoms],
        cell=cell,
        magmoms=MOMENT_PER_MAGNETIZATION * np.clip(fractions, -1, 1),
    )


def _bravais_cell(system: dict[str, Any]) -> Real:
    """In units of a, with the axes that pw.x documents."""
    kind = system["ibrav"]
    if "celldm(1)" in system:
        b, c, first, second, third = (system.get(f"celldm({n})", 0) for n in range(2, 7))
    else:
        b, c = system.get("b", 0) / system["a"], system.get("c", 0) / system["a"]
        first, second, third = (system.get(name, 0) for name in ("cosbc" if kind == 14 else "cosab", "cosac", "cosab"))
    if kind == 5:
        x, y, z = np.sqrt([(1 - first) / 2, (1 - first) / 6, (1 + 2 * first) / 3])
        return np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
    if kind in (12, -12, 14):
        alpha, beta, gamma = {12: (0, 0, first), -12: (0, second, 0), 14: (first, second, third)}[kind]
        metric = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        return np.linalg.cholesky(metric) * np.array([1, b, c])[:, None]
    halves = {
        1: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, 1, 1)),
        2: ([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]], (1, 1, 1)),
        3: ([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]], (1, 1, 1)),
        -3: ([[-1, 1, 1], [1, -1, 1], [1, 1, -1]], (1, 1, 1)),
        4: ([[2, 0, 0], [-1, 1, 0], [0, 0, 2]], (1, 3**0.5, c)),
        6: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, 1, c)),
        7: ([[1, -1, 1], [1, 1, 1], [-1, -1, 1]], (1, 1, c)),
        8: ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], (1, b, c)),
        9: ([[1, 1, 0], [-1, 1, 0], [0, 0, 2]], (1, b, c)),
        10: ([[1, 0, 1], [1, 1, 0], [0, 1, 1]], (1, b, c)),
        11: ([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]], (1, b, c)),
    }
    if kind not in halves:
        raise ValueError(f"ibrav = {kind} is not supported. Use ibrav = 0 with CELL_PARAMETERS")
    rows, lengths = halves[kind]
    return np.array(rows) * lengths / 2
