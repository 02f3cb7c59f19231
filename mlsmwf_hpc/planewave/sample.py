"""The states at one k-point, against which atomic shells are judged."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Complex, Real


@dataclass(frozen=True)
class Sample:
    """The lowest eigenstates at one k-point in one spin channel."""

    wavevectors: Real
    """The Cartesian k + G (G, 3)."""
    energies: Real
    """(state,) in Ha, ascending."""
    functions: Complex
    """(state, component, G)."""

    def overlaps(self, orbitals: Complex) -> Complex:
        """⟨ψ|g⟩ (state, orbital, component) of spinless orbitals (orbital, G), each taken in every component."""
        return (self.functions @ orbitals.conj().T).conj().swapaxes(1, 2)
