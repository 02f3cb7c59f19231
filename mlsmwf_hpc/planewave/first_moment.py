"""The first moment M1 at one k-point, as an operator on plane-wave functions."""

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.planewave.basis import Basis, LocalPotential
from mlsmwf_hpc.planewave.system import PlaneWaveSystem


class FirstMoment:
    """M1 on the waves of one basis: the kinetic energy, a local potential and the non-local pseudopotential."""

    def __init__(self, system: PlaneWaveSystem, basis: Basis, potential: LocalPotential) -> None:
        self._kinetic = basis.kinetic
        self._multiply = basis.multiplier(potential)
        self._nonlocal = system.nonlocal_potential
        self._projectors = system.nonlocal_potential.projectors(basis.wavevectors)

    def apply(self, states: Complex) -> Complex:
        """M1 ψ in Ha, for any functions ψ (state, component, G)."""
        return self._multiply(states) + self._nonlocal.apply(self._projectors, states) + self._kinetic * states
