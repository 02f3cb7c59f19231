"""A few bands with seeded random energies and matrices, on which the formula of an observable can be tried."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, hermitian_part
from mlsmwf_hpc.integration.bands import BandRecipe, Bands
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERACY_THRESHOLD, Eigensystem
from mlsmwf_hpc.units import ANGSTROM, EV

# Neither number is 3 or the other, so that a misplaced axis shows in the shape.
SYNTHETIC_SHAPE = (40, 5)
SYNTHETIC_VOLUME = 50 * ANGSTROM**3
# Wide enough to reach any window of energies that a formula may select on a source's own scale.
LOWEST_BAND = (-20 * EV, 25 * EV)


@dataclass(frozen=True)
class SyntheticBands:
    """States n, m at k-points, in atomic units. No Hamiltonian relates the quantities to each other."""

    energies: Real
    """(k, n), ascending in n."""
    scalars: dict[str, Real]
    """`weight` and `polarization`, (k, n) each."""
    curvatures: Real
    """The Berry curvature (k, 3, n)."""
    matrices: dict[str, Complex]
    """`velocity`, `spin` and `torque`, (k, 3, n, m) each."""

    @classmethod
    def seeded(cls) -> "SyntheticBands":
        """The same bands at every call, with gaps near 1 eV and all else near 1 in eV and Å."""
        rng, (points, size) = np.random.default_rng(0), SYNTHETIC_SHAPE
        steps = rng.uniform(0.5, 1.5, SYNTHETIC_SHAPE) * EV
        elements = hermitian_part(rng.normal(size=(3, points, 3, size, size, 2)) @ np.array([1, 1j]))
        return cls(
            np.linspace(*LOWEST_BAND, points)[:, None] + steps.cumsum(axis=1),
            {"weight": rng.uniform(0.2, 1, SYNTHETIC_SHAPE), "polarization": rng.uniform(-1, 1, SYNTHETIC_SHAPE)},
            rng.normal(size=(points, 3, size)) * ANGSTROM**2,
            {"velocity": elements[0] * EV * ANGSTROM, "spin": elements[1], "torque": elements[2] * EV},
        )

    def seen_with(self, operators: tuple[str, ...], points: slice = slice(None)) -> Bands:
        """A copy of some of the k-points, as an observable with these operators sees them."""
        recipe, size = BandRecipe(operators, "first_moment", SYNTHETIC_VOLUME), self.energies.shape[1]
        scalars = [self.scalars[name][:, None] for name in recipe.scalar_operators]
        matrices = [self.matrices[name] for name in (*recipe.model_operators, "velocity")]
        expectations = np.concatenate([np.zeros((len(self.energies), 0, size)), *scalars], axis=1)
        arrays = self.energies, expectations, self.curvatures, np.concatenate(matrices, axis=1)
        return Bands(Eigensystem(*(array[points].copy() for array in arrays)), recipe, DEGENERACY_THRESHOLD)

    def rotated(self, rotation: Real) -> "SyntheticBands":
        """The bands of the crystal after a proper Cartesian rotation (3, 3), which turns the spins too."""
        matrices = {name: np.einsum("ab,kbnm->kanm", rotation, matrix) for name, matrix in self.matrices.items()}
        return replace(self, curvatures=rotation @ self.curvatures, matrices=matrices)

    def inverted(self) -> "SyntheticBands":
        """The bands at −k of the inverted crystal."""
        return replace(self, matrices=self.matrices | {"velocity": -self.matrices["velocity"]})

    def time_reversed(self) -> "SyntheticBands":
        """The bands at −k of the time-reversed crystal, in which the two spins have changed places."""
        signs = {"velocity": -1, "spin": -1, "torque": 1}
        matrices = {name: signs[name] * matrix.conj() for name, matrix in self.matrices.items()}
        scalars = self.scalars | {"polarization": -self.scalars["polarization"]}
        return SyntheticBands(self.energies, scalars, -self.curvatures, matrices)

    def rephased(self) -> "SyntheticBands":
        """The same states, each with another phase."""
        phases = np.exp(2j * np.pi * np.random.default_rng(1).random(self.energies.shape))
        factors = phases.conj()[:, None, :, None] * phases[:, None, None, :]
        return replace(self, matrices={name: factors * matrix for name, matrix in self.matrices.items()})

    def with_gap(self, gap: float) -> "SyntheticBands":
        """The bands with the second moved to this distance in Ha above the first."""
        energies = self.energies.copy()
        energies[:, 1] = energies[:, 0] + gap
        return replace(self, energies=energies)

    def without_weight(self) -> "SyntheticBands":
        """Poles at the same energies that have no spectral weight, and so no matrix elements."""
        scalars = {name: 0 * values for name, values in self.scalars.items()}
        matrices = {name: 0 * matrix for name, matrix in self.matrices.items()}
        return SyntheticBands(self.energies, scalars, 0 * self.curvatures, matrices)
