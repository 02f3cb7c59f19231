"""Numbers, units, tables and citations of report.html."""

import json

import pytest

from mlsmwf_hpc.page.citations import DISENTANGLEMENT, citations_of
from mlsmwf_hpc.page.quantities import unit_in_name, value_text
from mlsmwf_hpc.page.sections import StoredSection
from mlsmwf_hpc.page.stored_run import StoredRun
from mlsmwf_hpc.page.tables import tabulate
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.sources.planewave.citations import planewave_citations
from mlsmwf_hpc.workflow.schema import declared_results


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-2188.4321, 9.04, "-2188.4 ± 9.0"),
        (116.2, 2431.0, "100 ± 2400"),
        (-1e-9, 0.25, "0.00 ± 0.25"),
        (0.4868659123, 7.8e-8, "0.486865912 ± 7.8e-08"),
        (7.5, 1e-15, "7.50000000 ± 1.0e-15"),
        (3.21e-9, 4e-11, "(3.210 ± 0.040)e-9"),
        (0.0, 0.0, "0 ± 0"),
        (-215.809445286, None, "-215.80945"),
        (True, None, "yes"),
    ],
)
def test_value_is_rounded_to_its_error(value, error, text):
    assert value_text(value, error) == text


def test_unit_is_read_from_a_name_only_where_all_of_it_is_known():
    known = {"slope_S_per_cm_per_meV": "S/cm/meV", "error_per_eV": "1/eV", "omega_i_A2": "Å²", "moment_muB": "μB"}
    unknown = dict.fromkeys(("alpha_A_per_m_K", "rho_Ohm_cm", "steps", "s"), "")
    assert {name: unit_in_name(name) for name in known | unknown} == known | unknown


def laid_out(name, **values):
    unit = getattr(built_in_properties().get(name), "unit", "")
    return tabulate(StoredSection(name, name, values, declared_results()[name], unit, {}), values)


def test_component_is_hidden_only_if_its_error_vanishes_too_and_the_unit_is_the_propertys():
    (row,) = laid_out("nernst", alpha_A_per_m_K=[1e-17, 0.0, 2.0], error_A_per_m_K=[0.0, 0.5, 0.1]).rows
    assert row.lines == [("zx", "0.00 ± 0.50 A/(m K)"), ("xy", "2.00 ± 0.10 A/(m K)"), ("others", "0")]


def test_lists_along_one_axis_share_a_table():
    tables = laid_out("wannier", trial_orbitals=["s", "p"], centres_A=[[[0.0] * 3, [1.0, 2, 3]], [[0.0] * 3] * 2])
    assert tables.columns["function", 2] == [
        ("trial_orbitals", "", ["s", "p"]),
        ("centres_A", "channel 1, Å", ["0, 0, 0", "1, 2, 3"]),
        ("centres_A", "channel 2, Å", ["0, 0, 0", "0, 0, 0"]),
    ]


def test_rounds_of_repair_are_a_table_and_a_short_list_by_itself_is_a_row():
    tables = laid_out("choices", orbitals=["Si s", "Si p"], meshes=[[4] * 3, [6] * 3], errors_meV=[40.0, 9.5])
    assert [row.lines for row in tables.rows] == [[("", "Si s, Si p")]]
    assert [column.cells for column in tables.columns["round", 2]] == [["4, 4, 4", "6, 6, 6"], ["40", "9.5"]]


def cited(name, poles="1"):
    deck = {"source": {"pseudopotentials": {"Fe": name}, "symmetry": "false"}, "moments": {"poles": poles}}
    return str(list(planewave_citations(deck, "PBE")))


def test_pseudodojo_is_credited_and_a_users_file_is_not_given_to_it():
    assert all(words in cited("dojo:pbe-fr/Fe") for words in ("van Setten", "Hamann", "CC BY 4.0", "Ernzerhof"))
    assert not any(words in cited("mine.upf") for words in ("van Setten", "Troullier", "spglib", "PW92"))


def test_two_poles_do_not_pass_for_a_calculation_with_gradients():
    assert all(words in cited("mine.upf", "2") for words in ("Perdew and Wang", "PBE, of the pseudopotentials only"))


@pytest.mark.parametrize(
    ("windows", "is_cited"),
    [("frozen_window: auto", False), ("frozen_window: none", True), ("outer_window: [-9, 9]", True)],
)
def test_automatic_orbitals_cite_disentanglement_where_the_windows_ask_for_it(tmp_path, windows, is_cited):
    results = {
        "format_version": 1,
        "deck": f"wannier: {{{windows}}}",
        "wannier": {"spreads_A2": [], "bands": 20, "functions": 8},
        "choices": {"orbitals": ["Si s", "Si p"], "eigenstates": 12},
    }
    (tmp_path / "results.json").write_text(json.dumps(results))
    assert (DISENTANGLEMENT in citations_of(StoredRun(tmp_path))) == is_cited
