"""What a file must not slip past the deck's checks: spreadsheet errors in tables, and sizes beyond the limits."""

import numpy as np
import pytest

from mlsmwf_hpc import neighbour_steps, write_moment_file
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.potential_table import read_potential_table, read_radial_density
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import write_deck

ERRORS = "#N/A #n/a #DIV/0! #VALUE! #NAME? #NV #WERT! #¡VALOR! #¿NOMBRE? #N/D #SAKNAS! #YOK #Н/Д #ЗНАЧ! #スピル! #####"


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("row", ["@|3.7|1", "1.5|@|1", "1.5|3.7|@", "@|@|@", '"@"|3.7|Err:502', "@|3.7|1 # checked"])
def test_error_cell_is_refused_with_its_line(tmp_path, separator, row):
    for error in ERRORS.split():
        text = f"rs|V2|V3\n0.5|5.5|1\n{row}\n3|1.8|1\n".replace("@", error).replace("|", separator)
        (tmp_path / "t.csv").write_text(text.replace(".", ",") if separator == ";" else text, encoding="utf-8")
        with pytest.raises(InputError, match=r"t\.csv:3: expected a number, found the spreadsheet error '#"):
            read_potential_table(tmp_path / "t.csv")


@pytest.mark.parametrize("row", ["#Н/Д;3,7", "#N/A", "#NV,", "1,2,#NV", "1 2 #REF!", "#N/A Invalid Field,2"])
def test_error_cell_in_a_code_page_alone_or_beyond_the_columns(tmp_path, row):
    (tmp_path / "t.csv").write_text(f"r n\n0 1\n{row}\n3 0\n", encoding="cp1251")
    with pytest.raises(InputError, match=r"t\.csv:3: .* spreadsheet error"):
        read_radial_density(tmp_path / "t.csv")


def test_comments_stay_comments(tmp_path):
    comments = ["#", "# N/A", "#1.0,4.0", "### 1.0 4.0", "########", "#TODO", "#NOTE: 3 rows", "#version 2", "## 2"]
    comments += ["#IMPORTANT! do not edit", "#BOHR EV", "#--- 2", "#### DENSE ####", "#A/B test", "#OLD 1.0 4.0"]
    rows = ["#RS V2", "0.5 5.5 #DFT", *comments, "3 1.8\t#QMC 1980", "9,0.4 # #N/A before"]
    (tmp_path / "t.dat").write_text("\n".join(rows))
    assert read_potential_table(tmp_path / "t.dat").radii.tolist() == [0.5, 3, 9]


def read_single_level(folder, poles=1, length=1, atoms=1, overrides=()):
    cell, mesh = np.diag([3.0, 3 * length, 3 * length]), (length, 1, 1)
    steps = neighbour_steps(cell, mesh)
    write_moment_file(
        folder / "m.h5",
        cell=cell,
        mesh=mesh,
        k_points=np.outer(np.arange(length) / length, [1, 0, 0]),
        steps=steps,
        spin="spinless",
        centres=np.zeros((1, 3)),
        moments=np.ones((length, 2 * poles - 1, 1, 1)),
        overlaps=np.ones((length, len(steps), 1, 1)),
        projections=np.ones((length, 1, 1)),
        elements=["H"] * atoms,
        positions=np.random.default_rng(0).random((atoms, 3)),
    )
    return read_problem(write_deck(folder, {"source": {"kind": "moment_file", "file": "m.h5"}}), overrides)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ({"poles": 9}, "9 poles, and 8 is the limit. Set moments.poles"),
        ({"length": 1001}, "1,001 k-points along one axis, and 1,000 is the limit"),
        ({"atoms": 1001}, "1,001 atoms, and 1,000 is the limit"),
    ],
)
def test_moment_file_keeps_to_the_limits_of_the_deck(tmp_path, size, message):
    with pytest.raises(InputError, match=message):
        read_single_level(tmp_path, **size)


def test_eight_poles_of_a_longer_file_can_be_used(tmp_path):
    assert read_single_level(tmp_path, poles=9, overrides=["moments.poles=8"]).poles == 8
