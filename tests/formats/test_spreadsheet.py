"""The error cells of spreadsheets in tables of numbers."""

import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.potential_table import read_potential_table, read_radial_density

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
