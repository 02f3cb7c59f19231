"""A source is one folder: all else follows from what it declares there."""

import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

from mlsmwf_hpc import sources
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import KeyGroup, key
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.reference_pages import reference_pages
from mlsmwf_hpc.sources.shared.registry import built_in_sources, scf_results, source_sections
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem, request_faults
from mlsmwf_hpc.workflow.schema import declared_results, read_deck
from tests.helpers.decks import CHAIN, ROOT, SILICON, changed, run_here, write_deck

POINTS = np.array([[0, 0, 0], [0.137, 0, 0], [0.5, 0, 0]])
TOY = {
    "source": {"kind": "chain", "hopping": 1, "u": 2},
    "moments": {"side_coupling": 0.5},
    "wannier": {"mesh": [6, 1, 1]},
    "properties": {"points": POINTS.tolist()},
}
IDLE = {"moments.spin_exponent": 1.5, "moments.energy_zero.offset": 1, "moments.precision": 1e-8}
MODEL = changed(CHAIN, {"source.electrons": 0.5, "wannier.mesh": [4, 1, 1]})
HUBBARD = {"source.spin": "collinear", "moments.hubbard.u": 3, "source.scf.max_steps": 9}
FUNCTIONS = {"wannier": {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}}, "source.scf.mixing": 0.3}


@pytest.fixture
def with_toy(monkeypatch):
    """The package finds the toy's folder as if it lay in `sources/`."""
    monkeypatch.setattr(sources, "__path__", [*sources.__path__, str(ROOT / "tests" / "helpers" / "toy_sources")])
    built_in_sources.cache_clear()
    yield
    built_in_sources.cache_clear()
    for name in [name for name in sys.modules if name.startswith("mlsmwf_hpc.sources.chain")]:
        del sys.modules[name]


def fingerprints(folder, deck):
    return {name: stage.fingerprint for name, stage in plan_stages(read_problem(write_deck(folder, deck))).items()}


@pytest.mark.usefixtures("with_toy")
def test_a_source_in_a_new_folder_runs_a_deck(tmp_path):
    results = run_here(tmp_path, TOY)
    shift = results["scf"]["hartree_shift_eV"]
    k = (np.arange(100_000) + 0.5) / 100_000
    assert shift == pytest.approx(2 * np.mean(shift - 2 * np.cos(2 * np.pi * k) < 0), abs=1e-4)
    energies, states = np.linalg.eigh([[[shift - 2 * np.cos(2 * np.pi * x), 0.5], [0.5, 3]] for x in POINTS[:, 0]])
    assert results["points"]["energies_eV"] == pytest.approx(energies, abs=1e-8)
    assert results["points"]["weights"] == pytest.approx(states[:, 0] ** 2, abs=1e-8)


@pytest.mark.usefixtures("with_toy")
@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"source.name": "other"}, ""),
        ({"source.u": 1}, "scf overlaps gauge direct model"),
        ({"moments.side_level": 4}, "overlaps gauge direct model"),
    ],
)
def test_its_fingerprints_follow_from_its_keys(tmp_path, change, redone):
    before, after = fingerprints(tmp_path, TOY), fingerprints(tmp_path, changed(TOY, change))
    assert [name for name in before if before[name] != after[name]] == redone.split()


@pytest.mark.usefixtures("with_toy")
@pytest.mark.parametrize(
    ("deck", "change", "message"),
    [
        (CHAIN, {"moments.side_level": 1}, "moments.side_level: this key is for a chain source only"),
        (TOY, {"moments.hubbard.u": 1}, "moments.hubbard: this key is for a tight_binding source only"),
        (TOY, {"moments.semicore_states": 1}, "moments.semicore_states: this key is for a planewave source only"),
        (TOY, {"wannier.projections": {"H": "s"}}, "wannier.projections: this key is for a planewave source only"),
        (TOY, {"export.xsf": {}}, "export.xsf: this key is for a planewave source only"),
        (TOY, {"wannier": None}, "properties: .* Add a 'wannier' section"),
        (TOY, {"wannier.mesh": None}, "the key 'mesh' is missing"),
        (TOY, {"moments.side_levels": 1}, "Did you mean 'side_level'"),
        (TOY, {"source.kind": "chains"}, "Did you mean 'chain'"),
    ],
)
def test_what_a_source_cannot_do_is_refused(tmp_path, deck, change, message):
    with pytest.raises(InputError, match=message):
        read_problem(write_deck(tmp_path, changed(deck, change)))


@pytest.mark.usefixtures("with_toy")
def test_idle_keys_of_another_source_get_a_notice(tmp_path):
    notices = read_problem(write_deck(tmp_path, changed(TOY, IDLE))).notices
    assert [notice.split(": ")[1] for notice in notices] == [
        "moments.spin_exponent has no effect with this source.",
        "moments.energy_zero has no effect with this source.",
        "moments.precision has no effect without a self-energy or a moment file.",
    ]


@pytest.mark.usefixtures("with_toy")
def test_its_keys_and_results_reach_the_reference_and_the_scan():
    page = reference_pages()["keys.md"]
    assert "`kind: chain`" in page and "| `hopping` | required |" in page and "| `side_level` | `3 eV` |" in page
    assert "hartree_shift_eV" in [result.name for result in declared_results()["scf"] if result.scan]


@pytest.mark.usefixtures("with_toy")
@pytest.mark.parametrize(
    ("deck", "released"),
    [
        (changed(SILICON, FUNCTIONS | IDLE), "15f963badc773b63 75a12a2dd6039dfa 34add674b69c7c24"),
        (
            changed(MODEL, IDLE | {"moments.self_energy": [0.1, 2, 1]}),
            "073d79a08d950e58 618d1f33a33c874d 1d4a508b21cbe5df",
        ),
        (changed(MODEL, HUBBARD), "04702de804313b10 9fce4d363173fc39 54c3a892f2935471"),
    ],
)
def test_the_other_sources_keep_the_fingerprints_of_the_first_release(tmp_path, deck, released):
    """The values are those of version 0.1.0, whose checkpoints are found by them. A resolved deck has the same."""
    found = fingerprints(tmp_path, deck)
    assert [found[name] for name in ("scf", "overlaps", "direct")] == released.split()
    (tmp_path / "resolved.yaml").write_text(read_problem(tmp_path / "deck.yaml").deck.resolved)
    plan = plan_stages(read_problem(tmp_path / "resolved.yaml"))
    assert {name: stage.fingerprint for name, stage in plan.items()} == found


@pytest.mark.usefixtures("with_toy")
def test_only_a_source_that_turns_its_moment_gives_an_anisotropy(tmp_path):
    problem = read_problem(write_deck(tmp_path, TOY))
    header = replace(problem.header, spin="spinor", axis=np.array([0.0, 0, 1]), operators=("pauli", "torque"))
    deck = read_deck(changed(TOY, {"properties": {"anisotropy": {"mesh": [4, 1, 1], "to": [1, 0, 0]}}}))
    faults = dict(request_faults(replace(problem, header=header, deck=deck)))
    assert faults == {"properties.anisotropy": "this key is for a tight_binding or planewave source only."}


def test_two_sources_cannot_declare_one_name(monkeypatch):
    @dataclass(frozen=True)
    class Rival(KeyGroup):
        section = "moments"
        hubbard: float | None = key(read.energy, "Another U.", None)

    source = built_in_sources()["wannier90"]
    monkeypatch.setattr(source, "key_groups", (Rival,))
    monkeypatch.setattr(source, "results", (Result("steps", "Another meaning."),))
    with pytest.raises(TypeError, match="'hubbard' twice in moments"):
        source_sections()
    with pytest.raises(TypeError, match="'steps' twice"):
        scf_results()
