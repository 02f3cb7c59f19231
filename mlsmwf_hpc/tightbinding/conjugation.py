"""How complex conjugation acts on orbitals that are not real, such as the spherical harmonics Y_lm."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, dagger, nearest_isometry
from mlsmwf_hpc.tightbinding.geometry import site_members
from mlsmwf_hpc.tightbinding.hoppings import Hoppings, time_even_part
from mlsmwf_hpc.tightbinding.spin_structure import HOPPING_NOISE, energy_scale, spin_components, total_norm

MOST_UNKNOWNS = 1000
STRONGEST_CELLS = 20
# What may remain of the terms that real orbitals leave unexplained.
REMAINDER = 0.03


def with_conjugation(hoppings: Hoppings) -> Hoppings:
    """The spinor model with its `conjugation` set, if its orbitals are not real and H itself settles it.

    Only the exchange field along the axis is odd under time reversal. So the conjugation is the unitary U, within each
    site, with U h* = h U for the part of H without spin and U h* = −h U for the parts with the spins across the axis.
    """
    parts = spin_components(hoppings.hamiltonian)
    imaginary, across = total_norm(parts[0].imag), total_norm(parts[1:3].real)
    members = site_members(hoppings.centres[::2])
    rows, columns = np.nonzero(members @ members.T)
    if across <= 10 * HOPPING_NOISE * energy_scale(parts, hoppings.home) or len(rows) > MOST_UNKNOWNS:
        return hoppings

    strongest = np.argsort(np.sum(np.abs(parts) ** 2, axis=(0, 2, 3)))[-STRONGEST_CELLS:]
    terms, signs = parts[:3, strongest], np.array([1, -1, -1])[:, None, None, None]
    shape = (-1, len(members), len(members))
    misfit = _misfit_matrix(terms.conj().reshape(shape), (signs * terms).reshape(shape), rows, columns)
    values, vectors = np.linalg.eigh(misfit)
    solutions = vectors[:, values <= 4 * abs(values[0]) + 1e-9 * values[-1]]

    # Where there are several solutions, two mixtures of them must give the same spin-orbit coupling.
    mixtures = np.random.default_rng(0).normal(size=(2, solutions.shape[1], 2)).view(complex)[..., 0]
    candidates = np.zeros((2, len(members), len(members)), dtype=complex)
    candidates[:, rows, columns] = mixtures @ solutions.T
    candidates = nearest_isometry(candidates)
    even, other = (spin_components(time_even_part(hoppings.hamiltonian, unitary)) for unitary in candidates)
    fits = total_norm(parts[:3] - even[:3], even - other) < REMAINDER * across
    # Otherwise opposite moments across the axis, on orbitals at one place, would pass for spin-orbit coupling.
    is_complex = max(imaginary, total_norm(even[3])) > REMAINDER * across
    return replace(hoppings, conjugation=candidates[0]) if fits and is_complex else hoppings


def _misfit_matrix(right: Complex, left: Complex, rows: Integer, columns: Integer) -> Complex:
    """The quadratic form of Σ ‖U · right − left · U‖² over terms (term, n, n), in the given elements of U."""
    of_rows, of_columns = np.ix_(rows, rows), np.ix_(columns, columns)
    cross = sum(dagger(a)[of_rows] * b.T[of_columns] for a, b in zip(left, right, strict=True))
    squares = (rows[:, None] == rows) * (right @ dagger(right)).sum(axis=0).T[of_columns]
    squares += (columns[:, None] == columns) * (dagger(left) @ left).sum(axis=0)[of_rows]
    return squares - cross - dagger(np.asarray(cross))
