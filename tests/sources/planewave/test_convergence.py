"""Self-consistencies that are hard to converge, and antiferromagnets."""

import re

import numpy as np
import pytest

from mlsmwf_hpc.errors import NotConvergedError
from tests.helpers.decks import HEXAGONAL_ANTIFERROMAGNET, SILICON, changed, run_here
from tests.helpers.logs import last_run, table

# Its p levels cross the Fermi level in every step, unless the smearing is wide.
SILICON_ATOM = changed(
    SILICON,
    {
        "structure.cell": np.diag([9, 9.3, 9.6]).tolist(),
        "structure.atoms": [{"element": "Si", "position": [0, 0, 0]}],
        "source.cutoff": "6 Ry",
        "source.scf.mesh": [1, 1, 1],
    },
)


def cubic_iron(first, second):
    atoms = [{"element": "Fe", "position": [x, x, x], "moment": moment} for x, moment in ((0, first), (0.5, second))]
    changes = {
        "structure.cell": (6.0 * np.eye(3)).tolist(),
        "structure.atoms": atoms,
        "source.spin": "collinear",
        "source.magnetization_axis": None,
        "source.scf": {"mesh": [2, 2, 2], "smearing": "0.02 Ry"},
        "moments.basis_states": 14,
    }
    return changed(HEXAGONAL_ANTIFERROMAGNET, changes)


@pytest.mark.long
def test_metallic_slab_converges_as_fast_as_a_bulk_crystal(tmp_path):
    changes = {
        "structure.cell": np.diag([4.6, 4.6, 80]).tolist(),
        "structure.atoms": [{"element": "Si", "position": [0, 0, layer * 4.6 / 80]} for layer in range(9)],
        "source.cutoff": "6 Ry",
        "source.scf.mesh": [2, 2, 1],
        "moments.basis_states": 32,
    }
    results = run_here(tmp_path, changed(SILICON, changes))
    assert results["scf"]["steps"] <= 13
    assert results["scf"]["residuals"] == pytest.approx(list(table(results["log"], "Self-cons").values()), rel=0.01)


def test_levels_that_keep_crossing_are_named_as_the_cause(tmp_path):
    deck = changed(SILICON_ATOM, {"source.scf.smearing": "0.00002 Ry", "source.scf.max_steps": 20})
    with pytest.raises(NotConvergedError, match=r"started afresh after step .* Raise source.scf.smearing"):
        run_here(tmp_path, deck)
    assert "The residual oscillates" in (tmp_path / "out" / "run.log").read_text()


@pytest.mark.long
def test_resumed_run_remembers_its_recoveries(tmp_path):
    deck, first_restarts = changed(SILICON_ATOM, {"source.scf.smearing": "0.00002 Ry"}), set()
    for steps in (20, 22):
        with pytest.raises(NotConvergedError, match="started afresh") as failure:
            run_here(tmp_path, deck, f"source.scf.max_steps={steps}")
        first_restarts.add(re.search(r"after step (\d+)", str(failure.value))[1])
    assert list(table(last_run((tmp_path / "out" / "run.log").read_text()), "Self-cons")) == [21, 22]
    assert len(first_restarts) == 1


@pytest.mark.long
def test_small_antiparallel_moments_grow_to_those_found_without_symmetry(tmp_path):
    small = run_here(tmp_path / "small", cubic_iron(0.1, -0.1))
    whole = run_here(tmp_path / "whole", changed(cubic_iron(3, -3), {"source.symmetry": False}))
    assert "enlarged" in small["log"] and "magnetic order" not in small["log"] + whole["log"]
    assert small["scf"]["atom_moments_muB"][0] > 1
    for name in ("free_energy_eV", "atom_moments_muB", "gamma_energies_eV"):
        np.testing.assert_allclose(small["scf"][name], whole["scf"][name], atol=1e-3)


@pytest.mark.long
def test_lost_order_is_flagged_and_is_no_start_for_the_next_run(tmp_path):
    silicon = {"structure.atoms.1.element": "Si", "source.pseudopotentials.Si": "builtin:Si.pz-nc.upf"}
    deck = changed(cubic_iron(3, -2), silicon)
    lost = run_here(tmp_path, deck)
    assert lost["scf"]["atom_moments_muB"][0] > 1
    assert "The magnetic order is not that of the starting moments" in lost["log"]
    again = run_here(tmp_path, deck, "source.scf.tolerance=1e-3")
    assert "starting density" not in last_run(again["log"])
