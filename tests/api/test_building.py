"""Models from Wannier90's files, in memory."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import e, h

from mlsmwf_hpc import InputError, WannierModel, load_model, run
from mlsmwf_hpc.units import ANGSTROM, EV
from tests.helpers.models import bloch_matrices, haldane
from tests.helpers.rashba import K_POINT
from tests.helpers.seeds import seed_deck, write_seed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = haldane(np.pi / 2)
CELL, CENTRES = MODEL.lattice.vectors / ANGSTROM, MODEL.centres / ANGSTROM
HALL = {"mesh": [24, 24, 1]}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(array, label=""):
    return "".join(f"{label} {x:.12f} {y:.12f} {z:.12f}\n" for x, y, z in array)


def write_hoppings(seed, hamiltonian=MODEL.hamiltonian, centres=CENTRES, keywords="num_elec_per_state = 1"):
    """A _hr.dat with the .win and the _centres.xyz that Wannier90 leaves beside it."""
    size, count = hamiltonian.shape[-1], len(MODEL.cells)
    lines = [
        "{} {} {} {} {} {:.12f} {:.12f}".format(*cell, m + 1, n + 1, matrix[m, n].real, matrix[m, n].imag)
        for cell, matrix in zip(MODEL.cells, hamiltonian / EV, strict=True)
        for n, m in np.ndindex(size, size)
    ]
    Path(f"{seed}_hr.dat").write_text("\n".join(["model", str(size), str(count), "1 " * count, *lines, ""]))
    Path(f"{seed}.win").write_text(f"{keywords}\nbegin unit_cell_cart\n{rows(CELL)}end unit_cell_cart\n")
    Path(f"{seed}_centres.xyz").write_text(f"{size + 1}\nWannier centres\n{rows(centres, 'X')}C 0 0 0\n")


def test_hr_file_takes_its_cell_centres_and_level_from_beside_it():
    write_hoppings("m", keywords="fermi_energy = 0.01\nnum_elec_per_state = 2")
    models = [WannierModel.from_wannier90(name) for name in ("m", Path("m_hr.dat"), "m.win")]
    for path in Path().iterdir():
        path.unlink()
    for model in models:
        np.testing.assert_allclose(model.centres_A[0], CENTRES, atol=1e-10)
        expected = bloch_matrices(MODEL, MODEL.hamiltonian, K_POINT[None])[0] / EV
        np.testing.assert_allclose(np.linalg.eigvalsh(model.hamiltonian_eV(K_POINT)), np.linalg.eigvalsh(expected))
        assert model.fermi_energy_eV == pytest.approx(0.01)
    hall = models[0].compute("ahc", **HALL)["sigma_S_per_cm"][2]
    assert abs(hall) == pytest.approx(2 * e**2 / h / (CELL[2, 2] * 1e-8), rel=1e-3)
    assert len(models[0].with_self_energy([0, 1, 0]).bands(K_POINT)["weights"]) == 4


def test_lone_hr_file_needs_its_cell_and_is_doubted_for_spin_and_centres():
    write_hoppings("m")
    Path("m.win").unlink()
    Path("m_centres.xyz").unlink()
    with pytest.raises(InputError, match="Give cell_A"):
        WannierModel.from_wannier90("m_hr.dat")
    with pytest.warns(UserWarning) as caught:
        WannierModel.from_wannier90("m_hr.dat", cell_A=CELL)
    said = " ".join(str(warning.message) for warning in caught)
    assert "each orbital holds one electron" in said and "centres_fractional is not given" in said
    fractional = CENTRES @ np.linalg.inv(CELL)
    model = WannierModel.from_wannier90("m_hr.dat", cell_A=CELL, centres_fractional=fractional, spin="spinless")
    np.testing.assert_allclose(model.centres_A[0], CENTRES, atol=1e-10)


@pytest.mark.parametrize("is_in_blocks", [False, True])
def test_spinors_keep_their_order_and_their_own_centres(is_in_blocks):
    order = [0, 2, 1, 3] if is_in_blocks else [0, 1, 2, 3]
    hamiltonian = np.kron(MODEL.hamiltonian.real, np.eye(2)).astype(complex)
    hamiltonian[len(hamiltonian) // 2] += np.diag([0.5, -0.5] * 2) * EV
    centres = (CENTRES.repeat(2, axis=0) + np.outer([0, 1, 0, 1], [0.01, 0, 0]))[order]
    write_hoppings("m", hamiltonian[:, order][:, :, order], centres, "spinors = true")
    model = WannierModel.from_wannier90("m")
    np.testing.assert_allclose(model.centres_A[0], centres, atol=1e-10)
    np.testing.assert_allclose(
        model.hamiltonian_eV([0, 0, 0]), hamiltonian.sum(axis=0)[order][:, order] / EV, atol=1e-9
    )
    np.testing.assert_allclose(np.abs(model.bands(K_POINT)["polarizations"]), 1)


def test_two_files_are_the_spin_channels():
    write_hoppings("m_up")
    write_hoppings("m_dn", 2 * MODEL.hamiltonian, CENTRES + 0.01)
    model = WannierModel.from_wannier90(["m_up", "m_dn"], electrons=2)
    states = model.bands(K_POINT)
    up, down = (states["energies_eV"][sign * states["polarizations"] > 0.5] for sign in (1, -1))
    np.testing.assert_allclose(down, 2 * up, atol=1e-9)
    np.testing.assert_allclose(model.centres_A[0, 1::2] - model.centres_A[0, ::2], 0.01, atol=1e-9)
    with pytest.raises(InputError, match="no spin-orbit coupling"):
        model.compute("anisotropy", to=[1, 0, 0], **HALL)


def test_seedname_gives_what_its_deck_gives():
    write_seed(Path("m").resolve(), MODEL)
    keys, terms = {"spin": "spinless", "electrons": 0.8, "position": "invariant"}, [0.1, 0.5, 1]
    deck = seed_deck("m", {"ahc": HALL}, **keys)
    expected = [run(deck | {"moments": {"self_energy": given}}, "out", quiet=True)["ahc"] for given in (None, terms)]
    shutil.rmtree("out")
    files = set(Path().iterdir())
    bare = WannierModel.from_wannier90("m.amn", **keys)
    for model, results in zip((bare, bare.with_self_energy(terms)), expected, strict=True):
        np.testing.assert_equal(model.compute("ahc", **HALL), results)
    with pytest.warns(UserWarning, match="may have mixed their projections"):
        bare.with_self_energy([[0.1, -0.1]])
    assert set(Path().iterdir()) == files


def test_two_seednames_are_two_channels_also_when_stored():
    for name, model in (("m_up", MODEL), ("m_dn", replace(MODEL, hamiltonian=2 * MODEL.hamiltonian))):
        write_seed(Path(name).resolve(), model)
    model = WannierModel.from_wannier90(("m_up", "m_dn"), fermi_energy_eV=0, position="invariant")
    hall = model.compute("ahc", output="out", **HALL)
    assert abs(hall["sigma_S_per_cm"][2]) == pytest.approx(2 * e**2 / h / (CELL[2, 2] * 1e-8), rel=1e-3)
    np.testing.assert_equal(load_model("out").compute("ahc", **HALL), hall)
    assert load_model("out").centres_A.shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("other", {}, "No such file, and no seedname"),
        ("other_tb.dat", {}, "^path: .*other_tb.dat"),
        (["m", "m", "m"], {}, r"two of them as \[UP, DOWN\]"),
        (["m", "seed"], {}, "both channels as hopping files"),
        ("m", {"position": "invariant"}, "^position: this key is not known"),
        ("m", {"centres_fractional": [[0, 0, 0]]}, "^centres_fractional: expected 2 positions"),
        ("seed", {"cell_A": CELL}, "has its own"),
        ("seed", {"spin": "spinor"}, "the files are not 'spinor'"),
        ("seed.chk", {}, r"seed\.chk: No such file"),
    ],
)
def test_files_that_do_not_fit_are_refused(path, options, message):
    write_hoppings("m")
    write_seed(Path("seed").resolve(), MODEL)
    with pytest.raises(InputError, match=message):
        WannierModel.from_wannier90(path, **options)


@pytest.mark.parametrize(
    ("lines", "message"), [("X 0 0\n", r"xyz:3: expected X and three"), ("C 0 0 0\n", "no centres"), ("X 0 0 0\n", "2")]
)
def test_damaged_centres_are_refused(lines, message):
    write_hoppings("m")
    Path("m_centres.xyz").write_text(f"1\n\n{lines}")
    with pytest.raises(InputError, match=message):
        WannierModel.from_wannier90("m")
