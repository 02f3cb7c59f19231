"""Moving a crystal moves its centres and changes nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.wannier.guides import place_centres
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.share import Share
from tests.helpers.decks import run_here
from tests.helpers.models import TRICLINIC, bloch_matrices, haldane, states_on_mesh, tight_binding
from tests.helpers.seeds import moved, seed_deck, write_seed

FLAT = haldane(0.7)
# Stronger hoppings along one axis break the threefold rotation, which would forbid σ_yz and σ_zx.
STRAINED = replace(FLAT, hamiltonian=FLAT.hamiltonian * (1 + 0.3 * np.abs(FLAT.cells[:, :1, None])))
BUCKLED = moved(STRAINED, [[0, 0, -0.04], [0, 0, 0.04]])
HALL = {"ahc": {"mesh": [12, 12, 1], "temperature": 0.2, "fermi_energy": 1.3}}


def kubo_sum(model, count=12, level=1.3 * EV, temperature=0.2 * EV):
    """[σ_yz, σ_zx, σ_xy] in S/cm of a layer of two point-like orbitals."""
    k = Mesh((count, count, 1)).points() @ model.lattice.reciprocal
    spans = (model.cells @ model.lattice.vectors)[:, None, None] + model.centres - model.centres[:, None]
    terms = np.exp(1j * np.einsum("kx,rmnx->krmn", k, spans)) * model.hamiltonian
    energies, vectors = np.linalg.eigh(terms.sum(axis=1))
    velocity = np.einsum("km,rmnx,krmn,kn->kx", vectors[..., 0].conj(), 1j * spans, terms, vectors[..., 1])
    curvature = -np.cross(velocity, velocity.conj()).imag / np.diff(energies) ** 2
    filled = 1 / (1 + np.exp((energies - level) / temperature))
    conductance = 2.434135e-4  # e²/ħ in S
    return conductance * 1e8 * ANGSTROM * np.mean(np.diff(filled) * curvature, axis=0) / model.lattice.volume


@pytest.mark.parametrize(
    ("shift", "has_sites", "keywords", "source"),
    [
        ([0, 0, 0.5], True, {}, {"position": "invariant"}),
        ([0, 0, 0.5], False, {"transl_inv": "true"}, {}),
        ([2.5, -1.5, 0.97], True, {"transl_inv_full": "true"}, {}),
    ],
)
def test_layer_has_its_kubo_sum_wherever_it_lies(tmp_path, shift, has_sites, keywords, source):
    model = moved(BUCKLED, shift)
    write_seed(tmp_path / "m", model, sites=None if has_sites else np.zeros((0, 3)), spin="up", **keywords)
    results = run_here(tmp_path, seed_deck("m", HALL, **source))
    np.testing.assert_allclose(results["wannier"]["centres_A"][0], model.centres / ANGSTROM, atol=1e-6)
    np.testing.assert_allclose(results["ahc"]["sigma_S_per_cm"], kubo_sum(BUCKLED), rtol=1e-5)
    assert results["warnings"] == []


def test_form_of_postw90_is_named_with_its_remedy_and_warned_of_far_from_the_origin(tmp_path):
    write_seed(tmp_path / "m", moved(BUCKLED, [-0.5, -0.5, 0]), spin="up")
    near = run_here(tmp_path, seed_deck("m", HALL))
    assert near["warnings"] == [] and "depends on the origin. 'source.position: invariant'" in near["log"]
    write_seed(tmp_path / "m", moved(BUCKLED, [0, 0, 0.5]), spin="up")
    for _ in ("computed", "reused"):
        (warning,) = run_here(tmp_path, seed_deck("m", HALL))["warnings"]
        assert "far from the origin" in warning and "transl_inv = true" in warning
    mended = run_here(tmp_path, seed_deck("m", HALL, position="invariant"))
    np.testing.assert_allclose(mended["ahc"]["sigma_S_per_cm"], kubo_sum(BUCKLED), rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 2, 2), (4, 3, 1)])
def test_branches_follow_the_sites(shape):
    rng, supercell = np.random.default_rng(1), TRICLINIC.supercell(shape).vectors
    for _ in range(10):
        sites = (0.3 * rng.random((3, 3)) + rng.uniform(-3, 3, 3)) @ TRICLINIC.vectors
        centres = sites.repeat(2, axis=0) + rng.uniform(-0.2, 0.2, (6, 3))
        scattered = centres + rng.integers(-2, 3, (6, 3)) @ supercell
        np.testing.assert_allclose(place_centres(TRICLINIC, Mesh(shape), scattered, sites), centres, atol=1e-9)


@pytest.mark.parametrize("cells", [[0, 0, 0], [0, 0, -1], [1, 0, 0]])
def test_thick_slab_is_the_same_in_whichever_cells_its_planes_are_listed(cells):
    lattice, rng = Lattice(np.diag([3.0, 3.0, 20.0]) * ANGSTROM), np.random.default_rng(0)
    across = np.array([[0, 1, 0.2], [0, 0, 1], [0, 0, 0]]) * EV
    slab = tight_binding(lattice, [[0, 0, z] for z in (0.2, 0.5, 0.8)], {(0, 0, 0): across, (1, 0, 0): np.eye(3) * EV})
    slab, stencil = moved(slab, np.outer(cells, [0, 0, 1])), find_stencil(lattice, Mesh((3, 1, 1)))
    states = states_on_mesh(slab, stencil, 3, rng)
    model = build_model(lattice, Share(stencil), states, states.projections, slab.centres)
    points = rng.random((4, 3))
    found, exact = (np.linalg.eigvalsh(bloch_matrices(own, own.hamiltonian, points)) for own in (model, slab))
    np.testing.assert_allclose(found, exact, atol=1e-12)
    assert model.dispersive_axes.tolist() == [True, False, False]


@pytest.mark.parametrize(("within", "disperses"), [(0.0, False), (0.5, True)])
def test_chain_disperses_only_if_its_hoppings_connect_the_cells(within, disperses):
    hoppings = {(0, 0, 0): [[0, within], [0, 0]], (0, 1, 0): [[0, 0], [1, 0]]}
    chain = tight_binding(TRICLINIC, [[0, 0, 0], [0, 0.5, 0]], hoppings)
    assert chain.dispersive_axes.tolist() == [False, disperses, False]
