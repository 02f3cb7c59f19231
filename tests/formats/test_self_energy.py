"""The files of DMFT codes give back the self-energy that was written into them."""

import gzip
from itertools import cycle

import h5py
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.self_energy import read_self_energy
from mlsmwf_hpc.formats.self_energy.stored import ReadingOptions
from tests.helpers.self_energy_files import (
    BETA,
    MATSUBARA,
    REAL,
    block_function,
    columns_text,
    dcore_text,
    edmft_text,
    matrix_poles,
    one_pole,
    write_archive,
)

PAIR = [one_pole(0, -2, 1), one_pole(0, 3, 1.5)]
PLAIN = columns_text(MATSUBARA, PAIR)


def read(folder, content, **options):
    path = folder / "sigma"
    if isinstance(content, dict):
        write_archive(path, content)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_self_energy(path, ReadingOptions(**options))


def matrices(stored, of_elements=None):
    values = stored.values[stored.frequencies > 0] if of_elements is None else of_elements
    full = np.zeros((*values.shape[:-1], stored.size, stored.size), dtype=complex)
    full[..., *stored.elements.T] = values
    return full


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        f"# a remark\n\nw Re Im Re Im\n{len(MATSUBARA)}\n{PLAIN}\n# the end",
        PLAIN.replace(" ", ", ").replace("\n", "\r\n"),
        PLAIN.replace(" ", ";").replace(".", ","),
        PLAIN.replace(" ", "D0\t"),
        "".join(reversed(PLAIN.splitlines(keepends=True))),
        gzip.compress(PLAIN.encode()),
    ],
    ids=["bare", "headed", "commas", "decimal commas", "fortran", "falling", "compressed"],
)
def test_plain_columns_in_every_spelling(tmp_path, content):
    stored = read(tmp_path, content)
    assert (stored.axis, stored.errors, stored.double_counting) == (None, None, None)
    assert stored.frequencies == pytest.approx(MATSUBARA)
    assert stored.values == pytest.approx(np.transpose(PAIR), abs=1e-11)


def test_error_bars_and_matrices_are_read_only_when_asked_for(tmp_path):
    sigma, ones = matrix_poles(2), np.ones(len(MATSUBARA))
    text = columns_text(MATSUBARA, sigma.reshape(-1, 4).T, errors=[0.01 * ones, 0.07 * ones])
    stored = read(tmp_path, text, error_columns=2, is_matrix=True)
    assert matrices(stored) == pytest.approx(sigma, abs=1e-11)
    assert stored.errors == pytest.approx(0.05)
    assert read(tmp_path, text).size == 8


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "expected a line for each frequency"),
        (f"61\n{PLAIN}", {}, ":1: this line announces 61 frequencies, and 60 follow"),
        (PLAIN + "99 1 2\n", {}, ":61: expected 5 numbers as on the other lines, found 3"),
        (PLAIN + PLAIN, {}, ":61: the frequency 0.15708 stands here again"),
        ("n/a" + PLAIN[14:], {}, ":1: expected a frequency, found 'n/a'"),
        ("#DIV/0!" + PLAIN[14:], {}, ":1: expected a frequency"),
        (PLAIN[:-4], {}, "cut short"),
        ("1 2 -3 0.1\n3 2 -1 0.1\n", {}, "If it has error bars, give 'error_columns'"),
        (PLAIN, {"error_columns": 2}, "errors are negative"),
        (PLAIN, {"is_matrix": True}, "2 pairs of columns, which do not make a square"),
        (PLAIN, {"dataset": "Sigma"}, "takes no key 'dataset'"),
        (edmft_text(MATSUBARA, PAIR, [1], [1, 1]), {}, "'# s_oo= …' with a number for each of the 2 pairs"),
        ("# s_oo= [1, 1]\n" + PLAIN, {}, "'# Edc= …'"),
        ("# nom,ncor_orb= 70 2\n" + edmft_text(MATSUBARA, PAIR, [1, 1], [1, 1]), {}, "announces 70"),
        (dcore_text(MATSUBARA, [{"ud": matrix_poles(2)}] * 2), {}, "impurities 1 to 2"),
        (dcore_text(MATSUBARA, [{"up": matrix_poles(2)}]), {}, "once for each spin"),
        ({"a": 1}, {}, "None of its Green functions"),
        ({"Sigma": block_function({"a": matrix_poles(1), "b": matrix_poles(1)})}, {}, "block 'a' is not called up"),
        ({"Sigma": block_function({"up": matrix_poles(1) * np.nan})}, {}, "not finite"),
        ({name: block_function({"ud": matrix_poles(2)}) for name in ("Sigma1", "Sigma2")}, {}, "has Sigma1, Sigma2"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), {}, "damaged"),
    ],
    ids=range(21),
)
def test_faults_are_named(tmp_path, content, options, words):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, content, **options)
    assert words in str(refusal.value)


@pytest.mark.parametrize("held", [[0, 0], [2, -1], [27, 24]], ids=["nothing", "difference", "whole"])
def test_the_constant_of_the_heading_counts_once(tmp_path, held):
    columns = np.array(PAIR) + np.array(held)[:, None]
    stored = read(tmp_path, edmft_text(MATSUBARA, columns, "[np.float64(27.0), np.float64(24.0)]", [25, 25]))
    assert (stored.form, stored.axis, len(stored.warnings)) == ("eDMFT", "matsubara", any(held))
    assert stored.values - stored.double_counting == pytest.approx(np.add(np.transpose(PAIR), [2, -1]))


def test_a_temperature_in_the_heading_does_not_make_a_matsubara_axis(tmp_path):
    text = edmft_text(REAL, [one_pole(0, 1, 1, REAL + 0.3j)], [33.0], [31.0], "Vdc")
    stored = read(tmp_path, f"# nom,ncor_orb= {len(REAL)} 1\n# T= 0.03\n# s_oo-Vdc= 2.0\n{text}")
    assert (stored.form, stored.axis, stored.beta) == ("DMFTwDFT", "real", None)
    assert stored.values[:, 0] - stored.double_counting == pytest.approx(one_pole(2, 1, 1, REAL + 0.3j))


def test_one_shell_of_dcore_with_all_its_elements(tmp_path):
    up, down = matrix_poles(2), matrix_poles(2, seed=1)
    shells = [dict.fromkeys(["up", "down"], matrix_poles(1)), {"up": up, "down": down}]
    stored = read(tmp_path, dcore_text(MATSUBARA, shells), impurity=2)
    assert (stored.axis, stored.has_spin_blocks, stored.has_spinors) == ("matsubara", True, False)
    assert matrices(stored) == pytest.approx(block_diag(up, down), abs=1e-11)


@pytest.mark.parametrize("layout", ["old", "new"])
def test_an_archive_of_a_script(tmp_path, layout):
    blocks = {f"{spin}_{n}": matrix_poles(1, seed=n + len(spin)) for spin in ("up", "down") for n in (2, 10)}
    output = {"Sigma_iw": block_function(blocks, layout), "chemical_potential": 12.5}
    stored = read(tmp_path, {"dmft_output": output | {"dc_imp": [{"up": 2 * np.eye(2), "down": 3 * np.eye(2)}]}})
    assert stored.frequencies[stored.frequencies > 0] == pytest.approx(MATSUBARA)
    assert matrices(stored) == pytest.approx(block_diag(*blocks.values()))
    assert matrices(stored, stored.double_counting) == pytest.approx(np.diag([2, 2, 3, 3]))
    assert (stored.beta, stored.chemical_potential, stored.uncorrelated_level) == (BETA, 12.5, None)
    assert "no block_structure" in stored.warnings[0]
    assert read(tmp_path, gzip.compress((tmp_path / "sigma").read_bytes())).values == pytest.approx(stored.values)


def test_the_solvers_blocks_are_taken_to_the_lattice_of_each_equivalent_shell(tmp_path):
    """The solver has the orbitals 0 and 2 in one block, and 1 in another."""
    rotations, transformations = unitary_group.rvs(3, size=6, random_state=1).reshape(2, 3, 3, 3)
    large, small = matrix_poles(2), matrix_poles(1, seed=1)
    solver = block_diag(large, small)[:, [0, 2, 1]][:, :, [0, 2, 1]]
    places = {
        repr((f"{spin}_{block}", row)): repr((spin, orbital))
        for spin in ("up", "down")
        for block, row, orbital in [(0, 0, 0), (0, 1, 2), (1, 0, 1)]
    }
    last = {
        "Sigma_freq_0": block_function(dict.fromkeys(["up_0", "down_0"], small)),
        "Sigma_freq_1": block_function({"down_0": 2 * large, "down_1": 2 * small, "up_0": large, "up_1": small}),
        "DC_pot": [dict.fromkeys(["up", "down"], np.diag([1.0, 2, shell])) for shell in range(3)],
    }
    archive = {
        "dft_input": {"corr_to_inequiv": [0, 1, 1], "use_rotations": 1, "rot_mat": list(rotations)},
        "DMFT_input/block_structure": {"solver_to_sumk": [{}, places], "transformation": list(transformations)},
        "DMFT_results/last_iter": last,
    }
    for shell in (1, 2):
        stored, rotation = read(tmp_path, archive, impurity=shell + 1), rotations[shell]
        to_local = transformations[shell] @ rotation.conj().T
        assert to_local @ matrices(stored)[:, :3, :3] @ to_local.conj().T == pytest.approx(solver)
        assert to_local @ matrices(stored)[:, 3:, 3:] @ to_local.conj().T == pytest.approx(2 * solver)
        potential = matrices(stored, stored.double_counting)[:3, :3]
        assert rotation.conj().T @ potential @ rotation == pytest.approx(np.diag([1, 2, shell]))
    with pytest.raises(InputError, match="impurities 1 to 3"):
        read(tmp_path, archive)
    with pytest.raises(InputError, match="shell 3 has the datasets that end in _1"):
        read(tmp_path, archive, dataset="DMFT_results/last_iter/Sigma_freq_0", impurity=3)


def test_a_shell_that_is_the_time_reverse_of_its_impurity(tmp_path):
    sigma, rotation = matrix_poles(2), unitary_group.rvs(2, random_state=0)
    frames = {"SO": 1, "use_rotations": 1, "rot_mat": [rotation], "rot_mat_time_inv": [1]}
    stored = read(tmp_path, {"dft_input": frames, "Sigma": block_function({"ud": sigma})})
    assert matrices(stored) == pytest.approx(rotation.conj() @ sigma.swapaxes(1, 2) @ rotation.T)


def test_the_axis_chooses_among_the_datasets_of_an_iteration(tmp_path):
    last = {
        "Sigma_freq_0": block_function({"ud_0": matrix_poles(2)}),
        "Sigma_maxent_0": block_function({"ud_0": matrix_poles(2, REAL + 0.3j)}, "real"),
    }
    assert read(tmp_path, {"DMFT_results/last_iter": last}).axis == "matsubara"
    stored = read(tmp_path, {"DMFT_results/last_iter": last}, axis="real")
    assert (stored.axis, stored.has_spinors, stored.has_spin_blocks) == ("real", True, False)
    assert stored.frequencies == pytest.approx(REAL)


def test_an_archive_with_any_member_missing_or_of_another_kind_is_read_or_refused(tmp_path):
    structure = {"solver_to_sumk": [{"('ud_0', 0)": "('ud', 1)"}], "transformation": [{"ud": np.eye(2)}]}
    tree = {
        "dft_input": {"corr_to_inequiv": [0], "use_rotations": 1, "rot_mat": [np.eye(2) + 0j]},
        "DMFT_input/block_structure": structure,
        "DMFT_results/last_iter": {
            "Sigma_freq_0": block_function({"ud_0": matrix_poles(1)}),
            "DC_pot": [{"ud": np.eye(2)}],
        },
    }
    path, names, refused = write_archive(tmp_path / "sigma", tree), [], 0
    whole = path.read_bytes()
    assert matrices(read_self_energy(path, ReadingOptions()))[:, 1, 1] == pytest.approx(matrix_poles(1).ravel())
    with h5py.File(path) as archive:
        archive.visit(names.append)
    for name, value in zip(names, cycle([None, "text", -3, np.ones((2, 0)), 1e9])):
        path.write_bytes(whole)
        with h5py.File(path, "a") as archive:
            del archive[name]
            if value is not None:
                archive[name] = value
        try:
            read_self_energy(path, ReadingOptions())
        except InputError:
            refused += 1
    assert len(names) / 4 < refused < len(names)
