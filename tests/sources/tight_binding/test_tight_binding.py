"""The tight-binding source: its files, its deck, and models with known answers."""

import gzip
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest

from mlsmwf_hpc.arrays import from_spectrum, hermitian_part
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import CHAIN, changed, run, run_here, write_deck
from tests.helpers.models import (
    bloch_matrices,
    chern_number,
    haldane,
    random_hermitian,
    random_model,
    random_spectrum,
    tight_binding,
)
from tests.helpers.samples import hopping_file

THREE_POLES = changed(CHAIN, {"moments.self_energy": [0, 3, 4, 22, 46]})
POINTS = [[0.11, 0.23, -0.36], [0.4, 0.05, 0.77]]


def file_deck(folder, model, name="model_tb.dat", **options):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(hopping_file(model, with_cell="_tb" in name, **options))
    deck = {"source": {"kind": "tight_binding", "file": name}, "properties": {"points": POINTS}}
    if "_tb" in name:
        return deck
    orbitals = model.centres @ np.linalg.inv(model.lattice.vectors)
    structure = {"unit": "bohr", "cell": model.lattice.vectors.tolist()}
    return changed(deck, {"structure": structure, "source.orbitals": orbitals.tolist()})


def typed(matrix):
    return [[f"{z.real:.17g}{z.imag:+.17g}i" for z in row] for row in np.asarray(matrix, dtype=complex)]


def assert_three_pole_chain(points):
    for k, energies, weights in zip(points["k_points"], points["energies_eV"], points["weights"], strict=True):
        exact, vectors = np.linalg.eigh([[-2 * np.cos(2 * np.pi * k[0]), 1, 2**0.5], [1, -2, 0], [2**0.5, 0, 3]])
        np.testing.assert_allclose([energies, weights], [exact, vectors[0] ** 2], atol=1e-12)


@pytest.mark.parametrize("changes", [{}, {"wannier.mesh": [8, 1, 1]}], ids=["exact", "through overlaps"])
def test_chain_has_its_three_exact_poles(tmp_path, changes):
    results = run_here(tmp_path, changed(THREE_POLES, changes))
    assert_three_pole_chain(results["points"])
    assert results["warnings"] == []


def test_reference_deck_of_the_chain(tmp_path):
    assert_three_pole_chain(run_here(tmp_path, Path(__file__).with_name("chain_with_three_poles.yaml"))["points"])


@pytest.mark.parametrize("poles", [1, 2, 3, 4, 5])
def test_any_number_of_poles_goes_through_wannier_functions_to_the_hall_conductivity(tmp_path, poles):
    """The reference writes the bath levels out as orbitals."""
    rng = np.random.default_rng(poles)
    model, (levels, couplings) = random_model(rng, 2, 0.05), random_spectrum(rng, 2, max(2, 2 * poles - 2))
    levels, couplings = 9 * levels + 7, 2 * couplings * (poles > 1)
    terms = [random_hermitian(rng, 2), *(from_spectrum(levels**n, couplings) for n in range(2 * poles - 2))]
    ahc = {"mesh": [6, 5, 4], "fermi_energy": 2.0, "temperature": 0.3}
    deck = changed(file_deck(tmp_path, model), {"moments.self_energy": [typed(term) for term in terms]})
    results = run_here(tmp_path, changed(deck, {"wannier.mesh": [4, 4, 4], "properties.ahc": ahc}))

    def solved(points):
        whole = np.zeros((len(points), 2 + len(levels), 2 + len(levels)), dtype=complex)
        whole[:, :2, :2] = bloch_matrices(model, model.hamiltonian, points) / EV + terms[0]
        whole[:, :2, 2:], whole[:, 2:, :2], whole[:, 2:, 2:] = couplings, couplings.conj().T, np.diag(levels)
        return np.linalg.eigh(whole)

    energies, vectors = solved(np.array(POINTS))
    weights = np.sum(np.abs(vectors[:, :2]) ** 2, axis=1)
    np.testing.assert_allclose(np.ravel(results["points"]["energies_eV"]), energies[weights > 1e-20], atol=1e-8)
    np.testing.assert_allclose(np.ravel(results["points"]["weights"]), weights[weights > 1e-20], atol=1e-8)

    points = np.indices((6, 5, 4)).reshape(3, -1).T / (6, 5, 4)
    energies, vectors = solved(points)
    slopes = bloch_matrices(model, model.operators["velocity"], points) / (EV * ANGSTROM)
    slopes += 1j * (model.centres.T[:, None] - model.centres.T[..., None]) / ANGSTROM * terms[0]
    v = np.einsum("kin,kxij,kjm->xknm", vectors[:, :2].conj(), slopes, vectors[:, :2])
    filled, gaps = 1 / (1 + np.exp((energies - 2) / 0.3)), energies[:, None] - energies[:, :, None]
    kubo = np.sum((filled[:, :, None] - filled[:, None]) * (v[0] * v[1].conj()).imag / (gaps**2 + 1e-30))
    expected = 24341.348 * kubo / len(points) / (model.lattice.volume / ANGSTROM**3)  # e²/ħ per Å in S/cm
    assert results["ahc"]["sigma_S_per_cm"][2] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["model_tb.dat", "model_hr.dat"])
@pytest.mark.parametrize("flux", [np.pi / 2, -np.pi / 2])
def test_haldane_file_is_quantised(tmp_path, name, flux):
    deck = changed(
        file_deck(tmp_path, haldane(flux), name), {"source.electrons": 1, "properties.ahc.mesh": [48, 48, 1]}
    )
    expected = [0, 0, -chern_number(haldane(flux)) * 387.4046]
    np.testing.assert_allclose(run_here(tmp_path, deck)["ahc"]["sigma_S_per_cm"], expected, atol=1e-3)


def test_position_matrix_survives_the_wannier_functions(tmp_path):
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 0.05)
    noise = 0.2 * random_hermitian(rng, len(model.cells), 3, 3) * (1 - np.eye(3))
    model.position[...] = hermitian_part(noise + noise[::-1])
    deck = changed(file_deck(tmp_path, model), {"properties.ahc": {"mesh": [7, 7, 7], "fermi_energy": 13}})
    exact = run_here(tmp_path, deck)["ahc"]["sigma_S_per_cm"]
    built = run_here(tmp_path, changed(deck, {"wannier.mesh": [4, 4, 4]}))["ahc"]["sigma_S_per_cm"]
    without = run_here(tmp_path, changed(deck, {"properties.ahc.velocity": "direct"}))["ahc"]["sigma_S_per_cm"]
    np.testing.assert_allclose(built, exact, atol=1e-8)
    assert np.abs(np.subtract(without, exact)).max() > 1


def test_mesh_too_coarse_for_the_hoppings_is_reported(tmp_path):
    deck = changed(THREE_POLES, {"source.hoppings.0.cell": [3, 0, 0], "wannier.mesh": [4, 1, 1]})
    assert "too coarse to hold all hoppings" in run_here(tmp_path, deck)["log"]


def test_degeneracies_compression_and_fortran_numbers(tmp_path):
    model = random_model(np.random.default_rng(0), 3)
    deck = file_deck(tmp_path, model, "model_hr.dat", degeneracy=2)
    text = (tmp_path / "model_hr.dat").read_text().replace("e-", "D-").replace("0 -", "0-").replace("\n", "\r\n")
    (tmp_path / "model_hr.dat.gz").write_bytes(gzip.compress(text.encode()))
    results = run_here(tmp_path, changed(deck, {"source.file": "model_hr.dat.gz"}))
    exact = np.linalg.eigvalsh(bloch_matrices(model, model.hamiltonian, np.array(POINTS))) / EV
    np.testing.assert_allclose(results["points"]["energies_eV"], exact, atol=1e-10)
    assert "has no _wsvec.dat" in results["log"]


def test_replicas_move_the_hoppings(tmp_path):
    (tmp_path / "a_hr.dat").write_text("chain\n1\n3\n1 1 1\n-1 0 0 1 1 -1 0\n0 0 0 1 1 0 0\n1 0 0 1 1 -1 0\n")
    replicas = "## replicas\n-1 0 0 1 1\n2\n0 0 0\n3 0 0\n0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n2\n0 0 0\n-3 0 0\n"
    (tmp_path / "a_wsvec.dat").write_text(replicas)
    deck = changed(CHAIN, {"source.hoppings": None, "source.file": "a_hr.dat"})
    points = run_here(tmp_path, deck)["points"]
    k = 2 * np.pi * np.array(points["k_points"])[:, :1]
    np.testing.assert_allclose(points["energies_eV"], -np.cos(k) - np.cos(2 * k), atol=1e-12)
    (tmp_path / "a_wsvec.dat").write_text(replicas[:-7])
    with pytest.raises(InputError, match=r"a_wsvec.dat:9: .*cut short"):
        read_problem(tmp_path / "deck.yaml")


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (3, "1 2 three", ":3: expected a finite number, found 'three'"),
        (5, "2.5", ":5: expected the number of orbitals"),
        (5, "2000000000", r":\d+: the file ends within the matrices"),
        (7, "1 1 1 0 1 1 1", ":7: expected a degeneracy"),
        (11, "2 1 ******** 0", ":11: .*too large for the writer's format"),
        (11, "2 1 nan 0", ":11: expected a finite number"),
        (11, "3 1 0 0", ":11: expected .* two orbitals from 1 to 2"),
        (11, "1 1 0 0", ":9: this block repeats"),
        (11, "2 1 5 0", ":9: H is not Hermitian"),
        (11, "", r":\d+: expected the block's R vector"),
        (91, "", ":90: the file ends within"),
        (92, "7", ":92: the file goes on"),
    ],
)
def test_faulty_file_names_the_line(tmp_path, line, text, message):
    deck = file_deck(tmp_path, haldane(1.0))
    lines = (tmp_path / "model_tb.dat").read_text().split("\n")
    lines[line - 1] = text
    (tmp_path / "model_tb.dat").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"source.file: .*model_tb.dat{message}"):
        read_problem(write_deck(tmp_path, deck))


def test_spin_in_blocks_is_spin_in_pairs(tmp_path):
    model, order = random_model(np.random.default_rng(0), 4), [0, 2, 1, 3]
    moments = {"self_energy": [[0, 1, 2, 3], [1, 2], 0.5]}
    pairs = changed(file_deck(tmp_path / "a", model), {"source.spin": "spinor", "moments": moments})
    model.hamiltonian[...], model.centres[...] = model.hamiltonian[:, order][:, :, order], model.centres[order]
    file_deck(tmp_path / "b", model)
    blocks = changed(pairs, {"source.spin_order": "blocks", "moments.self_energy.0": order})
    found, expected = run_here(tmp_path / "b", blocks)["points"], run_here(tmp_path / "a", pairs)["points"]
    for name in ("energies_eV", "spins", "torques_meV"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-8)


@pytest.mark.parametrize(("spin", "electrons"), [("spinless", 1 / 3), ("none", 2 / 3), ("collinear", 2 / 3)])
def test_electrons_fill_the_chain_to_its_fermi_wavevector(tmp_path, spin, electrons):
    changes = {"source.spin": spin, "source.electrons": electrons, "source.scf.smearing": "5 meV"}
    results = run_here(tmp_path, changed(CHAIN, changes | {"properties.ahc.mesh": [30_000, 1, 1]}))
    assert [results[name]["fermi_energy_eV"] for name in ("scf", "ahc")] == pytest.approx([-1, -1], abs=3e-4)


def test_spectral_function_is_that_of_the_green_function_and_needs_no_fermi_level(tmp_path):
    path = [{"label": "Γ", "point": [0, 0, 0]}, {"label": "X", "point": [0.5, 0, 0]}]
    run_here(
        tmp_path, changed(THREE_POLES, {"properties.spectral_function": {"path": path, "count": 7, "broadening": 0.1}})
    )
    with h5py.File(tmp_path / "out" / "results.h5") as file:
        found = {name: array[()] for name, array in file["spectral_function"].items()}
    z, band = found["energies_eV"] + 0.1j, -2 * np.cos(2 * np.pi * found["k_points"][:, :1])
    exact = -(1 / (z - band - 1 / (z + 2) - 2 / (z - 3))).imag / np.pi
    assert z.real.min() < -3.2 and z.real.max() > 4.1
    np.testing.assert_allclose(found["up_per_eV"] + found["down_per_eV"], exact, atol=1e-10)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out" / "spectral_function.dat")[:, 1:].T, exact, rtol=1e-8)
    assert (tmp_path / "out" / "spectral_function.png").read_bytes().startswith(b"\x89PNG")


def test_rounded_singular_self_energy_needs_its_precision(tmp_path):
    deck = changed(CHAIN, {"moments.self_energy": [0, 1, 0.666667, 0.444444, 0.296296]})
    with pytest.raises(InputError, match=r"order 4 .*moments.precision"):
        run_here(tmp_path, deck)
    points = run_here(tmp_path, changed(deck, {"moments.precision": 1e-5}))["points"]
    np.testing.assert_allclose(points["energies_eV"][0][:2], np.linalg.eigvalsh([[-2, 1], [1, 2 / 3]]), atol=1e-6)


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        ("-1", -1),
        ("1/4", 0.25),
        ("20 meV", 0.02),
        ("i", 1j),
        ("-.5j", -0.5j),
        ("1 - 2i", 1 - 2j),
        ("(1e-1+2d0j) meV", 1e-4 + 2e-3j),
    ],
)
def test_complex_energies_mean_what_was_typed(tmp_path, value, meant):
    problem = read_problem(write_deck(tmp_path, changed(CHAIN, {"source.hoppings.0.value": value})))
    assert problem.hoppings.hamiltonian[-1, 0, 0] / EV == pytest.approx(meant)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.file": "a_tb.dat"}, "either 'file' or 'hoppings'"),
        ({"source.hoppings": None, "source.file": "a_tb.dat"}, "a_tb.dat: No such file"),
        ({"structure": None}, "no cell of their own"),
        ({"source.orbitals": None}, "list of positions"),
        ({"source.hoppings": [{"cell": [x, 0, 0], "value": -1} for x in (1, -1)]}, "conjugate.* is implied"),
        ({"source.hoppings.0": {"cell": [0, 0, 0], "value": "1i"}}, "must be Hermitian"),
        ({"source.hoppings.0.between": [1, 2]}, "lists only 1"),
        ({"source.hoppings.0.value": [[1, 2], [3]]}, "a list of 2"),
        ({"source.hoppings.0.value": "1+"}, "expected an energy"),
        ({"source.cutoff": "9 Ry"}, "not known"),
        ({"source.electrons": 1.5}, "hold only 1"),
        ({"source.electrons": 1, "source.fermi_energy": 0}, "either this or"),
        ({"moments.poles": 2}, "needs moments.self_energy"),
        ({"moments.potential.d2": 2}, "planewave source only"),
        ({"moments": {"poles": 3, "self_energy": [0, 1, 0]}}, "3 poles need 5 terms"),
        ({"moments.self_energy": [0, -1, 0]}, r"k = \(0, 0, 0\) the moment of order 2"),
        ({"moments.self_energy": [0, 1, 2, 3, 0]}, "moment of order 4"),
        ({"moments.self_energy": [0, [1, 1], 0]}, r"self_energy\[1\]: this has size 2"),
        ({"moments.self_energy": [0, "1 Ry", 0]}, "without a unit"),
        ({"properties.ahc.mesh": [4, 1, 1]}, "needs a Fermi level"),
        ({"source.electrons": 1, "properties.spin.mesh": [4, 1, 1]}, "needs spinors"),
        ({"wannier": {"mesh": [4, 1, 1], "frozen_window": [-1, 1]}}, "has no windows"),
        ({"export.moment_file": True}, "Add a 'wannier' section"),
    ],
)
def test_impossible_requests_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, changed(CHAIN, changes)))


def test_orbital_moved_to_the_next_cell_and_another_cell_change_nothing(tmp_path):
    model = random_model(np.random.default_rng(0), 3, 0.05)
    change = np.array([[0, 1, 0], [1, 0, 0], [5, 0, 1]])  # Left-handed, with a3 + 5·a1.
    inverse, moves = np.rint(np.linalg.inv(change)).astype(int), np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0]])
    hoppings = {}
    for (cell, matrix), (m, n) in product(zip(model.cells, model.hamiltonian, strict=True), np.ndindex(3, 3)):
        hoppings.setdefault(tuple((cell + moves[m] - moves[n]) @ inverse), np.zeros((3, 3), complex))[m, n] = (
            matrix[m, n] / 2
        )
    sites = (model.centres @ np.linalg.inv(model.lattice.vectors) + moves + 0.5) @ inverse
    other = tight_binding(Lattice(change @ model.lattice.vectors), sites, hoppings)
    common = {"wannier.mesh": [5, 5, 5], "properties.ahc": {"mesh": [7, 7, 7], "fermi_energy": 13}}
    first = run_here(tmp_path / "a", changed(file_deck(tmp_path / "a", model), common))
    deck = changed(file_deck(tmp_path / "b", other), common | {"properties.points": (POINTS @ change.T).tolist()})
    second = run_here(tmp_path / "b", deck)
    for section, name in (("points", "energies_eV"), ("ahc", "sigma_S_per_cm"), ("wannier", "spreads_A2")):
        np.testing.assert_allclose(second[section][name], first[section][name], atol=1e-8)
    shifts = np.subtract(second["wannier"]["centres_A"], first["wannier"]["centres_A"])[0]
    np.testing.assert_allclose(shifts, (moves + 0.5) @ model.lattice.vectors / ANGSTROM, atol=1e-8)


def test_degenerate_pair_at_the_fermi_level_gives_no_spike_on_many_ranks(tmp_path):
    single = haldane(1.0)
    level = np.linalg.eigvalsh(bloch_matrices(single, single.hamiltonian, np.array([5, 10, 0]) / 16))[0] / EV
    ahc = {"properties.ahc": {"mesh": [16, 16, 16], "fermi_energy": float(level)}}
    once = run_here(tmp_path / "a", changed(file_deck(tmp_path / "a", single), ahc))
    twice = run(tmp_path / "b", changed(file_deck(tmp_path / "b", haldane(1.0, copies=2)), ahc), ranks=3)
    np.testing.assert_allclose(twice["ahc"]["sigma_S_per_cm"], np.multiply(2, once["ahc"]["sigma_S_per_cm"]), atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "source.electrons": 1,
                "source.hoppings": [{"cell": [0, 0, 0], "value": [-2, 2]}, {"cell": [1, 0, 0], "value": -0.5}],
                "source.orbitals": [[0, 0, 0]] * 2,
                "moments.self_energy": [0, 2.25, -13.5],
            },
            "puts the Fermi level into a band",
        ),
        (
            {"source.spin": "spinor", "source.hoppings.0": {"cell": [0, 0, 0], "value": [[0, 1], [1, 0]]}},
            "magnetised across",
        ),
        ({"source.electrons": 0.5, "source.scf.mesh": [1, 9, 1]}, "single point along"),
        ({"moments": {"self_energy": [0, 2, 40, 801, 16060], "precision": 1e-3}}, "too few digits for 3 poles"),
    ],
)
def test_doubtful_models_are_reported(tmp_path, changes, message):
    (warning,) = run_here(tmp_path, changed(CHAIN, changes))["warnings"]
    assert message in warning
