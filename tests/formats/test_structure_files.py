"""POSCAR and pw.x input: their spellings, moments and faults."""

import re

import numpy as np
import pytest

from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.first_deck.choices import primitive_cell
from mlsmwf_hpc.formats.structures import read_structure_file
from mlsmwf_hpc.units import ANGSTROM
from tests.helpers.structure_files import pw

CUBE = "1 0 0\n0 1 0\n0 0 1"


def poscar(rest, title="x", scale="3", cell=CUBE):
    return f"{title}\n{scale}\n{cell}\n{rest}\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="crystal"):
        (tmp_path / name).write_text(text)
        return read_structure_file(tmp_path / name)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        poscar("Fe Si\n1 1\nDirect\n0 0 0\n.5 .5 .5"),
        poscar("Fe_pv/1a2b O SI\n1 0 1 ! counts\nselective\nk\n0 0 0 F F F\n5d-1, .5, .5 T T F\n\n1 1 1\n1 1 1"),
        poscar("Fe\nSi\n1\n1\nCartesian\n0 0 0\n.5 .5 .5", scale="-27"),
        poscar("Fe Si\n1 1\nCartesian\n0 0 0\n1.5 .75 .5", scale="1 2 3", cell="3 0 0\n0 1.5 0\n0 0 1"),
        poscar("1 1\nSelective\nDirect\n0 0 0 F F F Fe1\n.5 .5 .5 F F F ! Si", title="BCC Co"),
        poscar("1 1\nDirect\n0 0 0\n.5 .5 .5", title="FeSi in the cubic phase"),
        poscar("1 1\nDirect\n0 0 0\n.5 .5 .5", title="Fe Si"),
        poscar("1 1\nDirect\n0 0 0\n.5 .5 .5", title="BCC Fe Si"),
        pw(species=("FE_up 0 x", "si 0 x"), positions="{ Angstrom }\nFE_up 0 0 0 0 0 0\n# atom\nsi 3/2 1.5D0 2^2-2.5"),
        pw(
            "",
            "ibrav=0",
            ("Fe 1 x", "Si 1 x"),
            "\nFe 0 0 0\nSi .5 .5 .5",
            f"CELL_PARAMETERS (alat= 5.66917837)\n{CUBE}",
        ),
        pw("a=3;", "ibrav=0, A=7", ("A 56 Fe.upf", "B 28 Si.upf"), cards=f"CELL_PARAMETERS\n{CUBE}"),
        pw("space_group=221", "A=3", ("Fe 1 x", "Si 1 x"), "crystal_sg\nFe 0 0 0\nSi .5 .5 .5"),
    ],
    ids=lambda text: text[:8],
)
def test_spellings_of_one_crystal(read, text):
    crystal = read(text).crystal
    assert crystal.elements == ("Fe", "Si")
    np.testing.assert_allclose(crystal.lattice.vectors / ANGSTROM, 3 * np.eye(3), atol=1e-7)
    np.testing.assert_allclose(crystal.positions, [[0, 0, 0], [0.5, 0.5, 0.5]], atol=1e-7)


def test_spins_behind_positions_are_moments(read):
    file = read(poscar("Fe\n2\ndirect\n0 0 0 Fe,spin=2.5\n.5 .5 .5 Fe,spin=-2.5"))
    assert file.crystal.moments.tolist() == [2.5, -2.5]


def test_substitution_in_the_line_of_species_wins_over_old_marks(read):
    file = read(poscar("Co Fe\n1 1\ndirect\n0 0 0 Fe\n.5 .5 .5 Fe"))
    assert file.crystal.elements == ("Co", "Fe") and "line 9: this atom is marked Fe" in file.notes[0]


def test_potcar_names_the_elements(read, tmp_path):
    (tmp_path / "POTCAR").write_text("   TITEL  = PAW_PBE Fe_pv 02Aug2007\n")
    assert read(poscar("1\nDirect\n0 0 0", title="BCC")).crystal.elements == ("Fe",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((poscar("1\nDirect\n0 0 0", title), "line 6: .* line of species") for title in ("BCC", "No name", "B2")),
        (poscar("1 1\nDirect\n0 0 0\n.5 .5 .5", "Fe3Si"), "line 6: .* line of species"),
        (poscar("Fe\n1\nDirect\n0 0 0\n.5 .5 .5"), "line 10: .* here is another"),
        (poscar("Fe Si\n2\nDirect\n0 0 0\n.5 .5 .5"), "line 7: expected 2 counts"),
        (poscar("Fe Si\n1 1\nDirect\n0 0 0 Si\n.5 .5 .5 Fe"), "line 9: this atom is marked Si"),
        (poscar("Fe\n1\n0 0 0\n.5 .5 .5"), "line 8: expected Direct"),
        (poscar("Fe\n1\nDirect\n0,5 0,5 0,5"), "line 9: expected three numbers"),
        (poscar("H.75\n1\nDirect\n0 0 0"), "line 6: .* fractional charge"),
        (pw(cards="Fe2 .2 .2 .2"), "line 11: nat is 2"),
        (pw("nspin=2, starting_magnetization(1)=1/2"), "line 3: this / ends"),
        (pw("celldm(1)=5"), "line 2: give either"),
        (pw(lattice="ibrav=4, A=3"), "line 2: .* celldm.3. or C"),
        (pw(lattice="ibrav=1, A=3.1.2"), "line 2: .* no value"),
        (pw(lattice="ibrav=1, A=3.5_8"), "line 2: .* no value"),
        (pw(lattice="ibrav=2, A=3", cards=f"CELL_PARAMETERS alat\n{CUBE}"), "line 11: .* another cell"),
        (pw("noncolin=.t., starting_magnetization=2*.5, angle2(2)=60, angle1=2*90"), "line 3: .* one is 60° off"),
        (pw("space_group=221", positions="crystal_sg\nFe1 1a\nFe2 1b"), "line 9: Wyckoff"),
    ],
    ids=lambda value: value[:8],
)
def test_refusal_names_the_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("ibrav", "rows"),
    [  # As pw.x 6.7 prints them for celldm = 9, 1.2, 1.5, 0.1, 0.2, in units of alat.
        (-5, [[-0.267307, 0.681376, 0.681376], [0.681376, -0.267307, 0.681376], [0.681376, 0.681376, -0.267307]]),
        (-9, [[0.5, -0.6, 0], [0.5, 0.6, 0], [0, 0, 1.5]]),
        (91, [[1, 0, 0], [0, 0.6, -0.75], [0, 0.6, 0.75]]),
        (13, [[0.5, 0, -0.75], [0.12, 1.193985, 0], [0.5, 0, 0.75]]),
        (-13, [[0.5, 0.6, 0], [-0.5, 0.6, 0], [0.3, 0, 1.469694]]),
    ],
)
def test_rarer_lattices_of_pw(read, ibrav, rows):
    crystal = read(pw(lattice=f"ibrav={ibrav}, celldm(1)=9, 1.2, 1.5, 0.1, 0.2")).crystal
    np.testing.assert_allclose(crystal.lattice.vectors / 9, rows, atol=2e-6)


@pytest.mark.parametrize(
    ("keys", "moments", "axis"),
    [
        ("nspin=2, starting_magnetization(1)=3, starting_magnetization(2)=-1", [3, -1], None),
        ("nspin=2, starting_magnetization=2*-0.5", [-2, -2], None),
        ("nspin=2, starting_magnetization=, 0.25", [0, 1], None),
        ("nspin=2, starting_magnetization=2*0.5, angle1(2)=180", [2, 2], None),
        ("noncolin=.true., starting_magnetization=2*0.5, angle1(2)=180", [2, -2], [0, 0, 1]),
        ("noncolin=.true., starting_magnetization=.5, -.25, angle1=2*90, angle2=2*90", [2, -1], [0, 1, 0]),
        ("noncolin=.true., starting_magnetization=2*.5, angle1=2*90, angle2=2*180", [2, 2], [-1, 0, 0]),
    ],
)
def test_moments_of_pw_keep_their_ratio_signs_and_axis(read, keys, moments, axis):
    file = read(pw(keys))
    assert file.crystal.moments.tolist() == moments
    assert (None if file.axis is None else file.axis.tolist()) == axis


def test_settings_that_change_the_problem_have_a_note(read):
    notes = read(pw("tot_charge=1, lda_plus_u=.false., input_dft='HSE'", cards="HUBBARD atomic\nU Fe1-3d 4")).notes
    assert re.findall(r"line (\d+): (\w+) is left out", "".join(notes)) == [
        ("3", "tot_charge"),
        ("3", "input_dft"),
        ("11", "HUBBARD"),
    ]
    assert read(pw("tot_charge=0.0, assume_isolated='none'")).notes == []


def test_rounding_is_removed_whatever_the_flags(read):
    rows = "Ni\n2\nSelective dynamics\nDirect\n.3333 .6667 .25 F F F\n.6667 .3333 .75 F F F"
    file = read(poscar(rows, scale="1", cell="2.46 0 0\n-1.23 2.13 0\n0 0 4"))
    assert len(np.unique(find_symmetry(file.crystal, None).rotations, axis=0)) == 24
    np.testing.assert_allclose(file.crystal.positions[0], [1 / 3, 2 / 3, 1 / 4], atol=1e-12)
    np.testing.assert_allclose(file.crystal.lattice.vectors[0, 1:], 0, atol=1e-12)
    assert len(file.notes) == 2 and all("are moved by up to" in note for note in file.notes)


@pytest.mark.parametrize("scale", ["1", "-200"])
def test_left_handed_cell_is_not_mirrored(read, scale):
    """Four elements at the corners of a tetrahedron, twice over and with noise, tell a crystal from its image."""
    cell, corners = np.diag([5.0, 4, -10]), np.array([[0, 0, 0], [1.2, 0, 0], [0, 1.3, 0], [0.1, 0.2, 1.4]])
    points = np.repeat(corners, 2, axis=0) + np.tile([[0, 0, 0], [0.0003, 0, 5]], (4, 1))
    rows, vectors = ("\n".join(" ".join(map(str, row)) for row in own) for own in (points, cell))
    given = read(poscar(f"C H F Cl\n2 2 2 2\nCartesian\n{rows}", scale=scale, cell=vectors)).crystal
    np.testing.assert_allclose(given.lattice.vectors / ANGSTROM, cell, atol=1e-9)
    small = primitive_cell(given)
    steps = small.positions[1:] - small.positions[0]
    assert small.elements == ("C", "H", "F", "Cl")
    np.testing.assert_allclose((steps - np.rint(steps)) @ small.lattice.vectors / ANGSTROM, corners[1:], atol=1e-6)
