"""Shells on plane waves: the orbitals, the symmetry and equivalent sites."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import HEXAGONAL_ANTIFERROMAGNET, NICKEL, POTASSIUM, SILICON, STRAINED_IRON, changed, run_here

pytestmark = pytest.mark.usefixtures("without_figures")

POLES = [{"energy": -5, "coupling": [2.3, 1.5]}]
FUNCTIONS = {"mesh": [3, 3, 3], "frozen_window": [-50, 4], "check_points": 2}
SUM = {"mesh": [9, 9, 9], "temperature": 0.1}


def with_shells(deck, shells, element="Ni", **changes):
    wannier = FUNCTIONS | {"projections": {element: ["s", "p", "d"]}}
    return changed(deck, {"wannier": wannier, "moments.shells": shells} | changes)


@pytest.mark.parametrize("spin", ["collinear", "spinor"])
@pytest.mark.parametrize("site", ["Fe", "Fe1"])
def test_the_other_sublattice_of_an_antiferromagnet_gets_the_spins_exchanged(spin, site):
    shell = {"site": site, "orbitals": ["d"], "shift": [0.1, 0.4], "poles": POLES}
    changes = {"source.spin": spin, "moments.basis_states": 40}
    problem = read_problem(with_shells(HEXAGONAL_ANTIFERROMAGNET, [shell], "Fe", **changes))
    sites = problem.correlations.sites
    assert [each.name for each in sites] == ["Fe1 d", "Fe2 d"]
    shifts = [each.by_spin(each.self_energy.at_fermi_level) / EV for each in sites]
    np.testing.assert_allclose(shifts, [[0.1, 0.4], [0.4, 0.1]])
    assert len(problem.material.symmetry) == len(problem.header.symmetry) > 2


def test_a_shell_that_breaks_the_symmetry_leaves_a_subgroup():
    def operations(*orbitals):
        shells = [{"site": "Ni", "orbitals": list(orbitals), "poles": POLES}]
        return len(read_problem(with_shells(NICKEL, shells, **{"source.spin": "collinear"})).material.symmetry)

    assert [operations("d"), operations("eg"), operations("dxy"), operations("dxy", "px")] == [96, 96, 32, 16]


@pytest.mark.long
def test_no_site_gets_a_shell_twice():
    """Three atoms at the face centres of a cube, each with its own fourfold axis."""
    atoms = [{"element": "Si", "position": position} for position in ([0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5])]
    changes = {"structure.cell": (9 * np.eye(3)).tolist(), "structure.atoms": atoms, "moments.basis_states": 40}

    def orbitals(site, name):
        problem = read_problem(with_shells(SILICON, [{"site": site, "orbitals": name, "shift": 1}], "Si", **changes))
        return sorted(problem.header.trials.names[np.abs(each.columns).argmax()] for each in problem.correlations.sites)

    assert orbitals("Si", "pz") == ["Si1 pz", "Si2 pz", "Si3 pz"]
    assert orbitals("Si1", "pz") == ["Si1 pz", "Si2 px", "Si3 py"]
    assert [name[:3] for name in orbitals("Si1", "px")] == ["Si1", "Si2", "Si3"]


@pytest.mark.long
@pytest.mark.parametrize(("between", "order"), [(0, 48), (1, 12)])
def test_a_self_energy_between_two_atoms_keeps_only_the_symmetry_of_their_bond(tmp_path, between, order):
    frequencies = np.pi / 40 * (2 * np.arange(100) + 1)
    values = np.outer(1 / (1j * frequencies + 3), [1, between, between, 1])
    np.savetxt(path := tmp_path / "sigma.dat", np.column_stack([frequencies, values.view(float)]))
    shell = {"functions": [1, 10], "file": str(path), "axis": "matsubara", "matrix": True}
    symmetry = read_problem(with_shells(SILICON, [shell], "Si", **{"moments.basis_states": 30})).material.symmetry
    assert len(np.unique(symmetry.rotations, axis=0)) == order


def test_orbitals_that_the_model_lacks_are_refused():
    with pytest.raises(InputError, match="Ni1 has no fz3"):
        read_problem(with_shells(NICKEL, [{"site": "Ni", "orbitals": ["f"]}]))
    with pytest.raises(InputError, match=r"both its spins\. Add \[10\]"):
        read_problem(with_shells(NICKEL, [{"functions": [9]}]))
    with pytest.raises(InputError, match="yet to choose its trial orbitals"):
        read_problem(changed(POTASSIUM, {"moments.shells": [{"functions": [1]}]}))


@pytest.mark.long
def test_nickel_is_the_same_with_hybrids_and_without_symmetry(tmp_path):
    shells = [
        {"site": "Ni", "orbitals": [name], "shift": shift, "poles": POLES}
        for name, shift in (("eg", 0.5), ("t2g", 0.3))
    ]
    properties = {"points": [[1 / 3, 0, 2 / 3]], "ahc": SUM}
    deck = with_shells(NICKEL, shells, properties=properties)
    plain = run_here(tmp_path, deck)
    assert plain["shells"]["functions"] == len(plain["points"]["weights"][0]) == 28
    assert abs(plain["ahc"]["sigma_S_per_cm"][2]) > 10
    whole = run_here(tmp_path, deck, "properties.ahc.symmetry=false")
    np.testing.assert_allclose(whole["ahc"]["sigma_S_per_cm"], plain["ahc"]["sigma_S_per_cm"], atol=1e-3)
    # Hybrids have other replicas, which move the Fermi level and so the poles. On the mesh, shifts alone are exact.
    shifts = [f"moments.shells[{place}].poles=[]" for place in (0, 1)]
    atomic = run_here(tmp_path, deck, *shifts)["points"]["energies_eV"]
    hybrid = run_here(tmp_path, deck, *shifts, "wannier.projections={Ni: [sp3d2, t2g]}")["points"]["energies_eV"]
    np.testing.assert_allclose(hybrid, atomic, atol=1e-3)


@pytest.mark.long
def test_collinear_channels_with_unequal_poles_equal_spinors_without_spin_orbit_coupling(tmp_path):
    shells = [{"site": "Ni", "orbitals": ["d"], "poles": [{"energy": -5, "coupling": [2.3, 0]}]}]
    deck = with_shells(NICKEL, shells, **{"moments.solve_shifts": {"moment": 0.5}, "source.spin_orbit": False})
    spinors = run_here(tmp_path / "a", deck)["shells"]
    channels = run_here(tmp_path / "b", deck, "source.spin=collinear", "moments.basis_states=15")["shells"]
    assert (spinors["functions"], channels["functions"]) == (23, 14)
    for name in ("occupations", "solved_shifts_eV", "satellite_weights", "satellite_energies_eV"):
        np.testing.assert_allclose(channels[name], spinors[name], atol=0.01, err_msg=name)
    assert (channels["electrons"], channels["moment_muB"]) == pytest.approx((10, 0.5), abs=0.01)


@pytest.mark.long
def test_shells_turn_with_the_moment(tmp_path):
    shells = [{"site": "Fe", "orbitals": ["d"], "shift": [0.3, 0.1], "poles": POLES}]
    arc = {"mesh": [3, 3, 3], "temperature": 0.2, "to": [1, 0, 0], "count": 3}
    changes = {"source.scf.spin_orbit": False, "properties.anisotropy": arc}
    deck = with_shells(STRAINED_IRON, shells, "Fe", **changes)
    turned = run_here(tmp_path / "a", deck)["anisotropy"]["torques_meV"]
    properties = {"torque": {"mesh": [3, 3, 3], "temperature": 0.2}}
    direct = run_here(tmp_path / "b", changed(deck, {"source.magnetization_axis": [1, 0, 1], "properties": properties}))
    assert abs(turned[1][1]) > 1e-3
    np.testing.assert_allclose(turned[1], direct["torque"]["torque_meV"], atol=0.02 * abs(turned[1][1]))


@pytest.mark.long
def test_a_shell_finds_its_orbitals_among_automatic_ones(tmp_path):
    shells = [{"site": "K", "orbitals": ["s"], "poles": [{"energy": -3, "coupling": 1}]}]
    results = run_here(tmp_path, changed(POTASSIUM, {"moments.shells": shells}))
    assert results["shells"]["functions"] == results["wannier"]["functions"] + 1
    assert results["shells"]["electrons"] == pytest.approx(1, abs=0.01)
