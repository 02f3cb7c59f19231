"""True minima of the spread. The orbitals of the models are points, so the least Ω is zero wherever they fit."""

import numpy as np
import pytest

from mlsmwf_hpc import StoppedEarly
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.wannier.curvature import downhill_direction
from mlsmwf_hpc.wannier.disentangle import Disentanglement, SymmetricDisentanglement
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, identity_gauge, rotated_overlaps
from mlsmwf_hpc.wannier.minimum import Descents
from mlsmwf_hpc.wannier.search import find_subspaces, localise
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.symmetric import Representation, Symmetriser
from mlsmwf_hpc.wannier.windows import Selection
from tests.helpers.decks import run_here
from tests.helpers.models import TRICLINIC, random_complex, random_model, random_unitary, states_on_mesh

CUBE = Lattice(6.0 * np.eye(3))
STENCIL = find_stencil(CUBE, Mesh((3, 2, 2)))
SHARE = Share(STENCIL)
DESCENTS = Descents(tolerance=1e-7, max_steps=1000)
HALF_BOND = 0.6
EVEN_AND_ODD = np.array([[1, 1], [1, -1]]) / 2**0.5
# Each has |M_nn| = cos(b · half bond) along the bond.
SADDLE = 2 * STENCIL.weights @ np.sin(STENCIL.vectors[:, 0] * HALF_BOND) ** 2


def dimer_overlaps(stencil=STENCIL, half_bond=(HALF_BOND, 0, 0)):
    """Between the even and the odd combination of two orbitals at ± half a bond."""
    phases = np.exp(-1j * np.outer(stencil.vectors @ half_bond, [1, -1]))
    return np.tile(EVEN_AND_ODD @ (phases[:, :, None] * EVEN_AND_ODD), (stencil.mesh.size, 1, 1, 1))


def inversion(*parities):
    group = Symmetry(np.array([1, -1])[:, None, None] * np.eye(3, dtype=int), np.zeros((2, 3)), *np.zeros((2, 2), bool))
    matrices = np.array([np.eye(len(parities)), np.diag(parities)], dtype=complex)
    return Symmetriser(Representation(group, matrices, np.zeros((2, len(parities), 3), dtype=int)), SHARE)


def seedname_deck(folder, overlaps, projections, *keywords):
    seed, (_, bands, functions) = folder / "s", projections.shape
    crystal = Crystal(CUBE, ("H",), np.zeros((1, 3)), np.zeros(1))
    writing.write_win(
        seed, crystal, STENCIL, [("num_bands", bands), ("num_wann", functions), *keywords], np.zeros((0, 3))
    )
    writing.write_overlaps(seed, STENCIL, overlaps)
    writing.write_projections(seed, projections)
    writing.write_energies(seed, np.tile(0.1 * np.arange(bands), (len(projections), 1)))
    return {"source": {"kind": "wannier90", "seedname": str(seed)}}


def test_even_and_odd_orbitals_of_a_dimer_are_a_saddle_point_that_is_left():
    landscape = Localisation(dimer_overlaps(), SHARE, np.zeros((2, 3)))
    level = DESCENTS.descend(landscape, identity_gauge(SHARE, 2))
    assert level.converged and landscape.spread(level.point).total == pytest.approx(SADDLE)
    end = DESCENTS.settle(landscape, level)
    spread = landscape.spread(end.point)
    assert end.converged and spread.total == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(np.sort(spread.centres[:, 0]), [-HALF_BOND, HALF_BOND], atol=1e-5)
    assert downhill_direction(landscape, end.point, lambda: None) is None


def test_symmetric_gauge_stays_on_that_saddle_point():
    end, spread = localise(DESCENTS, Localisation(dimer_overlaps(), SHARE, np.zeros((2, 3)), inversion(1, -1)), CUBE)
    assert end.converged and spread.total == pytest.approx(SADDLE)


def test_saddle_point_that_the_kept_symmetry_does_not_protect_is_left():
    _, spread = localise(DESCENTS, Localisation(dimer_overlaps(), SHARE, np.zeros((2, 3)), lambda step: step), CUBE)
    assert spread.total == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("constrain", "lowest"), [(None, 0), (inversion(1), SADDLE / 2), (lambda step: step, 0)])
def test_even_orbital_is_a_saddle_point_of_the_invariant_spread_unless_its_symmetry_is_kept(constrain, lowest):
    selection = Selection(*np.tile([[[False]], [[True]]], (1, 12, 2)))
    even = identity_gauge(SHARE, 2)[..., :1]
    # A symmetric step is found through the projections, so they have an odd part, which is odd in k.
    trials = even + 0.1 * np.sin(2 * np.pi * STENCIL.mesh.points()[:, :1, None]) * [[0], [1]]
    landscape = (
        SymmetricDisentanglement(dimer_overlaps(), SHARE, selection, trials, constrain)
        if constrain
        else Disentanglement(dimer_overlaps(), SHARE, selection, 1)
    )
    found = find_subspaces(DESCENTS, landscape, even)
    assert found[0].converged and found[0].invariant == pytest.approx(lowest, abs=1e-8)
    assert found[-1].invariant == pytest.approx(SADDLE / 2)


def test_lowest_curvature_is_that_of_the_whole_hessian():
    share = Share(find_stencil(CUBE, Mesh((2, 2, 1))))
    landscape, point = Localisation(dimer_overlaps(share.stencil), share, np.zeros((2, 3))), identity_gauge(share, 2)
    paulis = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    steps = np.einsum("ak,pmn->apkmn", np.eye(4), 1j * paulis / 2**0.5).reshape(16, 4, 2, 2)

    def curvature(step):
        values = [DESCENTS.value(landscape, landscape.move(point, 1e-3 * sign * step)) for sign in (1, 0, -1)]
        return np.dot(values, [1, -2, 1]) / 1e-6

    hessian = [[(curvature(one + other) - curvature(one - other)) / 4 for one in steps] for other in steps]
    direction = downhill_direction(landscape, point, lambda: None)
    assert curvature(direction / np.linalg.norm(direction)) == pytest.approx(np.linalg.eigvalsh(hessian)[0], rel=0.02)


def test_failed_line_search_is_not_converged():
    class Cliff(Localisation):
        def evaluate(self, point):
            value, gradient = super().evaluate(point)
            return value + 10 * np.any(point != start), gradient

    start = random_unitary(np.random.default_rng(0), 12, 2)
    landscape = Cliff(dimer_overlaps(), SHARE, np.zeros((2, 3)))
    assert DESCENTS.settle(landscape, DESCENTS.descend(landscape, start)).converged is False


@pytest.mark.parametrize("seed", range(2))
def test_point_orbitals_are_found_from_a_random_gauge(seed):
    rng, share = np.random.default_rng(seed), Share(find_stencil(TRICLINIC, Mesh((4, 3, 3))))
    exact = random_model(rng, 2)
    overlaps = rotated_overlaps(
        states_on_mesh(exact, share.stencil, 2, rng).overlaps, share, random_unitary(rng, 36, 2)
    )
    guides = estimate_centres(TRICLINIC, share, overlaps)
    end, spread = localise(Descents(1e-7, 60), Localisation(overlaps, share, guides), TRICLINIC)
    assert end.converged and spread.total == pytest.approx(0, abs=1e-8)
    assert Localisation(overlaps, share, spread.centres).spread(end.point).total == pytest.approx(0, abs=1e-8)
    apart = (spread.centres[:, None] - exact.centres) @ np.linalg.inv(TRICLINIC.vectors)
    assert np.all(np.abs(apart - np.rint(apart)).max(axis=2).min(axis=0) < 1e-4)


def test_search_goes_on_where_the_way_down_from_a_saddle_point_ends_at_a_jump():
    lattice = Lattice(3.0 * (1 - 2 * np.eye(3)))
    share, descents = Share(find_stencil(lattice, Mesh((2, 2, 2)))), Descents(1e-7, 40)
    landscape = Localisation(dimer_overlaps(share.stencil, (1.4, 1.4, 0)), share, np.zeros((2, 3)))
    trapped = descents.settle(landscape, descents.descend(landscape, identity_gauge(share, 2)))
    assert not trapped.converged and landscape.spread(trapped.point).total > 5
    end, spread = localise(descents, landscape, lattice)
    assert end.converged and spread.total == pytest.approx(0, abs=1e-9)


def test_run_leaves_the_saddle_point_and_says_so(tmp_path):
    results = run_here(tmp_path, seedname_deck(tmp_path, dimer_overlaps(), identity_gauge(SHARE, 2)))
    assert results["wannier"]["converged"] and results["warnings"] == []
    assert results["wannier"]["omega_total_A2"] == pytest.approx(0, abs=1e-8)
    assert "leaving a saddle of Ω" in results["log"] and "1, 2: down to 50% of the orbital" in results["log"]


@pytest.mark.parametrize("bands", [2, 3])
def test_self_energy_of_each_orbital_is_added_to_that_orbital_and_not_to_a_hybrid(tmp_path, bands):
    overlaps = np.tile(0.5j * np.eye(bands), (*dimer_overlaps().shape[:2], 1, 1))
    overlaps[..., :2, :2] = dimer_overlaps()
    deck = seedname_deck(tmp_path, overlaps, identity_gauge(SHARE, bands)[..., :2])
    deck["properties"] = {"points": [[0, 0, 0]]}
    alike, apart = (run_here(tmp_path, deck | {"moments": {"self_energy": [own]}}) for own in ([1, 1], [-1, 2]))
    assert alike["wannier"]["converged"] and alike["wannier"]["omega_total_A2"] == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(apart["points"]["energies_eV"], [[-1, 2 + 0.1 / EV]], atol=1e-6)
    assert "converged" not in apart["wannier"] and "staying on a saddle of Ω " in apart["log"]


def test_converged_is_absent_where_nothing_was_minimised(tmp_path):
    results = run_here(tmp_path, seedname_deck(tmp_path, dimer_overlaps(), identity_gauge(SHARE, 2), ("num_iter", 0)))
    assert "converged" not in results["wannier"] and results["warnings"] == []
    assert results["wannier"]["omega_total_A2"] == pytest.approx(SADDLE / ANGSTROM**2)


def test_search_that_is_stopped_again_and_again_ends_as_it_would_have(tmp_path, monkeypatch):
    rng = np.random.default_rng(4)
    states = states_on_mesh(random_model(rng, 4, hopping=0.2, lattice=CUBE), STENCIL, 2, rng)
    deck = seedname_deck(tmp_path, states.overlaps[..., :3, :3], random_complex(rng, 12, 3, 2))
    whole, in_step, chances = run_here(tmp_path / "whole", deck), Pacer.in_step, []
    assert "further start" in whole["log"]

    def stopping(pacer, ranks, save):
        chances.append(save)
        with monkeypatch.context() as patch:
            patch.setattr(Pacer, "_reason", lambda _: "" if len(chances) % 61 else "a signal")
            in_step(pacer, ranks, save)

    monkeypatch.setattr(Pacer, "in_step", stopping)
    for _ in range(30):
        try:
            resumed = run_here(tmp_path / "stopped", deck)
            break
        except StoppedEarly:
            pass
    assert "before part" in resumed["log"] and "(localisation), step" in resumed["log"]
    assert resumed["wannier"] == whole["wannier"]
