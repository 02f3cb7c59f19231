"""A file's self-energy reaches the right orbitals and spins, without the double counting and from the right level."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from mlsmwf_hpc import cli
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.mapping import compose_mapping
from mlsmwf_hpc.deck.sections import Section
from mlsmwf_hpc.deck.shell_file_keys import ShellFileKeys
from mlsmwf_hpc.deck.values import Entry
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.sources.shared.shell_files import ShellLayout, read_shell_file
from mlsmwf_hpc.sources.shared.shell_level import zero_of_run
from mlsmwf_hpc.units import EV, RYDBERG
from tests.helpers.decks import EXAMPLES, run_here
from tests.helpers.self_energy_files import (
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

A, B, ZERO = one_pole(0.2, -2, 1), one_pole(-0.4, 3, 1.5), 0 * MATSUBARA
ON_AXIS = {"axis": "matsubara"}
# The spinors of two orbitals in pairs, the first of each being ↓.
PAIRS = np.eye(4)[:, [2, 0, 3, 1]]


def shell(folder, content, names="ab", spins=2, listed=None, fermi_energy=None, counts_spinors=True, **keys):
    if isinstance(content, dict):
        write_archive(folder / "sigma", content)
    else:
        (folder / "sigma").write_text(content)
    source = SimpleNamespace(fermi_energy=None if fermi_energy is None else fermi_energy * EV)
    deck = Deck(Path(folder / "deck.yaml"), "", SimpleNamespace(source=source), {})
    given = Section(ShellFileKeys)(Entry(compose_mapping({"file": "sigma", **keys}, ()), "", 0, {}))
    return read_shell_file(deck, "shell", given, ShellLayout(list(names), spins, listed, counts_spinors))


def assert_gives(found, expected):
    """`expected` is a list of diagonal elements, or matrices."""
    if isinstance(expected, list):
        expected = np.transpose(expected)[..., None] * np.eye(len(expected))
    np.testing.assert_allclose(found.poles(1j * MATSUBARA * EV) / EV, expected, atol=1e-3)


def archive(blocks, **beside):
    return {"DMFT_results": {"last_iter": {"Sigma_freq_0": block_function(blocks), **beside}, "observables/mu": [0.01]}}


@pytest.mark.parametrize(
    ("entries", "options", "expected"),
    [
        ([A], {}, [A, A, A, A]),
        ([A, B], {}, [A, B, A, B]),
        ([A, B], {"spins": 1}, [A, B]),
        ([A, A, B, A], {}, [A, A, B, A]),
        ([A, A, B, A], {"listed": PAIRS}, [A, A, A, B]),
        ([A, A, B, A], {"listed": PAIRS, "counts_spinors": False}, [A, A, B, A]),
        ([A, B], {"listed": PAIRS, "columns": [[2, 1], [1, 1]]}, [B, A, A, A]),
        ([A, B], {"columns": [2, 0], "double_counting": [1, 2]}, [B - 1, ZERO, B - 2, ZERO]),
        ([A, ZERO + 0.5], {"spins": 1}, [A, ZERO + 0.5]),
    ],
    ids=range(9),
)
def test_entries_go_to_their_orbitals_and_spins(tmp_path, entries, options, expected):
    found = shell(tmp_path, columns_text(MATSUBARA, entries), **ON_AXIS, **options)
    assert_gives(found, expected)
    assert len(found.fits) <= 2 and found.warnings == []


def test_what_was_taken_is_said(tmp_path):
    found = shell(tmp_path, edmft_text(MATSUBARA, [A - 0.2], [25.2], [24.0]), spins=1, fermi_energy=5)
    assert_gives(found, [A + 1, A + 1])
    assert found.taken["entries"] == "1 → a, b" and found.taken["double counting"] == "24.0000 eV, from the file"
    assert found.taken["frequencies"] == "60 Matsubara, from 0.15708 to 18.692 eV, β = 20/eV"
    assert found.taken["fit 1"].startswith("a, b: 1 pole,") and "Z 0.800" in found.taken["fit 1"]
    assert found.chemical_potential == 0 and "no chemical potential" in found.warnings[0]


def test_the_decks_double_counting_replaces_that_of_the_file(tmp_path):
    found = shell(tmp_path, edmft_text(MATSUBARA, [A - 0.2], [25.2], [24.0]), "a", 1, double_counting=0)
    assert_gives(found, [A + 25])
    assert "moves the shell by 25.7 eV" in found.warnings[0]


def test_the_unit_is_that_of_the_file_alone(tmp_path):
    text = columns_text(MATSUBARA * EV / RYDBERG, [A * EV / RYDBERG])
    assert_gives(shell(tmp_path, text, "a", 1, unit="Ry", double_counting=1, **ON_AXIS), [A - 1])


def test_labelled_spins_are_kept_whatever_the_list(tmp_path):
    blocks = {"down": B[:, None, None], "up": A[:, None, None]}
    tree = archive(blocks, DC_pot=[{"up": np.eye(1), "down": 2 * np.eye(1)}], chemical_potential_post=-0.3)
    found = shell(tmp_path, tree, listed=PAIRS, fermi_energy=12)
    assert_gives(found, [A - 1, A - 1, B - 2, B - 2])
    assert found.chemical_potential == pytest.approx(-0.3 * EV)


def test_the_level_is_the_decks_or_that_of_the_count(tmp_path):
    tree = archive({"up": ZERO[:, None, None]}, chemical_potential_post=-0.3)
    assert shell(tmp_path, tree).chemical_potential == 0
    assert shell(tmp_path, tree, fermi_energy=0.015, chemical_potential=1).chemical_potential == pytest.approx(EV)


@pytest.mark.parametrize(
    ("level", "uncorrelated", "fermi_energy", "zero"),
    [
        (-0.2, -0.1, 12.4, 0),
        (15.0, 12.3, 12.4, 12.4),
        (12.0, None, 12.4, 12.4),
        (1.0, None, 0, 0),
        (0.1, -0.39, -0.4, -0.4),
        (12.0, 12.3, 0, None),
        (0.1, None, 0.4, None),
        (0.1, 0.2, 0.4, None),
        (6.0, None, 12.4, None),
    ],
)
def test_the_scale_of_an_archive_is_found_or_asked_for(level, uncorrelated, fermi_energy, zero):
    energies = level * EV, uncorrelated and uncorrelated * EV, fermi_energy * EV
    if zero is None:
        with pytest.raises(InputError, match="Give 'chemical_potential'"):
            zero_of_run(*energies)
    else:
        assert zero_of_run(*energies) == zero * EV


def test_a_matrix_between_listed_spinors_is_turned_to_up_and_down(tmp_path):
    sigma, listed = matrix_poles(2), unitary_group.rvs(2, random_state=0)
    found = shell(tmp_path, archive({"ud_0": sigma}), "a", listed=listed, double_counting=[1, 2])
    assert_gives(found, listed @ sigma @ listed.conj().T - np.diag([1, 2]))


def test_dcore_has_the_first_spinors_of_all_orbitals_first(tmp_path):
    sigma = np.zeros((len(A), 4, 4), dtype=complex)
    sigma[:, 1, 1], sigma[:, 0, 3], sigma[:, 3, 0] = A, 0.3j, -0.3j
    found = shell(tmp_path, dcore_text(MATSUBARA, [{"ud": sigma}]), listed=PAIRS, double_counting=0)
    assert_gives(found, sigma[:, [2, 3, 0, 1]][:, :, [2, 3, 0, 1]])


def test_a_reordered_matrix_between_orbitals_serves_both_spins(tmp_path):
    sigma = matrix_poles(2)
    text = columns_text(MATSUBARA, sigma.reshape(-1, 4).T)
    found = shell(tmp_path, text, matrix=True, columns=[2, 1], **ON_AXIS)
    assert_gives(found, block_diag(sigma[:, ::-1, ::-1], sigma[:, ::-1, ::-1]))
    assert list(found.fits) == ["a ↑ + b ↑, a ↓ + b ↓"]
    assert "entries that it leaves out" in shell(tmp_path, text, matrix=True, columns=[1, 0], **ON_AXIS).warnings[0]


def test_spins_that_differ_by_noise_alone_are_averaged(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(A))).T @ [1, 1j]
    found = shell(tmp_path, columns_text(MATSUBARA, [A + noise, A - noise]), "a", 1, **ON_AXIS)
    assert_gives(found, [A])
    assert found.taken["spins"].startswith("averaged")


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (columns_text(MATSUBARA, [A]), {}, "Add 'axis: matsubara' or 'axis: real'"),
        (edmft_text(REAL, [0 * REAL], [1], [1]), ON_AXIS, "on the axis 'real', and the key 'axis' says 'matsubara'"),
        (columns_text(MATSUBARA, [A] * 3), ON_AXIS, "it holds 3 entries, and the shell has 2 orbitals: a, b"),
        (columns_text(MATSUBARA, [A]), ON_AXIS | {"columns": [1]}, "'columns' needs 2 numbers"),
        (columns_text(MATSUBARA, [A]), ON_AXIS | {"columns": [1, 2]}, "the highest in 'columns' is 2"),
        (columns_text(MATSUBARA, [A.conj()]), ON_AXIS, "for a ↑, b ↑, a ↓, b ↓: the self-energy is not causal"),
        (columns_text(MATSUBARA, [A, A + 0.03]), ON_AXIS | {"names": "a", "spins": 1}, "from their mean by 15 meV"),
        (columns_text(MATSUBARA, [A]), {"spins": 1, "double_counting": [1, 2]}, "shell.double_counting: ↑ and ↓"),
        (columns_text(MATSUBARA, matrix_poles(4).reshape(-1, 16).T), ON_AXIS | {"matrix": True}, "as 'functions'"),
        (archive({"ud": np.zeros((60, 4, 4))}), {}, "as 'functions'"),
        (archive({"ud": matrix_poles(2)}), {"listed": PAIRS}, "it holds 2 spinors, and the shell has 2 orbitals"),
    ],
    ids=range(11),
)
def test_refusals_name_their_cause(tmp_path, content, options, words):
    with pytest.raises(InputError) as refusal:
        shell(tmp_path, content, **options)
    assert words in str(refusal.value)


def test_only_what_is_read_counts_in_the_digest(tmp_path):
    texts = [columns_text(MATSUBARA, [ZERO + shift], heading=head) for shift, head in [(0, ""), (0, "#\n"), (1, "")]]
    first, with_comment, other = (shell(tmp_path, text, **ON_AXIS).digests for text in texts)
    assert first == with_comment != other


@pytest.mark.long
def test_the_example_has_the_conductivity_of_the_poles_that_made_its_file(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "dmft_sigma.py", tmp_path / "sigma.dat"], check=True)
    assert np.loadtxt(tmp_path / "sigma.dat") == pytest.approx(np.loadtxt(EXAMPLES / "dmft_sigma.dat"), abs=2e-6)
    only_hall = "properties={ahc: {mesh: [60, 60, 1], temperature: 300 K}}"
    poles = "[{energy: -2, coupling: [0.8, 0.6]}, {energy: 3, coupling: [1.2, 1.8]}]"
    typed = f"moments.shells=[{{functions: [1], shift: [-0.3, 0.3], poles: {poles}}}]"
    exact = run_here(tmp_path / "typed", EXAMPLES / "dmft.yaml", only_hall, typed)
    for _ in ("computed", "stored"):
        fitted = run_here(tmp_path, EXAMPLES / "dmft.yaml", only_hall)
        assert fitted["ahc"]["sigma_S_per_cm"][2] == pytest.approx(exact["ahc"]["sigma_S_per_cm"][2], rel=1e-3)
        assert fitted["shells"]["fit_poles"] == [2, 2] and fitted["warnings"] == []
    with h5py.File(tmp_path / "out" / "results.h5") as file:
        data, values, errors = (file["shells"][f"fit_{name}_eV"][()] for name in ("data", "values", "data_error"))
    assert np.mean(((data - values) / errors[:, None]) ** 2) == pytest.approx(1, abs=0.2)
    cli.main(["plot", str(tmp_path / "out"), "--format", "svg"])
    assert (tmp_path / "out" / "shells.png").exists() and (tmp_path / "out" / "shells.svg").exists()


@pytest.mark.long
@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 2, -1]])
def test_the_bands_are_the_poles_of_the_green_function_of_an_archive_with_spin_orbit_coupling(tmp_path, axis):
    """The archive's μ is on the source's scale, and the last two of the six spinors are not correlated."""
    local = matrix_poles(6, np.array([1e9]), seed=3)[0] + 5 * np.eye(6)
    rows = [f"0 0 0 {m + 1} {n + 1} {local[m, n].real:.9f} {local[m, n].imag:.9f}\n" for n, m in np.ndindex(6, 6)]
    (tmp_path / "a_hr.dat").write_text("one cell\n6\n1\n1\n" + "".join(rows))
    last = {
        "Sigma_freq_0": block_function({"ud_0": matrix_poles(4) + 2 * np.eye(4)}),
        "DC_pot": [{"ud": 2 * np.eye(4)}],
    }
    results = {"last_iter": last | {"chemical_potential_post": 5.3}, "observables/mu": [5.02]}
    write_archive(tmp_path / "run.h5", {"DMFT_results": results})
    source = {"kind": "tight_binding", "file": "a_hr.dat", "spin": "spinor", "spin_order": "pairs"}
    deck = {
        "structure": {"unit": "angstrom", "cell": (3 * np.eye(3)).tolist()},
        "source": source | {"orbitals": [[0, 0, 0]] * 3, "fermi_energy": 5, "magnetization_axis": axis},
        "moments": {"shells": [{"functions": [1, 2, 3, 4], "file": "run.h5", "tolerance": "0.1 meV"}]},
        "properties": {"points": [[0, 0, 0]]},
    }
    frequencies = np.array(run_here(tmp_path, deck)["points"]["energies_eV"][0]) - 5
    sigma = block_diag(matrix_poles(4, frequencies + 0j), np.zeros((2, 2)))
    inverses = (frequencies + 5.3)[:, None, None] * np.eye(6) - local - sigma
    assert len(frequencies) == 8 and np.abs(np.linalg.eigvalsh(inverses)).min(axis=1).max() < 1e-3
