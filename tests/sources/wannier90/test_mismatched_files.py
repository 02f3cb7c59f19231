"""Files of a seedname that are cut, empty or of another run, as `check` and `run` meet them."""

import gzip
import re

import numpy as np
import pytest
from mpi4py import MPI

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.win import read_win
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow import driver
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import run_here, write_deck
from tests.helpers.models import haldane
from tests.helpers.samples import Calculation, pairs, write_files
from tests.helpers.seeds import seed_deck, write_seed

EXACT = Calculation(mesh=(3, 3, 4))
FILES = EXACT.files()


def check(folder, deck):
    """The warnings of `mlsmwf check`."""
    log = Log(speaks=False)
    invocation = driver.Invocation(write_deck(folder, deck), (), folder / "out", StopRequest())
    driver.check(invocation, World(MPI.COMM_SELF), log, 1)
    return log.warnings


def of_second_run(share=1.0):
    """The same energies and orbitals, with other phases of the states at a share of the k-points."""
    other = Calculation(mesh=(3, 3, 4))
    points = round(share * len(other.states))
    other.states[:points] *= np.exp(2j * np.pi * np.random.default_rng(5).random((points, 1, 6)))
    return other


def checkpoint_with(place, change):
    calculation = Calculation(mesh=(3, 3, 4))
    items = calculation.checkpoint_items()
    items[place] = change(np.array(items[place]))
    calculation.checkpoint_items = lambda: items
    return calculation.binary_checkpoint()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"mmn": FILES["mmn"][: len(FILES["mmn"]) // 2]}, r"mmn:\d+: the file ends within"),
        ({"amn": FILES["amn"][:-200]}, r"amn:\d+: the file ends within"),
        ({"eig": FILES["eig"][:-29]}, r"eig:\d+: the file ends within"),
        ({"win": FILES["win"] + "dis_win_max = 20"}, "fewer than the 4 functions"),
        ({"spn": of_second_run().files()["spn"]}, "spn is not of the same states as seed.mmn"),
        ({"spn": "zeros\n6 36\n" + pairs(0 * EXACT.spin_triangles())}, "spn holds only zeros at k-point 1"),
        ({"spn": "doubled\n6 36\n" + pairs(2 * EXACT.spin_triangles())}, "cannot exceed one"),
        ({"nnkp": FILES["nnkp"] + "begin nnkpts\n1\n1 2 0 0 0\nend nnkpts"}, "other neighbours than the .nnkp"),
        ({"chk": b""}, r"chk:\d+: the file ends within"),
        ({"chk": of_second_run().binary_checkpoint()}, "chk was not made from this run's overlaps"),
        ({"chk": checkpoint_with(3, lambda cell: 1.01 * cell)}, "chk: record 5: its lattice vectors differ"),
        ({"chk": checkpoint_with(7, lambda points: points + 0.1)}, "k-points are shifted"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_check_refuses_what_run_refuses(tmp_path, files, message):
    write_files(tmp_path, FILES | files)
    for command in (check, run_here):
        with pytest.raises(InputError, match=message):
            command(tmp_path, seed_deck("seed", gauge="checkpoint" if "chk" in files else "minimise"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda values: 0 * values, "m.amn: all projections are zero at 16 of 16"),
        (lambda values: values * (np.arange(16) < 8)[:, None, None], "zero at 8 of 16"),
        (lambda values: 1e-10 * values, "all projections are zero"),
        (lambda values: values * [1, 0], "projection 2 is zero at every k-point"),
        (lambda values: values[..., [0, 0]], "more than 1 of the 2 projections independent"),
    ],
)
def test_empty_projections_are_refused(tmp_path, edit, message):
    write_seed(tmp_path / "m", haldane(0.7), edit=edit)
    for command in (check, run_here):
        with pytest.raises(InputError, match=message):
            command(tmp_path, seed_deck())


def test_projections_outside_the_window_count_as_empty(tmp_path):
    write_seed(
        tmp_path / "m", haldane(0.7), trials=np.eye(2, 1), edit=lambda values: values * [[0], [1]], dis_win_max=0
    )
    with pytest.raises(InputError, match="all projections are zero"):
        check(tmp_path, seed_deck())


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({}, None),
        ({"eig": FILES["eig"].rstrip()}, None),
        ({"eig": FILES["eig"][:-9]}, "seed.eig ends without a line end"),
        ({"eig": FILES["eig"][:-15]}, "seed.eig ends without a line end"),
        ({"mmn": FILES["mmn"][:-9]}, "seed.mmn ends without a line end"),
        ({"amn": gzip.compress(FILES["amn"][:-9].encode())}, "seed.amn ends without a line end"),
        ({"amn": of_second_run().files()["amn"]}, "seed.amn does not describe localised orbitals"),
        ({"spn": of_second_run(0.15).files()["spn"]}, "seed.spn may not be of the same states"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_doubtful_file_gets_one_warning(tmp_path, files, warning):
    write_files(tmp_path, FILES | files)
    assert [warning in text for text in check(tmp_path, seed_deck("seed"))] == [True] * bool(warning)


def test_matrices_in_forms_that_fortran_reads(tmp_path):
    written = {
        "eig": FILES["eig"].replace("\n", "D+00  2.0 ! occupied\n"),
        "mmn": FILES["mmn"]
        .replace("6 36 6\n", "6, 36, 6, 1 bands, points and 2nd neighbours\n")
        .replace(" 0 0 0\n", " 3*0\n"),
        "spn": re.sub(r"(\S+\.\S+) (\S+)", r"(\1,\2)", FILES["spn"]),
    }
    states = []
    for files in (FILES, FILES | written):
        write_files(tmp_path, files)
        states.append(read_problem(write_deck(tmp_path, seed_deck("seed"))).read_states(Log(speaks=False), 0))
    for name in ("energies", "overlaps", "polarization"):
        np.testing.assert_array_equal(*(getattr(read, name) for read in states))


def test_checkpoint_with_the_overlaps_of_its_first_rank_only(tmp_path):
    partial = checkpoint_with(-3, lambda overlaps: overlaps * (np.arange(36) < 5)[:, None, None, None])
    write_files(tmp_path, FILES | {"chk": partial, "spn": of_second_run(0.15).files()["spn"]})
    for _ in ("computed", "reused"):
        results = run_here(tmp_path, seed_deck("seed", gauge="checkpoint"))
        np.testing.assert_allclose(results["wannier"]["centres_A"][0], EXACT.model.centres / ANGSTROM, atol=1e-6)
        assert "converged" not in results["wannier"] and "seed.spn may not be" in results["warnings"][0]


def test_scissors_shift_is_a_notice_until_a_sum_depends_on_it(tmp_path):
    write_files(tmp_path, FILES | {"win": FILES["win"] + "scissors_shift = 0.8\nfermi_energy = 0"})
    assert check(tmp_path, seed_deck("seed", {"points": [[0, 0, 0]]})) == []
    (warning,) = check(tmp_path, seed_deck("seed", {"ahc": {"mesh": [4, 4, 4]}}))
    assert "scissors_shift is not applied" in warning


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mp_grid = 3 3 4", "mp_grid : 2*3, 4 points"),
        ("spinors = true", "spinors .TRUE., as in the DFT run"),
        ("1.0e1", "1.0+1 eV"),
        ("1.0e1", ".1Q2\ndis_win_max = 1d30"),
        ("\nang\n", "\nunits: Angstrom\n"),
        ("begin kpoints", "begin atoms_cart\nend atoms_cart\nBegin_KPoints of the mesh"),
    ],
)
def test_forms_that_wannier90_reads(tmp_path, old, new):
    assert old in FILES["win"]
    write_files(tmp_path, {"win": FILES["win"].replace(old, new)})
    win = read_win(tmp_path / "seed.win", None, True)
    assert (win.mesh.shape, win.spin, win.notices) == ((3, 3, 4), "spinor", [])
    assert win.frozen_window[1] == pytest.approx(10 * EV)
    np.testing.assert_allclose(win.crystal.lattice.vectors, EXACT.model.lattice.vectors, atol=1e-9)
