"""Screening, the mixing's recoveries and the atoms' moments, on fields whose answers are known."""

import numpy as np
import pytest
import spglib
from scipy.optimize import brentq
from scipy.stats import maxwell

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, find_symmetry, quiet_spglib, spglib_cell
from mlsmwf_hpc.mixing import PulayHistory
from mlsmwf_hpc.planewave.density_mixing import COLLAPSING, OSCILLATING, STALLED, DensityMixer, Recovery
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.magnetic_order import atom_moments, has_same_order
from mlsmwf_hpc.planewave.screening import RESPONSE_WAVENUMBER, Screening

LONG_CELL = Grid(Lattice(np.diag([3.0, 3.0, 40.0])), 0.2)
ROCK_SALT_OF_TYPE_II = Crystal(
    Lattice(3.94 * (1 + np.eye(3))),
    ("Ni", "Ni", "O", "O"),
    np.outer([0, 0.5, 0.25, 0.75], np.ones(3)),
    np.array([2.0, -2.0, 0, 0]),
)


def uniform(*values):
    return np.outer(values, LONG_CELL.lengths == 0) + 0j


def mixed(output_of, density, steps):
    """The last input and the causes of the recoveries of a loop without screening."""
    screening = Screening(LONG_CELL, Symmetry.identity(), 0 * density)
    history, residuals, recoveries = PulayHistory.empty(density), [], ()
    for step in range(1, steps + 1):
        change = output_of(density) - density
        residuals.append(np.linalg.norm(change))
        if residuals[-1] < 1e-10:
            break
        mixer = DensityMixer(LONG_CELL.lengths, screening, 0.7, recoveries)
        density, history, cause = mixer.step_from(history.extended(density, change), np.array(residuals))
        recoveries += (Recovery(step, cause),) if cause else ()
    return density, {recovery.cause for recovery in recoveries}


def test_uniform_metal_screens_as_thomas_and_fermi_say():
    waves, local_dos = LONG_CELL.lengths, 0.05
    residual = np.exp(-waves)[None] * (waves > 0) + 0j
    screened = Screening(LONG_CELL, Symmetry.identity(), uniform(local_dos)).screened(residual)
    squared_screening = 4 * np.pi * local_dos / (1 + (waves / RESPONSE_WAVENUMBER) ** 2)
    np.testing.assert_allclose(screened, residual * waves**2 / (waves**2 + squared_screening), atol=1e-9)


def test_slab_screens_with_its_own_electrons_and_keeps_their_number():
    heights = np.linspace(0, 40, LONG_CELL.shape[2], endpoint=False) * np.ones((1, *LONG_CELL.shape))
    local_dos = LONG_CELL.coefficients(0.05 * np.exp(-(((heights - 20) / 5) ** 2)))
    residual = LONG_CELL.coefficients(np.cos(2 * np.pi * heights / 40))
    induced = LONG_CELL.values(Screening(LONG_CELL, Symmetry.identity(), local_dos).screened(residual) - residual)
    assert abs(induced.mean()) < 1e-12
    assert np.abs(induced[np.abs(heights - 20) > 17]).max() < 0.02 * np.abs(induced).max()


@pytest.mark.parametrize("stoner", [0.8, 1.1])
def test_small_moment_ends_in_the_stable_state_of_a_mean_field_magnet(stoner):
    def output_of(density):
        moment = np.tanh(stoner * (density[0] - density[1]).sum().real)
        return uniform(1 + moment, 1 - moment) / 2

    density, causes = mixed(output_of, uniform(0.52, 0.48), 60)
    stable = brentq(lambda m: np.tanh(stoner * m) - m, 0.01, 1) if stoner > 1 else 0
    assert (density[0] - density[1]).sum() == pytest.approx(stable, abs=1e-8)
    assert causes == ({COLLAPSING} if stoner > 1 else set())


@pytest.mark.parametrize(("size", "cause"), [(0.1, OSCILLATING), (1e-4, STALLED)])
def test_residual_that_does_not_fall_is_noticed(size, cause):
    signs = iter(np.resize([1, -1], 20))
    assert mixed(lambda density: density + uniform(size * next(signs)), uniform(1), 20)[1] == {cause}


def test_moments_of_gaussians_are_their_shares_inside_the_spheres():
    crystal, width = ROCK_SALT_OF_TYPE_II, 0.7
    grid = Grid(crystal.lattice, 10)
    sums = sum(m * grid.structure_factor(at) for m, at in zip(crystal.moments, crystal.positions, strict=True))
    magnetisation = sums * np.exp(-((width * grid.lengths) ** 2) / 2) / crystal.lattice.volume
    moments = atom_moments(crystal, grid, np.array([magnetisation, -magnetisation]) / 2)
    np.testing.assert_allclose(moments, crystal.moments * maxwell.cdf(3.94 / 2, scale=width), atol=1e-5)


@pytest.mark.parametrize(
    ("started", "ended", "is_same"),
    [
        ([2, -2, 0], [1.2, -1.2, 0.3], True),
        ([2, -2, 0], [-1.2, 1.2, 0], True),
        ([3, 1], [2.9, -0.1], True),
        ([2, -2, 0], [1.2, 1.2, 0], False),
        ([2, -2, 0], [1.2, -0.01, 0], False),
        ([2, 2], [2, -1], False),
        ([2, 2, -2, -2], [2, -2, 2, -2], False),
    ],
)
def test_order_is_the_pattern_of_the_large_moments(started, ended, is_same):
    assert has_same_order(np.array(started), np.array(ended)) == is_same


@pytest.mark.parametrize("axis", [[1, 1, 1], [1, -1, 0], [1, 1, -2], [1, 2, 4]])
def test_group_of_an_antiferromagnet_with_spinors_is_that_of_spglib(axis):
    crystal, axis = ROCK_SALT_OF_TYPE_II, axis / np.linalg.norm(axis)
    with quiet_spglib():
        theirs = spglib.get_magnetic_symmetry((*spglib_cell(crystal), np.outer(crystal.moments, axis)))

    def listed(rotations, translations, reversals):
        return sorted(np.column_stack([rotations.reshape(-1, 9), translations.round(6) % 1, reversals]).tolist())

    ours = find_symmetry(crystal, axis)
    assert listed(ours.rotations, ours.translations, ours.reverses_time) == listed(
        theirs["rotations"], theirs["translations"], theirs["time_reversals"]
    )
    assert 2 * ours.swaps_spins.sum() == len(ours)
