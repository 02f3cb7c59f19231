"""The spin factor, and the two seednames of a collinear calculation."""

from dataclasses import replace

import numpy as np
import pytest

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import CHAIN, changed, run_here, write_deck
from tests.helpers.models import bloch_matrices, haldane, tight_binding, whole_mesh
from tests.helpers.samples import Calculation, write_files
from tests.helpers.seeds import moved, seed_deck, write_seed

QUANTUM = 387.4046  # e²/h per 10 Å, in S/cm
UP = haldane(1.2)
DOWN = replace(UP, hamiltonian=UP.hamiltonian + 1.5 * EV * UP.weight)
HALL = {"ahc": {"mesh": [18, 18, 1], "temperature": 0, "fermi_energy": -0.15}}


def test_two_channels_share_one_fermi_level(tmp_path):
    write_seed(tmp_path / "up", UP, transl_inv="t")
    write_seed(tmp_path / "dn", DOWN, transl_inv="t")
    sums = {"spin": {"mesh": [12, 12, 1], "temperature": 0.1}}
    results = run_here(tmp_path, seed_deck(["up", "dn"], sums, electrons=1.7))
    points, level = whole_mesh((12, 12, 1))[0], results["spin"]["fermi_energy_eV"]
    up, down = (
        np.sum(1 / (1 + np.exp((np.linalg.eigvalsh(bloch_matrices(m, m.hamiltonian, points)) / EV - level) / 0.1)))
        for m in (UP, DOWN)
    )
    assert (up + down) / len(points) == pytest.approx(1.7, abs=5e-3)
    assert results["spin"]["moment_muB"][2] == pytest.approx((up - down) / len(points), abs=1e-4)
    assert results["source"] == {"spin_factor": 1, "spin_channels": 2}


def test_each_channel_has_its_own_windows_and_takes_the_self_energy(tmp_path):
    lattice, flat = Lattice(np.diag([5.0, 5.5, 6.0])), np.diag([0.1, 0.1]) * EV
    for name, shift in (("up", 0), ("dn", 3)):
        levels = np.array([[shift, 0.5], [0.5, shift + 2]]) * EV / 2
        model = tight_binding(lattice, [[0, 0, 0], [0.3, 0, 0]], {(0, 0, 0): levels, (1, 0, 0): flat})
        write_seed(tmp_path / name, model, (4, 1, 1), np.eye(2, 1), dis_win_min=shift - 1, dis_win_max=shift + 1)
    deck = seed_deck(["up", "dn"], {"points": [[0.1, 0, 0]]}) | {"moments": {"self_energy": [0.25]}}
    lowest = 1 - np.hypot(1, 0.5) + 0.2 * np.cos(0.2 * np.pi) + 0.25
    np.testing.assert_allclose(run_here(tmp_path, deck)["points"]["energies_eV"], [[lowest, lowest + 3]], atol=1e-8)


@pytest.mark.parametrize(
    ("up", "down", "message"),
    [
        ({"spin": "down"}, {"spin": "up"}, r"a.win:\d+: this is spin down"),
        ({}, {"spinors": "true"}, r"b.win:\d+: spinors hold both spins"),
        ({"fermi_energy": 0}, {"fermi_energy": 0.3}, "Both channels have one level"),
        ({}, {"mesh": (3, 3, 1)}, r"b.win:\d+: mp_grid differs from a.win"),
        ({}, {"trials": np.eye(2, 1)}, "num_wann differs"),
        ({}, {"model": replace(UP, lattice=Lattice(1.01 * UP.lattice.vectors))}, "unit_cell_cart differs"),
    ],
)
def test_seednames_that_are_not_two_channels_are_refused(tmp_path, up, down, message):
    for name, options in (("a", up), ("b", down)):
        write_seed(tmp_path / name, **{"model": UP} | options)
    with pytest.raises(InputError, match=message):
        read_problem(write_deck(tmp_path, seed_deck(["a", "b"])))


@pytest.mark.parametrize(
    ("names", "keywords", "text"),
    [(["a", "b"], {"spin": "down"}, "a is taken as ↑"), (["a", "b_up"], {}, "b_up is taken as ↓")],
)
def test_one_channel_in_the_wrong_place_is_reported(tmp_path, names, keywords, text):
    write_seed(tmp_path / names[0], DOWN, **keywords)
    write_seed(tmp_path / names[1], UP)
    (warning,) = read_problem(write_deck(tmp_path, seed_deck(names))).warnings
    assert text in warning


def test_one_channel_counts_twice_only_with_a_word(tmp_path):
    write_seed(tmp_path / "Fe_dn", moved(UP, [-0.5, -0.5, 0]))
    doubled = run_here(tmp_path, seed_deck("Fe_dn", HALL))
    assert abs(doubled["ahc"]["sigma_S_per_cm"][2]) == pytest.approx(2 * QUANTUM, abs=0.5)
    assert doubled["source"]["spin_factor"] == 2 and "its name suggests spin down" in doubled["warnings"][0]
    single = run_here(tmp_path, seed_deck("Fe_dn", HALL, spin="spinless"))
    assert abs(single["ahc"]["sigma_S_per_cm"][2]) == pytest.approx(QUANTUM, abs=0.25)
    assert single["source"]["spin_factor"] == 1 and single["warnings"] == []


@pytest.mark.parametrize(
    ("keywords", "spin", "notices"),
    [
        ({}, "none", 1),
        ({"spin": "down"}, "spinless", 0),
        ({"spin": "up", "num_elec_per_state": 2}, "none", 0),
    ],
)
def test_spin_of_the_win_file_and_a_notice_where_it_is_assumed(tmp_path, keywords, spin, notices):
    write_seed(tmp_path / "setup", UP, **keywords)
    problem = read_problem(write_deck(tmp_path, seed_deck("setup", HALL)))
    assert (problem.header.spin, len(problem.notices), problem.warnings) == (spin, notices, ())


@pytest.mark.parametrize(
    ("sign", "addition"),
    [
        ("there is a seed.spn", {"spn": ""}),
        ("give 2 orbitals for 4 functions", {"win": "begin projections\nf=0,0,0: s;pz\nend projections\n"}),
        ("has spinor_projections", {"nnkp": "begin spinor_projections\n0\nend spinor_projections\n"}),
    ],
)
def test_spinors_are_recognised_without_their_keyword(tmp_path, sign, addition):
    files = Calculation(mesh=(2, 2, 2)).files()
    files["win"] = files["win"].replace("spinors = true", "")
    write_files(tmp_path, {name: text + addition.get(name, "") for name, text in files.items()})
    if "spn" not in addition:
        (tmp_path / "seed.spn").unlink()
    problem = read_problem(write_deck(tmp_path, seed_deck("seed")))
    assert problem.header.spin_factor == 1 and sign in problem.warnings[0]


def test_levels_that_all_come_in_pairs_are_not_doubled_in_silence(tmp_path):
    write_seed(tmp_path / "m", haldane(0.0, copies=2), mesh=(3, 3, 1))
    assert "come in pairs" in run_here(tmp_path, seed_deck())["warnings"][0]


def test_other_sources_state_their_factor(tmp_path):
    results = run_here(tmp_path, changed(CHAIN, {"source.spin": "none"}))
    assert results["source"]["spin_factor"] == 2 and "2: each state holds two electrons" in results["log"]


@pytest.mark.parametrize(
    ("seedname", "window"), [("up", [-5, -2]), (["up", "dn"], "none")], ids=["same numbers", "none in common"]
)
def test_frozen_window_of_the_deck_never_meets_the_gauge_of_the_files_windows(tmp_path, seedname, window):
    """The deck's window counts from the Fermi level, for both channels. That of a .win is absolute, for one."""
    write_seed(tmp_path / "up", UP, trials=np.eye(2, 1), dis_froz_min=-5, dis_froz_max=-2)
    write_seed(tmp_path / "dn", DOWN, trials=np.eye(2, 1), dis_froz_min=-1, dis_froz_max=0)
    deck = seed_deck(seedname, fermi_energy=1)
    of_files, of_deck = (
        plan_stages(read_problem(write_deck(tmp_path, deck | wannier)))["gauge"].fingerprint
        for wannier in ({}, {"wannier": {"frozen_window": window}})
    )
    assert of_files != of_deck
