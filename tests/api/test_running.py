"""Decks as dictionaries, and ASE's Atoms as their structure."""

import re
from copy import deepcopy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from ase import Atoms
from ase.build import bulk

from mlsmwf_hpc import InputError, run
from mlsmwf_hpc.deck.document import MOST_DECK_VALUES
from mlsmwf_hpc.deck.mapping import compose_mapping
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.schema import read_deck
from tests.helpers.decks import CHAIN, ROOT, SILICON, changed, write_deck
from tests.helpers.rashba import rashba

HOPPING = -np.pi / 3 + 1e-7j / 3
SPINORS = changed(rashba([0, 0, 1]), {"source.magnetization_axis": None, "properties": CHAIN["properties"]})


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored_deck(results):
    return yaml.safe_load(results["deck"])


def test_dictionary_of_numpy_values_shares_its_checkpoints_with_the_file(tmp_path):
    typed = changed(CHAIN, {"source.hoppings.0.value": str(HOPPING), "source.electrons": 0.5})
    typed["properties"] |= {"dos": {"mesh": [40, 1, 1], "broadening": 0.2}}
    deck = changed(typed, {"source.hoppings.0.value": np.complex128(HOPPING), "source.electrons": Fraction(1, 2)})
    deck = changed(deck, {"structure.cell": np.diag([3, 10, 10]), "properties.dos.mesh": (np.int32(40), 1, 1)})
    deck["source"]["fermi_energy"] = deck["wannier"] = None
    before = deepcopy(deck)
    from_file = run(write_deck(tmp_path, typed), "mlsmwf_output", quiet=True)
    checkpoints = set(Path("mlsmwf_output/checkpoints").iterdir())
    results = run(deck, quiet=True)
    np.testing.assert_equal(deck, before)
    assert len(checkpoints) == 3 and set(Path("mlsmwf_output/checkpoints").iterdir()) == checkpoints
    np.testing.assert_equal(results["points"], from_file["points"])
    phases = np.exp(2j * np.pi * np.array(CHAIN["properties"]["points"])[:, 0])
    np.testing.assert_allclose(results["points"]["energies_eV"][:, 0], 2 * (HOPPING * phases).real, atol=1e-14)
    Path("stored.yaml").write_text(results["deck"])
    assert read_deck(Path("stored.yaml")).settings == read_deck(tmp_path / "deck.yaml").settings


def test_dictionary_loses_no_digit_and_outgrows_a_file():
    assert (
        read_deck(changed(CHAIN, {"source.fermi_energy": 0.1 + 0.2})).settings.source.fermi_energy == (0.1 + 0.2) * EV
    )
    ((_, values),) = compose_mapping({"values": np.zeros(MOST_DECK_VALUES + 1)}).value
    assert len(values.value) > MOST_DECK_VALUES


def test_none_asks_for_an_export_with_keys_and_leaves_out_a_switch():
    assert list(read_deck(CHAIN | {"export": {"xsf": None, "hoppings": None}}).settings.export) == ["xsf"]


def test_paths_of_a_dictionary_start_from_the_current_folder():
    expected = run(CHAIN | {"export": {"hoppings": True}}, "first", quiet=True)["points"]["energies_eV"]
    source = {"kind": "tight_binding", "file": Path("first/wannier90/model_tb.dat")}
    results = run({"source": source, "properties": CHAIN["properties"] | {"bands": None}}, quiet=True)
    np.testing.assert_allclose(results["points"]["energies_eV"], expected, atol=1e-7)
    assert "energies_eV" in results["bands"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("source.spinn", "none", r"^source\.spinn: this key is not known\. Did you mean 'spin'"),
        ("source.electrons", np.nan, r"^source\.electrons: expected a number, found 'nan'"),
        ("source.electrons", True, r"^source\.electrons: expected a number, found 'true'"),
        ("source.electrons", 3, r"^source\.electrons: .* hold only 1"),
        ("source.orbitals", [[0, None, 0]], r"^source\.orbitals\[0\]\[1\]: expected .* found None"),
        ("source.hoppings.0.value", {1.0}, r"^source\.hoppings\[0\]\.value: expected .* of type set"),
    ],
)
def test_error_in_a_dictionary_names_its_key(key, value, message):
    with pytest.raises(InputError, match=message):
        run(changed(CHAIN, {key: value}))
    assert not list(Path().iterdir())


def test_what_is_no_deck_is_refused():
    endless = {}
    endless["source"] = endless
    with pytest.raises(InputError, match="levels of nesting"):
        run(endless)
    with pytest.raises(InputError, match="a path or a dictionary"):
        run([CHAIN])


def test_atoms_of_the_manual_give_the_energy_of_the_typed_crystal():
    (example,) = re.findall(r"```python\n(from ase.*?)```", (ROOT / "docs/how-to/python.md").read_text(), re.DOTALL)
    exec(example, names := {})
    typed = changed(SILICON, {"structure.unit": "angstrom", "structure.cell": 5.43 / 2 * (1 - np.eye(3))})
    assert names["energy"] == pytest.approx(run(typed, "si_output", quiet=True)["scf"]["free_energy_eV"], abs=1e-6)


def test_atoms_are_taken_as_they_are_wherever_they_are_given(tmp_path):
    atoms = bulk("Fe", cubic=True)
    atoms.set_initial_magnetic_moments([2.2, -1.1])
    atoms.positions[1, 0] += 1e-3 * 2.87
    path = write_deck(tmp_path, changed(CHAIN, {"structure": None}))
    sites = [
        {"element": "Fe", "position": [0, 0, 0], "moment": 2.2},
        {"element": "Fe", "position": [0.501, 0.5, 0.5], "moment": -1.1},
    ]
    for deck, options in (
        (CHAIN | {"structure": atoms}, {}),
        (path, {"structure": atoms}),
        (CHAIN, {"overrides": {"structure": atoms}}),
    ):
        structure = stored_deck(run(deck, quiet=True, **options))["structure"]
        assert structure == {"unit": "angstrom", "cell": (2.87 * np.eye(3)).tolist(), "atoms": sites}
    with pytest.raises(InputError, match="either"):
        run(CHAIN, structure=atoms, overrides={"structure": atoms})


def test_vector_moments_give_spinors_their_axis_unless_the_deck_has_one():
    atoms = Atoms("Fe2", [[0, 0, 0], [1.5, 1.5, 1.5]], cell=[3, 3, 3], pbc=True, magmoms=[[2, 0, 0], [-1, 0, 0]])
    deck = stored_deck(run(SPINORS, structure=atoms, quiet=True))
    assert deck["source"]["magnetization_axis"] == [1, 0, 0]
    assert [atom["moment"] for atom in deck["structure"]["atoms"]] == [2, -1]
    with pytest.warns(UserWarning, match="replaces the axis"):
        results = run(changed(SPINORS, {"source.magnetization_axis": [0, 0, 1]}), structure=atoms, quiet=True)
    assert stored_deck(results)["source"]["magnetization_axis"] == [0, 0, 1]


@pytest.mark.filterwarnings("error")
def test_open_direction_without_vacuum_is_warned_of():
    run(CHAIN, structure=Atoms("H", cell=[3, 10, 10], pbc=[True, False, False]), quiet=True)
    with pytest.warns(UserWarning, match=r"pbc is False along the lattice vectors \[1\]"):
        run(CHAIN, structure=Atoms("H", cell=[3, 10, 10]), quiet=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": [3, 3, 0]}, "three lattice vectors"),
        ({"magmoms": [[1, 0, 0], [0, 1, 0]]}, "do not lie along one axis.*set_initial_magnetic_moments"),
        ({"info": {"occupancy": {"0": {"Fe": 0.5, "Co": 0.5}}}}, "partly occupied"),
        ({"positions": np.zeros((2, 3))}, "lies only 0.00 Å"),
        ({"symbols": "FeX"}, "without a position or an element"),
    ],
)
def test_atoms_that_are_no_ordered_collinear_crystal_are_refused(options, message):
    usual = {"symbols": "Fe2", "positions": [[0, 0, 0], [1.5, 1.5, 1.5]], "cell": [3, 3, 3], "pbc": True}
    with pytest.raises(InputError, match=f"^structure: .*{message}"):
        run(CHAIN, structure=Atoms(**usual | options))
