"""Spreads and their gradients, windows, and the model that a gauge gives."""

from itertools import islice

import numpy as np
import pytest

from mlsmwf_hpc.arrays import EVERYTHING, dagger, nearest_isometry
from mlsmwf_hpc.crystal.mesh import Mesh, points_off_mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.auto_window import automatic_window
from mlsmwf_hpc.wannier.band_errors import band_errors, band_gap, checked_window
from mlsmwf_hpc.wannier.descent import Iterate, descend
from mlsmwf_hpc.wannier.disentangle import Disentanglement
from mlsmwf_hpc.wannier.localise import Localisation, rotated_overlaps
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import pole_overlap, pole_projections
from mlsmwf_hpc.wannier.windows import select_states
from tests.helpers.models import bloch_matrices, random_complex, random_model, random_unitary, states_on_mesh

SIZE, FUNCTIONS = 6, 3


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def exact(rng):
    return random_model(rng, SIZE)


@pytest.fixture
def stencil(exact):
    return find_stencil(exact.lattice, Mesh((4, 4, 4)))


def minimum(landscape, start):
    *_, last = islice(descend(landscape, Iterate(start)), 300)
    return last


def entangled(states, stencil):
    """Windows that cut through bands, so that the counts differ between k-points."""
    selection = select_states(states.energies, stencil.mesh.points(), FUNCTIONS, (-9, 5.0), (-9, 1.0))
    assert np.ptp(selection.frozen.sum(axis=1)) > 0
    assert np.ptp(selection.free.sum(axis=1)) > 0
    return selection, Disentanglement(states.overlaps, Share(stencil), selection, FUNCTIONS)


def assert_gradient(landscape, point, step):
    _, gradient = landscape.evaluate(point)
    ahead, behind = (landscape.evaluate(landscape.move(point, sign * 1e-6 * step))[0] for sign in (1, -1))
    assert (ahead - behind) / 2e-6 == pytest.approx(np.vdot(gradient, step).real, rel=1e-6)


def test_gradient_of_the_invariant_spread(exact, stencil, rng):
    states = states_on_mesh(exact, stencil, FUNCTIONS, rng)
    selection, landscape = entangled(states, stencil)
    point = landscape.start(states.projections)
    is_used = (np.arange(point.shape[1]) < selection.free.sum(axis=1)[:, None])[:, :, None] & point.any(axis=1)[:, None]
    assert_gradient(landscape, point, landscape.tangent(point, random_complex(rng, *point.shape) * is_used))


def test_gradient_of_the_total_spread(exact, stencil, rng):
    states = states_on_mesh(exact, stencil, SIZE, rng)
    step = random_complex(rng, 64, SIZE, SIZE)
    landscape = Localisation(states.overlaps, Share(stencil), exact.centres)
    assert_gradient(landscape, random_unitary(rng, 64, SIZE), step - dagger(step))


def test_subspace_keeps_the_frozen_states_and_is_self_consistent(exact, stencil, rng):
    states = states_on_mesh(exact, stencil, FUNCTIONS, rng)
    selection, landscape = entangled(states, stencil)
    last = minimum(landscape, landscape.start(states.projections))
    point, value = last.point, last.values[-1]
    subspace = landscape.subspace(point)
    shares = np.sum(np.abs(subspace) ** 2, axis=2)
    np.testing.assert_allclose(dagger(subspace) @ subspace - np.eye(FUNCTIONS), 0, atol=1e-12)
    np.testing.assert_allclose(shares[selection.frozen], 1)
    np.testing.assert_allclose(shares[~selection.frozen & ~selection.free], 0, atol=1e-20)
    localisation = Localisation(
        rotated_overlaps(states.overlaps, Share(stencil), subspace), Share(stencil), exact.centres[:3]
    )
    assert localisation.spread(random_unitary(rng, 64, FUNCTIONS)).invariant == pytest.approx(value)

    # Souza, Marzari and Vanderbilt's condition: the mixtures span the top eigenvectors of Z among the free states.
    z = np.zeros((64, SIZE, SIZE), dtype=complex)
    for b, ahead in enumerate(stencil.neighbours().T):
        forward, backward = states.overlaps[:, b] @ subspace[ahead], dagger(states.overlaps[:, b]) @ subspace
        z += stencil.weights[b] * forward @ dagger(forward)
        z[ahead] += stencil.weights[b] * backward @ dagger(backward)
    for k, free in enumerate(selection.free):
        top = np.linalg.eigh(z[k][np.ix_(free, free)])[1][:, selection.frozen[k].sum() - FUNCTIONS :]
        np.testing.assert_allclose(subspace[k, free] @ dagger(subspace[k, free]), top @ dagger(top), atol=1e-5)


def test_point_orbitals_and_their_model_are_recovered_from_a_poor_start(exact, stencil, rng):
    states = states_on_mesh(exact, stencil, SIZE, rng)
    landscape = Localisation(states.overlaps, Share(stencil), exact.centres + rng.normal(size=(SIZE, 3)))
    start = nearest_isometry(states.projections + 0.05 * random_complex(rng, 64, SIZE, SIZE))
    assert landscape.spread(start).total > 1
    gauge = minimum(landscape, start).point
    spread = landscape.spread(gauge)
    assert spread.total == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(spread.centres, exact.centres, atol=1e-6)

    model, points = build_model(exact.lattice, Share(stencil), states, gauge, spread.centres), points_off_mesh(5)
    expected = np.linalg.eigvalsh(bloch_matrices(exact, exact.hamiltonian, points))
    np.testing.assert_allclose(Interpolator(model).at_points(points).energies, expected, atol=1e-5)
    np.testing.assert_allclose(model.position, 0, atol=1e-4)
    np.testing.assert_allclose(model.physical_weights, 1)


def test_result_does_not_depend_on_the_phases_of_the_states(exact, stencil, rng):
    spreads = []
    for _ in range(2):
        states = states_on_mesh(exact, stencil, FUNCTIONS, rng)
        _, disentanglement = entangled(states, stencil)
        subspace = disentanglement.subspace(minimum(disentanglement, disentanglement.start(states.projections)).point)
        localisation = Localisation(
            rotated_overlaps(states.overlaps, Share(stencil), subspace), Share(stencil), exact.centres[:3]
        )
        start = nearest_isometry(dagger(subspace) @ states.projections)
        spreads.append(localisation.spread(minimum(localisation, start).point))
    np.testing.assert_allclose(spreads[0].spreads, spreads[1].spreads, atol=1e-5)
    np.testing.assert_allclose(spreads[0].centres, spreads[1].centres, atol=1e-5)


def test_berry_curvature_does_not_depend_on_the_gauge(rng):
    """A k-dependent rotation moves curvature from the Hamiltonian into the position matrix."""
    exact = random_model(rng, 3, hopping=0.06)
    stencil = find_stencil(exact.lattice, Mesh((24, 24, 24)))
    states = states_on_mesh(exact, stencil, 3, rng)
    twist = bloch_matrices(exact, 0.05 * random_complex(rng, *exact.hamiltonian.shape), stencil.mesh.points())
    gauge = nearest_isometry(states.projections @ (np.eye(3) + twist))
    centres = Localisation(states.overlaps, Share(stencil), exact.centres).spread(gauge).centres
    twisted = build_model(exact.lattice, Share(stencil), states, gauge, centres)

    def curvature(model):
        curl = list(model.position_curl().swapaxes(0, 1))
        bands = Interpolator(model, Operators(curl, [model.gradient(model.hamiltonian), model.position])).at_points(
            points
        )
        return bands.curvatures + bands.expectations

    points = points_off_mesh(6)
    expected = curvature(exact)
    without_position = (
        Interpolator(twisted, Operators([], [twisted.gradient(twisted.hamiltonian)])).at_points(points).curvatures
    )
    assert np.linalg.norm(without_position - expected) > 0.3 * np.linalg.norm(expected)
    assert np.linalg.norm(curvature(twisted) - expected) < 0.02 * np.linalg.norm(expected)


def test_overlaps_and_projections_run_over_all_components(rng):
    left, right = random_unitary(rng, 2, 8)
    basis_overlap, basis_projections = random_complex(rng, 4, 4), random_complex(rng, 4, 3)
    found = pole_overlap(left.reshape(2, 4, 8), basis_overlap, right.reshape(2, 4, 8))
    np.testing.assert_allclose(found, dagger(left) @ np.kron(np.eye(2), basis_overlap) @ right)
    found = pole_projections(left.reshape(2, 4, 8), basis_projections)
    np.testing.assert_allclose(found, dagger(left) @ np.kron(np.eye(2), basis_projections))


@pytest.mark.parametrize(
    ("outer", "frozen", "message"),
    [
        ((-9, 9), (-9, 5), r"holds 3 states at k = \(0.5, 0, 0\), more than the 2 .* bound of 3.00 eV"),
        ((-9, 1), None, r"holds 1 states at k = \(0, 0, 0\), fewer than the 2 .* bound of 2.01 eV"),
        ((1, 9), None, r"holds 1 states at k = \(0.5, 0, 0\), fewer than the 2 .* lower bound of 0.50 eV"),
    ],
)
def test_impossible_windows_name_k_the_counts_and_a_remedy(outer, frozen, message):
    energies = np.array([[-1, 2.005, 6], [-2, 0.505, 3.005]]) * EV
    windows = [window and (window[0] * EV, window[1] * EV) for window in (outer, frozen)]
    with pytest.raises(InputError, match=message):
        select_states(energies, Mesh((2, 1, 1)).points(), 2, *windows)


@pytest.mark.parametrize(
    ("weights", "outer", "frozen"),
    [
        ([0.02, 0.98, 1, 0.95, 0.05], EVERYTHING, [-6, -1, 1]),
        ([0.5, 0.5, 1, 0.5, 0.5], EVERYTHING, [-1, 1]),  # Half the weight is enough near the level only.
        ([0.9, 0.1, 1, 0.1, 0.9], EVERYTHING, [-1]),
        ([0.5, 0.5, 1, 1, 0], (-9 * EV, 9 * EV), [-6, -1, 1]),  # Its weight is shared with no allowed state.
    ],
)
def test_automatic_window_ends_at_the_nearest_foreign_states(weights, outer, frozen):
    """Each of three orbitals is shared by at most two states."""
    energies, projections = np.array([[-40, -6, -1, 1, 7]]), np.zeros((1, 5, 3))
    projections[0, range(5), [0, 0, 1, 2, 2]] = np.sqrt(weights)
    window = automatic_window(energies * EV, projections, outer)
    assert energies[select_states(energies * EV, np.zeros((1, 3)), 3, outer, window).frozen].tolist() == frozen


def test_automatic_window_holds_no_more_states_than_functions():
    energies = np.array([[-0.5, 0.2, 9], [-3, -0.4, 1.5]]) * EV
    projections = np.sqrt([[0.6, 0.4, 0], [0, 0.55, 0.45]])[..., None]
    assert np.divide(automatic_window(energies, projections, EVERYTHING), EV) == pytest.approx([-0.5, 0.5], abs=2e-3)


def test_check_pairs_the_bands_and_sees_missing_or_spurious_ones():
    direct, window = np.array([[-9, -5, -0.5, 0.1, 0.6, 4]]), (-1, 1)
    np.testing.assert_allclose(band_errors(direct, np.array([[-5.3, -0.49, 0.11, 0.61, 7]]), window), [0.01] * 3)
    assert np.abs(band_errors(direct, np.array([[-5, -0.5, 0.6, 4]]), window)).max() > 0.4
    assert np.abs(band_errors(direct, np.array([[-5, -0.5, 0.1, 0.6, 0.9, 4]]), window)).max() > 0.4


def test_check_reaches_the_band_edges_of_a_wide_gap():
    window = checked_window(band_gap(np.array([[-3, 2.5], [-4, 3]]) * EV), EVERYTHING)
    assert window == pytest.approx((-4 * EV, 3.5 * EV))
    assert band_gap(np.array([[-3, 2.5], [-4, -1]])) == (0, 0)
