"""The deck that `mlsmwf init` writes for a structure file."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

import mlsmwf_hpc
from mlsmwf_hpc.cli import main
from mlsmwf_hpc.first_deck.species import SpeciesSearch, Wishes
from mlsmwf_hpc.planewave.pseudo_atom import TOLERATED_ERROR, PseudoAtom
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import RYDBERG
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.pseudopotentials import RELATIVISTIC, SCALAR
from tests.helpers.structure_files import DIAMOND, POSCAR, TILTED, WITHOUT_MPI, structure


def test_first_deck_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", str(structure(tmp_path, "si.cif", DIAMOND))]) == 0
    coarse = {"source.cutoff": "10 Ry", "source.scf.mesh": [2, 2, 2], "wannier.mesh": (3, 3, 3), "properties.dos": None}
    small = {"wannier.check_points": np.int64(2), "wannier.projections": {"Si": ["s", "p"]}, "moments.basis_states": 12}
    results = mlsmwf_hpc.run("si.yaml", overrides=coarse | small, quiet=True)
    assert results["wannier"]["functions"] == 8 and results["bands"]["labels"][0] == "Γ"
    assert (tmp_path / "si_output" / "bands.png").exists()


def test_first_deck_of_a_magnet_needs_no_mpi_and_overwrites_nothing(tmp_path):
    program = WITHOUT_MPI + "from mlsmwf_hpc.cli import main; sys.exit(main(['init', 'POSCAR', '--output', 'fe.yaml']))"
    structure(tmp_path, "POSCAR", POSCAR)
    assert [subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode for _ in range(2)] == [0, 2]
    problem = read_problem(tmp_path / "fe.yaml")
    assert (problem.header.spin, problem.header.functions, problem.notices) == ("spinor", 18, [])


def test_first_deck_takes_the_users_pseudopotentials_or_asks_for_them(tmp_path, capsys):
    cif, deck = structure(tmp_path, "a.cif", DIAMOND.replace("Si 0", "Ge 0")), tmp_path / "a.yaml"
    assert main(["init", str(cif), "--output", str(deck)]) == 2
    assert "no usable pseudopotential for Ge" in capsys.readouterr().err
    (tmp_path / "my files").mkdir()
    (tmp_path / "my files" / "Ge_x.UPF").write_text(
        (BUILTIN_FOLDER / "Si.pz-nc.upf").read_text().replace('"Si"', '"Ge"')
    )
    assert main(["init", str(cif), "--output", str(deck), "--pseudopotentials", str(tmp_path / "my files")]) == 0
    assert '"my files/Ge_x.UPF"' in deck.read_text() and read_problem(deck).header.functions == 8


def test_first_deck_has_the_moments_the_axis_and_the_notes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("Fe 0.5.scf.in").write_text(TILTED)
    assert main(["init", "Fe 0.5.scf.in"]) == 0
    printed, text = capsys.readouterr().out, Path("Fe 0.5.yaml").read_text()
    assert "mlsmwf run 'Fe 0.5.yaml'" in printed and "NOTE: Fe 0.5.scf.in: line 3: tot_charge" in printed
    deck = yaml.safe_load(text)
    assert [atom["moment"] for atom in deck["structure"]["atoms"]] == [3, -1]
    assert deck["source"]["magnetization_axis"] == [1, 0, 0] and "# - line 3: tot_charge" in text


def test_first_deck_takes_a_scalar_file_where_it_has_no_spinors(tmp_path):
    for folder, name in (("full", RELATIVISTIC.name), ("scalar", SCALAR.name)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "Ni.upf").symlink_to(BUILTIN_FOLDER / name)

    def is_relativistic(elements, places, is_magnetic):
        species = SpeciesSearch(elements, Wishes([tmp_path / place for place in places])).choose(is_magnetic)["Ni"]
        assert PseudoAtom(species.pseudo).level_error(species.cutoff * RYDBERG) < TOLERATED_ERROR
        return species.pseudo.has_spin_orbit

    assert is_relativistic(["Ni"], [], True) and not is_relativistic(["Ni"], [], False)
    assert not is_relativistic(["Ni", "Si"], [], True)  # Si has no relativistic file.
    assert not is_relativistic(["Ni"], ["full", "scalar"], False)
    assert is_relativistic(["Ni"], ["full"], False) and is_relativistic(["Ni"], ["full/Ni.upf", "scalar"], False)
