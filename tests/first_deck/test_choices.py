"""What `mlsmwf init` chooses for a crystal: PseudoDojo's files, the spin, the cell and the meshes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from mlsmwf_hpc.cli import main
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh_choice import mesh_for
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.first_deck import species
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.pseudopotentials.dojo import dojo_file
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.dojo import serving, stand_in_tables
from tests.helpers.structure_files import pw

ANTIFERROMAGNET = "nspin=2, starting_magnetization=2, -2"


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Gives the deck for two atoms on a bcc lattice, or None if init refuses. Only one test solves the free atoms."""

    def deck_for(elements, *options, keys=""):
        labels = [f"{element}{place} 1 x.upf" for place, element in enumerate((elements.split() * 2)[:2])]
        Path("a.in").write_text(pw(keys, species=labels))
        Path("a.yaml").unlink(missing_ok=True)
        return None if main(["init", "a.in", *options]) else yaml.safe_load(Path("a.yaml").read_text())

    monkeypatch.setattr(species, "_is_haunted", lambda _: False)
    with stand_in_tables(tmp_path, monkeypatch):
        yield deck_for


@pytest.mark.parametrize(
    ("elements", "options", "keys", "table", "spin", "hall_effects"),
    [
        ("Si", "", "", "pbe-sr", "none", set()),
        ("Si", "--spin-orbit --functional LDA", "", "lda-fr", "spinor", {"spin_hall"}),
        ("Si", "", "noncolin=T, lspinorb=T", "pbe-fr", "spinor", {"spin_hall"}),
        ("Pt", "", "", "pbe-fr", "spinor", {"spin_hall"}),
        ("Fe Pt", "", "", "pbe-fr", "spinor", {"ahc"}),
        ("Fe", "--no-spin-orbit", "", "pbe-sr", "collinear", set()),
        ("Fe", "", ANTIFERROMAGNET, "pbe-sr", "collinear", set()),
        ("Fe", "--spin-orbit", ANTIFERROMAGNET, "pbe-fr", "spinor", {"ahc", "spin_hall"}),
    ],
)
def test_table_and_spin_follow_the_crystal_and_the_options(init, elements, options, keys, table, spin, hall_effects):
    deck = init(elements, *options.split(), keys=keys)
    assert deck["source"]["pseudopotentials"] == {name: f"dojo:{table}/{name}" for name in elements.split()}
    assert (deck["source"]["spin"], deck["properties"].keys() - {"bands", "dos"}) == (spin, hall_effects)
    if keys == ANTIFERROMAGNET:
        assert [atom["moment"] for atom in deck["structure"]["atoms"]] == [2, -2]


def test_deck_has_the_highest_normal_cutoff_and_the_credit_and_no_d2(init, monkeypatch, capsys):
    with serving(Path("mirror"), monkeypatch) as asked:
        assert init("Si Pt")["source"]["cutoff"] == "84 Ry" and asked == ["/pbe-fr/Si.upf", "/pbe-fr/Pt.upf"]
    text = Path("a.yaml").read_text()
    assert all(f"{key}: auto" in text for key in ("basis_states", "semicore_states", "mesh", "projections"))
    assert "CC BY 4.0: van Setten" in text and "d2" not in text
    assert not any("non-magnetic" in notice for notice in read_problem(Path("a.yaml")).notices)


def test_missing_relativistic_file_is_noted_or_refused(init, capsys):
    assert init("Pt", "--functional", "lda")["source"]["pseudopotentials"] == {"Pt": "dojo:lda-sr/Pt"}
    assert "for Pt. For it, use --spin-orbit with --functional pbe" in capsys.readouterr().out
    assert init("Pt", "--functional", "lda", "--spin-orbit") is None
    assert "--functional pbe" in capsys.readouterr().err


def test_own_files_come_first_and_set_the_functional(init):
    Path("own.upf").write_text(Path("mirror/lda-sr/Si.upf").read_text())
    files = init("Si Pt", "--pseudopotentials", "own.upf")["source"]["pseudopotentials"]
    assert files == {"Si": "own.upf", "Pt": "dojo:lda-sr/Pt"}
    assert init("Si", "--pseudopotentials", "builtin:")["source"]["pseudopotentials"] == {"Si": "builtin:Si.pz-nc.upf"}


def test_own_file_that_is_passed_over_for_its_functional_is_noted(init, capsys):
    assert init("Si Pt", "--pseudopotentials", "builtin:")["source"]["pseudopotentials"]["Si"] == "dojo:pbe-fr/Si"
    assert "not every element has a file with PZ" in capsys.readouterr().out


def test_lda_that_nobody_has_asked_for_is_noted(init, monkeypatch, capsys):
    monkeypatch.setattr(species, "dojo_files", lambda: [dojo_file("dojo:pbe-sr/Si"), dojo_file("dojo:lda-fr/Si")])
    assert init("Si", "--spin-orbit")["source"]["pseudopotentials"] == {"Si": "dojo:lda-fr/Si"}
    assert "The functional is PW92, as not every element has a PBE file with --spin-orbit" in capsys.readouterr().out


def test_shipped_file_stands_in_with_a_note_unless_pbe_is_asked_for(init, capsys):
    Path("mirror").rename("gone")
    assert init("Si")["source"]["pseudopotentials"] == {"Si": "builtin:Si.pz-nc.upf"}
    assert "cannot be fetched" in capsys.readouterr().out and "PZ, in place of PBE" in Path("a.yaml").read_text()
    assert init("Si", "--functional", "pbe") is None and init("Pt") is None
    assert capsys.readouterr().err.count("mlsmwf fetch") == 2


def test_file_of_the_table_with_a_ghost_state_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(species.PseudoAtom, "ghost", lambda _: (0, -3.0))
    with stand_in_tables(tmp_path, monkeypatch):
        search = species.SpeciesSearch(["Si"], species.Wishes(functional="lda"))
        assert search.choose(False)["Si"].origin.parent == BUILTIN_FOLDER
    assert "dojo:lda-sr/Si has a ghost state" in search.notes[0]


def test_mesh_keeps_the_symmetry_of_a_skewed_cell_and_has_one_point_across_vacuum():
    cubic = Crystal(Lattice(5.0 * np.eye(3)), ("Si",), np.zeros((1, 3)), np.zeros(1))
    assert mesh_for(cubic, 45) == [9, 9, 9]
    # Its planes lie 3.5, 5 and 5 bohr apart, which alone would give 13, 9 and 9.
    assert mesh_for(replace(cubic, lattice=Lattice(5.0 * np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1]]))), 45) == [13] * 3
    assert mesh_for(replace(cubic, lattice=Lattice(np.diag([5.0, 5, 9]))), 45) == [9, 9, 5]
    assert mesh_for(replace(cubic, lattice=Lattice(np.diag([30.0, 5, 5]))), 45) == [1, 9, 9]
