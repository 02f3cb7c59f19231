"""The Wannier mesh unfolded from its irreducible points, against the same mesh computed point by point."""

import h5py
import numpy as np
import pytest

from mlsmwf_hpc.arrays import dagger, in_basis
from mlsmwf_hpc.crystal.mesh import Mesh
from tests.helpers.decks import HEXAGONAL_ANTIFERROMAGNET, NICKEL, SILICON, changed, run_here

TWO_POLES = {"moments.poles": 2, "moments.potential.d2": 10, "source.scf.tolerance": 0.01}
CASES = {
    "spinors with time reversal and screw axes": changed(
        HEXAGONAL_ANTIFERROMAGNET,
        {"source.cutoff": "14 Ry", "wannier": {"mesh": [3, 3, 2], "projections": {"Fe": ["d"]}}},
    ),
    "two poles on a tilted axis": changed(
        NICKEL,
        TWO_POLES
        | {"source.magnetization_axis": [1, 1, 1], "wannier": {"mesh": [3, 3, 3], "projections": {"Ni": ["s", "d"]}}},
    ),
    "no spin, and orbitals without symmetry": changed(
        SILICON, {"wannier": {"mesh": [3, 3, 3], "projections": {"Si1": ["sp3"], "Si2": ["sp3-1"]}}}
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_unfolded_mesh_gives_the_matrices_of_the_whole_mesh(tmp_path, monkeypatch, name):
    changes = {
        "source.scf.tolerance": 0.01,
        "wannier.check_points": 1,
        "wannier.max_steps": 3,
        "export.moment_file": True,
    }
    deck = changed(CASES[name], changes)
    unfolded = run_here(tmp_path / "a", deck)
    monkeypatch.setattr("mlsmwf_hpc.workflow.overlaps.UnfoldsStates", ())  # No source is one of no classes.
    whole = run_here(tmp_path / "b", deck)
    points = np.prod(deck["wannier"]["mesh"])
    assert f"{points} k-points from {points}," in whole["log"] and f"from {points}," not in unfolded["log"]
    found, expected = (invariants(tmp_path / run / "out" / "moments.h5") for run in "ab")
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, atol=1e-5 * np.abs(values).max(), err_msg=key)


def invariants(path):
    """Operators and overlaps between the trial orbitals, which no phase of the basis enters.

    The top of the basis is faded out, since either run may cut a multiplet there as it likes.
    """
    with h5py.File(path) as file:
        energies = np.einsum("knn->kn", file["moments"][:, 0]).real
        softness = np.clip(energies[:, -1].min() - energies, 0, 3) / 3
        orbitals, mesh = softness[..., None] * file["projections"][()], Mesh(tuple(file["mesh"]))
        ahead = mesh.index(mesh.addresses()[:, None] + file["steps"][()])
        operators = {
            name: in_basis(file[name][()], orbitals[:, None])
            for name in ("moments", "velocity", "pauli", "torque")
            if name in file
        }
        return operators | {"overlaps": dagger(orbitals)[:, None] @ file["overlaps"][()] @ orbitals[ahead]}
