"""What the ions contribute whatever the electrons' state: local potential, core charge and Ewald energy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.lattice import points_in_sphere
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.radial import bessel_transform, radial_integral

# erfc and the Gaussian are below 1e-15 at this argument.
EWALD_REACH = 6.0


@dataclass(frozen=True)
class IonicFields:
    """The fields of all ions of a crystal as Fourier coefficients, and their electrostatic energy."""

    local_potential: Complex
    """The local pseudopotential (G,) in Ha, with the finite part of its G = 0 term kept."""
    core_density: Complex
    """The core charge (G,) of the non-linear core correction, in 1/bohr³."""
    starting_density: Complex
    """The valence density (spin, G) of overlapping free atoms with their starting moments, in 1/bohr³."""
    ewald_energy: float
    """The energy per cell, in Ha, of the ions as point charges in a neutralising background."""


def ionic_fields(crystal: Crystal, pseudos: Mapping[str, Pseudopotential], grid: Grid, spins: int) -> IonicFields:
    """The fields of the crystal's ions on a grid, from the pseudopotential of each element, for 1 or 2 spins."""
    form_factors = {element: _form_factors(pseudos[element], grid) for element in crystal.species}
    charges = np.array([pseudos[element].valence for element in crystal.elements])
    local, core, valence, magnetisation = np.zeros((4, len(grid.lengths)), dtype=complex)
    for element, position, charge, moment in zip(
        crystal.elements, crystal.positions, charges, crystal.moments, strict=True
    ):
        atom_local, atom_core, one_electron = form_factors[element] * grid.structure_factor(position)
        local += atom_local
        core += atom_core
        valence += charge * one_electron
        magnetisation += moment * one_electron
    density = valence[None] if spins == 1 else np.array([valence + magnetisation, valence - magnetisation]) / 2
    return IonicFields(local, core, density, ewald_energy(crystal, charges))


def _form_factors(pseudo: Pseudopotential, grid: Grid) -> Real:
    """Coefficients (3, G) of an atom at the origin: local potential, core density, one valence electron."""
    r = pseudo.radii

    def transform(integrand: Real) -> Real:
        return bessel_transform(pseudo, integrand, 0, grid.radius)(grid.lengths)

    # The Coulomb tail is transformed analytically, as the potential of a Gaussian charge.
    squared = np.where(grid.lengths > 0, grid.lengths**2, 1.0)
    local = transform(r * (r * pseudo.local + pseudo.valence * erf(r)))
    local -= 4 * np.pi * pseudo.valence * np.exp(-squared / 4) / squared
    local[grid.origin] = 4 * np.pi * radial_integral(pseudo, r * (r * pseudo.local + pseudo.valence))

    shell = pseudo.valence_shell_density if pseudo.valence_shell_density.any() else r**2 * np.exp(-r)
    valence = transform(shell)
    return (
        np.array([local, transform(r**2 * pseudo.core_density), valence / valence[grid.origin]]) / grid.lattice.volume
    )


def superposed(crystal: Crystal, profiles: Mapping[str, Real], grid: Grid) -> Real:
    """The sum over all atoms of a radial function for each element, as values (n1, n2, n3) on the FFT grid.

    A profile (2, point) holds r in bohr and f(r), which is zero beyond the last r.

    The sum is taken in real space, since a core density has no Fourier series on this grid.
    """
    vectors, total = crystal.lattice.vectors, np.zeros(grid.shape)
    for element, (radii, values) in profiles.items():
        cells = points_in_sphere(vectors, radii[-1] + np.linalg.norm(vectors, axis=1).sum() / 2)
        for position in crystal.positions_of(element):
            offsets = np.moveaxis(np.indices(grid.shape), 0, 3) / grid.shape - position
            for cell in cells:
                distances = np.linalg.norm((offsets - offsets.round() + cell) @ vectors, axis=-1)
                total += np.interp(distances, radii, values, right=0)
    return total


def ewald_energy(crystal: Crystal, charges: Real) -> float:
    """The energy per cell, in Ha, of point charges (atom,) in e at the atoms, in a neutralising background."""
    lattice = crystal.lattice
    sharpness = np.sqrt(np.pi) * (len(charges) / lattice.volume**2) ** (1 / 6)

    millers = points_in_sphere(lattice.reciprocal, 2 * sharpness * EWALD_REACH)
    millers = millers[millers.any(axis=1)]
    squared = np.sum((millers @ lattice.reciprocal) ** 2, axis=1)
    structure = np.abs(np.exp(2j * np.pi * millers @ crystal.positions.T) @ charges) ** 2
    energy = 2 * np.pi / lattice.volume * np.sum(structure * np.exp(-squared / (4 * sharpness**2)) / squared)

    for i, j in np.ndindex(len(charges), len(charges)):
        offset = crystal.positions[i] - crystal.positions[j]
        cells = points_in_sphere(lattice.vectors, EWALD_REACH / sharpness, offset)
        distances = np.linalg.norm((cells + offset) @ lattice.vectors, axis=1)
        distances = distances[distances > 0]
        energy += charges[i] * charges[j] / 2 * np.sum(erfc(sharpness * distances) / distances)

    self_energy = sharpness / np.sqrt(np.pi) * np.sum(charges**2)
    background = np.pi * charges.sum() ** 2 / (2 * lattice.volume * sharpness**2)
    return float(energy - self_energy - background)
