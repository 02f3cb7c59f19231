"""CIF and magnetic CIF: symmetry, elements, moments, and what a file says twice."""

import re
from collections import Counter

import ase.io
import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import read_structure_file
from mlsmwf_hpc.units import ANGSTROM

CUBE, HEXAGON, BOX = (5.4, 5.4, 5.4, 90, 90, 90), (3.76, 3.76, 10.55, 90, 90, 120), (5.4, 5.6, 7.7, 90, 90, 90)
PBNM = "x,y,z -x,-y,1/2+z 1/2+x,1/2-y,-z 1/2-x,1/2+y,1/2-z -x,-y,-z x,y,1/2-z 1/2-x,1/2+y,z 1/2+x,1/2-y,1/2+z"
Z_OF_FOUR = "_chemical_formula_sum Fe _cell_formula_units_Z 4"
MOMENTS = "loop_ _atom_site_moment.label " + " ".join(f"_atom_site_moment.crystalaxis_{x}" for x in "xyz") + "\n"


def cif(heading, *sites, cell=CUBE, columns=""):
    """The heading is on line 2, and the first site on line 10 if the heading has one line."""
    names = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
    tags = " ".join(f"_atom_site_{name}" for name in f"label fract_x fract_y fract_z {columns}".split())
    cell_lines = (f"_cell_{name} {value}" for name, value in zip(names, cell, strict=True))
    return "\n".join(["data_x", heading, *cell_lines, f"loop_ {tags}", *sites, ""])


def named(name, more=""):
    return f"_symmetry_space_group_name_H-M '{name}' {more}"


def listed(*operations, tag="_space_group_symop_operation_xyz"):
    return f"loop_ {tag} {' '.join(operations)} "


def magnetic(*operations):
    return listed(*operations, tag="_space_group_symop_magn_operation.xyz")


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "a.cif").write_text(text)
        return read_structure_file(tmp_path / "a.cif", **options)

    return from_text


@pytest.mark.parametrize(
    "heading",
    [
        named("F d -3 m", "_space_group_IT_coordinate_system_code 2"),
        named("F d -3 m :2"),
        named("Fd-3m Z"),
        named("F 41/d -3 2/m (origin choice 2)"),
        named("F d -3 m :1", "_space_group_name_Hall '-F 4vw 2vw 3'"),
        "_space_group.IT_number 227 _space_group.IT_coordinate_system_code 2",
    ],
)
def test_second_origin_gives_diamond(read, heading):
    file = read(cif(heading, "Si1 0.125 0.125 0.125"))
    assert len(file.crystal.elements) == 8 and not file.notes
    assert file.crystal.separations().min() / ANGSTROM == pytest.approx(5.4 * 3**0.5 / 4)


def test_open_origin_is_decided_by_z_or_noted_or_refused(read):
    with_z = read(cif(named("F d -3 m", "_chemical_formula_sum Si _cell_formula_units_Z 16"), "Si 0 0 0"))
    without = read(cif(named("F d -3 m"), "Si 0 0 0"))
    assert (len(with_z.crystal.elements), len(without.crystal.elements)) == (16, 8)
    assert "F d -3 m:2 would give Si16" in without.notes[0]
    with pytest.raises(InputError, match=r"line 2: .*leaves the origin"):
        read(cif(named("F d -3 m"), "Mg .125 .125 .125", "Al .5 .5 .5"))


@pytest.mark.parametrize(
    ("text", "content"),
    [
        (cif(named("P b n m", listed(PBNM)), "Fe1 0.5 0 0", cell=BOX), "Fe4"),
        (cif(listed("\nx, y, z\n1/2 - x , -y, -z"), "Fe1 .1 .2 .3"), "Fe2"),
        (
            cif("loop_ _space_group_symop_id _space_group_symop_operation_xyz\n1 x, y, z\n2 -x, y, z", "Fe1 .1 .2 .3"),
            "Fe2",
        ),
        (cif(magnetic("\nx, y, z, +1\nx+1/2, y, z, -1"), "Fe1 .1 .2 .3"), "Fe2"),
        (cif(named("I m -3 m"), "Fe1 0 0 0").replace("data_x", "data_bcc iron (alpha)"), "Fe2"),
        (cif("_chemical_name_common\n\n_symmetry_space_group_name_H-M\nIm-3m\n_cell_volume", "Fe1 0 0 0"), "Fe2"),
        (cif(named("P 21/b 21/n 21/m"), "Fe1 0.1 0.2 0.25", cell=BOX), "Fe4"),
        (cif(named("R -3 m", "_symmetry_cell_setting trigonal"), "Si1 0 0 0.227", cell=HEXAGON), "Si6"),
        (cif(named("R-3m"), "Si1 .227 .227 .227", cell=(4, 4, 4, 57, 57, 57)), "Si2"),
        (cif(named("P2(1)/n"), "Si1 .1 .2 .3", cell=(5, 6, 7, 90, 90, 100)), "Si4"),
        (cif(named("P 21/b (14)"), "Si1 .1 .2 .3", cell=(5, 6, 7, 90, 90, 100)), "Si4"),
        (cif(named("P6_3/mmc"), "Ni 0.333 0.666 0.25", cell=HEXAGON), "Ni2"),
        (cif("_symmetry_space_group_name_H-M I m -3 m", "Fe1 0 0 0 .", columns="occupancy"), "Fe2"),
        (cif(named("I m -3 m"), "Fe1 0 0 0", "Fe2 1/2 0.5(1) .5"), "Fe2"),
        (cif(named("P -1"), "Fe1 0 0 0 2", "Si1 .1 .4 .3 1", columns="symmetry_multiplicity"), "Fe1 Si2"),
        (cif(named("P 1"), "CO1 0 0 0 CO", "X .5 .5 .5 O2-", columns="type_symbol"), "Co1 O1"),
        (cif(named("P 1", "_chemical_formula_sum 'C O'"), "CO1 0 0 0", "OS .5 .5 .5"), "C1 O1"),
        (cif(named("P 1", "_chemical_formula_sum CO"), "C1 0 0 0", "O1 .5 .5 .5"), "C1 O1"),
        (cif(named("P 1", "_chemical_formula_sum 'FE D'"), "FE1 0 0 0", "D1 .5 .5 .5"), "Fe1 H1"),
        (cif(named("I m -3 m", "_chemical_formula_sum Fe2 _cell_formula_units_Z 2"), "Fe 0 0 0"), "Fe2"),
        (cif(named("P 1") + "\n_journal_name Z. Krist.\nloop_ _publ_author_name _publ_x\nJürgen", "Fe 0 0 0"), "Fe1"),
    ],
    ids=lambda value: value[:12],
)
def test_content_of_the_cell(read, text, content):
    assert " ".join(f"{name}{count}" for name, count in Counter(read(text).crystal.elements).items()) == content


def test_three_decimals_are_no_fraction_without_symmetry(read):
    file = read(cif(named("P 1"), "Fe1 0 0 0.333", "Si1 0.5 0.5 0.380", cell=(2.8, 2.8, 40, 90, 90, 90)))
    np.testing.assert_allclose(file.crystal.positions[:, 2], [0.333, 0.380], atol=1e-12)
    assert not file.notes


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (cif(named("P 63/m m c"), "Ni 0.33 0.67 0.25", cell=HEXAGON), "line 10: sites are moved .* by 0.022 Å"),
        (cif(named("P 1"), "Fe 0 0 0 1", "Si .5 .5 .5 0", columns="occupancy"), "line 11: Si is an empty"),
        (cif(named("P 1"), "Fe 0 0 0 .995", columns="occupancy"), "line 10: the occupancy 0.995"),
        (cif(named("P 1"), "Al1 0 0 0 AL", columns="type_symbol"), "line 10: 'AL' is read as Al"),
        (cif(named("P 1"), "Ni1 0 0 0 Fe", columns="type_symbol"), "line 10: Ni1 is taken as Fe"),
        (cif(named("I m -3 m", listed("x,y,z")), "Fe 0 0 0"), "line 2: I m -3 m has 96 operations"),
        (
            cif(named("I m -3 m", Z_OF_FOUR), "Fe 0 0 0 2", columns="symmetry_multiplicity"),
            "line 2: Z is 4.* passed over",
        ),
        (
            cif(named("P 1", "loop_ _atom_type_symbol Fe Si4+"), "Fe 0 0 0"),
            "line 2: Si4. is named here, but has no site",
        ),
        (cif("", "Fe 0 0 0"), "no symmetry is given"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_moved_or_assumed_has_a_note(read, text, note):
    assert re.search(note, "\n".join(read(text).notes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cif(named("P 1"), "Fe1 0 0 0", "Si1 .5 .5 .5 1"), "line 11: this row has 5 values"),
        (cif(named("P 1"), "M1 0 0 0 '0.7Fe + 0.3Ni'", columns="type_symbol"), "line 10: .* by Fe and Ni"),
        (cif(named("P 1"), "M1 0 0 0 FE/NI", columns="type_symbol"), "line 10: .* by Fe and Ni"),
        (cif(named("P 1"), "X1 0 0 0 NH4+", columns="type_symbol"), "line 10: .* by H and N"),
        (cif(named("P 1"), "Fe1 0 0 0", "_journal_year 1999", "Si1 .5 .5 .5"), "line 12: 'Si1"),
        (cif(named("P 1"), "FeNi 0 0 0"), "line 10: .* by Fe and Ni"),
        (cif(named("I m -3 m"), "Fe1 0 0 0", "Ni1 .5 .5 .5"), "line 11: Ni1 shares its place with Fe1 of line 10"),
        (cif(named("P -1"), "Fe1 0.0200 0 0"), "line 10: Fe1 lies 0.11 Å beside"),
        (cif(named("P 1"), "Fe1 0 0 0", "Si1 0 0 .95"), "line 11: an atom of Si lies only 0.27 Å"),
        (cif(named("P 1"), "Fe1 0 0 0", "Fe2 . . ."), "line 11: expected a number for the position of Fe2"),
        (cif(named("P 1"), "Wat1 0 0 0"), "line 10: .* water"),
        (cif(named("P 1"), "T1 0 0 0"), "line 10: 'T1' names no element"),
        ("Downloaded today\n" + cif(named("P 1"), "Fe 0 0 0"), "line 1: .* text before data_"),
        (2 * cif(named("P 1"), "Fe 0 0 0"), "line 20: it holds 2 structures"),
        (cif(named("P 1", "_cell_length_a 5"), "Fe 0 0 0"), "line 3: _cell_length_a is given again"),
        (cif(named("P 1", "_cell_volume 78.7"), "Fe 0 0 0"), "line 2: the volume"),
        (cif(named("P 1", "_chemical_formula_sum 'Fe Si'"), "Fe 0 0 0"), "line 2: the formula is Fe Si"),
        (cif(named("P 1", "_chemical_formula_sum Fe _cell_formula_units_Z 2"), "Fe 0 0 0"), "line 2: Z is 2"),
        (cif(named("I m -3 m"), "Fe 0 0 0 4", columns="symmetry_multiplicity"), "line 10: .* multiplicity 4"),
        (cif(named("I m -3 m"), "Fe 0 0 0 4a", columns="Wyckoff_symbol"), "line 10: .* multiplicity 4"),
        (cif(named("I m -3 m"), "Fe 0 0 0", cell=BOX), "line 2: .* do not fit"),
        (cif(named("I m -3 m", "_space_group_IT_number 225"), "Fe 0 0 0"), "line 2: .* 229, not 225"),
        (cif(listed(*PBNM.split()[:-1]), "Fe 0 0 0", cell=BOX), "line 2: .* form no group"),
        (cif(listed("x,y,z", "x,x,z"), "Fe 0 0 0"), "line 2: expected an operation"),
        (cif("_cell_wave_vector_x 0.31", "Fe 0 0 0"), "line 2: .* modulated"),
        (cif("_space_group_magn.number_BNS 62.448", "Fe 0 0 0"), "line 2: a magnetic group must list"),
        (cif(named("I m -3 m"), "Fe 0 0 0", MOMENTS + "Fe 0 0 2"), "line 12: Fe has a moment, but no magnetic"),
        (cif(named("P 1"), "Fe 0 0 0", MOMENTS + "Fe1 0 0 2"), "line 12: this moment is for 'Fe1'"),
        (cif(magnetic("-x,-y,z,+1"), "Fe 0 0 0", MOMENTS + "Fe 2 0 0"), "line 12: .* forbid"),
        (cif(magnetic("-x,-y,z,+1"), "Fe .2 0 0", MOMENTS + "Fe 2 0 1"), "line 12: .* not lie along one axis"),
    ],
    ids=lambda value: value[:12],
)
def test_refusal_names_the_line(read, text, message):
    with pytest.raises(InputError, match=f"a.cif: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("heading", "moments", "expected"),
    [
        (magnetic("x,y,z,+1", "x+1/2,y,z,-1"), "Fe 0 0 -2", [[0, 0, -2], [0, 0, 2]]),
        # A moment is an axial vector: inversion keeps it, and a mirror reverses what lies in its plane.
        (magnetic("-x,-y,-z,+1"), "Fe 0 3 0", [[0, 3, 0], [0, 3, 0]]),
        (magnetic("-x,y,z,+1"), "Fe 0 3 0", [[0, 3, 0], [0, -3, 0]]),
        (magnetic("x,y,z,+1") + listed("x,y,z+.5,-1", tag="_space_group_symop_magn_centering.xyz"), "Fe 1 0 1", None),
    ],
)
def test_magnetic_operations_give_the_moments(read, heading, moments, expected):
    file = read(
        cif(heading + "\n_parent_propagation_vector.kxkykz [0 0 1/2]", "Fe .2 .1 .1", MOMENTS + moments, cell=BOX)
    )
    np.testing.assert_allclose(
        np.outer(file.crystal.moments, file.axis), expected or [[1, 0, 1], [-1, 0, -1]], atol=1e-6
    )


@pytest.mark.parametrize(
    "moments",
    [
        MOMENTS + "Fe 2 2 0",
        "_atom_site_moment.label Fe _atom_site_moment.Cartn [1 1.7320508 0]",
        "loop_ _atom_site_moment_label _atom_site_moment.spherical_modulus _atom_site_moment.spherical_polar "
        "_atom_site_moment.spherical_azimuthal Fe 2 90 60",
    ],
)
def test_forms_of_a_moment_in_a_hexagonal_cell(read, moments):
    file = read(cif(named("P 1"), "Fe 0 0 0", "Si .5 .5 .5", moments, cell=HEXAGON))
    assert file.crystal.moments.tolist() == [2, 0]
    np.testing.assert_allclose(file.axis, [0.5, 0.75**0.5, 0], atol=1e-7)


def test_spins_in_type_symbols_are_moments(read):
    file = read(cif(named("P 1"), "Fe0 0 0 0 Fe2+,spin=4", "Fe1 .5 .5 .5 Fe2+,spin=-4", columns="type_symbol"))
    assert file.crystal.moments.tolist() == [4, -4]


@pytest.mark.parametrize("name", ["P n m a", "I 41/a m d", "R -3 c", "F d -3 m"])
def test_atoms_and_their_order_are_those_of_ase(read, tmp_path, name):
    """A deck's list of moments counts on the order."""
    cell = {"P": BOX, "I": CUBE, "R": HEXAGON, "F": CUBE}[name[0]]
    text = cif(named(name), "Fe1 0 0 0", cell=cell).replace(" _atom", "\n_atom").replace("loop_ ", "loop_\n")
    crystal = read(text).crystal
    np.testing.assert_allclose(crystal.positions, ase.io.read(tmp_path / "a.cif").get_scaled_positions(), atol=1e-9)


def test_screw_axis_keeps_its_hand(read):
    """In P 3₁ the next atom up the axis is turned anticlockwise, and in P 3₂ clockwise."""
    for name, hand in (("P 31", 1), ("P 32", -1)):
        crystal = read(cif(named(name), "Se 0.2 0 0", cell=HEXAGON)).crystal
        points = (crystal.positions - np.rint(crystal.positions) * [1, 1, 0]) @ crystal.lattice.vectors
        lowest, following = points[np.argsort(points[:, 2])[:2]]
        assert np.sign(np.cross(lowest, following)[2]) == hand
