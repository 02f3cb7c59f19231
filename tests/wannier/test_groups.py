"""Which bands count as an isolated group, and the window that holds them."""

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.auto_window import automatic_window
from mlsmwf_hpc.wannier.groups import matching_bands


def test_bands_that_overlap_or_miss_the_trial_orbitals_are_no_group():
    apart, overlapping = np.array([[0.0, 2], [1, 3]]) * EV, np.array([[0.0, 1], [2, 3]]) * EV
    first, swapping = np.tile([[1.0], [0]], (2, 1, 1)), np.eye(2)[..., None]
    assert matching_bands(apart, first, EVERYTHING).tolist() == [True, False]
    assert matching_bands(overlapping, first, EVERYTHING) is None
    assert matching_bands(apart, swapping, EVERYTHING) is None


def test_window_of_a_larger_model_holds_the_whole_valence_band():
    """The first orbital has 0.7 of a band that reaches down to -9 eV. The second has entangled bands."""
    energies = np.array([[-9.0, 1, 6, 8], [-1, 7, 8, 9]]) * EV
    projections = np.tile(np.sqrt([[0.7, 0], [0, 1], [0.3, 0], [0, 0]]), (2, 1, 1))
    lower, upper = automatic_window(energies, projections, EVERYTHING)
    assert lower < -9 * EV and 1 * EV < upper < 6 * EV
