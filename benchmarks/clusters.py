"""Exact diagonalisation of small Hubbard clusters in the whole Fock space. Mode 2i + s is spin s of site i."""

from functools import reduce

import numpy as np


class Cluster:
    """H = Σ T c†c + Σ U n↑ n↓ in the grand canonical ensemble."""

    def __init__(self, hopping, strengths, level, temperature):
        modes = len(hopping)
        lower, sign, one = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1]), np.eye(2)
        c = np.array([reduce(np.kron, [sign] * a + [lower] + [one] * (modes - a - 1)) for a in range(modes)])
        numbers = c.swapaxes(1, 2) @ c
        self.kinetic = np.tensordot(c, np.tensordot(hopping, c, axes=1), axes=((0, 1), (0, 1)))
        self.pairs = numbers[::2] @ numbers[1::2]
        self.hamiltonian = self.kinetic + np.tensordot(np.broadcast_to(strengths, modes // 2), self.pairs, axes=1)
        self.c, self.xi = c, numbers[np.arange(modes) ^ 1] @ c

        count = numbers.sum(axis=0)
        shifted, self._states = np.linalg.eigh(self.hamiltonian - level * count)
        self._probabilities = np.exp(-(shifted - shifted[0]) / temperature)
        self._probabilities /= self._probabilities.sum()
        self._density = (self._states * self._probabilities) @ self._states.conj().T
        self.excitations = level + shifted[None, :] - shifted[:, None]

    def mean(self, operators):
        return np.einsum("ij,...ji->...", self._density, operators)

    def correlation(self, left, right):
        """⟨right_b† left_a⟩ (a, b)."""
        return np.tensordot(left @ self._density, right.conj(), axes=((1, 2), (1, 2)))

    def anticommutator(self, left, right):
        """⟨{left_a, right_b†}⟩ (a, b)."""
        return np.tensordot(left @ self._density + self._density @ left, right.conj(), axes=((1, 2), (1, 2)))

    def spectral_sum(self, function):
        """∫ dω function(ω) A_ab(ω), by Lehmann's representation."""
        elements = self._states.conj().T @ self.c @ self._states
        weights = (self._probabilities[:, None] + self._probabilities) * function(self.excitations)
        return np.tensordot(elements * weights, elements.conj(), axes=((1, 2), (1, 2)))

    def moments(self, poles):
        return np.array([self.spectral_sum(lambda energy, n=n: energy**n) for n in range(1, 2 * poles)])


def ring(sites, bond):
    """T (2·sites, 2·sites) from its 2×2 block between neighbours."""
    forward = np.kron(np.roll(np.eye(sites), 1, axis=1), bond)
    return forward + forward.conj().T
