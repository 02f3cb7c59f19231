"""The sites, names and spins of a seedname's orbitals, as projections and shells choose among them."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.linalg import block_diag

from mlsmwf_hpc import InputError, load_model, load_results
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.formats.wannier90.win import read_win
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.models import bloch_matrices, random_complex, states_on_mesh, tight_binding
from tests.helpers.samples import Calculation, pairs, write_files
from tests.helpers.seeds import seed_deck, write_seed

pytestmark = pytest.mark.usefixtures("without_figures", "no_collection")

LATTICE, MESH = Lattice(np.diag([7.0, 7.5, 8.1])), (3, 3, 1)
ATOMS = "begin atoms_frac\nFe 0 0 0\nO 0.45 0.4 0\nend atoms_frac\n"
# The orbitals of the model are s and px on Fe, and s on O.
SITES = np.array([[0, 0, 0], [0, 0, 0], [0.45, 0.4, 0]])
HYBRIDS = block_diag(np.array([[1, 1], [1, -1]]) / 2**0.5, 1)
PATH = [{"label": "A", "point": [0.03, 0.1, 0]}, {"label": "B", "point": [0.41, 0.27, 0]}]
AXIS = np.array([0.48, 0.6, 0.64])
# The spinors σ_y = +1, −1, with the phases of pw2wannier90.x.
ALONG_Y = np.array([[1, -1], [1j, 1j]]) / 2**0.5
PAIRS, BLOCKS = np.arange(6), np.array([0, 2, 4, 1, 3, 5])


def model_with(spins):
    """With two spins, a magnet along `AXIS` with weak spin-orbit coupling."""
    rng = np.random.default_rng(2)
    hoppings = {cell: rng.normal(size=(3, 3)) * 0.5 for cell in [(0, 0, 0), (1, 0, 0), (0, 1, 0)]}
    if spins == 2:
        hoppings = {cell: np.kron(t, np.eye(2)) + 0.02 * random_complex(rng, 6, 6) for cell, t in hoppings.items()}
        hoppings[0, 0, 0] += 0.3 * np.kron(np.eye(3), np.tensordot(AXIS, PAULI, axes=1))
    return tight_binding(LATTICE, SITES.repeat(spins, axis=0), {cell: t * EV for cell, t in hoppings.items()})


SCALAR, SPINOR = model_with(1), model_with(2)


def write(folder, model, trials, projections, has_spin=False, atoms=ATOMS, **keywords):
    write_seed(folder / "m", model, MESH, trials, **keywords | ({"spinors": "true"} if model is SPINOR else {}))
    text = (folder / "m.win").read_text().partition("\n")[2]
    block = f"begin projections\n{projections}\nend projections" if projections else ""
    (folder / "m.win").write_text(re.sub(r"(?s)begin projections.*end projections", block, text) + atoms)
    if has_spin:
        stencil = shell_stencil(LATTICE, Mesh(MESH))[0]
        states = states_on_mesh(model, stencil, 6, np.random.default_rng(0)).projections[:, None]
        spins = states @ np.kron(np.eye(3), PAULI) @ states.conj().swapaxes(2, 3)
        triangles = np.array([spins[:, :, n, m] for m in range(6) for n in range(m + 1)]).swapaxes(0, 1)
        (folder / "m.spn").write_text(f"made up\n6 {len(spins)}\n{pairs(triangles)}")


def bands_on(projections, **source):
    return seed_deck(properties={"bands": {"path": PATH, "count": 4, "projections": projections}}, **source)


def results_of(folder, deck):
    run_here(folder, deck)
    return load_results(folder / "out")


def expectations(model, matrix, points, shift=0):
    energies, vectors = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, points) / EV + shift)
    return energies, np.einsum("kan,ab,kbn->kn", vectors.conj(), matrix, vectors).real


def orbitals_of(folder):
    return read_problem(write_deck(folder, seed_deck())).orbitals


def test_hybrids_give_the_characters_of_the_atomic_orbitals(tmp_path):
    write(tmp_path, SCALAR, HYBRIDS[:, [2, 0, 1]], "O:l=0\nFe:sp")
    bands = results_of(tmp_path, bands_on({"Fe": ["s", "px"], "O2": ["s"]}))["bands"]
    for found, weights in zip(bands["projected_weights"], np.eye(3), strict=True):
        np.testing.assert_allclose(found, expectations(SCALAR, np.diag(weights), bands["k_points"])[1], atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("projections", "spinors", "order", "has_spin", "warning"),
    [
        ("Fe:sp\nO:s", np.eye(2), PAIRS, False, None),
        ("Fe:sp[0,1,0]\nO:s(u,d)[0,1,0]", ALONG_Y, PAIRS, False, None),
        ("Fe:sp(d)\nO:s(d)\nFe:sp(u)\nO:s(u)", np.eye(2), np.roll(BLOCKS, 3), False, None),
        ("Fe:sp\nO:s", np.eye(2), BLOCKS, False, "the spinors are in two blocks"),
        ("Fe:sp\nO:s", np.eye(2), BLOCKS, True, None),
        ("Fe:sp\nO:s", ALONG_Y, PAIRS, True, None),
        ("Fe:sp\nO:s", np.eye(2)[::-1], BLOCKS, True, None),
    ],
)
def test_spin_of_shells_and_projections_follows_the_axis(tmp_path, projections, spinors, order, has_spin, warning):
    write(tmp_path, SPINOR, np.kron(HYBRIDS, spinors)[:, order], projections, has_spin, num_iter=0)
    deck = bands_on({"Fe": ["px"]}, magnetization_axis=AXIS.tolist())
    results = results_of(tmp_path, deck | {"moments": {"shells": [{"site": "Fe", "orbitals": "s", "shift": [0.5, 0]}]}})

    bands, spin = results["bands"], -np.tensordot(AXIS, PAULI, axes=1)
    shift = 0.5 * np.kron(np.diag([1, 0, 0]), (np.eye(2) + spin) / 2)
    energies, expected = expectations(SPINOR, np.kron(np.diag([0, 1, 0]), spin), bands["k_points"], shift)
    np.testing.assert_allclose(bands["energies_eV"], energies, atol=1e-6)
    np.testing.assert_allclose(bands["projected_polarizations"][0], expected, atol=1e-6)
    assert [warning in text for text in results["warnings"] if ".spn" in text] == [True] * bool(warning)
    assert "has no effect" not in (tmp_path / "out" / "run.log").read_text()


@pytest.mark.long
def test_spinors_are_paired_with_the_model_unless_the_deck_chooses_orbitals(tmp_path, monkeypatch):
    write(tmp_path, SPINOR, np.kron(HYBRIDS, ALONG_Y)[:, BLOCKS], "Fe:sp\nO:s", has_spin=True, num_iter=0)
    deck = seed_deck(properties={"points": [[0, 0, 0]]}, magnetization_axis=AXIS.tolist())
    run_here(tmp_path, deck)
    monkeypatch.setattr("mlsmwf_hpc.sources.wannier90.orbitals.find_pairing", lambda *_: pytest.fail("read again"))
    (tmp_path / "out" / "model.h5").unlink()
    run_here(tmp_path, deck)

    bands = load_model(tmp_path / "out").compute("bands", path=PATH, count=4, projections={"Fe": ["px"]})
    spin = np.kron(np.diag([0, 1, 0]), -np.tensordot(AXIS, PAULI, axes=1))
    expected = expectations(SPINOR, spin, bands["k_points"])[1]
    np.testing.assert_allclose(bands["projected_polarizations"][0], expected, atol=1e-6)


@pytest.mark.long
def test_spinors_that_are_no_pairs_are_only_numbered(tmp_path):
    write(tmp_path, SPINOR, np.eye(6)[:, [0, 2, 1, 4, 5, 3]], "", has_spin=True, auto_projections="true")
    deck = bands_on([{"functions": [1, 2, 6]}], magnetization_axis=[0, 0, -1])
    bands = results_of(tmp_path, deck)["bands"]
    expected = expectations(SPINOR, np.diag([1, 0, 1, -1, 0, 0]), bands["k_points"])[1]
    np.testing.assert_allclose(bands["projected_polarizations"][0], expected, atol=1e-5)
    with pytest.raises(InputError, match="does not say where its functions lie"):
        run_here(tmp_path, bands_on({"Fe": ["s"]}))
    with pytest.raises(InputError, match="no pairs"):
        run_here(tmp_path, deck | {"moments": {"shells": [{"functions": [1, 2], "shift": 1}]}})


@pytest.mark.long
def test_checkpoint_needs_the_projections_only_for_a_site(tmp_path):
    exact = Calculation()
    files = exact.files() | {"chk": exact.binary_checkpoint()}
    centres = exact.model.centres[::2] @ np.linalg.inv(exact.model.lattice.vectors)
    lines = ["f={:.6f},{:.6f},{:.6f}:s".format(*centre) for centre in centres]
    files["win"] += "begin projections\n{}\n{}\nend projections\n".format(*lines)
    write_files(tmp_path, {ending: text for ending, text in files.items() if ending != "amn"})

    deck = bands_on([{"functions": [3, 4]}], seedname="seed", gauge="checkpoint")
    shells = {"moments": {"shells": [{"functions": [2, 1], "shift": [0, 0.7]}]}}
    bands = results_of(tmp_path, deck | shells)["bands"]
    energies, expected = expectations(exact.model, np.diag([0, 0, -1, 1]), bands["k_points"], np.diag([0.7, 0, 0, 0]))
    np.testing.assert_allclose(bands["energies_eV"], energies, atol=1e-5)
    np.testing.assert_allclose(bands["projected_polarizations"][0], expected, atol=1e-6)

    by_site = changed(deck | shells, {"properties.bands.projections": [{"site": "site2"}]})
    with pytest.raises(InputError, match=r"seed.amn: No such file"):
        run_here(tmp_path, by_site)
    write_files(tmp_path, files)
    np.testing.assert_allclose(
        results_of(tmp_path, by_site)["bands"]["projected_polarizations"][0], expected, atol=1e-6
    )


@pytest.mark.long
def test_a_site_in_a_spectrum_does_not_turn_the_spin_of_a_shell_on_the_checkpoint(tmp_path):
    exact, turned = Calculation(), Calculation()
    turned.states = np.kron(np.eye(2), ALONG_Y.conj().T) @ exact.states
    files = exact.files() | {"chk": exact.binary_checkpoint(), "amn": turned.files()["amn"]}
    files["win"] += "begin projections\nf=0,0,0:s[0,1,0]\nf=0.5,0,0:s[0,1,0]\nend projections\n"
    write_files(tmp_path, files)

    deck = bands_on([{"functions": [3, 4]}], seedname="seed", gauge="checkpoint")
    deck |= {"moments": {"shells": [{"functions": [1, 2], "shift": [0, 0.7]}]}}
    bands = results_of(tmp_path, deck)["bands"]
    energies = expectations(exact.model, np.eye(4), bands["k_points"], np.diag([0.7, 0, 0, 0]))[0]
    np.testing.assert_allclose(bands["energies_eV"], energies, atol=1e-5)
    with pytest.raises(InputError, match="have other spins than the trial orbitals"):
        run_here(tmp_path, changed(deck, {"properties.bands.projections": [{"site": "site2"}]}))


def test_projections_that_do_not_describe_the_file_get_a_warning(tmp_path):
    write(tmp_path, SCALAR, np.eye(3), "O:s\nFe:s;px", num_iter=0)
    assert run_here(tmp_path, seed_deck(properties={"points": [[0, 0, 0]]}))["warnings"] == []
    with pytest.warns(UserWarning, match="m.amn may be of other projections"):
        load_model(tmp_path / "out").compute("bands", count=3, projections={"O": ["s"]})
    warnings = run_here(tmp_path, seed_deck() | {"moments": {"shells": [{"site": "O", "shift": 1}]}})["warnings"]
    assert sum("m.amn may be of other projections" in text for text in warnings) == 1


def test_shells_cannot_tell_bloch_phases_apart(tmp_path):
    write(tmp_path, SCALAR, np.eye(3), "", use_bloch_phases="true")
    with pytest.raises(InputError, match="with use_bloch_phases nothing says which is which"):
        run_here(tmp_path, seed_deck() | {"moments": {"shells": [{"functions": [1], "shift": 1}]}})


@pytest.mark.parametrize(
    ("projections", "keywords", "expected"),
    [
        ("Fe:px;l=0\nf=0.45,0.4,1:s", {}, ["Fe1 s", "Fe1 px", "O2 s"]),
        ("Fe:s\nFe:s,px:r=2", {}, ["Fe1 s", "Fe1 s'", "Fe1 px"]),
        ("Fe:s:zona=3\nFe:sp", {}, ["Fe1 s", "Fe1 sp-1'", "Fe1 sp-2'"]),
        ("Fe:pz\nFe:pz:z=1,0,0:x=0,1,0\nbohr\nc=1,1,1:s", {}, ["Fe1", "Fe1", "site1 s"]),
        ("Fe:d\nO:p", {"select_projections": "8,1,5"}, ["O2 py", "Fe1 dz2", "Fe1 dxy"]),
        ("Fe:sp\nrandom", {}, [""] * 3),
        ("Fe:p\nO:s", {}, [""] * 3),
    ],
)
def test_sites_and_names(tmp_path, projections, keywords, expected):
    write(tmp_path, SCALAR, np.eye(3), projections, **keywords)
    orbitals = orbitals_of(tmp_path)
    assert [" ".join(pair).strip() for pair in zip(orbitals.sites, orbitals.names, strict=True)] == expected


def test_numbered_species_are_not_taken_for_numbered_atoms(tmp_path):
    atoms = "begin atoms_frac\nFe2 0 0 0\nFe1 0.45 0.4 0\nFe2 0 0.5 0\nend atoms_frac\n"
    write(tmp_path, SCALAR, np.eye(3), "Fe1:s\nFe2:s", atoms=atoms)
    orbitals = orbitals_of(tmp_path)
    found = {name: [each.site for each in orbitals.by_site(LATTICE, name, None)] for name in ("Fe", "Fe2", "Fe2-3")}
    assert found == {"Fe": ["Fe1-2", "Fe2-1", "Fe2-3"], "Fe2": ["Fe2-1", "Fe2-3"], "Fe2-3": ["Fe2-3"]}


def test_exported_projections_give_sites_and_no_names(tmp_path):
    write_seed(tmp_path / "m", SCALAR, MESH)
    orbitals = orbitals_of(tmp_path)
    assert (orbitals.sites, orbitals.names) == (["site1", "site1", "site2"], [""] * 3)


@pytest.mark.skipif(not shutil.which("wannier90.x"), reason="needs Wannier90")
@pytest.mark.parametrize(
    ("count", "is_spinor", "projections"),
    [
        (21, False, "O:dxy,s;sp;pz:r=2:z=1,0,0:x=0,1,0\nFe:l=2,mr=4,1;l=2,mr=1;sp3-2;l=-5\nc=0.3,0,1:f:zona=2"),
        (11, True, "Fe:pz,s(d)[1,0,0]\nO:px:zona=2(u)\nf=0.1,0.2,0.3:sp3(d,u)[0,1,0]"),
    ],
)
def test_projections_are_in_the_order_of_wannier90(tmp_path, count, is_spinor, projections):
    write(tmp_path, SCALAR, np.eye(3), projections, num_wann=count, num_bands=count, spinors=is_spinor)
    subprocess.run(["wannier90.x", "-pp", "m"], cwd=tmp_path, env=ENVIRONMENT, check=True, timeout=60)
    ours, theirs = (read_win(tmp_path / "m.win", nnkp, True).trials for nnkp in (None, tmp_path / "m.nnkp"))

    def spelled_out(trials):
        return [
            (trial.name, pytest.approx([*trial.centre, *trial.axes, *trial.radial, spin, *trial.spin_axis], abs=1e-4))
            for trial in trials
            for spin in (trial.spins if is_spinor else [0])
        ]

    assert len(theirs) == count
    assert [(name, numbers.expected) for name, numbers in spelled_out(ours)] == spelled_out(theirs)
