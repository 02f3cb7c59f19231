"""Bands, densities of states and spectral functions on chosen orbitals, and the spectral function on a plane."""

from dataclasses import replace

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc import InputError, WannierModel
from mlsmwf_hpc.crystal.spin import PAULI
from tests.helpers.decks import NICKEL, SILICON, changed, run, run_here
from tests.helpers.rashba import TILTED, rashba, rashba_field

pytestmark = pytest.mark.usefixtures("no_collection")

CELL = np.array([[3.0, 0, 0], [1, 3, 0], [0, 0, 9]])
POSITIONS = [[0, 0, 0], [0, 0, 0], [0.5, 0.5, 0]]
PATH = [{"label": "A", "point": [0.03, 0.1, 0]}, {"label": "B", "point": [0.41, 0.27, 0]}]
PLANE = {"origin": [0.1, -0.2, 0], "edges": [[0.5, 0, 0], [0.1, 0.6, 0]], "count": [5, 4]}
PROJECTIONS = [{"site": "Cu"}, {"site": [0.5, 0.5, 0]}, {"functions": [2]}]
MASKS = np.array([[1, 1, 0], [0, 0, 1], [0, 1, 0]])
LEVEL, WIDTH = 0.3, 0.2
HOPPINGS = dict(
    zip([(1, 0, 0), (0, 1, 0)], np.random.default_rng(5).normal(size=(2, 3, 3, 2)) @ [0.4, 0.2j], strict=True)
)
COUPLINGS, AUXILIARY = np.array([1.0, 0.6, 0.2]), np.array([-2.0, 1.0, 0.5])
TWO_POLES = {"poles": 2, "self_energy": [0, (COUPLINGS**2).tolist(), (COUPLINGS**2 * AUXILIARY).tolist()]}


def copper_oxide(**properties):
    """Two orbitals on one atom and one on another, without any symmetry."""
    atoms = [{"element": "Cu", "position": POSITIONS[0]}, {"element": "O", "position": POSITIONS[2]}]
    hoppings = [{"cell": list(cell), "value": matrix.astype(str).tolist()} for cell, matrix in HOPPINGS.items()]
    return {
        "structure": {"unit": "angstrom", "cell": CELL.tolist(), "atoms": atoms},
        "source": {"kind": "tight_binding", "spin": "none", "orbitals": POSITIONS, "hoppings": hoppings}
        | {"fermi_energy": LEVEL},
        "properties": properties,
    }


def hamiltonians(points):
    half = sum(np.exp(2j * np.pi * points @ cell)[..., None, None] * matrix for cell, matrix in HOPPINGS.items())
    return half + half.conj().swapaxes(-1, -2)


def resolvent_spectra(points, energies, is_dressed):
    """−Im G_aa / π (..., energy, orbital) from the inverse of ω − H − Σ(ω), without any eigenvector."""
    z = (energies + 1j * WIDTH)[:, None]
    inverse = (z - is_dressed * COUPLINGS**2 / (z - AUXILIARY))[..., None] * np.eye(3)
    return -np.einsum("...aa->...a", np.linalg.inv(inverse - hamiltonians(points)[..., None, :, :])).imag / np.pi


def results_of(folder, deck):
    run_here(folder, deck)
    return mlsmwf_hpc.load_results(folder / "out")


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("is_dressed", [False, True])
def test_projected_spectra_are_the_diagonal_of_the_green_function(tmp_path, is_dressed):
    common = {"projections": PROJECTIONS, "broadening": WIDTH}
    deck = copper_oxide(
        spectral_function={"path": PATH, "count": 4, "window": [-3, 3], **common},
        spectral_plane={**PLANE, "energies": [0, -0.7], **common},
    )
    if is_dressed:
        deck["moments"] = TWO_POLES
    results = results_of(tmp_path, deck)

    path, plane = results["spectral_function"], results["spectral_plane"]
    assert list(path["projections"]) == ["Cu", "(0.5, 0.5, 0)", "functions 2"]
    expected = resolvent_spectra(path["k_points"], path["energies_eV"], is_dressed)
    np.testing.assert_allclose(path["projected_up_per_eV"], np.einsum("pa,kea->pke", MASKS, expected), atol=1e-9)
    expected = resolvent_spectra(plane["k_points"], LEVEL + np.array([0, -0.7]), is_dressed)
    np.testing.assert_allclose(plane["projected_down_per_eV"], np.einsum("pa,ijea->peij", MASKS, expected), atol=1e-9)
    np.testing.assert_allclose(plane["up_per_eV"], expected.sum(axis=-1).transpose(2, 0, 1), atol=1e-9)
    np.testing.assert_allclose(plane["k_points"][-1, -1], [0.7, 0.4, 0])
    np.testing.assert_allclose(plane["k_per_A"] @ CELL.T, 2 * np.pi * plane["k_points"], atol=1e-9)

    table = np.genfromtxt(tmp_path / "out" / "spectral_plane.dat", skip_header=1, names=True, deletechars="")
    np.testing.assert_allclose(table["functions_2:up(1/eV)"], plane["projected_up_per_eV"][2].ravel(), rtol=1e-8)
    np.testing.assert_allclose(table["E-E_F(eV)"], np.repeat([0, -0.7], 20))
    np.testing.assert_allclose(table["k_y(1/A)"][20:], plane["k_per_A"][..., 1].ravel(), atol=1e-9)


@pytest.mark.usefixtures("without_figures")
def test_bands_and_dos_have_the_characters_of_the_eigenvectors(tmp_path):
    dos = {"mesh": [6, 6, 1], "broadening": WIDTH, "window": [-6, 6], "projections": PROJECTIONS}
    results = results_of(tmp_path, copper_oxide(bands={"path": PATH, "count": 5, "projections": PROJECTIONS}, dos=dos))

    bands, dos = results["bands"], results["dos"]
    expected = MASKS @ np.abs(np.linalg.eigh(hamiltonians(bands["k_points"]))[1]) ** 2
    np.testing.assert_allclose(bands["projected_weights"], expected.swapaxes(0, 1), atol=1e-10)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out" / "bands.dat")[:, 8], expected[:, 1].T.ravel(), atol=1e-9)

    energies, vectors = np.linalg.eigh(hamiltonians(np.indices((6, 6, 1)).reshape(3, -1).T / 6))
    peaks = np.exp(-(((dos["energies_eV"] - energies[..., None]) / WIDTH) ** 2) / 2) / np.sqrt(2 * np.pi) / WIDTH
    np.testing.assert_allclose(dos["projected_up_per_eV"], (MASKS @ np.abs(vectors) ** 2 @ peaks).mean(0), atol=1e-3)
    np.testing.assert_allclose(dos["projected_down_per_eV"][:2].sum(axis=0), dos["down_per_eV"], atol=1e-12)
    assert dos["error_per_eV"] >= dos["projected_up_error_per_eV"].max() > 0


@pytest.mark.usefixtures("without_figures")
@pytest.mark.long
def test_two_poles_on_a_wannier_mesh_keep_their_character(tmp_path):
    deck = copper_oxide(spectral_plane={**PLANE, "projections": PROJECTIONS, "broadening": WIDTH})
    deck |= {"moments": TWO_POLES, "wannier": {"mesh": [5, 5, 1], "check_points": 1}}
    plane = results_of(tmp_path, deck)["spectral_plane"]
    expected = resolvent_spectra(plane["k_points"], np.array([LEVEL]), is_dressed=True)
    np.testing.assert_allclose(plane["projected_up_per_eV"], np.einsum("pa,ijea->peij", MASKS, expected), atol=1e-4)


@pytest.mark.usefixtures("without_figures")
def test_spin_of_a_projection_follows_the_axis(tmp_path):
    both = [{"functions": [1]}]
    properties = {"bands": {"path": PATH, "count": 5, "projections": both}}
    bands = results_of(tmp_path, rashba(TILTED) | {"properties": properties})["bands"]
    field = rashba_field(TILTED, bands["k_points"])[1]
    along = field @ TILTED / np.linalg.norm(field, axis=1)
    np.testing.assert_allclose(bands["projected_polarizations"][0], np.outer(along, [1, -1]), atol=1e-10)


def test_degenerate_states_share_their_character():
    mixed = np.array([[0.0, 1], [1, 0]])
    model = WannierModel.from_hoppings(CELL, POSITIONS[:2], {(1, 0, 0): np.eye(2), (0, 1, 0): mixed})
    path = [{"label": name, "point": [x, 0.25, 0]} for name, x in (("A", 0), ("B", 0.4))]
    bands = model.compute("bands", path=path, count=5, projections={"functions": [1]})
    np.testing.assert_allclose(bands["projected_weights"], 0.5)


def test_spinors_that_are_no_pairs_get_the_polarization_of_their_part():
    onsite = np.kron(np.diag([1.0, -0.4]), PAULI[2]) + 0.3 * np.kron(PAULI[0], PAULI[0])
    model = WannierModel.from_hoppings(CELL, POSITIONS[1:], {(0, 0, 0): onsite, (1, 0, 0): np.eye(4)}, spin="spinor")
    keys = {"path": PATH, "count": 3, "projections": [{"site": [0, 0, 0]}]}
    stored = model._model
    single = replace(
        stored.orbitals,
        sites=[""] * 4,
        names=[""] * 4,
        positions=np.repeat(stored.orbitals.positions, 2, axis=0),
        columns=np.eye(4)[:, None],
    )
    found = WannierModel(replace(stored, orbitals=single)).compute("bands", **keys)["projected_polarizations"]
    expected = -np.array([1, -1, 0, 0]) @ np.abs(np.linalg.eigh(onsite)[1]) ** 2
    np.testing.assert_allclose(found[0], np.broadcast_to(expected, found[0].shape), atol=1e-10)


def test_model_without_orbitals_is_refused():
    stored = WannierModel.from_hoppings(CELL, POSITIONS, HOPPINGS)._model
    with pytest.raises(InputError, match="projections: an earlier version stored this model without its orbitals"):
        WannierModel(replace(stored, orbitals=None)).compute("bands", projections=[{"functions": [1]}])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"projections": {"Fe": ["d"]}}, r"projections.Fe: the model has no orbitals on this site. .* Cu1, O2"),
        ({"projections": {"Cu": ["d"]}}, "projections.Cu: the source does not say which"),
        ({"projections": [{"functions": [4]}]}, r"projections\[0\].functions: the model has only 3"),
        ({"projections": [{"orbitals": ["d"]}]}, r"projections\[0\]: give either 'site' or 'functions'"),
        ({"projections": [{"site": "O"}, {"site": "o"}]}, "'O' is given twice"),
        ({"edges": [[1, 0, 0], [2, 0, 0]]}, "edges: they must span a plane"),
        ({"count": [1000, 1000], "energies": list(range(51))}, "5.1e\\+07 values"),
    ],
)
def test_faults_are_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, copper_oxide(spectral_plane=PLANE | keys))


@pytest.mark.usefixtures("without_figures")
def test_stored_dos_is_not_reused_when_the_atoms_name_other_orbitals(tmp_path):
    deck = copper_oxide(dos={"mesh": [2, 2, 1], "broadening": WIDTH, "projections": [{"site": "Cu"}]})
    first = results_of(tmp_path, deck)["dos"]
    second = results_of(tmp_path, changed(deck, {"structure.atoms.0.element": "O", "structure.atoms.1.element": "Cu"}))
    whole = first["projected_up_per_eV"] + second["dos"]["projected_up_per_eV"]
    np.testing.assert_allclose(whole[0], first["up_per_eV"], atol=1e-12)


@pytest.mark.long
def test_figures_are_drawn_and_ranks_agree(tmp_path):
    on_path = {"path": PATH, "count": 20, "projections": PROJECTIONS}
    deck = copper_oxide(
        bands=on_path,
        spectral_function=on_path,
        dos={"tolerance": 0.01, "broadening": WIDTH, "projections": PROJECTIONS},
        spectral_plane=PLANE | {"count": [2, 7], "projections": PROJECTIONS},
    )
    alone = results_of(tmp_path / "alone", deck)
    run(tmp_path / "shared", deck, ranks=3)
    shared = mlsmwf_hpc.load_results(tmp_path / "shared" / "out")
    for name in ("dos", "spectral_plane"):
        np.testing.assert_allclose(shared[name]["projected_up_per_eV"], alone[name]["projected_up_per_eV"], atol=1e-12)
    assert shared["dos"]["projected_up_error_per_eV"].max() <= 0.01
    assert all((tmp_path / "shared" / "out" / f"{name}.png").exists() for name in deck["properties"])


@pytest.mark.long
@pytest.mark.usefixtures("without_figures")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("deck", "trials", "projections"),
    [
        (
            changed(SILICON, {"moments.basis_states": 14}),
            {"Si": ["s", "p"]},
            [{"site": "Si1", "orbitals": ["px"]}, {"site": "Si", "orbitals": ["s"]}],
        ),
        (NICKEL, {"Ni": ["s", "p", "d"]}, {"Ni": ["eg", "dxz"]}),
    ],
)
def test_dos_uses_only_the_symmetry_that_keeps_its_projections(tmp_path, deck, trials, projections):
    changes = {"wannier": {"mesh": [4, 4, 4], "projections": trials, "check_points": 1}, "source.scf.tolerance": 1e-4}
    run_here(tmp_path, changed(deck, changes))
    model, keys = mlsmwf_hpc.load_model(tmp_path / "out"), {"mesh": [6, 6, 6], "projections": projections}
    reduced, whole = (model.compute("dos", symmetry=symmetry, **keys) for symmetry in (True, False))
    assert reduced["points"] < whole["points"] / 2
    for name in ("projected_up_per_eV", "projected_down_per_eV", "up_per_eV"):
        np.testing.assert_allclose(reduced[name], whole[name], atol=1e-4)


@pytest.mark.long
@pytest.mark.usefixtures("without_figures")
def test_characters_do_not_depend_on_the_hybrids_that_the_functions_start_as(tmp_path):
    path = [{"label": "Γ", "point": [0, 0, 0]}, {"label": "X", "point": [0.5, 0, 0.5]}]
    bands = {"path": path, "count": 2, "direct_points": 0, "projections": {"Si": ["s", "p"], "Si2": ["pz"]}}
    found = []
    for names in (["s", "p"], ["sp3"]):
        wannier = {"mesh": [4, 4, 4], "projections": {"Si": names}, "check_points": 1, "frozen_window": [-20, 0.5]}
        deck = changed(SILICON, {"moments.basis_states": 14, "wannier": wannier, "properties.bands": bands})
        found.append(results_of(tmp_path, deck)["bands"])
    np.testing.assert_allclose(found[0]["projected_weights"], found[1]["projected_weights"], atol=1e-3)
    np.testing.assert_allclose(found[0]["projected_weights"][:2].sum(axis=0), 1, atol=1e-10)
    # At Γ the lowest state is pure s, and the top of the valence band is p, shared among two atoms and three axes.
    np.testing.assert_allclose(found[1]["projected_weights"][:, 0, [0, 1]], [[1, 0], [0, 1], [0, 1 / 6]], atol=1e-3)
