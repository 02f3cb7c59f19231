"""b-vectors in whole shells of one length, the only kind that Wannier90 accepts."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.crystal.lattice import Lattice, points_in_sphere
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import Stencil, find_stencil, forwards
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import ANGSTROM

# These three are Wannier90's.
SAME_SHELL = 1e-6 / ANGSTROM
COMPLETENESS_TOLERANCE = 1e-6
MOST_PAIRS_IN_SHELL = 6
SHELL_RANK_TOLERANCE = 1e-4


def shell_stencil(lattice: Lattice, mesh: Mesh) -> tuple[Stencil, list[int]]:
    """b-vectors in whole shells, and the numbers of those shells, counted from 1 in the order of their length.

    For most lattices the stencil is that of `find_stencil`. Raises `InputError` if no shells give a gradient.
    """
    minimal, reciprocal = find_stencil(lattice, mesh), lattice.supercell(mesh.shape).reciprocal
    steps = points_in_sphere(reciprocal, 2.01 * np.linalg.norm(minimal.vectors, axis=1).max())
    steps = np.unique(forwards(steps[steps.any(axis=1)]), axis=0)
    lengths = np.linalg.norm(steps @ reciprocal, axis=1)
    steps, lengths = steps[np.argsort(lengths, kind="stable")], np.sort(lengths)
    shell_of = np.cumsum(np.diff(lengths, prepend=0) > SAME_SHELL)
    is_minimal = np.all(steps[:, None] == minimal.steps, axis=2).any(axis=1)

    chosen: list[int] = []
    dyads = np.zeros((9, 0))
    for shell in dict.fromkeys([*shell_of[is_minimal].tolist(), *shell_of.tolist()]):
        directions = steps[shell_of == shell] @ reciprocal / lengths[shell_of == shell, None]
        wider = np.column_stack([dyads, (directions.T @ directions).ravel()])
        if len(directions) > MOST_PAIRS_IN_SHELL or np.linalg.matrix_rank(wider, SHELL_RANK_TOLERANCE) <= len(chosen):
            continue
        chosen, dyads = [*chosen, shell], wider
        shares = np.linalg.lstsq(dyads, np.eye(3).ravel())[0]
        if np.abs(dyads @ shares - np.eye(3).ravel()).max() < COMPLETENESS_TOLERANCE / 10:
            used = np.isin(shell_of, chosen)
            if np.array_equal(used, is_minimal):
                return minimal, sorted(chosen)
            weights = shares[[chosen.index(shell) for shell in shell_of[used]]] / lengths[used] ** 2
            return replace(minimal, steps=steps[used], vectors=steps[used] @ reciprocal, weights=weights), sorted(
                chosen
            )
    raise InputError(f"no shells of neighbours on the {mesh} mesh suit Wannier90. Try another mesh.")
