"""Mistakes in a user's observable are refused while the deck is read, and stored results follow its code."""

import re
import shutil
import sys
from functools import partial, update_wrapper
from types import MappingProxyType

import h5py
import numpy as np
import pytest

from mlsmwf_hpc import InputError, Observable
from mlsmwf_hpc.deck.sections import keys_of
from mlsmwf_hpc.exports.shared.registry import built_in_exports
from mlsmwf_hpc.properties.shared.observable_checks import DECK_KEYS, examine
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.properties.shared.sum_over_bands import SumOverBands
from mlsmwf_hpc.properties.shared.user_observable import UserObservable, is_from_observable, property_for
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import RESERVED_NAMES, declared_results
from tests.helpers.decks import CHAIN, EXAMPLES, changed, write_deck

TEMPLATE = """import numpy as np
from mlsmwf_hpc import Observable

class Mine(Observable):
    name, operators = "mine", ("velocity", "spin", "berry_curvature")
    {declarations}

    def per_band(self, bands):
        E, V, curvature = bands.energies_eV, bands.velocity_eV_A, bands.berry_curvature_A2
        v, s = (np.einsum("kann->kna", matrices).real for matrices in (V, bands.spin))
        return {formula}
"""
DIPOLE = "v[..., :, None] * curvature[..., None, :]"


def stage_of(folder, text, files=("mine.py",)):
    """The fingerprint of the property `mine` of a file with this text."""
    (folder / "mine.py").write_text(text)
    changes = {"source.fermi_energy": 0, "observables": list(files), "properties": {"mine": {"mesh": [4, 1, 1]}}}
    return plan_stages(read_problem(write_deck(folder, changed(CHAIN, changes))))["mine"].fingerprint


@pytest.mark.parametrize(
    ("declarations", "formula", "message"),
    [
        ("", "E.T", "mine.py:8: Mine: per_band returns the shape (5, 40) for 40 k-points and 5 bands"),
        ("", "V.real", "It must be (k, n, …)"),
        ("", "None", "must return an array of real numbers, not NoneType"),
        ("", "v + 0j", "Take their .real"),
        ("", "np.sqrt(E)", "is not finite"),
        ("", "E / (E[:, 1:2] - E[:, :1])", "use bands.inverse_gaps_per_eV"),
        ("", "E - E.mean()", "depend on the other points of its batch"),
        ("", "np.random.default_rng().random(E.shape)", "use no random numbers"),
        ("", "(V * V).real.sum(axis=(1, 3))", "depends on the arbitrary phases"),
        ("", "bands.weights", "mine.py:11: in Mine.per_band: LookupError: Add 'weight' to the observable's"),
        ("", "np.einsum('ab->c', E)", "mine.py:11: in Mine.per_band: ValueError"),
        ("", "E +", "mine.py:11: SyntaxError"),
        ("raise SystemExit", "E", "mine.py:6: in Mine: SystemExit"),
        ("def __init__(self, width): ...", "E", "mine.py:8: Mine: TypeError"),
        ("operators = ('velocty',)", "E", "Did you mean 'velocity'?"),
        ("operators = 'velocity'", "E", "mind the comma"),
        ("distribution = 'sea'", "E", "one of filled, surface, entropy"),
        ("distributon = 'surface'", "E", "looks like a misspelt `distribution`"),
        ("temperature = 300", "E", "Give properties.mine.temperature"),
        ("name = '../Mine'", "E", "it needs a `name`"),
        *((f"name = '{name}'", "E", "a part of the results") for name in ("fit", "scf", "warnings", "scan_a", "gauge")),
        ("indices = 'xy'", "E", "p for polar or a for axial"),
        ("indices = 'p'", DIPOLE, "needs the shape (k, n, 3), but per_band returns (k, n, 3, 3)"),
        ("indices = 'pp'", DIPOLE, 'odd under inversion, so declare indices = "pa".'),
        ("indices, is_time_odd = 'pa', True", DIPOLE, "even under time reversal, so declare is_time_odd = False."),
        ("indices = 'p'", "s", 'indices = "a"; and it is odd under time reversal, so declare is_time_odd = True.'),
        ("indices = 'p'", "v**2", "does not turn as a Cartesian tensor"),
        ("indices = ''", "v[..., 2] ** 2", "does not turn as a Cartesian tensor"),
        ("indices = 'p'", "v + s", "neither even nor odd under inversion"),
        ("indices = 'a'", "s + np.cross(s, curvature)", "neither even nor odd under time reversal"),
        ("indices = ''", "(v * s).sum(axis=2)", "is a pseudoscalar"),
        ("indices = 'p'", "v * (E > 1000)[..., None]", "is zero on the synthetic bands"),
    ],
)
def test_mistake_is_named_with_its_place(tmp_path, declarations, formula, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: observables\[0\]: .*{re.escape(message)}"):
        stage_of(tmp_path, TEMPLATE.format(declarations=declarations, formula=formula))


@pytest.mark.parametrize(
    ("text", "files", "message"),
    [
        ("", ["other.py"], "other.py cannot be read: No such file"),
        ("from mlsmwf_hpc import Observable", ["mine.py"], "defines no subclass"),
        ("import not_installed", ["mine.py"], "mine.py:1: in <module>: ModuleNotFoundError"),
        ("import mlsmwf_hpc\nclass A(mlsmwf_hpc.Observable): name = 'a'", ["mine.py"], "A: TypeError: .*per_band"),
        (TEMPLATE.format(declarations="", formula="E"), ["mine.py"] * 2, "the name 'mine' is also that of"),
        ("", ["<class Gone: gone>"], "was given in Python, and is not known here"),
    ],
)
def test_unusable_file_is_refused(tmp_path, text, files, message):
    with pytest.raises(InputError, match=message):
        stage_of(tmp_path, text, files)


def test_class_may_derive_from_one_in_another_listed_file(tmp_path):
    shutil.copy(EXAMPLES / "drude.py", tmp_path)
    derived = "from drude import DrudeWeight\nclass Mine(DrudeWeight):\n    name, distribution = 'mine', 'filled'"
    assert stage_of(tmp_path, derived, ["drude.py", "mine.py"]) == stage_of(tmp_path, derived)


def test_built_in_observables_pass_the_same_checks():
    observables = [found.observable for found in built_in_properties().values() if issubclass(found, SumOverBands)]
    assert {observable.name for observable in observables} >= {"ahc", "nernst", "spin_hall"}
    for observable in observables:
        findings = examine(observable)
        assert observable.indices and findings.terms.any() and not findings.counts_empty_poles


def test_own_division_by_a_gap_is_known_to_peak():
    class Regular(Observable):
        name, power = "gap", 1

        def per_band(self, bands):
            gaps = np.diff(bands.energies_eV, append=99)
            return np.where(gaps > 1e-6, gaps**self.power, 0)

    assert not examine(Regular()).diverges and examine(type("Singular", (Regular,), {"power": -1})()).diverges


# Each limit lies above all synthetic bands, so that only the code and its values can show a change to it.
WITH_HELPERS = """import dataclasses, functools, pathlib
import numpy as np
import neighbour
from mlsmwf_hpc import Observable

LIMIT, TABLE, UNUSED = 101, {"limits": np.array([102.0])}, 1

@dataclasses.dataclass
class Settings:
    limit: float

SETTINGS = Settings(103)

class capped:
    def __init__(self, function):
        functools.update_wrapper(self, function)
        self.cap = LIMITS.pop()

    def __call__(self):
        return min(self.cap, self.__wrapped__())

LIMITS = [109]

@capped
@functools.cache
def helper(default=104):
    return min(default, 105)

def below(limit):
    return lambda energies: energies < limit

class Base(Observable):
    inherited, select = 106, staticmethod(below(107))

class Mine(Base):
    name = "mine"

    def __init__(self):
        self.bound = functools.partial(min, 108)

    def per_band(self, bands):
        limits = [LIMIT, *TABLE["limits"], SETTINGS.limit, helper(), self.inherited, neighbour.limit()]
        factor = float(pathlib.Path(__file__).with_name("factor.txt").read_text())
        return factor * self.select(bands.energies_eV) * (bands.energies_eV < self.bound(*limits))
"""


def test_stored_result_follows_all_that_the_code_reads_and_nothing_else(tmp_path):
    def stage(text=WITH_HELPERS, neighbour=110, factor=2):
        (tmp_path / "neighbour.py").write_text(f"def limit():\n    return {neighbour}\n")
        (tmp_path / "factor.txt").write_text(str(factor))
        return stage_of(tmp_path, text)

    first, path = stage(), list(sys.path)
    assert stage() == first == stage("# A remark.\n\n" + WITH_HELPERS.replace("}, 1\n", "}, 2\n"))
    edited = [stage(WITH_HELPERS.replace(str(limit), "200")) for limit in range(101, 110)]
    edited += [stage(WITH_HELPERS.replace("< self", "<= self")), stage(neighbour=200), stage(factor=3)]
    edited += [stage(WITH_HELPERS.replace('"mine"', '"mine"; distribution = "filled"; indices = ""'))]
    assert len({first, *edited}) == 1 + len(edited)
    assert sys.path == path and "neighbour" not in sys.modules


def test_class_in_memory_follows_its_globals():
    notebook = {"__name__": "__main__", "Observable": Observable, "limit": 100, "T": 1}
    exec("class A(Observable):\n name = 'a'\n def per_band(self, b): return (b.energies_eV.T < limit).T", notebook)
    digests = []
    for change in ({}, {"T": 2}, {"limit": 200}):
        notebook |= change
        digests.append(property_for(notebook["A"]).findings.digest)
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize("holder", ["proxy", "view", "partial", "file"])
def test_stored_result_follows_values_that_are_wrapped_or_cannot_be_pickled(tmp_path, holder):
    def digest(limit):
        with h5py.File(tmp_path / "limits.h5", "w") as file:
            file["limit"] = limit
            proxy, view = MappingProxyType({"limit": limit}), {"limit": limit}.values()
            getters = {
                "proxy": lambda: proxy["limit"],
                "view": lambda: min(view),
                "partial": update_wrapper(partial(abs, limit), abs),
                "file": lambda: file["limit"][()],
            }

            class Below(Observable):
                name, bound = "below", staticmethod(getters[holder])

                def per_band(self, bands):
                    return bands.energies_eV < self.bound()

            return examine(Below()).digest

    assert digest(100) == digest(100) != digest(200)


def test_neighbour_with_the_name_of_a_standard_module_counts(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "wave", raising=False)
    text, stages = "import mlsmwf_hpc, wave\nclass Mine(mlsmwf_hpc.Observable):\n name = 'mine'\n", set()
    text += " def per_band(self, bands): return bands.energies_eV < wave.LIMIT"
    for limit in (100, 200):
        (tmp_path / "wave.py").write_text(f"LIMIT = {limit}")
        stages.add(stage_of(tmp_path, text))
    assert len(stages) == 2 and "wave" not in sys.modules


def test_names_that_users_cannot_have_are_those_of_the_release():
    """One more attribute of the base, or one more refused name, would break the programs that use it."""
    attributes = {name for name in (*vars(Observable), *Observable.__annotations__) if not name.startswith("_")}
    assert attributes == {"name", "unit", "operators", "indices", "is_time_odd", "distribution", "per_band"}
    assert len(DECK_KEYS) == 8 and set(DECK_KEYS) <= set(keys_of(SumOverBands))
    assert len(RESERVED_NAMES) == 33
    assert set(declared_results()) - set(built_in_properties()) - set(built_in_exports()) <= RESERVED_NAMES
    for name, results in declared_results().items():
        is_bare = issubclass(built_in_properties().get(name, object), UserObservable)
        assert is_from_observable({result.name: None for result in results}) == is_bare
