"""How the states near the Fermi level screen a change of the density, as a preconditioner of the self-consistency.

The model is that of Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021): a potential φ moves the charge
−D(r) (φ(r) − ⟨φ⟩), where D is the local density of states. That damps long waves in a metal as Kerker's rule does, and
leaves those in a vacuum or an insulator alone.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.planewave.grid import Grid

# Electrons cannot follow a potential that varies within an atom, so the response falls off above this wavenumber.
RESPONSE_WAVENUMBER = 1.0  # 1/bohr
# Beyond this one it is left out, so that a small grid serves.
LARGEST_WAVENUMBER = 5.0  # 1/bohr
# Keeps the average over D defined in a wide gap.
LEAST_LOCAL_DOS = 1e-8  # 1/(Ha bohr³)
SOLVER_TOLERANCE = 1e-3
SOLVER_STEPS = 200


class Screening:
    """The model's dielectric response, for the coefficients (spin, G) of a local DOS in 1/(Ha bohr³)."""

    def __init__(self, grid: Grid, symmetry: Symmetry, local_dos: Complex) -> None:
        self._grid = Grid(grid.lattice, min(grid.cutoff, LARGEST_WAVENUMBER**2 / 8))
        self._symmetry = symmetry
        self._long_waves = grid.to_box(np.arange(len(grid.lengths)) + 0j)[*self._grid.millers.T].real.astype(int)
        self._local_dos = np.maximum(self._grid.values(local_dos[:, self._long_waves]), LEAST_LOCAL_DOS)
        self._falloff = 1 / np.hypot(1, self._grid.lengths / RESPONSE_WAVENUMBER)

    def screened(self, residual: Complex) -> Complex:
        """The change of the input density (spin, G) that would remove this residual (spin, G) if the model held."""
        potential = self._screened_potential(residual[:, self._long_waves].sum(axis=0))
        change = residual.copy()
        change[:, self._long_waves] -= self._grid.symmetrised(self._displaced(potential), self._symmetry)
        return change

    def _screened_potential(self, charge: Complex) -> Complex:
        """The Hartree potential (G,) of a charge (G,) together with the charge that screens it."""
        grid = self._grid
        laplacian, shape = grid.lengths**2 / (4 * np.pi), (len(charge),) * 2
        uniform = laplacian + self._falloff**2 * self._local_dos.sum(axis=0).mean()
        poisson = LinearOperator(shape, lambda x: laplacian * x + self._displaced(x).sum(axis=0), dtype=complex)
        inverse_of_uniform = LinearOperator(shape, lambda x: x / uniform, dtype=complex)
        neutral = np.where(grid.lengths > 0, charge, 0)
        return cg(poisson, neutral, M=inverse_of_uniform, rtol=SOLVER_TOLERANCE, maxiter=SOLVER_STEPS)[0]

    def _displaced(self, potential: Complex) -> Complex:
        """The density (spin, G) that a potential (G,) drives away, at a fixed number of electrons."""
        values = self._grid.values(self._falloff * potential)
        fermi_shift = np.average(values, weights=self._local_dos.sum(axis=0))
        return self._falloff * self._grid.coefficients(self._local_dos * (values - fermi_shift))
