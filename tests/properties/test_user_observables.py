"""Users' own observables: the manual's example against its exact value, and what a class gets from the program."""

import json
import runpy
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure

import mlsmwf_hpc
from mlsmwf_hpc import InputError, Observable, cli, properties
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.deck.sections import defaults_of
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, Totals
from mlsmwf_hpc.properties.shared.registry import built_in_properties, drawer_for
from mlsmwf_hpc.properties.shared.user_observable import property_for
from mlsmwf_hpc.reference_pages import reference_pages
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import RESERVED_NAMES
from tests.helpers.decks import CHAIN, EXAMPLES, NICKEL, ROOT, changed, interrupted, launch, run_here, write_deck
from tests.helpers.models import tight_binding
from tests.helpers.rashba import TILTED, rashba
from tests.helpers.scans import scan

pytestmark = pytest.mark.usefixtures("no_collection")

DECK = EXAMPLES / "drude.yaml"
DrudeWeight = runpy.run_path(str(EXAMPLES / "drude.py"))["DrudeWeight"]
SQUARE = changed(yaml.safe_load(DECK.read_text()), {"observables": None, "properties": None})
LATTICE = Lattice(np.diag([3.0, 3, 10]) * ANGSTROM)
WARM = {"mesh": [48, 48, 1], "temperature": 0.15}
COLLINEAR_NICKEL = changed(
    NICKEL, {"source.spin": "collinear", "wannier": {"mesh": [2, 2, 2], "projections": {"Ni": ["s", "p", "d"]}}}
)
ROOM_TEMPERATURE = 0.025852  # eV


def exact_drude_weight(temperature, level=0.0):
    """By the sum rule ⟨f ∂²E/∂k²⟩, which needs no velocity. The cell has 90 Å³, and 2ta² is 9 eV Å²."""
    cosines = np.cos(2 * np.pi * np.arange(500) / 500)
    filled = (1 + np.tanh((cosines[:, None] + cosines + level) / (2 * temperature))) / 2
    return 180.9513 / 90 * 2 * 9 * np.mean(cosines * filled) * np.diag([1, 1, 0])


def computed(folder, deck, *observables, **keys):
    """The results of a dictionary deck with these classes, each with the same keys."""
    changes = {"observables": list(observables)} | {f"properties.{member.name}": keys for member in observables}
    return mlsmwf_hpc.run(changed(deck, changes), folder, quiet=True)


def diagonal(matrices):
    return np.einsum("kann->kna", matrices).real


class SpinDensity(Observable):
    name, operators, indices, is_time_odd = "spin_density", ("spin",), "a", True

    def per_band(self, bands):
        return -diagonal(bands.spin)


class Polarization(Observable):
    name, operators, indices, is_time_odd = "polarization", ("polarization",), "", True

    def per_band(self, bands):
        return bands.polarizations


class Edelstein(Observable):
    name, operators, indices, distribution = "edelstein", ("spin", "velocity"), "ap", "surface"

    def per_band(self, bands):
        return np.einsum("kanm,kbmn,knm->knab", bands.spin, bands.velocity_eV_A, bands.degenerate).real


class OrbitalMoment(Observable):
    name, operators, indices, is_time_odd = "orbital", ("velocity", "inverse_gaps"), "a", True

    def per_band(self, bands):
        products = np.cross(bands.velocity_eV_A, bands.velocity_eV_A.conj(), axis=1).imag
        return np.einsum("kanm,knm->kna", products, bands.inverse_gaps_per_eV) / 2


class QuantumMetric(Observable):
    name, operators, indices = "metric", ("velocity", "inverse_gaps"), "pp"

    def per_band(self, bands):
        connection = bands.velocity_eV_A * bands.inverse_gaps_per_eV[:, None]
        return np.einsum("kanm,kbnm->knab", connection, connection.conj()).real


class Hall(Observable):
    name, unit, operators, indices, is_time_odd = "hall2", "S/cm", ("berry_curvature",), "a", True
    factor = -24341.348  # e²/ħ per Å, in S/cm

    def per_band(self, bands):
        return self.factor * bands.berry_curvature_A2 / bands.volume_A3


class Unshared:
    """The `Work` of one process that stores nothing."""

    def __init__(self):
        from mlsmwf_hpc.runtime.world import World

        self.ranks, self.log = World.alone(), Log(speaks=False)

    def add_up(self, zero, count, part, what):
        return sum(map(part, range(count)), zero)


def square_lattice(onsite, along_x, along_y):
    hoppings = {(0, 0, 0): np.divide(onsite, 2), (1, 0, 0): along_x, (0, 1, 0): along_y}
    return tight_binding(LATTICE, np.zeros((len(onsite), 3)), {R: np.multiply(h, EV) for R, h in hoppings.items()})


def with_and_without_symmetry(observable, channels, spin, level, **keys):
    """The two values on a polar crystal with a moment along z. A deck's hoppings come with no symmetry."""
    crystal = Crystal(LATTICE, ("Fe", "O"), np.array([[0, 0, 0], [0, 0, 0.2]]), np.array([1.0, 0]))
    axis = np.array([0, 0, 1.0]) if spin == "spinor" else None
    material = crystal, spin, axis, 1, ("pauli",), None, level * EV, find_symmetry(crystal, axis)
    model = CrystalModel(*material, channels, Totals(np.zeros(SUMS)))
    settings = replace(defaults_of(property_for(observable)), temperature=0.15 * EV, **keys)
    reduced, whole = (replace(settings, symmetry=wish).compute(model, Unshared()) for wish in (True, False))
    assert reduced.points < whole.points / 4
    return [output.values[0].reshape(settings.shape) / settings.unit_size for output in (reduced, whole)]


def test_manual_shows_the_example_files():
    page = (ROOT / "docs" / "how-to" / "own_observable.md").read_text()
    assert f"```python\n{(EXAMPLES / 'drude.py').read_text()}```" in page
    assert f"```yaml\n{DECK.read_text()}```" in page


def test_example_has_its_exact_value_and_is_drawn_without_its_class(tmp_path):
    for name in ("drude.py", "drude.yaml"):
        shutil.copy(EXAMPLES / name, tmp_path)
    results = run_here(tmp_path, tmp_path / "drude.yaml")
    np.testing.assert_allclose(results["drude"]["value_eV2"], exact_drude_weight(ROOM_TEMPERATURE), atol=1e-6)
    assert results["warnings"] == [] and "7.32322" in results["log"]
    table = np.loadtxt(tmp_path / "out" / "drude.dat")
    assert table[9, 1] == pytest.approx(exact_drude_weight(ROOM_TEMPERATURE, table[9, 0])[0, 0], abs=1e-5)
    parts = {*results, *results["timings_s"], *json.loads((tmp_path / "out" / "status.json").read_text())["stages"]}
    assert parts - RESERVED_NAMES - set(built_in_properties()) == {"drude", "log"}
    (tmp_path / "drude.py").unlink()
    assert cli.main(["plot", str(tmp_path / "out"), "--format", "svg"]) == 0
    assert "drude (eV²)" in (tmp_path / "out" / "drude.svg").read_text()


@pytest.mark.parametrize("level", [0, -0.37])
def test_example_meets_a_tolerance(tmp_path, level):
    found = computed(tmp_path, SQUARE, DrudeWeight, tolerance=0.01, temperature="300 K", fermi_energy=level)["drude"]
    error = np.abs(found["value_eV2"] - exact_drude_weight(ROOM_TEMPERATURE, level)).max()
    assert error <= found["error_eV2"].max() <= 0.01


def test_example_with_symmetry():
    channel = square_lattice([[0.0]], [[-0.5]], [[-0.5]])
    for value in with_and_without_symmetry(DrudeWeight, [channel], "none", -0.37, mesh=(80, 80, 1)):
        np.testing.assert_allclose(value, exact_drude_weight(0.15, -0.37), atol=1e-8)


@pytest.mark.parametrize("observable", [SpinDensity, Edelstein, OrbitalMoment, QuantumMetric, Hall])
def test_magnetic_group_leaves_each_kind_of_tensor_as_it_is(observable):
    channel = square_lattice(0.7 * PAULI[2], -np.eye(2) + 0.2j * PAULI[1], -np.eye(2) - 0.2j * PAULI[0])
    channel = replace(channel, operators={"pauli": channel.weight[:, None] @ PAULI})
    reduced, whole = with_and_without_symmetry(observable, [channel], "spinor", -3.0, mesh=(24, 24, 1))
    assert np.abs(whole).max() > 1e-3
    np.testing.assert_allclose(reduced, whole, atol=1e-9 * np.abs(whole).max())


def test_polarization_survives_the_conjugation_of_collinear_channels():
    channels = [square_lattice([[-0.3 * sign]], [[-0.5]], [[-0.5]]) for sign in (1, -1)]
    channels = [replace(c, polarization=sign * c.weight) for c, sign in zip(channels, (1, -1), strict=True)]
    cosines = np.cos(2 * np.pi * np.arange(24) / 24)
    exact = np.mean(np.tanh((cosines[:, None] + cosines + 0.3) / 0.3))
    found = with_and_without_symmetry(Polarization, channels, "collinear", 0.0, mesh=(24, 24, 1))
    np.testing.assert_allclose(found, exact, atol=1e-10)


def test_copies_of_built_in_properties_equal_them(tmp_path, without_figures):
    deck = changed(rashba(TILTED), {"properties": {"ahc": WARM, "spin": WARM}})
    results = computed(tmp_path, deck, Hall, SpinDensity, Polarization, **WARM)
    assert abs(results["ahc"]["sigma_S_per_cm"][2]) > 1
    for copy, built_in in (("value", "sigma"), ("error", "error")):
        found, expected = results["hall2"][f"{copy}_S_per_cm"], results["ahc"][f"{built_in}_S_per_cm"]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(results["spin_density"]["value"], results["spin"]["moment_muB"], atol=1e-12)
    assert results["polarization"]["value"] == pytest.approx(results["spin"]["moment_muB"] @ TILTED, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_errors_refinement_and_narrow_gaps_do_not_depend_on_the_unit(tmp_path, scale):
    scaled = type("Scaled", (Hall,), {"name": "scaled", "unit": "", "factor": scale * Hall.factor})
    blocks = {(1, 0, 0): (PAULI[2] - 1j * PAULI[0]) / 2, (0, 1, 0): (PAULI[2] - 1j * PAULI[1]) / 2}

    def chern_insulator(gap):
        hoppings = (blocks | {(0, 0, 0): (gap / 2 - 2) * PAULI[2]}).items()
        listed = [{"cell": list(cell), "value": block.astype(str).tolist()} for cell, block in hoppings]
        return changed(rashba([0, 0, 1]), {"source.hoppings": listed, "source.fermi_energy": 0, "properties": {}})

    results = computed(tmp_path, chern_insulator(0.01), Hall, scaled, mesh=[31, 31, 1])
    assert ["too coarse for a gap at the Fermi level of 10 meV" in text for text in results["warnings"]] == [True] * 2
    assert results["scaled"]["error"][2] / scale == pytest.approx(results["hall2"]["error_S_per_cm"][2])
    assert computed(tmp_path, chern_insulator(2), scaled, mesh=[31, 31, 1])["warnings"] == []
    refined = computed(tmp_path, chern_insulator(0.1), scaled, tolerance=0.5 * scale)["scaled"]
    assert abs(abs(refined["value"][2]) / scale - 387.4046) <= refined["error"][2] / scale <= 0.5


def test_class_without_indices_has_any_shape_and_any_other_names(tmp_path, without_figures):
    class Moments(Observable):
        name, count, shifts, title, results = "moments_2", 2, (1, 1), None, ()

        def report(self, energies):
            return energies[..., None] ** np.arange(self.count) * self.shifts

        def per_band(self, bands):
            return self.report(bands.energies_eV)

    found = computed(tmp_path, SQUARE, Moments, **WARM, fermi_shifts=[0, 9])["moments_2"]
    kinetic_energy = -exact_drude_weight(0.15)[0, 0] * 90 / 180.9513 * 2 / 9
    np.testing.assert_allclose(found["scan"], [[1, kinetic_energy], [2, 0]], atol=1e-6)
    assert list(found["components"]) == ["0", "1"] and found["unit"] == ""
    assert "not used, since the class declares no `indices`" in (tmp_path / "run.log").read_text()


def test_diagonal_elements_of_degenerate_bands_get_a_warning(tmp_path):
    class Diagonal(Observable):
        name, operators = "diagonal", ("spin",)

        def per_band(self, bands):
            return diagonal(bands.spin) ** 2

    kramers = changed(rashba([0, 0, 1], coupling=0, exchange=0), {"properties": {}})
    results = computed(tmp_path, kramers, Diagonal, DrudeWeight, SpinDensity, Edelstein, Hall, QuantumMetric, **WARM)
    assert [text.partition(":")[0] for text in results["warnings"] if "arbitrary" in text] == [
        "properties.diagonal is arbitrary"
    ]
    assert computed(tmp_path, changed(rashba(TILTED), {"properties": {}}), Diagonal, **WARM)["warnings"] == []


def test_poles_count_by_their_weight_or_get_a_warning(tmp_path):
    class Electrons(Observable):
        name, operators = "electrons", ("weight",)

        def per_band(self, bands):
            return bands.weights

    class Poles(Observable):
        name = "poles"

        def per_band(self, bands):
            return np.ones_like(bands.energies_eV)

    deck = changed(SQUARE, {"moments": {"poles": 2, "self_energy": [0, 1, 2]}, "source.electrons": 0.8})
    results = computed(tmp_path, deck, Electrons, Poles, DrudeWeight, **WARM)
    assert results["electrons"]["value"] == pytest.approx(0.8, abs=1e-5)
    assert results["poles"]["value"] != pytest.approx(0.8, abs=0.05)
    assert [text.partition(",")[0] for text in results["warnings"]] == ["properties.poles counts every pole in full"]


@pytest.mark.parametrize(
    ("observable", "deck", "keys", "message"),
    [
        (Hall, CHAIN, WARM, "properties.hall2: this needs a Fermi level"),
        (SpinDensity, SQUARE, WARM, "this needs spinors"),
        (SpinDensity, COLLINEAR_NICKEL, WARM, "Use the operator 'polarization'"),
        (Polarization, changed(SQUARE, {"source.spin": "spinless"}), WARM, "the source's spin is 'spinless'"),
        (DrudeWeight, SQUARE, {"mesh": [4, 4, 1]}, "properties.drude.temperature: .* needs a temperature"),
    ],
)
def test_what_the_source_cannot_give_is_refused(tmp_path, observable, deck, keys, message):
    with pytest.raises(InputError, match=message):
        computed(tmp_path, deck, observable, **keys)


def test_value_that_is_not_finite_on_the_real_bands_ends_the_run(tmp_path):
    class Mass(Observable):
        name, operators = "mass", ("velocity",)

        def per_band(self, bands):
            with np.errstate(divide="ignore"):
                return 1 / diagonal(bands.velocity_eV_A)

    with pytest.raises(InputError, match=r"test_user_observables.py:\d+: Mass: per_band is not finite"):
        computed(tmp_path, SQUARE, Mass, **WARM)


def test_scan_has_its_columns(tmp_path, blank_figures):
    deck = write_deck(tmp_path, SQUARE | {"observables": [str(EXAMPLES / "drude.py")], "properties": {"drude": WARM}})
    scan(deck, tmp_path / "scan", "properties.drude.fermi_energy", "0", "-1")
    columns = json.loads((tmp_path / "scan" / "scan.json").read_text())["columns"]
    exact = [exact_drude_weight(0.15, level)[0, 0] for level in (0, -1)]
    np.testing.assert_allclose(columns["drude.value_eV2.xx"], exact, atol=1e-4)
    assert "drude.value_eV2.yy.error" in columns


def test_class_takes_the_place_of_a_built_in_property(tmp_path, blank_figures):
    (tmp_path / "mine.py").write_text((EXAMPLES / "drude.py").read_text().replace('"drude"', '"ahc"'))
    deck, out = SQUARE | {"properties": {"ahc": WARM | {"fermi_shifts": [0, 1]}}}, tmp_path / "out"
    mine, exact = deck | {"observables": [str(tmp_path / "mine.py")]}, exact_drude_weight(0.15)
    assert not mlsmwf_hpc.run(deck, out, quiet=True)["ahc"]["sigma_S_per_cm"].any()
    found = mlsmwf_hpc.run(mine, out, quiet=True)["ahc"]
    np.testing.assert_allclose(found["value_eV2"], exact, atol=1e-4)
    assert "sigma_S_per_cm" not in found and "mine.py:18: DrudeWeight" in (out / "run.log").read_text()
    assert np.loadtxt(out / "ahc.dat")[0, 1] == pytest.approx(exact[0, 0], abs=1e-4)
    axes = Figure().subplots()
    drawer_for("ahc", found)(axes, found)
    assert axes.get_ylabel() == "ahc (eV²)"
    assert not mlsmwf_hpc.run(deck, out, quiet=True)["ahc"]["sigma_S_per_cm"].any()
    scan(write_deck(tmp_path, mine), tmp_path / "scan", "properties.ahc.temperature", "0.15")
    columns = json.loads((tmp_path / "scan" / "scan.json").read_text())["columns"]
    assert columns["ahc.value_eV2.xx"] == pytest.approx([exact[0, 0]], abs=1e-4)
    with pytest.raises(InputError, match="ahc has another unit or shape"):
        scan(write_deck(tmp_path, mine), tmp_path / "both", "observables", "null", "mine.py")


@pytest.mark.parametrize("name", [*built_in_properties(), "hoppings"])
def test_class_may_have_the_name_of_any_property_or_unused_export(tmp_path, name, without_figures):
    renamed = type("Renamed", (DrudeWeight,), {"name": name})
    found = computed(tmp_path, SQUARE, renamed, **WARM, fermi_shifts=[0])[name]
    np.testing.assert_allclose(found["value_eV2"], exact_drude_weight(0.15), atol=1e-4)
    if name == "hoppings":
        with pytest.raises(InputError, match="a part of the results"):
            computed(tmp_path, SQUARE | {"export": {name: True}}, renamed, **WARM)


def test_folder_of_a_model_keeps_the_class_that_was_computed_there(tmp_path, without_figures):
    model = mlsmwf_hpc.WannierModel.from_hoppings(np.eye(3), [[0, 0, 0]], [(-1, 0, 0, (1, 0, 0))], electrons=0.5)

    def count(factor):
        members = {"name": "dos", "per_band": lambda self, bands: factor + 0 * bands.energies_eV}
        return type("Count", (Observable,), members)

    assert model.compute(count(2), output=tmp_path, **WARM)["value"] == pytest.approx(1, abs=1e-4)
    assert model.compute(count(4), **WARM)["value"] == pytest.approx(2, abs=1e-4)
    model.compute("points", k_points=[[0, 0, 0]], output=tmp_path)
    assert mlsmwf_hpc.load_results(tmp_path)["dos"]["value"] == pytest.approx(1, abs=1e-4)


def test_model_in_memory_computes_the_example():
    hoppings = [(-0.5, 0, 0, (1, 0, 0)), (-0.5, 0, 0, (0, 1, 0))]
    model = mlsmwf_hpc.WannierModel.from_hoppings(np.diag([3, 3, 10]), [[0, 0, 0]], hoppings, spin="none", electrons=1)
    np.testing.assert_allclose(model.compute(DrudeWeight, **WARM)["value_eV2"], exact_drude_weight(0.15), atol=1e-4)


@pytest.mark.long
def test_example_is_stopped_and_resumed_on_several_ranks(tmp_path):
    found = interrupted(tmp_path, DECK, "checkpoint drude: sum", "properties.drude.fermi_shifts=null")
    np.testing.assert_allclose(found["drude"]["value_eV2"], exact_drude_weight(ROOM_TEMPERATURE), atol=1e-6)


SCRIPT = """import json, sys
import mlsmwf_hpc
from mpi4py import MPI

def electrons(failing_rank):
    class Electrons(mlsmwf_hpc.Observable):
        name = "electrons"

        def per_band(self, bands):
            if MPI.COMM_WORLD.rank == failing_rank and bands.energies_eV.shape[1] == 1:
                return {}["typo"]
            return 1 + 0 * bands.energies_eV

    return Electrons

for failing_rank in (None, 1):
    results = mlsmwf_hpc.run(json.loads(sys.argv[1]) | {"observables": [electrons(failing_rank)]}, "out", quiet=True)
    print(f"found {results['electrons']['value']:.6f}", flush=True)
"""


@pytest.mark.long
def test_class_from_a_function_runs_on_two_ranks_and_fails_on_one(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    deck = SQUARE | {"properties": {"electrons": WARM | {"mesh": [128, 128, 1]}}}
    process = launch(2, json.dumps(deck), program=("script.py",), cwd=tmp_path, timeout=120)
    assert process.stdout.count("found 1.000000") == 2 and process.returncode != 0, process.stderr
    assert "script.py:11: in electrons.<locals>.Electrons.per_band: KeyError: 'typo'" in process.stderr


@pytest.fixture
def dropped_module(tmp_path, monkeypatch):
    """The example's file, as if it lay in the folder of the built-in properties."""
    shutil.copy(EXAMPLES / "drude.py", tmp_path / "dropped.py")
    monkeypatch.setattr(properties, "__path__", [*properties.__path__, str(tmp_path)])
    built_in_properties.cache_clear()
    yield
    built_in_properties.cache_clear()
    del sys.modules["mlsmwf_hpc.properties.dropped"], properties.dropped


def test_new_built_in_property_is_one_file(tmp_path, dropped_module, blank_figures):
    deck = write_deck(tmp_path, SQUARE | {"properties": {"drude": WARM}})
    assert "drude" in plan_stages(read_problem(deck))
    scan(deck, tmp_path / "scan", "properties.drude.temperature", "0.15")
    columns = json.loads((tmp_path / "scan" / "scan.json").read_text())["columns"]
    assert columns["drude.value_eV2.xx"] == pytest.approx([exact_drude_weight(0.15)[0, 0]], abs=1e-4)
    pages = reference_pages()
    assert "`drude`" in pages["keys.md"] and "value_eV2" in pages["results.md"]
