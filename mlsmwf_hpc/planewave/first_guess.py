"""The eigensolver's start at a new k-point: the eigenstates of M1 in a small basis.

That basis has the slowest plane waves, and the rest of the atomic orbitals and of the projectors. So it holds both
free-electron states and those that are bound tightly, also where a file has no orbital for them.
"""

import numpy as np
from scipy.linalg import eigh

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.planewave.atomic_functions import bloch_sums
from mlsmwf_hpc.planewave.basis import SINGLE, Basis
from mlsmwf_hpc.planewave.first_moment import FirstMoment
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

WAVES_PER_STATE = 7
# Spin-orbit coupling mixes the highest states with the next ones.
SURPLUS = 1.1
LEAST_NEW_WEIGHT = 1e-3
# No iteration finds a state of a symmetry that the start lacks, so each state gets noise of this norm.
NOISE = 0.01


def first_guess(
    system: PlaneWaveSystem, basis: Basis, first_moment: FirstMoment, count: int, phases: Complex | None
) -> Complex:
    """At least `count` nearly orthonormal states (state, component, G) in single precision, close to the lowest.

    With the `phases` (G,) of a real form of M1, they are real coefficients in that form.
    """
    components = system.spin.components
    waves = np.argsort(basis.kinetic.round(9), kind="stable")[: WAVES_PER_STATE * count // components]
    atomic = np.concatenate(
        [
            bloch_sums(system.starting_orbitals, system.crystal.lattice, basis.wavevectors),
            first_moment.projectors / (1 + basis.kinetic),
        ],
        dtype=SINGLE,
    )
    atomic[:, waves] = 0
    if phases is None:
        tails = _orthonormal_span(atomic)
        matrices = first_moment.matrices_within_spins(waves, tails)
    else:
        atomic *= phases.conj().astype(SINGLE)
        tails = _orthonormal_span(np.concatenate([atomic.real, atomic.imag]))
        factors = np.concatenate([phases[waves], np.ones(len(tails))])
        matrices = first_moment.matrices_within_spins(waves, tails * phases.astype(SINGLE))
        matrices = (factors.conj()[:, None] * matrices * factors).real
    levels, columns = zip(*(eigh(matrix.astype(tails.dtype), driver="evd") for matrix in matrices), strict=True)
    lowest = np.argsort(np.ravel(levels), kind="stable")[: int(SURPLUS * count)]
    spins, numbers = np.divmod(lowest, len(levels[0]))
    mixtures = np.array(columns)[spins, :, numbers]
    functions = mixtures[:, len(waves) :] @ tails
    functions[:, waves] = mixtures[:, : len(waves)]
    states = np.zeros((len(lowest), components, len(basis)), dtype=tails.dtype)
    states[np.arange(len(lowest)), spins] = functions
    spread = NOISE / np.sqrt(components * len(waves))
    states[..., waves] += np.random.default_rng(0).normal(0, spread, (len(lowest), components, len(waves)))
    return states


def _orthonormal_span(functions: Complex) -> Complex:
    """An orthonormal basis (function, G) of the span of functions (function, G) that may be nearly dependent."""
    norms = np.linalg.norm(functions, axis=1)
    # Some hold nothing but rounding errors.
    kept = norms > 1e-5 * norms.max(initial=0)
    unit = functions[kept] / norms[kept, None]
    weights, mixtures = np.linalg.eigh(unit.conj() @ unit.T)
    is_new = weights > LEAST_NEW_WEIGHT
    return (mixtures[:, is_new] / np.sqrt(weights[is_new])).T @ unit
