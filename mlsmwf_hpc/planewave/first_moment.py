"""The first moment M1 at one k-point, as an operator on plane-wave functions."""

from functools import cache, partial

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, in_basis
from mlsmwf_hpc.planewave.basis import Basis, LocalPotential
from mlsmwf_hpc.planewave.eigensolver import Operator
from mlsmwf_hpc.planewave.system import PlaneWaveSystem


class FirstMoment:
    """M1 on the waves of one basis: the kinetic energy, a local potential and the non-local pseudopotential."""

    def __init__(self, system: PlaneWaveSystem, basis: Basis, potential: LocalPotential) -> None:
        self._basis, self._potential = basis, potential
        self._multiplier = cache(partial(basis.multiplier, potential))
        self._rough_multiplier = basis.rough_multiplier(potential)
        self._nonlocal = system.nonlocal_potential
        self.projectors = system.nonlocal_potential.projectors(basis.wavevectors)
        """The plane-wave coefficients (projector, G) of the non-local projectors."""
        self._projectors_in = cache(partial(self.projectors.astype, copy=False))

    def apply(self, states: Complex) -> Complex:
        """M1 ψ in Ha, for any complex functions ψ (state, component, G), in their precision."""
        return self._with_nonlocal(self._multiplier(states.dtype), states)

    def apply_roughly(self, states: Complex) -> Complex:
        """A Hermitian likeness of M1 ψ in single precision, which is good enough to find corrections with."""
        return self._with_nonlocal(self._rough_multiplier, states)

    def matrices_within_spins(self, waves: Integer, functions: Complex) -> Complex:
        """Roughly M1 (component, n, n) in Ha within each spin component, between plane waves and then functions.

        `waves` are indices into the basis. The functions (function, G) have no part in those waves.
        """
        components = len(self._potential.values)
        images = self._with_kinetic(self._rough_multiplier, functions[:, None].repeat(components, axis=1)).swapaxes(
            0, 1
        )
        between_waves = self._potential.matrices(self._basis.millers[waves]) + np.diag(self._basis.kinetic[waves])
        mixed = images[..., waves].conj()
        local = np.block(
            [[between_waves, mixed.conj().swapaxes(1, 2)], [mixed, functions.conj() @ images.swapaxes(1, 2)]]
        )
        bras = self._projectors_in(functions.dtype).conj()
        return local + in_basis(self._nonlocal.couplings_within_spins, np.hstack([bras[:, waves], bras @ functions.T]))

    def _with_nonlocal(self, multiply: Operator, states: Complex) -> Complex:
        images = self._with_kinetic(multiply, states)
        images += self._nonlocal.apply(self._projectors_in(states.dtype), states)
        return images

    def _with_kinetic(self, multiply: Operator, states: Complex) -> Complex:
        images = multiply(states)
        images += self._basis.kinetic.astype(states.dtype) * states
        return images


def rounding_error(basis: Basis, potential: LocalPotential) -> float:
    """How far M1 ψ of a normalised ψ may be off in single precision, in Ha: the last digit of its largest terms."""
    return float(np.finfo(np.float32).eps * (basis.grid.cutoff + potential.depth))
