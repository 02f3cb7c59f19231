"""Parts of the plane-wave code against exact results."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import lebedev_rule

from mlsmwf_hpc.crystal.harmonics import angular_momentum, real_harmonics
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.planewave import exchange_correlation
from mlsmwf_hpc.planewave.basis import SINGLE, Basis, LocalPotential, braket
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import solve_states
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.interstitial import interstitial_weight
from mlsmwf_hpc.planewave.ions import ewald_energy
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.symmetric import Symmetriser
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import FCC, HEXAGONAL_ANTIFERROMAGNET, NICKEL, SILICON, changed, write_deck
from tests.helpers.models import random_complex

K_POINT = np.array([0.11, 0.23, -0.36])


def system_of(folder, deck):
    return read_problem(write_deck(folder, deck)).system


def s_orbital(system):
    return [TrialSite(system.crystal.positions[0], 0, ["s"], np.eye(1, 16))]


def atomic_source(system, sites=None):
    return PlaneWaveAdapter(
        system, EffectivePotentials(system, system.ions.starting_density), 0.0, sites or s_orbital(system)
    )


@pytest.fixture(scope="module")
def nickel(tmp_path_factory):
    deck = changed(NICKEL, {"source.magnetization_axis": [1, 2, 3], "structure.atoms.0.position": [0.1, 0.2, 0.4]})
    return system_of(tmp_path_factory.mktemp("nickel"), deck)


@pytest.mark.parametrize("name", ["exchange", "PZ", "PW92", "VWN"])
def test_potential_is_the_derivative_of_the_energy(name):
    term = exchange_correlation.exchange if name == "exchange" else exchange_correlation.FUNCTIONALS[name].correlation
    densities = np.array([[0.003, 0.05, 0.4], [0.001, 0.05, 0.7]])
    for spin, step in enumerate(1e-7 * np.eye(2)[:, :, None]):
        slope = (term(densities + step).energy_density - term(densities - step).energy_density) / 2e-7
        np.testing.assert_allclose(term(densities).potential[spin], slope, rtol=1e-7)


@pytest.mark.parametrize("spins", [1, 2])
def test_gradient_potential_is_the_derivative_of_the_energy(nickel, spins):
    grid, pbe = nickel.grid, exchange_correlation.FUNCTIONALS["PBE"]
    density = (nickel.ions.starting_density + nickel.ions.core_density / 2)[:spins]
    change = 1e-5 * density * np.cos(3 * grid.lengths) * np.array([[1], [-0.5]])[:spins]
    ahead, behind = (pbe.gradient_terms(grid, density + sign * change).energy_density.mean() for sign in (1, -1))
    slope = grid.integral(grid.coefficients(pbe.gradient_terms(grid, density).potential), change) / grid.lattice.volume
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-6)


def test_ewald_energy_gives_madelung_constants():
    rock_salt = Crystal(Lattice(FCC), ("A", "B"), np.array([[0, 0, 0], [0.5, 0.5, 0.5]]), np.zeros(2))
    assert ewald_energy(rock_salt, np.array([1, -1])) == pytest.approx(-1.747564594633, abs=1e-11)
    wigner = Crystal(Lattice(np.eye(3)), ("A",), np.zeros((1, 3)), np.zeros(1))
    assert ewald_energy(wigner, np.ones(1)) == pytest.approx(-2.837297479481 / 2, abs=1e-11)


@pytest.mark.parametrize("ell", range(4))
def test_angular_momentum_turns_the_real_harmonics(ell):
    directions, weights = lebedev_rule(11)
    directions = directions.T
    values = real_harmonics(ell, directions)[ell]
    np.testing.assert_allclose((values * weights) @ values.T, np.eye(2 * ell + 1), atol=1e-12)
    for axis, generator in zip(np.eye(3), angular_momentum(ell), strict=True):
        step = 1e-4 * np.cross(axis, directions)
        slope = (real_harmonics(ell, directions + step)[ell] - real_harmonics(ell, directions - step)[ell]) / 2e-4
        np.testing.assert_allclose(-1j * (values * weights) @ slope.T, generator, atol=1e-6)


@pytest.mark.parametrize("skew", [np.eye(3), np.array([[1, 0, 0], [3, 1, 0], [-2, 1, -1]])])
@pytest.mark.parametrize("k_point", [np.zeros(3), K_POINT])
def test_local_potential_and_density_are_convolutions(skew, k_point):
    rng, grid = np.random.default_rng(0), Grid(Lattice(skew @ np.array([[7, 0, 0], [1, 3, 0], [0, 1, 4.5]])), 6.0)
    basis, coefficients = Basis(grid, k_point), grid.coefficients(rng.standard_normal((2, *grid.shape)))
    potential, states = LocalPotential(grid, coefficients), random_complex(rng, 9, 2, len(basis))
    matrices = grid.to_box(coefficients)[(..., *(basis.millers - basis.millers[:, None]).T)]
    exact = np.einsum("sgh,nsh->nsg", matrices, states)
    np.testing.assert_allclose(basis.multiplier(potential)(states), exact, atol=1e-13)
    np.testing.assert_allclose(basis.multiplier(potential, SINGLE)(states), exact, atol=1e-5)
    density = grid.coefficients(basis.density(states, np.arange(9.0)))
    assert grid.integral(density, coefficients) == pytest.approx(np.arange(9) @ braket(states, exact).diagonal().real)


@pytest.mark.parametrize("k_point", [np.zeros(3), np.array([0, 0.5, 0.5]), K_POINT])
def test_iterative_states_are_those_of_the_full_matrix(nickel, k_point):
    basis, potential = Basis(nickel.grid, k_point), EffectivePotentials(nickel, nickel.ions.starting_density).first[0]
    unit = np.eye(2 * len(basis), dtype=complex).reshape(-1, 2, len(basis))
    projectors = nickel.nonlocal_potential.projectors(basis.wavevectors)
    images = (
        basis.kinetic * unit + basis.multiplier(potential)(unit) + nickel.nonlocal_potential.apply(projectors, unit)
    )
    exact = np.linalg.eigvalsh(images.reshape(len(unit), -1))
    np.testing.assert_allclose(solve_states(nickel, basis, 0, potential, 1e-7).energies, exact[:30], atol=1e-11)


def test_basis_follows_the_density_and_not_the_eigensolvers_rounding(nickel):
    """A resumed run has a slightly different density, and bands 1 meV apart magnify any noise 300 times."""
    first, second = (
        PlaneWaveAdapter(nickel, EffectivePotentials(nickel, scale * nickel.ions.starting_density), 0.0)
        .states(K_POINT, 0)
        .functions
        for scale in (1, 1 + 1e-10)
    )
    outside = first - np.tensordot(braket(second, first), second, axes=(0, 0))
    assert np.linalg.norm(outside, axis=(1, 2)).max() < 5e-9


def test_velocity_is_the_slope_of_the_bands(nickel):
    source = atomic_source(nickel)
    velocity = source.basis(K_POINT, 0).operators["velocity"]
    for axis, step in enumerate(1e-5 * np.linalg.inv(nickel.crystal.lattice.reciprocal)):
        slope = (source.moments(K_POINT + step, 0).first - source.moments(K_POINT - step, 0).first) / 2e-5
        np.testing.assert_allclose(velocity[axis].diagonal(), slope.diagonal(), atol=2e-6)


def test_majority_spin_points_against_the_moment(nickel):
    pauli = nickel.spin.pauli_matrices()
    np.testing.assert_allclose(pauli[:, 0, 0], -np.array([1, 2, 3]) / 14**0.5, atol=1e-12)
    np.testing.assert_allclose(pauli[0] @ pauli[1], 1j * pauli[2], atol=1e-12)


def test_states_are_periodic_in_k(nickel):
    source, wrap = atomic_source(nickel), np.array([1, 0, -2])
    beyond, inside = source.basis(K_POINT + wrap, 0), source.basis(K_POINT, 0)
    overlap = source.overlap(beyond.functions, inside.functions, 0, wrap)
    np.testing.assert_allclose(np.abs(overlap), np.eye(30), atol=1e-4)
    np.testing.assert_allclose(overlap @ inside.projections, beyond.projections, atol=1e-5)


@pytest.mark.parametrize(
    ("spin", "projections"),
    [
        ("spinor", {"Fe": ["p", "d"]}),
        ("collinear", {"Fe": ["p", "d"]}),
        (
            "spinor",
            [{"site": "Fe", "orbitals": ["sp2", "dz2"]}, *({"site": [0, 0, z], "orbitals": "p"} for z in (0, 0.5))],
        ),
    ],
)
def test_trial_orbitals_move_as_their_representation_says(tmp_path, spin, projections):
    """The Hamiltonian between the orbitals must be invariant, for a group with screw axes and spin flips."""
    deck = changed(HEXAGONAL_ANTIFERROMAGNET, {"source.cutoff": "8 Ry", "source.spin": spin})
    problem = read_problem(
        write_deck(
            tmp_path,
            changed(
                deck,
                {
                    "wannier": {"mesh": [3, 3, 2], "projections": projections},
                    "moments.basis_states": 32 if spin == "spinor" else 16,
                },
            ),
        )
    )
    system, mesh = problem.system, Mesh((3, 3, 2))
    source, potential = (
        atomic_source(system, problem.trial_sites),
        EffectivePotentials(system, system.ions.starting_density).first[0],
    )
    matrices = []
    for point in mesh.points():
        basis = Basis(system.grid, point)
        functions = source.trial_functions(basis.wavevectors)
        projectors = system.nonlocal_potential.projectors(basis.wavevectors)
        images = basis.multiplier(potential)(functions) + system.nonlocal_potential.apply(projectors, functions)
        matrices.append(braket(functions, images))
    representation = problem.header.representation(mesh)
    symmetrise = Symmetriser(representation, Share(problem.header.stencil))
    assert len(representation.symmetry) >= 8
    np.testing.assert_allclose(symmetrise(np.array(matrices)), matrices, atol=1e-10)
    noise = random_complex(np.random.default_rng(0), *np.shape(matrices))
    assert np.linalg.norm(symmetrise(noise)) < 0.5 * np.linalg.norm(noise)


def test_hybrids_point_along_their_axes_and_orbitals_that_break_symmetry_lose_it(tmp_path):
    lobes = [{"site": "Si2", "orbitals": ["sp-1"], "x_axis": [1, 1, 0]}, {"site": "Si1", "orbitals": "sp3"}]
    problem = read_problem(
        write_deck(tmp_path, changed(SILICON, {"wannier": {"mesh": [1, 1, 1], "projections": lobes}}))
    )
    system, header = problem.system, problem.header
    basis = Basis(system.grid, np.zeros(3))
    directions = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1], [1.2, 1.2, 0]])
    waves = np.exp(1j * (header.trials.centres + 0.8 * directions[:, None]) @ basis.wavevectors.T)
    values = np.einsum(
        "dng,ng->nd", waves, atomic_source(system, problem.trial_sites).trial_functions(basis.wavevectors)[:, 0]
    )
    assert header.trials.names == ["Si1 sp3-1", "Si1 sp3-2", "Si1 sp3-3", "Si1 sp3-4", "Si2 sp-1"]
    assert values.real.argmax(axis=1).tolist() == [0, 1, 2, 3, 4]
    assert len(header.representation(Mesh((1, 1, 1))).symmetry) == 2 * 2  # One mirror, and time reversal.


def test_noise_in_the_far_local_potential_has_no_effect(nickel):
    pseudo = nickel.pseudos["Ni"]
    noisy = replace(nickel, pseudos={"Ni": replace(pseudo, local=pseudo.local + 0.01 * (pseudo.radii > 10.5))})
    np.testing.assert_array_equal(noisy.ions.local_potential, nickel.ions.local_potential)


def test_interstitial_weight_is_that_of_an_analytic_sphere(nickel):
    grid, radius = nickel.grid, 2.0
    x = np.maximum(grid.lengths * radius, 1e-3)
    sphere = 4 * np.pi * radius**3 * (np.sin(x) - x * np.cos(x)) / x**3
    outside = grid.lattice.volume * (grid.lengths == 0) - sphere * grid.structure_factor(nickel.crystal.positions[0])
    found = interstitial_weight(nickel.crystal, grid, radius) * grid.lattice.volume
    np.testing.assert_allclose(found, outside / outside[grid.origin], atol=3e-3)


def test_two_poles_without_a_second_moment_leave_the_first_moment_alone(tmp_path):
    deck = changed(SILICON, {"moments.poles": 2, "moments.potential": {"d2": 0}})
    moments = atomic_source(system_of(tmp_path, deck)).moments(K_POINT, 0)
    poles = solve_poles(moments, K_POINT)
    np.testing.assert_allclose(poles.energies[poles.weights > 0.5], moments.first.diagonal().real, atol=1e-12)
    np.testing.assert_allclose(poles.weights * (1 - poles.weights), 0, atol=1e-12)


def test_basis_edge_inside_a_multiplet_does_not_depend_on_rounding(tmp_path):
    system = system_of(tmp_path, changed(SILICON, {"moments.basis_states": 6}))
    density = system.ions.starting_density
    sources = [
        PlaneWaveAdapter(system, EffectivePotentials(system, density * scale), 0.0, s_orbital(system))
        for scale in (1, 1 + 1e-12)
    ]
    first, second = (source.basis(np.zeros(3), 0) for source in sources)
    assert first.moments.first[4, 4] == pytest.approx(first.moments.first[5, 5])
    overlap = sources[0].overlap(first.functions, second.functions, 0, np.zeros(3, dtype=int))
    np.testing.assert_allclose(np.linalg.svd(overlap, compute_uv=False), 1, atol=1e-9)
