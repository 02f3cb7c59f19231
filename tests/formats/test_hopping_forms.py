"""The forms in which programs write hoppings, and what tells a damaged file from them."""

import re

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.numbers import NumberStream
from mlsmwf_hpc.formats.wannier90.hoppings import read_hopping_file
from mlsmwf_hpc.units import ANGSTROM, EV
from tests.helpers.models import haldane
from tests.helpers.samples import hopping_file

MODEL = haldane(1.0)
ELEMENTS = [
    (*cell, m + 1, n + 1, matrix[m, n].real, matrix[m, n].imag)
    for cell, matrix in zip(MODEL.cells.tolist(), MODEL.hamiltonian / EV, strict=True)
    for n, m in np.ndindex(2, 2)
]
NON_ZERO = [element for element in ELEMENTS if any(element[5:])]
HEAD = "a model\n2\n7\n1 1 1 1 1 1 1\n"


def lines(layout="%5d%5d%5d%5d%5d%12.6f%12.6f", elements=ELEMENTS):
    return "".join(layout % element + "\n" for element in elements)


def read(folder, text, name="a_hr.dat"):
    (folder / name).write_text(text)
    return read_hopping_file(folder / name)


def assert_is_the_model(file):
    phases = [np.exp(1j * own.cells @ [0.7, 1.9, 0]) for own in (file, MODEL)]
    found, expected = np.tensordot(phases[0], file.matrices[:, 0], 1), np.tensordot(phases[1], MODEL.hamiltonian, 1)
    np.testing.assert_allclose(found / EV, expected / EV, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5D0 -2d-1 1.Q+1 .5E1", [1.5, -0.2, 10, 5]),
        ("0.25-102 1.5-02 2.5+1 3.+002", [0.25e-102, 0.015, 25, 300]),
        ("1-10.500000-0.250000+1.5E-01-2.5E+00", [1, -10.5, -0.25, 0.15, -2.5]),
        ("-0.50000012345.678900 1.250100.125", [-0.5, 12345.6789, 1.25, 100.125]),
        ("3*1 2*-0.5d0,7", [1, 1, 1, -0.5, -0.5, 7]),
        ("1, 2,3;4 ( 0.5,-1.5) (2.0 , 0.0),", [1, 2, 3, 4, 0.5, -1.5, 2, 0]),
        ("1 ! 2\n# 3\n4 / 5\n6/", [1, 4, 6]),
    ],
)
def test_numbers_are_read_as_fortran_reads_them(tmp_path, text, values):
    assert NumberStream(tmp_path, f"heading\n{text}\n".encode()).values.tolist() == values


@pytest.mark.parametrize("text", ["1.0,,2.0", "1 2* 3", "1 0,5 2", "1/3", "1.2.3", "9999999*1", "0*1", "1.0e", "1 x"])
def test_what_fortran_leaves_unset_or_misreads_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=":3: expected a finite number"):
        NumberStream(tmp_path, f"heading\n1\n{text}\n".encode())


FORMS = {
    "comments": "! model\n 2 ! num_wann 3 4\n7  # nrpts\n1 1 1 1 1 1 1 ! ndegen\n" + lines().replace("\n", " ! t\n"),
    "words": "model\n2 num_wann\n7 (R vectors, 3D)\n1 1 1 1 1 1 1\n" + lines().replace("\n", " eV\n"),
    "more numbers than read": "model\n2 1\n7 0\n1 1 1 1 1 1 1 1 1\n" + lines(),
    "empty heading": HEAD.removeprefix("a model") + lines(),
    "no heading": HEAD.removeprefix("a model\n") + lines(),
    "a number as heading": HEAD.replace("a model", "2024") + lines(),
    "long heading and footer": "From a code\n\nversion 1.2\n" + "-" * 40 + "\n" + HEAD + lines() + "\nend of file\n",
    "comment lines": HEAD + "# R m n Re Im\n" + lines().replace("\n", "\n\n! next\n", 3),
    "repeat count": "model\n2\n7\n7*1\n" + lines(),
    "a degeneracy in each line": "model\n2\n7\n" + "1.0\n" * 7 + lines(),
    "no degeneracies": "model\n2\n7\n" + lines(),
    "counts in one line": "model\n2 7\n1 1 1 1 1 1 1\n" + lines(),
    "commas": HEAD + lines("%d,%d,%d,%d,%d,%.6f,%.6f"),
    "complex numbers": HEAD + lines("%d %d %d %d %d (%.8e,%.8e)"),
    "wrapped lines": HEAD + lines("%d %d %d %d %d\n %.8f %.8f"),
    "touching columns": HEAD + lines("%2d%2d%2d%2d%2d%9.6f%9.6f"),
    "no exponent letter": HEAD + lines("%d %d %d %d %d %.8E %.8E").replace("E", ""),
    "no last line end": HEAD + lines()[:-1],
    "typed, without last line end": HEAD + lines("%d %d %d %d %d %g %g")[:-1],
    "R runs fastest": HEAD + lines(elements=sorted(ELEMENTS, key=lambda element: element[3:5])),
    "spare blocks": HEAD.replace("7\n", "8\n1 ")
    + lines()
    + lines(elements=[(0, 0, 0, *e[3:5], 0, 0) for e in ELEMENTS[:4]]),
    "non-zero elements": HEAD + lines(elements=NON_ZERO),
    "announced non-zero elements": HEAD.replace("\n", f"\n{len(NON_ZERO)} ! lines\n", 1) + lines(elements=NON_ZERO),
    "the same without degeneracies": f"model\n{len(NON_ZERO)}\n2\n7\n" + lines(elements=NON_ZERO),
    "a column of distances": HEAD + lines().replace("\n", " 2.5\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_model_without_a_warning(tmp_path, form):
    file = read(tmp_path, FORMS[form])
    assert_is_the_model(file)
    assert file.warnings == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model\n2\n1\n1\n" + lines(), "announces 1 R vectors, and has 7"),
        (HEAD.replace("7\n", "9\n1 1 ") + lines(elements=NON_ZERO), "announces 9 R vectors, and has 7"),
        (HEAD + lines().replace("\n", " 1.0 0.0\n"), "If the others are overlaps"),
        (HEAD + lines(elements=[(*ELEMENTS[0][:6], ELEMENTS[0][6] + 3e-4), *ELEMENTS[1:]]), "Their mean is used"),
    ],
)
def test_doubtful_form_is_read_with_a_warning(tmp_path, text, message):
    file = read(tmp_path, text)
    assert file.matrices.shape == (7, 1, 2, 2)
    assert len(file.warnings) == 1 and message in file.warnings[0]


def test_blocks_of_one_vector_add_up(tmp_path):
    file = read(tmp_path, "model\n1\n2\n1 2\n0 0 0 1 1 1 0\n0 0 0 1 1 3 0\n")
    assert file.matrices.ravel() / EV == pytest.approx([2.5])
    assert "more than once" in file.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + lines()[:-3], ":32: the file ends within its last number"),
        (HEAD + lines("%d %d %d %d %d %.8e %.8e")[:-2], ":32: the file ends within its last number"),
        (HEAD + lines()[:-13], ":32: the file ends within the matrices"),
        (HEAD + lines(elements=ELEMENTS[:12] + ELEMENTS[13:]), "27 of the 28 elements"),
        ("m\n1\n5\n5*1\n0 0 0 1 1 2 0\n1 0 0 1 1 -1 0\n-1 0 0 1 1 -1 0\n", "3 of the 5 elements"),
        ("m\n2\n1\n1\n0 0 0 1 1 2 0\n0 0 0 2 1 1 0\n0 0 0 1 2 1 0\n", "3 of the 4 elements"),
        (HEAD + lines(elements=NON_ZERO[1:]), "not Hermitian"),
        (HEAD + lines(elements=NON_ZERO + NON_ZERO[:1]), "given before"),
        (HEAD + lines() + lines(), ":33: the file goes on"),
        (HEAD + lines().replace(".", ","), ":5: expected a finite number"),
        (HEAD + lines().replace("0.000000", "zero", 1), ":6: expected a finite number, found 'zero'"),
        (HEAD + lines("%d %d %d %d %d %f", [e[:6] for e in ELEMENTS]), ":5: expected an R vector.* found 6 numbers"),
        (HEAD.replace("2", "3") + lines(elements=NON_ZERO), "announces 3 orbitals"),
        (HEAD.replace("7\n1", "8\n2 1") + lines(elements=NON_ZERO), "announces 8 R vectors, and has 7"),
    ],
)
def test_damage_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_no_cut_of_a_file_changes_the_model_in_silence(tmp_path):
    """With each R beside its opposite, what is left of the file stays Hermitian."""
    text = HEAD + lines(elements=sorted(ELEMENTS, key=lambda e: (max(e[:3], tuple(-x for x in e[:3])), e[:3])))
    for end in range(len(text) - 2, 0, -25):
        with pytest.raises(InputError):
            read(tmp_path, text[:end])


def test_remarks_in_a_file_with_a_cell(tmp_path):
    plain = read(tmp_path, hopping_file(MODEL), "a_tb.dat")
    remarked = read(tmp_path, re.sub(r"(?<=\d)\n", " in Å or eV ! 3\n", hopping_file(MODEL)), "a_tb.dat")
    np.testing.assert_array_equal(remarked.matrices, plain.matrices)
    np.testing.assert_array_equal(remarked.lattice_vectors, plain.lattice_vectors)


@pytest.mark.parametrize("counts", ["2\n7\n", "2\n"])
def test_position_file_completes_the_hamiltonian(tmp_path, counts):
    rows = [
        (*element[:5], *np.ravel([2 * MODEL.centres[element[3] - 1] / ANGSTROM * is_centre, [0, 0, 0]], "F"))
        for element in ELEMENTS
        for is_centre in [not any(element[:3]) and element[3] == element[4]]
    ]
    (tmp_path / "a_r.dat").write_text("positions\n" + counts + lines("%5d" * 5 + "%12.6f" * 6, rows))
    file = read(tmp_path, hopping_file(MODEL, with_cell=False, degeneracy=2))
    np.testing.assert_allclose(file.matrices[3, 1:].diagonal(axis1=1, axis2=2).T, MODEL.centres, atol=1e-5)
    with pytest.raises(InputError, match=r"Name a_hr\.dat"):
        read_hopping_file(tmp_path / "a_r.dat")
    other = read(tmp_path, "one level\n1\n1\n1\n0 0 0 1 1 0 0\n")
    assert not other.has_position and re.search(r"a_r\.dat:2: .*another run.*not used", other.warnings[0])
