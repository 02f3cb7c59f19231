"""What a plane-wave run chooses where its deck says `auto`."""

from dataclasses import replace

import numpy as np
import pytest

from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.planewave.basis import Basis, braket
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.first_moment import FirstMoment
from mlsmwf_hpc.planewave.pseudo_atom import PseudoAtom
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.choices import check_points
from mlsmwf_hpc.sources.planewave.survey import Survey
from mlsmwf_hpc.sources.planewave.trial_orbitals import shell_sites
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import AUTOMATIC, CHAIN, POTASSIUM, SILICON, changed, run_here


@pytest.fixture(scope="module")
def silicon():
    return read_problem(SILICON).system


def test_confined_orbitals_are_normalised_and_reach_the_free_atom(silicon):
    atom, q = PseudoAtom(silicon.pseudos["Si"]), np.linspace(0, silicon.largest_wavenumber, 400)
    transform = ConfinedAtoms(silicon).transform(Shell("Si", 1, 0, 3.0))
    assert np.trapezoid((q * transform(q)) ** 2, q) / (2 * np.pi) ** 3 == pytest.approx(1, abs=0.01)

    pseudo = silicon.pseudos["Si"]
    in_file = next(orbital.values for orbital in pseudo.orbitals if orbital.angular_momentum == 0)
    free = atom.orbitals_in(0 * atom.radii, 0)[0]
    assert abs(np.trapezoid(free * np.interp(atom.radii, pseudo.radii, in_file), atom.radii)) > 0.999


def test_completed_basis_holds_the_orbitals_and_diagonalises_the_hamiltonian(silicon):
    sites = shell_sites(silicon.crystal, [Shell("Si", ell, 0, 2.5) for ell in (0, 1)])
    potentials, k_point = EffectivePotentials(silicon, silicon.ions.starting_density), np.array([0.1, 0.2, 0.35])
    adapter = PlaneWaveAdapter(silicon, potentials, 0.0, sites, is_completed=True)
    states = adapter.states(k_point, 0)
    functions, trials = states.functions, adapter.trial_functions(states.basis.wavevectors)

    assert np.allclose(braket(functions, functions), np.eye(8 + 8), atol=1e-10)
    inside = braket(functions, trials)
    assert np.allclose(inside.conj().T @ inside, braket(trials, trials), atol=1e-10)
    applied = FirstMoment(silicon, Basis(silicon.grid, k_point), potentials.first[0]).apply(functions)
    assert np.allclose(braket(functions, applied), np.diag(states.energies), atol=2e-5)
    # Ritz values bound the true bands from above.
    more = replace(silicon, functional=replace(silicon.functional, basis_states=16))
    bands = PlaneWaveAdapter(more, potentials, 0.0).states(k_point, 0).energies
    assert np.allclose(states.energies[:8], bands[:8], atol=1e-9) and (states.energies[8:] > bands[8:]).all()


def test_the_semicore_shell_is_found(tmp_path):
    results = run_here(tmp_path, changed(POTASSIUM, {"wannier": None}))
    assert results["choices"]["semicore_states"] == 3
    assert "3, the shells K p" in results["log"]


def test_a_valence_band_below_a_gap_is_no_semicore(tmp_path):
    results = run_here(tmp_path, changed(SILICON, {"moments": AUTOMATIC["moments"]}))
    assert results["choices"]["semicore_states"] == 0


def test_check_points_are_new_in_each_attempt_and_find_the_edges_of_a_gap(silicon):
    corners = np.array([[0, 0, 0], [0.5, 0, 0.5], [0.5, 0.5, 0.5]])
    survey = Survey(corners, np.array([[[-0.3, 2.5]], [[-3, 0.3]], [[-1.5, 1.4]]]) * EV, 0, [], [], np.zeros(0))
    first, second = (check_points(silicon, survey, Mesh((10, 10, 10)), 40, attempt) for attempt in (0, 1))
    assert np.abs(first[:, None] - second).max(axis=2).min() > 1e-4
    for edge in corners[:2]:
        assert np.sum(np.abs((first - edge + 0.5) % 1 - 0.5).max(axis=1) <= 0.1) >= 10


def test_only_the_first_stages_are_known_before_the_survey():
    assert list(plan_stages(read_problem(changed(SILICON, AUTOMATIC)))) == ["scf", "survey"]


def test_correlated_run_is_surveyed_in_the_ground_state_of_one_pole():
    plain = changed(SILICON, AUTOMATIC)
    correlated = changed(plain, {"moments.poles": 2, "moments.potential.d2": 5})
    assert plan_stages(read_problem(correlated))["scf"] == plan_stages(read_problem(plain))["scf"]


def test_too_few_given_states_are_refused_once_the_semicore_is_known(tmp_path):
    deck = changed(SILICON, AUTOMATIC | {"moments.basis_states": 5})
    with pytest.raises(InputError, match=r"wannier\.projections: \d+ trial orbitals need at least as many"):
        run_here(tmp_path, deck)


@pytest.mark.parametrize("key", ["wannier.mesh", "wannier.projections", "moments.basis_states"])
def test_a_mistyped_value_is_told_of_auto(key):
    with pytest.raises(InputError, match=rf"^{key}: expected .* found 'atuo'\. {key} may also be auto\.$"):
        read_problem(changed(SILICON, AUTOMATIC | {key: "atuo"}))


def test_a_model_of_hoppings_cannot_choose_its_mesh():
    with pytest.raises(InputError, match=r"wannier\.mesh: this source cannot choose its mesh"):
        read_problem(changed(CHAIN, {"wannier.mesh": "Auto"}))


@pytest.mark.long
def test_a_crystal_that_is_taken_for_a_vacuum_gets_a_warning(tmp_path):
    deck = changed(POTASSIUM, {"structure.cell": np.diag([11.2, 8, 8]).tolist(), "wannier.mesh": [1, 3, 3]})
    deck = changed(deck, {"wannier.accuracy": "300 meV", "wannier.check_points": 2, "source.scf.mesh": [1, 2, 2]})
    assert any("cell vector 1 was taken for a vacuum" in text for text in run_here(tmp_path, deck)["warnings"])


@pytest.mark.long
def test_a_spectrum_that_reaches_the_semicore_warns_and_can_have_it(tmp_path):
    dos = {"mesh": [8, 8, 8], "window": ["-25 eV", "1 eV"], "broadening": "0.1 eV"}
    deck = changed(POTASSIUM, {"wannier.mesh": [4, 4, 4], "wannier.accuracy": "1 eV", "properties.dos": dos})
    assert any("lacks some of the crystal's states from -1" in text for text in run_here(tmp_path, deck)["warnings"])
    whole = run_here(tmp_path, changed(deck, {"moments.semicore_states": 0}))
    assert whole["choices"]["orbitals"].count("K p") == 2 and not any("lacks" in text for text in whole["warnings"])


@pytest.mark.long
def test_states_above_a_layer_get_orbitals_in_the_vacuum(tmp_path):
    """A sheet of Si atoms, whose states up to 8 eV above the Fermi level include those of the vacuum."""
    sheet = {
        "structure.cell": np.diag([4.6, 4.6, 18]).tolist(),
        "structure.atoms": [{"element": "Si", "position": [0, 0, 0]}],
        "source.scf": {"mesh": [4, 4, 1], "tolerance": 1e-3, "smearing": "0.02 Ry"},
        "wannier": {"mesh": "auto", "projections": "auto", "frozen_window": [-20, 6], "check_points": 10},
        "properties.dos": {"mesh": [12, 12, 1], "window": [-5, 1]},
    }
    results = run_here(tmp_path, changed(SILICON, {"moments": AUTOMATIC["moments"], **sheet}))
    assert any(name.startswith("void") for name in results["choices"]["orbitals"])
    assert results["wannier"]["check_rms_meV"] < 15
    assert not any("where the bands disperse" in text for text in results["warnings"])
