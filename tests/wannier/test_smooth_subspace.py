"""The filter that makes a subspace of the trial orbitals."""

from types import SimpleNamespace

import numpy as np
import pytest

from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.smooth_subspace import energy_filter


def channel(energies_eV, on_orbitals):
    """Two k-points, the second 1 eV higher. Each of the listed states is one trial orbital."""
    energies = (np.array(energies_eV) + np.array([[0], [1]])) * EV
    return SimpleNamespace(energies=energies, projections=np.array([np.eye(len(energies_eV))[:, on_orbitals]] * 2))


def test_it_is_constant_above_the_last_band_so_that_higher_ones_need_not_be_known():
    chosen = energy_filter([channel([-0.5, 3, 9, 30], [0, 1, 2])], 3, 0.0, None)
    assert chosen(np.array([9, 30, 100]) * EV) == pytest.approx(np.exp(-3))
    assert chosen(np.array([-10, -2]) * EV) == pytest.approx(1)
    assert np.array(chosen.frozen) / EV == pytest.approx([-1.5, 3.5], abs=0.01)


def test_foreign_states_are_neither_favoured_nor_frozen():
    chosen = energy_filter([channel([-15, -0.5, 1.5, 4, 20], [1, 3])], 5, 0.0, None)
    assert np.array(chosen.frozen) / EV == pytest.approx([-14, 1.5], abs=0.01)
    assert chosen(np.array([1.5 * EV])) == pytest.approx(np.exp(-3))


def test_in_an_insulator_it_counts_from_the_top_of_the_gap():
    chosen = energy_filter([channel([-5, 4, 30], [0, 1])], 3, 0.0, None)
    assert np.array(chosen.fall) / EV == pytest.approx([2, 16])
