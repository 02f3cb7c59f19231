"""A self-energy on the orbitals of one site."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.crystal.orbitals import ChosenOrbitals
from mlsmwf_hpc.moments.pole_sum import PoleSum

# A fit to noisy data may have elements of this relative size where the exact self-energy has none.
NOISE = 1e-3


@dataclass(frozen=True)
class CorrelatedSite:
    """The m orbitals of one shell on one site, with their self-energy."""

    name: str
    """Such as `Ni1 d`."""
    orbitals: list[str]
    """The names (n,) that the orbitals have on the site from which symmetry has brought them."""
    columns: Complex
    """The orbitals (channel, trial, m). In a collinear channel, those of the other spin are zero."""
    self_energy: PoleSum

    @classmethod
    def of(cls, name: str, chosen: ChosenOrbitals, channels: int, self_energy: PoleSum) -> "CorrelatedSite":
        """The site of these orbitals in a model with so many spin channels."""
        columns = chosen.columns.reshape(len(chosen.columns), -1)
        return cls(name, chosen.names, np.kron(np.eye(channels)[:, None], columns), self_energy)

    @property
    def spins(self) -> int:
        """2 in a model with spin, or else 1."""
        return self.columns.shape[-1] // len(self.orbitals)

    @property
    def projectors(self) -> Complex:
        """The projector (spin, channel, trial, trial) on the orbitals of each spin."""
        return np.array([part @ dagger(part) for part in np.split(self.columns, self.spins, axis=-1)])

    @property
    def turns_with_moment(self) -> bool:
        """Whether the self-energy holds for any direction of the moment."""
        return is_collinear(self.self_energy, self.spins)

    def by_spin(self, matrix: Complex) -> Real:
        """The mean (spin,) of the diagonal of a Hermitian matrix (m, m) over the orbitals of each spin."""
        return matrix.diagonal().real.reshape(self.spins, -1).mean(axis=1)

    def shifted(self, shifts: Real) -> "CorrelatedSite":
        """The site with a shift (spin,) in Ha added to its self-energy."""
        return replace(self, self_energy=self.self_energy.shifted(np.diag(np.repeat(shifts, len(self.orbitals)))))

    def moved(self, matrix: Complex, reverses_time: bool, swaps_spins: bool) -> "CorrelatedSite":
        """The image under a symmetry operation that mixes the trial functions by a matrix (trial, trial)."""
        columns = matrix @ (self.columns.conj() if reverses_time else self.columns)
        self_energy = self.self_energy.time_reversed() if reverses_time else self.self_energy
        if swaps_spins and self.spins == 2:
            exchange = np.roll(np.eye(columns.shape[-1]), len(self.orbitals), axis=0)
            columns, self_energy = columns[::-1] @ exchange, self_energy.on(exchange)
        return replace(self, columns=columns, self_energy=self_energy)


def is_collinear(self_energy: PoleSum, spins: int) -> bool:
    """Whether a self-energy is real and keeps the spins apart, so that it has no spin-orbit coupling."""
    samples = hermitian_samples(self_energy)
    size = samples.shape[-1] // spins
    plain = samples.real * np.kron(np.eye(spins), np.ones((size, size)))
    return bool(np.abs(samples - plain).max() <= NOISE * np.abs(samples).max())


def hermitian_samples(self_energy: PoleSum) -> Complex:
    """Hermitian matrices (sample, n, n) in Ha that have all the symmetry of a self-energy, and no more.

    They are the two Hermitian parts of Σ at frequencies off the real axis, from 27 meV to 27 eV.
    """
    values = self_energy((0.3 + 1j) * np.logspace(-3, 0, 4))
    return np.concatenate([values + dagger(values), 1j * (values - dagger(values))]) / 2
