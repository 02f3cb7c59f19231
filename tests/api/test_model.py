"""Models in memory: built from hoppings, given a self-energy, and computing properties without a deck."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import e, h

from mlsmwf_hpc import InputError, Observable, StoppedEarly, WannierModel, load_model, load_results, run
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from tests.helpers.decks import CHAIN, ROOT, changed, launch
from tests.helpers.rashba import K_POINT, TILTED, rashba, rashba_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SQUARE, ORIGIN = np.diag([3.0, 3, 10]), [[0, 0, 0]]
COARSE = {"mesh": [6, 6, 1]}
SPECTRUM = {"from": 0, "to": 2, "count": 3}
REQUESTS = {
    **dict.fromkeys(("ahc", "spin", "torque", "torkance", "spin_hall", "nernst", "fermi_surface"), COARSE),
    **{name: {"count": 10} for name in ("bands", "berry_path", "spectral_function")},
    "points": {"k_points": [K_POINT]},
    "dos": COARSE | {"broadening": 1},
    "optical": COARSE | {"photon_energies": SPECTRUM},
    "berry_plane": {"edges": [[1, 0, 0], [0, 1, 0]], "count": [4, 4]},
    "spectral_plane": {"edges": [[1, 0, 0], [0, 1, 0]], "count": [4, 4]},
    "anisotropy": COARSE | {"to": [0, 1, 0], "count": 3},
}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chain(hoppings=((-1, 0, 0, (1, 0, 0)),), **options):
    return WannierModel.from_hoppings(CHAIN["structure"]["cell"], ORIGIN, hoppings, **options)


def rashba_model(**options):
    hoppings = {(1, 0, 0): -np.eye(2) + 0.2j * PAULI[1], (0, 1, 0): -np.eye(2) - 0.2j * PAULI[0]}
    hoppings[0, 0, 0] = 0.7 * np.tensordot(TILTED, PAULI, axes=1)
    return WannierModel.from_hoppings(SQUARE, ORIGIN, hoppings, spin="spinor", magnetization_axis=TILTED, **options)


def test_examples_of_the_manual_give_the_quantum_of_conductance():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/how-to/models_in_memory.md").read_text(), re.DOTALL)
    names = {}
    exec(blocks[0], names)
    assert not list(Path().iterdir())
    hoppings = [{"cell": R, "between": [i + 1, j + 1], "value": value} for value, i, j, R in names["hoppings"]]
    source = {"kind": "tight_binding", "orbitals": names["centres"], "hoppings": hoppings}
    run({"structure": {"unit": "angstrom", "cell": names["cell"]}, "source": source, "export": {"hoppings": True}})
    Path("mlsmwf_output/wannier90/model_tb.dat").rename("haldane_tb.dat")
    for block in blocks[1:]:
        exec(block, names)
    assert names["gap"] == pytest.approx(2 * (3 * 3**0.5 * 0.15 - 0.2))
    quantum = e**2 / h / 10e-8
    assert abs(names["hall"]["sigma_S_per_cm"][2]) == pytest.approx(quantum, rel=1e-6)
    assert f"{quantum:.1f} S/cm" in blocks[0]
    assert names["poles"]["weights"].sum() == pytest.approx(2) and len(names["poles"]["weights"]) == 4
    assert {"bands.png", "ahc.dat", "run.log"} <= {path.name for path in Path("haldane_output").iterdir()}
    read = names["haldane"].compute("ahc", mesh=[48, 48, 1])
    np.testing.assert_allclose(read["sigma_S_per_cm"], names["hall"]["sigma_S_per_cm"], atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "filling"), [(None, {"fermi_energy": -3.0}), ([[0.1, -0.1], 1.5, 3], {"electrons": 0.6})]
)
def test_every_property_equals_that_of_the_deck(terms, filling, monkeypatch, recwarn):
    monkeypatch.setattr("mlsmwf_hpc.output.figures.draw", lambda drawer, section, paths: paths[0].touch())
    assert REQUESTS.keys() == built_in_properties().keys()
    requests = REQUESTS if terms is None else {name: REQUESTS[name] for name in ("ahc", "torque", "bands")}
    properties = {name: keys.get("k_points", keys) for name, keys in requests.items()}
    deck = changed(rashba(TILTED), {"source.fermi_energy": None, "properties": properties})
    expected = run(deck | {"source": deck["source"] | filling, "moments": {"self_energy": terms}}, "out", quiet=True)
    model = rashba_model(electrons=filling.get("electrons"), fermi_energy_eV=filling.get("fermi_energy"))
    model, loaded = model.with_self_energy(terms) if terms else model, load_model("out")
    assert model.fermi_energy_eV == loaded.fermi_energy_eV
    for name, keys in requests.items():
        for candidate in (model,) if name == "anisotropy" else (model, loaded):
            found = candidate.compute(name, **keys)
            np.testing.assert_equal(found, expected[name], err_msg=name)
            assert all(type(found[key]) is type(value) for key, value in expected[name].items())
    assert len({str(warning.message) for warning in recwarn}) == len(set(expected["warnings"]))
    with pytest.raises(InputError, match="a finished one cannot be turned"):
        loaded.compute("anisotropy", **REQUESTS["anisotropy"])
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_spinor_hamiltonian_and_self_energy_are_in_the_given_basis():
    band, field = rashba_field(TILTED, K_POINT)
    expected, static = band * np.eye(2) + np.tensordot(field, PAULI, axes=1), 0.02 * PAULI[1] + 0.1 * PAULI[2]
    model = pickle.loads(pickle.dumps(rashba_model()))
    np.testing.assert_allclose(model.hamiltonian_eV(K_POINT), expected, atol=1e-12)
    np.testing.assert_allclose(model.with_self_energy([static]).hamiltonian_eV(K_POINT), expected + static, atol=1e-12)
    np.testing.assert_allclose(model.hamiltonian_eV(K_POINT), expected, atol=1e-12)
    assert model.fermi_energy_eV is None and model.centres_A.shape == (1, 2, 3)
    np.testing.assert_allclose(model.cell_A, SQUARE)


def test_all_forms_of_hoppings_mean_the_same():
    forward, home = np.array([[0.2j, 0], [0.5 - 0.1j, 0]]), np.array([[0.3, -1j], [1j, 0]])
    elements = [(0.2j, 0, 0, (1, 0, 0)), (0.5 + 0.1j, 0, 1, np.array([-1, 0, 0])), (0.3, 0, 0, (0, 0, 0))]
    half, moved = {(1, 0, 0): forward, (0, 0, 0): home}, forward * np.exp(2j * np.pi * K_POINT[0])
    for hoppings in (iter([*elements, (1j, 1, 0, (0, 0, 0))]), half, half | {(-1, 0, 0): forward.conj().T}):
        model = WannierModel.from_hoppings(SQUARE, [[0, 0, 0], [0.5, 0, 0]], hoppings)
        np.testing.assert_allclose(model.hamiltonian_eV(K_POINT), home + moved + moved.conj().T, atol=1e-14)
        np.testing.assert_allclose(model.centres_A, [[[0, 0, 0], [1.5, 0, 0]]])


@pytest.mark.parametrize(("spin", "filled"), [("spinless", 0.5), ("none", 0.25), ("collinear", 0.25), ("spinor", 0.25)])
def test_spin_sets_how_far_the_electrons_fill_a_chain(spin, filled):
    level = chain(spin=spin, electrons=0.5).compute("ahc", mesh=[2001, 1, 1])["fermi_energy_eV"]
    assert level == pytest.approx(-2 * np.cos(np.pi * filled), abs=5e-3)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_self_energy_gives_the_roots_of_dysons_equation(is_loaded):
    bare = chain(electrons=0.5)
    if is_loaded:
        bare.compute("points", k_points=ORIGIN, output="out")
        bare = load_model("out")
    shift, coupling, pole, band = 0.4, 0.8, 1.5, -2 * np.cos(2 * np.pi * K_POINT[0])
    model = bare.with_self_energy(np.array([shift, coupling**2, coupling**2 * pole]))
    roots = np.sort(np.roots([1, -(band + shift + pole), (band + shift) * pole - coupling**2]))
    found = model.compute("points", k_points=[K_POINT])
    np.testing.assert_allclose(found["energies_eV"][0], roots, atol=1e-12)
    np.testing.assert_allclose(found["weights"][0], 1 / (1 + coupling**2 / (roots - pole) ** 2), atol=1e-12)
    states = model.bands(np.outer(np.arange(4000) / 4000, [1, 0, 0]))
    assert states["weights"][states["energies_eV"] < model.fermi_energy_eV].sum() / 4000 == pytest.approx(0.5, abs=2e-3)
    with pytest.raises(InputError, match="'berry' holds for one pole only"):
        model.compute("ahc", mesh=[4, 1, 1], velocity="berry")
    with pytest.raises(InputError, match="has a self-energy already"):
        model.with_self_energy([1])


def test_loaded_model_counts_a_static_self_energy_in_its_velocity_and_torque():
    hoppings, static = [(-1, 0, 1, (0, 0, 0)), (-0.6j, 0, 1, (1, 0, 0)), (-0.8, 0, 1, (0, 1, 0))], [[0, 0.4], [0.4, 0]]
    bare, whole = (
        WannierModel.from_hoppings(SQUARE, [[0, 0, 0], [0.3, 0.5, 0]], given, fermi_energy_eV=0)
        for given in (hoppings, [(-0.6, 0, 1, (0, 0, 0)), *hoppings[1:]])
    )
    bare.compute("points", k_points=ORIGIN, output="bare")
    keys = {"velocity": "direct", "photon_energies": SPECTRUM, "mesh": [12, 12, 1], "broadening": 0.5}
    found, expected = (
        model.compute("optical", **keys) for model in (load_model("bare").with_self_energy([static]), whole)
    )
    for name in (name for name in expected if name.endswith("S_per_cm")):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-8, err_msg=name)
    WannierModel.from_hoppings(SQUARE, [[0, 0, 0]] * 2, hoppings, spin="spinor").compute(
        "points", k_points=ORIGIN, output="so"
    )
    exchange, coupling = np.kron(np.eye(2), PAULI[2]), np.kron(PAULI[1], PAULI[0])
    with pytest.warns(UserWarning, match="depends on spin"):
        magnetised, coupled = (load_model("so").with_self_energy([term]) for term in (exchange, coupling))
    assert "torques_meV" in magnetised.bands(K_POINT)
    with pytest.raises(InputError, match="needs the operator torque"):
        coupled.compute("torque", mesh=[4, 4, 1], fermi_energy=0)


def test_loaded_spinors_warn_that_a_self_energy_with_spin_has_another_basis():
    model = chain([(-1, 0, 0, (1, 0, 0)), (PAULI[2], 0, 0, (0, 0, 0))], spin="spinor")
    model.compute("points", k_points=ORIGIN, output="out")
    np.testing.assert_allclose(model.with_self_energy([0.5 * PAULI[2]]).bands([0, 0, 0])["energies_eV"], [-3.5, -0.5])
    with pytest.warns(UserWarning, match="depends on spin"):
        loaded = load_model("out").with_self_energy([-0.5 * PAULI[2]])
    np.testing.assert_allclose(loaded.bands([0, 0, 0])["energies_eV"], [-3.5, -0.5])
    np.testing.assert_allclose(
        load_model("out").with_self_energy([1]).bands([0, 0, 0])["energies_eV"], [-2, 0], atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "value"), [("fermi_energy_eV", 1.0), ("cell_A", SQUARE), ("centres_A", [[[1, 0, 0]]])]
)
def test_changed_attribute_is_not_ignored_in_silence(name, value):
    model = chain()
    setattr(model, name, value)
    with pytest.raises(InputError, match=f"{name} has been changed"):
        model.compute("points", k_points=ORIGIN)


def test_loaded_model_repeats_the_doubts_on_its_functions():
    far = changed(CHAIN, {"source.hoppings": [{"cell": [3, 0, 0], "value": -1e-3}], "wannier.mesh": [2, 1, 1]})
    (doubt,) = run(far, "out", quiet=True)["warnings"]
    with pytest.warns(UserWarning, match="too coarse to hold all hoppings") as caught:
        load_model("out").compute("points", k_points=ORIGIN)
    assert [str(warning.message) for warning in caught] == [doubt]


def test_own_observable_is_computed_by_its_class():
    class Filling(Observable):
        name, unit, operators = "filling", "", ("weight",)

        def per_band(self, bands):
            return bands.weights

    found = chain(spin="none", fermi_energy_eV=-1).compute(Filling, mesh=[3001, 1, 1])
    assert found["value"] == pytest.approx(2 / 3, abs=1e-3)


def test_warning_of_a_run_points_at_the_caller():
    with pytest.warns(UserWarning, match="mesh has one point along axis 2") as caught:
        rashba_model(fermi_energy_eV=-3).compute("spin", mesh=[6, 1, 1])
    assert {warning.filename for warning in caught} == {__file__}


def test_output_folder_resumes_and_follows_the_content_of_the_model():
    def spin(model, **options):
        return model.compute("spin", mesh=[24, 24, 1], temperature=0.2, output="out", **options)

    model, other = rashba_model(fermi_energy_eV=-3), rashba_model(fermi_energy_eV=-3).with_self_energy([0.5])
    with pytest.raises(StoppedEarly):
        spin(model, run={"walltime": "1e-6 s"})
    first = spin(model)
    model.compute("points", k_points=ORIGIN, output="out")
    np.testing.assert_equal(load_results("out")["spin"], first)
    with pytest.warns(UserWarning, match="held points"):
        np.testing.assert_equal(spin(rashba_model(fermi_energy_eV=-3)), first)
    assert len(list(Path("out/checkpoints").iterdir())) == 1 and "reused" in Path("out/run.log").read_text()
    np.testing.assert_equal(spin(other), other.compute("spin", mesh=[24, 24, 1], temperature=0.2))
    assert len(list(Path("out/checkpoints").iterdir())) == 2 and "points" not in load_results("out")


def test_results_of_a_deck_and_files_of_the_user_are_not_replaced():
    before = run(CHAIN, "out", quiet=True)
    with pytest.raises(InputError, match="holds the results of a deck"):
        load_model("out").compute("points", k_points=ORIGIN, output="out")
    np.testing.assert_equal(load_results("out"), before)
    Path("results.json").write_text("mine")
    with pytest.raises(InputError, match=r"results\.json"):
        chain().compute("points", k_points=ORIGIN, output=".")
    assert Path("results.json").read_text() == "mine"


ON_RANKS = """
from mpi4py import MPI
from mlsmwf_hpc import InputError, WannierModel

def chain(hopping):
    hoppings = [(hopping, 0, 0, (1, 0, 0))]
    return WannierModel.from_hoppings([[3, 0, 0], [0, 10, 0], [0, 0, 10]], [[0, 0, 0]], hoppings, electrons=0.3)

rank = MPI.COMM_WORLD.rank
try:
    chain(-1 - rank).compute("points", k_points=[[0, 0, 0]])
except InputError as error:
    refusal = str(error)
levels = [chain(-1).compute("ahc", mesh=[999, 1, 1], output=out)["fermi_energy_eV"] for out in (None, "out")]
open(f"rank{rank}", "w").write(f"{levels[0]} {levels[1]} {refusal}")
"""


def test_all_ranks_get_the_result_and_must_have_one_model(tmp_path):
    process = launch(2, program=("-c", ON_RANKS), cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    expected = chain(electrons=0.3).compute("ahc", mesh=[999, 1, 1])["fermi_energy_eV"]
    for rank in range(2):
        *levels, refusal = Path(f"rank{rank}").read_text().split(" ", 2)
        assert list(map(float, levels)) == pytest.approx([expected] * 2, abs=1e-9) and "different models" in refusal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cell_A": np.eye(2)}, r"^cell_A: expected a list of 3"),
        ({"cell_A": np.ones((3, 3))}, r"^cell_A: .*one plane"),
        ({"cell_A": None}, r"^cell_A: expected rows"),
        ({"centres_fractional": [[0, 0], [0.5, 0]]}, r"^centres_fractional\[0\]: expected a list of 3"),
        ({"hoppings_eV": []}, "there are none"),
        ({"hoppings_eV": 1.0}, "expected a dictionary"),
        ({"hoppings_eV": [(1, 0, 1)]}, r"\[0\]: expected \(amplitude, i, j, R\)"),
        ({"hoppings_eV": [(1, 1, 2, (0, 0, 0))]}, "count the centres from 0 to 1"),
        ({"hoppings_eV": [(1, -1, 0, (0, 0, 0))]}, "count the centres from 0 to 1"),
        ({"hoppings_eV": [(1, 0, 1, (1, 0))]}, "three whole numbers"),
        ({"hoppings_eV": [(1, 0, 1, (0.5, 0, 0))]}, "three whole numbers"),
        ({"hoppings_eV": [(1, 0, 1, (5000, 0, 0))]}, "up to 1000"),
        ({"hoppings_eV": [(np.nan, 0, 1, (1, 0, 0))]}, "finite numbers"),
        ({"hoppings_eV": [("1 meV", 0, 1, (1, 0, 0))]}, "finite numbers"),
        ({"hoppings_eV": [(np.eye(2), 0, 1, (1, 0, 0))]}, "expected a number, found the shape"),
        ({"hoppings_eV": [(1j, 0, 0, (0, 0, 0))]}, "must be real"),
        ({"hoppings_eV": [(1, 0, 1, (1, 0, 0)), (1, 1, 0, (-1, 0, 0))]}, r"\[1\]: hoppings_eV\[0\] has set"),
        ({"hoppings_eV": {(0, 0, 0): [[0, 1], [0, 0]]}}, "must be Hermitian"),
        ({"hoppings_eV": {(1, 0, 0): np.eye(2), (-1, 0, 0): 2 * np.eye(2)}}, "conjugate transpose"),
        ({"hoppings_eV": {(1, 0, 0): 1.0}}, "expected a 2 × 2 matrix"),
        ({"hoppings_eV": {(1, 0, 0): [[1, 0], [1]]}}, "finite numbers"),
        ({"spin": "spinors"}, r"^spin: .*Did you mean 'spinor'"),
        ({"electrons": 3}, r"^electrons: .*hold only 2"),
        ({"electrons": 1, "fermi_energy_eV": 0}, r"^fermi_energy_eV: give either this or electrons"),
    ],
)
def test_bad_hoppings_are_refused_by_their_argument(arguments, message):
    good = {"cell_A": SQUARE, "centres_fractional": [[0, 0, 0], [0.5, 0, 0]], "hoppings_eV": [(1, 0, 1, (0, 0, 0))]}
    with pytest.raises(InputError, match=message):
        WannierModel.from_hoppings(**good | arguments)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([0, -1, 0], "^terms: "),
        ([1j], r"^terms\[0\]: this must be Hermitian"),
        ([np.eye(3)], r"^terms\[0\]: this has size 3"),
        (0.5, "^terms: expected a list"),
        (None, "^terms: expected the list"),
    ],
)
def test_bad_self_energy_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        chain().with_self_energy(terms)


def test_term_that_makes_no_pole_is_warned_of():
    with pytest.warns(UserWarning, match="terms beyond Σ0 have no effect"):
        chain().with_self_energy([0, 1])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("ahe", {}, "Did you mean 'ahc'"),
        (3, {}, "Expected the name of a property"),
        (dict, {}, "not a subclass"),
        ("ahc", {"mesh": [4, 1, 1]}, "needs a Fermi level. Give electrons or fermi_energy_eV"),
        ("ahc", {"fermi_energy": 0}, "give either 'mesh'"),
        ("ahc", {"mesh": [4, 1, 1], "fermi_energy": 0, "temperature": 300}, "A bare number is in eV"),
        ("torque", {"mesh": [4, 1, 1], "fermi_energy": 0}, "needs spinors"),
        ("points", {"points": ORIGIN}, "give k_points"),
    ],
)
def test_bad_request_is_refused_as_in_a_deck(name, keys, message):
    with pytest.raises(InputError, match=message):
        chain().compute(name, **keys)


def test_calculation_that_outgrows_the_memory_is_refused_unless_forced(monkeypatch):
    model = chain()
    monkeypatch.setattr("mlsmwf_hpc.workflow.resources.INTERPRETER_BYTES", 1e16)
    with pytest.raises(InputError, match=r"(?s)^This calculation does not fit.*run=\{'ignore_limits': True\}"):
        model.compute("points", k_points=ORIGIN)
    with pytest.warns(UserWarning, match="of memory"):
        found = model.compute("points", k_points=ORIGIN, run={"ignore_limits": True})
    assert found["energies_eV"].item() == pytest.approx(-2)


def test_another_script_warns_of_the_results_that_it_replaces_and_gets_them_back():
    def chain():
        return WannierModel.from_hoppings(np.eye(3), [[0, 0, 0]], [(-1, 0, 0, [1, 0, 0])], fermi_energy_eV=0)

    chain().compute("ahc", mesh=[8, 1, 1], output="out")
    second = chain()
    with pytest.warns(UserWarning, match="out held ahc of an earlier script"):
        second.compute("points", k_points=[[0, 0, 0]], output="out")
    second.compute("ahc", mesh=[8, 1, 1], output="out")
    assert re.search(r"reused .*ahc-", Path("out/run.log").read_text()) and Path("out/ahc.dat").exists()
