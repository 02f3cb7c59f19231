"""Filling the poles of a tight-binding model with electrons: its Fermi level, gap and density matrix."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.moments.occupations import find_fermi_level, occupation
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, block_hoppings
from mlsmwf_hpc.units import EV

POINTS_AT_ONCE = 512
# A narrower gap may be an artefact of the mesh.
LEAST_BAND_GAP = 0.05 * EV


@dataclass(frozen=True)
class Reservoir:
    """What sets the Fermi level: the electrons per cell if they are given, or else the level itself in Ha."""

    electrons: float | None
    fermi_level: float | None
    spin_factor: int = 1
    """The number of electrons in a full state of weight one: 2 for a model without spin."""


@dataclass(frozen=True)
class Gap:
    """A band gap on the mesh, from its `lower` to its `upper` edge in Ha."""

    lower: float
    upper: float
    electrons: float
    """The number of electrons per cell that the bands below it hold."""


@dataclass(frozen=True)
class FilledModel:
    """A model whose poles are filled up to the Fermi level, in Ha, and its one-particle expectation values."""

    fermi_level: float
    gap: Gap | None
    """The gap below which the count is nearest to the electrons. None if there is no gap, or no count was given."""
    density: Complex
    """The density matrix ρ_ab = ⟨c†_b c_a⟩ (R, N, N), with a in the home cell and b in cell R."""
    interaction: Complex
    """U ⟨c†_b ξ_a⟩ (R, N, N) in Ha, with ξ = n c. The equation of motion gives it as Σ f (E − T) ψ ψ†."""


def fill_model(hoppings: Hoppings, self_energy: SelfEnergy, sampling: Sampling, reservoir: Reservoir) -> FilledModel:
    """Solve hoppings with a self-energy at the k-points of a sampling, and fill the poles with electrons.

    All ranks must call it together, and get the same result.
    """
    size, local_points = hoppings.size, np.array(sampling.local_points, dtype=int)
    series = FourierSeries(hoppings.cells, block_hoppings(hoppings, self_energy))
    table = np.zeros((2, len(sampling.points), self_energy.poles * size))
    solved = []
    for start in sampling.visit(range(0, len(local_points), POINTS_AT_ONCE)):
        batch = local_points[start : start + POINTS_AT_ONCE]
        energies, vectors = np.linalg.eigh(series.at(sampling.points[batch]))
        table[:, batch] = energies, np.sum(np.abs(vectors[:, :size]) ** 2, axis=1)
        solved.append((batch, energies, vectors[:, :size].copy()))

    level, gap = reservoir.fermi_level, None
    if reservoir.electrons is not None:
        energies, weights = sampling.add_up(table)
        capacities = reservoir.spin_factor * sampling.weights[:, None] * weights
        level = find_fermi_level(energies, capacities, reservoir.electrons, sampling.temperature)
        gap = _nearest_gap(energies, capacities, reservoir.electrons)
    assert level is not None
    bare = FourierSeries(hoppings.cells, hoppings.hamiltonian)
    sums = np.zeros((len(hoppings.cells), 2, size, size), dtype=complex)
    for batch, energies, physical in solved:
        filled = occupation(energies, level, sampling.temperature)
        matrices = from_spectrum(np.stack([filled, filled * energies], axis=1), physical[:, None])
        matrices[:, 1] -= bare.at(sampling.points[batch]) @ matrices[:, 0]
        phases = sampling.weights[batch] * np.exp(-2j * np.pi * hoppings.cells @ sampling.points[batch].T)
        sums += np.tensordot(phases, matrices, axes=1)
    return FilledModel(level, gap, *sampling.add_up(sums.view(float)).view(complex).swapaxes(0, 1))


def _nearest_gap(energies: Real, capacities: Real, electrons: float) -> Gap | None:
    edges = energies.max(axis=0), energies.min(axis=0)[1:], capacities.sum(axis=0).cumsum()
    gaps = [gap for gap in map(Gap, *(column.tolist() for column in edges)) if gap.upper - gap.lower > LEAST_BAND_GAP]
    return min(gaps, key=lambda gap: abs(gap.electrons - electrons), default=None)
