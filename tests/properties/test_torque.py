"""The spin and torque operators, and the anisotropy energy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.properties.anisotropy import Arc
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import EXAMPLES, changed, run_here, write_deck
from tests.helpers.rashba import K_POINT, SUM, TILTED, rashba, rashba_field


def grand_potential(axis):
    """In meV, and the spin moment."""
    band, field = rashba_field(axis, np.indices((24, 24, 1)).reshape(3, -1).T / 24)
    size = np.linalg.norm(field, axis=1)
    boltzmann = np.exp(-(np.array([band - size, band + size]) + 3) / 0.15)
    lower, upper = boltzmann / (1 + boltzmann)
    return -150 * np.log1p(boltzmann).sum(axis=0).mean(), ((lower - upper) / size) @ field / len(size)


def test_rashba_ferromagnet_has_its_analytic_spins_and_torques(tmp_path):
    results = run_here(tmp_path, rashba(TILTED))
    field = rashba_field(TILTED, K_POINT)[1]
    spins = np.outer([-1, 1], field / np.linalg.norm(field))
    np.testing.assert_allclose(results["points"]["spins"][0], spins, atol=1e-12)
    np.testing.assert_allclose(results["points"]["polarizations"][0], -spins @ TILTED, atol=1e-12)
    # In an eigenstate at one pole, the spin-orbit torque equals the torque of the exchange field.
    np.testing.assert_allclose(results["points"]["torques_meV"][0], np.cross(700 * TILTED, spins), atol=1e-9)
    np.testing.assert_allclose(results["spin"]["moment_muB"], grand_potential(TILTED)[1], atol=1e-12)
    energies = [
        [grand_potential(Rotation.from_rotvec(s * step).apply(TILTED))[0] for s in (1, -1)] for step in 1e-4 * np.eye(3)
    ]
    assert abs(results["torque"]["torque_meV"][1]) > 0.1
    np.testing.assert_allclose(results["torque"]["torque_meV"], np.diff(energies).ravel() / 2e-4, atol=1e-6)


@pytest.mark.parametrize(("axis", "coupling"), [(TILTED, 0), ([0, 0, 1], 0.2), ([1, 0, 0], 0.2)])
def test_torque_vanishes_without_coupling_and_along_symmetry_axes(tmp_path, axis, coupling):
    deck = changed(rashba(axis, coupling), {"moments.self_energy": [0, 1, 2]})
    np.testing.assert_allclose(run_here(tmp_path, deck)["torque"]["torque_meV"], 0, atol=1e-10)


def test_scan_gives_the_difference_of_the_grand_potentials(tmp_path):
    deck = changed(rashba([0, 0, 1]), {"properties": {"anisotropy": SUM | {"to": [1, 1, 0], "count": 9}}})
    scan = run_here(tmp_path, deck)["anisotropy"]
    exact = np.array([grand_potential(axis)[0] for axis in scan["axes"]]) - grand_potential([0, 0, 1])[0]
    np.testing.assert_allclose(scan["axes"][-1], [0.5**0.5, 0.5**0.5, 0], atol=1e-12)
    np.testing.assert_allclose(scan["band_energies_meV"], exact, atol=1e-8)
    np.testing.assert_allclose(scan["energies_meV"], exact, atol=1e-3 * abs(exact[-1]))
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out" / "anisotropy.dat")[:, 2], scan["energies_meV"], atol=1e-9)


def test_torque_on_the_physical_component_is_the_slope_of_the_block_hamiltonians_energy(tmp_path):
    """With a local self-energy, only the physical block changes as the moment turns."""
    changes = {"moments.self_energy": [0, 1.5, 3], "properties": {"points": [K_POINT.tolist()]}}
    axes = [Rotation.from_rotvec([0, angle, 0]).apply(TILTED) for angle in (-1e-4, 0, 1e-4)]
    before, at, after = (run_here(tmp_path, changed(rashba(axis), changes))["points"] for axis in axes)
    assert max(at["weights"][0]) < 0.99
    slopes = 1000 * np.subtract(after["energies_eV"][0], before["energies_eV"][0]) / 2e-4
    np.testing.assert_allclose(np.array(at["torques_meV"][0])[:, 1], slopes, atol=1e-4)


def test_hubbard_paramagnet_has_no_anisotropy(tmp_path):
    overrides = ["source.scf.mesh=[12, 12, 1]", "moments.hubbard={u: 3}", "source.scf.smearing=0.2"]
    overrides += ["properties={anisotropy: {mesh: [12, 12, 1], temperature: 0.2, to: [1, 0, 0], count: 3}}"]
    scan = run_here(tmp_path, EXAMPLES / "hubbard_rashba.yaml", *overrides)["anisotropy"]
    np.testing.assert_allclose(scan["torques_meV"], 0, atol=1e-6)


@pytest.mark.parametrize("count", [4, 5, 7, 13])
def test_angular_error_lies_within_its_estimate(count):
    arc = Arc(np.array([0, 0, 1.0]), np.array([1, 1, 1]) / 3**0.5, count)
    energies, errors = arc.integral(np.sin(2 * arc.angles) + 2 * np.sin(4 * arc.angles))
    assert np.abs(energies - np.sin(arc.angles) ** 2 - np.sin(2 * arc.angles) ** 2).max() < errors.max() < 1 / count


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"properties.anisotropy": SUM | {"to": [0, 0, -2]}}, "parallel to the magnetisation axis"),
        (
            {
                "source.orbitals": [[0, 0, 0], [0.5, 0, 0]],
                "source.hoppings": [{"cell": [1, 0, 0], "value": -1}],
                "moments.self_energy": [0, (np.eye(4) + np.kron(PAULI[1], PAULI[2]) / 2).astype(str).tolist(), 0],
                "properties.anisotropy": SUM | {"to": [1, 0, 0]},
            },
            "spin-orbit terms beyond Σ0",
        ),
    ],
)
def test_impossible_scans_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, changed(rashba([0, 0, 1]), changes)))
