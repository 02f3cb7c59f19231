"""Without spinors, M1 is a real matrix between plane waves that are centred on a centre of inversion.

Real vectors need a quarter of the arithmetic, and two of them share one Fourier transform.
"""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.planewave.basis import Basis, LocalPotential
from mlsmwf_hpc.planewave.eigensolver import Operator
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

# A symmetry is found with a tolerance, and here it must hold to rounding.
NEGLIGIBLE_ASYMMETRY = 1e-13


def centring_phases(system: PlaneWaveSystem, basis: Basis, potential: LocalPotential) -> Complex | None:
    """The phases e^{−iG·c} (G,) of the plane waves between which M1 is real, or None if there is no such centre c."""
    if system.spin.components == 2:
        return None
    symmetry, crystal = system.symmetry, system.crystal
    for centre in symmetry.translations[np.all(symmetry.rotations == -np.eye(3), axis=(1, 2))] / 2:
        sites = (crystal.positions_of(element) - centre for element in crystal.species)
        if max(potential.asymmetry_about(tuple(centre)), *map(_asymmetry, sites)) < NEGLIGIBLE_ASYMMETRY:
            return np.exp(-2j * np.pi * (basis.millers @ centre))
    return None


def in_real_form(apply: Operator, phases: Complex) -> Operator:
    """An operator on rows (state, G), as it acts on the real coefficients of plane waves with these phases (G,)."""

    def apply_to_pairs(rows: Real) -> Real:
        second = len(rows) // 2
        first = len(rows) - second
        pairs = rows[:first].astype(np.result_type(rows, np.complex64))
        pairs.imag[:second] = rows[first:]
        factors = phases.astype(pairs.dtype)
        images = apply(pairs * factors) * factors.conj()
        return np.concatenate([images.real, images.imag[:second]])

    return apply_to_pairs


def _asymmetry(positions: Real) -> float:
    """How far the inverted fractional positions (atom, 3) are, at most, from the nearest of the positions."""
    sums = positions[:, None] + positions
    return float(np.abs(sums - np.rint(sums)).max(axis=2).min(axis=1).max())
