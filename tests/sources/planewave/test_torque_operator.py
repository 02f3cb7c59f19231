"""The torque operator between plane-wave states."""

import numpy as np
import pytest

from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import STRAINED_IRON, changed, write_deck
from tests.helpers.rashba import K_POINT, TILTED


@pytest.mark.parametrize("spin_orbit", [True, False])
def test_torque_of_each_plane_wave_state_is_the_slope_of_its_energy(tmp_path, spin_orbit):
    changes = {"source.magnetization_axis": TILTED.tolist(), "source.spin_orbit": spin_orbit, "source.cutoff": "20 Ry"}
    problem = read_problem(write_deck(tmp_path, changed(STRAINED_IRON, changes)))
    potentials = EffectivePotentials(problem.system, problem.system.ions.starting_density)

    def energies(angles):
        return PlaneWaveAdapter(problem.turned(angles).system, potentials, 0).states(K_POINT, 0).energies[:14]

    basis = PlaneWaveAdapter(problem.system, potentials, 0, [TrialSite(np.zeros(3), 0, ["s"], np.eye(1, 16))]).basis(
        K_POINT, 0
    )
    slopes = [(energies(step) - energies(-step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert (np.abs(slopes).max() > 1e-6) == spin_orbit
    np.testing.assert_allclose(np.einsum("xnn->xn", basis.operators["torque"])[:, :14], slopes, atol=1e-8)
    np.testing.assert_allclose(-np.tensordot(TILTED, basis.operators["pauli"], axes=1), basis.polarization, atol=1e-12)
