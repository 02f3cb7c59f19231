"""A deck that takes its structure from a file."""

import re

import numpy as np
import pytest
import yaml

from mlsmwf_hpc.crystal.path import standard_segments
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import read_structure
from mlsmwf_hpc.sources.planewave import PlaneWaveSource
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import read_deck
from tests.helpers.decks import NICKEL, SILICON, changed, run_here, write_deck
from tests.helpers.structure_files import CIF, DIAMOND, POSCAR, TILTED, structure

HEXAGONAL = CIF.format(group="P 63/m m c", a=2.5, c=4.1, gamma=120, site="Ni 0.333 0.667 0.25 1")
PW = """&control
/
&SYSTEM
 {lattice}, nat=2, ntyp=2, starting_magnetization(1)=0.5, starting_magnetization(2)=-0.5
/
ATOMIC_SPECIES
Fe1 55.8 Fe.upf
Fe2 55.8 Fe.upf
ATOMIC_POSITIONS crystal
Fe1 0 0 0
Fe2 0.5 0.5 0.5
"""


def test_rounded_cif_keeps_its_symmetry(tmp_path):
    structure(tmp_path, "a.cif", HEXAGONAL)
    deck = changed(NICKEL, {"structure": {"file": "a.cif", "moments": {"Ni": 1}}, "moments.basis_states": 40})
    problem = read_problem(write_deck(tmp_path, deck))
    assert len(problem.header.symmetry) == 24
    assert problem.header.crystal.moments.tolist() == [1, 1]


def test_structure_file_gives_the_crystal_of_the_written_deck(tmp_path):
    rows = "\n".join(" ".join(str(x / ANGSTROM) for x in row) for row in SILICON["structure"]["cell"])
    (tmp_path / "POSCAR").write_text(f"Si\n1\n{rows}\nSi\n2\nDirect\n0 0 0\n.25 .25 .25\n", encoding="utf-16")
    from_file = run_here(tmp_path / "file", changed(SILICON, {"structure": {"file": "../POSCAR"}}))["scf"]
    assert from_file["free_energy_eV"] == pytest.approx(run_here(tmp_path, SILICON)["scf"]["free_energy_eV"], abs=1e-6)


@pytest.mark.parametrize(
    ("lattice", "lengths", "cosines"),
    [
        ("ibrav=1, A=4", [4] * 3, [0, 0, 0]),
        ("ibrav=2, celldm(1)=10", [5.291772 / 2**0.5] * 3, [0.5, 0.5, 0.5]),
        ("ibrav=3, A=6", [27**0.5] * 3, [1 / 3, -1 / 3, 1 / 3]),
        ("ibrav=4 celldm(1)=10,0,2 ! a/b\n", [5.291772, 5.291772, 10.583544], [0, 0, -0.5]),
        ("ibrav=4, A=4, C=7", [4, 4, 7], [0, 0, -0.5]),
        ("ibrav=5, celldm(1)=10, celldm(4)=0.3", [5.291772] * 3, [0.3, 0.3, 0.3]),
        ("ibrav=7, A=4, C=8", [24**0.5] * 3, [1 / 3, 2 / 3, 2 / 3]),
        ("ibrav=-12, A=4, B=5, C=6, cosAC=0.2", [4, 5, 6], [0, 0.2, 0]),
        ("ibrav=14, A=4, B=5, C=6, cosBC=0.1, cosAC=0.2, cosAB=0.3", [4, 5, 6], [0.1, 0.2, 0.3]),
    ],
)
def test_input_of_pw_with_a_bravais_lattice_and_two_species_of_iron(tmp_path, lattice, lengths, cosines):
    crystal = read_structure(structure(tmp_path, "fe.scf.in", PW.format(lattice=lattice)))
    found = np.linalg.norm(crystal.lattice.vectors, axis=1)
    unit = crystal.lattice.vectors / found[:, None]
    np.testing.assert_allclose(found / ANGSTROM, lengths, atol=1e-5)
    np.testing.assert_allclose((unit @ unit.T)[[1, 0, 0], [2, 2, 1]], cosines, atol=1e-9)
    assert crystal.moments[0] == -crystal.moments[1] > 0


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", DIAMOND.replace("0 0 0 1", "0 0 0 0.5"), "partly occupied"),
        ("a.in", PW.format(lattice="ibrav=1, A=4, noncolin=T, angle1(2)=120"), "do not lie along one axis"),
        ("a.in", PW.format(lattice="ibrav=1, A=4").replace("Fe2 0.5", "Fe2 x"), "line 11: expected three numbers"),
        ("POSCAR", POSCAR[:40], "cannot be read as a crystal"),
        ("a.xyz", "1\n\nH 0 0 0\n", "no cell"),
        ("a.in", PW.format(lattice="ibrav=15, A=4"), "no ibrav = 15"),
    ],
)
def test_unusable_structure_is_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_structure(structure(tmp_path, name, text))


@pytest.mark.parametrize(
    "moments", ["starting_magnetization=.5,-.5", "noncolin=T starting_magnetization=2d0, 2 angle1( 2)=180"]
)
def test_antiferromagnet_of_pw_stays_one(tmp_path, moments):
    text = re.sub("starting_m.*", moments, PW.format(lattice="ibrav=1, A=4")).replace("0.5 0.5 0.5", "1/2 1-1/2 05.d-1")
    crystal = read_structure(structure(tmp_path, "fe.in", text))
    assert crystal.moments[0] == -crystal.moments[1] > 0
    np.testing.assert_allclose(crystal.positions[1], 0.5)


def test_path_of_a_layer_stays_in_its_plane(tmp_path):
    segments = standard_segments(read_structure(structure(tmp_path, "a.cif", HEXAGONAL)), (True, True, False))
    assert [start[0] + end[0] for start, end in segments] == ["ΓM", "MK", "KΓ"]


def test_deck_takes_the_axis_of_its_file_unless_it_has_one(tmp_path):
    def completed(text, *overrides):
        (tmp_path / "fe.in").write_text(text)
        source = "{kind: planewave, pseudopotentials: {Fe: x}, cutoff: 9 Ry, spin: spinor, scf: {mesh: [1, 1, 1]}}"
        (tmp_path / "deck.yaml").write_text(f"structure: {{file: fe.in}}\nsource: {source}")
        return PlaneWaveSource.with_structure(read_deck(tmp_path / "deck.yaml", overrides))

    deck = completed(TILTED)
    assert deck.settings.source.magnetization_axis == (1, 0, 0) and "tot_charge" in deck.notices[0]
    assert yaml.safe_load(deck.resolved)["source"]["magnetization_axis"] == [1, 0, 0]
    deck = completed(TILTED, "source.magnetization_axis=[0, 0, 1]")
    assert deck.settings.source.magnetization_axis == (0, 0, 1) and "replaces the axis" in deck.notices[-1]
    canted = TILTED.replace("2*90", "90")
    with pytest.raises(InputError, match="one axis"):
        completed(canted)
    assert [atom.moment for atom in completed(canted, "structure.moments=[1, 2]").settings.structure.atoms] == [1, 2]
