"""How many moments hold the poles of shells, and how well."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.moments.jacobi import NoSpectrum, block_hamiltonian
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.moments.series import SpectralMoments

# Relative to the largest, a direction that is shorter than this is rounding.
DEPENDENT = 1e-9
# A pole with less weight than this shows in no spectrum.
VISIBLE_WEIGHT = 1e-3


def poles_to_hold(self_energy: PoleSum) -> int:
    """The least P whose 2P moments determine a self-energy: one more than the steps of its block Lanczos recursion."""
    reached, block = np.zeros((len(self_energy.energies), 0), dtype=complex), dagger(self_energy.couplings)
    poles = 1
    while block.size:
        scale = np.linalg.norm(block)
        for _ in range(2):  # Once leaves rounding that a weak direction would amplify.
            block = block - reached @ (dagger(reached) @ block)
        directions, lengths, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, lengths > DEPENDENT * scale]
        reached, block = np.hstack([reached, new]), self_energy.energies[:, None] * new
        poles += bool(new.size)
    return poles


def largest_miss(powers: Complex, precision: float, energies: Real, weights: Real) -> float:
    """How far in Ha a visible pole lies from the nearest that its moments give. Infinite if they give no spectrum.

    `powers` (k, 2P − 1, N, N) have the relative error `precision`. The poles (k, state) count from the same zero.
    """
    try:
        found = np.linalg.eigvalsh(block_hamiltonian(SpectralMoments.from_powers(powers, 0.0, precision)))
    except NoSpectrum:
        return np.inf
    misses = np.abs(energies[..., None] - found[:, None]).min(axis=-1)
    return float(misses[weights > VISIBLE_WEIGHT].max(initial=0))
