"""The average over j, the levels of the free atom, and the cutoff that a file needs."""

from dataclasses import replace

import numpy as np
import pytest

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.projectors import NonlocalPotential
from mlsmwf_hpc.planewave.pseudo_atom import PseudoAtom, advised_cutoff
from mlsmwf_hpc.planewave.radial import bessel_transform
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.units import RYDBERG
from tests.helpers.pseudopotentials import RELATIVISTIC, SCALAR


def test_average_is_the_trace_over_spin_for_projectors_of_any_shape_and_sign():
    rng, size = np.random.default_rng(0), 2 * len(RELATIVISTIC.projectors) - 1
    shaped = [
        replace(own, values=own.values * np.cos(rng.uniform(1, 4) * SCALAR.radii))
        for own in RELATIVISTIC.projectors * 2
    ]
    couplings = rng.normal(size=(size, size))
    pseudo = replace(RELATIVISTIC, projectors=tuple(shaped[:size]), couplings=couplings + couplings.T)
    crystal, waves = Crystal(Lattice(6 * np.eye(3)), ("Ni",), np.zeros((1, 3)), np.zeros(1)), rng.normal(size=(9, 3))

    def matrix(own, spin):
        potential, states = NonlocalPotential(crystal, {"Ni": own}, spin, 4.0), np.eye(9 * spin.components)
        applied = potential.apply(potential.projectors(waves), states.reshape(-1, spin.components, 9))
        return np.einsum("sasb->ab", applied.reshape(spin.components, 9, spin.components, 9)) / spin.components

    expected = matrix(pseudo, Spin(2, np.array([0, 0, 1.0])))
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(matrix(without_spin_orbit(pseudo), Spin(1, None)), expected, atol=1e-12)


def test_averaged_orbitals_are_those_of_the_scalar_file():
    averaged = without_spin_orbit(RELATIVISTIC).orbitals
    assert [own.angular_momentum for own in averaged] == [own.angular_momentum for own in SCALAR.orbitals]
    for own, scalar in zip(averaged, SCALAR.orbitals, strict=True):
        np.testing.assert_allclose(own.values, scalar.values, atol=1e-3)


def test_free_atom_has_the_levels_that_ld1_found_with_all_electrons():
    atom = PseudoAtom(SCALAR)
    levels = [atom.levels(ell)[0] / RYDBERG for ell in range(3)]
    np.testing.assert_allclose(levels, [-0.649480, -0.291957, -0.812299], atol=1e-3)


def test_error_of_a_level_is_the_kinetic_energy_that_its_orbital_loses():
    (orbital,) = (own for own in SCALAR.orbitals if own.angular_momentum == 2)
    wavenumbers = np.arange(np.sqrt(60), 16, 0.02)
    transform = bessel_transform(SCALAR, SCALAR.radii * orbital.values, 2, 16)(wavenumbers)
    lost = 0.02 * np.sum(wavenumbers**4 / 2 * transform**2) / (2 * np.pi) ** 3
    assert PseudoAtom(SCALAR).level_error(60 * RYDBERG) == pytest.approx(lost, rel=0.25)


def test_need_is_known_without_orbitals():
    assert advised_cutoff(replace(SCALAR, orbitals=())) == advised_cutoff(SCALAR) <= 70 * RYDBERG
